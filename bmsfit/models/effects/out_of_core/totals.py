"""The totals of a random-effect model, from a `ParquetPanel`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from bmsfit.models.effects.counts.by_rate import contract_totals
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.partitions import Part, Survey, check_groups, combine
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.panel.arrays import Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.formulas.cells import Cells
from bmsfit.panel.formulas.design import Design


def effect_totals(
    formula: str, panel: ParquetPanel, by_rate: bool, most: int | None
) -> tuple[Regressors, Design, Totals, Source]:
    """What a model with one random effect needs. The totals refer to the rows of the design."""
    survey = Survey.of(panel, formula, None, most=most)
    part = survey.reduce(partial(_totals, formula, by_rate), partial(combine, join=_join))
    return survey.regressors, survey.design(part.cells), part.rows, part.source


def _totals(formula: str, by_rate: bool, panel: Panel) -> Part:
    rated = Contracts.read(panel, formula)
    cells, cell = Cells.of(panel, formula, rated.used)
    totals = contract_totals(rated, cell, by_rate) if len(cell) else None
    return Part(cells, totals, rated.source)


def _join(parts: list[Totals | None], places: list[Ints]) -> Totals | None:
    pieces = [replace(part, row=place[part.row]) for part, place in zip(parts, places, strict=True) if part is not None]
    if not pieces:
        return None
    totals = Totals.concatenate(pieces)
    check_groups(len(totals.row))
    return totals
