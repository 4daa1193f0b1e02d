"""SAS transport files (.xpt), through pandas, with mends for what its reader lacks or gets wrong."""

from __future__ import annotations

import io
import re
import warnings

import pandas as pd

from bmsfit.errors import DataError

_CARD = 80  # the file is a run of cards of this many bytes
_HEADER = b"HEADER RECORD*******"
_VERSION_5_NAMES = {b"LIBV8  ": b"LIBRARY", b"MEMBV8 ": b"MEMBER ", b"DSCPTV8": b"DSCRPTR", b"NAMSTV8": b"NAMESTR"}
_FIRST_VARIABLE, _VARIABLE_SIZE, _LONG_NAME = 8 * _CARD, 140, slice(88, 120)


def load(data: bytes, name: str) -> pd.DataFrame:
    """The data set of a transport file of version 5 or 8, with its text still in bytes."""
    if data.count(_HEADER + b"MEMB") > 1:
        raise DataError(f"{name} holds several data sets. Export the one to read on its own.")
    version_8 = data.startswith(_HEADER + b"LIBV8")
    if version_8:
        data = _as_version_5(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        with pd.read_sas(io.BytesIO(data), format="xport", encoding=None, iterator=True) as reader:
            # pandas takes blanks in the last rows for the padding of the last card, and so loses those rows.
            size = len(data) - reader.record_start
            used = max(size - _CARD + len(data[-_CARD:].rstrip(b" ")), 0)
            reader.nobs = -(-used // reader.record_length)
            reader.columns = [str(i) for i in range(len(reader.fields))]  # short names of version 8 may repeat
            frame, fields = reader.read(), reader.fields
    names = []
    for i, (column, field) in enumerate(zip(frame.columns, fields, strict=True)):
        long_name = data[_FIRST_VARIABLE + i * _VARIABLE_SIZE :][_LONG_NAME].strip(b" \0") if version_8 else b""
        names.append((long_name or field["name"]).decode("latin-1"))
        if field["ntype"] == "numeric":
            frame[column] = _mend_numbers(frame[column], field["nform"].decode("latin-1").upper())
    return frame.set_axis(names, axis=1)


def _as_version_5(data: bytes) -> bytes:
    """Version 8 differs in the names of its headers, and in long names and labels that pandas can do without."""
    rows = data.index(_HEADER + b"OBSV8")
    head = re.split(re.escape(_HEADER) + b"LABELV", data[:rows])[0]
    for new, old in _VERSION_5_NAMES.items():
        head = head.replace(_HEADER + new, _HEADER + old)
    return head + (_HEADER + b"OBS     HEADER RECORD!!!!!!!" + b"0" * 30).ljust(_CARD) + data[rows + _CARD :]


def _mend_numbers(values: pd.Series, sas_format: str) -> pd.Series:
    values = values.mask(values.abs() <= 16.0**-65, 0.0)  # pandas reads IBM's zero as its smallest positive number
    if not sas_format.startswith(("DATE", "DDMMYY", "MMDDYY", "YYMMDD", "E8601D")):
        return values
    unit = "s" if sas_format.startswith(("DATETIME", "DATEAMPM", "E8601DT")) else "D"
    return pd.to_datetime(values, unit=unit, origin="1960-01-01")
