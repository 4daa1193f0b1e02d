"""The report of a study. Each module here writes one kind of section."""

from __future__ import annotations

import textwrap
from typing import Any

from bmsfit.report.document import Document, Section
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections import (
    appendix,
    comparison,
    decision,
    experience,
    fitted_scale,
    impact,
    opening,
    ranking,
    rules,
    tariff,
    warnings,
)


def document_of(findings: Findings, record: dict[str, Any]) -> Document:
    """The decision in a few pages. The rest, which a reviewer needs, is an appendix."""
    plan = findings.plan
    bearing, first_warnings, later_warnings = warnings.sections(findings)
    (first_rules, later_rules), (money, later_money) = rules.blocks(findings), impact.sections(findings)
    first = [decision.section(findings, bearing, first_rules), *first_warnings, *ranking.section(findings), *money]
    later = [
        *later_warnings,
        *[Section("The rules", later_rules)] * bool(later_rules),
        *later_money,
        *ranking.details(findings),
        opening.summary(findings),
        opening.data(findings),
        comparison.likelihoods(findings),
        *comparison.validation(findings),
        *experience.section(findings),
        *(fitted_scale.section(findings, name) for name, model in plan.models.items() if model.is_scale),
        *(tariff.section(findings, name) for name in plan.scales),
        *tariff.side_by_side(findings),
        appendix.estimates(findings),
        appendix.record(findings, record),
    ]
    byline = f"{record['created'][:10]} \N{MIDDLE DOT} bmsfit {record['versions']['bmsfit']}"
    if (plan.data.dataset or "").startswith("simulate"):
        byline += " \N{MIDDLE DOT} synthetic data"
    return Document(plan.title, byline, plan.description, first, later)


def overview(findings: Findings) -> str:
    """The decision and the comparison, for a terminal."""
    verdict = findings.recommendation.verdict
    tables = comparison.likelihood_tables(findings) if verdict is None else [ranking.table(verdict)]
    points = (f"{subject}: {text}" for subject, text in [*decision.points(findings), *opening.points(findings)])
    lines = [textwrap.fill(point, 100, subsequent_indent="  ", break_on_hyphens=False) for point in points]
    headline = textwrap.fill(decision.headline(findings), 100)
    return "\n\n".join([findings.plan.title, headline, *(table.to_text() for table in tables), "\n".join(lines)])
