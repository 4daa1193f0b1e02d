"""The measures of the Bayes premium, which no scale can beat: Remark 1 and Corollary 1 of Oh et al.

Given its effect, a policy's counts are Poisson or negative binomial, so their total says all that they can say of it.
The Bayes premium is therefore the individual table of a scale whose level is that total.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import warn
from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio, check_portfolio
from bmsfit.scales.portfolio.occupancy import check_cells
from bmsfit.scales.portfolio.quadrature import Integrand, class_means
from bmsfit.scales.tariffs import criteria, measures
from bmsfit.scales.tariffs.constraints import Constraints
from bmsfit.scales.tariffs.moments import Moments, from_means
from bmsfit.scales.transitions.chain import count_probabilities
from bmsfit.scales.transitions.rules import Floats

_NEGLIGIBLE, _NOTABLE = 1e-7, 1e-2  # of the HMSE: what the policies pooled in the highest total add to it


def evaluate_bayes(portfolio: Portfolio, years: int | Iterable[int]) -> pd.DataFrame:
    """The measures of the Bayes premium, a policy's expected cost given its class and its claim counts so far.

    It is the yardstick of a scale: no tariff that knows as many years of counts has a lower HMSE.

    Parameters
    ----------
    portfolio : Portfolio
    years : int or several
        The years of claims that the premium knows. With none, it is the class's expected cost.

    Returns
    -------
    DataFrame
        By years: ``hmse``, ``fix`` and ``balance``, as for a `Tariff`. Corollary 1 of Oh et al. proves that this FIX is
        zero. Their Remark 1 prints the ratio for the premium itself, not divided by the class's cost. That is
        ``between_classes``, the part of the premium's variance that lies between classes.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> bf.evaluate_bayes(portfolio, [0, 10]).round(3)
            hmse  fix  balance  between_classes
    years
    0      0.285  0.0      1.0            1.000
    10     0.041  0.0      1.0            0.304
    """
    check_portfolio(portfolio)
    asked = checks.several_years(years)
    return pd.DataFrame([_measures(portfolio, count) for count in asked], index=pd.Index(asked, name="years"))


def _measures(portfolio: Portfolio, years: int) -> dict[str, float]:
    totals = 32
    while True:
        totals = min(4 * totals, limits.STATES.most)
        moments, pooled = _by_total(portfolio, years, totals)
        rates, table = moments.priori, criteria.individual(moments, Constraints()).table
        hmse = measures.hmse(moments, rates, table)
        if pooled <= _NEGLIGIBLE * hmse or not hmse or totals == limits.STATES.most:
            break
    if hmse and pooled > _NOTABLE * hmse:
        warn(
            f"Totals of {totals - 1:,} claims or more in {years} years are priced alike, so the Bayes premium's HMSE "
            f"is too high by up to {pooled / hmse:.0%} of itself. Ask for fewer years."
        )
    means = measures.mean_premiums(moments, rates, table)
    within = moments.weights @ moments.by_level(moments.shares, (rates[:, None] * table - means[:, None]) ** 2)
    between = moments.weights @ (means - moments.weights @ means) ** 2
    return {
        "hmse": hmse,
        "fix": measures.fix(moments, rates, table),
        "balance": measures.balance(moments, rates, table),
        "between_classes": float(between / (between + within)) if between > (1e-9 * means.max()) ** 2 else 0.0,
    }


def _by_total(portfolio: Portfolio, years: int, totals: int) -> tuple[Moments, float]:
    """The moments by total claims, the last meaning that many or more, and what that last adds to the HMSE."""
    check_cells(portfolio, totals)
    driving = portfolio._driving

    def chances(rates: Floats) -> Floats:
        return count_probabilities(rates * years, totals, driving.dispersion / max(years, 1))[None]

    means = class_means(Integrand(chances, powers=3, floor=1e-30), driving.rates, portfolio._priced_effect)
    share, cost, square = means[..., -1]
    variance = square - np.divide(cost**2, share, out=np.zeros(len(share)), where=share > 1e-20)
    return from_means(portfolio, means), float(portfolio.weights @ (portfolio._priori**2 * variance))
