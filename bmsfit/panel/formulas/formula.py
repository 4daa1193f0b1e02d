"""Formulas: parsed by formulaic, and held to a list of functions so that no formula can run other code."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from keyword import iskeyword
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from bmsfit import limits
from bmsfit.errors import suggest
from bmsfit.panel.formulas.controls import check_controls, split_controls
from bmsfit.panel.formulas.functions import ALLOWED, CONSTANTS, CONTRASTS, FROM_R, LEARNT
from bmsfit.panel.formulas.operators import check_operators

_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.List, ast.Tuple, ast.Constant, ast.keyword, ast.Load),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.unaryop),
    *(ast.boolop, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
_QUOTED = re.compile(r"""'[^'`]*'|"[^"`]*"|`([^`'"]*)`""")


@dataclass(frozen=True, eq=False)
class FactorUse:
    """What one factor of a formula, such as ``log(value)``, reads."""

    variables: tuple[str, ...]
    tree: ast.expr
    quoted: Mapping[str, str] = field(default_factory=dict)  # the column behind each stand-in for a name in backticks
    stateful: bool = False
    categorical: bool = False  # it is written C(...)
    offset: bool = False  # it is written offset(...)
    beside_intercept: bool = False  # it is a term of its own, and other terms give the constant

    @property
    def own_column(self) -> str | None:
        """The column whose values are this factor's as they stand, as in ``region`` and ``C(region, Sum)``."""
        node = self.tree
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and node.args:
            node = node.args[0]
        return self.quoted.get(node.id, node.id) if isinstance(node, ast.Name) else None

    @property
    def is_bare(self) -> bool:
        """Whether it is a name, or ``C()`` of one value with the default contrasts."""
        node = self.tree
        is_c = (
            isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and len(node.args) == 1 and not node.keywords
        )
        return isinstance(node, ast.Name) or (is_c and sum(ast.unparse(n) == "C" for n in ast.walk(node)) == 1)

    @property
    def literals(self) -> list[str]:
        """The text in quotes."""
        nodes = (node for node in ast.walk(self.tree) if isinstance(node, ast.Constant))
        return [node.value for node in nodes if isinstance(node.value, str)]

    @property
    def is_logical(self) -> bool:
        """Whether it has &, | or ~."""
        return any(isinstance(node, ast.BitAnd | ast.BitOr | ast.Invert) for node in ast.walk(self.tree))

    def keys(self, call: ast.Call) -> tuple[str, str]:
        """The name under which the constants of `call` are kept, and the one that format 1 gave them."""

        def spelt(spell: Any) -> str:
            return re.sub(r"_quoted_\d+", lambda match: spell(self.quoted.get(match[0], match[0])), ast.unparse(call))

        return spelt("`{}`".format), spelt(lambda name: re.sub(r"^(?=\d)|\W", "_", name))


@dataclass(frozen=True, eq=False)
class ParsedFormula:
    response: str
    terms: tuple[Term, ...]
    factors: dict[str, FactorUse]  # by the factor's text
    offsets: dict[str, FactorUse]  # by their text, such as "offset(log(rate))"; they are not among the terms
    doubts: tuple[str, ...]  # where it does less than it seems to
    without_controls: str | None = None  # the formula of the rating factors alone, if it has control(...) terms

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
    formula: Any = None
    if isinstance(text, str):
        _check_size(text)
        unmarked, without_controls = split_controls(text)
        try:
            doubts = check_operators(unmarked)
            formula = Formula(unmarked)
        except (FormulaicError, SyntaxError) as error:
            reason = str(error).splitlines()[0].rstrip(".")
            remedy = _from_r(text) or _from_keyword(text) or example
            raise ValueError(f"The formula {text!r} cannot be read: {reason}. {remedy}") from None
        except (RecursionError, MemoryError):
            raise ValueError("The formula is too long a chain to be read. Add some of its parts as columns.") from None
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
    if any(term.degree == 0 for term in terms):
        alone = (term.factors[0].expr for term in terms if len(term.factors) == 1)
        factors |= {factor: replace(factors[factor], beside_intercept=True) for factor in alone}
    parsed = ParsedFormula(responses[0].expr, terms, factors, offsets, doubts, without_controls)
    if parsed.response in parsed.inputs:
        raise ValueError(f"The formula {text!r} has {parsed.response!r} on both sides. Remove it from the right side.")
    if without_controls is not None:
        rating = parse_formula(without_controls)
        if rating.offsets.keys() != offsets.keys():
            raise ValueError(f"In {text!r}, an offset is not fitted, so it cannot be a control. Add it on its own.")
        check_controls(text, terms, rating.terms)
    return parsed


def parse_expression(text: str, allowed: Sequence[str] = ALLOWED) -> FactorUse:
    """Parse what may stand inside ``I()``, such as a condition on the rows."""
    _check_size(text)
    quoted: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        name = f"_quoted_{len(quoted)}"
        quoted[name] = match[1]
        return name

    # Quotes inside backticks, backticks inside quotes and escapes could make two readers disagree on the text.
    if "\\" in text or "'''" in text or '"""' in text or re.search("[`#'\"]", _QUOTED.sub("", text)):
        raise ValueError(f"The term {text!r} is not allowed: use plain quotes, with no backslash or nesting.")
    names: list[str] = []
    calls: list[str] = []
    try:
        tree = ast.parse(_QUOTED.sub(alias, text).strip(), mode="eval").body
        offset = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "offset"
        if isinstance(tree, ast.Call) and offset and len(tree.args) == 1 and not tree.keywords:
            tree = tree.args[0]
        _walk(tree, text, allowed, names, calls, depth=1)
    except (SyntaxError, RecursionError, MemoryError):
        remedy = _from_r(text) or "Check its brackets and quotes, and write == for equality."
        raise ValueError(f"The term {text!r} cannot be read. {remedy}") from None
    stateful = not set(LEARNT).isdisjoint(calls)
    if offset and (stateful or "C" in calls):
        raise ValueError(f"The term {text!r} must give each row a known number: it cannot learn from the data.")
    variables = tuple(dict.fromkeys(quoted.get(name, name) for name in names))
    return FactorUse(variables, tree, quoted, stateful=stateful, categorical="C" in calls, offset=offset)


def check_brackets(text: str, use: FactorUse) -> None:
    """Refuse ``a > 1 & b < 2``, which R reads as two conditions and Python as ``a > (1 & b) < 2``."""

    def is_condition(node: Any) -> bool:
        return isinstance(node, ast.Compare) or (
            is_logic(node) and is_condition(node.left) and is_condition(node.right)
        )

    def is_logic(node: Any) -> Any:
        return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)

    for node in ast.walk(use.tree):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        if len(sides) == 2 and is_bit_mask(sides[0]) and isinstance(sides[1], ast.Constant):
            continue  # (k & 4) > 0
        if any(is_logic(side) and not is_condition(side) for side in sides):
            raise ValueError(
                f"In {text!r}, & and | bind more tightly than a comparison, unlike in R. Put each comparison in "
                "brackets, as in (age > 25) & (age < 60), or write 'and' and 'or'."
            )


def is_bit_mask(node: ast.expr) -> bool:
    """Whether `node` is like ``k & 4``, which has no use as a condition."""
    match node:
        case ast.BinOp(_, ast.BitAnd() | ast.BitOr(), ast.Constant(mask)):
            return type(mask) is int
    return False


def is_contrast(call: ast.Call, node: ast.expr) -> bool:
    """Whether `node` names the contrasts of `call`. Anywhere else, a name such as ``Sum`` is a column."""
    places = [*call.args[1:2], *(keyword.value for keyword in call.keywords if keyword.arg == "contrasts")]
    return ast.unparse(call.func) == "C" and node in places and ast.unparse(node) in CONTRASTS


def _check_size(text: str) -> None:
    limits.FORMULA.check(len(text), "The formula has {} characters")
    depth = 0
    for bracket in re.findall(r"[][(){}]", _QUOTED.sub("", text)):
        depth += 1 if bracket in "([{" else -1
        limits.NESTING.check(depth, "The formula nests brackets {} deep")


def _from_r(text: str) -> str | None:
    signs = {"%in%": "isin(x, ['a', 'b'])", "%%": "%", "%/%": "//", "&&": "and", "||": "or", "!": "~ or not"}
    plain = _QUOTED.sub("", text).replace("!=", "")
    return next((f"For R's {sign}, write {own}." for sign, own in signs.items() if sign in plain), None)


def _from_keyword(text: str) -> str | None:
    """formulaic takes the backticks off a Python keyword inside a function."""
    names = [name for name in re.findall(r"`(\w+)`", text) if iskeyword(name)]
    return f"Inside a function, write the column `{names[0]}` as Q({names[0]!r})." if names else None


def _is_offset(term: Term, offsets: dict[str, FactorUse]) -> bool:
    found = any(factor.expr in offsets for factor in term.factors)
    if found and len(term.factors) > 1:
        raise ValueError(f"An offset has no coefficient, so it cannot be part of {str(term)!r}. Add it on its own.")
    return found


def _inspect(factor: Factor) -> FactorUse:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return FactorUse((factor.expr,), ast.Name(factor.expr))
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return FactorUse((), ast.Constant(1))
    return parse_expression(factor.expr)


def _walk(node: ast.AST, term: str, allowed: Sequence[str], names: list[str], calls: list[str], depth: int) -> None:
    """Collect the columns and functions under `node`, and refuse everything else."""
    limits.NESTING.check(depth, "A term nests operations {} deep", "Add some of its parts as columns.")
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        _check_function(function, term, allowed)
        calls.append(function)
        children = [part for part in (*node.args, *(k.value for k in node.keywords)) if not is_contrast(node, part)]
        if any(keyword.arg is None or keyword.arg.startswith("_") for keyword in node.keywords):
            raise ValueError(f"The arguments of {function} in {term!r} are not allowed in a formula.")
        if function == "Q":
            if len(node.args) != 1 or node.keywords or not isinstance(node.args[0], ast.Constant):
                raise ValueError(f"Q in {term!r} takes one column name in quotes.")
            names.append(str(node.args[0].value))
    elif isinstance(node, ast.Name):
        names.append(node.id)
    elif isinstance(node, ast.Attribute) and ast.unparse(node) in CONSTANTS:
        return
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise ValueError(f"In {term!r}, ^ is not a power. Write ** instead, as in I(age ** 2).")
    elif not isinstance(node, _SYNTAX):
        raise ValueError(
            f"{ast.unparse(node) or type(node).__name__!r} in {term!r} is not allowed in a formula. Put a column name "
            "with dots or spaces in backticks. For anything else, add a column to the data first."
        )
    for child in children:
        _walk(child, term, allowed, names, calls, depth + 1)


def _check_function(function: str, term: str, allowed: Sequence[str]) -> None:
    if function == "offset":
        raise ValueError(f"In {term!r}, offset must be a term of its own with one value, as in offset(log(rate)).")
    if function not in allowed:
        remedy = f"For R's {function}, write {FROM_R[function]}." if function in FROM_R else suggest(function, allowed)
        raise ValueError(
            f"The function {function!r} in {term!r} is not allowed in a formula. {remedy} For anything else, add a "
            "column to the data first."
        )
