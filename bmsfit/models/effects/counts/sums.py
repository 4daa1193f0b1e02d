"""The logarithm of a sum of regression means over each policy, and the chain rule through it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.formulas.design import Design


@dataclass(frozen=True, eq=False)
class LogSums:
    """``a = log(sum(size * exp(x b)))`` for each group, over its pieces.

    With each piece's share of its group's sum, the gradient of `a` is the mean of x, and its Hessian the covariance.
    """

    design: Design  # (pieces, width)
    size: Floats  # (pieces,)
    counts: Ints  # (groups,) the number of pieces; those of a group are consecutive

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def group(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """`a`, of shape (groups,), and the shares, of shape (pieces,)."""
        share = np.exp(np.maximum(self.design.dot(coefficients), -600.0))
        share *= self.size
        total = np.add.reduceat(share, self.starts)
        share /= total[self.group]
        return np.log(total), share

    def gradient(self, share: Floats, slope: Floats) -> Floats:
        """The gradient in b of the sum of f(a), where f' is `slope`."""
        return self.design.transpose_dot(share * slope[self.group])

    def hessian(self, share: Floats, slope: Floats, curvature: Floats) -> Floats:
        """The Hessian in b of the sum of f(a), where f' is `slope` and f'' is `curvature`."""
        hessian = self.design.gram(share * np.where(self.counts == 1, curvature, slope)[self.group])
        groups, pieces, design, owner = self._changing
        return hessian + design.outer_sums(share[pieces], owner, curvature[groups] - slope[groups])

    def by_group(self, weights: Floats) -> Floats:
        """(groups, width) the weighted sum of x in each group."""
        return self.design.totals(weights, self.group, len(self.counts))

    @cached_property
    def _changing(self) -> tuple[Ints, Ints | slice, Design, Ints]:
        """The groups of several pieces, their pieces, those pieces' design, and each one's place among the groups."""
        changing = self.counts > 1
        groups = np.flatnonzero(changing)
        owner = np.repeat(np.arange(len(groups)), self.counts[groups])
        if changing.all():
            return groups, slice(None), self.design, owner
        pieces = np.flatnonzero(changing[self.group])
        return groups, pieces, self.design.take(pieces), owner
