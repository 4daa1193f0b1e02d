"""The exposure of one full contract, its term, as a book shows it: a year, half a year, a fleet's size, or hours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.panel.arrays import Flags, Floats, changes, group_rows, sum_by
from bmsfit.panel.contracts.layout import Layout
from bmsfit.panel.contracts.segments import YEAR

_ALIKE = 0.02  # two exposures this close are the same term
_SHORT, _FLEET = 0.75, 1.75  # in a book of annual contracts, a term outside these is another kind of contract
_FEW = 0.02  # of the policies: fewer with short terms are oddities of an annual book
_COMMON = 0.05  # of the policies: as many with one exposure were not all cut short by chance


@dataclass(frozen=True, eq=False)
class Shown:
    """What each policy's own contracts show of its term. Several policies that show the same may share an entry."""

    largest: Floats  # exposure of a contract; 0 for a policy that was never insured
    own: Floats  # mean exposure of its contracts but the first and last, which may be cut short; `largest` if none
    repeated: Flags  # two contracts have the largest exposure
    regular: Flags  # so have all but the first and last, and there are four; or two were renewed as they ended
    policies: Floats

    @classmethod
    def of(cls, layout: Layout, exposure: Floats) -> Shown:
        """By policy, from each row's `exposure`."""
        exposure, policy = layout.by_contract(exposure), layout.policy[layout.opening]
        first = changes(policy)
        starts, last = np.flatnonzero(first), np.roll(first, -1)

        def total(values: Floats | Flags) -> Floats:
            return np.add.reduceat(values, starts, dtype=float)

        largest = np.maximum.reduceat(exposure, starts)
        full = exposure > (1 - _ALIKE) * largest[policy]
        inner = ~first & ~last & (exposure > 0)
        inners, fulls = total(inner), total(full)
        own = np.where(inners > 0, total(exposure * inner) / np.maximum(inners, 1), largest)
        regular = (fulls >= 4) & (own > (1 - _ALIKE) * largest)
        if layout.dated:
            days = np.diff(layout.time[layout.opening], append=0)
            regular |= total(full & ~last & (np.abs(days - exposure * YEAR) < 10)) >= 2
        return cls(_rounded(largest), _rounded(own), fulls >= 2, regular, np.ones(len(starts)))

    @classmethod
    def join(cls, parts: Sequence[Shown]) -> Shown:
        """The entries of separate sets of policies, with equal ones merged."""
        *columns, policies = (np.concatenate(each) for each in zip(*(vars(p).values() for p in parts), strict=True))
        entry, example = group_rows((pd.factorize(column)[0] for column in columns), len(policies))
        largest, own, repeated, regular = (column[example] for column in columns)
        return cls(largest, own, repeated, regular, sum_by(entry, policies, len(example)))


@dataclass(frozen=True, eq=False)
class TermRule:
    """What a whole book says of its policies' terms."""

    usual: float | None  # the term of a policy that shows no other; None where most policies have their own
    short_terms: bool  # whether enough policies are regular at a short term
    common: Floats  # exposures that many policies have

    @classmethod
    def of(cls, shown: Shown, usual: float | None = None) -> TermRule:
        """`usual` is the term that an earlier book had, if it had one."""
        weights = shown.policies * (shown.largest > 0) / (shown.policies @ (shown.largest > 0))
        annual = weights @ (shown.largest > 1 + _ALIKE) < 0.005 < weights @ (shown.largest > _SHORT)
        if usual is None:
            usual = 1.0 if annual else _majority(shown, weights)
        values, place = np.unique(shown.own, return_inverse=True)
        common = values[sum_by(place, weights, len(values)) >= _COMMON]
        return cls(usual, bool(weights @ (shown.regular & (shown.largest < _SHORT)) >= _FEW), common)

    def terms(self, shown: Shown) -> Floats:
        """The term of each entry."""
        own = np.where(shown.own > 0, shown.own, 1.0)
        if self.usual is None:
            return own
        if self.usual == 1:
            months = np.round(own * 12) / 12
            short = shown.regular & (shown.largest < _SHORT) & self.short_terms
            own = np.where(short & (np.abs(own - months) < _ALIKE * own), months, own)
            return np.where(short | (own > _FLEET), own, 1.0)
        ratio = own / self.usual
        short = (shown.largest < (1 - _ALIKE) * self.usual) & (shown.repeated | np.isin(own, self.common))
        return np.where(short | (ratio > 1 + 2 * _ALIKE), own, self.usual)


def full_terms(layout: Layout, exposure: Floats, usual: float | None = None) -> Floats:
    """(policies,) the exposure of one full contract. It is 1 throughout a book of annual contracts."""
    if usual in (None, 1) and plainly_annual(layout, exposure):
        return np.ones(len(layout.starts))
    shown = Shown.of(layout, exposure)
    return TermRule.of(shown, usual).terms(shown)


def plainly_annual(layout: Layout, exposure: Floats) -> bool:
    """A quick test for the common case, in which `TermRule` would find nothing but annual contracts."""
    largest = np.maximum.reduceat(layout.on_rows(layout.by_contract(exposure)), layout.starts)
    short, insured = largest <= _SHORT, np.count_nonzero(largest)
    renewed = np.count_nonzero(short & (layout.ends - layout.starts > 1))  # a regular policy has three rows or more
    return bool(largest.max() <= 1 + _ALIKE and renewed < _FEW * insured < np.count_nonzero(~short))


def _majority(shown: Shown, weights: Floats) -> float | None:
    """The term of over half the policies, among those that repeat their largest exposure if most do."""
    weights = weights * shown.repeated if weights @ shown.repeated > 0.5 else weights
    middle = float(np.quantile(shown.largest, 0.5, weights=weights, method="inverted_cdf"))
    alike = weights * (np.abs(shown.largest / middle - 1) < _ALIKE)
    if alike.sum() <= weights.sum() / 2:
        return None
    term = float(np.quantile(shown.own, 0.5, weights=alike, method="inverted_cdf"))
    term = term if abs(term / middle - 1) < _ALIKE else middle
    months = round(term * 12) / 12  # half a year is 181 to 184 days
    return months if term < 1 + _ALIKE and abs(term - months) < _ALIKE * term else term


def _rounded(values: Floats) -> Floats:
    """To three significant digits."""
    unit = 10.0 ** (2 - np.floor(np.log10(np.where(values > 0, values, 1.0))))
    return np.round(values * unit) / unit
