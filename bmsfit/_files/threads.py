"""Work on the columns or chunks of a large table side by side. Arrow and NumPy release Python's lock for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

Item = TypeVar("Item")
Result = TypeVar("Result")

_MANY_ROWS = 100_000  # with fewer, starting the threads costs more than it saves
_MOST_THREADS = 8


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], rows: int) -> list[Result]:
    """`work` for each of `items`, with as many threads as Arrow may use."""
    threads = min(pa.cpu_count(), len(items), _MOST_THREADS)
    if rows < _MANY_ROWS or threads < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
