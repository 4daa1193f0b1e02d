"""Every tariff of a study, under one name each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from bmsfit.study_file.models import ModelPlan
from bmsfit.study_file.scales import ScalePlan


@dataclass(frozen=True)
class Candidate:
    """A model's own premiums, or a scale with its optimal relativities or with its `own`."""

    section: str
    is_scale: bool = False
    own: bool = False


def candidates_of(models: Mapping[str, ModelPlan], scales: Mapping[str, ScalePlan]) -> dict[str, Candidate]:
    found = {name: Candidate(name) for name, plan in models.items() if plan.kind != "severity"}
    for name, plan in scales.items():
        found[f"{name} (optimal)"] = Candidate(name, True)
        if plan.has_relativities:
            found[f"{name} (as given)"] = Candidate(name, True, True)
    return found
