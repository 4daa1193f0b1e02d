"""The merged rows of a count regression, from a `ParquetPanel`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.partitions import Part, Survey, check_groups, combine
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.frequency.families import Family
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.frequency.sample import Columns, Sample
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.formulas.cells import Cells
from bmsfit.panel.formulas.design import Design


@dataclass(frozen=True, eq=False)
class Reader:
    """How a worker reads a count regression's rows from its policies. A claim score adds their past."""

    formula: str
    family: Family
    rating_from: Period | None

    def columns(self) -> tuple[str, ...]:
        """The columns to read, beyond those of the formula."""
        return ()

    def prepared(self, survey: Survey) -> Reader:
        """This reader, with whatever it must learn from all policies before it reads any."""
        return self

    def sample(
        self, panel: Panel, rated: Contracts, design: Design, regressors: Regressors
    ) -> tuple[Sample, tuple[int, ...]]:
        """One row a contract, and counts to be summed over all parts."""
        return Sample.of_contracts(design, rated), ()

    def completed(self, problem: Problem, tally: tuple[int, ...]) -> Problem:
        """The problem, given the sums of those counts."""
        return problem


def count_problem(reader: Reader, panel: ParquetPanel, clustered: bool, most: int | None = None) -> Problem:
    """The merged problem of a count regression, whose covariates have at `most` so many combinations."""
    survey = Survey.of(panel, reader.formula, reader.rating_from, reader.columns(), most=most)
    reader, regressors = reader.prepared(survey), survey.regressors
    (sample,), part = reduce_samples(survey, partial(_rows, reader, regressors), reader.family)

    def clusters(point: Floats, columns: Columns | None) -> tuple[Floats, Support]:
        return survey.reduce(partial(_clusters, reader, regressors, point, columns), add_clusters)

    assert part.source is not None
    problem = Problem(regressors, sample, part.source, clusters=clusters if clustered else None)
    return reader.completed(problem, part.tally)


def reduce_samples(survey: Survey, work: Callable[[Panel], Part], family: Family) -> tuple[list[Sample], Part]:
    """The samples that `work` gives for each part of the panel, merged over all parts and with their design."""
    part = survey.reduce(work, partial(combine, join=partial(_join, family)))
    design = survey.design(part.cells)
    return [replace(sample, design=design.take(sample.design.cell)) for sample in part.rows], part


# These run on the workers.


def _rows(reader: Reader, regressors: Regressors, panel: Panel) -> Part:
    rated = Contracts.read(panel, reader.formula, reader.rating_from)
    cells, cell = Cells.of(panel, reader.formula, rated.used)
    sample, tally = reader.sample(panel, rated, Design.numbered(cell), regressors)
    return Part(cells, (sample.merged(reader.family),), rated.source, tally)


def add_clusters(parts: list[tuple[Floats, Support]]) -> tuple[Floats, Support]:
    return np.sum([products for products, _ in parts], axis=0), Support.total([support for _, support in parts])


def _clusters(
    reader: Reader, regressors: Regressors, point: Floats, columns: Columns | None, panel: Panel
) -> tuple[Floats, Support] | None:
    rated = Contracts.read(panel, reader.formula, reader.rating_from)
    if len(rated.claims) == 0:
        return None
    design = regressors.encoder.encode(panel, rated.used).minus(regressors.shift)
    sample, _ = reader.sample(panel, rated, design, regressors)
    return sample.clusters(reader.family, regressors.encoder, rated.policy, point, columns)


def _join(family: Family, parts: list[Sequence[Sample]], places: list[Ints]) -> list[Sample]:
    samples = []
    for same in zip(*parts, strict=True):
        cell = np.concatenate([place[sample.design.cell] for sample, place in zip(same, places, strict=True)])
        samples.append(Sample.concatenate(same, Design.numbered(cell)).merged(family))
        check_groups(len(samples[-1]))
    return samples
