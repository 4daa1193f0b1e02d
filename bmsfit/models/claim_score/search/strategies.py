"""Three ways through the grid. Each leaves its exact log-likelihoods in the fitter."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from bmsfit.models.claim_score.search.fitter import Centre, Fitter
from bmsfit.models.claim_score.search.one_step import Expansion
from bmsfit.models.frequency.families import POISSON
from bmsfit.models.frequency.maximum import is_fragile
from bmsfit.panel.arrays import Ints

_GOLDEN_RATIO = 0.6180339887
_LEADERS = 5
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
    """Rank all candidates from the leader's fit. Each ends up fitted, or ruled out by an upper bound."""
    undecided = np.arange(len(fitter.grid))
    first_look = _spread_evenly(_FIRST_LOOK, len(undecided))
    estimate, _ = Expansion(fitter, fitter.kappa_n).rank(first_look)
    fitter.fit(first_look[estimate.argmax()])

    bound = np.full(len(undecided), np.inf)  # on each candidate's log-likelihood
    slack = np.full(len(undecided), np.inf)  # how far that bound lies above its estimate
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
    if needs_proof(fitter):
        exhaustive(fitter)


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
        fitter.fit(candidate, near_leader=True)


SEARCHES: dict[str, Callable[[Fitter], None]] = {"screen": screen, "exhaustive": exhaustive, "coordinate": coordinate}
