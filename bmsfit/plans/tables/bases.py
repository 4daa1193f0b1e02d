"""The columns that a spline or an orthogonal polynomial gives, and their closed form between each two knots."""

from __future__ import annotations

import ast
import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from formulaic.materializers import FactorValues
from numpy.polynomial.polynomial import polyvander

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.formula import FactorUse
from bmsfit.plans.tables.expressions import (
    SHIFTS,
    SPLINES,
    first_argument,
    function_of,
    learnt_by,
    operand,
    plain,
    shifted,
)

_ROUNDING = 1e-11  # of a coefficient


@dataclass(frozen=True, eq=False)
class Segment:
    """From `low` to `high`, each column is a polynomial in ``(argument - origin) / unit``."""

    low: float
    high: float
    origin: float
    unit: float
    coefficients: Floats  # (powers from 0 up, columns)
    has_low: bool = False
    has_high: bool = False

    def at(self, value: float) -> Floats:
        return ((value - self.origin) / self.unit) ** np.arange(len(self.coefficients)) @ self.coefficients

    def condition(self, argument: str) -> str:
        above = [f"({argument} >{'=' * self.has_low} {self.low!r})"] * bool(np.isfinite(self.low))
        below = [f"({argument} <{'=' * self.has_high} {self.high!r})"] * bool(np.isfinite(self.high))
        return " * ".join(above + below)


@dataclass(frozen=True, eq=False)
class Basis:
    """One factor such as ``bs(age, df=4)``. Its columns here are a constant 1, and then its own."""

    factor: str
    use: FactorUse
    call: ast.Call
    argument: ast.expr
    learnt: dict[str, Any]
    wrappers: tuple[tuple[ast.Call, dict[str, Any]], ...]  # each centring or scaling around it, with its constants

    @classmethod
    def of(cls, factor: str, use: FactorUse, encoder: Encoder) -> Basis | None:
        call, wrappers = use.tree, []
        while isinstance(call, ast.Call) and function_of(call) in ("I", *SHIFTS):
            wrappers.append((call, learnt_by(call, use, encoder)))
            call = first_argument(call)
        if not isinstance(call, ast.Call) or function_of(call) not in (*SPLINES, "poly"):
            return None
        argument = plain(first_argument(call), use, encoder)
        return cls(factor, use, call, argument, learnt_by(call, use, encoder), tuple(wrappers))

    @property
    def is_spline(self) -> bool:
        return function_of(self.call) in SPLINES

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.learnt["lower_bound"]), float(self.learnt["upper_bound"])

    @property
    def repeats(self) -> bool:
        """Whether it is a cyclic spline that starts again beyond its bounds."""
        return bool(self.learnt.get("cyclic")) and not {"clip", "zero", "na", "raise"} & set(self.use.literals)

    @property
    def is_bounded(self) -> bool:
        """Whether the plan refuses a value beyond the bounds."""
        return not self.repeats and np.isfinite(self.segments[0].low)

    @cached_property
    def width(self) -> int:
        return self.columns(self._inside).shape[1]

    def columns(self, values: Floats) -> Floats:
        """(values, columns) for these values of the argument."""
        own = self._evaluated(values)
        return np.column_stack([np.ones(len(values)), *(own.values() if isinstance(own, dict) else [np.asarray(own)])])

    def stand_in(self, columns: Floats) -> Any:
        """Any (rows, its own columns), in the form in which formulaic takes this factor."""
        own = self._evaluated(self._inside)
        values = dict(zip(own, columns.T, strict=True)) if isinstance(own, dict) else columns
        return FactorValues(values, metadata=own.__formulaic_metadata__) if isinstance(own, FactorValues) else values

    def coefficients(self, origin: float, unit: float, span: tuple[float, float], degree: int) -> Floats:
        """(powers, columns) in ``u = (argument - origin) / unit``, from more values of u in `span` than it takes."""
        nodes = np.interp(np.polynomial.chebyshev.chebpts1(degree + 3), [-1, 1], span)
        values = origin + unit * nodes
        powers, columns = polyvander((values - origin) / unit, degree), self.columns(values)
        found = np.linalg.pinv(powers) @ columns
        sizes = np.abs(columns).max(axis=0)
        if (np.abs(powers @ found - columns) > 1e-9 * np.maximum(sizes, 1)).any():
            raise ValueError(f"The term {self.factor!r} has no closed form between its knots. Give it other knots.")
        return np.where(np.abs(found) < _ROUNDING * sizes, 0.0, found) if self.is_spline else found

    @cached_property
    def segments(self) -> list[Segment]:
        """Those of a spline, in order, wherever the plan gives it a value. A cyclic one has those of one cycle."""
        knots = np.array(self.learnt["knots"], dtype=float)
        repeated = min(np.count_nonzero(knots == end) for end in knots[[0, -1]])
        degree = int(repeated) - 1 if function_of(self.call) == "bs" else 3
        edges = np.unique([*knots, *self.bounds]).tolist()
        spans = [(low, high, low, high - low, (0.0, 1.0)) for low, high in pairwise(edges)]
        if not self.repeats:
            spans.append((-np.inf, edges[0], edges[0], edges[1] - edges[0], (-1.0, 0.0)))
            spans.append((edges[-1], np.inf, edges[-1], edges[-1] - edges[-2], (0.0, 1.0)))
        segments = [
            Segment(low, high, origin, unit, self.coefficients(origin, unit, span, degree))
            for low, high, origin, unit, span in spans
            if self._has_value(origin + unit * sum(span) / 2)
        ]
        for edge in filter(self._has_value, edges):  # a knot goes to a segment that ends at its value, if one does
            value = self.columns(np.array([edge]))
            for place, own in enumerate(segments):
                if edge in (own.low, own.high) and np.allclose(own.at(edge), value, rtol=0, atol=1e-9):
                    segments[place] = replace(own, has_low=True) if edge == own.low else replace(own, has_high=True)
                    break
            else:
                segments.append(Segment(edge, edge, edge, 1.0, value, has_low=True, has_high=True))
        return sorted(segments, key=lambda own: (own.low, own.high))

    def text(self, weights: Floats, segments: Sequence[Segment] | None = None, less: float = 0.0) -> str:
        """The columns times `weights`, `less` a constant, as one expression. It is empty where that is zero."""
        argument, (low, high), parts = operand(self.argument), self.bounds, []
        if self.repeats:
            argument = f"({low!r} + {shifted(argument, low, 1)} % {high - low!r})"
        for segment in self.segments if segments is None else segments:
            u, coefficients = shifted(argument, segment.origin, segment.unit), segment.coefficients @ weights
            coefficients[0] -= less
            summands = [
                repr(float(value)) + ("" if power == 0 else f" * {u}" if power == 1 else f" * {u} ** {power}")
                for power, value in enumerate(coefficients)
                if abs(value) > _ROUNDING * np.abs(weights).max()
            ]
            if summands:
                parts.append(f"{segment.condition(argument)} * ({' + '.join(summands).replace('+ -', '- ')})")
        return " + ".join(parts)

    @property
    def _inside(self) -> Floats:
        return np.array([sum(self.bounds) / 2 if self.is_spline else 0.0])

    def _has_value(self, value: float) -> bool:
        try:
            return bool(np.isfinite(self.columns(np.array([value]))).all())
        except DataError:
            return False

    def _evaluated(self, values: Floats) -> Any:
        """The factor, with `values` in the place of its argument."""
        tree: ast.expr = ast.Name("argument")
        learnt = {}
        for call, constants in [(self.call, self.learnt), *reversed(self.wrappers)]:
            settings = [word for word in call.keywords if word.arg not in ("x", "data")]
            tree = ast.Call(call.func, [tree, *call.args[1:]], settings)
            learnt[ast.unparse(tree)] = copy.deepcopy(constants)
        return Evaluator({"argument": values}, learnt).evaluate(self.factor, FactorUse(("argument",), tree))
