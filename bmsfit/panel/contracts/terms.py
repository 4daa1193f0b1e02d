"""How long contracts run: which policies are in force, and how long they have stayed."""

from __future__ import annotations

import numpy as np

from bmsfit.panel.arrays import Flags, Ints, changes
from bmsfit.panel.contracts.periods import Period, to_time
from bmsfit.panel.contracts.rows import Rows
from bmsfit.panel.contracts.segments import YEAR, months_later


def usual_months(rows: Rows) -> int:
    """The months from one renewal to the next: as the panel was told, or the median of its dated contracts, or 12."""
    if rows.roles.renewal_months is not None:
        return rows.roles.renewal_months
    layout = rows.layout
    gaps = np.diff(layout.time[layout.opening])[~changes(layout.policy[layout.opening])[1:]]
    if not layout.dated or not len(gaps):
        return 12
    return int(np.clip(round(np.median(gaps) * 12 / YEAR), 1, 12))


def renewal_due(rows: Rows) -> Ints:
    """(policies,) the period, or the day, in which the contract after each policy's last one would start."""
    last = rows.layout.time[rows.layout.ends]
    return months_later(last, usual_months(rows)) if rows.layout.dated else last + 1


def in_force(rows: Rows, when: bool | Period) -> Flags:
    """(policies,) whose cover has not ended by `when`. True stands for the panel's latest row, and False takes all."""
    layout = rows.layout
    if isinstance(when, bool | np.bool_):
        if not when:
            return np.ones(len(layout.ends), dtype=bool)
        now = int(rows.row_time.max())
    else:
        now = to_time(when, layout.dated, "in_force")
    flags = renewal_due(rows) > now
    if layout.dated and rows.roles.exposure is not None:  # a cancellation cuts the last row's exposure short
        years = rows.exposures(np.zeros(len(rows), dtype=bool))[layout.ends]
        flags &= rows.row_time[layout.ends] + years * YEAR + 31 > now
    return flags


def tenures(rows: Rows) -> tuple[Ints, Flags, Ints]:
    """By policy: its terms so far, whether its next renewal is still to come, and the terms before its rows."""
    layout, months = rows.layout, usual_months(rows)
    first, last = layout.starts, layout.ends
    censored = renewal_due(rows) > rows.row_time.max()
    if not layout.dated:
        return layout.year[last] - rows.first_year + 1, censored, layout.year[first] - rows.first_year
    term = YEAR * months / 12
    if rows.first_day is None:
        entry = (layout.year[first] - rows.first_year) * 12 // months
    else:
        entry = np.floor((layout.time[first] - rows.first_day) / term + 0.05).astype(np.int64)
    stay = np.ceil((layout.time[last] - layout.time[first]) / term - 0.05).astype(np.int64)
    return entry + stay + 1, censored, entry
