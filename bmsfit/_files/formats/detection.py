"""Telling a file's format from its first bytes, and handing it to its reader."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from bmsfit._files.formats import statistical, typed
from bmsfit._files.formats.delimited import read_delimited
from bmsfit._files.formats.layout import Cells
from bmsfit._files.formats.packing import unpack
from bmsfit._files.formats.workbooks import read_workbook, table_sheets
from bmsfit._files.reading import Reading
from bmsfit._files.text import existing_file
from bmsfit.errors import DataError

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_TYPED_FORMATS: dict[str, tuple[tuple[bytes, ...], Callable[[bytes, str, Reading], pd.DataFrame]]] = {
    "Parquet": ((b"PAR1\x15",), typed.read_parquet),
    "Feather": ((b"ARROW1\0",), typed.read_feather),
    "R": ((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0", b"A\n2\n", b"A\n3\n"), typed.read_r),
    "Stata": (
        (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))),
        statistical.read_stata,
    ),
    "SAS": ((_SAS_MAGIC,), statistical.read_sas),
    "SAS transport": ((b"HEADER RECORD*******LIB",), statistical.read_sas_transport),
}
_OTHER_FORMATS = {
    b"$FL": "an SPSS file. Save it as Stata, Excel or CSV",
    **dict.fromkeys([b"7z\xbc\xaf", b"Rar!\x1a", b"\x04\x22\x4d\x18"], "a kind of archive that is not read. Unpack it"),
    b"SQLite format": "a database. Export the table as CSV or Parquet",
    b"**COMPRESSED**": "a SAS CPORT file. Import it into SAS, and save it as .sas7bdat",
    **dict.fromkeys([b"\x80\x04\x95", b"\x80\x05\x95"], "a pickle, which could run code. Save it as Parquet or CSV"),
    b"%PDF": "a PDF. Export the table as CSV or Excel",
    **dict.fromkeys([b"\x89PNG", b"\xff\xd8\xff"], "a picture, not a table. Export the table as CSV or Excel"),
    b"version https://git-lfs": "a Git LFS pointer, not the file. Run git lfs pull",
}


def load(path: str | os.PathLike[str], name: str, reading: Reading, expect: Sequence[str]) -> Cells | pd.DataFrame:
    """The cells of a text file or sheet, or the frame of a format that states its types."""
    data, members = _content(path, name)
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
    if data[257:262] == b"ustar":
        raise DataError(f"{name} is a tar archive. Unpack it, and name the file to read.")
    return read_delimited(data, name, reading, expect)


def sheets_of(path: str | os.PathLike[str], expect: Sequence[str]) -> list[str]:
    """The sheets of a workbook that hold the table. Any other file has none."""
    name = os.path.basename(path)
    data, members = _content(path, name)
    if len(members) < 2 and not data.startswith(_XLS_MAGIC):
        return []
    with _damage_explained(name, "Excel"):
        return table_sheets(data, name, expect, any(member.endswith("workbook.xml") for member in members))


def _content(path: str | os.PathLike[str], name: str) -> tuple[bytes, list[str]]:
    data = existing_file(path).read_bytes()
    with _damage_explained(name, "Excel or ZIP" if data.startswith(b"PK") else "compressed"):
        return unpack(data, name)


@contextmanager
def _damage_explained(name: str, kind: str) -> Iterator[None]:
    """Each library fails in its own way on a damaged file, so all are turned into one error."""
    try:
        yield
    except (DataError, MemoryError, ModuleNotFoundError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"{name} looks like {kind} data, but cannot be read ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged or cut short: save or copy it again."
        ) from error
