"""Which rows form one contract, where mid-term changes have split contracts into segments."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Flags, Floats, Ints, changes
from bmsfit.panel.contracts.layout import Layout

_EARLY = 7  # days before its anniversary on which a contract may renew, as one of 365 days does in a leap year
_MONTH = 31
YEAR = 365.25


def months_later(days: Ints, months: int) -> Ints:
    """Dates, as days since 1970, so many calendar months on. A negative number goes back."""
    if len(days) > 1000 and (span := int(days.max() - days.min()) + 1) < len(days) / 2:  # look each day up
        return months_later(np.arange(span) + days.min(), months)[days - days.min()]
    dates = pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]")) + pd.DateOffset(months=months)
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def same_period(layout: Layout) -> Flags:
    """The rows that open a contract, where rows of one policy and period are one contract."""
    return changes(layout.policy) | changes(layout.time)


def renewals(
    layout: Layout, months: int, first_day: Ints | None, exposure: Floats | None, last_day: Floats | None
) -> tuple[Flags, Flags]:
    """The rows that open a contract of `months`, and those that run on past their contract's renewal.

    A contract runs from its first row, and the first row from its anniversary on opens the next one. So a policy that
    comes back on another date gets a new anniversary. `first_day`, the day on which each policy was first insured,
    dates the first renewal of a policy whose rows begin in mid-term. A row's `last_day` of cover shows that a fleet's
    row is shorter than its exposure.
    """
    time = layout.time
    low, span = time.min(), time.max() - time.min() + _MONTH * (months + 2)
    key = layout.policy * span + (time - low)  # ascends
    opens, overruns = np.zeros((2, len(time)), dtype=bool)
    at, last = layout.starts, layout.ends
    due = months_later(time[at], months) if first_day is None else first_renewal(first_day, time[at], months)
    while len(at):
        opens[at] = True
        after = np.searchsorted(key, key[at] + (due - time[at]))  # the first row from the anniversary on
        final = after - 1
        on_time = (after <= last) & (time[np.minimum(after, last)] <= due + _EARLY)
        days = np.full(len(at), np.inf) if exposure is None else exposure[final] * YEAR
        if last_day is not None:
            days = np.fmin(days, last_day[final] + 1 - time[final])
        early = ~on_time & (final > at) & (time[final] >= due - _EARLY) & (days > _MONTH / 2)
        if exposure is not None:
            runs_on = (time[final] + days > due + _MONTH) & (days < YEAR + 2)
            overruns[final[~on_time & ~early & (final > at) & runs_on]] = True
        at = np.where(early, final, after)
        at, last = at[at <= last], last[at <= last]
        due = months_later(time[at], months)
    return opens, overruns


def look_split(layout: Layout) -> Flags:
    """The dated rows that start less than eleven months after their policy's row before."""
    return ~changes(layout.policy) & (np.diff(layout.time, prepend=0) < 335) & layout.opening


def first_renewal(first_day: Ints, start: Ints, months: int) -> Ints:
    """The first anniversary of `first_day` that lies more than a few days after `start`."""
    terms = np.maximum((start + _EARLY - first_day) / (YEAR * months / 12), 0).astype(np.int64) + 1
    due = np.empty_like(start)
    for count in np.unique(terms):
        due[terms == count] = months_later(first_day[terms == count], int(count) * months)
    return np.where(due > start, due, months_later(start, months))
