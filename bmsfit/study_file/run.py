"""From a study file to its folder of results."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bmsfit._files.writing.atomic import atomic_folder, check_replaceable
from bmsfit._files.writing.notebook import as_html
from bmsfit._files.writing.outputs import check_outputs
from bmsfit._files.writing.spreadsheets import write_frame
from bmsfit.models.fitting.results import Fit
from bmsfit.report.tables import table_of
from bmsfit.studies.running.runner import Runner
from bmsfit.study_file.file_names import PARTED, REPORT, UNMATCHED
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.folder import save_decision, save_fits, write_results
from bmsfit.study_file.log import Log
from bmsfit.study_file.plan import Plan
from bmsfit.study_file.record import file_hashes, record_of
from bmsfit.study_file.sections import document_of, overview

PathLike = str | os.PathLike[str]

_SHOWN = ("decision-ranking", "comparison", "validation")  # the tables that a notebook shows
_LISTED = 10  # renewals whose levels part from the rules, in a check


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    r"""What `run_study` returns. Print it for the comparison and the main findings.

    Attributes
    ----------
    folder : Path
    fits : dict
        The fits, by the names of their sections.
    tables : dict of DataFrame
        The report's tables, unrounded, by the names of their CSV files.
    notes : tuple of str
        The warnings, as the report lists them.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text(
    ...     'format = 1\nformula = "claims ~ region"\n[data]\ndataset = "simulate_bms"\n[models.glm]\n[models.mvnb]'
    ... )
    >>> results = bf.run_study("study.toml", progress=False)
    >>> list(results.fits)
    ['glm', 'mvnb']
    """

    folder: Path
    fits: dict[str, Fit]
    tables: dict[str, pd.DataFrame]
    notes: tuple[str, ...]
    _overview: str

    @property
    def report(self) -> Path:
        """The HTML report."""
        return self.folder / REPORT

    def _repr_html_(self) -> str:
        tables = [part for name, table in self.tables.items() if name.startswith(_SHOWN) for part in (name, table)]
        return as_html(f"The report is {self.report}", *tables, *(f"Warning: {note}" for note in self.notes))

    def __repr__(self) -> str:
        return f"{self._overview}\n\nThe report is {self.report}"


def run_study(
    study: PathLike,
    *,
    output: PathLike | None = None,
    workers: Any = None,
    progress: bool = True,
    checkpoint: PathLike | None = None,
) -> StudyResults:
    r"""Run a study file, and write its report, workbook, tables, plots, fits and record to a folder.

    Every key is checked before the first fit. The folder changes only when all has succeeded, and any file in it that
    an earlier run did not write is kept.

    Parameters
    ----------
    study
        The path of the TOML file.
    output
        The folder. The default is the study's own ``output``, or else ``NAME-results`` beside ``NAME.toml``.
    workers, checkpoint
        For the validation and the bootstrap, as in `cross_validate`.
    progress
        Whether to name each step, on standard error.

    Returns
    -------
    StudyResults
        The folder, the fits, the tables and the warnings.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text(
    ...     'format = 1\nformula = "claims ~ region"\n[data]\ndataset = "simulate_bms"\n[models.glm]\n[models.mvnb]'
    ... )
    >>> results = bf.run_study("study.toml", progress=False)
    >>> results.report.name
    'report.html'
    """
    Runner(workers, progress, checkpoint)  # refuses bad settings now, and not after the fits
    plan, log, folder = _read(study, output, progress, checkpoint)
    hashes = file_hashes(plan.files)
    with atomic_folder(folder) as draft:
        findings = Findings.begin(plan, log)
        findings.complete(workers, checkpoint)
        with log.step("Report", "Writing the results"):
            record = record_of(findings, hashes, save_fits(draft, findings.fits))
            found = findings.recommendation
            record["tariffs"] = save_decision(draft, found, plan.decision)
            record["proposal"] = found.chosen
            tables = write_results(draft, document_of(findings, record), record, plan.text)
            plan.data.write_unmatched(findings.panel, draft / UNMATCHED)
            if findings.levels.reconciled is not None and len(parted := findings.levels.reconciled.parted):
                write_frame(parted, draft / PARTED)
    notes = tuple(f"{subject}: {message}" for subject, message in log.notes)
    return StudyResults(folder, findings.fits, tables, notes, overview(findings))


def check_study(study: PathLike, *, output: PathLike | None = None) -> str:
    """Make every check that needs no fit, write nothing, and say what a run would do."""
    plan, log, folder = _read(study, output, False, None)
    check_replaceable(folder.resolve(), folder)
    findings = Findings.begin(plan, log)
    panel, reconciled = findings.panel, findings.levels.reconciled
    lines = [f"Data: {panel.internal.layout.opening.sum():,} contracts of {panel.n_policies:,} policies"]
    parts = {"Models": plan, "Validation": plan.validation, "Bootstrap": plan.bootstrap}
    lines += [f"{title}: {', '.join(part.models)}" for title, part in parts.items() if part]  # type: ignore[attr-defined]
    lines += [f"Scales: {', '.join(plan.scales)}"] if plan.scales else []
    if reconciled is not None:
        lines.append(f"Levels: {reconciled.in_words()}")
        if len(reconciled.parted):
            lines.append(
                table_of(reconciled.parted.head(_LISTED).astype(str), title="The first of those renewals").to_text()
            )
    found = "No mistake was found" + " in the keys, but see the warnings" * bool(log.notes)
    return "\n".join([*lines, f"{found}. The results would go to {folder}"])


def _read(
    study: PathLike, output: PathLike | None, progress: bool, checkpoint: PathLike | None
) -> tuple[Plan, Log, Path]:
    log = Log(progress)
    with log.step("Study file"):
        plan = Plan.read(study)
    folder = plan.output if output is None else Path(output).expanduser()
    inputs, unmatched = [plan.file, *plan.files.values()], plan.data.options.get("unmatched")
    for path in [*inputs, *(Path(other).expanduser() for other in (unmatched, checkpoint) if other)]:
        if path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(
                f"{path} lies in {folder}, the folder for the results, which each run writes anew. Give the results a "
                "folder of their own."
            )
    with plan.data.keys.blamed():
        check_outputs({"unmatched": unmatched}, inputs)
    return plan, log, folder
