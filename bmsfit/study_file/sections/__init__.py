"""The report of a study. Each module here writes one kind of section."""

from __future__ import annotations

import textwrap
from typing import Any

from bmsfit.report.document import Document
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections import (
    appendix,
    comparison,
    decision,
    experience,
    fitted_scale,
    impact,
    opening,
    tariff,
    warnings,
)


def document_of(findings: Findings, record: dict[str, Any]) -> Document:
    """The decision first, then the evidence for it, then what a reviewer needs."""
    plan = findings.plan
    sections = [
        decision.section(findings, len(warnings.distinct(findings))),
        *warnings.section(findings),
        *impact.ranking(findings),
        *impact.premiums(findings),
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
    return Document(plan.title, byline, plan.description, sections)


def overview(findings: Findings) -> str:
    """The decision and the comparison, for a terminal."""
    tables = impact.ranking_tables(findings) or comparison.likelihood_tables(findings)
    points = (f"{subject}: {text}" for subject, text in [*decision.points(findings), *opening.points(findings)])
    lines = [textwrap.fill(point, 100, subsequent_indent="  ", break_on_hyphens=False) for point in points]
    headline = textwrap.fill(decision.headline(findings), 100)
    return "\n\n".join([findings.plan.title, headline, *(table.to_text() for table in tables), "\n".join(lines)])
