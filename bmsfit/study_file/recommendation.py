"""The tariff that a study puts forward, and what it does to the premiums."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.tables.export import RatingTables, rating_tables
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.study_file.behaviour import has_rules
from bmsfit.study_file.decision import DecisionPlan
from bmsfit.study_file.verdict import Verdict


@dataclass(eq=False)
class Recommendation:
    """Tariffs go by the labels of their candidates. What the study cannot tell is None."""

    plans: dict[str, RatingPlan] = field(default_factory=dict)  # of the whole panel
    unusable: dict[str, str] = field(default_factory=dict)  # why a scale cannot rate the panel's policies
    severity: str | None = None  # the model whose claim sizes the tariffs of counts are joined to
    amount: str | None = None  # the column of the claims' cost
    verdict: Verdict | None = None
    chosen: str | None = None
    proposed: RatingPlan | None = None  # its plan, at the study's commercial terms if it knows today's premiums
    impact: PremiumImpact | None = None
    loss_ratios: dict[str | None, pd.DataFrame] = field(default_factory=dict)  # by column, and None for the whole book
    projection: pd.DataFrame | None = None
    exported: RatingTables | None = None
    omitted: list[str] = field(default_factory=list)  # a sentence for each part that could not be worked out

    def follow_through(self, plan: DecisionPlan, panel: Panel) -> None:
        """The premiums under the chosen tariff, today and in the years to come, and its tables."""
        self.chosen = plan.proposal if self.verdict is None else self.verdict.chosen
        if self.chosen is None:
            return
        compared, on_scale = self.is_compared(plan), has_rules(self.plans[self.chosen])
        try:
            if compared or on_scale:
                self.impact = plan.impact(panel, self.plans, self.chosen)
        except ValueError as error:
            if plan.keys.values:
                raise
            self.omitted.append(f"The premiums of the policies in force are left out. {error}")
        if self.impact is not None and compared and self.amount is not None:
            self._add_loss_ratios(self.impact, plan)
        try:
            if self.impact is not None and on_scale:
                self.projection = self.impact.project(**plan.keys.only(["years", "closed"]))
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

    def _add_loss_ratios(self, impact: PremiumImpact, plan: DecisionPlan) -> None:
        current, proposed = ([name] * (name in impact.policies) for name in ("current_level", "proposed_level"))
        for by in [None, *current, *plan.by, *proposed]:
            try:
                self.loss_ratios[by] = impact.loss_ratios(by, amount=self.amount)
            except ValueError as error:
                self.omitted.append(f"The loss ratios{'' if by is None else f' by {by}'} are left out. {error}")
                if by is None:
                    return
