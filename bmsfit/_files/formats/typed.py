"""Formats that state the type of each column: Parquet, Feather, R, SAS and Stata, and frames in memory."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bmsfit._files.reading import Reading, match_name, option
from bmsfit._files.text import decode
from bmsfit.errors import DataError, first_few, suggest

_ENCODING_REMEDY = f"name the encoding, as in {option('encoding', 'cp1250')}"


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """An Arrow table as a frame, with decimals as floats and dates as datetimes."""
    for i, column in enumerate(table.schema):
        if pa.types.is_decimal(column.type):
            table = table.set_column(i, column.name, table[i].cast(pa.string()).cast(pa.float64()))
    return table.to_pandas(date_as_object=False)


def from_memory(source: Any) -> pd.DataFrame:
    """A pandas, Polars or Arrow table as a pandas frame that can be changed without touching the original."""
    if isinstance(source, pd.DataFrame):
        return source.copy(deep=False)
    if type(source).__module__.startswith("polars") and hasattr(source, "to_pandas"):
        return from_arrow(source.to_arrow())
    if type(source).__module__.startswith("polars") and hasattr(source, "collect"):
        return from_memory(source.collect())
    if isinstance(source, pa.Table):
        return from_arrow(source)
    raise TypeError(f"Expected the path of a file, or a pandas or Polars frame, not {type(source).__name__}.")


def read_parquet(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A Parquet file."""
    import pyarrow.parquet

    return from_arrow(pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read())


def read_feather(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A Feather (Arrow) file."""
    return from_arrow(pa.ipc.open_file(pa.BufferReader(data)).read_all())


def read_r(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """The data frame of an RDS file, or the one of an RData file that `reading.sheet` names if it has several."""
    from bmsfit._files.formats.r_objects import load

    loaded = load(data, reading.encoding)
    objects = loaded if isinstance(loaded, dict) else {"": loaded}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{name} holds no data frame. In R, convert the table with as.data.frame() and save it again.")
    if reading.sheet is not None and "" not in frames:
        chosen = match_name(reading.sheet, frames)
        if chosen is None:
            raise DataError(f"{name} has no data frame named {reading.sheet!r}. {suggest(reading.sheet, frames)}")
    elif len(frames) > 1:
        raise DataError(
            f"{name} holds the data frames {first_few([repr(key) for key in frames], most=12)}. "
            f"Choose one, as in {option('sheet', next(iter(frames)))}."
        )
    else:
        chosen = next(iter(frames))
    return _decode_columns(frames[chosen], name, reading)


def read_stata(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A Stata file. A variable becomes a category only if each of its values has a label."""
    with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False, preserve_dtypes=False) as reader:
        frame, label_sets = reader.read(), reader.value_labels()
        set_names = reader._lbllist  # pandas has no public way from a variable to its set of labels
    for column, set_name in zip(frame.columns, set_names, strict=True):
        labels = label_sets.get(set_name, {})
        if labels and frame[column].dropna().isin(list(labels)).all():
            ordered = dict.fromkeys(labels[code] for code in sorted(frame[column].dropna().unique()))
            frame[column] = pd.Categorical(frame[column].map(labels), categories=list(ordered))
    return frame


def read_sas(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A SAS data set."""
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    class Reader(SAS7BDATReader):
        def _process_columntext_subheader(self, offset: int, length: int) -> None:
            # R's haven and ReadStat understate the size of the block of names, and pandas would lose the last ones.
            super()._process_columntext_subheader(offset, length)
            self.column_names_raw[-1] = self._read_bytes(offset + self._int_length, length - self._int_length)

    # From pandas 3.1 the class holds a table of these methods, which would pass the override by.
    Reader._subheader_processors = [
        getattr(Reader, method.__name__, method) if method else method
        for method in getattr(SAS7BDATReader, "_subheader_processors", ())
    ]
    with Reader(io.BytesIO(data), encoding=None) as reader:
        frame, declared = reader.read(), reader.inferred_encoding
    if reading.encoding is None and not declared.startswith("unknown"):
        reading = Reading(encoding=declared)
    return _decode_columns(frame, name, reading)


def read_sas_transport(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A SAS transport file."""
    from bmsfit._files.formats.sas_transport import load

    return _decode_columns(load(data, name), name, reading)


def _decode_columns(frame: pd.DataFrame, name: str, reading: Reading) -> pd.DataFrame:
    for column in frame.columns[frame.dtypes == np.dtype(object)]:
        if pd.api.types.infer_dtype(frame[column]) == "bytes":
            values = frame[column].dropna().unique()
            text = decode(
                b"\n".join(value.replace(b"\n", b" ") for value in values), name, reading.encoding, _ENCODING_REMEDY
            )
            frame[column] = frame[column].map(dict(zip(values, text.split("\n"), strict=True)))
    return frame
