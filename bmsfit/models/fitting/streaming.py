"""Fits of a `ParquetPanel` whose rows do not merge: each step of the optimiser is a sum over its partitions.

No worker holds more than one part, and the machine that optimises holds only a gradient and a Hessian.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.partitions import Survey
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.formulas.design import Design

MERGED = 200_000  # combinations of covariates, beyond which a model that can stream does

Work = Callable[[Contracts, Design], tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Stream:
    survey: Survey
    rating_from: Period | None
    source: Source
    gram: Floats  # X' X of all contracts

    @classmethod
    def of(cls, panel: ParquetPanel, formula: str, rating_from: Period | None) -> Stream:
        survey = Survey.of(panel, formula, rating_from, sampled=True)
        stream = cls(survey, rating_from, survey.source, np.zeros(0))
        gram, policies, contracts = stream.total(_first_look)  # the survey's parts need not hold whole policies
        return replace(stream, source=replace(survey.source, policies=policies, contracts=contracts), gram=gram)

    @property
    def regressors(self) -> Regressors:
        return self.survey.regressors

    @property
    def witnesses(self) -> Design:
        """The design of a few contracts, among which is every category."""
        return self.survey.design(self.survey.cells)

    def total(self, work: Work) -> tuple[Any, ...]:
        """The sums over all parts of what `work` gives for a part's contracts and their centred design."""
        return self.survey.reduce(partial(_on_part, self.regressors, self.rating_from, work), _add)


def _first_look(rated: Contracts, design: Design) -> tuple[Floats, int, int]:
    return design.plain_gram, rated.source.policies, rated.source.contracts


def _on_part(regressors: Regressors, rating_from: Period | None, work: Work, panel: Panel) -> tuple[Any, ...] | None:
    rated = Contracts.read(panel, regressors.encoder.formula, rating_from)
    if len(rated.claims) == 0:
        return None
    with np.errstate(all="ignore"):  # the optimiser judges a value that is not finite
        return work(rated, regressors.encoder.encode(panel, rated.used).minus(regressors.shift))


def _add(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    columns = zip(*parts, strict=True)
    return tuple(Support.total(values) if isinstance(values[0], Support) else sum(values) for values in columns)
