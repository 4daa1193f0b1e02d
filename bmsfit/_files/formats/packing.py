"""Unpacking compressed files, within a limit on what they unpack to."""

from __future__ import annotations

import bz2
import functools
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from bmsfit import limits
from bmsfit.errors import DataError

_ZIP_MAGIC = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_BLOCK = 1 << 22
_HELD = 1 << 28  # a larger content is measured first, so that one beyond the limit never fills the memory
_REMEDY = "Keep only the rows and columns that you need, or convert it to Parquet for ParquetPanel."


def unpack(data: bytes, name: str) -> tuple[bytes, list[str]]:
    """`data` without its layers of compression, and its members if it is an archive of several, as a workbook is."""
    layers = 0
    while True:
        members = _members(data, name) if data.startswith(_ZIP_MAGIC) else []
        stream = next((stream for magic, stream in _STREAMS.items() if data.startswith(magic)), None)
        if len(members) == 1:
            stream = functools.partial(_member, members[0])
        if stream is None:
            return data, members
        layers += 1
        limits.WRAPPINGS.check(layers, f"{name} has {{}} or more layers of compression", "Unpack it.", DataError)
        data = _read(stream, data, name)


def _member(member: str, file: io.BytesIO) -> Any:
    return zipfile.ZipFile(file).open(member)


def _members(data: bytes, name: str) -> list[str]:
    entries = zipfile.ZipFile(io.BytesIO(data)).infolist()  # zipfile reads no more of a member than its stated size
    limits.UNPACKED.check(sum(e.file_size for e in entries), f"{name} unpacks to {{}} bytes", _REMEDY, DataError)
    if any(entry.flag_bits & 1 for entry in entries):
        raise DataError(f"{name} has a password. Unpack it, and name the file to read.")
    return [entry.filename for entry in entries if not entry.is_dir() and not entry.filename.startswith("__MACOSX")]


def _read(stream: Callable[[io.BytesIO], Any], data: bytes, name: str) -> bytes:
    blocks, size = [], 0
    with stream(io.BytesIO(data)) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            limits.UNPACKED.check(size, f"{name} unpacks to {{}} bytes or more", _REMEDY, DataError)
            if size <= _HELD:
                blocks.append(block)
    if size <= _HELD:
        return b"".join(blocks)
    blocks.clear()
    with stream(io.BytesIO(data)) as file:
        return file.read(size)
