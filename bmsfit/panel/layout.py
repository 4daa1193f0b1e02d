"""The order that every model works in: policy by policy, and in time within a policy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.periods import to_years


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each contract stands. Arrays are in this order, called panel order, unless they say otherwise."""

    order: Ints | None  # the user's row at each position; None where the rows came in panel order
    policy: Ints  # (contracts,) ascending from 0
    time: Ints  # (contracts,) the period, or days since 1970
    dated: bool

    @classmethod
    def of(cls, policy: Ints, time: Ints, dated: bool) -> Layout:
        """Sort the user's rows. `policy` numbers the policies by first appearance."""
        step = np.diff(policy)
        if np.all((step > 0) | ((step == 0) & (time[1:] > time[:-1]))):
            return cls(None, policy, time, dated)
        span = int(time.max()) - int(time.min()) + 1
        if span * len(policy) < 2**62:
            order = np.argsort(policy * span + (time - time.min()))
        else:
            order = np.lexsort((time, policy))
        return cls(order, policy[order], time[order], dated)

    @cached_property
    def starts(self) -> Ints:
        """(policies,) the position of each policy's first contract."""
        return np.flatnonzero(np.r_[True, self.policy[1:] != self.policy[:-1]])

    @cached_property
    def ends(self) -> Ints:
        """(policies,) the position of each policy's last contract."""
        return np.r_[self.starts[1:], len(self.policy)] - 1

    @cached_property
    def year(self) -> Ints:
        return to_years(self.time, self.dated)

    def sort(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the user's order to panel order."""
        return values if self.order is None else values[self.order]

    def unsort(self, values: NDArray[Any]) -> NDArray[Any]:
        """From panel order to the user's order."""
        if self.order is None:
            return values
        result = np.empty_like(values)
        result[self.order] = values
        return result

    def user_rows(self, positions: Ints) -> Ints:
        return positions if self.order is None else self.order[positions]

    def past_total(self, values: Floats | Ints) -> Floats:
        """For each contract, the sum of `values` over its policy's earlier contracts."""
        total = np.zeros(len(values))
        at, ends = self.starts, self.ends
        while len(at):  # year by year: differences of one long cumulative sum would lose digits
            more = at < ends
            at, ends = at[more] + 1, ends[more]
            total[at] = total[at - 1] + values[at - 1]
        return total
