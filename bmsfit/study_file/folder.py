"""The files in a folder of results."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bmsfit._files.writing.atomic import write_text
from bmsfit._files.writing.spreadsheets import sheet_names, write_frame, write_workbook
from bmsfit.models.fitting.results import Fit
from bmsfit.plans.plan import RatingPlan
from bmsfit.report.document import Document
from bmsfit.study_file.decision import DecisionPlan
from bmsfit.study_file.file_names import DECISION, PLAN, REPORT
from bmsfit.study_file.recommendation import Recommendation

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def save_fits(folder: Path, fits: Mapping[str, Fit | RatingPlan], inner: str = "fits") -> dict[str, str]:
    """Save each fit, and return where."""
    files = {name: f"{inner}/{stem}.json" for name, stem in zip(fits, file_stems(fits), strict=True)}
    for name, file in files.items():
        fits[name].save(folder / file)
    return files


def save_decision(folder: Path, found: Recommendation, plan: DecisionPlan) -> dict[str, str]:
    """Write the chosen plan, its tables and each policy's change. Save each scale's plan too, and return where."""
    if found.proposed is not None:
        found.proposed.save(folder / PLAN)
    if found.exported is not None:
        found.exported.save(folder / "proposal.xlsx")
        found.exported._write_files(folder / "proposal")
    if found.impact is not None and found.is_compared(plan):
        write_frame(found.impact.policies, folder / "premium-impact.csv")
    scales = {label: own for label, own in found.plans.items() if plan.candidates[label].is_scale}
    return save_fits(folder, scales, "tariffs")


def write_results(folder: Path, document: Document, record: dict[str, Any], study: str) -> dict[str, pd.DataFrame]:
    """Write all but the fits, and return the tables by the names of their files."""
    tables, plots = document.tables, document.plots
    stems = file_stems(shown.name for shown in tables)
    frames = {stem: shown.frame for stem, shown in zip(stems, tables, strict=True)}
    for stem, frame in frames.items():
        write_frame(frame, folder / "tables" / f"{stem}.csv")
    for stem, plot in zip(file_stems(plot.name for plot in plots), plots, strict=True):
        write_text(folder / "plots" / f"{stem}.svg", plot.svg)
    _write_workbook(folder / "results.xlsx", frames, [shown.caption for shown in tables])
    write_text(folder / REPORT, document.to_html())
    write_text(folder / DECISION, replace(document, appendix=()).to_html())
    write_text(folder / "study.toml", study)
    write_text(folder / "record.json", json.dumps(record, indent=2, ensure_ascii=False) + "\n")
    return frames


def file_stems(names: Iterable[str]) -> list[str]:
    """For each name one that any file system takes, distinct in any letter case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w]+", "-", name)[:50].strip("-") or "unnamed"
        stem += "_" * bool(_WINDOWS_DEVICE.fullmatch(stem))
        free, number = stem, 1
        while free.casefold() in taken:
            number += 1
            free = f"{stem}-{number}"
        taken[free.casefold()] = free
    return list(taken.values())


def _write_workbook(path: Path, frames: Mapping[str, pd.DataFrame], captions: Sequence[str]) -> None:
    first, *sheets = sheet_names(["contents", *frames])
    contents = pd.DataFrame({"table": captions}, pd.Index(sheets, name="sheet"))
    write_workbook({first: contents, **dict(zip(sheets, frames.values(), strict=True))}, path)
