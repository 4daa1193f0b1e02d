"""Each contract's bonus-malus level, whether the user gives it or a fit does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.in_force import distinct_labels
from bmsfit.scales.levels import Levels


@runtime_checkable
class GivesLevels(Protocol):
    """A fit or a plan that places each contract on a scale."""

    def levels(self, panel: Panel) -> pd.Series: ...


@dataclass(frozen=True, eq=False)
class ContractLevels:
    """Levels on the user's rows. Ordered categories count as 0, 1, 2, ..., unless they are rising numbers."""

    values: Floats | Ints  # (rows,) the level as a number
    position: Ints  # (rows,) its place among `labels`, or -1 where it is not known
    labels: pd.Index  # the levels that occur, ascending
    steps: Floats | Ints  # (levels,) each of them as a number
    column: str | None  # the column that they were read from
    is_column: bool  # `values` are that column's own numbers
    rounded: bool  # `steps` are `values` to the nearest whole level

    @classmethod
    def read(cls, panel: Panel, levels: Any) -> ContractLevels:
        """`levels` is a column's name, a value for each row, or a fit with a method ``levels``."""
        column = panel.resolve(levels) if isinstance(levels, str) else None
        fitted = isinstance(levels, GivesLevels) and callable(levels.levels)  # those of a pandas index are no method
        given = panel.column(column) if column else _on_rows(levels.levels(panel) if fitted else levels, panel)
        ordered = isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered
        numbers = given if pd.api.types.is_numeric_dtype(given) else _numbers(given)
        values = numbers.to_numpy(dtype=float, na_value=np.nan)
        bad = ~np.isfinite(values) & given.notna().to_numpy()
        # Ordered numbers keep their values, unless the user has put them in another order, such as from high to low.
        named = ordered and (bad.any() or not _rising(given.cat.categories))
        if named:
            values = np.where(given.isna(), np.nan, given.cat.codes)
        elif bad.any():
            raise DataError(
                f"{f'Column {column!r}' if column else 'levels'} has the level {given[bad].tolist()[0]!r} in row "
                f"{given.index[bad][0]}, which is not a finite number. Give numbers, or put the labels in order from "
                "best to worst: pd.Categorical(values, categories=[...], ordered=True)."
            )

        rounded = fitted and bool(np.any(np.nan_to_num(values) % 1))
        if rounded:
            warn("The fit gives fractional levels. The table rounds them to whole ones; the trend uses them unrounded.")
        position, steps = pd.factorize(np.floor(values + 0.5) if rounded else values, sort=True)
        limits.DEPENDENCE_LEVELS.check(len(steps), "There are {} different levels", "Group them.", DataError)
        layout = panel.internal.layout
        if layout.opens is not None:
            own = layout.sort(position)
            remedy = "A level changes at renewal only, so give it on all the segments of a contract."
            changed = layout.unsort(own != layout.on_rows(own[layout.opens]))
            panel.internal.refuse(changed, column or panel.period, "has a level that changes within a contract", remedy)
        if not np.any(steps % 1):
            steps = steps.astype(np.int64)
            values = values if rounded else np.nan_to_num(values).astype(np.int64)
        labels = pd.Index(given.cat.categories[steps] if named else steps, name="level")
        return cls(values, position, labels, steps, column, column is not None and not named, rounded)


def _numbers(labels: pd.Series) -> pd.Series:
    """The number that each label spells, as 50% does, or NaN."""
    codes, distinct = distinct_labels(labels)
    return pd.Series(np.append(Levels(tuple(distinct)).numbers, np.nan)[codes])


def _rising(categories: pd.Index) -> bool:
    return bool(_numbers(categories.to_series()).dropna().is_monotonic_increasing)


def _on_rows(levels: Any, panel: Panel) -> pd.Series:
    index = panel.frame.index
    if isinstance(levels, pd.Series):
        if levels.index.equals(index):
            return levels
        if levels.index.is_unique and index.isin(levels.index).all():
            return levels.reindex(index)
        raise DataError(
            "The index of levels is not that of the panel's rows. Give levels.to_numpy() to match by order."
        )
    if np.ndim(levels) != 1 or len(levels) != len(index):
        raise ValueError(f"levels must be a column's name, a fitted BMS, or one value for each of {len(index):,} rows.")
    return pd.Series(levels, index=index)
