"""Giving columns of text their types.

A column that Arrow can cast takes the short way. Any other is read through its distinct values, with both decimal
marks or both orders of day and month. Its own values choose between the two, or else the options, or else the other
columns. If nothing does, it stays text, with a message for whoever comes to use it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmsfit._files.cells.dates import Dates, parse_dates
from bmsfit._files.cells.labels import check_id_spellings, compose
from bmsfit._files.cells.numbers import Numbers, parse_numbers
from bmsfit._files.reading import name_rows, option
from bmsfit.errors import DataError

_MISSING_LABELS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "NaT", "#N/A", "#NV", ".", "\\N"]
_MISSING_LABELS += [f"{a}{word}{b}" for word in ("null", "NULL", "Null", "blank") for a, b in ("()", "[]", "<>")]
_MISSING_NUMBERS = [*_MISSING_LABELS, "na", "n.a.", "None", "NAN", "Null"]
# No id is one of these words, in any case or brackets, or has neither a letter nor a digit.
_NO_ID_WORDS = r"n[./]?a|nan|nat|#nv|null|nil|none|blank|empty|missing|unknown|undefined|leer|vide|\\N"
_NO_ID = rf"(?i)^[^\pL\pN]*(?:{_NO_ID_WORDS})?[^\pL\pN]*$"
_NO_VALUE = r"^(?:#[A-Z/0]+[!?]|#+|[-\x{2013}\x{2014}?]+)$"  # such as #DIV/0!: no sign that a column is text
_ROUNDED_ID = r"^\d[.,](?:\d+E|\d{5,}e)\+\d+$"
_SAMPLE = 200
_AMBIGUOUS_POINT = r"^[-+]?(?:\d+|[1-9]\d{0,2}\.\d{3})$"


@dataclass(frozen=True)
class TextColumn:
    """One column of text, and its possible readings."""

    name: str
    cells: pa.ChunkedArray  # "" for an empty cell
    index: pd.Index
    stored: np.ndarray | None = None  # the cells that a workbook holds as numbers, NaN elsewhere
    _found: dict[str, Any] = field(default_factory=dict)  # in Python 3.11, cached properties make threads take turns

    def prepare(self) -> None:
        """Do the work that is long, and that neither warns nor fails. Threads can do it for several columns at once."""
        if self.plain() is None:
            _ = self._encoded

    @property
    def _encoded(self) -> pa.DictionaryArray:
        if "encoded" not in self._found:
            self._found["encoded"] = _encode(self.cells)
        return self._found["encoded"]

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """For each row, the position of its text in `distinct`."""
        return self._encoded.indices.to_numpy()

    @functools.cached_property
    def distinct(self) -> pa.Array:
        """The distinct texts, with the spaces around them taken off."""
        return pc.utf8_trim_whitespace(compose(self._encoded.dictionary))

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """For each distinct text, whether it is anything but a sign for a missing number."""
        return ~_is_in(self.distinct, _MISSING_NUMBERS)

    def describe(self, chosen: np.ndarray) -> str:
        """Word the first of the distinct texts that `chosen` marks, and the rows of all."""
        rows = chosen[self.codes]
        example = self.distinct[self.codes[rows.argmax()]].as_py()
        return f"{example!r}{' and others' * bool(chosen.sum() > 1)} ({name_rows(self.index, rows, most=3)})"

    def plain(self) -> np.ndarray | None:
        """The values, if Arrow reads them all as whole numbers, as numbers with a decimal point, or as ISO dates."""
        if "plain" not in self._found:
            self._found["plain"] = self._plain()
        return self._found["plain"]

    def _plain(self) -> np.ndarray | None:
        if self.stored is not None and (np.isnan(self.stored) == pc.equal(self.cells, "").to_numpy()).all():
            return whole_if_exact(self.stored)
        for kind in (pa.int64(), pa.float64(), pa.timestamp("s")):
            if (values := _cast(self.cells, kind)) is None:
                continue
            if kind == pa.timestamp("s"):
                return values.to_numpy()
            numbers = values.to_numpy()
            if kind == pa.int64():
                long = pc.greater(pc.binary_length(self.cells), 1)
                padded = pc.any(long).as_py() and pc.any(pc.and_(pc.starts_with(self.cells, "0"), long)).as_py()
                return None if padded else numbers
            return None if (np.abs(numbers) >= 2**53).any() and self.is_codes() else numbers
        return None

    def shows_decimal_point(self) -> bool:
        """For plain numbers: whether one of them has a point that cannot stand between thousands."""
        return any(
            not pc.all(pc.or_(pc.match_substring_regex(part, _AMBIGUOUS_POINT), _lacks(part, "."))).as_py()
            for part in _sample_then_all(self.cells)
        )

    def is_codes(self, any_digits: bool = False) -> bool:
        """Whether the texts are digits that a number would not keep: led by zeros, or too many."""
        texts = self.distinct.filter(self.filled)
        if not pc.all(pc.ascii_is_decimal(texts)).as_py():
            return False
        return any_digits or bool(pc.any(pc.match_substring_regex(texts, r"^0\d|\d{17}")).as_py())

    def rich(self) -> Numbers | Dates | None:
        """The distinct texts as numbers or as dates, if most of the rows are that."""
        counts = np.bincount(self.codes, minlength=len(self.distinct)) * self.filled
        counts *= ~pc.match_substring_regex(self.distinct, _NO_VALUE).to_numpy(zero_copy_only=False)
        commonest = self.distinct.take(np.argsort(-counts, kind="stable")[:_SAMPLE])
        if parse_numbers(commonest).readable.any():
            numbers = parse_numbers(self.distinct)
            if self.stored is not None:  # a stored 1.234 is not in doubt, and says nothing of how text is written
                held = ~np.isnan(self.stored)
                for values in numbers.by_mark.values():
                    values[self.codes[held]] = self.stored[held]
            if counts[numbers.readable].sum() > counts.sum() / 2:
                return numbers
        if parse_dates(commonest.to_pylist()).readable.any():
            dates = parse_dates(self.distinct.to_pylist())
            if counts[dates.readable].sum() > counts.sum() / 2:
                return dates
        return None

    def labels(self, verbatim: bool = False) -> Any:
        """The column as text. Spaces around labels go, unless that would make two labels one."""
        missing = _is_in(self.distinct, [""] if verbatim else _MISSING_LABELS)
        raw, texts = compose(self._encoded.dictionary), self.distinct
        if not texts.equals(raw):
            spellings = pd.Series(raw.to_pylist()).groupby(texts.to_pylist()).transform("nunique")
            texts = pc.if_else(spellings.to_numpy() > 1, raw, texts)
        return self._spread(texts, missing)

    def truth_values(self) -> np.ndarray | None:
        """The column as booleans, if every cell is true or false."""
        if len(self.distinct) > 6 or not _is_in(lower := pc.ascii_lower(self.distinct), ["true", "false"]).all():
            return None
        return _is_in(lower, ["true"])[self.codes]

    def ids(self, check_spellings: bool, numbers: bool) -> Any:
        """The column as ids: whole numbers if `numbers` allows and that loses nothing, else trimmed text."""
        if numbers and (values := self.plain()) is not None and values.dtype == np.int64:
            return values
        texts = self.distinct
        if numbers and _all_match(texts, r"^(?:0|[1-9]\d{0,17})(?:[.,]0)?$"):
            return pc.replace_substring_regex(texts, r"[.,]0$", "").cast(pa.int64()).to_numpy()[self.codes]
        if numbers and pc.any(pc.match_substring(texts, "+")).as_py():
            self._check_not_rounded()
        if check_spellings:
            check_id_spellings(texts if texts.equals(self._encoded.dictionary) else pc.unique(texts), self.name)
        return self._spread(texts, no_id(texts))

    def _check_not_rounded(self) -> None:
        rounded = pc.match_substring_regex(self.distinct, _ROUNDED_ID).to_numpy(zero_copy_only=False)
        if rounded.any():
            raise DataError(
                f"Column {self.name!r} holds {self.describe(rounded)}: a spreadsheet has rounded these ids, so "
                "different policies may share one. Export the file again with that column as text. If the ids are "
                f"right, pass {option('text', [self.name])}."
            )

    def _spread(self, texts: pa.Array, missing: np.ndarray) -> Any:
        if not missing.any() and texts.equals(self._encoded.dictionary):
            return self.cells.to_pandas().array
        return pc.if_else(missing, None, texts).take(self._encoded.indices).to_pandas().array


def no_id(texts: pa.Array) -> np.ndarray:
    """Which of `texts` stand for a missing id. Taken as an id, one would join strangers into one claim history."""
    return pc.match_substring_regex(texts, _NO_ID).to_numpy(zero_copy_only=False)


def whole_if_exact(numbers: np.ndarray) -> np.ndarray:
    """Floats as integers, if they all are."""
    exact = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if exact else numbers


def _encode(cells: pa.ChunkedArray) -> pa.DictionaryArray:
    """Each cell's place among the distinct texts. A run of equal cells, as of one policy's id, is looked up once."""
    head = cells[:_SAMPLE]
    if len(cells) <= _SAMPLE or pc.sum(pc.equal(head[1:], head[:-1])).as_py() < _SAMPLE / 2:
        return pc.dictionary_encode(cells).combine_chunks()
    opens = np.r_[True, pc.not_equal(cells[1:], cells[:-1]).to_numpy()]
    runs = pc.dictionary_encode(cells.filter(pa.array(opens))).combine_chunks()
    lengths = np.diff(np.flatnonzero(opens), append=len(cells))
    return pa.DictionaryArray.from_arrays(np.repeat(runs.indices.to_numpy(), lengths), runs.dictionary, safe=False)


def _sample_then_all(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, ...]:
    return (cells[:_SAMPLE], cells) if len(cells) > _SAMPLE else (cells,)


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return all(pc.all(pc.match_substring_regex(part, pattern)).as_py() for part in _sample_then_all(texts))


def _lacks(cells: pa.ChunkedArray, text: str) -> pa.ChunkedArray:
    return pc.invert(pc.match_substring(cells, text))


def _is_in(texts: pa.Array, choices: list[str]) -> np.ndarray:
    return pc.is_in(texts, pa.array(choices, texts.type)).to_numpy(zero_copy_only=False)


def _cast(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | None:
    """`cells` as `kind`, or None. A cast that fails is slow, so a sample goes first and each chunk on its own."""
    chunks: list[pa.Array] = []
    try:
        for chunk in [cells[:_SAMPLE], *cells.chunks]:
            if pc.min(pc.binary_length(chunk)).as_py() in (0, None) or not chunks:
                chunk = _without_missing(chunk)
            try:
                chunks.append(chunk.cast(kind))
            except pa.ArrowInvalid:
                chunks.append(_without_missing(chunk).cast(kind))
    except pa.ArrowInvalid:
        return None
    return pa.chunked_array(chunks[1:], kind)


def _without_missing(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(cells, pa.array(_MISSING_NUMBERS, cells.type)), None, cells)
