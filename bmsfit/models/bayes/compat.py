"""ArviZ behind one interface. PyMC 5 comes with ArviZ 0.x, and PyMC 6 with ArviZ 1.x."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bmsfit.panel.arrays import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.0 on import
    import arviz as az
    import pymc as pm  # noqa: F401  (PyMC 5 loads ArviZ, so other parts take it from here)

_DATA_TREES = int(az.__version__.split(".")[0]) >= 1


def plain_name(name: str) -> str:
    """A data tree takes a slash for a path, so it is spelt out."""
    return " over ".join(part.strip() for part in name.split("/"))


def policy_labels(policies: pd.Index) -> np.ndarray:
    """A coordinate has one level, so an id of several columns is joined."""
    return np.asarray(policies if policies.nlevels == 1 else [", ".join(map(str, key)) for key in policies])


def dataset(variables: Mapping[str, Any], dims: tuple[str, ...], **coords: Any) -> xr.Dataset:
    """Variables of one shape."""
    data = xr.Dataset({plain_name(name): (dims, values) for name, values in variables.items()})
    return data.assign_coords({dim: coords.get(dim, np.arange(data.sizes[dim])) for dim in dims})


def inference_data(**groups: Any) -> Any:
    """An ``InferenceData`` for ArviZ 0.x, and a ``DataTree`` for 1.x."""
    return xr.DataTree.from_dict(groups) if _DATA_TREES else az.InferenceData(**groups)


def hdi(draws: Floats, probability: float) -> Floats:
    """(parameters, 2) the shortest intervals, from (draws, parameters)."""
    keyword = "prob" if _DATA_TREES else "hdi_prob"
    return np.array([az.hdi(column, **{keyword: probability}) for column in draws.T])


def diagnostics(draws: Floats) -> dict[str, Floats]:
    """Each parameter's rank-normalised R-hat and effective sample sizes, from (chains, draws, parameters)."""
    if len(draws) == 1:  # R-hat compares chains
        draws = draws[0, draws.shape[1] % 2 :].reshape(2, -1, draws.shape[2])
    data = dataset({"x": draws}, ("chain", "draw", "parameter"))
    with np.errstate(all="ignore"):  # a chain that never moved
        tail = az.ess(data, method="tail", prob=(0.05, 0.95))
        found = {"r_hat": az.rhat(data), "ess_bulk": az.ess(data, method="bulk"), "ess_tail": tail}
    return {name: np.asarray(result["x"]) for name, result in found.items()}


def loo(idata: Any) -> Any:
    return az.loo(idata, pointwise=True)
