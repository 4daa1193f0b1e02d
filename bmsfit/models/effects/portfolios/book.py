"""From one fit, or from the fits of a priced and a driving count, to a portfolio and draws of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bmsfit.errors import warn
from bmsfit.models.effects.portfolios.classes import RiskClasses
from bmsfit.models.effects.portfolios.correlation import effect_correlation
from bmsfit.models.effects.portfolios.intervals import hold_adrift
from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.models.severity.large_losses import TOLERANCE
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.driving import copula_rho, frequency_margin, variance_of
from bmsfit.scales.portfolio.effects import Effect, Margin

_UNCERTAIN = 0.25  # a standard error of the effects' correlation


@runtime_checkable
class WithEffect(Protocol):
    """What a book asks of an `EffectFit`, whose module imports this one."""

    @property
    def _estimates(self) -> Estimates: ...

    @property
    def _source(self) -> Source: ...

    @property
    def _encoders(self) -> tuple[Encoder, ...]: ...

    @property
    def _balance(self) -> float | None: ...

    def _classes_of(self, panel: Panel | None, *others: Any) -> RiskClasses: ...

    def _portfolio(self, classes: RiskClasses, values: Floats) -> Portfolio: ...

    def _draws(self, count: int, rng: np.random.Generator) -> Floats: ...

    def _exposures(self, panel: Panel) -> Floats: ...

    def _a_priori(self, panel: Panel, needed: Flags) -> list[Floats]: ...


@dataclass(frozen=True, eq=False)
class Book:
    """The classes of a fit's portfolio. With a `driver`, they hold the covariates of its formulas too."""

    fit: WithEffect
    classes: RiskClasses
    driver: WithEffect | None = None
    panel: Panel | None = None
    rho: float | None = None

    @classmethod
    def of(
        cls, fit: WithEffect, panel: Panel | None, term: float | None, driver: WithEffect | None, rho: float | None
    ) -> Book:
        """See `EffectFit.portfolio`."""
        if term is not None:
            term = float(checks.vector("term", [checks.number("term", term, 0)])[0])
        if driver is None and rho is not None:
            raise ValueError("driving_rho joins the effects of two counts, so it needs driven_by.")
        if driver is not None and not isinstance(driver, WithEffect):
            raise ValueError(
                f"driven_by must be a random-effect fit of the count that moves the scale, such as an MVNB fit, not a "
                f"{type(driver).__name__}."
            )
        if driver is not None and panel is None:
            raise ValueError("driven_by needs the panel too, to match the two fits' classes: portfolio(panel, ...).")
        classes = fit._classes_of(panel, *([] if driver is None else [driver]))
        mean = fit._source.years / fit._source.contracts
        if term is None and classes.terms is None and not 0.55 < mean < 1.02:
            warn(
                f"This fit's file does not hold the contracts' terms, so each is taken as one unit of exposure. Their "
                f"mean exposure was {mean:.3g}. Give the exposure of a full contract as term, or fit the model again."
            )
        if fit._balance is not None and fit._balance < 1 - TOLERANCE:
            money = len(fit._encoders) > 1
            remedy = "Raise the base rates, or give the model a lower large_loss" if money else "Raise the base rates"
            warn(
                f"This portfolio expects {fit._balance:.1%} of the observed {'cost' if money else 'claims'} of the "
                f"fitted contracts, so a tariff that balances on it falls short. {remedy}."
            )
        return cls(fit, classes if term is None else classes.with_term(term), driver, panel, rho)

    def portfolio(self) -> Portfolio:
        """The portfolio at the estimates."""
        if self.driver is None:
            return self.fit._portfolio(self.classes, self.fit._estimates.values)
        priced, driving = self._at_estimates
        return self._joined(priced, driving, 0.0)

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Portfolio]:
        """Portfolios at other plausible parameters. The two fits and their correlation are drawn independently."""
        sides = []
        for fit, classes in self._sides:
            steady = hold_adrift(classes, fit._estimates)
            sides.append(map(fit._portfolio, [steady] * count, fit._draws(count, rng)))
        return sides[0] if self.driver is None else map(self._joined, *sides, rng.standard_normal(count))

    @property
    def _sides(self) -> list[tuple[WithEffect, RiskClasses]]:
        own = len(self.fit._encoders)
        priced = (self.fit, self.classes.side(slice(own)))
        return [priced] if self.driver is None else [priced, (self.driver, self.classes.side(slice(own, None)))]

    @cached_property
    def _at_estimates(self) -> list[Portfolio]:
        return [fit._portfolio(classes, fit._estimates.values) for fit, classes in self._sides]

    def _joined(self, priced: Portfolio, driving: Portfolio, deviate: float) -> Portfolio:
        """`deviate` moves an estimated correlation by so many standard errors."""
        rho, how = self.rho, "as given"
        if rho is None:
            correlation, error = self._correlation
            rho, how = copula_rho(*self._margins, correlation + deviate * error), "estimated from the panel"
        rho = checks.number("driving_rho", rho, -1, 1)
        note = f"The scale moves on {driving.count!r}, and {priced.count!r} is priced. Their effects have a Gaussian"
        return Portfolio(
            priced.rates,
            priced.weights,
            effect=priced.effect,
            severities=priced.severities,
            names=priced.names,
            count=priced.count,
            observed_balance=priced.observed_balance,
            driven_by=driving,
            driving_rho=rho,
            note=f"{priced.note} {note} copula with rho = {rho:.2f}, {how}.",
        )

    @cached_property
    def _margins(self) -> tuple[Margin, Margin]:
        """The frequency effect of each count, in the class of its median policy."""

        def typical(portfolio: Portfolio) -> Margin:
            order = np.argsort(portfolio.rates)
            middle = order[np.searchsorted(np.cumsum(portfolio.weights[order]), 0.5)]
            effect = portfolio.effect
            return frequency_margin(effect if isinstance(effect, Effect) else effect[middle])

        priced, driving = self._at_estimates
        return typical(priced), typical(driving)

    @cached_property
    def _correlation(self) -> tuple[float, float]:
        panel, variances = self.panel, [variance_of(margin) for margin in self._margins]
        assert panel is not None and self.driver is not None
        if not all(variances):  # a constant goes with nothing
            return 0.0, 0.0
        layout = panel.internal.layout

        def by_contract(fit: WithEffect) -> tuple[Floats, Floats]:
            exposure = fit._exposures(panel)
            claims = panel.internal.counts(fit._source.response, exposure > 0).astype(float)
            return layout.by_contract(claims), layout.by_contract(fit._a_priori(panel, exposure > 0)[0] * exposure)

        policy = layout.policy[layout.opening]
        correlation, error = effect_correlation(policy, by_contract(self.fit), by_contract(self.driver), variances[1])
        if error > _UNCERTAIN:
            warn(
                f"The correlation of the two counts' effects is {correlation:.2f}, with a standard error of "
                f"{error:.2f}. The tariff's steepness rests on it. Use a larger panel, or state it as driving_rho."
            )
        return correlation, error


def term_note(classes: RiskClasses) -> str:
    """What a portfolio takes a contract to be, in words."""
    if classes.terms is None or classes.usual_term is not None:
        return f"The scale steps once a contract, which is taken to have an exposure of {classes.usual_term or 1:g}."
    mean = classes.weights @ classes.terms / classes.weights.sum()
    return (
        f"The scale steps once a contract. Each policy's contract is taken to have its usual exposure, from "
        f"{classes.terms.min():.3g} to {classes.terms.max():.3g} and {mean:.3g} on average."
    )
