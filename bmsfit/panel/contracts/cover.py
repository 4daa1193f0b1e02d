"""From which day to which each row gives cover, as its dates and its exposure show it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Floats, Ints, changes
from bmsfit.panel.contracts.full_terms import full_terms
from bmsfit.panel.contracts.rows import Rows
from bmsfit.panel.contracts.segments import YEAR, months_later

UNEVEN = 2  # days by which months and half-years differ from their share of a year
SHOWN = 0.02  # days by which an exact exposure is out, if a file shows four decimals

_MONTH = 31
_SHORT_TERMS = (1, 3, 4, 6)  # months
_ROUNDINGS = ((0.1, 1e-6), (1 / 12, 0.0051), (0.01, 1e-6))  # a unit of exposure, and how nearly a file shows it
_HARDLY_ANY = 0.005


@dataclass(frozen=True, eq=False)
class Cover:
    """The spells of cover, in panel order. A spell is a row, or the rows of a contract that share their first day.

    Days are counted from 1970. An end is the first day that is no longer covered.
    """

    rows: Ints  # the position of each spell's last row
    policy: Ints
    first: Ints
    months: Ints  # the term of its contract
    due: Ints  # its contract's renewal
    until: Ints  # its end if it was not cut short: `contract_end`, or else the next row or the renewal
    stated: Flags  # whether that is `contract_end`
    whole_contract: Flags  # whether it runs from its contract's first day to the renewal
    exposure: Floats  # NaN where it is missing, or says nothing of the days of cover
    days: Floats  # the same in days, over all the units of a fleet
    slack: int  # days by which a rounded exposure may be out

    @classmethod
    def of(cls, rows: Rows) -> Cover:
        layout, (first, end) = rows.layout, _dates(rows)
        opens = layout.opening | changes(first)
        at = np.flatnonzero(opens)
        policy, first, end = layout.policy[at], first[at], np.fmax.reduceat(end, at)
        contract = layout.contract[at]
        opened = first[changes(contract)]
        months = _contract_months(rows, opened)
        due, months = _renewals(rows, opened, months)[contract], months[contract]
        due = np.where(due > first, due, months_later(first, 12))

        exposure = np.full(len(at), np.nan)
        if rows.roles.exposure is not None and rows.has_own_days:
            exposure = np.add.reduceat(layout.sort(rows.numbers(rows.roles.exposure)), at)
        own_year = (months_later(opened, 12) - opened)[contract]
        days, slack = _in_days(exposure, [own_year, (due - opened[contract]) * 12 / months, 365, YEAR, 366])

        following = np.where(np.roll(changes(policy), -1), np.inf, np.roll(first, -1))
        following[following <= first] = np.inf
        if np.count_nonzero(end == following) <= np.count_nonzero(end + 1 == following):
            end = end + 1  # the file gives the last day of cover, and not the day of the renewal
        longest = np.maximum(months, 12) / 12 * YEAR + _MONTH
        stated = (end - first <= longest) | (np.abs(end - first - days) <= _MONTH)  # 9999-12-31 is no end
        unstated = np.minimum(following, _allowing_overruns(first, due, following, days, slack))
        until = np.maximum(np.where(stated, end, unstated), first + 1).astype(np.int64)
        whole = changes(contract) & (np.abs(until - due) <= UNEVEN)
        last_rows = np.append(at[1:], len(rows)) - 1
        return cls(last_rows, policy, first, months, due, until, stated, whole, exposure, days, slack)

    @cached_property
    def is_last(self) -> Flags:
        """The last spell of each policy."""
        return np.roll(changes(self.policy), -1)

    def fills(self, units: Floats, length: Ints) -> Flags:
        """Whether the exposure is that of so many `units` for `length` days, but for rounding."""
        out = np.abs(self.days - units * length)
        uneven = np.where(length > _MONTH - 5, UNEVEN if self.slack else 1, min(self.slack, 1))
        for_the_term = (np.abs(self.exposure - units * self.months / 12) < 1e-6) & (out <= units * (UNEVEN + 1))
        return for_the_term | (out <= self.slack + units * uneven + SHOWN)

    def units(self, length: Ints) -> tuple[Floats, Flags]:
        """How many units were insured if each spell lasted `length` days, and whether that is a whole number."""
        units = self.days / length
        nearest = np.maximum(np.round(units), 1)
        whole = self.fills(nearest, length)
        return np.where(whole, nearest, np.maximum(units, 1)), whole

    @cached_property
    def written_units(self) -> tuple[Floats, Flags]:
        """The `units`, if each spell's exposure is written up to `until`."""
        return self.units(self.until - self.first)

    @cached_property
    def units_before(self) -> Floats:
        """The units that the policy's spell before this one insured. A new policy is taken to have one."""
        before = np.roll(self.written_units[0], 1)
        return np.where(changes(self.policy) | np.isnan(before), 1.0, before)

    def used_up(self, units: Floats | float) -> Ints:
        """The day on which so many `units` have used up the exposure, or `until` if that comes first."""
        end = self.first + np.maximum(np.round(self.days / units), 1)
        return np.where(end < self.until - self.slack - UNEVEN, end, self.until).astype(np.int64)


def gaps_in_months(policy: Ints, opened: Ints) -> Ints:
    """(contracts,) the months since the start of the policy's contract before, and 0 for its first."""
    months = np.maximum(np.round(np.diff(opened, prepend=0) * 12 / YEAR), 1).astype(np.int64)
    return np.where(changes(policy), 0, months)


def usual_gap(gaps: Ints) -> int:
    """The median months between renewals. One that few contracts have comes from mid-term changes of annual ones."""
    gaps = gaps[gaps > 0]
    median = int(np.median(gaps)) if len(gaps) else 12
    return median if median < 12 and np.mean(gaps == median) > 1 / 3 else 12


def _contract_months(rows: Rows, opened: Ints) -> Ints:
    """(contracts,) the term in months: as the panel was told, or as the policy's renewals show, or as the book's do."""
    layout = rows.layout
    if rows.roles.renewal_months is not None or (not layout.dated and rows.has_years):
        return np.full(len(opened), rows.roles.renewal_months or 12)
    gaps = gaps_in_months(layout.policy[layout.opening], opened)
    if not gaps.any():
        years = np.median(full_terms(layout, rows.exposures(np.zeros(len(rows), dtype=bool))))
        return np.full(len(opened), round(12 * years) if round(12 * years) in _SHORT_TERMS else 12)
    usual = usual_gap(gaps)
    repeated = (gaps == np.roll(gaps, 1)) & np.isin(gaps, (*_SHORT_TERMS, 12))
    if np.count_nonzero(repeated & (gaps != usual)) < 0.02 * np.count_nonzero(
        gaps
    ):  # oddities, and no kind of contract
        return np.full(len(opened), usual)
    return np.where(repeated, gaps, usual)


def _renewals(rows: Rows, opened: Ints, months: Ints) -> Ints:
    """(contracts,) the day on which the next contract would start."""
    due = np.empty_like(opened)
    for term in np.flatnonzero(np.bincount(months)):
        due[months == term] = months_later(opened[months == term], int(term))
    if rows.first_renewal is not None:  # a policy's rows may begin in mid-term
        due[rows.layout.contract[rows.layout.starts]] = rows.first_renewal
    return due


def _dates(rows: Rows) -> tuple[Ints, Floats]:
    """(rows,) the first day, and the date in `contract_end`, which is NaN where there is none."""
    layout = rows.layout
    end = np.full(len(rows), np.nan) if rows.end_day is None else rows.end_day
    if rows.start_day is not None:
        return (rows.start_day if rows.roles.renewal_months is None else np.maximum(rows.start_day, rows.row_time)), end
    if layout.dated:
        return rows.row_time, end
    if not rows.has_years:
        raise DataError(
            f"Column {rows.roles.period!r} holds neither dates nor years, so contract_end alone does not date the "
            "cover. Name the column of each row's first day as contract_start."
        )
    january = (layout.year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    ends_next_year = (end > january + YEAR) & (end < january + 2 * YEAR)
    year_before = months_later(np.where(ends_next_year, end, 0).astype(np.int64), -12)
    return np.where(ends_next_year, year_before, january), end


def _in_days(exposure: Floats, years: Sequence[Floats | Ints | float]) -> tuple[Floats, int]:
    """The exposures in days, and the days by which their rounding may put them out.

    `years` are the lengths of a year by which a count of days may have been divided.
    """
    telling = np.flatnonzero(np.abs(2 * exposure - np.round(2 * exposure)) > 1e-6)
    telling = telling[:: 1 + len(telling) // 10_000]

    def nearly_all_whole(values: Floats, within: float) -> bool:
        return bool(np.count_nonzero(np.abs(values - np.round(values)) > within) <= 0.02 * len(values))

    for unit, shown in _ROUNDINGS:
        if nearly_all_whole(exposure[telling] / unit, shown / unit):
            return exposure * YEAR, round(unit / 2 * YEAR) + 1
    for year in years:
        if nearly_all_whole(exposure[telling] * np.broadcast_to(year, len(exposure))[telling], SHOWN):
            return exposure * year, 0
    return exposure * YEAR, 1


def _allowing_overruns(first: Ints, due: Ints, following: Floats, days: Floats, slack: int) -> Floats | Ints:
    """The renewal, or a later end in a book of single risks whose rows are seen to run on past their renewals.

    In any other book, more exposure than fits before the renewal is that of a fleet.
    """
    room = np.minimum(following - first, YEAR) + slack + UNEVEN
    seen = (following > due + _MONTH) & (np.abs(first + days - following) <= slack + UNEVEN)
    if not seen.any() or np.mean(days > 1.5 * room) > _HARDLY_ANY:
        return due
    return np.where((days <= room) & (first + days > due + slack + UNEVEN), np.round(first + days) + slack, due)
