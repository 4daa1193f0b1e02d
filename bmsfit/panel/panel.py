"""The validated panel of contracts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, first_few, suggest, warn
from bmsfit.panel.arrays import Flags, Floats, Ints, factorize_runs, group_rows
from bmsfit.panel.layout import Layout
from bmsfit.panel.periods import read_periods, to_years

MAX_ROWS = 200_000_000
MAX_COUNT = 100_000


class Panel:
    """Contracts, one a row, each with its policy and period.

    Rows may come in any order, and policies may start, stop and pause. Columns that a model uses are checked when it
    uses them, so the frame may hold anything else.

    Parameters
    ----------
    frame : pandas or Polars DataFrame
    id : str or list of str
        The column, or columns, that identify a policy.
    period : str
        The column of whole numbers (such as years) or dates that orders a policy's contracts.
    exposure : str, optional
        The column of insured time, in years. Without it each contract counts as one year.
    first_period : str, optional
        The column of each policy's first insured period, where that may lie before its first row.

    Raises
    ------
    DataError
        If a column is absent, an id or period is missing, an exposure is negative, or a policy has a period twice.
    """

    def __init__(
        self,
        frame: Any,
        *,
        id: str | Sequence[str],
        period: str,
        exposure: str | None = None,
        first_period: str | None = None,
    ) -> None:
        self.frame = _as_pandas(frame)
        self.id, self.period, self.exposure, self.first_period = resolve_keys(
            self.resolve, id, period, exposure, first_period
        )
        self._layout = Layout.of(self._policy_numbers(), *self._periods(self.period))
        self._check_duplicates()
        if self.exposure is not None:
            years = self._numbers(self.exposure)
            problem = "has a negative or infinite exposure"
            self._refuse((years < 0) | np.isinf(years), self.exposure, problem, "Give the insured time in years.")
            _check_unit(years, self.exposure)
        self._first_year = self._first_years()

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        year = self._layout.year
        return f"<Panel: {len(self):,} contracts of {self.n_policies:,} policies, {year.min()} to {year.max()}>"

    @property
    def n_policies(self) -> int:
        return int(self._layout.policy[-1]) + 1

    @property
    def policies(self) -> pd.Index:
        """The policies' ids, in order of first appearance. A composite id gives a MultiIndex."""
        ids = self.frame[list(self.id)].iloc[self._layout.user_rows(self._layout.starts)]
        return pd.MultiIndex.from_frame(ids) if len(self.id) > 1 else pd.Index(ids[self.id[0]])

    def resolve(self, name: str) -> str:
        """The column that `name` means: itself, or the only one that differs in letter case or outer spaces."""
        if name is not None and name not in self.frame.columns and name in self.frame.index.names:
            raise DataError(f"{name!r} is in the frame's index. Make it a column with frame.reset_index().")
        return resolve_column(name, self.frame.columns)

    def column(self, name: str) -> pd.Series:
        """A column of the frame. Raises `DataError` if it is absent, or if its file left its reading in doubt."""
        name = self.resolve(name)
        values = self.frame[name]
        doubt = self.frame.attrs.get("unread", {}).get(name)
        if doubt and (pd.api.types.is_string_dtype(values.dtype) or isinstance(values.dtype, pd.CategoricalDtype)):
            raise DataError(doubt)
        return values

    def select(self, rows: Any) -> Panel:
        """The panel of the rows where the mask `rows`, one flag for each row of the frame, is true."""
        if isinstance(rows, pd.Series) and not rows.index.equals(self.frame.index):
            if not rows.index.is_unique:
                raise ValueError("The mask's index has repeated labels and is not the frame's. Make it from the frame.")
            rows = rows.reindex(self.frame.index)
        mask = np.asarray(rows)
        if mask.dtype != bool or mask.shape != (len(self),):
            raise ValueError(f"select takes one true or false for each of the {len(self):,} rows.")
        return self._with_frame(self.frame[mask])

    def assign(self, **columns: Any) -> Panel:
        """The panel with columns added or replaced, as by `pandas.DataFrame.assign`."""
        return self._with_frame(self.frame.assign(**columns))

    def tenures(self) -> pd.DataFrame:
        """How long each policy has stayed.

        The columns are ``years`` (from its first insured period to its last contract, both counted), ``censored`` (it
        is still in force in the panel's last year) and ``entry`` (how many of those years lie before its first row).
        """
        year = self._layout.year
        first, last = year[self._layout.starts], year[self._layout.ends]
        return pd.DataFrame(
            {"years": last - self._first_year + 1, "censored": last == last.max(), "entry": first - self._first_year},
            index=self.policies,
        )

    # The rest serves the package's own models. `used` flags, in panel order, the contracts whose values must be sound.

    def _with_frame(self, frame: pd.DataFrame) -> Panel:
        return Panel(frame, id=self.id, period=self.period, exposure=self.exposure, first_period=self.first_period)

    def _aligned(self, values: Floats | Ints, name: str) -> pd.Series:
        """`values`, given in panel order, on the user's rows and index."""
        return pd.Series(self._layout.unsort(values), index=self.frame.index, name=name)

    def _counts(self, name: str, used: Flags | None = None) -> Ints:
        """Checked claim counts in panel order; 0 outside `used`."""
        name = self.resolve(name)
        if lost := self.frame.attrs.get("uninsured", {}).get(name):  # a wide file had claims with no exposure
            raise DataError(lost)
        values = self._numbers(name)
        if used is not None:
            values = np.where(self._layout.unsort(used), values, 0.0)
        self._refuse(np.isnan(values), name, "has a missing count", "Write 0 for no claim, or remove those rows.")
        self._refuse(values < 0, name, "has a negative count", "Net each reversal against its claim.")
        remedy = "Use the number of claims, not a frequency or an amount."
        self._refuse(values > MAX_COUNT, name, f"has a count above the limit of {MAX_COUNT:,}", remedy)
        counts = values.astype(np.int32)
        self._refuse(counts != values, name, "has a fractional count", remedy)
        return self._layout.sort(counts)

    def _exposures(self, used: Flags | None = None, claims: Ints | None = None) -> Floats:
        """Checked exposures in panel order; 1 where one is missing outside `used`. `claims` need exposure."""
        if self.exposure is None:
            return np.ones(len(self))
        years = self._layout.sort(self._numbers(self.exposure))
        missing = np.isnan(years)
        if missing.any():
            bad = self._layout.unsort(missing if used is None else missing & used)
            self._refuse(bad, self.exposure, "has a missing exposure", "Fill it in, or remove those rows.")
            years = np.where(missing, 1.0, years)
        if claims is not None:
            bad = self._layout.unsort((years == 0) & (claims > 0))
            remedy = "Correct the exposure, or move the claims to the contract that covered them."
            self._refuse(bad, self.exposure, "gives no exposure to a contract with claims", remedy)
        return years

    def _numbers(self, name: str) -> Floats:
        """A column as floats in the user's order, NaN where it is missing."""
        values = self.column(name)
        if not pd.api.types.is_numeric_dtype(values.dtype):
            numbers = pd.to_numeric(values.astype(object), errors="coerce")
            bad = (numbers.isna() & values.notna()).to_numpy()
            self._refuse(bad, name, "has a value that is not a number", "Correct it, or remove those rows.")
            values = numbers
        return values.to_numpy(dtype=float, na_value=np.nan)

    def _refuse(self, bad: Flags, column: str, problem: str, remedy: str) -> None:
        """Raise a `DataError` if any of the user's rows is flagged in `bad`."""
        if bad.any():
            self._fail(np.flatnonzero(bad), column, problem, remedy)

    def _fail(self, rows: Ints, column: str, problem: str, remedy: str) -> NoReturn:
        first = self.frame[column].iloc[np.sort(rows)[:5]]
        shown = [
            str(label) if pd.isna(value) else f"{label} ({value!r})"
            for label, value in zip(first.index, first.tolist(), strict=True)
        ]
        word = self.frame.index.name if self.frame.index.name in ("line", "row") else "row"
        where = f"{word}{'s' if len(rows) > 1 else ''} {first_few(shown, len(rows))}"
        raise DataError(f"Column {column!r} {problem} in {where}. {remedy}")

    def _policy_numbers(self) -> Ints:
        parts = []
        for name in self.id:
            values = self.frame[name]
            categorical = isinstance(values.dtype, pd.CategoricalDtype)
            if values.hasnans:
                self._refuse(values.isna().to_numpy(), name, "has a missing id", "Fill it in, or remove those rows.")
            codes = values.cat.codes if categorical else values
            number, ids = factorize_runs(codes.to_numpy()) if codes.dtype.kind in "iu" else pd.factorize(values)
            labels = values.cat.categories if categorical else pd.Index(ids)
            respelt = _respelt(labels)
            if categorical and respelt.any():  # look again, at the categories in use
                respelt = _respelt(labels.take(ids))
            if respelt.any() and not self.frame.attrs.get("distinct_labels"):
                problem = "has an id that other rows give as a number, or with other spaces,"
                remedy = "Spell each id one way, or its claim history is split in two."
                self._refuse(respelt[number], name, problem, remedy)
            parts.append(number)
        return parts[0] if len(parts) == 1 else pd.factorize(group_rows(parts, len(self))[0])[0]

    def _periods(self, name: str) -> tuple[Ints, bool]:
        values = self.column(name)
        time, dated = read_periods(values)
        if np.isnan(time).any():
            self._refuse(values.isna().to_numpy(), name, "has a missing period", "Fill it in, or remove those rows.")
            remedy = "Use whole numbers such as 2005, or dates such as 2005-03-31, and one kind throughout."
            self._refuse(np.isnan(time), name, "has a period that cannot be read", remedy)
        return time.astype(np.int64), dated

    def _check_duplicates(self) -> None:
        layout = self._layout
        if layout.order is None:  # strictly ascending already
            return
        twice = np.flatnonzero((np.diff(layout.policy) == 0) & (np.diff(layout.time) == 0))
        if len(twice):
            rows = layout.user_rows(np.union1d(twice, twice + 1))
            policy = ", ".join(f"{name} = {self.frame[name].iloc[rows.min()]}" for name in self.id)
            remedy = (
                f"The first is {policy}. Keep one row for each policy and period: sum the claims and exposure of such "
                "rows, or add to id the column that tells them apart."
            )
            self._fail(rows, self.period, "has a duplicate period for one policy", remedy)

    def _first_years(self) -> Ints:
        """(policies,) the year in which each policy was first insured."""
        layout = self._layout
        first_row = layout.year[layout.starts]
        if self.first_period is None:
            return first_row
        year = layout.sort(to_years(*self._periods(self.first_period)))
        first = year[layout.starts]
        for bad, problem in [
            (year != first[layout.policy], "changes within a policy"),
            (year > layout.year, "lies after the contract's own period"),
        ]:
            remedy = "Give each policy's first insured period, the same on all its rows."
            self._refuse(layout.unsort(bad), self.first_period, problem, remedy)
        return first


def resolve_keys(
    resolve: Callable[[str], str], id: str | Sequence[str], period: str, exposure: str | None, first_period: str | None
) -> tuple[tuple[str, ...], str, str | None, str | None]:
    """The columns that a panel's keywords mean."""
    ids = tuple(map(resolve, [id] if isinstance(id, str) or not isinstance(id, Sequence) else id))
    if not ids:
        raise ValueError("id names no column. Give the column that identifies a policy.")
    exposure, first_period = (None if name is None else resolve(name) for name in (exposure, first_period))
    return ids, resolve(period), exposure, first_period


def resolve_column(name: str, columns: pd.Index) -> str:
    if name in columns:
        found = [column for column in columns if column == name]
    else:
        found = [column for column in columns if str(column).strip().casefold() == str(name).strip().casefold()]
    if not found:
        raise DataError(f"There is no column {name!r}. {suggest(name, columns)}")
    if len(found) > 1:
        raise DataError(f"Several columns answer to {name!r}: {found}. Rename all but one of them.")
    return found[0]


def require_panel(panel: object) -> None:
    if type(panel).__name__ == "ParquetPanel":
        raise TypeError(
            "A ParquetPanel serves only to fit CountGLM, KappaN, BMS, MVNB and PoissonLognormal. For anything else, "
            "read some of its policies into a Panel."
        )
    if not isinstance(panel, Panel):
        raise TypeError(f"Expected a Panel, not a {type(panel).__name__}. Use Panel(frame, id=..., period=...).")


def _check_unit(exposure: Floats, name: str) -> None:
    """An exposure in days or months fits just as well, and then gives claim rates that are far too low to price."""
    longest = np.fmax.reduce(exposure, initial=0)
    for unit, full_year in {"months": (12,), "days": (365, 366)}.items():
        if longest in full_year and np.isin(exposure, full_year).mean() >= 0.25:
            warn(
                f"Column {name!r} is often {full_year[0]}, so it seems to count {unit}. It is taken as years, "
                f"which would make yearly claim rates {full_year[0]} times too low, and their relativities wrong. "
                f"If it counts {unit}, divide it by {full_year[0]}."
            )


def _respelt(ids: pd.Index) -> Flags:
    """Which of the distinct `ids` are text that spells another of them, as happens when yearly files are joined."""
    if ids.inferred_type == "string":
        trimmed = ids.str.strip()
        padded = np.asarray(trimmed != ids)
        return padded & trimmed.duplicated(keep=False) if padded.any() else padded
    if ids.dtype != object:
        return np.zeros(len(ids), dtype=bool)
    text = np.array([isinstance(label, str) for label in ids])
    return text & pd.Index(pd.to_numeric(ids.to_numpy(), errors="coerce")).isin(ids[~text])


def _as_pandas(frame: Any) -> pd.DataFrame:
    if type(frame).__module__.startswith("polars"):
        frame = frame.lazy().collect().to_pandas()
    if not isinstance(frame, pd.DataFrame):
        if type(frame).__module__.startswith("dask"):
            raise TypeError("A Panel is held in memory. For a Dask frame, use ParquetPanel with the same keywords.")
        raise TypeError(f"Expected a pandas or Polars frame, not a {type(frame).__name__}. For a file, use read_panel.")
    if len(frame) == 0:
        raise DataError("The panel has no rows. Check the file, or the filter that made the frame.")
    if len(frame) > MAX_ROWS:
        raise DataError(
            f"The panel has {len(frame):,} rows, and the limit in memory is {MAX_ROWS:,}. Use ParquetPanel."
        )
    # Later edits to the user's frame must not reach the panel. From pandas 3 a shallow copy is enough for that.
    frame = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):  # Arrow's own categories
            frame.isetitem(place, frame.iloc[:, place].array.__arrow_array__().to_pandas().array)
    return frame
