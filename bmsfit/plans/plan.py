"""The one thing that prices a policy. Scores, the impact, a study's first page, the tables and the commands ask it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.models import storage
from bmsfit.models.effects.portfolios.intervals import TariffIntervals
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.actual import actual_vs_expected
from bmsfit.models.fitting.regressors import NOT_FINITE
from bmsfit.models.fitting.results import NOT_CONVERGED, CountFit
from bmsfit.models.severity.elasticity import FALLS
from bmsfit.models.storage.document import Entry
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.plans.book import InForce, NoneInForce
from bmsfit.plans.experience import Posterior, Rated, Score
from bmsfit.plans.on_scale import GivenScale, OnScale
from bmsfit.plans.parts import NAME, PlanParts
from bmsfit.plans.rate_table import RateTable
from bmsfit.plans.reading import read_for, reading_doubts
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import PremiumColumn
from bmsfit.scales.internal import prices
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Priced:
    """By policy, one contract up to the commercial terms."""

    standing: Rated
    rate: Floats  # the a priori claims a year
    bases: list[Floats]  # the premium a year before the relativity: in claims, and then in money if there are amounts
    term: Floats  # the exposure of the full contract

    @property
    def relativity(self) -> Floats:
        return self.standing.relativities[-1]

    @property
    def base(self) -> Floats:
        """The plan's own premium for the full contract, before the relativity."""
        return self.term * self.bases[-1]

    @property
    def own(self) -> Floats:
        return self.base * self.relativity


class RatingPlan(PlanParts):
    """All that it takes to price a policy, as one frozen value that can be saved.

    ``fit.plan()`` gives that of any fit of claim counts, and ``premium_impact(...).plan`` adds the commercial terms.
    The constructor joins optimal relativities to the random-effect fit that they were worked out for.

    A contract's premium is ``factor * exposure * a priori premium * relativity``. The a priori premium comes from the
    fit's formulas, with any control term at its mean. The relativity comes from the policy's earlier contracts. Then
    come the expenses, the commission, the minimum premium and, at a renewal, the cap. Under a `PurePremium` with
    ``by_level``, the relativity is that of the cost, here and in `scale`.

    Some criteria change the classes' base rates, or give each class its own table. Then the relativity includes that
    change and so depends on the a priori claims a contract. It is the tariff's own at the rate of each class, is
    interpolated in logarithms between classes, and is that of the nearest class beyond them.

    Parameters
    ----------
    fit : EffectFit
        The random-effect fit that gave the tariff its portfolio.
    tariff : Tariff or TariffIntervals
        From `relativities`, `evaluate_tariff` or ``fit.relativities``.
    start : str, optional
        The column with the level in force at each policy's first row. Without it, or where it is empty, a policy
        starts at the scale's entry level. A whole number beyond the scale's ends starts at that end, with a warning.
    scope : str, optional
        The column of counts that moves the level. The default is the one that drives the tariff's portfolio.
    conversion : mapping, optional
        The level on this scale for each level in `start`, if those are levels of an old scale.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.MVNB("all_claims ~ region").fit(panel)
    >>> tariff = bf.relativities(bf.Scale.step(top=9, up=2, entry=4), fit.portfolio())
    >>> bf.RatingPlan(fit, tariff).save("plan.json")
    >>> list(bf.load("plan.json").quote(panel))
    ['level', 'relativity', 'exposure', 'premium']
    """

    def __init__(
        self, fit: EffectFit, tariff: Any, *, start: str | None = None, scope: str | None = None, conversion: Any = None
    ) -> None:
        tariff = tariff.tariff if isinstance(tariff, TariffIntervals) else tariff
        if not isinstance(fit, EffectFit) or not isinstance(tariff, Tariff):
            raise TypeError(
                "RatingPlan takes a random-effect fit and then a tariff for its portfolio, as in "
                f"RatingPlan(fit, relativities(scale, fit.portfolio())), not a {type(fit).__name__} and a "
                f"{type(tariff).__name__}. For a fit's own premiums, use fit.plan()."
            )
        for name, column in {"start": start, "scope": scope}.items():
            if column is not None and not isinstance(column, str):
                raise ValueError(f"{name} is the name of a column, not {column!r}.")
        vars(self).update(_fit=fit, _experience=GivenScale.of(fit, tariff, start, scope, conversion))

    def __repr__(self) -> str:
        priced = (
            "" if self._terms is None else f", at a factor of {self.factor:.6g}" + " with a cap" * bool(self._terms.cap)
        )
        return f"<RatingPlan: {self._experience.description}{priced}, from {self._fit!r}>"

    @property
    def fit(self) -> CountFit:
        """The fit that gives the a priori premiums."""
        return self._fit

    @property
    def scale(self) -> Scale | None:
        """The rule table with the relativities that are charged, or None if the plan has none."""
        if not isinstance(own := self._experience, OnScale):
            return None
        return own.scale.with_relativities(self._charged(prices(own.scale))) if self._moves_by_level else own.scale

    @property
    def start(self) -> str | None:
        """The column of levels in force."""
        return self._experience.start

    @property
    def scope(self) -> str | tuple[str, ...]:
        """The column, or the columns, of the counts on which a policy's past is rated."""
        own = self._experience
        names = own.scope if isinstance(own, OnScale) else self._fit.model._scope or (self._fit._counts,)
        return names[0] if len(names) == 1 else names

    @property
    def conversion(self) -> pd.Series | None:
        """The level on this scale for each old level in `start`, or None if they are the same."""
        own = self._experience
        return own.conversion.copy() if isinstance(own, OnScale) and own.conversion is not None else None

    @property
    def factor(self) -> float:
        """The factor on all premiums. It is 1 until `rebalanced` or `premium_impact` sets the base rate."""
        return self._factors[self._has_amounts] * (self._terms or Terms()).price

    @property
    def terms(self) -> pd.Series:
        """The commercial terms, which `premium_impact` sets.

        They are the `factor`; the ``uncapped_factor``, which gives the same income with no cap; the ``expenses``; the
        ``commission``; the ``minimum_premium``; and ``cap_fall`` and ``cap_rise``, which are infinite with no cap.
        """
        return (self._terms or Terms()).to_series(self.factor)

    def plan(self) -> RatingPlan:
        """The plan itself, so that a plan can stand wherever a fit does."""
        return self

    def read_panel(self, source: Any, **options: Any) -> Panel:
        """Read a new book by the roles and the rules that the fit's own was read by.

        Parameters
        ----------
        source : path, frame or list of them
            The contracts, as for `bmsfit.read_panel`.
        **options
            Those of `bmsfit.read_panel`. Give ``claims`` and ``join`` the present files, if the fit had such files.
            Any other option replaces the fit's, and None turns it off.
        """
        return read_for(self._fit, source, **options)

    def quote(self, panel: Panel, *, renewal: bool = True, in_force: bool | Period = True) -> pd.DataFrame:
        """What each policy in force is charged for a full contract, with the covariates of its last row.

        Parameters
        ----------
        panel : Panel
            The policies, with their earlier contracts. Under a cap it needs today's premium too. A policy whose only
            contract has none is a new customer, and is not capped.
        renewal : bool
            Price the coming renewal, after the last contract's claims. False prices the last contract itself, as for
            a new customer.
        in_force : bool, period or date
            The policies to take, as for `Panel.in_force`. False takes all.

        Returns
        -------
        DataFrame
            By policy: the ``level``, if the plan has levels; the ``relativity``; the full contract's ``exposure``; and
            the ``premium``. It is in the unit of today's premiums once `premium_impact` has set the base rate, and
            until then in expected claims, or in their cost. Under a cap, ``before_cap`` is what a new customer with
            the same record would pay.
        """
        return self._quote(self._book(panel, in_force), renewal=renewal)

    def renewal(self, panel: Panel, *, in_force: bool | Period = False) -> pd.DataFrame:
        """Each policy's standing for the contract after its last one, with the columns of `Fit.renewal`.

        Once `premium_impact` has set the plan's base rate, ``premium`` is what the policy is charged, as in `quote`.
        """
        try:
            table = self._renewal(self._book(panel, in_force), charged=self._terms is not None)
        except NoneInForce:
            return self.renewal(panel).iloc[:0]
        # Programs count on a random effect's table being all numbers, and a period may be a date.
        return table.drop(columns="last_period") if isinstance(self._experience, Posterior) else table

    def levels(self, panel: Panel) -> pd.Series:
        """The level at which each contract starts, on the user's rows. It uses only that policy's earlier contracts."""
        with self._rating(panel):
            return self._experience.levels(panel)

    def predict(self, panel: Panel) -> pd.Series:
        """Each contract's premium as a number of claims, before any commercial terms, on the user's rows."""
        with self._rating(panel):
            return panel.internal.aligned(self._expected(panel)[0], "predicted")

    def predict_amount(self, panel: Panel) -> pd.Series:
        """Each contract's premium as a cost, before any commercial terms. It needs a fit with claim amounts."""
        if not self._has_amounts:
            raise ValueError(
                "This plan's fit has no claim amounts. Use predict or quote, or start from a PurePremium or a "
                "FrequencySeverity."
            )
        with self._rating(panel):
            return panel.internal.aligned(self._expected(panel)[1], "premium")

    def actual_vs_expected(self, panel: Panel, by: Any = None, *, bands: int | None = None) -> pd.DataFrame:
        """What was observed against what the plan predicts, by category, as `Fit.actual_vs_expected` gives it."""
        require_panel(panel)
        return actual_vs_expected(self, panel, by, bands)

    def rebalanced(self, panel: Panel) -> RatingPlan:
        """This plan with the `factor` at which its premiums on `panel` add up to the claims, or to their cost.

        A tariff is optimal for the levels of its model portfolio. A real book stands at other levels, and so pays more
        or less than its claims until its base rates are set for it. A plan in money meets the cost with its premiums,
        and the number of claims with `predict`.
        """
        factors = list(self._factors)
        for place, (observed, predicted) in enumerate(self._observed_and_predicted(panel).values()):
            rated = ~np.isnan(predicted)
            if not observed[rated].sum() > 0:
                raise DataError(f"Column {self._counts!r} has no claims, so there is nothing to balance.")
            factors[place] *= float(observed[rated].sum() / predicted[rated].sum())
        return self._with(_factors=tuple(factors))

    # What is charged.

    @property
    def _has_amounts(self) -> bool:
        """Whether the premiums are in money, and not in claims."""
        return self._fit._has_amounts

    @property
    def _moves_by_level(self) -> bool:
        """Whether the relativities that are charged differ from those of `_experience`."""
        return self._size is not None and self._size.elasticity != 0

    def _charged(self, relativities: Floats) -> Floats:
        """What is charged for these relativities of `_experience`."""
        return relativities if self._size is None else self._size.charged(relativities)

    @property
    def _table(self) -> RateTable:
        """The relativities that are charged on a rule table, by level and by a priori rate."""
        assert isinstance(self._experience, OnScale)
        return RateTable(self._experience.table.rates, self._charged(self._experience.table.values))

    # A policy's contract.

    def _book(self, panel: Panel, in_force: bool | Period) -> InForce:
        """The policies to price. A full contract is as long as in the fitted book, unless they show otherwise."""
        require_panel(panel)
        premium = [self._today.name] if isinstance(self._today, PremiumColumn) else []
        return InForce.of(panel, in_force, self._fit._usual_term, [self._counts, *premium])

    def _priced(self, book: InForce, *, renewal: bool, needed: bool = True) -> Priced:
        """Each policy's contract in force, or its `renewal`. For `needed`, see `ExperienceRating.a_priori`."""
        with self._rating(book.panel, book.whole):
            rate, *size = self._experience.a_priori(book.panel, needed=needed)
            standing = self._experience.standing(book, coming=renewal)
            if self._size is not None:
                size, standing = (
                    [self._size.of_last_rows(book.panel, rate, needed=needed)],
                    self._size.with_cost(standing),
                )
        bases = [self._factors[0] * rate, *(self._factors[1] * rate * own * self._fit._markup for own in size)]
        return Priced(standing, rate, bases, book.term)

    def _quote(self, book: InForce, *, renewal: bool, priced: Priced | None = None) -> pd.DataFrame:
        self._warn_of_fit()
        priced, terms = priced or self._priced(book, renewal=renewal), self._terms or Terms()
        if (unfit := ~np.isfinite(priced.own)).any():
            remedy = "Look there for an extreme covariate or number of claims."
            book.whole.internal.fail(
                book.last_rows[unfit], book.whole.id[0], "has a premium that is not finite", remedy
            )
        table = {} if priced.standing.level is None else {"level": priced.standing.level}
        table |= {"relativity": priced.relativity, "exposure": priced.term, "premium": terms.new_business(priced.own)}
        if terms.cap:
            table |= {
                "premium": terms.charged(priced.own, self._paid_today(book, renewal)),
                "before_cap": table["premium"],
            }
        return pd.DataFrame(table, index=book.panel.policies)

    def _paid_today(self, book: InForce, renewal: bool) -> Floats:
        """(policies,) what the cap is measured from, or NaN for a new customer."""
        if isinstance(self._today, RatingPlan):
            assert self._insured is not None
            new = self._insured.new_customers(book.panel, self._counts, renewal=renewal)
            return np.where(new, np.nan, self._today._quote(book, renewal=renewal)["premium"])
        assert self._today is not None
        return self._today.for_cap(book, renewal=renewal)

    def _renewal(self, book: InForce, *, charged: bool) -> pd.DataFrame:
        """If `charged`, the table has the ``exposure`` and the ``premium`` of `quote`."""
        self._warn_of_fit()
        priced, panel, layout = self._priced(book, renewal=True, needed=charged), book.panel, book.panel.internal.layout
        standing, opened = priced.standing, np.flatnonzero(layout.opening)[layout.contract[layout.ends]]
        table: dict[str, Any] = {**standing.record}
        table["last_period"] = panel.frame[panel.period].iloc[layout.user_rows(opened)].array
        table |= ({} if standing.level is None else {"level": standing.level}) | {"relativity": priced.relativity}
        for name, base, relativity in zip(("predicted", "premium"), priced.bases, standing.relativities, strict=False):
            table[name] = base * relativity
        if charged:
            quoted = self._quote(book, renewal=True, priced=priced)
            table |= {name: quoted[name].to_numpy() for name in quoted.columns.drop(["level", "relativity"], "ignore")}
        return pd.DataFrame(table, index=panel.policies)

    def _at_each_level(self, priced: Priced, policies: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """(policies, levels) the relativity, and the plan's own premium, that each would have at each level."""
        assert isinstance(self._experience, OnScale)
        relativities = self._table.at(self._experience.table_rates(priced.rate, priced.term)[policies])
        return relativities, priced.base[policies, None] * relativities

    def _warn_of_fit(self) -> None:
        """Whoever charges these premiums need not have seen the fit."""
        for note in self._fit.notes:
            if NOT_FINITE in note or FALLS in note or note == NOT_CONVERGED:
                warn(f"The plan's fit gave this warning, so some premiums may be unfit to charge. {note}")

    # A panel's rows.

    @contextmanager
    def _rating(self, panel: Panel, whole: Panel | None = None) -> Iterator[None]:
        require_panel(panel)
        whole = panel if whole is None else whole
        with self._experience.rating(panel, whole):
            yield
        if self.conversion is not None:  # it was made for the levels of the fit's first rows
            self._fit._check_first_year(whole, self._fit._source.first_year)
        for doubt in reading_doubts(self._fit._source, panel):
            warn(doubt)

    def _expected(self, panel: Panel) -> list[Floats]:
        expected = self._experience.expected(panel)
        if self._size is not None:
            expected = [*expected, self._size.costs(panel, expected[0], self._experience) * self._fit._markup]
        return [factor * own for factor, own in zip(self._factors, expected, strict=False)]

    def _unseen(self, panel: Panel) -> Flags:
        """The contracts that cannot be priced, because the fit has not seen one of their categories."""
        return self._fit._as_charged()._unseen(panel)

    def _forecast(self, panel: Panel) -> list[Floats]:
        """Each row's expected claims, the log probability of each contract's count, and any expected cost."""
        cost = self._expected(panel)[1:] if self._has_amounts else []
        return [*self._experience.forecast(panel, self._factors[0]), *cost]

    def _scored(self, book: InForce) -> dict[str, pd.Series]:
        """The level, the relativity and the premiums of each of the user's rows.

        With commercial terms, ``premium`` is what is charged for each policy's last contract, on its last row.
        """
        self._warn_of_fit()
        panel = book.panel
        with self._rating(panel, book.whole):
            expected = zip(("predicted", "premium"), self._expected(panel), strict=False)
            columns = self._experience.by_row(panel) | {
                name: panel.internal.aligned(own, name) for name, own in expected
            }
        if self._moves_by_level and "relativity" in columns:
            columns["relativity"] = columns["relativity"].transform(self._charged)
        if self._terms is not None:
            charged = np.full(len(panel), np.nan)
            charged[panel.internal.layout.ends] = self._quote(book, renewal=False)["premium"]
            columns["premium"] = panel.internal.aligned(charged, "premium")
        return columns

    def _observed_and_predicted(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]:
        with self._rating(panel):
            observed = self._fit._observed(panel)
            return dict(zip(observed, zip(observed.values(), self._expected(panel), strict=True), strict=True))

    def _own_levels(self, panel: Panel) -> tuple[pd.Series, Sequence[Hashable]] | None:
        if not isinstance(self._experience, Score | OnScale):
            return None
        return self.levels(panel), () if self.scale is None else self.scale.levels

    @property
    def _counts(self) -> str:
        return self._fit._counts

    def _title(self) -> str:
        return self._fit._title() if (own := self._given) is None else f"{own.method.capitalize()} relativities"


def as_plan(tariff: object, name: str, error: type[Exception] = TypeError) -> RatingPlan:
    """The plan of a fit, or a plan itself. `name` is what the user calls `tariff`."""
    if isinstance(tariff, Tariff | TariffIntervals):
        raise error(
            f"{name} is a tariff for risk classes, which knows nothing of a policy's covariates. Join it to the fit "
            "that gave its portfolio: RatingPlan(fit, tariff)."
        )
    if not isinstance(tariff, CountFit | RatingPlan):
        raise error(f"{name} must be a fit of claim counts or a RatingPlan, not a {type(tariff).__name__}.")
    return tariff.plan()


def read_fit_or_plan(fit_of: Callable[[Entry, storage.Draws], Any], document: Entry, draws: storage.Draws) -> Any:
    is_plan = document["model"]["name"].value == NAME
    return RatingPlan._read(fit_of, document, draws) if is_plan else fit_of(document, draws)
