"""Checks of the numbers and labels that users pass in."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmsfit import limits
from bmsfit.errors import first_few, suggest
from bmsfit.scales.levels import Levels, is_name

Floats = NDArray[np.float64]


_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and -1e308 < cast(float, value) < 1e308


def whole(name: str, value: Any, least: int | None = None) -> int:
    """`value` as an int, or a `ValueError`."""
    if not _is_number(value) or value != int(value) or (least is not None and value < least):
        bound = "" if least is None else f" of at least {least}"
        raise ValueError(f"{name} must be a whole number{bound}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float, most: float = math.inf) -> float:
    """`value` as a finite float from `least` to `most`, or a `ValueError`."""
    if not _is_number(value) or not least <= value <= most:
        bound = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be a number {bound}, not {value!r}.")
    return float(value)


def vector(name: str, values: Any, *, zero: bool = False, most: float = math.inf) -> Floats:
    """A read-only copy of one or more finite numbers above zero (or at it, with `zero`), or a `ValueError`."""
    if isinstance(values, range):  # the one kind of list that takes no memory until it is read
        limits.CLASSES.check(len(values[: limits.CLASSES.most + 1]), f"{name} has {{}} values or more")
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be numbers: {error}.") from None
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a flat list of one or more numbers, not an array of shape {array.shape}.")
    bad = np.flatnonzero(~(np.isfinite(array) & (array >= 0 if zero else array > 0) & (array <= most)))
    if bad.size:
        bound = ("zero or more" if zero else "above zero") + (f", and at most {most:g}" if most < math.inf else "")
        places = values.index[bad] if isinstance(values, pd.Series) else [f"position {place}" for place in bad[:5]]
        found = [f"{array[place]:g} at {where}" for place, where in zip(bad[:5], places, strict=False)]
        raise ValueError(f"{name} must be finite and {bound}. Found {first_few(found, bad.size)}.")
    array.flags.writeable = False
    return array


def rate(name: str, value: Any) -> float:
    """One claim rate, or a `ValueError`."""
    return number(name, value, 0, limits.RATE.most)


def rates(values: Any, *, zero: bool = False) -> Floats:
    """One or more claim rates, or a `ValueError`."""
    array = vector("rates", values, zero=zero, most=limits.RATE.most)
    limits.CLASSES.check(len(array), "There are {} rates", "Merge those that are close.")
    return array


def years(name: str, value: Any, least: int = 0) -> int:
    """A whole number of years within the limit, or a `ValueError`."""
    count = whole(name, value, least)
    limits.YEARS.check(count, f"{name} is {{}}")
    return count


def several_years(values: Any) -> list[int]:
    """One number of years or several, as a list."""
    several = islice(values, limits.YEARS.most + 2) if isinstance(values, Iterable) else [values]
    asked = [years("years", value) for value in several]
    if not asked:
        raise ValueError("years is empty. Give a number of years, or several.")
    limits.YEARS.check(len(asked) - 1, "years has over {} values")
    return asked


def label(value: Any) -> Hashable:
    """One spelling for the name of a class, a year or a mark, so that 3, 3.0 and " 3" are the same."""
    if isinstance(value, str):
        value = value.strip()
        if not _NUMBER.fullmatch(value):
            return value
        value = float(value)
    if _is_number(value):
        return int(value) if value == int(value) else float(value)
    return value


def no_level(name: str, level: Any, levels: Sequence[Hashable]) -> ValueError:
    """The error for a `level` that is not among `levels`."""
    if is_name(levels[0]) or is_name(levels[-1]):
        remedy = suggest(level, levels)
    else:
        remedy = f"Its levels run from {levels[0]} to {levels[-1]}."
    return ValueError(f"{name} {level!r} is not a level of the scale. {remedy}")


def positions(name: str, given: Sequence[Any], levels: Sequence[Hashable]) -> list[int]:
    """Where each of the `given` stands among `levels`, or a `ValueError`."""
    places = Levels(tuple(levels)).find(given)
    if (places < 0).any():
        raise no_level(name, given[int(np.argmax(places < 0))], levels)
    return places.tolist()


def position(name: str, level: Any, levels: Sequence[Hashable]) -> int:
    """Where `level` stands among `levels`, or a `ValueError`."""
    return positions(name, [level], levels)[0]


def by_level(name: str, values: Any, levels: Sequence[Hashable], default: float | None = None) -> pd.Series:
    """One value for each level, from a list in the levels' order, a mapping or Series by label, or a function.

    Levels that a mapping leaves out take `default`. With no default, they are an error.
    """
    if callable(values):
        values = [values(level) for level in levels]
    elif isinstance(values, Mapping | pd.Series):
        places = positions(f"In {name},", list(values.keys()), levels)
        given = dict(zip(places, (value for _, value in values.items()), strict=True))
        if len(given) < len(values):
            raise ValueError(f"{name} gives a level more than once. Give each level one value.")
        missing = [level for place, level in enumerate(levels) if place not in given]
        if missing and default is None:
            raise ValueError(f"{name} has no value for level {first_few(missing)}. Give one for every level.")
        values = [given.get(place, default) for place in range(len(levels))]
    elif (not isinstance(values, range) and np.ndim(values) != 1) or len(values) != len(levels):
        raise ValueError(
            f"{name} needs {len(levels)} values, one for each level from {levels[0]} to {levels[-1]}, "
            f"and has {len(values) if isinstance(values, range) else np.size(values)}."
        )
    return pd.Series(list(values), index=[f"level {level}" for level in levels])
