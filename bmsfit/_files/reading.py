"""The options that say how a table is read, and the helpers that all readers share."""

from __future__ import annotations

import dataclasses
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.text import check_encoding
from bmsfit.errors import DataError, first_few, suggest

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u2060\ufeff"))


@dataclass(frozen=True)
class Reading:
    """How to read a table. None leaves a choice to what the file shows. `bmsfit.read_panel` describes each field."""

    sheet: str | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    dayfirst: bool | None = None
    text: Sequence[str] = ()
    merge_labels: bool | None = None

    @classmethod
    def of(cls, **options: Any) -> Reading:
        """Check a user's options and bring them to one spelling."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in options:
            if name not in known:
                raise ValueError(f"Unknown reading option {name!r}. {suggest(name, known)}")
        given = {name: value for name, value in options.items() if value is not None}
        given["text"] = as_names(given.get("text"))
        if "sheet" in given:
            given["sheet"] = str(given["sheet"])
        if "separator" in given:
            given["separator"] = _SEPARATOR_NAMES.get(given["separator"], given["separator"])
        if given.get("thousands") in (",", "."):
            given.setdefault("decimal", "." if given["thousands"] == "," else ",")
        return cls(**given)

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.header is not None and (type(self.header) is not int or self.header < 1):
            raise ValueError(f"header is the line that holds the column names, counted from 1, not {self.header!r}.")
        if self.separator is not None and not (
            len(str(self.separator).encode()) == 1 and self.separator not in '"\r\n'
        ):
            raise ValueError(f"separator must be one character, such as ';', or 'tab', not {self.separator!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.thousands not in (None, ",", ".", " ", "'"):
            raise ValueError(f"thousands must be ',', '.', a space or an apostrophe, not {self.thousands!r}.")
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError(f"decimal and thousands cannot both be {self.decimal!r}.")
        for name in ("dayfirst", "merge_labels"):
            if not isinstance(getattr(self, name), bool | None):
                raise ValueError(f"{name} must be true or false, not {getattr(self, name)!r}.")


def as_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """One column name or several, as a tuple."""
    if names is None:
        return ()
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def tidy(text: str) -> str:
    """`text` with composed accents, single spaces between words and none around them."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def fold(text: object) -> str:
    """What is left of a name or label when letter case, letter width and spacing do not count."""
    return tidy(unicodedata.normalize("NFKC", str(text))).casefold()


def match_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is `name`, exactly or else but for case and spaces. None if there is not just one."""
    names = list(names)
    if name in names:
        return name
    alike = [other for other in names if fold(other) == fold(name)]
    return alike[0] if len(alike) == 1 else None


def find_column(frame: pd.DataFrame, name: str, table: str, remedy: str = "") -> str:
    """The column of `frame` that `name` stands for, or a `DataError` that suggests the nearest."""
    found = match_name(name, frame.columns)
    if found is None:
        raise DataError(f"There is no column {name!r} in {table}. {suggest(name, frame.columns)} {remedy}".strip())
    return found


def usable_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column of a table that was read, or the `DataError` that says why it was left as text."""
    if name in frame.attrs.get("unread", {}):
        raise DataError(frame.attrs["unread"][name])
    return frame[name]


def name_rows(index: pd.Index, chosen: np.ndarray, most: int = 5) -> str:
    """Word the rows that the mask `chosen` marks, as ``lines 3, 8`` or ``row 4``."""
    positions = np.flatnonzero(chosen)
    labels = row_labels(index[positions[:most]])
    return f"{row_noun(index)}{'s' * (len(positions) > 1)} {first_few(labels, len(positions), most)}"


def row_noun(index: pd.Index) -> str:
    """What messages call a row: a line, if the index holds its place in a file."""
    return "line" if "line" in index.names[:2] else "row"


def row_labels(index: pd.Index) -> list[str]:
    """What messages call each row: ``3``, or ``3 of 2024.csv`` in a table from several files."""
    if index.names[0] == "in_file":
        return [f"{label[1]} of {label[0]}" for label in index]
    return [str(label) for label in index.tolist()]


def option(name: str, value: object) -> str:
    """Word an option as it is written in Python and on the command line."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    word = str(value[0] if isinstance(value, list) else value)
    if isinstance(value, dict):
        word = "{}={}".format(*next(iter(value.items())))
    return f"{name}={value!r} (--{flag} {word if word.replace('_', '').replace('=', '').isalnum() else repr(word)})"


def missing_remedy(column: str, example: object = None) -> str:
    """Word the rules for a missing value. With no `example` of a value, it has to be filled in the file."""
    fill = "" if example is None else f", as read_panel does with {option('fill_missing', {column: example})}"
    return f"Fill it in{fill}, or remove those rows with {option('drop_missing', [column])}."
