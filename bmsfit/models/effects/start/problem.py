"""The first levels in a likelihood: their curve as further columns of the design, and its way back out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmsfit.models.effects.counts.likelihood import CountLikelihood
from bmsfit.models.effects.start.curve import Curve
from bmsfit.models.effects.start.prior import LevelPrior
from bmsfit.models.effects.start.unseen import refuse_strays
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.panel.arrays import Floats, Ints, changes, group_rows, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.levels import Levels
from bmsfit.scales.old_levels import declared, in_stated_order, series_of


@dataclass(frozen=True, eq=False)
class FirstLevels:
    """The levels at which the fitted policies start. The empty level of a new policy has the place after the last."""

    levels: Levels
    policies: Ints  # (levels + 1,)
    curve: Curve
    of_row: Ints  # the place of the level, for each row of the design
    notes: tuple[str, ...]

    @classmethod
    def read(
        cls, panel: Panel, name: str, contracts: Contracts, row: Ints, design: Design
    ) -> tuple[FirstLevels, Ints, Design]:
        """The levels; and the contracts' `row` in the `design` again, where two levels never share one."""
        in_force = LevelsInForce.read(panel, name)
        levels, by_policy = cls.by_policy(in_force)
        new, level = len(levels), by_policy[contracts.policy]
        policies = np.bincount(level[changes(contracts.policy)], minlength=new + 1)
        series = [list(range(new))] if in_stated_order(in_force) else series_of(levels)
        curve = Curve.of([*series, [new]], policies.astype(float))
        notes = in_force.doubts([contracts.source.response])
        if np.count_nonzero(policies) < 2:
            notes.append(
                f"Column {in_force.name!r} is the same at every policy's first row, so it tells nothing of their "
                "effects. Check that it holds the levels in force, or leave start out."
            )
        place, example = group_rows([row, level], len(row))
        return cls(levels, policies, curve, level[example], tuple(notes)), place, design.take(row[example])

    @staticmethod
    def by_policy(in_force: LevelsInForce) -> tuple[Levels, Ints]:
        """The checked levels, and (policies,) the place of each first one."""
        levels = declared(in_force)
        refuse_strays(in_force)
        return levels, np.nan_to_num(in_force.by_policy(levels.find(in_force.labels)), nan=len(levels)).astype(np.intp)

    def likelihood(self, counts: CountLikelihood, ridge: Floats) -> CountLikelihood:
        """`counts` with the curve's coefficients after the formula's, and the `ridge` on them."""
        design = counts.design.with_lookup(self.curve.basis, self.of_row[counts.totals.row])
        penalty = np.append(np.zeros(counts.design.width), ridge)
        return CountLikelihood(counts.totals, replace(counts.sums, design=design), penalty)

    def separate(
        self, counts: CountLikelihood, point: Floats, covariance: Floats, freedom: float
    ) -> tuple[LevelPrior, Floats, Floats]:
        """The prior, the formula's coefficients, and the covariance of the reported parameters.

        The intercept takes the curve's mean, so that the prior means m average one over the a priori claims. In the
        `covariance`, the curve's coefficients u give way to the variance of m, which comes last.
        """
        basis, width = self.curve.basis, counts.design.width
        own = slice(width, width + basis.shape[1])
        log_totals, share = counts.sums.at(point[:width])
        expected = share * counts.totals.by_piece(counts.totals.weight * np.exp(log_totals))
        weights = sum_by(self.of_row[counts.totals.row], expected / expected.sum(), len(basis))
        curve = np.exp(basis @ point[own])
        means = curve / (weights @ curve)

        # The slopes in u: of the logarithm of the curve's mean, of log m, and of the variance of m.
        of_mean = weights * means @ basis
        of_logs = basis - of_mean
        of_variance = 2 * weights * means**2 @ of_logs
        slopes = np.vstack([np.delete(np.eye(len(covariance)), own, axis=0), np.zeros(len(covariance))])
        slopes[0, own], slopes[-1, own] = of_mean, of_variance

        errors = means * np.sqrt(np.vecdot(of_logs @ covariance[own, own], of_logs))
        unheld = (self.policies == 0) & ~basis.any(axis=1)  # nothing is known of these
        means, errors = np.where(unheld, 1.0, means), np.where(unheld, np.nan, errors)
        prior = LevelPrior(self.levels, self.policies, weights, means, errors, freedom)
        coefficients = point[:width] + np.log(weights @ curve) * np.eye(1, width)[0]
        return prior, coefficients, slopes @ covariance @ slopes.T
