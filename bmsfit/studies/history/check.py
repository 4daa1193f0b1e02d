"""An artificial history against the observed one that it stands in for.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", section 4.2, the first way to judge it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.models.claim_score.history import History, HistoryModel, Past
from bmsfit.models.claim_score.model import ClaimScoreFit, ClaimScoreModel
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.panel.arrays import Floats, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.studies.history.study import METHODS, history_cases
from bmsfit.studies.running.findings import ordered_index


def history_check(
    model: ClaimScoreModel[ClaimScoreFit],
    panel: Panel,
    *,
    years: int | Iterable[int] | None = None,
    methods: str | Iterable[str] = METHODS,
) -> pd.DataFrame:
    """Hide the older claims, fill their years in by each method, and compare the result with what was hidden.

    Levels are those at each policy's first rated contract, on one scale: that of `model` fitted with nothing hidden.
    Years before a policy's first row have no observed claims, so they are left out on both sides.

    Parameters
    ----------
    model : BMS or KappaN
        With ``rating_from``. Of its `History`, only the ``horizon`` is kept.
    panel : Panel
        The contracts.
    years : iterable of int, optional
        The years of claims before ``rating_from`` to leave known. By default, every number that hides a contract.
    methods : iterable of str
        Those of `History`.

    Returns
    -------
    DataFrame
        By method and known years, over the rated ``policies`` that have a hidden contract: their ``observed`` and
        ``artificial`` claims in the hidden years; ``claims_rmse``, the root mean square of one policy's difference;
        and the mean ``level_bias`` and the ``level_rmse`` of the artificial level less the observed one.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> model = bf.KappaN("all_claims ~ region", rating_from=2017)
    >>> list(bf.history_check(model, panel, years=[1, 3], methods="mvnb"))
    ['policies', 'observed', 'artificial', 'claims_rmse', 'level_bias', 'level_rmse']
    """
    histories = history_cases("history_check", model, panel, years, methods)
    scope, layout = model._scope, panel.internal.layout
    whole = Past.read(panel, scope, model.rating_from, History(horizon=model.history.horizon), None, complete=True)
    fit = replace(model, history=whole.history).fit(panel)
    regressors = Regressors.learn(model.formula, panel, Contracts.read(panel, model.formula, model.rating_from).used)[0]
    rated, design = whole.rated_policies, regressors.encoder.encode(panel, whole.first_rated)

    def levels(past: Past, artificial: Floats | None) -> Floats:
        return fit._levels(past.before_contracts(artificial).take(whole.first_rated)).astype(float)

    observed_levels, rows = levels(whole, None), {}
    for history in histories:
        past = Past.read(panel, scope, model.rating_from, history, None, complete=True)
        assert past.window.known is not None
        hidden = ~past.window.known if whole.window.known is None else whole.window.known & ~past.window.known
        compared = np.logical_or.reduceat(hidden, layout.starts)[rated]
        if not compared.any():
            if years is None:
                continue
            raise DataError(f"With {history.years} known years no rated policy has a hidden contract. Lower years.")
        count = np.maximum(past.window.artificial_years - whole.window.artificial_years, 0)
        past, artificial = replace(past, window=replace(past.window, artificial_years=count)), None
        if history.method in ("expected", "mvnb"):
            samples = past.window_samples(design.minus(regressors.shift), model.formula)
            artificial = past.artificial(HistoryModel.learn(history, regressors, samples), design, model.formula)
        observed = sum_by(layout.policy, whole.claims.sum(axis=1) * hidden, 0)[rated][compared]
        made = np.zeros(len(observed)) if artificial is None else artificial[rated][compared, 1:].sum(axis=1)
        gaps = (levels(past, artificial) - observed_levels)[compared]
        rows[history.method, history.years] = {
            "policies": len(observed),
            "observed": round(observed.sum()),
            "artificial": made.sum(),
            "claims_rmse": np.sqrt(np.mean((made - observed) ** 2)),
            "level_bias": gaps.mean(),
            "level_rmse": np.sqrt(np.mean(gaps**2)),
        }
    if not rows:
        raise DataError("No rated policy has two years of claims before rating_from. Start the rating later.")
    return pd.DataFrame(list(rows.values()), ordered_index(list(rows), ["method", "years"]))
