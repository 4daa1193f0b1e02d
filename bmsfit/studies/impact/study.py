"""Today's premiums against those of a proposal, for the policies in force."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.plans.experience import Score
from bmsfit.plans.plan import RatingPlan, as_plan
from bmsfit.plans.states import ordered_levels
from bmsfit.plans.terms import Cap, Terms
from bmsfit.plans.today import Insured, PremiumColumn
from bmsfit.scales import checks
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.studies.impact.unexpired import warn_of_unexpired
from bmsfit.studies.impact.units import check_amounts, check_units, misreading


def premium_impact(
    panel: Panel,
    current: Any,
    proposed: Any,
    *,
    cap: float | tuple[float | None, float | None] | None = None,
    income: float | None = 0.0,
    expenses: float | None = None,
    commission: float | None = None,
    minimum_premium: float | None = None,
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
        Any fit of claim counts, or a plan. A plan keeps its commercial terms, unless you give others.
    cap : float or (float, float), optional
        The largest change of a premium in one year, such as 0.15. A pair gives the largest fall and the largest rise,
        and None in it leaves that side free.
    income : float or None
        The change of the total income. The proposal's base rate is multiplied by the one factor that gives it, after
        the other terms. None takes the base rate as it is, and so turns a pure premium into a gross one.
    expenses : float, optional
        A fixed amount in each contract's premium, in the unit of today's premiums.
    commission : float, optional
        The share of each premium that is commission, such as 0.15. The premium with its expenses is divided by one
        less this.
    minimum_premium : float, optional
        The least that a new customer pays for a contract. At a renewal the cap comes after it.
    level : str, optional
        The column of today's level, for `PremiumImpact.moves`. A `current` tariff with a scale gives its own.
    earned : bool
        Whether the column `current` is for its row's exposure only, and not for a full contract.
    renewal : bool
        Rate the coming renewal instead, after the last contract's claims. A column `current` is read as before, so
        the changes then include this year's bonus or malus. A contract that is still running counts with its claims so
        far, so the base rate comes out too high, with a warning.
    in_force : bool, period or date
        The policies to take, as for `Panel.in_force`. False takes all.

    Returns
    -------
    PremiumImpact
        The change of each policy, tables of it, and the ``plan`` that charges these premiums.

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
    plan = given = as_plan(proposed, "proposed")
    old = (
        PremiumColumn(current, earned)
        if isinstance(current, str)
        else as_plan(current, "current, if it names no column,")
    )
    if earned and isinstance(old, RatingPlan):
        raise ValueError("earned describes a column of premiums, and current is a tariff. Leave it out.")
    before = plan._terms or Terms()
    terms = read_terms(before, cap, income, expenses, minimum_premium, commission)
    if isinstance(old, RatingPlan):
        check_amounts(old, plan)

    book = plan._book(panel, in_force)
    priced, levels = plan._priced(book, renewal=renewal), {}
    if isinstance(old, PremiumColumn):
        today = old.of_all(book)
    else:
        quoted = old._quote(book, renewal=renewal)
        today, levels = quoted["premium"].to_numpy(), _levels("current_level", quoted, old)
    if level is not None:
        levels = {"current_level": ordered_levels(book.whole, level).iloc[book.last_rows].array}
    if not (np.isfinite(priced.own) & (priced.own > 0) & (today > 0)).all():
        raise DataError("A tariff gives some policies a premium that is zero or not finite. See its fit's warnings.")
    if isinstance(old, PremiumColumn) and (wrong := misreading(old, today / priced.own, book.last_shares, book.term)):
        warn(wrong)
    on_levels = priced.standing.level is not None
    if renewal and book.whole.internal.has(plan._counts) and (on_levels or np.ptp(priced.relativity) > 0):
        warn_of_unexpired(book, plan._counts, on_levels=on_levels)

    # Against another tariff, a plan's own cap stays measured from what it was.
    keeps_reference = cap is None and bool(terms.cap) and isinstance(old, RatingPlan)
    plan = plan._with(_today_level=level or plan._today_level)
    if not keeps_reference:
        plan = plan._with(_today=old, _insured=Insured.of(book, plan._counts) if isinstance(old, RatingPlan) else None)
    capped_from = plan._paid_today(book, renewal) if keeps_reference else today
    if income is not None:
        terms = terms.meeting((1 + income) * today.sum(), priced.own, capped_from)
    else:
        check_units(given, terms, priced.own, today)
    if income is not None and not 0.8 < (loading := terms.price / terms.uncapped_price) < 1.25:
        warn(
            f"To meet the income with this cap, the proposal's base rates must be {loading:.3g} times those "
            "without it, and new customers pay by them. The premiums then follow the cap more than the proposal. "
            "Widen the cap."
        )
    plan = plan._with(_terms=terms)

    quoted = plan._quote(book, renewal=renewal, priced=priced)
    charged = quoted["premium"].to_numpy()
    table: dict[str, Any] = {"current": today, "proposed": charged, "change": charged / today - 1}
    if cap is not None or terms.cap:
        table["uncapped"] = terms.without_cap().new_business(priced.own)
        table["capped"] = np.abs(charged / terms.new_business(priced.own) - 1) > 1e-9
    policies = pd.DataFrame(table | levels | _levels("proposed_level", quoted, plan), index=quoted.index)
    scores = [
        name
        for name, own in {"current_level": None if level else old, "proposed_level": plan}.items()
        if _is_score(own)
    ]
    factors = terms.price / before.price, terms.uncapped_price / before.price
    return PremiumImpact(
        *factors, plan, policies, book, priced, capped_from, income is not None, renewal, tuple(scores), old, level
    )


def read_terms(
    before: Terms, cap: Any, income: Any, expenses: Any, minimum_premium: Any, commission: Any = None
) -> Terms:
    """The terms `before`, with those that the user gives in their place."""
    terms = before if cap is None else replace(before, cap=Cap.of(cap))
    terms = terms if terms.cap else replace(terms, uncapped_price=terms.price)
    if expenses is not None:
        terms = replace(terms, expenses=checks.number("expenses", expenses, 0))
    if commission is not None:
        if not _is_number(commission) or not 0 <= commission < 1:
            raise ValueError(
                f"commission is a share of the premium from 0 to below 1, such as 0.15 for 15%, not {commission!r}."
            )
        terms = replace(terms, commission=float(commission))
    if minimum_premium is not None:
        terms = replace(terms, minimum=checks.number("minimum_premium", minimum_premium, 0))
    _check_income(income, terms.cap)
    return terms


def _levels(name: str, quoted: pd.DataFrame, plan: RatingPlan) -> dict[str, Any]:
    """The levels of a quote under `name`, if it has any. Those with names keep the order of their scale."""
    if "level" not in quoted:
        return {}
    levels = quoted["level"].to_numpy()
    named = plan.scale is not None and levels.dtype.kind not in "iuf"
    return {name: pd.Categorical(levels, plan.scale.levels, ordered=True) if named and plan.scale else levels}


def _is_score(tariff: object) -> bool:
    """Whether its levels may be any number, as those of Kappa-N or of an artificial history are."""
    return isinstance(tariff, RatingPlan) and isinstance(tariff._experience, Score) and tariff._experience.is_fractional


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _check_income(income: Any, cap: Cap) -> None:
    if income is None:
        return
    if not _is_number(income) or not -1 < income <= 1:
        raise ValueError(f"income is the change of the total, such as 0.03 for 3% more, not {income!r}.")
    cap.check(float(income))
