"""The columns that hold a contract's own claims, or are made from them. None is known when its premium is set."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator

from bmsfit._files.reading import fold, match_name
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.rules import ReadingRules
from bmsfit.panel.formulas.derivations import parse_derivation
from bmsfit.panel.formulas.formula import FactorUse


def own_claims(panel: Panel, names: Iterable[str], counts: Iterable[str], amounts: Iterable[str]) -> list[str]:
    """Those of `names` that tell of a contract's own claims, where a model has these `counts` and `amounts`.

    They are those outcomes, the parts that they were summed from, the columns of a claim file, and all that is derived
    from any of these.
    """

    def column(name: str) -> str:
        return match_name(name, panel.frame.columns) or fold(name)

    rules = panel.internal.rules or ReadingRules()
    derived = {column(name): parse_derivation(name, text) for name, text in rules.derive or ()}
    own = set(map(column, rules.counted_columns or filter(None, [rules.claim_count, rules.claim_amount])))
    for outcomes, is_count in ((counts, True), (amounts, False)):
        found: set[str] = set()
        pending = set(map(column, outcomes))
        while pending:
            found |= pending
            uses = [derived[name] for name in pending & derived.keys()]
            pending = {column(part) for use in uses for part in _parts(use, use.tree, is_count)} - found
        own |= found
    while made := {name for name in derived.keys() - own if own.intersection(map(column, derived[name].variables))}:
        own |= made
    return [name for name in names if column(name) in own]


def _parts(use: FactorUse, node: ast.expr, is_count: bool) -> Iterator[str]:
    """The columns under `node` that must be claims if its value is.

    A factor, a limit or a condition need not be. Nor need what is taken off an amount, such as a deductible.
    """
    if len(names := _columns(use, node)) <= 1:
        yield from names
        return
    match node:
        case ast.BinOp(left, ast.Add() | ast.BitOr(), right):
            parts = [left, right]
        case ast.BinOp(left, ast.Sub(), right):
            parts = [left, right] if is_count else [left]
        case ast.BinOp(left, ast.Div(), _):
            parts = [left]
        case ast.BoolOp(ast.Or(), values):
            parts = values
        case ast.Call(ast.Name("where") | ast.Attribute(attr="where"), [condition, *branches]):
            parts = [branch for branch in branches if _columns(use, branch)] or [condition]
            parts = parts if is_count else []
        case _:
            inner = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
            inner = [each for each in inner[isinstance(node, ast.Call) :] if _columns(use, each)]
            parts = inner if len(inner) == 1 else []
    for part in parts:
        yield from _parts(use, part, is_count)


def _columns(use: FactorUse, node: ast.expr) -> set[str]:
    """The columns that a part of the expression reads."""
    words = (each.id if isinstance(each, ast.Name) else _quoted(each) for each in ast.walk(node))
    return {use.quoted.get(word, word) for word in words if word} & set(use.variables)


def _quoted(node: ast.AST) -> str | None:
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
            return str(name)
    return None
