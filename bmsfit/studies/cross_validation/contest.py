"""The tariffs of a cross-validation against each other and against today's premiums, on equal terms.

All are scored on the same contracts. Each is scaled to meet what was observed in each year of each fold, so that none
gains by knowing a trend, the inflation or the unit of money. What is judged is how it shares that total out.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmsfit.errors import warn
from bmsfit.models.severity.amounts import observed_cost
from bmsfit.panel.arrays import Flags, Floats, Ints, group_rows, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.present_terms import row_terms
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.terms import Terms
from bmsfit.studies.cross_validation.rerating import rerated
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.scores import Forecast, Measure, Observed, deviance, standard_error, tweedie_deviance

TODAY = "Today's premium"
POWER = 1.5  # of the Tweedie deviance of the cost
_STRAYS = 0.01  # the share of today's premiums that may lie below the expenses which they hold
_SAME_FLOOR = 0.05
_SLIGHT = 5e-6  # of a deviance: two tariffs that coincide differ by rounding alone, with no error


class Gain(NamedTuple):
    """A fall in deviance, its standard error by policy, and the deviance that it is from."""

    value: float
    error: float
    whole: float

    def exceeds(self, errors: float) -> bool:
        """Whether it is more than so many standard errors."""
        return bool(self.value > errors * self.error and self.value > _SLIGHT * self.whole)


@dataclass(frozen=True, eq=False)
class Scores:
    """One outcome, the claims or their cost, and each tariff's premiums for it. Arrays are by scored contract."""

    observed: Observed
    measure: Measure
    cell: Ints  # the year within the fold
    premiums: dict[str, Floats]  # in any unit
    by_row: dict[str, Floats]  # the same, on all the panel's rows

    def deviance(self, label: str) -> float:
        return self._deviance(self.premiums[label])[0]

    def gain(self, label: str, over: str) -> Gain:
        return self.gain_of(self.premiums[label], self.premiums[over])

    def gain_of(self, premiums: Floats, baseline: Floats) -> Gain:
        (own, terms), (whole, base_terms) = self._deviance(premiums), self._deviance(baseline)
        with np.errstate(invalid="ignore"):  # a claim where none was expected makes a deviance infinite
            return Gain(whole - own, standard_error(base_terms - terms, self.observed.policy), whole)

    def _deviance(self, premiums: Floats) -> tuple[float, Floats]:
        factors = sum_by(self.cell, self.observed.claims, 0) / sum_by(self.cell, premiums, 0)
        return self.measure(self.observed, Forecast(premiums * factors[self.cell], np.zeros(len(premiums))))


@dataclass(frozen=True, eq=False)
class Contest:
    """Arrays by row are in panel order."""

    validation: CrossValidation
    panel: Panel
    counts: Scores  # today's premiums are money, so they are here only for want of amounts
    cost: Scores | None
    sizes: dict[str, Floats]  # by contract, the mean claim that each tariff expects, in its own unit
    rows: Flags  # those of the scored contracts
    row_fold: Floats
    balances: pd.DataFrame  # by tariff: its ``balance`` before any scaling, of which ``outcome``, and its ``status``
    held: Callable[[Floats], Floats] = np.asarray  # raises premiums on the `_insured` rows to any minimum

    @classmethod
    def of(
        cls,
        validation: CrossValidation,
        panel: Panel,
        plans: Mapping[str, RatingPlan],
        amount: str | None,
        today: Floats | None = None,
    ) -> Contest | None:
        """`panel` is the one that was validated, `plans` are its tariffs, and `amount` is any column of the cost.

        `today` is each row's earned premium, or NaN where it cannot be judged. The result is None if no tariff or no
        claim is left. A tariff with no amounts of its own charges all its expected claims at one mean size.
        """
        rows, layout, amounts = panel.internal, panel.internal.layout, validation._amounts
        predictions, in_money = validation.predictions, None if amounts is None else validation.premiums
        means, premiums = {}, {}
        for label in validation._counts.complete:
            means[label] = layout.sort(predictions[label].to_numpy())
            if amounts is None or in_money is None or label not in amounts.forecasts or not plans[label]._has_amounts:
                premiums[label] = means[label]
            elif label in amounts.complete:
                premiums[label] = layout.sort(in_money[label].to_numpy())
        if not premiums:
            return None
        counts = plans[next(iter(premiums))]._counts
        claims, exposure = layout.sort(rows.numbers(panel.resolve(counts))), rows.known_exposures()
        cost = None if amount is None else observed_cost(panel, amount, counts)
        if cost is not None and (unpaid := np.count_nonzero(np.isnan(cost) & (claims > 0))):
            warn(
                f"Column {amount!r} is empty on {unpaid:,} of the rows with a claim, so no tariff is scored on their "
                "contracts. Give each open claim its estimated cost."
            )
        if today is not None:
            premiums[TODAY] = np.where(exposure > 0, today, 0.0 * today)

        fold = layout.sort(validation.fold.to_numpy(dtype=float, na_value=np.nan))
        needed = [fold, *premiums.values(), *([] if cost is None else [cost])]
        scored = np.isfinite(layout.by_contract(np.sum(needed, axis=0)))

        def totals(values: Floats) -> Floats:
            return layout.by_contract(values)[scored]

        if not totals(claims if cost is None else cost).sum() > 0:
            return None
        policy, folds, years = (
            pd.factorize(values[layout.opening][scored])[0] for values in (layout.policy, fold, layout.year)
        )
        cell, observed = (
            group_rows([folds, years], len(folds))[0],
            Observed(totals(claims), totals(exposure), policy, folds),
        )

        def scores(observed: Observed, measure: Measure, by_row: dict[str, Floats]) -> Scores:
            return Scores(observed, measure, cell, {label: totals(own) for label, own in by_row.items()}, by_row)

        if cost is None:
            on_counts, on_cost = scores(observed, deviance, premiums), None
        else:
            paid = replace(observed, claims=np.maximum(totals(cost), 0.0))  # a deviance takes no net recovery
            on_counts = scores(observed, deviance, {label: means[label] for label in premiums if label != TODAY})
            on_cost = scores(paid, partial(tweedie_deviance, POWER), premiums)
        sizes: dict[str, Floats] = {
            label: totals(premiums[label]) / totals(means[label]) for label in premiums if label != TODAY
        }
        balances = _balances(validation, plans)
        return cls(validation, panel, on_counts, on_cost, sizes, layout.on_rows(scored), fold, balances)

    @property
    def deciding(self) -> Scores:
        """The cost where it is known, and else the claims."""
        return self.cost or self.counts

    @property
    def contracts(self) -> int:
        return len(self.counts.cell)

    @property
    def failures(self) -> dict[str, str]:
        """The first error of each tariff that has no score. One with no error of its own lacks its claim sizes."""
        errors = self.validation.failures.drop_duplicates("model").set_index("model")["error"]
        labels = [label for label in self.validation._counts.forecasts if label not in self.deciding.premiums]
        return {label: errors[label] if label in errors else errors.iloc[-1] for label in labels}

    def at_expected_sizes(self, label: str, over: str) -> Gain:
        """The gain on cost if each claim had the size that `label` expects. Only the counts are then left to chance."""
        assert self.cost is not None
        observed = replace(self.cost.observed, claims=self.counts.observed.claims * self.sizes[label])
        return replace(self.cost, observed=observed).gain(label, over)

    def split(self, label: str, over: str, plan: RatingPlan) -> tuple[Gain, Gain]:
        """The gain from rating the factors of `plan` as `label` does, and the rest, which the claim history brings."""
        scores = self.deciding
        between = self._rerated(scores, over, label, plan).premiums[over]
        return scores.gain_of(between, scores.premiums[over]), scores.gain_of(scores.premiums[label], between)

    def with_factors_of(self, label: str, plan: RatingPlan, *, given_to: str) -> Contest:
        """The contest in which one tariff rates the factors of `plan` as `label` does."""
        counts, cost = (own and self._rerated(own, given_to, label, plan) for own in (self.counts, self.cost))
        return replace(self, counts=counts or self.counts, cost=cost)

    def net_of(self, terms: Terms) -> Contest:
        """The contest in what is left of each premium for the claims, under a proposal's expenses and minimum.

        Today's premiums lose the expenses if they then foretell better, as they do if they hold them. The others are
        raised to the minimum. Both amounts are of today, so each year's premiums are first put at the last year's mean.
        """
        rows, year = self._insured, self.panel.internal.layout.year[self._insured]
        share, scores = self.shares[rows], self.deciding
        full = pd.Series(scores.by_row[TODAY][rows] / share)
        yearly = full.groupby(year).transform("mean").to_numpy()
        net = (1 - terms.commission) * full.to_numpy() * self.mean_today / yearly - terms.expenses
        if terms.expenses and np.mean(net <= 0) <= _STRAYS:
            without = self._with(scores, TODAY, share * np.maximum(net, net[net > 0].min()))
            scores = min(scores, without, key=lambda own: own.deviance(TODAY))
        floor = (1 - terms.commission) * terms.minimum - terms.expenses

        def held(earned: Floats) -> Floats:
            return share * _floored(earned / share, net, year, floor) if floor > 0 else earned

        for label in scores.premiums.keys() - {TODAY} if floor > 0 else ():
            scores = self._with(scores, label, held(scores.by_row[label][rows]))
        return replace(self, counts=self.counts if self.cost else scores, cost=self.cost and scores, held=held)

    @property
    def mean_today(self) -> float:
        """The mean of today's premiums for a full contract, in the last year."""
        rows = self._insured & (self.panel.internal.layout.year == self.panel.internal.layout.year[self._insured].max())
        return float(np.mean(self.deciding.by_row[TODAY][rows] / self.shares[rows]))

    @cached_property
    def terms(self) -> Floats:
        """The exposure of each row's full contract."""
        return row_terms(self.panel.internal)

    @property
    def shares(self) -> Floats:
        """Each row's exposure, over that of its full contract."""
        return self.panel.internal.known_exposures() / self.terms

    @property
    def _insured(self) -> Flags:
        """The scored rows that have exposure."""
        return self.rows & (self.panel.internal.known_exposures() > 0)

    def _rerated(self, scores: Scores, old: str, new: str, plan: RatingPlan) -> Scores:
        rows, by_row = self._insured, scores.by_row
        between = rerated(by_row[old][rows], by_row[new][rows], plan, self.panel, rows, self.row_fold[rows])
        return self._with(scores, old, self.held(between))

    def _with(self, scores: Scores, label: str, insured: Floats) -> Scores:
        """The `scores` in which a tariff has these premiums on the `_insured` rows."""
        layout, premiums = self.panel.internal.layout, np.zeros(len(self.rows))
        premiums[self._insured] = insured
        totals = layout.by_contract(premiums)[self.rows[layout.opening]]
        return replace(scores, premiums=scores.premiums | {label: totals}, by_row=scores.by_row | {label: premiums})


def _floored(own: Floats, today: Floats, year: Ints, floor: float) -> Floats:
    """A tariff's `own` premiums at `today`'s income in each year, with none below the `floor`.

    If today's premiums stop at that floor too, they show where it stood in each earlier year.
    """
    lowest = pd.Series(today).groupby(year).quantile(_STRAYS)
    is_todays, charged = abs(lowest.iloc[-1] / floor - 1) < _SAME_FLOOR, today.copy()
    for label, least in lowest.items():
        part, terms = year == label, Terms(minimum=least if is_todays else floor)
        if today[part].mean() > terms.minimum * (1 + _SLIGHT):  # otherwise all pay the floor
            charged[part] = terms.meeting(today[part].sum(), own[part], today[part]).new_business(own[part])
        else:
            charged[part] = terms.minimum
    return charged


def _balances(validation: CrossValidation, plans: Mapping[str, RatingPlan]) -> pd.DataFrame:
    """Each tariff's balance on the claims, or that on the cost if it has amounts and meets the claims.

    On later years a miss may be a trend, for which today's premiums are not blamed. So it rules out no tariff there.
    """
    tables = {"claims": validation.ranking()} | ({"cost": validation.amounts()} if validation.has_amounts else {})
    rows: dict[str, tuple[float, str, str]] = {}
    for outcome, table in tables.items():
        for label, balance, status in table[["balance", "status"]].itertuples():
            if label not in rows or (rows[label][-1] == "balanced" and plans[label]._has_amounts):
                rows[label] = balance, outcome, "balanced" if validation._splits.later else status
    return pd.DataFrame.from_dict(rows, "index", columns=["balance", "outcome", "status"])
