"""Lemaire's algorithm, in section 3.2 of Park, Kim and Ahn, and its variant with one value function.

Each method returns retentions (states, columns) and the most iterations that it needed. `time` is t in equation (18).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from bmsfit.errors import ConvergenceError
from bmsfit.scales.hunger.distributions import Thinning, thinned
from bmsfit.scales.hunger.driver import Driver, tabulated_counts
from bmsfit.scales.transitions.rules import Floats

_TOLERANCE = 1e-10  # relative to the largest premium or retention


def by_count(driver: Driver, time: float, max_iterations: int) -> tuple[Floats, int]:
    """The paper's method: one iteration for each count g, in which that count's retention meets every accident."""
    states, columns = driver.rule.shape
    whole_year = Thinning(driver.accidents, columns)

    def improve(reported: int, retentions: Floats) -> Floats:
        shares = driver.losses.above(retentions)
        values = driver.values(whole_year(shares), driver.frequency * driver.losses.mean_below(retentions))[0]
        steps = np.diff(values[driver.rule[:, reported:]], axis=1)  # the cost of each further claim
        later = whole_year(shares * (1 - time))[:, : steps.shape[1]] if time < 1 else np.eye(1, steps.shape[1])
        return driver.discount ** (1 - time) * (later * steps).sum(axis=1)

    table, iterations = np.zeros((states, columns)), 0
    for reported in range(min(columns - 1, tabulated_counts(driver.accidents))):
        table[:, reported], needed = _settle(partial(improve, reported), (states,), driver, max_iterations)
        iterations = max(iterations, needed)
    return table, iterations


def consistent(driver: Driver, time: float, max_iterations: int) -> tuple[Floats, int]:
    """One value function: that of the driver who moves to the next retention with each claim that they report."""
    to_come = np.trim_zeros(thinned(driver.accidents, 1 - time), "b")
    carry = driver.discount ** (1 - time)

    def improve(retentions: Floats) -> Floats:
        year = driver.year(retentions)
        values = driver.values(year.counts, year.retained)[0]
        reporting = driver.losses.above(retentions)[:, :-1]
        kept = np.sqrt(carry) * driver.losses.mean_below(retentions)[:, :-1]  # paid half way to the renewal
        # ahead[s, g] is the cost from `time` on, with g claims reported and 0, then 1, 2, ... accidents to come.
        ahead, expected = carry * values[driver.rule], np.zeros(retentions.shape)
        for probability in to_come:
            expected += probability * ahead
            ahead[:, :-1] += kept + reporting * np.diff(ahead, axis=1)
        return np.diff(expected, axis=1, append=expected[:, -1:])

    return _settle(improve, driver.rule.shape, driver, max_iterations)


METHODS = {"paper": by_count, "consistent": consistent}


def _settle(
    improve: Callable[[Floats], Floats], shape: tuple[int, ...], driver: Driver, max_iterations: int
) -> tuple[Floats, int]:
    """Iterate from retentions of zero. Steps are shortened while they swing back and forth without dying out."""
    retentions, last, pace = np.zeros(shape), np.zeros(shape), 1.0
    for iteration in range(1, max_iterations + 1):
        improved = np.maximum(improve(retentions), 0)  # where a claim lowers the cost, every loss is reported
        change = improved - retentions
        size = np.abs(change).max()
        if not np.isfinite(size):
            raise ConvergenceError("Lemaire's algorithm met a cost that is not finite. Check the severity.")
        if size <= _TOLERANCE * max(driver.premiums.max(), improved.max()):
            return improved, iteration
        swinging = np.vdot(change, last) < -0.5 * np.vdot(last, last)
        pace = pace / 2 if swinging else min(1.0, pace * 1.1)
        retentions, last = retentions + pace * change, change
    raise ConvergenceError(
        f"Lemaire's algorithm did not converge in {max_iterations:,} iterations: a retention still moved by "
        f"{size:.3g}. Raise max_iterations, or try the other method."
    )
