"""From a formula and a panel to a design matrix, with all that is needed to encode new data the same way."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from scipy import sparse

from bmsfit import limits
from bmsfit._files.reading import fold
from bmsfit.errors import DataError, first_few, warn
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.covariates import Covariates
from bmsfit.panel.formulas.design import Design, Lookup, Matrix
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.forms import Form, as_days, is_constant
from bmsfit.panel.formulas.formula import ParsedFormula, check_brackets, parse_formula
from bmsfit.panel.formulas.matrices import check_width, codes_of, factor_values, labels_of, materialise, side_by_side
from bmsfit.panel.formulas.offsets import offset_doubts

_FEW_CELLS = 640  # of a lookup that shares a design with others, so that their cross-tabulation stays in the cache
_SPARSE_FROM = 300  # columns of a lookup's table


class ControlMeans(NamedTuple):
    """What a formula's control terms come to on the fitted contracts, each weighted by its exposure."""

    columns: tuple[float, ...]  # the mean of each of their columns
    log_multiplier: float  # the logarithm of their mean multiplier


@dataclass(frozen=True, eq=False)
class Encoder:
    """A formula with what it learnt from the training rows. It holds plain values only, so that it can be saved."""

    formula: str
    names: tuple[str, ...]  # of the design's columns
    term_widths: tuple[int, ...]  # the columns of each term
    forms: dict[str, Form]  # by variable
    discrete: tuple[str, ...]  # the variables that define cells
    categories: dict[str, list[Any]]  # by factor
    transforms: dict[str, Any]  # formulaic's constants for splines, centring and the like
    as_numpy: bool = False  # see `Evaluator`
    doubts: tuple[str, ...] = ()  # for the warnings of a new fit
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # of numbers and dates, from format 3
    control_means: ControlMeans | None = None  # a fit of a formula with control terms sets it

    @classmethod
    def learn(cls, formula: str, panel: Panel, contracts: Flags | Ints | None = None) -> tuple[Encoder, Design]:
        """Learn `formula` on `contracts` (flags or positions in panel order; all by default) and encode them."""
        parsed = parse_formula(formula)
        for factor, use in (parsed.factors | parsed.offsets).items():
            check_brackets(factor, use)
            if use.categorical and use.stateful:
                raise ValueError(f"C() cannot hold a learnt transform, as in {factor!r}. Add that column first.")
        data = Covariates.read(panel, parsed.variables, contracts)
        uses = parsed.factors.values()
        computed = {name for use in uses if not use.own_column for name in use.variables}
        forms = {name: Form.of(data, name, computed=name in computed) for name in parsed.variables}
        times = {name: kind for name in parsed.variables if name in parsed.factors and (kind := data.time_kind(name))}
        doubts = (*parsed.doubts, *(_bare_time(data, name, kind) for name, kind in times.items()))
        doubts += tuple(offset_doubts(formula, panel, contracts))
        ranges: dict[str, tuple[float, float]] = {}
        for name, form in forms.items():
            _check_spellings(form.labels or (), name, panel)
            values = form.conform(data, name)
            if values.dtype == float and np.isfinite(values[0]) and is_constant(values[:100]) and is_constant(values):
                values = np.full(len(values), values[0])  # or scale() would make a covariate of the rounding
            data.put(name, values)
            if form.kind == "number" or form.is_time:
                low, high = as_days(np.array([values.min(), values.max()])).astype(float).tolist()
                ranges |= {name: (low, high)} if np.isfinite([low, high]).all() else {}
        labels = {name for use in uses if use.categorical for name in use.variables} | times.keys()
        plain = {name for use in uses if not use.stateful for name in use.variables}
        discrete = tuple(
            name
            for name in parsed.variables
            if forms[name].is_category or name in labels or (name in plain and data.has_few_values(name))
        )
        return cls(formula, (), (), forms, discrete, {}, {}, doubts=doubts, ranges=ranges)._encode(data)

    @property
    def response(self) -> str:
        return parse_formula(self.formula).response

    @property
    def categorical_factors(self) -> list[str]:
        """The factors that have categories: each ``C()``, and each column of text, codes or dates that stands alone."""
        factors = parse_formula(self.formula).factors
        bare = {name for name, form in self.forms.items() if form.is_labelled}
        return [factor for factor, use in factors.items() if use.categorical or factor in bare]

    @property
    def is_control(self) -> Flags:
        """(columns,) those of the control terms."""
        parsed = parse_formula(self.formula)
        rating = parse_formula(parsed.without_controls or self.formula).terms
        return np.repeat([term not in rating for term in parsed.terms], self.term_widths)

    @cached_property
    def without_controls(self) -> Encoder:
        """The encoder of the rating factors alone. It reads none of the columns that only a control needs."""
        parsed = parse_formula(self.formula)
        if parsed.without_controls is None:
            return self
        rating = parse_formula(parsed.without_controls)
        return replace(
            self,
            formula=parsed.without_controls,
            names=tuple(name for name, control in zip(self.names, self.is_control, strict=True) if not control),
            term_widths=tuple(self.term_widths[parsed.terms.index(term)] for term in rating.terms),
            forms={name: self.forms[name] for name in rating.variables},
            discrete=tuple(name for name in self.discrete if name in rating.variables),
            categories={factor: known for factor, known in self.categories.items() if factor in rating.factors},
            control_means=None,
        )

    def encode(self, panel: Panel, contracts: Flags | Ints | None = None) -> Design:
        """The design of `contracts`. Raises `DataError` for a category that the training rows did not have."""
        parsed, data = parse_formula(self.formula), self._read(panel, contracts)
        literals = [text for use in parsed.factors.values() for text in use.literals]
        checked = {parsed.factors[factor].own_column for factor in self.categories}
        for name, form in self.forms.items():
            if form.is_category and name not in checked and (doubt := form.check_labels(data, name, literals)):
                warn(doubt)
        return self._encode(data)[1]

    def unseen(self, panel: Panel, contracts: Flags | Ints | None = None) -> Flags:
        """Which of `contracts` have a category that the training rows did not have."""
        parsed, data = parse_formula(self.formula), self._read(panel, contracts)
        flags = np.zeros(len(data.frame), dtype=bool)
        for factor, known in self.categories.items():
            cell, example = data.group(parsed.factors[factor].variables)
            values = self._evaluator(data, example).evaluate(factor, parsed.factors[factor])
            flags |= (codes_of(labels_of(values), known) < 0)[cell]
        return flags

    def _read(self, panel: Panel, contracts: Flags | Ints | None) -> Covariates:
        parsed = parse_formula(self.formula)
        data = Covariates.read(panel, parsed.variables, contracts)
        literals = [text for use in parsed.factors.values() for text in use.literals]
        for name, form in self.forms.items():
            data.put(name, form.conform(data, name, literals, as_numpy=self.as_numpy))
        return data

    def _evaluator(self, data: Covariates, rows: Ints | None, learnt: dict[str, Any] | None = None) -> Evaluator:
        columns = {name: data.values(name) if rows is None else data.values(name)[rows] for name in data.frame}
        return Evaluator(columns, {} if learnt is None else learnt, not self.names, self.as_numpy)

    def _encode(self, data: Covariates) -> tuple[Encoder, Design]:
        parsed, learning = parse_formula(self.formula), not self.names
        # formulaic settles a term's rank against earlier terms with the same numerical factors. A term kept by row
        # has a numerical factor that no term kept by cell has, so the two sets can be encoded apart.
        by_cell = [term for term in parsed.terms if self._is_by_cell(term, parsed)]
        by_row = [term for term in parsed.terms if term not in by_cell]
        shares = self._share_out(data, by_cell, parsed)
        groups = [data.group(names) for names, _ in shares]
        edges = np.cumsum([0, *(len(example) for _, example in groups)])

        # One example of every cell of every lookup is encoded at one stroke, and each lookup then takes its own part.
        transforms = copy.deepcopy(self.transforms)
        on_cells = self._evaluator(data, np.concatenate([example for _, example in groups]), transforms)
        on_rows = self._evaluator(data, None, transforms)
        cell_values = factor_values(on_cells, parsed, by_cell, self.categorical_factors, edges[-1])
        categories = dict(self.categories)
        for factor in self.categorical_factors if learning else ():
            categories[factor] = _observed(labels_of(cell_values[factor]))
            _check_spellings(categories[factor], factor, data.panel)
        check_width(by_cell, cell_values, categories, rows=1)
        row_values = factor_values(on_rows, parsed, by_row, (), len(data.frame))
        check_width(by_row, row_values, categories, rows=len(data.frame))
        check_width(parsed.terms, cell_values | row_values, categories, rows=1)
        tables = materialise(by_cell, cell_values, edges[-1], categories, parsed)
        found = tables | materialise(by_row, row_values, len(data.frame), categories, parsed)
        columns = {term: found[term][0] for term in parsed.terms}

        names = tuple(name for term in parsed.terms for name in columns[term])
        if not learning and names != self.names:
            raise DataError(f"The formula gives other columns here than in the fit: {first_few(names)}.")
        codes = {factor: codes_of(labels_of(cell_values[factor]), known) for factor, known in categories.items()}
        lookups = []
        for (own, terms), (cell, _), start, stop in zip(shares, groups, edges, edges[1:], strict=False):
            part = side_by_side([tables[term][1][start:stop] for term in terms], stop - start, _SPARSE_FROM)
            factors = [factor for factor in categories if set(parsed.factors[factor].variables) <= set(own)]
            part = part if sparse.issparse(part) else np.ascontiguousarray(part)
            lookups.append(Lookup(part, cell, {factor: codes[factor][start:stop] for factor in factors}))
            self._check_seen(lookups[-1], categories, data)
            _check_finite(part, terms, columns, parsed, data, cell)
        block = side_by_side([found[term][1] for term in by_row], len(data.frame))
        _check_finite(block, by_row, columns, parsed, data, None)

        spans, stored = _spans(parsed.terms, columns), [*(term for _, terms in shares for term in terms), *by_row]
        position = np.concatenate([spans[term] for term in stored])
        design = Design(len(data.frame), tuple(lookups), (block,) if block.shape[1] else (), position)
        if not learning:
            return self, design
        widths = tuple(len(columns[term]) for term in parsed.terms)
        unlike_r = _lone_conditions(parsed.terms, on_cells.conditions | on_rows.conditions, bool(categories))
        doubts = tuple(dict.fromkeys([*self.doubts, *on_cells.doubts, *on_rows.doubts, *unlike_r]))
        learnt = {"names": names, "term_widths": widths, "categories": categories, "transforms": transforms}
        return replace(self, **learnt, doubts=doubts), design  # type: ignore[arg-type]

    def _is_by_cell(self, term: Term, parsed: ParsedFormula) -> bool:
        uses = [parsed.factors[factor.expr] for factor in term.factors]
        return all(not use.stateful and set(use.variables) <= set(self.discrete) for use in uses)

    def _share_out(
        self, data: Covariates, terms: Sequence[Term], parsed: ParsedFormula
    ) -> list[tuple[list[str], list[Term]]]:
        """The variables and the terms of each lookup. One serves where its cells are far fewer than the rows."""
        sizes = {name: data.distinct_values(name) for name in self.discrete}
        if len(data.frame) < 5_000 or math.prod(sizes.values()) <= max(len(data.frame) // 8, _FEW_CELLS):
            return [(list(self.discrete), list(terms))]
        needs = [([n for f in term.factors for n in parsed.factors[f.expr].variables], [term]) for term in terms]
        needs += [(list(parsed.factors[factor].variables), []) for factor in self.categorical_factors]
        shares: list[tuple[list[str], list[Term]]] = [([], [])]  # the first takes the intercept
        for names, own in sorted(needs, key=lambda need: -math.prod(sizes[name] for name in set(need[0]))):
            for shared, others in shares:
                cells = math.prod(sizes[name] for name in {*shared, *names})
                if cells <= _FEW_CELLS or set(names) <= set(shared):
                    shared += [name for name in dict.fromkeys(names) if name not in shared]
                    others += own
                    break
            else:
                shares.append((list(dict.fromkeys(names)), own))
        return [(names, [term for term in terms if term in own]) for names, own in shares]

    def _check_seen(self, lookup: Lookup, categories: dict[str, list[Any]], data: Covariates) -> None:
        for factor, codes in lookup.labels.items():
            if codes.min(initial=0) < 0:
                remedy = f"Map it to one of {first_few(categories[factor], most=8)}, or fit on data that include it."
                name = parse_formula(self.formula).factors[factor].variables[0]
                data.refuse(codes[lookup.cell] < 0, name, "has a category that the fit has not seen", remedy)


def _bare_time(data: Covariates, name: str, kind: str) -> str:
    """The warning on a date or a duration that stands alone in a formula, or the error if it has too many values."""
    column, size = name if name.isidentifier() else f"`{name}`", data.distinct_values(name)
    doubt = (
        f"Column {name!r} holds {kind}s, and each of its values is taken as a category. R would read it as a number of "
        f"days. Write C({column}) for the categories, or I({column}) for the days."
    )
    limits.COLUMNS.check(size, f"The term {name!r} has {{}} values", doubt, DataError)
    return doubt


def _lone_conditions(terms: Sequence[Term], conditions: set[str], has_categories: bool) -> list[str]:
    """Warnings where R would give False a coefficient too, since no earlier term holds the rest of a condition's."""
    doubts: list[str] = []
    earlier: list[set[str]] = [set()] if has_categories else []  # categories stand in for an intercept
    for term in terms if conditions else ():
        factors = {factor.expr for factor in term.factors}
        for name in sorted(factors & conditions):
            if not any(factors - {name} <= other for other in earlier):
                doubts.append(
                    f"In {str(term)!r}, {name} is the number 0 or 1, so the term is zero where it is false. R would "
                    f"give false a coefficient too. Write C({name}) for that, or I(1 * {name}) for the number."
                )
        earlier.append(factors)
    return doubts


def _observed(values: pd.Series) -> list[Any]:
    return values.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _spans(terms: Sequence[Term], columns: dict[Term, list[str]]) -> dict[Term, Ints]:
    """Where the columns of each term stand, in a matrix of `terms`."""
    edges = np.cumsum([0, *(len(columns[term]) for term in terms)])
    return {term: np.arange(edges[number], edges[number + 1]) for number, term in enumerate(terms)}


def _check_spellings(levels: Sequence[Any], factor: str, panel: Panel) -> None:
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
    for term, span in _spans(terms, columns).items():
        bad = ~np.isfinite(abs(matrix[:, span]).sum(axis=1))
        names = [name for factor in term.factors for name in parsed.factors[factor.expr].variables]
        if not names and bad.any():
            raise DataError(f"The term {str(term)!r} is not finite. Remove it from the formula.")
        if names:
            name = next((name for name in names if not data.is_text(name)), names[0])
            remedy = "Correct those values, or use a transform that is defined for them, such as log1p."
            data.refuse(bad if cell is None else bad[cell], name, f"makes {str(term)!r} infinite or undefined", remedy)
