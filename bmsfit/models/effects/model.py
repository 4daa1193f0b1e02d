"""What the descriptions of the random-effect models have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.effects.classes import Part, RiskClasses
from bmsfit.models.effects.counts import NO_GAIN, CountLikelihood, Mixture, no_mixture
from bmsfit.models.effects.out_of_core import effect_totals
from bmsfit.models.effects.outcomes import ClaimRecord, Outcomes
from bmsfit.models.effects.quadrature import Accuracy, accuracy_notes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.effects.totals import Totals
from bmsfit.models.fitting.clusters import sandwich
from bmsfit.models.fitting.contracts import Contracts, require_claims
from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.newton import Optimum, covariance
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.results import NOT_CONVERGED, wants_clusters
from bmsfit.models.fitting.threads import own_threads
from bmsfit.models.storage.arguments import TEXT, Argument
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.design import Design
from bmsfit.panel.formula import parse_formula
from bmsfit.panel.offsets import over_offset
from bmsfit.panel.panel import Panel, require_panel
from bmsfit.panel.parquet import ParquetPanel
from bmsfit.scales.portfolio.effects import Effect


class EffectModel(Model):
    """A model in which each policy has a random effect of mean one."""

    # A model gives these. `tail` holds the values of the parameters that follow the coefficients.

    def _log_mixture(self, tail: Floats, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        """The log of the mean, over the effects, of the record's likelihood times the effects' `powers`."""
        raise NotImplementedError

    def _effect(self, tail: Floats) -> Effect:
        raise NotImplementedError

    def _fit_quietly(self, panel: Panel, cov_type: str = "nonrobust") -> EffectFit:
        """`fit` without its warnings."""
        raise NotImplementedError

    def _simulate(
        self, tail: Floats, policy: Ints, exposure: Floats, means: Sequence[Floats], rng: np.random.Generator
    ) -> Outcomes:
        """Outcomes for contracts with these a priori `means`: their rates, and then their severities if any."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Mixed:
    """A maximum of a count likelihood. Its point is the coefficients, followed by the mixture's own parameter t."""

    optimum: Optimum
    mixture: Mixture
    value: float  # of the parameter that is reported
    slope: float  # its derivative in t
    accuracy: Accuracy | None = None


@dataclass(frozen=True)
class CountEffectModel(EffectModel):
    """Poisson counts with one effect for each policy."""

    formula: str

    _arguments: ClassVar[Mapping[str, Argument]] = {"formula": TEXT}
    _fit_type: ClassVar[type[Any]] = EffectFit
    _parameter: ClassVar[str]
    _no_effect: ClassVar[float]  # its value where the effect has no variance

    def __post_init__(self) -> None:
        parse_formula(self.formula)

    def fit(self, panel: Panel | ParquetPanel, *, cov_type: str = "nonrobust") -> EffectFit:
        """Fit by maximum likelihood.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster"}
            Standard errors from the model, or sandwich ones by policy, which do not rely on the model's variances.

        Warns
        -----
        BmsfitWarning
            If the effect's variance is zero, an estimate is not finite, or the fit did not converge.
        """
        wants_clusters(cov_type)
        fit = self._fit_quietly(panel, cov_type)
        fit._warn()
        return fit

    @property
    def _parameters(self) -> tuple[str, ...]:
        return (self._parameter,)

    @own_threads()
    def _fit_quietly(self, panel: Panel | ParquetPanel, cov_type: str = "nonrobust") -> EffectFit:
        return self._fit_totals(*self._reduce(panel), cov_type=cov_type)

    def _simulate(
        self, tail: Floats, policy: Ints, exposure: Floats, means: Sequence[Floats], rng: np.random.Generator
    ) -> Outcomes:
        effects = self._draw_effects(tail[0], policy[-1] + 1, rng)
        return Outcomes(draw_claims(means[0] * exposure * effects[policy], rng), exposure)

    def _draw_effects(self, parameter: float, count: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _reduce(self, panel: Panel | ParquetPanel) -> tuple[Regressors, Design, Totals, Source]:
        if isinstance(panel, ParquetPanel):
            return effect_totals(self.formula, panel)
        require_panel(panel)
        contracts = Contracts.read(panel, self.formula)
        require_claims(contracts.source)
        regressors, design = Regressors.learn(self.formula, panel, contracts.used)
        row, design = design.distinct()
        totals = Totals.of(contracts.policy, row, contracts.claims, contracts.exposure, contracts.offset)
        return regressors, design, totals, contracts.source

    def _fit_totals(
        self, regressors: Regressors, design: Design, totals: Totals, source: Source, *, cov_type: str = "nonrobust"
    ) -> EffectFit:
        """The fit of `totals`, whose `row` refers to the centred `design`. The caller gives its warnings."""
        require_claims(source)
        if self._parameter in regressors.names:
            raise DataError(f"Column {self._parameter!r} has the name of the model's own parameter. Rename it.")
        likelihood, width = CountLikelihood.of(design, totals), design.width
        regressors.check_rank(likelihood.design)
        poisson, variance = likelihood.poisson(regressors.spread)
        mixed = self._maximise(likelihood, poisson.point, variance, np.append(regressors.spread, 1.0))
        notes = []
        if mixed.optimum.value < poisson.value + NO_GAIN:
            mixed = Mixed(poisson, no_mixture, self._no_effect, 0.0)
            notes.append(
                f"The effect's variance is zero ({self._parameter} = {self._no_effect:g}): policies differ no more "
                "than their covariates and chance explain. This is the Poisson GLM, past claims do not move the "
                f"premium, and {self._parameter} has no standard error."
            )
        optimum, free = mixed.optimum, len(mixed.optimum.point)
        if wants_clusters(cov_type):
            point = np.append(optimum.point, 0.0)[: width + 1]
            products = likelihood.score_products(point, mixed.mixture)[:free, :free]
            inner = sandwich(optimum.information, products, source.policies, source.contracts)
        else:
            inner = covariance(optimum.information)
        coefficients = regressors.natural(optimum.point[:width])
        notes += regressors.notes(likelihood.design, totals.claims, optimum.last_step)
        notes += accuracy_notes(mixed.accuracy, source.policies) if mixed.accuracy else []
        notes += [] if optimum.converged else [NOT_CONVERGED]
        estimates = Estimates(
            (*regressors.names, self._parameter),
            np.append(coefficients, mixed.value),
            regressors.natural_covariance(inner, np.append(np.ones(width), mixed.slope)),
            optimum.value,
            optimum.converged,
            cov_type,
            tuple(notes),
        )
        years = over_offset(totals.exposure, totals.offset)
        shares = years * totals.by_piece(totals.weight / totals.by_group(years))
        part = Part(regressors.encoder, likelihood.design, coefficients, regressors.shift, totals.offset)
        classes = RiskClasses.of([part], shares)
        return EffectFit(self, estimates, source, regressors.encoder, classes, mixed.accuracy)

    def _maximise(self, likelihood: CountLikelihood, coefficients: Floats, variance: float, spread: Floats) -> Mixed:
        """The maximum, from the Poisson fit's `coefficients` and a guess at the effect's `variance`."""
        raise NotImplementedError


def draw_claims(mean: Floats, rng: np.random.Generator) -> Ints:
    return rng.poisson(np.minimum(mean, 1e15))  # NumPy's limit, which a draw from a vague posterior can pass
