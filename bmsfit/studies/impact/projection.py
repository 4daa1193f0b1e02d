"""A book in the years to come: the policies in force that stay, and each later year's new ones."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.errors import BmsfitWarning, DataError, warn
from bmsfit.models.effects.results import EffectFit
from bmsfit.panel.arrays import Flags, Floats, Ints, group_rows, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.present_terms import row_terms
from bmsfit.plans.book import InForce
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.plan import Priced, RatingPlan
from bmsfit.plans.terms import Terms
from bmsfit.studies.impact.future_levels import Book, future_levels
from bmsfit.studies.impact.risk import Posteriors, Risk
from bmsfit.studies.impact.turnover import Stays, Turnover

_BANDS = 100  # of the rate or the premium, where the premiums by level depend on them


@dataclass(frozen=True, eq=False)
class Cohort:
    """Policies that are followed from one contract on. Arrays are by policy."""

    book: InForce  # their rows up to that contract
    number: Floats  # how many policies each stands for
    is_new: Flags  # whether the contract is its first
    claims: Ints  # of the contract so far
    left: Floats  # the share of it that is still to run


@dataclass(frozen=True, eq=False)
class Projection:
    plan: RatingPlan
    on_scale: OnScale
    book: InForce
    stays: Stays
    turnover: Turnover
    risk: EffectFit | None

    def table(self, years: int) -> pd.DataFrame:
        """That of `PremiumImpact.project`."""
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # premium_impact has given them
            try:
                totals, problem = self._totals(self.book.whole, years), None
            except DataError as error:  # a policy that has left may lack what the proposal needs
                totals, problem = self._totals(self.book.panel, years), error
        if problem is not None:
            warn(f"The projection takes the risks from the policies in force alone, which may be the better. {problem}")
        policies, relativity, premiums, income, claims = totals.T
        balance = premiums / claims
        table = {
            "mean_relativity": relativity / policies,
            "income": income,
            "expected_claims": claims,
            "balance": balance,
            "base_rise": np.r_[np.nan, balance[:-1] / balance[1:] - 1],
            "policies": policies,
            "mean_premium": income / policies,
        }
        return pd.DataFrame(table, pd.RangeIndex(years + 1, name="year"))

    def _totals(self, known: Panel, years: int) -> Floats:
        """(years + 1, kinds) those of `_follow` for the whole book. `known` holds the policies that show the risks."""
        whole, layout = self.book.whole, self.book.whole.internal.layout
        joined = self.stays.new[layout.contract[layout.starts]][whole.policies.get_indexer(known.policies)]
        risks = _Risks.of(self.plan, self.on_scale, known, joined, self.risk)
        totals = self._follow(self._in_force(), risks, years)
        if self.turnover.joiners:
            by_age = self._follow(self._new_business(known), risks, years)
            for year in range(1, years + 1):
                totals[year:] += self.turnover.joining(totals[year - 1, 0]) * by_age[: years + 1 - year]
        return totals

    def _in_force(self) -> Cohort:
        book, layout = self.book, self.book.whole.internal.layout
        claims, left = zip(*map(book.so_far, self.on_scale.scope), strict=True)
        is_new = self.stays.new[layout.contract[layout.ends[book.kept]]]
        return Cohort(book, np.ones(len(is_new)), is_new, np.sum(claims, axis=0), np.max(left, axis=0))

    def _new_business(self, known: Panel) -> Cohort:
        """One new policy, as a mixture of those that really came, each at the start of its first contract."""
        whole, layout, arrivals = self.book.whole, self.book.whole.internal.layout, self.turnover.arrivals
        policy, latest = layout.policy[layout.opening], np.full(whole.n_policies, -1)
        np.maximum.at(latest, policy[arrivals], arrivals)
        rows = layout.contract <= latest[layout.policy]
        unseen = np.any([own._unseen(known) for own in (self.plan, self.risk) if own is not None], axis=0)
        priceable = known.policies[~np.logical_or.reduceat(unseen, known.internal.layout.starts)]
        usable = (latest >= 0) & whole.policies.isin(priceable)
        if (rated := self.on_scale.fit._rated(whole)) is not None:
            usable &= rated[layout.opening][latest]
        if not usable.any():
            raise DataError("The proposal cannot price any of the book's new policies. Project it with closed=True.")
        panel = whole.select(layout.unsort(rows & usable[layout.policy]))
        own, size = whole.policies.get_indexer(panel.policies), panel.n_policies
        term = row_terms(whole.internal, self.plan.fit._usual_term)[layout.opening][latest[own]]
        times, everyone = np.bincount(policy[arrivals])[own], np.ones(size, dtype=bool)
        book = InForce(panel, everyone, panel, term, None, np.zeros(size), np.ones(size))
        left = np.full(size, self.turnover.first_share)
        return Cohort(book, times / times.sum(), everyone, np.zeros(size, dtype=np.intp), left)

    def _follow(self, cohort: Cohort, risks: _Risks, years: int) -> Floats:
        """(years + 1, 5) the totals of the policies, their relativities, own premiums, income and expected claims."""
        plan, on_scale, book = self.plan, self.on_scale, cohort.book
        terms, today = (plan._terms or Terms()).without_cap(), plan._priced(book, renewal=False)
        moving, cost = risks.of_contracts(book.panel, today)
        now = [np.ones(len(cost)), today.relativity, today.own, terms.new_business(today.own), cost * book.term]

        relativities, own = plan._at_each_level(today)
        by_level = [np.ones_like(own), relativities, own, terms.new_business(own)]
        band, weights, tables = _bands(by_level, [on_scale.table_rates(today.rate, today.term), today.base])
        state, mean = on_scale.states(book.panel, coming=False), moving.mean * book.term
        held = Book(state, cohort.claims, cohort.left, cohort.is_new, mean, moving.shape, band)
        weights = np.vstack([weights, cost / moving.mean]) * cohort.number
        levels, claims = future_levels(on_scale.scale, held, weights, 1 - self.turnover.lapses.chances, years)
        future = np.column_stack([(levels[:, :-1] * tables).sum(axis=(2, 3)), claims[:, -1]])
        return np.vstack([np.array(now) @ cohort.number, future])


@dataclass(frozen=True, eq=False)
class _Risks:
    """Where the risks come from: a random-effect fit, or else the panel's own `Posteriors`."""

    plan: RatingPlan
    panel: Panel
    moving: EffectFit | Posteriors  # of the claims that move the scale
    priced: EffectFit | Posteriors  # of those that the plan prices

    @classmethod
    def of(cls, plan: RatingPlan, on_scale: OnScale, panel: Panel, joined: Flags, risk: EffectFit | None) -> _Risks:
        scope, counts = (tuple(map(panel.resolve, names)) for names in (on_scale.scope, [plan._counts]))
        if risk is not None and (not isinstance(risk, EffectFit) or (panel.resolve(risk._counts),) != scope):
            raise ValueError(
                f"risk must be a random-effect fit of {' + '.join(scope)!r}, the claims that move the scale."
            )
        moving = Posteriors.estimate(on_scale, panel, scope, joined) if risk is None else risk
        if isinstance(plan.fit, EffectFit) and plan._has_amounts:
            return cls(plan, panel, moving, plan.fit)
        priced = moving if scope == counts else Posteriors.estimate(on_scale, panel, counts, joined)
        return cls(plan, panel, moving, priced)

    def of_contracts(self, part: Panel, today: Priced) -> tuple[Risk, Floats]:
        """The claims that move the last contracts of `part`, and their expected cost a year in the plan's unit."""
        moving, priced = (
            own.at(part.policies, today.rate) if isinstance(own, Posteriors) else Risk.of_fit(own, self.panel, part)
            for own in (self.moving, self.priced)
        )
        if not self.plan._has_amounts:
            return moving, priced.mean
        if self.plan._size is None and priced.cost is not None:
            return moving, priced.cost
        # The policy keeps the mean claim that the plan gives it at its present level.
        claims = today.rate * today.standing.relativities[0] * today.term
        return moving, priced.mean * today.own / self.plan._factors[1] / claims


def _bands(by_level: list[Floats], keys: list[Floats]) -> tuple[Ints, Floats, Floats]:
    """Policies whose values `by_level`, each (policies, levels), are nearly in proportion, as narrow bands of `keys`.

    Returns each policy's band, (kinds, policies) its weight, and (kinds, bands, levels) the values of a unit of weight.
    """
    weights = np.array([values.mean(axis=1) for values in by_level])
    band: Ints = np.zeros(weights.shape[1], dtype=np.intp)
    if any(
        np.ptp(values / weight[:, None], axis=0).max() > 1e-12 for values, weight in zip(by_level, weights, strict=True)
    ):
        logs = [np.log(key / key.min()) for key in keys]
        band = group_rows([(log / (log.max() or 1) * _BANDS).astype(np.intp) for log in logs], len(band))[0]
    tables = [
        [sum_by(band, own, 0) / sum_by(band, weight, 0) for own in values.T]
        for values, weight in zip(by_level, weights, strict=True)
    ]
    return band, weights, np.swapaxes(tables, 1, 2)
