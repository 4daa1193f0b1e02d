"""The check, before any work, of the files that results are to be written to."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from bmsfit._files.text import as_sources
from bmsfit._files.writing.spreadsheets import check_suffix


def check_outputs(outputs: Mapping[str, str | os.PathLike[str] | None], inputs: Iterable[object] = ()) -> None:
    """Refuse the outputs of tables as `check_distinct` does, and those whose format is unknown."""
    check_distinct(outputs, inputs)
    for path in outputs.values():
        if path is not None:
            check_suffix(path)


def check_distinct(outputs: Mapping[str, str | os.PathLike[str] | None], inputs: Iterable[object]) -> None:
    """Refuse an output that would replace an input or another output.

    `outputs` holds the paths by the names of their options. An input that is not a path, such as a frame, is ignored.
    """
    sources = (each for source in inputs if source is not None for each in as_sources(source))
    read = [path for path in sources if isinstance(path, str | os.PathLike)]
    written: dict[str, str | os.PathLike[str]] = {}
    for option, path in outputs.items():
        if path is None:
            continue
        if any(_same_file(path, other) for other in read):
            raise ValueError(f"{option} names {path}, which is an input and would be overwritten. Name a new file.")
        for earlier, other in written.items():
            if _same_file(path, other):
                raise ValueError(f"{earlier} and {option} both name {path}. Give each a file of its own.")
        written[option] = path


def _same_file(*paths: str | os.PathLike[str]) -> bool:
    first, second = (Path(path).expanduser().resolve() for path in paths)
    return first.samefile(second) if first.exists() and second.exists() else first == second
