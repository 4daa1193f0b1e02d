"""Measures of prediction, each with the contracts' influence on it, from which its standard error follows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from bmsfit.errors import DataError
from bmsfit.models.fitting.results import CountFit
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel, derived


class Forecast(NamedTuple):
    """What a fit says of some contracts. It is NaN where the fit cannot rate one."""

    mean: Floats
    log_probability: Floats

    def take(self, rows: Ints | Flags | slice) -> Forecast:
        return Forecast(self.mean[rows], self.log_probability[rows])


@dataclass(frozen=True, eq=False)
class Observed:
    """The contracts that every model is scored on."""

    claims: Floats  # their numbers, or their amounts
    exposure: Floats
    policy: Ints  # numbered from 0, with none left out
    fold: Ints  # numbered from 0


Measure = Callable[[Observed, Forecast], tuple[float, Floats]]


def forecast(fit: CountFit, panel: Panel) -> tuple[Forecast, Flags, str | None]:
    """The forecast of each row, as `where_seen` gives it. A contract's log probability stands on its first row."""
    values, unseen, reason = where_seen(fit._forecast, 2, fit._unseen, panel)
    return Forecast(*values), unseen, reason


def where_seen(
    predict: Callable[[Panel], Sequence[Floats]], arrays: int, unseen_in: Callable[[Panel], Flags], panel: Panel
) -> tuple[Sequence[Floats], Flags, str | None]:
    """The `arrays` of `predict` in panel order; the rows that are NaN for a category that is unseen; and why.

    Such a row takes its whole policy with it, since a random-effect model rates the others from it.
    """
    layout = panel.internal.layout
    try:
        return predict(panel), np.zeros(len(panel), dtype=bool), None
    except DataError as error:
        unseen = np.logical_or.reduceat(unseen_in(panel), layout.starts)[layout.policy]
        if not unseen.any():
            raise
        reason = str(error).partition(" Map it")[0]  # it names the column, the rows and the category
    values = np.full((arrays, len(panel)), np.nan)
    if not unseen.all():
        # The rows go in panel order, or the policies that remain might be numbered differently.
        rows = layout.user_rows(np.flatnonzero(~unseen))
        rest = derived(panel.frame.iloc[rows], panel.internal.roles, source=panel, rows=rows)
        values[:, ~unseen] = rest.internal.layout.unsort(np.transpose(predict(rest))).T
    return list(values), unseen, reason


def log_score(observed: Observed, forecast: Forecast) -> tuple[float, Floats]:
    return -float(forecast.log_probability.sum()), -forecast.log_probability


def deviance(observed: Observed, forecast: Forecast) -> tuple[float, Floats]:
    """The Poisson deviance, whatever the model's family: it judges the mean alone."""
    claims, terms = observed.claims, 2 * (forecast.mean - observed.claims)
    some = np.flatnonzero(claims > 0)
    terms[some] += 2 * (xlogy(claims[some], claims[some]) - xlogy(claims[some], forecast.mean[some]))
    return float(terms.sum()), terms


def tweedie_deviance(power: float, observed: Observed, forecast: Forecast) -> tuple[float, Floats]:
    """The deviance of the cost a year, y, against the premium a year, mu, weighted by exposure. With p = `power`,

    ``d = 2 * (y^(2 - p) / ((1 - p) (2 - p)) - y mu^(1 - p) / (1 - p) + mu^(2 - p) / (2 - p))``.
    """
    y, mu = observed.claims / observed.exposure, forecast.mean / observed.exposure
    terms, some = mu ** (2 - power) / (2 - power), np.flatnonzero(y > 0)
    with np.errstate(divide="ignore"):
        terms[some] -= y[some] * mu[some] ** (1 - power) / (1 - power)
    terms[some] += y[some] ** (2 - power) / ((1 - power) * (2 - power))
    terms *= 2 * observed.exposure
    return float(terms.sum()), terms


def gini(observed: Observed, forecast: Forecast) -> tuple[float, Floats]:
    """Twice the area between the diagonal and the curve of claims against exposure, ranked by predicted frequency.

    It is the mean of ``sign(r_i - r_j)`` over a claim i and a year of exposure j. Both come from one fold, since two
    folds are ranked by different fits.
    """
    claims, exposure, total = observed.claims, observed.exposure, observed.claims.sum()
    if total == 0:
        return np.nan, np.full(len(claims), np.nan)
    # Single precision makes equal rates tie again, after they were multiplied and divided by different exposures.
    rate = (forecast.mean / exposure).astype(np.float32)
    outranks, by_exposure = np.zeros((2, len(claims)))
    for fold in range(observed.fold.max() + 1):
        rows = np.flatnonzero(observed.fold == fold)
        rank, rates = pd.factorize(rate[rows], sort=True)
        share = exposure[rows] / exposure[rows].sum()
        outranks[rows] = _below_less_above(sum_by(rank, share, len(rates)))[rank]
        outranked = -_below_less_above(sum_by(rank, claims[rows], len(rates)))[rank]
        by_exposure[rows] = share * (outranked - (share * outranked).sum())
    value = float((claims * outranks).sum() / total)
    return value, (claims * (outranks - value) + by_exposure) / total


def balance(observed: Observed, forecast: Forecast) -> tuple[float, Floats]:
    """Predicted over observed claims."""
    total = observed.claims.sum() or np.nan
    value = float(forecast.mean.sum() / total)
    return value, (forecast.mean - value * observed.claims) / total


MEASURES: dict[str, Measure] = {measure.__name__: measure for measure in (log_score, deviance, gini, balance)}


def standard_error(influence: Floats, policy: Ints) -> float:
    """Of a measure, or of a difference of two, with the policies as the independent units."""
    totals = np.bincount(policy, influence)
    if len(totals) < 2 or not np.isfinite(totals).all():
        return np.nan
    return float(np.sqrt(len(totals) * totals.var(ddof=1)))


def _below_less_above(mass: Floats) -> Floats:
    return 2 * np.cumsum(mass) - mass - mass.sum()
