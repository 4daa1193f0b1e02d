"""Fits of a `ParquetPanel`: workers reduce whole policies to the totals that a likelihood needs.

A worker numbers the distinct combinations of covariates that it meets, and merges rows by those numbers. The formula
is applied once, to the combinations of all workers, so the design is the one that a `Panel` would give.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.models.claim_score.history import HistoryModel
from bmsfit.models.claim_score.model import ClaimScoreModel
from bmsfit.models.effects.totals import Totals
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.results import Source
from bmsfit.models.frequency.families import Family
from bmsfit.models.frequency.model import CountModel
from bmsfit.models.frequency.problem import Contracts, Problem, require_claims
from bmsfit.models.frequency.sample import Columns, Sample
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.cells import Cells
from bmsfit.panel.design import Design
from bmsfit.panel.formula import parse_formula
from bmsfit.panel.panel import Panel
from bmsfit.panel.parquet import ParquetPanel, id_range, overlap, reducer
from bmsfit.panel.periods import Period

MAX_GROUPS = 50_000_000


@dataclass(frozen=True, eq=False)
class _Part:
    """Some policies, reduced. The rows of `samples` and `totals` refer to `cells` by number."""

    cells: Cells
    samples: tuple[Sample, ...] = ()
    totals: Totals | None = None
    source: Source | None = None
    tally: tuple[int, ...] = ()
    id_ranges: tuple[tuple[Any, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class _Survey:
    """What a first pass over the files finds."""

    regressors: Regressors
    reduce: Callable[..., Any]  # of the work on each part of whole policies, and a way to combine its results

    @classmethod
    def of(cls, panel: ParquetPanel, formula: str, rating_from: Period | None, scope: Sequence[str] = ()) -> _Survey:
        parsed = parse_formula(formula)
        for factor, use in parsed.factors.items():
            if use.stateful:
                raise ValueError(
                    f"The term {factor!r} learns constants from all rows, which a ParquetPanel never holds at once. "
                    "Write it with numbers, as in I(age - 40), or use bands, as in C(digitize(age, [25, 40, 60]))."
                )
        columns = [parsed.response, *parsed.variables, *scope]
        found = reducer(panel, columns, regroup=False)(partial(_survey, formula, rating_from), _combine)
        assert found.source is not None
        require_claims(found.source, rating_from)
        regressors, _ = found.cells.apply(partial(Regressors.learn, formula))
        return cls(regressors, reducer(panel, columns, regroup=overlap(found.id_ranges)))

    def design(self, cells: Cells) -> Design:
        """The centred design, with a row for each cell."""
        return cells.apply(self.regressors.encoder.encode).minus(self.regressors.shift)

    def samples(self, part: _Part) -> list[Sample]:
        design = self.design(part.cells)
        return [replace(sample, design=design.take(sample.design.cell)) for sample in part.samples]


def count_problem(model: CountModel[Any], panel: ParquetPanel, clustered: bool) -> Problem:
    """The merged problem of a count regression."""
    scored = model if isinstance(model, ClaimScoreModel) else None
    survey = _Survey.of(panel, model.formula, model.rating_from, scored._scope if scored else ())
    regressors, history_model = survey.regressors, None
    if scored and scored.history._needs_model:
        window = survey.reduce(partial(_window, scored), partial(_combine, family=scored.history._family))
        history_model = HistoryModel.learn(scored.history, regressors, survey.samples(window))
    known = model, regressors, history_model
    part = survey.reduce(partial(_rows, *known), partial(_combine, family=model._family))

    def score_products(point: Floats, columns: Columns | None) -> Floats:
        return survey.reduce(partial(_score_products, *known, point, columns), sum)

    notes = scored.history._notes(history_model, part.source, *part.tally) if scored else ()
    (sample,) = survey.samples(part)
    return Problem(regressors, sample, part.source, history_model, notes, score_products if clustered else None)


def effect_totals(formula: str, panel: ParquetPanel) -> tuple[Regressors, Design, Totals, Source]:
    """What a model with one random effect needs. The totals refer to the rows of the design."""
    survey = _Survey.of(panel, formula, None)
    part = survey.reduce(partial(_totals, formula), _combine)
    return survey.regressors, survey.design(part.cells), part.totals, part.source


# These run on the workers.


def _survey(formula: str, rating_from: Period | None, panel: Panel) -> _Part:
    rated = Contracts.read(panel, formula, rating_from)
    return _Part(Cells.of(panel, formula, rated.used)[0], source=rated.source, id_ranges=(id_range(panel),))


def _window(model: ClaimScoreModel[Any], panel: Panel) -> _Part:
    past = model._past(panel, complete=True)
    cells, cell = Cells.of(panel, model.formula, past.first_rated)
    return _Part(cells, past.window_samples(_numbered(cell)))


def _rows(model: CountModel[Any], regressors: Regressors, history_model: HistoryModel | None, panel: Panel) -> _Part:
    rated = Contracts.read(panel, model.formula, model.rating_from)
    cells, cell = Cells.of(panel, model.formula, rated.used)
    sample, tally = _sample(model, regressors, history_model, panel, rated, _numbered(cell))
    return _Part(cells, (sample.merged(model._family),), source=rated.source, tally=tally)


def _score_products(
    model: CountModel[Any],
    regressors: Regressors,
    history_model: HistoryModel | None,
    point: Floats,
    columns: Columns | None,
    panel: Panel,
) -> Floats:
    rated = Contracts.read(panel, model.formula, model.rating_from)
    if len(rated.claims) == 0:
        return np.zeros((len(point), len(point)))
    design = regressors.encoder.encode(panel, rated.used).minus(regressors.shift)
    sample, _ = _sample(model, regressors, history_model, panel, rated, design)
    return sample.score_products(model._family, rated.policy, point, columns)


def _totals(formula: str, panel: Panel) -> _Part:
    rated = Contracts.read(panel, formula)
    cells, cell = Cells.of(panel, formula, rated.used)
    totals = Totals.of(rated.policy, cell, rated.claims, rated.exposure) if len(cell) else None
    return _Part(cells, totals=totals, source=rated.source)


def _sample(
    model: CountModel[Any],
    regressors: Regressors,
    history_model: HistoryModel | None,
    panel: Panel,
    rated: Contracts,
    design: Design,
) -> tuple[Sample, tuple[int, ...]]:
    """One row a contract, and the tally of the past."""
    if not isinstance(model, ClaimScoreModel):
        return Sample.of(design, rated.claims, rated.exposure), ()
    past, artificial = model._past(panel, complete=True), None
    if history_model is not None and past.window.artificial_years.any() and len(past.first_rated):
        artificial = past.artificial(history_model, regressors.encoder.encode(panel, past.first_rated))
    experience = past.before_contracts(artificial).take(rated.used)
    return Sample.of(design, rated.claims, rated.exposure, experience), past.tally


def _numbered(cell: Ints) -> Design:
    """A design with no columns, whose rows merge by `cell`."""
    return Design(np.zeros((0, 0)), cell, (), np.zeros(0, dtype=np.intp), {})


def _combine(parts: list[_Part], family: Family | None = None) -> _Part:
    cells, places = Cells.union([part.cells for part in parts])
    samples = []
    for same in zip(*(part.samples for part in parts), strict=True):
        assert family is not None
        cell = np.concatenate([place[sample.design.cell] for sample, place in zip(same, places, strict=True)])
        samples.append(Sample.concatenate(same, _numbered(cell)).merged(family))
    pieces = [
        replace(part.totals, row=place[part.totals.row])
        for part, place in zip(parts, places, strict=True)
        if part.totals is not None
    ]
    totals = Totals.concatenate(pieces) if pieces else None
    if max([0 if totals is None else len(totals.row), *map(len, samples)]) > MAX_GROUPS:
        raise DataError(
            f"The contracts fall into over {MAX_GROUPS:,} groups of equal covariates, history and exposure, the limit "
            "for a ParquetPanel. Use fewer or wider categories, or round the exposure."
        )
    source = parts[0].source
    if source is not None:
        sources = pd.DataFrame([vars(part.source) for part in parts])
        sums = {name: sources[name].sum().item() for name in ("contracts", "policies", "claims", "years")}
        source = replace(source, **sums, first_year=int(sources["first_year"].min()))
    tally = tuple(map(sum, zip(*(part.tally for part in parts), strict=True)))
    return _Part(cells, tuple(samples), totals, source, tally, tuple(r for part in parts for r in part.id_ranges))
