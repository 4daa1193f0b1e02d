"""R's RData and RDS files, through the rdata package."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import rdata
from dateutil.tz import tzlocal
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType

from bmsfit import limits
from bmsfit.errors import DataError, warn

# A saved workspace may hold functions and fitted models beside the table, and rdata cannot convert them all.
_NOT_DATA = {"CLO", "ENV", "PROM", "LANG", "SPECIAL", "BUILTIN", "EXPR", "BCODE", "EXTPTR", "S4", "NAMESPACE"}
_QUICK_WITH = ("1.0.", "1.1.")  # the versions of rdata whose insides `r_quick` is known to fit


def load(data: bytes, name: str, encoding: str | None) -> Any:
    """The object of an RDS file, or the objects of an RData file by name. `data` is not compressed."""
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "factor": _factor,
        "ordered": _factor,
        "Date": _dates,
        "POSIXct": _times,
        "integer64": _integer64,
    }

    def bounded(expand: Any) -> Any:
        def sequence(state: RObject) -> Any:  # R stores 1:n in a few bytes
            limits.CONTRACTS.check(state.value[0], f"{name} has a column of {{}} rows", error=DataError)
            return expand(state)

        return sequence

    compact = {key: bounded(make) if key.startswith(b"compact_") else make for key, make in DEFAULT_ALTREP_MAP.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Missing constructor|Unknown encoding|Unknown file type|Wrong ext")
        if (start := re.match(rb"(?:RDX[23]\n)?X\n", data)) and rdata.__version__.startswith(_QUICK_WITH):
            from bmsfit._files.formats.r_quick import parse

            parsed = parse(memoryview(data)[start.end() :], compact)
        else:
            parsed = rdata.parser.parse_data(data, altrep_constructor_dict=compact)
        encoding = encoding or parsed.extra.encoding or "utf-8"
        return rdata.conversion.convert(_data_only(parsed.object, encoding), constructors, default_encoding=encoding)


def local_times(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Give clock times to the columns that R saved with no zone. They meant the zone of the machine that saved them."""
    for column, values in frame.select_dtypes("datetimetz").items():
        local, world = values.dt.tz_convert(tzlocal()).dt.tz_localize(None), values.dt.tz_localize(None)
        frame[column] = local
        if (local == local.dt.normalize())[local.notna()].all():
            continue
        clocks = (world - world.dt.normalize()).dropna().unique()
        how = "this machine's zone"
        if len(clocks) <= 3 and clocks.max() - clocks.min() <= pd.Timedelta("2h") and not (clocks.seconds % 900).any():
            frame[column] = (world + pd.Timedelta("13h")).dt.normalize()  # zones run from 10 hours behind to 13 ahead
            how = "days that start at midnight in another zone"
        warn(
            f"Column {column!r} of {name} has times with no zone. They were read as {how}, so that the first is "
            f"{frame[column].dropna().iloc[0]}. If that is wrong, convert it in R with as.Date(format(x))."
        )
    return frame


def _data_only(node: Any, encoding: str) -> Any:
    """The parsed object with nothing in the place of code, and with each distinct text of a vector decoded once."""
    if isinstance(node, list | tuple):
        return type(node)(_data_only(item, encoding) for item in node)
    if not isinstance(node, RObject):
        return node
    if (node.referenced_object or node).info.type.name in _NOT_DATA:
        return RObject(replace(node.info, type=RObjectType.NILVALUE, object=False, attributes=False), None, None)
    attributes = _data_only(node.attributes, encoding)
    if node.info.type is not RObjectType.STR:
        return replace(node, value=_data_only(node.value, encoding), attributes=attributes)
    distinct = {id(cell): cell for cell in node.value}
    texts = {key: rdata.conversion.convert_char(cell, default_encoding=encoding) for key, cell in distinct.items()}
    decoded = np.array([texts[id(cell)] for cell in node.value])
    # rdata passes the array of a vector of numbers on as it is.
    return replace(node, info=replace(node.info, type=RObjectType.REAL), value=decoded, attributes=attributes)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    """rdata's own constructor looks up the label of each row in Python, which takes most of a large file's time."""
    positions, levels = pd.factorize(pd.Series(np.ravel(attributes["levels"]).tolist()))  # a level may be NA
    return pd.Categorical.from_codes(np.append(-1, positions)[np.ma.filled(codes, 0)], levels)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_floats(days), unit="D").array


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Clock times in the column's own time zone, so that midnight stays on its date. With none, see `local_times`."""
    times = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    return (times.tz_convert(zone).tz_localize(None) if zone else times).array


def _integer64(bits: Any, attributes: Mapping[str, Any]) -> Any:
    """The bit64 package, which data.table uses for long ids, keeps integers in the bits of doubles."""
    values = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)
