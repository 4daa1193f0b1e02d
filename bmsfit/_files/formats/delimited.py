"""Splitting a text file into cells: Arrow for regular files, the standard library for irregular ones."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bmsfit import limits
from bmsfit._files.formats.layout import HEAD_ROWS, Cells, find_header, is_note, is_rule, is_total, other_header
from bmsfit._files.reading import Reading, fold, option
from bmsfit._files.text import decode
from bmsfit.errors import DataError, warn

_ENCODING_REMEDY = f"name the encoding, as in {option('encoding', 'cp1250')}, or save the file as UTF-8"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


def read_delimited(data: bytes, name: str, reading: Reading, expect: Sequence[str]) -> Cells:
    """The cells of the text file `name`, from its header down."""
    if reading.encoding or not data.isascii() or b"\0" in data[:2000]:
        data = decode(data, name, reading.encoding, _ENCODING_REMEDY).encode()
        data = data.replace(codecs.BOM_UTF8, b"")  # of exports that were joined end to end
    if b"\0" in data:
        data = data.replace(b"\0", b"")  # the padding of fixed-width exports
    if len(data) > limits.CONTRACTS.most:
        limits.CONTRACTS.check(data.count(b"\n") - 1, f"{name} has {{}} rows", "Use ParquetPanel.", DataError)
    raw = [line[0] for line in itertools.islice(_LINE.finditer(data), HEAD_ROWS + min(reading.header or 0, len(data)))]
    widest = max((line.count(mark) for line in raw[:2] for mark in b",;\t|"), default=0)
    limits.FILE_COLUMNS.check(widest + 1, f"{name} has {{}} columns", "Check its line ends.", DataError)
    head = [line.decode() for line in raw]
    if any(re.search(r"[\x01-\x08\x0e-\x19]", line) for line in head[:2]) or re.match(
        rb"\s*(?:<[!?h]|[\[{]\s*[{\"])", data
    ):
        raise DataError(f"{name} is not a table of text. Save it as CSV, Excel (.xlsx) or Parquet.")
    declared = re.fullmatch(r'"?sep=([ -~\t])"?[,;\t]*\s*', head[0], re.IGNORECASE) if head else None
    if declared:
        head[0] = "\n"
    separator = reading.separator or (declared[1] if declared else _find_separator(head[(reading.header or 1) - 1 :]))
    records = _head_records(head, separator)
    first_lines, rows = [first for first, _, _ in records], [row for _, _, row in records]
    at = find_header(rows, first_lines, name, expect, reading.header)
    _, header_end, names = records[at]
    if _has_row_names(names, rows[at + 1 :], head[header_end - 1 : header_end + 1], separator, name):
        names = ["", *names]
    body = memoryview(data)[sum(map(len, raw[:header_end])) :]
    padded_quotes = separator == " " or any(f'{separator} "' in line for line in head)
    columns = None if padded_quotes else _split_regular(body, len(names), separator, quoted=b'"' in data)
    if columns is not None:
        return Cells(names, columns, header_end + 1 + np.arange(len(columns[0])), separator=separator)
    return _split_irregular(str(body, "utf-8"), names, separator, header_end, name)


def _has_row_names(names: list[str], rows: Sequence[list[str]], lines: list[str], separator: str, name: str) -> bool:
    """Whether each row starts with a label that the header does not name, as R's write.table leaves it."""
    rows = [row for row in rows if row]
    if not rows or any(len(row) != len(names) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    labels, quoted = [row[0] for row in rows], all(line.startswith('"') for line in lines)
    numbered = all(map(str.isdecimal, labels))
    # With commas, one cell too many in every row is more likely a decimal comma.
    if len(set(labels)) < len(labels) or not (
        (numbered and (quoted or separator != ",")) or (quoted and separator == " ")
    ):
        return False
    if not (quoted and numbered):
        warn(f"The header of {name} has one name too few, so the first cell of each row was taken as R's row names.")
    return True


def _head_records(head: Sequence[str], separator: str) -> list[tuple[int, int, list[str]]]:
    """The first line, last line and cells of each record."""
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    records: list[tuple[int, int, list[str]]] = []
    try:
        for row in reader:
            records.append((records[-1][1] + 1 if records else 1, reader.line_num, row))
    except csv.Error:
        pass  # a quote that never closes: splitting the whole file names its line
    return records


def _find_separator(head: Sequence[str]) -> str:
    """The separator that splits most lines alike. A comma must do better than the others, as numbers hold commas."""

    def shape(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for _, _, row in _head_records(head, separator) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    shapes = {separator: shape(separator) for separator in "\t;|,"}
    other = max("\t;|", key=shapes.__getitem__)
    (count, width), (comma_count, comma_width) = shapes[other], shapes[","]
    if count and (count >= comma_count or (count > comma_count / 2 and width > comma_width)):
        return other
    lines, spaced = sum(bool(line.strip()) for line in head), shape(" ")
    from_r = bool(head) and head[0].startswith('"') and '" "' in head[0] and spaced[0] >= lines - 1
    if from_r or (not comma_count and spaced[0] > max(1, 0.9 * lines)):
        return " "
    return ","


def _split_regular(body: memoryview, width: int, separator: str, quoted: bool) -> list[pa.ChunkedArray] | None:
    """The columns, if every line is one row of `width` cells."""
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if quoted:  # a quote left open would swallow lines in silence
        codes = np.frombuffer(body, dtype=np.uint8)
        if table.num_rows != np.count_nonzero(codes[:-1] == ord("\n")) + 1:
            return None
    return table.columns


def _records(text: str, separator: str, above: int, name: str) -> Iterator[tuple[int, list[str]]]:
    text = re.sub(f'(?<=[^{re.escape(separator)}\\s])" +(?={re.escape(separator)}|\r|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            if any(map(str.strip, row)) and not is_rule(row):
                yield line, row
            line = above + reader.line_num + 1
    except csv.Error:
        raise DataError(
            f'Line {line} of {name} opens a quote (") that does not close at the end of its cell. '
            'Close it, or write a quote inside a quoted cell twice ("").'
        ) from None


def _split_irregular(text: str, names: list[str], separator: str, above: int, name: str) -> Cells:
    records = list(_records(text, separator, above, name))
    width = len(names)
    named = max(i for i, cell in enumerate(names) if cell.strip()) + 1
    end = len(records)
    while end and (is_note(records[end - 1][1]) or is_total(records[end - 1][1])):
        end -= 1
    folded = {fold(cell) for cell in names} - {""}
    joined = any(row[:1] == names[:1] and row == names for _, row in records)  # then titles and notes come again too
    for position, (line, row) in enumerate(records):
        if len(row) == width:
            continue
        if len(folded.intersection(map(fold, row))) > max(1, len(folded) / 2):
            raise other_header(line, name)
        remark = joined and width > 2 and (len(row) == 1 or is_note(row) or is_total(row))
        if (len(row) < named and position < end and not remark) or any(map(str.strip, row[width:])):
            cause = (
                f"Put quotes around a value that holds {separator!r}" if len(row) > width else "Fill in what is missing"
            )
            raise DataError(
                f"Line {line} of {name} has {len(row)} cell{'s' * (len(row) > 1)} and the header on line {above} has "
                f"{width}, when split at {separator!r}. {cause}. If the separator or the header is another, give it "
                f"as in {option('separator', ';')} or {option('header', above + 1)}."
            )
        row[:] = (row + [""] * width)[:width]
    columns = [pa.chunked_array([[row[i] for _, row in records]], pa.large_string()) for i in range(width)]
    return Cells(names, columns, np.array([line for line, _ in records], dtype=np.int64), separator=separator)
