"""The history study and the bootstrap on the French panel, against one statsmodels GLM fit of all of it.

Each study is one call with default settings, from the loaded frame to its tables, so it takes every core. Each of
three runs has new workers, so their start and end count. The history study rates from 2005, with 4 methods, 1 to 6
known years and 5 folds: 120 cases. With 6 known years nothing is hidden and the methods share a search, which leaves
105. The time includes the 21 further searches on the whole panel that give the table of structures.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import joblib
from joblib.externals.loky import get_reusable_executor

import bmsfit as bf
from benchmarks.harness import Row, median_time
from benchmarks.peers import COLUMNS, FORMULA, french_frame, statsmodels_glm

MEASURE = "times one statsmodels GLM fit"


def _panel() -> bf.Panel:
    return bf.Panel(french_frame(), **COLUMNS)


def _history() -> str:
    study = bf.history_study(bf.BMS(FORMULA, rating_from=2005), _panel(), years=range(1, 7), progress=False)
    searches = len(study.cross_validation.structures), study.structures["llf"].count()
    assert searches == (120, 24) and study.table.notna().all(axis=None)
    return "120 cases in folds and 24 on the whole panel, none failed"


def _bootstrap() -> str:
    result = bf.bootstrap(bf.BMS(FORMULA), _panel(), draws=200, progress=False)
    assert len(result.draws) == 200 and result.table.notna().all(axis=None) and len(result.relativities)
    return f"200 searches, none failed; {len(result.fit.profile):,} candidates on the whole panel"


def _row(work: str, study: Callable[[], str], target: float) -> Row:
    def with_new_workers() -> str:
        try:
            return study()
        finally:
            get_reusable_executor().shutdown()

    peer = median_time(statsmodels_glm())[0]
    with warnings.catch_warnings(action="ignore", category=bf.BmsfitWarning):
        seconds, check = median_time(with_new_workers, repeats=3, warm_up=False)
    detail = f"{seconds:.1f} s on {joblib.cpu_count()} cores against {peer:.2f} s; {check}"
    return Row(work, MEASURE, seconds / peer, "at most", target, detail)


def run() -> list[Row]:
    return [
        _row("Five-fold history study, French panel", _history, 20),
        _row("Bootstrap of the Poisson search, 200 draws", _bootstrap, 10),
    ]
