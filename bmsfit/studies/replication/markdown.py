"""The replication report, as Markdown."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from bmsfit._files.writing.markup import pipe_table
from bmsfit.studies.replication.check import Check, Verdict
from bmsfit.studies.replication.misprints import MISPRINTS

_ROUNDING = 1e-10  # differences below this vary between machines, and would change the report at every run
_MOST_COLUMNS = 24

_INTRODUCTION = """\
# Replication of the papers

Written by `bmsfit replicate`. Each table of each paper is set against what the package computes. The largest difference
is that of computed less printed, in the cell's own unit."""

_MEANINGS = {
    Verdict.REPRODUCED: "Every cell is within its tolerance of the printed value.",
    Verdict.EXCEPTIONS: "Some cells are not. Each agrees with a value that was worked out without the package.",
    Verdict.FITTED: "The cells agree, but only with an input that the paper does not give and that was fitted to them.",
    Verdict.FITTED_EXCEPTIONS: "An input was fitted to the table, and some cells are exceptions even so.",
    Verdict.DIFFERS: "A cell is neither as printed nor as expected. The command then fails.",
    Verdict.NOT_RUN: "The table needs public data that could not be had on this run.",
    Verdict.NOT_CHECKED: "The table holds only inputs, or needs private data.",
    Verdict.IDENTITY: "The package agrees with a formula, or with a table that it was built from. It is not counted.",
}


def tally(checks: Iterable[Check]) -> str:
    """How many tables and cells have each outcome, in sentences. Identities that hold are left out."""
    every = list(checks)
    counted = [check for check in every if check.verdict is not Verdict.IDENTITY]
    counts = Counter(check.verdict for check in counted)
    verdicts = "; ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict])
    cells = sum(len(check.cells) for check in counted if check.cells is not None)
    outside = sum(len(check.differing) for check in counted)
    text = (
        f"{len(counted)} tables and examples: {verdicts}. Of {cells:,} cells, {outside:,} are outside their tolerance."
    )
    identities = len(every) - len(counted)
    return f"{text} Identities that hold, and are not counted: {identities}." if identities else text


def report(papers: Mapping[str, Sequence[Check]]) -> str:
    """The whole report, from each paper's checks by its citation."""
    parts = [_INTRODUCTION, tally(check for checks in papers.values() for check in checks)]
    parts.append(pipe_table(("Verdict", "Meaning"), _MEANINGS.items()))
    for citation, checks in papers.items():
        header = ("Table", "Content", "Verdict", "Cells", "Largest difference, or why there is none")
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
    if check.beside is not None:
        beside = check.beside.reset_index()
        parts.append(pipe_table(list(beside), beside.itertuples(index=False)))
    if not check.differing.empty:
        header = ("Outside its tolerance", "Printed", "Computed", "Difference", "Tolerance", "Expected", "Reason")
        unexplained = set(check.unexplained.index)
        rows = [
            (*_cell_row(cell), *_correction(cell, name in unexplained)) for name, cell in check.differing.iterrows()
        ]
        parts.append(pipe_table(header, rows))
    every = _grid(cells, set(check.differing.index)) or pipe_table(
        ("Cell", "Printed", "Computed", "Difference", "Tolerance"), (_cell_row(cell) for _, cell in cells.iterrows())
    )
    low, high = cells["tolerance"].agg(["min", "max"]).map(_short)
    tolerance = f"tolerance {low}" if low == high else f"tolerances from {low} to {high}"
    parts.append(f"<details><summary>All {len(cells):,} cells, {tolerance}</summary>\n\n{every}\n\n</details>")
    return [part for part in parts if part]


def _correction(cell: pd.Series, missed: bool) -> tuple[str, str]:
    if not cell["reason"]:
        return "", "**No reason is known.**"
    expected = f"{_figure(cell['expected'], 6)} ± {_figure(cell['expected_tolerance'], 6)}"
    return expected, "**The computed value misses the expected one too.** " * missed + cell["reason"]


def _grid(cells: pd.DataFrame, differing: set[str]) -> str | None:
    """The cells laid out as in a paper, if they fill most of a table. Otherwise None."""
    rows: dict[str, dict[str, Any]] = {}
    for _, cell in cells.iterrows():
        rows.setdefault(cell["row"], {})[cell["column"]] = cell
    columns = list(dict.fromkeys(column for row in sorted(rows.values(), key=len, reverse=True) for column in row))
    if "" in columns or len(columns) > _MOST_COLUMNS or 2 * len(cells) < len(rows) * len(columns):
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
