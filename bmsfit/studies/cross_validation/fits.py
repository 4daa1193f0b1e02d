"""The fits of a cross-validation: each model on each fold's training contracts, with its forecast of the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.effects.joint.fit import FrequencySeverityFit
from bmsfit.models.fitting.results import CountFit
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.studies.cross_validation.splits import Splits
from bmsfit.studies.running.checkpoint import Outcome, digest
from bmsfit.studies.running.findings import findings
from bmsfit.studies.running.inputs import fingerprint
from bmsfit.studies.scores import Forecast, where_seen

WHOLE = -1  # stands for a fold where the models are fitted to the whole panel, and predict nothing


@dataclass(frozen=True, eq=False)
class FoldFits:
    """A `Study`. Its fits run fold by fold, and model by model within a fold."""

    panel: Panel  # canonical
    models: tuple[Any, ...]
    splits: Splits
    folds: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.folds) * len(self.models)

    def keys(self) -> list[str]:
        splits, models = self.splits, [fingerprint(model, self.panel) for model in self.models]
        folds = ["whole" if fold == WHOLE else digest(splits.trained(fold), splits.scored(fold)) for fold in self.folds]
        return [digest("fold", fold, model) for fold in folds for model in models]

    def outcomes(self, jobs: Sequence[int]) -> Iterator[Outcome]:
        for place, group in groupby(jobs, lambda job: job // len(self.models)):
            train, test, scored = self._parts(self.folds[place])
            for job in group:
                try:
                    fit = self.models[job % len(self.models)].fit(train)
                    outcome = Outcome(findings(fit)) if test is None else _predict(fit, test, scored)
                except Exception as error:  # whatever the cause, the other fits are worth having
                    outcome = Outcome.of_error(error)
                yield outcome

    def _parts(self, fold: int) -> tuple[Panel, Panel | None, Flags]:
        """The panel to fit, the panel to predict, and the contracts of the latter that are scored."""
        if fold == WHOLE:
            return self.panel, None, np.zeros(0, dtype=bool)
        shown = self.splits.shown(fold, self.panel)
        return self.panel.select(self.splits.trained(fold)), self.panel.select(shown), self.splits.scored(fold)[shown]


def _predict(fit: CountFit | SeverityFit, test: Panel, scored: Flags) -> Outcome:
    """A model of counts leaves ``mean`` and ``log_probability``, one with amounts ``premium``, a severity ``size``."""
    facts = findings(fit)
    predict: Callable[[Panel], Sequence[Floats]]
    if isinstance(fit, SeverityFit):
        names, predict = ["size"], lambda panel: [fit._claim_sizes(panel)]
    elif isinstance(fit, FrequencySeverityFit):
        names = [*Forecast._fields, "premium"]
        predict = lambda panel: [*fit._forecast(panel), fit._premiums(panel)]  # noqa: E731
    else:
        names, predict = list(Forecast._fields), fit._forecast
    values, unseen, facts["unseen"] = where_seen(predict, len(names), fit._unseen, test)
    if unseen[scored].all():
        raise DataError(f"No held-out contract can be rated. {facts['unseen']} Remove the term, or merge categories.")
    for name, own in zip(names, values, strict=True):
        own = own[scored & ~unseen]
        if np.isnan(own).any() or (name != "log_probability" and np.isinf(own).any()):
            raise DataError("Some held-out predictions are not finite. Look for extreme covariates or past claims.")
    return Outcome(facts, {name: own[scored] for name, own in zip(names, values, strict=True)})
