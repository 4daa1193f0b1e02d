"""The amount of each single claim, which a panel keeps beside a column of totals that came from a claim file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmsfit.panel.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SingleClaims:
    """The claims of a panel's rows. `first` and `count` are in the user's order."""

    amounts: Floats  # (claims,) those of one row are consecutive
    first: Ints  # (rows,) where a row's claims begin among them
    count: Ints  # (rows,)
    ids: Ints  # (claims,) a claim has the same one in every column that holds a part of it

    @classmethod
    def of(cls, row: Ints, amounts: Floats, rows: int, ids: Ints | None = None) -> SingleClaims:
        """From each claim's `row`, its amount and its id, which by default is its place among these."""
        count, order = np.bincount(row, minlength=rows), np.lexsort((amounts, row))
        return cls(amounts[order], np.cumsum(count) - count, count, order if ids is None else ids[order])

    def take(self, rows: np.ndarray | slice) -> SingleClaims:
        return replace(self, first=self.first[rows], count=self.count[rows])

    def listed(self) -> tuple[Ints, Floats]:
        """Each claim's row and its amount, row by row."""
        row, place = self.places()
        return row, self.amounts[place]

    def places(self) -> tuple[Ints, Ints]:
        """Each claim's row, and its place in `amounts` and `ids`."""
        row = np.repeat(np.arange(len(self.count)), self.count)
        within = np.arange(len(row)) - (np.cumsum(self.count) - self.count)[row]
        return row, self.first[row] + within
