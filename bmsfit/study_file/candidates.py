"""Every tariff of a study under one name each, and their forecasts of the held-out contracts."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import BmsfitWarning, ConvergenceError
from bmsfit.panel.arrays import Flags, Floats, sum_by
from bmsfit.panel.contracts.full_terms import full_terms
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.studies.cross_validation.ranking import BALANCE_TOLERANCE, rank_tariffs, training_noise
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.scores import Forecast, Observed, deviance
from bmsfit.study_file.models import ModelPlan
from bmsfit.study_file.scales import ScalePlan

TODAY = "Today's premium"


@dataclass(frozen=True)
class Candidate:
    """A model's own premiums, or a scale with its optimal relativities or with its `own`."""

    section: str
    is_scale: bool = False
    own: bool = False


def candidates_of(models: Mapping[str, ModelPlan], scales: Mapping[str, ScalePlan]) -> dict[str, Candidate]:
    found = {name: Candidate(name) for name, plan in models.items() if plan.kind != "severity"}
    for name, plan in scales.items():
        found[f"{name} (optimal)"] = Candidate(name, True)
        if plan.has_relativities:
            found[f"{name} (as given)"] = Candidate(name, True, True)
    return found


@dataclass(eq=False)
class Forecasts:
    """The held-out premiums of each tariff, as claims. Arrays are by row, in panel order, and NaN where not scored."""

    panel: Panel
    counts: str
    fold: Floats
    split: str  # "policies", "years", or "rows" for those that a column marks
    means: dict[str, Floats] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, validation: CrossValidation, panel: Panel, counts: str, split: str) -> Forecasts:
        sort = panel.internal.layout.sort
        found = cls(panel, counts, sort(validation.fold.to_numpy(dtype=float, na_value=np.nan)), split)
        errors = validation.failures.drop_duplicates("model").set_index("model")["error"]
        for name, status in validation.ranking()["status"].items():
            if status == "failed":
                found.failures[str(name)] = errors[name]
            else:
                found.means[str(name)] = sort(validation.predictions[name].to_numpy())
        return found

    def add_scales(
        self,
        candidates: Mapping[str, Candidate],
        scales: Mapping[str, ScalePlan],
        models: Mapping[str, ModelPlan],
        sojourns: Mapping[str, Sojourn | None],
    ) -> None:
        """In each fold the scale, its portfolio, its relativities and its base rates come from the training part."""
        layout, means = self.panel.internal.layout, {label: np.full(len(self.fold), np.nan) for label in candidates}
        for trained, scored in self._parts() if candidates else ():
            shown = np.logical_or.reduceat(scored, layout.starts)[layout.policy]
            shown &= (
                layout.time
                <= np.maximum.reduceat(np.where(scored, layout.time, layout.time.min()), layout.starts)[layout.policy]
            )
            train, test = (self.panel.select(layout.unsort(rows)) for rows in (trained, shown))
            fits: dict[str, Any] = {}
            for label, candidate in candidates.items():
                if label in self.failures:
                    continue
                scale = scales[candidate.section]
                try:
                    with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # as on the whole panel
                        fits |= {name: models[name].model.fit(train) for name in scale.models if name not in fits}
                        tariff = scale.tariff(fits, train, sojourns[candidate.section], own=candidate.own)
                        predicted = np.full(len(shown), np.nan)
                        predicted[layout.unsort(shown)] = scale.rating_plan(fits, tariff, train).predict(test)
                    means[label][scored] = layout.sort(predicted)[scored]
                except (ValueError, ConvergenceError) as error:
                    self.failures[label] = str(error)
        self.means |= {label: own for label, own in means.items() if label not in self.failures}

    def add_premiums(self, column: str, *, earned: bool) -> None:
        """Today's premiums as forecasts: relative to their year's mean, and scaled to the training part's claims."""
        rows, layout = self.panel.internal, self.panel.internal.layout
        exposure = rows.exposures(np.zeros(len(self.fold), dtype=bool))
        premiums = layout.sort(rows.numbers(self.panel.resolve(column)))
        premiums = premiums if earned else premiums * exposure / full_terms(layout, exposure)[layout.policy]
        claims = layout.sort(rows.numbers(self.counts))
        known = np.isfinite(premiums) & (premiums > 0) & (exposure > 0) & ~np.isnan(claims)
        year = pd.factorize(layout.year[known])[0]
        relative = np.where(exposure == 0, 0.0, np.nan)
        relative[known] = premiums[known] * (sum_by(year, exposure[known], 0) / sum_by(year, premiums[known], 0))[year]
        means = np.full(len(known), np.nan)
        for trained, scored in self._parts():
            if (total := claims[trained & known].sum()) > 0:
                means[scored] = relative[scored] * total / relative[trained & known].sum()
        if np.isfinite(means).any():
            self.means[TODAY] = means

    def covers_all(self, label: str) -> bool:
        return bool(np.isfinite(self.means[label][~np.isnan(self.fold)]).all())

    def ranking(self, baseline: str | None = None) -> tuple[pd.DataFrame, int]:
        """The table of `rank_tariffs`, and its number of contracts: those that `baseline` rates.

        Today's premiums may be known for only some contracts. They are then left out, unless they are `baseline`.
        """
        rows, layout = self.panel.internal, self.panel.internal.layout
        means = {label: own for label, own in self.means.items() if label == baseline or self.covers_all(label)}
        scored = ~np.isnan(self.fold)
        if baseline is not None:
            scored &= layout.on_rows(layout.by_contract((scored & np.isnan(means[baseline])).astype(int))) == 0
        _, first, contract = np.unique(layout.contract[scored], return_index=True, return_inverse=True)

        def total(values: np.ndarray) -> Floats:
            return sum_by(contract, values[scored], len(first))

        policy, fold = (pd.factorize(values[scored][first])[0] for values in (layout.policy, self.fold))
        observed = Observed(total(rows.counts(self.counts, scored)), total(rows.exposures(scored)), policy, fold)
        forecasts = {label: Forecast(total(own), np.zeros(len(first))) for label, own in means.items()}
        labels = pd.Index([*means, *self.failures], name="tariff")
        exposure = np.nan_to_num(rows.exposures(scored))
        widening = training_noise(((trained, held & scored) for trained, held in self._parts()), exposure)
        table = rank_tariffs(observed, forecasts, labels, deviance, BALANCE_TOLERANCE, baseline, widening=widening)
        return table, len(first)

    def _parts(self) -> list[tuple[Flags, Flags]]:
        """Each fold's training rows and scored rows."""
        layout, parts = self.panel.internal.layout, []
        for label in np.unique(self.fold[~np.isnan(self.fold)]):
            scored = self.fold == label
            if self.split == "policies":
                trained = ~np.logical_or.reduceat(scored, layout.starts)[layout.policy]
            else:
                trained = layout.year < label if self.split == "years" else ~scored
            parts.append((trained, scored))
        return parts
