"""The part of a plan that turns a count model's claims into money. Arrays by row are in panel order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmsfit.errors import DataError, warn
from bmsfit.models.fitting.predictor import Predictor
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.experience import ExperienceRating, Rated, last_rows, with_covariates


@dataclass(frozen=True, eq=False)
class ClaimSize:
    """The mean claim before any loading: ``exp(x' beta + offset) * relativity ** elasticity``."""

    predictor: Predictor
    elasticity: float

    def charged(self, relativities: Floats) -> Floats:
        """The relativities of the cost, from those of the frequency."""
        return relativities ** (1 + self.elasticity)

    def with_cost(self, standing: Rated) -> Rated:
        (frequency,) = standing.relativities
        return replace(standing, relativities=[frequency, self.charged(frequency)])

    def costs(self, panel: Panel, claims: Floats, experience: ExperienceRating) -> Floats:
        """Each row's expected cost, from its expected `claims`. A row that has none needs no covariates."""
        costs = claims * self._a_priori(panel, claims > 0)
        return costs * experience.relativities(panel) ** self.elasticity if self.elasticity else costs

    def of_last_rows(self, panel: Panel, rates: Floats, *, needed: bool) -> Floats:
        """(policies,) the mean claim at a relativity of 1, where the policy has one of `rates`.

        Unless it is `needed`, it is NaN for a policy that lacks a covariate.
        """
        layout = panel.internal.layout
        rows = last_rows(panel) & ~np.isnan(rates)[layout.policy]
        try:
            sizes = self._a_priori(panel, rows)
        except DataError as error:
            if needed:
                raise
            warn(f"Some policies get no premium in money. {error}")
            rows = with_covariates(self.predictor, panel, rows)
            sizes = self._a_priori(panel, rows)
        return np.where(rows, sizes, np.nan)[layout.ends]

    def _a_priori(self, panel: Panel, rows: Flags) -> Floats:
        """It is 1 outside `rows`."""
        logs = np.zeros(len(panel))
        if rows.any():
            logs[rows] = self.predictor.logs(panel, None if rows.all() else rows)
        return np.exp(logs)
