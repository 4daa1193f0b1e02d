"""Three ways through the grid. Each leaves its exact log-likelihoods in the fitter."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bmsfit.models.claim_score.search.fitter import Centre, Fitter
from bmsfit.models.claim_score.search.grid import Grid
from bmsfit.models.claim_score.search.one_step import WIDE, Expansion
from bmsfit.models.frequency.families import POISSON
from bmsfit.models.frequency.maximum import is_fragile
from bmsfit.panel.arrays import Floats, Ints

_GOLDEN_RATIO = 0.6180339887
_LEADERS = 5
_RULES = 3  # whose limits a vast search follows
_VAST = 1e9  # candidates times histories times the sums for each, beyond which not all are ranked
_FEW = 200  # candidates, that are all fitted where one contract sways the likelihood
_FIRST_LOOK = 400  # candidates ranked from the Kappa-N fit, only to find a good scale to expand around


def exhaustive(fitter: Fitter) -> None:
    """Fit every candidate."""
    for candidate in range(len(fitter.grid)):
        fitter.fit(candidate)


def coordinate(fitter: Fitter) -> None:
    """Boucher's algorithm (section 3.2.1): one integer at a time, then the neighbours of where that ends."""
    grid, shape = fitter.grid, fitter.grid.shape
    types, last = len(grid.jumps), len(shape) - 1
    jumps = zip(grid.jumps, fitter.kappa_n.implied_jumps, strict=True)
    start = (*(int(np.abs(np.array(axis) - implied).argmin()) for axis, implied in jumps), 0, 0, shape[-2] - 1, 0)

    def move(places: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
        for place in places:
            fitter.fit(int(np.ravel_multi_index(place, shape)))
        return tuple(int(index) for index in np.unravel_index(fitter.best, shape))

    place = move([start])
    while True:
        before = place
        for axis in (last, *range(types + 2), last - 1):  # the maximum, the jumps and the run, the minimum
            place = move((*place[:axis], index, *place[axis + 1 :]) for index in range(shape[axis]))
        if place == before:
            near = (range(max(index - 1, 0), min(index + 2, size)) for index, size in zip(place, shape, strict=True))
            place = move(itertools.product(*near))
            if place == before:
                return


def screen(fitter: Fitter) -> None:
    """Rank the candidates from the leader's fit. Each ends up fitted, or ruled out by an upper bound.

    A vast search climbs to the top, and settles the candidates around the best ones until they stay the best.
    """
    grid, size = fitter.grid, len(fitter.grid)
    vast = size * len(fitter.experience.tree) * (4 + len(fitter.spread) * (len(fitter.spread) >= WIDE)) > _VAST
    first_look = _spread_evenly(_FIRST_LOOK // 4 if vast else _FIRST_LOOK, size)
    expansion = Expansion(fitter, fitter.kappa_n)
    estimate = np.full(size, -np.inf)
    estimate[first_look] = expansion.rank(first_look)[0]
    if vast:
        _climb(grid, expansion, estimate)
    del expansion
    fitter.fit(int(estimate.argmax()))
    undecided: Ints = np.arange(size)
    if vast:
        undecided = np.union1d(_around(grid, _heads(grid, estimate), 1), _lines(grid, fitter.best))
    while len(undecided):
        _settle(fitter, undecided)
        values = np.nan_to_num(np.where(np.isnan(fitter.llf), fitter.estimate, fitter.llf), nan=-np.inf)
        near = np.union1d(_around(grid, np.append(_heads(grid, values), fitter.best), 1), _lines(grid, fitter.best))
        undecided = near[np.isnan(fitter.estimate[near])] if vast else near[:0]
    if needs_proof(fitter):
        exhaustive(fitter)


def _settle(fitter: Fitter, undecided: Ints) -> None:
    """Fit each of the `undecided`, or rule it out."""
    bound = np.full(len(fitter.grid), np.inf)  # on each candidate's log-likelihood
    slack = np.full(len(fitter.grid), np.inf)  # how far that bound lies above its estimate
    centre: Centre | None = fitter.leader
    while len(undecided):
        if centre is not None:
            estimate, upper = Expansion(fitter, centre).rank(undecided)
            tighter = upper - estimate <= slack[undecided]  # keep what the nearest fit says of each candidate
            improved = undecided[tighter]
            fitter.estimate[improved] = estimate[tighter]
            bound[improved] = upper[tighter]
            slack[improved] = upper[tighter] - estimate[tighter]
        leader = fitter.leader
        could_win = bound[undecided] >= leader.solution.llf - fitter.tolerance
        undecided = undecided[could_win & np.isnan(fitter.llf[undecided])]
        if len(undecided):
            # A likely leader comes first. Then the highest bound, whose fit tightens those of the candidates near it.
            priority = fitter.estimate if fitter.estimate[undecided].max() > leader.solution.llf else bound
            before = fitter.latest
            fitter.fit(undecided[priority[undecided].argmax()], near_leader=True)
            repays_ranking = fitter.latest is not before and len(undecided) > Expansion.cost(fitter, undecided)
            centre = fitter.latest if fitter.leader is not leader or repays_ranking else None


def _lines(grid: Grid, candidate: int) -> Ints:
    """The candidates that differ from `candidate` in one limit."""
    place = np.unravel_index(candidate, grid.shape)
    lows, highs = (np.arange(size) for size in grid.shape[-2:])
    lines: list[tuple[Any, ...]] = [(*place[:-2], lows, place[-1]), (*place[:-1], highs)]
    return np.unique(np.concatenate([np.ravel_multi_index(line, grid.shape) for line in lines]))


def _climb(grid: Grid, expansion: Expansion, estimate: Floats) -> None:
    """Fill in `estimate` along a pattern search from the best rules' best limits, with strides that halve."""
    stride = max(1, max(grid.shape[-2:]) // 6)
    while stride:
        heads = _heads(grid, estimate)
        near = np.union1d(_around(grid, heads, stride, rules=False), _around(grid, heads[:1], 0))
        if len(near := near[np.isneginf(estimate[near])]):
            estimate[near] = expansion.rank(near)[0]
        if np.array_equal(_heads(grid, estimate), heads):
            stride //= 2


def _heads(grid: Grid, estimate: Floats) -> Ints:
    """The best candidate so far of each of the best few rules."""
    by_rule = estimate.reshape(-1, grid.shape[-2] * grid.shape[-1])
    rules = np.argsort(-by_rule.max(axis=1), kind="stable")[:_RULES]
    return rules * by_rule.shape[1] + by_rule[rules].argmax(axis=1)


def _around(grid: Grid, candidates: Ints, stride: int, *, rules: bool = True) -> Ints:
    """The `candidates` and their neighbours: `stride` away in either limit and, with `rules`, one away in the rest."""
    steps = [(-1, 0, 1) if rules and size > 1 else (0,) for size in grid.shape[:-2]] + [(-stride, 0, stride)] * 2
    moves = np.array(list(itertools.product(*steps))).T
    centres = np.array(np.unravel_index(candidates, grid.shape))
    places: list[Ints] = [centre[:, None] + move for centre, move in zip(centres, moves, strict=True)]
    return np.unique(np.ravel_multi_index(places, grid.shape, mode="clip"))


def needs_proof(fitter: Fitter) -> bool:
    """Whether the screen's bounds cannot be trusted: a likelihood has shown two maxima, or readily may."""
    if fitter.family is POISSON or not is_fragile(fitter.counts):
        return False
    return fitter.met_rival or len(fitter.grid) <= _FEW


def _spread_evenly(count: int, size: int) -> Ints:
    """At most `count` of ``range(size)``, by the golden-ratio sequence, which keeps in step with no axis of a grid."""
    fractions = np.arange(count) * _GOLDEN_RATIO % 1
    return np.unique(np.floor(fractions * size)).astype(int)


def fit_runners_up(fitter: Fitter) -> None:
    """Fit the candidates that rank highest, so that the profile shows them exactly."""
    for candidate in np.argsort(-np.where(np.isnan(fitter.llf), fitter.estimate, fitter.llf), kind="stable")[:_LEADERS]:
        if not np.isnan(fitter.estimate[candidate]):
            fitter.fit(candidate, near_leader=True)


SEARCHES: dict[str, Callable[[Fitter], None]] = {"screen": screen, "exhaustive": exhaustive, "coordinate": coordinate}
