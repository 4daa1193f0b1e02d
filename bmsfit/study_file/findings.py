"""Carrying out a plan: the checks against its data, then the fits and all that follows from them."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bmsfit.errors import BmsfitWarning
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import Fit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.optimal import OptimalScale
from bmsfit.plans.plan import as_plan
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.studies.bootstrap.study import Bootstrap
from bmsfit.studies.comparison import compare, mismatch_of
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.cross_validation.today import Contest
from bmsfit.study_file.checks import Checked
from bmsfit.study_file.log import Log
from bmsfit.study_file.plan import Plan
from bmsfit.study_file.recommendation import Recommendation
from bmsfit.study_file.scales import Priced


@dataclass
class Findings:
    plan: Plan
    panel: Panel
    log: Log
    sojourns: dict[str, Sojourn | None]
    fits: dict[str, Fit] = field(default_factory=dict)
    comparisons: list[pd.DataFrame] = field(default_factory=list)  # one for each set of fits whose likelihoods compare
    validation: CrossValidation | None = None  # of the models; the recommendation's has the scales too
    checked: Checked | None = None
    bootstraps: dict[str, Bootstrap] = field(default_factory=dict)
    priced: dict[str, Priced] = field(default_factory=dict)
    recommendation: Recommendation = field(default_factory=Recommendation)

    @classmethod
    def begin(cls, plan: Plan, log: Log) -> Findings:
        """Read the data, and make every check that needs no fit."""
        with log.step("Data", "Reading the data"):
            panel = plan.data.read()
        for model in plan.models.values():
            model.check_columns(panel)
        plan.checks.check(panel)
        if plan.validation is not None:
            plan.validation.check(panel, plan.seed)
        plan.decision.check(panel)
        sojourns = {}
        for name, scale in plan.scales.items():
            with log.step(f"Scale {name}"):
                scale.check(panel, plan.models)
                sojourns[name] = scale.stay(panel)
        return cls(plan, panel, log, sojourns)

    def complete(self, workers: Any, checkpoint: Any) -> None:
        """The quick steps come first, so that one that fails does so before the long ones."""
        plan, panel, step = self.plan, self.panel, self.log.step
        for name, model in plan.models.items():
            with step(f"Model {name}", f"{'Fitting' if model.sampling is None else 'Sampling'} {name}"):
                self.fits[name] = model.fit(panel)
        doubts = plan.checks.doubts(panel)
        for note in doubts:
            self.log.note("Data", note)
        with step("Comparison"):
            self.comparisons = [compare(group) for group in _comparable(self.fits)]
        for name, scale in plan.scales.items():
            with step(f"Scale {name}", f"Optimising the relativities of {name}"):
                self.priced[name] = scale.price(
                    scale.as_model(plan.models, self.sojourns[name]), self._fit_of, panel, plan.seed
                )
        scales = self._gather_tariffs()
        settings = {"seed": plan.seed, "workers": workers, "progress": self.log.progress, "checkpoint": checkpoint}
        if plan.validation is not None:
            with step("Validation"):
                for note in doubts:  # the reader has them already
                    warnings.filterwarnings("ignore", re.escape(note))
                tariffs = plan.validation.run(panel, scales, **settings)
            self.validation, counts = tariffs._without(scales), panel.resolve(plan.validation.counts)
            self.recommendation.contest = Contest.of(tariffs, panel, counts, plan.decision.today)
        with step("Checks"):
            self.checked = plan.checks.run(
                panel, self.fits, self.recommendation.plans, self.validation, plan.decision.today
            )
        with step("Decision", "Ranking the tariffs, and pricing the policies in force"):
            self.recommendation.choose(plan.decision)
            self.recommendation.follow_through(plan.decision, panel)
        if plan.bootstrap is not None:
            for name in plan.bootstrap.models:
                with step(f"Bootstrap of {name}"), warnings.catch_warnings():
                    warnings.simplefilter("ignore", BmsfitWarning)  # it fits the whole panel again, and warns again
                    self.bootstraps[name] = plan.bootstrap.run(name, panel, **settings)
                for note in self.bootstraps[name].notes:
                    self.log.note(f"Bootstrap of {name}", note)

    def _fit_of(self, model: Model[Any]) -> Fit:
        return next(self.fits[name] for name, own in self.plan.models.items() if own.model is model)

    def _gather_tariffs(self) -> dict[str, OptimalScale]:
        """Make each candidate's plan, and return the models of the scales among them.

        A scale that cannot rate policies, as with no entry level, stops the run only if the decision names it.
        """
        decision, found, scales = self.plan.decision, self.recommendation, {}
        for label, candidate in decision.candidates.items():
            if not candidate.is_scale:
                found.plans[label] = as_plan(self.fits[candidate.section], label)
                continue
            scale, priced = self.plan.scales[candidate.section], self.priced[candidate.section]
            model = scale.as_model(self.plan.models, self.sojourns[candidate.section], own=candidate.own)
            try:
                with self.log.step(f"Scale {candidate.section}"):
                    found.plans[label] = model._plan(
                        self._fit_of, self.panel, priced.own if candidate.own else priced.tariff
                    )
                scales[label] = model
            except ValueError as error:
                if decision.keys.values and label in (decision.proposal, decision.current):
                    raise scale.keys.fault(str(error)) from error
                found.unusable[label] = str(error)
        return scales


def _comparable(fits: dict[str, Fit]) -> list[dict[str, Fit]]:
    groups: list[dict[str, Fit]] = []
    for name, fit in fits.items():
        home = next((group for group in groups if mismatch_of(group | {name: fit}) is None), None)
        if home is None:
            groups.append({name: fit})
        else:
            home[name] = fit
    return groups
