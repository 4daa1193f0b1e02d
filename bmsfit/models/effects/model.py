"""What the descriptions of the random-effect models have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.effects.counts.by_rate import POWER, POWER_LIMIT, RateLikelihood, VarianceForm, contract_totals
from bmsfit.models.effects.counts.likelihood import NO_GAIN, CountLikelihood, no_mixture
from bmsfit.models.effects.counts.quadrature import accuracy_notes
from bmsfit.models.effects.counts.solution import Mixed, Solution
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.effects.out_of_core.streamed import StreamedLikelihood
from bmsfit.models.effects.out_of_core.totals import effect_totals
from bmsfit.models.effects.outcomes import ClaimRecord, Outcomes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.effects.start.prior import LEVEL_VARIANCE, LevelPrior
from bmsfit.models.effects.start.problem import FirstLevels
from bmsfit.models.fitting import streaming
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

    def _effects(self, tail: Floats, rates: Floats, prior: LevelPrior | None = None) -> Effect | list[Effect]:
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


@dataclass(frozen=True)
class CountEffectModel(EffectModel):
    """Poisson counts with one effect for each policy."""

    formula: str
    by_rate: bool = field(default=False, kw_only=True)
    start: str | None = field(default=None, kw_only=True)

    _arguments: ClassVar[Mapping[str, Argument]] = {
        "formula": TEXT,
        "by_rate": Argument(Entry.flag, since=2),
        "start": Argument(lambda entry: entry.optional(Entry.text), since=4),
    }
    _fit_type: ClassVar[type[Any]] = EffectFit
    _parameter: ClassVar[str]
    _no_effect: ClassVar[float]  # its value where the effect has no variance
    _form: ClassVar[VarianceForm]

    def __post_init__(self) -> None:
        parse_formula(self.formula)
        if not isinstance(self.by_rate, bool | np.bool_):
            raise TypeError(f"by_rate must be True or False, not {self.by_rate!r}.")
        object.__setattr__(self, "by_rate", bool(self.by_rate))
        if self.start is not None and not isinstance(self.start, str):
            raise ValueError(f"start names the column of levels in force, such as 'level', not {self.start!r}.")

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
        return (self._parameter, *[POWER] * self.by_rate, *[LEVEL_VARIANCE] * (self.start is not None))

    @property
    def _start(self) -> str | None:
        return self.start

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return () if self.start is None else (self.start,)

    @property
    def _by_rate(self) -> bool:
        return self.by_rate

    def _own_tail(self, tail: Floats, first_rate: Floats | None) -> Floats:
        if not self.by_rate:
            return tail[:1]
        assert first_rate is not None
        return self._form.at(tail[0], tail[1], first_rate)[None]

    def _effects(self, tail: Floats, rates: Floats, prior: LevelPrior | None = None) -> Effect | list[Effect]:
        """With a `prior`, it is the effect of the model's own kind that has the mean square of the whole effect, m R.

        That is the mean of m^2, times the mean square of R. The latter is averaged over the levels by their m^2.
        """
        if prior is None:
            return [self._effect(own) for own in self._own_tail(tail, rates).T] if self.by_rate else self._effect(tail)
        between = 1 + max(tail[-1], 0.0)
        if not self.by_rate:
            return self._with_mean_square(between * self._mean_square(tail[:1])[0])
        own = self._own_tail(tail, np.outer(rates, prior.means).ravel()).reshape(len(rates), -1)
        within = np.average(self._mean_square(own), axis=1, weights=prior.weights * prior.means**2)
        return [self._with_mean_square(max(between * square, 1.0)) for square in within]

    def _mean_square(self, parameter: Floats) -> Floats:
        """That of the effect, at these values of the model's own parameter."""
        raise NotImplementedError

    def _with_mean_square(self, square: float) -> Effect:
        raise NotImplementedError

    @own_threads()
    def _fit_quietly(self, panel: Panel | ParquetPanel, cov_type: str = "nonrobust") -> EffectFit:
        try:
            if self.start is None:
                fit = self._fit_totals(*self._reduce(panel), cov_type=cov_type)
            else:
                fit = self._fit_from_levels(panel, self.start, cov_type)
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
        contracts, regressors, row, design = self._contracts(panel)
        return regressors, design, contract_totals(contracts, row, self.by_rate), contracts.source

    def _contracts(self, panel: Panel) -> tuple[Contracts, Regressors, Ints, Design]:
        """The contracts and their regressors, and each one's row in a design."""
        require_panel(panel)
        contracts = Contracts.read(panel, self.formula)
        require_claims(contracts.source)
        regressors, design = Regressors.learn(self.formula, panel, contracts.used)
        return contracts, regressors, *design.distinct()

    def _fit_totals(
        self, regressors: Regressors, design: Design, totals: Totals, source: Source, *, cov_type: str = "nonrobust"
    ) -> EffectFit:
        """The fit of `totals`, whose `row` refers to the centred `design`. The caller gives its warnings."""
        require_claims(source)
        return self._fit_likelihood(regressors, CountLikelihood.of(design, totals), source, cov_type)

    def _fit_from_levels(self, panel: Panel | ParquetPanel, start: str, cov_type: str) -> EffectFit:
        if isinstance(panel, ParquetPanel):
            raise ValueError(
                f"{type(self).__name__} with start={start!r} needs a panel in memory, not a ParquetPanel. Read the "
                "files with read_panel, or leave start out."
            )
        contracts, regressors, row, design = self._contracts(panel)
        if not design.has_intercept:
            raise DataError(
                f"start needs a formula with an intercept, which takes the levels' mean. {self.formula!r} has none."
            )
        levels, row, design = FirstLevels.read(panel, start, contracts, row, design)
        counts = CountLikelihood.of(design, contract_totals(contracts, row, self.by_rate))
        return self._fit_likelihood(regressors, counts, contracts.source, cov_type, levels)

    def _fit_likelihood(
        self, regressors: Regressors, counts: Any, source: Source, cov_type: str, levels: FirstLevels | None = None
    ) -> EffectFit:
        """`counts` is a `CountLikelihood` or a `StreamedLikelihood`."""
        for name in set(self._parameters) & set(regressors.names):
            raise DataError(f"Column {name!r} has the name of the model's own parameter. Rename it.")
        counts.check_rank(regressors)
        poisson, variance = counts.poisson(regressors.spread)
        if levels is None:
            found = self._solve(counts, poisson, variance, regressors.spread)
        else:
            found = self._solve_with_levels(counts, levels, poisson, variance, regressors.spread)
        optimum, accuracy = found.mixed.optimum, found.mixed.accuracy
        inner, llf = found.covariance(source, cov_type), found.llf
        centred, tail, prior, notes = optimum.point[: counts.design.width], found.tail, None, list(found.notes)
        if levels is not None:
            prior, centred, inner = levels.separate(counts, optimum.point, inner, found.freedom)
            tail, notes = np.append(tail, prior.variance), [*notes, *levels.notes]
        coefficients = regressors.natural(centred)
        notes += counts.support(regressors.encoder).notes(regressors.encoder) if wants_clusters(cov_type) else []
        notes += counts.notes(regressors, optimum.last_step)
        notes += accuracy_notes(accuracy, source.policies) if accuracy else []
        notes += [] if optimum.converged else [NOT_CONVERGED]
        estimates = Estimates(
            (*regressors.names, *self._parameters),
            np.append(coefficients, tail),
            regressors.natural_covariance(inner, np.ones(len(inner))),
            llf,
            optimum.converged,
            cov_type,
            tuple(notes),
        )
        classes = counts.classes(regressors, coefficients)
        balance = counts.expected_claims(centred) / source.claims
        return EffectFit(self, estimates, source, regressors.encoder, classes, accuracy, _balance=balance, _prior=prior)

    def _solve(
        self, counts: CountLikelihood, poisson: Optimum, variance: float, spread: Floats, ridge: Floats | None = None
    ) -> Solution:
        """The maximum, which may be that with no effect. `ridge` is that of `counts`."""
        likelihood, mixed = self._maximum(counts, poisson, variance, spread)
        tail, slopes = self._reported(likelihood, mixed.optimum.point)
        notes = []
        if mixed.optimum.value < poisson.value + NO_GAIN:
            likelihood, mixed = counts, Mixed(poisson, no_mixture)
            tail, slopes = np.array([self._no_effect, 0.0])[: len(tail)], np.zeros_like(slopes)
            known = "their covariates" if self.start is None else "their covariates, their first levels"
            notes.append(
                f"The effect's variance is zero ({self._parameter} = {self._no_effect:g}): policies differ no more "
                f"than {known} and chance explain. This is the Poisson GLM, past claims do not move the "
                f"premium, and {self._parameter} has no standard error."
            )
        elif self.by_rate and abs(tail[1]) == POWER_LIMIT:
            notes.append(
                f"{POWER} is at its limit, {tail[1]:g}, and has no standard error. The a priori rates differ too "
                "little to show how the variance depends on them, or some policies have no effect. Leave by_rate out."
            )
        return Solution(
            likelihood, mixed, np.zeros(len(spread)) if ridge is None else ridge, tail, slopes, tuple(notes)
        )

    def _solve_with_levels(
        self, counts: CountLikelihood, levels: FirstLevels, poisson: Optimum, variance: float, spread: Floats
    ) -> Solution:
        """A first fit, with a loose curve and one variance for all rates, shows how much the curve should bend."""
        curve = levels.curve
        own = slice(len(spread), len(spread) + len(curve.kinds))
        spread = np.append(spread, np.abs(curve.basis).max(axis=0))
        start = np.pad(poisson.point, (0, len(curve.kinds)))

        def solve(model: CountEffectModel, ridge: Floats) -> Solution:
            likelihood = levels.likelihood(counts, ridge)
            plain = likelihood.without_effect(start, spread)
            return model._solve(likelihood, plain, variance, spread, likelihood.ridge)

        first = solve(replace(self, by_rate=False), curve.first_ridge).mixed.optimum
        return solve(self, curve.likeliest_ridge(first.point[own], covariance(first.information)[own, own]))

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
