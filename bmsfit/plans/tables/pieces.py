"""A formula's ``x' beta`` as a sum of pieces, each of a size that a table can hold.

A piece is a coefficient for each combination of categories, times one number, and perhaps times the columns of some
splines. Most terms are one piece as they stand. A polynomial or an ill-scaled term is written about the middle of its
range, and its lower powers go to the pieces that have those powers, or to new ones.
"""

from __future__ import annotations

import ast
import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from bmsfit import limits
from bmsfit.models.fitting.predictor import Predictor
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.formula import FactorUse, parse_formula
from bmsfit.panel.formulas.matrices import materialise
from bmsfit.plans.tables.bases import Basis
from bmsfit.plans.tables.expressions import Spread, plain, spelt
from bmsfit.plans.tables.polynomials import Monomial, Polynomial, Variables, times

LARGEST_TERM = 10.0  # of the logarithm of a premium, for a term to stand as it is
LARGEST_POWER = 1e6  # beyond it, the 15 digits of a multiplier no longer give 9 of a premium
LARGEST_COEFFICIENT = 30.0

GIVE_DATA = "This fit's file is too old to hold the ranges of its numbers. Give a panel of its policies too (--data)."


@dataclass(eq=False)
class Piece:
    term: str
    keys: tuple[str, ...]  # the factors that have categories
    bases: tuple[Basis, ...]
    logs: Floats  # with an axis for each of the keys, and then one for the columns of each basis
    power: str  # the number, as an expression; empty for 1
    sample: Floats  # its values on the made-up policies
    monomial: Monomial | None  # the number, where it is a plain product of variables
    is_own: bool = True  # whether it is the one that stands for its term

    def is_like(self, other: Piece) -> bool:
        """Whether the two differ in their categories alone, and this one has all of the other's."""
        return (self.monomial, self.bases) == (other.monomial, other.bases) and set(other.keys) <= set(self.keys)

    def add(self, keys: Sequence[str], logs: Floats) -> None:
        """Add `logs`, which have some of this piece's keys."""
        order = sorted(range(len(keys)), key=lambda axis: self.keys.index(keys[axis]))
        absent = [axis for axis, key in enumerate(self.keys) if key not in keys]
        self.logs = self.logs + np.expand_dims(logs.transpose(*order, *range(len(keys), logs.ndim)), absent)


def pieces_of(predictor: Predictor, spread: Spread) -> list[Piece]:
    """The constant, one piece for each other term in the formula's order, and then any more that those need."""
    encoder, variables = predictor.encoder, Variables(spread)
    parsed = parse_formula(encoder.formula)
    bases = {name: basis for name, use in parsed.factors.items() if (basis := Basis.of(name, use, encoder))}
    constant, terms = Piece("1", (), (), np.zeros(()), "", np.ones(1), ()), []
    for term, own in zip(parsed.terms, np.split(predictor.coefficients, np.cumsum(encoder.term_widths)), strict=False):
        if _names(term):
            terms.append(_as_written(encoder, term, own, bases, variables))
        else:
            constant.add((), own.sum())
    for piece, numbers in terms:
        _choose_origins(piece, numbers, variables)

    written = [_about_origins(piece, numbers, variables) for piece, numbers in terms]
    pieces = [constant, *(own for own, *_ in written)]
    for lower in (piece for _, *others in written for piece in others):
        if homes := [piece for piece in pieces if piece.is_like(lower)]:
            min(homes, key=lambda piece: len(piece.keys)).add(lower.keys, lower.logs)
        else:
            pieces.append(lower)
    if variables.moved:
        _level_out(pieces)
    return pieces


def size_of(values: Floats) -> float:
    """The largest absolute value, or NaN if none is known."""
    return float(np.fmax.reduce(np.abs(values), axis=None))


def _as_written(
    encoder: Encoder, term: Term, coefficients: Floats, bases: Mapping[str, Basis], variables: Variables
) -> tuple[Piece, list[ast.expr]]:
    """The term as one piece, and the numbers whose product is its power."""
    names, uses = _names(term), parse_formula(encoder.formula).factors
    keys = tuple(name for name in names if name in encoder.categories)
    own = tuple(
        sorted((basis for name, basis in bases.items() if name in names), key=lambda basis: not basis.is_spline)
    )
    numbers = [plain(uses[name].tree, uses[name], encoder) for name in names if name not in (*keys, *bases)]
    power = " * ".join(f"({spelt(number)})" if len(numbers) > 1 else spelt(number) for number in numbers)
    sample = reduce(np.multiply, map(variables.spread.values, numbers), np.ones(1))
    (monomial, scale), *others = _product(numbers, variables).items()
    logs = _coefficients(encoder, term, coefficients, keys, own, bases)
    return Piece(str(term), keys, own, logs, power, sample, monomial if scale == 1 and not others else None), numbers


def _product(numbers: Sequence[ast.expr], variables: Variables) -> Polynomial:
    one: Polynomial = {(): 1.0}
    return reduce(times, map(variables.polynomial, numbers), one)


def _choose_origins(piece: Piece, numbers: Sequence[ast.expr], variables: Variables) -> None:
    """Move the variables of a polynomial, and those of a term that is too large or that would lose digits."""
    for basis in piece.bases:
        if not basis.is_spline:
            if np.isnan(variables.values[name := variables.add(basis.argument)]).all():
                raise ValueError(f"The term {basis.factor!r} is written about the middle of its range. {GIVE_DATA}")
            variables.move(name, centre=True)
    names = dict.fromkeys(name for monomial in _product(numbers, variables) for name in monomial)
    coefficient, power = size_of(piece.logs), size_of(piece.sample)
    is_large = coefficient * power > (1 if any(map(variables.is_remote, names)) else LARGEST_TERM)
    if is_large or power > LARGEST_POWER or (coefficient > LARGEST_COEFFICIENT and power < 1):
        for name in names:
            variables.move(name, centre=is_large)


def _about_origins(piece: Piece, numbers: Sequence[ast.expr], variables: Variables) -> list[Piece]:
    """The piece, as one for each power of its variables where any has moved. The highest power comes first."""
    polynomial, splines = _product(numbers, variables), tuple(basis for basis in piece.bases if basis.is_spline)
    if splines == piece.bases and not any(name in variables.moved for monomial in polynomial for name in monomial):
        return [piece]
    for basis in piece.bases[len(splines) :]:
        name = variables.add(basis.argument)
        by_power = basis.coefficients(*variables.moved.get(name, (0.0, 1.0)), (-1.0, 1.0), basis.width - 1)
        polynomial = times(polynomial, {(name,) * power: columns for power, columns in enumerate(by_power)})
    pieces: list[Piece] = []
    for monomial in sorted(polynomial, key=len, reverse=True):
        logs = np.tensordot(piece.logs, polynomial[monomial], len(piece.bases) - len(splines))
        power, sample = variables.text(monomial), variables.sample(monomial)
        pieces.append(Piece(piece.term, piece.keys, splines, logs, power, sample, monomial, is_own=not pieces))
    return pieces


def _level_out(pieces: Sequence[Piece]) -> None:
    """Where a large piece has no base category, pass what its first categories hold on to pieces with fewer keys."""
    by_keys = sorted(pieces, key=lambda piece: -len(piece.keys))
    for place, piece in enumerate(by_keys):
        if piece.monomial is None or size_of(piece.logs) < LARGEST_TERM / 2 or not (piece.bases or piece.logs.all()):
            continue
        for other in filter(piece.is_like, by_keys[place + 1 :]):
            first = piece.logs[tuple(slice(None) if key in other.keys else 0 for key in piece.keys)]
            shared = [key for key in piece.keys if key in other.keys]
            other.add(shared, np.asarray(first))
            piece.add(shared, -np.asarray(first))


def _names(term: Term) -> list[str]:
    return [factor.expr for factor in term.factors if factor.eval_method is not Factor.EvalMethod.LITERAL]


def _coefficients(
    encoder: Encoder,
    term: Term,
    coefficients: Floats,
    keys: Sequence[str],
    own: Sequence[Basis],
    bases: Mapping[str, Basis],
) -> Floats:
    """The term's value for each combination of categories and of the columns of its `own` bases.

    Every plain number is 1, and each basis has one column at 1 or none. All terms are built, since formulaic settles
    the columns of each against the others.
    """
    parsed, values = parse_formula(encoder.formula), {}
    shape = [*(len(encoder.categories[key]) for key in keys), *(basis.width for basis in own)]
    size = math.prod(shape)
    limits.RATING_ROWS.check(size, f"The table of {str(term)!r} would have {{}} rows", "Group its values.")
    places = dict(zip([*keys, *(basis.factor for basis in own)], np.indices(shape).reshape(-1, size), strict=True))
    for name in dict.fromkeys(name for other in parsed.terms for name in _names(other)):
        use, place = parsed.factors[name], places.get(name, np.zeros(size, dtype=int))
        if name in encoder.categories:
            labels = pd.Categorical.from_codes(place, pd.Index(encoder.categories[name]))
            values[name] = _with_contrasts(name, use, labels) if use.categorical else pd.Series(labels)
        else:
            values[name] = (
                bases[name].stand_in(np.eye(bases[name].width)[place, 1:]) if name in bases else np.ones(size)
            )
    _, matrix = materialise(parsed.terms, values, size, dict(encoder.categories), parsed)[term]
    logs = np.reshape(matrix @ coefficients, shape)
    for axis in range(len(keys), len(shape)):  # a column's coefficient is what it adds to the value with none
        by_column = np.moveaxis(logs, axis, 0)
        by_column[1:] -= by_column[0]
    return logs


def _with_contrasts(name: str, use: FactorUse, labels: pd.Categorical) -> Any:
    """``C(labels, ...)``, with the other arguments of the formula's own call."""
    call: Any = copy.copy(use.tree)
    call.args = [ast.Name("labels"), *call.args[1:]]
    return Evaluator({"labels": labels}).evaluate(name, replace(use, tree=call, variables=("labels",), quoted={}))
