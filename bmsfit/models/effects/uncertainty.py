"""The normal approximation to maximum-likelihood estimates, on scales that keep each parameter in its range."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bmsfit.models.effects.counts.by_rate import POWER
from bmsfit.models.fitting.estimates import Estimates
from bmsfit.panel.arrays import Floats
from bmsfit.scales import checks

THETA_LIMIT = 20.0  # of the Frank copula's parameter: Kendall's tau is then 0.82
_NEAR = 0.5  # a standard error this large, on the curved scale, means that the boundary is near


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))


def perturb(estimates: Estimates, width: int, deviates: Floats) -> Floats:
    """The parameters at `deviates` standard errors from the estimates. The first `width` are coefficients."""
    steps = deviates * np.sqrt(np.diag(estimates.covariance))
    values = estimates.values + steps
    moves = _BY_RATE if POWER in estimates.names[width:] else _MOVES
    for column in range(width, len(estimates.names)):
        error = np.sqrt(estimates.covariance[column, column])
        if error > 0:
            move = moves.get(estimates.names[column], _positive)
            values[:, column] = move(estimates.values[column], error, deviates[:, column])
    return values


def normal_draws(estimates: Estimates, width: int, count: int, rng: np.random.Generator) -> Floats:
    """(count, parameters) draws with the estimates' covariance."""
    errors = np.sqrt(np.diag(estimates.covariance))
    errors[errors == 0] = 1.0
    sizes, axes = np.linalg.eigh(estimates.covariance / np.outer(errors, errors))
    root = axes * np.sqrt(np.maximum(sizes, 0.0)) @ axes.T  # the symmetric root does not depend on the axes' signs
    return perturb(estimates, width, rng.standard_normal((count, len(errors))) @ root)


def _positive(value: float, error: float, deviates: Floats) -> Floats:
    """On the log scale. Near zero that scale explodes, and the estimate is a normal variable cut off there."""
    if error / value < _NEAR:
        return value * np.exp(deviates * error / value)
    return np.maximum(value + deviates * error, 0.0)


def _logarithmic(value: float, error: float, deviates: Floats) -> Floats:
    return np.exp(np.clip(np.log(value) + deviates * error / value, -600.0, 600.0))


def _plain(value: float, error: float, deviates: Floats) -> Floats:
    return value + deviates * error


def _inverse_variance(value: float, error: float, deviates: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 1 / _positive(1 / value, error / value**2, -deviates)


def _correlation(value: float, error: float, deviates: Floats) -> Floats:
    """On Fisher's scale, unless the boundary is near."""
    if error < _NEAR * (1 - value**2):
        return np.tanh(np.arctanh(value) + deviates * error / (1 - value**2))
    return np.clip(value + deviates * error, -1.0, 1.0)


def _frank(value: float, error: float, deviates: Floats) -> Floats:
    return np.clip(value + deviates * error, -THETA_LIMIT, THETA_LIMIT)


_MOVES: dict[str, Callable[[float, float, Floats], Floats]] = {
    "nu": _inverse_variance,
    "shape": _logarithmic,
    "rho": _correlation,
    "theta": _frank,
}
# These make each policy's log variance normal, however far its rate is from one claim a year.
_BY_RATE = {"nu": _logarithmic, "sigma2": _logarithmic, POWER: _plain}
