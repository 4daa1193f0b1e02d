"""The log posterior density that the sampler climbs, and the coordinates in which it is nearly a standard normal."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile
from scipy.optimize import minimize

from bmsfit.errors import ConvergenceError
from bmsfit.models.bayes.graph import Graph
from bmsfit.models.bayes.likelihood import Marginal
from bmsfit.models.bayes.priors import Priors
from bmsfit.models.fitting.newton import Curvature
from bmsfit.panel.arrays import Floats

_LOCK = threading.Lock()  # a compiled function keeps its inputs and outputs in itself, and chains share it
_DEFAULT_PRIORS: dict[tuple[str, ...], Callable[[Floats], Any]] = {}  # they do not depend on the data


@dataclass(frozen=True, eq=False)
class Density:
    """The log density of a PyMC model at w, where its unconstrained variables are ``centre + root @ w``.

    PyTensor compiles the priors alone. The likelihood's kernels are compiled already, and are called directly.
    """

    prior: Callable[[Floats], Any]  # the log prior, its gradient, the free variables and their slopes
    priors: Priors
    likelihood: Marginal
    centre: Floats
    root: Floats

    @classmethod
    def of(cls, graph: Graph, start: Floats) -> Density:
        """`start` is a value for each parameter."""
        priors = graph.priors
        key = tuple(priors.named)
        if not priors.replaced and key not in _DEFAULT_PRIORS:
            _DEFAULT_PRIORS[key] = _compile_priors(graph)
        prior = _compile_priors(graph) if priors.replaced else _DEFAULT_PRIORS[key]
        return cls(prior, priors, graph.likelihood, graph.unconstrained(start), np.eye(len(start)))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        log_prior, gradient, values, slopes = self._priors_at(point)
        value, in_values = self.likelihood(values)
        return float(log_prior + value), (gradient + in_values @ self.priors.matrix * slopes) @ self.root

    def parameters(self, point: Floats) -> Floats:
        return self._priors_at(point)[2]

    def standardised(self) -> Density:
        """The same density, centred on its mode and scaled by its curvature there."""
        origin = np.zeros(len(self.centre))
        if not np.isfinite(self(origin)[0]):
            raise ConvergenceError(
                "The posterior density is zero where the sampler starts, at the maximum of the likelihood. Check that "
                "the priors allow the estimates of fit(), or simplify the model."
            )
        density = self._rescaled(1e-6)
        for _ in range(5):
            step = minimize(density._loss, origin, jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 0.02}).x
            density = replace(density, centre=density.centre + density.root @ step)._rescaled(1e-3)
            if np.abs(step).max() < 1:
                break
        return density

    def _loss(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self(point)
        return (-value, -gradient) if np.isfinite(value) else (1e100, np.zeros(len(point)))

    def _rescaled(self, step: float) -> Density:
        rows = np.array([self(-move)[1] - self(move)[1] for move in step * np.eye(len(self.centre))])
        return replace(self, root=self.root @ Curvature((rows + rows.T) / (4 * step)).root())

    def _priors_at(self, point: Floats) -> tuple[float, Floats, Floats, Floats]:
        log_prior, gradient, free, slopes = self.prior(self.centre + self.root @ point)
        with np.errstate(invalid="ignore"):
            return log_prior, gradient, self.priors.offset + self.priors.matrix @ free, slopes


def _compile_priors(graph: Graph) -> Callable[[Floats], Any]:
    """Only the named variables are compiled, each as a scalar: slicing and joining would triple the time to compile."""
    model, named = graph.model, graph.model.free_RVs[bool(graph.priors.scaled) :]
    inputs, free = [model.rvs_to_values[variable] for variable in named], model.replace_rvs_by_values(named)
    log_prior = pt.add(0.0, *model.logp(named, sum=False))
    slopes = [pt.grad(variable, value) for variable, value in zip(free, inputs, strict=True)]
    gradient = [pt.grad(log_prior, value, disconnected_inputs="ignore") for value in inputs]  # a flat prior has none
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")  # there are no loops over scalars to fuse
        function = compile(inputs, [log_prior, *gradient, *free, *slopes], mode="NUMBA")
    function.trust_input = True

    def prior(point: Floats) -> tuple[float, Floats, Floats, Floats]:
        scaled = len(point) - len(inputs)
        normals, parts = point[:scaled], np.empty((3, len(point)))
        with _LOCK:
            value, *rest = function(*map(np.asarray, point[scaled:]))
        parts[0, :scaled], parts[1, :scaled], parts[2, :scaled] = -normals, normals, 1.0
        parts[:, scaled:] = np.reshape(rest, (3, -1))
        return value - (normals @ normals + scaled * np.log(2 * np.pi)) / 2, parts[0], parts[1], parts[2]

    return prior
