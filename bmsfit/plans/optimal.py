"""The papers' optimal relativities as a model, so that a study can build them again on each training part."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import pandas as pd

from bmsfit.errors import check_choice
from bmsfit.models.bms import BMS
from bmsfit.models.effects.model import EffectModel
from bmsfit.models.fitting.model import Model
from bmsfit.models.table_bms import TableBMS
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.plans.plan import RatingPlan
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import evaluate_tariff, relativities
from bmsfit.scales.tariffs.criteria import CRITERIA
from bmsfit.scales.tariffs.tariff import Tariff

FitOf = Callable[[Model[Any]], Any]  # gives the fit of each model that an optimal scale is made from


@dataclass(frozen=True)
class OptimalScale(Model[RatingPlan]):
    """A scale with the relativities that are optimal for the portfolio of a random-effect model.

    Its `fit` fits that model, finds the `relativities`, and sets the base rate so that the premiums meet the panel's
    claims, or their cost. `cross_validate` takes it, and its log score there is that of Poisson counts.

    Parameters
    ----------
    model : MVNB, PoissonLognormal or FrequencySeverity
        It gives the a priori premiums and the portfolio.
    scale : Scale, BMS or TableBMS
        The rules, or a model that learns them from the same contracts.
    method : str
        The criterion, as for `relativities`.
    sojourn : Sojourn, optional
        How long policies stay. By default they stay for ever.
    monotone : bool
        Never charge less at a worse level.
    linear : bool
        Make the relativities a straight line in the level.
    max_spread : float, optional
        The most that the highest relativity may be, times the lowest.
    rebalance : bool
        As for `relativities`. It changes the table's unit, and not the premiums.
    evaluate : bool
        Keep the scale's own relativities, and set only the base rate.
    start : str, optional
        The column of levels in force. The default is that of the model that learns the rules.
    conversion : mapping, optional
        The level on this scale for each old one in `start`. The default is the one that a `TableBMS` learns.
    term : float, optional
        The exposure of one full contract, as for ``portfolio``.
    driven_by : model, optional
        A random-effect model of the count that moves the scale, where that is not the count priced.
    driving_rho : float, optional
        The correlation between the two counts' effects, as for ``portfolio``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> model = bf.OptimalScale(bf.MVNB("all_claims ~ region"), bf.Scale.step(top=9, up=2, entry=4), monotone=True)
    >>> model.fit(panel).scale.relativities.is_monotonic_increasing
    True
    """

    model: EffectModel
    scale: Scale | BMS | TableBMS
    _: KW_ONLY
    method: str = "shared"
    sojourn: Sojourn | None = None
    monotone: bool = False
    linear: bool = False
    max_spread: float | None = None
    rebalance: bool = False
    evaluate: bool = False
    start: str | None = None
    conversion: Mapping[Hashable, Hashable] | None = None
    term: float | None = None
    driven_by: EffectModel | None = None
    driving_rho: float | None = None

    _description: ClassVar[str] = "A scale with the relativities that are optimal for a random-effect model"

    def __post_init__(self) -> None:
        for name, own in {"model": self.model, **({"driven_by": self.driven_by} if self.driven_by else {})}.items():
            if not isinstance(own, EffectModel):
                raise TypeError(
                    f"{name} must be a random-effect model, not yet fitted, such as MVNB(formula), not a "
                    f"{type(own).__name__}. For a fit, use RatingPlan(fit, relativities(scale, fit.portfolio()))."
                )
        if not isinstance(self.scale, Scale | BMS | TableBMS):
            raise TypeError(f"scale must be a Scale, a BMS or a TableBMS, not a {type(self.scale).__name__}.")
        check_choice("method", self.method, CRITERIA)
        if self.evaluate and (self.method != "shared" or self.monotone or self.linear or self.max_spread):
            raise ValueError("evaluate keeps the scale's own relativities. Leave out the method and the constraints.")
        if isinstance(self.conversion, pd.Series):  # so that two models can be compared
            object.__setattr__(self, "conversion", self.conversion.to_dict())
        moving = (self.driven_by or self.model)._counts
        if not isinstance(self.scale, Scale) and [_folded(name) for name in self.scale._scope] != [_folded(moving)]:
            raise ValueError(
                f"The scale moves on {' and '.join(map(repr, self.scale._scope))}, and the portfolio on {moving!r}. "
                "Give driven_by, a random-effect model of the one count that moves the scale."
            )

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> RatingPlan:
        """The plan of this scale on `panel`. Its ``fit`` is that of the random-effect model, with this `cov_type`."""
        require_panel(panel)
        fits = {id(model): model.fit(panel, cov_type=cov_type) for model in self._parts}
        return self._plan(lambda model: fits[id(model)], panel)

    @property
    def _parts(self) -> list[Model[Any]]:
        return [own for own in (self.model, self.driven_by, self.scale) if isinstance(own, Model)]

    def _from_parts(self, fit_of: FitOf, panel: Panel) -> RatingPlan:
        return self._plan(fit_of, panel)

    @property
    def _formulas(self) -> dict[str, str]:
        return self.model._formulas

    @property
    def _scope(self) -> tuple[str, ...]:
        return ((self.driven_by or self.model)._counts,)

    @property
    def _start(self) -> str | None:
        return self.start or (None if isinstance(self.scale, Scale) else self.scale.start)

    @property
    def _other_columns(self) -> tuple[str, ...]:
        formulas = [parse_formula(text) for own in self._parts for text in own._formulas.values()]
        names = [name for formula in formulas for name in (formula.response, *formula.inputs)]
        return (*names, *(name for own in self._parts for name in own._other_columns), *filter(None, [self.start]))

    def _rules(self, fit_of: FitOf) -> Scale:
        return self.scale if isinstance(self.scale, Scale) else fit_of(self.scale).scale

    def _portfolio_keywords(self, fit_of: FitOf, panel: Panel) -> dict[str, Any]:
        driven = {} if self.driven_by is None else {"panel": panel, "driven_by": fit_of(self.driven_by)}
        return {"term": self.term, "driving_rho": self.driving_rho, **driven}

    @property
    def _criterion(self) -> dict[str, Any]:
        """The keywords of `relativities`."""
        constraints = {"monotone": self.monotone, "linear": self.linear, "max_spread": self.max_spread}
        return {"method": self.method, "sojourn": self.sojourn, "rebalance": self.rebalance, **constraints}

    def _tariff(self, fit_of: FitOf, panel: Panel) -> Tariff:
        portfolio = fit_of(self.model).portfolio(**self._portfolio_keywords(fit_of, panel))
        if self.evaluate:
            return evaluate_tariff(self._rules(fit_of), portfolio, sojourn=self.sojourn)
        return relativities(self._rules(fit_of), portfolio, **self._criterion)

    def _plan(self, fit_of: FitOf, panel: Panel, tariff: Tariff | None = None) -> RatingPlan:
        """`panel` is the one that was fitted, and `tariff` this model's own if it has been worked out already."""
        start, conversion = self.start, self.conversion
        if not isinstance(self.scale, Scale) and self.scale.start is not None:
            start = start or self.scale.start
            if conversion is None and _folded(start) == _folded(self.scale.start):
                conversion = fit_of(self.scale).plan().conversion
        tariff = tariff or self._tariff(fit_of, panel)
        return RatingPlan(fit_of(self.model), tariff, start=start, conversion=conversion).rebalanced(panel)


@dataclass(frozen=True)
class SavedScale(Model[RatingPlan]):
    """Stands for an `OptimalScale` inside a loaded fit. The file holds its plan, and not how that was found."""

    plan: RatingPlan

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> RatingPlan:
        raise ValueError("A saved fit holds an OptimalScale's plan, and not its settings. Describe the model again.")

    @property
    def _formulas(self) -> dict[str, str]:
        return self.plan.fit.model._formulas

    @property
    def _scope(self) -> tuple[str, ...]:
        return (self.plan.scope,) if isinstance(self.plan.scope, str) else self.plan.scope

    @property
    def _start(self) -> str | None:
        return self.plan.start


def _folded(name: str) -> str:
    return name.strip().casefold()
