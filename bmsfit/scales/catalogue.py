"""Scales and sojourns by name and from plain values, for the commands and study files.

The library is imported late, so that the commands start quickly.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bmsfit import old_words
from bmsfit.errors import suggest

if TYPE_CHECKING:
    from bmsfit.scales.portfolio.sojourn import Sojourn
    from bmsfit.scales.scale import Scale


class SojournKind(NamedTuple):
    """One way to state how long policies stay."""

    method: str  # of `Sojourn`
    kinds: tuple[type, ...]  # of its value in a study file
    metavar: str  # that value, in a command's help

    @property
    def takes_list(self) -> bool:
        return list in self.kinds


SOJOURNS = {
    "negative_binomial": SojournKind("negative_binomial", (float, int), "MEAN"),
    "geometric": SojournKind("geometric", (float, int), "MEAN"),
    "uniform": SojournKind("uniform", (int,), "LONGEST"),
    "probabilities": SojournKind("from_probabilities", (list,), "P1,P2,..."),
    "lapse_rates": SojournKind("from_lapse_rates", (list,), "Q1,Q2,..."),
}
# These take no value. Policies stay for ever, or `Sojourn.estimate` reads their stay from the contracts.
STATIONARY, ESTIMATE = "stationary", "estimate"


def sojourn_word(written: str) -> str:
    """Today's word for a kind of sojourn. Letter case, and a hyphen for an underscore, make no difference."""
    word = re.sub(r"[- ]", "_", written.strip().casefold())
    return old_words.SOJOURNS.get(word, word)


def build_sojourn(kind: str, value: float | list[float]) -> Sojourn:
    """The sojourn of one of `SOJOURNS`."""
    from bmsfit.scales.portfolio.sojourn import Sojourn

    return getattr(Sojourn, SOJOURNS[kind].method)(value)


def published_name(source: str | os.PathLike[str]) -> str | None:
    """The published scale that `source` names, or None. A file of that name comes first."""
    from bmsfit.scales.transitions.named import NAMED

    name = os.fspath(source).strip().lower()
    return name if name in NAMED and not Path(source).is_file() else None


def published_scale(name: str, entry: int | str | None = None, special_rule: bool = False) -> Scale:
    """`Scale.named`, with any other level for a new policy."""
    from bmsfit.scales.internal import with_entry
    from bmsfit.scales.scale import Scale

    scale = Scale.named(name, special_rule=special_rule)
    return scale if entry is None else with_entry(scale, entry)


def build_scale(
    source: str | os.PathLike[str], *, entry: int | str | None = None, special_rule: bool = False, **table: Any
) -> Scale:
    """A published scale, or that of a rule table. `table` holds the keywords of `Scale.from_table`."""
    from bmsfit.scales.scale import Scale
    from bmsfit.scales.transitions.named import NAMED

    if (name := published_name(source)) is not None:
        return published_scale(name, entry, special_rule)
    if not Path(source).exists() and not Path(source).suffix:
        raise ValueError(f"{os.fspath(source)!r} is neither a file nor a named scale. {suggest(source, NAMED)}")
    return Scale.from_table(source, entry=entry, **table)
