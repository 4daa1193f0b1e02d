"""Adaptive Gauss-Hermite quadrature over a standard normal z, and the checks of its accuracy.

Each policy's nodes are centred on the mode of its own integrand and scaled by the curvature there. Fixed nodes would
miss the narrow peak of a policy with hundreds of claims.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm, wrightomega

from bmsfit.errors import warn
from bmsfit.models.fitting.newton import Objective, Optimum, maximise
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.threads import in_threads

ORDERS = (8, 12, 18, 27, 40, 60, 90, 135, 200)  # the numbers of nodes that are tried, in turn
_CHUNK = 40_000  # nodes at a time, so that the temporaries stay in the processor's cache
_SERIOUS = 100  # times the tolerance: an error that the user is told of


class Peak(NamedTuple):
    """Where each integrand peaks in z, and its width there."""

    mode: Floats
    scale: Floats

    def take(self, rows: slice) -> Peak:
        return Peak(self.mode[rows], self.scale[rows])

    def nodes(self, order: int) -> tuple[Floats, Floats]:
        """z and log weights, on a new last axis, for an expectation under the standard normal."""
        x, log_weights = hermite(order)
        z = self.mode[..., None] + self.scale[..., None] * x
        return z, (log_weights + np.log(self.scale)[..., None]) - 0.5 * z * z


@dataclass(frozen=True)
class Accuracy:
    """The nodes for each effect, and the sum over policies of how far half as many again move the log-likelihood."""

    nodes: int
    error: float


@cache
def hermite(order: int) -> tuple[Floats, Floats]:
    """The nodes, and the logarithms of the weights over ``exp(-x^2 / 2)``."""
    x, weights = roots_hermitenorm(order)
    return x, np.log(weights / np.sqrt(2 * np.pi)) + x * x / 2


def peak(power: Floats, level: Floats, slope: Floats | float) -> Peak:
    """The peak of ``exp(power w - exp(w) - z^2 / 2)``, where ``w = level + slope z``. It is a Lambert W function."""
    top = level + slope**2 * power
    omega = wrightomega(top + np.log(slope**2 + 1e-300))
    return Peak(slope * (power - np.exp(top - omega)), 1 / np.sqrt(1 + omega))


def chunks(rows: int, nodes: int) -> Iterator[slice]:
    step = max(1, _CHUNK // nodes)
    return (slice(start, start + step) for start in range(0, rows, step))


def by_chunks(work: Callable[[slice], Floats], rows: int, nodes: int) -> Floats:
    """`work` on each of the `chunks`, joined along the last axis. Many chunks are shared between threads."""
    parts = list(chunks(max(rows, 1), nodes))
    return np.concatenate(in_threads(work, parts, most=len(parts) // 4), axis=-1)


def normalise(log_terms: Floats) -> tuple[Floats, Floats]:
    """The log of the sum of ``exp(log_terms)`` along the last axis, and each term's share. It overwrites its input."""
    top = log_terms.max(axis=-1, keepdims=True)
    log_terms -= top
    shares = np.exp(log_terms, out=log_terms)
    total = shares.sum(axis=-1, keepdims=True)
    shares /= total
    return (top + np.log(total))[..., 0], shares


def settle(
    integral: Callable[[Ints, int], Floats], size: int, orders: Sequence[int] = ORDERS[1:], tolerance: float = 1e-8
) -> Floats:
    """The log integrals ``integral(rows, order)``, each with more nodes until it stands still."""
    rows = np.arange(size)
    values = integral(rows, orders[0])
    for order in orders[1:]:
        finer = integral(rows, order)
        change = np.abs(finer - values[rows])
        values[rows] = finer
        rows = rows[change > tolerance + 1e-13 * np.abs(finer)]
        if not len(rows):
            return values
    if change.max() > _SERIOUS**2 * 1e-8:
        warn(f"The integral over a policy's effect is accurate to only {change.max():.1e} with {order} nodes.")
    return values


def maximise_adaptively(
    adapted: Callable[[Floats, int], Objective],
    values: Callable[[Floats, int], Floats],
    start: Floats,
    spread: Floats,
    *,
    policies: int,
    most_claims: float,
    orders: Sequence[int] = ORDERS,
    guide: Floats | None = None,
) -> tuple[Optimum, Accuracy]:
    """Maximise a likelihood of integrals, with more nodes until still more would not change it.

    Parameters
    ----------
    adapted
        Given a point and a number of nodes, the objective whose nodes are adapted to that point.
    values
        Given the same, each policy's log integral.
    guide
        As for `maximise`.
    """
    # Nodes that move with the point make the value and its derivatives disagree by the quadrature's error, which
    # stalls the last steps. So they stay where they are after a step far shorter than the narrowest peak.
    short = 0.05 / np.sqrt(1 + most_claims)

    def following(order: int) -> Objective:
        last: tuple[Floats, Objective] | None = None

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            nonlocal last
            near = last is not None and np.abs((point - last[0]) * spread).max() < short
            last = point, last[1] if last is not None and near else adapted(point, order)
            return last[1](point)

        return objective

    rung = 0
    while True:
        optimum = maximise(following(orders[rung]), start, spread, guide)
        start, fitted, guide = optimum.point, rung, optimum.information
        with np.errstate(all="ignore"):
            coarse = values(start, orders[rung])
            while True:
                fine = values(start, orders[rung + 1])
                error = float(np.abs(fine - coarse).sum())
                if error < _tolerance(policies) or rung == len(orders) - 2:
                    break
                rung, coarse = rung + 1, fine
        if rung == fitted:
            return optimum, Accuracy(orders[rung], error)


def accuracy_notes(accuracy: Accuracy, policies: int) -> list[str]:
    if accuracy.error < _SERIOUS * _tolerance(policies):
        return []
    return [
        f"The quadrature has not settled at {accuracy.nodes} nodes: more would move the log-likelihood by up to "
        f"{accuracy.error:.2g}. A very large variance or dependence does this. Add covariates, or simplify the model."
    ]


def _tolerance(policies: int) -> float:
    return 1e-5 + 1e-8 * policies
