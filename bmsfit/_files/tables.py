"""Reading a table from any supported file, or from a frame, into a frame with typed columns."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bmsfit._files.cells.columns import TextColumn, no_id
from bmsfit._files.cells.conventions import settle_dates, settle_numbers, shown_by
from bmsfit._files.cells.dates import Dates
from bmsfit._files.cells.labels import merge_spellings
from bmsfit._files.cells.numbers import Numbers
from bmsfit._files.cells.percentages import note_percentages
from bmsfit._files.formats import typed
from bmsfit._files.formats.layout import Cells, total_labels, trim
from bmsfit._files.reading import Reading, find_column, fold, match_name, name_rows, option, tidy
from bmsfit._files.threads import in_threads
from bmsfit._files.usual import choice, load_as_usual
from bmsfit.errors import DataError, warn


def read_table(
    source: Any,
    *,
    expect: Sequence[str] = (),
    ids: Sequence[str] = (),
    empty: bool = False,
    text_if_there: Sequence[str] = (),
    usual: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read a table. The format is told by the content of the file, whatever its name.

    Parameters
    ----------
    source
        The path of a CSV, Excel, Parquet, Feather, RData, RDS, SAS or Stata file, or a pandas or Polars frame.
    expect
        Names that the header should hold. They help to find it, and the sheet; their absence is no error here.
    ids
        Columns of identifiers. They become whole numbers only if that loses nothing, and never floats or dates.
    empty
        Whether a header with no rows below it is a table.
    text_if_there
        As `text`, for columns that may stand in another table.
    usual
        The `options` that an earlier file needed. They settle what this one leaves in doubt, and nothing else.
    **options
        The fields of `Reading`: sheet, header, encoding, separator, decimal, thousands, dayfirst, text, merge_labels.

    Returns
    -------
    pandas.DataFrame
        From text or Excel, the index holds each row's line in the file. A column whose reading is in doubt stays
        text, and ``attrs["unread"]`` maps its name to the message: take columns with `reading.usable_column`.
    """
    reading, before = Reading.of(**options), Reading.of(**usual or {})
    name = table_name(source)
    is_file = isinstance(source, str | os.PathLike)
    table = load_as_usual(source, name, reading, before, expect) if is_file else typed.from_memory(source)
    if isinstance(table, Cells):
        stated = {fold(column) for column in (*reading.text, *text_if_there)}  # there, "Total" is a label
        cells = trim(table, name, *([c for c in keys if fold(c) not in stated] for keys in (ids, expect)))
        if not (len(cells.lines) or empty):
            raise DataError(
                f"{name} has column names and no rows below them. If the names are on another line, give it as in "
                f"{option('header', 1)}."
            )
        index = pd.Index(cells.lines, name=next((n for n in ("line", "row") if n not in cells.names), None))
        frame = pd.DataFrame(0, index=index, columns=_unique_names(cells.names))
        if cells.left_out:
            frame.attrs["not_data"] = cells.left_out
        columns = [TextColumn(label, cells.columns[i], index, cells.stored.get(i)) for i, label in enumerate(frame)]
        # Where commas part the cells, 1.234 has a decimal point. With semicolons or tabs that is far from sure.
        customary = cells.separator in (",", " ")
    else:
        frame, customary = table, True
        if any(level is not None and level not in frame.columns for level in frame.index.names) and any(
            match_name(wanted, map(str, frame.index.names)) for wanted in expect
        ):
            frame = frame.reset_index()
        frame.columns = _unique_names([tidy(str(label)) for label in frame.columns])
        columns = list(_text_columns(frame))
    unread = dict(frame.attrs.get("unread", {})) if not columns else {}
    verbatim = {find_column(frame, wanted, name) for wanted in reading.text}
    verbatim |= {found for wanted in text_if_there if (found := match_name(wanted, frame.columns))}
    id_names = {match_name(wanted, frame.columns) for wanted in ids}
    if isinstance(table, Cells):
        in_threads(TextColumn.prepare, columns, len(frame))
    for column in columns:
        if column.name in id_names:
            as_numbers = isinstance(table, Cells) and column.name not in verbatim
            frame[column.name] = column.ids(check_spellings=reading.merge_labels is None, numbers=as_numbers)
        elif column.name in verbatim:
            frame[column.name] = column.labels(verbatim=True)
    for label in filter(None, id_names):
        if (
            isinstance(frame[label].dtype, pd.CategoricalDtype)
            and (known := frame[label].cat.categories).inferred_type == "string"
        ):
            frame[label] = frame[label].cat.remove_categories(known[no_id(pa.array(list(known), pa.string()))])
        if not isinstance(table, Cells) and label not in verbatim and frame[label].dtype.kind not in "iuf":
            _check_total(frame[label], name)
    for label in verbatim.difference(column.name for column in columns):
        frame[label] = frame[label].astype("category")
    rest = [column for column in columns if column.name not in verbatim | id_names]
    unread |= _give_types(frame, rest, reading, before, customary, declared_text=not isinstance(table, Cells))
    for column in rest:
        if isinstance(table, Cells) and column.name in table.percentages:
            note_percentages(frame, column, formatted=True)
    if reading.merge_labels:
        for label in frame.select_dtypes(exclude=["number", "bool", "datetime"]).columns.difference(list(unread)):
            frame[label] = merge_spellings(frame[label])
    frame.attrs = {key: value for key, value in frame.attrs.items() if key != "unread"}
    frame.attrs |= _doubled(frame, unread, name)
    if before.dayfirst is not None:
        frame.attrs["usual_dayfirst"] = before.dayfirst
    if reading.merge_labels is False:
        frame.attrs["distinct_labels"] = True
    return frame


def table_name(source: Any) -> str:
    """What messages call `source`."""
    return os.path.basename(source) if isinstance(source, str | os.PathLike) else "the frame"


def _check_total(ids: pd.Series, name: str) -> None:
    """A typed table may have been converted from a sheet, with its totals."""
    distinct = pa.chunked_array([pd.Series(ids.dropna().unique()).astype(str)], pa.large_string())
    if found := total_labels(distinct):
        rows = name_rows(ids.index, ids.isin(found).to_numpy())
        warn(
            f"Column {ids.name!r} of {name} has the id {found[0]!r}, in {rows}. "
            f'If these are totals, leave them out, as in where="{ids.name} != {found[0]!r}".'
        )


def _unique_names(names: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} (copy {seen[name]})")
    return unique


def _doubled(frame: pd.DataFrame, unread: dict[str, str], name: str) -> dict[str, dict[str, str]]:
    """The attributes that record `unread`, and with it each name that heads two different columns."""
    for label in frame.columns:
        first = label.rpartition(" (copy ")[0]
        if first in frame.columns and not frame[first].equals(frame[label]):
            unread[first] = f"Two different columns of {name} are named {first!r}. Rename one of them."
            frame[first] = frame[first].astype(str)
    return {"unread": unread} if unread else {}


def _text_columns(frame: pd.DataFrame) -> Iterator[TextColumn]:
    """The columns of a typed frame that hold text, or a mixture such as pandas reads from a sheet."""
    for label, values in frame.items():
        if not (values.dtype == object or isinstance(values.dtype, pd.StringDtype)) or values.empty:
            continue
        stored = None
        if pd.api.types.infer_dtype(values) != "string":
            numeric = values.map(lambda value: pd.api.types.is_number(value) and not pd.api.types.is_bool(value))
            stored = values.where(numeric).astype(float).to_numpy() if numeric.any() else None
            values = values.map(str, na_action="ignore").astype(object)
        cells = pa.array(values, pa.large_string(), from_pandas=True)
        yield TextColumn(
            str(label),
            pa.chunked_array(cells if isinstance(cells, pa.ChunkedArray) else [cells]).fill_null(""),
            frame.index,
            stored,
        )


def _give_types(
    frame: pd.DataFrame,
    columns: Sequence[TextColumn],
    reading: Reading,
    usual: Reading,
    customary: bool,
    declared_text: bool,
) -> dict[str, str]:
    """Put the values of `columns` in `frame`, and return the message of each that stays text for a doubt."""
    marks: dict[str, str] = {}
    orders: dict[bool, str] = {}
    pending: list[tuple[TextColumn, Numbers | Dates]] = []
    for column in columns:
        if declared_text and column.stored is None and column.is_codes(any_digits=True):
            frame[column.name] = column.labels(verbatim=True)
            continue
        values = column.plain()
        if values is not None and values.dtype == float and column.stored is None:
            if reading.decimal == "," or not (reading.decimal or column.shows_decimal_point()):
                values = None
            else:
                marks.setdefault(".", column.name)
        if values is None:
            values = column.truth_values()
        if values is not None:
            frame[column.name] = values
        elif not column.filled.any():
            frame[column.name] = np.nan
        elif column.is_codes() or (rich := column.rich()) is None:
            frame[column.name] = column.labels(verbatim=declared_text)
        else:
            pending.append((column, rich))
            if len(shown := shown_by(column, rich)) == 1 and rich.readable[column.filled].all():
                (marks if isinstance(rich, Numbers) else orders).setdefault(shown[0], column.name)
    unread = {}
    for column, rich in pending:
        try:
            if isinstance(rich, Numbers):
                # Commas between the cells speak for a decimal point, unless the earlier file had them too.
                by_commas = customary and not declared_text and usual.separator != ","
                in_file = list(marks) or (["."] if by_commas and column.plain() is not None else [])
                decimal = reading.decimal or choice(column, rich, "decimal", usual.decimal, in_file)
                frame[column.name] = settle_numbers(column, rich, decimal, marks or ({".": ""} if customary else {}))
                note_percentages(frame, column)
            else:
                dayfirst = reading.dayfirst
                if dayfirst is None:
                    dayfirst = choice(column, rich, "dayfirst", usual.dayfirst, list(orders))
                frame[column.name] = settle_dates(column, rich, dayfirst, orders)
        except DataError as doubt:
            frame[column.name], unread[column.name] = column.labels(), str(doubt)
    return unread
