"""The distinct combinations of a formula's covariates, gathered from several parts of a panel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Ints, group_rows
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import naming_rows
from bmsfit.panel.formulas.covariates import Covariates
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.forms import Form
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.matrices import labels_of

T = TypeVar("T")

_SAMPLED = 300  # rows of a part, enough to show that a covariate is continuous


class TooManyCells(DataError):
    """The contracts do not merge enough to be gathered on one machine."""


@dataclass(frozen=True, eq=False)
class Cells:
    frame: pd.DataFrame  # one row a combination, in the panel's own types

    def within(self, most: int) -> Cells:
        """These cells, unless they are more than `most`."""
        if len(self.frame) > most:
            values = self.frame.nunique()
            remedy = (
                f"Column {values.idxmax()!r} has {values.max():,} or more values: round it, or store it in bands. "
                "CountGLM, and MVNB without by_rate, have no such limit."
            )
            found = "The covariates take {} combinations of values"
            replace(limits.CELLS, most=most).check(len(self.frame), found, remedy, TooManyCells)
        return self

    @classmethod
    def of(cls, panel: Panel, formula: str, contracts: Flags | Ints | None) -> tuple[Cells, Ints]:
        """The combinations among `contracts` (in panel order; None for all), and each contract's number."""
        names = parse_formula(formula).variables
        data = Covariates.read(panel, names, contracts)
        cell, example = data.group(names)
        return cls._at(data, example), cell

    @classmethod
    def witnesses(cls, panel: Panel, formula: str, contracts: Flags | Ints | None) -> Cells:
        """A few of the combinations: one with each label, one with each extreme, and a sample of the rest."""
        parsed = parse_formula(formula)
        data = Covariates.read(panel, parsed.variables, contracts)
        rows: list[Ints] = [np.arange(0, len(data.frame), 1 + len(data.frame) // _SAMPLED)]
        if len(data.frame) == 0:
            return cls._at(data, rows[0])
        for name in parsed.variables:
            values = data.frame[name]
            rows.append(data.group([name])[1] if data.is_text(name) else np.array([values.argmin(), values.argmax()]))
        for factor, use in parsed.factors.items():
            if use.categorical:
                forms = {name: Form.of(data, name, computed=use.own_column is None) for name in use.variables}
                evaluator = Evaluator({name: form.conform(data, name) for name, form in forms.items()})
                rows.append(np.flatnonzero(~labels_of(evaluator.evaluate(factor, use)).duplicated()))
        return cls._at(data, np.unique(np.concatenate(rows)))

    @classmethod
    def _at(cls, data: Covariates, example: Ints) -> Cells:
        rows = example if data.rows is None else data.rows[example]
        columns = {name: data.panel.column(name).array.take(rows) for name in data.frame}
        return cls(pd.DataFrame(columns, index=pd.RangeIndex(len(rows))))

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
