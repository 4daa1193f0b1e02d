"""Array types, and the numbering of rows that share their values."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]

_SORTED = 500_000  # keys, from which sorting them is quicker than hashing


def renumber(key: Ints, size: int) -> tuple[Ints, Ints]:
    """Number the distinct values of `key`, which lie in ``range(size)``, in ascending order.

    Returns each row's number and the distinct values.
    """
    if size <= _table_size(len(key)):
        present = np.zeros(size, dtype=bool)
        present[key] = True
        distinct = np.flatnonzero(present)
        number = np.empty(size, dtype=np.min_scalar_type(len(distinct)))  # narrow, to stay in the processor's cache
        number[distinct] = np.arange(len(distinct))
        return number.take(key).astype(np.intp), distinct
    bits = len(key).bit_length()
    if len(key) < _SORTED or size >= 2 ** (63 - bits):
        return pd.factorize(key, sort=True)
    packed = np.sort(key.astype(np.int64) << bits | np.arange(len(key)))  # each key, followed by its row
    ascending, row = packed >> bits, packed & (2**bits - 1)
    new, number = changes(ascending), np.empty(len(key), dtype=np.intp)
    number[row] = np.cumsum(new) - 1
    return number, ascending[new]


def _table_size(rows: int) -> int:
    """The largest range of keys for which a look-up table is quicker than hashing."""
    return 8 * rows + 65_536


def group_rows(codes: Iterable[Ints], rows: int) -> tuple[Ints, Ints]:
    """Group the rows that agree in each of `codes` (arrays of numbers from 0).

    Returns each row's group, and one row of each group.
    """
    key: Ints = np.zeros(rows, dtype=np.int64)
    size = 1
    for code in codes:
        width = int(code.max(initial=0)) + 1
        if size * width >= 2**62 or 1 < size <= _table_size(rows) < size * width:  # close the gaps while that is cheap
            key, distinct = renumber(key, size)
            size = len(distinct)
        if size > 1:
            key *= width
        key += code
        size *= width
    group, distinct = renumber(key, size)
    example = np.empty(len(distinct), dtype=np.intp)
    example[group] = np.arange(rows)
    return group, example


def changes(values: NDArray[Any]) -> Flags:
    """Where a value differs from the one before it. The first one does."""
    flags = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=flags[1:])
    return flags


def factorize_runs(values: Ints) -> tuple[Ints, Ints]:
    """`pandas.factorize`, which looks only at the first of equal neighbours."""
    starts = np.flatnonzero(changes(values))
    numbers, distinct = pd.factorize(values.take(starts))
    return np.repeat(numbers, np.diff(starts, append=len(values))), distinct


def sum_by(index: Ints, values: Floats | Ints, size: int) -> Floats:
    """Totals of `values` for each `index` in ``range(size)``."""
    return np.bincount(index, weights=values, minlength=size).astype(float, copy=False)
