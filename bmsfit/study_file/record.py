"""What it takes to repeat a study: the versions, the seed, and hashes of what went in."""

from __future__ import annotations

import datetime
import hashlib
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

import bmsfit
from bmsfit.datasets.real import FRENCH_MOTOR, LGPIF
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.plan import FORMAT

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "formulaic", "matplotlib")
_SAMPLERS = ("pymc", "nutpie", "arviz")
_PUBLIC = {"french_motor": FRENCH_MOTOR, "lgpif": LGPIF}


def file_hashes(files: Mapping[str, Path]) -> dict[str, str]:
    hashes = {}
    for name, path in files.items():
        with path.open("rb") as file:
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def record_of(findings: Findings, hashes: dict[str, str], saved: Mapping[str, str]) -> dict[str, Any]:
    """The content of record.json. `hashes` are of the files as they were read, and `saved` has each fit's file."""
    plan, panel = findings.plan, findings.panel
    sampled = any(model.sampling is not None for model in plan.models.values())
    libraries = {name: metadata.version(name) for name in _LIBRARIES + _SAMPLERS * sampled}
    if public := _PUBLIC.get(plan.data.dataset or ""):
        hashes = {public.name: public.sha256} | hashes
    return {
        "format": FORMAT,
        "title": plan.title,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "seed": plan.seed,
        "versions": {"bmsfit": bmsfit.__version__, "python": platform.python_version(), **libraries},
        "platform": f"{platform.system()} {platform.machine()}",
        "study": {"file": plan.file.name, "sha256": hashlib.sha256(plan.text.encode()).hexdigest()},
        "data": {
            "dataset": plan.data.dataset,
            "contracts": int(panel.internal.layout.opening.sum()),
            "policies": panel.n_policies,
            "sha256": frame_hash(panel.frame),
        },
        "files": hashes,
        "fits": dict(saved),
        "warnings": [{"subject": subject, "message": message} for subject, message in findings.log.notes],
    }


def frame_hash(frame: pd.DataFrame) -> str:
    """A hash of the names and values as they were read, whichever file or simulator they came from."""
    digest = hashlib.sha256()
    for name, column in frame.items():
        digest.update(f"{name}\0".encode())
        digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().astype("<u8").tobytes())
    return digest.hexdigest()
