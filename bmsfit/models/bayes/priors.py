"""The default priors, the checks of those that a user gives, and the scaled coordinates that follow from both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from scipy.linalg import block_diag

from bmsfit.errors import suggest
from bmsfit.models.bayes.likelihood import Marginal
from bmsfit.models.effects.counts.by_rate import POWER, POWER_LIMIT
from bmsfit.models.effects.uncertainty import THETA_LIMIT
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.design import Design

_LEVEL_SD, _SLOPE_SD = 5.0, 2.5

# The gamma and the inverse gamma both give the effect's standard deviation a half-normal prior of scale sqrt(2).
_VARIANCE = (pm.Gamma, {"alpha": 0.5, "beta": 0.25})
_DEFAULTS: dict[str, tuple[Any, dict[str, float]]] = {
    "nu": (pm.InverseGamma, _VARIANCE[1]),
    "sigma2": _VARIANCE,
    "sigma2_frequency": _VARIANCE,
    "sigma2_severity": _VARIANCE,
    "shape": (pm.LogNormal, {"mu": 0.0, "sigma": 1.5}),
    "rho": (pm.Uniform, {"lower": -1.0, "upper": 1.0}),
    "theta": (pm.TruncatedNormal, {"mu": 0.0, "sigma": 7.0, "lower": -THETA_LIMIT, "upper": THETA_LIMIT}),
}
# By rate, the parameter is that at one claim a year, which may be far from any policy's. So its prior has long tails.
_WIDE = (pm.HalfCauchy, {"beta": 1.0})  # its inverse has the same distribution
_BY_RATE: dict[str, tuple[Any, dict[str, float]]] = {
    "nu": _WIDE,
    "sigma2": _WIDE,
    POWER: (pm.TruncatedNormal, {"mu": 0.0, "sigma": 1.5, "lower": -POWER_LIMIT, "upper": POWER_LIMIT}),
}
_LIMITS = {"rho": 1.0, "theta": THETA_LIMIT, POWER: POWER_LIMIT}


@dataclass(frozen=True, eq=False)
class Priors:
    """Independent priors on free variables r, of which the parameters are ``offset + matrix @ r``.

    r starts with `scaled` standard normals, for the coefficients that keep their default. Then come `named`.
    """

    scaled: int
    named: dict[str, Any]  # unnamed PyMC distributions
    offset: Floats
    matrix: Floats
    text: dict[str, str]  # by parameter
    replaced: bool
    tail: tuple[str, ...]  # the parameters that follow the coefficients

    @classmethod
    def of(cls, names: tuple[str, ...], likelihood: Marginal, given: Mapping[str, Any] | None) -> Priors:
        given, tail = {} if given is None else given, likelihood.parameters
        _check(given, names)
        own = np.array([name in given for name in names])
        offsets, blocks, descriptions, start = [], [], [], 0
        for design, level in zip(likelihood.designs, likelihood.levels, strict=True):
            offset, block, words = _coefficients(design, level, own[start : start + design.width])
            offsets.append(offset)
            blocks.append(block)
            descriptions += words
            start += design.width
        named = {name: given[name] for name in names[:start] if name in given}
        for name in tail:
            family, arguments = (_BY_RATE if POWER in tail else _DEFAULTS)[name]
            named[name] = given[name] if name in given else family.dist(**arguments)
            descriptions.append(f"{family.__name__}({', '.join(f'{k}={v:g}' for k, v in arguments.items())})")
        text = dict(zip(names, descriptions, strict=True))
        text |= {name: str_for_dist(prior).removeprefix("<unnamed> ~ ") for name, prior in given.items()}
        order = np.argsort([name in named for name in names], kind="stable")
        matrix = block_diag(*blocks, np.eye(len(tail)))[:, order]
        offset = np.concatenate([*offsets, np.zeros(len(tail))])
        return cls(len(names) - len(named), named, offset, matrix, text, bool(given), tail)


def allowed(name: str) -> tuple[float, float]:
    """The range of a parameter that is not a coefficient."""
    return (-_LIMITS[name], _LIMITS[name]) if name in _LIMITS else (0.0, np.inf)


def _coefficients(design: Design, level: float, own: Floats) -> tuple[Floats, Floats, list[str]]:
    """One formula's offset, matrix and descriptions. `own` flags the coefficients whose prior is the user's."""
    weights = np.full(len(design), 1 / len(design))
    mean, gram, (low, high) = design.transpose_dot(weights), design.gram(weights), design.ranges()
    variance = np.maximum(np.diag(gram) - mean**2, 0.0)
    two_valued = np.isclose(variance, (high - mean) * (mean - low), rtol=1e-6, atol=0)
    unit = np.where(high == low, 1.0, np.where(two_valued, high - low, np.sqrt(variance)))
    if design.has_intercept:
        centre, spread = np.r_[level, np.zeros(design.width - 1)], np.r_[_LEVEL_SD, _SLOPE_SD / unit[1:]]
    else:  # the columns carry the level between them
        centre, spread = np.linalg.solve(gram, level * mean), _LEVEL_SD / unit
    words = [f"Normal(mu={mu:.4g}, sigma={sd:.4g})" for mu, sd in zip(centre, spread, strict=True)]
    matrix = np.diag(np.where(own, 1.0, spread))
    if design.has_intercept and not own[0]:
        matrix[0, 1:] = -mean[1:] * np.diag(matrix)[1:]
        words[0] += " at the mean covariates"
    return np.where(own, 0.0, centre), matrix, words


def _check(given: Mapping[str, Any], names: tuple[str, ...]) -> None:
    example = "such as pm.Exponential.dist(1.0)"
    if not isinstance(given, Mapping):
        raise TypeError(f"priors must be a dict from parameter names to PyMC distributions, {example}.")
    for name, prior in given.items():
        if name not in names:
            raise ValueError(f"There is a prior for {name!r}, which is not a parameter. {suggest(name, names)}")
        if not (isinstance(prior, pt.TensorVariable) and prior.owner and isinstance(prior.owner.op, pm.Distribution)):
            raise TypeError(f"The prior of {name!r} must be a PyMC distribution made with .dist(), {example}.")
        if prior.ndim or not prior.dtype.startswith("float"):
            raise ValueError(f"The prior of {name!r} must be a continuous distribution of one number, {example}.")
