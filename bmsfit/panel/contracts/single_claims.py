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

    @classmethod
    def of(cls, row: Ints, amounts: Floats, rows: int) -> SingleClaims:
        """From each claim's `row` and its amount."""
        count = np.bincount(row, minlength=rows)
        return cls(amounts[np.lexsort((amounts, row))], np.cumsum(count) - count, count)

    def take(self, rows: np.ndarray | slice) -> SingleClaims:
        return replace(self, first=self.first[rows], count=self.count[rows])

    def listed(self) -> tuple[Ints, Floats]:
        """Each claim's row and its amount, row by row."""
        row = np.repeat(np.arange(len(self.count)), self.count)
        within = np.arange(len(row)) - (np.cumsum(self.count) - self.count)[row]
        return row, self.amounts[self.first[row] + within]
