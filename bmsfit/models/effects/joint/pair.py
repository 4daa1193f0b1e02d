"""The integral of a policy's counts and amounts over its two effects.

With z1 and z2 standard normal, the logarithms of the frequency and severity effects are

    u1 = sigma z1 - sigma^2 / 2,    u2 = shared z1 + own z2 - (shared^2 + own^2) / 2.

Under the Gaussian copula z1 and z2 are independent. Under Frank's, `shared` is zero and the copula joins them. The
integrand is ``exp(N u1 - L exp(u1) - A u2 - B exp(-u2))``: N counts the claims, L sums the a priori means, A is N times
the gamma shape, and B is the shape times the amounts in units of their a priori severity.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bmsfit.models.effects.counts.lognormal import count_peak
from bmsfit.models.effects.counts.quadrature import ORDERS, Peak, chunks, normalise, peak
from bmsfit.models.effects.joint import frank
from bmsfit.panel.arrays import Floats

PAIR_ORDERS = ORDERS[:-1]
LOG_MEAN, LOG_COST, LOG_SHAPE, SIGMA, DEPENDENCE, OWN = range(6)  # the variables of `derivatives`


class Law(NamedTuple):
    """The joint distribution of the two effects."""

    sigma: float
    shared: float
    own: float
    theta: float | None = None  # Frank's

    @classmethod
    def of(cls, copula: str, sigma2_frequency: float, sigma2_severity: float, dependence: float = 0.0) -> Law:
        sigma, size = np.sqrt(sigma2_frequency), np.sqrt(sigma2_severity)
        if copula == "frank" and dependence:
            return cls(sigma, 0.0, size, dependence)
        return cls(sigma, size * dependence, size * np.sqrt(1 - dependence**2))

    @property
    def severity_variance(self) -> float:
        return self.shared**2 + self.own**2

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(2, count) frequency and severity effects."""
        z1, z2 = rng.standard_normal((2, count))
        if self.theta is not None:
            z2 = ndtri(frank.conditional_quantile(ndtr(z1), ndtr(z2), self.theta).clip(1e-16, 1 - 1e-16))
        u2 = self.shared * z1 + self.own * z2 - self.severity_variance / 2
        return np.exp([self.sigma * z1 - self.sigma**2 / 2, u2])


class Evidence(NamedTuple):
    """N, log L, A and log B, each of shape (policies,)."""

    claims: Floats
    log_mean: Floats
    shape: Floats
    log_cost: Floats

    def take(self, rows: object) -> Evidence:
        return Evidence(*(values[rows] for values in self))  # type: ignore[call-overload]


class Peaks(NamedTuple):
    """The peak in z1, of shape (policies,), and that in z2 at each node of z1, of shape (policies, order)."""

    outer: Peak
    inner: Peak


def pair_peaks(evidence: Evidence, law: Law, order: int) -> Peaks:
    """Frank's density is bounded, so its nodes are those of independence."""
    outer = outer_peak(evidence, law)
    z1 = outer.nodes(order)[0] if law.shared else outer.mode[:, None]
    level = evidence.log_cost[:, None] + law.severity_variance / 2 - law.shared * z1
    return Peaks(outer, peak(evidence.shape[:, None], level, -law.own))


def outer_peak(evidence: Evidence, law: Law) -> Peak:
    """Newton's method in z1, with z2 at its own peak throughout."""
    claims, log_mean, shape, log_cost = evidence
    z, scale = count_peak(claims, log_mean, law.sigma)
    for _ in range(200 if law.shared else 0):
        level = log_cost + law.severity_variance / 2 - law.shared * z
        cost = np.exp(level - law.own * peak(shape, level, -law.own).mode)
        mean = np.exp(log_mean + law.sigma * z - law.sigma**2 / 2)
        curvature = 1 + law.sigma**2 * mean + law.shared**2 * cost / (1 + law.own**2 * cost)
        gradient = law.sigma * (claims - mean) + law.shared * (cost - shape) - z
        step, scale = gradient / curvature, curvature**-0.5
        if not np.any(np.abs(step) > 1e-4 * scale):
            break
        longest = 1 / max(abs(law.sigma), abs(law.shared))
        z = z + np.clip(step, -longest, longest)
    return Peak(z, scale)


class _Grid(NamedTuple):
    """The integrand's parts at the nodes. Each broadcasts to (policies, order, order)."""

    z1: Floats
    z2: Floats
    u2: Floats
    mean: Floats  # L exp(u1)
    cost: Floats  # B exp(-u2)
    value: Floats  # (policies,) the log integral
    shares: Floats  # (policies, order * order) the nodes' posterior probabilities


def _grid(evidence: Evidence, law: Law, peaks: Peaks, order: int) -> _Grid:
    claims, log_mean, shape, log_cost = (values[:, None, None] for values in evidence)
    z1, outer_weights = (values[..., None] for values in peaks.outer.nodes(order))
    z2, inner_weights = peaks.inner.nodes(order)
    u1 = law.sigma * z1 - law.sigma**2 / 2
    u2 = law.own * z2 - law.severity_variance / 2
    if law.shared:
        u2 = u2 + law.shared * z1
    mean, cost = np.exp(log_mean + u1), np.exp(log_cost - u2)
    terms = (outer_weights + claims * u1 - mean) + (inner_weights - shape * u2 - cost)
    if law.theta is not None:
        terms += frank.log_density(ndtr(z1), ndtr(z2), law.theta)
    return _Grid(z1, z2, u2, mean, cost, *normalise(terms.reshape(len(terms), -1)))


def log_integral(evidence: Evidence, law: Law, order: int) -> Floats:
    return _by_grid(evidence, law, order, lambda grid: grid.value)


def log_mean_product(evidence: Evidence, law: Law, order: int) -> Floats:
    """The logarithm of the posterior mean of the two effects' product, exp(u1 + u2)."""

    def of(grid: _Grid) -> Floats:
        product = np.exp(law.sigma * grid.z1 - law.sigma**2 / 2 + grid.u2)
        return np.log((grid.shares.reshape(-1, order, order) * product).sum(axis=(1, 2)))

    return _by_grid(evidence, law, order, of)


def _by_grid(evidence: Evidence, law: Law, order: int, read: Callable[[_Grid], Floats]) -> Floats:
    result = np.empty(len(evidence.claims))
    for batch in chunks(len(result), 1):
        part, values = evidence.take(batch), result[batch]
        peaks = pair_peaks(part, law, order)
        for rows in chunks(len(values), order**2):
            values[rows] = read(_grid(part.take(rows), law, _take(peaks, rows), order))
    return result


def derivatives(evidence: Evidence, law: Law, peaks: Peaks, order: int) -> tuple[Floats, Floats, Floats]:
    """The log integral, its gradient (policies, 6) and its Hessian (policies, 6, 6).

    The six are log L; log B; the log of the gamma shape, which moves both A and B; `sigma`; `shared`, or else `theta`;
    and `own`. With f the log of the integrand, the gradient is the posterior mean E[f'], and the Hessian is
    Cov[f'] + E[f''].
    """
    size = len(evidence.claims)
    value, gradient, hessian = np.empty(size), np.empty((size, 6)), np.empty((size, 6, 6))
    for rows in chunks(size, order**2):
        value[rows], gradient[rows], hessian[rows] = _derivatives(evidence.take(rows), law, _take(peaks, rows), order)
    return value, gradient, hessian


def _derivatives(evidence: Evidence, law: Law, peaks: Peaks, order: int) -> tuple[Floats, Floats, Floats]:
    z1, z2, u2, mean, cost, value, shares = _grid(evidence, law, peaks, order)
    size = len(value)
    claims, shape = evidence.claims[:, None, None], evidence.shape[:, None, None]
    first, joint, second = z1 - law.sigma, z1 - law.shared, z2 - law.own  # du1/dsigma, du2/dshared and du2/down
    excess = cost - shape  # the integrand's slope in u2
    cube = shares.reshape(size, order, order)

    def expect(values: Floats) -> Floats:
        return np.vecdot(cube, np.broadcast_to(values, cube.shape)).sum(axis=1)

    if law.theta is None:
        dependence = excess * joint
    else:
        dependence, bend = frank.slopes(ndtr(z1), ndtr(z2), law.theta)
    scores = np.empty((size, 6, order, order))
    scores[:, LOG_MEAN] = -mean
    scores[:, LOG_COST] = -cost
    scores[:, LOG_SHAPE] = -shape * u2 - cost
    scores[:, SIGMA] = (claims - mean) * first
    scores[:, DEPENDENCE] = dependence
    scores[:, OWN] = excess * second
    flat = scores.reshape(size, 6, -1)
    gradient = np.vecdot(flat, shares[:, None])
    flat -= gradient[..., None]
    hessian = (flat * shares[:, None]) @ flat.transpose(0, 2, 1)

    slope = -gradient[:, LOG_COST] - evidence.shape  # the mean of `excess`
    entries = {  # E[f''], where it is not zero
        (LOG_MEAN, LOG_MEAN): gradient[:, LOG_MEAN],
        (LOG_MEAN, SIGMA): -expect(mean * first),
        (SIGMA, SIGMA): -expect(mean * first**2) - evidence.claims - gradient[:, LOG_MEAN],
        (LOG_COST, LOG_COST): gradient[:, LOG_COST],
        (LOG_COST, LOG_SHAPE): gradient[:, LOG_COST],
        (LOG_SHAPE, LOG_SHAPE): gradient[:, LOG_SHAPE],
        (LOG_COST, OWN): expect(cost * second),
        (LOG_SHAPE, OWN): gradient[:, OWN],
        (OWN, OWN): -expect(cost * second**2) - slope,
    }
    if law.theta is None:
        entries[LOG_COST, DEPENDENCE] = expect(cost * joint)
        entries[LOG_SHAPE, DEPENDENCE] = gradient[:, DEPENDENCE]
        entries[DEPENDENCE, OWN] = -expect(cost * joint * second)
        entries[DEPENDENCE, DEPENDENCE] = -expect(cost * joint * joint) - slope
    else:
        entries[DEPENDENCE, DEPENDENCE] = expect(bend)
    for (row, column), entry in entries.items():
        hessian[:, row, column] += entry
        hessian[:, column, row] = hessian[:, row, column]
    return value, gradient, hessian


def _take(peaks: Peaks, rows: slice) -> Peaks:
    return Peaks(peaks.outer.take(rows), peaks.inner.take(rows))
