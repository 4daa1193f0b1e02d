"""Stationary distributions of many chains with one pattern of moves, by Grassmann, Taksar and Heyman's elimination.

The method never subtracts. So no probability is negative, and one of 1e-200 has as many correct digits as one of 0.5.
A linear solve has neither property, and a rarely visited level's relativity is a ratio of such probabilities.
"""

from __future__ import annotations

import heapq

import numpy as np
from scipy import sparse

from bmsfit.scales.transitions.rules import Floats, Ints

TINY = 1e-300
_CELLS = 8_000_000  # of working memory, in floats


def leaves_first(successor: Ints) -> list[int]:
    """Order states so that each comes before its claim-free `successor`, the highest first, and those on cycles last.

    Eliminated in this order, a state can always be left by one claim-free year, so no pivot underflows. On a usual
    scale it can be left for two states at most, so the work grows with the square of the states, not the cube.
    """
    waiting = np.bincount(successor, minlength=len(successor)).tolist()
    ready = [-state for state, count in enumerate(waiting) if not count]
    heapq.heapify(ready)
    order = []
    while ready:
        order.append(-heapq.heappop(ready))
        following = int(successor[order[-1]])
        waiting[following] -= 1
        if not waiting[following]:
            heapq.heappush(ready, -following)
    return order + [state for state in reversed(range(len(waiting))) if waiting[state]]


class Elimination:
    """The plan for an irreducible chain with the moves `sources` to `targets`, eliminating its states in `order`."""

    def __init__(self, sources: Ints, targets: Ints, order: list[int]) -> None:
        size = len(order)
        self._rank = np.empty(size, dtype=np.intp)
        self._rank[order] = np.arange(size - 1, -1, -1)
        sources, targets = self._rank[sources], self._rank[targets]
        linked = np.zeros((size, size), dtype=bool)
        linked[sources, targets] = True
        self._steps = []
        for state in range(size - 1, 0, -1):
            into, out = linked[:state, state].nonzero()[0], linked[state, :state].nonzero()[0]
            linked[into[:, None], out] = True
            self._steps.append((state, into, out))
        self._slot = (np.cumsum(linked) - 1).reshape(size, size)  # where each link is stored
        self._moves = self._slot[sources, targets]
        self.links = int(linked.sum())

    def collector(self, columns: Ints, width: int) -> sparse.csr_matrix:
        """The matrix that sums `width` probabilities into links, where move ``i`` has probability ``columns[i]``."""
        return sparse.csr_matrix((np.ones(len(columns)), (self._moves, columns)), shape=(self.links, width))

    def solve(self, collector: sparse.csr_matrix, probabilities: Floats) -> Floats:
        """The stationary distributions (states, chains), from `probabilities` (width, chains)."""
        batch = max(_CELLS // self.links, 1)
        parts = [
            self._solve(collector @ probabilities[:, first : first + batch])
            for first in range(0, probabilities.shape[1], batch)
        ]
        return np.concatenate(parts, axis=1)[self._rank]

    def _solve(self, links: Floats) -> Floats:
        slot, pivots = self._slot, []
        for state, into, out in self._steps:
            leaving = links[slot[state][out]]
            pivots.append(np.maximum(leaving.sum(axis=0), TINY))
            links[slot[into[:, None], out]] += links[slot[into, state]][:, None] * (leaving / pivots[-1])
        shares = np.ones((len(slot), links.shape[1]))
        for (state, into, _), pivot in zip(reversed(self._steps), reversed(pivots), strict=True):
            inflow = np.einsum("sc,sc->c", shares[into], links[slot[into, state]])
            total = inflow + pivot
            shares[:state] *= pivot / total  # kept at a sum of one, as the ratios can pass 1e308
            shares[state] = inflow / total
        return shares
