"""Claims or money: the checks that a premium is set against another in its own unit."""

from __future__ import annotations

import numpy as np
from scipy.stats import linregress

from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Floats
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import PremiumColumn

PURE_PREMIUM = "PurePremium(model, SeverityGLM('amount ~ ...'))"
_OTHER_UNITS = 3.0  # a ratio of two incomes that no change of tariff explains
_HALF, _SURE, _ENOUGH = 0.5, 4.0, 20  # a slope nearer to one than to none; standard errors; rows that differ
_CLAIMS_A_CLAIM, _NO_LOSS_RATIO = 5.0, 20.0  # premiums of less for each claim, and a loss ratio of more, are not money


def in_money(tariff: PremiumColumn | RatingPlan) -> bool:
    """A column is taken to be. A plan whose base rate was set against today's premiums is in their unit."""
    if isinstance(tariff, PremiumColumn):
        return True
    return tariff._has_amounts if tariff._today is None else in_money(tariff._today)


def check_amounts(current: RatingPlan, proposed: RatingPlan) -> None:
    """Warn where only one of two tariffs prices claim sizes. Today's may do without, if it is charged in money."""
    if current._has_amounts and not proposed._has_amounts:
        warn(
            "The current tariff prices the cost of claims, and the proposal only their number. So the proposal drops "
            "every difference in claim sizes, and the changes show that loss as well as the new rating. Give the "
            f"proposal claim sizes too, as in {PURE_PREMIUM}."
        )
    elif proposed._has_amounts and not current._has_amounts and not in_money(current):
        warn(
            "The proposal prices the cost of claims, and the current tariff only their number. So the premiums lose "
            "their unit of money, and the changes count every difference in claim sizes as new, whatever is charged "
            "for it today. Name the column of today's premiums, or give the current tariff claim sizes too, as in "
            f"{PURE_PREMIUM}."
        )


def check_money(amount: str, cost: float, claims: float, premiums: float) -> None:
    """Refuse `premiums` that add up to about the number of `claims`, and to nothing like their `cost`."""
    if premiums < _CLAIMS_A_CLAIM * claims and cost > _NO_LOSS_RATIO * premiums:
        raise DataError(
            f"Today's premiums add up to {premiums:,.6g}, for {claims:,.0f} claims that cost {cost:,.6g} in column "
            f"{amount!r}. So they are in claims, or in another unit of money. Give both in one unit of money."
        )


def check_units(plan: RatingPlan, terms: Terms, own: Floats, today: Floats) -> None:
    """Refuse a base rate that is not in the unit of `today`. Loadings can explain a gap only for a plan in money."""
    net, gross = terms.price * own.sum() / today.sum(), terms.new_business(own).sum() / today.sum()
    if not any(1 / _OTHER_UNITS < ratio < _OTHER_UNITS for ratio in ([net, gross] if in_money(plan) else [net])):
        raise ValueError(
            f"The proposal's own premiums are {net:.3g} times today's, so they are in other units, such as claims "
            "against money. Give income, the change of the total, such as 0."
        )


def misreading(today: PremiumColumn, ratios: Floats, shares: Floats, terms: Floats) -> str | None:
    """How today's premiums are not for the cover that they are read as, if they are not.

    The `ratios` are of those premiums, as read, to any tariff's. They should depend neither on each row's share of its
    contract, nor on the exposure of the full contract, which `terms` holds. A ratio that is not known is NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log([ratios, shares, terms])
    ratios, shares, terms = logs[:, np.isfinite(logs).all(axis=0)]
    name, by_share, by_size = today.name, _slope(shares, ratios), _slope(terms, ratios)
    if by_share > _HALF and not today.earned:
        return f"Column {name!r} grows with the exposure, and is read as a full contract's premium. Give earned=True."
    if by_share < -_HALF and today.earned:
        return f"Column {name!r} does not grow with the exposure, and is read as earned. Give earned=False."
    if by_size < -_HALF:
        return (
            f"Column {name!r} does not grow with the exposure of the full contract, as if it were for one vehicle or "
            "one year. Give the premium of the whole contract."
        )
    return None


def _slope(x: Floats, y: Floats) -> float:
    """That of least squares, or zero unless it is beyond chance."""
    if len(x) < _ENOUGH or np.count_nonzero(np.abs(x - np.median(x)) > 0.1) < _ENOUGH / 2:
        return 0.0
    found = linregress(x, y)
    return float(found.slope) if abs(found.slope) > _SURE * found.stderr else 0.0
