"""The rates at which policies leave a book and join it, as its last three years show them.

The book is counted at the extract, and at each whole term before it. A policy has left if it is there at one count and
not at the next. One that misses a term has left too, and joins again when it comes back. Arrays are by contract.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from bmsfit.errors import warn
from bmsfit.panel.arrays import Flags, Floats, Ints, changes
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.present_terms import row_terms
from bmsfit.panel.contracts.segments import YEAR, months_later
from bmsfit.panel.contracts.terms import Standing, cover_ends
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.states import states_of
from bmsfit.scales.internal import prices
from bmsfit.studies.impact.lapses import Lapses

_YEARS = 3
_STRAYS = 0.005  # the share of the policies whose rows may start before the panel really does
_SLACK = 0.01  # of a term
_WHOLE, _SOME = 0.95, 0.1  # shares of the book that a count sees
_SURE = 4.0  # standard errors
_MANY = 50  # new policies, of which some would have left


@dataclass(frozen=True, eq=False)
class Stays:
    """Each contract's place in its policy's stay, which is a run of contracts with no term missed."""

    opened: Floats  # a day, or the number of a period
    until: Floats  # when the next contract takes over, or the cover ends
    leaves: Floats  # when the stay ends. It is infinite for a policy in force.
    first: Flags  # it opens a stay, as far as the panel shows
    new: Flags  # it does, and late enough for the panel to have shown a contract before it
    counts: Floats  # the times of the counts, from the extract backwards
    seen: Floats  # the share of the book that each count sees, as the panel holds no contracts from before its start
    a_year: int  # counts

    @classmethod
    def of(cls, panel: Panel) -> Stays:
        layout, standing = panel.internal.layout, Standing.of(panel.internal, True)
        opened: Ints
        due: Ints
        ends: Ints
        if standing.cover is None or standing.extract is None:
            periods, opened = np.unique(layout.time[layout.opening], return_inverse=True)
            due = ends = opened + 1
            term, a_year = 1.0, 1
            counts = np.flatnonzero(periods == standing.as_of) - np.arange(_YEARS + 1)
        else:
            cover, day_after = standing.cover, np.array([standing.extract.day + 1])
            at = np.flatnonzero(changes(layout.contract[cover.rows]))
            opened, due = cover.first[at], cover.due[at]
            ends = np.maximum.reduceat(cover_ends(cover, standing.extract), at)
            months = int(np.quantile(cover.months, 0.5, method="lower"))
            term, a_year = YEAR * months / 12, max(12 // months, 1)
            counts = np.concatenate([months_later(day_after, -months * k) - 1 for k in range(_YEARS * a_year + 1)])

        policy, now = layout.policy[layout.opening], counts[0]
        first = changes(policy) | (opened - np.roll(due, 1) > term / 2)
        stay, last = np.cumsum(first) - 1, np.roll(first, -1)
        current = layout.contract[standing.last[standing.in_force]]
        leaves = np.minimum(ends[last], now).astype(float)
        leaves[stay[current]] = np.inf
        until = np.where(last, leaves[stay], np.roll(opened, -1))
        start = np.quantile(opened[changes(policy)], _STRAYS, method="lower") - _SLACK * term
        seen = np.array([np.sum(opened[current] - (now - time) >= start) / max(len(current), 1) for time in counts])
        new = first & (opened - term >= start)
        return cls(1.0 * opened, until, leaves[stay], first, new, 1.0 * counts, seen, a_year)

    def steps(self) -> list[Step]:
        """From the latest backwards. A panel that is too short to see the whole book twice makes do with a part."""
        whole = np.count_nonzero(self.seen[1:] >= _WHOLE)
        steps = []
        for back in range(whole or int(self.seen[1] >= _SOME)):
            after, before = self.counts[back : back + 2]
            held = np.flatnonzero((self.opened <= before) & (before < self.until))
            joined = np.flatnonzero(self.new & (before < self.opened) & (self.opened <= after) & (self.leaves > after))
            steps.append(Step(held, self.leaves[held] <= after, joined, self.seen[back + 1]))
        return [step for step in steps if len(step.held)]


@dataclass(frozen=True, eq=False)
class Step:
    """From one count to the next."""

    held: Ints  # the contracts in force at the first
    left: Flags  # which of their policies are gone by the second
    joined: Ints  # the first contracts of those that are new at the second
    seen: float  # the share of the book that this covers


@dataclass(frozen=True, eq=False)
class Turnover:
    """What a projection assumes. Rates are for one step, which is a contract."""

    steps: int  # those that they come from. With none, the book is closed.
    lapses: Lapses
    joiners: float  # the new policies
    join_rate: float  # the same, over the policies in force a step earlier
    proportional: bool  # whether they keep to `join_rate`, and not to their number
    arrivals: Ints  # the first contracts of those new policies
    first_share: float  # of a full term, for which such a contract runs if it is renewed

    @classmethod
    def none(cls, on_scale: OnScale) -> Turnover:
        return cls(0, Lapses.none(len(on_scale.scale.levels)), 0.0, 0.0, False, np.zeros(0, dtype=np.intp), 1.0)

    @classmethod
    def of(cls, panel: Panel, stays: Stays, on_scale: OnScale) -> Turnover:
        if not (steps := stays.steps()):
            return cls.none(on_scale)
        rows, layout, scale = panel.internal, panel.internal.layout, on_scale.scale
        held, arrivals = np.concatenate([step.held for step in steps]), np.concatenate([step.joined for step in steps])
        left = np.concatenate([step.left for step in steps])
        claims = layout.by_contract(np.nansum([layout.sort(rows.numbers(panel.resolve(n))) for n in on_scale.scope], 0))
        exposure, term = (
            layout.by_contract(rows.known_exposures()),
            row_terms(rows, on_scale.fit._usual_term)[layout.opening],
        )

        # A contract that was cut short might have had a claim in the rest of its term, as a projected one may.
        missed = left * np.maximum(term - exposure, 0)[held] * claims.sum() / (exposure.sum() or 1)
        claimed = np.where(claims[held] > 0, 1.0, -np.expm1(-missed))
        states = layout.sort(states_of(scale, on_scale.whole_levels(panel)))[layout.opening][held]
        is_new = np.where(stays.first & ~stays.new, np.nan, stays.new)[held]
        levels = (
            scale.state_levels[states] * (states >= 0).all()
        )  # before rating_from they are not known, and tell nothing
        lapses = Lapses.estimate(left, claimed, is_new, levels, np.log(prices(scale)))

        joined, sizes, seen = np.array([[len(step.joined), len(step.held), step.seen] for step in steps]).T
        number, rate = joined.sum() / seen.sum(), joined.sum() / sizes.sum()
        proportional = xlogy(joined, rate * sizes).sum() > xlogy(joined, number * seen).sum() + 1  # Poisson likelihoods
        renewed = arrivals[stays.until[arrivals] < stays.leaves[arrivals]]
        share = np.minimum(exposure / term, 1)[renewed].mean() if len(renewed) else 1.0
        return cls(len(steps), lapses, float(number), float(rate), bool(proportional), arrivals, float(share))

    @property
    def is_closed(self) -> bool:
        return not (self.lapses.rate or self.joiners)

    def joining(self, policies: float) -> float:
        """The new policies of a step that starts with so many."""
        return self.join_rate * policies if self.proportional else self.joiners


def warn_of_doubts(stays: Stays) -> None:
    """Say where the panel cannot show the book's turnover, or shows one that has just changed."""
    closed = "Give closed=True for the policies in force alone."
    if not (steps := stays.steps()):
        warn(
            f"The panel is too short to show a renewal, so no policy lapses in the projection and none joins. {closed}"
        )
        return
    counts = np.array([[step.left.sum(), len(step.joined), len(step.held), step.seen] for step in steps])
    (left, joined, held, seen), before = counts[: stays.a_year].sum(axis=0), counts[stays.a_year :].sum(axis=0)
    if not counts[:, 0].any() and counts[:, 1].sum() >= _MANY:
        warn(
            "Policies join this book and none ever leaves, as in an extract of only those that stayed. So the "
            f"projection has no lapses, and grows too fast. Add the policies that left. {closed}"
        )
    elif before[2] and _differ(left, held, before[0], before[2]):
        warn(
            f"In the last year {left / held:.1%} of the contracts lapsed, against {before[0] / before[2]:.1%} "
            f"before it. The projection takes their mean. Check that the panel's last year is complete. {closed}"
        )
    elif before[2] and _differ(joined, seen, before[1], before[3]) and _differ(joined, held, before[1], before[2]):
        warn(
            f"In the last year {joined:,.0f} policies joined, against {before[1] / before[3] * seen:,.0f} a year "
            f"before it. The projection takes their mean. {closed}"
        )


def _differ(count: float, size: float, other_count: float, other_size: float) -> bool:
    """Whether one of two Poisson rates is over twice the other, and beyond chance."""
    rates, total, share = (count / size, other_count / other_size), count + other_count, size / (size + other_size)
    return max(rates) > 2 * min(rates) and abs(count - total * share) > _SURE * np.sqrt(total * share * (1 - share))
