"""A panel that stays on disk, and is worked through in parts by Dask."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import pandas as pd

from bmsfit.errors import DataError
from bmsfit.panel.contracts.columns import resolve_column
from bmsfit.panel.contracts.panel import Panel, derived
from bmsfit.panel.contracts.roles import HasRoles, Roles

T = TypeVar("T")

_FAN_IN = 8  # results combined at a time


class ParquetPanel(HasRoles):
    """Contracts in a Parquet data set that may be larger than memory. It needs the ``dask`` extra.

    `CountGLM`, `KappaN`, `BMS`, `MVNB` and `PoissonLognormal` fit it as they fit a `Panel`. The work runs on the
    current Dask client, or on threads if there is none. Rows may be spread over the files in any way, and are checked
    when a model reads them.

    Parameters
    ----------
    source : path, list of paths or Dask DataFrame
        A Parquet file, a folder of them, or a pattern. Each of Dask's partitions must fit in a worker's memory.
    id, period, exposure, first_period, segments, renewal_months, contract_start, contract_end
        As for `Panel`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.simulate_bms(policies=500).frame.to_parquet("contracts.parquet")
    >>> panel = bf.ParquetPanel("contracts.parquet", id="policy", period="year", exposure="exposure")
    >>> bf.CountGLM("claims ~ region").fit(panel).converged
    True
    """

    def __init__(
        self,
        source: Any,
        *,
        id: str | Sequence[str],
        period: str,
        exposure: str | None = None,
        first_period: str | None = None,
        segments: bool = False,
        renewal_months: int | None = None,
        contract_start: str | None = None,
        contract_end: str | None = None,
    ) -> None:
        self._frame = _open(source)
        contracts: dict[str, Any] = {"segments": segments, "renewal_months": renewal_months}
        contracts |= {"contract_start": contract_start, "contract_end": contract_end}
        self._roles = Roles.of(
            self.resolve, id=id, period=period, exposure=exposure, first_period=first_period, **contracts
        )

    def __repr__(self) -> str:
        return f"<ParquetPanel: {self._frame.npartitions:,} partitions of {len(self._frame.columns)} columns>"

    def resolve(self, name: str) -> str:
        """The column that `name` means, as in `Panel`."""
        return resolve_column(name, self._frame.columns)

    def _reduce(
        self,
        columns: Iterable[str],
        work: Callable[[Panel], T],
        combine: Callable[[list[T]], T],
        *,
        regroup: bool,
        whole: bool,
    ) -> T:
        """`combine` the results of `work` on each part, as `reducer` describes."""
        import dask

        frame = self._frame[list(dict.fromkeys([*self._roles.columns, *map(self.resolve, columns)]))]
        if regroup:
            frame = frame.shuffle(list(self.id), ignore_index=True)
        task = dask.delayed(partial(_on_part, work, self._roles, whole), traverse=False)
        results = [dask.delayed(_apply)(task, part) for part in frame.to_delayed()]
        while len(results) > 1:
            batches = (results[start : start + _FAN_IN] for start in range(0, len(results), _FAN_IN))
            results = [dask.delayed(_combine)(combine, *batch) for batch in batches]
        result = results[0].compute()
        if result is None:
            raise DataError("The panel has no rows. Check the files, or the filter that made the frame.")
        return result


def reducer(panel: ParquetPanel, columns: Sequence[str], *, regroup: bool, whole: bool = True) -> Callable[..., Any]:
    """The function of ``work`` on a `Panel` and ``combine`` of its results, that takes them over all of `panel`.

    The parts hold `columns` and those with a role. With `regroup`, rows first move to make policies whole. Parts
    that may not be `whole` raise no doubts about their contracts.
    """
    return partial(panel._reduce, columns, regroup=regroup, whole=whole)


def id_range(panel: Panel) -> tuple[Any, Any]:
    """The lowest and the highest value of the first id column."""
    values = panel.policies.get_level_values(0)
    values = values.astype(values.categories.dtype) if isinstance(values, pd.CategoricalIndex) else values
    return values.min(), values.max()


def overlap(ranges: Sequence[tuple[Any, Any]]) -> bool:
    """Whether a policy may lie in several parts, given each part's `id_range`."""
    return any(before[1] >= after[0] for before, after in pairwise(sorted(ranges)))


def naming_rows(work: Callable[[pd.DataFrame], T], frame: pd.DataFrame, names: Sequence[str]) -> T:
    """`work` on a frame whose row numbers tell the user nothing. An error names rows by their values of `names`."""
    try:
        return work(frame.reset_index(drop=True))
    except DataError:
        if not names:
            raise
    words = [[f"{name}={value}" for value in frame[name].tolist()] for name in names]
    return work(frame.set_axis([f"[{' '.join(row)}]" for row in zip(*words, strict=True)]))


def _open(source: Any) -> Any:
    try:
        import dask
        import dask.dataframe as dd
    except ImportError:
        raise ModuleNotFoundError("ParquetPanel needs Dask. Install it with: pip install 'bmsfit[dask]'") from None
    if isinstance(source, dd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike | list | tuple):
        raise TypeError(f"Expected a path or a Dask frame, not a {type(source).__name__}. In memory, use Panel.")
    paths = [os.fspath(path) for path in source] if isinstance(source, list | tuple) else os.fspath(source)
    try:
        with dask.config.set({"dataframe.convert-string": False}):  # or decimal numbers would become categories
            return dd.read_parquet(paths, index=False)
    except FileNotFoundError:
        raise FileNotFoundError(f"There is no Parquet file at {paths}. Check the path.") from None
    except (ValueError, OSError) as error:
        reason = str(error.__cause__ or error).rstrip(".")
        raise DataError(
            f"{paths} cannot be read as Parquet: {reason}. Check the path. For other formats, use read_panel."
        ) from None


def _apply(task: Callable[[pd.DataFrame], T], part: pd.DataFrame) -> T:
    return task(part)


def _on_part(work: Callable[[Panel], T], roles: Roles, whole: bool, part: pd.DataFrame) -> T | None:
    if len(part) == 0:
        return None

    def on_rows(rows: pd.DataFrame) -> T:
        return work(Panel(rows, **roles.keywords) if whole else derived(rows, roles))

    return naming_rows(on_rows, part, [*roles.id, roles.period])


def _combine(combine: Callable[[list[T]], T], *results: T | None) -> T | None:
    present = [result for result in results if result is not None]
    return combine(present) if present else None
