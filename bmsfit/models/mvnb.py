"""The multivariate negative binomial model: Poisson counts with a gamma effect for each policy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bmsfit.models.bayes.model import Sampled
from bmsfit.models.effects.counts import CountLikelihood
from bmsfit.models.effects.model import CountEffectModel, Mixed
from bmsfit.models.effects.outcomes import ClaimRecord
from bmsfit.models.fitting.newton import maximise
from bmsfit.models.frequency.families import FAMILIES, Derivatives
from bmsfit.panel.arrays import Floats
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

    def _maximise(self, likelihood: CountLikelihood, coefficients: Floats, variance: float, spread: Floats) -> Mixed:
        optimum = maximise(partial(likelihood, mixture=_mixture), np.append(coefficients, np.log(variance)), spread)
        nu = float(np.exp(-optimum.point[-1]))
        return Mixed(optimum, _mixture, nu, -nu)

    def _log_mixture(self, tail: Floats, record: ClaimRecord, powers: tuple[int, int] = (0, 0)) -> Floats:
        (nu,) = tail
        if np.isinf(nu):
            return -record.expected
        claims = record.claims.astype(np.intp) + powers[0]
        # log(Gamma(N + nu) / Gamma(nu) / nu^N) as a sum over claims, which stays exact as nu grows.
        rising = np.append(0.0, np.cumsum(np.log1p(np.arange(claims.max()) / nu)))
        return rising[claims] - (claims + nu) * np.log1p(record.expected / nu)

    def _draw_effects(self, parameter: float, count: int, rng: np.random.Generator) -> Floats:
        return rng.gamma(parameter, 1 / parameter, count)

    def _effect(self, tail: Floats) -> GammaEffect:
        return GammaEffect(1 / tail[0])

    def _marginal_type(self) -> type[Any]:
        from bmsfit.models.bayes.likelihood import GammaMarginal

        return GammaMarginal


def _mixture(claims: Floats, log_mean: Floats, log_variance: float) -> Derivatives:
    """A policy's total is NB2, whose probability is the mixture times ``L^N / N!``."""
    d = FAMILIES["nb2"].derivatives(claims, log_mean, log_variance)
    return d._replace(value=d.value - claims * log_mean, eta=d.eta - claims)
