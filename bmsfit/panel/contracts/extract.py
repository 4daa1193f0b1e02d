"""The date on which a book was extracted, as its rows show it. A few rows booked ahead do not move it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.cover import UNEVEN, Cover
from bmsfit.panel.contracts.segments import YEAR, months_later

_FEW = 0.2  # of the rows that were to be expected: so few were booked ahead
_BEYOND_CHANCE = 6.0  # the log likelihood ratio from which a shortfall of rows is believed
_SOME = 0.6  # in the last quarter, so few also show that only some renewals are booked, on twice the evidence
_MONTH, _QUARTER = 31, 92  # days
_LEAST_TOGETHER = 5  # spells that must end on one day for it to mean something


@dataclass(frozen=True)
class Extract:
    """The last day that a book knows of, and whether its exposures stop there."""

    day: int
    earned: bool = False

    @classmethod
    def of(cls, cover: Cover) -> Extract:
        """The last day on which rows start at their usual pace, unless the ends of cover tell more.

        If the running contracts all stop on one day, short of their renewals, exposure is earned up to that day. If
        they all renew on one day, few rows start in between, and the latest cancellation is the last that is known.
        """
        firsts = cover.first[_begun(cover.exposure)]
        started = _last_busy_day(firsts)
        end, near = cover.used_up(cover.units_before), cover.slack + UNEVEN
        loose = cover.is_last | (np.roll(cover.first, -1) > end + near)  # no row takes over
        common = _common_end(end[loose & (cover.exposure != 0)], cover.first[cover.exposure != 0], cover.slack)
        if common is None:
            return cls(started)
        together = loose & (np.abs(end - common) <= near) & (cover.first < common)
        started = _without_strays(cover, started, together, common)
        running = loose & (cover.first < common) & (end > min(started, common - near - 1))
        expire_before = running & ~together & (end < common) & (np.abs(end - cover.due) <= near)
        written = cover.written_units[1] | np.isnan(cover.days)
        written_beyond = running & ~together & written & (cover.until > common + near)
        carried_on = ~loose & (cover.first < common) & (np.roll(cover.first, -1) >= common)
        size = together.sum()
        in_mid_term = size > 0 and np.mean(cover.due[together] > common + near) > 0.5
        # Cover that stops in mid-term just where the rows stop starting is earned, however many others are written.
        mostly_written = written_beyond.sum() > size / 2 and not (in_mid_term and 0 < common - started <= _MONTH)
        if size < 0.1 * running.sum() or mostly_written or expire_before.sum() > 0.1 * size:
            return cls(started)
        if carried_on.sum() > _FEW * running.sum():
            return cls(started)
        if in_mid_term:
            return cls(common - 1, earned=True)
        short = cover.used_up(1.0) < cover.due - near
        if expire_before.sum() > 0.01 * size or _dates_are_labels(cover, short):
            return cls(started)
        # That few have renewed on the common day says nothing of the rows before it, so those are judged alone.
        started = _without_strays(cover, _last_busy_day(firsts[firsts < common]), together, common)
        left = np.where(cover.stated, cover.until, cover.used_up(1.0) + cover.slack)
        cancelled = running & short & ~together & (end < common)
        return cls(min(int(np.max(left[cancelled], initial=started)), common - 1))


def last_period(periods: Ints, exposure: Floats) -> int:
    """The last whole-number period that has begun. Later ones hold no exposure, or few rows beside this one's."""
    distinct, rows = np.unique(periods[_begun(exposure)], return_counts=True)
    later = rows.sum() - np.cumsum(rows)
    thin = _shortfall(later[:-1], rows[:-1]) > _BEYOND_CHANCE
    return int(distinct[np.append(thin, True).argmax()])


def _begun(exposure: Floats) -> Flags:
    """A row with no exposure does not show that its first day has come."""
    return exposure > 0 if (exposure > 0).any() else np.ones(len(exposure), dtype=bool)


def _shortfall(seen: Ints, expected: Floats | Ints, few: float = _FEW) -> Floats:
    """The Poisson log likelihood ratio ``e - n + n log(n / e)`` of n rows where e were expected; 0 unless n is few."""
    ratio = seen / np.maximum(expected, 1)
    return np.where(ratio <= few, expected - seen + seen * np.log(ratio), 0.0)


def _last_busy_day(first: Ints) -> int:
    """The day after which far fewer rows start than in the same weeks a year before, or else the latest first day."""
    rows = np.bincount(first - first.min())
    days = np.flatnonzero(rows) + first.min()
    rows = rows[rows > 0]
    total, year_before = np.append(0, np.cumsum(rows)), months_later(days, -12)

    def up_to(day: Ints) -> Ints:
        return total[np.searchsorted(days, day, side="right")]

    # A book with no year before goes by the quarter before, less its busiest day, which may be a common renewal.
    young, pace = np.flatnonzero(year_before < days[0]), np.zeros(len(days))
    for at in young:
        recent = rows[np.searchsorted(days, days[at] - _QUARTER) : at + 1]
        pace[at] = (recent.sum() - recent.max()) / _QUARTER

    # A book that is shrinking anyway is expected to go on so.
    quarter_then = up_to(year_before) - up_to(year_before - _QUARTER)
    trend = np.minimum((up_to(days) - up_to(days - _QUARTER)) / np.maximum(quarter_then, 1), 1.0)

    last = len(days) - 1
    while last:
        day = days[:last]
        expected = up_to(np.minimum(year_before[last], day)) - up_to(year_before[:last])
        seen = total[last + 1] - total[1 : last + 1]
        of_some = _shortfall(seen, trend[:last] * expected, _SOME) * (days[last] - day <= _QUARTER)
        of_few = _shortfall(seen, np.maximum(expected, pace[:last] * np.minimum(days[last] - day, _QUARTER)))
        evidence = of_few if of_few.max() > _BEYOND_CHANCE else of_some / 2
        if evidence.max() <= _BEYOND_CHANCE:
            break
        last = int(evidence.argmax())
    return int(days[last])


def _common_end(ends: Ints, firsts: Ints, slack: int) -> int | None:
    """The day on which most cover `ends`, among the days after which few rows start."""
    if len(ends) < _LEAST_TOGETHER:
        return None
    low = min(ends.min(), firsts.min())
    size = max(ends.max(), firsts.max()) - low + 1
    ending = np.convolve(np.bincount(ends - low, minlength=size), np.ones(2 * slack + 1))[slack : slack + size]
    starting_later = np.cumsum(np.bincount(firsts - low, minlength=size)[::-1])[::-1]
    ending[starting_later > ending / 2] = 0
    if ending.max() < _LEAST_TOGETHER:
        return None
    return int(np.median(ends[np.abs(ends - low - ending.argmax()) <= slack]))


def _without_strays(cover: Cover, started: int, together: Flags, common: int) -> int:
    """The day `started`, unless a handful of rows set it that are the first ever to depart from a common renewal."""
    last, near = int(cover.first[together].max(initial=cover.first.min())), cover.slack + UNEVEN
    running = (cover.first <= last) & (cover.due > last + near)
    strays = np.count_nonzero((cover.first > last) & (cover.first <= started))
    all_renew_together = (np.abs(cover.due[running] - common) <= near).all() and cover.first.min() < last - YEAR / 2
    return min(last, started) if all_renew_together and strays <= 0.02 * together.sum() else started


def _dates_are_labels(cover: Cover, short: Flags) -> bool:
    """Whether 1 January, say, stands for the whole year. Short rows are then often renewed, as they began late."""
    renewed = ~cover.is_last & (np.abs(np.roll(cover.first, -1) - cover.due) <= UNEVEN)
    left = short & ~cover.stated & (cover.used_up(1.0) < cover.until) & (cover.due <= cover.first.max())
    return bool(np.count_nonzero(left & renewed) > _FEW * np.count_nonzero(left))
