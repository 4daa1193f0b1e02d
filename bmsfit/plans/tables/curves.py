"""A spline of one column as a table to interpolate in, and the exact correction beyond the table's ends."""

from __future__ import annotations

import ast
from dataclasses import dataclass

import numpy as np

from bmsfit.panel.arrays import Floats
from bmsfit.plans.tables.bases import Basis
from bmsfit.plans.tables.expressions import Spread, is_monotone, spelt, values_in

STATED_ERROR = 1e-6
_CHECKED_ERROR = STATED_ERROR / 4  # at the quarters of each interval, which leaves room for the points between them
_QUARTERS = np.array([0.25, 0.5, 0.75])
_MOST_LISTED = 5_000  # whole numbers, or values of the panel
_MOST_ROWS = 60_000
_FIRST_INTERVALS = 32
_MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Curve:
    basis: Basis
    spread: Spread
    column: str

    @classmethod
    def of(cls, basis: Basis, spread: Spread) -> Curve | None:
        """None unless the spline's argument only rises or only falls with one column of numbers, of a known range."""
        if not is_monotone(basis.argument):
            return None
        (column,) = basis.use.variables
        is_known = spread.encoder.forms[column].kind == "number" and column in spread.ranges
        return cls(basis, spread, column) if is_known else None

    def table(self, weights: Floats) -> tuple[Floats, Floats] | None:
        """The column's values, and (categories, values) the log multipliers, for (categories, columns) `weights`.

        An interval is halved until a straight line serves for it. None means that this takes too many rows.
        """
        points = self._listed()
        for _ in range(_MOST_HALVINGS):
            if not 1 < len(points) <= _MOST_ROWS / len(weights):
                break
            logs, steps = self._columns(points) @ weights.T, np.diff(points)
            errors = [
                self._columns(points[:-1] + share * steps) @ weights.T - (logs[:-1] + share * np.diff(logs, axis=0))
                for share in _QUARTERS
            ]
            rough = ~(np.abs(errors).max(axis=(0, 2)) <= _CHECKED_ERROR)
            if not rough.any():
                return points, logs.T
            points = np.union1d(points, (points[:-1] + steps / 2)[rough])
        return None

    def beyond(self, points: Floats, weights: Floats) -> str:
        """What the columns times `weights` add beyond the `points` to their value at the nearest, as an expression."""
        basis, ends, parts = self.basis, points[[0, -1]], []
        arguments = self._argument(ends)
        for end, argument, other, sign in zip(ends.tolist(), arguments, arguments[::-1], "<>", strict=True):
            segments = [
                own
                for own in basis.segments
                if basis.repeats or (own.high > argument if argument > other else own.low < argument)
            ]
            text = basis.text(weights, segments, less=float(basis.columns(np.array([argument]))[0] @ weights))
            if text and (basis.repeats or argument not in basis.bounds):
                text = f"({spelt(ast.Name(self.column))} {sign} {end!r}) * ({text})"
            parts += [text] * bool(text)
        return " + ".join(parts)

    def _listed(self) -> Floats:
        """The rows that are there whatever the curve: the ends, the knots, whole numbers and the panel's values."""
        knots = self.basis.learnt["knots"] if isinstance(self.basis.argument, ast.Name) else []
        seen = values_in(self.spread.panel, self.spread.encoder, self.column)
        points = self._priced(np.r_[self.spread.ranges[self.column], knots, seen if len(seen) <= _MOST_LISTED else []])
        if len(points) < 2:
            return points
        low, high = points[[0, -1]]
        step = 2 ** np.floor(np.log2((high - low) / _FIRST_INTERVALS))
        step = min(step, 1) if high - low <= _MOST_LISTED else step
        return np.union1d(points, step * np.arange(np.ceil(low / step), np.floor(high / step) + 1))

    def _priced(self, points: Floats) -> Floats:
        arguments, (low, high) = self._argument(points), self.basis.bounds
        return np.unique(
            points[(low <= arguments) & (arguments <= high) if self.basis.is_bounded else ~np.isnan(arguments)]
        )

    def _argument(self, points: Floats) -> Floats:
        return self.spread.values(self.basis.argument, {self.column: points})

    def _columns(self, points: Floats) -> Floats:
        arguments = self._argument(points)
        return self.basis.columns(np.clip(arguments, *self.basis.bounds) if self.basis.is_bounded else arguments)
