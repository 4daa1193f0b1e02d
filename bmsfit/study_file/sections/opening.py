"""The summary of the models, and the data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.report.document import Block, Figures, Points, Section, Shown, Text
from bmsfit.report.tables import table_of
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections import fitted_scale, tariff


def summary(findings: Findings) -> Section:
    return Section("The models in brief", [Points(list(points(findings)))])


def data(findings: Findings) -> Section:
    panel, plan = findings.panel, findings.plan
    layout = panel.internal.layout
    exposure = panel.internal.exposures(np.zeros(len(panel), dtype=bool))
    years = pd.Index(layout.year, name="year")
    columns = {"contracts": layout.opening.astype(int), "exposure": exposure}
    table = pd.DataFrame(columns, years).groupby("year").sum()
    counts = panel.resolve(next(iter(plan.models.values())).counts)
    figures = {"Policies": f"{panel.n_policies:,}", "Contracts": f"{layout.opening.sum():,}"}
    figures["Years of exposure"] = f"{exposure.sum():,.0f}"
    try:
        claims = panel.internal.counts(counts)
    except DataError:  # they may be unknown before the rating period
        notes = [f"The claims are left out, as some contracts have no count in {counts}."]
    else:
        table["claims"] = pd.Series(claims, years).groupby("year").sum()
        table["frequency"] = table["claims"] / table["exposure"]
        figures |= {"Claims": f"{claims.sum():,}", "Claims a year": f"{claims.sum() / exposure.sum():.4f}"}
        notes = [f"The claims are those of the column {counts}."]
    notes += ["Each contract counts as one year."] * (panel.exposure is None)
    headers = {name: name.capitalize() for name in ["year", *table]} | {"frequency": "Claims a year"}
    shown = table_of(table, title="The data by year", headers=headers, formats={"exposure": ",.1f"}, notes=notes)
    blocks: list[Block] = [Text(f"{plan.data.description}."), Figures(figures), Shown("data", shown)]
    if len(steps := panel.preparation) > 2:  # more than the rows read and the rows kept
        counted = table_of(
            steps.to_frame(), title="How the data were prepared", headers={"step": "Step", "count": "Count"}
        )
        blocks.append(Shown("data-preparation", counted))
    return Section("Data", blocks)


def points(findings: Findings) -> Iterator[tuple[str, str]]:
    panel = findings.panel
    first, last = panel.internal.layout.year.min(), panel.internal.layout.year.max()
    yield (
        "Data",
        f"{panel.internal.layout.opening.sum():,} contracts of {panel.n_policies:,} policies, from {first} to {last}.",
    )
    for table in findings.comparisons:
        if len(ranked := table.loc[table["converged"], "aic"].sort_values(kind="stable")) > 1:
            among = f"Of {', '.join(ranked.index)}: " if len(ranked) < len(findings.fits) else ""
            lead = ranked.iloc[1] - ranked.iloc[0]
            yield (
                "Best likelihood",
                f"{among}{ranked.index[0]} has the lowest AIC, {lead:,.1f} below that of {ranked.index[1]}.",
            )
    for name, fit in findings.fits.items():
        if findings.plan.models[name].is_scale:
            yield f"Scale fitted by {name}", fitted_scale.in_words(fit)
    for name in findings.priced:
        yield f"Scale {name}", tariff.in_words(findings, name)
