"""The likelihood of Poisson counts that share one effect within a policy, and its maximum.

With N the policy's claims and L the sum of its a priori means lambda, the policy's likelihood is

    prod(lambda^n / n!) * E[Theta^N exp(-L Theta)].

A model gives the logarithm of the last factor, its mixture, as a function of ``a = log L`` and one parameter t.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bmsfit.models.effects.counts.sums import LogSums
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.effects.portfolios.classes import Part, RiskClasses
from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.newton import Optimum, maximise
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.frequency.families import POISSON, Derivatives
from bmsfit.models.frequency.likelihood import Counts, bordered
from bmsfit.models.frequency.maximum import solve
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.offsets import over_offset

Mixture = Callable[[Floats, Floats, Floats | float], Derivatives]  # of N, a and t; `eta` stands for a

NO_GAIN = 1e-7  # a rise in the log-likelihood that does not earn a parameter its place off the boundary


@dataclass(frozen=True, eq=False)
class CountLikelihood:
    """The log-likelihood of `totals`. A point is the coefficients, followed by t."""

    totals: Totals
    sums: LogSums
    ridge: Floats | None = None  # (width,) the weights of a penalty on the squares of the coefficients

    @classmethod
    def of(cls, design: Design, totals: Totals) -> CountLikelihood:
        """`totals.row` refers to the rows of `design`."""
        in_order = np.array_equal(totals.row, np.arange(len(design)))
        return cls(totals, LogSums(design if in_order else design.take(totals.row), totals.exposure, totals.sizes))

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

    def __call__(self, point: Floats, mixture: Mixture, *, lazy: bool = False) -> tuple[float, Floats, Any]:
        """The value, gradient and Hessian. With `lazy`, a costly Hessian is left to be called for."""
        coefficients, weight = point[:-1], self.totals.weight
        log_mean, share = self.sums.at(coefficients)
        d = mixture(self.claims, log_mean, point[-1])
        value = self.totals.constant + self.claim_rows @ coefficients + (weight * d.value).sum()
        gradient = np.append(self.claim_rows + self.sums.gradient(share, weight * d.eta), weight @ d.t)

        def hessian() -> Floats:
            inner = self.sums.hessian(share, weight * d.eta, weight * d.eta_eta)
            return bordered(inner, self.sums.gradient(share, weight * d.eta_t), float(weight @ d.t_t))

        return self.penalised(point, float(value), gradient, hessian if lazy and self.design.is_costly else hessian())

    def penalty(self, size: int) -> Floats:
        """The `ridge` on each of a point's `size` parameters."""
        return np.zeros(size) if self.ridge is None else np.pad(self.ridge, (0, size - len(self.ridge)))

    def penalised(self, point: Floats, value: float, gradient: Floats, hessian: Any) -> tuple[float, Floats, Any]:
        """A value, gradient and Hessian, less those of ``ridge @ coefficients**2 / 2``."""
        if self.ridge is None:
            return value, gradient, hessian
        ridge = self.penalty(len(point))
        curved = (lambda: hessian() - np.diag(ridge)) if callable(hessian) else hessian - np.diag(ridge)
        return value - float(ridge @ point**2) / 2, gradient - ridge * point, curved

    def arguments(self, point: Floats) -> tuple[Floats, float]:
        """Each group's a, and t."""
        return self.sums.at(point[:-1])[0], point[-1]

    def guide(self, point: Floats, mixture: Mixture) -> Floats | None:
        """For `maximise`: the information as it would be if no policy's covariates changed, and all weighed alike."""
        if not self.design.is_costly:
            return None
        d, weight = mixture(self.claims, self.sums.at(point[:-1])[0], point[-1]), self.totals.weight
        each = np.sqrt((weight @ d.eta_eta) * (weight @ d.eta)) / len(self.design)
        plain = bordered(self.design.plain_gram * each, np.zeros(len(point) - 1), abs(float(weight @ d.t_t)))
        return plain + np.diag(self.penalty(len(point)))

    def without_effect(self, start: Floats, spread: Floats) -> Optimum:
        """The maximum with no effect, under the `ridge`."""

        def objective(coefficients: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessian = self(np.append(coefficients, 0.0), no_mixture)
            return value, gradient[:-1], hessian[:-1, :-1]

        return maximise(objective, start, spread)

    def poisson(self, spread: Floats) -> tuple[Optimum, float]:
        """The maximum with no effect and no `ridge`, and a first guess at the effect's variance."""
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

    def support(self, encoder: Encoder) -> Support:
        return Support.of(encoder, self.design, self.sums.group, self.totals.weight)

    def check_rank(self, regressors: Regressors) -> None:
        regressors.check_rank(self.design)

    def notes(self, regressors: Regressors, last_step: Floats) -> list[str]:
        return regressors.notes(self.design, self.totals.claims, last_step)

    def expected_claims(self, coefficients: Floats) -> float:
        return float(self.totals.weight @ np.exp(self.sums.at(coefficients)[0]))

    def classes(self, regressors: Regressors, coefficients: Floats) -> RiskClasses:
        """The policies' classes, in which each policy is shared out by its years."""
        totals = self.totals
        years = over_offset(totals.exposure, totals.offset)
        shares = years * totals.by_piece(totals.weight / totals.by_group(years))
        part = Part(regressors.encoder, self.design, coefficients, regressors.shift, totals.offset)
        return RiskClasses.of([part], shares)


def no_mixture(claims: Floats, log_mean: Floats, t: Floats | float) -> Derivatives:
    """The mixture of an effect that is always one."""
    minus_mean, zero = -np.exp(log_mean), np.zeros(len(claims))
    return Derivatives(minus_mean, minus_mean, minus_mean, zero, zero, zero)
