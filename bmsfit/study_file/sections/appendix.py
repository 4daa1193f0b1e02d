"""What a reviewer needs: every estimate, and the record of the run."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bmsfit.report.document import Block, Filed, Listing, Points, Section, Shown, Text
from bmsfit.report.estimates import estimate_table
from bmsfit.report.tables import titled
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections.fitted_scale import bootstrap_table

_ABREAST = 6  # models, as many as a printed page holds


def estimates(findings: Findings) -> Section:
    """A model has a table of its own in the report only if the table of all would hide something."""
    fits, plans = findings.fits, findings.plan.models
    blocks: list[Block] = [
        Text(
            "Coefficients are on the log scale: one of 0.1 raises the expected claims, or their amount, by about 10.5%."
        )
    ]
    groups = [list(table.index) for table in findings.comparisons]
    parts = [group[start : start + _ABREAST] for group in groups for start in range(0, len(group), _ABREAST)]
    together = [name for part in parts if len(part) > 1 for name in part]
    for part in parts:
        if len(part) > 1:
            table = estimate_table({name: fits[name] for name in part})
            blocks.append(Shown("estimates", titled(table, "The estimates side by side")))
    for name, fit in fits.items():
        title = f"The estimates of {name}"
        table = titled(estimate_table(fit), title)
        if name in together and plans[name].sampling is None:
            blocks.append(Filed(f"{name}-estimates", title, table.to_frame()))
        else:
            blocks.append(Shown(f"{name}-estimates", table))
    blocks += [bootstrap_table(name, found) for name, found in findings.bootstraps.items() if plans[name].kind != "bms"]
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
