"""Every candidate's likelihood from one fit, by a quadratic expansion around it.

Candidates differ in one column, their levels l. With g and W the fit's slopes and curvatures by row, z its score, and a
tilde for what is left of a column once the other parameters have adjusted to it (a Schur complement), let

    G = l'g,   Z = l~'W z~,   V = l~'W l~,   V0 = z~'W z~.

If the likelihood curves r times as fast as at the fit, the candidate gains (G + r Z)^2 / (2 r V) - r V0 / 2 on it.
A level depends on the history alone, so each sum runs over the tree's nodes, not over the rows.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from bmsfit.models.claim_score.levels import ENTRY, Rule
from bmsfit.models.claim_score.search.fitter import Centre, Fitter
from bmsfit.models.fitting.newton import Curvature
from bmsfit.models.frequency.likelihood import slopes
from bmsfit.panel.arrays import Floats, Ints, renumber, sum_by
from bmsfit.panel.threads import in_threads

CAUTION = 0.5  # the r of the upper bound
_MANY = 1_000  # candidates, from which a coarse expansion sifts them first
_DIRECTIONS = 4  # that it keeps
WIDE = 400  # parameters, from which finding those directions costs more than it saves
_SINGLE = 1e-5  # bounds the relative error of the sums, which are taken in single precision
_BLOCK = 200_000  # levels that are converted at a time, to stay in the processor's cache
_BATCH = 16_000_000  # levels that are held at a time
_PER_THREAD = 2_000_000  # the fewest levels that repay a thread
_MOST_THREADS = 4  # each holds a batch, and totals of its own


class Expansion:
    def __init__(self, fitter: Fitter, centre: Centre) -> None:
        self.fitter, self.llf = fitter, centre.solution.llf
        design = fitter.counts.design
        self.at = at = slopes(fitter.counts.with_columns(centre.columns), fitter.family, centre.solution.optimum.point)
        score = centre.score
        self.pull = at.curvature * score
        cross = design.transpose_dot(self.pull)
        own = np.delete(np.arange(len(centre.solution.optimum.point)), np.arange(design.width, centre.solution.width))
        self.root = Curvature(centre.solution.optimum.information[np.ix_(own, own)]).root()
        self.score_part = self.root.T @ (cross if at.eta_t is None else np.append(cross, -(at.eta_t * score).sum()))
        self.score_variance = float((self.pull * score).sum() - self.score_part @ self.score_part)
        experience = fitter.experience
        whole = experience.artificial is None
        self.by_node = self._totals(1.0, experience.node, len(experience.tree)) if whole else None

    @staticmethod
    def cost(fitter: Fitter, candidates: Ints) -> int:
        """About how many exact fits take as long as ranking `candidates`, given that a ranking settles only some."""
        rules = len(np.unique(candidates // (len(fitter.grid.level_min) * len(fitter.grid.level_max))))
        return 4 if fitter.experience.artificial is None else 4 + 4 * rules

    def rank(self, candidates: Ints) -> tuple[Floats, Floats]:
        """The one-step log-likelihood of `candidates`, which ascend, and its upper bound."""
        coarse = self._coarse() if len(candidates) > _MANY else None
        if coarse is None:
            return self._rank(candidates)
        estimate, bound = coarse._rank(candidates)
        near = bound >= self.llf - self.fitter.tolerance
        if near.any():
            estimate[near], bound[near] = self._rank(candidates[near])
        return estimate, bound

    def _coarse(self) -> Expansion | None:
        """A quicker expansion whose bounds are a little higher, if there is one.

        The other parameters can absorb only a small share s of a change in the levels, except along a few directions,
        such as the intercept's. Keeping those, and allowing s in all the others, understates V and so keeps the bound.
        """
        if self.by_node is None or not 4 * _DIRECTIONS <= self.by_node.shape[1] < WIDE or self.by_node[:, -1].min() < 0:
            return None
        totals = self.by_node.astype(float)
        cross, weight = totals[:, :-3], totals[:, -1]
        shares, directions = np.linalg.eigh(cross.T @ (cross / np.maximum(weight, 1e-30)[:, None]))
        rest = max(shares[-_DIRECTIONS - 1], 1e-9)
        if rest > 0.5 or shares[-1] > 1 + _SINGLE:
            return None
        kept = directions[:, -_DIRECTIONS:] * np.sqrt(1 - rest / np.maximum(shares[-_DIRECTIONS:], rest))
        pull, part = totals[:, -2] + cross @ self.score_part, self.score_part @ kept
        coarse = copy.copy(self)
        coarse.score_variance = (1 - rest) * (self.score_variance + self.score_part @ self.score_part) - part @ part
        columns = [cross @ kept, totals[:, -3], (1 - rest) * pull - cross @ (kept @ part), (1 - rest) * weight]
        coarse.by_node = np.column_stack(columns).astype(np.float32)
        return coarse

    def _rank(self, candidates: Ints) -> tuple[Floats, Floats]:
        grid = self.fitter.grid
        rules, limits = np.divmod(candidates, len(grid.level_min) * len(grid.level_max))
        low = np.array(grid.level_min)[limits // len(grid.level_max)] - ENTRY
        high = np.array(grid.level_max)[limits % len(grid.level_max)] - ENTRY
        parts = np.split(np.arange(len(candidates)), np.flatnonzero(np.diff(rules)) + 1)

        def of_rule(part: Ints) -> Floats:
            return self._sums(grid[candidates[part[0]]].rule, low[part], high[part])

        levels = len(candidates) * len(self.fitter.experience.tree)
        sums = np.hstack(in_threads(of_rule, parts, most=min(levels // _PER_THREAD, _MOST_THREADS)))
        slope, along, square = sums[-3:]  # G, Z and l'W l
        absorbed = (sums[:-3] ** 2).sum(axis=0)  # the part of l'W l that the other parameters take
        variance = square - absorbed  # V
        rounding = _SINGLE * (np.abs(square) + absorbed)

        def gain(r: float, variance: Floats) -> Floats:
            rise = np.divide((slope + r * along) ** 2, 2 * r * variance, out=np.zeros_like(slope), where=variance > 0)
            return rise - r * self.score_variance / 2

        # Levels that the other columns all but determine cannot be judged here, so they are left to an exact fit.
        clear = variance > 2 * rounding
        bound = np.where(clear, gain(CAUTION, variance - rounding) + _SINGLE * abs(self.score_variance), np.inf)
        return self.llf + gain(1.0, variance * clear), self.llf + bound

    def _totals(self, share: Floats | float, state: Ints, size: int) -> Floats:
        """(states, parameters + 3) each state's sums of the whitened W x, g, W z and W, over a `share` of each row."""
        at, design = self.at, self.fitter.counts.design
        whitened = design.summed_times(share * at.curvature, state, size, self.root[: design.width])
        if at.eta_t is not None:
            whitened -= np.outer(sum_by(state, share * at.eta_t, size), self.root[-1])
        totals = np.empty((size, len(self.root) + 3), dtype=np.float32)
        totals[:, :-3] = whitened
        totals[:, -3] = sum_by(state, share * at.eta, size)
        totals[:, -2] = sum_by(state, share * self.pull, size) - whitened @ self.score_part
        totals[:, -1] = sum_by(state, share * at.curvature, size)
        return totals

    def _sums(self, rule: Rule, low: Ints, high: Ints) -> Floats:
        """(parameters + 3, limits) the whitened X'W l, then G, Z and l'W l."""
        tree = self.fitter.experience.tree
        steps = rule.steps(tree)
        if self.by_node is None:
            return self._fractional_sums(rule, steps, low, high)
        batches = _batches(len(low), len(tree))
        return np.hstack(
            [_products(self.by_node, rule.walk(tree, steps, None, low[part], high[part])) for part in batches]
        )

    def _fractional_sums(self, rule: Rule, steps: Ints, low: Ints, high: Ints) -> Floats:
        """Limits are whole numbers, so a level is linear in its start between two whole starts.

        Each row is therefore shared between those two, and the sums run over pairs of a node and a whole start. That is
        exact for the linear sums. For the square, l^2 = (1 - f) l0^2 + f l1^2 - f (1 - f) (l1 - l0).
        """
        experience = self.fitter.experience
        assert experience.artificial is not None
        tree, bottom, top = experience.tree, int(low.min()), int(high.max())
        unlimited = np.clip(rule.unlimited(experience, steps), bottom, top)
        whole = np.floor(unlimited)
        fraction, span = unlimited - whole, top - bottom + 2
        key = experience.node * span + (whole.astype(np.intp) - bottom)
        state, keys = renumber(np.r_[key, key + (fraction > 0)], len(tree) * span)
        lower, upper, size = state[: len(key)], state[len(key) :], len(keys)
        totals = self._totals(1 - fraction, lower, size) + self._totals(fraction, upper, size)
        bend = self.at.curvature * fraction * (1 - fraction)
        totals = np.column_stack([(sum_by(lower, bend, size) - sum_by(upper, bend, size)).astype(np.float32), totals])
        node, level = np.divmod(keys, span)
        results = []
        for part in _batches(len(low), max(size, len(tree))):
            floor, ceiling = (rule.walk(tree, steps, start[part], low[part], high[part]) for start in (low, high))
            offsets = floor.take(node, axis=0)
            reach = np.clip(level + bottom, low[part].min(), high[part].max()).astype(offsets.dtype)
            np.maximum(offsets, reach[:, None], out=offsets)
            results.append(_products(totals, np.minimum(offsets, ceiling.take(node, axis=0), out=offsets)))
        sums = np.hstack(results)
        sums[-1] += sums[0]
        return sums[1:]


def _batches(count: int, states: int) -> Iterator[slice]:
    size = max(32, _BATCH // states)
    return (slice(start, start + size) for start in range(0, count, size))


def _products(totals: Floats, offsets: Ints) -> Floats:
    """The product of each column of `totals` with each column of `offsets`; for the last one, with their squares."""
    sums = np.zeros((totals.shape[1], offsets.shape[1]))
    size = min(1024, max(64, _BLOCK // offsets.shape[1]))
    for start in range(0, len(offsets), size):
        block, levels = totals[start : start + size], offsets[start : start + size].astype(np.float32)
        sums[:-1] += block[:, :-1].T @ levels
        levels *= levels
        sums[-1] += np.ascontiguousarray(block[:, -1]) @ levels
    return sums
