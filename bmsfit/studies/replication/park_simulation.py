"""The simulation of section 4.5 of Park, Kim and Ahn: one year of synthetic drivers, and their dependence by level."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.datasets.park_setting import CLASSES, class_retention
from bmsfit.datasets.synthetic_drivers import simulate_drivers
from bmsfit.studies.dependence.study import Dependence, dependence_by_level
from bmsfit.studies.replication.lgpif import read_figures

DRIVERS = 1_000_000
PRINTED_TRENDS = {"korean": -0.0080, "equal_distance": -0.0077}  # gamma_5 in equation (31)


def printed_levels() -> pd.DataFrame:
    """Table 5: the share of each level (rows) in each risk class (columns)."""
    return read_figures("park_levels.csv", index_col="level").rename(columns=int)


def simulated_dependence(
    relativities: str, *, hunger: bool = True, drivers: int = DRIVERS, seed: int = 0
) -> Dependence:
    """Equations (30) and (31) on drivers who are placed by Tables 1 and 5, under one of the paper's two scales."""
    panel = simulate_drivers(
        {name: class_retention(relativities, name) for name in CLASSES},
        drivers=drivers,
        years=1,
        weights={name: risk_class.weight for name, risk_class in CLASSES.items()},
        start=printed_levels(),
        hunger=hunger,
        seed=seed,
    )
    factors = pd.DataFrame(CLASSES.values()).iloc[panel.frame["risk_class"].cat.codes]
    panel = panel.assign(x1=factors["x1"].to_numpy(), x2=factors["x2"].to_numpy())
    # The true slopes do not lie on a line, so the model's own standard error understates how the trend varies by seed.
    return dependence_by_level(panel, "amount ~ x1 + x2", cov_type="cluster")


def line_through_slopes(found: Dependence) -> float:
    """The change per level of the least-squares line through the slopes of equation (30), or NaN without two.

    Unlike equation (31), it does not take the log of the average claim itself to be linear in the level.
    """
    slopes = found.table["slope"].dropna()
    return float(np.polyfit(slopes.index, slopes, 1)[0]) if len(slopes) > 1 else np.nan
