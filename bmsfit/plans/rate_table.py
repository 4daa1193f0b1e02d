"""A scale's relativities, where they may depend on the policy's a priori rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.panel.arrays import Floats, Ints

_ALIKE = 1e-9  # in the logarithm of a rate or a relativity


@dataclass(frozen=True, eq=False)
class RateTable:
    """Relativities by level at several a priori rates. Between two, log relativity is linear in log rate."""

    rates: Floats  # (knots,) ascending; a single one where the rate makes no difference
    values: Floats  # (knots, levels)

    def at(self, rates: Floats, levels: Ints | None = None) -> Floats:
        """The relativity of each of `rates` at its own level, or (rates, levels) at all. Flat beyond the knots."""
        place = np.interp(np.log(rates), np.log(self.rates), np.arange(len(self.rates)))
        below = place.astype(np.intp)
        above, share = np.minimum(below + 1, len(self.rates) - 1), place - below
        if levels is None:
            return self.values[below] * (self.values[above] / self.values[below]) ** share[:, None]
        return self.values[below, levels] * (self.values[above, levels] / self.values[below, levels]) ** share

    @classmethod
    def of(cls, rates: Floats, values: Floats) -> RateTable:
        """The table of classes with these `rates`, in any order, and (classes, levels) `values`."""
        order = np.argsort(rates)
        rates, values = rates[order], values[order]
        if np.abs(np.log(values / values[0])).max() < _ALIKE:
            return cls(rates[:1], values[:1])
        distinct = np.r_[True, np.diff(np.log(rates)) > _ALIKE]
        first = np.flatnonzero(distinct)[np.cumsum(distinct) - 1]
        if np.abs(np.log(values / values[first])).max() > 1e-4:
            raise ValueError(
                "This tariff gives different premiums to classes of one claim rate, so a policy's rate does not settle "
                "its premium. Use method='shared' or 'norberg'."
            )
        return cls(rates[distinct], values[distinct])
