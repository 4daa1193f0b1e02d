"""Three ways through the grid. Each leaves its exact log-likelihoods in the fitter."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from bmsfit.models.search.fitter import Fitter
from bmsfit.models.search.one_step import Expansion

_LEADERS = 5  # always fitted exactly, so that the profile shows the runners-up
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
    """Rank all candidates from the leader's fit, and fit each that an upper bound cannot rule out."""
    alive = np.arange(len(fitter.grid))
    look = np.unique(np.arange(_FIRST_LOOK) * 0.6180339887 % 1 * len(alive) // 1).astype(int)  # spread evenly
    fitter.fit(look[Expansion(fitter, fitter.kappa_n).rank(look)[0].argmax()])
    bound = np.full(len(alive), np.inf)
    while len(alive):
        centre = fitter.leader
        fitter.estimate[alive], bound[alive] = Expansion(fitter, centre).rank(alive)
        for candidate in alive[np.argsort(-fitter.estimate[alive], kind="stable")]:
            if bound[candidate] >= centre.solution.llf - fitter.tolerance:
                fitter.fit(candidate, near_leader=True)
                if fitter.leader is not centre:
                    break
        alive = alive[(bound[alive] >= fitter.leader.solution.llf - fitter.tolerance) & np.isnan(fitter.llf[alive])]
    for candidate in np.argsort(-np.where(np.isnan(fitter.llf), fitter.estimate, fitter.llf), kind="stable")[:_LEADERS]:
        fitter.fit(candidate, near_leader=True)


SEARCHES: dict[str, Callable[[Fitter], None]] = {"screen": screen, "exhaustive": exhaustive, "coordinate": coordinate}
