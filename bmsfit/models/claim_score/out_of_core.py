"""The past claims of a `ParquetPanel`'s contracts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from bmsfit.models.claim_score.history import History, HistoryModel, Past
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.partitions import Part, Survey
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.frequency.out_of_core import Reader, reduce_samples
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.frequency.sample import Sample
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.cells import Cells
from bmsfit.panel.formulas.design import Design


@dataclass(frozen=True, eq=False)
class ScoreReader(Reader):
    """Reads each contract with its policy's past."""

    past: Callable[[Panel], Past]
    other_columns: tuple[str, ...]
    history: History
    history_model: HistoryModel | None = None

    def columns(self) -> tuple[str, ...]:
        return self.other_columns

    def prepared(self, survey: Survey) -> ScoreReader:
        if not self.history._needs_model:
            return self
        samples, _ = reduce_samples(survey, self._window, self.history._family)
        return replace(self, history_model=HistoryModel.learn(self.history, survey.regressors, samples))

    def sample(
        self, panel: Panel, rated: Contracts, design: Design, regressors: Regressors
    ) -> tuple[Sample, tuple[int, ...]]:
        past, artificial = self.past(panel), None
        if self.history_model is not None and past.window.artificial_years.any() and len(past.first_rated):
            first = regressors.encoder.encode(panel, past.first_rated)
            artificial = past.artificial(self.history_model, first, self.formula)
        experience = past.before_contracts(artificial).take(rated.used)
        return Sample.of_contracts(design, rated, experience), past.tally

    def completed(self, problem: Problem, tally: tuple[int, ...]) -> Problem:
        notes = self.history._notes(self.history_model, problem.source, *tally)
        return replace(problem, history_model=self.history_model, notes=notes)

    def _window(self, panel: Panel) -> Part:
        past = self.past(panel)
        cells, cell = Cells.of(panel, self.formula, past.first_rated)
        return Part(cells, past.window_samples(Design.numbered(cell), self.formula))
