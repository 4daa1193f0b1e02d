"""Telling a file's format from its first bytes, and handing it to its reader."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from bmsfit._files.formats import typed
from bmsfit._files.formats.delimited import read_delimited
from bmsfit._files.formats.layout import Cells
from bmsfit._files.formats.workbooks import read_workbook, table_sheets
from bmsfit._files.reading import Reading
from bmsfit._files.text import existing_file
from bmsfit.errors import DataError

_ZIP_MAGIC = b"PK\x03\x04"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_TYPED_FORMATS: dict[str, tuple[tuple[bytes, ...], Callable[[bytes, str, Reading], pd.DataFrame]]] = {
    "Parquet": ((b"PAR1\x15",), typed.read_parquet),
    "Feather": ((b"ARROW1\0",), typed.read_feather),
    "R": ((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0", b"A\n2\n", b"A\n3\n"), typed.read_r),
    "Stata": ((b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))), typed.read_stata),
    "SAS": ((_SAS_MAGIC,), typed.read_sas),
    "SAS transport": ((b"HEADER RECORD*******LIB",), typed.read_sas_transport),
}
_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ": lzma.decompress,
    **{b"BZh%d1AY" % level: bz2.decompress for level in range(1, 10)},
}
_OTHER_FORMATS = {
    b"$FL": "an SPSS file. Save it as Stata, Excel or CSV",
    b"%PDF": "a PDF. Export the table as CSV or Excel",
    **dict.fromkeys([b"\x89PNG", b"\xff\xd8\xff"], "a picture, not a table. Export the table as CSV or Excel"),
    b"version https://git-lfs": "a Git LFS pointer, not the file. Run git lfs pull",
}


def load(path: str | os.PathLike[str], name: str, reading: Reading, expect: Sequence[str]) -> Cells | pd.DataFrame:
    """The cells of a text file or sheet, or the frame of a format that states its types."""
    data = existing_file(path).read_bytes()
    with _damage_explained(name, "compressed"):
        data = next((unpack(data) for magic, unpack in _COMPRESSIONS.items() if data.startswith(magic)), data)
    if len(members := _members(data, name)) == 1:
        with _damage_explained(name, "ZIP"):
            data = zipfile.ZipFile(io.BytesIO(data)).read(members[0])
        members = _members(data, name)
    if members or data.startswith(_XLS_MAGIC):
        xlsx = any(member.endswith("workbook.xml") for member in members)
        if members and not xlsx and not {"xl/workbook.bin", "content.xml"}.intersection(members):
            raise DataError(f"{name} is an archive of {len(members)} files. Unpack it, and name the one to read.")
        with _damage_explained(name, "Excel"):
            return read_workbook(data, name, reading, expect, xlsx)
    for kind, (magics, read) in _TYPED_FORMATS.items():
        if data.startswith(magics):
            with _damage_explained(name, kind):
                frame = read(data, name, reading)
            if frame.index.names == [None]:
                frame.index = pd.RangeIndex(1, len(frame) + 1)  # as R, SAS and Stata count their rows
            return frame
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise DataError(f"{name} is {what}.")
    return read_delimited(data, name, reading, expect)


def sheets_of(path: str | os.PathLike[str], expect: Sequence[str]) -> list[str]:
    """The sheets of a workbook that hold the table. Any other file has none."""
    data, name = existing_file(path).read_bytes(), os.path.basename(path)
    members = _members(data, name)
    if len(members) < 2 and not data.startswith(_XLS_MAGIC):
        return []
    with _damage_explained(name, "Excel"):
        return table_sheets(data, name, expect, any(member.endswith("workbook.xml") for member in members))


def _members(data: bytes, name: str) -> list[str]:
    """The files in `data`, if it is a ZIP archive, as most workbooks are."""
    if not data.startswith(_ZIP_MAGIC):
        return []
    with _damage_explained(name, "Excel or ZIP"):
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return [member for member in names if not member.endswith("/") and not member.startswith("__MACOSX")]


@contextmanager
def _damage_explained(name: str, kind: str) -> Iterator[None]:
    """Each library fails in its own way on a damaged file, so all are turned into one error."""
    try:
        yield
    except (DataError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"{name} looks like {kind} data, but cannot be read ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged or cut short: save or copy it again."
        ) from error
