"""Running a study's fits: in this process, on joblib's workers or on a Dask cluster, with the same results."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol, runtime_checkable

import joblib
import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from bmsfit import limits
from bmsfit.errors import BmsfitWarning
from bmsfit.studies.running.checkpoint import Checkpoint, Outcome

_START_UP = 3.0  # seconds, about what new workers need to import the libraries
_BATCHES = 12  # for each worker: enough to end together, and for an interruption to lose little

Finished = Generator[tuple[int, Outcome], None, None]


class Study(Protocol):
    """Numbered fits, none of which depends on another."""

    def __len__(self) -> int: ...

    def keys(self) -> list[str]:
        """For each fit, a digest of all that its outcome depends on."""

    def outcomes(self, jobs: Sequence[int]) -> Iterator[Outcome]:
        """Run the fits `jobs` in turn. Neighbours may share their preparation."""


@runtime_checkable
class Client(Protocol):
    """What a study needs of a Dask client. Dask is optional, so its own class cannot be named here."""

    @property
    def loop(self) -> Any: ...

    def nthreads(self) -> Any: ...

    def scatter(self, data: Any, *, broadcast: bool, hash: bool) -> Any: ...

    def submit(self, func: Callable[..., Any], *args: Any, pure: bool) -> Any: ...

    def cancel(self, futures: Any) -> Any: ...


@runtime_checkable
class _DaskBackend(Protocol):
    """The backend of ``joblib.parallel_config("dask")``."""

    client: Client


@dataclass(frozen=True)
class Runner:
    """See `bmsfit.cross_validate` for the settings."""

    workers: int | Client | None
    progress: bool
    checkpoint: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        workers = self.workers
        if not (isinstance(workers, Client | None) or (is_whole(workers) and (workers >= 1 or workers == -1))):
            raise ValueError(
                f"workers must be a number from 1 up, -1 for all cores, or a Dask Client, not {workers!r}."
            )
        limits.WORKERS.check(
            0 if isinstance(workers, Client | None) else workers, "workers is {}", "Give at most one a core."
        )
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise TypeError(f"checkpoint is the folder to keep the fits in, such as 'fits', not {self.checkpoint!r}.")

    def run(self, study: Study, title: str) -> list[Outcome]:
        store = None if self.checkpoint is None else Checkpoint(self.checkpoint)
        keys = [] if store is None else study.keys()
        done = {job: kept for job, key in enumerate(keys) if store and (kept := store.read(key)) is not None}
        jobs = [job for job in range(len(study)) if job not in done]
        title += f" ({len(done):,} from the checkpoint)" if done else ""
        bar = _bar(title, len(study), len(done), shown=self.progress)
        with bar as advance, _contained(), closing(self._finish(study, jobs)) as finished:
            for job, outcome in finished:
                done[job] = outcome
                if store is not None:
                    store.write(keys[job], outcome)
                advance()
        return [done[job] for job in range(len(study))]

    def _finish(self, study: Study, jobs: list[int]) -> Finished:
        backend, configured = joblib.parallel.get_active_backend()
        workers = self.workers
        if workers is None:
            workers = backend.client if isinstance(backend, _DaskBackend) else configured
        if workers is None:
            jobs = yield from _while_short(study, jobs)
            workers = -1
        if not jobs:
            return
        if isinstance(workers, Client):
            yield from _on_cluster(study, jobs, workers)
        elif (count := min(joblib.effective_n_jobs(workers), len(jobs))) == 1:
            yield from zip(jobs, study.outcomes(jobs), strict=True)
        else:
            parts = _batches(jobs, count)
            # A backend that gives no result before the last, such as multiprocessing, works in rounds. So the
            # progress still shows, and a checkpoint still fills.
            streams = backend.supports_return_generator
            size = len(parts) if streams else 2 * count
            with joblib.Parallel(count, return_as="generator_unordered" if streams else "list", batch_size=1) as pool:
                for start in range(0, len(parts), size):
                    for batch in pool(joblib.delayed(_run_batch)(study, part) for part in parts[start : start + size]):
                        yield from batch


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _while_short(study: Study, jobs: list[int]) -> Generator[tuple[int, Outcome], None, list[int]]:
    """Run fits here until it is clear that workers would repay their start, and return the fits that are left."""
    start, cores = time.perf_counter(), joblib.cpu_count()
    for count, finished in enumerate(zip(jobs, study.outcomes(jobs), strict=True), start=1):
        yield finished
        spent, left = time.perf_counter() - start, len(jobs) - count
        if spent > 0.5 and left and spent / count * left * (1 - 1 / min(cores, left)) > _START_UP:
            return jobs[count:]
    return []


def _on_cluster(study: Study, jobs: list[int], client: Client) -> Finished:
    from distributed import as_completed

    (shared,) = client.scatter([study], broadcast=True, hash=False)
    parts = _batches(jobs, max(1, sum(client.nthreads().values())))
    futures = [client.submit(_run_batch, shared, part, pure=False) for part in parts]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield from future.result()
    finally:
        client.cancel([*futures, shared])


def _batches(jobs: list[int], workers: int) -> list[list[int]]:
    size = max(1, len(jobs) // (workers * _BATCHES))
    return [jobs[start : start + size] for start in range(0, len(jobs), size)]


def _run_batch(study: Study, jobs: list[int]) -> list[tuple[int, Outcome]]:
    # Until it has freed one large block, glibc hands each temporary array back to the system, and a new worker spends
    # a tenth of its time on page faults.
    np.empty(30 * 2**20, dtype=np.uint8)
    with _contained():
        return list(zip(jobs, study.outcomes(jobs), strict=True))


@contextmanager
def _contained() -> Iterator[None]:
    """One thread a fit, so that sums round alike everywhere, and no warnings, which the study reports itself."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", BmsfitWarning)
        yield


@contextmanager
def _bar(title: str, total: int, done: int, *, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    columns = TextColumn(title), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    console = Console(stderr=True)
    with Progress(*columns, console=console, refresh_per_second=2, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda: bar.advance(task)
