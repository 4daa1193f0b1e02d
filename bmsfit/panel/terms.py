"""How long contracts run: which policies are in force, how long they have stayed, and a full contract's exposure."""

from __future__ import annotations

import numpy as np

from bmsfit.panel.arrays import Flags, Floats, Ints, changes, sum_by
from bmsfit.panel.periods import Period, to_time
from bmsfit.panel.rows import Rows
from bmsfit.panel.segments import YEAR, months_later

_ALIKE = 0.02  # two exposures this close are the same term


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
    """By policy: its contracts' terms so far, whether its next renewal is still to come, and the terms before its rows."""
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


def full_terms(rows: Rows) -> Floats | None:
    """(policies,) the exposure of one full contract. It is None for a book of annual contracts, where it is 1.

    A policy shows its term by having its largest exposure twice. Where nearly all such policies show the same term,
    and hardly any contract is longer, that is everyone's. Otherwise each of the others has its mean exposure.
    """
    layout = rows.layout
    if rows.roles.exposure is None:
        return None  # each contract counts as one unit
    exposure = layout.by_contract(rows.exposures(np.zeros(len(rows), dtype=bool)))
    policy = layout.policy[layout.opening]
    longest = np.quantile(exposure[:: 1 + len(exposure) // 200_000], 0.995)
    annual = 0.75 < longest <= 1 + _ALIKE
    if annual and not layout.dated:
        return None
    starts = np.flatnonzero(changes(policy))
    largest = np.maximum.reduceat(exposure, starts)
    is_full = (exposure >= (1 - _ALIKE) * largest[policy]) & (exposure > 0)
    full = sum_by(policy, is_full, len(starts))
    own, shown = sum_by(policy, exposure * is_full, len(starts)) / np.maximum(full, 1), full > 1
    if annual:  # but for any policies that renew more often, back to back
        days = np.diff(layout.time[layout.opening], append=0)
        renewed = is_full & np.roll(~changes(policy), -1) & (np.abs(days - exposure * YEAR) < 10)
        short = shown & (own < 0.75) & (sum_by(policy, renewed, len(starts)) > 1)
        return np.where(short, np.maximum(np.round(own * 12), 1) / 12, 1.0) if short.any() else None
    usual = np.median(own[shown]) if shown.any() else 0.0
    if longest <= usual * (1 + _ALIKE) and np.mean(np.abs(own[shown] / usual - 1) < _ALIKE) > 0.9:
        return np.full(len(starts), float(f"{usual:.3g}"))
    mean = sum_by(policy, exposure, len(starts)) / np.maximum(sum_by(policy, exposure > 0, len(starts)), 1)
    return np.where(shown, own, np.where(mean > 0, mean, 1.0))
