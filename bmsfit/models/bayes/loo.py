"""Leave-one-out cross-validation by policy."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.models.bayes import compat
from bmsfit.models.bayes.likelihood import FINEST, ORDERS, marginal
from bmsfit.models.effects.results import EffectFit
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.scales import checks

_MOST_ENTRIES = 50_000_000  # draws times policies
_TOLERANCE = 0.01  # on the sum over policies of the quadrature's errors


def loo(fit: EffectFit, posterior: Floats, panel: Panel, draws: int | None) -> Any:
    """See `PosteriorFit.loo`. The effects are integrated out, so no policy has a parameter of its own to reweight."""
    require_panel(panel)
    medians, other = fit._estimates.values, "This is not the panel that was sampled. To score another, use log_score."
    claims, exposure, _ = fit._outcomes(panel)
    if (np.count_nonzero(panel.internal.layout.by_contract(exposure)), claims.sum()) != (fit.nobs, fit._source.claims):
        raise DataError(other)
    likelihood = marginal(fit, panel, merge=False)
    exact = likelihood.with_order(FINEST).by_policy(medians)
    if not np.isclose(exact.sum(), fit.llf, rtol=1e-9, atol=1e-6):
        raise DataError(other)
    for order in ORDERS:
        likelihood = likelihood.with_order(order)
        if np.abs(likelihood.by_policy(medians) - exact).sum() < _TOLERANCE:
            break

    count = max(400, _MOST_ENTRIES // len(exact)) if draws is None else checks.whole("draws", draws, 100)
    chains, length, _ = posterior.shape
    kept = posterior[:, np.linspace(0, length - 1, np.clip(count // chains, 10, length)).round().astype(int)]
    size = chains * kept.shape[1] * len(exact)
    limits.DRAWN_VALUES.check(size, "loo would hold {} values", "Lower draws, or select some policies.")
    pointwise = np.empty((*kept.shape[:2], len(exact)))
    for place in np.ndindex(kept.shape[:2]):
        pointwise[place] = likelihood.by_policy(kept[place])
    policies = panel.policies[np.add.reduceat(exposure, panel.internal.layout.starts) > 0]
    labels = compat.policy_labels(policies)
    return compat.loo(
        compat.inference_data(
            posterior=compat.dataset({"parameters": kept}, ("chain", "draw", "parameter")),
            log_likelihood=compat.dataset({"history": pointwise}, ("chain", "draw", "policy"), policy=labels),
        )
    )
