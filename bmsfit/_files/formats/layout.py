"""Finding the table in a sheet or a text file: its header, and the rows around it that are not data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmsfit._files.reading import fold, tidy
from bmsfit.errors import DataError, first_few, warn

HEAD_ROWS = 200  # the header is looked for in this many rows

_NUMBER = re.compile(r"[-+(]?[^\w\s]?\s?\d[\d\s.,'/:-]*(?:[eE][-+]?\d+)?\s?[^\w\s]?")
_TOTAL = re.compile(r"(?:grand |sub-?)?(?:total(?:s|e|es)?|totaux|totaal|sum|summe|somme|gesamt\w*)(?: g.n.ral)? ?:?")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^\w\s]+|(?:in )?(?:units?|years?|yrs?|months?|days?|count|number|n|no\.?|text|date|id|code|"
    r"[ymd]{2,4}(?:[-/.][ymd]{2,4})*|k?eur|k?usd|gbp|cad|chf|kw|hp|km|kg|m|fraction)"
)


@dataclass(frozen=True)
class Cells:
    """A table before its columns have types."""

    names: list[str]
    columns: list[pa.ChunkedArray]  # text, with "" for an empty cell
    lines: np.ndarray  # each row's line in the file, from 1
    stored: dict[int, np.ndarray] = field(default_factory=dict)  # by column: numbers a workbook holds as such, or NaN
    separator: str | None = None
    left_out: int = 0  # the lines that `trim` took for totals, notes or headers

    def keep_rows(self, keep: np.ndarray) -> Cells:
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = [column.filter(mask) for column in self.columns]
        stored = {position: numbers[keep] for position, numbers in self.stored.items()}
        return Cells(self.names, columns, self.lines[keep], stored, self.separator)

    def row(self, position: int) -> list[str]:
        return [column[position].as_py().strip() for column in self.columns]


def holds_names(row: Sequence[str], expect: Sequence[str]) -> bool:
    """Whether `row` holds every name of `expect`, and there is one at least."""
    return bool(expect) and {fold(name) for name in expect} <= {fold(cell) for cell in row}


def find_header(
    rows: Sequence[Sequence[str]], lines: Sequence[int], name: str, expect: Sequence[str], header: int | None
) -> int:
    """The position in `rows` of the column names.

    That is the line `header` if given, else the first row that has the names in `expect`, else the first row that
    spans the columns which the rows below it fill.
    """
    filled = {at: {i for i, cell in enumerate(row) if cell.strip()} for at, row in enumerate(rows)}
    filled = {at: cells for at, cells in filled.items() if cells}
    if not filled:
        raise DataError(f"{name} is empty.")
    if header is not None:
        if header not in lines or lines.index(header) not in filled:
            raise DataError(f"Line {header} of {name} is empty, so it cannot be the header. Check the option header.")
        return lines.index(header)
    body = list(filled.values())[len(filled) // 2 :]
    used = {i for i, count in Counter(i for cells in body for i in cells).items() if count >= len(body) / 2}
    for at, cells in filled.items():
        if holds_names(rows[at], expect) and len(cells) > len(used) / 2:
            return at
    # The first column may have no name: pandas and R write their row labels so.
    needed = used - {min(used)} if len(used) > 2 else used
    spanning = [at for at, cells in filled.items() if cells >= needed and not rows[at][min(cells)].endswith(":")]
    at = spanning[0] if spanning else next(iter(filled))
    if any(_NUMBER.fullmatch(cell.strip()) for cell in rows[at]):
        # A row of data, under a header that leaves a column unnamed? Or a header of years or of claim counts.
        wordy = [
            above for above in filled if above < at and _is_names(rows[above]) and len(filled[above]) > len(used) / 2
        ]
        return wordy[-1] if wordy and wordy[-1] == at - 1 else at
    named = [fold(cell) for cell in rows[at] if cell.strip()]
    if len(set(named)) < len(named) and at + 1 in spanning and _is_names(rows[at + 1]):
        return at + 1  # names of groups of columns, above the names of the columns
    return at


def _is_names(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(set(cells)) == len(cells) and not any(_NUMBER.fullmatch(cell) for cell in cells)


def is_note(row: Sequence[str]) -> bool:
    """Whether `row` is a remark that stands alone on its line, such as a source or a count of rows."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(cells) == 1 and bool(
        re.search(r"[^\W\d]{2}\W* .*[^\W\d]|\w: |\d rows?|^(?:```|#|\x1a|[-=*]{3})", cells[0])
    )


def is_total(row: Sequence[str]) -> bool:
    """Whether `row` starts with a word for a total, and otherwise holds only numbers."""
    first, *rest = [fold(cell) for cell in row if cell.strip()] or [""]
    return bool(_TOTAL.fullmatch(first)) and not any(re.search(r"[^\W\d]{2}", cell) for cell in rest)


def trim(cells: Cells, name: str) -> Cells:
    """Take out empty rows and columns and, with a warning, rows of units, totals, notes and repeated headers."""
    cells = cells.keep_rows(~_rows_equal(cells, [""] * len(cells.names)))
    left_out = dict.fromkeys(np.flatnonzero(_rows_equal(cells, cells.names)).tolist(), "the header again")
    last = len(cells.lines) - 1
    if last > 0 and _is_units(cells.row(0), cells.row(1)):
        left_out[0] = "units"
    while last > 0:
        row = cells.row(last)
        if sum(map(bool, cells.names)) > 2 and is_note(row):
            left_out[last] = "a note"
        elif is_total(row) and not _is_label(cells, row):
            left_out[last] = "totals"
        else:
            break
        last -= 1
    if left_out:
        listed = [f"line {cells.lines[at]} ({what})" for at, what in sorted(left_out.items())]
        warn(f"Left out of {name}, as not data: {first_few(listed)}.")
        cells = cells.keep_rows(~np.isin(np.arange(len(cells.lines)), list(left_out)))
    kept = [i for i, column in enumerate(cells.columns) if tidy(cells.names[i]) or not _equal(column, "").all()]
    return Cells(
        [tidy(cells.names[i]) or f"column {i + 1}" for i in kept],
        [cells.columns[i] for i in kept],
        cells.lines,
        {new: cells.stored[old] for new, old in enumerate(kept) if old in cells.stored},
        cells.separator,
        len(left_out),
    )


def _is_label(cells: Cells, row: Sequence[str]) -> bool:
    """Whether the word that starts `row` is a category, such as the cover "Total", which other rows have too."""
    at = next(i for i, cell in enumerate(row) if cell)
    return int(_equal(cells.columns[at], row[at]).sum()) > 1


def _equal(column: pa.ChunkedArray, text: str) -> np.ndarray:
    return pc.equal(pc.ascii_trim_whitespace(column), text.strip()).to_numpy()


def _rows_equal(cells: Cells, row: Sequence[str]) -> np.ndarray:
    equal = np.ones(len(cells.lines), dtype=bool)
    for column, text in zip(cells.columns, row, strict=True):
        equal &= _equal(column, text)
        if not equal.any():
            break
    return equal


def _is_units(first: Sequence[str], second: Sequence[str]) -> bool:
    above_numbers = [cell for cell, below in zip(first, second, strict=True) if cell and _NUMBER.fullmatch(below)]
    return (
        any(len(cell) > 1 or not cell.isalpha() for cell in above_numbers)
        and all(_UNIT.fullmatch(fold(cell)) for cell in above_numbers)
        and not any(_NUMBER.fullmatch(cell) for cell in first)
    )
