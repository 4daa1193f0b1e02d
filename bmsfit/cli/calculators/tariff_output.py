"""A tariff as text, as JSON and as files."""

from __future__ import annotations

import json
import textwrap
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bmsfit._files.writing.atomic import atomic_file
from bmsfit._files.writing.spreadsheets import write_frame
from bmsfit.cli.json_output import nullable, records
from bmsfit.scales.internal import (
    all_measures,
    curve_inputs,
    tariff_text,
)
from bmsfit.scales.tariffs.tariff import Tariff

if TYPE_CHECKING:
    from bmsfit.models.effects.portfolios.intervals import TariffIntervals

_MOST_ROWS = 30
_BAYES = "The Bayes premium, after these years"


@dataclass(frozen=True, eq=False)
class Result:
    """A tariff, with the search that chose its scale and the intervals from its fit, where there are any."""

    tariff: Tariff
    ranking: pd.DataFrame | None
    intervals: TariffIntervals | None
    by_rate: pd.DataFrame | None
    bayes: pd.DataFrame | None

    @property
    def table(self) -> pd.DataFrame:
        return (self.intervals or self.tariff).table

    def as_json(self) -> str:
        """One object. A value that is undefined is null."""
        tariff = self.tariff
        found = {"method": tariff.method, **nullable(all_measures(tariff)).to_dict()}
        if self.intervals is not None:
            hmse = self.intervals.hmse.drop("estimate").add_prefix("hmse_")
            found["intervals"] = {"alpha": self.intervals.alpha, "draws": len(self.intervals.draws), **hmse}
        frames = {"table": self.table, "classes": tariff.classes, "trace": tariff.trace, "search": self.ranking}
        found |= {"note": tariff.portfolio.note} if tariff.portfolio.note else {}
        for name, frame in (frames | {"by_rate": self.by_rate, "bayes": self.bayes}).items():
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
        for title, frame in [("By a policy's own claim rate", self.by_rate), (_BAYES, self.bayes)]:
            parts += [] if frame is None else [_shown(title, frame, _MOST_ROWS)]
        return "\n\n".join(parts)

    def write(self, table: Path | None, premiums: Path | None) -> None:
        """Write the files that are asked for. Neither replaces an earlier file until both are complete."""
        with ExitStack() as drafts:
            for path, frame in [(table, self.table), (premiums, self.tariff.premiums)]:
                if path is not None:
                    write_frame(frame, drafts.enter_context(atomic_file(path)))


@dataclass(frozen=True, eq=False)
class Compared:
    """Several scales on one portfolio, with its `note` and any measures of its Bayes premium."""

    table: pd.DataFrame
    note: str
    bayes: pd.DataFrame | None

    def as_json(self) -> str:
        """One object. A value that is undefined is null."""
        frames = {"scales": self.table, "bayes": self.bayes}
        found = {name: records(frame) for name, frame in frames.items() if frame is not None}
        return json.dumps({**found, **({"note": self.note} if self.note else {})}, allow_nan=False)

    def as_text(self) -> str:
        """The table, with a column for each scale."""
        parts = [
            _shown(
                "The scales compared. Each HMSE is that of a rebalanced table.",
                self.table.rename_axis(None).T.rename_axis("measure"),
                _MOST_ROWS,
            )
        ]
        parts += [] if self.bayes is None else [_shown(_BAYES, self.bayes, _MOST_ROWS)]
        return "\n\n".join([*parts, textwrap.fill(self.note, 100)]).rstrip()

    def write(self, path: Path | None) -> None:
        """Write the table, if a file is asked for."""
        if path is not None:
            write_frame(self.table, path)


def by_claim_rate(tariff: Tariff, rates: list[float]) -> pd.DataFrame:
    """The mean relativity and the efficiency at each of `rates`: stationary and, with a sojourn, age-corrected."""
    scale, sojourn, dispersion = curve_inputs(tariff)
    stays = {"": None} if sojourn is None else {"": None, "age_corrected_": sojourn}
    columns = {
        prefix + measure.__name__: measure(rates, sojourn=stay, dispersion=dispersion)
        for prefix, stay in stays.items()
        for measure in (scale.average_premium, scale.efficiency)
    }
    return pd.DataFrame(columns)


def _shown(title: str, frame: pd.DataFrame, most: int) -> str:
    rest = f"\nand {len(frame) - most:,} more, which --json lists" if len(frame) > most else ""
    rows = (
        frame.head(most)
        .reset_index(allow_duplicates=True)
        .to_string(index=False, float_format="{:.5g}".format, na_rep="none")
    )
    return f"{title}\n\n{rows}{rest}"
