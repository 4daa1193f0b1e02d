"""Models as tariffs: ranked by held-out deviance, among those whose premiums add up to what was observed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.studies.scores import Forecast, Observed, balance, deviance, standard_error

BALANCE_TOLERANCE = 0.05
STATUSES = ("balanced", "unbalanced", "failed")
_COLUMNS = ["deviance", "difference", "std_error", "balance"]


def rank_tariffs(
    observed: Observed, forecasts: Mapping[Any, Forecast], models: pd.Index, tolerance: float
) -> pd.DataFrame:
    """The table of `CrossValidation.ranking`. Those of `models` that have no forecast have failed."""
    if isinstance(tolerance, bool) or not isinstance(tolerance, int | float) or not tolerance >= 0:
        raise ValueError(f"tolerance is a share from 0 up, such as 0.05 for 5%, not {tolerance!r}.")
    deviances = {name: deviance(observed, forecast) for name, forecast in forecasts.items()}
    balances = {name: balance(observed, forecast) for name, forecast in forecasts.items()}
    status = dict.fromkeys(models, "failed")
    if forecasts:
        # The chance in the observed total is judged from the closest model: wild premiums must not excuse themselves.
        closest = min(deviances, key=lambda name: deviances[name][0])
        allowed = np.fmax(tolerance, 2 * standard_error(balances[closest][1], observed.policy))
        status |= {name: "unbalanced" if abs(own - 1) > allowed else "balanced" for name, (own, _) in balances.items()}
    order = sorted(models, key=lambda name: (STATUSES.index(status[name]), deviances.get(name, (0.0,))[0]))
    rows = []
    for name in order[: len(forecasts)]:
        (value, terms), (lead, lead_terms) = deviances[name], deviances[order[0]]
        with np.errstate(invalid="ignore"):  # a claim where none was expected makes a deviance infinite
            rows.append([value, value - lead, standard_error(terms - lead_terms, observed.policy), balances[name][0]])
    rows += [[np.nan] * len(_COLUMNS)] * (len(order) - len(rows))
    table = pd.DataFrame(rows, pd.Index(order, name=models.name, tupleize_cols=False), _COLUMNS)
    return table.assign(status=[status[name] for name in order])
