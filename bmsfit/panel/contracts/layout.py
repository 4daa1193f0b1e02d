"""The order that every model works in: policy by policy, and in time within a policy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.periods import to_years


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each row stands. Arrays are in this order, called panel order, unless they say otherwise.

    A row is a contract, unless the panel has segments. Then the rows of a contract are consecutive, and share its time.
    """

    order: Ints | None  # the user's row at each position; None where the rows came in panel order
    policy: Ints  # (rows,) ascending from 0
    time: Ints  # (rows,) the period, or days since 1970
    dated: bool
    opens: Flags | None = None  # (rows,) the first row of each contract; None where every row is one

    @classmethod
    def of(cls, policy: Ints, time: Ints, dated: bool) -> Layout:
        """Sort the user's rows. `policy` numbers the policies by first appearance."""
        step = np.diff(policy)
        if np.all((step > 0) | ((step == 0) & (time[1:] > time[:-1]))):
            return cls(None, policy, time, dated)
        if np.all((step > 0) | ((step == 0) & (time[1:] >= time[:-1]))):  # the segments of a contract keep their order
            return cls(np.arange(len(policy)), policy, time, dated)
        span = int(time.max()) - int(time.min()) + 1
        if span * len(policy) < 2**62:
            order = np.argsort(policy * span + (time - time.min()))
        else:
            order = np.lexsort((time, policy))
        return cls(order, policy[order], time[order], dated)

    def by_day(self, days: Floats | Ints | None) -> Layout:
        """The layout with the rows of one policy and time in the order of their `days`, and else in the user's.

        `days` are in the user's order.
        """
        if self.order is None:
            return self
        tied = np.flatnonzero((np.diff(self.policy) == 0) & (np.diff(self.time) == 0))
        tied, order = np.union1d(tied, tied + 1), self.order.copy()
        rows = order[tied]
        keys = [rows, *([] if days is None else [days[rows]]), self.time[tied], self.policy[tied]]
        order[tied] = rows[np.lexsort(keys)]
        return replace(self, order=order)

    def joined(self, opens: Flags) -> Layout:
        """The layout in which the rows from each of `opens` up to the next are one contract."""
        return self if opens.all() else replace(self, time=self.time[opens][np.cumsum(opens) - 1], opens=opens)

    @property
    def opening(self) -> Flags:
        """(rows,) the first row of each contract."""
        return np.ones(len(self.policy), dtype=bool) if self.opens is None else self.opens

    @cached_property
    def contract(self) -> Ints:
        """(rows,) each row's contract, ascending from 0."""
        return np.cumsum(self.opening) - 1

    def by_contract(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum of `values` over each contract's rows."""
        return values if self.opens is None else np.add.reduceat(values, np.flatnonzero(self.opens), dtype=values.dtype)

    def on_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each contract's value, on all its rows."""
        return values if self.opens is None else values[self.contract]

    def once(self, values: Floats) -> Floats:
        """Each contract's value on its first row, and zero on the others."""
        return values if self.opens is None else np.where(self.opens, values[self.contract], 0.0)

    @property
    def in_last_contract(self) -> Flags:
        """(rows,) those of each policy's last contract."""
        return self.time == self.time[self.ends][self.policy]

    @cached_property
    def starts(self) -> Ints:
        """(policies,) the position of each policy's first row."""
        return np.flatnonzero(np.r_[True, self.policy[1:] != self.policy[:-1]])

    @cached_property
    def ends(self) -> Ints:
        """(policies,) the position of each policy's last row."""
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
        """For each row, the sum of `values` over its policy's earlier contracts."""
        total = np.zeros(len(values))
        at, ends = self.starts, self.ends
        while len(at):  # year by year: differences of one long cumulative sum would lose digits
            more = at < ends
            at, ends = at[more] + 1, ends[more]
            total[at] = total[at - 1] + values[at - 1]
        return total if self.opens is None else self.on_rows(total[self.opens])
