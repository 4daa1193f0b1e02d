"""The likelihood of Poisson counts that share one effect within a policy, and its maximum.

With N the policy's claims and L the sum of its a priori means lambda, the policy's likelihood is

    prod(lambda^n / n!) * E[Theta^N exp(-L Theta)].

A model gives the logarithm of the last factor, its mixture, as a function of ``a = log L`` and one parameter t.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmsfit.models.effects.sums import LogSums
from bmsfit.models.effects.totals import Totals
from bmsfit.models.fitting.newton import Optimum
from bmsfit.models.frequency.families import POISSON, Derivatives
from bmsfit.models.frequency.likelihood import Counts
from bmsfit.models.frequency.maximum import solve
from bmsfit.panel.arrays import Floats
from bmsfit.panel.design import Design

Mixture = Callable[[Floats, Floats, Floats | float], Derivatives]  # of N, a and t; `eta` stands for a

NO_GAIN = 1e-7  # a rise in the log-likelihood that does not earn a parameter its place off the boundary


@dataclass(frozen=True, eq=False)
class CountLikelihood:
    """The log-likelihood of `totals`. A point is the coefficients, followed by t."""

    totals: Totals
    sums: LogSums

    @classmethod
    def of(cls, design: Design, totals: Totals) -> CountLikelihood:
        """`totals.row` refers to the rows of `design`."""
        return cls(totals, LogSums(design.take(totals.row), totals.exposure, totals.sizes))

    @property
    def design(self) -> Design:
        """One row a piece."""
        return self.sums.design

    @cached_property
    def claims(self) -> Floats:
        """(groups,) N."""
        return self.totals.by_group(self.totals.claims)

    @cached_property
    def claim_rows(self) -> Floats:
        """(width,) the sum of x over all claims."""
        return self.design.transpose_dot(self.totals.claims * self.totals.by_piece(self.totals.weight))

    def __call__(self, point: Floats, mixture: Mixture) -> tuple[float, Floats, Floats]:
        """The value, gradient and Hessian."""
        coefficients, weight = point[:-1], self.totals.weight
        log_mean, share = self.sums.at(coefficients)
        d = mixture(self.claims, log_mean, point[-1])
        value = self.totals.constant + self.claim_rows @ coefficients + (weight * d.value).sum()
        gradient = np.append(self.claim_rows + self.sums.gradient(share, weight * d.eta), weight @ d.t)
        inner = self.sums.hessian(share, weight * d.eta, weight * d.eta_eta)
        cross = self.sums.gradient(share, weight * d.eta_t)
        return float(value), gradient, np.block([[inner, cross[:, None]], [cross, weight @ d.t_t]])

    def arguments(self, point: Floats) -> tuple[Floats, float]:
        """Each group's a, and t."""
        return self.sums.at(point[:-1])[0], point[-1]

    def poisson(self, spread: Floats) -> tuple[Optimum, float]:
        """The maximum with no effect, and a first guess at the effect's variance."""
        totals = self.totals
        weight, offset = totals.by_piece(totals.weight), np.log(totals.exposure)
        constant = totals.constant - weight * totals.claims @ offset
        counts = Counts(self.design, totals.claims, offset, weight, float(constant))
        optimum = solve(counts, POISSON, spread).optimum
        mean = np.exp(self.sums.at(optimum.point)[0])
        # The method of moments, with each policy weighted as it would be at a variance of one.
        trust = totals.weight / (1 + mean) ** 2
        variance = trust @ ((self.claims - mean) ** 2 - self.claims) / (trust @ mean**2)
        return optimum, float(np.clip(variance, 0.05, 3.0))

    def score_products(self, point: Floats, mixture: Mixture) -> Floats:
        """The sum over policies of each one's score times its transpose."""
        log_mean, share = self.sums.at(point[:-1])
        d = mixture(self.claims, log_mean, point[-1])
        residuals = self.totals.claims + share * self.totals.by_piece(d.eta)
        return self.design.outer_sums(residuals, self.sums.group, self.totals.weight, d.t[:, None])


def no_mixture(claims: Floats, log_mean: Floats, t: Floats | float) -> Derivatives:
    """The mixture of an effect that is always one."""
    minus_mean, zero = -np.exp(log_mean), np.zeros(len(claims))
    return Derivatives(minus_mean, minus_mean, minus_mean, zero, zero, zero)
