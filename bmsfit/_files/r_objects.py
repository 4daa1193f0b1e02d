"""R's RData and RDS files, through the rdata package."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import rdata


def load(data: bytes, encoding: str | None) -> Any:
    """The object of an RDS file, or the objects of an RData file by name. `data` is not compressed."""
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "factor": _factor,
        "ordered": _factor,
        "Date": _dates,
        "POSIXct": _times,
        "integer64": _integer64,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Missing constructor|Unknown encoding|Unknown file type|Wrong ext")
        parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
        return rdata.conversion.convert(parsed, constructors, default_encoding=encoding)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    """rdata's own constructor looks up the label of each row in Python, which takes most of a large file's time."""
    positions, levels = pd.factorize(pd.Series(np.ravel(attributes["levels"]).tolist()))  # a level may be NA
    return pd.Categorical.from_codes(np.append(-1, positions)[np.ma.filled(codes, 0)], levels)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_floats(days), unit="D").array


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Clock times in the column's own time zone, so that midnight stays on its date."""
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None).array


def _integer64(bits: Any, attributes: Mapping[str, Any]) -> Any:
    """The bit64 package, which data.table uses for long ids, keeps integers in the bits of doubles."""
    values = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)
