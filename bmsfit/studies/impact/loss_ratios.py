"""The cost of the book's contracts, against what they earned today and would have earned under the proposal."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit._files.reading import option
from bmsfit.errors import BmsfitWarning, DataError, warn
from bmsfit.models.severity.amounts import amount_column, observed_cost
from bmsfit.panel.arrays import Flags, Floats, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.present_terms import row_terms
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import PremiumColumn
from bmsfit.studies.hindsight import fair_rows, start_fault
from bmsfit.studies.impact.units import PURE_PREMIUM, check_money, in_money


class NoMoney(ValueError):
    """The cost of the claims is not known, or today's premiums are not in money."""


@dataclass(frozen=True, eq=False)
class Earned:
    """The rows on which two premiums are set against the cost."""

    panel: Panel
    used: Flags  # in panel order
    values: pd.DataFrame  # of the used rows: policy, exposure, claims, cost, current, proposed, and any expected_cost

    @classmethod
    def of(
        cls, panel: Panel, today: PremiumColumn | RatingPlan, plan: RatingPlan, change: float, amount: str | None
    ) -> Earned:
        """In each year the proposal earns what today's premiums did, and the `change` of income."""
        plans = [plan, *([today] if isinstance(today, RatingPlan) else [])]
        amount = _cost_column(panel, plans, amount)
        if not in_money(today):
            raise NoMoney(
                "The current tariff's premiums are numbers of claims, and a loss ratio needs money. Give current the "
                f"column of today's premiums, or a tariff with claim sizes, such as {PURE_PREMIUM}."
            )
        panel = _with_known_categories(panel, plans)
        rows, layout = panel.internal, panel.internal.layout
        for own in plans:
            if own.start is not None and (fault := start_fault(panel, own.start, own._counts)):
                warn(f"{fault} The premiums that start from it know the outcome, so their loss ratios look too even.")
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # premium_impact has given them
            expected = plan._expected(panel)
            current = today.earned_by_row(panel) if isinstance(today, PremiumColumn) else _earned(today, panel)
            proposed = _earned(plan, panel)
        cost = observed_cost(panel, amount, plan._counts)
        priced = np.isfinite(proposed) & np.isfinite(current)
        if isinstance(today, PremiumColumn):
            fair, doubt = fair_rows(panel, today, plan)
            if doubt and not fair.any():
                raise DataError(doubt)
            if doubt:
                warn(doubt)
            priced &= fair
        used = priced & np.isfinite(cost)
        claims = layout.sort(rows.numbers(panel.resolve(plan._counts)))
        if unpaid := np.count_nonzero(priced & np.isnan(cost) & (claims > 0)):
            warn(
                f"Column {amount!r} is empty on {unpaid:,} of the rows with a claim. They are left out, so the loss "
                "ratios are too low. Give each open claim its estimated cost."
            )
        if not current[used].sum() > 0:
            raise DataError(f"No contract has both today's premium and a known cost in {amount!r}. Add earlier years.")
        check_money(amount, cost[used].sum(), claims[used].sum(), current[used].sum())

        values = {"policy": layout.policy, "exposure": rows.known_exposures(), "claims": claims, "cost": cost}
        values |= {"current": current, "proposed": proposed}
        values |= {"expected_cost": expected[-1]} if plan._has_amounts else {}
        table = pd.DataFrame(values)[used].reset_index(drop=True)
        yearly = table[["current", "proposed"]].groupby(layout.year[used]).transform("sum")
        table["proposed"] *= (1 + change) * (yearly["current"] / yearly["proposed"]).fillna(0.0)
        return cls(panel, used, table)

    def on_used(self, column: pd.Series) -> pd.Series:
        """A column of the user's rows, beside `values`."""
        return column.iloc[self.panel.internal.layout.user_rows(np.flatnonzero(self.used))].reset_index(drop=True)

    def by(self, groups: pd.Series) -> pd.DataFrame:
        """The totals and the loss ratios. The standard error is that of a ratio of two sums over n policies:

        sqrt(n / (n - 1) * sum (cost - loss ratio * premium)^2) / sum premium
        """
        grouped = self.values.groupby(groups, observed=True, dropna=False)
        table = grouped.sum().drop(columns="policy").astype({"claims": int})
        premiums = table[["current", "proposed"]].where(lambda totals: totals > 0)
        ratios = premiums.rdiv(table["cost"], axis=0).add_suffix("_loss_ratio")

        totals = self.values.groupby([grouped.ngroup(), "policy"])[["cost", "current"]].sum()
        group = totals.index.get_level_values(0).to_numpy()
        residuals = totals["cost"] - ratios["current_loss_ratio"].to_numpy()[group] * totals["current"]
        n, squares = np.bincount(group), sum_by(group, residuals.to_numpy() ** 2, 0)
        error = np.sqrt(n / np.maximum(n - 1, 1) * squares) / premiums["current"]
        ratios["std_error"] = error.where(np.bincount(group, totals["cost"] != 0) > 1)  # one cost shows no spread
        return pd.concat([table.loc[:, :"proposed"], ratios, table.filter(["expected_cost"])], axis=1)


def _earned(plan: RatingPlan, panel: Panel) -> Floats:
    """What each row earns of the premium for its full contract, with no cap. It is NaN where it is not rated."""
    own, terms = plan._expected(panel)[-1], (plan._terms or Terms()).without_cap()
    share = panel.internal.known_exposures() / row_terms(panel.internal, plan.fit._usual_term)
    return terms.new_business(own / np.where(share > 0, share, 1.0)) * share


def _cost_column(panel: Panel, plans: list[RatingPlan], amount: str | None) -> str:
    counts = panel.resolve(plans[0]._counts) if panel.internal.has(plans[0]._counts) else None
    if amount is not None and not isinstance(amount, str):
        raise ValueError(f"amount is the name of a column, not {amount!r}.")
    if amount is not None and panel.resolve(amount) == counts:
        raise ValueError(f"Column {amount!r} counts the claims, and a loss ratio needs their cost. Name that column.")
    named = [plan.fit._encoders[-1].response for plan in plans[:1] if plan._has_amounts]
    found = amount or next(filter(panel.internal.has, named), None)
    if found is None and counts is not None and not named:
        found = amount_column(panel, counts)
    total = None if panel.internal.rules is None else panel.internal.rules.claim_amount
    if found is None and counts is not None and not named and total is not None and panel.internal.has(total):
        raise NoMoney(
            f"A loss ratio needs the cost of the claims in {counts!r}, and the total in {total!r} may cover other "
            f"claims. Derive the cost of the same claims, as in {option('derive', {'cost': f'{total}_a + {total}_b'})} "
            f"for the kinds a and b of claim_type, and name it: {option('amount', 'cost')}. If the total is their "
            f"cost, give {option('amount', total)}."
        )
    if found is None:
        raise NoMoney(
            f"A loss ratio needs the cost of the claims, and the panel has no column {[*named, 'amount'][0]!r} that "
            f"holds it. Name the column, as in {option('amount', 'paid')}, or read a claim file with claim_amount."
        )
    return panel.resolve(found)


def _with_known_categories(panel: Panel, plans: list[RatingPlan]) -> Panel:
    """The panel less the policies that one of the `plans` cannot price in some year."""
    layout = panel.internal.layout
    unseen = np.logical_or.reduceat(np.any([plan._unseen(panel) for plan in plans], axis=0), layout.starts)
    if not unseen.any():
        return panel
    problem = f"Of the {len(unseen):,} policies, {unseen.sum():,} have a row with a category that a fit has not seen."
    if unseen.all():
        raise DataError(f"{problem} Leave those rows out, or fit the tariff on them too.")
    warn(f"{problem} They cannot be priced, and are left out of the loss ratios.")
    return panel.select(layout.unsort(~unseen[layout.policy]))
