"""Fits of a book that is larger than the memory of the workers that fit it.

The book is synthetic: the full book's 4 continuous covariates and 12 factors, in Parquet files of 100,000 contracts. No
two contracts merge, so each Newton step is a sum over the files. A `LocalCluster` has two workers, which Dask would
restart at their memory limit, and none may be restarted. The size of the data is that of its pandas frame. Each fit
runs once, and is compared with the fit of that frame in memory.
"""

from __future__ import annotations

import logging
import tempfile
import warnings
from pathlib import Path

import dask
import pandas as pd
from distributed import Client, LocalCluster

import bmsfit as bf
from benchmarks.books import Book, full_book
from benchmarks.harness import Row, median_time

POLICIES, PERIODS, POLICIES_A_FILE = 2_000_000, 8, 12_500
WORKERS, WORKER_BYTES = 2, 600_000_000


def run() -> list[Row]:
    warnings.simplefilter("ignore")
    book = full_book(POLICIES, PERIODS)
    size, rows = book.frame.memory_usage(deep=True).sum(), []
    # The libraries fill most of so small a worker. One that Dask paused, at 80% of its limit, might never resume.
    with tempfile.TemporaryDirectory() as folder, dask.config.set({"distributed.worker.memory.pause": False}):
        _write(book, Path(folder))
        panel = bf.ParquetPanel(folder, id="policy", period="period", exposure="exposure")
        settings = {
            "threads_per_worker": 1,
            "memory_limit": WORKER_BYTES,
            "dashboard_address": None,
            "silence_logs": logging.ERROR,
        }
        for work, model in {"Poisson GLM": bf.CountGLM, "MVNB": bf.MVNB}.items():
            own, whole = median_time(lambda model=model: book.fit(model), 1, warm_up=False)
            with LocalCluster(n_workers=WORKERS, **settings) as cluster, Client(cluster) as client:
                workers = set(client.nthreads())
                seconds, fit = median_time(lambda model=model: model(book.formula).fit(panel), 1, warm_up=False)
                assert set(client.nthreads()) == workers
            gap = pd.concat([(fit.params - whole.params) / whole.bse, fit.bse / whole.bse - 1]).abs().max()
            detail = (
                f"{len(book.frame):,} contracts of {size / 1e9:.2f} GB, on {WORKERS} workers of "
                f"{WORKER_BYTES / 1e9:.2f} GB each; {seconds:.0f} s against {own:.0f} s in memory"
            )
            rows.append(
                Row(f"{work}, out of core", "standard errors from the fit in memory", gap, "at most", 1e-3, detail)
            )
    assert size > WORKERS * WORKER_BYTES
    return rows


def _write(book: Book, folder: Path) -> None:
    for number, part in book.frame.groupby(book.frame["policy"] // POLICIES_A_FILE):
        part.to_parquet(folder / f"{number:04}.parquet", index=False)
