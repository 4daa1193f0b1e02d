"""The multivariate negative binomial model: Poisson counts with a gamma effect for each policy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bmsfit.models.bayes.model import Sampled
from bmsfit.models.effects.counts.by_rate import RateLikelihood, VarianceForm
from bmsfit.models.effects.counts.likelihood import CountLikelihood
from bmsfit.models.effects.counts.solution import Mixed
from bmsfit.models.effects.model import CountEffectModel
from bmsfit.models.effects.outcomes import ClaimRecord
from bmsfit.models.fitting.newton import maximise
from bmsfit.models.frequency.families import FAMILIES, Derivatives
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.scales.portfolio.effects import GammaEffect


@dataclass(frozen=True)
class MVNB(CountEffectModel, Sampled):
    """Poisson counts whose means share a gamma effect of mean 1 and variance ``1 / nu`` within a policy.

    With N a policy's claims and L the sum of its a priori means, its likelihood is equation (3) of Boucher,
    "Bonus-Malus Scale models: creating artificial past claims history"::

        prod(lambda^n / n!) * Gamma(N + nu) / Gamma(nu) * nu^nu / (L + nu)^(N + nu)

    and its posterior effect is ``(nu + N) / (nu + L)``.

    Parameters
    ----------
    formula : str
        Such as ``"claims ~ region + log(value)"``. Covariates and exposure may change from contract to contract.
    by_rate : bool
        Whether the variance depends on the policy's a priori claims a year, at its first contract. It is then
        ``rate**variance_power / nu``, and at most 100.
    start : str, optional
        The column with the level in force at each policy's first row. The prior mean of the policy's effect then
        depends on that level, and an empty one is a new policy. The fit's ``prior`` shows it.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> fit = bf.MVNB("claims ~ type + C(coverage)").fit(panel)
    >>> fit.params.round(2).to_dict()["nu"]
    0.98
    """

    _description: ClassVar[str] = "MVNB: claim counts with a gamma effect for each policy"
    _parameter: ClassVar[str] = "nu"
    _no_effect: ClassVar[float] = np.inf
    _form: ClassVar[VarianceForm] = VarianceForm(sign=-1, largest=100.0, rooted=False)

    def _maximise(self, likelihood: CountLikelihood | RateLikelihood, start: Floats, spread: Floats) -> Mixed:
        if isinstance(likelihood, RateLikelihood):
            return Mixed(maximise(partial(likelihood, mixture=_mixture), start, spread), _mixture)
        objective = partial(likelihood, mixture=_mixture, lazy=True)
        return Mixed(maximise(objective, start, spread, likelihood.guide(start, _mixture)), _mixture)

    @property
    def _streams(self) -> bool:
        return not self.by_rate

    def _log_mixture(self, tail: Floats, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        (nu,) = tail
        if np.isinf(nu).any():
            return -record.expected
        claims = record.claims.astype(np.intp) + powers[0]
        return _log_rising(claims, nu) - (claims + nu) * np.log1p(record.expected / nu)

    def _draw_effects(self, parameter: Floats | float, count: int, rng: np.random.Generator) -> Floats:
        return rng.gamma(parameter, 1 / parameter, count)

    def _effect(self, tail: Floats) -> GammaEffect:
        return GammaEffect(1 / tail[0])

    def _mean_square(self, parameter: Floats) -> Floats:
        return 1 + 1 / parameter

    def _with_mean_square(self, square: float) -> GammaEffect:
        return GammaEffect(min(square - 1, self._form.largest))

    def _marginal_type(self) -> type[Any]:
        from bmsfit.models.bayes.by_rate import GammaRateMarginal
        from bmsfit.models.bayes.likelihood import GammaMarginal

        return GammaRateMarginal if self.by_rate else GammaMarginal


def _log_rising(claims: Ints, nu: Floats | float) -> Floats:
    """``log(Gamma(N + nu) / Gamma(nu) / nu^N)`` as a sum over claims, which stays exact as nu grows."""
    if not isinstance(nu, np.ndarray):
        return np.append(0.0, np.cumsum(np.log1p(np.arange(claims.max()) / nu)))[claims]
    total, rows = np.zeros(len(claims)), np.flatnonzero(claims > 1)
    for j in range(1, claims.max()):
        rows = rows[claims[rows] > j]
        total[rows] += np.log1p(j / nu[rows])
    return total


def _mixture(claims: Floats, log_mean: Floats, log_variance: Floats | float) -> Derivatives:
    """A policy's total is NB2, whose probability is the mixture times ``L^N / N!``."""
    d = FAMILIES["nb2"].derivatives(claims, log_mean, log_variance)
    return d._replace(value=d.value - claims * log_mean, eta=d.eta - claims)
