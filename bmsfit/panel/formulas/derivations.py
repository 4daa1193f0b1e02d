"""The expression of a derived column: what it may hold, and its value in each row of a table that may have gaps."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.formula import FactorUse, check_brackets, is_bit_mask, parse_expression
from bmsfit.panel.formulas.functions import ALLOWED, CONTRASTS, LEARNT

# What a row has. Of several parts, the greatest stands for the whole.
KNOWN, EMPTY, UNDEFINED, OUTSIDE = range(4)


def parse_derivation(name: str, text: object) -> FactorUse:
    """Raises `ValueError` unless `text` gives each row a value that depends on that row alone."""
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f'To derive {name!r}, give an expression in quotes, such as "damage + theft", not {text!r}.')
    try:
        use = parse_expression(text, (*ALLOWED, "cut"))
        check_brackets(text, use)
    except ValueError as error:
        raise ValueError(f"Column {name!r} cannot be derived. {error}") from None
    calls = ["offset"] * use.offset + [_function(node) for node in ast.walk(use.tree)]
    for function in calls:
        if function in (*LEARNT, "C", "offset", *CONTRASTS):
            why = (
                "learns from the data, so a new book would get other values"
                if function in LEARNT
                else "makes a term of a model, and no column"
            )
            raise ValueError(f"Column {name!r} cannot be derived: {function}() {why}. Put it in the model's formula.")
    return use


class TextInArithmetic(DataError):
    """The expression computes with the labels of this `column`."""

    def __init__(self, column: str) -> None:
        super().__init__(column)
        self.column = column


@dataclass(eq=False)
class RowEvaluator(Evaluator):
    """An `Evaluator` that also follows which rows have no value. A part that does not decide a row does not count.

    Where `gaps` says that a column has no value, `columns` holds any stand-in.
    """

    gaps: Mapping[str, Ints] = field(default_factory=dict)
    _parts: dict[ast.AST, tuple[Any, Any]] = field(default_factory=dict)  # each part's value and state

    def by_row(self, text: str, use: FactorUse, rows: int) -> tuple[Any, Ints]:
        """The rows' numbers, flags or labels, and for each whether it is `KNOWN`, or else why not."""
        value = self.evaluate(text, use)
        state = np.broadcast_to(self._parts[use.tree][1], rows)
        if isinstance(value, pd.Categorical):
            return value, state
        if isinstance(value, list) or value is None or np.asarray(value).dtype.kind not in "biufOU":
            raise DataError(f"{text!r} must give each row one number, label, or true or false.")
        values = np.broadcast_to(value, rows).copy()
        if values.dtype.kind in "OU":
            return pd.Categorical(values.astype(str)), state
        return values, np.where((state == KNOWN) & ~np.isfinite(values), UNDEFINED, state)

    def _number(self, value: Any) -> Any:
        for name, column in self.columns.items():
            if value is column and isinstance(column, pd.Categorical):
                raise TextInArithmetic(name)
        return super()._number(value)

    def _value(self, node: Any) -> Any:
        value = super()._value(node)
        state = self._inherited(node)
        if _function(node) == "cut":
            state = np.where((state == KNOWN) & (value.codes < 0), OUTSIDE, state)
        elif isinstance(value, np.ndarray) and value.ndim and value.dtype.kind == "f":
            state = np.where((state == KNOWN) & ~np.isfinite(value), UNDEFINED, state)
        self._parts[node] = value, state
        return value

    def _inherited(self, node: Any) -> Any:
        """The state that `node` has from its parts."""
        if isinstance(node, ast.Name):
            return self.gaps[self._use.quoted.get(node.id, node.id)]
        if _function(node) == "Q":
            return self.gaps[str(node.args[0].value)]
        children = [child.value if isinstance(child, ast.keyword) else child for child in ast.iter_child_nodes(node)]
        parts = [self._parts[child] for child in children if child in self._parts]
        worst = reduce(np.maximum, (state for _, state in parts), KNOWN)
        if _function(node) == "where":
            named = dict(zip(("condition", "x", "y"), node.args, strict=False))
            named |= {keyword.arg: keyword.value for keyword in node.keywords}
            (condition, unknown), (_, if_true), (_, if_false) = (self._parts[named[k]] for k in ("condition", "x", "y"))
            return np.where(unknown == KNOWN, np.where(self._flags(condition), if_true, if_false), unknown)
        if (deciding := _deciding(node)) is not None:
            decides: list[Flags] = [(state == KNOWN) & (self._flags(value) == deciding) for value, state in parts]
            return np.where(reduce(np.logical_or, decides), KNOWN, worst)
        return worst


def _deciding(node: ast.AST) -> bool | None:
    """The value of one part that settles `node`: false for "and", true for "or", and None for anything else."""
    if isinstance(node, ast.BoolOp):
        return isinstance(node.op, ast.Or)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr) and not is_bit_mask(node):
        return isinstance(node.op, ast.BitOr)
    return None


def _function(node: ast.AST) -> str | None:
    return ast.unparse(node.func).removeprefix("np.") if isinstance(node, ast.Call) else None
