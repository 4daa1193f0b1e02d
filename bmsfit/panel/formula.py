"""Formulas: parsed by formulaic, and held to a list of functions so that no formula can run other code."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from bmsfit.errors import suggest

# Each of these works row by row, so a design can be built once for each distinct row.
_ELEMENTWISE = (
    *("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "square", "power", "abs", "sign", "sin", "cos"),
    *("tanh", "floor", "ceil", "round", "minimum", "maximum", "clip", "where", "digitize", "isin"),
)
# Each of these learns constants from the rows that it is fitted on.
_STATEFUL = {"bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize"}
_CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"} | {
    f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")
}
_FUNCTIONS = {"C", "I", "Q", *_ELEMENTWISE, *(f"np.{name}" for name in _ELEMENTWISE), *_STATEFUL, *_CONTRASTS}
_CONSTANTS = {"np.pi", "np.e", "np.inf", *_CONTRASTS}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Constant, ast.keyword)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.Load)
_QUOTED = re.compile(r"""'[^'`]*'|"[^"`]*"|`([^`'"]*)`""")

CONTEXT: dict[str, Any] = {name: getattr(np, name) for name in _ELEMENTWISE}


@dataclass(frozen=True)
class FactorUse:
    """What one factor of a formula, such as ``log(value)``, reads."""

    variables: tuple[str, ...]
    stateful: bool = False
    categorical: bool = False  # it is written C(...)
    logical: bool = False  # it has &, | or ~, which need flags or whole numbers
    offset: bool = False  # it is written offset(...)


@dataclass(frozen=True, eq=False)
class ParsedFormula:
    response: str
    terms: tuple[Term, ...]
    factors: dict[str, FactorUse]  # by the factor's text
    offsets: dict[str, FactorUse]  # by their text, such as "offset(log(rate))"; they are not among the terms

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the terms read."""
        return tuple(dict.fromkeys(name for use in self.factors.values() for name in use.variables))

    @property
    def offset_variables(self) -> tuple[str, ...]:
        """The columns that the offsets read."""
        return tuple(dict.fromkeys(name for use in self.offsets.values() for name in use.variables))

    @property
    def inputs(self) -> tuple[str, ...]:
        """Every column that the right side reads."""
        return tuple(dict.fromkeys([*self.variables, *self.offset_variables]))


@lru_cache(maxsize=256)
def parse_formula(text: str) -> ParsedFormula:
    """Parse ``claims ~ terms``. Raises `ValueError` if it is malformed, or calls a function that is not allowed."""
    example = "Write it as 'claims ~ region + log(value)', or 'claims ~ 1' for no covariates."
    try:
        formula: Any = Formula(text) if isinstance(text, str) else None
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise ValueError(f"The formula {text!r} cannot be read: {reason}. {example}") from None
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
    if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula) or len(right) == 0:
        raise ValueError(f"The formula {text!r} needs one column left of '~' and terms right of it. {example}")
    responses = [factor for term in left for factor in term.factors]
    if len(responses) != 1 or responses[0].eval_method is not Factor.EvalMethod.LOOKUP:
        raise ValueError(f"The left side of {text!r} must be one plain column. Add that column to the data first.")
    factors = {factor.expr: _inspect(factor) for term in right for factor in term.factors}
    offsets = {factor: factors.pop(factor) for factor, use in list(factors.items()) if use.offset}
    terms = tuple(term for term in right if not _is_offset(term, offsets))
    if not terms:
        raise ValueError(f"The formula {text!r} has no coefficient. Keep its intercept, which sets the overall level.")
    parsed = ParsedFormula(responses[0].expr, terms, factors, offsets)
    if parsed.response in parsed.inputs:
        raise ValueError(f"The formula {text!r} has {parsed.response!r} on both sides. Remove it from the right side.")
    return parsed


def _is_offset(term: Term, offsets: dict[str, FactorUse]) -> bool:
    found = any(factor.expr in offsets for factor in term.factors)
    if found and len(term.factors) > 1:
        raise ValueError(f"An offset has no coefficient, so it cannot be part of {str(term)!r}. Add it on its own.")
    return found


def _inspect(factor: Factor) -> FactorUse:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return FactorUse((factor.expr,))
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return FactorUse(())
    quoted: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        name = f"_quoted_{len(quoted)}"
        quoted[name] = match[1]
        return name

    # Quotes inside backticks, backticks inside quotes and escapes could hide code from the check below.
    plain = "\\" not in factor.expr and "'''" not in factor.expr and '"""' not in factor.expr
    if not plain or re.search("[`#'\"]", _QUOTED.sub("", factor.expr)):
        raise ValueError(f"The term {factor.expr!r} is not allowed: use plain quotes, with no backslash or nesting.")
    try:
        tree = ast.parse(_QUOTED.sub(alias, factor.expr), mode="eval").body
    except SyntaxError:
        raise ValueError(f"The term {factor.expr!r} cannot be read. Check its brackets and quotes.") from None
    names: list[str] = []
    calls: list[str] = []
    offset = False
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "offset" and len(tree.args) == 1 and not tree.keywords:
        tree, offset = tree.args[0], True
    _walk(tree, factor.expr, names, calls)
    stateful = not _STATEFUL.isdisjoint(calls)
    if offset and (stateful or "C" in calls):
        raise ValueError(f"The term {factor.expr!r} must give each row a known number: it cannot learn from the data.")
    if '"' in factor.expr and (stateful or "Q" in calls):  # formulaic pastes such a call's text between double quotes
        raise ValueError(f"The term {factor.expr!r} is not allowed: it has a quotation mark inside quotes.")
    variables = tuple(dict.fromkeys(quoted.get(name, name) for name in names))
    logical = any(isinstance(node, ast.BitAnd | ast.BitOr | ast.Invert) for node in ast.walk(tree))
    return FactorUse(variables, stateful=stateful, categorical="C" in calls, logical=logical, offset=offset)


def _check_arithmetic(node: ast.BinOp, term: str) -> None:
    """Refuse what reads as arithmetic, and means something else to NumPy."""
    if isinstance(node.op, ast.BitXor):
        raise ValueError(f"In {term!r}, ^ is not a power. Write ** instead, as in I(age ** 2).")
    if isinstance(node.op, ast.Add) and isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare):
        raise ValueError(
            f"In {term!r}, + between conditions would mean 'or'. To count them write 1 * (a > 0) + (b > 0), and for "
            "'or' write (a > 0) | (b > 0)."
        )


def _walk(node: ast.AST, term: str, names: list[str], calls: list[str]) -> None:
    """Collect the columns and functions under `node`, and refuse everything else."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        if function == "offset":
            raise ValueError(f"In {term!r}, offset must be a term of its own with one value, as in offset(log(rate)).")
        if function not in _FUNCTIONS:
            raise ValueError(
                f"The function {function!r} in {term!r} is not allowed in a formula. {suggest(function, _FUNCTIONS)} "
                "For anything else, add a column to the data first."
            )
        calls.append(function)
        children = [*node.args, *node.keywords]
        if function == "Q":
            if len(children) != 1 or not isinstance(children[0], ast.Constant):
                raise ValueError(f"Q in {term!r} takes one column name in quotes.")
            names.append(str(children[0].value))
    elif isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in _CONSTANTS:
        return
    elif isinstance(node, ast.BinOp):
        _check_arithmetic(node, term)
    elif isinstance(node, ast.Name):
        names.append(node.id)
    elif not isinstance(node, _SYNTAX + _OPERATORS):
        raise ValueError(
            f"{ast.unparse(node)!r} in {term!r} is not allowed in a formula. Put a column name with dots or spaces in "
            "backticks. For anything else, add a column to the data first."
        )
    for child in children:
        _walk(child, term, names, calls)
