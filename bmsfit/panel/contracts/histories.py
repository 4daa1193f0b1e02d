"""Claim histories as a tree of prefixes. A portfolio has few distinct histories, so scores are computed on the tree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Flags, Floats, Ints, group_rows


@dataclass(frozen=True, eq=False)
class HistoryTree:
    """The first nodes are the roots: the empty history, once for each level in force that policies start from.

    Every other node is its parent's history followed by one contract.
    """

    parent: Ints  # (nodes,)
    claims: Ints  # (nodes, claim types) of that last contract
    edges: Ints  # the histories of length d are the nodes edges[d]:edges[d + 1]
    origin: Floats  # (roots,) the level in force, or NaN for a policy that enters the scale as a new one

    @classmethod
    def grow(
        cls, claims: Ints, first: Ints, length: Ints, head_start: Ints, start: Floats | None = None
    ) -> tuple[HistoryTree, Ints, Ints]:
        """The tree of each policy's `head_start` claim-free years, followed by its `length` rows from row `first`.

        `start` is each policy's level in force. Returns the tree, the node before each row of `claims` (-1 for the rows
        left out), and each policy's last node.
        """
        origin, root = _roots(np.full(1, np.nan) if start is None else start)
        total = head_start + length
        # Longest first, so that the policies that reach a depth are the first so many. Narrow integers sort quickly.
        order = np.argsort(total.astype(np.min_scalar_type(total.max(initial=0))), kind="stable")[::-1]
        zero, lead = (first - head_start).take(order), head_start.take(order)
        before = np.full(len(claims), -1, dtype=np.intp)
        node = np.zeros(len(first), dtype=np.intp) if start is None else root.take(order)
        parents: list[Ints] = [np.arange(len(origin))]
        edges = [0, len(origin)]
        counts = [np.zeros((len(origin), claims.shape[1]), dtype=claims.dtype)]
        longest_lead = lead.max(initial=0)
        for depth, active in enumerate(len(first) - np.cumsum(np.bincount(total))[:-1]):
            rows, current = zero[:active] + depth, node[:active]
            year = claims.take(rows, axis=0, mode="clip")
            if depth < longest_lead:
                real = lead[:active] <= depth
                before[rows[real]], year = current[real], year * real[:, None]
            else:
                before[rows] = current
            child, example = group_rows([current - edges[-2], *year.T], active)
            parents.append(current[example])
            counts.append(year[example])
            np.add(child, edges[-1], out=current)
            edges.append(edges[-1] + len(example))
        last = np.empty_like(node)
        last[order] = node
        return cls(np.concatenate(parents), np.concatenate(counts), np.array(edges), origin), before, last

    @classmethod
    def union(cls, trees: Sequence[HistoryTree]) -> tuple[HistoryTree, list[Ints]]:
        """One tree of all the histories in `trees`, and where each of their nodes went."""
        places: list[Ints] = [np.zeros(len(tree), dtype=np.intp) for tree in trees]
        origin, root = _roots(np.concatenate([tree.origin for tree in trees]))
        for tree, place in zip(trees, places, strict=True):
            place[: tree.roots], root = root[: tree.roots], root[tree.roots :]
        parents: list[Ints] = [np.arange(len(origin))]
        edges = [0, len(origin)]
        counts = [np.zeros_like(trees[0].claims, shape=(len(origin), trees[0].claims.shape[1]))]
        for depth in range(1, max(len(tree.edges) for tree in trees) - 1):
            layers = [
                (tree, place, slice(tree.edges[depth], tree.edges[depth + 1]))
                for tree, place in zip(trees, places, strict=True)
                if depth + 1 < len(tree.edges)
            ]
            parent = np.concatenate([place[tree.parent[nodes]] for tree, place, nodes in layers])
            claims = np.concatenate([tree.claims[nodes] for tree, _, nodes in layers])
            child, example = group_rows([parent, *claims.T], len(parent))
            for _, place, nodes in layers:
                size = nodes.stop - nodes.start
                place[nodes], child = child[:size] + edges[-1], child[size:]
            parents.append(parent[example])
            counts.append(claims[example])
            edges.append(edges[-1] + len(example))
        return cls(np.concatenate(parents), np.concatenate(counts), np.array(edges), origin), places

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def roots(self) -> int:
        return len(self.origin)

    @cached_property
    def root(self) -> Ints:
        """(nodes,) the root that each history starts from."""
        root = self.parent.copy()
        for nodes, parents in self.layers():
            root[nodes] = root[parents]
        return root

    @property
    def has_starts(self) -> bool:
        """Whether any policy starts from a level in force."""
        return not np.isnan(self.origin).all()

    def layers(self) -> Iterator[tuple[slice, Ints]]:
        """The nodes of each length from 1 up, with their parents."""
        for start, stop in pairwise(self.edges[1:].tolist()):
            yield slice(start, stop), self.parent[start:stop]

    def accumulate(self, values: Ints | Floats) -> Floats:
        """The sum of `values` along the path to each node."""
        total = np.zeros(values.shape)
        for nodes, parents in self.layers():
            total[nodes] = total[parents] + values[nodes]
        return total

    @cached_property
    def claim_free(self) -> Flags:
        """Whether each node's last contract had no claim: the paper's kappa."""
        flags = np.count_nonzero(self.claims, axis=1) == 0
        flags[: self.roots] = False
        return flags

    @cached_property
    def run(self) -> Ints:
        """The number of claim-free contracts in a row that each history ends with."""
        run = np.zeros(len(self), dtype=np.intp)
        for nodes, parents in self.layers():
            run[nodes] = (run[parents] + 1) * self.claim_free[nodes]
        return run


@dataclass(frozen=True, eq=False)
class Experience:
    """What is known of the past of some rows."""

    tree: HistoryTree
    node: Ints  # (rows,)
    # (rows, 1 + claim types) the claim-free years and the claims expected in the artificial years before the tree
    artificial: Floats | None = None

    @classmethod
    def concatenate(cls, parts: Sequence[Experience]) -> Experience:
        tree, places = HistoryTree.union([part.tree for part in parts])
        node = np.concatenate([place[part.node] for part, place in zip(parts, places, strict=True)])
        if all(part.artificial is None for part in parts):
            return cls(tree, node)
        width = 1 + tree.claims.shape[1]
        years = [np.zeros((len(part.node), width)) if part.artificial is None else part.artificial for part in parts]
        return cls(tree, node, np.concatenate(years))

    def take(self, rows: Ints | Flags | None) -> Experience:
        """The past of `rows`, or of all rows."""
        if rows is None:
            return self
        return Experience(self.tree, self.node[rows], None if self.artificial is None else self.artificial[rows])

    def pruned(self) -> Experience:
        """The same, on a tree without the histories that lead to no row."""
        tree, kept = self.tree, np.zeros(len(self.tree), dtype=bool)
        kept[self.node] = kept[: tree.roots] = True
        for nodes, parents in reversed(list(tree.layers())):
            kept[parents[kept[nodes]]] = True
        before = np.r_[0, np.cumsum(kept)]  # for a kept node, its new number
        tree = HistoryTree(before[tree.parent[kept]], tree.claims[kept], np.unique(before[tree.edges]), tree.origin)
        return Experience(tree, before.take(self.node), self.artificial)

    def totals(self) -> Floats:
        """(rows, 1 + claim types) the claim-free years and the claims so far: the paper's kappa and n, with a dot."""
        totals = self.tree.accumulate(np.column_stack([self.tree.claim_free, self.tree.claims]))
        totals = np.stack([column.take(self.node) for column in totals.T]).T
        return totals if self.artificial is None else totals + self.artificial


def _roots(start: Floats) -> tuple[Floats, Ints]:
    """The distinct levels in force, with NaN last, and each one's number."""
    root, origin = pd.factorize(start, sort=True, use_na_sentinel=False)
    return origin, root
