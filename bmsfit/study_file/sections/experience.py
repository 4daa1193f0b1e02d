"""The models against what was observed: in total, by column, and in bands of the premium."""

from __future__ import annotations

import pandas as pd

from bmsfit.models.severity.large_losses import Costed
from bmsfit.report.document import Block, Filed, Plot, Section, Shown, Text
from bmsfit.report.plots.experience import draw_lift
from bmsfit.report.tables import table_of
from bmsfit.study_file.checks import Lift
from bmsfit.study_file.findings import Findings

_MOST_ROWS = 30
_MEASURES = ["observed", "predicted", "ratio", "std_error"]
_HEADERS = {
    **{name: name.capitalize() for name in ("model", "outcome", "observed", "predicted", "balance", "premiums")},
    "large_loss": "Cap",
    "large_losses": "Large losses",
    "excess": "Excess",
    "loading": "Loading",
    "factor": "Remaining factor",
}
_FORMATS = {
    **dict.fromkeys(["observed", "predicted", "premiums", "excess", "large_loss", "large_losses"], ",.0f"),
    **dict.fromkeys(["balance", "factor"], ".3f"),
    "loading": ".1%",
}


def section(findings: Findings) -> list[Section]:
    if (checked := findings.checked) is None:
        return []
    totals = _stacked(findings, checked.totals).droplevel(-1)[["observed", "predicted"]]
    totals["balance"] = totals["predicted"] / totals["observed"]
    title = "Predicted against observed, on the fitted contracts"
    blocks: list[Block] = [
        Text(
            "Each contract is predicted from its policy's earlier ones. The balance is the predicted total over the "
            "observed one. Each later ratio is the other way round, so one above 1 marks a group that pays too little."
        ),
        Shown("balance", table_of(totals, title=title, headers=_HEADERS, formats=_FORMATS)),
        *_large_losses(findings),
    ]
    for column, tables in checked.by_column.items():
        whole, name = _stacked(findings, tables), f"actual-vs-expected-{column}"
        title = f"Observed over predicted, by {column}"
        ratios = {
            model if len(whole.loc[model].index.unique(0)) == 1 else f"{model}, {outcome}": own["ratio"].droplevel(
                [0, 1]
            )
            for (model, outcome), own in whole.groupby(level=[0, 1], sort=False)
        }
        shown = pd.concat(ratios, axis=1)
        if shown.index.dtype.kind in "iuf":
            shown = shown.sort_index()
        if len(shown) > _MOST_ROWS:
            blocks.append(Filed(name, title, whole))
            continue
        notes = ["The workbook has the totals, and each ratio's standard error."]
        table = table_of(shown, title=title, formats=dict.fromkeys(shown, ".3f"), notes=notes)
        blocks.append(Shown(name, table, whole))
    lifts = [_lift(found) for found in checked.lifts]
    blocks += [*(plot for plot, _ in lifts), *(table for _, table in lifts)]  # plots in a row stand two abreast
    return [Section("Actual against expected", blocks)]


def _stacked(findings: Findings, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables of `actual_vs_expected` as one, by model, outcome and category."""
    parts = {}
    for name, table in tables.items():
        first = "amount" if findings.plan.models[name].kind == "severity" else "claims"
        parts[name, first] = table[["exposure", *_MEASURES]]
        if "ratio_amount" in table:
            amounts = table[["exposure", *(f"{measure}_amount" for measure in _MEASURES)]]
            parts[name, "amount"] = amounts.set_axis(["exposure", *_MEASURES], axis=1)
    return pd.concat(parts, names=["model", "outcome"])


def _large_losses(findings: Findings) -> list[Block]:
    costed = {name: fit for name, fit in findings.fits.items() if isinstance(fit, Costed)}
    capped = {name: fit for name, fit in costed.items() if fit.model.large_loss is not None}
    if not capped:
        return []
    rows = {name: {"large_loss": fit.model.large_loss, **fit.cost} for name, fit in capped.items()}
    frame = pd.DataFrame(rows).T.rename_axis("model")
    frame = frame[["large_loss", "large_losses", "excess", "loading", "factor", "premiums", "observed"]]
    notes = [
        "The loading spreads the excess over the cap on all premiums. The remaining factor then makes them add up to "
        "the observed cost."
    ]
    if by_mean := [name for name, fit in capped.items() if fit._cost and not fit._cost.by_claim]:
        notes.append(f"For {', '.join(by_mean)}, the data hold totals only, so each contract's mean claim is capped.")
    return [
        Shown("large-losses", table_of(frame, title="Large losses", headers=_HEADERS, formats=_FORMATS, notes=notes))
    ]


def _lift(found: Lift) -> tuple[Plot, Filed]:
    double = len(found.names) > 1
    name = f"{'double-' * double}lift{'-amounts' * found.amounts}"
    where = "held-out" if found.held_out else "fitted"
    title = f"{'Double lift' if double else 'Lift'} of {' against '.join(found.names)}"
    title += f"{' in money' * found.amounts}, on the {where} contracts"
    reading = "The better model stays nearer to what was observed." if double else "A steeper curve sorts risks better."
    plot = Plot.of(name, f"{title}. {reading}", draw_lift, found.table, found.names, amounts=found.amounts)
    return plot, Filed(name, title, found.table)
