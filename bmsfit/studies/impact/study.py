"""Today's premiums against those of a proposal, for the policies in force."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.plans.book import InForce
from bmsfit.plans.quotes import quote, require_rater, scale_of
from bmsfit.plans.terms import Cap
from bmsfit.studies.impact.results import PremiumImpact

_OTHER_UNITS = 3.0  # a ratio of two incomes that no change of tariff explains


def premium_impact(
    panel: Panel,
    current: Any,
    proposed: Any,
    *,
    cap: float | tuple[float | None, float | None] | None = None,
    income: float | None = 0.0,
    level: str | None = None,
    earned: bool = False,
    renewal: bool = False,
    in_force: bool | Period = True,
) -> PremiumImpact:
    """Who pays more and who pays less under a proposed tariff.

    Each policy's contract in force is rated again, for its full term and with the covariates of its last row. Both
    tariffs so see the same past, and a change is that of the tariff alone.

    Parameters
    ----------
    panel : Panel
        The policies, with their earlier contracts.
    current : str, fit or RatingPlan
        The column of today's premium for a full contract, which is read on each policy's last row. Or a tariff.
    proposed : fit or RatingPlan
        Any fit of claim counts, or an optimal tariff.
    cap : float or (float, float), optional
        The largest change of a premium in one year, such as 0.15. A pair gives the largest fall and the largest rise,
        and None in it leaves that side free.
    income : float or None
        The change of the total income. All proposed premiums are multiplied by the one factor that gives it, after any
        cap. None takes the proposal's premiums as they are.
    level : str, optional
        The column of today's level, for `PremiumImpact.moves`. A `current` tariff with a scale gives its own.
    earned : bool
        Whether the column `current` is for its row's exposure only, and not for a full contract.
    renewal : bool
        Rate the coming renewal instead, after the last contract's claims. A column `current` is read as before, so
        the changes then include this year's bonus or malus.
    in_force : bool, period or date
        The policies to take, as for `Panel.in_force`. False takes all.

    Returns
    -------
    PremiumImpact
        The change of each policy, and tables of it.

    Raises
    ------
    ValueError
        If the cap leaves no way to reach the income.

    Examples
    --------
    >>> import bmsfit as bf
    >>> book = bf.datasets.simulate_book(policies=2000)
    >>> fit = bf.BMS("claims ~ business + offset(log(tariff_rate))", start="level").fit(book)
    >>> impact = bf.premium_impact(book, current="premium", proposed=fit, cap=0.15)
    >>> round(float(impact.policies["change"].max()), 6), round(abs(impact.income_change), 6)
    (0.15, 0.0)
    """
    require_panel(panel)
    require_rater(proposed, "proposed")
    if not isinstance(current, str):
        require_rater(current, "current, if it names no column,")
        if earned:
            raise ValueError("earned describes a column of premiums, and current is a tariff. Leave it out.")
    limit = Cap.of(cap)
    check_income(income, limit)

    book = InForce.of(panel, in_force)
    new = quote(proposed, book.panel, renewal=renewal)
    rated, levels = new.premium * book.term, {}
    if isinstance(current, str):
        today = read_premiums(book, current, earned)
        _check_earned(book, current, earned, today / rated)
    else:
        old = new if current is proposed else quote(current, book.panel, renewal=renewal)
        today, levels = old.premium * book.term, {"current_level": _in_order(old.level, current)}
    if level is not None:
        levels = {"current_level": book.on_last_rows(level).array}
    if not (np.isfinite(rated) & (rated > 0) & np.isfinite(today) & (today > 0)).all():
        raise DataError("A tariff gives some policies a premium that is zero or not finite. See its fit's warnings.")

    if income is not None:
        total = (1 + income) * today.sum()
        factor, final = limit.factor(rated, today, total), total / rated.sum()
    elif 1 / _OTHER_UNITS < (ratio := rated.sum() / today.sum()) < _OTHER_UNITS:
        factor = final = 1.0
    else:
        raise ValueError(
            f"The proposal's premiums are {ratio:.3g} times today's, so they are in other units, such as claims "
            "against money. Give income, the change of the total, such as 0."
        )
    charged = limit.hold(factor * rated, today)
    table: dict[str, Any] = {"current": today, "proposed": charged, "change": charged / today - 1}
    if cap is not None:
        table |= {"uncapped": final * rated, "capped": np.abs(charged / (factor * rated) - 1) > 1e-9}
        if income is not None and not 0.8 < factor / final < 1.25:
            warn(
                f"To meet the income with this cap, the proposal's base rates must be {factor / final:.3g} times those "
                "without it. The premiums then follow the cap more than the proposal. Widen the cap."
            )
    table |= {
        name: own
        for name, own in (levels | {"proposed_level": _in_order(new.level, proposed)}).items()
        if own is not None
    }
    policies = pd.DataFrame(table, index=book.panel.policies)
    return PremiumImpact(float(factor), float(final), policies, limit, income is not None, proposed, book)


def _in_order(levels: np.ndarray | None, tariff: Any) -> Any:
    """Levels with names keep the order of their scale."""
    scale = scale_of(tariff)
    if levels is None or scale is None or levels.dtype.kind in "iuf":
        return levels
    return pd.Categorical(levels, scale.levels, ordered=True)


def check_income(income: Any, cap: Cap) -> None:
    if income is None:
        return
    if isinstance(income, bool) or not isinstance(income, int | float | np.number) or not -1 < income <= 1:
        raise ValueError(f"income is the change of the total, such as 0.03 for 3% more, not {income!r}.")
    cap.check(float(income))


def read_premiums(book: InForce, column: str, earned: bool) -> Floats:
    """(policies,) today's premium for a full contract."""
    rows, name = book.whole.internal, book.whole.resolve(column)
    premiums, share = rows.numbers(name)[book.last_rows], book.last_shares
    if (bad := ~(np.isfinite(premiums) & (premiums > 0))).any():
        remedy = "Give today's premium on each policy's last row, or remove those policies."
        rows.fail(book.last_rows[bad], name, "has no premium above zero for a policy in force", remedy)
    if earned and not share.all():
        remedy = "Give the premium for a full contract instead."
        rows.fail(book.last_rows[share == 0], name, "has an earned premium with no exposure", remedy)
    return premiums / share if earned else premiums


def _check_earned(book: InForce, name: str, earned: bool, ratios: Floats) -> None:
    """Today's premium for a full contract, over the proposal's, should not depend on the last row's exposure."""
    part = book.last_shares > 0
    logs = np.log(book.last_shares[part])
    if len(logs) >= 20 and logs.std() > 0.1:
        slope = np.polyfit(logs, np.log(ratios[part]), 1)[0]
        if slope > 0.5 and not earned:
            warn(
                f"Column {name!r} grows with the exposure, and is read as a full contract's premium. Give earned=True."
            )
        elif slope < -0.5 and earned:
            warn(f"Column {name!r} does not grow with the exposure, and is read as earned. Give earned=False.")
