"""Reading a saved fit or plan."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import bmsfit
from bmsfit.models import storage
from bmsfit.models.catalogue import MODELS
from bmsfit.models.fitting.saving import read_fit
from bmsfit.plans.plan import read_fit_or_plan
from bmsfit.plans.pure_premium import PurePremium


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit or a plan that its ``save`` wrote, in this release or an earlier one. No code from the file is run.

    Parameters
    ----------
    path
        The JSON file. A posterior fit's draws must lie in the same folder.

    Returns
    -------
    Fit or RatingPlan
        A fit of the type that was saved, with all its methods. A saved `RatingPlan` comes back as one.

    Raises
    ------
    DataError
        If the file is not a saved fit, is damaged, comes from a newer release, or lacks its posterior draws.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> bf.KappaN("claims ~ region").fit(panel).save("fit.json")
    >>> type(bf.load("fit.json")).__name__
    'KappaNFit'
    """

    kinds = {name: getattr(bmsfit, name) for name in MODELS.values()} | {PurePremium.__name__: PurePremium}
    return storage.read(path, partial(read_fit_or_plan, partial(read_fit, kinds)))
