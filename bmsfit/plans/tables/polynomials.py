"""Numbers as polynomials in their simplest parts, so that a term can be written about the middle of its range.

``built + I(built ** 2)`` has huge terms that all but cancel. With ``u = (built - 2010) / 10`` it is a constant, a
multiple of u and a multiple of ``u ** 2``, and each of those is small.
"""

from __future__ import annotations

import ast
from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from bmsfit.panel.arrays import Floats
from bmsfit.plans.tables.expressions import Spread, constant, function_of, operand, shifted

Monomial = tuple[str, ...]  # the sorted texts of its variables, each as often as its power
Polynomial = dict[Monomial, Any]  # a coefficient is a number, or an array of them

_HIGHEST_POWER = 12


def times(left: Polynomial, right: Polynomial) -> Polynomial:
    """The product. Coefficients that are arrays give their outer product."""
    product: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            product[tuple(sorted(first + second))] += np.multiply.outer(a, b)
    return dict(product)


def _plus(left: Polynomial, right: Polynomial, sign: float) -> Polynomial:
    total = {monomial: left.get(monomial, 0.0) + sign * right.get(monomial, 0.0) for monomial in left | right}
    return {monomial: value for monomial, value in total.items() if value} or {(): 0.0}


@dataclass(eq=False)
class Variables:
    """The columns, and the expressions such as ``log(value)``, that the terms are polynomials in. Each has its text."""

    spread: Spread
    values: dict[str, Floats] = field(default_factory=dict)  # on the made-up policies
    moved: dict[str, tuple[float, float]] = field(default_factory=dict)  # the origin and the unit of some

    def polynomial(self, node: ast.expr) -> Polynomial:
        """A plain expression, in the variables as they are now measured."""
        match node:
            case _ if (value := constant(node)) is not None:
                return {(): value}
            case ast.Call(_, [inner], []) if function_of(node) == "I":
                return self.polynomial(inner)
            case ast.Call(_, [inner], []) if function_of(node) == "square":
                return self.polynomial(ast.BinOp(inner, ast.Mult(), inner))
            case ast.Call(_, [inner, exponent], []) if function_of(node) == "power":
                return self.polynomial(ast.BinOp(inner, ast.Pow(), exponent))
            case ast.UnaryOp(ast.USub(), inner):
                return times({(): -1.0}, self.polynomial(inner))
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right) if not _has_condition(node):
                return _plus(self.polynomial(left), self.polynomial(right), 1 if isinstance(sign, ast.Add) else -1)
            case ast.BinOp(left, ast.Mult(), right):
                return times(self.polynomial(left), self.polynomial(right))
            case ast.BinOp(left, ast.Div(), right) if divisor := constant(right):
                return times(self.polynomial(left), {(): 1 / divisor})
            case ast.BinOp(left, ast.Pow(), right) if (power := constant(right) or 0) in range(1, _HIGHEST_POWER + 1):
                return reduce(times, [self.polynomial(left)] * int(power))
        name = self.add(node)
        origin, unit = self.moved.get(name, (0.0, 1.0))
        return {(name,): unit} | ({(): origin} if origin else {})

    def add(self, node: ast.expr) -> str:
        if (name := operand(node)) not in self.values:
            self.values[name] = self.spread.values(node)
        return name

    def move(self, name: str, *, centre: bool) -> None:
        """Measure a variable in a round unit of its own size: from its middle if `centre` or if it is far from 0."""
        values = self.values[name][~np.isnan(self.values[name])]
        if np.isin(values, [0, 1]).all() or (name in self.moved and not centre):
            return
        middle, width = float(np.median(values)), float(np.ptp(values)) or float(abs(values[0]))
        if centre or abs(middle) > width:
            unit = float(f"{width / 2:.1g}")
            self.moved[name] = round(middle, 1 - int(np.floor(np.log10(unit)))), unit
        else:
            self.moved[name] = 0.0, float(10 ** np.floor(np.log10(width)))

    def is_remote(self, name: str) -> bool:
        """Whether a variable lies far from zero for its range, as a year does."""
        values = self.values[name][~np.isnan(self.values[name])]
        return len(values) > 0 and bool(np.abs(values).min() > 20 * np.ptp(values))

    def text(self, monomial: Monomial) -> str:
        parts = []
        for name in dict.fromkeys(monomial):
            measured, power = shifted(name, *self.moved.get(name, (0.0, 1.0))), monomial.count(name)
            parts.append(measured if power == 1 else f"{measured} ** {power}")
        return " * ".join(parts)

    def sample(self, monomial: Monomial) -> Floats:
        """Its values on the made-up policies."""
        product = np.ones(1)
        for name in monomial:
            origin, unit = self.moved.get(name, (0.0, 1.0))
            product = product * (self.values[name] - origin) / unit
        return product


def _has_condition(node: ast.expr) -> bool:
    """A file of format 1 takes the sum of two conditions for "or", so such a sum is left whole."""
    return any(isinstance(part, ast.Compare) or function_of(part) == "isin" for part in ast.walk(node))  # type: ignore[arg-type]
