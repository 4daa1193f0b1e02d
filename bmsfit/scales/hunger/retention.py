"""Optimal retentions, and what they do to claims, costs and premiums."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import warn
from bmsfit.scales import checks
from bmsfit.scales.hunger.driver import SHOWN, Driver, Year, tabulated_counts
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions.rules import Floats

_RARE = 1e-6  # below this share of accidents reported, rounding spoils their mean


@dataclass(frozen=True, eq=False, repr=False)
class Retention:
    """The result of `optimal_retention`, whose arguments it keeps.

    Its consequences are exact for a driver who follows `state_table` loss by loss, whichever method made the table.

    Attributes
    ----------
    iterations : int
        Those needed, by the slowest count of claims if each had its own.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from scipy import stats
    >>> found = bf.optimal_retention(
    ...     bf.Scale.named("italy"), base_premium=400, frequency=stats.poisson(0.15), severity=stats.expon(scale=2000)
    ... )
    >>> found.decide([50, 9000], level=6)["report"].tolist()
    [False, True]
    """

    scale: Scale
    base_premium: float
    frequency: Any
    severity: Any
    interest: float
    time: float
    method: str
    iterations: int
    _driver: Driver
    _retentions: Floats  # (states, columns)

    @property
    def table(self) -> pd.DataFrame:
        """The retentions, eta: a row for each level, and a column for each number of claims already reported.

        Where a level has several states, its row is their mean in the long run. `state_table` has each one.
        """
        return self._frame(self._level_weights @ self._retentions, self.scale._index)

    @property
    def state_table(self) -> pd.DataFrame:
        """The retentions with a row for each state. It differs from `table` only for a scale with a long memory."""
        return self._frame(self._retentions, pd.Index(self.scale.states, name="state"))

    @property
    def by_level(self) -> pd.DataFrame:
        """A driver's year at each level, and the stationary distribution.

        The columns are ``premium``, ``share_reported``, ``reported_frequency``, ``reported_severity``,
        ``retained_losses``, ``expected_cost`` (V, the present value of all premiums and retained losses) and
        ``probability``. The last two come again with ``_without_hunger``, for a driver who reports every loss.
        """
        driver, weights, membership = self._driver, self._level_weights, self.scale._membership
        year = self._years[True]
        claims, retained = weights @ year.claims, weights @ year.retained

        def cost(hunger: bool) -> Floats:
            values = driver.present_values(self._years[hunger])
            return weights @ values if np.isfinite(values).all() else np.full(len(weights), np.inf)

        columns = {
            "premium": weights @ driver.premiums,
            "share_reported": claims / driver.frequency,
            "reported_frequency": claims,
            "reported_severity": self._reported_severity(claims, retained),
            "retained_losses": retained,
            "expected_cost": cost(True),
            "expected_cost_without_hunger": cost(False),
            "probability": membership @ self._stationary[True],
            "probability_without_hunger": membership @ self._stationary[False],
        }
        return pd.DataFrame(columns, index=self.scale._index)

    @property
    def totals(self) -> pd.DataFrame:
        """The insurer's year for one driver in the long run, in the columns ``with_hunger`` and ``without_hunger``."""
        driver, columns = self._driver, {}
        for name, hunger in [("with_hunger", True), ("without_hunger", False)]:
            year, shares = self._years[hunger], self._stationary[hunger]
            income, claims, retained = shares @ driver.premiums, shares @ year.claims, shares @ year.retained
            columns[name] = {
                "premium_income": income,
                "mean_relativity": income / self.base_premium,
                "share_reported": claims / driver.frequency,
                "reported_frequency": claims,
                "reported_severity": float(self._reported_severity(claims, retained)),
                "claims_paid": np.maximum(driver.frequency * driver.losses.mean - retained, 0),
                "retained_losses": retained,
            }
        return pd.DataFrame(columns)

    def decide(self, losses: Iterable[float], *, level: Hashable | None = None) -> pd.DataFrame:
        """Which of one year's `losses`, in order, a driver reports: Table 4 of Park et al.

        `level` is a level or a state, and the entry level by default. The result has a row for each loss, with the
        columns ``loss``, ``already_reported``, ``retention`` and ``report``.
        """
        retentions, losses = self.state_table.to_numpy()[self.scale._start(level, "level")], list(losses)
        rows, reported = [], 0
        for loss in checks.vector("losses", losses, zero=True) if losses else []:
            retention = retentions[min(reported, len(retentions) - 1)]
            rows.append((loss, reported, retention, loss > retention))
            reported += int(loss > retention)
        index = pd.RangeIndex(1, len(rows) + 1, name="accident")
        return pd.DataFrame(rows, index=index, columns=["loss", "already_reported", "retention", "report"])

    def _repr_html_(self) -> str:
        return as_html(f"Optimal retentions ({self.method} method)", self.table.iloc[:, :SHOWN], self.totals)

    def __repr__(self) -> str:
        table = self.state_table if len(self.scale.states) > len(self.scale.levels) else self.table
        title = f"Optimal retentions ({self.method} method, interest {100 * self.interest:g}%, time {self.time:g})"
        return f"{title}\n{table.iloc[:, :SHOWN].to_string(float_format='{:,.2f}'.format, max_rows=60)}"

    def _frame(self, retentions: Floats, index: pd.Index) -> pd.DataFrame:
        retentions = retentions[:, : tabulated_counts(self._driver.accidents)]
        return pd.DataFrame(retentions, index, pd.RangeIndex(retentions.shape[1], name="reported"), copy=True)

    def _reported_severity(self, claims: Floats, retained: Floats) -> Floats:
        frequency = self._driver.frequency
        paid = frequency * self._driver.losses.mean - retained
        return paid / np.where(claims > _RARE * frequency, claims, np.nan)

    # Keyed by whether the driver is hungry for the bonus.

    @cached_property
    def _years(self) -> dict[bool, Year]:
        return {hunger: self._driver.year(hunger * self._retentions) for hunger in (True, False)}

    @cached_property
    def _stationary(self) -> dict[bool, Floats]:
        """The long-run share of each state. Where that depends on the start, it is for those who begin at entry."""
        chain = self.scale._chain
        if len(chain.closed_sets) > 1 and chain.start is None:
            warn(
                "The scale has groups of levels that never lead to one another, and no entry level. So it has no "
                "stationary distribution, and the figures that need one are NaN. Give the scale an entry level."
            )
            return dict.fromkeys(self._years, np.full(chain.states, np.nan))
        found = {}
        for hunger, year in self._years.items():
            columns = np.minimum(np.arange(year.counts.shape[1]), chain.counts - 1)
            counts = (year.counts @ (columns[:, None] == np.arange(chain.counts)))[..., None]
            if len(chain.closed_sets) == 1:
                shares = chain.stationary(counts)[:, 0]
            else:  # the years of a driver who all but never leaves
                arrivals = (np.arange(chain.states) == chain.start).astype(float)[:, None]
                shares = chain.visits(arrivals, counts, np.full(chain.states, 1 - 1e-15))[:, 0]
            found[hunger] = shares / shares.sum()
        return found

    @cached_property
    def _level_weights(self) -> Floats:
        """(levels, states) each state's share of its level in the long run. They are equal in a level left empty."""
        weights = self.scale._membership
        if len(self.scale.states) > len(self.scale.levels):
            occupied = weights * self._stationary[True]
            weights = np.where(occupied.sum(axis=1, keepdims=True) > 0, occupied, weights)
        return weights / weights.sum(axis=1, keepdims=True)
