"""Two synthetic books with a full rating plan, in which no two contracts merge, and glum's Poisson fit of each.

The full book has 60,000 policies over 8 years, with 4 continuous covariates and 12 factors of 2 to 40 levels. Each
policy has its own value of each, which is redrawn in a tenth of the rows, for each column separately. Its age also
grows every year. The postcode book adds a factor of 1,500 levels. Claims are Poisson, with a gamma effect for each
policy.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bmsfit as bf

LEVELS = {f"f{number + 1}": size for number, size in enumerate([2, 2, 3, 4, 5, 6, 8, 10, 12, 20, 30, 40])}
SLOPES = {"age": -0.15, "value": 0.15, "mileage": 0.2, "density": 0.1}  # of standardised covariates
POSTCODES = 1_500
FREQUENCY, EFFECT_VARIANCE, REDRAWN = 0.12, 0.6, 0.1


@dataclass(frozen=True, eq=False)
class Book:
    """A frame by ``policy`` and ``period``, with ``exposure``, ``claims`` and the `covariates`."""

    frame: pd.DataFrame
    covariates: list[str]

    @property
    def formula(self) -> str:
        return "claims ~ " + " + ".join(self.covariates)

    def fit(self, model: Callable[[str], Any]) -> Any:
        """The fit of `model` with this book's formula, from the frame to standard errors."""
        fit = model(self.formula).fit(bf.Panel(self.frame, id="policy", period="period", exposure="exposure"))
        assert fit.converged and fit.bse.notna().any()
        return fit


def full_book(policies: int = 60_000, periods: int = 8, *, postcodes: int = 0, seed: int = 0) -> Book:
    """The full book, or with `postcodes` levels of one more factor, the postcode book."""
    return synthetic_book(policies, periods, LEVELS | ({"postcode": postcodes} if postcodes else {}), SLOPES, seed=seed)


def synthetic_book(
    policies: int,
    periods: int,
    levels: Mapping[str, int],
    slopes: Mapping[str, float],
    *,
    years_a_period: float = 1.0,
    seed: int = 0,
) -> Book:
    """A book whose factors have so many `levels`, and whose continuous covariates have these `slopes`."""
    rng, rows = np.random.default_rng(seed), policies * periods
    policy, period = np.repeat(np.arange(policies), periods), np.tile(np.arange(periods), policies)

    def mostly_constant(draw: Callable[[int], np.ndarray]) -> np.ndarray:
        values, redrawn = draw(policies)[policy], rng.random(rows) < REDRAWN
        values[redrawn] = draw(int(redrawn.sum()))
        return values

    columns, log_rate = {}, np.zeros(rows)
    for name, slope in slopes.items():
        columns[name] = mostly_constant(rng.standard_normal) + (period * years_a_period / 15 if name == "age" else 0.0)
        log_rate += slope * columns[name]
    for name, size in levels.items():
        sizes = rng.uniform(0.5, 1.5, size)
        codes = mostly_constant(lambda count, sizes=sizes: rng.choice(len(sizes), count, p=sizes / sizes.sum()))
        columns[name] = pd.Categorical.from_codes(codes, [f"{name}_{level:04}" for level in range(size)])
        log_rate += rng.normal(0, 0.12, size)[codes]
    exposure = years_a_period * np.where(rng.random(rows) < 0.85, 1.0, rng.integers(30, 365, rows) / 365)
    effect = rng.gamma(1 / EFFECT_VARIANCE, EFFECT_VARIANCE, policies)[policy]
    rate = np.exp(log_rate)
    claims = rng.poisson(FREQUENCY * rate / rate.mean() * effect * exposure)
    frame = pd.DataFrame({"policy": policy, "period": 2012 + period, "exposure": exposure, "claims": claims, **columns})
    return Book(frame, list(columns))


def glum_fit(book: Book) -> Callable[[], float]:
    """glum's Poisson fit of `book`. It returns a function for its log-likelihood."""
    from glum import GeneralizedLinearRegressor

    frame = book.frame
    covariates, claims, offset = (
        frame[book.covariates],
        frame["claims"].to_numpy(),
        np.log(frame["exposure"].to_numpy()),
    )
    model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True).fit(
        covariates, claims, offset=offset
    )
    return lambda: float(stats.poisson.logpmf(claims, model.predict(covariates, offset=offset)).sum())
