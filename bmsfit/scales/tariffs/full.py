"""Rates and table optimised together: Algorithm 1 of Oh et al."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bmsfit.errors import ConvergenceError
from bmsfit.scales.tariffs import measures
from bmsfit.scales.tariffs.constraints import Constraints
from bmsfit.scales.tariffs.moments import Moments
from bmsfit.scales.transitions.rules import Floats

_TOLERANCE = 1e-10  # on the relative change of every relativity
_PLAIN_SWEEPS = 25
_MAX_SWEEPS = 2_000


class Step(NamedTuple):
    """The measures after one update."""

    updated: str
    hmse: float
    fix: float


def shared_table(moments: Moments, rates: Floats, constraints: Constraints) -> Floats:
    """The best table for given rates: equation (A.1)."""
    return constraints.best(*_table_sums(moments, rates))


def _table_sums(moments: Moments, rates: Floats) -> tuple[Floats, Floats]:
    size = np.sqrt(moments.weights @ rates**2)
    weights = moments.weights * rates / size**2
    return (weights * moments.priori) @ moments.costs, (weights * rates) @ moments.shares


def _best_rates(moments: Moments, table: Floats) -> Floats:
    """The best rates for a given table: equation (A.2)."""
    return moments.priori * moments.by_level(moments.costs, table) / moments.by_level(moments.shares, table**2)


def optimise_both(moments: Moments, constraints: Constraints) -> tuple[Floats, Floats, tuple[Step, ...]]:
    """Update table and rates in turn, from no experience rating, until neither moves. Returns both, and the steps."""
    rates, table = moments.priori, np.ones(moments.shares.shape[1])
    steps = []

    def record(updated: str) -> None:
        steps.append(Step(updated, measures.hmse(moments, rates, table), measures.fix(moments, rates, table)))

    record("start")
    for sweep in range(_MAX_SWEEPS):
        previous, table = table, shared_table(moments, rates, constraints)
        record("relativities")
        rates = _best_rates(moments, table)
        record("rates")
        if np.nanmax(np.abs(table / previous - 1)) < _TOLERANCE:
            return rates, table, tuple(steps)
        if sweep >= _PLAIN_SWEEPS:
            if constraints.places is None:
                table = _leap(moments, rates, table, constraints)
            else:
                table = _stride(moments, previous, table, constraints)
            rates = _best_rates(moments, table)
            record("both")
    raise ConvergenceError(
        f"Rates and relativities were still moving after {_MAX_SWEEPS:,} rounds. The classes hardly share a level, so "
        "many tariffs are almost equally good. Use method='unbiased' or 'individual'."
    )


def _leap(moments: Moments, rates: Floats, table: Floats, constraints: Constraints) -> Floats:
    """A Gauss-Newton step in the log table, with the rates following, or `table` itself if no such step helps.

    Where classes hardly share a level, taking turns would need millions of rounds to trade rates against relativities.
    """
    used = ~np.isnan(table)
    premiums = rates[:, None] * table[used]
    squares = moments.weights[:, None] * premiums**2 * moments.shares[:, used]
    slopes = (moments.weights * moments.priori) @ (premiums * moments.costs[:, used]) - squares.sum(axis=0)
    # Levels that a constraint ties together move as one.
    _, groups = np.unique(table[used], return_inverse=True)
    if constraints.max_spread is not None and np.nanmax(table) / np.nanmin(table) > constraints.max_spread - 1e-9:
        groups[groups == groups.max()] = 0
    ties = np.eye(groups.max() + 1)[groups]
    squares, slopes = squares @ ties, slopes @ ties
    totals = squares.sum(axis=1, keepdims=True)
    links = squares.T @ np.divide(squares, totals, out=np.zeros_like(squares), where=totals > 0)
    curvature = (np.diag(links.sum(axis=1)) - links) / squares.sum(axis=0)[:, None]
    step = (ties @ np.linalg.lstsq(curvature, slopes / squares.sum(axis=0), rcond=1e-11)[0]).clip(-2, 2)

    weights, error = _table_sums(moments, rates)[1][used], measures.hmse(moments, rates, table)
    rounding = 1e-15 * moments.weights @ (moments.priori**2 * moments.mean_square)
    for length in 0.5 ** np.arange(8):
        trial = table.copy()
        trial[used] = constraints.project(table[used] * np.exp(length * step), weights)
        if measures.hmse(moments, _best_rates(moments, trial), trial) <= error + rounding:
            return trial
    return table


def _stride(moments: Moments, previous: Floats, table: Floats, constraints: Constraints) -> Floats:
    """For a linear table: the last change of its slope, doubled for as long as that helps, with the rates following."""

    def error(trial: Floats) -> float:
        return measures.hmse(moments, _best_rates(moments, trial), trial)

    ratio = table[-1] / table[0]
    change = np.log(ratio * previous[0] / previous[-1])
    for length in 2.0 ** np.arange(50):
        trial = table[0] * constraints.line(ratio * np.exp(np.clip(length * change, -30, 30)))
        if not error(trial) < error(table):
            break
        table = trial
    return table
