"""Writing a file or a folder of results so that a failed or interrupted run leaves the earlier ones as they were."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from bmsfit.errors import first_few

MANIFEST = ".bmsfit-files.json"  # lists what we wrote in a folder, to tell it from what the user put there
_PATIENCE = 120  # seconds. The lock is held only while folders are renamed.


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the suffix of `path`, and move it onto `path` if the block ends without error.

    Missing parent folders are made. A link is followed, and an earlier file's permissions are kept.
    """
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write the file {path}: a folder has that name.")
    draft = _beside(target, f"{secrets.token_hex(4)}{target.suffix}")
    with _named(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
        try:
            yield draft
            _flush(draft)
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _named(path: object) -> Iterator[None]:
    """Name the file in an error of the system, which would name a temporary one or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:  # worded already
            raise
        hint = " If it is open in another program, close it." * isinstance(error, PermissionError)
        raise type(error)(f"Cannot write {path}: {os.strerror(error.errno)}.{hint}") from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` to `path` atomically, in UTF-8."""
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


@contextmanager
def atomic_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary folder, and put it in the place of `path` if the block ends without error.

    Files that an earlier call wrote are replaced as a set, so none goes stale. Any other file in `path` is kept.
    Calls that end together take turns, and the folder then holds the whole result of the last.

    Raises
    ------
    FileExistsError
        If `path` holds files but was not written by this function, or if a new file has the name of a file that
        the user put there.
    """
    target = Path(path).expanduser().resolve()
    retired = _beside(target, "previous")
    draft = _beside(target, secrets.token_hex(4))
    with _named(path), _locked(target):
        _finish_swap(target, retired)
        check_replaceable(target, path)
        draft.mkdir()
    try:
        yield draft
        with _named(path):
            written = sorted(_files_in(draft))
            (draft / MANIFEST).write_text(json.dumps(written, indent=1), encoding="utf-8")
            for name in [*written, MANIFEST]:
                _flush(draft / name)
            with _locked(target):
                _finish_swap(target, retired)
                if clashes := sorted(_foreign_files(target).intersection(written)):
                    raise FileExistsError(
                        f"The folder {path} holds {first_few(clashes)}, which bmsfit did not write and will not "
                        "replace. Move that away, or choose another folder."
                    )
                _swap(draft, target, retired)
    except OSError as error:
        if str(draft) not in str(error):
            raise
        raise type(error)(str(error).replace(str(draft), str(path))) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _swap(draft: Path, target: Path, retired: Path) -> None:
    try:
        if target.exists():
            shutil.copymode(target, draft)
            target.rename(retired)
        draft.rename(target)
    finally:
        _finish_swap(target, retired)


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it if the process dies."""
    target.parent.mkdir(parents=True, exist_ok=True)
    file = _beside(target, "lock")
    try:
        with filelock.FileLock(file, timeout=_PATIENCE):
            try:
                yield
            finally:
                with suppress(OSError):  # filelock starts again if the file that it waited for is gone
                    file.unlink()
    except filelock.Timeout:
        raise TimeoutError(f"Another run has held {target} for {_PATIENCE} seconds. Let it end, or stop it.") from None


def _beside(target: Path, tag: str) -> Path:
    """A hidden name in the same folder, since only a rename within one file system is atomic."""
    return target.with_name(f".{target.name}.bmsfit-{tag}")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _files_in(folder: Path) -> set[str]:
    found = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return {path.relative_to(folder).as_posix() for path in found} - {MANIFEST}


def files_replaced_in(path: str | os.PathLike[str]) -> list[Path]:
    """The files that `atomic_folder` wrote in `path` before, and would replace or remove."""
    folder = Path(path).expanduser()
    if not (folder / MANIFEST).is_file():
        return []
    return [folder / name for name in _files_in(folder) - _foreign_files(folder)]


def _foreign_files(folder: Path) -> set[str]:
    try:
        ours = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        ours = []
    return _files_in(folder).difference(ours)


def check_replaceable(target: Path, shown: object) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise NotADirectoryError(f"Cannot write the folder {shown}: a file has that name.")
    if Path.cwd().resolve().is_relative_to(target):
        raise FileExistsError(f"Cannot replace {shown}, as it holds the working folder. Name a folder inside it.")
    if not (target / MANIFEST).exists() and any(not entry.name.startswith(".") for entry in target.iterdir()):
        raise FileExistsError(
            f"The folder {shown} holds files that bmsfit did not write. Choose a new or empty folder for the results."
        )


def _finish_swap(target: Path, retired: Path) -> None:
    """Complete or undo a swap, also one that a killed process left half done."""
    if not retired.exists():
        return
    if not target.exists():
        retired.rename(target)
        return
    for name in _foreign_files(retired):
        kept = target / name
        while os.path.lexists(kept):
            kept = kept.with_name(f"{kept.name}.kept")
        kept.parent.mkdir(parents=True, exist_ok=True)
        (retired / name).rename(kept)
    shutil.rmtree(retired)
