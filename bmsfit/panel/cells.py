"""The distinct combinations of a formula's covariates, gathered from several parts of a panel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Ints, group_rows
from bmsfit.panel.covariates import Covariates
from bmsfit.panel.formula import parse_formula
from bmsfit.panel.panel import Panel
from bmsfit.panel.parquet import naming_rows

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Cells:
    frame: pd.DataFrame  # one row a combination, in the panel's own types

    def __post_init__(self) -> None:
        if len(self.frame) > limits.CELLS.most:
            values = self.frame.nunique()
            remedy = f"Column {values.idxmax()!r} has {values.max():,} or more values: round it, or store it in bands."
            limits.CELLS.check(len(self.frame), "The covariates take {} combinations of values", remedy, DataError)

    @classmethod
    def of(cls, panel: Panel, formula: str, contracts: Flags | Ints | None) -> tuple[Cells, Ints]:
        """The combinations among `contracts` (in panel order; None for all), and each contract's number."""
        names = parse_formula(formula).variables
        data = Covariates.read(panel, names, contracts)
        cell, example = data.group(names)
        rows = example if data.rows is None else data.rows[example]
        columns = {name: panel.column(name).array.take(rows) for name in names}
        return cls(pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))), cell

    @classmethod
    def union(cls, parts: Sequence[Cells]) -> tuple[Cells, list[Ints]]:
        """The combinations in any of `parts`, and where those of each part went."""
        sizes = [len(part.frame) for part in parts]
        columns = {name: _join([part.frame[name] for part in parts]) for name in parts[0].frame}
        cell, example = group_rows((pd.factorize(column)[0] for column in columns.values()), sum(sizes))
        frame = pd.DataFrame(columns, index=pd.RangeIndex(sum(sizes))).iloc[example].reset_index(drop=True)
        return cls(frame), np.split(cell, np.cumsum(sizes)[:-1])

    def apply(self, work: Callable[[Panel], T]) -> T:
        """`work` on a panel of one contract for each combination, so that a formula can be applied to them."""
        key = "#" * (1 + max(map(len, self.frame.columns), default=0))  # longer than any covariate's name
        frame = self.frame.assign(**{key: np.arange(len(self.frame))})
        return naming_rows(lambda rows: work(Panel(rows, id=key, period=key)), frame, list(self.frame))


def _join(columns: list[pd.Series]) -> pd.Series:
    """Categories keep their stored order, which decides the reference level."""
    alike = all(column.dtype == columns[0].dtype and getattr(column.dtype, "ordered", False) for column in columns)
    if not alike and all(isinstance(column.dtype, pd.CategoricalDtype) for column in columns):
        order = dict.fromkeys(label for column in columns for label in column.cat.categories)
        columns = [column.cat.as_unordered().cat.set_categories(list(order)) for column in columns]
    return pd.concat([column for column in columns if len(column)] or columns, ignore_index=True)
