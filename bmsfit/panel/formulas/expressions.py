"""The values of one factor of a formula, or of a filter, worked out from its syntax tree.

No Python code is run: each node is one of a few operations. They follow R where NumPy differs. A condition counts as 0
or 1 in arithmetic, a date counts in days, and a code equals its number whichever of the two is text.
"""

from __future__ import annotations

import ast
import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from bmsfit import limits
from bmsfit.errors import DataError, suggest
from bmsfit.panel.formulas.formula import FactorUse, is_bit_mask, is_contrast
from bmsfit.panel.formulas.functions import CONSTANTS, CONTRASTS, LEARNT, NUMERIC, cut

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: NUMERIC["power"],
}
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_DAY = np.timedelta64(1, "D")


@dataclass(eq=False)
class Evaluator:
    """Evaluates factors on `columns`, which are NumPy arrays or pandas categoricals."""

    columns: Mapping[str, Any]
    learnt: dict[str, Any] = field(default_factory=dict)  # the constants of splines and the like, by call
    learning: bool = False  # whether constants may be added
    as_numpy: bool = False  # for a fit saved in format 1, which was fitted with NumPy's meanings
    doubts: list[str] = field(default_factory=list)
    conditions: set[str] = field(default_factory=set)  # the factors so far that gave true or false

    def evaluate(self, text: str, use: FactorUse, *, bare: bool = False) -> Any:
        """Numbers, flags, labels, or formulaic's columns of a spline or a `C()`. One value stands for all rows.

        Dates give days, unless their column stands `bare` in a formula: they are then labels.
        """
        self._text, self._use = text, use
        try:
            with np.errstate(all="ignore"):
                value = self._value(use.tree)
                if _is_flags(value):
                    self.conditions.add(text)
                if _is_time(value):
                    return pd.Categorical(_labels(value)) if bare else self._number(value)
                return value
        except DataError:
            raise
        except (FormulaicError, ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
            reason = str(error).rstrip(".")
            hint = " For values beyond a spline's range, add extrapolation='clip' to it." if "bounds" in reason else ""
            raise DataError(f"The term {text!r} cannot be evaluated on these data: {reason}.{hint}") from None

    def _value(self, node: Any) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                values = self.columns[self._use.quoted.get(name, name)]
                summed = self.as_numpy and _is_flags(values) and not (self._use.categorical or self._use.is_logical)
                return values.astype(float) if summed else values
            case ast.Attribute():
                return CONSTANTS[ast.unparse(node)]
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item) for item in items]
            case ast.Call():
                return self._call(node)
            case ast.Compare(first, signs, others):
                values = [self._value(part) for part in (first, *others)]
                return reduce(np.logical_and, map(self._compare, signs, values, values[1:]))
            case ast.BoolOp(sign, parts):
                join = np.logical_and if isinstance(sign, ast.And) else np.logical_or
                return reduce(join, (self._flags(self._value(part)) for part in parts))
            case ast.UnaryOp(sign, part):
                return self._unary(sign, self._value(part))
            case ast.BinOp(left, sign, right) if is_bit_mask(node):
                return self._bits(sign, self._value(left), self._value(right))
            case ast.BinOp(left, sign, right):
                return self._binary(sign, self._value(left), self._value(right))
        raise ValueError(f"{ast.unparse(node)!r} has no value")

    # Arithmetic and logic.

    def _number(self, value: Any) -> Any:
        """Whole numbers stay whole inside `C()`, where they are labels. Elsewhere they would overflow."""
        if isinstance(value, pd.Categorical | str) or np.asarray(value).dtype.kind in "OU":
            raise ValueError("it computes with text or a category. Compare that with ==, or use a column of numbers")
        value = np.asarray(value)
        if value.dtype.kind in "mM":
            return (value if value.dtype.kind == "m" else value - np.datetime64(0, "D")) / _DAY
        whole = self._use.categorical and value.dtype.kind in "bi"
        return value.astype(np.int64 if whole else float, copy=False)

    def _flags(self, value: Any) -> Any:
        return value if _is_flags(value) else self._number(value) != 0

    def _operand(self, value: Any) -> Any:
        """What &, | and ~ work on. NumPy would take the bits of a whole number, and R whether it is zero."""
        if self.as_numpy:
            return np.asarray(value)
        flags = np.asarray(self._flags(value))
        if self.learning and np.asarray(value).dtype.kind == "i" and np.any(value != flags):
            self.doubts.append(
                f"In {self._text!r}, &, | and ~ take every number but 0 as true, as in R, and do not work on its "
                "bits. To say so, write a comparison, as in (k != 0)."
            )
        return flags

    def _bits(self, sign: ast.operator, value: Any, mask: int) -> Any:
        numbers = self._number(value)
        if np.any(numbers % 1):
            raise ValueError("it takes the bits of numbers that are not whole")
        if self.learning:
            self.doubts.append(
                f"In {self._text!r}, & or | with a number works bit by bit, unlike in R. For a condition, put each "
                "comparison in brackets. For the bit of value 4, write k // 4 % 2."
            )
        numbers = numbers.astype(np.int64)
        return numbers & mask if isinstance(sign, ast.BitAnd) else numbers | mask

    def _unary(self, sign: ast.unaryop, value: Any) -> Any:
        if isinstance(sign, ast.Invert):
            return ~self._operand(value)
        if isinstance(sign, ast.Not):
            return ~np.asarray(self._flags(value))
        number = value if type(value) in (int, float) else self._number(value)
        return -number if isinstance(sign, ast.USub) else number

    def _binary(self, sign: ast.operator, left: Any, right: Any) -> Any:
        if isinstance(sign, ast.BitAnd | ast.BitOr):
            left, right = self._operand(left), self._operand(right)
            return left & right if isinstance(sign, ast.BitAnd) else left | right
        if _is_flags(left) and _is_flags(right):
            if isinstance(sign, ast.Mult):
                return left & right
            if isinstance(sign, ast.Add) and self.as_numpy:
                return left | right
        return _ARITHMETIC[type(sign)](self._number(left), self._number(right))

    def _compare(self, sign: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(sign, ast.In | ast.NotIn):
            return self._isin(left, right, isinstance(sign, ast.NotIn))
        if isinstance(left, list) or isinstance(right, list):
            raise ValueError("it compares with a list. Write isin(region, ['north', 'east'])")
        if isinstance(sign, ast.Eq | ast.NotEq):
            column, other = (right, left) if np.ndim(left) == 0 else (left, right)
            if np.ndim(other) == 0:
                return self._isin(column, [other], isinstance(sign, ast.NotEq))
            if _is_text(column) != _is_text(other):
                raise ValueError("it compares text with numbers")
            return (np.asarray(column) == np.asarray(other)) != isinstance(sign, ast.NotEq)
        if any(isinstance(side, pd.Categorical) and side.ordered for side in (left, right)):
            return np.asarray(_ORDER[type(sign)](left, right))
        if any(np.ndim(side) and _is_text(side) for side in (left, right)):
            raise ValueError("text has no order here. Use isin(), or an ordered categorical with the fit's categories")
        return _ORDER[type(sign)](self._like(left, right), self._like(right, left))

    def _like(self, value: Any, other: Any) -> Any:
        """`value` as numbers. Text in quotes is read as what it is compared with: a date, a duration or a number."""
        if isinstance(value, str):
            kind = np.asarray(other).dtype.kind
            if kind == "M":
                value = pd.to_datetime(value, format="ISO8601").tz_localize(None).to_datetime64()
            else:
                value = pd.Timedelta(value).to_timedelta64() if kind == "m" else pd.to_numeric(value, errors="coerce")
        elif np.ndim(value) == 0 and np.asarray(other).dtype.kind == "M":
            raise ValueError("it compares a date with a number. Write the date in quotes, as in '2020-01-01'")
        return self._number(np.asarray(value))

    def _isin(self, element: Any, test_elements: Any, invert: Any = False) -> Any:
        wanted = test_elements if isinstance(test_elements, list) else [test_elements]
        if any(np.ndim(item) for item in wanted):
            raise ValueError("the column comes first, and then a list of values, as in isin(region, ['north'])")
        if not _is_text(element):
            numbers = [self._like(item, element) for item in wanted]
            if self.learning and np.isnan(numbers).all():
                raise ValueError(f"it compares numbers with the text {wanted[0]!r}")
            return np.isin(self._number(np.asarray(element)), numbers) != bool(invert)
        if self.as_numpy:  # a list with any text in it was all text
            wanted = np.array(wanted).tolist()
        values = pd.Categorical(np.atleast_1d(element) if isinstance(element, str) else element)
        labels = pd.Series(values.categories, dtype=object)
        found = np.zeros(len(labels), dtype=bool)
        for item in wanted:
            by_number = not isinstance(item, str) and not self.as_numpy
            matches = (pd.to_numeric(labels, errors="coerce") if by_number else labels) == item
            if self.learning and not matches.any():
                self.doubts.append(f"In {self._text!r}, no contract has the value {item!r}. {suggest(item, labels)}")
            found |= matches.to_numpy()
        return found[values.codes] != bool(invert)

    def _where(self, condition: Any, x: Any, y: Any) -> Any:
        if _is_text(x) or _is_text(y):
            x, y = (_labels(value) if _is_time(value) else value for value in (x, y))
        if _is_text(x) != _is_text(y) and not self._use.categorical:
            raise ValueError("it mixes text with numbers")
        return np.where(self._flags(condition), np.asarray(x), np.asarray(y))

    def _cut(self, x: Any, breaks: Any, labels: Any = None, *, right: Any = True) -> pd.Categorical:
        if np.ndim(x) != 1 or not isinstance(breaks, list) or any(map(np.ndim, breaks)):
            raise ValueError("cut() takes a column and a list of fixed limits, as in cut(age, [18, 25, 60, 120])")
        if not isinstance(right, bool):
            raise ValueError("right is True or False")
        return cut(self._number(x), np.array([self._like(limit, x) for limit in breaks]), breaks, labels, right)

    # Calls.

    def _call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func).removeprefix("np.")
        if name == "Q":
            return self.columns[str(self._value(node.args[0]))]
        arguments = [self._argument(node, part) for part in node.args]
        keywords = {str(keyword.arg): self._argument(node, keyword.value) for keyword in node.keywords}
        if name in ("minimum", "maximum") and len(arguments) == 2 and not keywords and all(map(_is_flags, arguments)):
            return NUMERIC[name](*arguments)  # a condition still, with the labels False and True
        if name in NUMERIC:
            arguments = [value if value is None else self._number(value) for value in arguments]
            keywords = {key: value if value is None else self._number(value) for key, value in keywords.items()}
            if self.as_numpy and isinstance(ufunc := getattr(np, name), np.ufunc):
                arguments = arguments[: ufunc.nin]
            if self.as_numpy and name == "clip" and any(map(np.ndim, [*arguments[1:], *keywords.values()])):
                return np.clip(*arguments, **keywords)
        own: dict[str, Callable[..., Any]] = {**NUMERIC, "where": self._where, "isin": self._isin, "cut": self._cut}
        function = own.get(name) or _formulaic(name)
        try:
            named = inspect.signature(function).bind(*arguments, **keywords).arguments
        except TypeError as error:
            raise ValueError(f"{name}() has the wrong arguments ({error})") from None
        if name in LEARNT:
            return self._learnt(node, name, named)
        if name == "C":
            return function(**(named | {"data": _labels(named["data"])}))
        return function(*arguments, **keywords)

    def _argument(self, call: ast.Call, node: ast.expr) -> Any:
        return _formulaic(ast.unparse(node)) if is_contrast(call, node) else self._value(node)

    def _learnt(self, node: ast.Call, name: str, named: dict[str, Any]) -> Any:
        (_, values), *rest = named.items()
        settings = dict(rest)
        for key, value in settings.items():
            if isinstance(value, np.ndarray | pd.Categorical) and value.ndim:
                raise ValueError(f"{name}() takes one column, and its {key} must be a constant")
            if key in ("df", "degree", "knots") and value is not None:
                limit, size = limits.DEGREE if key == "degree" else limits.SPLINE, np.size(value)
                limit.check(size if key == "knots" else value, f"The {key} of {self._text!r} is {{}}", error=DataError)
        if name in ("cr", "cs", "cc") and self._use.beside_intercept and node is self._use.tree:
            settings.setdefault("constraints", "center")  # as R's ns() does, leave the constant to the intercept
        keys = self._use.keys(node)
        key = next((key for key in keys if key in self.learnt), keys[0])
        state = self.learnt.setdefault(key, {})
        known = _keys(state)
        values = values if isinstance(values, dict) else self._number(values).astype(float)
        result = TRANSFORMS[name](values, **settings, _state=state)
        if not self.learning and _keys(state) != known:  # formulaic learns afresh what it is not given
            raise DataError(f"The fit lacks the knots or centres of {self._text!r}. Fit the model again.")
        return result


def _keys(state: dict[Any, Any]) -> dict[Any, Any]:
    return {key: _keys(value) if isinstance(value, dict) else None for key, value in state.items()}


def _formulaic(name: str) -> Any:
    assert name in (*CONTRASTS, *LEARNT, "C", "I")
    first, *rest = name.split(".")
    return reduce(getattr, rest, TRANSFORMS[first])


def _labels(values: Any) -> pd.Series:
    if np.ndim(values) != 1:
        raise ValueError("C() takes a column")
    return pd.Series(pd.Index(values).astype(str) if _is_time(values) else values)


def _is_text(value: Any) -> bool:
    if isinstance(value, pd.Categorical):
        return not pd.api.types.is_numeric_dtype(value.categories.dtype)
    return np.asarray(value).dtype.kind in "OU"


def _is_flags(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.bool_ | bool) and np.asarray(value).dtype == bool


def _is_time(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "mM"
