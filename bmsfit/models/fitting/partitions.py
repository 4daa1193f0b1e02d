"""Fits of a `ParquetPanel`: workers reduce whole policies to the totals that a likelihood needs.

A worker numbers the distinct combinations of covariates that it meets, and merges rows by those numbers. The formula
is applied once, to the combinations of all workers, so the design is the one that a `Panel` would give.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.models.fitting.contracts import Contracts, require_claims
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.panel.arrays import Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel, id_range, overlap, reducer
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.formulas.cells import Cells
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.formula import parse_formula

Join = Callable[[list[Any], list[Ints]], Any]  # of the parts' `rows`, and where each part's cells went


@dataclass(frozen=True, eq=False)
class Part:
    """Some policies, reduced. `rows` is what a likelihood keeps of them, and refers to `cells` by number."""

    cells: Cells
    rows: Any = None
    source: Source | None = None
    tally: tuple[int, ...] = ()
    id_ranges: tuple[tuple[Any, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class Survey:
    """What a first pass over the files finds."""

    regressors: Regressors
    reduce: Callable[..., Any]  # of the work on each part of whole policies, and a way to combine its results
    source: Source  # it counts a policy once in each part that has some of its rows
    cells: Cells

    @classmethod
    def of(
        cls,
        panel: ParquetPanel,
        formula: str,
        rating_from: Period | None,
        scope: Sequence[str] = (),
        *,
        most: int | None = None,
        sampled: bool = False,
    ) -> Survey:
        """It gathers every combination of covariates, up to `most`, or if `sampled` only enough to learn the design."""
        parsed = parse_formula(formula)
        for factor, use in parsed.factors.items():
            if use.stateful:
                raise ValueError(
                    f"The term {factor!r} learns constants from all rows, which a ParquetPanel never holds at once. "
                    "Write it with numbers, as in I(age - 40), or use bands, as in C(digitize(age, [25, 40, 60]))."
                )
        columns = [parsed.response, *parsed.inputs, *scope]
        work = partial(_survey, formula, rating_from, sampled, most)
        found = reducer(panel, columns, regroup=False, whole=False)(work, partial(combine, most=most))
        assert found.source is not None
        require_claims(found.source, rating_from)
        regressors, _ = found.cells.apply(partial(Regressors.learn, formula))
        return cls(regressors, reducer(panel, columns, regroup=overlap(found.id_ranges)), found.source, found.cells)

    def design(self, cells: Cells) -> Design:
        """The centred design, with a row for each cell."""
        return cells.apply(self.regressors.encoder.encode).minus(self.regressors.shift)


def combine(parts: list[Part], join: Join | None = None, most: int | None = None) -> Part:
    """One part for all `parts`. It runs on the workers."""
    cells, places = Cells.union([part.cells for part in parts])
    rows = None if join is None else join([part.rows for part in parts], places)
    source = parts[0].source
    if source is not None:
        sources = pd.DataFrame([vars(part.source) for part in parts])
        sums = {name: sources[name].sum().item() for name in ("contracts", "policies", "claims", "years")}
        source = replace(source, **sums, first_year=int(sources["first_year"].min()))
    tally = tuple(map(sum, zip(*(part.tally for part in parts), strict=True)))
    return Part(_within(cells, most), rows, source, tally, tuple(r for part in parts for r in part.id_ranges))


def check_groups(count: int) -> None:
    found = "The contracts fall into {} groups of equal covariates, history and exposure"
    limits.GROUPS.check(count, found, "Use fewer or wider categories, or round the exposure.", DataError)


def _within(cells: Cells, most: int | None) -> Cells:
    return cells.within(min(limits.CELLS.most, most or limits.CELLS.most))


def _survey(formula: str, rating_from: Period | None, sampled: bool, most: int | None, panel: Panel) -> Part:
    rated = Contracts.read(panel, formula, rating_from)
    cells = Cells.witnesses(panel, formula, rated.used) if sampled else Cells.of(panel, formula, rated.used)[0]
    return Part(_within(cells, most), source=rated.source, id_ranges=(id_range(panel),))
