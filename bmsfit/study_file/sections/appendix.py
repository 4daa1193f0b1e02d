"""What a reviewer needs: every estimate, and the record of the run."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bmsfit.report.document import Block, Filed, Listing, Points, Section, Shown, Text
from bmsfit.report.estimates import report_table
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections.fitted_scale import bootstrap_table

_ABREAST = 4  # models, as many as a printed page holds
_FILED = 6  # models in one file of estimates


def estimates(findings: Findings) -> Section:
    """A model has a table of its own in the report only if the table of all would hide something."""
    fits, plans = findings.fits, findings.plan.models
    blocks: list[Block] = [
        Text(
            "Each coefficient is a logarithm. Its multiplier is the factor on the expected claims, or on their "
            "amount: for a category against the base one, and for a number with each further unit."
        )
    ]
    groups = [list(table.index) for table in findings.comparisons]
    together = [name for group in groups if len(group) > 1 for name in group]
    for group in (group for group in groups if len(group) > 1):
        title = "The estimates side by side"
        for start in range(0, len(group), _FILED):
            if len(part := group[start : start + _FILED]) > 1:
                blocks.append(
                    Filed("estimates", title, report_table({name: fits[name] for name in part}, title).to_frame())
                )
        for names in np.array_split(np.array(group, dtype=object), -(-len(group) // _ABREAST)):
            blocks.append(Shown("", report_table({name: fits[name] for name in names}, title)))
    for name, fit in fits.items():
        title = f"The estimates of {name}"
        table = report_table(fit, title)
        if name in together and plans[name].sampling is None:
            blocks.append(Filed(f"{name}-estimates", title, table.to_frame()))
        else:
            blocks.append(Shown(f"{name}-estimates", table))
    blocks += [bootstrap_table(name, found) for name, found in findings.bootstraps.items() if not plans[name].is_scale]
    return Section("Estimates", blocks)


def record(findings: Findings, facts: dict[str, Any]) -> Section:
    points = [
        ("Run at", facts["created"].replace("T", " ").replace("+00:00", " UTC")),
        ("Seed", str(facts["seed"])),
        ("Versions", ", ".join(f"{name} {version}" for name, version in facts["versions"].items())),
        ("SHA-256 of the data", facts["data"]["sha256"]),
        *((f"SHA-256 of {name}", digest) for name, digest in facts["files"].items()),
    ]
    blocks: list[Block] = [
        Points(points),
        Text(f"The study file, {findings.plan.file.name}:"),
        Listing(findings.plan.text.strip()),
        Filed("record", "The record of the run", pd.DataFrame(points, columns=["item", "value"]).set_index("item")),
    ]
    if notes := findings.log.notes:
        frame = pd.DataFrame(notes, columns=["subject", "warning"]).set_index("subject")
        blocks.append(Filed("warnings", "The warnings of the run", frame))
    return Section("Record", blocks)
