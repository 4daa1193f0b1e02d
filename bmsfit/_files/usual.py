"""The options that an earlier file needed. They settle a later one's doubts, and overrule nothing it shows."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any

import pandas as pd

from bmsfit._files.cells.columns import TextColumn
from bmsfit._files.cells.conventions import shown_by
from bmsfit._files.cells.dates import Dates
from bmsfit._files.cells.numbers import Numbers
from bmsfit._files.formats.detection import load, sheets_of
from bmsfit._files.formats.layout import Cells, holds_names
from bmsfit._files.reading import Reading, match_name, option
from bmsfit.errors import BmsfitWarning, DataError, first_few, warn

_LAYOUT = ("sheet", "header", "separator")


def load_as_usual(
    path: str | os.PathLike[str], name: str, reading: Reading, usual: Reading, expect: Sequence[str]
) -> Cells | pd.DataFrame:
    """The file's table, with as many of the `usual` sheet, header and separator as lead to the columns `expect`."""
    layout = [(key, vars(usual)[key]) for key in _LAYOUT if vars(usual)[key] is not None and vars(reading)[key] is None]
    for count in range(len(layout), 0, -1):
        for chosen in combinations(layout, count):
            with suppress(DataError):
                table = _decoded(path, name, replace(reading, **dict(chosen)), usual.encoding, expect)
                if not isinstance(table, Cells) or holds_names(table.names, expect):
                    return table
    return _decoded(path, name, reading, usual.encoding, expect)


def _decoded(
    path: str | os.PathLike[str], name: str, reading: Reading, encoding: str | None, expect: Sequence[str]
) -> Cells | pd.DataFrame:
    """The usual `encoding` is for a file that does not show its own."""
    if encoding is not None and reading.encoding is None:
        with suppress(DataError, BmsfitWarning), warnings.catch_warnings():
            warnings.filterwarnings("error", ".* is not UTF-8", BmsfitWarning)
            return load(path, name, reading, expect)
        with suppress(DataError):
            return load(path, name, replace(reading, encoding=encoding), expect)
    return load(path, name, reading, expect)


def usual_sheets(source: Any, name: str, sheets: Sequence[str], expect: Sequence[str]) -> Sequence[str]:
    """Those of the usual `sheets` that hold the table in this workbook. Those named by a year may have moved on."""
    if not sheets or tuple(sheets) == ("*",) or not isinstance(source, str | os.PathLike):
        return sheets if tuple(sheets) == ("*",) else ()
    tables = sheets_of(source, expect)
    found = [title for title in (match_name(sheet, tables) for sheet in sheets) if title is not None]
    others = [title for title in tables if title not in found]
    if found and others and (len(found) < len(sheets) or any(re.search(r"\d", title) for title in found)):
        warn(
            f"Of {name}, only {first_few([*map(repr, found)])} was read, as for the fit. The same columns are on "
            f"{first_few([*map(repr, others)])}. To read other sheets, name them, as in {option('sheet', '*')}."
        )
    return found


def choice(column: TextColumn, values: Numbers | Dates, keyword: str, usual: Any, in_file: Sequence[Any]) -> Any:
    """The `usual` decimal mark or order of day and month, unless the column shows another, or those `in_file` do."""
    if usual is None:
        return None
    if shown := shown_by(column, values):
        return usual if usual in shown else None
    if not in_file or usual in in_file:
        return usual
    if values.ambiguous.any():
        warn(
            f"Column {column.name!r} could be read with {keyword}={usual!r}, as the fit's file was, but this file "
            f"seems to be written the other way, and is read so. To settle it, pass {option(keyword, in_file[0])} or "
            f"{option(keyword, usual)}."
        )
    return None
