"""The sampler's likelihood for the effect of `bmsfit.models.effects.counts.by_rate`, whose variance varies by rate."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bmsfit.models.bayes import kernels
from bmsfit.models.bayes.kernels import LOG_MEAN, SIGMA, VALUE
from bmsfit.models.bayes.likelihood import Marginal
from bmsfit.models.bayes.sums import CompiledSums
from bmsfit.models.effects.counts.by_rate import VarianceForm, first_rates
from bmsfit.models.effects.counts.quadrature import hermite
from bmsfit.models.effects.model import CountEffectModel, EffectModel
from bmsfit.panel.arrays import Floats


@dataclass(frozen=True, eq=False)
class RateMarginal(Marginal):
    """Counts with a lognormal effect. The log variance is ``v = sign log(parameter) + power r``."""

    form: VarianceForm = field(kw_only=True)

    @classmethod
    def _own_fields(cls, model: EffectModel) -> dict[str, Any]:
        assert isinstance(model, CountEffectModel)
        return {"form": model._form}

    def by_policy(self, values: Floats) -> Floats:
        log_mean, log_rate = self._sums.at(values[:-2])[0], self._rates.at(values[:-2])[0]
        return self._outside(values[:-2]) + self._at_rates(log_mean, log_rate, values)[0]

    @cached_property
    def _rates(self) -> CompiledSums:
        return CompiledSums.of(first_rates(self.counts)[1])

    def _total(self, values: Floats) -> tuple[float, Floats]:
        counts, coefficients, (parameter, power) = self.counts, values[:-2], values[-2:]
        log_mean, share = self._sums.at(coefficients)
        log_rate, rate_share = self._rates.at(coefficients)
        integrals, in_a, in_v = counts.totals.weight * np.array(self._at_rates(log_mean, log_rate, values))
        gradient = counts.claim_rows + self._sums.gradient(share, in_a) + self._rates.gradient(rate_share, power * in_v)
        in_tail = self.form.sign * in_v.sum() / parameter, in_v @ log_rate
        return float(counts.claim_rows @ coefficients + integrals.sum()), np.append(gradient, in_tail)

    def _at_rates(self, log_mean: Floats, log_rate: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's log integral, and its slopes in `log_mean` and in v."""
        log_variance = self.form.sign * np.log(values[-2]) + values[-1] * log_rate
        held = self.form.held(log_variance)
        integrals, in_a, in_v = self._each(log_mean, held)
        return integrals, in_a, in_v * (held == log_variance)

    def _each(self, log_mean: Floats, log_variance: Floats) -> tuple[Floats, Floats, Floats]:
        sigma, out = np.exp(log_variance / 2), np.empty((3, len(log_mean)))
        kernels.lognormal_each(self.counts.claims, log_mean, sigma, *hermite(self.order), out)
        return out[VALUE], out[LOG_MEAN], out[SIGMA] * sigma / 2


@dataclass(frozen=True, eq=False)
class GammaRateMarginal(RateMarginal):
    order: int = 0

    def _each(self, log_mean: Floats, log_variance: Floats) -> tuple[Floats, Floats, Floats]:
        integrals, in_a, in_v = out = np.empty((3, len(log_mean)))
        kernels.gamma_each(self.counts.claims, log_mean, log_variance, out)
        return integrals, in_a, in_v
