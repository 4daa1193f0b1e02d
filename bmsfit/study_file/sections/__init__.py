"""The report of a study. Each module here writes one kind of section."""

from __future__ import annotations

from typing import Any

from bmsfit.report.document import Document
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections import appendix, comparison, experience, fitted_scale, opening, tariff


def document_of(findings: Findings, record: dict[str, Any]) -> Document:
    """The findings first, then the evidence for them, then what a reviewer needs."""
    plan = findings.plan
    sections = [
        opening.summary(findings),
        *opening.warnings(findings),
        opening.data(findings),
        comparison.likelihoods(findings),
        *comparison.validation(findings),
        *experience.section(findings),
        *(fitted_scale.section(findings, name) for name, model in plan.models.items() if model.kind == "bms"),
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
    """The comparison and the main findings, for a terminal."""
    tables = [*comparison.likelihood_tables(findings), *comparison.validation_tables(findings)]
    return "\n\n".join([findings.plan.title, *(table.to_text() for table in tables), opening.summary_text(findings)])
