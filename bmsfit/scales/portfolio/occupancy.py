"""Where a policy with a given claim rate spends its time: in the stationary state, or over a finite sojourn."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bmsfit.scales.portfolio.sojourn import Sojourn, check_sojourn
from bmsfit.scales.transitions.chain import count_probabilities
from bmsfit.scales.transitions.rules import Floats
from bmsfit.scales.transitions.states import States

_CELLS = 4_000_000  # of working memory, in floats


def in_batches(function: Callable[[Floats], Floats], scale: States) -> Callable[[Floats], Floats]:
    """`function` of claim rates, applied to so few at a time that a value for each move of `scale` fits in memory."""
    size = max(_CELLS // scale.rule.size, 1)
    return lambda means: np.concatenate(
        [function(means[first : first + size]) for first in range(0, len(means), size)], axis=-1
    )


def occupancy(
    scale: States, sojourn: Sojourn | None, dispersion: float, *, states: bool = False
) -> Callable[[Floats], Floats]:
    """The function from claim rates (nodes,) to the time spent at each level or state, (1 or 3, levels, nodes).

    With no sojourn this is the stationary distribution. With one it is the expected years, which is equation (4) of
    Asmussen times the mean sojourn. Where the sojourn has claim factors, the second and third rows weight each year
    by its factor and by the square of that.
    """
    check_sojourn(sojourn)
    chain = scale._chain
    grids = None if sojourn is None else [grid[scale.state_levels] for grid in sojourn._grids(scale.levels)]

    def time_spent(means: Floats) -> Floats:
        if sojourn is None or grids is None:
            spent = chain.stationary(count_probabilities(means, chain.counts, dispersion))[None]
        else:
            powers = np.arange(3 if sojourn._claims else 1)[:, None, None]
            spent = np.zeros((len(powers), chain.states, len(means)))
            for years, factors in _stays(scale, sojourn, grids[0], grids[1], means, dispersion):
                spent += years * factors[:, None] ** powers
        return spent if states else scale._membership @ spent

    return in_batches(time_spent, scale)


def _stays(
    scale: States, sojourn: Sojourn, staying: Floats, factors: Floats, means: Floats, dispersion: float
) -> Iterator[tuple[Floats, Floats]]:
    """The years spent in each state, with the claim factors in force: year by year, then the whole geometric tail.

    The tail is summed in closed form, so nothing is cut off and a long sojourn costs no more than a short one.
    """
    chain, last = scale._chain, staying.shape[1] - 1
    renewals, phases = sojourn._unroll(last)
    present = np.zeros((chain.states, len(means)))
    present[scale._start()] = 1
    for year in range(len(renewals) + 1):
        column = min(year, last)
        if year == 0 or not np.array_equal(factors[:, column], factors[:, min(year - 1, last)]):
            claims = _claims_by_state(means, factors[:, column], chain.counts, dispersion)
        if year < len(renewals):
            yield present, factors[:, column]
            present = chain.advance(present * (renewals[year] * staying[:, column, None]), claims)
    if not sojourn._ratio:
        yield present, factors[:, last]
        return
    moves, arrivals = sojourn._phase_moves, phases[:, None, None] * present
    for phase in range(len(phases)):
        years = chain.visits(arrivals[phase], claims, sojourn._ratio * staying[:, last])
        yield years, factors[:, last]
        if phase + 1 < len(phases):
            renewing = chain.advance(years * staying[:, last, None], claims)
            arrivals[phase + 1 :] += moves[phase, phase + 1 :, None, None] * renewing


def _claims_by_state(means: Floats, factors: Floats, counts: int, dispersion: float) -> Floats:
    distinct, places = np.unique(factors, return_inverse=True)
    tables = np.stack([count_probabilities(factor * means, counts, dispersion) for factor in distinct])
    return tables[0] if len(distinct) == 1 else tables[places]
