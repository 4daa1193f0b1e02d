"""A portfolio: weighted risk classes, and the random effect within each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import first_few, warn
from bmsfit.scales import checks
from bmsfit.scales.portfolio.driving import driven
from bmsfit.scales.portfolio.effects import Effect, Effects
from bmsfit.scales.transitions.rules import Floats
from bmsfit.scales.transitions.states import States


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Portfolio:
    """Risk classes with a random effect: Models 1 and 2 of Ahn et al.

    Parameters
    ----------
    rates : array_like (classes,)
        Each class's expected claims a contract, lambda_k. A scale steps once a contract, which is usually a year.
    weights : array_like (classes,), optional
        Each class's size, w_k. They are scaled to sum to one, and are equal by default.
    effect : GammaEffect, LognormalEffect or CopulaEffect, or one for each class
        The factor on a policy's rate, Theta. A `CopulaEffect` has a second one, on its severity. Give a list, or a
        Series by name, where some classes are more mixed than others.
    severities : array_like (classes,), optional
        Each class's mean claim size. With them, premiums and errors are in money. Without, in claims.
    dispersion : float
        Given its effect, a policy's yearly claim count with mean ``m`` has variance ``m + dispersion * m**2``. It is
        Poisson at 0, and negative binomial above.
    names : array_like (classes,), optional
        The classes' labels. The default is the index of `rates`, if that is a Series, or 0, 1, ...
    driven_by : Portfolio, optional
        The same classes for the count that moves the scale, where that is not the count priced here. Its rates,
        effect and dispersion are used.
    driving_rho : float
        The correlation of the Gaussian copula between the two counts' effects. At 1 they rise and fall together.
    count : str, optional
        The name of the count. A fitted scale that moves on another one gives a warning.
    note : str
        What was assumed in making the portfolio. A tariff's summary repeats it.
    observed_balance : float, optional
        The claims, or the cost, that these rates expect of past contracts, over what was observed. A fit sets it.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.05, 0.2], [3, 1], effect=bf.GammaEffect(1), names=["town", "county"])
    >>> portfolio.to_frame()["weight"].to_dict()
    {'town': 0.75, 'county': 0.25}
    """

    rates: Floats
    weights: Floats
    effect: Effects
    severities: Floats | None
    dispersion: float
    names: pd.Index
    driven_by: Portfolio | None
    driving_rho: float
    count: str | None
    note: str
    observed_balance: float | None

    def __init__(
        self,
        rates: Any,
        weights: Any = None,
        *,
        effect: Effect | Iterable[Effect],
        severities: Any = None,
        dispersion: float = 0.0,
        names: Any = None,
        driven_by: Portfolio | None = None,
        driving_rho: float = 1.0,
        count: str | None = None,
        note: str = "",
        observed_balance: float | None = None,
    ) -> None:
        index = rates.index if isinstance(rates, pd.Series) else None
        rates = checks.rates(rates)
        weights = np.ones(len(rates)) if weights is None else _per_class("weights", weights, len(rates), index, True)
        if not weights.any():
            raise ValueError("weights are all zero. At least one class needs a weight above zero.")
        if severities is not None:
            severities = _per_class("severities", severities, len(rates), index, False)
        if names is None:
            names = pd.RangeIndex(len(rates)) if index is None else index
        names = names if isinstance(names, pd.Index) else pd.Index(names)
        if len(names) != len(rates):
            raise ValueError(f"There are {len(rates)} rates and {len(names)} names. Give one of each for every class.")
        if driven_by is not None:
            _check_driver(driven_by, names)
        elif driving_rho != 1:
            raise ValueError("driving_rho joins the effects of two counts, so it needs driven_by.")
        fields = {
            "rates": rates,
            "weights": checks.vector("weights", weights / weights.sum(), zero=True),
            "effect": _effects(effect, len(rates), index),
            "severities": severities,
            "dispersion": checks.number("dispersion", dispersion, 0),
            "names": names.rename("class") if names.names == [None] else names,
            "driven_by": driven_by,
            "driving_rho": checks.number("driving_rho", driving_rho, -1, 1),
            "count": None if count is None else str(count),
            "note": str(note),
            "observed_balance": None
            if observed_balance is None
            else checks.number("observed_balance", observed_balance, 0),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def to_frame(self) -> pd.DataFrame:
        """The classes: ``rate``, ``weight``, and any ``severity``, ``driving_rate`` or ``effect`` of their own."""
        frame = pd.DataFrame({"rate": self.rates, "weight": self.weights}, index=self.names)
        frame = frame if self.severities is None else frame.assign(severity=self.severities)
        frame = frame if self.driven_by is None else frame.assign(driving_rate=self.driven_by.rates)
        return frame if isinstance(self.effect, Effect) else frame.assign(effect=list(map(repr, self.effect)))

    def _repr_html_(self) -> str:
        return as_html(f"Portfolio, with {self._effect_text}. {self.note}".rstrip(". "), self.to_frame())

    def __repr__(self) -> str:
        classes = "1 class" if len(self.rates) == 1 else f"{len(self.rates):,} classes"
        text = f"{classes}, mean rate {self.weights @ self.rates:.4g}, {self._effect_text}"
        if self.driven_by is not None:
            text += f", driven by a mean rate of {self.weights @ self.driven_by.rates:.4g}"
        return f"<Portfolio: {text}>" + f"\n{self.note}" * bool(self.note)

    @property
    def _driving(self) -> Portfolio:
        """The portfolio of the claims that move a scale."""
        return self.driven_by or self

    @cached_property
    def _priced_effect(self) -> Effects:
        """The effect on the driving rate, with the cost factor of the priced claims."""
        if self.driven_by is None:
            return self.effect
        return driven(self.driven_by.effect, self.effect, self.driving_rho, len(self.rates))

    @property
    def _effect_text(self) -> str:
        if isinstance(self.effect, Effect):
            return repr(self.effect)
        return f"a {' or '.join(sorted({type(effect).__name__ for effect in self.effect}))} for each class"

    @property
    def _priori(self) -> Floats:
        """Each class's a priori premium: its rate, times its severity if it has one."""
        return self.rates if self.severities is None else self.rates * self.severities

    def _align(self, name: str, values: Any) -> Floats:
        """One positive number for each class, from a list in their order or a Series by name."""
        return _per_class(name, values, len(self.rates), self.names, False)


def check_portfolio(portfolio: object) -> None:
    """Raise a `ValueError` unless `portfolio` is a `Portfolio`."""
    if not isinstance(portfolio, Portfolio):
        raise ValueError(
            f"Expected a Portfolio, not a {type(portfolio).__name__}. Make one with Portfolio(rates, effect=...), or "
            "take it from a random-effect fit with fit.portfolio()."
        )


def warn_of_other_count(scale: States, portfolio: Portfolio) -> None:
    """Warn if a fitted scale moves on another count than the one that moves the portfolio's policies."""
    moving, given = scale.moves_on, portfolio._driving.count
    if moving is not None and given is not None and moving.strip().casefold() != given.strip().casefold():
        warn(
            f"The scale was fitted to move on {moving!r}, but this portfolio moves it on {given!r}, so the levels and "
            f"relativities are not that scale's. Fit a random-effect model of {moving!r} too, and give it as "
            "fit.portfolio(panel, driven_by=...), or as --driven-by."
        )


def _check_driver(driver: object, names: pd.Index) -> None:
    if not isinstance(driver, Portfolio) or driver.driven_by is not None:
        raise ValueError(
            "driven_by must be a Portfolio of the claims that move the scale, with no driven_by of its own."
        )
    named = not any(isinstance(index, pd.RangeIndex) for index in (names, driver.names))
    if len(driver.names) != len(names) or (named and not driver.names.equals(names)):
        raise ValueError(
            f"driven_by must have the same classes in the same order. It has {first_few(list(driver.names))}, and the "
            f"portfolio has {first_few(list(names))}."
        )


def _effects(effect: Any, classes: int, index: pd.Index | None) -> Effects:
    if isinstance(effect, Effect):
        return effect
    each = (
        tuple(islice(_in_order("effect", effect, index), limits.CLASSES.most + 1))
        if isinstance(effect, Iterable)
        else (effect,)
    )
    for wrong in each:
        if not isinstance(wrong, Effect):
            found = effect if isinstance(effect, str) else wrong
            raise ValueError(
                f"effect must be a GammaEffect, a LognormalEffect or a CopulaEffect, or one for each class, "
                f"not {found!r}."
            )
    if len(each) != classes:
        raise ValueError(f"There are {classes} classes and {len(each)} effects. Give one for all, or one for each.")
    return each


def _in_order(name: str, values: Any, index: pd.Index | None) -> Any:
    """`values`, in the classes' order if they are a Series."""
    if isinstance(values, pd.Series) and index is not None and not values.index.equals(index):
        unmatched = index.symmetric_difference(values.index, sort=False)
        if len(unmatched) or not (index.is_unique and values.index.is_unique):
            raise ValueError(
                f"The labels of {name} are not those of the classes ({first_few(list(unmatched)) or 'some repeat'}). "
                "Give them the same index, or pass a plain list in the classes' order."
            )
        return values.reindex(index)
    return values


def _per_class(name: str, values: Any, classes: int, index: pd.Index | None, zero: bool) -> Floats:
    array = checks.vector(name, _in_order(name, values, index), zero=zero)
    if len(array) != classes:
        raise ValueError(f"There are {classes} classes and {len(array)} {name}. Give one for every class.")
    return array
