"""Which tariff a study puts forward, what it gains over today's, and what it does to the premiums."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bmsfit.models.count_glm import CountGLMFit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.tables.export import RatingTables, rating_tables
from bmsfit.studies.cross_validation.today import TODAY, Contest
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.study_file.decision import DecisionPlan

CLEAR = 2.0  # standard errors, for a difference that chance does not readily explain
_SLIGHT = 0.1  # of a deviance: two tariffs that coincide differ by rounding alone, with no error


@dataclass(eq=False)
class Recommendation:
    """Tariffs go by the labels of their candidates. What the study cannot tell is None."""

    plans: dict[str, RatingPlan] = field(default_factory=dict)  # of the whole panel
    unusable: dict[str, str] = field(default_factory=dict)  # why a scale cannot rate the panel's policies
    contest: Contest | None = None
    ranking: pd.DataFrame | None = None
    baseline: str | None = None  # today's tariff or, for want of it, one with no experience rating
    is_current: bool = False  # whether `baseline` is today's
    gains: pd.DataFrame | None = None  # a ranking whose differences are from the baseline
    contracts: int = 0  # those of `gains`
    chosen: str | None = None
    proposed: RatingPlan | None = None  # its plan, at the study's commercial terms if it knows today's premiums
    impact: PremiumImpact | None = None
    projection: pd.DataFrame | None = None
    exported: RatingTables | None = None
    omitted: list[str] = field(default_factory=list)  # a sentence for each part that could not be worked out

    def choose(self, plan: DecisionPlan) -> None:
        """The study's own proposal, or else the balanced tariff of lowest held-out deviance that tables can express."""
        self.chosen = plan.proposal
        if self.contest is None or not self.contest.means:
            return
        self.ranking, means = self.contest.ranking()[0], self.contest.means
        current = next((label for label in (plan.current, TODAY) if label in means), None)
        sound = self.ranking.index[self.ranking["status"] == "balanced"]
        pool = [label for label in sound if label in self.plans and label != plan.current]
        if any(self.has_rules(label) for label in self.plans if label != plan.current):
            pool = [label for label in pool if self.has_rules(label) or self.is_flat(label)] or pool
        self.chosen = self.chosen or next(iter(pool), None)
        flat = (
            label for label in self.ranking.index if label in means and label != self.chosen and self.is_flat(label)
        )
        self.baseline, self.is_current = current or next(flat, None), current is not None
        if self.baseline is not None:
            self.gains, self.contracts = self.contest.ranking(self.baseline)

    def follow_through(self, plan: DecisionPlan, panel: Panel) -> None:
        """The premiums under the chosen tariff, today and in the years to come, and its tables."""
        if self.chosen is None:
            return
        compared = self.is_compared(plan)
        try:
            if compared or self.has_rules(self.chosen):
                self.impact = plan.impact(panel, self.plans, self.chosen)
        except ValueError as error:
            if plan.keys.values:
                raise
            self.omitted.append(f"The premiums of the policies in force are left out. {error}")
        try:
            if self.impact is not None and self.has_rules(self.chosen):
                self.projection = self.impact.project(plan.keys.get("years", 5))
        except ValueError as error:
            self.omitted.append(f"The projection is left out. {error}")
        self.proposed = self.impact.plan if self.impact is not None and compared else self.plans[self.chosen]
        try:
            self.exported = rating_tables(self.proposed, panel, in_force=plan.options.get("in_force", True))
        except ValueError as error:
            self.omitted.append(f"No rating tables were exported. {error}")

    def is_compared(self, plan: DecisionPlan) -> bool:
        """Whether the study knows what its policies pay today."""
        return plan.premium is not None or plan.current in self.plans

    def has_rules(self, label: str) -> bool:
        return label in self.plans and self.plans[label].scale is not None

    def is_flat(self, label: str) -> bool:
        """Whether the tariff takes no notice of a policy's past."""
        return label in self.plans and isinstance(self.plans[label].fit, CountGLMFit)

    @property
    def winners(self) -> list[str]:
        """The balanced tariffs that clearly beat the baseline, the best first."""
        if self.gains is None or self.ranking is None:
            return []
        sound = self.ranking.index[self.ranking["status"] == "balanced"].drop(TODAY, errors="ignore")
        return [
            label
            for label in sound
            if is_clear(-self.gains.loc[label, "difference"], self.gains.loc[label, "std_error"])
        ]


def is_clear(lead: Any, error: Any) -> bool:
    return bool(lead > CLEAR * error and lead > _SLIGHT)
