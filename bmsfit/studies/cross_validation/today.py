"""The tariffs of a cross-validation beside today's premiums, on the same folds and the same contracts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Flags, Floats, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.today import PremiumColumn
from bmsfit.studies.cross_validation.ranking import BALANCE_TOLERANCE, rank_tariffs, training_noise
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.scores import Forecast, Observed, deviance

TODAY = "Today's premium"


@dataclass(frozen=True, eq=False)
class Contest:
    """Arrays by row are in the order of the validation's own panel."""

    validation: CrossValidation
    means: dict[str, Floats]  # each tariff's claims, by scored contract; today's are NaN where they are not known
    exposure: Floats  # by row

    @classmethod
    def of(cls, validation: CrossValidation, panel: Panel, counts: str, today: PremiumColumn | None) -> Contest:
        """`panel` is the one that was validated, and `counts` the column that the tariffs predict."""
        held, layout = validation._counts, panel.internal.layout
        means = {name: forecast.mean for name, forecast in held.complete.items()}

        def on_rows(values: np.ndarray) -> np.ndarray:
            return layout.unsort(values)[validation._rows]

        exposure = on_rows(panel.internal.known_exposures())
        if today is not None:
            claims = panel.internal.numbers(counts)[validation._rows]
            own = _as_claims(validation, on_rows(today.earned_by_row(panel)), claims, exposure, on_rows(layout.year))
            if np.isfinite(totals := sum_by(held.row_contract, own[held.rows], 0)).any():
                means[TODAY] = totals
        return cls(validation, means, exposure)

    @property
    def failures(self) -> dict[str, str]:
        """The first error of each tariff that has no score."""
        errors = self.validation.failures.drop_duplicates("model").set_index("model")["error"]
        return {name: errors[name] for name in self.validation._counts.forecasts if name not in self.means}

    def ranking(self, baseline: str | None = None) -> tuple[pd.DataFrame, int]:
        """The table of `rank_tariffs`, and its number of contracts: those that `baseline` rates.

        Today's premiums may be known for only some contracts. They are then left out, unless they are `baseline`.
        """
        held, splits = self.validation._counts, self.validation._splits
        means = {label: own for label, own in self.means.items() if label == baseline or np.isfinite(own).all()}
        whole = held.observed
        scored = np.ones(len(whole.claims), dtype=bool) if baseline is None else np.isfinite(means[baseline])
        policy, fold = (pd.factorize(numbers[scored])[0] for numbers in (whole.policy, whole.fold))
        observed = Observed(whole.claims[scored], whole.exposure[scored], policy, fold)
        forecasts = {label: Forecast(own[scored], np.zeros(scored.sum())) for label, own in means.items()}

        rows = np.zeros(len(self.exposure), dtype=bool)
        rows[held.rows] = scored[held.row_contract]
        parts = ((trained, own & rows) for trained, own in _parts(self.validation))
        widening = training_noise(parts, self.exposure * splits.eligible)
        labels = pd.Index([*means, *self.failures], name="tariff")
        table = rank_tariffs(observed, forecasts, labels, deviance, BALANCE_TOLERANCE, baseline, widening=widening)
        return table, int(scored.sum())


def _parts(validation: CrossValidation) -> list[tuple[Flags, Flags]]:
    """Each fold's training rows and scored rows."""
    splits = validation._splits
    return [(splits.trained(fold), splits.scored(fold)) for fold in range(len(splits.labels))]


def _as_claims(
    validation: CrossValidation, premiums: Floats, claims: Floats, exposure: Floats, year: np.ndarray
) -> Floats:
    """Today's `premiums` as forecasts: relative to their year's mean, and scaled to the training part's claims."""
    known = np.isfinite(premiums) & (premiums > 0) & (exposure > 0) & ~np.isnan(claims)
    group = pd.factorize(year[known])[0]
    relative = np.where(exposure == 0, 0.0, np.nan)
    relative[known] = premiums[known] * (sum_by(group, exposure[known], 0) / sum_by(group, premiums[known], 0))[group]
    means = np.full(len(known), np.nan)
    for trained, scored in _parts(validation):
        if (total := claims[trained & known].sum()) > 0:
            means[scored] = relative[scored] * total / relative[trained & known].sum()
    return means
