"""The rules of a table: the state in which a policy starts, and the state after each number of claims."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.histories import Experience, HistoryTree


@dataclass(frozen=True, eq=False)
class Rules:
    """Positions throughout. A level's rank counts from 0 for the best, whichever way the scale numbers its levels."""

    rule: Ints  # (states, counts) the last column stands for that many claims or more
    rank: Ints  # (states,) of each state's level
    entry: int  # a state
    in_force: Floats = field(default_factory=lambda: np.zeros(0))  # the levels in force that are known, ascending
    converted: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # the state that each becomes

    @property
    def size(self) -> int:
        """The number of levels."""
        return int(self.rank.max()) + 1

    def node_states(self, tree: HistoryTree) -> Ints:
        """(nodes,) the state after each history, whose level in force is a known one."""
        state = np.full(len(tree), self.entry)
        # NaN, a new policy, sorts after them all.
        state[: tree.roots] = np.append(self.converted, self.entry)[np.searchsorted(self.in_force, tree.origin)]
        claims = np.minimum(tree.claims.sum(axis=1), self.rule.shape[1] - 1)
        for nodes, parents in tree.layers():
            state[nodes] = self.rule[state[parents], claims[nodes]]
        return state

    def ranks(self, experience: Experience) -> Ints:
        """(rows,) the rank of each row's level."""
        return self.rank[self.node_states(experience.tree)].take(experience.node)

    def rises(self) -> Ints:
        """(pairs, 2) each rank, with the worst that one contract can lead to from it."""
        pairs = np.unique(np.column_stack([self.rank, self.rank[self.rule].max(axis=1)]), axis=0)
        return pairs[pairs[:, 1] > pairs[:, 0]]


def step_table(size: int, used: int, jump: int, columns: int) -> Ints:
    """The rule of one step down and `jump` up on the top `used` of `size` levels.

    The levels below those repeat the lowest of them, so with equal relativities this is the smaller scale.
    """
    level = np.arange(size)[:, None]
    rule = np.minimum(np.maximum(level, size - used) + jump * np.arange(columns), size - 1)
    rule[:, 0] = np.maximum(level[:, 0] - 1, 0)
    return rule
