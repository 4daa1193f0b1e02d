"""The cells of a spreadsheet."""

from __future__ import annotations

import datetime as dt
import functools
import io
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bmsfit._files.formats.layout import HEAD_ROWS, Cells, find_header, holds_names
from bmsfit._files.reading import Reading, match_name, option
from bmsfit.errors import DataError, first_few, suggest, warn

Sheets = dict[str, Callable[[int | None], Sequence[Sequence[Any]]]]  # by name: a function that gives the first n rows


def read_workbook(data: bytes, name: str, reading: Reading, expect: Sequence[str], xlsx: bool) -> Cells:
    """The cells of the sheet that `reading` names, or else of the only sheet that holds the table."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no values
        sheets = _open_xlsx(data) if xlsx else _open_other(data, name)
        rows = sheets[_choose_sheet(sheets, name, reading.sheet, expect)](None)
    head = [[_text(value) for value in row] for row in rows[: HEAD_ROWS + (reading.header or 0)]]
    at = find_header(head, range(1, len(head) + 1), name, expect, reading.header)
    width = max(map(len, rows[at:]))
    columns, stored = [], {}
    for i in range(width):
        values = [row[i] if i < len(row) else None for row in rows[at + 1 :]]
        columns.append(pa.chunked_array([[_text(value) for value in values]], pa.large_string()))
        numbers = np.array([value if type(value) in (int, float) else np.nan for value in values], dtype=float)
        if not np.isnan(numbers).all():
            stored[i] = numbers
    return Cells((head[at] + [""] * width)[:width], columns, np.arange(at + 2, len(rows) + 1), stored)


def table_sheets(data: bytes, name: str, expect: Sequence[str], xlsx: bool) -> list[str]:
    """The sheets that hold the table. One that holds another table is left out, with a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        tables, named = _tables(_open_xlsx(data) if xlsx else _open_other(data, name), expect)
    if named and (others := [repr(title) for title in tables if title not in named]):
        warn(f"Left out of {name}, as they lack one of the columns {list(expect)}: the sheets {first_few(others)}.")
    return named or tables


def _open_xlsx(data: bytes) -> Sheets:
    import openpyxl

    def rows(sheet: Any, most: int | None) -> list[tuple[Any, ...]]:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
        return list(itertools.islice(sheet.iter_rows(values_only=True), most))

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return {sheet.title: functools.partial(rows, sheet) for sheet in book.worksheets}


def _open_other(data: bytes, name: str) -> Sheets:
    try:
        import python_calamine
    except ImportError:
        raise DataError(
            f"{name} is an .xls, .xlsb or .ods workbook, or has a password. Save it as .xlsx with no password, or "
            "install the reader for those formats: pip install 'bmsfit[xls]'."
        ) from None

    def rows(title: str, most: int | None) -> Sequence[Sequence[Any]]:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=most)

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except python_calamine.PasswordError:
        raise DataError(f"{name} has a password. Save a copy with none.") from None
    return {title: functools.partial(rows, title) for title in book.sheet_names}


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ", timespec="seconds").removesuffix(" 00:00:00")
    return str(value)


def _choose_sheet(sheets: Sheets, name: str, wanted: str | None, expect: Sequence[str]) -> str:
    if wanted is not None:
        found = match_name(wanted, sheets)
        if found is None:
            raise DataError(f"{name} has no sheet named {wanted!r}. {suggest(wanted, sheets)}")
        return found
    tables, named = _tables(sheets, expect)
    candidates = named or tables or list(sheets)[:1]
    if len(candidates) > 1:
        lacking = f", and none has the columns {first_few([repr(c) for c in expect])}" if expect and not named else ""
        raise DataError(
            f"{name} has a table on each of the sheets {first_few([repr(title) for title in candidates], most=12)}"
            f"{lacking}. Choose one, as in {option('sheet', candidates[0])}, or stack them with {option('sheet', '*')}."
        )
    return candidates[0]


def _tables(sheets: Sheets, expect: Sequence[str]) -> tuple[list[str], list[str]]:
    """The sheets that hold a table, and those of them that have the columns `expect`."""
    heads = {title: [[_text(value) for value in row] for row in rows(HEAD_ROWS)] for title, rows in sheets.items()}
    tables = [title for title, rows in heads.items() if sum(sum(map(bool, row)) > 1 for row in rows) > 1]
    return tables, [title for title in tables if any(holds_names(row, expect) for row in heads[title])]
