"""The single claims behind a column that is derived from a claim file's totals, so that each can still be capped."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.single_claims import SingleClaims
from bmsfit.panel.formulas.formula import FactorUse

_CANCELLED = 1e-12  # of a claim's parts: what is left of them is rounding


def derived_claims(
    use: FactorUse, totals: Mapping[str, SingleClaims], value_of: Callable[[ast.expr], Floats], rows: int
) -> SingleClaims:
    """The claims of a sum or difference of `totals`, each of which may have a factor, such as an index of prices.

    The parts of one claim are netted. Any other expression gets no claims. They then do not add up to the column, of
    which a fit with a cap warns.
    """

    def parts_of(node: ast.expr) -> pd.DataFrame | None:
        """For each part of a claim: the claim's id, its row, and the part's amount."""
        match node:
            case ast.Name(word) if (name := use.quoted.get(word, word)) in totals:
                row, place = totals[name].places()
                return pd.DataFrame({"id": totals[name].ids[place], "row": row, "amount": totals[name].amounts[place]})
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand) if (parts := parts_of(operand)) is not None:
                return parts.assign(amount=-parts["amount"]) if isinstance(sign, ast.USub) else parts
            case ast.BinOp(left, operator, right):
                first, second = parts_of(left), parts_of(right)
                if first is not None and second is not None:
                    signs = {ast.Add: 1, ast.Sub: -1}
                    if type(operator) in signs:
                        return pd.concat([first, second.assign(amount=signs[type(operator)] * second["amount"])])
                elif first is not None and isinstance(operator, ast.Mult | ast.Div):
                    factor = value_of(right)[first["row"]]
                    scale = first["amount"].mul if isinstance(operator, ast.Mult) else first["amount"].div
                    return first.assign(amount=scale(factor))
                elif second is not None and isinstance(operator, ast.Mult):
                    return second.assign(amount=second["amount"] * value_of(left)[second["row"]])
        return None

    if (parts := parts_of(use.tree)) is None:
        return SingleClaims.of(np.empty(0, dtype=np.intp), np.empty(0), rows)
    ids, example, claim = np.unique(parts["id"].to_numpy(), return_index=True, return_inverse=True)
    amounts = parts["amount"].to_numpy()
    net, gross = np.bincount(claim, amounts), np.bincount(claim, np.abs(amounts))
    net[np.abs(net) < _CANCELLED * gross] = 0
    return SingleClaims.of(parts["row"].to_numpy()[example], net.astype(float), rows, ids)
