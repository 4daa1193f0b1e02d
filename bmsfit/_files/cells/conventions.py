"""Choosing the decimal mark and the order of day and month, and wording the doubt where nothing decides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bmsfit._files.cells.columns import TextColumn, whole_if_exact
from bmsfit._files.cells.dates import Dates
from bmsfit._files.cells.numbers import Numbers, other_mark
from bmsfit._files.reading import option
from bmsfit.errors import DataError, warn

_MARK_NAMES = {".": "point", ",": "comma"}
_ORDER_NAMES = {True: "day", False: "month"}


def shown_by(column: TextColumn, values: Numbers | Dates) -> list[Any]:
    """The decimal marks, or the orders, without which a value of `column` cannot be read."""
    choices: tuple[Any, Any] = (".", ",") if isinstance(values, Numbers) else (True, False)
    return [choice for choice in choices if values.only_with(choice).any()]


def settle_numbers(column: TextColumn, numbers: Numbers, decimal: str | None, others: Mapping[str, str]) -> np.ndarray:
    """The values of a column of numbers, or a `DataError` that says what is in doubt.

    `others` maps each decimal mark that the file shows to a column that shows it, or to "" if it is only customary.
    """
    start = f"Column {column.name!r}"
    _check_strays(column, numbers.readable, "numbers")
    if len(numbers.units) > 1:
        mixed = "percentages and plain numbers" if "%" in numbers.units else " and ".join(numbers.units)
        raise DataError(f"{start} mixes {mixed}. Bring its values to one unit.")
    shown = shown_by(column, numbers)
    if len(shown) == 2:
        raise DataError(
            f"{start} has numbers written for a decimal point, {column.describe(numbers.only_with('.'))}, and for a "
            f"decimal comma, {column.describe(numbers.only_with(','))}. Write them all one way."
        )
    if decimal is not None and shown == [other_mark(decimal)]:
        raise DataError(
            f"{start} holds {column.describe(numbers.only_with(shown[0]))}, which is not a number with a decimal "
            f"{_MARK_NAMES[decimal]}. Correct it, or pass {option('decimal', shown[0])}."
        )
    mark = decimal or next(iter(shown), None)
    if mark is None and numbers.ambiguous.any():
        doubt = column.describe(numbers.ambiguous)
        value = {mark: values[numbers.ambiguous][0] for mark, values in numbers.by_mark.items()}
        if len(others) != 1:
            raise DataError(
                f"{start} holds {doubt}, which is {value['.']:g} with a decimal point and {value[',']:g} with a "
                f"decimal comma. Pass {option('decimal', '.')} or {option('decimal', ',')}."
            )
        ((mark, witness),) = others.items()
        if abs(value[mark]) > abs(value[other_mark(mark)]):
            if not witness:
                return settle_numbers(column, numbers, None, {})
            warn(
                f"{start} holds {doubt}, read as {value[mark]:g} because column {witness!r} has a decimal "
                f"{_MARK_NAMES[mark]}. Pass {option('decimal', mark)} to confirm that."
            )
    return whole_if_exact(numbers.by_mark[mark or "."])[column.codes]


def settle_dates(column: TextColumn, dates: Dates, dayfirst: bool | None, others: Mapping[bool, str]) -> np.ndarray:
    """The values of a column of dates, or a `DataError` that says what is in doubt.

    `others` maps each order that the file shows to a column that shows it.
    """
    start = f"Column {column.name!r}"
    _check_strays(column, dates.readable, "dates")
    shown = shown_by(column, dates)
    if len(shown) == 2:
        raise DataError(
            f"{start} has dates with the day first, {column.describe(dates.only_with(True))}, and with the month "
            f"first, {column.describe(dates.only_with(False))}. Write them all one way."
        )
    if dates.half_converted:
        left = column.describe(dates.readable & ~dates.iso)
        raise DataError(
            f"{start} has dates, {column.describe(dates.iso)}, and text, {left}. "
            "A spreadsheet that converts only some dates has swapped their day and month. Import the column again, as "
            "text or with its order of day and month."
        )
    if dayfirst is not None and shown == [not dayfirst]:
        raise DataError(
            f"{start} holds {column.describe(dates.only_with(shown[0]))}, which is not a date with the "
            f"{_ORDER_NAMES[dayfirst]} first. Correct it, or pass {option('dayfirst', shown[0])}."
        )
    choose = f"{option('dayfirst', True)} for the day first or {option('dayfirst', False)} for the month first"
    if dayfirst is None and dates.year_may_lead:
        raise DataError(
            f"{start} holds {column.describe(dates.readable)}, where the year may be first or last. Write the years "
            f"with four digits. If the year is last, you can instead pass {choose}."
        )
    order = dayfirst if dayfirst is not None else next(iter(shown), None)
    if order is None and dates.ambiguous.any():
        doubt = column.describe(dates.ambiguous)
        if len(others) != 1:
            raise DataError(f"{start} holds {doubt}, where day and month could be either way round. Pass {choose}.")
        ((order, witness),) = others.items()
        warn(
            f"{start} holds {doubt}, read with the {_ORDER_NAMES[order]} first as in column {witness!r}. "
            f"Pass {option('dayfirst', order)} to confirm that."
        )
    return dates.by_order[bool(order)][column.codes]


def _check_strays(column: TextColumn, readable: np.ndarray, kind: str) -> None:
    strays = column.filled & ~readable
    if strays.any():
        raise DataError(
            f"Column {column.name!r} holds {kind}, but also {column.describe(strays)}. Correct those cells. If the "
            f"column is a category, pass {option('text', [column.name])}."
        )
