"""Reading a clean CSV of a million synthetic contracts, against ``pandas.read_csv(engine="pyarrow")``.

The file has a text id, a date, two categories, two measures and a count. Our time covers all the checks for
encodings, title rows and number spellings, but not the validation of the panel. Both sides must give the same values.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, median_time
from bmsfit._files.tables import read_table

POLICIES, YEARS = 200_000, 5


def _contracts() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), POLICIES * YEARS
    return pd.DataFrame(
        {
            "policy": np.repeat([f"P{number:07d}" for number in range(POLICIES)], YEARS),
            "start": np.tile(pd.date_range("2015-01-01", periods=YEARS, freq="YS"), POLICIES),
            "region": rng.choice(["North", "South", "East", "West"], rows),
            "vehicle": rng.choice([f"type {number}" for number in range(30)], rows),
            "value": rng.lognormal(9, 1, rows).round(2),
            "exposure": rng.uniform(0.1, 1, rows).round(4),
            "claims": rng.poisson(0.1, rows),
        }
    )


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "contracts.csv"
        _contracts().to_csv(path, index=False)
        peer, expected = median_time(lambda: pd.read_csv(path, engine="pyarrow"))
        ours, frame = median_time(lambda: read_table(path, ids=["policy"]))
    expected["start"] = pd.to_datetime(expected["start"])
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), expected, check_dtype=False)
    detail = f"{ours:.2f} s against {peer:.2f} s; equal values"
    return [
        Row(
            "Read a CSV of 1,000,000 contracts",
            "times the time of pandas with pyarrow",
            ours / peer,
            "at most",
            3,
            detail,
        )
    ]
