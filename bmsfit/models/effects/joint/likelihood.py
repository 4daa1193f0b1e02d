"""The joint likelihood of claim counts and amounts.

Given its effects, a contract's amount S is the sum of n gamma claims of mean ``mu Theta2`` and shape alpha. So a
policy's likelihood is the integral of `bmsfit.models.effects.joint.pair`, times

    prod(lambda^n / n!) * prod((alpha S / mu)^(n alpha) / (S Gamma(n alpha))).

A policy with no claim needs only the integral over its frequency effect.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from bmsfit.models.effects.counts import lognormal
from bmsfit.models.effects.counts.likelihood import CountLikelihood, Mixture
from bmsfit.models.effects.counts.sums import LogSums
from bmsfit.models.effects.joint import pair
from bmsfit.models.effects.uncertainty import THETA_LIMIT
from bmsfit.models.fitting.newton import Objective
from bmsfit.panel.arrays import Floats

# The last four entries of a point, after the coefficients of the frequency and then those of the severity.
LOG_SHAPE, SIGMA, DEPENDENCE, OWN = -4, -3, -2, -1


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """The likelihood at points whose `DEPENDENCE` is `pair.Law.shared`, or an angle whose sine gives Frank's theta.

    In these coordinates every boundary (no variance, perfect correlation, the largest theta) is an ordinary point.
    """

    claim_free: CountLikelihood | None
    claimants: CountLikelihood  # one group a policy
    costs: LogSums  # one piece for each contract with claims, whose size is its amount
    claims: Floats  # of those contracts
    frank: bool = False
    constant: float = 0.0  # the log Jacobian of taking the amounts in units of exp(offset)

    @property
    def widths(self) -> tuple[int, int]:
        return self.claimants.design.width, self.costs.design.width

    @cached_property
    def frequency_side(self) -> list[int]:
        """Where the point of a `CountLikelihood` lies in ours."""
        return [*range(self.widths[0]), sum(self.widths) + 4 + SIGMA]

    def law(self, point: Floats) -> pair.Law:
        if self.frank:
            return pair.Law(point[SIGMA], 0.0, point[OWN], THETA_LIMIT * np.sin(point[DEPENDENCE]))
        return pair.Law(point[SIGMA], point[DEPENDENCE], point[OWN])

    def evidence(self, point: Floats) -> tuple[pair.Evidence, Floats, Floats]:
        """The claimants' evidence, and the shares of the pieces in L and in B."""
        log_mean, mean_shares = self.claimants.sums.at(point[: self.widths[0]])
        log_cost, cost_shares = self.costs.at(-point[self.widths[0] : LOG_SHAPE])
        claims = self.claimants.claims
        evidence = pair.Evidence(claims, log_mean, claims * np.exp(point[LOG_SHAPE]), log_cost + point[LOG_SHAPE])
        return evidence, mean_shares, cost_shares

    def values(self, point: Floats, order: int) -> Floats:
        """What each group's integral adds to the likelihood."""
        values = pair.log_integral(self.evidence(point)[0], self.law(point), order)
        if self.claim_free is None:
            return values
        return np.r_[values, lognormal.weighted_values(self.claim_free, point[self.frequency_side], 2 * order)]

    def adapted(self, point: Floats, order: int) -> Objective:
        """The value, gradient and Hessian, with nodes adapted to `point`."""
        return partial(self._objective, *self._nodes(point, order), order)

    def score_products(self, point: Floats, order: int) -> Floats:
        """The sum over policies of each one's score times its transpose."""
        peaks, mixture = self._nodes(point, order)
        evidence, mean_shares, cost_shares = self.evidence(point)
        local = self._integrals(evidence, point, peaks, order)[1]
        shape, costs, totals = np.exp(point[LOG_SHAPE]), self.costs, self.claimants.totals
        local[:, 2] += np.add.reduceat(self._gamma_terms(point)[1], costs.starts)
        frequency = self.claimants.sums.by_group(totals.claims + mean_shares * totals.by_piece(local[:, 0]))
        severity = costs.by_group(-shape * self.claims - cost_shares * local[costs.group, 1])
        scores = np.hstack([frequency, severity, local[:, 2:]])
        products = scores.T @ scores
        if self.claim_free is not None and mixture is not None:
            side = self.frequency_side
            products[np.ix_(side, side)] += self.claim_free.score_products(point[side], mixture)
        return products

    def _nodes(self, point: Floats, order: int) -> tuple[pair.Peaks, Mixture | None]:
        """One dimension is cheap, so claim-free policies get twice the nodes."""
        peaks = pair.pair_peaks(self.evidence(point)[0], self.law(point), order)
        if self.claim_free is None:
            return peaks, None
        return peaks, lognormal.adapted_mixture(self.claim_free, point[self.frequency_side], 2 * order)

    def _integrals(
        self, evidence: pair.Evidence, point: Floats, peaks: pair.Peaks, order: int
    ) -> tuple[Floats, Floats, Floats]:
        value, gradient, hessian = pair.derivatives(evidence, self.law(point), peaks, order)
        if self.frank:  # from theta to its angle
            slope, bend = THETA_LIMIT * np.cos(point[DEPENDENCE]), -THETA_LIMIT * np.sin(point[DEPENDENCE])
            hessian[:, DEPENDENCE] *= slope
            hessian[:, :, DEPENDENCE] *= slope
            hessian[:, DEPENDENCE, DEPENDENCE] += bend * gradient[:, DEPENDENCE]
            gradient[:, DEPENDENCE] *= slope
        return value, gradient, hessian

    def _gamma_terms(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Each amount's factor outside the integral, in logarithms, and its two derivatives in the log shape."""
        shape, log_amount = self.claims * np.exp(point[LOG_SHAPE]), np.log(self.costs.size)
        level = point[LOG_SHAPE] + log_amount - self.costs.design.dot(point[self.widths[0] : LOG_SHAPE])
        slope = shape * (level + 1 - digamma(shape))
        return shape * level - log_amount - gammaln(shape), slope, slope + shape - shape**2 * polygamma(1, shape)

    def _objective(
        self, peaks: pair.Peaks, mixture: Mixture | None, order: int, point: Floats
    ) -> tuple[float, Floats, Floats]:
        counts, costs, width = self.claimants, self.costs, self.widths[0]
        first, second, tail = slice(width), slice(width, LOG_SHAPE), slice(LOG_SHAPE, None)
        evidence, mean_shares, cost_shares = self.evidence(point)
        values, slopes, bends = self._integrals(evidence, point, peaks, order)
        gamma, gamma_slope, gamma_bend = self._gamma_terms(point)
        gamma_rows = np.exp(point[LOG_SHAPE]) * costs.design.transpose_dot(self.claims)

        value = values.sum() + gamma.sum() + counts.totals.constant + counts.claim_rows @ point[first]
        value += self.constant
        means, cost_means = counts.sums.by_group(mean_shares), -costs.by_group(cost_shares)
        gradient = np.r_[
            counts.claim_rows + slopes[:, 0] @ means, slopes[:, 1] @ cost_means - gamma_rows, slopes[:, 2:].sum(axis=0)
        ]
        gradient[LOG_SHAPE] += gamma_slope.sum()
        hessian = np.zeros((len(point), len(point)))
        hessian[first, first] = counts.sums.hessian(mean_shares, slopes[:, 0], bends[:, 0, 0])
        hessian[second, second] = costs.hessian(cost_shares, slopes[:, 1], bends[:, 1, 1])
        hessian[first, second] = means.T @ (cost_means * bends[:, 0, 1, None])
        hessian[first, tail] = means.T @ bends[:, 0, 2:]
        hessian[second, tail] = cost_means.T @ bends[:, 1, 2:]
        hessian[tail, tail] = bends[:, 2:, 2:].sum(axis=0)
        hessian[second, LOG_SHAPE] -= gamma_rows
        hessian[LOG_SHAPE, LOG_SHAPE] += gamma_bend.sum()
        hessian = np.triu(hessian) + np.triu(hessian, 1).T
        if self.claim_free is not None and mixture is not None:
            side = self.frequency_side
            more, more_gradient, more_hessian = self.claim_free(point[side], mixture)
            value += more
            gradient[side] += more_gradient
            hessian[np.ix_(side, side)] += more_hessian
        return float(value), gradient, hessian
