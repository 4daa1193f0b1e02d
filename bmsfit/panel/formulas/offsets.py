"""The ``offset(...)`` terms of a formula: a known part of the log mean, such as the logarithm of an outside tariff.

An offset has no coefficient, so it is no part of a design. A count's mean is ``exposure * exp(offset) * exp(x' beta)``,
and so a likelihood takes the offset in with the exposure.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.covariates import Covariates
from bmsfit.panel.formulas.expressions import Evaluator
from bmsfit.panel.formulas.forms import Form
from bmsfit.panel.formulas.formula import ParsedFormula, parse_formula

_LARGEST = 50.0  # no rate or amount has a logarithm beyond this


def read_offset(formula: str, panel: Panel, contracts: Flags | Ints | None = None) -> Floats | None:
    """The sum of the formula's offsets for `contracts` (flags or positions in panel order; all by default).

    It is None for a formula with no offset.

    Raises
    ------
    DataError
        If an offset is missing or not finite, or counts the panel's exposure a second time.
    """
    parsed = parse_formula(formula)
    if not parsed.offsets:
        return None
    data = Covariates.read(panel, parsed.offset_variables, contracts)
    columns = _columns(parsed, data)
    total = np.zeros(len(data.frame))
    for term, use in parsed.offsets.items():
        values = _evaluate(parsed, term, columns, len(total))
        if not use.variables and not (np.abs(values) <= _LARGEST).all():
            raise DataError(f"The term {term!r} is too large or undefined. An offset is a logarithm.")
        for name in use.variables[:1]:
            remedy = "An outside rate must be above zero. Correct it, or remove those rows."
            data.refuse(~np.isfinite(values), name, f"makes {term!r} infinite or undefined", remedy)
            remedy = f"An offset is added to the logarithm of the mean, so write it as offset(log({name}))."
            data.refuse(np.abs(values) > _LARGEST, name, f"makes {term!r} too large for a logarithm", remedy)
        total += values
    _check_exposure(parsed, data, columns, total)
    return total


def offset_doubts(formula: str, panel: Panel, contracts: Flags | Ints | None = None) -> list[str]:
    """Warnings on an offset that looks like a rate with no logarithm, or like expected claims with their exposure."""
    parsed, doubts = parse_formula(formula), []
    if not all(map(panel.internal.has, parsed.offset_variables)):  # such as the bare covariates of a `ParquetPanel`
        return []
    if (offset := read_offset(formula, panel, contracts)) is None or len(offset) == 0:
        return []
    terms, (first, *others) = " + ".join(parsed.offsets), parsed.offsets.values()
    if first.own_column and not others and offset.min() > 0 and offset.max() < 1:
        doubts.append(
            f"Every value of {terms} lies between 0 and 1, as those of a claim rate do. An offset is added to the "
            f"logarithm of the mean, so write a rate as offset(log({first.own_column}))."
        )
    if panel.exposure is not None:
        years = panel.internal.layout.sort(panel.internal.numbers(panel.exposure))
        if _grows_with(offset, years if contracts is None else years[contracts]):
            doubts.append(
                f"{terms} grows in proportion to the exposure {panel.exposure!r}, which every model already allows "
                "for. If it holds each row's expected claims, divide them by the exposure, or it is counted twice."
            )
    return doubts


def _grows_with(offset: Floats, years: Floats) -> bool:
    """Whether the regression of `offset` on ``log(years)`` has a slope near 1, and clearly above a half."""
    insured = years > 0
    x, y = np.log(years[insured]), offset[insured]
    if len(x) < 30 or np.ptp(x) < 0.1:
        return False
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    std_error = np.std(y - slope * x) / np.sqrt(x @ x)
    return bool(abs(slope - 1) < 0.25 and slope - 3 * std_error > 0.5)


def times_offset(values: Floats, offset: Floats | None) -> Floats:
    """``values * exp(offset)``."""
    return values if offset is None else values * np.exp(offset)


def over_offset(values: Floats, offset: Floats | None) -> Floats:
    """``values / exp(offset)``."""
    return values if offset is None else values * np.exp(-offset)


def _columns(parsed: ParsedFormula, data: Covariates) -> dict[str, Any]:
    """Numbers, unless the offset has text to compare them with, as in ``offset(where(cover == 'full', 0.2, 0))``."""
    columns = {}
    for name in parsed.offset_variables:
        literals = [text for use in parsed.offsets.values() if name in use.variables for text in use.literals]
        form = Form(data.time_kind(name) or ("text" if literals and data.is_text(name) else "number"))
        columns[name] = form.conform(data, name, literals)
        if form.is_category and data.is_text(name):
            form.check_labels(data, name, literals)
    return columns


def _evaluate(parsed: ParsedFormula, term: str, columns: dict[str, Any], size: int) -> Floats:
    values = np.asarray(Evaluator(columns).evaluate(term, parsed.offsets[term]))
    if values.dtype.kind not in "biuf" or values.shape not in ((), (size,)):
        raise DataError(f"The term {term!r} must give one number for each contract.")
    return np.broadcast_to(values.astype(float), size)


def _check_exposure(parsed: ParsedFormula, data: Covariates, columns: dict[str, Any], offset: Floats) -> None:
    """Refuse an offset that grows with the exposure. One that divides by it, to make a rate, is sound."""
    panel = data.panel
    if panel.exposure is None or len(offset) == 0:
        return
    doubled = {name: 2 * columns[name] for name in columns if panel.resolve(name) == panel.exposure}
    if doubled:
        moved = sum(_evaluate(parsed, term, columns | doubled, len(offset)) for term in parsed.offsets)
        twice = bool(np.any(moved > offset + 1e-9))
    else:  # a column that was made from it
        years = panel.internal.numbers(panel.exposure)
        years = years if data.rows is None else years[data.rows]
        twice = bool(np.ptp(years) > 0 and np.allclose(np.exp(offset), years, rtol=1e-4, atol=0))
    if twice:
        raise DataError(
            f"{' + '.join(parsed.offsets)} holds the panel's exposure {panel.exposure!r}, which every model already "
            "allows for: it would be counted twice. Take the exposure out of the offset, and keep a rate a year in it."
        )
