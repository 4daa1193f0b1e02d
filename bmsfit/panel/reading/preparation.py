"""The stated rules for missing values, unwanted rows and duplicates, and the count of what each did."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.cells.columns import whole_if_exact
from bmsfit._files.reading import as_names, find_column, fold, name_rows, option, usable_column
from bmsfit._files.stacks import Parts
from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Flags
from bmsfit.panel.contracts.rules import Pairs
from bmsfit.panel.reading.conditions import rows_where, with_flags

Steps = list[tuple[str, int]]  # what was counted, and how many

DUPLICATES = ("identical", "first", "last")
_NO_LABEL = "missing"


def count_parts(parts: Parts, what: str) -> Steps:
    """The rows of each table that was read."""
    steps = []
    for name, part in parts.items():
        if lines := part.attrs.pop("not_data", 0):
            steps.append((f"Lines of {name} left out as totals, notes or headers", lines))
        steps.append((f"{what} read from {name}", len(part)))
    return steps


def fill(frame: pd.DataFrame, fills: Pairs, table: str, steps: Steps) -> None:
    """Put a stated value in the empty cells of each named column."""
    for wanted, given in fills:
        name = find_column(frame, wanted, table)
        values = usable_column(frame, name)
        empty = values.isna()
        if empty.all():
            values = values.astype(object)
        elif fold(given) in ("true", "false"):
            values = with_flags(values)
        value = _like(values, given)
        if isinstance(values.dtype, pd.CategoricalDtype) and empty.any():
            if isinstance(value, str) and values.cat.categories.inferred_type != "string":
                values = values.cat.rename_categories(lambda label: str(label).removesuffix(".0"))
            values = values if value in values.cat.categories else values.cat.add_categories([value])
        elif values.dtype.kind in "iu" and isinstance(value, float):
            values = values.astype(float)
        values = values.mask(empty, value).infer_objects() if empty.any() else values
        frame[name] = whole_if_exact(values.to_numpy()) if values.dtype == float and empty.any() else values
        steps.append((f"Empty cells of {name} filled with {str(value).removesuffix(' 00:00:00')}", int(empty.sum())))


def _like(values: pd.Series, value: Any) -> Any:
    """`value`, which may have been typed as text, in the type of the column."""
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    known = values.cat.categories if categorical else values.dropna().infer_objects()
    number = pd.to_numeric(value, errors="coerce") if isinstance(value, str | int | float) else np.nan
    if known.dtype.kind == "b" and fold(value) in ("true", "false", "1", "0"):
        return fold(value) in ("true", "1")
    if (known.dtype.kind in "iuf" or known.empty) and np.isfinite(number):
        return int(number) if number % 1 == 0 else float(number)
    if known.dtype.kind == "M" and not pd.isna(day := pd.to_datetime(str(value), format="ISO8601", errors="coerce")):
        return day
    if categorical or known.empty or pd.api.types.infer_dtype(known) == "string":
        return _NO_LABEL if value is None else str(value)
    kind, example = {"b": ("true or false", "false"), "M": ("dates", "2024-01-31")}.get(
        known.dtype.kind, ("numbers", 0)
    )
    raise DataError(
        f"Column {values.name!r} holds {kind}, so it cannot be filled with {value or _NO_LABEL!r}. Give a value as in "
        f"{option('fill_missing', {values.name: example})}. If it is a category, pass {option('text', [values.name])}."
    )


def wanted_rows(
    frame: pd.DataFrame, faults: Mapping[str, Flags], drop_missing: Any, where: str | None, table: str, steps: Steps
) -> Flags:
    """The rows that have a value in each column of `drop_missing`, and meet the condition `where`.

    `faults` marks the cells that are empty because they could not be derived. No row is left out for those.
    """
    none = np.zeros(len(frame), dtype=bool)
    keep = np.ones(len(frame), dtype=bool)
    for wanted in as_names(drop_missing):
        name = find_column(frame, wanted, table)
        empty = keep & frame[name].isna().to_numpy() & ~faults.get(name, none)
        steps.append((f"Rows left out for an empty {name}", int(empty.sum())))
        keep &= ~empty
    if where is not None and keep.any():
        remedy, faulty = (
            "The filter sees the rows before any claim is counted.",
            np.any([none, *faults.values()], axis=0),
        )
        met = rows_where(frame[keep], where, "where", table, remedy, faulty[keep])
        steps.append((f"Rows left out by the filter {where}", int((~met).sum())))
        keep[keep] = met
    if len(frame) and not keep.any():
        counts = "; ".join(f"{step}: {count:,}" for step, count in steps if step.startswith("Rows left out"))
        raise DataError(f"No row of {table} is left. {counts}.")
    return keep


def drop_duplicates(frame: pd.DataFrame, keys: Sequence[str], rule: str | None, of: str, steps: Steps) -> pd.DataFrame:
    """Keep one of the rows that are equal throughout, or the first or last of those with equal `keys`."""
    if rule is None:
        return frame
    shared = frame.duplicated(list(keys), keep=False).to_numpy() & frame[list(keys)].notna().all(axis=1).to_numpy()
    again = np.zeros(len(frame), dtype=bool)
    if rule == "identical":
        again[shared] = frame[shared].duplicated()
        why = "as copies of another row"
    else:
        again[shared] = frame[shared].duplicated(list(keys), keep=rule)
        why = f"for the {rule} row of the same {' and '.join(keys)}"
    steps.append((f"{of} left out {why}", int(again.sum())))
    return frame[~again]


def drop_nil_claims(frame: pd.DataFrame, count: str, amount: str, table: str, steps: Steps) -> None:
    """Where the contracts hold their own counts and totals: a contract that was paid nothing has no claim."""
    count, amount = (
        find_column(frame, name, table, f"Name it as in {option(keyword, 'COL')}.")
        for keyword, name in {"claim_count": count, "claim_amount": amount}.items()
    )
    for name in (count, amount):
        if usable_column(frame, name).dtype.kind not in "iuf":
            raise DataError(f"Column {name!r} must hold numbers, for nil_claims to find the claims with no payment.")
    nil = (frame[count].fillna(0) > 0) & (frame[amount].fillna(0) <= 0)
    steps.append(("Claims left out as closed without payment", int(frame[count][nil].sum())))
    frame[count], frame[amount] = frame[count].mask(nil, 0), frame[amount].mask(nil, 0)


def check_totals(frame: pd.DataFrame, period: str, exposure: str | None) -> None:
    """Warn of rows whose exposure is the sum of many others. That finds totals under any label, in any language."""
    if exposure is None or frame[exposure].dtype.kind not in "iuf" or len(frame) < 6:
        return
    years = frame[exposure].to_numpy(dtype=float, na_value=0.0)
    large = years > 4.5 * np.median(years[:: max(1, len(years) // 1000)])
    if not large.any() or large.mean() > 0.2:
        return
    rest, at = np.where(large, 0.0, years), np.flatnonzero(large)
    codes = pd.factorize(frame[period], use_na_sentinel=False)[0]
    between = np.diff(np.r_[0, rest.cumsum()[at], rest.sum()])
    sums = [np.bincount(codes, rest)[codes[at]], between[:-1], between[1:], rest.sum()]
    is_sum = np.any([np.isclose(years[at], total, rtol=1e-4) for total in sums], axis=0)
    if is_sum.all() and years[at].min() > 0:  # among fleets of many sizes, some would be sums by chance
        warn(
            f"In {name_rows(frame.index, large)}, {exposure!r} is the sum of the rows around, or of the period's other "
            "rows. If these are totals, they count everything twice. Leave them out, as in "
            f"{option('where', f'{exposure} < {years[at].min():g}')}."
        )
