"""One table of a paper, set against what the package computes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Check:
    """One table of a paper, printed against computed.

    Attributes
    ----------
    paper, table, title : str
        Such as ``"Ahn et al."``, ``"Table 2"`` and what the table shows.
    cells : DataFrame or None
        As `compare_cells` makes it. None marks a table that cannot be checked.
    note : str
        Why the table cannot be checked, or what was assumed to check it.
    """

    paper: str
    table: str
    title: str
    cells: pd.DataFrame | None = None
    note: str = ""

    @property
    def largest_difference(self) -> float | None:
        """The largest absolute difference between a printed and a computed cell."""
        if self.cells is None:
            return None
        return float((self.cells["computed"] - self.cells["printed"]).abs().max(skipna=False))

    @property
    def differing(self) -> pd.DataFrame:
        """The cells that differ by more than their tolerance."""
        cells = compare_cells([]) if self.cells is None else self.cells
        return cells[~((cells["computed"] - cells["printed"]).abs() <= cells["tolerance"])]

    @property
    def unexplained(self) -> pd.DataFrame:
        """The differing cells that have no reason."""
        differing = self.differing
        return differing[differing["reason"] == ""]

    @property
    def verdict(self) -> str:
        """``not checked``, ``reproduced``, ``reproduced, with exceptions`` (each has its reason) or ``differs``."""
        if self.cells is None:
            return "not checked"
        if self.differing.empty:
            return "reproduced"
        return "reproduced, with exceptions" if self.unexplained.empty else "differs"


def compare_cells(
    rows: Iterable[tuple[str, float, float, float]], reasons: dict[str, str] | None = None
) -> pd.DataFrame:
    """The cells of a `Check`, from rows of a cell's name, its printed and computed values and its absolute tolerance.

    `reasons` says, by name, why a cell is known to differ. The frame is indexed by ``cell``, and has the columns
    ``printed``, ``computed``, ``tolerance`` and ``reason``.
    """
    cells = pd.DataFrame(list(rows), columns=["cell", "printed", "computed", "tolerance"]).set_index("cell")
    return cells.astype(float).assign(reason=[(reasons or {}).get(name, "") for name in cells.index])
