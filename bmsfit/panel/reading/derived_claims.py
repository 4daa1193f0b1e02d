"""The single claims behind a column that is derived from a claim file's totals, so that each can still be capped."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.single_claims import SingleClaims
from bmsfit.panel.formulas.formula import FactorUse


def derived_claims(
    use: FactorUse, totals: Mapping[str, SingleClaims], value_of: Callable[[ast.expr], Floats], rows: int
) -> SingleClaims:
    """The claims of a sum or difference of `totals`, each of which may have a factor, such as an index of prices.

    Any other expression gets no claims. They then do not add up to the column, of which a fit with a cap warns.
    """

    def claims_of(node: ast.expr) -> pd.DataFrame | None:
        """Each claim's row, its amount, and how many times it counts."""
        match node:
            case ast.Name(word) if (name := use.quoted.get(word, word)) in totals:
                row, amount = totals[name].listed()
                return pd.DataFrame({"row": row, "amount": amount, "times": 1})
            case ast.BinOp(left, sign, right):
                first, second = claims_of(left), claims_of(right)
                if first is not None and second is not None:
                    signs = {ast.Add: 1, ast.Sub: -1}
                    if type(sign) in signs:
                        return pd.concat([first, second.assign(times=signs[type(sign)] * second["times"])])
                elif first is not None and isinstance(sign, ast.Mult | ast.Div):
                    factor = value_of(right)[first["row"]]
                    scale = first["amount"].mul if isinstance(sign, ast.Mult) else first["amount"].div
                    return first.assign(amount=scale(factor))
                elif second is not None and isinstance(sign, ast.Mult):
                    return second.assign(amount=second["amount"] * value_of(left)[second["row"]])
        return None

    if (claims := claims_of(use.tree)) is not None:
        net = claims.groupby(["row", "amount"], as_index=False, dropna=False)["times"].sum()
        if (net["times"] >= 0).all():
            net = net.loc[net.index.repeat(net["times"])]
            return SingleClaims.of(net["row"].to_numpy(), net["amount"].to_numpy(), rows)
    return SingleClaims.of(np.empty(0, dtype=np.intp), np.empty(0), rows)
