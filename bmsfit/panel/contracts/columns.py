"""A frame's columns, found by the names that a user types, and errors that name their rows."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import pandas as pd

from bmsfit._files.reading import fold, row_labels, row_noun
from bmsfit.errors import DataError, first_few, suggest
from bmsfit.panel.arrays import Flags, Floats, Ints


class Columns:
    """The columns of a frame, in the user's order of rows."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def resolve(self, name: str) -> str:
        """The column that `name` means: itself, or the only one that differs in letter case or outer spaces."""
        if name is not None and name not in self.frame.columns and name in self.frame.index.names:
            raise DataError(f"{name!r} is in the frame's index. Make it a column with frame.reset_index().")
        if (absent := self.frame.attrs.get("absent", {}).get(fold(name))) and not self.has(name):
            raise DataError(absent)  # it comes from a file that was not given
        return resolve_column(name, self.frame.columns)

    def has(self, name: str) -> bool:
        """Whether a column answers to `name`, in any letter case."""
        return any(str(column).strip().casefold() == str(name).strip().casefold() for column in self.frame.columns)

    def column(self, name: str) -> pd.Series:
        """A column of the frame. Raises `DataError` if it is absent, or if its file left its reading in doubt."""
        name = self.resolve(name)
        values = self.frame[name]
        doubt = self.frame.attrs.get("unread", {}).get(name)
        if doubt and (pd.api.types.is_string_dtype(values.dtype) or isinstance(values.dtype, pd.CategoricalDtype)):
            raise DataError(doubt)
        return values

    def numbers(self, name: str) -> Floats:
        """A column as floats in the user's order, NaN where it is missing."""
        values = self.column(name)
        if not pd.api.types.is_numeric_dtype(values.dtype):
            numbers = pd.to_numeric(values.astype(object), errors="coerce")
            bad = (numbers.isna() & values.notna()).to_numpy()
            self.refuse(bad, name, "has a value that is not a number", "Correct it, or remove those rows.")
            values = numbers
        return values.to_numpy(dtype=float, na_value=np.nan)

    def refuse(self, bad: Flags, column: str, problem: str, remedy: str) -> None:
        """Raise a `DataError` if any of the user's rows is flagged in `bad`."""
        if bad.any():
            self.fail(np.flatnonzero(bad), column, problem, remedy)

    def fail(self, rows: Ints, column: str, problem: str, remedy: str) -> NoReturn:
        """Raise a `DataError` that names `column`, the first of these `rows` of the user's, and the `remedy`."""
        raise DataError(self.describe(rows, column, problem, remedy))

    def describe(self, rows: Ints, column: str, problem: str, remedy: str) -> str:
        """The message of `fail`."""
        first = self.frame[column].iloc[np.sort(rows)[:5]]
        shown = [
            label if pd.isna(value) else f"{label} ({_shown(value)})"
            for label, value in zip(row_labels(first.index), first.tolist(), strict=True)
        ]
        word = row_noun(self.frame.index)
        where = f"{word}{'s' if len(rows) > 1 else ''} {first_few(shown, len(rows))}"
        return f"Column {column!r} {problem} in {where}. {remedy}"


def _shown(value: object) -> str:
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else repr(value)


def resolve_column(name: str, columns: pd.Index) -> str:
    if name in columns:
        found = [column for column in columns if column == name]
    else:
        found = [column for column in columns if str(column).strip().casefold() == str(name).strip().casefold()]
    if not found:
        raise DataError(f"There is no column {name!r}. {suggest(name, columns)}")
    if len(found) > 1:
        raise DataError(f"Several columns answer to {name!r}: {found}. Rename all but one of them.")
    return found[0]
