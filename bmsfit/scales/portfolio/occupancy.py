"""Where a policy with a given claim rate spends its time: in the stationary state, or over a finite sojourn."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator

import numpy as np

from bmsfit import limits
from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.effects import Effect
from bmsfit.scales.portfolio.quadrature import Integrand, class_means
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
    scale: States, sojourn: Sojourn | None, dispersion: float, *, states: bool = False, entry: Hashable | None = None
) -> Callable[[Floats], Floats]:
    """The function from claim rates (nodes,) to the time spent at each level or state, (1 or 3, levels, nodes).

    With no sojourn this is the stationary distribution. With one it is the expected years, which is equation (4) of
    Asmussen times the mean sojourn. Where the sojourn has claim factors, the second and third rows weight each year
    by its factor and by the square of that.
    """
    check_sojourn(sojourn)
    if sojourn is not None and sojourn._by_class:
        raise ValueError(
            "This sojourn differs by class, so it needs a Portfolio. For one claim rate, give a plain one."
        )
    chain, start = scale._chain, 0 if sojourn is None else scale._start(entry)
    grids = None if sojourn is None else [grid[scale.state_levels] for grid in sojourn._grids(scale.levels)]

    def time_spent(means: Floats) -> Floats:
        if sojourn is None or grids is None:
            spent = chain.stationary(count_probabilities(means, chain.counts, dispersion))[None]
        else:
            powers = np.arange(3 if sojourn._claims else 1)[:, None, None]
            spent = np.zeros((len(powers), chain.states, len(means)))
            for years, factors in _stays(scale, start, sojourn, grids[0], grids[1], means, dispersion):
                spent += years * factors[:, None] ** powers
        return spent if states else scale._membership @ spent

    return in_batches(time_spent, scale)


def check_cells(portfolio: Portfolio, values: int) -> None:
    """Refuse a result of so many `values` for each class, if that is too large."""
    found = f"The result would have {values:,} values for each of {len(portfolio.rates):,} classes, or {{}} in all"
    limits.CLASS_CELLS.check(values * len(portfolio.rates), found, "Merge classes whose rates are close.")


def class_occupancy(
    scale: States, portfolio: Portfolio, sojourn: Sojourn | None, *, costs: bool, states: bool = False
) -> Floats:
    """Each class's mean `occupancy`, (1, classes, levels). `costs` adds rows for the cost factor and its square."""
    check_sojourn(sojourn)
    check_cells(portfolio, len(scale.states if states else scale.levels))
    driving, powers = portfolio._driving, 3 if costs else 1
    effect = portfolio._priced_effect if costs else driving.effect

    def means(entry: Hashable | None, stay: Sojourn | None, places: list[int] | None) -> Floats:
        time_spent = occupancy(scale, stay, driving.dispersion, states=states, entry=entry)
        integrand = Integrand(lambda rates: time_spent(rates)[:powers], powers)
        if places is None:
            return class_means(integrand, driving.rates, effect)
        own = effect if isinstance(effect, Effect) else tuple(effect[place] for place in places)
        return class_means(integrand, driving.rates[places], own)

    if sojourn is None or not sojourn._by_class:
        return means(None, sojourn, None)
    groups = sojourn._groups(portfolio.names)
    for entry in {entry for entry, _ in groups} - {None}:
        if entry not in scale.states:
            checks.position("A class's entry", entry, scale.levels)
    found = np.concatenate([means(*group, places) for group, places in groups.items()], axis=1)
    return found[:, np.argsort(np.concatenate(list(groups.values())))]


def _stays(
    scale: States, start: int, sojourn: Sojourn, staying: Floats, factors: Floats, means: Floats, dispersion: float
) -> Iterator[tuple[Floats, Floats]]:
    """The years spent in each state, with the claim factors in force: year by year, then the whole geometric tail.

    The tail is summed in closed form, so nothing is cut off and a long sojourn costs no more than a short one.
    """
    chain, last = scale._chain, staying.shape[1] - 1
    renewals, phases = sojourn._unroll(last)
    present = np.zeros((chain.states, len(means)))
    present[start] = 1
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
