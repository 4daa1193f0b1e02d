"""Poisson counts with a lognormal effect for each policy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bmsfit.models.bayes.model import Sampled
from bmsfit.models.effects.counts import lognormal
from bmsfit.models.effects.counts.by_rate import RateLikelihood, VarianceForm
from bmsfit.models.effects.counts.likelihood import CountLikelihood
from bmsfit.models.effects.counts.quadrature import ORDERS, maximise_adaptively
from bmsfit.models.effects.counts.solution import Mixed
from bmsfit.models.effects.model import CountEffectModel
from bmsfit.models.effects.outcomes import ClaimRecord
from bmsfit.panel.arrays import Floats
from bmsfit.scales.portfolio.effects import LognormalEffect


@dataclass(frozen=True)
class PoissonLognormal(CountEffectModel, Sampled):
    """Poisson counts whose means share a lognormal effect of mean 1 within a policy.

    This is Model 1 of Ahn et al., "Optimal relativities in a modified Bonus-Malus system with long memory transition
    rules and frequency-severity dependence", section 4.1. The effect's logarithm is normal with variance ``sigma2``
    and mean ``-sigma2 / 2``, so the intercept is higher by ``sigma2 / 2`` than that of a mixed-model package.

    Parameters
    ----------
    formula : str
        Such as ``"claims ~ region + log(value)"``. Covariates and exposure may change from contract to contract.
    by_rate : bool
        Whether the variance depends on the policy's a priori claims a year, at its first contract. That of the
        effect's logarithm is then ``sigma2 * rate**variance_power``, and at most 25.
    start : str, optional
        The column with the level in force at each policy's first row. The prior mean of the policy's effect then
        depends on that level, and an empty one is a new policy. The fit's ``prior`` shows it.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> fit = bf.PoissonLognormal("claims ~ type + C(coverage)").fit(panel)
    >>> fit.params.round(2).to_dict()["sigma2"]
    0.98
    """

    _description: ClassVar[str] = "Claim counts with a lognormal effect for each policy"
    _parameter: ClassVar[str] = "sigma2"
    _no_effect: ClassVar[float] = 0.0
    _form: ClassVar[VarianceForm] = VarianceForm(sign=1, largest=25.0, rooted=True)

    def _maximise(self, likelihood: CountLikelihood | RateLikelihood, start: Floats, spread: Floats) -> Mixed:
        lazy, guide = likelihood, None
        if isinstance(likelihood, CountLikelihood) and likelihood.design.is_costly:
            lazy = partial(likelihood, lazy=True)  # type: ignore[assignment]
            guide = likelihood.guide(start, lognormal.adapted_mixture(likelihood, start, ORDERS[1]))
        # The likelihood is smooth and even in sigma, so a variance of zero is an ordinary maximum.
        optimum, accuracy = maximise_adaptively(
            lambda point, order: partial(lazy, mixture=lognormal.adapted_mixture(likelihood, point, order)),
            partial(lognormal.weighted_values, likelihood),
            start,
            spread,
            policies=round(likelihood.totals.weight.sum()),
            most_claims=likelihood.claims.max(),
            orders=ORDERS[1:],
            guide=guide,
        )
        return Mixed(optimum, lognormal.adapted_mixture(likelihood, optimum.point, accuracy.nodes), accuracy)

    def _log_mixture(self, tail: Floats, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        return lognormal.settled_mixture(record.claims + powers[0], record.expected, np.sqrt(tail[0]))

    def _draw_effects(self, parameter: Floats | float, count: int, rng: np.random.Generator) -> Floats:
        return rng.lognormal(-parameter / 2, np.sqrt(parameter), count)

    def _effect(self, tail: Floats) -> LognormalEffect:
        return LognormalEffect(tail[0])

    def _mean_square(self, parameter: Floats) -> Floats:
        return np.exp(parameter)

    def _with_mean_square(self, square: float) -> LognormalEffect:
        return LognormalEffect(min(np.log(square), self._form.largest))

    def _marginal_type(self) -> type[Any]:
        from bmsfit.models.bayes.by_rate import RateMarginal
        from bmsfit.models.bayes.likelihood import Marginal

        return RateMarginal if self.by_rate else Marginal
