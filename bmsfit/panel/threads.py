"""How many threads a fit uses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")

_allowed = ContextVar("threads", default=1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[None]:
    """Hold BLAS to one thread, and hand the threads that it was allowed to `in_threads`.

    A fit's products are small. BLAS's threads gain nothing on them, and make a fit several times slower while another
    program uses a core.
    """
    token = _allowed.set(min((library["num_threads"] for library in _blas().info()), default=1))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)


def in_threads(work: Callable[[A], B], items: Iterable[A], most: int) -> list[B]:
    """`work` on each item, on at most `most` threads. The results do not depend on their number."""
    count = min(_allowed.get(), most)
    if count < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(count) as pool:
        # Each item runs under the caller's settings, such as NumPy's for floating-point errors.
        return [task.result() for task in [pool.submit(copy_context().run, work, item) for item in items]]
