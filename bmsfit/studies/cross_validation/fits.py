"""The fits of a cross-validation: each model on each fold's training contracts, with its forecast of the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.fitting.results import CountFit
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.studies.cross_validation.splits import Splits
from bmsfit.studies.running.checkpoint import Outcome, digest
from bmsfit.studies.running.findings import findings
from bmsfit.studies.running.inputs import as_model, fingerprint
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
            fit_of = _Fitted(train, self.models)
            for job in group:
                try:
                    fit = fit_of(self.models[job % len(self.models)])
                    facts = findings(fit.fit if isinstance(fit, RatingPlan) else fit)
                    outcome = Outcome(facts) if test is None else _predict(fit, facts, test, scored)
                except Exception as error:  # whatever the cause, the other fits are worth having
                    outcome = Outcome.of_error(error)
                yield outcome

    def _parts(self, fold: int) -> tuple[Panel, Panel | None, Flags]:
        """The panel to fit, the panel to predict, and the contracts of the latter that are scored."""
        if fold == WHOLE:
            return self.panel, None, np.zeros(0, dtype=bool)
        shown = self.splits.shown(fold, self.panel)
        return self.panel.select(self.splits.trained(fold)), self.panel.select(shown), self.splits.scored(fold)[shown]


class _Fitted:
    """Fits models to one training part. One that others are made from, such as a `PurePremium`, is fitted once."""

    def __init__(self, train: Panel, models: Sequence[Any]) -> None:
        self.train = train
        self.parts = [part for model in models for part in _parts_of(model)]
        self.fits: dict[int, Any] = {}  # by the place among `parts`

    def __call__(self, model: Any) -> Any:
        if model not in self.parts:
            return self._fit(model)
        if (place := self.parts.index(model)) not in self.fits:
            self.fits[place] = self._fit(model)
        return self.fits[place]

    def _fit(self, model: Any) -> Any:
        return model._from_parts(self, self.train) if as_model(model)._parts else model.fit(self.train)


def _parts_of(model: Any) -> Iterator[Any]:
    """The models that `model` is made from, and those that they are made from."""
    for part in as_model(model)._parts:
        yield from (part, *_parts_of(part))


def _predict(fit: CountFit | RatingPlan | SeverityFit, facts: dict[str, Any], test: Panel, scored: Flags) -> Outcome:
    """What is scored is what would be charged: the fit's plan, with any control term at its mean.

    A model of counts leaves ``mean`` and ``log_probability``, one with amounts ``premium``, and a severity ``size``.
    """
    predict: Callable[[Panel], Sequence[Floats]]
    if isinstance(fit, SeverityFit):
        sizes = fit._as_charged()
        if scored.any():  # a claim size needs no past, so the earlier rows need no covariates
            test, scored = test.select(scored), scored[scored]
        names, predict, unseen_in = ["size"], lambda panel: [sizes._claim_sizes(panel)], sizes._unseen
    else:
        plan = fit.plan()
        names = [*Forecast._fields, *["premium"] * plan._has_amounts]
        predict, unseen_in = plan._forecast, plan._unseen
    values, unseen, facts["unseen"] = where_seen(predict, len(names), unseen_in, test)
    if unseen[scored].all():
        raise DataError(f"No held-out contract can be rated. {facts['unseen']} Remove the term, or merge categories.")
    for name, own in zip(names, values, strict=True):
        own = own[scored & ~unseen]
        if np.isnan(own).any() or (name != "log_probability" and np.isinf(own).any()):
            raise DataError("Some held-out predictions are not finite. Look for extreme covariates or past claims.")
    return Outcome(facts, {name: own[scored] for name, own in zip(names, values, strict=True)})
