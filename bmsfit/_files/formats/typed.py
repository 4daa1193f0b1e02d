"""Formats that state the type of each column: Parquet, Feather, R, SAS and Stata, and frames in memory."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bmsfit import limits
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
    polars = sys.modules.get("polars")  # it is optional, and whoever holds one of its frames has imported it
    if polars is not None and isinstance(source, polars.DataFrame | polars.LazyFrame):
        return from_arrow(source.lazy().collect().to_arrow())
    if isinstance(source, pa.Table):
        return from_arrow(source)
    raise TypeError(f"Expected the path of a file, or a pandas or Polars frame, not {type(source).__name__}.")


def read_parquet(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    limits.CONTRACTS.check(file.metadata.num_rows, f"{name} has {{}} rows", "Use ParquetPanel.", DataError)
    return from_arrow(file.read())


def read_feather(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """A Feather (Arrow) file."""
    return from_arrow(pa.ipc.open_file(pa.BufferReader(data)).read_all())


def read_r(data: bytes, name: str, reading: Reading) -> pd.DataFrame:
    """The data frame of an RDS file, or the one of an RData file that `reading.sheet` names if it has several."""
    from bmsfit._files.formats.r_objects import load, local_times

    loaded = load(data, name, reading.encoding)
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
    return decode_columns(local_times(frames[chosen], name), name, reading)


def decode_columns(frame: pd.DataFrame, name: str, reading: Reading) -> pd.DataFrame:
    """`frame` with text in the place of bytes."""
    for column in frame.columns[frame.dtypes == np.dtype(object)]:
        if pd.api.types.infer_dtype(frame[column]) == "bytes":
            values = frame[column].dropna().unique()
            text = decode(
                b"\n".join(value.replace(b"\n", b" ") for value in values), name, reading.encoding, _ENCODING_REMEDY
            )
            frame[column] = frame[column].map(dict(zip(values, text.split("\n"), strict=True)))
    return frame
