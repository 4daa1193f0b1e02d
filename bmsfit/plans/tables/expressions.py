"""A formula's expressions as plain arithmetic on a policy's columns, and the values that they take in the fit."""

from __future__ import annotations

import ast
import copy
import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.covariates import Covariates
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.forms import as_days
from bmsfit.panel.formulas.formula import FactorUse, parse_formula
from bmsfit.panel.formulas.functions import LEARNT

SPLINES = ("bs", "cr", "cs", "cc")
SHIFTS = ("center", "scale", "standardize")
_MONOTONE = ("I", "log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "tanh", "minimum", "maximum", "clip")
_SAMPLE = 401  # made-up policies


def function_of(node: ast.expr) -> str | None:
    return ast.unparse(node.func).removeprefix("np.") if isinstance(node, ast.Call) else None


def first_argument(call: ast.Call) -> ast.expr:
    return call.args[0] if call.args else next(word.value for word in call.keywords if word.arg in ("x", "data"))


def learnt_by(call: ast.Call, use: FactorUse, encoder: Encoder) -> dict[str, Any]:
    """The constants that the fit learnt for a spline, a polynomial or a centring."""
    return next((encoder.transforms[key] for key in use.keys(call) if key in encoder.transforms), {})


def plain(node: ast.expr, use: FactorUse, encoder: Encoder) -> ast.expr:
    """`node` with the columns' own names, and with each centring or scaling written out in its learnt constants."""

    def rewritten(part: Any) -> Any:
        if isinstance(part, list):
            return [rewritten(item) for item in part]
        if isinstance(part, ast.Name):
            return ast.Name(use.quoted.get(part.id, part.id))
        if isinstance(part, ast.Call) and (name := function_of(part)) in LEARNT:
            if name not in SHIFTS:
                raise ValueError(
                    f"The formula has {name}() inside another expression, which tables cannot state. Make it a term "
                    "of its own, and fit again."
                )
            value, learnt = rewritten(first_argument(part)), learnt_by(part, use, encoder)
            for sign, constant in [(ast.Sub(), learnt["center"]), (ast.Div(), learnt["scale"])]:
                value = value if constant is None else ast.BinOp(value, sign, ast.Constant(float(constant)))
            return value
        if isinstance(part, ast.AST):
            return type(part)(**{field: rewritten(value) for field, value in ast.iter_fields(part)})
        return part

    return rewritten(node)


def spelt(node: ast.expr) -> str:
    """The text of a `plain` expression. An odd name stands in backticks, and no sign comes first."""
    node = copy.deepcopy(node)
    for part in ast.walk(node):
        if isinstance(part, ast.Name) and (not part.id.isidentifier() or keyword.iskeyword(part.id)):
            part.id = f"`{part.id}`"
    text = ast.unparse(node)
    return f"({text})" if text.startswith(("+", "-")) else text


def operand(node: ast.expr) -> str:
    """`spelt`, in brackets where an operator could split it."""
    return spelt(node) if isinstance(node, ast.Name | ast.Call) else f"({spelt(node)})"


def shifted(text: str, origin: float, unit: float) -> str:
    """``(text - origin) / unit``, as an operand."""
    if origin:
        text = f"({text} {'-' if origin > 0 else '+'} {abs(float(origin))!r})"
    return text if unit == 1 else f"({text} / {float(unit)!r})"


def constant(node: ast.expr) -> float | None:
    """The value of a number that is written out."""
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
            return -float(value)
    return None


def is_monotone(node: ast.expr) -> bool:
    """Whether `node` is one column, or plainly a continuous function of one that never turns back."""
    match node:
        case ast.Name():
            return True
        case ast.UnaryOp(ast.USub(), inner):
            return is_monotone(inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right) if constant(right) is not None:
            return is_monotone(left)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult(), right) if constant(left) is not None:
            return is_monotone(right)
        case ast.Call(_, [inner, *others], []) if function_of(node) in _MONOTONE:
            return is_monotone(inner) and None not in map(constant, others)
    return function_of(node) == "Q"


@dataclass(frozen=True, eq=False)
class Spread:
    """Made-up policies whose columns run over their fitted ranges. They show how large a term can get."""

    encoder: Encoder
    panel: Panel | None
    ranges: Mapping[str, tuple[float, float]]  # a file from before format 3 may lack some
    columns: Mapping[str, Any]

    @classmethod
    def of(cls, encoder: Encoder, panel: Panel | None) -> Spread:
        ranges, columns, shuffle = _ranges_of_curves(encoder), dict[str, Any](), np.random.default_rng(0).permutation
        for name, form in encoder.forms.items():
            if form.is_category:
                columns[name] = pd.Categorical(shuffle(np.resize(np.array(form.labels or [""]), _SAMPLE)))
                continue
            if name in encoder.ranges or form.kind == "flag":
                ranges[name] = encoder.ranges.get(name, (0.0, 1.0))
            elif len(seen := values_in(panel, encoder, name)):
                ranges[name] = seen[0], seen[-1]
            values = shuffle(np.linspace(*ranges.get(name, (np.nan, np.nan)), _SAMPLE))
            if form.is_time:
                values = values.round().astype("timedelta64[D]")
                values = values + np.datetime64(0, "D") if form.kind == "date" else values
            columns[name] = values > 0.5 if form.kind == "flag" else values
        return cls(encoder, panel, ranges, columns)

    def values(self, node: ast.expr, columns: Mapping[str, Any] | None = None) -> Floats:
        """A `plain` expression on the made-up policies, or on other `columns`. It is NaN where it is not finite."""
        evaluator = Evaluator(columns or self.columns, as_numpy=self.encoder.as_numpy)
        try:
            values = np.asarray(evaluator.evaluate(spelt(node), FactorUse((), node)), dtype=float)
        except DataError:  # no real policy need have such values together
            values = np.array(np.nan)
        size = len(next(iter(columns.values()))) if columns else _SAMPLE
        return np.broadcast_to(np.where(np.isfinite(values), values, np.nan), size)


def values_in(panel: Panel | None, encoder: Encoder, name: str) -> Floats:
    """The different numbers in a column of `panel`, ascending. Dates are days."""
    if panel is None or not panel.internal.has(name):
        return np.zeros(0)
    given = panel.internal.layout.sort(panel.column(name).notna().to_numpy())
    values = as_days(encoder.forms[name].conform(Covariates.read(panel, (name,), given), name))
    return np.unique(values[np.isfinite(values)]).astype(float)


def _ranges_of_curves(encoder: Encoder) -> dict[str, tuple[float, float]]:
    """What a spline's bounds, or a polynomial's mean and variance, tell of the range of its column."""
    ranges = {}
    for use in parse_formula(encoder.formula).factors.values():
        if isinstance(use.tree, ast.Call) and use.stateful and isinstance(first_argument(use.tree), ast.Name):
            learnt = learnt_by(use.tree, use, encoder)
            if "lower_bound" in learnt:
                ranges[use.variables[0]] = float(learnt["lower_bound"]), float(learnt["upper_bound"])
            elif "alpha" in learnt:
                mean, deviation = learnt["alpha"][0], np.sqrt(learnt["norms2"][1] / learnt["norms2"][0])
                ranges.setdefault(use.variables[0], (mean - 2 * deviation, mean + 2 * deviation))
    return ranges
