"""A tariff as text, as JSON and as CSV."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd

from bmsfit._files.atomic import write_text
from bmsfit.scales import Tariff

_MOST_ROWS = 30


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    frame = frame.reset_index(allow_duplicates=True)
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def as_json(tariff: Tariff, ranking: pd.DataFrame | None) -> str:
    """One object. A value that is undefined is null."""
    measures = {name: None if pd.isna(value) else value for name, value in tariff.measures.items()}
    found = {"method": tariff.method, **measures, "table": _records(tariff.table), "classes": _records(tariff.classes)}
    found["premiums"] = [
        [None if pd.isna(cell) else cell for cell in row] for row in tariff.premiums.to_numpy().tolist()
    ]
    for name, frame in {"trace": tariff.trace, "search": ranking}.items():
        if frame is not None:
            found[name] = _records(frame)
    return json.dumps(found, default=str, allow_nan=False)


def as_text(tariff: Tariff, ranking: pd.DataFrame | None) -> str:
    """The ranking if there is one, the table, the measures and the classes."""

    def shown(title: str, frame: pd.DataFrame, most: int) -> str:
        rest = f"\nand {len(frame) - most:,} more, which --json lists" if len(frame) > most else ""
        rows = frame.head(most).reset_index(allow_duplicates=True)
        return f"{title}\n\n{rows.to_string(index=False, float_format='{:.5g}'.format, na_rep='none')}{rest}"

    parts = [] if ranking is None else [shown("Scales, best first", ranking, 10)]
    parts += [tariff.summary(), shown("Classes", tariff.classes.round({"bias": 9}) + 0.0, _MOST_ROWS)]
    if tariff.method.startswith("individual"):
        parts.append(shown("Relativities by class and level", tariff.class_relativities, _MOST_ROWS))
    return "\n\n".join(parts)


def write_table(tariff: Tariff, path: Path) -> None:
    """Write the table by level as CSV. A label that a spreadsheet would run as a formula is kept as text."""
    if path.suffix.lower() != ".csv":
        raise ValueError(f"--output writes CSV, so its name must end in .csv, not {path.name!r}.")
    table = tariff.table.rename(index=lambda at: f"'{at}" if isinstance(at, str) and at[0] in "=+-@" else at)
    write_text(path, table.to_csv(lineterminator="\n"))
