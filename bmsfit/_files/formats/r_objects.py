"""R's RData and RDS files, through the rdata package."""

from __future__ import annotations

import re
import struct
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
from rdata.parser._xdr import ParserXDR

# A saved workspace may hold functions and fitted models beside the table, and rdata cannot convert them all.
_NOT_DATA = {"CLO", "ENV", "PROM", "LANG", "SPECIAL", "BUILTIN", "EXPR", "BCODE", "EXTPTR", "S4", "NAMESPACE"}
_ASCII = 1 << 6  # among the flags of a text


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
        if start := re.match(rb"(?:RDX[23]\n)?X\n", data):
            parser = _Parser(
                memoryview(data)[start.end() :], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
            )
            parsed = parser.parse_all()
            parser.check_complete()
        else:
            parsed = rdata.parser.parse_data(data)
        return _Converter(constructors, default_encoding=encoding).convert(parsed)


class _Parser(ParserXDR):
    """R stores each cell of a text column as an object. This builds one a distinct text, and decodes flags once."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._texts: dict[bytes, RObject] = {}
        self._text_flags: dict[bytes, Any] = {}

    def parse_int(self) -> int:
        (value,) = struct.unpack(">i", self.file.read(4))
        return value

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        start = self.file.tell()
        head = self.file.read(8)  # for a text: its flags, which end with its type, and its length
        length = int.from_bytes(head[4:], "big", signed=True)
        if info_int is None and length >= 0 and (info := self._text_flags.get(head[:4])):
            key = head + self.file.read(length)
            if key not in self._texts:
                self._texts[key] = RObject(info, key[8:], None)
            return self._texts[key]
        self.file.seek(start)
        parsed = super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        if info_int is None and parsed.info.type is RObjectType.CHAR and not parsed.info.attributes:
            self._text_flags[head[:4]] = parsed.info
        return parsed


class _Converter(rdata.conversion.SimpleConverter):
    def _convert_next(self, data: Any) -> Any:
        if isinstance(data, RObject) and data.info.type is RObjectType.CHAR:
            if data.info.gp & _ASCII:
                return data.value.decode("ascii")
            return rdata.conversion.convert_char(data, default_encoding=self.default_encoding_used or "utf-8")
        if isinstance(data, RObject) and data.info.type.name in _NOT_DATA:
            return None
        return super()._convert_next(data)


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
