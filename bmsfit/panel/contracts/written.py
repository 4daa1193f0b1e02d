"""Which running rows of an extract with earned exposure are written for their full length instead.

An exposure of 1 on a row that began 73 days ago is one unit for a year, or five units so far. Mostly only one reading
gives a whole number of units. Where both do, the likelier is taken:

    P(reading) * (keeps * [size = the size before] + (1 - keeps) * the book's share of that size)

Here ``keeps`` is the share of the book's rows that keep their policy's size, and 0 for a new policy.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.panel.arrays import Flags, Floats, changes
from bmsfit.panel.contracts.cover import SHOWN, Cover
from bmsfit.panel.contracts.extract import Extract

_RARELY = 0.02  # the chance that a row is written, in a book that shows none that is
_MOSTLY = 0.98  # the same for a row that is still to be filled in
_SURE = 20.0  # the odds from which a reading is not in doubt
_ALIKE = 1.25  # sizes within this ratio are about as common
_BLURRED = 10  # a spell shorter than so many times the rounding of its exposure does not show its size
_SHORT = (0.25, 0.5, 0.75)  # years, as they are written for a contract that is shorter than the book's


@dataclass(frozen=True, eq=False)
class Readings:
    """Arrays are by spell."""

    earned: Flags  # it runs on past the extract, and its exposure stops there
    in_doubt: Flags  # the other reading may well be the right one
    other: Floats  # the units of that reading

    @classmethod
    def of(cls, cover: Cover, extract: Extract, unfilled: Flags | None = None) -> Readings:
        """`unfilled` are the spells whose claims or premium are empty, as a new customer's are."""
        running = extract.earned & (cover.first <= extract.day) & (cover.until > extract.day + 1)
        if not running.any():
            return cls(running, running, np.ones(len(running)))
        elapsed = np.where(running, extract.day + 1 - cover.first, cover.until - cover.first)
        (so_far, fits_earned), in_full = cover.units(elapsed), cover.written_units[0]
        if cover.slack == 0:
            fits_earned &= np.abs(cover.days - so_far * elapsed) <= SHOWN
        fits_written = running & _fits_written(cover) & (so_far > in_full)
        written, both = fits_written & ~fits_earned, fits_written & fits_earned
        in_doubt = np.zeros(len(running), dtype=bool)
        if both.any():
            chance = np.full(len(running), np.clip(written.sum() / max(np.sum(running & ~both), 1), _RARELY, _MOSTLY))
            if unfilled is not None and unfilled[running].mean() < 1 / 2:
                chance[unfilled] = _MOSTLY
            sizes = np.where(written, in_full, np.where(elapsed > _BLURRED * cover.slack, so_far, np.nan))
            of_written, of_earned = (_chance_of(own[both], both, sizes, cover) for own in (in_full, so_far))
            odds = chance[both] / (1 - chance[both]) * of_written / of_earned
            written[both], in_doubt[both] = odds >= 1, np.maximum(odds, 1 / odds) < _SURE
        return cls(running & ~written, in_doubt, np.where(written, so_far, in_full))


def _fits_written(cover: Cover) -> Flags:
    """Whether the exposure is just what a whole number of units have over the spell's full length."""
    units, whole = cover.written_units
    for_the_term = np.abs(cover.exposure - units * cover.months / 12) < 1e-6
    in_days = np.abs(cover.days - units * (cover.until - cover.first)) <= cover.slack + SHOWN
    if cover.slack > 1:  # rounding leaves a full term as it is
        return whole & (for_the_term | (in_days & ~cover.whole_contract))
    return (whole & (for_the_term | in_days)) | np.isin(cover.exposure, _SHORT)


def _chance_of(units: Floats, asked: Flags, sizes: Floats, cover: Cover) -> Floats:
    """The chance that the `asked` spells insure so many `units`, as the `sizes` of the others show it."""
    shown, later = ~asked & np.isfinite(sizes), ~changes(cover.policy)
    known = np.sort(np.round(sizes[shown]))
    low, high = np.ceil(np.round(units) / _ALIKE), np.floor(np.round(units) * _ALIKE)
    alike = np.searchsorted(known, high, side="right") - np.searchsorted(known, low)
    share = (alike / (high - low + 1) + units**-3.0) / (len(known) + 1)  # of unseen sizes, the smaller is the likelier
    kept = np.abs(sizes - cover.units_before)[shown & later] < 1 / 2
    keeps = later[asked] * (kept.sum() + 1) / (len(kept) + 2)
    return keeps * (np.abs(units - cover.units_before[asked]) < 1 / 2) + (1 - keeps) * share
