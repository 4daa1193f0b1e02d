"""The Markov chain that a rule and a claim-count distribution make, for many distributions at once.

Arrays end in an axis of chains, one for each claim rate. Claim-count probabilities are (counts, chains), or
(states, counts, chains) where they differ by state. Their last count stands for that many claims or more.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse, special

from bmsfit.scales.transitions import rules
from bmsfit.scales.transitions.elimination import TINY, Elimination, leaves_first
from bmsfit.scales.transitions.rules import Floats, Ints

_POISSON_BELOW = 1e-12  # a dispersion that changes no digit of interest


def count_probabilities(means: Floats, counts: int, dispersion: float = 0.0) -> Floats:
    """The probabilities (counts, chains) of 0, 1, ... claims, with variance ``mean + dispersion * mean**2``."""
    means = np.maximum(means, TINY)
    last = counts - 1
    claims = np.arange(last)[:, None]
    logs = claims * np.log(means) - special.gammaln(claims + 1)
    if dispersion < _POISSON_BELOW:
        logs -= means
        tail = special.gammainc(last, means)
    else:
        odds = dispersion * means
        rising = np.log1p(dispersion * claims)
        logs += np.cumsum(rising, axis=0) - rising - (claims + 1 / dispersion) * np.log1p(odds)
        tail = special.betainc(last, 1 / dispersion, odds / (1 + odds))
    return np.vstack([np.exp(logs), tail])


class Chain:
    """A rule (states, counts), with the plans that its calculations share. `start` is the state of a new policy."""

    def __init__(self, rule: Ints, start: int | None = None) -> None:
        self.rule, self.start = rule, start
        self.states, self.counts = rule.shape

    @cached_property
    def closed_sets(self) -> list[Ints]:
        """The sets of states in which a policy can end up. A stationary distribution needs there to be just one."""
        return rules.closed_sets(self.rule, self.start)

    def matrix(self, probabilities: Floats) -> Floats:
        """The transition matrix of one chain, from probabilities (counts,) or (states, counts)."""
        matrix = np.zeros((self.states, self.states))
        np.add.at(matrix, (np.arange(self.states)[:, None], self.rule), probabilities)
        return matrix

    def advance(self, shares: Floats, probabilities: Floats) -> Floats:
        """Move `shares` (states, chains) on by one year."""
        return self._arrivals @ (shares[:, None] * probabilities).reshape(self.rule.size, -1)

    def stationary(self, probabilities: Floats) -> Floats:
        """The stationary distributions (states, chains). A state that is left for good has exactly zero."""
        states, plan, shared = self._stationary_plan
        if probabilities.ndim == 2:
            collector = shared
        else:
            probabilities = probabilities[states].reshape(-1, probabilities.shape[-1])
            collector = plan.collector(np.arange(len(probabilities)), len(probabilities))
        shares = np.zeros((self.states, probabilities.shape[-1]))
        shares[states] = plan.solve(collector, np.maximum(probabilities, TINY))
        return shares

    def visits(self, arrivals: Floats, probabilities: Floats, staying: Floats) -> Floats:
        """The years spent in each state by `arrivals` (states, chains), of whom `staying` (states,) renew each year.

        This is ``arrivals (I - diag(staying) P)^-1``. It is read off the stationary distribution of a chain with one
        more state, to which every leaver goes and from which every arrival comes.
        """
        chains = arrivals.shape[1]
        total = np.maximum(arrivals.sum(axis=0), TINY)
        renewing = (staying[:, None, None] * probabilities).reshape(-1, chains)
        leaving = np.broadcast_to(1 - staying[:, None], arrivals.shape)
        plan, collector = self._visits_plan
        shares = plan.solve(collector, np.vstack([renewing, leaving, arrivals / total]))
        return shares[:-1] / shares[-1] * total

    @cached_property
    def _arrivals(self) -> sparse.csr_matrix:
        moves = self.rule.size
        return sparse.csr_matrix((np.ones(moves), (self.rule.ravel(), np.arange(moves))), shape=(self.states, moves))

    @cached_property
    def _stationary_plan(self) -> tuple[Ints, Elimination, sparse.csr_matrix]:
        if len(self.closed_sets) > 1:
            raise ValueError(
                f"The scale has {len(self.closed_sets)} groups of levels that never lead to one another, so it has no "
                "single stationary distribution. Check its rules, or give a sojourn."
            )
        states = self.closed_sets[0]
        rule = rules.restrict(self.rule, states)
        sources, claims = np.indices(rule.shape).reshape(2, -1)
        plan = Elimination(sources, rule.ravel(), leaves_first(rule[:, 0]))
        return states, plan, plan.collector(claims, self.counts)

    @cached_property
    def _visits_plan(self) -> tuple[Elimination, sparse.csr_matrix]:
        every, outside = np.arange(self.states), np.full(self.states, self.states)
        sources = np.concatenate([np.repeat(every, self.counts), every, outside])
        targets = np.concatenate([self.rule.ravel(), outside, every])
        plan = Elimination(sources, targets, [*leaves_first(self.rule[:, 0]), self.states])
        return plan, plan.collector(np.arange(len(sources)), len(sources))
