"""What every benchmark shares: timing, and the row that it reports.

A benchmark is a module ``bench_*.py`` with a function ``run() -> list[Row]``. Its docstring states the method, and is
copied into the report.
"""

from __future__ import annotations

import importlib
import inspect
import resource
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Row:
    """One measured figure against its target. A `value` of None marks a row that could not run here."""

    work: str
    measure: str  # what `value` is, such as "times faster than glum"
    value: float | None
    bound: Literal["at least", "at most"]
    target: float
    detail: str = ""  # the raw times, and the check that both sides agree

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "skipped"
        met = self.value >= self.target if self.bound == "at least" else self.value <= self.target
        return "met" if met else "MISSED"


def median_time(work: Callable[[], T], repeats: int = 5, warm_up: bool = True) -> tuple[float, T]:
    """The median wall time of `work` in seconds, and its last result."""
    if warm_up:
        work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def in_turn(own: Callable[[], T], peer: Callable[[], U], rounds: int = 5) -> tuple[tuple[float, T], tuple[float, U]]:
    """`median_time` of quick work and of a slow peer, run in turn so that a drift in the machine's speed hits both."""
    own()
    runs = [(median_time(own, 5, warm_up=False), median_time(peer, 1, warm_up=False)) for _ in range(rounds)]
    ours, theirs = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
    return (ours, runs[-1][0][1]), (theirs, runs[-1][1][1])


def peak_gigabytes() -> float:
    """The largest resident size that this process has had."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's size too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def measure(name: str) -> tuple[str, list[Row], float]:
    """Run one benchmark: its method, its rows, and the peak memory of this process."""
    module = importlib.import_module(f"benchmarks.bench_{name}")
    return inspect.getdoc(module) or "", module.run(), peak_gigabytes()
