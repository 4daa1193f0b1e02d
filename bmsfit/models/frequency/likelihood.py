"""The likelihood of a count regression with a log link, and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bmsfit.models.frequency.families import Derivatives, Family
from bmsfit.panel.arrays import Floats, Ints, changes, renumber, sum_by
from bmsfit.panel.formulas.design import Design


@dataclass(frozen=True, eq=False)
class Segments:
    """The contracts whose covariates change in mid-term, so that they have several rows.

    An overdispersed family is that of the contract's total N, whose mean M is the sum of its rows' means. Given N, the
    claims fall on the rows in proportion to those means.
    """

    rows: Ints  # contract by contract
    owner: Ints  # for each of `rows`, its contract, ascending from 0

    @classmethod
    def of(cls, contract: Ints | None) -> Segments | None:
        """From each row's contract, which is -1 for a row that is a whole one."""
        if contract is None or contract.max(initial=-1) < 0:
            return None
        rows = np.flatnonzero(contract >= 0)
        rows = rows[np.argsort(contract[rows], kind="stable")]
        return cls(rows, np.cumsum(changes(contract[rows])) - 1)

    @cached_property
    def first(self) -> Ints:
        """One row of each contract."""
        return self.rows[changes(self.owner)]

    def total(self, values: Floats) -> Floats:
        return sum_by(self.owner, values[self.rows], 0)


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows of a count regression. A row may stand for several contracts: see `bmsfit.models.frequency.sample`."""

    design: Design
    claims: Floats
    log_exposure: Floats
    weight: Floats | None = None  # how many times each row counts; None for once
    constant: float = 0.0  # what makes the likelihood the full one
    segments: Segments | None = None

    def with_columns(self, columns: Floats) -> Counts:
        return replace(self, design=self.design.with_columns(columns))

    def eta(self, coefficients: Floats) -> Floats:
        eta = self.design.dot(coefficients)
        eta += self.log_exposure
        return eta

    def by_contract(self, mean: Floats) -> tuple[Floats, Floats, Floats]:
        """The claims, the `mean` and the weight of whole contracts."""
        weight = np.ones(len(mean)) if self.weight is None else self.weight
        if (segments := self.segments) is None:
            return self.claims, mean, weight
        claims, mean = (np.r_[np.delete(v, segments.rows), segments.total(v)] for v in (self.claims, mean))
        return claims, mean, np.r_[np.delete(weight, segments.rows), weight[segments.first]]


@dataclass(frozen=True, eq=False)
class Slopes:
    """The log-likelihood at one point, with its weighted derivatives by row in eta = log mu and t = log tau.

    The rows of one contract share its second derivatives, in proportion to their means.
    """

    value: float
    eta: Floats
    curvature: Floats  # minus the second derivative in eta
    t: Floats | None = None  # these three are None where there is no dispersion
    eta_t: Floats | None = None
    t_t: float = 0.0
    # The contracts of several rows, those rows' shares, and the factor of the covariance of x within each contract.
    within: tuple[Segments, Floats, Floats] | None = None


def slopes(counts: Counts, family: Family, point: Floats) -> Slopes:
    width, weight = counts.design.width, counts.weight
    eta = counts.eta(point[:width])
    if len(point) == width:
        claims, mean = counts.claims, np.exp(eta)
        if weight is not None:
            claims, mean = claims * weight, mean * weight
        return Slopes(float((claims * eta).sum() - mean.sum()) + counts.constant, claims - mean, mean)
    d, within = family.derivatives(counts.claims, eta, point[-1]), None
    if counts.segments is not None:
        within = _share_out(counts, counts.segments, family, eta, point[-1], d)
    if weight is not None:
        for part in d:
            part *= weight
    return Slopes(float(d.value.sum()) + counts.constant, d.eta, -d.eta_eta, d.t, d.eta_t, float(d.t_t.sum()), within)


def _share_out(
    counts: Counts, segments: Segments, family: Family, eta: Floats, log_tau: float, d: Derivatives
) -> tuple[Segments, Floats, Floats]:
    """Write into `d` the rows of split contracts. With a = log M and f the family's log probability, each adds::

    f(N, a) - N a + sum(n eta)
    """
    rows, owner = segments.rows, segments.owner
    mean = np.exp(np.maximum(eta, -600.0))
    claims, total = segments.total(counts.claims), segments.total(mean)
    share, log_total = mean[rows] / total[owner], np.log(total)
    whole = family.derivatives(claims, log_total, log_tau)
    whole = whole._replace(value=whole.value - claims * log_total, eta=whole.eta - claims)
    for by_row, by_contract in zip(d, whole, strict=True):
        by_row[rows] = share * by_contract[owner]
    d.value[rows] += counts.claims[rows] * eta[rows]
    d.eta[rows] += counts.claims[rows]
    weight = 1.0 if counts.weight is None else counts.weight[segments.first]
    return segments, share, weight * (whole.eta_eta - whole.eta)


def information(design: Design, at: Slopes) -> Floats:
    """Minus the Hessian in the coefficients of `design`, and in log tau where there is one."""
    gram = design.gram(at.curvature)
    if at.eta_t is None:
        return gram
    if at.within is not None:
        segments, share, factor = at.within
        split = design.take(segments.rows)
        gram += split.gram(share * factor[segments.owner]) - split.outer_sums(share, segments.owner, factor)
    return bordered(gram, -design.transpose_dot(at.eta_t), -at.t_t)


def bordered(matrix: Floats, cross: Floats, corner: float) -> Floats:
    """A symmetric `matrix` with one more row and column."""
    return np.block([[matrix, cross[:, None]], [cross, corner]])


def objective(counts: Counts, family: Family, point: Floats) -> tuple[float, Floats, Any]:
    """The log-likelihood for `maximise`. A point is the coefficients, followed by log tau unless tau is zero."""
    at = slopes(counts, family, point)
    gradient = counts.design.transpose_dot(at.eta)
    hessian = partial(_hessian, counts.design, at)
    gradient = gradient if at.t is None else np.append(gradient, at.t.sum())
    return at.value, gradient, hessian if counts.design.is_costly else hessian()


def score_products(counts: Counts, family: Family, point: Floats, policy: Ints) -> Floats:
    """The sum of the outer products of the policies' scores. The rows of `counts` must not be merged."""
    at = slopes(counts, family, point)
    policy, policies = renumber(policy, int(policy.max()) + 1)
    more = None if at.t is None else np.bincount(policy, at.t).astype(float)[:, None]
    return counts.design.outer_sums(at.eta, policy, np.ones(len(policies)), more)


def _hessian(design: Design, at: Slopes) -> Floats:
    return -information(design, at)
