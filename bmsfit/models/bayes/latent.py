"""The PyMC model as the papers write it: each policy's effect is a variable, and the contracts are observed.

It has the posterior of `bmsfit.models.bayes.graph.Graph`, and only PyMC's own distributions.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bmsfit import limits
from bmsfit.models.bayes.compat import plain_name, pm, policy_labels
from bmsfit.models.bayes.graph import add_parameters
from bmsfit.models.bayes.observed import Observed
from bmsfit.models.bayes.priors import Priors
from bmsfit.models.effects.counts.by_rate import POWER
from bmsfit.models.effects.results import EffectFit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design


def latent_model(fit: EffectFit, panel: Panel, given: Mapping[str, Any] | None) -> pm.Model:
    """See `Sampled.pymc_model`. `fit` gives the names and the designs."""
    names, data, layout = fit._estimates.names, Observed.of(fit, panel), panel.internal.layout
    claims, exposure, amounts = data.outcomes
    priors = Priors.of(names, fit.model._marginal_type().of(fit.model, data, merge=True), given)
    rows, claimed = layout.user_rows(data.pieces.take(np.arange(len(panel)))), claims > 0
    policies = panel.policies[np.unique(data.pieces.take(layout.policy))]
    coords = {"parameter": names, "policy": policy_labels(policies), "contract": rows}
    responses = [plain_name(encoder.response) for encoder in fit._encoders]

    with pm.Model(coords=coords, model=None) as model:
        values, width = add_parameters(model, priors, given, stretch=True), data.designs[0].width
        tail = {name: values[column] for column, name in enumerate(names) if column >= fit._width}
        rate = pt.exp(_dot(data.designs[0], values[:width]))
        variance = 1 / tail["nu"] if "nu" in tail else tail["sigma2" if amounts is None else "sigma2_frequency"]
        if data.first is not None:
            shares = data.first if data.offsets[0] is None else data.first * np.exp(data.offsets[0])
            first_rate = pt.zeros(len(policies))[data.policy].inc(shares * rate)
            variance = pt.minimum(variance * first_rate ** tail[POWER], fit.model._form.largest)
        if "nu" in tail:
            effect = pm.Gamma("effect", 1 / variance, 1 / variance, dims="policy")
        else:
            score = pm.Normal("score", dims="policy")
            effect = _lognormal("effect", score, variance)
        pm.Poisson(responses[0], exposure * rate * effect[data.policy], observed=claims, dims="contract")

        if amounts is not None:
            model.add_coord("contract_with_claims", rows[claimed])
            second = _dependent(score, pm.Normal("severity_score", dims="policy"), tail)
            effect = _lognormal("severity_effect", second, tail["sigma2_severity"])
            offset = 0.0 if data.offsets[1] is None else data.offsets[1][claimed]
            severity = pt.exp(_dot(data.designs[1].take(claimed), values[width : fit._width]) + offset)
            shape, mean = tail["shape"], severity * effect[data.policy[claimed]]
            pm.Gamma(
                responses[1],
                claims[claimed] * shape,
                shape / mean,
                observed=amounts[claimed],
                dims="contract_with_claims",
            )
    return model


def _dot(design: Design, coefficients: Any) -> Any:
    row, distinct = design.distinct()
    found = "With observed=True, the distinct contracts times the columns are {}"
    limits.PYMC_ENTRIES.check(len(distinct) * distinct.width, found, "Use fewer policies, or leave observed out.")
    return pt.dot(distinct.dense(), coefficients)[row]


def _lognormal(name: str, score: Any, variance: Any) -> Any:
    return pm.Deterministic(name, pt.exp(pt.sqrt(variance) * score - variance / 2), dims="policy")


def _dependent(first: Any, other: Any, tail: Mapping[str, Any]) -> Any:
    """A standard normal that has the model's copula with `first`, from an `other` that is independent of it."""
    if "rho" in tail:
        return tail["rho"] * first + pt.sqrt(1 - tail["rho"] ** 2) * other
    if "theta" not in tail:
        return other
    # Frank's conditional quantile. It is 0 / 0 at independence, where PyMC starts.
    theta = pt.switch(pt.abs(tail["theta"]) < 1e-8, 1e-8, tail["theta"])
    u, w = pm.math.invprobit(first), pm.math.invprobit(other)
    v = -pt.log1p(w * pt.expm1(-theta) / (w + (1 - w) * pt.exp(-theta * u))) / theta
    return pm.math.probit(pt.clip(v, 1e-15, 1 - 1e-15))
