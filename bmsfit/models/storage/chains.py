"""Posterior draws as plain arrays, and the Parquet file that holds them. This needs neither PyMC nor ArviZ.

The file has a row a draw, chain by chain. Its columns are ``.chain`` and ``.draw``, both from 0; the parameters, under
their own names; and the sampler's ``.diverging``, ``.energy``, ``.n_steps`` and ``.step_size``. The schema's metadata
has the key ``bmsfit.chains``, a JSON object with ``version`` (1), ``parameters`` (their names) and ``priors`` (text, by
parameter).
"""

from __future__ import annotations

import json
import os
from dataclasses import dataclass

import numpy as np

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Floats

_KEY, _VERSION = b"bmsfit.chains", 1


@dataclass(frozen=True, eq=False)
class Chains:
    names: tuple[str, ...]
    draws: Floats  # (chains, draws, parameters)
    statistics: dict[str, np.ndarray]  # the sampler's, each (chains, draws), under ArviZ's names
    priors: dict[str, str]  # by parameter, as text

    @property
    def pooled(self) -> Floats:
        """(chains * draws, parameters)."""
        return self.draws.reshape(-1, len(self.names))

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    def spaced(self, count: int) -> Floats:
        """`count` rows of `pooled`, evenly spaced, or all if there are fewer."""
        pooled = self.pooled
        return pooled[np.linspace(0, len(pooled) - 1, min(count, len(pooled))).round().astype(int)]


def write_chains(chains: Chains, path: str | os.PathLike[str]) -> None:
    """Write the Parquet file. The caller makes that atomic."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    chain, draw = np.indices(chains.draws.shape[:2])
    names = [".chain", ".draw", *chains.names, *(f".{name}" for name in chains.statistics)]
    columns = [chain, draw, *chains.pooled.T, *chains.statistics.values()]
    header = json.dumps({"version": _VERSION, "parameters": chains.names, "priors": chains.priors})
    table = pa.table([np.ravel(column) for column in columns], names=names, metadata={_KEY: header})
    with open(path, "wb") as file:
        pq.write_table(table, file, write_page_checksum=True)


def read_chains(path: str | os.PathLike[str]) -> Chains:
    """Read what `write_chains` wrote. Raises `DataError` for any other file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with open(path, "rb") as file:
        content = pa.BufferReader(file.read())
    try:
        table = pq.ParquetFile(content, page_checksum_verification=True).read(use_threads=False)
        header = json.loads(table.schema.metadata[_KEY])
        if header["version"] > _VERSION:
            raise DataError(f"The draws in {path} were saved by a newer bmsfit. Upgrade bmsfit to read them.")
        chain, draw, *columns = (column.to_numpy() for column in table.columns)
        names, shape = tuple(header["parameters"]), (chain.max() + 1, draw.max() + 1)
        if not np.array_equal(np.indices(shape).reshape(2, -1), [chain, draw]):
            raise ValueError("rows are missing or out of order")
        labels = [label.removeprefix(".") for label in table.column_names[2 + len(names) :]]
        statistics = {label: values.reshape(shape) for label, values in zip(labels, columns[len(names) :], strict=True)}
        return Chains(names, np.column_stack(columns[: len(names)]).reshape(*shape, -1), statistics, header["priors"])
    except DataError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise DataError(
            f"{path} does not hold posterior draws as bmsfit saves them ({error}). Restore it, or sample again."
        ) from None
