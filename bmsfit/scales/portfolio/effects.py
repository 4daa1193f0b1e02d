"""Random effects with mean one: what a policy's risk class leaves unexplained.

The integrals run over ``x``, the logarithm of the frequency effect, so that is how each effect describes itself.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bmsfit.scales import checks
from bmsfit.scales.transitions.rules import Floats

MAX_SCORE = 37.0  # the normal score whose tail is the least that a float holds
_CONSTANT_BELOW = 1e-14  # a variance


class Effect(ABC):
    """What the integrals need to know of a random effect."""

    @property
    @abstractmethod
    def _width(self) -> float:
        """About one standard deviation of x. Zero for a constant."""

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats:
        """The log density of x, less its largest value."""

    @abstractmethod
    def _span(self, drop: float) -> tuple[float, float]:
        """Limits beyond which the log density of x is below ``-drop``."""

    def _log_moments(self, x: Floats) -> tuple[Floats, Floats]:
        """Given x, the log mean and log mean square of the factor on a policy's expected cost."""
        return x, 2 * x


Effects = Effect | tuple[Effect, ...]  # one for all classes, or one for each


class Margin(Effect):
    """An effect that a copula can join to another. Its one parameter is the square of its `_width`."""

    @abstractmethod
    def _score(self, x: Floats) -> Floats:
        """The normal score of x."""

    @abstractmethod
    def _log_quantile(self, score: Floats) -> Floats:
        """The x with a given normal score."""

    @property
    @abstractmethod
    def _mean_square(self) -> float: ...


@dataclass(frozen=True)
class GammaEffect(Margin):
    """A gamma effect with mean one.

    Parameters
    ----------
    variance : float
        psi in Oh et al., and one over the gamma shape. From 0, for no effect, to 100.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.Portfolio([0.1], effect=bf.GammaEffect(variance=0.8)).effect
    GammaEffect(variance=0.8)
    """

    variance: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", checks.number("variance", self.variance, 0, 100))

    @property
    def _width(self) -> float:
        return math.sqrt(self.variance) if self.variance > _CONSTANT_BELOW else 0.0

    @property
    def _mean_square(self) -> float:
        return 1 + self.variance

    def _log_density(self, x: Floats) -> Floats:
        return (x - np.expm1(x)) / self.variance

    def _span(self, drop: float) -> tuple[float, float]:
        reach = drop * self.variance + math.sqrt(2 * drop * self.variance)
        return -reach, math.log1p(reach)

    def _score(self, x: Floats) -> Floats:
        shape = 1 / self.variance
        value = shape * np.exp(x)
        below = np.where(x > -600, special.gammainc(shape, value), np.exp(self._log_lower_tail(np.minimum(x, -600))))
        score = np.where(below < 0.5, special.ndtri(below), -special.ndtri(special.gammaincc(shape, value)))
        return np.clip(score, -MAX_SCORE, MAX_SCORE)

    def _log_quantile(self, score: Floats) -> Floats:
        shape, score = 1 / self.variance, np.clip(score, -MAX_SCORE, MAX_SCORE)
        tail = special.ndtr(-np.abs(score))
        value = np.where(score < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
        near_zero = (special.log_ndtr(score) - self._log_lower_tail(np.zeros(1))) / shape
        return np.where(value > 1e-100, np.log(np.maximum(value, 1e-100) / shape), near_zero)

    def _log_lower_tail(self, x: Floats) -> Floats:
        """The log distribution function's asymptote, for where ``exp(x)`` underflows."""
        shape = 1 / self.variance
        return shape * (x + math.log(shape)) - math.lgamma(shape + 1)


@dataclass(frozen=True)
class LognormalEffect(Margin):
    """A lognormal effect with mean one.

    Parameters
    ----------
    sigma2 : float
        The variance of its logarithm, whose mean is ``-sigma2 / 2``. From 0, for no effect, to 25.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.Portfolio([0.1], effect=bf.LognormalEffect(sigma2=0.5)).effect
    LognormalEffect(sigma2=0.5)
    """

    sigma2: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma2", checks.number("sigma2", self.sigma2, 0, 25))

    @property
    def _width(self) -> float:
        return math.sqrt(self.sigma2) if self.sigma2 > _CONSTANT_BELOW else 0.0

    @property
    def _mean_square(self) -> float:
        return math.exp(self.sigma2)

    def _log_density(self, x: Floats) -> Floats:
        return (x + self.sigma2 / 2) ** 2 / (-2 * self.sigma2)

    def _span(self, drop: float) -> tuple[float, float]:
        reach = math.sqrt(2 * drop * self.sigma2)
        return -self.sigma2 / 2 - reach, -self.sigma2 / 2 + reach

    def _score(self, x: Floats) -> Floats:
        return (x + self.sigma2 / 2) / math.sqrt(self.sigma2)

    def _log_quantile(self, score: Floats) -> Floats:
        return math.sqrt(self.sigma2) * score - self.sigma2 / 2
