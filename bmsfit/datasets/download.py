"""Finding a data file: in the folder that ``BMSFIT_DATA`` names, in the cache, or at its source."""

from __future__ import annotations

import hashlib
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from bmsfit.errors import DataError

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class RemoteFile:
    """A published file, fixed by its hash."""

    name: str
    folder_url: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{self.folder_url}/{self.name}"


def fetch(file: RemoteFile) -> Path:
    """The path of a checked copy of `file`. It is downloaded only if there is none on this machine."""
    if (folder := os.environ.get("BMSFIT_DATA")) and (local := Path(folder).expanduser() / file.name).is_file():
        if not _is_intact(local, file):
            raise DataError(
                f"{local} is not the published file: its SHA-256 is not {file.sha256}. "
                f"Replace it with {file.url}, saved as it is and not through a spreadsheet."
            )
        return local

    import pooch

    cache = Path(os.environ.get("BMSFIT_CACHE") or pooch.os_cache("bmsfit")).expanduser()
    if (cached := cache / file.name).is_file() and _is_intact(cached, file):
        return cached
    by_hand = f"Save that file as {cached}, or in a folder that the environment variable BMSFIT_DATA names."
    print(f"Downloading {file.name} to {cache}", file=sys.stderr)
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        return Path(pooch.retrieve(file.url, f"sha256:{file.sha256}", file.name, cache, downloader=downloader))
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"status {status}" if status else type(error).__name__
        raise OSError(f"Could not download {file.url} ({cause}). {by_hand}") from error
    except ValueError as error:
        raise DataError(
            f"What arrived from {file.url} is not the published file: its SHA-256 differs, so it was thrown away. "
            f"A proxy may have answered in its place. {by_hand}"
        ) from error
    finally:
        logger.disabled = was_disabled


def _is_intact(path: Path, file: RemoteFile) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == file.sha256
