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
    """The first and second derivatives of `log_density` in theta."""
    theta = off_zero(theta)
    x, y, last, root = np.exp(-theta * u), np.exp(-theta * v), math.exp(-theta), _root(u, v, theta)
    both = (u + v) * (x * y)  # D = x + y - x y - last
    first = (both - u * x + (last - v * y)) / root
    second = (u * u * x + (v * v * y - last) - (u + v) * both) / root
    rest = 1 / math.expm1(theta)
    return 1 / theta + rest - u - v - 2 * first, -1 / theta**2 - rest * (1 + rest) - 2 * (second - first**2)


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
