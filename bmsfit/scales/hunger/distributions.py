"""A user's SciPy distributions of accident counts and losses, checked and turned into what the kernels need.

Both of SciPy's interfaces are taken: the frozen ``stats.gamma(2)`` and the newer ``stats.make_distribution``.
"""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import special

from bmsfit import limits
from bmsfit.scales.transitions.rules import Floats

_NEGLIGIBLE = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@runtime_checkable
class _WithMass(Protocol):
    """A distribution that may give single values a probability."""

    def pmf(self, values: Any, /) -> Any: ...


@runtime_checkable
class _Frozen(Protocol):
    """SciPy's older interface. Its ``sf``, ``ppf`` and ``rvs`` are the newer ``ccdf``, ``icdf`` and ``sample``."""

    def sf(self, values: Any, /) -> Any: ...


def accident_probabilities(frequency: Any) -> Floats:
    """P(N = 0), P(N = 1), ... as far as any probability is left."""
    example = "scipy.stats.poisson(0.1)"
    _check("frequency", frequency, example)
    probabilities = np.asarray(
        frequency.pmf(np.arange(limits.ACCIDENTS.most + 1)) if isinstance(frequency, _WithMass) else [0.0]
    )
    beyond = float(_above(frequency, limits.ACCIDENTS.most))
    if not abs(probabilities.sum() + beyond - 1) < 1e-9:
        raise ValueError(f"frequency must be a distribution of whole numbers of accidents, such as {example}.")
    if beyond > _NEGLIGIBLE:
        raise ValueError(
            f"frequency gives more than {limits.ACCIDENTS.most:,} accidents a year a probability of "
            f"{beyond:.2g}, and that count is the limit. Give the distribution for one driver and one year."
        )
    at_least = np.cumsum(probabilities[::-1])[::-1]
    kept = probabilities[: max(2, np.count_nonzero(at_least > _NEGLIGIBLE * at_least[1]))]
    return kept / kept.sum()


def thinned(probabilities: Floats, share: float) -> Floats:
    """The distribution of the accidents that fall in a `share` of the year."""
    return Thinning(probabilities, len(probabilities))(np.array([share]))[0]


class Thinning:
    """The number of accidents that are reported, when each is reported with one probability: q(z) in Park et al.

    The last of the `counts` stands for that many or more.
    """

    def __init__(self, probabilities: Floats, counts: int) -> None:
        self._reported, self._kept = np.arange(counts - 1), np.arange(len(probabilities))
        total = self._kept[:, None] + self._reported
        possible = total < len(probabilities)
        total = np.where(possible, total, 0)
        self._weights = np.where(possible, probabilities[total], 0.0) * special.binom(total, self._reported)

    def __call__(self, shares: Floats) -> Floats:
        """The probabilities (states, counts), from each state's share of accidents reported."""
        shares = shares[:, None]
        head = shares**self._reported * ((1 - shares) ** self._kept @ self._weights)
        return np.column_stack([head, np.maximum(1 - head.sum(axis=1), 0)])


class Losses:
    """The distribution of one loss, Y."""

    def __init__(self, severity: Any) -> None:
        example = "scipy.stats.gamma(2, scale=500)"
        self.mean = _check("severity", severity, example)
        self._severity = severity
        median = _quantiles(severity, 0.5)
        if isinstance(severity, _WithMass) and severity.pmf(median) > 0:
            raise ValueError(
                f"severity must be a continuous distribution, such as {example}. For observed losses, use "
                "scipy.stats.rv_histogram."
            )
        # Few distributions have a closed partial mean. So the survival function is integrated once, between knots
        # close enough for Gauss-Legendre, and each later call adds only the piece from the last knot.
        lowest, highest = severity.support()
        quantiles = _quantiles(severity, special.expit(np.linspace(-20, 20, 321)))
        knots = np.r_[0.0, lowest, highest, quantiles, self.mean * np.geomspace(1e-12, 1e12, 241)]
        self._knots = np.unique(knots[np.isfinite(knots)])
        self._areas = np.r_[0.0, np.cumsum(self._area(self._knots[:-1], self._knots[1:]))]

    def above(self, limits: Floats) -> Floats:
        """P(Y > limit): the complement of equation (12)."""
        with np.errstate(all="ignore"):
            return np.clip(_above(self._severity, limits), 0, 1)

    def mean_below(self, limits: Floats) -> Floats:
        """E[Y; Y <= limit]: the integral in equation (13)."""
        knot = np.searchsorted(self._knots, limits, side="right") - 1
        limited = self._areas[knot] + self._area(self._knots[knot], limits)
        return np.clip(limited - limits * self.above(limits), 0, self.mean)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        severity, frozen = self._severity, isinstance(self._severity, _Frozen)
        return severity.rvs(size=size, random_state=rng) if frozen else severity.sample(size, rng=rng)

    def _area(self, low: Floats, high: Floats) -> Floats:
        half = (high - low) / 2
        return half * (self.above(low[..., None] + half[..., None] * (1 + _NODES)) @ _WEIGHTS)


def _above(distribution: Any, values: Floats | float) -> Floats:
    return distribution.sf(values) if isinstance(distribution, _Frozen) else distribution.ccdf(values)


def _quantiles(distribution: Any, shares: Floats | float) -> Floats:
    frozen = isinstance(distribution, _Frozen)
    return distribution.ppf(shares) if frozen else distribution.icdf(shares)


def _check(name: str, distribution: Any, example: str) -> float:
    """The mean of `distribution`, if it is one distribution of values that are not negative."""
    try:
        lowest, mean = distribution.support()[0], distribution.mean()
    except (AttributeError, TypeError):
        raise ValueError(
            f"{name} must be a SciPy distribution with its parameters given, such as {example}, not {distribution!r}."
        ) from None
    if np.ndim(mean):
        raise ValueError(f"{name} holds {np.size(mean)} distributions. Give one risk class at a time.")
    if lowest < 0:
        raise ValueError(f"{name} can be negative. Give a distribution that starts at zero or above: {example}.")
    if not 0 < mean < np.inf:
        raise ValueError(f"{name} needs a finite mean above zero, and has the mean {mean}. Check its parameters.")
    return float(mean)
