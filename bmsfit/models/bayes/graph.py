"""The PyMC model: priors, and a likelihood in which the policies' effects are integrated out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op

from bmsfit.models.bayes.compat import plain_name
from bmsfit.models.bayes.likelihood import Marginal
from bmsfit.models.bayes.priors import Priors, allowed
from bmsfit.models.effects.counts.by_rate import POWER
from bmsfit.panel.arrays import Floats

SCALED = "scaled_coefficients"
_STRETCH = 20.0


class LogLikelihood(Op):
    """From the vector of parameters to the log-likelihood and its gradient."""

    def __init__(self, likelihood: Marginal) -> None:
        self.likelihood = likelihood

    def make_node(self, values: Any) -> Apply:  # type: ignore[override]
        values = pt.as_tensor(values)
        return Apply(self, [values], [pt.dscalar(), values.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        value, gradient = self.likelihood(inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, pt.TensorType):
            return [cotangents[0] * outputs[1]]
        raise NotImplementedError("The likelihood has a gradient, and no second derivatives.")

    L_op: Any = pullback  # the same method, under its older name


class Stretch(Transform):
    """A sampler's coordinate that is 20 times the variable's own.

    PyMC starts each chain up to one unit from the prior's centre. In a wide prior's own units that is a rate a hundred
    times too high, or a variance at its cap, from where a chain may never return.
    """

    name = "stretch"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value * _STRETCH

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value / _STRETCH

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, -np.log(_STRETCH))


@dataclass(frozen=True, eq=False)
class Graph:
    """A PyMC model, whose free variables are those of `priors`, in their order."""

    model: pm.Model
    priors: Priors
    likelihood: Marginal

    @classmethod
    def of(
        cls, names: tuple[str, ...], likelihood: Marginal, given: Mapping[str, Any] | None, stretch: bool = False
    ) -> Graph:
        """`stretch` is for the samplers of PyMC, and `Density` cannot take it."""
        priors = Priors.of(names, likelihood, given)
        with pm.Model(coords={"parameter": names}, model=None) as model:
            values = add_parameters(model, priors, given, stretch)
            pm.Potential("likelihood", LogLikelihood(likelihood)(values)[0])  # type: ignore[index]
        return cls(model, priors, likelihood)

    def unconstrained(self, values: Floats) -> Floats:
        """The sampler's coordinates of these parameters. One that its prior rules out is replaced by a likely value."""
        model, priors = self.model, self.priors
        free = np.linalg.solve(priors.matrix, values - priors.offset)
        point = list(np.clip(free[: priors.scaled], -3, 3))
        for variable, value in zip(model.free_RVs[bool(priors.scaled) :], free[priors.scaled :], strict=True):
            point.append(_transformed(model, variable, value, "forward"))
        return np.nan_to_num(point, nan=0.0, posinf=0.0, neginf=0.0)


def add_parameters(model: pm.Model, priors: Priors, given: Mapping[str, Any] | None, stretch: bool) -> Any:
    """Add the priors to `model`, inside its ``with`` block, and return the vector of parameters.

    No variable gets an initial value: PyMC cannot copy a model that has one.
    """
    stretched = {"transform": Stretch()} if stretch else {}
    free = [pm.Normal(SCALED, shape=priors.scaled, **stretched)] if priors.scaled else []
    for name, prior in priors.named.items():
        # A copy with its own generator, since the user may give one prior to several parameters.
        options = stretched if name == POWER and name not in (given or {}) else {}
        variable = model.register_rv(change_dist_size(prior, ()), plain_name(name), **options)
        if given and name in given and name in priors.tail:
            _check_range(name, model, variable)
        free.append(variable[None])
    values = priors.offset + (priors.matrix * pt.concatenate(free)).sum(axis=1)
    return pm.Deterministic("parameters", values, dims="parameter")


def _transformed(model: pm.Model, variable: Any, value: float, direction: str) -> float:
    transform = model.rvs_to_transforms[variable]
    if transform is None:
        return value
    result = getattr(transform, direction)(pt.constant(value, dtype="float64"), *variable.owner.inputs)
    with np.errstate(all="ignore"):
        return float(result.eval(mode=Mode("py", "None")))


def _check_range(name: str, model: pm.Model, variable: Any) -> None:
    low, high = allowed(name)
    if not all(low <= _transformed(model, variable, end, "backward") <= high for end in (-500.0, 500.0)):
        limits = f"lower={low:g}" + (f", upper={high:g}" if np.isfinite(high) else "")
        raise ValueError(
            f"The prior of {name!r} allows values outside its range, {low:g} to {high:g}. Choose a distribution on "
            f"that range, or use pm.Truncated.dist(prior, {limits})."
        )
