"""The one rule for "in force", and how long policies have stayed.

A policy is in force if its cover has not ended by the as-of date, which is the extract's unless the user names one.
Rows that start after both dates are booked ahead, and count for nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from bmsfit._files.reading import name_rows
from bmsfit.errors import warn
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts.cover import Cover, gaps_in_months, usual_gap
from bmsfit.panel.contracts.extract import Extract, last_period
from bmsfit.panel.contracts.periods import Period, to_time
from bmsfit.panel.contracts.rows import Rows
from bmsfit.panel.contracts.segments import YEAR


@dataclass(frozen=True, eq=False)
class Standing:
    """Where a panel's policies stand on the as-of date."""

    as_of: str | int | None  # an ISO date, a whole period, or None where every policy is taken
    ahead: Flags  # (rows,) booked ahead, in panel order
    last: Ints  # (policies,) the position of the last row that has started, or -1
    in_force: Flags  # (policies,)
    cover: Cover | None  # None in a panel with no dates
    extract: Extract | None

    @classmethod
    def of(cls, rows: Rows, when: bool | Period) -> Standing:
        """`when` is a date or a period. True stands for the extract's, and False takes every row and policy."""
        layout = rows.layout
        cover = Cover.of(rows) if rows.has_dates else None
        extract = None if cover is None else Extract.of(cover)
        given = not isinstance(when, bool | np.bool_)
        if not given and not when:
            everyone = np.ones(len(layout.ends), dtype=bool)
            return cls(None, np.zeros(len(rows), dtype=bool), layout.ends, everyone, cover, extract)

        as_of: str | int
        if cover is None or extract is None:
            known = last_period(layout.time, rows.known_exposures())
            as_of = now = to_time(when, False, "in_force") if given else known
            ahead, ends, limit = layout.time > max(now, known), layout.time + 1, f"{max(now, known)}"
        else:
            spell = np.repeat(np.arange(len(cover.rows)), np.diff(cover.rows, prepend=-1))
            if given and not layout.dated and _is_whole(when):  # a period of a panel that has dates too
                as_of = now = to_time(when, False, "in_force")
                ahead, ends, limit = cover.first[spell] > extract.day, layout.time + 1, _iso(extract.day)
                if now > layout.time[~ahead].max():
                    ahead, limit = layout.time > now, f"{now}"
            else:
                now = to_time(when, True, "in_force") if given else extract.day
                as_of, limit = _iso(now), _iso(max(now, extract.day))
                ahead, ends = cover.first[spell] > max(now, extract.day), cover_ends(cover, extract)[spell]
        last = np.maximum.reduceat(np.where(ahead, -1, np.arange(len(rows))), layout.starts)
        if ahead.any():
            _warn_ahead(rows, ahead, limit)
        if cover is not None and rows.end_day is not None:  # of rows side by side, the last to start may end first
            running = np.logical_or.reduceat(~ahead & (ends > now) & cover.stated[spell], layout.starts)
            return cls(as_of, ahead, last, running | ((last >= 0) & (ends[last] > now)), cover, extract)
        return cls(as_of, ahead, last, (last >= 0) & (ends[last] > now), cover, extract)


def in_force(rows: Rows, when: bool | Period) -> Flags:
    """(policies,) whose cover has not ended by `when`. True stands for the extract's date, and False takes all."""
    if when is False:
        return np.ones(len(rows.layout.ends), dtype=bool)
    return Standing.of(rows, when).in_force


def cover_ends(cover: Cover, extract: Extract) -> Ints:
    """(spells,) the first day without cover.

    That is `contract_end`, or else the day on which one unit has used up the exposure, and at the latest the renewal.
    So a fleet, which may have shrunk, stays while it has exposure for one. Exposure that stops at the extract only
    because it is earned ends no cover.
    """
    ends = np.minimum(cover.used_up(1.0) + cover.slack, cover.until)
    return np.where(cover.stated | (extract.earned & (ends > extract.day)), cover.until, ends)


def _is_whole(when: object) -> bool:
    return isinstance(when, Real) or str(when).strip().isdecimal()


def _iso(day: int) -> str:
    return str(np.datetime64(day, "D"))


def _warn_ahead(rows: Rows, ahead: Flags, limit: str) -> None:
    count = np.count_nonzero(ahead)
    latest = rows.layout.time.max() if limit.isdecimal() else repr(_iso(int(Cover.of(rows).first.max())))
    warn(
        f"{count:,} {'row starts' if count == 1 else 'rows start'} after {limit}, and {'is' if count == 1 else 'are'} "
        f"set aside as booked ahead: {name_rows(rows.frame.index, rows.layout.unsort(ahead))}. To take the policies in "
        f"force at a later date, name it, as in in_force={latest} (--in-force-at in a command)."
    )


def usual_months(rows: Rows) -> int:
    """The months from one renewal to the next: as the panel was told, or as most dated contracts run, or 12."""
    layout = rows.layout
    if rows.roles.renewal_months is not None or not layout.dated:
        return rows.roles.renewal_months or 12
    return usual_gap(gaps_in_months(layout.policy[layout.opening], layout.time[layout.opening]))


def tenures(rows: Rows) -> tuple[Flags, Ints, Flags, Ints]:
    """By policy: whether it has started, its terms so far, whether it is in force, and the terms before its rows."""
    layout, months, standing = rows.layout, usual_months(rows), Standing.of(rows, True)
    first, last, started = layout.starts, standing.last, standing.last >= 0
    if not layout.dated:
        return started, layout.year[last] - rows.first_year + 1, standing.in_force, layout.year[first] - rows.first_year
    term = YEAR * months / 12
    if rows.first_day is None:
        entry = (layout.year[first] - rows.first_year) * 12 // months
    else:
        entry = np.floor((layout.time[first] - rows.first_day) / term + 0.05).astype(np.int64)
    stay = np.ceil((layout.time[last] - layout.time[first]) / term - 0.05).astype(np.int64)
    return started, entry + stay + 1, standing.in_force, entry
