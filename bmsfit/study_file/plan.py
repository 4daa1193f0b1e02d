"""A study file, read and checked. docs/study-files.md describes the format."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import bmsfit
from bmsfit import limits
from bmsfit._files.text import existing_file, read_text
from bmsfit.study_file.candidates import candidates_of
from bmsfit.study_file.checks import CheckPlan
from bmsfit.study_file.data import DataPlan
from bmsfit.study_file.decision import DecisionPlan
from bmsfit.study_file.keys import SECTION, TEXT, WHOLE, Keys, Kinds
from bmsfit.study_file.models import ModelPlan
from bmsfit.study_file.resampling import BootstrapPlan, ValidationPlan
from bmsfit.study_file.scales import ScalePlan
from bmsfit.study_file.syntax import parse

# A file that one release accepts keeps its meaning in all later ones. Only a change of meaning raises this number.
FORMAT = 4

_TOP: dict[str, Kinds] = {
    "format": WHOLE,
    "title": TEXT,
    "description": TEXT,
    "seed": WHOLE,
    "output": TEXT,
    "formula": TEXT,
}
_SECTIONS = dict.fromkeys(["data", "models", "validation", "checks", "bootstrap", "scales", "decision"], SECTION)
# TOML gives a key to the section above it, which is easy to miss.
_MISPLACED = dict.fromkeys(_TOP, "It belongs at the top of the file, above the first section.")
_RENAMED = {
    "cv": "Did you mean 'validation'?",
    "model": "Give each model a section of its own, such as [models.bms].",
    "scale": "Give each scale a section of its own, such as [scales.proposed].",
}


@dataclass(frozen=True)
class Plan:
    """All that a study asks for, checked as far as it can be without its data."""

    file: Path
    text: str
    format: int
    title: str
    description: str
    seed: int
    output: Path
    data: DataPlan
    models: dict[str, ModelPlan]
    validation: ValidationPlan | None
    checks: CheckPlan
    bootstrap: BootstrapPlan | None
    scales: dict[str, ScalePlan]
    decision: DecisionPlan

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Plan:
        file = existing_file(path)
        if file.suffix.lower() in (".csv", ".xlsx", ".xls", ".parquet", ".rda", ".rds", ".json"):
            raise ValueError(f"{file.name} is not a study file, which is TOML. bmsfit demo writes one to start from.")
        remedy = "A study file is TOML, and names its data in the section [data]."
        limits.STUDY_FILE.check(file.stat().st_size, f"{file.name} has {{}} bytes", remedy)
        text = read_text(file)
        top = Keys(parse(text, file.name), file)
        if not top.values:
            raise ValueError(f"{file.name} is empty, or holds only comments. bmsfit demo writes a study to start from.")
        _check_format(top)
        top = top.checked(_TOP | _SECTIONS, _RENAMED)
        for name, example in {"data": "[data]", "models": "[models.bms]"}.items():
            if not top.get(name):
                raise top.fault(f"The study has no {name}. Add a section {example}.")

        seed = top.whole("seed", 0, 0)
        data = DataPlan.of(top.inner("data"), seed, _MISPLACED)
        models = {
            name: ModelPlan.of(name, keys, top.get("formula"), seed, _MISPLACED)
            for name, keys in top.inner("models").named_sections("bms").items()
        }
        if "holdout" in data.options:  # it asks for a validation
            top.values.setdefault("validation", {})
        given = {name: top.inner(name) for name in top.only(_SECTIONS)}
        sections = given["scales"].named_sections("proposed") if "scales" in given else {}
        scales = {name: ScalePlan.of(keys, models, _MISPLACED) for name, keys in sections.items()}
        return cls(
            file,
            text,
            top.get("format"),
            top.get("title") or file.stem,
            top.get("description", ""),
            seed,
            top.path("output") if "output" in top.values else file.with_name(f"{file.stem}-results"),
            data,
            models,
            ValidationPlan.of(given["validation"], models, _MISPLACED) if "validation" in given else None,
            CheckPlan.of(given.get("checks") or Keys({}, file, "checks"), models, _MISPLACED),
            BootstrapPlan.of(given["bootstrap"], models, _MISPLACED) if "bootstrap" in given else None,
            scales,
            DecisionPlan.of(
                given.get("decision", Keys({}, file, "decision")), candidates_of(models, scales), _MISPLACED
            ),
        )

    @property
    def counts(self) -> str:
        """The column of claims that the tariffs are judged on."""
        if self.validation is not None:
            return self.validation.counts
        return next(iter(self.models.values())).counts

    @property
    def files(self) -> dict[str, Path]:
        """The data and the scale tables, by the names that the study gives them."""
        return self.data.files | {name: path for plan in self.scales.values() for name, path in plan.files.items()}


def _check_format(top: Keys) -> None:
    """Before any other key: a later format may have keys that this release does not know."""
    version = top.get("format")
    if version is None:
        top.checked(_TOP | _SECTIONS, _RENAMED)  # it may only be misspelt
        raise top.fault(f"The study must say which format it has. Put the line format = {FORMAT} at its top.")
    if type(version) is int and version > FORMAT:
        raise top.fault(
            f"The study has format {version}, and bmsfit {bmsfit.__version__} reads format {FORMAT}. Upgrade bmsfit."
        )
    if type(version) is not int or version < 1:
        raise top.fault(f"format must be a whole number, as in format = {FORMAT}, not {version!r}.")
