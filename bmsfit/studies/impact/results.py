"""The result of `premium_impact`: each policy's change, its tables, and the years to come."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import BmsfitWarning, DataError
from bmsfit.models.effects.results import EffectFit
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.book import InForce
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.plan import Priced, RatingPlan
from bmsfit.plans.states import ordered_levels
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import PremiumColumn
from bmsfit.scales import checks
from bmsfit.scales.in_force import LevelsInForce, sortable
from bmsfit.studies.impact.loss_ratios import Earned
from bmsfit.studies.impact.projection import Projection
from bmsfit.studies.impact.turnover import Stays, Turnover, warn_of_doubts

EDGES = (-0.2, -0.1, -0.02, 0.02, 0.1, 0.2)
_MOST_VALUES = 20  # of a column of numbers that is not cut into bands
_LEVELS = ("current_level", "proposed_level")
_NO_LEVELS = {
    "current_level": "Today's levels are not known. Give premium_impact their column, as in level='level'.",
    "proposed_level": "The proposal has no levels. Use 'current_level' for today's.",
}


@dataclass(frozen=True, eq=False, repr=False)
class PremiumImpact:
    """What `premium_impact` returns. Print it for a summary.

    Attributes
    ----------
    factor : float
        What the proposal's base rate was multiplied by. Where its premiums are in claims and today's are in money, it
        is the premium for one expected claim.
    uncapped_factor : float
        The factor that gives the same income with no cap.
    plan : RatingPlan
        The proposal with that base rate and the other commercial terms. Its ``quote``, for the same
        ``renewal`` and ``in_force``, gives the ``proposed`` premiums. This is the plan to save and to export.

    Examples
    --------
    >>> import bmsfit as bf
    >>> book = bf.datasets.simulate_book(policies=2000)
    >>> fit = bf.BMS("claims ~ business + offset(log(tariff_rate))", start="level").fit(book)
    >>> impact = bf.premium_impact(book, "premium", fit, level="level")
    >>> list(impact.by("region").index), list(impact.project().index)
    (['city', 'country', 'town'], [0, 1, 2, 3, 4, 5])
    """

    factor: float
    uncapped_factor: float
    plan: RatingPlan
    _policies: pd.DataFrame
    _book: InForce
    _priced: Priced
    _capped_from: Floats  # by policy
    _rescaled: bool
    _renewal: bool
    _scores: tuple[str, ...]  # the columns of levels that may be any number
    _current: PremiumColumn | RatingPlan
    _level: str | None  # the column of today's level

    @property
    def policies(self) -> pd.DataFrame:
        """By policy: the ``current`` and the ``proposed`` premium, and the ``change``, where 0.1 is +10%.

        With a cap, ``uncapped`` is the premium without it, and ``capped`` tells whether it holds the policy back.
        ``current_level`` and ``proposed_level`` are there where they are known.
        """
        return self._policies.copy()

    @property
    def income_change(self) -> float:
        """The proposed premiums over the current ones, less one."""
        return float(self._policies["proposed"].sum() / self._policies["current"].sum() - 1)

    def bands(self, edges: Sequence[float] = EDGES) -> pd.DataFrame:
        """The policies by the size of their change, with the columns of `by`.

        A change that lies on one of the ascending `edges` counts in the band nearer to zero.
        """
        cuts = np.array(edges, dtype=float)
        if cuts.ndim != 1 or not len(cuts) or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
            raise ValueError(f"edges must be ascending shares, such as [-0.1, 0, 0.1], not {edges!r}.")
        words = [f"{100 * cut:+g}%" if cut else "0%" for cut in cuts]
        names = [f"below {words[0]}", *(f"{low} to {high}" for low, high in pairwise(words)), f"above {words[-1]}"]
        change = self._policies["change"].to_numpy().round(9)
        band = np.where(change < 0, np.searchsorted(cuts, change, "right"), np.searchsorted(cuts, change, "left"))
        return self._totals(pd.Series(pd.Categorical.from_codes(band, names), name="band"), observed=False)

    def by(self, column: str) -> pd.DataFrame:
        """The change by a column, as it stands on each policy's last row, or by one of the levels in `policies`.

        A column with more than 20 different numbers is cut into tenths of the policies.

        Returns
        -------
        DataFrame
            ``policies`` and their ``share``; the totals of the ``current`` and ``proposed`` premiums, and the
            ``change`` between them; and the ``lowest`` and ``highest`` change of one policy.
        """
        own = column in _LEVELS and column in self._policies
        values = (self._policies[column] if own else self._book.on_last_rows(column)).reset_index(drop=True)
        return self._totals(values if own else _in_bands(values), observed=True)

    def loss_ratios(self, by: str | None = None, *, amount: str | None = None) -> pd.DataFrame:
        """The cost of the claims over the earned premiums, today and under the proposal.

        It takes every contract of the panel that has today's premium and a known cost, those of policies that have
        left too. The proposal prices each from its policy's earlier contracts, with no cap. Its premiums are then set
        at each year's own level, so that in total the two differ only by `income_change`.

        Parameters
        ----------
        by : str, optional
            A column, ``"current_level"`` or ``"proposed_level"``, as it stands on each row. A column with more than 20
            different numbers is cut into tenths of the rows. The default is one row for the whole book.
        amount : str, optional
            The column with the cost. The default is the proposal's own, or else the panel's ``claim_amount``, or a
            column called ``amount``.

        Returns
        -------
        DataFrame
            The ``exposure``, the ``claims`` and their ``cost``; the ``current`` and the ``proposed`` earned premiums;
            the ``current_loss_ratio`` and the ``proposed_loss_ratio``; and the ``std_error`` of the first, by policy.
            The second has about the same error in proportion. A proposal with amounts adds its ``expected_cost``.

        Raises
        ------
        ValueError
            If no cost is known, if today's premiums are not in money, or if they or today's levels knew the outcome.
        """
        earned = Earned.of(self._book.whole, self._current, self.plan, self.income_change, amount)
        if by is None:
            return earned.by(pd.Series("all", earned.values.index, name="book"))
        if by not in _LEVELS or (by not in self._policies and earned.panel.internal.has(by)):
            name = earned.panel.resolve(by)
            if name not in (
                earned.panel.resolve(own)
                for own in (self._level, self.plan.start)
                if own and earned.panel.internal.has(own)
            ):
                return earned.by(_in_bands(earned.on_used(earned.panel.column(name))))
            return earned.by(earned.on_used(self._recorded_levels(earned.panel, name)))
        if by not in self._policies:
            raise ValueError(_NO_LEVELS[by])
        return earned.by(earned.on_used(self._levels_by_row(earned.panel, by)).rename(by))

    @property
    def moves(self) -> pd.DataFrame:
        """The number of policies at each current level (rows) and proposed level (columns).

        A score that may be any number, such as that of Kappa-N, is counted at the nearest whole one.
        """
        if "proposed_level" not in self._policies:
            raise ValueError("The proposal has no levels. Use by('current_level') for the change at today's.")
        if "current_level" not in self._policies:
            raise ValueError(_NO_LEVELS["current_level"])
        levels = self._policies[["current_level", "proposed_level"]].round(dict.fromkeys(self._scores, 0))
        return levels.groupby(list(levels), dropna=False, observed=True).size().unstack(fill_value=0).sort_index(axis=1)

    def phase_in(self, years: int = 5) -> pd.DataFrame:
        """How the cap lets go, if it is applied again each year and no policy's level or covariates change.

        Returns
        -------
        DataFrame
            By year from 1: the ``factor`` that keeps the income, the share of policies still ``capped``, the
            ``income``, and the ``shortfall``, which is the share of it that the policies held down by the cap lack.
        """
        terms, own, paid, rows = self._terms, self._priced.own, self._capped_from, []
        target = terms.without_cap().new_business(own)
        for _ in range(read_years(years)):
            terms = terms.meeting(target.sum(), own, paid) if self._rescaled else terms
            paid = terms.charged(own, paid)
            capped = np.mean(np.abs(paid / terms.new_business(own) - 1) > 1e-9)
            factor = self.factor * terms.price / self._terms.price
            rows.append([factor, capped, paid.sum(), np.maximum(target - paid, 0).sum() / paid.sum()])
        index = pd.RangeIndex(1, len(rows) + 1, name="year")
        return pd.DataFrame(rows, index, ["factor", "capped", "income", "shortfall"])

    def project(self, years: int = 5, *, risk: EffectFit | None = None, closed: bool = False) -> pd.DataFrame:
        """The proposal in the years to come, from today's levels, with no cap and at the `uncapped_factor`.

        Each policy keeps its covariates, and has a true claim rate that stays the same, of which its record tells a
        part. Its claims move it on the proposal's scale. Policies lapse and new ones join as they did in the panel's
        last three years. A step is one contract, so it is a year unless the contracts are shorter.

        Parameters
        ----------
        years : int
            The renewals to project.
        risk : EffectFit, optional
            A random-effect fit of the claims that move the scale. The default is an MVNB model of the whole panel, on
            the proposal's a priori rate and on any level in force.
        closed : bool
            Let every policy renew, and none join.

        Returns
        -------
        DataFrame
            By year, where 0 is the contract in force: the policies' ``mean_relativity``; the ``income``; the
            ``expected_claims``, in money if the proposal has amounts; the ``balance``, which is the proposal's own
            premiums, before `factor`, over those claims; ``base_rise``, the rise in base rates from the year before
            that keeps the balance; the number of ``policies``; and ``mean_premium``, the income a policy. The income
            and the claims grow with the book, so the drift is in the balance.
        """
        years, on_scale = read_years(years), self._on_scale
        if not isinstance(closed, bool | np.bool_):
            raise ValueError(f"closed is True or False, not {closed!r}.")
        turnover = Turnover.none(on_scale) if closed else self._turnover
        table = Projection(self.plan, on_scale, self._book, self._stays, turnover, risk).table(years)
        if not closed:
            warn_of_doubts(self._stays)
        return table

    @property
    def typical(self) -> pd.Series:
        """By level, what `plan` charges a new customer whose a priori premium is the median of the policies'."""
        levels = pd.Index(self._on_scale.scale.levels, name="level")
        return pd.Series(self._terms.new_business(self._typical_own), levels, name="premium")

    def _typical_path(self, levels: Sequence[Hashable]) -> Floats:
        """What that customer pays in successive years at these `levels`, with any cap at each renewal."""
        own = self._typical_own[[self._on_scale.scale.levels.index(level) for level in levels]]
        against_tariff = isinstance(self.plan._today, RatingPlan)
        return self._terms.new_business(own) if against_tariff else self._terms.over_years(own)

    @cached_property
    def _typical_own(self) -> Floats:
        bases = self._priced.base
        return self.plan._at_each_level(self._priced, np.argsort(bases, kind="stable")[[len(bases) // 2]])[1][0]

    @property
    def _terms(self) -> Terms:
        return self.plan._terms or Terms()

    @property
    def _on_scale(self) -> OnScale:
        if not isinstance(self.plan._experience, OnScale):
            raise ValueError(
                "This needs a proposal with a rule table: a BMS with one jump, a TableBMS, or optimal relativities."
            )
        return self.plan._experience

    @cached_property
    def _stays(self) -> Stays:
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # premium_impact has given them
            return Stays.of(self._book.whole)

    @cached_property
    def _turnover(self) -> Turnover:
        """The lapses and the new business that `project` takes, unless it is closed."""
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):
            return Turnover.of(self._book.whole, self._stays, self._on_scale)

    def _levels_by_row(self, panel: Panel, which: str) -> pd.Series:
        """Today's or the proposed level of each of the user's rows. A score counts at the nearest whole one."""
        if which == "current_level" and self._level is not None:
            return self._recorded_levels(panel, self._level)
        plan = self._current if which == "current_level" else self.plan
        assert isinstance(plan, RatingPlan)
        levels = plan._experience.levels(panel)
        return levels.round() if which in self._scores else sortable(levels, plan.scale.levels if plan.scale else ())

    def _recorded_levels(self, panel: Panel, name: str) -> pd.Series:
        counts = self.plan._counts
        if LevelsInForce.read(panel, name).doubts([counts]):
            raise DataError(
                f"Column {name!r} does not move within a policy, even after a claim, so it is not each contract's own "
                "level. Today's level, repeated on earlier rows, would sort them by their own claims. Give each row "
                "the level of its own time, or use 'proposed_level'."
            )
        return ordered_levels(panel, name)

    def _totals(self, groups: pd.Series, *, observed: bool) -> pd.DataFrame:
        table = (
            self._policies.reset_index(drop=True)
            .groupby(groups, observed=observed, dropna=False)
            .agg(
                policies=("change", "size"),
                current=("current", "sum"),
                proposed=("proposed", "sum"),
                lowest=("change", "min"),
                highest=("change", "max"),
            )
        )
        table.insert(1, "share", table["policies"] / len(groups))
        table.insert(4, "change", table["proposed"] / table["current"].where(table["current"] > 0) - 1)
        return table

    def _headline(self) -> str:
        change = self._policies["change"].round(9)
        text = (
            f"Premium impact on {self._book.description}: income {self.income_change:+z.1%}; "
            f"{(change < 0).mean():.1%} pay less and {(change > 0).mean():.1%} pay more"
        )
        return text + (f"; the cap holds {self._policies['capped'].mean():.1%}" if "capped" in self._policies else "")

    def __repr__(self) -> str:
        formats = {"share": "{:.1%}".format, "change": "{:+z.1%}".format}
        table = self.bands()[["policies", "share", "change"]].to_string(formatters=formats, na_rep="")
        return f"{self._headline()}\n\n{table}"

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.bands())


def _in_bands(values: pd.Series) -> pd.Series:
    many = values.dtype.kind in "iuf" and values.nunique() > _MOST_VALUES
    return pd.qcut(values, 10, duplicates="drop") if many else values


def read_years(years: int) -> int:
    limits.YEARS.check(years := checks.whole("years", years, 1), "years is {}")
    return years
