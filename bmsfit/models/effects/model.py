"""What the descriptions of the random-effect models have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.effects.counts.by_rate import POWER, POWER_LIMIT, RateLikelihood, VarianceForm, contract_totals
from bmsfit.models.effects.counts.likelihood import NO_GAIN, CountLikelihood, Mixture, no_mixture
from bmsfit.models.effects.counts.quadrature import Accuracy, accuracy_notes
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.effects.out_of_core.streamed import StreamedLikelihood
from bmsfit.models.effects.out_of_core.totals import effect_totals
from bmsfit.models.effects.outcomes import ClaimRecord, Outcomes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting import streaming
from bmsfit.models.fitting.clusters import sandwich
from bmsfit.models.fitting.contracts import Contracts, require_claims
from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.newton import Optimum, covariance
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.results import NOT_CONVERGED, wants_clusters
from bmsfit.models.storage.arguments import TEXT, Argument
from bmsfit.models.storage.document import Entry
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.formulas.cells import TooManyCells
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.threads import own_threads
from bmsfit.scales.portfolio.effects import Effect


class EffectModel(Model):
    """A model in which each policy has a random effect of mean one."""

    # A model gives these. `tail` holds the values of the parameters that follow the coefficients. For
    # `_log_mixture`, `_effect` and `_simulate` they have been through `_own_tail`.

    def _log_mixture(self, tail: Floats, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        """The log of the mean, over the effects, of the record's likelihood times the effects' `powers`."""
        raise NotImplementedError

    def _effect(self, tail: Floats) -> Effect:
        raise NotImplementedError

    def _effects(self, tail: Floats, rates: Floats) -> Effect | list[Effect]:
        """The effect of a portfolio whose classes have these a priori claims a year."""
        return self._effect(tail)

    @property
    def _by_rate(self) -> bool:
        """Whether a policy's effect depends on its first rate."""
        return False

    def _own_tail(self, tail: Floats, first_rate: Floats | None) -> Floats:
        """The parameters of policies with these first rates: one column a policy, if they depend on it."""
        return tail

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
    """A maximum of a count likelihood. Its point is the coefficients, followed by the likelihood's own parameters."""

    optimum: Optimum
    mixture: Mixture
    accuracy: Accuracy | None = None


@dataclass(frozen=True)
class CountEffectModel(EffectModel):
    """Poisson counts with one effect for each policy."""

    formula: str
    by_rate: bool = field(default=False, kw_only=True)

    _arguments: ClassVar[Mapping[str, Argument]] = {"formula": TEXT, "by_rate": Argument(Entry.flag, since=2)}
    _fit_type: ClassVar[type[Any]] = EffectFit
    _parameter: ClassVar[str]
    _no_effect: ClassVar[float]  # its value where the effect has no variance
    _form: ClassVar[VarianceForm]

    def __post_init__(self) -> None:
        parse_formula(self.formula)
        if not isinstance(self.by_rate, bool | np.bool_):
            raise TypeError(f"by_rate must be True or False, not {self.by_rate!r}.")
        object.__setattr__(self, "by_rate", bool(self.by_rate))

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
        return (self._parameter, POWER) if self.by_rate else (self._parameter,)

    @property
    def _by_rate(self) -> bool:
        return self.by_rate

    def _own_tail(self, tail: Floats, first_rate: Floats | None) -> Floats:
        if not self.by_rate:
            return tail
        assert first_rate is not None
        return self._form.at(tail[0], tail[1], first_rate)[None]

    def _effects(self, tail: Floats, rates: Floats) -> Effect | list[Effect]:
        return [self._effect(own) for own in self._own_tail(tail, rates).T] if self.by_rate else self._effect(tail)

    @own_threads()
    def _fit_quietly(self, panel: Panel | ParquetPanel, cov_type: str = "nonrobust") -> EffectFit:
        try:
            fit = self._fit_totals(*self._reduce(panel), cov_type=cov_type)
        except TooManyCells:
            if not self._streams:
                raise
            stream = streaming.Stream.of(panel, self.formula, None)  # type: ignore[arg-type]
            fit = self._fit_likelihood(stream.regressors, StreamedLikelihood(stream), stream.source, cov_type)
        return fit._with_terms(panel)._measured(panel)._with_controls_out_of_classes(panel)

    @property
    def _streams(self) -> bool:
        """Whether the likelihood can be summed over the parts of a `ParquetPanel` at each step."""
        return False

    def _simulate(
        self, tail: Floats, policy: Ints, exposure: Floats, means: Sequence[Floats], rng: np.random.Generator
    ) -> Outcomes:
        effects = self._draw_effects(tail[0], policy[-1] + 1, rng)
        return Outcomes(draw_claims(means[0] * exposure * effects[policy], rng), exposure)

    def _draw_effects(self, parameter: Floats | float, count: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _reduce(self, panel: Panel | ParquetPanel) -> tuple[Regressors, Design, Totals, Source]:
        if isinstance(panel, ParquetPanel):
            return effect_totals(self.formula, panel, self.by_rate, streaming.MERGED if self._streams else None)
        require_panel(panel)
        contracts = Contracts.read(panel, self.formula)
        require_claims(contracts.source)
        regressors, design = Regressors.learn(self.formula, panel, contracts.used)
        row, design = design.distinct()
        return regressors, design, contract_totals(contracts, row, self.by_rate), contracts.source

    def _fit_totals(
        self, regressors: Regressors, design: Design, totals: Totals, source: Source, *, cov_type: str = "nonrobust"
    ) -> EffectFit:
        """The fit of `totals`, whose `row` refers to the centred `design`. The caller gives its warnings."""
        require_claims(source)
        return self._fit_likelihood(regressors, CountLikelihood.of(design, totals), source, cov_type)

    def _fit_likelihood(self, regressors: Regressors, counts: Any, source: Source, cov_type: str) -> EffectFit:
        """`counts` is a `CountLikelihood` or a `StreamedLikelihood`."""
        for name in set(self._parameters) & set(regressors.names):
            raise DataError(f"Column {name!r} has the name of the model's own parameter. Rename it.")
        width = counts.design.width
        counts.check_rank(regressors)
        poisson, variance = counts.poisson(regressors.spread)
        likelihood, mixed = self._maximum(counts, poisson, variance, regressors.spread)
        tail, slopes = self._reported(likelihood, mixed.optimum.point)
        notes = []
        if mixed.optimum.value < poisson.value + NO_GAIN:
            likelihood, mixed = counts, Mixed(poisson, no_mixture)
            tail, slopes = np.array([self._no_effect, 0.0])[: len(tail)], np.zeros_like(slopes)
            notes.append(
                f"The effect's variance is zero ({self._parameter} = {self._no_effect:g}): policies differ no more "
                "than their covariates and chance explain. This is the Poisson GLM, past claims do not move the "
                f"premium, and {self._parameter} has no standard error."
            )
        elif self.by_rate and abs(tail[1]) == POWER_LIMIT:
            notes.append(
                f"{POWER} is at its limit, {tail[1]:g}, and has no standard error. The a priori rates differ too "
                "little to show how the variance depends on them, or some policies have no effect. Leave by_rate out."
            )
        optimum, free = mixed.optimum, len(mixed.optimum.point)
        if wants_clusters(cov_type):
            point = optimum.point if free > width else np.append(optimum.point, 0.0)
            products = likelihood.score_products(point, mixed.mixture)[:free, :free]
            inner = sandwich(optimum.information, products, source.policies, source.contracts)
            notes += counts.support(regressors.encoder).notes(regressors.encoder)
        else:
            inner = covariance(optimum.information)
        inner = np.pad(inner, (0, width + len(tail) - free))
        inner[width:] = slopes @ inner[width:]
        inner[:, width:] = inner[:, width:] @ slopes.T
        coefficients = regressors.natural(optimum.point[:width])
        notes += counts.notes(regressors, optimum.last_step)
        notes += accuracy_notes(mixed.accuracy, source.policies) if mixed.accuracy else []
        notes += [] if optimum.converged else [NOT_CONVERGED]
        estimates = Estimates(
            (*regressors.names, *self._parameters),
            np.append(coefficients, tail),
            regressors.natural_covariance(inner, np.ones(len(inner))),
            optimum.value,
            optimum.converged,
            cov_type,
            tuple(notes),
        )
        classes = counts.classes(regressors, coefficients)
        balance = counts.expected_claims(optimum.point[:width]) / source.claims
        return EffectFit(self, estimates, source, regressors.encoder, classes, mixed.accuracy, _balance=balance)

    def _maximum(
        self, counts: CountLikelihood, poisson: Optimum, variance: float, spread: Floats
    ) -> tuple[CountLikelihood | RateLikelihood, Mixed]:
        """The likelihood and its maximum, from the Poisson fit and a guess at the effect's `variance`."""
        by_rate = RateLikelihood.of(counts, self._form, poisson.point) if self.by_rate else None
        start = np.sqrt(np.log1p(variance)) if self._form.rooted else np.log(variance)
        constant = self._maximise(counts, np.append(poisson.point, start), np.append(spread, 1.0))
        if by_rate is None:
            return counts, constant
        point = constant.optimum.point  # a power of zero starts here, so the fit by rate is never the worse
        if constant.optimum.value < poisson.value + NO_GAIN:
            log_variance = np.log(variance)
        else:
            log_variance = np.log(point[-1] ** 2) if self._form.rooted else point[-1]
        # A step of the angle stays well within half a turn.
        return by_rate, self._maximise(by_rate, np.r_[point[:-1], log_variance, 0.0], np.r_[spread, 1.0, 10.0])

    def _reported(self, likelihood: CountLikelihood | RateLikelihood, point: Floats) -> tuple[Floats, Floats]:
        """The parameters after the coefficients, and their slopes in the likelihood's own."""
        if isinstance(likelihood, RateLikelihood):
            return likelihood.reported(point)
        t = point[-1]
        value, slope = (t**2, 2 * t) if self._form.rooted else (np.exp(-t), -np.exp(-t))
        return np.array([value]), np.array([[slope]])

    def _maximise(self, likelihood: CountLikelihood | RateLikelihood, start: Floats, spread: Floats) -> Mixed:
        raise NotImplementedError


def draw_claims(mean: Floats, rng: np.random.Generator) -> Ints:
    return rng.poisson(np.minimum(mean, 1e15))  # NumPy's limit, which a draw from a vague posterior can pass
