"""What a formula learnt from the fitted contracts: its columns, categories, knots and centres."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.formulas.encoder import ControlMeans, Encoder
from bmsfit.panel.formulas.forms import KINDS, Form
from bmsfit.panel.formulas.formula import parse_formula

_SCALARS = ("lower_bound", "upper_bound", "ddof")
_ARRAYS = ("knots", "constraints", "alpha", "norms2", "center", "scale")


def write_design(encoder: Encoder) -> Record:
    listed = {name: form for name, form in encoder.forms.items() if form.labels is not None}
    return {
        "variables": {name: form.kind for name, form in encoder.forms.items()},
        "labels": {name: _write_labels(name, list(form.labels or ())) for name, form in listed.items()},
        "ordered": [name for name, form in listed.items() if form.ordered],
        "reading": "numpy" if encoder.as_numpy else "r",
        "discrete": encoder.discrete,
        "columns": encoder.names,
        "term_widths": encoder.term_widths,
        "categories": {factor: _write_labels(factor, labels) for factor, labels in encoder.categories.items()},
        "transforms": {call: _write_constants(call, state) for call, state in encoder.transforms.items()},
        "ranges": encoder.ranges,
        "controls": None if encoder.control_means is None else encoder.control_means._asdict(),
    }


def read_design(entry: Entry, formula: str) -> Encoder:
    parsed = parse_formula(formula)
    kinds = {name: entry["variables"][name].choice(KINDS) for name in parsed.variables}
    columns, widths = entry["columns"].texts(), entry["term_widths"].wholes(len(parsed.terms))
    entry["term_widths"].require(widths.min() >= 0 and widths.sum() == len(columns), "does not add up to the columns")
    labelled = {name for name, kind in kinds.items() if Form(kind).is_labelled}
    factors = {f: use for f, use in parsed.factors.items() if use.categorical or f in labelled}
    categories = {factor: _read_labels(entry["categories"][factor]) for factor in factors}
    discrete = entry["discrete"].texts()
    needed = {name for use in factors.values() for name in use.variables}
    entry["discrete"].require(needed <= set(discrete) <= set(kinds), "does not agree with the formula")
    transforms = {call: _read_constants(state) for call, state in entry["transforms"].pairs()}
    if entry.version == 1:
        own = {use.own_column: categories[factor] for factor, use in factors.items()}
        forms = {name: _first_form(kind, own.get(name)) for name, kind in kinds.items()}
    else:
        labels, ordered = dict(entry["labels"].pairs()), entry["ordered"].texts()
        entry["labels"].require(labels.keys() <= kinds.keys(), "must be those of the formula's columns")
        forms = {
            name: Form(kind, tuple(_read_labels(labels[name])) if name in labels else None, name in ordered)
            for name, kind in kinds.items()
        }
    as_numpy = entry.version == 1 or entry["reading"].choice(["r", "numpy"]) == "numpy"
    encoder = Encoder(formula, columns, tuple(widths.tolist()), forms, discrete, categories, transforms, as_numpy)
    if entry.version < 3:
        return encoder
    ranges = {name: tuple(ends.numbers(2).tolist()) for name, ends in entry["ranges"].pairs()}
    means, saved = None, entry["controls"]
    saved.require(parsed.without_controls or saved.value is None, "is for a formula with control terms")
    if parsed.without_controls is not None:
        mean_columns = saved["columns"].numbers(encoder.is_control.sum())
        means = ControlMeans(tuple(mean_columns), saved["log_multiplier"].number())
    return replace(encoder, ranges=ranges, control_means=means)


def _first_form(kind: str, categories: list[Any] | None) -> Form:
    """Format 1 has no labels of its own for a column. It has them where the column was a categorical term."""
    if categories is None:
        return Form(kind)
    is_flag = kind == "number" and all(isinstance(label, bool) for label in categories)
    return Form("flag") if is_flag else Form(kind, tuple(categories))


def _write_labels(factor: str, labels: list[Any]) -> list[Any]:
    for label in labels:
        if not isinstance(label, str | int | float) or (isinstance(label, float) and not math.isfinite(label)):
            raise ValueError(
                f"The fit cannot be saved: the category {label!r} of {factor!r} is neither text nor a finite number. "
                "Turn that column into text, and fit again."
            )
    return labels


def _read_labels(entry: Entry) -> list[Any]:
    labels = [item.label() for item in entry.items()]
    entry.require(0 < len(labels) == len(set(labels)), "must list each category once")
    return labels


def _write_constants(call: str, state: dict[Any, Any]) -> Record:
    record: Record = {}
    for key, value in state.items():
        if isinstance(key, int):  # a transform of a spline has constants for each of its columns
            record.setdefault("by_column", []).append({"column": key, "constants": _write_constants(call, value)})
        elif key in (*_SCALARS, *_ARRAYS, "cyclic"):
            record[key] = [value[degree] for degree in sorted(value)] if isinstance(value, dict) else value
        else:
            raise ValueError(f"The fit cannot be saved: the format has no place for {key!r}, which {call} learnt.")
    return record


def _read_constants(entry: Entry) -> dict[Any, Any]:
    state: dict[Any, Any] = {}
    for key, item in entry.pairs():
        if key == "by_column":
            state |= {part["column"].whole(): _read_constants(part["constants"]) for part in item.items()}
        elif key == "cyclic":
            state[key] = item.flag()
        elif key in _SCALARS:
            state[key] = item.number()
        elif key in _ARRAYS:
            state[key] = item.optional(_read_array)
        else:
            item.fail("is not a constant of any transform")
    return state


def _read_array(entry: Entry) -> np.ndarray:
    return entry.numbers(*[None] * min(np.array(entry.value, dtype=object).ndim, 2))
