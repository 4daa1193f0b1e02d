"""The cells of a spreadsheet."""

from __future__ import annotations

import datetime as dt
import functools
import io
import itertools
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from bmsfit import limits
from bmsfit._files.formats.layout import HEAD_ROWS, Cells, find_header, holds_names
from bmsfit._files.reading import Reading, fold, match_name, option, tidy
from bmsfit.errors import DataError, first_few, suggest, warn

Rows = dict[int, list[Any]]  # by line, from 1: the values up to the last one. Empty lines are absent.
Merge = tuple[int, int, int, int]  # the first column, first line, last column and last line, all from 1

_MOST_LINES = 1 << 24


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterable[Sequence[Any]]]
    merges: Callable[[], list[Merge]]
    percentages: Callable[[int], set[int]] = lambda line: set()  # the columns, from 0, shown so below that line


Sheets = dict[str, Sheet]


def read_workbook(data: bytes, name: str, reading: Reading, expect: Sequence[str], xlsx: bool) -> Cells:
    """The cells of the sheet that `reading` names, or else of the only sheet that holds the table."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no values
        sheets = _open_xlsx(data) if xlsx else _open_other(data, name)
        sheet = sheets[_choose_sheet(sheets, name, reading.sheet, expect)]
        rows, merges = _values(sheet.rows(), name), sheet.merges()
    lines = [line for line in rows if line < (reading.header or 0)] + [n for n in rows if n >= (reading.header or 0)][
        :HEAD_ROWS
    ]
    head = [[_text(value) for value in rows[line]] for line in lines]
    for left, top, right, _ in merges:  # a group's name spans its columns, but a title does not make a header
        if top in lines and sum(map(bool, texts := head[lines.index(top)])) > 1 and left <= len(texts):
            texts[left:right] = texts[left - 1 : left] * (right - left)
    names, end = _names(rows, merges, lines[find_header(head, lines, name, expect, reading.header)])
    rows = {line: row for line, row in rows.items() if line > end}
    _fill_down(rows, merges, names, expect, name)
    width = max(map(len, [names, *rows.values()]))
    names += [""] * (width - len(names))
    used = {i for row in rows.values() for i in range(len(row)) if not names[i] and row[i] is not None}
    used |= {i for i, label in enumerate(names) if label}
    limits.SHEET_CELLS.check(len(rows) * len(used), f"{name} has {{}} cells", "Save it as CSV.", DataError)
    columns, stored = [], {}
    for place, i in enumerate(sorted(used)):
        values = [row[i] if i < len(row) else None for row in rows.values()]
        columns.append(pa.chunked_array([[_text(value) for value in values]], pa.large_string()))
        numbers = np.array([value if type(value) in (int, float) else np.nan for value in values], dtype=float)
        if not np.isnan(numbers).all():
            stored[place] = numbers
    labels = [names[i] or f"column {i + 1}" * (i != place) for place, i in enumerate(sorted(used))]
    shown = frozenset(tidy(names[i]) for i in sheet.percentages(end) & used)
    return Cells(labels, columns, np.array(list(rows), dtype=np.int64), stored, percentages=shown)


def _values(given: Iterable[Sequence[Any]], name: str) -> Rows:
    """Cells that have only a format, however far out, cost nothing."""
    rows, cells = {}, 0
    for line, row in enumerate(given, 1):
        if line > _MOST_LINES:
            raise ValueError("it has more lines than a sheet can have")
        if filled := len(row) and len(row) - row.count(None) - row.count(""):
            places = itertools.compress(itertools.count(1), (value is not None and value != "" for value in row))
            end = len(row) if filled == len(row) else next(itertools.islice(places, filled - 1, None))
            cells += end
            remedy = "Delete what lies outside the table, or save it as CSV."
            limits.SHEET_CELLS.check(cells, f"Up to line {line}, {name} uses {{}} cells", remedy, DataError)
            rows[line] = [None if value == "" else value for value in row[:end]]
    return rows


def _cell(rows: Rows, line: int, column: int) -> Any:
    row = rows.get(line, ())
    return row[column - 1] if column <= len(row) else None


def _names(rows: Rows, merges: list[Merge], line: int) -> tuple[list[str], int]:
    """The column names, and their last line. Merged cells may spread them over lines, with groups above columns."""
    spans = [(top, bottom) for _, top, _, bottom in merges if top <= line <= bottom <= top + 3]
    first, last = min((top for top, _ in spans), default=line), max((bottom for _, bottom in spans), default=line)
    width = max(len(rows.get(n, ())) for n in range(first, last + 1))
    stacks = [[_text(_cell(rows, n, column)) for n in range(first, last + 1)] for column in range(1, width + 1)]
    for left, top, right, _ in merges:
        if first <= top < last:
            for stack in stacks[left:right]:
                stack[top - first] = stacks[left - 1][top - first]
    stacks = [[text for text in stack if text.strip()] or [""] for stack in stacks]
    own = [stack[-1] for stack in stacks]
    # A name such as 2023 means little without that of its group.
    return [" ".join(s) if own.count(s[-1]) > 1 or s[-1].isdecimal() else s[-1] for s in stacks], last


def _fill_down(rows: Rows, merges: list[Merge], names: list[str], expect: Sequence[str], name: str) -> None:
    """A cell that is merged over several lines gives its value to each."""
    numbers: dict[str, int] = {}
    lines = np.array(list(rows), dtype=np.int64)
    for left, top, _, bottom in merges:
        if bottom == top or left > len(names) or (value := _cell(rows, top, left)) is None:
            continue
        for line in lines[lines.searchsorted(top, "right") : lines.searchsorted(bottom, "right")].tolist():
            rows[line] += [None] * (left - len(rows[line]))
            rows[line][left - 1] = value
        if type(value) in (int, float) and fold(names[left - 1]) not in map(fold, expect):
            numbers.setdefault(names[left - 1], top)
    if numbers:
        columns = first_few([f"{label!r} (line {line})" for label, line in numbers.items()])
        warn(
            f"{name} has numbers in cells merged over several lines, in {columns}. Each of those lines takes the "
            "number. If it is their total, unmerge the cells and give each line its own."
        )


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

    def rows(sheet: Any) -> Iterable[Sequence[Any]]:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
        return sheet.iter_rows(values_only=True)

    def percentages(sheet: Any, line: int) -> set[int]:
        """The first rows tell. A percent sign in quotes or after a backslash is mere text."""
        formats: dict[int, set[str]] = {}
        for row in sheet.iter_rows(min_row=line + 1, max_row=line + HEAD_ROWS):
            for place, cell in enumerate(row):
                if type(cell.value) in (int, float):
                    formats.setdefault(place, set()).add(cell.number_format or "")
        return {place for place, own in formats.items() if all("%" in re.sub(r'".*?"|\\.', "", text) for text in own)}

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return {
        sheet.title: Sheet(
            functools.partial(rows, sheet),
            functools.partial(_xlsx_merges, data, sheet.title),
            functools.partial(percentages, sheet),
        )
        for sheet in book.worksheets
    }


def _xlsx_merges(data: bytes, title: str) -> list[Merge]:
    """openpyxl gives these only where it loads a sheet whole, with an object for every cell."""
    from openpyxl.utils import range_boundaries

    archive = zipfile.ZipFile(io.BytesIO(data))
    folder, file = posixpath.split(next(member for member in archive.namelist() if member.endswith("workbook.xml")))
    sheets = ElementTree.fromstring(archive.read(posixpath.join(folder, file))).iterfind(".//{*}sheet")
    link = next(v for sheet in sheets if sheet.get("name") == title for k, v in sheet.items() if k.endswith("}id"))
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    ranges: dict[bytes, None] = {}
    with archive.open(posixpath.normpath(posixpath.join(folder, target)).lstrip("/")) as content:
        text = b""
        while block := content.read(1 << 22):
            text = text[-200:] + block
            ranges |= dict.fromkeys(re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""", text))
    return [range_boundaries(found.decode()) for found in ranges]


def _open_other(data: bytes, name: str) -> Sheets:
    try:
        import python_calamine
    except ImportError:
        raise DataError(
            f"{name} is an .xls, .xlsb or .ods workbook, or has a password. Save it as .xlsx with no password, or "
            "install the reader for those formats: pip install 'bmsfit[xls]'."
        ) from None

    def rows(title: str) -> Iterable[Sequence[Any]]:
        sheet = book.get_sheet_by_name(title)
        cells = (sheet.total_height + 1) * (sheet.total_width + 1)
        limits.SHEET_CELLS.check(cells, f"{name} uses {{}} cells", "Delete what lies outside the table.", DataError)
        return sheet.to_python(skip_empty_area=False)

    def merges(title: str) -> list[Merge]:
        found = book.get_sheet_by_name(title).merged_cell_ranges or ()
        return [(left + 1, top + 1, right + 1, bottom + 1) for (top, left), (bottom, right) in found]

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except python_calamine.PasswordError:
        raise DataError(f"{name} has a password. Save a copy with none.") from None
    return {
        title: Sheet(functools.partial(rows, title), functools.partial(merges, title)) for title in book.sheet_names
    }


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
    firsts = {title: _values(itertools.islice(sheet.rows(), HEAD_ROWS), title) for title, sheet in sheets.items()}
    heads = {title: [[_text(value) for value in row] for row in rows.values()] for title, rows in firsts.items()}
    tables = [title for title, rows in heads.items() if sum(sum(map(bool, row)) > 1 for row in rows) > 1]
    return tables, [title for title in tables if any(holds_names(row, expect) for row in heads[title])]
