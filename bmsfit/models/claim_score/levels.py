"""Levels under a transition rule, as offsets from the entry level of 100."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.histories import Experience, HistoryTree

ENTRY = 100
OTHER_ENTRY = "The entry level is 100: if yours is another, shift the column, or use TableBMS, which converts levels."


@dataclass(frozen=True)
class Rule:
    """How one contract moves the level: up by each claim's jump, or one step down if it has no claim.

    Each completed run of `run_length` claim-free contracts earns `run_bonus` further steps down. The limits hold at
    every renewal, or with `final` only in the premium: the score then runs on beyond them, as in section 2.3.1.
    """

    jumps: tuple[int, ...]  # the paper's Psi, for each claim type
    run_length: int = 1
    run_bonus: int = 0
    final: bool = False

    def steps(self, tree: HistoryTree) -> Ints:
        """(nodes,) the move that leads to each node, before the limits."""
        steps = tree.claims @ np.array(self.jumps, dtype=np.int64) - tree.claim_free
        if self.run_bonus:
            steps -= self.run_bonus * (tree.claim_free & (tree.run % self.run_length == 0))
        return steps

    def walk(self, tree: HistoryTree, steps: Ints, start: Ints | None, low: Ints, high: Ints) -> Ints:
        """(nodes, limits) the offset at each node, for each pair of limits `low` and `high`.

        Policies begin at their level in force, held to the limits, or else at `start`, which is one of the limits.
        """
        if not self.final:
            return _walk(tree, steps, start, low, high)
        if start is not None:  # the floor or the ceiling of a level, whatever the history
            return np.tile(start.astype(np.int16), (len(tree), 1))
        score = np.clip(start_offsets(tree)[tree.root] + tree.accumulate(steps), low.min(), high.max())
        return np.clip(score.astype(np.int16)[:, None], low.astype(np.int16), high.astype(np.int16))

    def unlimited(self, experience: Experience, steps: Ints) -> Floats:
        """(rows,) the offsets with no limits. Each artificial year moves alike, so one clip at the end serves them."""
        tree = experience.tree
        offsets = (start_offsets(tree)[tree.root] + tree.accumulate(steps)).take(experience.node)
        return offsets if experience.artificial is None else offsets + experience.artificial @ np.r_[-1.0, self.jumps]


@dataclass(frozen=True)
class Structure:
    """The integers that define a scale."""

    rule: Rule
    level_min: int
    level_max: int

    def offsets(self, experience: Experience) -> Ints | Floats:
        """(rows,) each row's level less 100: whole numbers, unless the artificial years hold expected claims."""
        tree, node = experience.tree, experience.node
        low, high = np.array([self.level_min - ENTRY]), np.array([self.level_max - ENTRY])
        steps = self.rule.steps(tree)
        if experience.artificial is None:
            return self.rule.walk(tree, steps, None, low, high)[:, 0].take(node)
        # Steps and clips compose to one step and one clip, between the paths that start at the two limits.
        unlimited = self.rule.unlimited(experience, steps)
        floor, ceiling = (self.rule.walk(tree, steps, start, low, high)[:, 0].take(node) for start in (low, high))
        return np.clip(unlimited, floor, ceiling)


def numbering_doubt(in_force: Floats) -> str | None:
    """A warning if the levels `in_force` lie too far from the entry level to be numbered around it."""
    given = in_force[~np.isnan(in_force)]
    if not len(given) or np.abs(given - ENTRY).min() <= max(np.ptp(given), 20):
        return None
    return f"The levels in force run from {given.min():.0f} to {given.max():.0f}. {OTHER_ENTRY}"


def start_offsets(tree: HistoryTree) -> Floats:
    """(roots,) each level in force, less 100."""
    return np.nan_to_num(tree.origin - ENTRY)


def _walk(tree: HistoryTree, steps: Ints, start: Ints | None, low: Ints, high: Ints) -> Ints:
    width = int(high.max() - low.min())
    kind = np.int8 if 2 * width <= 127 else np.int16
    steps, low, high = np.clip(steps, -width, width).astype(kind), low.astype(kind), high.astype(kind)
    offsets = np.empty((len(tree), len(low)), dtype=kind)
    offsets[: tree.roots] = np.clip(start_offsets(tree)[:, None], low, high) if start is None else start
    for nodes, parents in tree.layers():
        layer = offsets[nodes]
        np.add(offsets.take(parents, axis=0), steps[nodes, None], out=layer)
        np.maximum(layer, low, out=layer)
        np.minimum(layer, high, out=layer)
    return offsets


def by_claim_type(name: str, scope: tuple[str, ...]) -> list[str]:
    """The labels of a quantity that each claim type has: ``jump`` for one type, and ``jump[glass]`` among several."""
    return [name] if len(scope) == 1 else [of_claim_type(name, kind) for kind in scope]


def of_claim_type(name: str, kind: str) -> str:
    """The label of one claim type's own quantity, among several."""
    return f"{name}[{kind}]"
