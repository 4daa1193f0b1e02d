"""The options that say how long policies stay."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import bmsfit
from bmsfit.cli.numbers import numbers
from bmsfit.cli.options import option, refuse
from bmsfit.errors import check_choice
from bmsfit.scales.catalogue import ESTIMATE, SOJOURNS, STATIONARY, build_sojourn, sojourn_word

if TYPE_CHECKING:
    import pandas as pd

    from bmsfit.panel.contracts.panel import Panel
    from bmsfit.scales.portfolio.sojourn import Sojourn

_STATED = ", ".join(f"{word}:{kind.metavar}" for word, kind in SOJOURNS.items())
_KINDS = f"{STATIONARY} (default), {_STATED}, or {ESTIMATE} to read it from --data."


@dataclass(frozen=True)
class SojournOptions:
    """A stated or estimated sojourn, with further lapses, claim factors, and the classes' own entries and stays."""

    sojourn: Annotated[str | None, option("KIND:X", _KINDS)] = None
    tail_lapse: Annotated[float | None, option("Q", "For --sojourn estimate: the lapse rate of later years.")] = None
    class_entry: Annotated[list[str] | None, option("CLASS:LEVEL", "A class's own entry level. Repeatable.")] = None
    class_sojourn: Annotated[list[str] | None, option("CLASS:KIND:X", "A class's own stay. Repeatable.")] = None
    lapses_by_level: Annotated[str | None, option("L:Q,L:Q", "Further chances of lapsing, at some levels.")] = None
    lapses_by_year: Annotated[str | None, option("Q,Q", "Further chances of lapsing, by year from entry.")] = None
    claim_factors_by_level: Annotated[str | None, option("L:X,L:X", "Factors on the claim rate, by level.")] = None
    claim_factors_by_year: Annotated[str | None, option("X,Y", "Factors on the claim rate, by year from entry.")] = None

    def read(self, panel: Panel | None) -> Sojourn | None:
        """The sojourn, or None if policies stay for ever. `panel` holds the contracts of ``--data``."""
        sojourn = self._common(panel)
        if sojourn is None:
            others = {name: value for name, value in vars(self).items() if name != "sojourn" and value != []}
            refuse("With no --sojourn policies stay for ever", **others)
            return None
        if lapses := _profile("--lapses", self.lapses_by_level, self.lapses_by_year):
            sojourn = sojourn.with_lapses(**lapses)
        if factors := _profile("--claim-factors", self.claim_factors_by_level, self.claim_factors_by_year):
            sojourn = sojourn.with_claim_factors(**factors)
        if self.class_entry:
            sojourn = sojourn.with_classes(entry=_by_class("--class-entry", self.class_entry, "young:7"))
        if self.class_sojourn:
            texts = _by_class("--class-sojourn", self.class_sojourn, "young:negative_binomial:4")
            stays = {name: _stated("--class-sojourn", text) for name, text in texts.items()}
            sojourn = sojourn.with_classes(sojourn=stays)
        return sojourn

    def _common(self, panel: Panel | None) -> Sojourn | None:
        """The stay of every class that has none of its own."""
        text = STATIONARY if self.sojourn is None else self.sojourn
        if sojourn_word(text) != ESTIMATE:
            refuse("The sojourn is not estimated from --data", tail_lapse=self.tail_lapse)
            return None if sojourn_word(text) == STATIONARY else _stated("--sojourn", text)
        if panel is None:
            raise ValueError("--sojourn estimate reads the stay from the contracts. Add --portfolio and --data.")
        return bmsfit.Sojourn.estimate(panel, tail_lapse=self.tail_lapse)


def _stated(option: str, text: str) -> Sojourn:
    """The sojourn of ``negative_binomial:7`` and its like."""
    written, _, given = text.partition(":")
    examples = "as in negative_binomial:7 or uniform:12"
    if not given:
        raise ValueError(f"{option} takes a kind and its numbers, {examples}, not {text!r}.")
    kind = sojourn_word(written)
    check_choice(f"kind of {option}", kind, SOJOURNS)
    values = numbers(option, given) or []
    if SOJOURNS[kind].takes_list:
        return build_sojourn(kind, values)
    if len(values) != 1:
        raise ValueError(f"This kind of {option} takes one number, {examples}.")
    return build_sojourn(kind, values[0])


def _profile(stem: str, by_level: str | None, by_year: str | None) -> dict[str, Any]:
    """The keywords of `Sojourn.with_lapses` or `Sojourn.with_claim_factors`, as far as they are given."""
    levels = {} if by_level is None else {"by_level": _by_level(f"{stem}-by-level", by_level)}
    return levels | ({} if by_year is None else {"by_year": numbers(f"{stem}-by-year", by_year)})


def _by_level(option: str, text: str) -> pd.Series:
    """The values of ``8:0.1,9:0.2``."""
    import pandas as pd

    pairs = [part.rpartition(":") for part in text.split(",")]
    values = pd.to_numeric(pd.Series([value for *_, value in pairs], [level for level, *_ in pairs]), errors="coerce")
    if "" in values.index or values.isna().any():
        raise ValueError(f"{option} takes levels with their values, such as 8:0.1,9:0.2, not {text!r}.")
    return values


def _by_class(option: str, texts: list[str], example: str) -> dict[str, str]:
    found, colons = {}, example.count(":")
    for text in texts:
        name, *value = text.rsplit(":", colons)
        if len(value) < colons or name in found:
            raise ValueError(f"{option} takes each class once, with its value, as in {example}, not {text!r}.")
        found[name] = ":".join(value)
    return found
