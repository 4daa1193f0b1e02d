"""One safeguarded Newton optimiser, for every likelihood in the package."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from bmsfit.panel.arrays import Floats

# The value, gradient and Hessian at a point. A costly Hessian may be given as a function that works it out.
Objective = Callable[[Floats], tuple[float, Floats, Any]]

_TOLERANCE = 1e-9  # on g' H^-1 g: the point is then within 3e-5 standard errors of the optimum, before the last step
_MAX_ITERATIONS = 200
_QUASI_STEPS = 30
_FLAT = 1e-14  # an eigenvalue of the information, scaled to a unit diagonal, that rounding cannot tell from zero


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Floats
    value: float
    information: Floats  # minus the Hessian
    converged: bool  # the gradient is zero to within tolerance, at a maximum
    iterations: int
    last_step: Floats  # in units of `spread`: about 1 for a parameter that is running off to infinity


class Curvature:
    """An information matrix, factorised. Scaling it to a unit diagonal makes the parameters' units irrelevant.

    Where it is not positive definite, its eigenvalues count by their size.
    """

    def __init__(self, information: Floats) -> None:
        self._scale = np.sqrt(np.abs(np.diag(information)))
        self._scale[self._scale == 0] = 1.0
        self._root: Floats | None = None
        self._factor, failed = lapack.dpotrf(self._scaled(information).T, overwrite_a=True)
        self.concave = not failed and np.diag(self._factor).min(initial=1) ** 2 > _FLAT
        if not self.concave:
            values, vectors = np.linalg.eigh(self._scaled(information))
            self._root = vectors / np.sqrt(np.maximum(np.abs(values), _FLAT)) / self._scale[:, None]
            self.concave = bool(values[0] > -1e-10)

    def solve(self, gradient: Floats) -> Floats:
        """Newton's step."""
        if self._root is not None:
            return self._root @ (self._root.T @ gradient)
        return lapack.dpotrs(self._factor, gradient / self._scale)[0] / self._scale

    def root(self) -> Floats:
        """R, with R R' the inverse."""
        return lapack.dtrtri(self._factor)[0] / self._scale[:, None] if self._root is None else self._root

    def inverse(self) -> Floats:
        if self._root is not None:
            return self._root @ self._root.T
        upper = lapack.dpotri(self._factor)[0]
        return self._scaled(upper + np.triu(upper, 1).T)

    def _scaled(self, matrix: Floats) -> Floats:
        return matrix / np.outer(self._scale, self._scale)


class Bounds(NamedTuple):
    """The constraints ``matrix @ point >= floor``."""

    matrix: Floats
    floor: Floats

    def held(self, point: Floats, step: Floats, curvature: Curvature) -> Floats:
        """The step nearest to Newton's, in the information's own measure, that keeps to the constraints.

        With R R' the inverse information, it is ``step + R z`` for the shortest z with E z >= f. That is problem LDP of
        Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
        """
        from scipy.optimize import nnls

        shortfall = np.minimum(self.floor - self.matrix @ point, 0.0) - self.matrix @ step
        if shortfall.max() <= 0:
            return step
        root = curvature.root()
        rows = self.matrix @ root
        lengths = np.linalg.norm(rows, axis=1)
        unit = (shortfall / lengths).max()
        stacked = np.vstack([rows.T, shortfall / unit]) / lengths
        target = np.eye(1, len(stacked), len(stacked) - 1)[0]
        residual = stacked @ nnls(stacked, target, maxiter=50 * len(lengths))[0] - target
        return step - root @ residual[:-1] * unit / residual[-1]


def covariance(information: Floats) -> Floats:
    """The inverse of `information`."""
    return Curvature(information).inverse()


class _Place(NamedTuple):
    point: Floats
    value: float
    gradient: Floats
    hessian: Any

    def information(self) -> Floats:
        with np.errstate(all="ignore"):
            return -(self.hessian() if callable(self.hessian) else self.hessian)


def maximise(
    objective: Objective,
    start: Floats,
    spread: Floats | None = None,
    guide: Floats | None = None,
    bounds: Bounds | None = None,
    *,
    abandon: Callable[[Floats], bool] | None = None,
) -> Optimum:
    """Maximise a log-likelihood from `start`.

    Each step is Newton's, with three safeguards: where the surface is not concave the eigenvalues are reflected; the
    step is capped by a radius that grows with success; and it is shortened until the value rises. Where Hessians are
    costly, quasi-Newton steps come first. Convergence is always judged with the exact Hessian.

    Parameters
    ----------
    objective
        It may return a value that is not finite at a point that is out of reach.
    spread
        How far a unit of each parameter can move the linear predictor, 1 by default. It only sizes the cap.
    guide
        An information matrix near that at `start`, which spares the quasi-Newton steps a Hessian.
    bounds
        Constraints that `start` keeps to. The gradient is then zero but for what they hold back.
    abandon
        Whether to give up at a point, unconverged.
    """
    point = np.array(start, dtype=float)
    spread = np.ones(len(point)) if spread is None else spread
    here = _evaluate(objective, point)
    if here is None:
        return Optimum(point, -np.inf, np.eye(len(point)), False, 0, np.zeros(len(point)))
    if callable(here.hessian) and bounds is None:
        here = _approach(objective, here, spread, Curvature(here.information() if guide is None else guide))
    radius = 3.0
    for iteration in range(_MAX_ITERATIONS):
        information = here.information()
        if not np.isfinite(information).all():
            return Optimum(here.point, here.value, np.eye(len(point)), False, iteration, np.zeros(len(point)))
        curvature = Curvature(information)
        step = curvature.solve(here.gradient)
        step = step if bounds is None else bounds.held(here.point, step, curvature)
        decrement = float(here.gradient @ step)
        if decrement < _TOLERANCE:
            # A step this short is exact to second order, so it needs no further evaluation.
            short = np.abs(step * spread).max(initial=0) < 1e-2
            point, value = (here.point + step, here.value + decrement / 2) if short else (here.point, here.value)
            return Optimum(point, value, information, bool(curvature.concave), iteration, step * spread)
        trial = _advance(objective, here, step, radius / np.abs(step * spread).max(), tries=40)
        if trial is None or (abandon is not None and abandon(trial.point)):
            break
        radius = max(3.0, 2 * np.abs((trial.point - here.point) * spread).max())
        here = trial
    return Optimum(here.point, here.value, information, False, iteration + 1, step * spread)


def _approach(objective: Objective, here: _Place, spread: Floats, curvature: Curvature) -> _Place:
    """Steps of BFGS from one Hessian, by the two loops of Nocedal and Wright, "Numerical Optimization", 7.2."""
    moves: list[tuple[Floats, Floats]] = []  # each step, and the fall in the gradient along it
    for _ in range(_QUASI_STEPS):
        rest, shares = here.gradient, []
        for move, fall in reversed(moves):
            shares.append(move @ rest / (move @ fall))
            rest = rest - shares[-1] * fall
        step = curvature.solve(rest)
        for (move, fall), share in zip(moves, reversed(shares), strict=True):
            step += move * (share - fall @ step / (move @ fall))
        if here.gradient @ step < _TOLERANCE / 4:
            break
        trial = _advance(objective, here, step, 3.0 / np.abs(step * spread).max(), tries=4)
        if trial is None:
            break
        move, fall = trial.point - here.point, here.gradient - trial.gradient
        if move @ fall > 0:
            moves.append((move, fall))
        here = trial
    return here


def _advance(objective: Objective, here: _Place, step: Floats, longest: float, tries: int) -> _Place | None:
    """The place along `step`, shortened until the value rises."""
    length, slope = min(1.0, longest), float(here.gradient @ step)
    rounding = 1e-13 * (abs(here.value) + 1e3)
    for _ in range(tries):
        trial = _evaluate(objective, here.point + length * step)
        if trial is not None and trial.value >= here.value + 1e-4 * length * slope - rounding:
            return trial
        length *= 0.1 if trial is None else 0.4
    return None


def _evaluate(objective: Objective, point: Floats) -> _Place | None:
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(point)
    finite = np.isfinite(value) and np.isfinite(gradient).all() and (callable(hessian) or np.isfinite(hessian).all())
    return _Place(point, float(value), gradient, hessian) if finite else None
