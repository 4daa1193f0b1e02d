"""A tariff as text, as JSON and as files."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bmsfit._files.writing.atomic import atomic_file
from bmsfit._files.writing.spreadsheets import write_frame
from bmsfit.cli.json_output import nullable, records
from bmsfit.scales.internal import (
    tariff_text,
)
from bmsfit.scales.tariffs.tariff import Tariff

if TYPE_CHECKING:
    from bmsfit.models.effects.intervals import TariffIntervals

_MOST_ROWS = 30


@dataclass(frozen=True, eq=False)
class Result:
    """A tariff, with the search that chose its scale and the intervals from its fit, where there are any."""

    tariff: Tariff
    ranking: pd.DataFrame | None
    intervals: TariffIntervals | None

    @property
    def table(self) -> pd.DataFrame:
        return (self.intervals or self.tariff).table

    def as_json(self) -> str:
        """One object. A value that is undefined is null."""
        tariff = self.tariff
        found = {"method": tariff.method, **nullable(tariff.measures).to_dict()}
        if self.intervals is not None:
            hmse = self.intervals.hmse.drop("estimate").add_prefix("hmse_")
            found["intervals"] = {"alpha": self.intervals.alpha, "draws": len(self.intervals.draws), **hmse}
        frames = {"table": self.table, "classes": tariff.classes, "trace": tariff.trace, "search": self.ranking}
        for name, frame in frames.items():
            if frame is not None:
                found[name] = records(frame)
        found["premiums"] = nullable(tariff.premiums).to_numpy().tolist()
        return json.dumps(found, default=str, allow_nan=False)

    def as_text(self) -> str:
        """The ranking if there is one, the table, the measures and the classes."""
        tariff = self.tariff
        parts = [] if self.ranking is None else [_shown("Scales, best first", self.ranking, 10)]
        parts.append(tariff_text(tariff, self.table))
        if self.intervals is not None:
            level, draws, hmse = 100 * (1 - self.intervals.alpha), len(self.intervals.draws), self.intervals.hmse
            parts.append(
                f"The intervals are {level:.4g}% ones, from {draws:,} draws of the fit's parameters. That of the HMSE "
                f"is {hmse['lower']:.6g} to {hmse['upper']:.6g}."
            )
        parts.append(_shown("Classes", tariff.classes.round({"bias": 9}) + 0.0, _MOST_ROWS))
        if tariff.method.startswith("individual"):
            parts.append(_shown("Relativities by class and level", tariff.class_relativities, _MOST_ROWS))
        return "\n\n".join(parts)

    def write(self, table: Path | None, premiums: Path | None) -> None:
        """Write the files that are asked for. Neither replaces an earlier file until both are complete."""
        with ExitStack() as drafts:
            for path, frame in [(table, self.table), (premiums, self.tariff.premiums)]:
                if path is not None:
                    write_frame(frame, drafts.enter_context(atomic_file(path)))


def _shown(title: str, frame: pd.DataFrame, most: int) -> str:
    rest = f"\nand {len(frame) - most:,} more, which --json lists" if len(frame) > most else ""
    rows = (
        frame.head(most)
        .reset_index(allow_duplicates=True)
        .to_string(index=False, float_format="{:.5g}".format, na_rep="none")
    )
    return f"{title}\n\n{rows}{rest}"
