"""One table of a paper, set against what the package computes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import pandas as pd


class Verdict(StrEnum):
    """What a check found. The report explains each."""

    REPRODUCED = "reproduced"
    EXCEPTIONS = "reproduced, with exceptions"
    FITTED = "matched with a fitted input"
    FITTED_EXCEPTIONS = "matched with a fitted input, with exceptions"
    DIFFERS = "differs"
    NOT_RUN = "not run"
    NOT_CHECKED = "not checked"
    IDENTITY = "identity holds"


class Cell(NamedTuple):
    """One figure of a paper. The tolerance is absolute. A list of figures has no columns."""

    row: str
    column: str
    printed: float
    computed: float
    tolerance: float

    @property
    def name(self) -> str:
        return f"{self.row}, {self.column}" if self.column else self.row


class Correction(NamedTuple):
    """The value that a cell should have in place of the printed one. It must come from outside the package."""

    expected: float
    tolerance: float
    reason: str


_NO_CORRECTION = Correction(math.nan, math.nan, "")
_WITH_EXCEPTIONS = {Verdict.REPRODUCED: Verdict.EXCEPTIONS, Verdict.FITTED: Verdict.FITTED_EXCEPTIONS}


@dataclass(frozen=True, eq=False)
class Check:
    """One table of a paper, printed against computed.

    Attributes
    ----------
    paper, table, title : str
        Such as ``"Ahn et al."``, ``"Table 2"`` and what the table shows.
    cells : DataFrame or None
        As `compare_cells` makes it. None marks a table that was not compared.
    note : str
        Why the table was not compared, or what was assumed to compare it.
    at_best : Verdict
        The verdict if no cell differs: less than a reproduction where an input was fitted to the table, or where the
        table is an identity.
    beside : DataFrame or None
        Further figures for the reader, as text. They are no part of the verdict.
    """

    paper: str
    table: str
    title: str
    cells: pd.DataFrame | None = None
    note: str = ""
    at_best: Verdict = Verdict.REPRODUCED
    beside: pd.DataFrame | None = None

    @property
    def largest_difference(self) -> float | None:
        """The largest absolute difference between a printed and a computed cell."""
        if self.cells is None:
            return None
        return float((self.cells["computed"] - self.cells["printed"]).abs().max(skipna=False))

    @property
    def differing(self) -> pd.DataFrame:
        """The cells that differ from the printed value by more than their tolerance."""
        cells = compare_cells([]) if self.cells is None else self.cells
        return cells[~((cells["computed"] - cells["printed"]).abs() <= cells["tolerance"])]

    @property
    def unexplained(self) -> pd.DataFrame:
        """The differing cells that have no correction, or that miss it too."""
        cells = self.differing
        return cells[~((cells["computed"] - cells["expected"]).abs() <= cells["expected_tolerance"])]

    @property
    def verdict(self) -> Verdict:
        if self.cells is None:
            return Verdict.NOT_RUN if self.at_best is Verdict.NOT_RUN else Verdict.NOT_CHECKED
        if not self.unexplained.empty:
            return Verdict.DIFFERS
        if self.differing.empty:
            return self.at_best
        return _WITH_EXCEPTIONS.get(self.at_best, Verdict.DIFFERS)


def compare_cells(cells: Iterable[Cell], corrections: Mapping[str, Correction] | None = None) -> pd.DataFrame:
    """The cells of a `Check`, indexed by their names, each with any correction of that name."""
    cells, corrections = list(cells), corrections or {}
    rows = [(*cell, *corrections.get(cell.name, _NO_CORRECTION)) for cell in cells]
    numbers = ["printed", "computed", "tolerance", "expected", "expected_tolerance"]
    frame = pd.DataFrame(
        rows, pd.Index([cell.name for cell in cells], name="cell"), ["row", "column", *numbers, "reason"]
    )
    return frame.astype(dict.fromkeys(numbers, float))
