"""The columns that a formula reads: checked, and grouped into cells of equal values."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit._files.reading import missing_remedy
from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Ints, group_rows
from bmsfit.panel.contracts.panel import Panel

_FEW_VALUES = 100


@dataclass(frozen=True, eq=False)
class Covariates:
    """Some contracts' covariates, under the names that the formula gives them."""

    panel: Panel
    rows: Ints | None  # the contracts' rows in the user's frame; None for all rows, in the user's order
    frame: pd.DataFrame  # text is categorical, and numbers are NumPy's own

    @classmethod
    def read(cls, panel: Panel, names: Collection[str], contracts: Flags | Ints | None) -> Covariates:
        """Read the columns `names` for `contracts` (flags or positions, in panel order), or for all contracts."""
        rows = panel.internal.layout.order
        if contracts is not None:
            positions = np.flatnonzero(contracts) if contracts.dtype == bool else contracts.astype(np.intp, copy=False)
            rows = panel.internal.layout.user_rows(positions)
        columns = {}
        for name in names:
            values = panel.column(name)
            values = values if rows is None else values.iloc[rows]
            if values.hasnans:
                bad = np.flatnonzero(values.isna().to_numpy())
                remedy = missing_remedy(panel.resolve(name), 0 if values.dtype.kind in "iuf" else "unknown")
                panel.internal.fail(
                    bad if rows is None else rows[bad], panel.resolve(name), "has a missing value", remedy
                )
            columns[name] = _normalise(values, name)
        size = len(panel) if rows is None else len(rows)
        return cls(panel, rows, pd.DataFrame(columns, index=pd.RangeIndex(size), copy=False))

    def is_text(self, name: str) -> bool:
        return isinstance(self.frame[name].dtype, pd.CategoricalDtype)

    def values(self, name: str) -> pd.Categorical | np.ndarray:
        return self.frame[name].array if self.is_text(name) else self.frame[name].to_numpy()

    def put(self, name: str, values: pd.Categorical | np.ndarray) -> None:
        """Replace a column, without a copy."""
        self.frame[name] = pd.Series(values, self.frame.index, copy=False)

    def time_kind(self, name: str) -> str | None:
        """``date`` or ``duration`` for a column that holds those. Here they are labels, as in ``C(period)``."""
        column = self.panel.column(name)
        kind = "" if isinstance(column.dtype, pd.CategoricalDtype) else pd.api.types.infer_dtype(column)
        return "date" if kind.startswith("date") else "duration" if kind.startswith("timedelta") else None

    def distinct_values(self, name: str) -> int:
        """About how many values a discrete column takes."""
        return int(self._codes(name).max(initial=0)) + 1

    def has_few_values(self, name: str) -> bool:
        """Judged on a sample. The answer decides how a term is stored, never what it means."""
        values = self.frame[name].to_numpy()
        return len(pd.unique(values[:: max(1, len(values) // 2000)])) <= _FEW_VALUES

    def group(self, names: Collection[str]) -> tuple[Ints, Ints]:
        """Each contract's cell of equal values in `names`, and one contract of each cell."""
        return group_rows(map(self._codes, names), len(self.frame))

    def _codes(self, name: str) -> Ints:
        return self.frame[name].array.codes if self.is_text(name) else pd.factorize(self.frame[name])[0]

    def refuse(self, bad: Flags, name: str, problem: str, remedy: str) -> None:
        """Raise a `DataError` about the column `name` if any of these contracts is flagged in `bad`."""
        if bad.any():
            rows = np.flatnonzero(bad) if self.rows is None else self.rows[bad]
            self.panel.internal.fail(rows, self.panel.resolve(name), problem, remedy)


def _normalise(values: pd.Series, name: str) -> pd.Categorical | np.ndarray:
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = values.cat.categories
        if labels.inferred_type == "string" or pd.api.types.is_numeric_dtype(labels.dtype):
            return values.array
        return values.array.rename_categories(labels.astype(str))  # such as the intervals of pandas.cut
    if values.dtype == object:
        values = values.infer_objects()
        if pd.api.types.infer_dtype(values) == "decimal":
            values = values.astype(float)
    if pd.api.types.is_bool_dtype(values.dtype):
        return values.to_numpy(dtype=bool)
    if pd.api.types.is_integer_dtype(values.dtype):
        return values.to_numpy(dtype=np.int64)
    if pd.api.types.is_numeric_dtype(values.dtype):
        return values.to_numpy(dtype=np.float32 if values.dtype.itemsize == 4 else float)
    codes, labels = pd.factorize(values)
    kind = pd.api.types.infer_dtype(labels)
    if kind.startswith(("date", "period", "time")):
        labels = pd.Index(labels.astype(str))
    elif kind != "string" and len(labels):
        raise DataError(f"Column {name!r} mixes text with other values. Make it all numbers or all text.")
    order = np.argsort(np.asarray(labels, dtype=object))
    return pd.Categorical.from_codes(np.argsort(order)[codes], labels[order], validate=False)
