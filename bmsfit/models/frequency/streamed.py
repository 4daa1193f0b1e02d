"""A count regression whose rows stay in their partitions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.newton import Optimum, maximise
from bmsfit.models.fitting.streaming import Stream
from bmsfit.models.frequency.families import POISSON, Family
from bmsfit.models.frequency.likelihood import objective
from bmsfit.models.frequency.maximum import Solution
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.frequency.sample import Columns, Sample
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.encoder import Encoder


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedProblem(Problem):
    """Its `sample` holds the stream's witnesses, which serve only to word errors."""

    stream: Stream

    @classmethod
    def of(cls, stream: Stream, family: Family, clustered: bool) -> StreamedProblem:
        def clusters(point: Floats, columns: Columns | None) -> Any:
            return stream.total(partial(_clusters, family, stream.regressors.encoder, point))

        design = stream.witnesses
        sample = Sample.of(design, np.ones(len(design)), np.ones(len(design)))
        return cls(stream.regressors, sample, stream.source, clusters=clusters if clustered else None, stream=stream)

    def check_design(self) -> None:
        self.regressors.check_rank(self.sample.design, gram=self.stream.gram)

    def solve(self, family: Family) -> Solution:
        poisson, spread = poisson_maximum(self.stream), self.regressors.spread
        best = poisson
        if family is not POISSON:
            slope, information = self.stream.total(partial(_dispersion, family, poisson.point))
            if slope > 0:
                start = np.append(poisson.point, np.log(min(slope / information, 10.0)))
                best = maximise(partial(_summed, self.stream, family), start, np.append(spread, 1.0))
        return Solution(best if best.value > poisson.value or not best.converged else poisson, len(spread))

    def balance(self, coefficients: Floats, columns: Columns | None) -> float:
        return expected_claims(self.stream, coefficients) / self.source.claims


def expected_claims(stream: Stream, coefficients: Floats) -> float:
    return stream.total(partial(_fitted, coefficients))[0]


def poisson_maximum(stream: Stream) -> Optimum:
    """The Poisson fit, from the coefficients that come nearest to giving every contract the overall frequency."""
    sums, exposure = stream.total(_column_sums)
    start = np.linalg.solve(stream.gram, sums) * np.log(stream.source.claims / exposure)
    return maximise(partial(_summed, stream, POISSON), start, stream.regressors.spread)


def _summed(stream: Stream, family: Family, point: Floats) -> Any:
    return stream.total(partial(_derivatives, family, point))


# These run on the workers.


def _column_sums(rated: Contracts, design: Design) -> tuple[Floats, float]:
    return design.transpose_dot(np.ones(len(design))), float(rated.exposure.sum())


def _derivatives(family: Family, point: Floats, rated: Contracts, design: Design) -> tuple[float, Floats, Floats]:
    value, gradient, hessian = objective(Sample.of_contracts(design, rated).counts, family, point)
    return value, gradient, hessian() if callable(hessian) else hessian


def _dispersion(family: Family, coefficients: Floats, rated: Contracts, design: Design) -> tuple[float, float]:
    counts = Sample.of_contracts(design, rated).counts
    return family.slope_at_zero(*counts.by_contract(np.maximum(np.exp(counts.eta(coefficients)), 1e-100)))


def _fitted(coefficients: Floats, rated: Contracts, design: Design) -> tuple[float]:
    return (float(rated.exposure @ np.exp(design.dot(coefficients))),)


def _clusters(
    family: Family, encoder: Encoder, point: Floats, rated: Contracts, design: Design
) -> tuple[Floats, Support]:
    return Sample.of_contracts(design, rated).clusters(family, encoder, rated.policy, point, None)
