"""The integral of a policy's Poisson likelihood over a lognormal effect, ``Theta = exp(sigma z - sigma^2 / 2)``."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bmsfit.models.effects.counts.by_rate import RateLikelihood
from bmsfit.models.effects.counts.likelihood import CountLikelihood, Mixture
from bmsfit.models.effects.counts.quadrature import Peak, by_chunks, normalise, peak, settle
from bmsfit.models.frequency.families import Derivatives
from bmsfit.panel.arrays import Floats


def count_peak(claims: Floats, log_mean: Floats, sigma: Floats | float) -> Peak:
    return peak(claims, log_mean - sigma**2 / 2, sigma)


def log_mixture(claims: Floats, log_mean: Floats, sigma: Floats | float, order: int) -> Floats:
    """``log E[Theta^N exp(-L Theta)]``, for N `claims` and L ``exp(log_mean)``."""

    def of_rows(rows: slice) -> Floats:
        z, log_weights = count_peak(claims[rows], log_mean[rows], _at(sigma, rows)).nodes(order)
        own = _at(sigma, (rows, None))
        u = own * z - own**2 / 2
        return normalise(log_weights + claims[rows, None] * u - np.exp(log_mean[rows, None] + u))[0]

    return by_chunks(of_rows, len(claims), order)


def mixture_derivatives(
    claims: Floats, log_mean: Floats, sigma: Floats | float, *, peaks: Peak, order: int
) -> Derivatives:
    """`log_mixture` with its derivatives in `log_mean` and `sigma`.

    The gradient is the posterior mean of the integrand's score. The Hessian is the posterior mean of its second
    derivative, plus the posterior covariance of the score.
    """

    def of_rows(rows: slice) -> Floats:
        z, log_weights = peaks.take(rows).nodes(order)
        own = _at(sigma, (rows, None))
        u = own * z - own**2 / 2
        count, mean = claims[rows, None], np.exp(log_mean[rows, None] + u)
        value, shares = normalise(log_weights + count * u - mean)

        # The log integrand is N u - L exp(u). Its scores in log L and in sigma, at each node:
        du_dsigma = z - own
        mean_score = -mean
        sigma_score = (count - mean) * du_dsigma
        d_mean = np.vecdot(shares, mean_score)
        d_sigma = np.vecdot(shares, sigma_score)

        # Its second derivatives are -L exp(u), times du / dsigma for each sigma. And d2u / dsigma2 = -1.
        mean_score -= d_mean[:, None]
        sigma_score -= d_sigma[:, None]
        d_mean_mean = d_mean + np.vecdot(shares, mean_score**2)
        d_mean_sigma = np.vecdot(shares, mean_score * sigma_score - mean * du_dsigma)
        d_sigma_sigma = np.vecdot(shares, sigma_score**2 - mean * du_dsigma**2) - (claims[rows] + d_mean)
        return np.stack([value, d_mean, d_mean_mean, d_sigma, d_mean_sigma, d_sigma_sigma])

    return Derivatives(*by_chunks(of_rows, len(claims), order))


def settled_mixture(claims: Floats, mean: Floats, sigma: Floats | float) -> Floats:
    """`log_mixture`, with as many nodes as each row needs. L is `mean`, which may be zero."""
    with np.errstate(divide="ignore"):
        log_mean = np.log(mean)
    return settle(lambda rows, order: log_mixture(claims[rows], log_mean[rows], _at(sigma, rows), order), len(claims))


def adapted_mixture(likelihood: CountLikelihood | RateLikelihood, point: Floats, order: int) -> Mixture:
    """The mixture of `likelihood`, with its nodes adapted to `point`."""
    return partial(mixture_derivatives, peaks=count_peak(likelihood.claims, *likelihood.arguments(point)), order=order)


def weighted_values(likelihood: CountLikelihood | RateLikelihood, point: Floats, order: int) -> Floats:
    """What the integral of each group adds to `likelihood`."""
    log_mean, sigma = likelihood.arguments(point)
    return likelihood.totals.weight * log_mixture(likelihood.claims, log_mean, sigma, order)


def _at(sigma: Floats | float, index: Any) -> Floats | float:
    """Sigma is one number for all rows, or one for each."""
    return sigma[index] if isinstance(sigma, np.ndarray) else sigma
