"""A `BMS` with a jump for each kind of claim, as a rule table on points. A claim has as many points as its jump."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.on_scale import FittedScale
from bmsfit.plans.plan import RatingPlan


@dataclass(frozen=True, eq=False)
class PointScale(FittedScale):
    points: tuple[int, ...]  # for a claim of each column of `scope`

    def _claims(self, panel: Panel, known: Flags | None) -> Ints:
        return np.column_stack([panel.internal.counts(name, known) for name in self.scope]) @ np.array(self.points)


def on_points(plan: RatingPlan) -> RatingPlan:
    """`plan`, with such a table if it needs one. A jump of 0 allows none: that claim would count as no claim."""
    fit = plan._experience.fit
    if not isinstance(fit, BMSFit):
        return plan
    rule = fit._structure.rule
    if len(rule.jumps) == 1 or rule.final or min(rule.jumps) < 1:
        return plan
    by_point = FittedScale.of(replace(fit, _structure=replace(fit._structure, rule=replace(rule, jumps=(1,)))))
    return plan._with(_experience=PointScale(fit, by_point.scale, by_point.table, by_point.scope, None, rule.jumps))
