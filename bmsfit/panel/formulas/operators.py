"""The operators between a formula's terms: how many terms they give, and where they do less than they seem to."""

from __future__ import annotations

import math

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from bmsfit import limits


def check_operators(text: str) -> tuple[str, ...]:
    """Refuse a formula that would expand too far. Returns a warning for each operator that has no effect."""
    doubts: list[str] = []
    tree = DefaultFormulaParser().get_ast(text)
    if tree is not None:
        _count(tree, doubts)
    return tuple(dict.fromkeys(doubts))


def _count(node: object, doubts: list[str]) -> float:
    """At most how many terms `node` gives."""
    if not isinstance(node, ASTNode):
        return 1
    symbol = node.operator.symbol
    if symbol == "+":
        size = sum(_count(part, doubts) for part in _summands(node))
    else:
        size = _combined(node, [_count(part, doubts) for part in node.args])
        _doubt(node, doubts)
    limits.TERMS.check(size, "The formula expands to {} terms", "Name the interactions that you need.")
    return size


def _combined(node: ASTNode, sizes: list[float]) -> float:
    symbol = node.operator.symbol
    if symbol in ("**", "^") and (power := str(node.args[1])).isdecimal():
        limits.POWER.check(int(power[:20]), "The formula has a power of {}")
        limits.PRODUCTS.check(sizes[0] ** int(power), "A power in the formula needs {} products of terms", "Lower it.")
        return sum(math.comb(int(sizes[0]), order) for order in range(1, int(power) + 1))
    if symbol == ":":
        return math.prod(sizes)
    return sum(sizes) + (math.prod(sizes) if symbol == "*" else 0)


def _doubt(node: ASTNode, doubts: list[str]) -> None:
    if len(node.args) != 2:
        return
    symbol, (left, right) = node.operator.symbol, map(_names, node.args)
    squared = (symbol in ("**", "^") and len(left) == 1) or (symbol in (":", "*") and len(left) == 1 and left == right)
    if squared:
        name = left[0]
        doubts.append(
            f"In a formula, {symbol} crosses terms, so {name}{symbol}{right[0]} is just {name}, as in R. For a power "
            f"of its values, write I({name} ** {right[0] if right != left else 2})."
        )
    if symbol == "-" and (absent := [name for name in right if name not in (*left, "0", "1")]):
        doubts.append(
            f"In a formula, - removes a term, and there is no {absent[0]} to remove. To subtract values, write "
            f"I({left[-1] if left[-1] != '1' else 'x'} - {absent[0]})."
        )


def _summands(node: object) -> list[object]:
    """The parts of a long sum, found without recursion."""
    parts, pending = [], [node]
    while pending:
        part = pending.pop()
        if isinstance(part, ASTNode) and part.operator.symbol == "+":
            pending.extend(reversed(part.args))
        else:
            parts.append(part)
    return parts


def _names(node: object) -> list[str]:
    names, pending = [], [node]
    while pending:
        part = pending.pop()
        if isinstance(part, ASTNode):
            pending.extend(reversed(part.args))
        else:
            names.append(str(part))
    return list(dict.fromkeys(names))
