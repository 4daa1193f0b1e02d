"""The search for a table's rules and smoothing, on the totals of the tree of histories.

The a priori means are held fixed here. Policies are dealt into folds, so that each choice is judged on policies that
it was not learnt from.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmsfit.models.claim_score.table.relativities import FLAT, Curves, log_relativities
from bmsfit.models.claim_score.table.rules import Rules, step_table
from bmsfit.models.frequency.families import POISSON
from bmsfit.models.frequency.likelihood import Counts
from bmsfit.panel.arrays import Flags, Floats, Ints, group_rows, sum_by
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.threads import in_threads

FOLDS = 3
SMOOTHINGS = (1e6, 1e4, 1e3, 300.0, 100.0, 30.0, 10.0, 1.0)
_BANDS = 12  # of the a priori rate, for a table by rate
_FEW = 30  # contracts: a number of claims that fewer have gets no column of its own to search
_WORK = 4e8  # nodes visited in one search
_PROPOSALS = (2_000, 200)  # the fewest in one search, and the most for each cell of the table and each level


class Table(NamedTuple):
    """A candidate, as `annealing` holds it."""

    rule: Ints
    first: Ints  # the level of each root with a level in force, from the best to the worst, and then the entry level
    stride: int


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the rows say about their histories. Claims are weighted as the family weights them."""

    experience: Experience
    claims: Floats
    expected: Floats  # a priori
    contracts: Floats
    fold: Ints
    weight: Floats | None  # of the high curve, for a table by rate

    def by_level(self, curves: Curves, rows: Flags) -> tuple[Counts, Ints, Floats | None]:
        """The `rows` merged by level and band of rate, with the levels and weights of the merged rows."""
        size, bands = curves.rules.size, 1 if self.weight is None else _BANDS
        band = 0 if self.weight is None else np.minimum(self.weight[rows] * bands, bands - 1).astype(np.intp)
        cell = curves.rules.ranks(self.experience)[rows] * bands + band
        claims, expected = (sum_by(cell, values[rows], size * bands) for values in (self.claims, self.expected))
        filled = np.flatnonzero(expected > 0)
        weight = None if self.weight is None else (filled % bands + 0.5) / bands
        design = Design.numbered(np.zeros(len(filled), dtype=np.intp), cells=1)
        design = design.with_columns(np.column_stack([np.ones(len(filled)), *([] if weight is None else [weight])]))
        return Counts(design, claims[filled], np.log(expected[filled])), filled // bands, weight

    def merged(self) -> Evidence:
        """The same, with one row for each history, fold and band of rate."""
        band = np.zeros_like(self.fold) if self.weight is None else (self.weight * _BANDS).astype(np.intp)
        group, example = group_rows([self.experience.node, self.fold, band], len(band))
        claims, expected, contracts = (sum_by(group, v, 0) for v in (self.claims, self.expected, self.contracts))
        weight = None if self.weight is None else sum_by(group, self.weight * self.expected, 0) / expected
        return Evidence(self.experience.take(example), claims, expected, contracts, self.fold[example], weight)

    def held_out(self, curves: Curves, fold: int, smoothings: Sequence[float]) -> Floats:
        """For each smoothing, the Poisson log-likelihood of one fold under the relativities of the others."""
        (counts, rank, weight), (test, test_rank, test_weight) = (
            self.by_level(curves, rows) for rows in (self.fold != fold, self.fold == fold)
        )
        width, values = counts.design.width, []
        point: Floats = np.zeros(width + curves.width)
        for smoothing in smoothings:
            own = replace(curves, smoothing=smoothing)
            point = own.solve(counts, own.columns(rank, weight), POISSON, np.ones(width), point).optimum.point
            eta = test.eta(point[:width]) + log_relativities(own.table(point[width:]), test_rank, test_weight)
            values.append(test.claims @ (eta - test.log_exposure) - np.exp(eta).sum())
        return np.array(values)


@dataclass(frozen=True, eq=False)
class Search:
    """The tables of one panel."""

    evidence: Evidence
    entry: int | None
    max_spread: float | None
    max_rise: float | None
    seed: int

    def rules(self, table: Table) -> Rules:
        origin, order = self.evidence.experience.tree.origin, self._root_order
        converted = table.first[:-1][np.argsort(order[: len(table.first) - 1])]
        return Rules(table.rule, np.arange(len(table.rule)), int(table.first[-1]), origin[: len(converted)], converted)

    def curves(self, table: Table, smoothing: float) -> Curves:
        count = 1 if self.evidence.weight is None else 2
        return Curves(self.rules(table), count, smoothing, self.max_spread, self.max_rise)

    def step_scales(self, size: int, fold: int | None = None, most: int = 1) -> list[tuple[Table, int]]:
        """The best step scales of at most `size` levels, each with its number of levels."""
        from bmsfit.models.claim_score.table import annealing

        task, found = self._task(size, fold, plain=True), {}
        level, sums = np.empty(len(task.parent), np.uint8), np.empty((size, 2))

        def value(used: int, jump: int, entry: int) -> float:
            if (used, jump, entry) not in found:
                table = self._step_scale(size, used, jump, entry)
                annealing.level_totals(task, table.rule, table.first, level, sums)
                found[used, jump, entry] = annealing.step_score(sums, size - used)
            return found[used, jump, entry]

        every = most > 1 and len(task.parent) * size**3 / 3 < _WORK / 2
        for used in range(2, size + 1):
            entries = range(size - used, size) if self.entry is None else [self.entry]
            jump, entry = min(2, used - 1), entries[len(entries) // 2]
            for _ in range(3):  # one integer at a time, unless this is the last look and the tree is small
                pairs = [(own, other) for own in range(1, used) for other in (entries if every else [entry])]
                jump = max(pairs, key=lambda pair: value(used, *pair))[0]
                entry = max(entries, key=lambda own: value(used, jump, own))
        best = sorted(found, key=lambda key: -found[key])[:most]
        return [(self._step_scale(size, *key), key[0]) for key in best]

    def improved(self, start: Table, fold: int | None, stream: int, *, heat: float = 1.0) -> tuple[float, Table]:
        """The best table that annealing meets on its way from `start`, without the policies of `fold`."""
        from bmsfit.models.claim_score.table import annealing

        size = len(start.rule)
        task = self._task(size, fold)
        fewest, each = _PROPOSALS
        cells = size * (task.free + 1) + len(start.first)
        proposals = int(max(fewest, min(_WORK / len(task.parent), each * cells * size / 8)))
        # Moves must be able to cross gaps that grow with what the table explains.
        hottest = heat * max(1.0, self._signal / 150)
        temperatures = np.geomspace(hottest, min(0.2, hottest / 10), proposals)
        rng = np.random.default_rng([self.seed, size, stream])
        value, *table = annealing.anneal(task, *start, temperatures, rng)
        return value, Table(*table)

    def judge(self, size: int, smoothings: Sequence[float]) -> tuple[Floats, list[Table]]:
        """(folds, 2, smoothings) the held-out log-likelihoods of step rules and of learnt ones, and the learnt."""

        def on(fold: int) -> tuple[Floats, Table]:
            step = self.step_scales(size, fold)[0][0]
            learnt = self.improved(step, fold, stream=fold)[1]
            curves = [self.curves(table, FLAT) for table in (step, learnt)]
            return np.array([self.evidence.held_out(own, fold, smoothings) for own in curves]), learnt

        results = in_threads(on, range(FOLDS), FOLDS)
        return np.array([values for values, _ in results]), [table for _, table in results]

    def searched(self, table: Table) -> int:
        """The integers that the search set and some contract depends on: cells, conversions, stride and entry."""
        tree = self.evidence.experience.tree
        level, later = self.rules(table).node_states(tree), slice(tree.roots, None)
        claims = np.minimum(tree.claims.sum(axis=1), table.rule.shape[1] - 1)[later]
        free = claims <= self._free(len(table.rule))
        cells = np.unique(level[tree.parent[later]][free] * table.rule.shape[1] + claims[free])
        return int(np.count_nonzero(cells) + (not free.all()) + len(table.first) - (self.entry is not None))

    def _step_scale(self, size: int, used: int, jump: int, entry: int) -> Table:
        """Levels in force keep their distances where they fit in, and are spread evenly where they do not."""
        tree = self.evidence.experience.tree
        known = tree.origin[self._root_order[: np.count_nonzero(~np.isnan(tree.origin))]]
        distance = np.abs(known - known[:1])
        if len(known) and (distance.max() > used - 1 or (distance % 1).any()):
            distance = np.arange(len(known)) * (used - 1) / max(len(known) - 1, 1)
        first = np.r_[size - used + np.round(distance), entry].astype(np.int64)
        return Table(step_table(size, used, jump, self._columns(size)), first, jump)

    def _columns(self, size: int) -> int:
        return min(max(self._most_claims, 2), size - 1) + 1

    @cached_property
    def _most_claims(self) -> int:
        return int(self.evidence.experience.tree.claims.sum(axis=1).max())

    def _free(self, size: int) -> int:
        tree, evidence = self.evidence.experience.tree, self.evidence
        often = np.bincount(tree.claims.sum(axis=1)[evidence.experience.node], evidence.contracts)
        at_least = np.cumsum(often[::-1])[::-1]
        return int(np.clip(np.count_nonzero(at_least >= _FEW) - 1, 1, min(4, self._columns(size) - 1)))

    @cached_property
    def _signal(self) -> float:
        """About the log-likelihood that experience rating gains: that of a relativity for each number of claims."""
        evidence, tree = self.evidence, self.evidence.experience.tree
        past = tree.accumulate(tree.claims.sum(axis=1)).astype(np.intp).clip(max=10) * tree.roots + tree.root
        claims, expected = (
            sum_by(past[evidence.experience.node], v, 0) + 2 for v in (evidence.claims, evidence.expected)
        )
        return float(claims @ np.log(claims / expected * expected.sum() / claims.sum()))

    @cached_property
    def _root_order(self) -> Ints:
        """The roots from the best level in force to the worst, as the claims show it, and then that of new policies."""
        evidence, tree = self.evidence, self.evidence.experience.tree
        known = np.count_nonzero(~np.isnan(tree.origin))
        root = tree.root[evidence.experience.node]
        claims, expected = (sum_by(root, v, tree.roots)[:known] for v in (evidence.claims, evidence.expected))
        trend = np.arange(known) @ (claims * expected.sum() - expected * claims.sum())
        return np.r_[np.arange(known)[:: -1 if trend < 0 else 1], np.arange(known, tree.roots)]

    def _task(self, size: int, fold: int | None, *, plain: bool = False) -> Any:
        from bmsfit.models.claim_score.table.annealing import Task

        evidence, tree = self.evidence, self.evidence.experience.tree
        columns = [evidence.claims, evidence.expected]
        if evidence.weight is not None and not plain:
            u = evidence.weight - np.average(evidence.weight, weights=evidence.expected)
            u /= max(np.sqrt(np.average(u**2, weights=evidence.expected)), 1e-9)
            columns += [evidence.claims * u, evidence.expected * u, evidence.expected * u**2]
        kept = evidence.fold != fold
        totals = np.column_stack([sum_by(evidence.experience.node, values * kept, len(tree)) for values in columns])
        order = np.r_[self._root_order, np.arange(tree.roots, len(tree))]  # it is its own inverse
        claims = np.minimum(tree.claims.sum(axis=1), self._columns(size) - 1).astype(np.uint8)
        caps = (np.inf if cap is None else float(cap) for cap in (self.max_spread, self.max_rise))
        conversions, entry = int(np.count_nonzero(~np.isnan(tree.origin))), -1 if self.entry is None else self.entry
        parent = order[tree.parent].astype(np.uint32)
        return Task(parent, claims, totals[order], conversions, tree.roots, self._free(size), entry, *caps)
