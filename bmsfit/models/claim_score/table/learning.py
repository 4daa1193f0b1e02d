"""From merged rows to a fitted table: the turns between the search for rules and the fit of all coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmsfit.models.claim_score.columns import solve_with
from bmsfit.models.claim_score.table.relativities import FLAT, Blend, Curves
from bmsfit.models.claim_score.table.rules import Rules
from bmsfit.models.claim_score.table.search import FOLDS, SMOOTHINGS, Evidence, Search, Table
from bmsfit.models.frequency.families import Family
from bmsfit.models.frequency.maximum import Solution, solve
from bmsfit.models.frequency.sample import Sample
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.formulas.design import Matrix
from bmsfit.panel.threads import in_threads
from bmsfit.scales.transitions.rules import reachable

_NOISE = 5.0  # the log-likelihood that the best of many step scales can gain by chance
_SIZES = 5  # of a range of levels, that are tried
_SETTLED = 1e-8  # the change in a weight of the high curve, at which the a priori rates have settled
_TURNS = 200


@dataclass(frozen=True, eq=False)
class Fitted:
    """Rules with their relativities, and all coefficients."""

    curves: Curves
    solution: Solution
    blend: Blend | None = None
    searched: int = 0  # the integers that a search set

    @property
    def coefficients(self) -> Floats:
        """Those of the formula."""
        return self.solution.coefficients[: -self.curves.width]

    @property
    def table(self) -> Floats:
        return self.curves.table(self.solution.coefficients[-self.curves.width :])

    def weight(self, sample: Sample) -> Floats | None:
        return None if self.blend is None else self.blend.weight(log_rates(sample, self.coefficients))

    def columns(self, sample: Sample) -> Matrix:
        return self.curves.columns(self.curves.rules.ranks(sample.past), self.weight(sample))


def _relaxed(share: float, last: Floats, move: Floats) -> float:
    """The share of `move` to take, after `share` of the `last` one: Aitken's secant rule, kept from 0.02 to 1.

    Where the a priori rates hardly differ, whole moves swing to and fro without end.
    """
    change = move - last
    secant = -share * float(last @ change) / max(float(change @ change), 1e-300)
    return min(max(secant, 0.02), 1.0) if secant > 0 else share


def log_rates(sample: Sample, coefficients: Floats) -> Floats:
    """Each row's a priori claims a year, as a logarithm."""
    rates = sample.design.dot(coefficients)
    return rates if sample.years is None else rates + np.log(sample.exposure / sample.years)


@dataclass(frozen=True, eq=False)
class Learner:
    """The rows of one fit, and what is asked of its table."""

    sample: Sample
    experience: Experience
    fold: Ints
    family: Family
    spread: Floats
    by_rate: bool
    smoothing: float | None
    max_spread: float | None
    max_rise: float | None  # as a factor

    @cached_property
    def plain(self) -> Solution:
        """The fit with no experience rating."""
        return solve(self.sample.counts, self.family, self.spread)

    def given(self, rules: Rules, blend: Blend | None = None) -> Fitted:
        """The relativities of `rules`."""
        curves = Curves(rules, 1, self.smoothing or 0.0, self.max_spread, self.max_rise)
        fitted = self.fit(replace(curves, smoothing=SMOOTHINGS[2]) if self.smoothing is None else curves)
        blend = blend or self._blend(fitted.coefficients)
        curves = replace(curves, count=1 + (blend is not None))
        if self.smoothing is None:
            evidence = self._evidence(fitted.solution, blend)
            values = sum(evidence.held_out(curves, fold, SMOOTHINGS) for fold in range(FOLDS))
            curves = replace(curves, smoothing=SMOOTHINGS[np.argmax(values)])
        return self.fit(curves, fitted.solution, blend)

    def learn(self, sizes: Sequence[int], entry: int | None, seed: int) -> Fitted:
        """The rules too. Their number of levels is one of `sizes`, which ascend."""
        search = Search(self._evidence(self.plain, None), entry, self.max_spread, self.max_rise, seed)
        step = self._best_step(
            replace(search, evidence=self._evidence(self._best_step(search, sizes[-1])[1], None)), sizes[-1], 3
        )
        blend = self._blend(step[1].coefficients[:-1])
        search = replace(search, evidence=self._evidence(step[1], blend))

        smoothings = [FLAT, *(SMOOTHINGS if self.smoothing is None else [self.smoothing])]
        places = np.unique(np.round(np.linspace(0, len(sizes) - 1, _SIZES)).astype(int))
        judged = [search.judge(sizes[place], smoothings) for place in places]
        values = np.array([by_fold.sum(axis=0) for by_fold, _ in judged])  # (sizes, step or learnt, smoothings)
        place, learnt, best = np.unravel_index(np.argmax(values[:, :, 1:]), values[:, :, 1:].shape)
        size, smoothing = sizes[places[place]], smoothings[1 + int(best)]
        if size < sizes[-1]:
            step = self._best_step(replace(search, evidence=self._evidence(step[1], None)), size, 3)
        if step[1].llf < self.plain.llf + _NOISE and values.max() < values[0, 0, 0] + _NOISE:
            return self.fit(Curves(search.rules(step[0]), 1 + (blend is not None), FLAT), None, blend)

        finalists = [step[0]]
        if learnt:
            starts = [(step[0], 1.0), *((table, 0.3) for table in judged[place][1])]
            runs = in_threads(
                lambda n: search.improved(starts[n][0], None, FOLDS + n, heat=starts[n][1]), range(len(starts)), 4
            )
            finalists.insert(0, max(runs, key=lambda run: run[0])[1])
        # The step scale is within reach of the last of these tries, so the table never fits worse, but for a cap.
        lighter = [own for own in (*SMOOTHINGS, 0.0) if own < smoothing and self.smoothing is None]
        if self.max_spread is None and self.max_rise is None:
            tries = [(table, own) for table in finalists for own in (smoothing, *lighter)]
        else:
            tries = [(finalists[0], smoothing)]
        for table, own in tries:
            fitted = self.fit(search.curves(table, own), step[1], blend)
            if fitted.solution.llf >= step[1].llf - 1e-3:
                break
        if entry is None and not np.isnan(self.experience.tree.origin).any():
            fitted = self._entering_at_mean(fitted)
        return replace(fitted, searched=3 if table is step[0] else search.searched(table))

    def _entering_at_mean(self, fitted: Fitted) -> Fitted:
        """Where every policy has a level in force, no contract tells the entry level.

        A policy with no past has the book's mean risk. So it enters at the level whose relativity is nearest the mean.
        """
        rules, logs = fitted.curves.rules, fitted.table.mean(axis=0)
        weights = self.sample.weighted(self.sample.insured)
        mean = np.average(np.exp(logs)[rules.ranks(self.experience)], weights=weights)
        able = [
            level
            for level in range(rules.size)
            if len(np.arange(rules.size)[reachable(rules.rule.astype(np.intp), level)]) == rules.size
        ]
        entry = min(able, key=lambda level: abs(logs[level] - np.log(mean)), default=rules.entry)
        return self.fit(replace(fitted.curves, rules=replace(rules, entry=entry)), fitted.solution, fitted.blend)

    def fit(self, curves: Curves, near: Solution | None = None, blend: Blend | None = None) -> Fitted:
        """All coefficients. By rate, the weights follow from the a priori rates, so the two are settled in turn."""
        near, width = near or self.plain, len(self.spread)
        curves = replace(curves, distance=None if blend is None else blend.high - blend.low)
        point = np.r_[near.coefficients[:width], np.zeros(curves.width), near.optimum.point[near.width :]]
        rank, counts = curves.rules.ranks(self.experience), self.sample.counts
        weight = None if blend is None else blend.weight(log_rates(self.sample, point[:width]))
        share, last = 1.0, None
        for _ in range(_TURNS):
            solution = curves.solve(counts, curves.columns(rank, weight), self.family, self.spread, point)
            point = solution.optimum.point
            if len(point) > solution.width and solution.optimum.last_step[-1] < -0.05:  # the table explains all of tau
                point = point[:-1]
                continue
            fitted = Fitted(curves, solution, blend)
            wanted = fitted.weight(self.sample)
            if weight is None or wanted is None or np.abs(wanted - weight).max() < _SETTLED:
                return fitted
            move = wanted - weight
            share = share if last is None else _relaxed(share, last, move)
            weight, last = weight + share * move, move
        return replace(fitted, solution=replace(solution, optimum=replace(solution.optimum, converged=False)))

    def _best_step(self, search: Search, size: int, contenders: int = 1) -> tuple[Table, Solution]:
        """The best step scale, with its exact fit."""
        best: tuple[Table, Solution] | None = None
        for table, used in search.step_scales(size, most=contenders):
            level = np.maximum(search.rules(table).ranks(self.experience), size - used)
            column = (level - max(table.first[-1], size - used)).astype(float)[:, None]
            near = self.plain.optimum.point
            start = np.insert(near, len(self.spread), 0.0) if best is None else best[1].optimum.point
            solution = solve_with(self.sample.counts, column, self.family, self.spread, start)
            if solution.coefficients[-1] <= 0:
                solution = Solution(
                    replace(self.plain.optimum, point=np.insert(near, len(self.spread), 0.0)), len(self.spread) + 1
                )
            if best is None or solution.llf > best[1].llf:
                best = table, solution
        assert best is not None
        return best

    def _blend(self, coefficients: Floats) -> Blend | None:
        """The two curves stand at the 2% and 98% points of the fitted exposure's rates."""
        if not self.by_rate:
            return None
        rates, years = log_rates(self.sample, coefficients), self.sample.weighted(self.sample.insured)
        low, high = np.quantile(rates, [0.02, 0.98], weights=years, method="inverted_cdf")
        return Blend(float(low), float(high)) if high > low + 1e-6 else Blend(float(rates.min()), float(rates.max()))

    def _evidence(self, near: Solution, blend: Blend | None) -> Evidence:
        sample, coefficients = self.sample, near.coefficients[: len(self.spread)]
        mean = np.maximum(np.exp(sample.counts.eta(coefficients)), 1e-100)
        # An overdispersed family trusts a contract in inverse proportion to its variance over its mean.
        trust = sample.weighted(1 / (1 + near.tau * mean ** (self.family.power - 1)))
        claims, expected = trust * sample.claims, trust * mean
        weight = None if blend is None else blend.weight(log_rates(sample, coefficients))
        contracts = np.ones(len(sample)) if sample.contracts is None else sample.contracts
        expected *= claims.sum() / expected.sum()
        return Evidence(self.experience, claims, expected, contracts, self.fold, weight).merged()
