"""What a customer would notice of a tariff."""

from __future__ import annotations

import numpy as np

from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.count_glm import CountGLMFit
from bmsfit.models.kappa_n import KappaNFit
from bmsfit.plans.plan import RatingPlan

_ROUNDING = 1e-6  # of a relativity


def has_rules(plan: RatingPlan) -> bool:
    return plan.scale is not None


def is_flat(plan: RatingPlan) -> bool:
    """Whether the tariff takes no notice of a policy's past."""
    return isinstance(plan.fit._count_fit, CountGLMFit)


def rewards_claims(plan: RatingPlan) -> bool:
    """Whether one more claim in a contract can lower the premium of the next."""
    fit = plan.fit._count_fit
    if plan.scale is not None:
        after = np.log(plan._table.values[:, plan.scale.state_levels[plan.scale.rule]])  # (rates, states, claims)
        return bool(np.diff(after).min(initial=0) < -_ROUNDING)
    if isinstance(fit, KappaNFit):  # a first claim also loses the claim-free year
        steps = np.r_[fit._gammas[1:], fit._gammas[1:] + fit._gamma0]
    elif isinstance(fit, ClaimScoreFit):
        steps = np.array([fit._gamma0])
    else:
        steps = np.array([0.0 if is_flat(plan) else 1.0])  # a random effect's mean rises with each claim
    return bool(np.log(plan._charged(np.exp(steps))).min() < -_ROUNDING)
