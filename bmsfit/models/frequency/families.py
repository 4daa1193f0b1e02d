"""Count distributions with mean mu, and their exact derivatives.

Each overdispersed family is a Poisson whose mean is multiplied by an effect of mean 1 and variance phi. Type 2 has
``phi = tau``, so the variance is ``mu + tau mu^2``. Type 1 has ``phi = tau / mu``, so the variance is ``mu (1 + tau)``.
The effect is gamma for NB, and inverse Gaussian for PIG. See Boucher, "Bonus-Malus Scale models: creating artificial
past claims history", section 3.2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bmsfit.panel.arrays import Floats, Ints

_CHUNK = 16_384  # rows at a time, so that the temporaries stay in the processor's cache


class Derivatives(NamedTuple):
    """The log probability plus log y!, and its derivatives in eta = log mu and t = log dispersion. Each is (rows,)."""

    value: Floats
    eta: Floats
    eta_eta: Floats
    t: Floats
    eta_t: Floats
    t_t: Floats


Kernel = Callable[[Floats, Floats, Floats | float], Derivatives]  # of y, eta and log phi


@dataclass(frozen=True)
class Family:
    name: str
    mixing: Kernel | None = None  # None for the Poisson
    power: int = 2  # of mu, in the variance beyond the Poisson's

    def __reduce__(self) -> tuple[Callable[[str], Family], tuple[str]]:
        """Families are told apart by identity, so one that is sent to a worker must arrive as the worker's own."""
        return _named, (self.name,)

    def derivatives(self, claims: Floats, eta: Floats, log_tau: float) -> Derivatives:
        """For an overdispersed family only."""
        assert self.mixing is not None
        result = np.empty((6, len(claims)))
        for start in range(0, len(claims), _CHUNK):
            rows = slice(start, start + _CHUNK)
            if self.power == 2:
                parts = self.mixing(claims[rows], eta[rows], log_tau)
            else:  # the chain rule for log phi = log tau - eta
                d = self.mixing(claims[rows], eta[rows], log_tau - eta[rows])
                parts = Derivatives(d.value, d.eta - d.t, d.eta_eta - 2 * d.eta_t + d.t_t, d.t, d.eta_t - d.t_t, d.t_t)
            for target, part in zip(result, parts, strict=True):
                target[rows] = part
        return Derivatives(*result)

    def log_pmf(self, claims: Floats | Ints, mean: Floats, tau: float = 0.0) -> Floats:
        """log P(N = claims). A mean of zero, as with no exposure, is allowed, and so is one that overflowed."""
        counts, mean = np.asarray(claims, dtype=float), np.minimum(mean, 1e250)
        eta = np.log(np.maximum(mean, 1e-250))
        if self.mixing is None or tau == 0:
            value = counts * eta - mean
        else:
            with np.errstate(all="ignore"):  # only the derivatives can overflow
                value = self.derivatives(counts, eta, np.log(tau)).value
        return np.where((mean == 0) & (counts == 0), 0.0, value - gammaln(counts + 1))

    def moment_tau(self, claims: Floats, mean: Floats, weight: Floats | float) -> float:
        """One scoring step for tau from zero. It has the sign of the likelihood's slope there."""
        excess = ((claims - mean) ** 2 - claims) * mean ** (self.power - 2)
        return float(np.sum(weight * excess) / np.sum(weight * mean ** (2 * self.power - 2)))


def _gamma_mixing(y: Floats, eta: Floats, log_phi: Floats | float) -> Derivatives:
    """log Gamma(y + 1/phi) is written as a sum over claims, which stays exact as phi goes to zero."""
    phi = np.exp(log_phi)
    x = np.exp(eta + log_phi)
    shape, log_term, rest = 1 / phi, np.log1p(x), 1 / (1 + x)
    share = x * rest
    pull = (y + shape) * share
    curve = pull * rest
    log_term *= shape
    share *= shape
    value = y * (eta - log_term * phi) - log_term
    t, t_t = log_term - pull, 2 * share - log_term - curve
    rows, starts, owner, j = _each_claim(y)
    if len(rows):
        spread = j * np.broadcast_to(phi, y.shape)[owner]
        part = spread / (1 + spread)
        value[rows] += np.add.reduceat(np.log1p(spread), starts)
        t[rows] += np.add.reduceat(part, starts)
        t_t[rows] += np.add.reduceat(part / (1 + spread), starts)
    return Derivatives(value, y - pull, -curve, t, share - curve, t_t)


def _inverse_gaussian_mixing(y: Floats, eta: Floats, log_phi: Floats | float) -> Derivatives:
    """With D = sqrt(1 + 2 phi mu), P(y) = exp(-2 mu / (1 + D)) (mu / D)^y B(phi / 2D) / y!.

    B is the Bessel polynomial, with terms (y - 1 + j)! / ((y - 1 - j)! j!) z^j. They are positive, so log B is stable,
    and its derivatives in log z are the mean and the variance of j under them.
    """
    x = np.exp(eta + log_phi)
    root = np.sqrt(1 + 2 * x)
    log_root = np.log(root)
    a = x / (1 + 2 * x)  # d log D / d log x
    b = a * root / (1 + root)  # d log(1 + D) / d log x
    zero = 2 * np.exp(eta) / (1 + root)  # -log P(0)
    value = y * (eta - log_root) - zero
    mean, variance = np.zeros((2, len(y)))
    rows, starts, owner, j = _each_claim(y)
    if len(rows):
        sizes = y[rows].astype(np.intp)
        terms = gammaln(y[owner] + j) - gammaln(y[owner] - j) - gammaln(j + 1)
        terms += j * (log_phi - log_root - np.log(2))[owner]
        top = np.maximum.reduceat(terms, starts)
        terms = np.exp(terms - np.repeat(top, sizes))
        total = np.add.reduceat(terms, starts)
        value[rows] += top + np.log(total)
        mean[rows] = np.add.reduceat(terms * j, starts) / total
        variance[rows] = np.add.reduceat(terms * (j - mean[owner]) ** 2, starts) / total
    common = zero * b * (1 - a - b) - (y + mean) * a / (1 + 2 * x)
    return Derivatives(
        value,
        y * (1 - a) - zero * (1 - b) - mean * a,
        common - zero * (1 - b) ** 2 + variance * a**2,
        zero * b - y * a + mean * (1 - a),
        common + zero * b * (1 - b) - variance * a * (1 - a),
        common - zero * b**2 + variance * (1 - a) ** 2,
    )


def _each_claim(y: Floats) -> tuple[Ints, Ints, Ints, Ints]:
    """Lay out j = 0 .. y - 1 for the rows with two claims or more: those rows, their starts, each j's row, and j."""
    rows = np.flatnonzero(y > 1)
    sizes = y[rows].astype(np.intp)
    starts = np.cumsum(sizes) - sizes
    return rows, starts, np.repeat(rows, sizes), np.arange(sizes.sum()) - np.repeat(starts, sizes)


def _named(name: str) -> Family:
    return FAMILIES[name]


POISSON = Family("poisson")
FAMILIES = {
    family.name: family
    for family in (
        POISSON,
        Family("nb1", _gamma_mixing, power=1),
        Family("nb2", _gamma_mixing),
        Family("pig1", _inverse_gaussian_mixing, power=1),
        Family("pig2", _inverse_gaussian_mixing),
    )
}
