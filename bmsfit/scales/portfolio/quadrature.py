"""Means over a random effect, for every risk class at once.

A chain depends on rate times effect alone. So the integrals run over the logarithm of that product, on nodes that all
classes share, and each chain is solved once. Gauss-Legendre panels are halved until every single integral is accurate
relative to its own size. The results are smooth in the log rate, so many classes are interpolated from a few.
That holds too where each class has its own effect, if the effects' variance is a power of the rate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bmsfit.errors import ConvergenceError
from bmsfit.scales.portfolio.effects import Effect, Effects, Margin
from bmsfit.scales.transitions.rules import Floats

_ORDER = 20
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# These give the two highest Legendre coefficients of a panel. The rule is exact to twice their degree, so on a smooth
# integrand its error is near their square.
_PROBES = _WEIGHTS * legendre.legvander(_NODES, _ORDER - 1).T[-2:] * math.sqrt(2 * _ORDER)
_MAX_HALVINGS = 30
_MAX_PANELS = 20_000

_ANCHORS = chebyshev.chebpts1(64)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_ANCHORS, len(_ANCHORS) - 1))

_LOG_UNDERFLOW = 700.0
_LOG_MEANS = (-230.0, 35.0)  # a chain is the same beyond these log claim rates as at them
_CELLS = 2_000_000  # of working memory, in floats
_TOGETHER = 128  # classes with effects of their own that share nodes


@dataclass(frozen=True)
class Integrand:
    """Functions of a policy's claim rate, none of them negative.

    Attributes
    ----------
    values : callable
        From claim rates (nodes,) to an array (`powers` or 1, functions, nodes).
    powers : int
        1 for plain means. 3 for the means with the cost factor to the powers 0, 1 and 2.
    floor : float
        The size below which a mean's digits are of no interest.
    roughness : float
        The size allowed to a panel's probes, relative to the whole mean. At a kink the error is of this size too.
    smoothness : float
        The relative error allowed to the interpolation between classes.
    """

    values: Callable[[Floats], Floats]
    powers: int = 1
    floor: float = 1e-290
    roughness: float = 1e-6
    smoothness: float = 1e-10


class _Stack(Effect):
    """One effect for each class. The classes are the axis before the last of `x`."""

    def __init__(self, effects: Sequence[Effect]) -> None:
        self.effects = effects

    def __repr__(self) -> str:
        return "the classes' effects"

    @property
    def _width(self) -> float:
        return min(effect._width for effect in self.effects)

    def _span(self, drop: float) -> tuple[float, float]:
        lows, highs = zip(*(effect._span(drop) for effect in self.effects), strict=True)
        return min(lows), max(highs)

    def _log_density(self, x: Floats) -> Floats:
        return np.stack([effect._log_density(x[:, place]) for place, effect in enumerate(self.effects)], axis=1)

    def _log_moments(self, x: Floats) -> tuple[Floats, Floats]:
        means, squares = zip(*(each._log_moments(x[:, place]) for place, each in enumerate(self.effects)), strict=True)
        return np.stack(means, axis=1), np.stack(squares, axis=1)


def class_means(integrand: Integrand, rates: Floats, effect: Effects) -> Floats:
    """The means (powers, classes, functions) of `integrand` at each of `rates` times the effect, or times its own."""
    if isinstance(effect, Effect) or len(set(effect)) == 1:
        common = effect if isinstance(effect, Effect) else effect[0]
        log_rates, places = np.unique(np.log(rates), return_inverse=True)
        return _interpolate(lambda points: _integrate(integrand, points, common), integrand, log_rates)[:, places]
    law = _power_law(np.log(rates), effect)
    if law is None:
        return _integrate_each(integrand, np.log(rates), effect)
    log_rates, places = np.unique(np.log(rates), return_inverse=True)
    return _interpolate(lambda points: _integrate_each(integrand, points, law(points)), integrand, log_rates)[:, places]


def _power_law(log_rates: Floats, effects: Sequence[Effect]) -> Callable[[Floats], list[Effect]] | None:
    """The function from log rates to effects, if they are of one kind and their parameter is a power of the rate."""
    kind, widths = type(effects[0]), np.array([effect._width for effect in effects])
    if not issubclass(kind, Margin) or set(map(type, effects)) != {kind} or not widths.all() or not np.ptp(log_rates):
        return None
    ends = [log_rates.argmin(), log_rates.argmax()]

    def log_widths(points: Floats) -> Floats:
        return np.interp(points, log_rates[ends], np.log(widths[ends]))

    if np.abs(log_widths(log_rates) - np.log(widths)).max() > 1e-11:
        return None
    margin: Callable[[float], Effect] = kind
    return lambda points: [margin(value) for value in np.exp(2 * log_widths(points)).tolist()]


def _integrate_each(integrand: Integrand, log_rates: Floats, effects: Sequence[Effect]) -> Floats:
    """The means for classes with effects of their own. Those of like widths and near rates share their nodes."""
    widths = np.minimum([effect._width for effect in effects], 0.5)
    likeness = np.floor(np.log(np.maximum(widths, 1e-300) / 0.5001) / math.log(4))
    batches = []
    for value in np.unique(likeness):
        members = np.flatnonzero(likeness == value)
        batches += np.array_split(members[np.argsort(log_rates[members])], math.ceil(len(members) / _TOGETHER))
    means = [_integrate(integrand, log_rates[batch], _Stack([effects[at] for at in batch])) for batch in batches]
    return np.concatenate(means, axis=1)[:, np.argsort(np.concatenate(batches))]


def _interpolate(exact: Callable[[Floats], Floats], integrand: Integrand, log_rates: Floats) -> Floats:
    """A Chebyshev series in the ascending `log_rates` for each log mean, on halves of the range if one falls short."""
    if len(log_rates) <= len(_ANCHORS):
        return exact(log_rates)
    middle, half = (log_rates[-1] + log_rates[0]) / 2, (log_rates[-1] - log_rates[0]) / 2
    anchored = exact(middle + half * _ANCHORS)
    series = _TO_SERIES @ np.log(anchored + integrand.floor)
    sizes = np.abs(series).max(axis=(0, 2))
    if sizes[-4:].max() > integrand.smoothness:
        parts = np.split(log_rates, [np.clip(np.searchsorted(log_rates, middle), 1, len(log_rates) - 1)])
        return np.concatenate([_interpolate(exact, integrand, part) for part in parts], axis=1)
    degree = np.flatnonzero(sizes > integrand.smoothness / 100).max(initial=0)
    means = chebyshev.chebvander((log_rates - middle) / half, degree) @ series[:, : degree + 1]
    np.exp(means, out=means)
    if anchored.min() < integrand.floor * 1e17:
        means = np.maximum(means - integrand.floor, 0) * anchored.any(axis=1, keepdims=True)
    return means


def _integrate(integrand: Integrand, log_rates: Floats, effect: Effect) -> Floats:
    if not effect._width:
        zeros = np.zeros((1, len(log_rates), 1))
        factors = np.exp([zeros, *effect._log_moments(zeros)])[: integrand.powers, 0]
        return factors * integrand.values(np.exp(log_rates)).swapaxes(1, 2)
    edges = _first_edges(log_rates, effect)
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    settled, settled_mass = np.zeros(()), np.zeros(())
    for _ in range(_MAX_HALVINGS):
        nodes = middles[:, None] + halves[:, None] * _NODES
        values = integrand.values(np.exp(np.clip(nodes.ravel(), *_LOG_MEANS)))
        values = values.reshape(len(values), -1, *nodes.shape).transpose(0, 2, 3, 1)  # (powers, panels, nodes, f)
        density = _densities(nodes[:, None] - log_rates[:, None], effect, integrand.powers) * halves[:, None, None]
        size = max(_CELLS // (len(density) * len(log_rates) * values.shape[-1]), 1)
        batches = [slice(first, first + size) for first in range(0, len(nodes), size)]

        weighted = density * _WEIGHTS  # (powers, panels, classes, nodes)
        total = settled + _sum_panels(weighted, values)
        allowed = integrand.roughness * (total[:, None] + integrand.floor)
        rough = np.zeros(len(nodes), dtype=bool)
        for batch in batches:
            for probe in _PROBES:
                rough[batch] |= (np.abs(density[:, batch] * probe @ values[:, batch]) > allowed).any(axis=(0, 2, 3))
        settled_mass = settled_mass + weighted[0, ~rough].sum(axis=(0, 2))
        if not rough.any():
            return total / settled_mass[:, None]
        if rough.sum() > _MAX_PANELS:
            break
        settled = settled + _sum_panels(weighted[:, ~rough], values[:, ~rough])
        halves = np.tile(halves[rough] / 2, 2)
        middles = np.tile(middles[rough], 2) + halves * np.repeat([-1, 1], rough.sum())
    raise ConvergenceError(f"The integrals over {effect} did not settle. Check the portfolio's rates and effect.")


def _sum_panels(weighted: Floats, values: Floats) -> Floats:
    powers, panels, classes, nodes = weighted.shape
    flat = values.reshape(len(values), panels * nodes, values.shape[-1])
    return weighted.swapaxes(1, 2).reshape(powers, classes, panels * nodes) @ flat


def _densities(x: Floats, effect: Effect, powers: int) -> Floats:
    """The density of the log effect, up to a constant, times each power of the cost factor."""
    logs = np.repeat(effect._log_density(x)[None], powers, axis=0)
    if powers > 1:
        logs[1:] += effect._log_moments(x)
    # Results that underflow are slow to compute with, and of no use.
    return np.exp(logs, out=np.zeros_like(logs), where=logs > -_LOG_UNDERFLOW)


def _first_edges(log_rates: Floats, effect: Effect) -> Floats:
    """Panel edges that are close around each class and widen away from it, out to where the density underflows.

    A rare level's integral lies far out in a tail, so no tail is cut. Edges are rounded to multiples of their own
    spacing, which lets neighbouring classes share them.
    """
    width = min(3 * effect._width, 1.5)
    edges = []
    for side, reach in zip((-1, 1), effect._span(_LOG_UNDERFLOW), strict=True):
        offsets = [0.0, 1.0, 2.0, 4.0]
        while offsets[-1] * width < abs(reach):
            offsets.append(4 * offsets[-1])
        distances = np.minimum(offsets, abs(reach) / width)
        spacing = 2 ** np.floor(np.log2(np.maximum(distances / 2, 1)))
        edges.append(side * np.ceil((side * log_rates[:, None] / width + distances) / spacing) * spacing)
    return np.unique(np.hstack(edges)) * width
