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
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.experience import last_rows
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.states import states_of
from bmsfit.scales.internal import prices

_OWN_PRIOR = 150  # expected claims, from which a group of policies shows its own mean and spread
_OWN_TERM = 10  # expected claims, from which those that differ in a covariate show its effect


@dataclass(frozen=True, eq=False)
class Risk:
    """By policy, the mean of its true claims a year, and the shape of their gamma distribution."""

    mean: Floats
    shape: Floats
    cost: Floats | None = None  # the mean of its cost a year, from a fit with amounts

    @classmethod
    def of_fit(cls, fit: EffectFit, whole: Panel, part: Panel) -> Risk:
        """The posterior of a random-effect fit. It is exact for MVNB, and matches two moments for the others.

        It is for the covariates of the last rows of `part`, given the same policies' rows in the `whole` panel.
        """
        layout = whole.internal.layout
        own = whole.policies.isin(part.policies)
        record = whole if own.all() else whole.select(layout.unsort(own[layout.policy]))
        at = record.policies.get_indexer(part.policies)
        then, last = (
            np.array(fit._as_charged()._a_priori(panel, last_rows(panel)))[:, panel.internal.layout.ends]
            for panel in (part, record)
        )
        table, ratios = fit.renewal(record).iloc[at], then / last[:, at]
        with np.errstate(divide="ignore"):
            shape = ((table["effect"] / table["effect_sd"]) ** 2).to_numpy()
        cost = table["premium"].to_numpy() * ratios.prod(axis=0) if fit._has_amounts else None
        return cls(table["predicted"].to_numpy() * ratios[0], shape, cost)


@dataclass(frozen=True, eq=False)
class Posteriors:
    """By policy, the posterior of an MVNB model whose rate is a power of the tariff's a priori rate.

    A level in force sums up claims that the panel does not show. It moves the mean of the prior, by no simple rule,
    and also its spread: a high level tells of several claims, and the lowest of none. So the policies are grouped
    by their first level, and each group has a model of its own. Those that joined at the entry have no such past, and
    are a group apart.
    """

    policies: pd.Index
    factor: Floats  # the mean of the true claims a year is factor * rate ** power
    power: Floats
    shape: Floats

    @classmethod
    def estimate(cls, tariff: OnScale, panel: Panel, counts: tuple[str, ...], joined: Flags) -> Posteriors:
        """Those of the sum of `counts`. `joined` are the policies that came during the panel's years."""
        rows, layout = panel.internal, panel.internal.layout
        exposure, rated = rows.exposures(), tariff.fit._rated(panel)
        empty = np.isnan(np.sum([rows.numbers(name) for name in counts], axis=0))
        pending = layout.in_last_contract & layout.sort(empty)
        seen = (exposure > 0) & ~pending & (True if rated is None else rated) & ~tariff.fit._unseen(panel)
        rate = tariff.fit._a_priori(panel, seen)[0]
        years, expected, claims = (
            sum_by(layout.policy, values * seen, panel.n_policies)
            for values in (exposure, exposure * rate, np.sum([rows.counts(name, seen) for name in counts], axis=0))
        )
        if not claims.any():
            raise DataError(f"Column {' + '.join(counts)!r} has no claims to project from. Give risk, a fitted MVNB.")
        log_rate = np.log(np.divide(expected, years, out=np.ones(len(years)), where=years > 0))
        level, log_start = _first_levels(tariff, panel)
        totals = pd.DataFrame({"log_rate": log_rate, "log_start": log_start, "claims": claims, "expected": expected})
        due = expected * claims.sum() / expected.sum()

        # The model of the whole book, which knows no levels, serves those who have none of their own.
        if (found := _posterior(totals, _telling(totals[["log_rate"]], due))) is None:
            raise DataError(
                f"The differences between policies in {' + '.join(counts)!r} cannot be estimated. Give risk, a fit."
            )
        mean, shape, power = found[0].copy(), found[1].copy(), np.full(len(years), found[2])
        beginners = joined & (log_start == 0)
        group = np.where(beginners, -1, _groups(level, due * ~beginners))
        for number in np.unique(group):
            own = group == number
            if due[own].sum() >= (_OWN_PRIOR if number < 0 else _OWN_TERM) and claims[own].any():
                covariates = _telling(totals.loc[own, ["log_rate", "log_start"]], due[own])
                if (found := _posterior(totals[own], covariates)) is not None:
                    mean[own], shape[own], power[own] = found
        return cls(panel.policies, mean * np.exp((1 - power) * log_rate), power, shape)

    def at(self, policies: pd.Index, rates: Floats) -> Risk:
        """The risk of these `policies` at these a priori claims a year."""
        own = self.policies.get_indexer(policies)
        return Risk(self.factor[own] * rates ** self.power[own], self.shape[own])


def _posterior(totals: pd.DataFrame, covariates: list[str]) -> tuple[Floats, Floats, float] | None:
    """The mean and the shape of each policy's claims over its a priori ones, and the power of the a priori rate."""
    with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # these totals are no real contracts
        frame = totals.assign(policy=np.arange(len(totals)), period=0)
        panel = Panel(frame, id="policy", period="period", exposure="expected")
        fit = MVNB(" + ".join(["claims ~ 1", *covariates])).fit(panel)
        found = Risk.of_fit(fit, panel, panel)
    return (found.mean, found.shape, 1 + fit.params.get("log_rate", 0.0)) if fit.converged else None


def _first_levels(tariff: OnScale, panel: Panel) -> tuple[Ints, Floats]:
    """(policies,) the place on the scale of the first rated contract, and its log relativity against the entry's."""
    scale, layout = tariff.scale, panel.internal.layout
    states = layout.sort(states_of(scale, tariff.whole_levels(panel)))
    first = np.minimum.reduceat(np.where(states < 0, layout.ends[layout.policy], np.arange(len(states))), layout.starts)
    entry, logs = 0 if scale.entry is None else scale.levels.index(scale.entry), np.log(prices(scale))
    levels = np.where(states[first] < 0, entry, scale.state_levels[states[first]])
    return levels, logs[levels] - logs[entry]


def _groups(kinds: Ints, claims: Floats) -> Ints:
    """Each policy's group. Neighbouring `kinds` are joined until they expect enough `claims`."""
    totals = sum_by(kinds, claims, 0)
    groups, number, so_far = np.zeros(len(totals), dtype=np.intp), 0, 0.0
    for kind, total in enumerate(totals):
        groups[kind], so_far = number, so_far + total
        if so_far >= _OWN_PRIOR and totals[kind + 1 :].sum() >= _OWN_PRIOR:
            number, so_far = number + 1, 0.0
    return groups[kinds]


def _telling(covariates: pd.DataFrame, claims: Floats) -> list[str]:
    """Those that vary among policies that expect enough `claims`, and that the earlier ones do not determine."""
    varied = [
        name
        for name, values in covariates.items()
        if claims.sum() - sum_by(pd.factorize(values.round(9))[0], claims, 0).max() >= _OWN_TERM
    ]
    matrix = np.column_stack([np.ones(len(claims)), covariates[varied]])[claims > 0]
    dependent = dependent_columns(matrix.T @ matrix)
    return [str(name) for place, name in enumerate(varied, 1) if place not in dependent]
