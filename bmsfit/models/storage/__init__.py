"""Saved fits: versioned JSON, as docs/saved-fits.md sets out.

Every key of the format is spelt out in this package, and none is taken from a class or an attribute. So the package
may be rearranged freely, and old files still load. A new key or a new meaning needs a new `VERSION`, and a folder of
files for it under ``tests/models/saved``.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import bmsfit
from bmsfit._files.writing.atomic import write_text
from bmsfit.errors import DataError
from bmsfit.models.bayes.results import PosteriorFit
from bmsfit.models.fitting.results import Fit
from bmsfit.models.storage.document import Damaged, Entry, parse, to_text
from bmsfit.models.storage.draws import read_draws, writing_draws
from bmsfit.models.storage.fits import read_fit, write_fit

FORMAT = "bmsfit-fit"
VERSION = 1


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write `fit` to `path`, and any posterior draws beside it. If that fails, an earlier fit there stays whole."""
    if not isinstance(fit, Fit):
        raise TypeError(f"Only a fit can be saved, not a {type(fit).__name__}. Call the model's fit() first.")
    document = {"format": FORMAT, "version": VERSION, "bmsfit": bmsfit.__version__, **write_fit(fit)}
    text = to_text(document)
    chains: Any = fit._chains if isinstance(fit, PosteriorFit) else None
    try:  # better to learn now than at the next renewal
        read_fit(Entry(json.loads(text)), lambda: chains)
    except Damaged as error:
        raise ValueError(f"This fit cannot be saved, as it could not be used: {error} Simplify the model.") from None
    if chains is None:
        write_text(path, text)
        return
    with writing_draws(chains, Path(path).expanduser().resolve()) as draws:
        write_text(path, to_text(document | {"draws": draws}))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that ``fit.save(path)`` wrote, in this release or an earlier one. No code from the file is run.

    Raises
    ------
    DataError
        If the file is not a saved fit, is damaged, comes from a newer release, or lacks its posterior draws.
    """
    file = Path(path).expanduser()
    try:
        document = _open(file)
        return read_fit(document, lambda: read_draws(document["draws"], file.resolve() if file.is_symlink() else file))
    except Damaged as error:
        raise DataError(f"The saved fit {file} is damaged: {error} Restore it, or fit and save again.") from None


def _open(file: Path) -> Entry:
    if not file.is_file():
        raise FileNotFoundError(f"There is no saved fit {file}{': that is a folder' if file.is_dir() else ''}.")
    document = parse(file.read_bytes(), FORMAT)
    if document is None:
        raise DataError(f"{file} is not a saved fit. Give the file that fit.save() or bmsfit fit --save wrote.")
    if (version := document["version"].whole(lowest=1)) > VERSION:
        raise DataError(
            f"{file} was saved in format version {version}, and bmsfit {bmsfit.__version__} reads up to version "
            f"{VERSION}. Upgrade bmsfit."
        )
    return document
