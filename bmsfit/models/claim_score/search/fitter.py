"""Exact fits of candidates, each started from a fit nearby."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmsfit.models.claim_score.columns import solve_with
from bmsfit.models.claim_score.search.grid import Grid
from bmsfit.models.frequency.families import POISSON, Family
from bmsfit.models.frequency.likelihood import Counts, slopes
from bmsfit.models.frequency.maximum import Solution
from bmsfit.panel.arrays import Floats, Ints, sum_by
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.formulas.design import Design


@dataclass(frozen=True, eq=False)
class Centre:
    """A fitted model: the columns that the past adds to the design, and the maximum with them."""

    columns: Floats  # (rows, k)
    solution: Solution

    @cached_property
    def score(self) -> Floats:
        """(rows,) the part of the linear predictor that comes from the past."""
        return np.dot(self.columns, self.solution.coefficients[-self.columns.shape[1] :])

    @property
    def implied_jumps(self) -> Floats:
        """For the Kappa-N fit: gamma1 / gamma0 for each claim type, or 1 where gamma0 is not positive."""
        gamma0, *gamma1 = self.solution.coefficients[-self.columns.shape[1] :]
        return np.array(gamma1) / gamma0 if gamma0 > 1e-9 else np.ones(len(gamma1))


class Fitter:
    """Fits candidates on demand, and remembers their log-likelihoods."""

    def __init__(
        self, counts: Counts, experience: Experience, family: Family, spread: Floats, grid: Grid, kappa_n: Centre
    ) -> None:
        self.counts, self.experience, self.family, self.spread, self.grid = counts, experience, family, spread, grid
        self.kappa_n = kappa_n
        self.llf = np.full(len(grid), np.nan)  # exact, where the candidate was fitted
        self.estimate = np.full(len(grid), np.nan)  # where it was screened
        self.failures = 0
        self.met_rival = kappa_n.solution.has_rival
        self.leader = kappa_n  # the best candidate's fit, once there is one
        self.latest = kappa_n
        self._by_levels: dict[bytes, float] = {}
        self._exposure = np.exp(counts.log_exposure)
        self._weight = self._exposure * (1.0 if counts.weight is None else counts.weight)
        self._weight /= self._weight.sum()
        self._has_intercept = counts.design.has_intercept

    @property
    def tolerance(self) -> float:
        """Log-likelihoods this close are a tie."""
        return 1e-6 + 1e-12 * abs(self.kappa_n.solution.llf)

    @property
    def best(self) -> int:
        """The first candidate that ties with the highest log-likelihood so far."""
        return int(np.argmax(self.llf >= np.nanmax(self.llf) - self.tolerance))

    def fit(self, candidate: int, *, near_leader: bool = False) -> float:
        """The candidate's log-likelihood. The fit starts from the leader's, or from the latest one."""
        if np.isnan(self.llf[candidate]):
            offsets = self.grid[candidate].offsets(self.experience)
            key = hashlib.sha256(offsets.data).digest()  # candidates whose limits never bind give the same levels
            if key not in self._by_levels:
                self.latest = self.solve(offsets, self.leader if near_leader else self.latest)
                solution = self.latest.solution
                self.failures += not solution.optimum.converged
                self.met_rival |= solution.has_rival
                if self.leader is self.kappa_n or solution.llf > self.leader.solution.llf:
                    self.leader = self.latest
                self._by_levels[key] = solution.llf
            self.llf[candidate] = self._by_levels[key]
        return float(self.llf[candidate])

    def solve(self, offsets: np.ndarray, near: Centre) -> Centre:
        """Start with the multiple of the new column that is nearest to the score of `near`."""
        column, score, weight = offsets.astype(float), near.score, self._weight
        mean = float(weight @ column) if self._has_intercept else 0.0
        weighted = column - mean
        weighted *= weight
        variance = float(weighted @ column)
        gamma0 = float(weighted @ score) / variance if variance > 1e-9 else 0.0
        width, point = len(self.spread), near.solution.optimum.point
        start = np.r_[point[:width], gamma0, point[near.solution.width :]]
        if self._has_intercept:
            start[0] += float(weight @ score) - gamma0 * mean
        counts, columns = self._merged(offsets)
        guide = self._guide(near, column, start) if counts.design.is_costly else None
        return Centre(column[:, None], solve_with(counts, columns, self.family, self.spread, start, guide))

    def _merged(self, offsets: np.ndarray) -> tuple[Counts, Floats]:
        """The rows and their column. Under the Poisson, rows with the same covariates and level merge."""
        counts = self.counts
        if self._cells is None or offsets.dtype.kind == "f":
            return counts, offsets.astype(float)[:, None]
        (cell, design), low = self._cells, int(offsets.min())
        span = int(offsets.max()) - low + 1
        key = cell * span
        key += offsets
        key -= low
        exposure, claims = (sum_by(key, values, len(design) * span) for values in (self._exposure, counts.claims))
        filled = np.flatnonzero(exposure)
        claims, log_exposure = claims[filled], np.log(exposure[filled])
        constant = self._constant - float(claims @ log_exposure)
        return Counts(design.take(filled // span), claims, log_exposure, None, constant), (filled % span + low)[
            :, None
        ] * 1.0

    @cached_property
    def _cells(self) -> tuple[Ints, Design] | None:
        """The distinct covariates, where the rows are many more."""
        counts = self.counts
        if (
            self.family is not POISSON
            or counts.design.blocks
            or counts.weight is not None
            or len(counts.claims) < 20_000
        ):
            return None
        cell, design = counts.design.distinct()
        return (cell, design) if 20 * len(design) < len(cell) else None

    @cached_property
    def _constant(self) -> float:
        return self.counts.constant + float(self.counts.claims @ self.counts.log_exposure)

    def _guide(self, near: Centre, column: Floats, start: Floats) -> Floats:
        """The information of `near`, with `column` in the place of its own."""
        counts, width = self.counts.with_columns(column[:, None]), len(self.spread)
        kept = np.r_[: width + 1, near.solution.width : len(near.solution.optimum.point)]
        guide = near.solution.optimum.information[np.ix_(kept, kept)]
        guide[width], guide[:, width] = 0.0, 0.0
        cross = counts.design.transpose_dot(slopes(counts, self.family, start).curvature * column)
        guide[width, : width + 1] = guide[: width + 1, width] = cross
        return guide
