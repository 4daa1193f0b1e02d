"""The likelihood of a count regression with a log link, and its maximum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bmsfit.models.fitting.newton import Optimum, maximise
from bmsfit.models.frequency.families import POISSON, Family
from bmsfit.panel.arrays import Floats, Ints, renumber
from bmsfit.panel.design import Design

_FAINT = 0.05  # a type 2 dispersion below this may be the lesser of two maxima
_PROBES = 10 ** np.arange(-2.5, 1.1, 0.5)


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows of a count regression. A row may stand for several contracts: see `bmsfit.models.frequency.sample`."""

    design: Design
    claims: Floats
    log_exposure: Floats
    weight: Floats | None = None  # how many times each row counts; None for once
    constant: float = 0.0  # what makes the likelihood the full one

    def with_columns(self, columns: Floats) -> Counts:
        return replace(self, design=self.design.with_columns(columns))

    def eta(self, coefficients: Floats) -> Floats:
        eta = self.design.dot(coefficients)
        eta += self.log_exposure
        return eta


@dataclass(frozen=True, eq=False)
class Slopes:
    """The log-likelihood at one point, with its weighted derivatives by row in eta = log mu and t = log tau."""

    value: float
    eta: Floats
    curvature: Floats  # minus the second derivative in eta
    t: Floats | None = None  # these three are None where there is no dispersion
    eta_t: Floats | None = None
    t_t: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """A maximum. Its point is the coefficients, followed by log tau unless tau is zero."""

    optimum: Optimum
    width: int

    @property
    def llf(self) -> float:
        return self.optimum.value

    @property
    def coefficients(self) -> Floats:
        return self.optimum.point[: self.width]

    @property
    def tau(self) -> float:
        return float(np.exp(self.optimum.point[-1])) if len(self.optimum.point) > self.width else 0.0


def slopes(counts: Counts, family: Family, point: Floats) -> Slopes:
    width, weight = counts.design.width, counts.weight
    eta = counts.eta(point[:width])
    if len(point) == width:
        claims, mean = counts.claims, np.exp(eta)
        if weight is not None:
            claims, mean = claims * weight, mean * weight
        return Slopes(float((claims * eta).sum() - mean.sum()) + counts.constant, claims - mean, mean)
    d = family.derivatives(counts.claims, eta, point[-1])
    if weight is not None:
        for part in d:
            part *= weight
    return Slopes(float(d.value.sum()) + counts.constant, d.eta, -d.eta_eta, d.t, d.eta_t, float(d.t_t.sum()))


def information(design: Design, at: Slopes) -> Floats:
    """Minus the Hessian in the coefficients of `design`, and in log tau where there is one."""
    gram = design.gram(at.curvature)
    if at.eta_t is None:
        return gram
    cross = -design.transpose_dot(at.eta_t)
    return np.block([[gram, cross[:, None]], [cross, -at.t_t]])


def solve(counts: Counts, family: Family, spread: Floats, start: Floats | None = None) -> Solution:
    """Maximise the likelihood. `start` is a point nearby, as in `Solution`; without it no tuning is needed either."""
    width = counts.design.width
    objective = partial(_objective, counts, family)
    if start is not None and (len(start) > width or family is POISSON):
        optimum = maximise(objective, start, np.append(spread, 1.0)[: len(start)])
        if optimum.converged and (family is POISSON or abs(optimum.last_step[-1]) < 0.05):
            return Solution(optimum, width)
    poisson = maximise(objective, _poisson_start(counts), spread)
    if family is POISSON:
        return Solution(poisson, width)
    weight = 1.0 if counts.weight is None else counts.weight
    tau = family.moment_tau(counts.claims, np.maximum(np.exp(counts.eta(poisson.point)), 1e-100), weight)
    best, spread = Solution(poisson, width), np.append(spread, 1.0)
    if tau > 0:  # otherwise the likelihood falls as tau leaves zero
        optimum = maximise(objective, np.append(poisson.point, np.log(min(tau, 10.0))), spread)
        if optimum.value > poisson.value or not optimum.converged:
            best = Solution(optimum, width)
    if best.tau < (_FAINT if family.power == 2 else 1e-8) and (start := _second_peak(counts, family, best)) is not None:
        optimum = maximise(objective, start, spread)
        if optimum.converged and optimum.value > best.llf + 1e-8:
            best = Solution(optimum, width)
    return best


def score_products(counts: Counts, family: Family, point: Floats, policy: Ints) -> Floats:
    """The sum of the outer products of the policies' scores. `counts` must have one row a contract."""
    at = slopes(counts, family, point)
    policy, policies = renumber(policy, int(policy.max()) + 1)
    scores = counts.design.totals(at.eta, policy, len(policies))
    scores = scores if at.t is None else np.column_stack([scores, np.bincount(policy, at.t)])
    return scores.T @ scores


def _objective(counts: Counts, family: Family, point: Floats) -> tuple[float, Floats, Floats]:
    at = slopes(counts, family, point)
    gradient = counts.design.transpose_dot(at.eta)
    return at.value, gradient if at.t is None else np.append(gradient, at.t.sum()), -information(counts.design, at)


def _second_peak(counts: Counts, family: Family, first: Solution) -> Floats | None:
    """A point from which to climb to a maximum at a larger tau, if the likelihood rises again beyond `first`.

    A few contracts with many claims, such as a fleet in a category of its own, rule the slope near tau = 0. Further
    out they weigh no more than the rest.
    """
    points = [np.append(first.coefficients, np.log(tau)) for tau in _PROBES if tau > first.tau]
    with np.errstate(all="ignore"):
        values = np.array([slopes(counts, family, point).value for point in points])
    rising = np.flatnonzero(values[1:] > values[:-1]) + 1
    return points[rising[values[rising].argmax()]] if len(rising) else None


def _poisson_start(counts: Counts) -> Floats:
    """The coefficients that come nearest to giving every row the overall frequency."""
    weight = 1.0 if counts.weight is None else counts.weight
    exposure = weight * np.exp(counts.log_exposure)
    level = np.log(max(float(np.sum(weight * counts.claims)), 1e-3) / exposure.sum())
    design = counts.design
    if design.has_intercept:
        return np.append(level, np.zeros(design.width - 1))
    gram = design.gram(exposure)
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    return np.linalg.lstsq(gram / np.outer(scale, scale), design.transpose_dot(exposure * level) / scale)[0] / scale
