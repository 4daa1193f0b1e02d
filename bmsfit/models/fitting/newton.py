"""One safeguarded Newton optimiser, for every likelihood in the package."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmsfit.panel.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats, Floats]]  # value, gradient and Hessian at a point

_TOLERANCE = 1e-9  # on g' H^-1 g: the point is then within 3e-5 standard errors of the optimum, before the last step
_MAX_ITERATIONS = 200
_FLAT = 1e-14  # an eigenvalue of the information, scaled to a unit diagonal, that rounding cannot tell from zero


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Floats
    value: float
    information: Floats  # minus the Hessian
    converged: bool  # the gradient is zero to within tolerance, at a maximum
    iterations: int
    last_step: Floats  # in units of `spread`: about 1 for a parameter that is running off to infinity


def maximise(objective: Objective, start: Floats, spread: Floats | None = None) -> Optimum:
    """Maximise a log-likelihood from `start`.

    Each step is Newton's, with three safeguards: where the surface is not concave the eigenvalues are reflected; the
    step is capped by a radius that grows with success; and it is shortened until the value rises.

    Parameters
    ----------
    objective
        It may return a value that is not finite at a point that is out of reach.
    spread
        How far a unit of each parameter can move the linear predictor, 1 by default. It only sizes the cap.
    """
    point = np.array(start, dtype=float)
    spread = np.ones(len(point)) if spread is None else spread
    current = _evaluate(objective, point)
    if current is None:
        return Optimum(point, -np.inf, np.eye(len(point)), False, 0, np.zeros(len(point)))
    value, gradient, hessian = current
    radius = 3.0
    for iteration in range(_MAX_ITERATIONS):
        root, concave = inverse_root(-hessian)
        step = root @ (root.T @ gradient)
        decrement = float(gradient @ step)
        if decrement < _TOLERANCE:
            # A step this short is exact to second order, so it needs no further evaluation.
            short = np.abs(step * spread).max(initial=0) < 1e-2
            point, value = (point + step, value + decrement / 2) if short else (point, value)
            return Optimum(point, value, -hessian, concave, iteration, step * spread)
        reach = np.abs(step * spread).max()
        length = min(1.0, radius / reach)
        rounding = 1e-13 * (abs(value) + 1e3)
        for _ in range(40):
            trial = _evaluate(objective, point + length * step)
            if trial is not None and trial[0] >= value + 1e-4 * length * decrement - rounding:
                break
            length *= 0.1 if trial is None else 0.4
        else:
            break
        radius = max(3.0, 2 * length * reach)
        point = point + length * step
        value, gradient, hessian = trial
    return Optimum(point, value, -hessian, False, iteration + 1, step * spread)


def inverse_root(information: Floats) -> tuple[Floats, bool]:
    """R with R R' the inverse of `information`, and whether that matrix is positive definite to within rounding.

    Where it is not, the eigenvalues count by their size. Scaling to a unit diagonal makes units irrelevant.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1.0
    scaled = information / np.outer(scale, scale)
    try:
        factor = np.linalg.cholesky(scaled)
        if np.diag(factor).min(initial=1) ** 2 > _FLAT:
            return np.linalg.inv(factor).T / scale[:, None], True
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(scaled)
    return vectors / np.sqrt(np.maximum(np.abs(values), _FLAT)) / scale[:, None], bool(values[0] > -1e-10)


def covariance(information: Floats) -> Floats:
    """The inverse of `information`."""
    root = inverse_root(information)[0]
    return root @ root.T


def sandwich(information: Floats, score_products: Floats, policies: int, contracts: int) -> Floats:
    """The covariance clustered by policy, given the sum of the outer products of the policies' scores.

    It has the small-sample factor of Stata and statsmodels, G / (G - 1) * (N - 1) / (N - K).
    """
    if policies < 2 or contracts <= len(information):
        raise ValueError("Clustered standard errors need two policies or more, and more contracts than parameters.")
    inverse = covariance(information)
    factor = policies / (policies - 1) * (contracts - 1) / (contracts - len(information))
    return factor * (inverse @ score_products @ inverse)


def _evaluate(objective: Objective, point: Floats) -> tuple[float, Floats, Floats] | None:
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(point)
    finite = np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(hessian).all()
    return (float(value), gradient, hessian) if finite else None
