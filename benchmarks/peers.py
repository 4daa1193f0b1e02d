"""The French panel, and the statsmodels fit that several benchmarks measure against."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import pandas as pd

import bmsfit as bf
from benchmarks.harness import median_time

FORMULA = "NbClaim ~ Usage + VehType + VehPower"
COLUMNS = {"id": "IDpol", "period": "Year", "exposure": "Expo"}
GLM_SETTINGS = ({}, {"method": "newton", "max_start_irls": 0, "disp": 0})  # the faster one counts


@cache
def french_frame() -> pd.DataFrame:
    return bf.datasets.french_motor().frame


@cache
def statsmodels_glm() -> Callable[[], float]:
    """One Poisson GLM of the French panel, from the frame to standard errors, which returns its log-likelihood."""
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    frame = french_frame()

    def fit(settings: dict[str, object]) -> float:
        result = smf.glm(FORMULA, frame, family=sm.families.Poisson(), exposure=frame["Expo"]).fit(**settings)
        assert result.bse.notna().all()
        return float(result.llf)

    ways = [partial(fit, settings) for settings in GLM_SETTINGS]
    return min(ways, key=lambda way: median_time(way, 1, warm_up=False)[0])
