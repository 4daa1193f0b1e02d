"""One count moves the scale and another is priced: Boucher's scope and target variables.

Levels depend on the driving count's effect alone. The priced count's effect is joined to it by a Gaussian copula, and
enters only through its first two moments given the driving one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from bmsfit.scales.portfolio.copula import Conditional, CopulaEffect, spline
from bmsfit.scales.portfolio.effects import MAX_SCORE, Effect, Effects, Margin
from bmsfit.scales.transitions.rules import Floats

_SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, 371)
_INNER = np.arange(-20, 20.1, 0.5)  # the trapezium rule is exact to rounding on so smooth an integrand


def frequency_margin(effect: Effect) -> Margin:
    """The effect on the claim rate."""
    margin = effect.frequency if isinstance(effect, CopulaEffect) else effect
    assert isinstance(margin, Margin)
    return margin


def variance_of(margin: Margin) -> float:
    """The variance of an effect, or zero for a constant."""
    return margin._mean_square - 1 if margin._width else 0.0


@dataclass(frozen=True)
class Driven(Effect):
    """The `driving` effect as the integrals see it, with the cost factor of the `priced` one."""

    driving: Margin
    priced: Effect
    rho: float

    @property
    def _width(self) -> float:
        return self.driving._width

    def _log_density(self, x: Floats) -> Floats:
        return self.driving._log_density(x)

    def _span(self, drop: float) -> tuple[float, float]:
        return self.driving._span(drop)

    def _log_moments(self, x: Floats) -> tuple[Floats, Floats]:
        margin = frequency_margin(self.priced)
        if not margin._width:
            return self.priced._log_moments(np.zeros_like(x))
        if self.rho == 1 and margin == self.driving:
            return self.priced._log_moments(x)
        given = self._conditional(self.driving._score(x) if self._width else np.zeros_like(x))
        return given[..., 0], given[..., 1]

    @cached_property
    def _conditional(self) -> Conditional:
        """Given the driving score z, the priced score is normal with mean ``rho z`` and variance ``1 - rho^2``."""
        rho = self.rho if self._width else 0.0
        logs = self.priced._log_moments(frequency_margin(self.priced)._log_quantile(_SCORES))
        at_score = spline(_SCORES, np.column_stack(logs))
        if rho == 1:
            return at_score
        terms = at_score(rho * _SCORES[:, None] + math.sqrt(1 - rho**2) * _INNER)
        return spline(_SCORES, special.logsumexp(terms + special.log_softmax(-(_INNER**2) / 2)[:, None], axis=1))


def driven(driving: Effects, priced: Effects, rho: float, classes: int) -> Effects:
    """The `Driven` effect of all classes, or of each."""
    if isinstance(driving, Effect) and isinstance(priced, Effect):
        return Driven(frequency_margin(driving), priced, rho)
    each = [(effect,) * classes if isinstance(effect, Effect) else effect for effect in (driving, priced)]
    effects = [Driven(frequency_margin(first), second, rho) for first, second in zip(*each, strict=True)]
    distinct = {effect: effect for effect in effects}  # equal ones share their tables
    return tuple(distinct[effect] for effect in effects)


def copula_rho(first: Margin, second: Margin, correlation: float) -> float:
    """The Gaussian copula's rho at which two effects have this `correlation`, or the nearest that they can.

    By Mehler's formula their covariance is the sum of ``a_k b_k rho^k`` over k from 1, where ``a`` and ``b`` are each
    effect's coefficients in the orthonormal Hermite polynomials of its normal score.
    """
    if not (first._width and second._width):
        return 0.0
    scores, weights = hermite_e.hermegauss(100)
    degrees = np.arange(1, 41)
    basis = hermite_e.hermevander(scores, degrees[-1])[:, 1:] / np.sqrt(special.factorial(degrees))
    a, b = ((weights / weights.sum() * np.exp(margin._log_quantile(scores))) @ basis for margin in (first, second))
    rhos = np.linspace(-1, 1, 2001)
    correlations = polynomial.polyval(rhos, np.r_[0, a * b]) / math.sqrt(variance_of(first) * variance_of(second))
    return float(np.interp(correlation, np.maximum.accumulate(correlations), rhos))
