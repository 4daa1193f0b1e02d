"""Optimal retentions as text, as JSON and as one table for a file."""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from bmsfit.cli.json_output import nullable, records
from bmsfit.report.tables import table_of
from bmsfit.scales.hunger import Retention
from bmsfit.scales.hunger.driver import SHOWN

# Each column of `Retention.by_level` that is printed, with its header and its format. None stands for money.
_REPORTING = {
    "premium": ("premium", None),
    "share_reported": ("reported", ".1%"),
    "reported_frequency": ("frequency", ".4f"),
    "reported_severity": ("severity", None),
    "retained_losses": ("retained", None),
}
_CONSEQUENCES = {
    "expected_cost": ("cost with", None),
    "expected_cost_without_hunger": ("cost without", None),
    "probability": ("share with", ".2%"),
    "probability_without_hunger": ("share without", ".2%"),
}


def as_text(found: Retention, decisions: pd.DataFrame | None) -> str:
    """The retentions, what they do at each level and in the long run, and the decisions if there are any."""
    digits = 2 if found.base_premium >= 10 else 4
    money = f",.{digits}f"

    def by_level(title: str, columns: dict[str, tuple[str, str | None]], note: str) -> object:
        headers = {name: header for name, (header, _) in columns.items()}
        formats = {name: form or money for name, (_, form) in columns.items()}
        return table_of(found.by_level[list(columns)], title=title, headers=headers, formats=formats, notes=[note])

    table = (found.state_table if _has_memory(found) else found.table).iloc[:, :SHOWN].rename(columns=str)
    parts = [
        table_of(
            table,
            title="Optimal retentions, by the claims already reported",
            formats=dict.fromkeys(table.columns, money),
            notes=[
                f"Base premium: {found.base_premium:{money}}. Interest: {100 * found.interest:g}%. "
                f"Accident time: {found.time:g}. Method: {found.method}."
            ],
        ),
        by_level("A year at each level", _REPORTING, "Frequency and severity are those of the reported claims."),
        by_level(
            "With and without bonus hunger",
            _CONSEQUENCES,
            "Cost is the present value of all premiums and retained losses. Share is the stationary distribution.",
        ),
        table_of(found.totals.rename_axis("per driver"), title="The insurer's year in the long run"),
    ]
    if decisions is not None:
        parts.append(table_of(decisions, title="Which losses to report", digits=digits))
    return "\n\n".join(map(str, parts))


def as_json(found: Retention, decisions: pd.DataFrame | None) -> str:
    """One object. A value that is undefined or infinite is null."""

    def retentions(table: pd.DataFrame) -> list[dict[str, Any]]:
        rows = zip(table.index.tolist(), table.to_numpy().tolist(), strict=True)
        return [{table.index.name: label, "retentions": row} for label, row in rows]

    result = {name: getattr(found, name) for name in ("method", "base_premium", "interest", "time", "iterations")}
    result["table"] = retentions(found.table)
    if _has_memory(found):
        result["state_table"] = retentions(found.state_table)
    result["by_level"] = records(found.by_level)
    result["totals"] = nullable(found.totals).to_dict()
    if decisions is not None:
        result["decisions"] = records(decisions)
    return json.dumps(result, allow_nan=False)


def as_frame(found: Retention) -> pd.DataFrame:
    """Each level's retentions, and its consequences."""
    return pd.concat([found.table.add_prefix("retention_"), found.by_level], axis=1)


def _has_memory(found: Retention) -> bool:
    return len(found.scale.states) > len(found.scale.levels)
