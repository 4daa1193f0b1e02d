"""The columns of a formula's terms, which formulaic builds from the values of their factors."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers import FactorValues
from formulaic.parser.types import Factor, Term
from scipy import sparse

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.panel.design import Matrix
from bmsfit.panel.expressions import Evaluator
from bmsfit.panel.formula import ParsedFormula

_MAX_DENSE = 2_000_000  # entries of a matrix with categorical columns


def factor_values(
    evaluator: Evaluator, parsed: ParsedFormula, terms: Sequence[Term], more: Iterable[str], rows: int
) -> dict[str, Any]:
    """The values of each factor of `terms`, and of the factors `more`."""
    factors = [f.expr for term in terms for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]
    values = {}
    for factor in dict.fromkeys([*factors, *more]):
        use = parsed.factors[factor]
        value = evaluator.evaluate(factor, use)
        if not isinstance(value, FactorValues | dict):
            if isinstance(value, pd.Categorical) and use.own_column == factor:
                value = pd.Series(value)
            elif isinstance(value, pd.Categorical) or np.asarray(value).dtype.kind not in "biuf":
                raise DataError(f"The term {factor!r} gives categories. Write it as C({factor}).")
            elif isinstance(value, list) or np.shape(value)[:1] not in ((), (rows,)):
                raise DataError(f"The term {factor!r} must give one number for each contract.")
            else:
                value = np.broadcast_to(np.asarray(value, dtype=float), (rows, *np.shape(value)[1:]))
        values[factor] = value
    return values


def labels_of(values: Any) -> pd.Series:
    """The labels of a categorical factor, without formulaic's wrapper."""
    return pd.Series(values.__wrapped__ if isinstance(values, FactorValues) else values)


def check_width(terms: Sequence[Term], values: dict[str, Any], categories: dict[str, list[Any]], rows: int) -> None:
    """Refuse `terms` before they are built, if they would give too many columns, or too many entries in `rows`."""
    widths = {term: _width(term, values, categories) for term in terms}
    if sum(widths.values()) > limits.COLUMNS.most:
        widest = max(widths, key=widths.__getitem__)
        raise DataError(
            f"The term {str(widest)!r} has {widths[widest]:,} categories, and a design may have "
            f"{limits.COLUMNS.most:,} columns in all. The usual cause is an id, or a number read as text, used as a "
            "category. Remove the term, or group its values."
        )
    filled = sum(_width(term, values, dict.fromkeys(categories, [0])) for term in terms)  # noqa: RUF024
    limits.ENTRIES.check(rows * filled, "The continuous terms need {} numbers", "Use fewer of them.", DataError)


def materialise(
    terms: Sequence[Term],
    values: dict[str, Any],
    rows: int,
    categories: dict[str, list[Any]],
    columns: dict[Term, list[str]],
) -> Matrix:
    """Encode `terms`, and record in the last two arguments the categories and the names that formulaic gave."""
    if not terms:
        return np.zeros((rows, 0))
    factors = {factor.expr for term in terms for factor in term.factors}
    known = {factor: levels for factor, levels in categories.items() if factor in factors}
    large = bool(known) and rows * sum(_width(term, values, categories) for term in terms) > _MAX_DENSE
    evaluated = [
        Term([Factor(f.expr, eval_method="lookup") if f.expr in values else f for f in t.factors]) for t in terms
    ]
    spec = ModelSpec(
        formula=SimpleFormula(evaluated, _ordering="none"),  # type: ignore[arg-type]
        na_action="ignore",  # type: ignore[arg-type]
        output="sparse" if large else "numpy",
        encoder_state={factor: (Factor.Kind.CATEGORICAL, {"categories": levels}) for factor, levels in known.items()},
    )
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Unseen categories and values that are not finite are reported afterwards, with their rows.
            warnings.simplefilter("ignore", DataMismatchWarning)
            warnings.filterwarnings("ignore", "Constructing a Categorical with a dtype and values")
            matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=values)
        result = matrix.__wrapped__
        result = sparse.csr_array(result, dtype=float) if large else np.asarray(result, dtype=float, order="F")
    except (FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"The terms {' + '.join(map(str, terms))!r} cannot be encoded on these data: {error}") from None
    for factor, (kind, state) in matrix.model_spec.encoder_state.items():
        if kind is Factor.Kind.CATEGORICAL:
            categories[factor] = pd.Index(state["categories"]).tolist()
    columns.update({part.term: list(part.columns) for part in matrix.model_spec.structure})
    return result


def _width(term: Term, values: dict[str, Any], categories: dict[str, list[Any]]) -> int:
    """About how many columns `term` gives."""

    def of(factor: str) -> int:
        if factor in categories:
            return len(categories[factor])
        value = values.get(factor, 1.0)
        return len(value) if isinstance(value, dict) else math.prod(np.shape(value)[1:])

    return math.prod(of(factor.expr) for factor in term.factors)
