"""Where a study finds the cost of its claims, and the claim sizes that put its tariffs of counts into money."""

from __future__ import annotations

from collections.abc import Mapping

from bmsfit.models.fitting.results import Fit
from bmsfit.models.severity.amounts import amount_column
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.study_file.plan import Plan


def severity_of(plan: Plan, fits: Mapping[str, Fit], panel: Panel) -> tuple[str | None, str | None]:
    """The validation's own severity model, or else the study's first that can give every contract a mean claim.

    If none can, the second result says why. One with no rating factor changes only the unit of a tariff, so a file
    from before format 4 keeps its own unit.
    """
    named, counts = plan.validation and plan.validation.severity, panel.resolve(plan.counts)
    fault = None
    for name, fit in fits.items():
        if not isinstance(fit, SeverityFit) or named not in (None, name):
            continue
        if panel.resolve(fit._counts) != counts or fit.model._uses_count or fit.model._hindsight(panel):
            continue
        if plan.format < 4 and not parse_formula(fit.model.formula).inputs:
            continue
        try:
            fit._as_charged()._claim_sizes(panel)
        except ValueError as error:
            fault = f"{name!r} cannot give every contract a mean claim, so no tariff takes its claim sizes. {error}"
        else:
            return name, None
    return None, fault


def amount_of(plan: Plan, panel: Panel) -> str | None:
    """The column that a model of these claims has as its amounts, or the decision's, or that which the data show."""
    counts, named = panel.resolve(plan.counts), plan.decision.keys.get("amount")
    sections = {**(plan.validation.models if plan.validation else {}), **plan.models}
    if plan.validation is not None and plan.validation.severity is not None:
        sections = {plan.validation.severity: plan.models[plan.validation.severity], **sections}
    for name, section in sections.items():
        if (section.kind == "severity" or len(section.formulas) > 1) and panel.resolve(section.counts) == counts:
            column = panel.resolve(parse_formula(section.formulas[-1]).response)
            if named is not None and panel.resolve(named) != column:
                raise plan.decision.keys.fault(
                    f"amount is {named!r}, and the model {name!r} prices {column!r}. Name one column in both."
                )
            return column
    return amount_column(panel, counts) if named is None else panel.resolve(named)
