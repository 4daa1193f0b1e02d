"""From a file's bytes to text: byte-order marks, UTF-16 and Windows code pages."""

from __future__ import annotations

import codecs
import glob
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from bmsfit import limits
from bmsfit.errors import DataError, suggest, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "gbk",
    "cp950",
    "cp932",
    "cp949",
    "mac_roman",
)
_WORD_WITH_HIGH_BYTES = re.compile(rb"[A-Za-z]{0,20}(?:[\x80-\xff][@-{}~]*){1,40}")


def existing_file(path: str | os.PathLike[str]) -> Path:
    """`path` as a `Path`, after a check that it names a file."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if not file.exists():
        nearest = suggest(file.name, os.listdir(file.parent)) if file.parent.is_dir() else ""
        raise FileNotFoundError(f"There is no file {path}." + (f" {nearest}" if nearest.startswith("Did") else ""))
    return file


def as_sources(source: Any) -> list[Any]:
    """The files or frames that `source` stands for. A path with ``*`` or ``?`` is a pattern, taken in natural order."""
    found: list[Any] = []
    for each in source if isinstance(source, list | tuple) else [source]:
        path = Path(each).expanduser() if isinstance(each, str | os.PathLike) else None
        if path is None or not re.search(r"[*?]", str(path)) or os.path.exists(path):
            found.append(each)
            continue
        matches = map(Path, glob.glob(str(path).replace("[", "[[]")))
        files = [file for file in matches if file.is_file() and not file.name.startswith("~$")]  # Excel's lock files
        if not files:
            raise FileNotFoundError(f"No file matches {each}.")
        found += sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)))
    if not found:
        raise ValueError("The list of files is empty.")
    limits.FILES.check(len(found), "There are {} files to read")
    paths = Counter(Path(each).expanduser().resolve() for each in found if isinstance(each, str | os.PathLike))
    if twice := [path for path, times in paths.items() if times > 1]:
        raise ValueError(f"{twice[0].name} is named twice, so its rows would count twice. Name each file once.")
    return found


def read_text(path: str | os.PathLike[str], encoding: str | None = None, *, remedy: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with ``\\n`` for every line end.

    Parameters
    ----------
    encoding
        Needed only for a code page other than Windows-1252. A byte-order mark overrules it.
    remedy
        What to tell the user when the encoding is in doubt. By default: to save the file as UTF-8.
    """
    file = existing_file(path)
    text = decode(file.read_bytes(), file.name, encoding, remedy or "save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes, name: str, encoding: str | None, remedy: str) -> str:
    """Decode the bytes of the file `name`. An unmarked code page is taken as Windows-1252 only if it looks so."""
    if encoding is not None:
        check_encoding(encoding)
    known = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or encoding or _bare_utf16(data)
    try:
        return data.decode(known or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
        if known:
            raise DataError(f"Line {line} of {name} is not {known} text. To mend that, {remedy}.") from None
        return _decode_code_page(data, error.start, f"Line {line} of {name}", remedy)


def check_encoding(encoding: str) -> None:
    """Raise a `ValueError` unless `encoding` names a text encoding."""
    try:
        "a".encode(encoding)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. {suggest(encoding, ['utf-8', *_CODE_PAGES])}") from None


def _bare_utf16(data: bytes) -> str | None:
    """Without a mark, UTF-16 shows as a zero in every second byte of the digits and separators."""
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > max(min(len(data), 2000) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(data: bytes, start: int, place: str, remedy: str) -> str:
    words = _WORD_WITH_HIGH_BYTES.findall(data, max(start - 20, 0), start + 1_000_000)
    readable = data[: start + 1_000_000].decode("utf-8", "replace")
    broken = readable.count("\ufffd")
    sound = len(readable) - len(readable.encode("ascii", "ignore")) - broken
    first = next((word for word in words if "\ufffd" in word.decode("utf-8", "replace")), words[0])
    if sound >= broken:
        raise DataError(
            f"{place} is not UTF-8, at {first.decode('utf-8', 'replace')!r}, though other parts of the file are. "
            f"Retype that text. If the file has another encoding, {remedy}."
        )
    # Western languages accent a letter here and there. Other scripts fill whole words with high bytes.
    western = sum(bool(re.search(rb"[\x80-\xff]{3}|^(?:[\x80-\xff]{2}|(?:[\x81-\x9f].){2,})$", word)) for word in words)
    if western <= len(words) / 10 and _decodes(data, "cp1252"):
        warn(
            f"{place} is not UTF-8, so the file was read as Windows-1252, which gives {first.decode('cp1252')!r}. "
            f"If that is wrong, {remedy}."
        )
        return data.decode("cp1252")
    readings = [f"{first.decode(page, 'replace')!r} in {page}" for page in _CODE_PAGES if _decodes(data, page)]
    raise DataError(
        f"{place} is not UTF-8, and the file does not say which encoding it has. The text reads "
        f"{', '.join(readings)}. To settle it, {remedy}."
    )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
