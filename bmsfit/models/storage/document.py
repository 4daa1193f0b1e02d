"""Strict JSON: writing it for people to read, and reading it with every value checked."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.panel.arrays import Floats, Ints

Record = dict[str, Any]
Value = TypeVar("Value")

# JSON has no such numbers. They do occur: nu is infinite where policies do not differ.
_SPELLINGS = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
_NOT_FINITE = frozenset(_SPELLINGS.values())


class Damaged(Exception):
    """The file departs from the format. The message is one sentence that says where."""


def to_text(document: Record) -> str:
    """One key a line, and each list of plain values on one line. Numbers keep every digit."""
    return _write(document, "") + "\n"


def _write(value: Any, indent: str) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_write(key, inner)}: {_write(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], dict | list | tuple | np.ndarray):
            return "[\n" + ",\n".join(inner + _write(item, inner) for item in value) + f"\n{indent}]"
        return json.dumps([_plain(item) for item in value], ensure_ascii=False, allow_nan=False)
    return json.dumps(_plain(value), ensure_ascii=False, allow_nan=False)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return _SPELLINGS[str(value)] if isinstance(value, float) and not math.isfinite(value) else value


def parse(content: bytes, name: str) -> Entry | None:
    """The document in `content`, or None unless its ``format`` is `name`."""
    try:
        document = json.loads(content, parse_constant=_refuse_constant, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError, Damaged) as error:
        if not content.strip():
            raise Damaged("it is empty.") from None
        if f'"{name}"'.encode() not in content[:1000].replace(b"\0", b""):
            return None
        if isinstance(error, Damaged):
            raise
        if isinstance(error, UnicodeDecodeError) and error.end < len(content):
            raise Damaged("it is no longer UTF-8 text, as happens when an editor saves it in a code page.") from None
        line = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise Damaged(f"its JSON is cut short or broken{line}.") from None
    return Entry(document) if isinstance(document, dict) and document.get("format") == name else None


def _refuse_constant(word: str) -> NoReturn:
    raise Damaged(f"it holds a bare {word}, which JSON does not allow.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise Damaged(f"the key {next(key for key in keys if keys.count(key) > 1)!r} is there twice.")
    return record


@dataclass(frozen=True)
class Entry:
    """A value of the document and its place there. Each method returns it as one kind of thing, or raises `Damaged`."""

    value: Any
    place: str = ""
    version: int = 1  # of the document's format

    def __getitem__(self, key: str) -> Entry:
        child = Entry(self._as(dict, "an object").get(key), f"{self.place}.{key}".lstrip("."), self.version)
        if key not in self.value:
            child.fail("is missing")
        return child

    def fail(self, problem: str) -> NoReturn:
        raise Damaged(f"{self.place} {problem}.")

    def require(self, holds: object, problem: str) -> None:
        if not holds:
            self.fail(problem)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Report a refusal by one of the package's own constructors as damage here."""
        try:
            yield
        except ValueError as error:
            raise Damaged(f"{self.place} is not valid. {error}") from None

    def optional(self, read: Callable[[Entry], Value]) -> Value | None:
        return None if self.value is None else read(self)

    def pairs(self) -> list[tuple[str, Entry]]:
        return [(key, self[key]) for key in self._as(dict, "an object")]

    def items(self, count: int | None = None) -> list[Entry]:
        values = self._as(list, "a list")
        self.require(count in (None, len(values)), f"must have {count} items, not {len(values)}")
        return [Entry(value, f"{self.place}[{number}]", self.version) for number, value in enumerate(values)]

    def text(self) -> str:
        return self._as(str, "text")

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def choice(self, choices: Collection[str]) -> str:
        self.require(self.text() in choices, f"must be one of {first_few(list(choices), most=12)}, not {self.value!r}")
        return self.value

    def label(self) -> Any:
        """A category, or a column's name."""
        self.require(isinstance(self.value, str | int | float), "must be text, a number, true or false")
        return self.value

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def whole(self, lowest: int = 0, highest: int = 2**63 - 1) -> int:
        value = self._as(int, "a whole number")
        self.require(lowest <= value <= highest, f"is out of range: {value}")
        return value

    def wholes(self, count: int | None) -> Ints:
        values = self.numbers(count)
        self.require(np.all((np.abs(values) < 2**53) & (values == np.round(values))), "must hold whole numbers")
        return values.astype(np.int64)

    def number(self, *, finite: bool = True) -> float:
        return float(self.numbers(finite=finite))

    def numbers(self, *shape: int | None, finite: bool = True) -> Floats:
        """An array of `shape`, in which None is any length."""
        cells = np.array(self.value, dtype=object)
        sizes = " by ".join("some" if size is None else str(size) for size in shape)
        expected = f"must hold {sizes} numbers" if shape else "must be a number"
        self.require(cells.ndim == len(shape), expected)
        self.require(all(size in (None, found) for size, found in zip(shape, cells.shape, strict=True)), expected)
        self.require(all(map(_is_number, cells.flat)), expected)
        values = cells.astype(float)
        self.require(not finite or np.isfinite(values).all(), "must be finite")
        return values

    def _as(self, kind: type[Value], words: str) -> Value:
        self.require(type(self.value) is kind, f"must be {words}")
        return self.value


def _is_number(value: object) -> bool:
    if type(value) is int:
        return abs(value) < 1e308
    return type(value) is float or (type(value) is str and value in _NOT_FINITE)


def write_table(table: pd.DataFrame) -> Record:
    return {name: column.to_numpy() for name, column in table.items()}


def read_table(entry: Entry, columns: Sequence[str], whole: set[str]) -> pd.DataFrame:
    rows = len(entry[columns[0]].numbers(None))
    return pd.DataFrame(
        {key: entry[key].wholes(rows) if key in whole else entry[key].numbers(rows, finite=False) for key in columns}
    )
