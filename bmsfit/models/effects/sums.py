"""The logarithm of a sum of regression means over each policy, and the chain rule through it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.design import Design

_CHUNK = 2_000_000  # entries of a dense (groups, width) matrix at a time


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
        for groups, pieces, design, owner in self._changing:
            means = design.totals(share[pieces], owner, len(groups))
            hessian += means.T @ (means * (curvature[groups] - slope[groups])[:, None])
        return hessian

    def by_group(self, weights: Floats) -> Iterator[tuple[slice, Floats]]:
        """The weighted sum of x in each group, for a run of groups at a time."""
        step = max(1, _CHUNK // self.design.width)
        edges = np.append(self.starts, len(self.size))
        for start in range(0, len(self.counts), step):
            stop = min(start + step, len(self.counts))
            pieces = slice(edges[start], edges[stop])
            rows = self.design.take(pieces).totals(weights[pieces], self.group[pieces] - start, stop - start)
            yield slice(start, stop), rows

    @cached_property
    def _changing(self) -> list[tuple[Ints, Ints, Design, Ints]]:
        """The groups of several pieces, in batches: the groups, their pieces, those pieces' design and their owners."""
        changing = np.flatnonzero(self.counts > 1)
        step = max(1, _CHUNK // self.design.width)
        batches: list[tuple[Ints, Ints, Design, Ints]] = []
        for start in range(0, len(changing), step):
            groups = changing[start : start + step]
            counts = self.counts[groups]
            owner = np.repeat(np.arange(len(groups), dtype=np.int32), counts)
            pieces = np.arange(len(owner)) + (self.starts[groups] - (np.cumsum(counts) - counts))[owner]
            batches.append((groups, pieces, self.design.take(pieces), owner))
        return batches
