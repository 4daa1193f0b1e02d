"""The synthetic portfolio of sections 4.1 and 4.2 of Park, Kim and Ahn. Money is in units of 10,000 won.

Three settings are not as the text gives them, and are the ones with which its Tables A.10 and A.11 reproduce: the
retentions take accident counts as negative binomial, the mean loss is exp(14) / 10,000, and the equal-distance
relativities are exactly linear.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bmsfit.scales.hunger import Retention, optimal_retention
from bmsfit.scales.scale import Scale

MEAN_LOSS = math.exp(14) / 10_000
_LOSS_SHAPE, EFFECT_SHAPE = 0.4, 0.5


class RiskClass(NamedTuple):
    x1: int
    x2: int
    weight: float  # Table 1

    @property
    def rate(self) -> float:
        """Equation (22)."""
        return math.exp(-0.5 - 0.15 * self.x1 - 0.16 * self.x2)


CLASSES = {1: RiskClass(0, 0, 0.02), 2: RiskClass(0, 1, 0.23), 3: RiskClass(1, 0, 0.04), 4: RiskClass(1, 1, 0.71)}
SCALES = {
    "korean": Scale.named("korea"),
    "equal_distance": Scale.named("korea").with_relativities(np.linspace(0.4, 2.0, 22)),
}


@cache
def class_retention(relativities: str, risk_class: int) -> Retention:
    """The optimal retentions of one of `CLASSES` under one of `SCALES`."""
    from scipy import stats

    rate = CLASSES[risk_class].rate
    return optimal_retention(
        SCALES[relativities],
        base_premium=rate * MEAN_LOSS,
        frequency=stats.nbinom(EFFECT_SHAPE, EFFECT_SHAPE / (EFFECT_SHAPE + rate)),
        severity=stats.gamma(_LOSS_SHAPE, scale=MEAN_LOSS / _LOSS_SHAPE),
        interest=0.10,
    )
