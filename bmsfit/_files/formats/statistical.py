"""SAS and Stata files, through the public interfaces of pyreadstat and pandas."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.formats.typed import decode_columns
from bmsfit._files.reading import Reading
from bmsfit.errors import DataError

# SAS keeps a date as days since 1960, and a date with a time as seconds. Only the column's format tells which it is.
_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:[BE]|IS)8601(?:D[NTXZ]|LX)|NLDATM.*|...DFDT"
)
_DAYS = re.compile(
    r"DATE|DAY|DOWNAME|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JULDAY|JULIAN|MONNAME|MONTH|MONYY|YYMON|QTRR?"
    r"|WEEKDA(?:TE|TX|Y)|WEEK[UVW]|WORDDAT[EX]|YEAR|NENGO|MINGUO|(?:[BE]|IS)8601DA|NLDATE.*|...DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_BYTES = "ISO-8859-1"  # it keeps every byte, so that the true encoding can be found afterwards


def read_stata(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A Stata file. A variable becomes a category only if each of its values has a label."""
    import pyreadstat

    with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False, preserve_dtypes=False) as reader:
        frame, label_sets = reader.read(), reader.value_labels()
    # pandas has no public way from a variable to its set of labels.
    set_names = pyreadstat.read_dta(io.BytesIO(data), metadataonly=True)[1].variable_to_label if label_sets else {}
    for column, set_name in set_names.items():
        labels = label_sets.get(set_name, {})
        if labels and frame[column].dropna().isin(list(labels)).all():
            ordered = dict.fromkeys(labels[code] for code in sorted(frame[column].dropna().unique()))
            frame[column] = pd.Categorical(frame[column].map(labels), categories=list(ordered))
    return frame


def read_sas(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A SAS data set. It states its encoding, which `reading` may overrule."""
    import pyreadstat

    stated = pyreadstat.read_sas7bdat(io.BytesIO(data), metadataonly=True, encoding=_BYTES)[1].number_rows
    limits.CONTRACTS.check(stated or 0, f"{name} has {{}} rows", error=DataError)
    return _read_sas(pyreadstat.read_sas7bdat, data, name, reading, as_bytes=reading.encoding is not None)


def read_sas_transport(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A SAS transport file of version 5 or 8. It states neither its encoding nor its number of rows."""
    import pyreadstat

    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError(f"{name} holds several data sets. Export the one to read on its own.")
    if len(data) % 80:
        raise ValueError("it does not end with a whole record of 80 bytes")
    return _read_sas(pyreadstat.read_xport, data, name, reading, as_bytes=True)


def _read_sas(read: Any, data: bytes, name: str, reading: Reading, as_bytes: bool) -> pd.DataFrame:
    frame, about = read(io.BytesIO(data), disable_datetime_conversion=True, encoding=_BYTES if as_bytes else None)
    for column in frame.columns:
        if about.readstat_variable_types[column] == "string":
            if as_bytes:
                frame[column] = frame[column].astype(object).map(lambda text: text.encode(_BYTES), na_action="ignore")
            continue
        shown = (about.original_variable_types[column] or "").upper().rstrip("0123456789.")
        if unit := "s" if _SECONDS.fullmatch(shown) else "D" if _DAYS.fullmatch(shown) else None:
            seconds = frame[column].astype(float) * (86_400 if unit == "D" else 1)
            frame[column] = seconds.round().to_numpy().astype("timedelta64[s]") + np.datetime64("1960-01-01", "s")
    return decode_columns(frame, name, reading)
