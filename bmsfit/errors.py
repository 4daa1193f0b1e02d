"""Errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import inspect
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType

# This package, and the code that may stand between its frames or call it for the user.
_LIBRARIES = {"bmsfit", "dask", "formulaic", "joblib", "pandas", "statsmodels", *sys.stdlib_module_names}


class DataError(ValueError):
    """The data cannot be used as they are. The message names the column, the first bad rows and the remedy.

    Examples
    --------
    >>> import bmsfit as bf
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2023, 2024, 2024]})
    >>> try:
    ...     bf.Panel(frame, id="polcy", period="year")
    ... except bf.DataError as error:
    ...     print(error)
    There is no column 'polcy'. Did you mean 'policy'?
    """


class ConvergenceError(RuntimeError):
    """An iteration ended without reaching its solution.

    Examples
    --------
    >>> import bmsfit as bf
    >>> issubclass(bf.ConvergenceError, RuntimeError)
    True
    """


class BmsfitWarning(UserWarning):
    """A result was computed, and needs a second look before it is used.

    Examples
    --------
    >>> import bmsfit as bf
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bf.BmsfitWarning)  # stop at any doubt
    ...     fit = bf.CountGLM("claims ~ region").fit(bf.datasets.simulate_bms())
    """


def warn(message: str) -> None:
    """Issue a `BmsfitWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None and _is_library(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BmsfitWarning, stacklevel=level)


def _is_library(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES


def first_few(items: Sequence[object], total: int | None = None, most: int = 5) -> str:
    """Word a list as ``3, 8, 9 and 12 more``. `total` is the full count, where `items` holds only the first."""
    shown = [str(item) for item in items[:most]]
    rest = (len(items) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def suggest(name: object, choices: Iterable[object]) -> str:
    """Word a remedy for an unknown name: the nearest of `choices`, or the choices themselves."""
    by_folded = {str(choice).strip().casefold(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {first_few([repr(choice) for choice in by_folded.values()], most=12)}."


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Raise a `ValueError` with a suggestion unless `value` is one of `choices`."""
    choices = list(choices)
    if value not in choices:
        raise ValueError(f"Unknown {argument} {value!r}. {suggest(value, choices)}")
