"""Penalised splines in a Poisson regression: statsmodels' GLMGam, with a quick choice of the penalties."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.genmod.families import Poisson
from statsmodels.tools.sm_exceptions import ModelWarning, PerfectSeparationError

from bmsfit.errors import ConvergenceError
from bmsfit.models.fitting.newton import Curvature
from bmsfit.panel.arrays import Floats

_WEIGHTS = 10.0 ** np.arange(6, -6.1, -0.25)  # to try, in units that make a penalty as large as the information
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Rows:
    linear: Floats  # (rows, columns)
    smooth: Floats  # (rows, curves)
    claims: Floats
    exposure: Floats
    start: Floats  # the means of a model that is linear in all columns


@dataclass(frozen=True, eq=False)
class Smooths:
    rates: Floats  # (rows,)
    parameters: float  # effective
    dispersion: float
    _splines: Sequence[Any]
    _places: Sequence[slice]
    _coefficients: Floats
    _covariance: Floats

    def curve(self, number: int, points: Floats) -> tuple[Floats, Floats]:
        """One curve at `points`, less its value at the first of them, and the standard errors of that."""
        basis, place = self._splines[number].transform(points), self._places[number]
        basis = basis - basis[0]
        variance = ((basis @ self._covariance[place, place]) * basis).sum(axis=1)
        return basis @ self._coefficients[place], np.sqrt(np.maximum(variance, 0))


def fit_smooths(rows: Rows, df: int, penalty: float | None, dispersion: Callable[[Floats, float], float]) -> Smooths:
    """`dispersion` gives Pearson's estimate from the rows' rates and the number of parameters."""
    distinct = [np.unique(column) for column in rows.smooth.T]
    knots = [np.quantile(values, np.linspace(0, 1, max(4, min(df, len(values))) - 2)[1:-1]) for values in distinct]
    sizes = [len(inner) + 4 for inner in knots]
    splines = BSplines(rows.smooth, sizes, [3] * len(sizes), knot_kwds=[{"knots": inner} for inner in knots])
    linear = rows.linear / np.abs(rows.linear).max(axis=0)
    design = np.column_stack([linear, splines.basis])
    edges = linear.shape[1] + np.cumsum([0, *(size - 1 for size in sizes)])
    places = [slice(*edges[number : number + 2]) for number in range(len(sizes))]
    roughness = np.zeros((len(sizes), edges[-1], edges[-1]))  # the curvature of each penalty
    for matrix, place, own in zip(roughness, places, splines.penalty_matrices, strict=True):
        matrix[place, place] = 2 * own

    means, weights = rows.start, np.full(len(sizes), np.nan if penalty is None else float(penalty))
    point = np.linalg.lstsq(design, np.log(means / rows.exposure))[0]
    information = design.T @ (means[:, None] * design)
    units = np.array([np.trace(information[p, p]) / np.trace(r) for p, r in zip(places, roughness, strict=True)])
    scale = dispersion(means / rows.exposure, linear.shape[1] + len(sizes))
    for _ in range(_ROUNDS if penalty is None else 1):
        if penalty is None:
            target = information @ point + design.T @ (rows.claims - means)
            chosen = _best_weights(information, target, roughness, units, scale)
            if np.array_equal(chosen, weights):
                break
            weights = chosen
        point = _maximise(GLMGam(rows.claims, linear, splines, list(weights), Poisson(), exposure=rows.exposure), point)
        means = rows.exposure * np.exp(design @ point)
        information = design.T @ (means[:, None] * design)
        inverse = _inverse(information + np.tensordot(weights, roughness, 1))
        parameters = float((inverse * information).sum())
        scale = dispersion(means / rows.exposure, parameters)
    return Smooths(means / rows.exposure, parameters, scale, splines.smoothers, places, point, scale * inverse)


def _maximise(model: GLMGam, start: Floats) -> Floats:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ModelWarning)
        try:
            result = model.fit(start_params=start, maxiter=200, tol=1e-6)
        except (ValueError, PerfectSeparationError):
            result = None
    if result is None or not result.converged or not np.isfinite(result.params).all():
        raise ConvergenceError("The GAM did not converge. Lower df, or give a larger penalty.")
    return np.asarray(result.params)


def _best_weights(information: Floats, target: Floats, roughness: Floats, units: Floats, scale: float) -> Floats:
    """The weights with the best AIC in the quadratic model of the likelihood, which needs no pass over the rows."""

    def aic(weights: Floats) -> float:
        inverse = _inverse(information + np.tensordot(weights, roughness, 1))
        point = inverse @ target
        return float((point @ information @ point - 2 * point @ target) / scale + 2 * (inverse * information).sum())

    weights = units.copy()
    for curve in [*range(len(units))] * 2:
        trials = np.tile(weights, (len(_WEIGHTS), 1))
        trials[:, curve] = units[curve] * _WEIGHTS
        values = np.array([aic(trial) for trial in trials])
        weights = trials[np.argmax(values <= values.min() + 0.01)]  # the smoothest of those that tie
    return weights


def _inverse(matrix: Floats) -> Floats:
    root = Curvature(matrix).root()
    return root @ root.T
