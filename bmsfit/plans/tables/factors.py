"""Each term of a fitted formula as a table of multipliers."""

from __future__ import annotations

import ast
import copy
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from bmsfit import limits
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.covariates import Covariates
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.formula import FactorUse, parse_formula
from bmsfit.panel.formulas.matrices import materialise, side_by_side

_MOST_POINTS = 1_000  # of a curve


@dataclass(frozen=True, eq=False)
class RatingFactor:
    """One term. A policy's multiplier is that of its row of `table`, raised to its own value of `power`."""

    term: str
    table: pd.DataFrame  # the keys, and ``multiplier``
    keys: list[str]
    power: str  # an expression of the policy's columns, or empty
    exact: bool  # False where a curve has more values than its table

    @property
    def base_category(self) -> str:
        """The first row whose multiplier is 1 by construction."""
        ones = self.table.loc[self.table["multiplier"] == 1, self.keys]
        return ", ".join(map(str, ones.iloc[0])) if len(ones) and self.keys else ""


def rating_factors(encoder: Encoder, coefficients: Floats, panel: Panel | None) -> tuple[float, list[RatingFactor]]:
    """The exponential of the intercept, and the other terms. `panel` gives the values at which to table a curve."""
    parsed = parse_formula(encoder.formula)
    curves = [name for use in parsed.factors.values() if use.stateful for name in use.variables]
    axes: dict[str, Any] = dict(encoder.categories)
    exact = {}
    for name in dict.fromkeys(curves):
        if panel is None:
            raise ValueError(
                f"The formula has a curve in {name!r}, which is tabled at the values that your policies have. Give "
                "their panel too (--data)."
            )
        values = np.unique(np.asarray(encoder.forms[name].conform(Covariates.read(panel, (name,), None), name)))
        exact[name] = len(values) <= _MOST_POINTS
        axes[name] = values if exact[name] else values[np.linspace(0, len(values) - 1, _MOST_POINTS).astype(int)]

    base, factors = 1.0, []
    for term, own in zip(parsed.terms, np.split(coefficients, np.cumsum(encoder.term_widths)), strict=False):
        names = _factors(term)
        if not names:
            base *= float(np.exp(own.sum()))
            continue
        keys = [name for name in names if name in encoder.categories]
        keys += list(dict.fromkeys(v for n in names if parsed.factors[n].stateful for v in parsed.factors[n].variables))
        size = np.prod([len(axes[key]) for key in keys], dtype=float)
        limits.RATING_ROWS.check(size, f"The table of {str(term)!r} would have {{}} rows", "Group its values.")
        cells = pd.DataFrame(itertools.product(*(axes[key] for key in keys)), columns=keys)
        table = cells.rename(columns=lambda key: _heading(key, parsed.factors.get(key)))
        shown = list(table)
        table["multiplier"] = np.exp(_columns(encoder, term, cells, axes) @ own)
        powers = [name for name in names if name not in keys and not parsed.factors[name].stateful]
        power = " * ".join(f"({name})" if len(powers) > 1 else name for name in powers)
        factors.append(RatingFactor(str(term), table, shown, power, all(exact.get(key, True) for key in keys)))
    return base, factors


def _factors(term: Term) -> list[str]:
    return [factor.expr for factor in term.factors if factor.eval_method is not Factor.EvalMethod.LITERAL]


def _heading(key: str, use: FactorUse | None) -> str:
    """What to look a policy up by: its column, or the expression inside ``C()``."""
    if use is None or not use.categorical:
        return key if use is None else use.own_column or key
    text = use.own_column or ast.unparse(use.tree.args[0])  # type: ignore[attr-defined]
    for stand_in, name in use.quoted.items():
        text = text.replace(stand_in, f"`{name}`")
    return text


def _columns(encoder: Encoder, term: Term, cells: pd.DataFrame, axes: dict[str, Any]) -> Floats:
    """The design's columns of `term` in `cells`, with every plain number at 1.

    All terms are built, since formulaic settles the columns of each against the others.
    """
    parsed, size, values = parse_formula(encoder.formula), len(cells), {}

    def on_cells(key: str) -> Any:
        return cells[key].to_numpy() if key in cells else np.repeat(np.array(axes[key][:1]), size)

    for name in dict.fromkeys(name for other in parsed.terms for name in _factors(other)):
        use = parsed.factors[name]
        if name in encoder.categories:
            labels = pd.Categorical(cells[name] if name in cells else [axes[name][0]] * size, axes[name])
            values[name] = _with_contrasts(name, use, labels) if use.categorical else pd.Series(labels)
        elif use.stateful:
            columns = {variable: on_cells(variable) for variable in use.variables}
            learnt = copy.deepcopy(encoder.transforms)
            values[name] = Evaluator(columns, learnt, as_numpy=encoder.as_numpy).evaluate(name, use)
        else:
            values[name] = np.ones(size)
    _, matrix = materialise(parsed.terms, values, size, dict(encoder.categories), parsed)[term]
    return side_by_side([matrix], size)


def _with_contrasts(name: str, use: FactorUse, labels: pd.Categorical) -> Any:
    """``C(labels, ...)``, with the other arguments of the formula's own call."""
    call: Any = copy.copy(use.tree)
    call.args = [ast.Name("labels"), *call.args[1:]]
    return Evaluator({"labels": labels}).evaluate(name, replace(use, tree=call, variables=("labels",), quoted={}))
