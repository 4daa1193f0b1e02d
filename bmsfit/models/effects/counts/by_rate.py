"""An effect whose variance is a power of the policy's a priori rate, and the likelihood that goes with it.

The rate is that of the policy's first contract with exposure, in claims a year. So no later contract moves the
variance, and each contract is still predicted from its own past. With r the logarithm of that rate,

    log variance = v = c + p r.

Both ``a = log L`` and r are logarithms of sums of the regression's means, so the coefficients move the variance too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.effects.counts.likelihood import CountLikelihood, Mixture
from bmsfit.models.effects.counts.sums import LogSums
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.frequency.families import Derivatives
from bmsfit.panel.arrays import Floats, Ints, changes, sum_by
from bmsfit.panel.formulas.offsets import times_offset

POWER = "variance_power"
POWER_LIMIT = 5.0  # a rate twice as high then has 32 times the variance, or a 32nd of it
_NO_VARIANCE = -40.0  # a log variance that is as good as minus infinity


class VarianceForm(NamedTuple):
    """How one kind of effect takes its variance."""

    sign: int  # the reported parameter is the variance to this power
    largest: float  # the variance stops here, where the calculators' range ends
    rooted: bool  # whether the mixture's own parameter is the variance's square root, or else its logarithm

    def held(self, log_variance: Floats) -> Floats:
        return np.clip(log_variance, _NO_VARIANCE, np.log(self.largest))

    def at(self, parameter: float, power: float, rates: Floats) -> Floats:
        """The reported parameter for policies with these `rates`, from its value at one claim a year."""
        if not 0 < parameter < np.inf:  # there is no effect
            return np.full(len(rates), parameter)
        log_variance = self.sign * np.log(parameter) + power * np.log(np.maximum(rates, 1e-300))
        return np.minimum(np.exp(self.held(log_variance)), self.largest) ** self.sign


def first_shares(policy: Ints, contract: Ints | None, years: Floats) -> Floats:
    """Each row's share of the years of its policy's first contract with exposure. It is zero on the later ones."""
    contract = np.arange(len(policy)) if contract is None else contract
    insured = np.flatnonzero(years)
    opening = insured[changes(policy[insured])] if len(insured) else insured
    first = np.full(policy[-1] + 1, -1)
    first[policy[opening]] = contract[opening]
    own = np.where(contract == first[policy], years, 0.0)
    return np.divide(own, sum_by(policy, own, 0)[policy], out=np.zeros(len(own)), where=own > 0)


def contract_totals(contracts: Contracts, row: Ints, by_rate: bool) -> Totals:
    """The totals of `contracts`, whose covariates are in these rows of a design."""
    first = first_shares(contracts.policy, contracts.contract, contracts.years) if by_rate else None
    totals = Totals.of(contracts.policy, row, contracts.claims, contracts.exposure, contracts.offset, first=first)
    return replace(totals, constant=totals.constant - contracts.log_sharing())


def first_rates(counts: CountLikelihood) -> tuple[Ints, LogSums]:
    """The pieces of each group's first contract, and r as a function of the coefficients."""
    totals = counts.totals
    assert totals.first is not None
    pieces = np.flatnonzero(totals.first)
    sizes = np.bincount(counts.sums.group[pieces])
    return pieces, LogSums(counts.design.take(pieces), times_offset(totals.first, totals.offset)[pieces], sizes)


@dataclass(frozen=True, eq=False)
class RateLikelihood:
    """The log-likelihood, as `CountLikelihood` has it. A point is the coefficients, followed by c and an angle.

    Here ``v = c + p (r - centre)``, and ``p = POWER_LIMIT sin(angle)``, so a power at its limit is an ordinary maximum.
    """

    counts: CountLikelihood
    form: VarianceForm
    pieces: Ints  # those of the first contracts
    rates: LogSums  # r, over those pieces
    centre: float

    @classmethod
    def of(cls, counts: CountLikelihood, form: VarianceForm, coefficients: Floats) -> RateLikelihood:
        """`coefficients` are a first guess."""
        pieces, rates = first_rates(counts)
        log_rates = rates.at(coefficients)[0]
        if np.ptp(log_rates) < 1e-8:
            raise DataError(
                "by_rate needs policies that differ in their a priori rate, and here every first contract has the "
                "same. Add a covariate or an offset to the formula, or leave by_rate out."
            )
        expected = counts.totals.weight * np.exp(counts.sums.at(coefficients)[0])
        return cls(counts, form, pieces, rates, float(np.average(log_rates, weights=expected)))

    @property
    def totals(self) -> Totals:
        return self.counts.totals

    @property
    def claims(self) -> Floats:
        return self.counts.claims

    def arguments(self, point: Floats) -> tuple[Floats, Floats]:
        """Each group's a, and its own value of the mixture's parameter."""
        log_variance = self._log_variance(point, self.rates.at(point[:-2])[0] - self.centre)
        return self.counts.sums.at(point[:-2])[0], self._own(log_variance)

    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        """The model's parameter at one claim a year and the power; and their (2, 2) slopes in c and the angle."""
        power, slope = self._power(point)
        if abs(power) > POWER_LIMIT * (1 - 1e-7):
            power, slope = np.sign(power) * POWER_LIMIT, 0.0
        sign = self.form.sign
        parameter = np.exp(sign * (point[-2] - power * self.centre))
        slopes = [[sign * parameter, -sign * parameter * self.centre * slope], [0.0, slope]]
        return np.array([parameter, power]), np.array(slopes)

    def __call__(self, point: Floats, mixture: Mixture) -> tuple[float, Floats, Floats]:
        """The value, gradient and Hessian. Below, f is the mixture, and a', r' are gradients in the coefficients."""
        counts, sums, rates, weight = self.counts, self.counts.sums, self.rates, self.totals.weight
        d, share, rate_share, r = self._derivatives(point, mixture)
        f, f_a, f_aa, f_v, f_av, f_vv = (weight * part for part in d)
        power, slope = self._power(point)

        def along(in_a: Floats, in_r: Floats) -> Floats:
            return sums.gradient(share, in_a) + rates.gradient(rate_share, in_r)

        value = self.totals.constant + counts.claim_rows @ point[:-2] + f.sum()
        gradient = np.r_[counts.claim_rows + along(f_a, power * f_v), f_v.sum(), slope * f_v @ r]

        # The mixed term is p f_av (a' r'T + r' a'T), and the bracket is a' a'T + r' r'T - (a' - r') (a' - r')T.
        mixed = power * f_av
        inner = sums.hessian(share, f_a, f_aa + mixed) + rates.hessian(rate_share, power * f_v, power**2 * f_vv + mixed)
        if self._changing:  # otherwise a' = r'
            difference = share.copy()
            difference[self.pieces] -= rate_share
            inner -= counts.design.outer_sums(difference, sums.group, mixed)
        with_c = along(f_av, power * f_vv)
        with_angle = slope * along(r * f_av, r * power * f_vv + f_v)
        cross = np.column_stack([with_c, with_angle])
        c_angle = slope * f_vv @ r
        angle_angle = slope**2 * f_vv @ r**2 - power * f_v @ r
        corner = np.array([[f_vv.sum(), c_angle], [c_angle, angle_angle]])
        return counts.penalised(point, float(value), gradient, np.block([[inner, cross], [cross.T, corner]]))

    def score_products(self, point: Floats, mixture: Mixture) -> Floats:
        """The sum over policies of each one's score times its transpose."""
        d, share, rate_share, r = self._derivatives(point, mixture)
        power, slope = self._power(point)
        residuals = self.totals.claims + share * self.totals.by_piece(d.eta)
        residuals[self.pieces] += rate_share * (power * d.t)[self.rates.group]
        more = np.column_stack([d.t, slope * r * d.t])
        return self.counts.design.outer_sums(residuals, self.counts.sums.group, self.totals.weight, more)

    @cached_property
    def _changing(self) -> bool:
        return bool(self.totals.sizes.max() > 1)

    def _derivatives(self, point: Floats, mixture: Mixture) -> tuple[Derivatives, Floats, Floats, Floats]:
        """The mixture's derivatives, with v for t; the pieces' shares of a and of r; and r less its centre."""
        log_mean, share = self.counts.sums.at(point[:-2])
        log_rate, rate_share = self.rates.at(point[:-2])
        r = log_rate - self.centre
        log_variance = self._log_variance(point, r)
        own = self._own(log_variance)
        d = mixture(self.claims, log_mean, own)

        # The chain rule from t to v. A variance that is held at either end does not move.
        moves = log_variance == self.form.held(log_variance)
        t_v, t_vv = (moves * own / 2, moves * own / 4) if self.form.rooted else (moves * 1.0, 0.0)
        return d._replace(t=d.t * t_v, eta_t=d.eta_t * t_v, t_t=d.t_t * t_v**2 + d.t * t_vv), share, rate_share, r

    def _power(self, point: Floats) -> tuple[float, float]:
        """p, and its slope in the angle."""
        return POWER_LIMIT * np.sin(point[-1]), POWER_LIMIT * np.cos(point[-1])

    def _log_variance(self, point: Floats, r: Floats) -> Floats:
        return point[-2] + self._power(point)[0] * r

    def _own(self, log_variance: Floats) -> Floats:
        held = self.form.held(log_variance)
        return np.exp(held / 2) if self.form.rooted else held
