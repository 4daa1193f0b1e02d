"""Finished fits kept in a folder, so that an interrupted study resumes.

A file's name is a digest of all that its content depends on. So a change of data, model, settings or code gives other
names, and an old result is never taken for a new one.
"""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bmsfit
from bmsfit._files.writing.atomic import atomic_file


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one fit of a study leaves: plain values and arrays of numbers, or the reason why it failed."""

    facts: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    error: str | None = None

    @classmethod
    def of_error(cls, error: Exception) -> Outcome:
        ours = isinstance(error, ValueError | bmsfit.ConvergenceError)
        return cls(error=str(error) if ours else f"{type(error).__name__}: {error}")


def digest(*parts: object) -> str:
    """Arrays count by their content, and anything else by its ``repr``."""
    total = hashlib.sha256()
    for part in parts:
        content = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        total.update(hashlib.sha256(content).digest())
    return total.hexdigest()


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"The checkpoint must be a folder, and {folder} is a file. Choose another name.")
        self.folder.mkdir(parents=True, exist_ok=True)

    def read(self, key: str) -> Outcome | None:
        """None if there is no such file, or it is damaged. Then the fit is run again."""
        path = self._path(key)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if stored.zip.testzip() is not None:  # an array's own reading may stop short of its checksum
                    return None
                arrays = dict(stored)
            header = json.loads(arrays.pop("header").tobytes())
            return Outcome(header["facts"], arrays) if header["name"] == path.name else None
        except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            return None

    def write(self, key: str, outcome: Outcome) -> None:
        """A failure is not kept, since its cause, such as a lack of memory, may pass."""
        if outcome.error is None:
            path = self._path(key)
            header = json.dumps({"name": path.name, "facts": outcome.facts}).encode()
            arrays: dict[str, Any] = {"header": np.frombuffer(header, dtype=np.uint8), **outcome.arrays}
            with atomic_file(path) as draft:
                np.savez(draft, **arrays)

    def _path(self, key: str) -> Path:
        return self.folder / f"{digest(_code(), key)[:40]}.npz"


@cache
def _code() -> str:
    """The source counts too, because a checkout changes more often than its version."""
    root = Path(bmsfit.__file__).parent
    files = sorted(path for part in ("panel", "models", "studies") for path in (root / part).rglob("*.py"))
    return digest(bmsfit.__version__, np.__version__, *(path.read_bytes() for path in files))
