"""The few totals for each policy that a random-effect likelihood of claim counts depends on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bmsfit.panel.arrays import Floats, Ints, changes, group_rows


@dataclass(frozen=True, eq=False)
class Totals:
    """Policies reduced to groups and pieces.

    A piece is a run of one policy's contracts with the same covariates. A group is one policy, or several that each
    have one piece, with the same covariates, exposure and claims. Contracts with no exposure tell nothing, and are
    left out.
    """

    row: Ints  # (pieces,) the row of a design that holds the piece's covariates
    exposure: Floats  # (pieces,) of one policy of the group
    claims: Floats  # (pieces,) of one policy of the group
    sizes: Ints  # (groups,) the number of pieces; those of a group are consecutive
    weight: Floats  # (groups,) the number of policies
    constant: float  # the sum over contracts of n log(exposure) - log n!
    offset: Floats | None = None  # (pieces,) the formula's offset, whose exponential is a factor of `exposure`
    first: Floats | None = None  # (pieces,) the piece's share of its policy's first contract, where a model needs it

    @classmethod
    def of(
        cls,
        policy: Ints,
        row: Ints,
        claims: Ints,
        exposure: Floats,
        offset: Floats | None = None,
        *,
        first: Floats | None = None,
        merge: bool = True,
    ) -> Totals:
        """Reduce contracts, given policy by policy. Without `merge`, the groups are the policies, in their order."""
        if not exposure.all():
            used = exposure > 0
            policy, row, claims, exposure = policy[used], row[used], claims[used], exposure[used]
            offset, first = (None if values is None else values[used] for values in (offset, first))
        claimed = np.flatnonzero(claims)
        constant = float(claims[claimed] @ np.log(exposure[claimed]) - gammaln(claims[claims > 1] + 1.0).sum())
        new_policy = changes(policy)
        starts = np.flatnonzero(new_policy | changes(row) | (offset is not None and changes(offset)))
        sizes = np.diff(np.flatnonzero(new_policy[starts]), append=len(starts))
        sums = np.add.reduceat(exposure, starts), np.add.reduceat(claims, starts, dtype=float)
        offset = None if offset is None else offset[starts]
        first = None if first is None else np.add.reduceat(first, starts)
        totals = cls(row[starts], *sums, sizes, np.ones(len(sizes)), constant, offset, first)
        return totals.merged() if merge else totals

    @classmethod
    def concatenate(cls, parts: Sequence[Totals]) -> Totals:
        """The totals of separate sets of policies, whose `row` refers to one design."""

        def join(name: str) -> Any:
            return None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])

        constant = sum(part.constant for part in parts)
        row, exposure, claims, sizes, weight = map(join, ("row", "exposure", "claims", "sizes", "weight"))
        return cls(row, exposure, claims, sizes, weight, constant, join("offset"), join("first")).merged()

    def merged(self) -> Totals:
        """The same totals, with equal groups of one piece merged."""
        single = self.sizes == 1
        alone = np.repeat(single, self.sizes)
        pieces = np.flatnonzero(alone)
        keys = [self.row[pieces], self.claims[pieces].astype(np.int64), pd.factorize(self.exposure[pieces])[0]]
        keys += [] if self.offset is None else [pd.factorize(self.offset[pieces])[0]]
        group, example = group_rows(keys, len(pieces))
        if len(example) == len(pieces):
            return self
        kept = np.r_[pieces[example], np.flatnonzero(~alone)]
        sizes = np.r_[np.ones(len(example), dtype=np.intp), self.sizes[~single]]
        weight = np.r_[np.bincount(group, self.weight[single]), self.weight[~single]]
        offset, first = (None if values is None else values[kept] for values in (self.offset, self.first))
        own = self.row[kept], self.exposure[kept], self.claims[kept]
        return Totals(*own, sizes, weight, self.constant, offset, first)

    def by_piece(self, values: Floats) -> Floats:
        """Each group's value, on its pieces."""
        return np.repeat(values, self.sizes)

    def by_group(self, values: Floats) -> Floats:
        """The sum of `values` over each group's pieces."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)
