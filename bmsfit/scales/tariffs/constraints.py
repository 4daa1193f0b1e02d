"""The best table under constraints.

Every criterion is a weighted sum of squared gaps to its own unconstrained table. So the best monotone table is a
weighted isotonic regression, and the best one within a spread is that table clipped at the best pair of limits.
The best linear table, of Gilde and Sundt, is a weighted regression on the level.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.scales.tariffs.moments import RAREST
from bmsfit.scales.transitions.rules import Floats

_STEEPEST = 1e6  # the ratio of a line's ends that stands for a relativity of zero


@dataclass(frozen=True)
class Constraints:
    """`direction` is 1 for a table that never falls, -1 for one that never rises, and 0 for any.

    For a linear table, `places` holds where each level stands, from 0 for the first to 1 for the last.
    """

    direction: int = 0
    max_spread: float | None = None
    places: tuple[float, ...] | None = None

    def best(self, costs: Floats, weights: Floats) -> Floats:
        """The allowed table nearest to ``costs / weights``, both (levels,). It is NaN where there is no weight.

        A linear table has a value at every level.
        """
        if self.places is not None:
            return self._best_line(costs / weights.sum(), weights / weights.sum())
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

    def line(self, ratio: float) -> Floats:
        """The linear table from 1 at the first level to `ratio` at the last, or to the nearest allowed ratio."""
        spread = self.max_spread or _STEEPEST
        lowest, highest = 1 if self.direction > 0 else 1 / spread, 1 if self.direction < 0 else spread
        return 1 + (np.clip(ratio, lowest, highest) - 1) * np.array(self.places)

    def _best_line(self, costs: Floats, weights: Floats) -> Floats:
        """Each constraint bounds the ratio of the line's ends. So the best line is the free one, or is on a bound."""
        places = np.array(self.places)
        gaps = places - weights @ places
        variance = weights @ gaps**2
        slope = gaps @ (costs - costs.sum() * weights) / variance if variance > RAREST else 0.0
        first, last = (costs.sum() + slope * gaps)[[0, -1]]
        shapes = [self.line(ratio) for ratio in (last / first if first > 0 else 1, 0, np.inf)]
        if min(first, last) > 0 and np.isclose(shapes[0][-1], last / first, rtol=1e-12, atol=0):
            return first * shapes[0]
        best = max(shapes[1:], key=lambda shape: (shape @ costs) ** 2 / (shape**2 @ weights))
        return best * (best @ costs) / (best**2 @ weights)

    def check(self, table: Floats) -> None:
        """Raise a `ValueError` if a linear `table` is held above zero by nothing that the user chose."""
        if self.places is not None and self.max_spread is None:
            ends = table[..., [0, -1]]
            if (ends.max(axis=-1) > 0.99 * _STEEPEST * ends.min(axis=-1)).any():
                raise ValueError(
                    "The best linear table falls to zero or below at one end of the scale. Give max_spread, as in "
                    "max_spread=10, for the best one that stays above zero."
                )


def _best_floor(values: Floats, weights: Floats, spread: float) -> float:
    """The t for which clipping to [t, spread * t] costs least. The cost's slope is piecewise linear, and rises."""
    knots = np.unique(np.concatenate([values, values / spread]))[:, None]
    slopes = (np.maximum(knots - values, 0) - spread * np.maximum(values / spread - knots, 0) * spread) @ weights
    return float(np.interp(0.0, slopes, knots[:, 0]))
