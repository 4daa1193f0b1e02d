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
from bmsfit._files.threads import in_threads
from bmsfit.errors import DataError, first_few, warn

HEAD_ROWS = 200  # the header is looked for in this many rows

_NUMBER = re.compile(r"[-+(]?[^\w\s]?\s?\d[\d\s.,'/:-]*(?:[eE][-+]?\d+)?\s?[^\w\s]?")
_TOTAL_WORDS = (
    "total|totaux|totaal|sum|somme|gesamt|ergebnis|razem|celkem|toplam|合计|合計|总计|總計|小计|小計|합계|итого|всего"
)
_TOTAL = re.compile(
    r"(?:grand |sub[- ]?|sous[- ]|zwischen|teil|gesamt|ins)?"
    rf"(?:total(?:s|e|es|t)?|summ?[ae]|gesamt\w*|{_TOTAL_WORDS})(?: g.n.ral)? ?:?"
)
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
    percentages: frozenset[str] = frozenset()  # the columns whose numbers a workbook shows as percentages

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


def is_rule(row: Sequence[str]) -> bool:
    """Whether `row` is a line that is drawn across the table, as database consoles and Markdown draw one."""
    return any("---" in cell or "===" in cell for cell in row) and not "".join(row).strip("-=+:| ")


def other_header(line: int, name: str) -> DataError:
    """The error for exports that were joined end to end, though their columns differ."""
    return DataError(
        f"Line {line} of {name} is the header again, with other columns or in another order. Give the exports as a "
        "list of files, which are matched by their column names."
    )


def trim(cells: Cells, name: str, ids: Sequence[str] = (), expect: Sequence[str] = ()) -> Cells:
    """Take out empty rows and columns and, with a warning, rows of units, totals, notes and repeated headers.

    `ids` are the columns that name a row's policy, and `expect` others that each row of data fills.
    """
    cells = cells.keep_rows(~_blank_rows(cells))
    if len(cells.lines) and is_rule(cells.row(0)):
        cells = cells.keep_rows(np.arange(len(cells.lines)) > 0)
    left_out = _headers_again(cells, name) | _subtotals(cells, ids, expect)
    last = len(cells.lines) - 1
    if last > 0 and _is_units(cells.row(0), cells.row(1)):
        left_out[0] = "units"
    while last > 0:
        row = cells.row(last)
        if last in left_out:
            pass
        elif (sum(map(bool, cells.names)) > 2 or row[0] == "```") and is_note(row):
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


def _headers_again(cells: Cells, name: str) -> dict[int, str]:
    """Where exports were joined end to end: each later header, with the titles and notes that stand above it."""
    names = [fold(label) for label in cells.names]
    first = next((i for i, label in enumerate(names) if label), 0)
    found: dict[int, str] = {}
    words = "|".join(re.escape(label.strip()) for label in cells.names[first : first + 200] if label.strip())
    for at in _rows_with(cells.columns[first], words, whole_cell=True):
        row = [fold(cell) for cell in cells.row(at)]
        if row != names:
            if row[first] in names and len(set(row) & set(names) - {""}) > max(1, len(names) / 2) and _is_names(row):
                raise other_header(cells.lines[at], name)
            continue
        found[at] = "the header again"
        if at + 2 < len(cells.lines) and _is_units(cells.row(at + 1), cells.row(at + 2)):
            found[at + 1] = "units"
        while (at := at - 1) > 0 and len(names) > 2 and sum(map(bool, cells.row(at))) == 1:
            found[at] = "a title or note"
    return found


def _subtotals(cells: Cells, ids: Sequence[str], expect: Sequence[str]) -> dict[int, str]:
    """Rows such as "Total" or "2019 Total", where that stands in the place of an id or period, or beside no id."""
    names = [fold(label) for label in cells.names]
    id_columns = [names.index(fold(label)) for label in ids if fold(label) in names]
    keys = {*id_columns, *(names.index(fold(label)) for label in expect if fold(label) in names)}
    suspects = {(at, i) for i in keys for at in _rows_with(cells.columns[i], _TOTAL_WORDS)}
    for i in id_columns:
        if pc.min(pc.binary_length(cells.columns[i])).as_py() == 0:
            blank = np.flatnonzero(pc.equal(cells.columns[i], "").to_numpy())
            for j, column in enumerate(cells.columns):
                suspects |= {(int(blank[at]), j) for at in _rows_with(column.take(blank), _TOTAL_WORDS)}
    found = {}
    for at, i in suspects:
        label = fold(cells.columns[i][at].as_py())
        total = re.fullmatch(rf"(?:(.+?) )??(?:{_TOTAL.pattern})(?: (?:for |of )?(.+))?", label)
        if total is None:
            continue
        # A subtotal names its group, which tells it from a policyholder such as Total Logistics.
        group = " ".join(filter(None, total.groups()))
        beside = (cells.row(near) for near in (at - 1, at + 1) if 0 <= near < len(cells.lines))
        if not group or any(group in map(fold, row) or f"{group}-" in " ".join(row) for row in beside):
            found[at] = "totals"
    return found


def total_labels(labels: pa.ChunkedArray) -> list[str]:
    """Those of `labels` that are a word for a total."""
    suspects = (labels[at].as_py() for at in _rows_with(labels, _TOTAL_WORDS))
    return [label for label in suspects if _TOTAL.fullmatch(fold(label))]


def _rows_with(column: pa.ChunkedArray, pattern: str, whole_cell: bool = False) -> list[int]:
    """The rows whose text holds `pattern`, in any case. A chunk is first searched whole, which is far quicker."""
    in_cell = rf"^\s*(?:{pattern})\s*$" if whole_cell else pattern
    wordy = all(re.search(r"[^\W\d]{2}", word) for word in pattern.split("|"))

    def search(chunk: pa.Array) -> np.ndarray:
        if (text := chunk.buffers()[2]) is not None and len(chunk) and (not wordy or _may_hold_word(text)):
            whole = pa.LargeStringArray.from_buffers(1, pa.py_buffer(np.array([0, text.size], dtype=np.int64)), text)
            if pc.match_substring_regex(whole, pattern, ignore_case=True)[0].as_py():
                return pc.match_substring_regex(chunk, in_cell, ignore_case=True).to_numpy(zero_copy_only=False)
        return np.zeros(len(chunk), dtype=bool)

    return np.flatnonzero(
        np.concatenate([np.zeros(0, dtype=bool), *in_threads(search, column.chunks, len(column))])
    ).tolist()


def _may_hold_word(text: pa.Buffer) -> bool:
    """Whether two letters could stand together. In most columns of ids, dates and numbers they do not."""
    letter = np.frombuffer(text, np.uint8) >= ord("A")
    return bool((letter[1:] & letter[:-1]).any())


def _is_label(cells: Cells, row: Sequence[str]) -> bool:
    """Whether the word that starts `row` is a category, such as the cover "Total", which other rows have too."""
    at = next(i for i, cell in enumerate(row) if cell)
    return int(_equal(cells.columns[at], row[at]).sum()) > 1


def _equal(column: pa.ChunkedArray, text: str) -> np.ndarray:
    return pc.equal(pc.ascii_trim_whitespace(column), text.strip()).to_numpy()


def _has_no_blank(column: pa.ChunkedArray) -> bool:
    """A quick test that most first columns pass: no cell is empty, and none holds a space."""
    texts = (chunk.buffers()[2] for chunk in column.chunks if len(chunk))
    return bool(pc.min(pc.binary_length(column)).as_py()) and all(np.frombuffer(t, np.uint8).min() > 32 for t in texts)


def _blank_rows(cells: Cells) -> np.ndarray:
    blank = np.ones(len(cells.lines), dtype=bool)
    if _has_no_blank(cells.columns[0]):
        return ~blank
    for column in cells.columns:
        blank &= _equal(column, "")
        if not blank.any():
            break
    return blank


def _is_units(first: Sequence[str], second: Sequence[str]) -> bool:
    above_numbers = [cell for cell, below in zip(first, second, strict=True) if cell and _NUMBER.fullmatch(below)]
    return (
        any(len(cell) > 1 or not cell.isalpha() for cell in above_numbers)
        and all(_UNIT.fullmatch(fold(cell)) for cell in above_numbers)
        and not any(_NUMBER.fullmatch(cell) for cell in first)
    )
