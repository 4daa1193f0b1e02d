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
_VANISHED = -600.0  # a log mean that is as good as minus infinity, and leaves 1 / mu finite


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

    def derivatives(self, claims: Floats, eta: Floats, log_tau: Floats | float) -> Derivatives:
        """For an overdispersed family only. `log_tau` is one number, or one for each row."""
        assert self.mixing is not None
        result = np.empty((6, len(claims)))
        for start in range(0, len(claims), _CHUNK):
            rows = slice(start, start + _CHUNK)
            own = log_tau[rows] if isinstance(log_tau, np.ndarray) else log_tau
            if self.power == 2:
                parts = self.mixing(claims[rows], eta[rows], own)
            else:  # the chain rule for log phi = log tau - eta
                held = np.maximum(eta[rows], _VANISHED)
                d = self.mixing(claims[rows], held, own - held)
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

    def slope_at_zero(self, claims: Floats, mean: Floats, weight: Floats) -> tuple[float, float]:
        """Twice the likelihood's slope in tau at zero, and twice its information. Their ratio is one scoring step."""
        excess = ((claims - mean) ** 2 - claims) * mean ** (self.power - 2)
        return float(weight @ excess), float(weight @ mean ** (2 * self.power - 2))


def _gamma_mixing(y: Floats, eta: Floats, log_phi: Floats | float) -> Derivatives:
    """The negative binomial. With x = phi mu, and a sum over j = 0 .. y - 1 that stays exact as phi goes to zero::

    log P(y) + log y! = y eta - (y + 1 / phi) log(1 + x) + sum log(1 + j phi)
    """
    phi = np.exp(log_phi)
    shape = 1 / phi
    x = np.exp(eta + log_phi)

    # l = log(1 + x), and its derivatives in log x, which eta and t = log phi move alike.
    log_term = np.log1p(x)
    slope = x / (1 + x)
    curvature = slope / (1 + x)

    # y eta - (y + 1 / phi) l, by the product rule. The derivative of 1 / phi in t is -1 / phi.
    power = y + shape
    value = y * eta - power * log_term
    d_eta = y - power * slope
    d_eta_eta = -power * curvature
    d_t = shape * log_term - power * slope
    d_eta_t = shape * slope + d_eta_eta
    d_t_t = shape * (2 * slope - log_term) + d_eta_eta

    # sum log(1 + j phi), which depends on t alone.
    rows, starts, owner, j = _each_claim(y)
    if len(rows):
        j_phi = j * np.broadcast_to(phi, y.shape)[owner]
        value[rows] += np.add.reduceat(np.log1p(j_phi), starts)
        d_t[rows] += np.add.reduceat(j_phi / (1 + j_phi), starts)
        d_t_t[rows] += np.add.reduceat(j_phi / (1 + j_phi) ** 2, starts)
    return Derivatives(value, d_eta, d_eta_eta, d_t, d_eta_t, d_t_t)


def _inverse_gaussian_mixing(y: Floats, eta: Floats, log_phi: Floats | float) -> Derivatives:
    """The Poisson-inverse Gaussian. With D = sqrt(1 + 2 phi mu), and B the Bessel polynomial of degree y - 1::

    log P(y) + log y! = -2 mu / (1 + D) + y (eta - log D) + log B(z),    z = phi / (2 D)
    """
    x = np.exp(eta + log_phi)
    root = np.sqrt(1 + 2 * x)  # D
    log_root = np.log(root)

    # Derivatives in log x, which eta and t = log phi move alike: a and b of log D and log(1 + D), then their own.
    a = x / (1 + 2 * x)
    b = a * root / (1 + root)
    a_slope = a / (1 + 2 * x)
    b_slope = b * (1 - a - b)

    # The first term is -zero. The logarithm of `zero` has the slopes 1 - b in eta and -b in t.
    zero = 2 * np.exp(eta) / (1 + root)
    # The last term is a function of log z, which has the slopes -a in eta and 1 - a in t.
    log_bessel, mean, variance = _log_bessel(y, log_phi - log_root - np.log(2))

    value = -zero + y * (eta - log_root) + log_bessel
    d_eta = -zero * (1 - b) + y * (1 - a) - mean * a
    d_t = zero * b - y * a + mean * (1 - a)
    bending = zero * b_slope - (y + mean) * a_slope  # what the change in a and b adds to each second derivative
    d_eta_eta = bending - zero * (1 - b) ** 2 + variance * a**2
    d_eta_t = bending + zero * b * (1 - b) - variance * a * (1 - a)
    d_t_t = bending - zero * b**2 + variance * (1 - a) ** 2
    return Derivatives(value, d_eta, d_eta_eta, d_t, d_eta_t, d_t_t)


def _log_bessel(y: Floats, log_z: Floats) -> tuple[Floats, Floats, Floats]:
    """log B(z), where B has the terms (y - 1 + j)! / ((y - 1 - j)! j!) z^j, and its two derivatives in log z.

    The terms are positive, so the sum is stable, and the derivatives are the mean and the variance of j under them.
    """
    log_sum, mean, variance = np.zeros((3, len(y)))
    rows, starts, owner, j = _each_claim(y)
    if len(rows):
        log_terms = gammaln(y[owner] + j) - gammaln(y[owner] - j) - gammaln(j + 1) + j * log_z[owner]
        largest = np.maximum.reduceat(log_terms, starts)
        terms = np.exp(log_terms - np.repeat(largest, y[rows].astype(np.intp)))
        total = np.add.reduceat(terms, starts)
        log_sum[rows] = largest + np.log(total)
        mean[rows] = np.add.reduceat(terms * j, starts) / total
        variance[rows] = np.add.reduceat(terms * (j - mean[owner]) ** 2, starts) / total
    return log_sum, mean, variance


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
