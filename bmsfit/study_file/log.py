"""The progress and the warnings of a study's run."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bmsfit.errors import BmsfitWarning, warn
from bmsfit.panel.reading.claim_files import WHERE_UNMATCHED
from bmsfit.study_file.file_names import UNMATCHED
from bmsfit.study_file.syntax import in_toml

# Where a warning points at an attribute of a Python object, the reader of a report has a file. Each key is a constant
# of the module that warns, or a public name, so that rewording a warning cannot break the link.
_IN_FILES = {
    WHERE_UNMATCHED: f"A run lists them all in {UNMATCHED}.",
    "fit_notes": "tables/validation-warnings.csv",
    "use sample()": "give the model sample = true",
}


@dataclass
class Log:
    """Tells the user each step, and keeps its warnings for the report."""

    progress: bool
    notes: list[tuple[str, str]] = field(default_factory=list)  # the subject, and the warning

    @contextmanager
    def step(self, subject: str, announcement: str = "") -> Iterator[None]:
        if self.progress and announcement:
            print(announcement, file=sys.stderr)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", BmsfitWarning)
                yield
        finally:
            for found in caught:
                if issubclass(found.category, BmsfitWarning):
                    self.note(subject, str(found.message))
                else:
                    warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)

    def note(self, subject: str, message: str) -> None:
        for attribute, file in _IN_FILES.items():
            message = message.replace(attribute, file)
        message = in_toml(message)
        if (subject, message) not in self.notes:
            self.notes.append((subject, message))
            warn(f"{subject}: {message}")
