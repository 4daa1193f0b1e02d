"""The options that give a scale, or several to search or compare."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import bmsfit
from bmsfit._files.cells.ranges import read_range
from bmsfit.cli.numbers import numbers
from bmsfit.cli.options import option, refuse
from bmsfit.scales.catalogue import build_scale, published_name

if TYPE_CHECKING:
    from bmsfit.scales.scale import Scale

_SOURCE = "A country, such as italy or france, a rule table, or a saved bonus-malus fit."


@dataclass(frozen=True)
class ScaleOptions:
    """One scale."""

    scale: Annotated[str | None, option("NAME|FILE", _SOURCE, "--scale")] = None
    special_rule: Annotated[bool, option(None, "Belgium's rule of four claim-free years.", "--special-rule")] = False
    top: Annotated[str | None, option("N", "A step scale's highest level. Its lowest is 0.")] = None
    up: Annotated[str | None, option("N", "The levels climbed for each claim.")] = None
    penalty: Annotated[str | None, option("N", "The claim-free years after a claim that earn nothing.")] = None
    entry: Annotated[str | None, option("LEVEL", "The level of a new policy.")] = None
    relativities: Annotated[str | None, option("X,Y", "One for each level, in place of the scale's own.")] = None
    percent: Annotated[bool | None, option(None, "Whether the relativities are percentages.")] = None

    _EXAMPLES: ClassVar[str] = "--scale italy, --scale FILE, or --top 3 --up 2 --relativities 0.7,0.9,1,1.4"

    def __post_init__(self) -> None:
        if not any(map(_is_belgium, self.sources)):
            refuse("Only the scale belgium has a special rule", special_rule=self.special_rule or None)
        if self.relativities is None and not self.reads_table:
            refuse("No relativities are read", percent=self.percent)

    @property
    def sources(self) -> list[str]:
        """The names and files of the scales."""
        return [] if self.scale is None else [self.scale]

    @property
    def reads_table(self) -> bool:
        """Whether a scale comes from a rule table."""
        return any(published_name(source) is None and not _is_saved(source) for source in self.sources)

    def read(self, reading: Mapping[str, Any]) -> Scale:
        """The scale, with any relativities of its own. `reading` holds the options for a rule table."""
        if self.scale is not None:
            refuse("--scale gives the rules", top=self.top, up=self.up, penalty=self.penalty)
            return self._of_source(self.scale, reading)
        steps: dict[str, Any] = {"entry": self.entry}
        for name, (first, *others) in self._steps().items():
            if others:
                raise ValueError(f"--{name} takes one number here. bmsfit relativities searches several.")
            steps[name] = first
        return bmsfit.Scale.step(**steps)

    def given_relativities(self) -> list[float] | None:
        """The values of ``--relativities``, as multiples of the base premium."""
        from bmsfit.scales.transitions.table import LEAST_PERCENT, look_like_percentages

        values = numbers("--relativities", self.relativities)
        if values is None:
            return None
        span = f"--relativities run from {min(values):g} to {max(values):g}"
        if self.percent is None and look_like_percentages(min(values), max(values)):
            remedy = "If these are percentages, add --percent. If they are multiples, add --no-percent."
            raise ValueError(f"{span}. {remedy}")
        if self.percent and max(values) < LEAST_PERCENT:
            raise ValueError(f"{span}, so they are multiples of the base premium already. Leave out --percent.")
        return [value / 100 for value in values] if self.percent else values

    def _steps(self) -> dict[str, list[int]]:
        if self.top is None or self.up is None:
            raise ValueError(f"Give a scale: {self._EXAMPLES}.")
        texts = {"top": self.top, "up": self.up, "penalty": self.penalty}
        return {name: read_range(f"--{name}", text) for name, text in texts.items() if text is not None}

    def _of_source(self, source: str, reading: Mapping[str, Any]) -> Scale:
        if _is_saved(source):
            return _saved_scale(source, self.entry)
        percent = self.percent if self.relativities is None else False  # then --percent is about --relativities
        special_rule = self.special_rule and _is_belgium(source)
        return build_scale(source, entry=self.entry, special_rule=special_rule, percent=percent, **reading)


@dataclass(frozen=True)
class ScalesOptions(ScaleOptions):
    """One scale, a grid of step scales to search, or a list of scales to compare."""

    top: Annotated[str | None, option("N", "A step scale's highest level. Several, as in 5-15, are searched.")] = None
    relativities: Annotated[str | None, option("X,Y", "Measure this table, one value a level.")] = None
    by: Annotated[str | None, option("NAME", "What a search ranks by: hmse (default) or fix.")] = None
    compare: Annotated[str | None, option("A,B", "Compare these scales instead, each given as for --scale.")] = None

    _EXAMPLES: ClassVar[str] = "--top 9 --up 2, --scale italy or --scale FILE"

    @property
    def sources(self) -> list[str]:
        """The names and files of the scales."""
        return super().sources if self.compare is None else [name.strip() for name in self.compare.split(",")]

    def grid(self) -> dict[str, Any] | None:
        """The keywords of `search_scales`, or None if there is one scale."""
        if self.scale is not None:
            refuse("--scale gives the rules", top=self.top, up=self.up, penalty=self.penalty, by=self.by)
            return None
        grid = self._steps() | ({} if self.entry is None else {"entry": read_range("--entry", self.entry)})
        if self.by is None and all(len(values) == 1 for values in grid.values()):
            return None
        return {**grid, "by": self.by or "hmse"}

    def compared(self, reading: Mapping[str, Any]) -> dict[str, Scale]:
        """The scales of ``--compare``, by name."""
        return {source: self._of_source(source, reading) for source in self.sources if source}

    @property
    def for_one_scale(self) -> dict[str, Any]:
        """The options that do not go with ``--compare``."""
        rules = {"scale": self.scale, "top": self.top, "up": self.up, "penalty": self.penalty, "entry": self.entry}
        return rules | {"by": self.by, "relativities": self.relativities}


def _is_belgium(source: str) -> bool:
    """Whether `source` names the one scale that has a special rule."""
    return published_name(source) == "belgium"


def _is_saved(source: str) -> bool:
    return Path(source).suffix.lower() == ".json"


def _saved_scale(path: str, entry: str | None) -> Scale:
    from bmsfit.models.claim_score.scale_fit import ScaleFit
    from bmsfit.plans.plan import RatingPlan
    from bmsfit.scales.internal import with_entry

    saved = bmsfit.load(path)
    saved = saved.plan() if isinstance(saved, bmsfit.PurePremiumFit) else saved
    if not isinstance(saved, ScaleFit | RatingPlan) or saved.scale is None:
        raise ValueError(f"{path} is not a bonus-malus fit, so it has no scale. Fit one with --model BMS.")
    return saved.scale if entry is None else with_entry(saved.scale, entry)
