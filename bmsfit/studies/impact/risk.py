"""What each policy's own record says of its true claim rate: a gamma distribution, for the projection."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.errors import BmsfitWarning, DataError
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.regressors import dependent_columns
from bmsfit.models.mvnb import MVNB
from bmsfit.panel.arrays import Flags, Floats, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.states import states_of
from bmsfit.scales.internal import prices


@dataclass(frozen=True, eq=False)
class Risk:
    """By policy, the mean of its true claims a year, and the shape of their gamma distribution."""

    mean: Floats
    shape: Floats

    @classmethod
    def of_fit(cls, fit: EffectFit, panel: Panel) -> Risk:
        """The posterior of a random-effect fit. It is exact for MVNB, and matches two moments for the others."""
        table = fit.renewal(panel)
        with np.errstate(divide="ignore"):
            return cls(table["predicted"].to_numpy(), ((table["effect"] / table["effect_sd"]) ** 2).to_numpy())

    @classmethod
    def estimate(cls, tariff: OnScale, panel: Panel, counts: tuple[str, ...]) -> Risk:
        """The posterior of an MVNB model of the sum of `counts`, whose rate is a power of the tariff's a priori rate.

        A level in force sums up claims that the panel does not show. So its relativity is a covariate too, and so
        is a start at the entry, where the new policies stand.
        """
        rows, layout = panel.internal, panel.internal.layout
        exposure, rated = rows.exposures(), tariff.fit._rated(panel)
        empty = np.isnan(np.sum([rows.numbers(name) for name in counts], axis=0))
        pending = layout.in_last_contract & layout.sort(empty)
        seen = (exposure > 0) & ~pending & (True if rated is None else rated)
        needed = seen.copy()
        needed[layout.ends] = True
        rate = tariff.fit._a_priori(panel, needed)[0]
        years, expected, claims = (
            sum_by(layout.policy, values * seen, panel.n_policies)
            for values in (exposure, exposure * rate, np.sum([rows.counts(name, seen) for name in counts], axis=0))
        )
        if not claims.any():
            raise DataError(f"Column {' + '.join(counts)!r} has no claims to project from. Give risk, a fitted MVNB.")
        now = np.log(rate[layout.ends])
        past = np.log(np.divide(expected, years, out=np.exp(now), where=years > 0))
        first = _first_relativities(tariff, panel)
        covariates = _independent({"log_rate": past, "log_start": first, "at_entry": 1.0 * (first == 0)}, years > 0)
        frame = pd.DataFrame({"policy": np.arange(len(years)), "period": 0, "claims": claims, **covariates})
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # these totals are no real contracts
            totals = Panel(frame.assign(expected=expected), id="policy", period="period", exposure="expected")
            fit = MVNB(" + ".join(["claims ~ 1", *covariates])).fit(totals)
            found = cls.of_fit(fit, totals)
        if not fit.converged:
            raise DataError(
                f"The differences between policies in {' + '.join(counts)!r} cannot be estimated. Give risk, a fit."
            )
        return cls(found.mean * np.exp(now + fit.params.get("log_rate", 0.0) * (now - past)), found.shape)


def _first_relativities(tariff: OnScale, panel: Panel) -> Floats:
    """(policies,) the log relativity of the first contract against the entry's, where it is a level in force."""
    if tariff.start is None:
        return np.zeros(panel.n_policies)
    scale, first = (
        tariff.scale,
        tariff.whole_levels(panel).iloc[panel.internal.layout.user_rows(panel.internal.layout.starts)],
    )
    states, logs = states_of(scale, first), np.log(prices(scale))
    at_entry = 0.0 if scale.entry is None else logs[scale.levels.index(scale.entry)]
    return np.where(states < 0, 0.0, logs[scale.state_levels[states]] - at_entry)


def _independent(covariates: dict[str, Floats], used: Flags) -> dict[str, Floats]:
    """Those that are not constant, nor determined by the earlier ones, on the `used` policies."""
    matrix = np.column_stack([np.ones(used.sum()), *(values[used] for values in covariates.values())])
    dependent = dependent_columns(matrix.T @ matrix)
    return {name: values for place, (name, values) in enumerate(covariates.items(), 1) if place not in dependent}
