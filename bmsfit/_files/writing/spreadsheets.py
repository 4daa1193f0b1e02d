"""Any frame as CSV, Excel or Parquet. Text stays text: no cell becomes a formula."""

from __future__ import annotations

import codecs
import datetime
import io
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.writing.atomic import atomic_file

# What a spreadsheet would evaluate. A signed number, such as the level "-1", is harmless.
_FORMULA = re.compile(r"(?![+-]\d+(?:\.\d+)?\Z)(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
# The part of that which could do more than show as text or as an error. "-25 ans" and "+65" could not.
_RUNS = re.compile(
    r"""'*\s*(?:=
    | (?=[+\-@]) (?: .*[|!]                        # a link to another program or sheet
                  | .*[-+*/&^(,;=<>@]\s*[a-z_][\w.]*\s*\(    # a call
                  | .\s*\$?[a-z]{1,3}\$?\d+\s*(?:\Z|[-+*/&^:])  # a cell
                  | .[\d.\s(]+(?:[-+*/&^][\d.\s()]+)+\Z        # a sum
    ))""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # which the XML of a workbook cannot hold
SHEET_ROWS, _SHEET_COLUMNS, _SHEET_NAME = 1_048_576, 16_384, 31
_EXACT = 10**15  # Excel keeps 15 digits of a number


def check_suffix(path: str | os.PathLike[str]) -> str:
    """The suffix of `path`, after a check that `write_frame` knows it."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx", ".parquet"):
        raise ValueError(f"Cannot tell the format of {Path(path).name!r}. End its name in .csv, .xlsx or .parquet.")
    return suffix


def write_frame(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = True, sheet: str = "Table") -> None:
    """Write `frame` atomically, unrounded, as CSV, Excel or Parquet according to the suffix of `path`.

    A CSV file is UTF-8. If it is not all ASCII it starts with a byte-order mark, without which Excel misreads it.
    """
    suffix = check_suffix(path)
    if suffix == ".xlsx":
        write_workbook({sheet: frame}, path, index=index)
        return
    if suffix == ".csv":
        _write_csv(*_guarded(_flat(frame, index)), path)
        return
    with atomic_file(path) as draft:
        _flat(frame, index).rename(columns=str).to_parquet(draft, index=False)


def write_for_programs(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` as CSV with no index, and with an apostrophe only before the text that `could_run`."""
    _write_csv(*_guarded(_flat(frame, False), could_run), path)


def could_run(text: str) -> bool:
    """Whether a spreadsheet would run `text`. Apostrophes before it count for nothing, so a guard can be undone."""
    return bool(_RUNS.match(text if text.isascii() else unicodedata.normalize("NFKC", text)))


def is_lost_in_workbook(text: str) -> bool:
    return bool(_CONTROL.search(text))


def _write_csv(flat: pd.DataFrame, ascii_only: bool, path: str | os.PathLike[str]) -> None:
    with atomic_file(path) as draft:
        # With this line end, a cell that holds either of its two characters is quoted.
        flat.to_csv(draft, index=False, encoding="utf-8" if ascii_only else "utf-8-sig", lineterminator="\r\n")


def print_csv(frame: pd.DataFrame, *, index: bool = True) -> None:
    """Write `frame` to standard output as CSV. Into a file or a pipe it is UTF-8, whatever the system's code page."""
    guarded, ascii_only = _guarded(_flat(frame, index))
    out = sys.stdout
    if ascii_only or not isinstance(out, io.TextIOWrapper) or codecs.lookup(out.encoding).name == "utf-8":
        guarded.to_csv(out, index=False, lineterminator="\n")
        return
    out.flush()
    # Programs on such a system take a file with no mark for their own code page.
    guarded.to_csv(out.buffer, index=False, lineterminator="\n", encoding="utf-8-sig", mode="wb")


def write_workbook(frames: Mapping[str, pd.DataFrame], path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Write one sheet for each of `frames`, atomically. Numbers stay numbers, and the header stays in view."""
    from openpyxl import Workbook

    for name, frame in frames.items():
        if len(frame) >= SHEET_ROWS or frame.shape[1] + frame.index.nlevels > _SHEET_COLUMNS:
            raise ValueError(
                f"The table {name!r} has {len(frame):,} rows and {frame.shape[1]:,} columns, more than an Excel sheet "
                "holds. Write it as CSV."
            )
    with atomic_file(path) as draft:
        book = Workbook(write_only=True)
        content = io.BytesIO()
        try:
            for title, frame in zip(sheet_names(frames), frames.values(), strict=True):
                _fill(book.create_sheet(title), _flat(frame, index))
            book.save(content)
        except BaseException:
            for sheet in book.worksheets:  # each has a temporary file open, and would complain when it is collected
                for _ in range(2):  # the first attempt may end at its rows
                    with suppress(Exception):
                        sheet.close()
            raise
        draft.write_bytes(content.getbuffer())


def sheet_names(names: Iterable[str]) -> list[str]:
    """`names` as Excel allows them: short, distinct in any letter case, and with none of its reserved signs."""
    taken, found = {"history"}, []  # Excel keeps that name for itself
    for name in names:
        stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", name)[:_SHEET_NAME].strip(" '") or "Table"
        title, number = stem, 1
        while title.casefold() in taken:
            number += 1
            title = f"{stem[: _SHEET_NAME - len(str(number)) - 1]} {number}"
        taken.add(title.casefold())
        found.append(title)
    return found


def _guarded(flat: pd.DataFrame, is_formula: Callable[[str], object] = _FORMULA.match) -> tuple[pd.DataFrame, bool]:
    """`flat` with an apostrophe before any text that a spreadsheet would evaluate, and whether it is all ASCII."""

    def guard(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and is_formula(value) else value

    ascii_only = all(str(name).isascii() for name in flat.columns)
    for place, kind in enumerate(flat.dtypes):
        if kind.kind not in "biufmM":
            column = flat.iloc[:, place]
            texts = [value for value in column.unique().tolist() if isinstance(value, str)]
            ascii_only &= all(map(str.isascii, texts))
            if any(map(is_formula, texts)):
                flat.isetitem(place, column.astype(object).map(guard))
    return flat.rename(columns=guard), ascii_only


def _flat(frame: pd.DataFrame, index: bool) -> pd.DataFrame:
    """A copy with the index as columns, and one row of headers."""
    flat = frame.copy(deep=False)
    flat.columns = pd.Index([" ".join(map(str, n)).strip() if isinstance(n, tuple) else n for n in frame.columns])
    return flat.reset_index(drop=not index, allow_duplicates=True)


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter

    def cell(value: object, shown: str | None = None) -> Any:
        value = _plain(value)
        if isinstance(value, str):
            made = WriteOnlyCell(sheet, value)
            made.data_type = "s"  # openpyxl takes "=..." for a formula, and "#N/A" for an error
            if _FORMULA.match(value):
                made.quotePrefix = True  # so that it is still text after the user edits the cell
            return made
        if isinstance(value, float) and shown is not None:
            made = WriteOnlyCell(sheet, value)
            made.number_format = shown
            return made
        return value

    formats = [_number_format(column) for _, column in frame.items()]
    for place, (name, column) in enumerate(frame.items(), 1):
        longest = 12 if column.dtype.kind == "f" else max((len(str(value)) for value in column.iloc[:200]), default=0)
        sheet.column_dimensions[get_column_letter(place)].width = min(max(longest, len(str(name))) + 3, 80)
    sheet.freeze_panes = "A2"
    header = [cell(str(name)) for name in frame.columns]
    for made in header:
        made.font, made.fill = Font(bold=True), PatternFill("solid", fgColor="DCE1E6")
    sheet.append(header)
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value, shown) for value, shown in zip(row, formats, strict=True)])


def _number_format(column: pd.Series) -> str | None:
    """Decimals that line up, unless they would show some number as zero or add zeros to whole ones."""
    if column.dtype.kind != "f":
        return None
    sizes = column.abs()[lambda size: (size > 0) & (size < np.inf)]
    if sizes.empty or (sizes % 1 == 0).all() or (sizes.min() < 5e-5 and "p_value" not in str(column.name)):
        return None
    return "#,##0.00" if sizes.min() >= 100 else "0.0000"


def _plain(value: Any) -> object:
    """`value` as a type that a cell can hold."""
    if isinstance(value, str):
        return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) < _EXACT else str(value)
    if isinstance(value, Real):
        return _plain(float(value))
    if isinstance(value, datetime.datetime):
        return value.date() if value.time() == datetime.time() else value.replace(tzinfo=None)
    return value if isinstance(value, datetime.date) else _plain(str(value))
