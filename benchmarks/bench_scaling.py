"""Ten million contracts against one million.

The panel is synthetic: up to 15 years a policy, partial exposure, and four categorical covariates that give 40 design
columns. Each size and model runs in a fresh process, which loads the frame from Parquet and then fits it three times,
from the frame to estimates with standard errors. The time is the median; `TableBMS` runs once. The memory is the peak
resident size of that whole process, the frame and the libraries included. The search covers the default grid.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bmsfit as bf
from benchmarks.harness import Row, median_time, peak_gigabytes

FORMULA = "claims ~ region + product + zone + make"
MODELS = {"Search": "BMS", "MVNB": "MVNB", "TableBMS": "TableBMS"}
SIZES = (1_000_000, 10_000_000)


def synthetic_frame(contracts: int) -> pd.DataFrame:
    frame = bf.datasets.simulate_bms(0, policies=contracts // 9).frame.head(contracts)
    assert len(frame) == contracts
    rng, policy = np.random.default_rng(0), frame["policy"].to_numpy()
    added = {
        name: pd.Categorical.from_codes(
            rng.integers(size, size=policy[-1] + 1)[policy], [f"{name}{i}" for i in range(size)]
        )
        for name, size in [("zone", 20), ("make", 16)]
    }
    return frame[["policy", "year", "exposure", "region", "product", "claims"]].assign(**added)


def measure(path: str, model: str) -> dict[str, float]:
    warnings.simplefilter("ignore", bf.BmsfitWarning)
    frame, description = pd.read_parquet(path), getattr(bf, model)(FORMULA)

    def fit(rows: pd.DataFrame) -> pd.Series:
        result = description.fit(bf.Panel(rows, id="policy", period="year", exposure="exposure"))
        assert result.converged
        return result.bse

    fit(frame.head(20_000))  # so that no import is timed
    seconds, errors = median_time(lambda: fit(frame), 1 if model == "TableBMS" else 3, warm_up=False)
    assert len(errors) >= 41
    return {"seconds": seconds, "gigabytes": peak_gigabytes()}


def run() -> list[Row]:
    rows, seconds = [], {}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{size}.parquet") for size in SIZES]
        for size, path in zip(SIZES, paths, strict=True):
            synthetic_frame(size).to_parquet(path)
        for work, model in MODELS.items():
            commands = ([sys.executable, "-m", __name__, str(path), model] for path in paths)
            small, large = (json.loads(subprocess.check_output(command)) for command in commands)
            seconds[work] = large["seconds"]
            times = f"{large['seconds']:.2f} s against {small['seconds']:.2f} s"
            work, ratio = f"{work}, 10 million contracts", large["seconds"] / small["seconds"]
            rows.append(Row(work, "times the time on 1 million", ratio, "at most", 12, times))
            rows.append(
                Row(work, "GB at peak", large["gigabytes"], "at most", 4, f"{small['gigabytes']:.2f} GB on 1 million")
            )
    ratio, times = seconds["Search"] / seconds["MVNB"], f"{seconds['Search']:.2f} s against {seconds['MVNB']:.2f} s"
    return [*rows, Row("Search, 10 million contracts", "times an MVNB fit of them", ratio, "at most", 5, times)]


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
