"""The functions that a formula may call, each with the arguments that an R user would give it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

_OF_ONE_NUMBER = (
    *("log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "square", "abs", "sign", "sin", "cos", "tanh"),
    *("floor", "ceil"),
)


def _of_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """NumPy would take a second argument for the place of the result."""
    return lambda x: function(x)


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(x: Any, digits: Any = None, *, decimals: Any = 0) -> Any:
    return np.round(x, int(np.clip(decimals if digits is None else digits, -300, 300)))


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    if low is not None and high is not None and np.any(np.greater(low, high)):
        if np.ndim(low) == np.ndim(high) == 0:  # two constants may come in either order, as in pandas
            return np.clip(x, high, low)
        raise ValueError("the lower limit comes first, as in clip(age, 18, 80)")
    return np.clip(x, low, high)


def _digitize(x: Any, bins: Any, right: Any = False) -> Any:
    return np.digitize(x, bins, bool(right))


def cut(x: Any, limits: Any, shown: Sequence[Any], labels: Any, right: bool) -> pd.Categorical:
    """The band of each value, as from R's ``cut(..., include.lowest = TRUE)``. `shown` are the `limits` as written."""
    if len(limits) < 2 or not np.all(np.diff(limits) > 0):
        raise ValueError("the limits of cut() must be two or more that rise, as in cut(age, [18, 25, 60, 120])")
    bands = len(limits) - 1
    if labels is None:
        ends = [limit if isinstance(limit, str) else f"{limit:.15g}" for limit in shown]
        opens = ["[" if band == 0 or not right else "(" for band in range(bands)]
        closes = ["]" if band == bands - 1 or right else ")" for band in range(bands)]
        labels = [f"{opens[band]}{ends[band]}, {ends[band + 1]}{closes[band]}" for band in range(bands)]
    named = isinstance(labels, list) and all(isinstance(label, str) for label in labels)
    if not named or not len(labels) == len(set(labels)) == bands:
        raise ValueError(f"the labels of cut() must be a list of {bands} different names in quotes, one a band")
    inside = (x >= limits[0]) & (x <= limits[-1])
    return pd.Categorical.from_codes(np.where(inside, np.digitize(x, limits[1:-1], right), -1), labels, ordered=True)


# Each of these works row by row on numbers, so a design can be built once for each distinct row.
NUMERIC: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in _OF_ONE_NUMBER},
    "log": _log,
    "power": lambda x, exponent: np.float_power(x, exponent) if np.any(np.less(exponent, 0)) else np.power(x, exponent),
    "round": _round,
    "clip": _clip,
    "digitize": _digitize,
    "minimum": lambda first, second, *others: reduce(np.minimum, [first, second, *others]),
    "maximum": lambda first, second, *others: reduce(np.maximum, [first, second, *others]),
}
ROW_BY_ROW = (*NUMERIC, "where", "isin")
# Each of these learns constants from the rows that it is fitted on. They are formulaic's own.
LEARNT = ("bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize")
CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
)
ALLOWED = ("C", "I", "Q", *ROW_BY_ROW, *(f"np.{name}" for name in ROW_BY_ROW), *LEARNT, *CONTRASTS)
CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf}

# What R's functions are called here.
FROM_R = {
    "factor": "C(x)",
    "as.factor": "C(x)",
    "relevel": "C(x, Treatment('north'))",
    "ifelse": "where(condition, a, b)",
    "pmax": "maximum(a, b)",
    "pmin": "minimum(a, b)",
    "max": "maximum(a, b)",
    "min": "minimum(a, b)",
    "ceiling": "ceil(x)",
    "ns": "cr(x, df=4)",
    "cut": "C(digitize(x, [25, 40, 60], right=True)), or make a column of bands with cut() in the option derive",
    "c": "a list in square brackets",
}
