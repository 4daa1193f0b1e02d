"""Carrying out a plan: the checks against its data, then the fits and all that follows from them."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bmsfit.errors import BmsfitWarning, warn
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import Fit
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.pure_premium import PurePremium
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.studies.bootstrap.fits import of_counts
from bmsfit.studies.bootstrap.study import Bootstrap
from bmsfit.studies.comparison import compare, mismatch_of
from bmsfit.studies.cross_validation.ranking import RULED_OUT
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.study_file import cost
from bmsfit.study_file.checks import Checked
from bmsfit.study_file.levels import StudyLevels
from bmsfit.study_file.log import Log
from bmsfit.study_file.plan import Plan
from bmsfit.study_file.recommendation import Recommendation
from bmsfit.study_file.scales import Priced
from bmsfit.study_file.verdict import Verdict


@dataclass
class Findings:
    plan: Plan
    panel: Panel
    log: Log
    sojourns: dict[str, Sojourn | None]
    levels: StudyLevels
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
            named = plan.validation.severity
            plan.validation.check(panel, plan.seed, None if named is None else plan.models[named].model)
        plan.decision.check(panel)
        sojourns = {}
        for name, scale in plan.scales.items():
            with log.step(f"Scale {name}"):
                scale.check(panel, plan.models)
                sojourns[name] = scale.stay(panel)
        plan, levels = StudyLevels.of(plan, panel, log)
        return cls(
            plan, panel, log, sojourns, levels, recommendation=Recommendation(amount=cost.amount_of(plan, panel))
        )

    def complete(self, workers: Any, checkpoint: Any) -> None:
        """The quick steps come first, so that one that fails does so before the long ones."""
        self.weigh(workers, checkpoint)
        plan, panel, step, found = self.plan, self.panel, self.log.step, self.recommendation
        with step("Checks"):
            self.checked = plan.checks.run(panel, self.fits, found.plans, self.validation, plan.decision.today)
        with step("Decision", "Pricing the policies in force"):
            found.follow_through(plan.decision, panel)
        if plan.bootstrap is not None:
            for name in plan.bootstrap.models:
                with step(f"Bootstrap of {name}"), warnings.catch_warnings():
                    warnings.simplefilter("ignore", BmsfitWarning)  # it fits the whole panel again, and warns again
                    self.bootstraps[name] = plan.bootstrap.run(name, panel, **self._settings(workers, checkpoint))
                for note in self.bootstraps[name].notes:
                    self.log.note(f"Bootstrap of {name}", note)

    def weigh(self, workers: Any, checkpoint: Any) -> None:
        """Fit the models, make the tariffs, and reach the verdict."""
        plan, panel, step, found = self.plan, self.panel, self.log.step, self.recommendation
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
        found.severity, lost_sizes = cost.severity_of(plan, self.fits, panel)
        if lost_sizes is not None:
            self.log.note("Decision", lost_sizes)
        scales = self._gather_tariffs()
        if plan.validation is None:
            return
        with step("Validation"):
            for note in doubts:  # the reader has them already
                warnings.filterwarnings("ignore", re.escape(note))
            warnings.filterwarnings("ignore", f".*{RULED_OUT}")  # the verdict has its own rule, and says so itself
            severity = plan.validation.severity or found.severity
            sizes = None if severity is None else plan.models[severity].model
            tariffs = plan.validation.run(panel, scales, sizes, **self._settings(workers, checkpoint))
        self.validation = tariffs._without(scales)
        with step("Decision", "Ranking the tariffs"):
            found.verdict = Verdict.of(
                tariffs, panel, found.plans, found.amount, self.levels, plan.decision, lost_sizes
            )
            for doubt in () if found.verdict is None else found.verdict.doubts():
                warn(doubt)

    def _settings(self, workers: Any, checkpoint: Any) -> dict[str, Any]:
        return {"seed": self.plan.seed, "workers": workers, "progress": self.log.progress, "checkpoint": checkpoint}

    def _fit_of(self, model: Model[Any]) -> Fit:
        """The fit of a model of counts, which may be a part of a section's `PurePremium`."""
        fit = next(self.fits[name] for name, own in self.plan.models.items() if own.model._count_model is model)
        return of_counts(fit)

    def _gather_tariffs(self) -> dict[str, Model[Any]]:
        """Make each candidate's plan, and return the models of the scales among them.

        A scale that cannot rate policies, as with no entry level, stops the run only if the decision names it.
        """
        decision, found, scales = self.plan.decision, self.recommendation, {}
        for label, candidate in decision.candidates.items():
            if not candidate.is_scale:
                found.plans[label] = self._in_money(self.plan.models[label].model, self.fits[label])
                continue
            scale, priced = self.plan.scales[candidate.section], self.priced[candidate.section]
            optimal = scale.as_model(self.plan.models, self.sojourns[candidate.section], own=candidate.own)
            model: Model[Any] = optimal
            try:
                with self.log.step(f"Scale {candidate.section}"):
                    plan = optimal._plan(self._fit_of, self.panel, priced.own if candidate.own else priced.tariff)
                    if isinstance(portfolio := self.plan.models[scale.portfolio].model, PurePremium):
                        model = replace(portfolio, frequency=optimal)
                        plan = model._joined(plan, self.panel).plan()
                    found.plans[label] = self._in_money(model, plan)
                scales[label] = model
            except ValueError as error:
                if decision.keys.values and label in (decision.proposal, decision.current):
                    raise scale.keys.fault(str(error)) from error
                found.unusable[label] = str(error)
        return scales

    def _in_money(self, model: Model[Any], fitted: Any) -> RatingPlan:
        """The plan of a fit, with the study's claim sizes if it has none of its own."""
        plan, sizes = fitted.plan(), self.fits.get(self.recommendation.severity or "")
        if not isinstance(sizes, SeverityFit) or plan._has_amounts:
            return plan
        if self.panel.resolve(plan._counts) != self.panel.resolve(sizes._counts):
            return plan
        return PurePremium(model, sizes.model)._joined(fitted, self.panel, sizes).plan()


def _comparable(fits: dict[str, Fit]) -> list[dict[str, Fit]]:
    groups: list[dict[str, Fit]] = []
    for name, fit in fits.items():
        home = next((group for group in groups if mismatch_of(group | {name: fit}) is None), None)
        if home is None:
            groups.append({name: fit})
        else:
            home[name] = fit
    return groups
