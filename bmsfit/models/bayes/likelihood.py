"""A model's log-likelihood and its gradient in the reported parameters, with the policies' effects integrated out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from bmsfit.models.bayes import kernels
from bmsfit.models.bayes.kernels import DEPENDENCE, LOG_COST, LOG_MEAN, OWN, SHAPE, SIGMA, VALUE
from bmsfit.models.bayes.observed import Observed
from bmsfit.models.bayes.sums import CompiledSums
from bmsfit.models.effects.counts.likelihood import CountLikelihood
from bmsfit.models.effects.counts.quadrature import hermite
from bmsfit.models.effects.counts.sums import LogSums
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.effects.joint.frank import off_zero
from bmsfit.models.effects.joint.pair import Law
from bmsfit.models.effects.model import EffectModel
from bmsfit.models.effects.results import EffectFit
from bmsfit.panel.arrays import Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.offsets import over_offset

ORDERS = (4, 5, 6, 8, 10, 13, 17, 22, 29, 38, 50, 66, 88, 116)  # the numbers of nodes that a sampler may use
FINEST = ORDERS[-1]


@dataclass(frozen=True, eq=False)
class Marginal:
    """The likelihood of counts with a lognormal effect. The other models replace parts of it."""

    parameters: tuple[str, ...]  # those that follow the coefficients
    designs: tuple[Design, ...]  # of each formula, one row a contract with exposure
    levels: tuple[float, ...]  # of each formula, the logarithm of the panel's mean outcome
    counts: CountLikelihood
    constants: Floats  # (policies,) the terms that no parameter moves
    order: int = 13  # nodes an effect; 0 for a closed form

    @classmethod
    def of(cls, model: EffectModel, data: Observed, merge: bool) -> Marginal:
        claims, exposure, _ = data.outcomes
        row, distinct = data.designs[0].distinct()
        totals = Totals.of(data.policy, row, claims, exposure, data.offsets[0], first=data.first, merge=merge)
        constants = sum_by(data.policy, xlogy(claims, exposure) - gammaln(claims + 1.0) - data.sharing, 0)
        level = float(np.log(claims.sum() / exposure.sum()))
        counts = CountLikelihood.of(distinct, totals)
        return cls(model._parameters, data.designs, (level,), counts, constants, **cls._own_fields(model))

    @classmethod
    def _own_fields(cls, model: EffectModel) -> dict[str, Any]:
        return {}

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """The value and the gradient. Outside the parameters' range the value is minus infinity."""
        with np.errstate(all="ignore"):
            value, gradient = self._total(values)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros(len(values))
        return value + self._constant, gradient

    def with_order(self, order: int) -> Marginal:
        return replace(self, order=order) if self.order else self

    def by_policy(self, values: Floats) -> Floats:
        """Each policy's log-likelihood. The totals must not be merged."""
        coefficients = values[: self.counts.design.width]
        return self._outside(coefficients) + self._integrals(self._sums.at(coefficients)[0], values)[0]

    def _outside(self, coefficients: Floats) -> Floats:
        """Each policy's terms outside the integral."""
        totals = self.counts.totals
        return self.constants + totals.by_group(totals.claims * self.counts.design.dot(coefficients))

    @cached_property
    def _constant(self) -> float:
        return float(self.constants.sum())

    @cached_property
    def _sums(self) -> CompiledSums:
        return CompiledSums.of(self.counts.sums)

    def _total(self, values: Floats) -> tuple[float, Floats]:
        counts, coefficients = self.counts, values[: self.counts.design.width]
        log_mean, share = self._sums.at(coefficients)
        integrals, slopes, rest = self._integrals(log_mean, values)
        gradient = counts.claim_rows + self._sums.gradient(share, counts.totals.weight * slopes)
        value = counts.claim_rows @ coefficients + (counts.totals.weight * integrals).sum()
        return float(value), np.concatenate([gradient, rest])

    def _integrals(self, log_mean: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's log integral; its slope in `log_mean`; and the total's gradient in the later parameters."""
        sigma, out = np.sqrt(values[-1]), np.empty((3, len(log_mean)))
        kernels.lognormal(self.counts.claims, log_mean, sigma, *hermite(self.order), out)
        return out[VALUE], out[LOG_MEAN], np.array([(self.counts.totals.weight * out[SIGMA]).sum() / (2 * sigma)])


@dataclass(frozen=True, eq=False)
class GammaMarginal(Marginal):
    order: int = 0

    @cached_property
    def _claims(self) -> Ints:
        return self.counts.claims.astype(np.intp)

    def _integrals(self, log_mean: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """``sum log(1 + j / nu) - (N + nu) log(1 + L / nu)``, over j = 0 .. N - 1. It stays exact as nu grows."""
        nu, claims = values[-1], self._claims
        j_over_nu = np.append(0.0, np.arange(claims.max()) / nu)
        rising = np.cumsum(np.log1p(j_over_nu))[claims]
        rising_in_nu = -np.cumsum(j_over_nu / (1 + j_over_nu))[claims] / nu

        ratio = np.exp(log_mean) / nu
        log_term = np.log1p(ratio)
        value = rising - (claims + nu) * log_term
        in_log_mean = -(claims + nu) * ratio / (1 + ratio)
        in_nu = rising_in_nu - log_term - in_log_mean / nu
        return value, in_log_mean, np.array([(self.counts.totals.weight * in_nu).sum()])


@dataclass(frozen=True, eq=False, kw_only=True)
class JointMarginal(Marginal):
    """Counts and amounts. Its groups are the policies."""

    copula: str
    costs: LogSums  # one piece for each contract with claims, whose size is its amount
    claims: Ints  # of those contracts

    @classmethod
    def of(cls, model: Any, data: Observed, merge: bool) -> Marginal:
        policy, outcomes, designs = data.policy, data.outcomes, data.designs
        assert outcomes.amounts is not None
        counts, claimed = Marginal.of(model, data, merge=False), outcomes.claims > 0
        amounts, sizes = over_offset(outcomes.amounts, data.offsets[1])[claimed], np.bincount(policy[claimed])
        return cls(
            counts.parameters,
            designs,
            (*counts.levels, float(np.log(amounts.sum() / outcomes.claims.sum()))),
            counts.counts,
            counts.constants - sum_by(policy[claimed], np.log(outcomes.amounts[claimed]), len(counts.constants)),
            copula=model.copula,
            costs=LogSums(designs[1].take(claimed), amounts, sizes[sizes > 0]),
            claims=outcomes.claims[claimed],
        )

    @cached_property
    def _sides(self) -> tuple[Ints, Ints]:
        """The policies with claims, and those without."""
        return np.flatnonzero(self.counts.claims), np.flatnonzero(self.counts.claims == 0)

    @cached_property
    def _cost_sums(self) -> CompiledSums:
        return CompiledSums.of(self.costs)

    @cached_property
    def _fixed(self) -> tuple[float, Floats, Ints, Ints]:
        """The sums over claims of the log amount and of x; the distinct counts, and how often each occurs."""
        rows = self.costs.design.transpose_dot(self.claims.astype(float))
        return float(self.claims @ np.log(self.costs.size)), rows, *np.unique(self.claims, return_counts=True)

    # The next two add the gamma densities' factors outside the integral: see `bmsfit.models.effects.joint.likelihood`.

    def by_policy(self, values: Floats) -> Floats:
        costs, (coefficients, shape, _) = self.costs, self._severity(values)
        shapes = self.claims * shape
        outside = shapes * (np.log(shape * costs.size) - costs.design.dot(coefficients)) - gammaln(shapes)
        result = super().by_policy(values)
        result[self._sides[0]] += np.add.reduceat(outside, costs.starts)
        return result

    def _total(self, values: Floats) -> tuple[float, Floats]:
        (value, gradient), (coefficients, shape, _) = super()._total(values), self._severity(values)
        log_amounts, rows, distinct, times = self._fixed
        logs = (times @ distinct) * np.log(shape) + log_amounts - rows @ coefficients
        start = -len(self.parameters)
        gradient[start - len(rows) : start] -= shape * rows
        gradient[start] += logs + times @ (distinct * (1 - digamma(distinct * shape)))
        return value + shape * logs - times @ gammaln(distinct * shape), gradient

    def _severity(self, values: Floats) -> tuple[Floats, float, Floats]:
        """The severity's coefficients, the shape, and the effects' parameters."""
        start = -len(self.parameters)
        return values[self.counts.design.width : start], values[start], values[start + 1 :]

    def _integrals(self, log_mean: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        costs, (claimants, others), (coefficients, shape, tail) = self._cost_sums, self._sides, self._severity(values)
        law, claims = Law.of(self.copula, *tail), self.counts.claims[claimants]
        log_cost, share = costs.at(-coefficients)
        evidence = np.array([claims, log_mean[claimants], shape * claims, log_cost + np.log(shape)])
        pairs, singles = np.empty((7, len(claimants))), np.empty((3, len(others)))
        kernels.lognormal(np.zeros(len(others)), log_mean[others], law.sigma, *hermite(self.order), singles)
        if frank := self.copula == "frank":
            kernels.frank(evidence, law.sigma, law.own, off_zero(tail[2]), *hermite(self.order), pairs)
        else:
            kernels.gaussian(evidence, law.sigma, law.shared, law.own, *hermite(self.order), pairs)
        integrals, slopes = np.empty((2, len(log_mean)))
        integrals[claimants], integrals[others] = pairs[VALUE], singles[VALUE]
        slopes[claimants], slopes[others] = pairs[LOG_MEAN], singles[LOG_MEAN]

        sums, size = pairs.sum(axis=1), np.sqrt(tail[1])
        in_tail = [
            claims @ pairs[SHAPE] + sums[LOG_COST] / shape,
            (sums[SIGMA] + singles[SIGMA].sum()) / (2 * law.sigma),
            (sums[OWN] * law.own + sums[DEPENDENCE] * law.shared) / (2 * tail[1]),
            sums[DEPENDENCE] if frank else size * (sums[DEPENDENCE] - sums[OWN] * law.shared / law.own),
        ]
        in_coefficients = -costs.gradient(share, pairs[LOG_COST])
        return integrals, slopes, np.concatenate([in_coefficients, in_tail[: len(self.parameters)]])


def marginal(fit: EffectFit, panel: Panel, *, merge: bool = True) -> Marginal:
    """The likelihood of `fit`'s model on `panel`. Without `merge`, it has `Marginal.by_policy`."""
    return fit.model._marginal_type().of(fit.model, Observed.of(fit, panel), merge)
