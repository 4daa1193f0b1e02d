"""How a file wrote its percentages. A reader turns ``50%`` into 0.5, but as a level it is known by its text.

``attrs["percentages"]`` holds, by column, a line of number and text for each value. It is one string, because pandas
copies the attributes at every step.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from bmsfit._files.cells.columns import TextColumn

KEY = "percentages"
_MOST = 1000  # with more values than this, a column is a measure and no set of levels


def note_percentages(frame: pd.DataFrame, column: TextColumn, *, formatted: bool = False) -> None:
    """Keep the texts of a column that was read as numbers, if they are percentages or a sheet `formatted` them so."""
    if frame[column.name].dtype.kind not in "iuf" or len(column.distinct) > _MOST:
        return
    numbers = np.full(len(column.distinct), np.nan)
    numbers[column.codes] = frame[column.name].to_numpy(dtype=float)
    texts = [f"{100 * number:.12g}%" for number in numbers] if formatted else column.distinct.to_pylist()
    if any("%" in text for text in texts):
        lines = sorted(f"{number!r} {text}\n" for number, text in zip(numbers.tolist(), texts, strict=True))
        frame.attrs[KEY] = frame.attrs.get(KEY, {}) | {column.name: "".join(lines)}


def as_written(values: pd.Series) -> pd.Series:
    """A column with its percentages as the file wrote them. Any other, or one that was changed since, is as it was."""
    lines = values.attrs.get(KEY, {}).get(values.name)
    if lines is None or values.dtype.kind not in "iuf":
        return values
    texts = {float(number): text for number, _, text in (line.partition(" ") for line in lines.splitlines())}
    codes, distinct = pd.factorize(values)
    if not all(number in texts for number in distinct):
        return values
    written = pd.Categorical.from_codes(codes, pd.Index([texts[number] for number in distinct], dtype=object))
    return pd.Series(written, values.index, name=values.name)
