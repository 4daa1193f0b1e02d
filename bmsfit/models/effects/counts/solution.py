"""The maximum of a count likelihood, and what follows from the curvature there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.models.effects.counts.by_rate import RateLikelihood
from bmsfit.models.effects.counts.likelihood import CountLikelihood, Mixture
from bmsfit.models.effects.counts.quadrature import Accuracy
from bmsfit.models.fitting.clusters import sandwich
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.newton import Optimum, covariance
from bmsfit.models.fitting.results import wants_clusters
from bmsfit.panel.arrays import Floats


@dataclass(frozen=True, eq=False)
class Mixed:
    """A maximum of a count likelihood. Its point is the coefficients, followed by the likelihood's own parameters."""

    optimum: Optimum
    mixture: Mixture
    accuracy: Accuracy | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A model's maximum. Where the effect has no variance, its point is the coefficients alone."""

    likelihood: CountLikelihood | RateLikelihood
    mixed: Mixed
    ridge: Floats  # (coefficients,) the likelihood's penalty on each
    tail: Floats  # the reported parameters that follow the coefficients
    slopes: Floats  # theirs in the likelihood's own
    notes: tuple[str, ...]

    @property
    def llf(self) -> float:
        """The log-likelihood without the penalty."""
        optimum = self.mixed.optimum
        return optimum.value + float(self.ridge @ optimum.point[: len(self.ridge)] ** 2) / 2

    @property
    def freedom(self) -> float:
        """The effective number of the penalised coefficients: each counts by the share that the data decide."""
        variances = np.diag(covariance(self.mixed.optimum.information))[: len(self.ridge)]
        return max(float(np.count_nonzero(self.ridge) - self.ridge @ variances), 0.0)

    def covariance(self, source: Source, cov_type: str) -> Floats:
        """That of the coefficients and the `tail`. A penalty counts as information, in a sandwich's middle too."""
        optimum, width = self.mixed.optimum, len(self.ridge)
        free = len(optimum.point)
        if wants_clusters(cov_type):
            point = optimum.point if free > width else np.append(optimum.point, 0.0)
            products = self.likelihood.score_products(point, self.mixed.mixture)[:free, :free]
            products = products + np.diag(np.pad(self.ridge, (0, free - width)))
            inner = sandwich(optimum.information, products, source.policies, source.contracts)
        else:
            inner = covariance(optimum.information)
        inner = np.pad(inner, (0, width + len(self.tail) - free))
        inner[width:] = self.slopes @ inner[width:]
        inner[:, width:] = inner[:, width:] @ self.slopes.T
        return inner
