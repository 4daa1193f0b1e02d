"""One driver under one scale: what a year brings, and what all future years cost, under given retentions.

Retentions are an array (states, columns). Column g holds once g claims have been reported in the year, and the last
column holds from then on.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bmsfit.errors import ConvergenceError
from bmsfit.scales.hunger.distributions import Losses
from bmsfit.scales.transitions.rules import Floats, Ints

SHOWN = 5  # a table always has the counts 0 to 4, and these are the ones printed


def tabulated_counts(accidents: Floats) -> int:
    """How many counts of reported claims, from 0, need a retention. No driver gets further."""
    return max(len(accidents), SHOWN)


@dataclass(frozen=True, eq=False)
class Year:
    """What the accidents of a year come to, for a driver in each state."""

    counts: Floats  # (states, columns) the probabilities of 0, 1, ... reported claims
    claims: Floats  # (states,) their expected number
    retained: Floats  # (states,) the expected total of the losses that are not reported


@dataclass(frozen=True, eq=False)
class Driver:
    rule: Ints  # (states, columns) the next state after 0, 1, ... claims
    premiums: Floats  # (states,) b(l)
    accidents: Floats  # P(N = 0), P(N = 1), ...
    losses: Losses
    discount: float  # v

    @property
    def frequency(self) -> float:
        """The expected number of accidents in a year, lambda."""
        return float(self.accidents @ np.arange(len(self.accidents)))

    def year(self, retentions: Floats) -> Year:
        """The year of a driver who decides loss by loss, as in Example 1 of Park et al."""
        reporting = self.losses.above(retentions)
        now, counts, met = np.zeros((3, *retentions.shape))  # met: the accidents that find each count reported
        now[:, 0] = 1
        more = np.r_[np.cumsum(self.accidents[:0:-1])[::-1], 0.0]  # P(N > n)
        for exactly, beyond in zip(self.accidents, more, strict=True):
            counts += exactly * now
            met += beyond * now
            moving = (now * reporting)[:, :-1]
            now[:, :-1] -= moving
            now[:, 1:] += moving
        return Year(counts, (met * reporting).sum(axis=1), (met * self.losses.mean_below(retentions)).sum(axis=1))

    def values(self, counts: Floats, retained: Floats) -> tuple[Floats, float]:
        """Solve equations (14) and (15) for V, the present value of all premiums and retained losses.

        Returns V - V[-1] and (1 - v) V[-1]. Retentions need only the former. Unlike V, both stay finite, and keep their
        digits, as interest falls to zero.
        """
        states, columns = self.rule.shape
        every = np.arange(states)
        rows = np.r_[every, np.repeat(every, columns)]
        targets = np.r_[every, self.rule.ravel()]
        entries = np.r_[np.ones(states), -self.discount * counts.ravel()] * (targets < states - 1)
        # The last unknown is known to be zero, so its column is given to the constant.
        places = np.r_[rows, every], np.r_[targets, np.full(states, states - 1)]
        system = sparse.csc_array((np.r_[entries, np.ones(states)], places), shape=(states, states))
        system.eliminate_zeros()
        try:
            solver = splu(system, permc_spec="NATURAL")  # a scale's own order is close to triangular
        except RuntimeError:
            raise ConvergenceError(
                "With no interest, the gap in cost between some levels is infinite: drivers never pass from one to "
                "the other. Give an interest rate above zero."
            ) from None
        solution = solver.solve(self.premiums + np.sqrt(self.discount) * retained)
        return np.r_[solution[:-1], 0.0], float(solution[-1])

    def present_values(self, year: Year) -> Floats:
        """V itself, which is infinite without interest."""
        if self.discount == 1:
            return np.full(len(self.rule), np.inf)
        gaps, annuity = self.values(year.counts, year.retained)
        return gaps + annuity / (1 - self.discount)
