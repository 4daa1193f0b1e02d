"""A posterior fit's draws, in a Parquet file beside its JSON, which names that file and holds its hash."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bmsfit._files.writing.atomic import atomic_file
from bmsfit.errors import DataError
from bmsfit.models.storage.chains import Chains, read_chains, write_chains
from bmsfit.models.storage.document import Entry, Record


@contextmanager
def writing_draws(chains: Chains, fit_file: Path) -> Iterator[Record]:
    """Yield the JSON's record of the draws. They take their place once the block has written the JSON.

    Two files cannot be replaced at one stroke. So the new draws wait under a name that `read_draws` also tries, and at
    every moment the JSON on disk, old or new, finds its own.
    """
    final, waiting = _beside(fit_file), _waiting(fit_file)
    if final.is_dir():
        raise IsADirectoryError(f"Cannot write the draws to {final}: a folder has that name.")
    _settle(fit_file)
    try:
        with atomic_file(waiting) as draft:
            write_chains(chains, draft)
        yield {"file": final.name, "sha256": _hash(waiting)}
    finally:
        _settle(fit_file)


def read_draws(entry: Entry, fit_file: Path) -> Chains:
    """The draws whose hash the JSON holds. The JSON may have been renamed, with or without them."""
    name, digest = entry["file"].text(), entry["sha256"].text()
    entry["file"].require(re.fullmatch(r"[^/\\\0]+\.parquet", name), "must be a Parquet file's name, with no folder")
    candidates = [_beside(fit_file), fit_file.with_name(name), _waiting(fit_file)]
    present = [file for file in candidates if file.is_file()]
    if not present:
        raise DataError(f"The posterior draws of {fit_file} are missing. Put {name} back in the same folder.")
    file = next((file for file in present if _hash(file) == digest), None)
    if file is None:
        raise DataError(
            f"{present[0]} does not hold the posterior draws of {fit_file}: it is damaged, or belongs to another fit. "
            "Restore the two files together, or sample and save again."
        )
    return read_chains(file)


def _settle(fit_file: Path) -> None:
    """Put waiting draws in their place if the JSON on disk is theirs, and otherwise remove them."""
    waiting = _waiting(fit_file)
    if not waiting.exists():
        return
    if fit_file.is_file() and _hash(waiting).encode() in fit_file.read_bytes():
        waiting.replace(_beside(fit_file))
    else:
        waiting.unlink()


def _beside(fit_file: Path) -> Path:
    return fit_file.with_name(f"{fit_file.name.removesuffix('.json')}.draws.parquet")


def _waiting(fit_file: Path) -> Path:
    return fit_file.with_name(f".{fit_file.name}.new-draws.parquet")


def _hash(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
