"""All that a count regression needs, once its panel has been read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.frequency.families import Family
from bmsfit.models.frequency.maximum import Solution, solve
from bmsfit.models.frequency.sample import Columns, Sample
from bmsfit.panel.arrays import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a count regression needs, with no panel."""

    regressors: Regressors
    sample: Sample
    source: Source
    history_model: Any = None  # what a claim score learnt of the years before the known claims
    notes: tuple[str, ...] = ()
    clusters: Callable[[Floats, Columns | None], tuple[Floats, Support]] | None = None  # see `Sample.clusters`
    resampled: bool = False

    def check_design(self) -> None:
        self.regressors.check_rank(self.sample.design)

    def solve(self, family: Family) -> Solution:
        """The maximum with the formula's columns alone."""
        return solve(self.sample.counts, family, self.regressors.spread)

    def balance(self, coefficients: Floats, columns: Columns | None) -> float:
        return self.sample.balance(coefficients, columns)

    def check_rank(self, columns: Floats, labels: Sequence[str]) -> None:
        """Refuse added `columns` that are collinear with the design. A resample may lack a category, and goes on."""
        if not self.resampled:
            self.regressors.check_rank(self.sample.design.with_columns(columns), labels)
