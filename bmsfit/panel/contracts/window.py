"""A policy's three periods: artificial years, the window of known past claims, and the rating period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import Period, to_time, to_years


@dataclass(frozen=True, eq=False)
class Window:
    """Boucher, "Bonus-Malus Scale models: creating artificial past claims history", Figure 8.

    Positions are in panel order. One past a policy's last contract means that it has no such contract.
    """

    rated: Flags | None  # (contracts,) in the rating period; None for all
    known: Flags | None  # (contracts,) in the window or the rating period; None for all
    first_rated: Ints  # (policies,)
    first_known: Ints  # (policies,)
    artificial_years: Ints  # (policies,) insured before the known claims

    @classmethod
    def of(
        cls, panel: Panel, rating_from: Period | None, years: int | None = None, horizon: int | None = None
    ) -> Window:
        """`years` is the window's length. `horizon` caps the window and the artificial years together."""
        layout = panel.internal.layout
        rated = known = None
        first_rated = first_known = layout.starts
        known_from = anchor = layout.year[layout.starts]
        if rating_from is not None:
            start = to_time(rating_from, layout.dated, "rating_from")
            start_year = to_years(np.array([start]), layout.dated)[0]
            rated = layout.time >= start
            first_rated = layout.starts + np.add.reduceat(~rated, layout.starts, dtype=np.intp)
            anchor = np.maximum(known_from, start_year)
            if layout.dated:  # the last known contract may start in the calendar year in which the rating does
                anchor += (first_rated > layout.starts) & (layout.year[first_rated - 1] == start_year)
            length = min((limit for limit in (years, horizon) if limit is not None), default=None)
            if length is not None:
                known = layout.time >= _years_before(start, length, layout.dated)
                first_known = layout.starts + np.add.reduceat(~known, layout.starts, dtype=np.intp)
                # With dates, a hidden contract may start in the calendar year in which the window opens.
                after_hidden = np.maximum(start_year - length, layout.year[first_known - 1] + 1)
                known_from = np.where(first_known > layout.starts, after_hidden, known_from)
                anchor = np.where(first_known > layout.starts, after_hidden + length, anchor)
        insured_from = (
            panel.internal.first_year if horizon is None else np.maximum(panel.internal.first_year, anchor - horizon)
        )
        return cls(rated, known, first_rated, first_known, np.maximum(known_from - insured_from, 0))


def _years_before(time: int, years: int, dated: bool) -> int:
    if not dated:
        return time - years
    earlier = pd.Timestamp(np.datetime64(time, "D")) - pd.DateOffset(years=min(years, 1000))
    return int(earlier.to_datetime64().astype("datetime64[D]").astype(np.int64))
