"""Observed against predicted claims or amounts, by any grouping of a panel's rows."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import BmsfitWarning, DataError, warn
from bmsfit.panel.arrays import Flags, Floats, Ints, group_rows, sum_by
from bmsfit.panel.contracts.odd_years import odd_years
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.checks import whole
from bmsfit.scales.in_force import level_column, sortable

_MANY_VALUES, _BANDS = 50, 10
_SHORTFALL = 0.05


class Predicts(Protocol):
    """A fit or a plan."""

    @property
    def _counts(self) -> str: ...
    def _observed_and_predicted(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]: ...
    def _own_levels(self, panel: Panel) -> tuple[pd.Series, Sequence[Hashable]] | None: ...


def actual_vs_expected(fit: Predicts, panel: Panel, by: Any, bands: int | None) -> pd.DataFrame:
    """See `Fit.actual_vs_expected`."""
    bands = None if bands is None else read_bands(bands)
    keys = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    columns = [_read_key(fit, panel, key, bands) for key in keys]
    outcomes, layout = fit._observed_and_predicted(panel), panel.internal.layout
    rated = ~np.isnan(next(iter(outcomes.values()))[1])
    if not rated.any():
        raise DataError("The fit rates no contract of this panel. Check its periods against rating_from.")
    exposure, policy = panel.internal.known_exposures()[rated], layout.policy[rated]
    labelled = [_labels(column.iloc[layout.user_rows(np.flatnonzero(rated))], exposure, bands) for column in columns]
    everyone = np.zeros(len(policy), dtype=np.intp)
    if labelled:
        group, example = group_rows([codes for codes, _ in labelled], len(policy))
        order = np.lexsort([codes[example] for codes, _ in reversed(labelled)])
        group, parts = np.argsort(order)[group], [labels.take(codes[example][order]) for codes, labels in labelled]
        index = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
    else:
        group, index = everyone, pd.Index(["all"], name="contracts")

    table = {"exposure": sum_by(group, exposure, len(index))}
    for place, (outcome, (observed, predicted)) in enumerate(outcomes.items()):
        own = ratios(observed[rated], predicted[rated], group, policy)
        table |= {name if place == 0 else f"{name}_{outcome}": values for name, values in own.items()}
        total = {
            name: values[0] for name, values in ratios(observed[rated], predicted[rated], everyone, policy).items()
        }
        if total["predicted"] < (1 - _SHORTFALL) * total["observed"] and total["ratio"] - 1 > 2 * total["std_error"]:
            warn(
                f"The fit predicts {total['predicted'] / total['observed']:.1%} of the observed "
                f"{'claims' if outcome == 'claims' else 'cost'} of this panel, a shortfall beyond chance."
            )
    for note in odd_years(panel, fit._counts, rated):
        warn(note)
    return pd.DataFrame(table, index)


def ratios(observed: Floats, predicted: Floats, group: Ints, policy: Ints) -> dict[str, Floats]:
    """By group: the two totals, their ratio, and its standard error with the policies as the independent units."""
    size = group.max() + 1
    actual, expected = sum_by(group, observed, size), sum_by(group, predicted, size)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = actual / expected
        pair, example = group_rows([group, policy], len(group))
        residuals = sum_by(pair, observed - ratio[group] * predicted, len(example))
        policies = np.bincount(group[example], sum_by(pair, predicted, len(example)) > 0, size)
        variance = sum_by(group[example], residuals**2, size) * policies / (policies - 1)
        error = np.where((policies > 1) & (actual > 0), np.sqrt(variance) / expected, np.nan)
    return {"observed": actual, "predicted": expected, "ratio": ratio, "std_error": error}


def read_bands(bands: int) -> int:
    bands = whole("bands", bands, 1)
    limits.BANDS.check(bands, "There are {} bands")
    return bands


def equal_bands(values: Floats, exposure: Floats, bands: int) -> Ints:
    """Each value's band, from 0 for the lowest. Bands have about equal exposure, and equal values share one."""
    rank, distinct = pd.factorize(values, sort=True)
    weight = sum_by(rank, exposure if exposure.any() else np.ones(len(values)), len(distinct))
    middle = (np.cumsum(weight) - weight / 2) / weight.sum()
    # The rounding keeps a value that lies on an edge in one band, however its exposure was summed.
    band = np.minimum(np.round(middle * bands, 9).astype(int), bands - 1)
    return pd.factorize(band, sort=True)[0][rank]


def _read_key(fit: Predicts, panel: Panel, key: Any, bands: int | None) -> pd.Series:
    """One grouping, with a value for each of the user's rows."""
    index = panel.frame.index
    if isinstance(key, str):
        if key == "year" and not panel.internal.has(key):
            return panel.internal.aligned(panel.internal.layout.year, "year")
        if key.casefold() == "level":
            return panel.column(key) if bands and panel.internal.has(key) else _levels_in_order(fit, panel, key)
        return panel.column(key)
    if isinstance(key, pd.Series):
        if key.index.equals(index):
            return key
        if key.index.is_unique and index.isin(key.index).all():
            return key.reindex(index)
        raise DataError("The index of by is not that of the panel's rows. Give by.to_numpy() to match by order.")
    if np.ndim(key) != 1 or len(key) != len(index):
        raise ValueError(f"by takes a column's name, a Series or array of {len(index):,} values, or a list of those.")
    return pd.Series(key, index)


def _levels_in_order(fit: Predicts, panel: Panel, key: str) -> pd.Series:
    """The panel's column of levels, or else the fit's own. Labels sort as on the fit's scale."""
    with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # the predictions give them
        if (found := fit._own_levels(panel)) is None:
            return sortable(level_column(panel, key))
    own, named = found[0], () if found[0].dtype.kind in "iuf" else found[1]
    return sortable(level_column(panel, key) if panel.internal.has(key) else own, named)


def _labels(values: pd.Series, exposure: Floats, bands: int | None) -> tuple[Ints, pd.Index]:
    """Each row's place among the labels, which are in order. Missing values have a label of their own, the last."""
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        known: Flags = ~np.isnan(numbers)
        finite = numbers[np.isfinite(numbers)]
        if known.any() and (bands is not None or (len(pd.unique(finite)) > _MANY_VALUES and np.any(finite % 1))):
            codes = np.zeros(len(numbers), dtype=np.intp)
            codes[known] = equal_bands(numbers[known], exposure[known], bands or _BANDS)
            ends = pd.Series(numbers[known]).groupby(codes[known]).agg(["min", "max"]).to_numpy()
            # So many digits that no two bands read alike.
            digits = next(n for n in range(4, 18) if len({_short(x, n) for x in ends[:, 0]}) == len(ends))
            labels: list[Any] = [" to ".join(dict.fromkeys(_short(x, digits) for x in pair)) for pair in ends]
            codes[~known] = len(labels)
            return codes, pd.Index([*labels, np.nan], name=values.name)
    try:
        codes, found = pd.factorize(values, sort=True, use_na_sentinel=False)
    except TypeError:  # text among numbers
        codes, found = pd.factorize(values.map(str, na_action="ignore"), sort=True, use_na_sentinel=False)
    return codes, pd.Index(found, name=values.name)


def _short(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
