"""Columns that must be times: a contract's period, or a claim's date.

Such a column can be read in ways that would be rash for any other, since 43845 or 2019/20 can then mean one thing only.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bmsfit._files.cells.dates import full_year, month_number
from bmsfit._files.reading import fold, name_rows, option, usable_column
from bmsfit._files.tables import read_table
from bmsfit.errors import DataError, warn

_SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119 in a spreadsheet's count of days
_ORIGINS = ("1899-12-30", "1960-01-01", "1970-01-01")
_YEARS = (1900, 2200)
_YEAR = re.compile(r"(?:[^\W\d]{1,6} ?)?(\d{4})(?: ?[-/\u2013] ?(\d\d|\d{4}))?")
_SPLIT_YEAR = re.compile(r"\d{4} ?[-/\u2013] ?\d|^(?:fy|uy|uw|uwy|py|gj|wj) ?\d")
_QUARTER = (
    re.compile(r"(?P<year>\d{4})[-/ ]?[qt](?P<part>[1-4])"),
    re.compile(r"[qt](?P<part>[1-4])[-/ ]?(?P<year>\d{4})"),
)
_MONTH = (
    re.compile(r"(?P<year>\d{4})[-/m](?P<part>\d\d?)"),
    re.compile(r"(?P<part>\d\d?)[-/](?P<year>\d{4})"),
    re.compile(r"(?P<part>[^\W\d]{3,})[-/. ]*(?P<year>\d{4}|\d\d)"),
)


def set_times(frame: pd.DataFrame, name: str, dayfirst: bool | None, *, category: bool = False) -> None:
    """Read the column `name` as times, in place. A `category` of years, such as an R factor, stays a category.

    ``attrs["split_years"]`` records a column of years such as 2019/20, which do not start on 1 January.
    """
    given = frame[name]
    times = time_column(frame, name, dayfirst)
    if times.dtype.kind in "iuf" and given.dtype.kind not in "iuf" and given.notna().any():
        label = str(given.dropna().iloc[0])
        if _SPLIT_YEAR.search(fold(label)):
            frame.attrs["split_years"] = frame.attrs.get("split_years", {}) | {name: label}
        if isinstance(given.dtype, pd.CategoricalDtype):
            order = times.iloc[np.argsort(given.cat.codes.to_numpy(), kind="stable")].dropna().unique()
            times = times.astype(pd.CategoricalDtype(order.astype(np.int64), given.cat.ordered))
        elif category:
            times = times.astype("category")
    frame[name] = times


def set_days(frame: pd.DataFrame, name: str, period: str, dayfirst: bool | None) -> None:
    """Read the column `name` as the dates of rows that have a `period`, in place.

    Spreadsheets count days from 1900, SAS and Stata from 1960, and R from 1970. The periods tell which it is.
    """
    values, periods = usable_column(frame, name), frame[period]
    if values.dtype.kind == "M":
        return
    if values.dtype.kind in "iuf" and values.notna().any() and values.median() < _SERIAL_DAYS[1]:
        years = periods.dt.year if periods.dtype.kind == "M" else pd.to_numeric(periods.astype(object), errors="coerce")
        days = np.floor(values.to_numpy(dtype=float, na_value=np.nan))
        for origin in _ORIGINS:
            dates = pd.Series((np.datetime64(origin) + days.astype("timedelta64[D]")).astype("datetime64[s]"))
            if (dates.dt.year - years.to_numpy(dtype=float, na_value=np.nan)).abs().median() <= 1:
                frame[name] = dates.to_numpy()
                return
    frame[name] = time_column(frame, name, dayfirst)


def check_years(values: pd.Series) -> None:
    """Stop at a period such as 22 or 20190 among years. It would move its contract within the claim history."""
    numbers = values.astype(float) if isinstance(values.dtype, pd.CategoricalDtype) and _all_digits(values) else values
    if numbers.dtype.kind in "iuf":
        is_year = numbers.between(*_YEARS).to_numpy(dtype=bool, na_value=False)
        odd = ~is_year & numbers.notna().to_numpy()
        paired = ((numbers // 100 + 1) % 100 == numbers % 100).all()  # policy years such as 1819, 1920 and 2021
        if odd.any() and is_year.sum() >= odd.sum() and not paired:
            raise DataError(
                f"Column {values.name!r} holds years, but also {numbers[odd].iloc[0]:.0f} "
                f"({name_rows(values.index, odd)}). Write each year with four digits, as it orders the contracts."
            )


def time_column(frame: pd.DataFrame, name: str, dayfirst: bool | None) -> pd.Series:
    """The column `name` as numbers, datetimes or periods. Text that is none of these is returned as it is."""
    if dayfirst is None and "usual_dayfirst" in frame.attrs:  # an earlier file's order settles a doubt
        try:
            return _times(frame, name, None)
        except DataError:
            dayfirst = frame.attrs["usual_dayfirst"]
    return _times(frame, name, dayfirst)


def _times(frame: pd.DataFrame, name: str, dayfirst: bool | None) -> pd.Series:
    values = usable_column(frame, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object) if values.hasnans else values.astype(values.cat.categories.dtype)
        if not pd.api.types.is_numeric_dtype(values) and not _all_digits(values):
            values = usable_column(read_table(values.to_frame(), dayfirst=dayfirst), name)
    if values.dtype == object or isinstance(values.dtype, pd.StringDtype):
        values = _from_labels(values, dayfirst)
    return _from_numbers(values, dayfirst) if values.dtype.kind in "iuf" and values.notna().any() else values


def _all_digits(values: pd.Series) -> bool:
    return all(str(label).strip().isdecimal() for label in values.dropna().unique())


def _from_labels(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    codes, distinct = pd.factorize(values)
    labels = [fold(label) for label in distinct]
    if all(label.isdecimal() for label in labels):
        times = pd.Index([int(label) for label in labels])
        if {len(label) for label in labels} == {6} and any(label[0] == "0" for label in labels):
            numbers = pd.Series(times, name=values.name).reindex(codes).set_axis(values.index)
            if not numbers.dropna().mod(10_000).between(*_YEARS).all() or times.max() > 12_9999:
                return _six_digits(numbers, dayfirst)
    else:
        readings = (_years(labels), _parts(labels, _QUARTER, "Q"), _parts(labels, _MONTH, "M"))
        if (times := next((reading for reading in readings if reading is not None), None)) is None:
            return values
    return pd.Series(times, name=values.name).reindex(codes).set_axis(values.index)


def _years(labels: list[str]) -> pd.Index | None:
    """Years such as FY2019, and policy years such as 2019/20 by their first year."""
    years = []
    for label in labels:
        found = _YEAR.fullmatch(label)
        if not found or (found[2] and not str(int(found[1]) + 1).endswith(found[2])):
            return None
        years.append(int(found[1]))
    prefixes = {re.split(r" ?\d", label)[0] for label in labels}
    return pd.Index(years) if len(prefixes) == 1 else None


def _parts(labels: list[str], patterns: tuple[re.Pattern[str], ...], frequency: str) -> pd.Index | None:
    """Quarters or months."""
    periods = []
    for label in labels:
        found = next(filter(None, (pattern.fullmatch(label) for pattern in patterns)), None)
        part = found and (int(found["part"]) if found["part"].isdecimal() else month_number(found["part"]))
        if not found or not part or part > 12:
            return None
        periods.append(
            pd.Period(year=full_year(found["year"]), month=part * 3 if frequency == "Q" else part, freq=frequency)
        )
    return pd.PeriodIndex(periods)


def _from_numbers(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates written as 20240131, as 31012024 or as a spreadsheet's count of days. Other numbers stay as they are."""
    low, high = values.min(), values.max()
    if low >= _YEARS[0] * 10_000 and high <= _YEARS[1] * 10_000 + 12_31:
        numbers = values.astype(float)
        dates = _dates(numbers // 10_000, numbers // 100 % 100, numbers % 100)
        if dates.count() == values.count():
            return dates
    ends_in_year = low > 10_000 and high < 32_00_0000 and (values.dropna() % 10_000).between(*_YEARS).all()
    if low >= _SERIAL_DAYS[0] and high <= _SERIAL_DAYS[1] and not (ends_in_year and high - low > 9_000):
        dates = pd.to_datetime(np.floor(values.astype(float)), unit="D", origin="1899-12-30")
        warn(
            f"Column {values.name!r} holds numbers such as {low:g}, read as a spreadsheet's dates: that one as "
            f"{dates.min():%Y-%m-%d}. If that is wrong, write the column as dates or years. SAS and Stata count "
            "days from 1960, and R from 1970: there, give the column a date format."
        )
        return dates
    if ends_in_year:
        values = _year_last(values, dayfirst)
    if values.dtype.kind not in "iuf":
        return values
    if low > 10_000 and high < 100_0000:
        is_month = (values // 100).between(*_YEARS) & (values % 100).between(1, 12)
        return values if is_month.sum() > values.count() / 2 else _six_digits(values, dayfirst)
    if low >= 100 and high < 1300:
        month, year = np.divmod(np.sort(values.dropna().unique()), 100)
        if (np.diff(year) < 0).any() and year.min() > 12 and np.ptp(year) < 30 and np.ptp(month):
            raise DataError(
                f"Column {values.name!r} holds numbers such as {high:04.0f}, which seem to be a month and then a year. "
                "As numbers they would put the contracts in the wrong order. Write them as in 2024-01."
            )
    if low >= 0 and high <= 99 and np.diff(np.sort(values.dropna().unique())).max(initial=0) > 50:
        years = values.map(lambda year: full_year(f"{year:02.0f}"), na_action="ignore")
        warn(
            f"Column {values.name!r} holds {high:.0f} and {low:02.0f}, read as the years {full_year(f'{high:02.0f}')} "
            f"and {full_year(f'{low:02.0f}')}. If that is wrong, write the years with four digits."
        )
        return years
    return values


def _six_digits(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates such as 310124. The year could as well stand first, so they are read only in a stated order."""
    numbers = values.astype(float)
    first, second = numbers // 10_000, numbers // 100 % 100
    year = (numbers % 100).map({short: full_year(f"{short:02}") for short in range(100)})
    readings = {True: _dates(year, second, first), False: _dates(year, first, second)}
    fitting = [order for order, dates in readings.items() if dates.count() == values.count()]
    if dayfirst in fitting:
        return readings[bool(dayfirst)]
    if not fitting:
        return values
    raise DataError(
        f"Column {values.name!r} holds numbers such as {numbers.max():06.0f}, which seem to be dates with a year of "
        f"two digits. If the year is last, pass {' or '.join(option('dayfirst', order) for order in fitting)}. If not, "
        "write them as in 2024-01-31."
    )


def _year_last(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Months such as 122024 and dates such as 31012024. As numbers, they would put contracts in the wrong order."""
    numbers = values.astype(float)
    year, front = numbers % 10_000, numbers // 10_000
    if front.max() <= 12:
        return _dates(year, front, 1).dt.to_period("M")
    readings = {True: _dates(year, front % 100, front // 100), False: _dates(year, front // 100, front % 100)}
    fitting = [
        dates for order, dates in readings.items() if dayfirst in (None, order) and dates.count() == values.count()
    ]
    holds = f"Column {values.name!r} holds numbers such as {numbers.max():.0f}"
    if not fitting and front.min() <= 100:  # too short for dates
        return values
    if not fitting:
        order = {None: "", True: " with the day first", False: " with the month first"}[dayfirst]
        raise DataError(f"{holds}, which end in a year but are not all dates{order}. Write them as in 2024-01-31.")
    if not fitting[0].equals(fitting[-1]):
        raise DataError(
            f"{holds}, where day and month could be either way round. Pass {option('dayfirst', True)} for the day "
            f"first or {option('dayfirst', False)} for the month first."
        )
    return fitting[0]


def _dates(year: pd.Series, month: pd.Series, day: pd.Series | int) -> pd.Series:
    """NaT where the three make no date."""
    fields = pd.DataFrame({"year": year.to_numpy(), "month": month.to_numpy(), "day": np.broadcast_to(day, len(year))})
    return pd.to_datetime(fields, errors="coerce").set_axis(year.index).rename(year.name)
