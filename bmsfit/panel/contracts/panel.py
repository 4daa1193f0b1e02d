"""The validated panel of contracts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts import terms
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.roles import HasRoles, Roles
from bmsfit.panel.contracts.rows import Rows


class Panel(HasRoles):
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
    segments : bool
        True if mid-term changes split a contract into rows of the same period. Each keeps its own covariates and
        exposure, and the level changes at renewal only.
    renewal_months : int, optional
        The same for rows that are dated by their own first day: a contract runs for so many months, such as 12.
    contract_start : str, optional
        The column of each row's first day of cover, where `period` is not that day. Where the periods are years that
        all start on one day, it may be its month and day, such as ``"04-01"``.
    contract_end : str, optional
        The column of each row's last day of cover. The two dates say which policies are in force, and place claims.

    Raises
    ------
    DataError
        If a column is absent, an id or period is missing, an exposure is negative, or a policy has a period twice.

    Examples
    --------
    >>> import bmsfit as bf
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2023, 2024, 2024]})
    >>> bf.Panel(frame, id="policy", period="year")
    <Panel: 3 contracts of 2 policies, 2023 to 2024>
    """

    _steps: tuple[tuple[str, int], ...] = ()

    def __init__(
        self,
        frame: Any,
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
        contracts: dict[str, Any] = {"segments": segments, "renewal_months": renewal_months}
        contracts |= {"contract_start": contract_start, "contract_end": contract_end}
        self._set_up(frame, id=id, period=period, exposure=exposure, first_period=first_period, **contracts)
        for doubt in self.internal.doubts:
            warn(doubt)

    def _set_up(self, frame: Any, **roles: Any) -> None:
        self.frame = _as_pandas(frame)
        self.internal = Rows(self.frame, **roles)
        self._roles = self.internal.roles

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        layout = self.internal.layout
        contracts = f"{len(self):,} contracts"
        if layout.opens is not None:
            contracts = f"{layout.opens.sum():,} contracts in {len(self):,} rows,"
        return f"<Panel: {contracts} of {self.n_policies:,} policies, {layout.year.min()} to {layout.year.max()}>"

    @property
    def n_policies(self) -> int:
        """The number of policies."""
        return int(self.internal.layout.policy[-1]) + 1

    @property
    def policies(self) -> pd.Index:
        """The policies' ids, in order of first appearance. A composite id gives a MultiIndex."""
        ids = self.frame[list(self.id)].iloc[self.internal.layout.user_rows(self.internal.layout.starts)]
        return pd.MultiIndex.from_frame(ids) if len(self.id) > 1 else pd.Index(ids[self.id[0]])

    @property
    def preparation(self) -> pd.Series:
        """What `read_panel` and `join_claims` read, filled and left out: a count for each step, in order."""
        steps = pd.Index([step for step, _ in self._steps], name="step", dtype=object)
        return pd.Series([count for _, count in self._steps], steps, name="count", dtype=np.int64)

    def resolve(self, name: str) -> str:
        """The column that `name` means: itself, or the only one that differs in letter case or outer spaces."""
        return self.internal.resolve(name)

    def column(self, name: str) -> pd.Series:
        """A column of the frame. Raises `DataError` if it is absent, or if its file left its reading in doubt."""
        return self.internal.column(name)

    def select(self, rows: Any) -> Panel:
        """The panel of the rows where the mask `rows`, one flag for each row of the frame, is true."""
        if isinstance(rows, pd.Series) and not rows.index.equals(self.frame.index):
            if not rows.index.is_unique:
                raise ValueError("The mask's index has repeated labels and is not the frame's. Make it from the frame.")
            rows = rows.reindex(self.frame.index)
        mask = np.asarray(rows)
        if mask.dtype != bool or mask.shape != (len(self),):
            raise ValueError(f"select takes one true or false for each of the {len(self):,} rows.")
        return derived(self.frame[mask], self._roles, source=self, rows=mask)

    def assign(self, **columns: Any) -> Panel:
        """The panel with columns added or replaced, as by `pandas.DataFrame.assign`."""
        panel = derived(self.frame.assign(**columns), self._roles, source=self)
        panel._steps = self._steps
        for doubt in panel.internal.doubts if columns.keys() & self._roles.columns else ():
            warn(doubt)
        return panel

    def in_force(self, when: Period | None = None) -> pd.Series:
        """By policy, whether its cover has not ended by `when`, a period or a date. The default is the extract's date.

        Cover ends with `contract_end`, or else where the last dated row's exposure does, and at the latest at the
        renewal that no row follows. Rows that start after both the extract and `when` are booked ahead: they are set
        aside with a warning, so a policy that has no others is not in force.
        """
        return pd.Series(terms.in_force(self.internal, True if when is None else when), self.policies, name="in_force")

    def tenures(self) -> pd.DataFrame:
        """How long each policy has stayed, in contract terms. Those are years, unless the contracts are shorter.

        The columns are ``years`` (from its first insured period to its last contract, both counted), ``censored`` (it
        is `in_force`) and ``entry`` (how many of those terms lie before its first row). Rows booked ahead do not count,
        and a policy that has not started is left out.
        """
        started, years, censored, entry = terms.tenures(self.internal)
        return pd.DataFrame({"years": years, "censored": censored, "entry": entry}, index=self.policies)[started]


def without_ahead(panel: Panel, standing: terms.Standing) -> tuple[Panel, Ints]:
    """The panel less its rows that are booked ahead, and the number that each of its policies has in `panel`."""
    layout = panel.internal.layout
    if not standing.ahead.any():
        return panel, np.arange(panel.n_policies)
    started = layout.unsort(~standing.ahead)
    rest = panel.select(started)
    first_rows = rest.internal.layout.user_rows(rest.internal.layout.starts)
    return rest, layout.unsort(layout.policy)[started][first_rows]


def as_of(panel: Panel, when: bool | Period) -> tuple[Panel, Flags]:
    """The panel less its rows that are booked ahead, and which of its policies are in force at `when`."""
    if when is False:
        return panel, np.ones(panel.n_policies, dtype=bool)
    standing = terms.Standing.of(panel.internal, when)
    rest, policies = without_ahead(panel, standing)
    return rest, standing.in_force[policies]


def derived(
    frame: pd.DataFrame,
    roles: Roles,
    kind: type[Panel] = Panel,
    *,
    source: Panel | None = None,
    rows: np.ndarray | slice = slice(None),
) -> Any:
    """A panel of rows that come from another one, whose doubts the user has had already.

    Where they are the `rows` of the frame of `source`, they keep its reading rules and its single claims.
    """
    panel = kind.__new__(kind)
    panel._set_up(frame, **roles.keywords)
    if source is not None:
        panel.internal.rules = source.internal.rules
        panel.internal.single_claims = {name: own.take(rows) for name, own in source.internal.single_claims.items()}
    return panel


def require_panel(panel: object) -> None:
    if type(panel).__name__ == "ParquetPanel":
        raise TypeError(
            "A ParquetPanel serves only to fit CountGLM, KappaN, BMS, MVNB and PoissonLognormal. For anything else, "
            "read some of its policies into a Panel."
        )
    if not isinstance(panel, Panel):
        raise TypeError(f"Expected a Panel, not a {type(panel).__name__}. Use Panel(frame, id=..., period=...).")


def _as_pandas(frame: Any) -> pd.DataFrame:
    if type(frame).__module__.startswith("polars"):
        frame = frame.lazy().collect().to_pandas()
    if not isinstance(frame, pd.DataFrame):
        if type(frame).__module__.startswith("dask"):
            raise TypeError("A Panel is held in memory. For a Dask frame, use ParquetPanel with the same keywords.")
        raise TypeError(f"Expected a pandas or Polars frame, not a {type(frame).__name__}. For a file, use read_panel.")
    if len(frame) == 0:
        raise DataError("The panel has no rows. Check the file, or the filter that made the frame.")
    limits.CONTRACTS.check(len(frame), "The panel has {} rows", "Use ParquetPanel.", DataError)
    # Later edits to the user's frame must not reach the panel. From pandas 3 a shallow copy is enough for that.
    frame = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and dtype.type is pd.CategoricalDtype.type:  # Arrow's own categories
            frame.isetitem(place, frame.iloc[:, place].array.__arrow_array__().to_pandas().array)
    return frame
