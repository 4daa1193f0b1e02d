"""Periods given as whole numbers or as dates."""

from __future__ import annotations

import datetime
from numbers import Real

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Flags, Floats, Ints

Period = int | str | datetime.date

_FAR = 10


def read_periods(values: pd.Series) -> tuple[Floats, bool]:
    """Periods as numbers that sort, NaN where unreadable, and whether they are dates (then in days since 1970)."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        dates = pd.to_datetime(values).dt.tz_localize(None)
        return np.where(dates.isna(), np.nan, dates.to_numpy().astype("datetime64[D]").astype(float)), True
    if pd.api.types.is_numeric_dtype(values.dtype):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if pd.api.types.is_integer_dtype(values.dtype):
            return numbers, False
        return np.where((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53), numbers, np.nan), False
    codes, labels = pd.factorize(values)
    text = pd.Series([str(label).strip() for label in labels], dtype=object)
    as_numbers = pd.to_numeric(text, errors="coerce")
    if as_numbers.notna().any():
        times, dated = read_periods(as_numbers)
    else:  # only ISO 8601 is free of doubt about day and month
        days = text.str.replace(r"[T ]\d\d:.*", "", regex=True)
        times, dated = read_periods(pd.to_datetime(days, format="ISO8601", errors="coerce"))
    return np.append(times, np.nan)[codes], dated


def to_years(time: Ints, dated: bool) -> Ints:
    """The calendar year of each date. Whole-number periods are their own years."""
    return time.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970 if dated else time


def to_time(period: Period, dated: bool, argument: str) -> int:
    """A period that the user names, on the panel's own axis. In a panel of dates, a year means its first day."""
    times, is_date = read_periods(pd.Series([period if isinstance(period, Real) else str(period)]))
    if np.isnan(times[0]) or (is_date and not dated):
        kind = "a year, or a date such as '2005-01-01'" if dated else "a whole number, like the panel's periods"
        raise ValueError(f"{argument}={period!r} is not a period of this panel. Give {kind}.")
    if dated and not is_date:
        return int(np.datetime64(int(times[0]) - 1970, "Y").astype("datetime64[D]").astype(np.int64))
    return int(times[0])


def far_periods(periods: Ints) -> Flags:
    """The years, or whole-number periods, on the smaller side of a gap that is over ten times the usual one."""
    far = np.zeros(len(periods), dtype=bool)
    if periods.max() - periods.min() <= _FAR:
        return far
    distinct = steps = np.sort(pd.unique(periods))
    for base, parts in ((100, 12), (10, 4)):  # months such as 201912, and quarters such as 20194
        year, part = np.divmod(distinct, base)
        if ((year >= 1900) & (year <= 2200) & (part >= 1) & (part <= parts)).all():
            steps = year * parts + part
    gaps = np.diff(steps)
    if gaps.max() > _FAR * np.quantile(gaps, 0.25, method="lower"):
        far = periods > distinct[gaps.argmax()]
    return ~far if far.mean() > 0.5 else far
