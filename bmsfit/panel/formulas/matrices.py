"""The columns of a formula's terms, which formulaic builds from the values of their factors."""

from __future__ import annotations

import math
import warnings
from collections import Counter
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
from bmsfit.panel.arrays import Ints
from bmsfit.panel.formulas.design import Matrix
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.formula import ParsedFormula

_MAX_DENSE = 2_000_000  # entries of a matrix with categorical columns


def factor_values(
    evaluator: Evaluator, parsed: ParsedFormula, terms: Sequence[Term], more: Iterable[str], rows: int
) -> dict[str, Any]:
    """The values of each factor of `terms`, and of the factors `more`."""
    factors = [f.expr for term in terms for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]
    values = {}
    for factor in dict.fromkeys([*factors, *more]):
        use = parsed.factors[factor]
        value = evaluator.evaluate(factor, use, bare=use.own_column == factor)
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
    terms: Sequence[Term], values: dict[str, Any], rows: int, categories: dict[str, list[Any]], parsed: ParsedFormula
) -> dict[Term, tuple[list[str], Matrix]]:
    """The names and the columns of each term. `categories` takes up any order that a ``C(levels=)`` sets.

    Most terms are one number, or one factor's dummies, which are quicker to write down than formulaic's general way.
    """
    times = Counter(factor.expr for term in terms for factor in term.factors)
    alone = {term: term.factors[0].expr for term in terms if len(term.factors) == 1 == times[term.factors[0].expr]}
    found: dict[Term, tuple[list[str], Matrix]] = {
        term: ([factor], values[factor][:, None])
        for term, factor in alone.items()
        if type(values.get(factor)) is np.ndarray and values[factor].ndim == 1
    }
    intercept = next((term for term in terms if str(term) == "1"), None)
    for term, factor in alone.items():
        if intercept is not None and factor in categories and parsed.factors[factor].is_bare:
            labels, column = categories[factor][1:], codes_of(labels_of(values[factor]), categories[factor]) - 1
            filled = np.flatnonzero(column >= 0)
            matrix = sparse.csr_array((np.ones(len(filled)), (filled, column[filled])), (rows, len(labels)))
            found[term] = [f"{factor}[T.{label}]" for label in labels], matrix
    rest = [term for term in terms if term not in found]
    if intercept is not None and rest == [intercept]:
        found[intercept] = ["Intercept"], np.ones((rows, 1))
    else:
        found |= _by_formulaic(rest, values, rows, categories)
    return {term: found[term] for term in terms}


def side_by_side(matrices: Sequence[Matrix], rows: int, most_dense: float = np.inf) -> Matrix:
    """One matrix of `matrices`. It is sparse if some of them are, and it would be large or wider than `most_dense`."""
    width = sum(matrix.shape[1] for matrix in matrices)
    if any(map(sparse.issparse, matrices)) and (rows * width > _MAX_DENSE or width > most_dense):
        return sparse.hstack([sparse.csr_array(matrix) for matrix in matrices], "csr")
    columns = ((part.toarray() if sparse.issparse(part) else part).T for part in matrices)
    return np.ascontiguousarray(np.vstack([np.zeros((0, rows)), *columns])).T  # column by column in memory


def codes_of(labels: pd.Series, known: list[Any]) -> Ints:
    """The position of each label among the `known` ones, or -1."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return np.append(codes_of(pd.Series(labels.dtype.categories.tolist(), dtype=object), known), -1)[
            labels.array.codes
        ]
    return pd.Index(known, dtype=object).get_indexer(labels.astype(object))


def _by_formulaic(
    terms: Sequence[Term], values: dict[str, Any], rows: int, categories: dict[str, list[Any]]
) -> dict[Term, tuple[list[str], Matrix]]:
    if not terms:
        return {}
    factors = {factor.expr for term in terms for factor in term.factors}
    known = {factor: levels for factor, levels in categories.items() if factor in factors}
    large = bool(known) and rows * sum(_width(term, values, categories) for term in terms) > _MAX_DENSE
    evaluated = {factor: Factor(factor, eval_method="lookup") for factor in factors & values.keys()}
    spec = ModelSpec(
        formula=SimpleFormula([Term(evaluated.get(f.expr, f) for f in t.factors) for t in terms], _ordering="none"),  # type: ignore[arg-type]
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
        whole = sparse.csc_array(matrix.__wrapped__, dtype=float) if large else np.asarray(matrix.__wrapped__, float)
    except (FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"The terms {' + '.join(map(str, terms))!r} cannot be encoded on these data: {error}") from None
    for factor, (kind, state) in matrix.model_spec.encoder_state.items():
        if kind is Factor.Kind.CATEGORICAL:
            categories[factor] = pd.Index(state["categories"]).tolist()
    found, start = {}, 0
    for part in matrix.model_spec.structure:
        found[part.term] = list(part.columns), whole[:, start : start + len(part.columns)]
        start += len(part.columns)
    return found


def _width(term: Term, values: dict[str, Any], categories: dict[str, list[Any]]) -> int:
    """About how many columns `term` gives."""

    def of(factor: str) -> int:
        if factor in categories:
            return len(categories[factor])
        value = values.get(factor, 1.0)
        return len(value) if isinstance(value, dict) else math.prod(np.shape(value)[1:])

    return math.prod(of(factor.expr) for factor in term.factors)
