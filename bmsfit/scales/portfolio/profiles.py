"""Lapse rates and claim factors that depend on a policy's level, on its years in the portfolio, or on both."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.scales import checks
from bmsfit.scales.transitions.rules import Floats


def by_year_vector(name: str, values: Any, most: float) -> Floats:
    """Values for year 0, 1, ..., from a list, or from a mapping or Series that has just those labels."""
    if isinstance(values, Mapping | pd.Series):
        values = pd.Series(values)
        _check_years(name, values.index)
    array = checks.vector(name, values, zero=True, most=most)
    checks.years(f"The number of years in {name}", len(array))
    return array


def _check_years(name: str, labels: pd.Index) -> None:
    checks.years(f"The number of years in {name}", len(labels))
    if not len(labels) or [checks.label(year) for year in labels] != list(range(len(labels))):
        raise ValueError(f"The years of {name} must run 0, 1, 2, ... with no gap. Year 0 is the year of entry.")


def widen(grid: Floats, years: int) -> Floats:
    """A grid (levels, years) whose last year is repeated up to `years`."""
    return grid[:, np.minimum(np.arange(years), grid.shape[1] - 1)]


@dataclass(frozen=True, eq=False)
class Profile:
    """Values that wait for a scale: for each year, anything that `checks.by_level` takes, or one number for all."""

    name: str
    neutral: float
    most: float
    years: tuple[Any, ...]

    @classmethod
    def each(cls, name: str, neutral: float, most: float, by_level: Any, by_year: Any, table: Any) -> list[Profile]:
        """One profile for each of the three forms that is given."""
        forms: list[tuple[Any, ...]] = []
        if isinstance(by_level, Mapping | pd.Series):
            forms.append((pd.Series(by_level, copy=True),))
        elif callable(by_level):
            forms.append((by_level,))
        elif by_level is not None:
            forms.append((checks.vector(name, by_level, zero=True, most=most),))
        if by_year is not None:
            forms.append(tuple(by_year_vector(name, by_year, most).tolist()))
        if table is not None:
            if not isinstance(table, pd.DataFrame):
                raise ValueError("table must be a DataFrame, with a row for each level and a column for each year.")
            _check_years(name, table.columns)
            forms.append(tuple(column.copy() for _, column in table.items()))
        if not forms:
            raise ValueError(f"Give the {name} as by_level, by_year or table.")
        return [cls(name, neutral, most, years) for years in forms]

    def grid(self, levels: Sequence[Hashable]) -> Floats:
        """The values (levels, years)."""
        columns = [
            np.full(len(levels), year)
            if isinstance(year, float)
            else checks.vector(
                self.name, checks.by_level(self.name, year, levels, self.neutral), zero=True, most=self.most
            )
            for year in self.years
        ]
        return np.column_stack(columns)
