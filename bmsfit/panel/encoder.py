"""From a formula and a panel to a design matrix, with all that is needed to encode new data the same way."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval
from scipy import sparse

from bmsfit._files.reading import fold
from bmsfit.errors import DataError, first_few
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.covariates import Covariates
from bmsfit.panel.design import Design, Matrix
from bmsfit.panel.formula import CONTEXT, ParsedFormula, parse_formula
from bmsfit.panel.panel import Panel

MAX_COLUMNS = 2_000
_MAX_DENSE = 20_000_000  # entries of a matrix with categorical columns


@dataclass(frozen=True, eq=False)
class Encoder:
    """A formula with what it learnt from the training rows. It holds plain values only, so that it can be saved."""

    formula: str
    names: tuple[str, ...]  # of the design's columns
    term_widths: tuple[int, ...]  # the columns of each term
    text: tuple[str, ...]  # the variables that are text or categorical
    discrete: tuple[str, ...]  # the variables that define cells
    categories: dict[str, list[Any]]  # by factor
    transforms: dict[str, Any]  # formulaic's constants for splines, centring and the like
    coded: tuple[str, ...] = ()  # those of `text` whose categories are numbers

    @classmethod
    def learn(cls, formula: str, panel: Panel, contracts: Flags | Ints | None = None) -> tuple[Encoder, Design]:
        """Learn `formula` on `contracts` (flags or positions in panel order; all by default) and encode them."""
        parsed = parse_formula(formula)
        data = _read_plain(panel, parsed, contracts)
        text = tuple(name for name in parsed.variables if data.is_text(name))
        labels = {name for use in parsed.factors.values() if use.categorical for name in use.variables}
        plain = {name for use in parsed.factors.values() if not use.stateful for name in use.variables}
        discrete = tuple(
            name
            for name in parsed.variables
            if name in text or name in labels or (name in plain and data.has_few_values(name))
        )
        cell, cells = data.cells(discrete)
        categories = {}
        for factor, use in parsed.factors.items():
            if use.categorical or factor in text:
                if use.stateful:
                    raise ValueError(f"C() cannot hold a learnt transform, as in {factor!r}. Add that column first.")
                categories[factor] = _observed(_evaluate(factor, parsed, cells))
                _check_spellings(categories[factor], factor, panel)
        _check_width(parsed, categories)
        coded = tuple(name for name in text if _is_coded(cells[name]))
        return cls(formula, (), (), text, discrete, categories, {}, coded)._encode(data, cell, cells)

    @property
    def response(self) -> str:
        return parse_formula(self.formula).response

    def encode(self, panel: Panel, contracts: Flags | Ints | None = None) -> Design:
        """The design of `contracts`. Raises `DataError` for a category that the training rows did not have."""
        data = self._read(panel, contracts)
        return self._encode(data, *data.cells(self.discrete))[1]

    def unseen(self, panel: Panel, contracts: Flags | Ints | None = None) -> Flags:
        """Which of `contracts` have a category that the training rows did not have."""
        cell, cells = self._read(panel, contracts).cells(self.discrete)
        flags = np.zeros(len(cells), dtype=bool)
        for _, codes in self._codes(cells):
            flags |= codes < 0
        return flags[cell]

    def _read(self, panel: Panel, contracts: Flags | Ints | None) -> Covariates:
        parsed = parse_formula(self.formula)
        data = _read_plain(panel, parsed, contracts)
        for name in parsed.variables:
            if data.is_text(name) and name not in self.text:
                numbers = panel.internal.numbers(panel.resolve(name)) if _is_number_like(data.frame[name]) else None
                if numbers is None:
                    raise DataError(f"Column {name!r} held numbers in the fit, and holds text here. Give numbers.")
                data.frame[name] = numbers if data.rows is None else numbers[data.rows]
            elif name in self.coded:
                numbers = None if _is_coded(data.frame[name]) else panel.internal.numbers(panel.resolve(name))
                values = data.frame[name] if numbers is None else numbers if data.rows is None else numbers[data.rows]
                data.frame[name] = pd.Categorical(values)
            elif name in self.text and _is_coded(data.frame[name]):
                data.frame[name] = self._spell(name, data.frame[name].astype("category"))
            for factor, known in self.categories.items():
                if _is_own_category(name, factor) and _is_coded(data.frame[name]):
                    data.frame[name] = _flags_like(data.frame[name], known)
        return data

    def _spell(self, name: str, numbers: pd.Series) -> pd.Series:
        """The fit's own labels for a column that was text there, such as 1, 2A and 10, and has only numbers here."""
        factors = parse_formula(self.formula).factors
        known = [labels for factor, labels in self.categories.items() if factors[factor].variables == (name,)]
        labels = pd.Series(sorted({label for some in known for label in some if isinstance(label, str)}), dtype=object)
        values = pd.to_numeric(labels, errors="coerce").dropna().drop_duplicates(keep=False)
        spelling = dict(zip(values, labels[values.index], strict=True))
        return numbers.cat.rename_categories(lambda number: spelling.get(number, str(number).removesuffix(".0")))

    def _codes(self, cells: pd.DataFrame) -> Iterator[tuple[str, Ints]]:
        parsed = parse_formula(self.formula)
        for factor, known in self.categories.items():
            values = _evaluate(factor, parsed, cells).astype(object)
            yield factor, pd.Index(known, dtype=object).get_indexer(values)

    def _encode(self, data: Covariates, cell: Ints, cells: pd.DataFrame) -> tuple[Encoder, Design]:
        parsed = parse_formula(self.formula)
        # formulaic settles a term's rank against earlier terms with the same numerical factors. A term kept by row
        # has a numerical factor that no term kept by cell has, so the two sets can be encoded apart.
        by_cell = [term for term in parsed.terms if self._is_by_cell(term, parsed)]
        by_row = [term for term in parsed.terms if term not in by_cell]
        columns: dict[Term, list[str]] = {}
        categories, transforms = dict(self.categories), copy.deepcopy(self.transforms)
        table = _materialise(by_cell, _as_reals(cells, by_cell, parsed), categories, transforms, columns)
        rows = _as_reals(data.frame, by_row, parsed)
        blocks = (_materialise(by_row, rows, categories, transforms, columns),) if by_row else ()
        names = tuple(name for term in parsed.terms for name in columns[term])
        if self.names and names != self.names:
            raise DataError(f"The formula gives other columns here than in the fit: {first_few(names)}.")
        if self.names and _keys(transforms) != _keys(self.transforms):  # formulaic learns afresh what it is not given
            raise DataError(f"The fit lacks the knots or centres of {self.formula!r}. Fit the model again.")
        widths = tuple(len(columns[term]) for term in parsed.terms)
        encoder = replace(self, names=names, term_widths=widths, categories=categories, transforms=transforms)

        labels = dict(encoder._codes(cells))
        for factor, codes in labels.items():
            if codes.min() < 0:
                remedy = f"Map it to one of {first_few(categories[factor], most=8)}, or fit on data that include it."
                problem = "has a category that the fit has not seen"
                data.refuse(codes[cell] < 0, parsed.factors[factor].variables[0], problem, remedy)
        _check_finite(table, by_cell, columns, parsed, data, cell)
        for block in blocks:
            _check_finite(block, by_row, columns, parsed, data, None)

        edges = np.cumsum([0, *widths])
        spans = {term: np.arange(edges[i], edges[i + 1]) for i, term in enumerate(parsed.terms)}
        position = np.concatenate([spans[term] for term in by_cell + by_row])
        return encoder, Design(table, cell, tuple(block for block in blocks if block.shape[1]), position, labels)

    def _is_by_cell(self, term: Term, parsed: ParsedFormula) -> bool:
        uses = [parsed.factors[factor.expr] for factor in term.factors]
        return all(not use.stateful and set(use.variables) <= set(self.discrete) for use in uses)


def _read_plain(panel: Panel, parsed: ParsedFormula, contracts: Flags | Ints | None) -> Covariates:
    """The covariates, with categories such as the intervals of ``pandas.cut`` as text, which a file can hold."""
    data = Covariates.read(panel, parsed.variables, contracts)
    for name in filter(data.is_text, parsed.variables):
        labels = data.frame[name].cat.categories
        if not _is_coded(data.frame[name]) and labels.inferred_type != "string":
            data.frame[name] = data.frame[name].cat.rename_categories(labels.astype(str))
    return data


def _as_reals(frame: pd.DataFrame, terms: Sequence[Term], parsed: ParsedFormula) -> pd.DataFrame:
    """`frame` with the numbers that `terms` compute with as floats: whole numbers overflow, and flags add as 'or'."""
    uses = [parsed.factors[factor.expr] for term in terms for factor in term.factors]
    names = {name for use in uses for name in use.variables}
    names -= {name for use in uses if use.categorical or use.logical for name in use.variables}
    whole = [name for name in names if frame[name].dtype.kind in "bi"]
    return frame.astype(dict.fromkeys(whole, float)) if whole else frame


def _is_own_category(name: str, factor: str) -> bool:
    """Whether the categories of `factor` are the values of the column `name` as they stand."""
    return factor == name or factor.replace("`", "").startswith((f"C({name})", f"C({name},"))


def _flags_like(values: pd.Series, known: list[Any]) -> pd.Series:
    """False and True as 0 and 1, or the reverse, to suit the `known` categories. pandas would match neither."""
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    labels = values.cat.remove_unused_categories().cat.categories if categorical else values
    flags = all(isinstance(label, bool) for label in known)
    if flags == pd.api.types.is_bool_dtype(labels.dtype) or (flags and not labels.isin([0, 1]).all()):
        return values
    values = values.astype(bool if flags else int)
    return values.astype("category") if categorical else values


def _materialise(
    terms: Sequence[Term],
    frame: pd.DataFrame,
    categories: dict[str, list[Any]],
    transforms: dict[str, Any],
    columns: dict[Term, list[str]],
) -> Matrix:
    """Encode `terms`, and record in the last three arguments what formulaic learnt and named."""
    if not terms:
        return np.zeros((len(frame), 0))
    factors = {factor.expr for term in terms for factor in term.factors}
    known = {factor: levels for factor, levels in categories.items() if factor in factors}
    large = bool(known) and len(frame) * _width(terms, categories) > _MAX_DENSE
    spec = ModelSpec(
        formula=SimpleFormula(terms, _ordering="none"),  # type: ignore[arg-type]
        na_action="ignore",  # type: ignore[arg-type]
        output="sparse" if large else "numpy",
        transform_state=transforms,
        encoder_state={factor: (Factor.Kind.CATEGORICAL, {"categories": levels}) for factor, levels in known.items()},
    )
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Unseen categories and values that are not finite are reported afterwards, with their rows.
            warnings.simplefilter("ignore", DataMismatchWarning)
            warnings.filterwarnings("ignore", "Constructing a Categorical with a dtype and values")
            matrix = spec.get_model_matrix(frame, context=CONTEXT)
        values = matrix.__wrapped__
        values = sparse.csr_array(values, dtype=float) if large else np.asarray(values, dtype=float, order="F")
    except (FormulaicError, ValueError, TypeError) as error:
        raise _evaluation_error(" + ".join(map(str, terms)), error) from None
    transforms.update(matrix.model_spec.transform_state)
    for factor, (kind, state) in matrix.model_spec.encoder_state.items():
        if kind is Factor.Kind.CATEGORICAL:
            if factor not in known:
                raise DataError(f"The term {factor!r} gives categories. Write it as C({factor}).")
            categories[factor] = pd.Index(state["categories"]).tolist()
    columns.update({part.term: list(part.columns) for part in matrix.model_spec.structure})
    return values


def _is_coded(values: pd.Series) -> bool:
    """Whether `values` are numbers, or categories that are."""
    return bool(pd.api.types.is_numeric_dtype(getattr(values.dtype, "categories", values)))


def _keys(state: dict[Any, Any]) -> dict[Any, Any]:
    return {key: _keys(value) if isinstance(value, dict) else None for key, value in state.items()}


def _evaluate(factor: str, parsed: ParsedFormula, cells: pd.DataFrame) -> pd.Series:
    """The values of a categorical factor in each cell."""
    if not parsed.factors[factor].categorical:
        return cells[factor]
    scope = LayeredMapping(LayeredMapping(dict(cells.items()), name="data"), CONTEXT, TRANSFORMS)
    try:
        with np.errstate(all="ignore"):
            values: Any = stateful_eval(factor, scope, None, {}, None)
        return pd.Series(values.__wrapped__)
    except (FormulaicError, ValueError, TypeError, AttributeError) as error:
        raise _evaluation_error(factor, error) from None


def _evaluation_error(terms: str, error: Exception) -> DataError:
    hint = " For values beyond a spline's range, add extrapolation='clip' to it." if "bounds" in str(error) else ""
    return DataError(f"The terms {terms!r} cannot be evaluated on these data: {error}{hint}")


def _observed(values: pd.Series) -> list[Any]:
    return values.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _is_number_like(values: pd.Series) -> bool:
    return bool(pd.to_numeric(pd.Series(_observed(values), dtype=object), errors="coerce").notna().any())


def _width(terms: Sequence[Term], categories: dict[str, list[Any]]) -> int:
    """About how many columns `terms` give."""
    return sum(math.prod(len(categories.get(factor.expr, [0])) for factor in term.factors) for term in terms)


def _check_width(parsed: ParsedFormula, categories: dict[str, list[Any]]) -> None:
    if _width(parsed.terms, categories) > MAX_COLUMNS:
        widest = max(parsed.terms, key=lambda term: _width([term], categories))
        raise DataError(
            f"The term {str(widest)!r} has {_width([widest], categories):,} categories, and a design may have "
            f"{MAX_COLUMNS:,} columns in all. The usual cause is an id, or a number read as text, used as a category. "
            "Remove the term, or group its values."
        )


def _check_spellings(levels: list[Any], factor: str, panel: Panel) -> None:
    if panel.frame.attrs.get("distinct_labels"):
        return
    seen: dict[str, str] = {}
    for level in levels:
        if isinstance(level, str) and seen.setdefault(key := fold(level), level) != level:
            raise DataError(
                f"Column {factor!r} has the categories {seen[key]!r} and {level!r}, which differ only in letter case "
                "or spaces. Read the data with read_panel(..., merge_labels=True) (--merge-labels) to merge them, or "
                "merge_labels=False to keep them apart."
            )


def _check_finite(
    matrix: Matrix,
    terms: Sequence[Term],
    columns: dict[Term, list[str]],
    parsed: ParsedFormula,
    data: Covariates,
    cell: Ints | None,
) -> None:
    if np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        return
    start = 0
    for term in terms:
        stop = start + len(columns[term])
        bad = ~np.isfinite(abs(matrix[:, start:stop]).sum(axis=1))
        names = [name for factor in term.factors for name in parsed.factors[factor.expr].variables]
        if not names and bad.any():
            raise DataError(f"The term {str(term)!r} is not finite. Remove it from the formula.")
        if names:
            name = next((name for name in names if not data.is_text(name)), names[0])
            remedy = "Correct those values, or use a transform that is defined for them, such as log1p."
            data.refuse(bad if cell is None else bad[cell], name, f"makes {str(term)!r} infinite or undefined", remedy)
        start = stop
