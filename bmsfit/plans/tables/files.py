"""The tables as files. A rating engine matches their keys with its policies' values, so keys are written unaltered."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from bmsfit._files.writing.spreadsheets import (
    SHEET_ROWS,
    could_run,
    is_lost_in_workbook,
    write_for_programs,
    write_workbook,
)
from bmsfit.errors import first_few, warn
from bmsfit.plans.tables.items import Item


def write_folder(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    if guarded := _texts(tables, could_run):
        note = (
            f"A spreadsheet would run {first_few([*map(repr, guarded)])} as a formula, so the CSV files have an "
            "apostrophe before each such text. Take that first apostrophe off before you match keys, or use the .xlsx."
        )
        warn(note)
        tables = _with_item(tables, Item("apostrophe", len(guarded), note))
    for name, table in tables.items():
        write_for_programs(table, folder / f"{name}.csv")


def write_sheets(tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """A table that is longer than a sheet goes on in ``policies 2`` and so on."""
    if altered := _texts(tables, is_lost_in_workbook):
        note = (
            f"A workbook cannot hold the control characters in {first_few([*map(repr, altered)])}, so those keys are "
            "altered in it. The CSV files have them as they are."
        )
        warn(note)
        tables = _with_item(tables, Item("altered_keys", len(altered), note))
    sheets, rows = {}, SHEET_ROWS - 1
    for name, table in tables.items():
        for number, start in enumerate(range(0, max(len(table), 1), rows), 1):
            sheets[name if number == 1 else f"{name} {number}"] = table.iloc[start : start + rows]
        if len(table) > rows:
            warn(f"The table {name!r} has more rows than a sheet holds, so it goes on in the sheet '{name} 2'.")
    write_workbook(sheets, path, index=False)


def _texts(tables: Mapping[str, pd.DataFrame], is_odd: Callable[[str], bool]) -> list[str]:
    """The different headings and cells that are odd."""
    found = []
    for table in tables.values():
        cells = (value for _, column in table.items() if column.dtype.kind not in "biufmM" for value in column.unique())
        found += [text for text in (*table.columns, *cells) if isinstance(text, str) and is_odd(text)]
    return list(dict.fromkeys(found))


def _with_item(tables: Mapping[str, pd.DataFrame], item: Item) -> dict[str, pd.DataFrame]:
    return {**tables, "base": pd.concat([tables.get("base"), pd.DataFrame([item])], ignore_index=True)}
