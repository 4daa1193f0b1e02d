"""The best table under constraints.

Every criterion is a weighted sum of squared gaps to its own unconstrained table. So the best monotone table is a
weighted isotonic regression, and the best one within a spread is that table clipped at the best pair of limits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.scales.tariffs.moments import RAREST
from bmsfit.scales.transitions.rules import Floats


@dataclass(frozen=True)
class Constraints:
    """`direction` is 1 for a table that never falls, -1 for one that never rises, and 0 for any."""

    direction: int = 0
    max_spread: float | None = None

    def best(self, costs: Floats, weights: Floats) -> Floats:
        """The allowed table nearest to ``costs / weights``, both (levels,). It is NaN where there is no weight."""
        used = weights > RAREST * weights.sum()
        table = np.full(len(weights), np.nan)
        table[used] = self.project(costs[used] / weights[used], weights[used])
        return table

    def project(self, values: Floats, weights: Floats) -> Floats:
        """The allowed table with the least weighted sum of squared gaps to `values`."""
        if (self.direction * np.diff(values) < 0).any():
            from scipy.optimize import isotonic_regression

            values = isotonic_regression(values, weights=weights, increasing=self.direction > 0).x
        if self.max_spread is not None and values.max() > self.max_spread * values.min():
            lowest = _best_floor(values, weights, self.max_spread)
            values = np.clip(values, lowest, self.max_spread * lowest)
        return values


def _best_floor(values: Floats, weights: Floats, spread: float) -> float:
    """The t for which clipping to [t, spread * t] costs least. The cost's slope is piecewise linear, and rises."""
    knots = np.unique(np.concatenate([values, values / spread]))[:, None]
    slopes = (np.maximum(knots - values, 0) - spread * np.maximum(values / spread - knots, 0) * spread) @ weights
    return float(np.interp(0.0, slopes, knots[:, 0]))
