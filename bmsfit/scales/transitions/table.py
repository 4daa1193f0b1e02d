"""A scale's rule table, as people write it, turned into arrays and back."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.cells.percentages import as_written
from bmsfit._files.reading import fold, name_rows, usable_column
from bmsfit.errors import DataError, first_few, suggest, warn
from bmsfit.scales import checks
from bmsfit.scales.levels import Levels, is_name, is_padded, label_of, labels_of
from bmsfit.scales.transitions import rules
from bmsfit.scales.transitions.states import States, name_states

_ROLES = {
    "level": ("level", "levels", "class"),
    "state": ("state",),
    "relativity": ("relativity", "relativities", "premium"),
    "entry": ("entry",),
}
_COUNT = re.compile(
    r"(?:n|k|after|claims?)?[ _=]*(>=|≥)? ?(\d+)(?:\.0)?[ _]*(?:claims?)?[ _]*(\+|or more)?(?: claims?)?"
)
_MARKS = {**dict.fromkeys(("1", "x", "*", "yes", "y", "true"), True), **dict.fromkeys(("0", "no", "n", "false"), False)}
LEAST_PERCENT = 10
_LAYOUT = "A scale's table has a column 'level', and columns '0', '1', '2+' and so on for the next level."


@dataclass(frozen=True)
class Parsed:
    """The arguments of ``Scale._from_states``."""

    rule: list[list[int]]
    state_levels: list[int]
    levels: list[Hashable]
    states: list[Hashable]
    entry_state: int | None
    relativities: list[float] | None


def read(source: pd.DataFrame | str | os.PathLike[str], reading: Mapping[str, Any]) -> pd.DataFrame:
    """The table in a file, or the frame itself."""
    if isinstance(source, str | os.PathLike):
        from bmsfit._files.tables import read_table

        return read_table(source, expect=["level"], **reading)
    if reading or not isinstance(source, pd.DataFrame):
        raise ValueError("Scale.from_table takes a DataFrame, or the path of a file with options for reading it.")
    return source


def to_frame(scale: States) -> pd.DataFrame:
    """The table from which `parse` gets `scale` back."""
    columns: dict[str, Any] = {"level": [scale.levels[at] for at in scale.state_levels]}
    if list(scale.states) != columns["level"]:
        columns["state"] = scale.states
    if scale._relativities is not None:
        columns["relativity"] = scale._relativities[scale.state_levels]
    if scale._entry_state is not None:
        columns["entry"] = np.arange(len(scale.states)) == scale._entry_state
    for claims, targets in enumerate(scale.rule.T):
        columns[f"{claims}{'+' * (claims == scale.rule.shape[1] - 1)}"] = [scale.states[at] for at in targets]
    frame = pd.DataFrame(columns)
    frame.attrs["distinct_labels"] = True
    return frame


def parse(frame: pd.DataFrame, entry: Hashable | None, percent: bool | None) -> Parsed:
    """Read a rule table. Raises a `DataError` that names the row and column of a fault."""
    frame = frame.dropna(how="all")
    if frame.empty:
        raise DataError(f"The scale's table has no rows. {_LAYOUT}")
    rules.check_size(len(frame))
    roles, counts = _columns(frame)
    limits.MOVES.check(len(counts), "The scale's table has {} claim counts", "Let the last stand for more.", DataError)
    row_levels = _labels(roles["level"], "level")
    kind = "state" if "state" in roles else "level"
    names = _labels(roles[kind], kind)
    repeated = pd.Index(names)[pd.Index(names).duplicated()].unique().tolist()
    if repeated:
        raise DataError(
            f"The scale's table has more than one row for {kind} {first_few(repeated)}. Keep one. If a level has "
            "several states, name each in a column 'state'."
        )
    levels = _levels(roles["level"], row_levels, distinct=bool(frame.attrs.get("distinct_labels")))
    order = sorted(range(len(names)), key=lambda row: levels.index(row_levels[row]))
    states, state_levels = [names[row] for row in order], [levels.index(row_levels[row]) for row in order]
    rule = np.column_stack([_targets(column.iloc[order], states, kind) for column in counts]).tolist()

    if entry is None:
        start = _marked_entry(roles["entry"].iloc[order], states) if "entry" in roles else None
    else:
        start = _given_entry(entry, states, levels, state_levels)
    prices = None
    if "relativity" in roles:
        prices = _relativities(roles["relativity"].iloc[order], state_levels, levels, percent)
    return Parsed(rule, state_levels, levels, states, start, prices)


def look_like_percentages(lowest: float, highest: float) -> bool:
    """Whether relativities with these limits are more likely percentages than multiples of the base premium."""
    return lowest >= LEAST_PERCENT or highest >= 100


def _blank(cell: Any) -> bool:
    return bool(pd.isna(cell)) or not str(cell).strip()


def _columns(frame: pd.DataFrame) -> tuple[dict[str, pd.Series], list[pd.Series]]:
    """The columns by role, and those of the claim counts in order."""
    if fold(frame.index.name) in ("level", "state") and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    known = {name: role for role, names in _ROLES.items() for name in names}
    found: dict[str | int, pd.Series] = {}
    open_ended, unknown = [], []
    for header, column in frame.items():
        count = _COUNT.fullmatch(fold(header))
        key = int(count[2]) if count else known.get(re.sub(r"[ (%)]", "", fold(header)))
        if key is None:
            unknown.append(column)
            continue
        if key in found:
            raise DataError(f"The columns {found[key].name!r} and {header!r} of the scale's table say the same thing.")
        # Labels may mix numbers and text, as in M, 0, S, 1, 2. A mistyped one shows as a target that has no row.
        found[key] = usable_column(frame, header) if key == "relativity" else column
        if count and (count[1] or count[3]):
            open_ended.append(key)
    roles = {key: column for key, column in found.items() if isinstance(key, str)}
    claims = sorted(key for key in found if isinstance(key, int))
    if "level" not in roles:
        if unknown and unknown[0].name == frame.columns[0]:
            roles["level"] = unknown.pop(0)
        elif frame.index.name not in ("line", "file line") and not frame.index.equals(pd.RangeIndex(len(frame))):
            roles["level"] = frame.index.to_series(name="level")
        else:
            raise DataError(f"The scale's table has no column of levels. {_LAYOUT}")
    absent = sorted(set(range(min(max([*claims, 1]), len(claims) + 5) + 1)) - set(claims))
    if absent:
        headers = first_few([repr(header) for header in frame.columns], most=8)
        raise DataError(f"The scale's table has no column for {absent[0]} claims, only {headers}. {_LAYOUT}")
    if any(count != claims[-1] for count in open_ended):
        raise DataError(f"Only the last claim count can mean 'or more', not {found[open_ended[0]].name!r}.")
    for column in unknown:
        if not all(map(_blank, column)):
            warn(f"The column {column.name!r} of the scale's table is not used. {suggest(column.name, _ROLES)}")
    return roles, [found[count] for count in claims]


def _labels(column: pd.Series, kind: str) -> list[Hashable]:
    blank = np.array([_blank(cell) for cell in column])
    if blank.any():
        raise DataError(f"The column {column.name!r} is empty in {name_rows(column.index, blank)}. Give the {kind}.")
    return list(labels_of(as_written(column)))


def _levels(column: pd.Series, row_levels: list[Hashable], *, distinct: bool) -> list[Hashable]:
    """What came as numbers ascends, padded or not. Text keeps the order of its rows."""
    try:
        levels = Levels.declare(dict.fromkeys(row_levels))
    except ValueError as error:
        raise DataError(f"In the column {column.name!r} of the scale's table: {error}") from None
    if column.dtype.kind in "iuf" or all(is_padded(own) or not isinstance(label_of(own), str) for own in row_levels):
        return list(levels.take(np.argsort(levels.numbers)).labels)
    if not distinct:
        from bmsfit._files.cells.labels import check_spellings

        check_spellings(levels.labels, str(column.name))
    return list(levels.labels)


def _targets(column: pd.Series, states: list[Hashable], kind: str) -> list[int]:
    cells = as_written(column).tolist()
    places = Levels(tuple(states)).find(cells).tolist()
    for state, cell, place in zip(states, cells, places, strict=True):
        if _blank(cell):
            raise DataError(f"The row of {kind} {state} is empty in the column {column.name!r}. Give the next {kind}.")
        if place < 0:
            target = label_of(cell)
            hint = f" {suggest(target, states)}" if is_name(target) else ""
            raise DataError(
                f"The column {column.name!r} sends {kind} {state} to {target!r}, which has no row in the scale's "
                f"table. Add the missing row, or correct the target.{hint}"
            )
    return places


def _given_entry(entry: Hashable, states: list[Hashable], levels: list[Hashable], state_levels: list[int]) -> int:
    names, first = name_states(levels, states, state_levels)
    if (place := names.find([entry])[0]) < 0:
        raise checks.no_level("entry", entry, levels)
    return int(first[place])


def _marked_entry(column: pd.Series, states: list[Hashable]) -> int:
    marks = [False if _blank(cell) else _MARKS.get(fold(checks.label(cell))) for cell in column]
    if None in marks or sum(map(bool, marks)) != 1:
        marked = [state for state, mark in zip(states, marks, strict=True) if mark is not False]
        raise DataError(
            f"The column {column.name!r} must mark one row with x, yes or 1, and has something in "
            f"{'the rows of ' + first_few(marked) if marked else 'none'}. Mend it, or pass entry=."
        )
    return marks.index(True)


def _relativities(
    column: pd.Series, state_levels: list[int], levels: list[Hashable], percent: bool | None
) -> list[float]:
    prices: dict[int, float] = {}
    for level, cell in zip(state_levels, column, strict=True):
        text = str(cell).strip()
        value = float(pd.to_numeric(text.removesuffix("%").strip(), errors="coerce"))
        if not 0 < value < np.inf:
            found = "is empty" if _blank(cell) else f"has {text!r}"
            raise DataError(f"The column {column.name!r} {found} at level {levels[level]}. Give a number above zero.")
        value /= 100 if text.endswith("%") else 1
        if prices.setdefault(level, value) != value:
            raise DataError(f"The states of level {levels[level]} differ in {column.name!r}. A level has one value.")
    if len({str(cell).strip().endswith("%") for cell in column}) > 1:
        raise DataError(f"The column {column.name!r} mixes percentages and plain numbers. Bring them to one unit.")
    lowest, highest = min(prices.values()), max(prices.values())
    # Cells such as 50% arrive as 0.5, and must not be divided again for the sake of the header or the option.
    in_percent = highest >= LEAST_PERCENT and ("%" in str(column.name) if percent is None else percent)
    if percent is None and in_percent and lowest < LEAST_PERCENT:
        raise DataError(
            f"The column {column.name!r} runs from {lowest:g} to {highest:g}, which may be percentages or, if its "
            f"cells have a percent sign, {100 * lowest:g}% to {100 * highest:g}%. Pass percent=True (--percent) for "
            "the first, or percent=False (--no-percent) for the second."
        )
    if percent and not in_percent:
        raise DataError(f"The relativities already run from {lowest:g} to {highest:g}. Leave out percent (--percent).")
    if percent is None and not in_percent and look_like_percentages(lowest, highest):
        warn(
            f"The relativities run from {lowest:g} to {highest:g}, and are taken as they stand. If they are "
            "percentages, pass percent=True (--percent). If not, percent=False (--no-percent)."
        )
    return [prices[level] / (100 if in_percent else 1) for level in range(len(levels))]
