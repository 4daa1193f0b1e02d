"""The part of the comparison that judges premiums: the learnt tables against the random effects, by deviance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bmsfit.models.claim_score.table.fit import TableBMSFit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.report.plots._table import rule_table
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.scores import Forecast, Observed, deviance, standard_error

STEP, TABLE, BY_RATE, BOOSTED = "BMS Poisson", "Table", "Table by rate", "LightGBM"
EFFECTS = ("MVNB", "Poisson-lognormal", "MVNB by rate", "Poisson-lognormal by rate")
SHOWN = ("GLM Poisson", STEP, TABLE, BY_RATE, *EFFECTS, BOOSTED)


@dataclass(frozen=True, eq=False)
class Premiums:
    """Each model's held-out deviance, contract by contract."""

    terms: dict[str, np.ndarray]
    policy: np.ndarray

    @classmethod
    def of(cls, study: CrossValidation, panel: Panel, claims: str, boosted: pd.Series | None) -> Premiums:
        scored = study.fold.notna()
        means = (study.predictions if boosted is None else study.predictions.assign(**{BOOSTED: boosted}))[scored]
        frame, unused = panel.frame[scored], np.zeros(scored.sum(), dtype=np.intp)
        policy = frame.groupby(list(panel.id), observed=True).ngroup().to_numpy()
        observed = Observed(frame[claims].to_numpy(dtype=float), unused + 1.0, policy, unused)
        forecasts = {name: Forecast(means[name].to_numpy(), unused + 0.0) for name in SHOWN if name in means}
        return cls({name: deviance(observed, forecast)[1] for name, forecast in forecasts.items()}, policy)

    def gap(self, first: str, second: str) -> tuple[float, float]:
        """The deviance of `first` less that of `second`, and its standard error by policy."""
        terms = self.terms[first] - self.terms[second]
        return float(terms.sum()), standard_error(terms, self.policy)

    def against(self, baseline: str) -> pd.Series:
        cells = {name: "{:+,.0f} ({:,.0f})".format(*self.gap(name, baseline)) for name in self.terms}
        return pd.Series(cells | {baseline: "0"})

    def finding(self) -> str:
        text = f"One table {self._versus(TABLE, STEP)}."
        behind, gained = self.gap(STEP, "MVNB")[0], self.gap(STEP, TABLE)[0]
        if behind > 0 and gained > 0:
            text += f" That closes {gained / behind:.0%} of the gap from {STEP} to MVNB."
        first, second, third = (self._versus(BY_RATE, name) for name in EFFECTS[:3])
        return f"{text} The table by rate {first}, {second}, and {third}."

    def _versus(self, first: str, second: str) -> str:
        gap, error = self.gap(first, second)
        if not np.isfinite(gap):
            return f"has no score against {second}"
        size = f"{abs(gap):,.0f} ({abs(gap) / error:.1f} standard errors)" if error > 0 else f"{abs(gap):,.0f}"
        return f"{'beats' if gap < 0 else 'trails'} {second} by {size}"


def table_picture(fit: TableBMSFit, title: str) -> Figure:
    figure = Figure(figsize=(8.4, 5.0), layout="constrained")
    rule_table(fit, ax=figure.subplots())
    figure.suptitle(title, fontsize=12)
    return figure
