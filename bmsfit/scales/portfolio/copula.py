"""Frequency and severity effects joined by a copula: Model 2 of Ahn et al.

Levels depend on the frequency effect alone. So the severity effect enters only through its first two moments given
the frequency effect, and the paper's double integrals become single ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bmsfit.errors import check_choice
from bmsfit.scales import checks
from bmsfit.scales.portfolio.effects import MAX_SCORE, Effect, LognormalEffect, Margin
from bmsfit.scales.transitions.rules import Floats

_PARAMETERS = {"gaussian": ("rho", 1), "frank": ("theta", 100), "independent": (None, 0)}  # each with its limit
_POWERS = np.array([1.0, 2.0])

Conditional = Callable[[Floats], Floats]  # from normal scores (...) to two log moments (..., 2)


@dataclass(frozen=True)
class CopulaEffect(Effect):
    """A frequency effect and a severity effect, each with mean one, joined by a copula.

    Parameters
    ----------
    frequency, severity : GammaEffect or LognormalEffect
    rho : float
        The Gaussian copula's correlation, from -1 to 1.
    copula : {"gaussian", "frank", "independent"}
    theta : float
        The Frank copula's parameter, from -100 to 100. It has the sign of the dependence.

    Examples
    --------
    >>> import bmsfit as bf
    >>> effect = bf.CopulaEffect(bf.LognormalEffect(0.99), bf.LognormalEffect(0.29), rho=-0.45)
    >>> portfolio = bf.Portfolio([0.1], effect=effect, severities=[3000])
    """

    frequency: Margin
    severity: Margin
    _: KW_ONLY
    rho: float | None = None
    copula: str = "gaussian"
    theta: float | None = None

    def __post_init__(self) -> None:
        for name in ("frequency", "severity"):
            if not isinstance(getattr(self, name), Margin):
                raise ValueError(f"{name} must be a GammaEffect or a LognormalEffect, not {getattr(self, name)!r}.")
        check_choice("copula", self.copula, _PARAMETERS)
        needed, limit = _PARAMETERS[self.copula]
        for name in ("rho", "theta"):
            if name != needed and getattr(self, name) is not None:
                raise ValueError(
                    f"The {self.copula} copula takes no {name}. Use rho with copula='gaussian', and theta with "
                    "copula='frank'."
                )
        if needed:
            value = checks.number(f"The {self.copula} copula's {needed}", getattr(self, needed), -limit, limit)
            object.__setattr__(self, needed, value)

    @property
    def _width(self) -> float:
        return self.frequency._width

    def _log_density(self, x: Floats) -> Floats:
        return self.frequency._log_density(x)

    def _span(self, drop: float) -> tuple[float, float]:
        return self.frequency._span(drop)

    def _log_moments(self, x: Floats) -> tuple[Floats, Floats]:
        if abs(self.rho or self.theta or 0) < 1e-14 or not (self.frequency._width and self.severity._width):
            return x, 2 * x + math.log(self.severity._mean_square)
        given = self._conditional(self.frequency._score(x))
        return x + given[..., 0], 2 * x + given[..., 1]

    @cached_property
    def _conditional(self) -> Conditional:
        if self.theta is not None:
            return _frank(self.severity, self.theta)
        assert self.rho is not None
        return _gaussian(self.severity, self.rho)


def _gaussian(severity: Margin, rho: float) -> Conditional:
    if isinstance(severity, LognormalEffect):
        spread = _POWERS**2 * severity.sigma2 * (1 - rho**2) / 2
        return lambda score: _POWERS * severity._log_quantile(rho * score)[..., None] + spread
    scores = np.linspace(-MAX_SCORE, MAX_SCORE, 741)
    log_quantile = spline(scores, severity._log_quantile(scores))
    logs = log_quantile(rho * scores[:, None] + math.sqrt(1 - rho**2) * scores)
    return spline(scores, _log_means(logs, -(scores**2) / 2))


def _frank(severity: Margin, theta: float) -> Conditional:
    step = min(0.1, 1 / abs(theta))  # the density is a ridge of width 1 / theta
    scores = np.arange(-8.5, 8.5 + step, step)  # beyond these the probability is 0 or 1, and nothing changes
    inner = np.arange(-9, 9 + 2 * severity._width, 2 * step)
    u, v = special.ndtr(scores)[:, None], special.ndtr(inner)
    # Both terms have one sign, which the usual form of the denominator lacks.
    root = np.exp(-theta * u) * np.expm1(-theta * v) + np.exp(-theta * v) * np.expm1(-theta * (1 - v))
    log_weights = -theta * (u + v) - 2 * np.log(np.abs(root)) - inner**2 / 2
    return spline(scores, _log_means(severity._log_quantile(inner), log_weights))


def _log_means(logs: Floats, log_weights: Floats) -> Floats:
    """The log mean and log mean square of ``exp(logs)`` along the last axis: the trapezium rule, in logarithms."""

    def log_sum(terms: Floats) -> Floats:
        largest = terms.max(axis=-1, keepdims=True)
        return largest[..., 0] + np.log(np.exp(terms - largest).sum(axis=-1))

    total = log_sum(log_weights)
    return np.column_stack([log_sum(power * logs + log_weights) - total for power in _POWERS])


def spline(scores: Floats, values: Floats) -> Conditional:
    """The smooth function through `values` at `scores`, which is constant beyond them."""
    from scipy.interpolate import make_interp_spline

    curve = make_interp_spline(scores, values, k=7)
    return lambda score: curve(np.clip(score, scores[0], scores[-1]))
