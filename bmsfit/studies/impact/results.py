"""The result of `premium_impact`: each policy's change, its tables, and the years to come."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import BmsfitWarning, DataError
from bmsfit.models.effects.results import EffectFit
from bmsfit.panel.arrays import Floats, Ints, sum_by
from bmsfit.plans import quotes
from bmsfit.plans.book import InForce
from bmsfit.plans.terms import Cap
from bmsfit.scales import checks
from bmsfit.scales.scale import Scale
from bmsfit.studies.impact.projection import Book, future_levels
from bmsfit.studies.impact.risk import Risk

EDGES = (-0.2, -0.1, -0.02, 0.02, 0.1, 0.2)
_MOST_VALUES = 20  # of a column of numbers that is not cut into bands
_RATE_BANDS = 100  # in a projection whose relativities depend on the rate


@dataclass(frozen=True, eq=False, repr=False)
class PremiumImpact:
    """What `premium_impact` returns. Print it for a summary.

    Attributes
    ----------
    factor : float
        What the proposal's own premiums were multiplied by, before any cap. Where those are in claims and today's are
        in money, it is the premium for one expected claim.
    uncapped_factor : float
        The factor that gives the same income with no cap.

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
    _policies: pd.DataFrame
    _cap: Cap
    _rescaled: bool
    _proposed: Any
    _book: InForce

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
        own = column in ("current_level", "proposed_level") and column in self._policies
        values = (self._policies[column] if own else self._book.on_last_rows(column)).reset_index(drop=True)
        if not own and values.dtype.kind in "iuf" and values.nunique() > _MOST_VALUES:
            values = pd.qcut(values, 10, duplicates="drop")
        return self._totals(values, observed=True)

    @property
    def moves(self) -> pd.DataFrame:
        """The number of policies at each current level (rows) and proposed level (columns), rounded to whole ones."""
        if "proposed_level" not in self._policies:
            raise ValueError("The proposal has no levels. Use by('current_level') for the change at today's.")
        if "current_level" not in self._policies:
            raise ValueError("Today's levels are not known. Give premium_impact their column, as in level='level'.")
        levels = self._policies[["current_level", "proposed_level"]].round()
        return levels.groupby(list(levels), dropna=False, observed=True).size().unstack(fill_value=0).sort_index(axis=1)

    def phase_in(self, years: int = 5) -> pd.DataFrame:
        """How the cap lets go, if it is applied again each year and no policy's level or covariates change.

        Returns
        -------
        DataFrame
            By year from 1: the ``factor`` that keeps the income, the share of policies still ``capped``, the
            ``income``, and the ``shortfall``, which is the share of it that the policies held down by the cap lack.
        """
        premiums = self._policies["current"].to_numpy()
        target = self._policies.get("uncapped", self._policies["proposed"]).to_numpy()
        rated, rows = target / self.uncapped_factor, []
        for _ in range(read_years(years)):
            factor = self._cap.factor(rated, premiums, target.sum()) if self._rescaled else 1.0
            premiums = self._cap.hold(factor * rated, premiums)
            capped = np.mean(np.abs(premiums / (factor * rated) - 1) > 1e-9)
            rows.append([factor, capped, premiums.sum(), np.maximum(target - premiums, 0).sum() / premiums.sum()])
        index = pd.RangeIndex(1, len(rows) + 1, name="year")
        return pd.DataFrame(rows, index, ["factor", "capped", "income", "shortfall"])

    def project(self, years: int = 5, *, risk: EffectFit | None = None) -> pd.DataFrame:
        """The proposal in the years to come, from today's levels, with fixed base rates and no cap.

        Every policy renews and keeps its covariates, and none joins. Each has a true claim rate that stays the same,
        and of which its record tells a part. Its claims move it on the proposal's scale. A step is one contract, so it
        is a year unless the contracts are shorter.

        Parameters
        ----------
        years : int
            The renewals to project.
        risk : EffectFit, optional
            A random-effect fit of the claims that move the scale. The default is an MVNB model of the whole panel, on
            the proposal's a priori rate and on any level in force.

        Returns
        -------
        DataFrame
            By year, where 0 is the contract in force: the policies' ``mean_relativity``; the ``income``; the
            ``expected_claims``, in money if the proposal has amounts; the ``balance``, which is the proposal's own
            premiums, before `factor`, over those claims; and ``base_rise``, the rise in base rates from the year before
            that keeps the balance.
        """
        years, tariff, book, scale = read_years(years), self._proposed, self._book, self._scale
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # premium_impact has given them
            today, state = quotes.quote(tariff, book.panel), quotes.last_states(tariff, book.panel)
            moving, cost = self._risks(risk, today.in_money)
            rates = quotes.table_rates(tariff, book.panel, book.term)
        assert today.relativity is not None
        weights = np.array([np.ones(len(state)), today.premium / today.relativity * book.term])
        band, tables = _bands(rates, quotes.rate_table(tariff).at(rates), weights)
        held = Book(state, *book.so_far(quotes.scope_of(tariff)), moving.mean * book.term, moving.shape, band)
        future = (future_levels(scale, held, weights, years) * tables).sum(axis=(2, 3))
        relativity, income = np.vstack([weights @ today.relativity, future]).T
        table = {
            "mean_relativity": relativity / len(state),
            "income": self.uncapped_factor * income,
            "expected_claims": cost @ book.term,
            "balance": income / (cost @ book.term),
            "base_rise": np.r_[np.nan, income[:-1] / income[1:] - 1],
        }
        return pd.DataFrame(table, pd.RangeIndex(years + 1, name="year"))

    @property
    def typical(self) -> pd.Series:
        """By level, the proposed premium of a typical policy, with no cap: the one of median a priori premium."""
        tariff, book, levels = self._proposed, self._book, pd.Index(self._scale.levels, name="level")
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):
            today, rates = quotes.quote(tariff, book.panel), quotes.table_rates(tariff, book.panel, book.term)
        bases = self.uncapped_factor * today.premium / today.relativity * book.term  # type: ignore[operator]
        middle = np.argsort(bases, kind="stable")[len(bases) // 2]
        return pd.Series(bases[middle] * quotes.rate_table(tariff).at(rates[[middle]])[0], levels, name="premium")

    @property
    def _scale(self) -> Scale:
        if (scale := quotes.scale_of(self._proposed)) is None:
            raise ValueError(
                "This needs a proposal with a rule table: a BMS or a TableBMS on one count of claims, or a RatingPlan."
            )
        return scale

    def _risks(self, risk: EffectFit | None, in_money: bool) -> tuple[Risk, Floats]:
        """The claims that move each policy, and its expected cost a year in the proposal's units."""
        tariff, book = self._proposed, self._book
        scope, priced = (book.whole.resolve(n) for n in (quotes.scope_of(tariff), tariff._source.response))

        def estimate(counts: str) -> Risk:
            whole = book.whole
            try:
                found = Risk.estimate(tariff, whole, counts)
            except DataError:  # a policy that has left may have a category that the proposal does not rate
                return Risk.estimate(tariff, book.panel, counts)
            return Risk(found.mean[book.kept], found.shape[book.kept])

        if risk is None:
            moving = estimate(scope)
        elif not isinstance(risk, EffectFit) or book.whole.resolve(risk._source.response) != scope:
            raise ValueError(f"risk must be a random-effect fit of {scope!r}, the claims that move the scale.")
        else:
            moving = Risk.of_fit(risk, book.panel)
        if in_money:
            return moving, quotes.quote(tariff.fit, book.panel, renewal=True).premium
        return moving, (moving if scope == priced else estimate(priced)).mean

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
            f"Premium impact on {len(change):,} policies: income {self.income_change:+z.1%}; "
            f"{(change < 0).mean():.1%} pay less and {(change > 0).mean():.1%} pay more"
        )
        return text + (f"; the cap holds {self._policies['capped'].mean():.1%}" if "capped" in self._policies else "")

    def __repr__(self) -> str:
        formats = {"share": "{:.1%}".format, "change": "{:+z.1%}".format}
        table = self.bands()[["policies", "share", "change"]].to_string(formatters=formats, na_rep="")
        return f"{self._headline()}\n\n{table}"

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.bands())


def read_years(years: int) -> int:
    limits.YEARS.check(years := checks.whole("years", years, 1), "years is {}")
    return years


def _bands(rates: Floats, relativities: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """Each policy's narrow band of `rates`, and (kinds, bands, levels) the means of its `relativities` in each."""
    band, logs = np.zeros(len(rates), dtype=np.intp), np.log(rates)
    if np.ptp(relativities, axis=0).any() and np.ptp(logs):
        band = pd.factorize(((logs - logs.min()) / np.ptp(logs) * _RATE_BANDS).astype(np.intp))[0]
    totals = [[sum_by(band, weight * own, 0) / sum_by(band, weight, 0) for own in relativities.T] for weight in weights]
    return band, np.swapaxes(totals, 1, 2)
