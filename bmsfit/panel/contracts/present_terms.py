"""The exposure of the full contract that each policy holds now: its term, times the present size of a fleet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bmsfit.panel.arrays import Floats, Ints, changes
from bmsfit.panel.contracts.cover import SHOWN, Cover
from bmsfit.panel.contracts.extract import Extract
from bmsfit.panel.contracts.full_terms import Shown, TermRule, plainly_annual
from bmsfit.panel.contracts.layout import Layout
from bmsfit.panel.contracts.rows import Rows
from bmsfit.panel.contracts.written import Readings

_LONG = 1.1  # terms: a contract with more exposure insures more than one unit
_ENOUGH, _FEW = 5_000, 100  # policies
_TERMS = (1.0, 1 / 2, 1 / 4, 1 / 12)
_OTHER_UNITS = (12, 365, 366)  # a year, where exposure counts months or days


def usual_term(rows: Rows) -> float | None:
    """The exposure of one unit's full contract in most of a book, or None where its dates tell each one's.

    A fit keeps it, since a few policies with one short row each could not show it. Some of the policies are enough.
    """
    if rows.roles.exposure is None or (rows.has_dates and rows.has_own_days):
        return None
    layout, step = rows.layout, len(rows.layout.starts) // _ENOUGH + 1
    starts, sizes = layout.starts[::step], (layout.ends - layout.starts)[::step] + 1
    policy = np.repeat(np.arange(len(sizes)), sizes)
    at = np.arange(len(policy)) + (starts - np.cumsum(sizes) + sizes)[policy]
    sample = Layout(None, policy, layout.time[at], layout.dated, None if layout.opens is None else layout.opens[at])
    exposure = np.nan_to_num(rows.numbers(rows.roles.exposure)[layout.user_rows(at)])
    if not exposure.any() or plainly_annual(sample, exposure):
        return 1.0
    units = _unit_terms(Shown.of(sample, exposure), sample.by_contract(exposure), policy[sample.opening], None)
    return float(units.max())


def row_terms(rows: Rows, usual: float | None = None) -> Floats:
    """(rows,) the exposure of each row's full contract, for a fleet of the size that it had then.

    `usual` is the `usual_term` of the book that was fitted, if that is known.
    """
    if not (rows.has_dates and rows.has_own_days):
        return rows.layout.on_rows(_by_contract(rows, usual))
    cover = Cover.of(rows)
    return np.repeat(by_dates(cover, Extract.of(cover)), np.diff(cover.rows, prepend=-1))


def by_dates(cover: Cover, extract: Extract, readings: Readings | None = None) -> Floats:
    """(spells,) the exposure of a full contract, for as many units as the spell insures: exposure over length."""
    cut = (readings or Readings.of(cover, extract)).earned
    length = np.where(cut, extract.day + 1 - cover.first, cover.until - cover.first)
    (units, whole), (written_units, written_whole) = cover.units(length), cover.written_units
    before = cover.units_before

    units = np.where(~whole & written_whole, written_units, units)
    # In a spell of a few days, a rounded exposure cannot show a change of size.
    blur = cover.slack + before * (cover.slack > 0) * (length < 60)
    units = np.where(np.abs(cover.days - before * length) <= blur, before, units)
    # Over a whole contract the exposure is the answer, unless it counts the days of a whole number of units.
    in_days = whole & (cover.slack == 0) & (np.abs(cover.days - units * length) <= SHOWN)
    term = cover.months / 12
    units = np.where(cover.whole_contract & ~cut & ~in_days, cover.exposure / term, units)

    # A few policies do not show that their exposure is earned. One that falls short then keeps its size.
    keeps_size = ~(cover.days > 0)
    running = (cover.first <= extract.day) & (cover.until > extract.day)
    counts_units = np.count_nonzero(running & (before % 1 == 0)) > 0.9 * running.sum()
    if not extract.earned and counts_units and np.count_nonzero(running & written_whole) < running.sum() / 2:
        keeps_size |= running & ~written_whole & ~cover.stated & (units < before)
    units = np.where(keeps_size, before, units)
    return np.where(units > _LONG, units, 1.0) * term


def by_periods(rows: Rows, usual: float | None) -> Floats:
    """(policies,) the term of each last contract, in a panel whose rows have no days of their own."""
    return _by_contract(rows, usual)[rows.layout.contract[rows.layout.ends]]


def _by_contract(rows: Rows, usual: float | None) -> Floats:
    """(contracts,) each one's exposure, or one unit's term if that is about as much. With none, the one before's."""
    layout, exposure = rows.layout, rows.exposures(np.zeros(len(rows), dtype=bool))
    usual = None if rows.roles.exposure is None else usual
    if not exposure.any() or (usual in (None, 1) and plainly_annual(layout, exposure)):
        return np.full(layout.contract[-1] + 1, usual or 1.0)
    totals, policy = layout.by_contract(rows.known_exposures()), layout.policy[layout.opening]
    latest = np.maximum.accumulate(np.where((totals > 0) | changes(policy), np.arange(len(totals)), 0))
    one_unit = _unit_terms(Shown.of(layout, exposure), totals, policy, usual)[policy]
    return np.where(totals[latest] > _LONG * one_unit, totals[latest], one_unit)


def _unit_terms(shown: Shown, totals: Floats, policy: Ints, usual: float | None) -> Floats:
    """(policies,) the term of one unit: a year, unless the book or the policy shows shorter contracts."""
    rule = TermRule.of(shown, usual)
    if usual is not None and len(shown.own) < _FEW:  # an exposure that a few policies share may be chance
        rule = replace(rule, common=np.zeros(0))
    if rule.usual is not None and (rule.usual <= 1 or rule.usual in _OTHER_UNITS):
        return np.minimum(rule.terms(shown), rule.usual)
    # In a book of fleets, the contracts that were not cut short are multiples of the term.
    first = changes(policy)
    inner = totals[~first & ~np.roll(first, -1)]
    fitting = (
        term for term in _TERMS if np.sum(np.abs(inner / term - np.round(inner / term)) > 0.02) <= len(inner) / 10
    )
    return np.where(shown.regular & (shown.largest < 0.75), shown.own, next(fitting, 1.0))
