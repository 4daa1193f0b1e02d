"""The Frank copula's log density, its derivatives in theta, and its conditional quantiles."""

from __future__ import annotations

import math

import numpy as np

from bmsfit.panel.arrays import Floats

_NEAR_ZERO = 1e-5  # the formulas are 0 / 0 at independence


def log_density(u: Floats, v: Floats, theta: float) -> Floats:
    """``log c(u, v)``, where ``c = theta (1 - exp(-theta)) exp(-theta (u + v)) / D^2``."""
    theta = off_zero(theta)
    return math.log(-theta * math.expm1(-theta)) - theta * u - theta * v - np.log(_root(u, v, theta) ** 2)


def slopes(u: Floats, v: Floats, theta: float) -> tuple[Floats, Floats]:
    """The first and second derivatives of `log_density` in theta. With ``r = 1 / (exp(theta) - 1)``, they are

        1 / theta + r - u - v - 2 D' / D    and    -1 / theta^2 - r (1 + r) - 2 (D'' / D - (D' / D)^2),

    where ``D = x + y - x y - exp(-theta)``, ``x = exp(-theta u)`` and ``y = exp(-theta v)``.
    """
    theta = off_zero(theta)
    x, y, last = np.exp(-theta * u), np.exp(-theta * v), math.exp(-theta)
    root = _root(u, v, theta)
    both = (u + v) * (x * y)
    root_slope = (both - u * x + (last - v * y)) / root  # D' / D
    root_bend = (u * u * x + (v * v * y - last) - (u + v) * both) / root  # D'' / D
    r = 1 / math.expm1(theta)
    first = 1 / theta + r - u - v - 2 * root_slope
    second = -1 / theta**2 - r * (1 + r) - 2 * (root_bend - root_slope**2)
    return first, second


def conditional_quantile(u: Floats, probability: Floats, theta: float) -> Floats:
    """The v below which V falls with `probability`, given that U is u."""
    theta = off_zero(theta)
    rest = (1 - probability) * np.exp(-theta * u)
    return np.log((rest + probability) / (rest + probability * math.exp(-theta))) / theta


def _root(u: Floats, v: Floats, theta: float) -> Floats:
    """D, as two terms of one sign, so that no digits cancel."""
    return np.exp(-theta * u) * -np.expm1(-theta * v) - np.exp(-theta * v) * np.expm1(-theta * (1 - v))


def off_zero(theta: float) -> float:
    return math.copysign(max(abs(theta), _NEAR_ZERO), theta)
