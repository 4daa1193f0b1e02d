"""The relativities of given rules, fitted together with the a priori coefficients.

The log relativity of level l is ``a[l]``. By rate it is ``(1 - w) low[l] + w high[l]``, where w rises from 0 to 1 with
the a priori rate. Each of these curves is 0 at the entry level, never falls, and keeps to the caps. So does any blend
of the two, and the table is therefore sound at every rate. Nor does a level's premium ever fall as the rate rises:
``low[l] - high[l]`` is at most the distance between the curves' log rates. The likelihood is penalised by
``smoothing / 2`` times the curves' squared second differences, which are zero for a step scale.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bmsfit.models.claim_score.table.rules import Rules
from bmsfit.models.fitting.newton import Bounds, maximise
from bmsfit.models.frequency.families import POISSON, Family
from bmsfit.models.frequency.likelihood import Counts, objective
from bmsfit.models.frequency.maximum import Solution
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.formulas.design import Matrix

FLAT = np.inf  # the smoothing that leaves no experience rating
_HOLD = 1e-4  # a penalty on first differences, so that a level with no claims or no contracts has a finite relativity
_STIFF = 1e12


@dataclass(frozen=True)
class Blend:
    """The weight w of the high curve. It is linear in the log rate from 0 at `low` to 1 at `high`, and flat beyond."""

    low: float
    high: float

    def weight(self, log_rate: Floats) -> Floats:
        return np.clip((log_rate - self.low) / (self.high - self.low), 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Curves:
    """What is asked of the relativities of `rules`. Their parameters are each curve's levels, but for the entry."""

    rules: Rules
    count: int  # 1, or 2 by rate
    smoothing: float
    max_spread: float | None = None
    max_rise: float | None = None
    distance: float | None = None  # between the log rates of two curves

    @cached_property
    def free(self) -> Ints:
        """The ranks that have a parameter."""
        return np.delete(np.arange(self.rules.size), self.rules.rank[self.rules.entry])

    @property
    def width(self) -> int:
        return self.count * len(self.free)

    def table(self, values: Floats) -> Floats:
        """(curves, levels) the log relativities, from the parameters."""
        table = np.zeros((self.count, self.rules.size))
        table[:, self.free] = np.reshape(values, (self.count, -1))
        return table

    def columns(self, rank: Ints, weight: Floats | None) -> Matrix:
        """(rows, width) the covariates of the parameters."""
        rows = np.flatnonzero(rank != self.rules.rank[self.rules.entry])
        shares: list[Floats] = [np.ones(len(rank))] if weight is None else [1 - weight, weight]
        column = np.searchsorted(self.free, rank[rows])
        parts = [sparse.csr_array((share[rows], (rows, column)), (len(rank), len(self.free))) for share in shares]
        matrix = sparse.hstack(parts, "csr")
        return matrix if len(rank) > 2_000 else matrix.toarray()

    @cached_property
    def penalty(self) -> Floats:
        """(width, width) P, where the penalty is ``theta' P theta / 2``."""
        first, second = (np.diff(np.eye(self.rules.size), order, axis=0)[:, self.free] for order in (1, 2))
        one = _STIFF * first.T @ first if self.smoothing == FLAT else _HOLD * first.T @ first
        one += 0 if self.smoothing == FLAT else self.smoothing * second.T @ second
        # A curve counts in the likelihood with half the weight, on average, where there are two.
        return block_diag(*[one / self.count] * self.count)

    def bounds(self, before: int, after: int) -> Bounds | None:
        """The constraints, for a point with so many parameters `before` and `after` the table's."""
        if self.smoothing == FLAT:
            return None
        level = np.eye(self.rules.size)[:, self.free]
        rows, floors = [np.diff(level, axis=0)], [np.zeros(len(self.free))]
        for pairs, cap in [(np.array([[0, -1]]), self.max_spread), (self.rules.rises(), self.max_rise)]:
            if cap is not None:
                rows.append(level[pairs[:, 0]] - level[pairs[:, 1]])
                floors.append(np.full(len(pairs), -np.log(cap)))
        matrix, floor = block_diag(*[np.vstack(rows)] * self.count), np.tile(np.concatenate(floors), self.count)
        if self.distance is not None:
            high_less_low = np.kron([-1.0, 1.0], np.eye(len(self.free)))
            matrix, floor = np.vstack([matrix, high_less_low]), np.r_[floor, np.full(len(self.free), -self.distance)]
        return Bounds(np.pad(matrix, [(0, 0), (before, after)]), floor)

    def solve(self, counts: Counts, columns: Matrix, family: Family, spread: Floats, start: Floats) -> Solution:
        """The penalised maximum. Its value is the likelihood alone.

        A point is the coefficients, the table's parameters, and any log tau. `start` must keep to the constraints.
        """
        own = slice(counts.design.width, counts.design.width + self.width)
        family, after = family if len(start) > own.stop else POISSON, len(start) - own.stop
        likelihood = partial(objective, counts.with_columns(columns), family)

        def penalised(point: Floats) -> tuple[float, Floats, Any]:
            value, gradient, hessian = likelihood(point)
            pull = self.penalty @ point[own]
            gradient[own] -= pull

            def curved() -> Floats:
                matrix = hessian() if callable(hessian) else hessian
                matrix[own, own] -= self.penalty
                return matrix

            return value - float(pull @ point[own]) / 2, gradient, curved if callable(hessian) else curved()

        sizes = np.r_[spread, np.ones(self.width + after)]
        optimum = maximise(penalised, start, sizes, bounds=self.bounds(own.start, after))
        point = optimum.point.copy()
        lost = float(point[own] @ self.penalty @ point[own]) / 2
        table = np.maximum.accumulate(self.table(point[own]), axis=1)  # rounding must not make a tie fall
        table -= table[:, [self.rules.rank[self.rules.entry]]]
        point[own] = 0.0 if self.smoothing == FLAT else table[:, self.free].ravel()
        return Solution(replace(optimum, point=point, value=optimum.value + lost), own.stop)


def log_relativities(table: Floats, rank: Ints, weight: Floats | None) -> Floats:
    """Each row's log relativity, from a `table` of (curves, levels)."""
    return table[0, rank] if weight is None else (1 - weight) * table[0, rank] + weight * table[1, rank]
