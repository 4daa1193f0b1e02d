"""The replication report, as Markdown."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from bmsfit._files.writing.markup import pipe_table
from bmsfit.studies.replication.check import Check
from bmsfit.studies.replication.misprints import MISPRINTS

_ROUNDING = 1e-10  # differences below this vary between machines, and would change the report at every run
_MOST_COLUMNS = 24
_VERDICTS = ("reproduced", "reproduced, with exceptions", "differs", "not checked")

_INTRODUCTION = """\
# Replication of the papers

Written by `bmsfit replicate`. Each table of each paper is set against what the package computes.

A table is *reproduced* if every cell is within its tolerance. It is *reproduced, with exceptions* if each cell outside
its tolerance has a stated reason, and it *differs* otherwise. A table that is *not checked* says why. The largest
difference is that of computed less printed, in the cell's own unit."""


def tally(checks: Iterable[Check]) -> str:
    """How many tables and cells have each outcome, as a sentence."""
    checks = list(checks)
    counts = Counter(check.verdict for check in checks)
    verdicts = "; ".join(f"{counts[name]} {name}" for name in _VERDICTS if counts[name])
    cells = sum(len(check.cells) for check in checks if check.cells is not None)
    outside = sum(len(check.differing) for check in checks)
    return (
        f"{len(checks)} tables and examples: {verdicts}. Of {cells:,} cells, {outside:,} are outside their tolerance."
    )


def report(papers: Mapping[str, Sequence[Check]]) -> str:
    """The whole report, from each paper's checks by its citation."""
    parts = [_INTRODUCTION, tally(check for checks in papers.values() for check in checks)]
    for citation, checks in papers.items():
        header = ("Table", "Content", "Verdict", "Cells", "Largest difference, or why it is not checked")
        parts += [f"## {checks[0].paper}", f"{citation}.", pipe_table(header, map(_summary, checks))]
        if misprints := MISPRINTS.get(checks[0].paper):
            parts += [f"### {checks[0].paper}: misprints in the text", "\n".join(f"- {line}" for line in misprints)]
        for check in checks:
            if check.cells is not None:
                parts += _section(check, check.cells)
    return "\n\n".join(parts) + "\n"


def _summary(check: Check) -> tuple[str, ...]:
    if check.cells is None:
        return check.table, check.title, check.verdict, "", check.note
    return check.table, check.title, check.verdict, f"{len(check.cells):,}", _largest(check.cells)


def _largest(cells: pd.DataFrame) -> str:
    """The largest difference and, where cells differ in size, the one that takes most of its tolerance."""
    gaps = (cells["computed"] - cells["printed"]).abs().fillna(math.inf)
    if gaps.max() < _ROUNDING:
        return f"below {_ROUNDING:g}" if cells["tolerance"].any() else "0"

    def worded(place: int) -> str:
        cell = cells.iloc[place]
        return f"{_difference(cell)} on {_printed(cell)} ({cell.name})"

    largest, tightest = int(gaps.argmax()), int((gaps / cells["tolerance"].clip(lower=_ROUNDING)).argmax())
    return worded(largest) + (f"; against its tolerance, {worded(tightest)}" if tightest != largest else "")


def _section(check: Check, cells: pd.DataFrame) -> list[str]:
    parts = [f"### {check.paper}, {check.table}: {check.title}", check.note]
    if not check.differing.empty:
        rows = [
            (*_cell_row(cell), cell["reason"] or "**No reason is known.**") for _, cell in check.differing.iterrows()
        ]
        parts.append(
            pipe_table(("Outside its tolerance", "Printed", "Computed", "Difference", "Tolerance", "Reason"), rows)
        )
    every = _grid(cells, set(check.differing.index)) or pipe_table(
        ("Cell", "Printed", "Computed", "Difference", "Tolerance"), (_cell_row(cell) for _, cell in cells.iterrows())
    )
    low, high = cells["tolerance"].agg(["min", "max"]).map(_short)
    tolerance = f"tolerance {low}" if low == high else f"tolerances from {low} to {high}"
    parts.append(f"<details><summary>All {len(cells):,} cells, {tolerance}</summary>\n\n{every}\n\n</details>")
    return [part for part in parts if part]


def _grid(cells: pd.DataFrame, differing: set[str]) -> str | None:
    """The cells laid out as in a paper, if their names are ``row, column`` and fill most of a table. Otherwise None."""
    rows: dict[str, dict[str, Any]] = {}
    for name, cell in cells.iterrows():
        row, _, column = str(name).rpartition(", ")
        rows.setdefault(row, {})[column] = cell
    columns = list(dict.fromkeys(column for row in sorted(rows.values(), key=len, reverse=True) for column in row))
    if "" in rows or len(columns) > _MOST_COLUMNS or 2 * len(cells) < len(rows) * len(columns):
        return None

    def text(cell: Any) -> str:
        if cell is None:
            return ""
        pair = f"{_printed(cell)} / {_computed(cell)}"
        return f"**{pair}**" if cell.name in differing else pair

    return pipe_table(
        ("Printed / computed", *columns), ((name, *map(text, map(row.get, columns))) for name, row in rows.items())
    )


def _cell_row(cell: pd.Series) -> tuple[str, ...]:
    return str(cell.name), _printed(cell), _computed(cell), _difference(cell), _short(cell["tolerance"])


def _figure(value: float, decimals: int) -> str:
    text = f"{round(value, decimals) + 0.0:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _printed(cell: pd.Series) -> str:
    return _figure(cell["printed"], 6)


def _computed(cell: pd.Series) -> str:
    """To one digit more than the tolerance has."""
    decimals = 1 - math.floor(math.log10(cell["tolerance"])) if cell["tolerance"] > 0 else 6
    return _figure(cell["computed"], min(max(decimals, 0), 6))


def _difference(cell: pd.Series) -> str:
    gap = cell["computed"] - cell["printed"]
    return "0" if abs(gap) < _ROUNDING else "+" * bool(gap > 0) + _short(gap)


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2g}"
