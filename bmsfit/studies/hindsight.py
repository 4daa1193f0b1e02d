"""What knew the outcome: a premium or a level that was not there when its contract began.

An extract often joins today's value onto a policy's earlier rows, or has it only for the policies that stayed. The
first holds the claims that it is scored on. The second picks the rows by their claims, as policies leave after one.

A value that is merely the same on all rows may be a tariff with no experience rating, or the first level. So the tests
here ask the claims: what was set before both of two contracts foretells them equally well.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmsfit.errors import BmsfitWarning
from bmsfit.models.fitting.actual import equal_bands
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.terms import Standing
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.today import PremiumColumn
from bmsfit.scales.in_force import LevelsInForce, level_column, sortable

_SURE = 3.5  # standard errors
_LIKELY = 2.0
_BETTER = 1.3  # a risk that changes over time lets an honest value foretell one contract so much better than the next
_FAR_BETTER = 2.0  # the same for a first contract, in which a new driver may differ most
_HONEST = 1.5  # the claims rise by about 1% for each 1% that a sound rating factor adds, and hardly by more than this
_STEEP = 3.0  # a slope that not even a poor factor has
_UNEVEN = 0.1  # a gap between the shares of two groups that have a value
_NEARLY_ALL = 0.95
_NIL = 1e-5  # of the highest rate. A category with no claims has less, which would swamp the regressions.
_NOISE = 1e-3  # in a log premium, as from rounding


class Fair(NamedTuple):
    rows: Flags  # in panel order: today's premium is known there, and can be judged by the claims
    doubt: str | None  # why other rows with a premium are left out


class Slope(NamedTuple):
    """By how many percent the claims rise with a value, and each policy's influence on that."""

    value: float
    influence: Floats

    def over(self, other: Slope) -> float:
        """Its excess over the `other` slope, in standard errors."""
        return _z(self.value - other.value, self.influence - other.influence)


def fair_rows(panel: Panel, today: PremiumColumn, plan: RatingPlan) -> Fair:
    """The rows on which today's premium can be set against the claims that `plan` predicts, or their cost.

    The plan's a priori rates tell what an honest premium may know.
    """
    fit = plan.fit._as_charged()
    rated = fit._weights(panel) > 0
    rated &= ~fit._unseen(panel)
    rates = np.where(rated, fit._a_priori(panel, rated)[0], np.nan)
    book = _Book.of(panel, plan._counts, np.where(rates > _NIL * np.nanmax(rates, initial=0), rates, np.nan))
    layout, name = panel.internal.layout, panel.resolve(today.name)
    earned = np.where(panel.internal.known_exposures() > 0, today.earned_by_row(panel), 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(layout.by_contract(earned) / book.exposure)
    known = np.isfinite(logs)
    follows, leads = book.responses(logs)
    before, own = book.slopes(logs)
    frozen = book.is_frozen(logs)
    tells = frozen and book.tells_more(logs)

    fault = None
    too_good = tells and before.over(own) < _LIKELY < own.over(Slope(_HONEST, 0 * own.influence))
    if leads or too_good or (not follows and book.knows_last(logs, before, own)):
        fault = "already holds the claims of its own contract, as the premium of the next renewal does"
    elif _differs(*book.slopes(1.0 * ~known, plain=True)[::-1]):
        fault = "is missing more often after a claim, as if it were known only for the policies that then renewed"
    if fault is not None:
        remedy = "Give each contract the premium that was set when it began."
        return Fair(np.zeros(len(panel), dtype=bool), f"Column {name!r} {fault}, so it cannot be judged. {remedy}")

    if tells or (frozen and book.is_of_last_factors(logs)):
        fault, kept = "repeats each policy's last premium on its earlier rows, whose claims it may hold", book.current
    elif not follows and _differs(before, own) and np.any(known & ~book.last):
        fault, kept = "does not rise after a claim, yet knows the claims of each policy's earlier rows", book.current
    elif book.picks(known, book.last) or book.picks(known, book.stayed):
        fault = "has a premium only on each policy's last row, or only for the policies that stayed"
        kept = book.current | book.in_full_years(known)
    else:
        return Fair(layout.on_rows(known), None)
    doubt = (
        f"Column {name!r} {fault}. So it is judged on {np.count_nonzero(known & kept):,} of its {known.sum():,} "
        "contracts, such as those in force. For the others, give each the premium that was set when it began."
    )
    return Fair(layout.on_rows(known & kept), doubt)


def start_fault(panel: Panel, name: str, counts: str) -> str | None:
    """Why the column `name` cannot hold the levels at the policies' first rows, or None if it can."""
    layout, book, in_force = panel.internal.layout, _Book.of(panel, counts), LevelsInForce.read(panel, name)
    known = np.logical_or.reduceat(layout.sort(in_force.codes) >= 0, layout.starts)[book.policy]
    if book.picks(known, book.stayed, among=book.first):
        return f"Column {in_force.name!r} has a level only for the policies that stayed, which tells of their claims."
    ranks = layout.sort(pd.factorize(sortable(level_column(panel, name)), sort=True)[0])[layout.opening]
    levels = np.where(ranks < 0, np.nan, ranks)
    if sum(slope.value for slope in book.slopes(levels[book.first][book.policy], plain=True)) < 0:
        levels = -levels  # the labels run from the worst level to the best
    fault, firsts = None, levels[book.first][book.policy]
    if book.responses(levels, steep=0)[1]:
        fault = "moves with the claims of its own contract, so it holds the level of the next renewal"
    elif np.isnan(levels[~book.first]).all() or in_force.doubts([counts]):
        before, own = book.slopes(firsts)
        if _differs(before, own) or book.knows_last(firsts, before, own, steep=0):
            fault = "has each policy's latest level on its first row, whose claims it holds"
        elif _differs(*book.first_slopes(firsts), by=_FAR_BETTER):
            fault = "knows the claims of each policy's first contract, as the level of the next renewal does"
    return None if fault is None else f"Column {in_force.name!r} {fault}."


@dataclass(frozen=True, eq=False)
class _Book:
    """Arrays are by contract."""

    policy: Ints
    year: Ints  # numbered from 0
    exposure: Floats
    claims: Floats
    expected: Floats  # by the rating factors; zero where they or the claims are not known
    stayed: Flags  # its policy is in force
    last: Flags  # it is its policy's last that has started

    @classmethod
    def of(cls, panel: Panel, counts: str, rates: Floats | float = 1.0) -> _Book:
        """`rates` are each row's claims a year by its rating factors, or NaN."""
        rows, layout = panel.internal, panel.internal.layout
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # whoever prices the book gives them
            standing = Standing.of(rows, True)
        policy, exposure = layout.policy[layout.opening], rows.known_exposures()
        claims = layout.by_contract(layout.sort(rows.numbers(panel.resolve(counts))))
        expected = layout.by_contract(np.where(exposure > 0, exposure * rates, 0.0))
        expected = np.where(np.isnan(claims + expected), 0.0, expected)
        last = np.zeros(len(policy), dtype=bool)
        last[layout.contract[standing.last[standing.last >= 0]]] = True
        year = pd.factorize(layout.year[layout.opening])[0]
        stayed = standing.in_force[policy]
        return cls(policy, year, layout.by_contract(exposure), np.nan_to_num(claims), expected, stayed, last)

    @property
    def current(self) -> Flags:
        """The contracts in force."""
        return self.last & self.stayed

    @property
    def first(self) -> Flags:
        return np.r_[True, np.diff(self.policy) != 0]

    def slopes(self, values: Floats, *, plain: bool = False) -> tuple[Slope, Slope]:
        """How the `values` of the contracts in force foretell the claims of the contracts before them, and their own.

        Unless `plain`, what the rating factors explain is taken out of the values.
        """
        now = self._renewals(self.current & np.isfinite(values))
        signal = values[now] if plain else self._beyond_factors(values, now)
        return self._slope(signal, now - 1), self._slope(signal, now)

    def first_slopes(self, values: Floats) -> tuple[Slope, Slope]:
        """How a policy's `values` foretell the claims of its first contract, and those of its second."""
        second = self._renewals(np.roll(self.first, 1) & np.isfinite(values))
        return self._slope(values[second], second - 1), self._slope(values[second], second)

    def responses(self, logs: Floats, steep: float = _STEEP) -> tuple[bool, bool]:
        """Whether a premium changes with the claims of the contract before it, and whether with those of its own."""
        now = self._priced_twice(logs)
        change = _centred(logs[now] - logs[now - 1], self.year[now], np.ones(len(now)))
        before, own = self._slope(change, now - 1), self._slope(change, now)
        return before.over(own) > _SURE, own.over(before) > _SURE and own.value > steep

    def knows_last(self, values: Floats, before: Slope, own: Slope, steep: float = _STEEP) -> bool:
        """Whether the `values` hold the claims of the contracts in force. `before` and `own` are their `slopes`.

        A value that weighs all years alike shows itself by sorting the policies' totals better than any forecast can:
        given the value, they vary less than Poisson counts do.
        """
        if _differs(own, before) and own.value > steep:
            return True
        if before.over(own) > _LIKELY or _z(own.value, own.influence) < _SURE:
            return False
        now, used = self._renewals(self.current & np.isfinite(values)), self.expected > 0
        claims, expected = (sum_by(self.policy, by * used, 0)[self.policy[now]] for by in (self.claims, self.expected))
        band = equal_bands(self._beyond_factors(values, now), expected, 10)
        mean = expected * (sum_by(band, claims, 0) / sum_by(band, expected, 0))[band]
        excess = (claims - mean) ** 2 - claims
        return _z(excess.sum(), excess - excess.mean()) < -_SURE

    def is_frozen(self, logs: Floats) -> bool:
        """Whether the premiums never change within a policy, but for an index by year."""
        now = self._priced_twice(logs)
        change = pd.Series(logs[now] - logs[now - 1])
        usual = change.groupby(self.year[now]).transform("median")
        return len(now) > 0 and np.mean(np.abs(change - usual) < _NOISE) >= _NEARLY_ALL

    def tells_more(self, logs: Floats) -> bool:
        """Whether the premiums tell more of the claims before the last contracts than the rating factors do."""
        earlier = np.flatnonzero(~self.last & np.isfinite(logs) & (self.expected > 0))
        slope = self._slope(self._beyond_factors(logs, earlier), earlier)
        return _z(slope.value, slope.influence) > _SURE

    def is_of_last_factors(self, logs: Floats) -> bool:
        """Whether the premiums are those of each policy's later rating factors, where these have changed."""
        now = self._priced_twice(logs)
        ones, rates = np.ones(len(now)), np.log(self.expected[[now - 1, now]] / self.exposure[[now - 1, now]])
        moved = _centred(rates[1] - rates[0], self.year[now], ones)
        products = np.where(np.abs(moved) > _NOISE, moved, 0.0) * _centred(logs[now], self.year[now], ones)
        return _z(products.sum(), sum_by(self.policy[now], products - products.mean(), 0)) > _SURE

    def picks(self, known: Flags, group: Flags, among: Flags | None = None) -> bool:
        """Whether a value is `known` more often in the `group` than outside it, or less often, within a year."""
        among = (~self.current if among is None else among) & (self.exposure > 0)
        ones, year = np.ones(among.sum()), self.year[among]
        has, belongs = (_centred(1.0 * flags[among], year, ones) for flags in (known, group))
        uneven = abs(has @ belongs) > _UNEVEN * (belongs**2 @ (has != 0))
        return bool(uneven and abs(_z(float(has @ belongs), sum_by(self.policy[among], has * belongs, 0))) > _SURE)

    def in_full_years(self, known: Flags) -> Flags:
        """The contracts of the years in which nearly all have a value, whether they stayed or not."""
        cell = 4 * self.year + 2 * self.stayed + self.last
        insured = self.exposure > 0
        short = np.bincount(cell, known & insured) < _NEARLY_ALL * np.bincount(cell, insured)
        return np.bincount(self.year, short[cell])[self.year] == 0

    def _renewals(self, chosen: Flags) -> Ints:
        """The positions of the `chosen` contracts that follow another, where the claims of both can be judged."""
        judged = self.expected > 0
        return np.flatnonzero(chosen & ~self.first & judged & np.roll(judged, 1))

    def _priced_twice(self, logs: Floats) -> Ints:
        return self._renewals(np.isfinite(logs) & np.isfinite(np.roll(logs, 1)))

    def _beyond_factors(self, values: Floats, at: Ints) -> Floats:
        """The `values` at these positions, less their year's mean and their regression on the log a priori rate."""
        ones = np.ones(len(at))
        own, rate = (
            _centred(x, self.year[at], ones) for x in (values[at], np.log(self.expected[at] / self.exposure[at]))
        )
        return own - rate * (own @ rate) / (rate @ rate) if np.abs(rate).max(initial=0) > _NOISE else own

    def _slope(self, signal: Floats, at: Ints) -> Slope:
        """The regression of the claims at these positions, over those expected in their year, on a `signal`."""
        year, claims, policies = self.year[at], self.claims[at], self.policy[-1] + 1
        with np.errstate(invalid="ignore"):
            mean = self.expected[at] * (sum_by(year, claims, 0) / sum_by(year, self.expected[at], 0))[year]
        signal = _centred(signal, year, self.expected[at])
        if not (information := mean @ signal**2) > _NOISE**2 * mean.sum():
            return Slope(0.0, np.zeros(policies))
        value = float(signal @ (claims - mean) / information)
        scores = signal * (claims - mean * (1 + value * signal))
        return Slope(value, sum_by(self.policy[at], scores, policies) / information)


def _differs(high: Slope, low: Slope, by: float = _BETTER) -> bool:
    """Whether a value foretells one contract better than another, beyond chance and beyond a change of the risk."""
    return high.over(low) > _SURE and high.value > by * low.value


def _centred(values: Floats, group: Ints, weights: Floats) -> Floats:
    return values - sum_by(group, weights * values, 0)[group] / sum_by(group, weights, 0)[group]


def _z(value: float, influence: Floats) -> float:
    error = float(np.sqrt(influence @ influence))
    return value / error if error > 0 else 0.0
