"""The cells of an Excel sheet."""

from __future__ import annotations

import datetime as dt
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bmsfit._files.layout import HEAD_ROWS, Cells, find_header, holds_names
from bmsfit._files.reading import Reading, match_name, option
from bmsfit.errors import DataError, first_few, suggest


def read_workbook(data: bytes, name: str, reading: Reading, expect: Sequence[str]) -> Cells:
    """The cells of the sheet that `reading` names, or else of the only sheet that holds the table."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
        rows = list(sheets[_choose_sheet(sheets, name, reading.sheet, expect)].iter_rows(values_only=True))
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


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ", timespec="seconds").removesuffix(" 00:00:00")
    return str(value)


def _choose_sheet(sheets: dict[str, Any], name: str, wanted: str | None, expect: Sequence[str]) -> str:
    if wanted is not None:
        found = match_name(wanted, sheets)
        if found is None:
            raise DataError(f"{name} has no sheet named {wanted!r}. {suggest(wanted, sheets)}")
        return found
    heads = {
        title: [[_text(value) for value in row] for row in sheet.iter_rows(max_row=HEAD_ROWS, values_only=True)]
        for title, sheet in sheets.items()
    }
    tables = [title for title, rows in heads.items() if sum(sum(map(bool, row)) > 1 for row in rows) > 1]
    named = [title for title in tables if any(holds_names(row, expect) for row in heads[title])]
    candidates = named or tables or list(sheets)[:1]
    if len(candidates) > 1:
        lacking = f", and none has the columns {first_few([repr(c) for c in expect])}" if expect and not named else ""
        raise DataError(
            f"{name} has a table on each of the sheets {first_few([repr(title) for title in candidates], most=12)}"
            f"{lacking}. Choose one, as in {option('sheet', candidates[0])}."
        )
    return candidates[0]
