"""How closely a policy's effects on two counts go together, from the residuals of its different contracts.

With ``r`` a contract's claims less its a priori mean ``e``, two different contracts ``s`` and ``t`` of one policy have
``E[r1(s) r2(t)] = e1(s) e2(t) Cov(Theta1, Theta2)``. That holds whether or not one count is a part of the other.
"""

from __future__ import annotations

import numpy as np

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Floats, Ints, sum_by


def effect_correlation(
    policy: Ints, priced: tuple[Floats, Floats], driving: tuple[Floats, Floats], variance: float
) -> tuple[float, float]:
    """The effects' correlation and its standard error, from each count's claims and a priori means by contract.

    `variance` is about that of the driving effect. It only weights the policies, so that large ones do not rule.
    """

    def pairs(first: Floats, second: Floats) -> Floats:
        """By policy, the sum of ``first[s] * second[t]`` over its contracts ``s`` other than ``t``."""
        return sum_by(policy, first, 0) * sum_by(policy, second, 0) - sum_by(policy, first * second, 0)

    weight = (1 + variance * sum_by(policy, driving[1], 0)) ** -2.0
    covariances, influences = [], []
    for (claims, means), (other_claims, other_means) in [(priced, driving), (priced, priced), (driving, driving)]:
        products, sizes = weight * pairs(claims - means, other_claims - other_means), weight * pairs(means, other_means)
        total = max(sizes.sum(), 1e-300)
        covariances.append(products.sum() / total)
        influences.append((products - covariances[-1] * sizes) / total)
    joint, first, second = covariances
    if min(first, second) <= 0 or np.bincount(policy[driving[1] > 0]).max() < 2:
        raise DataError(
            "The panel does not show how the two counts' effects go together. That needs many policies with several "
            "contracts each. Pass such a panel, or state the correlation, as in driving_rho=1 for one common effect."
        )
    correlation = joint / np.sqrt(first * second)
    influence = influences[0] / np.sqrt(first * second) - correlation / 2 * (
        influences[1] / first + influences[2] / second
    )
    return float(correlation), float(np.linalg.norm(influence))
