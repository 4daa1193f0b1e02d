"""Several files or sheets, such as one a year, read as one table.

Each is read on its own, since each may have its own separator, header and spelling of numbers.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from bmsfit import limits
from bmsfit._files.cells import percentages
from bmsfit._files.cells.labels import check_id_spellings, merge_spellings
from bmsfit._files.formats.detection import sheets_of
from bmsfit._files.reading import as_names, match_name, option
from bmsfit._files.tables import read_table, table_name
from bmsfit._files.text import as_sources
from bmsfit._files.usual import usual_sheets
from bmsfit.errors import DataError, first_few, warn

Parts = dict[str, pd.DataFrame]  # the tables, by what messages call them


def read_parts(source: Any, sheet: str | Sequence[str] | None, **options: Any) -> Parts:
    """Each table of `source`, which is a path, a pattern, a frame or a list of them. The sheet ``*`` stands for all."""
    sources = as_sources(source)
    names = [table_name(each) for each in sources]
    if len(set(names)) < len(names):
        names = [str(each) if _is_path(each) else f"frame {i}" for i, each in enumerate(sources, 1)]
    parts, rows, may_be_empty = {}, 0, options.pop("empty", False)
    usual = dict(options.pop("usual", None) or {})
    before = as_names(usual.pop("sheet", None))
    usual["sheet"] = before[0] if len(before) == 1 and before != ("*",) else None  # it may name a data frame of R
    for name, each in zip(names, sources, strict=True):
        wanted = as_names(sheet) or tuple(usual_sheets(each, name, before, options.get("expect", ())))
        sheets: Sequence[Any] = wanted or [None]
        if wanted == ("*",):
            sheets = (sheets_of(each, options.get("expect", ())) if _is_path(each) else None) or [None]
        if len(set(sheets)) < len(sheets):
            raise ValueError(f"A sheet is named twice in {list(sheets)}. Name each once.")
        for title in sheets:
            label = f"{name}, sheet {title}" if wanted == ("*",) or len(sheets) > 1 else name
            parts[label if title else name] = part = read_table(
                each, sheet=title, empty=may_be_empty or len(sources) > 1, usual=usual, **options
            )
            rows += len(part)
            limits.CONTRACTS.check(rows, f"The tables up to {name} have {{}} rows", error=DataError)
    return parts


def name_of(parts: Parts) -> str:
    """What messages call the tables together."""
    return first_few(list(parts), most=2)


def year_in_name(name: str) -> str:
    """The year, or the policy year such as 2019/20, in the name of a sheet, or else of its file."""
    for text in reversed(name.split(", sheet ")):
        found = re.findall(r"(?<!\d)((?:19|20)\d\d)(?:[-_ ](\d\d|\d{4}))?(?!\d)", text)
        if len(found) == 1 and (not found[0][1] or str(int(found[0][0]) + 1).endswith(found[0][1])):
            return "/".join(filter(None, found[0]))
    raise DataError(f"The name {name!r} does not hold just one year. Rename it, as in contracts_2024.")


def stack(parts: Parts, ids: Sequence[str], merge_labels: bool | None) -> pd.DataFrame:
    """The rows of all `parts`, indexed by their file and line. Columns are matched by name, in any case and order."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    parts = _same_names({name: part for name, part in parts.items() if len(part)} or parts)
    columns = list(dict.fromkeys(column for part in parts.values() for column in part))
    attrs: dict[str, Any] = {"unread": {}}
    for name, part in parts.items():
        for key, notes in part.attrs.items():
            if key == "unread":
                notes = {column: f"In {name}: {doubt}" for column, doubt in notes.items()}
            if key == percentages.KEY:
                earlier = attrs.pop(key, {})
                notes = earlier | {column: lines + earlier.get(column, "") for column, lines in notes.items()}
            attrs[key] = notes | attrs.get(key, {}) if isinstance(notes, dict) else notes
        if lacking := [repr(column) for column in columns if column not in part]:
            warn(f"{name} has no column {first_few(lacking)}, which is missing in its rows. Check the column names.")
    id_names = {match_name(name, columns) for name in ids}
    stacked = {}
    for column in columns:
        pieces = {name: part[column] for name, part in parts.items() if column in part and part[column].notna().any()}
        conform = _one_kind(pieces)
        if conform is _as_text and column not in id_names:
            attrs["unread"].setdefault(column, _mixture(column, pieces))
        blank = conform(next(iter(pieces.values()))).iloc[:0] if pieces else pd.Series(dtype=float)
        values = [
            conform(pieces[name]) if name in pieces else blank.reset_index(drop=True).reindex(range(len(part)))
            for name, part in parts.items()
        ]
        stacked[column] = pd.concat(values, ignore_index=True).rename(column)
        if merge_labels and _kind(stacked[column]) == "text":
            stacked[column] = merge_spellings(stacked[column])
        elif column in id_names and merge_labels is None and _kind(stacked[column]) == "text":
            check_id_spellings(pa.array([str(label) for label in stacked[column].dropna().unique()]), column)
    frame = pd.DataFrame(stacked, copy=False)
    lines = {name: pd.Series(0, part.index.to_flat_index()) for name, part in parts.items()}
    noun = "line" if all(part.index.name == "line" for part in parts.values()) else "row"
    frame.index = pd.concat(lines).index.set_names([None if n in frame else n for n in ("in_file", noun)])
    frame.attrs = {key: notes for key, notes in attrs.items() if notes}
    return frame


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _same_names(parts: Parts) -> Parts:
    """Each column under the spelling of the first table that has it."""
    known: list[str] = []
    renamed = {}
    for name, part in parts.items():
        free = [column for column in known if column not in part]
        spelling = {column: found for column in part if column not in known and (found := match_name(column, free))}
        renamed[name] = part.rename(columns=spelling)
        renamed[name].attrs = {
            key: {spelling.get(c, c): note for c, note in notes.items()} if isinstance(notes, dict) else notes
            for key, notes in part.attrs.items()
        }
        known += [column for column in renamed[name] if column not in known]
    return renamed


def _kind(values: pd.Series) -> str:
    kind = getattr(values.dtype, "categories", values).dtype
    if isinstance(kind, pd.PeriodDtype):
        return f"periods of the length {kind}"
    return {"b": "true or false", "i": "numbers", "u": "numbers", "f": "numbers", "M": "dates"}.get(kind.kind, "text")


def _one_kind(pieces: dict[str, pd.Series]) -> Callable[[pd.Series], pd.Series]:
    """What brings the `pieces` of one column to a type that they share."""
    kinds = {_kind(values) for values in pieces.values()}
    if kinds == {"true or false", "numbers"}:
        return lambda values: values.astype(float)
    if len(kinds) > 1:
        return _as_text
    if kinds == {"dates"}:
        return lambda values: pd.to_datetime(
            values.astype(getattr(values.dtype, "categories", values).dtype)
        ).dt.tz_localize(None)
    factors = [values.cat for values in pieces.values() if isinstance(values.dtype, pd.CategoricalDtype)]
    if not factors:
        return lambda values: values
    labels = [label for factor in factors for label in factor.categories]
    labels += [label for values in pieces.values() for label in values.dropna().unique()]
    labels = list(dict.fromkeys(labels))
    ordered = all(factor.ordered for factor in factors) and labels == list(factors[0].categories)
    return lambda values: values.astype("category").cat.set_categories(labels, ordered=ordered)


def _as_text(values: pd.Series) -> pd.Series:
    def text(value: object) -> str:
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    return values.astype(object).map(text, na_action="ignore").astype(object)


def _mixture(column: str, pieces: dict[str, pd.Series]) -> str:
    examples = {
        _kind(values): f"{_kind(values)} in {name}, such as {str(values.dropna().iloc[0])!r}"
        for name, values in pieces.items()
    }
    return (
        f"Column {column!r} holds {', and '.join(examples.values())}. Write it one way. If it is a category, pass "
        f"{option('text', [column])}."
    )
