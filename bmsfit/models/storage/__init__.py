"""Saved fits: versioned JSON, as docs/saved-format.md sets out.

Every key of the format is spelt out, here or by the model that owns it, and none is taken from a class or an attribute.
So the package may be rearranged freely, and old files still load. This folder knows no model.

A new key or a new meaning needs a new `VERSION`, and a folder of files for it under ``tests/models/saved``.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import bmsfit
from bmsfit._files.writing.atomic import write_text
from bmsfit.errors import DataError
from bmsfit.models.storage.chains import Chains
from bmsfit.models.storage.document import Damaged, Entry, Record, parse, to_text
from bmsfit.models.storage.draws import read_draws, writing_draws

FORMAT = "bmsfit-fit"
VERSION = 4

Draws = Callable[[], Any]  # gives the `Chains` of a posterior fit
Value = TypeVar("Value")


def write(
    path: str | os.PathLike[str], content: Record, chains: Chains | None, read_back: Callable[[Entry, Draws], object]
) -> None:
    """Write `content` to `path`, and any posterior draws beside it. If that fails, an earlier fit there stays whole."""
    document = {"format": FORMAT, "version": VERSION, "bmsfit": bmsfit.__version__, **content}
    text = to_text(document)
    try:  # better to learn now than at the next renewal
        read_back(Entry(json.loads(text), version=VERSION), lambda: chains)
    except Damaged as error:
        raise ValueError(f"This fit cannot be saved, as it could not be used: {error} Simplify the model.") from None
    if chains is None:
        write_text(path, text)
        return
    with writing_draws(chains, Path(path).expanduser().resolve()) as draws:
        write_text(path, to_text(document | {"draws": draws}))


def read(path: str | os.PathLike[str], build: Callable[[Entry, Draws], Value]) -> Value:
    """What `build` makes of the document in `path`. Damage that it finds is reported as a `DataError`."""
    file = Path(path).expanduser()
    try:
        document = _open(file)
        return build(document, lambda: read_draws(document["draws"], file.resolve() if file.is_symlink() else file))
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
    return replace(document, version=version)
