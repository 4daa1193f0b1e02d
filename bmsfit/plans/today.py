"""What the policies pay today, and which of them are new customers, whom no cap holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import to_time
from bmsfit.panel.contracts.present_terms import row_terms, usual_term
from bmsfit.panel.contracts.segments import YEAR
from bmsfit.panel.contracts.terms import usual_months
from bmsfit.plans.book import InForce

_MONTH_CODES = 10_000  # periods from here on, such as 202412, do not count terms


@dataclass(frozen=True)
class PremiumColumn:
    name: str
    earned: bool  # for its row's exposure only, and not for a full contract

    def of_all(self, book: InForce) -> Floats:
        """(policies,) the premium for a full contract, on each last row."""
        premiums = book.whole.internal.numbers(book.whole.resolve(self.name))[book.last_rows]
        return self._for_full_term(book, premiums, np.ones(len(premiums), dtype=bool))

    def earned_by_row(self, panel: Panel) -> Floats:
        """Each row's premium for its own exposure, in panel order. It is NaN where the column is empty."""
        premiums = panel.internal.layout.sort(panel.internal.numbers(panel.resolve(self.name)))
        return premiums if self.earned else premiums * panel.internal.known_exposures() / row_terms(panel.internal)

    def for_cap(self, book: InForce, *, renewal: bool) -> Floats:
        """(policies,) the premium that a cap is measured from, or NaN for a new customer.

        An empty cell marks a contract that is still to be priced. If it is the policy's first, that is a new customer.
        So is a policy that comes back after missing a whole term. Any other renews the contract before it, whose
        premium counts for as much exposure as the new contract has.
        """
        panel, layout = book.panel, book.panel.internal.layout
        first_contract = layout.in_last_contract[layout.starts]
        if not panel.internal.has(self.name):
            if first_contract.all() and not renewal:
                return np.full(panel.n_policies, np.nan)
            raise DataError(
                f"The plan caps each change from today's premium, which it reads from the column {self.name!r}, and "
                "this book has none. Add it. A new customer's cell may be empty."
            )
        premiums = book.whole.internal.numbers(book.whole.resolve(self.name))[book.last_rows]
        given = layout.sort(panel.column(self.name).notna().to_numpy())
        unpriced = ~np.logical_or.reduceat(given & layout.in_last_contract, layout.starts)
        new = unpriced & (first_contract | _came_back(panel))
        renewing = unpriced & ~new & (not renewal)
        today = self._for_full_term(book, premiums, ~(renewing | new))
        if renewing.any():
            before = panel.select(layout.unsort(renewing[layout.policy] & ~layout.in_last_contract))
            earlier = InForce.of(before, False, usual_term(panel.internal))
            places = panel.policies.get_indexer(earlier.panel.policies)
            today[places] = self.of_all(earlier) * book.term[places] / earlier.term
        return today

    def _for_full_term(self, book: InForce, premiums: Floats, needed: Flags) -> Floats:
        rows, name, share = book.whole.internal, book.whole.resolve(self.name), book.last_shares
        if (bad := needed & ~(np.isfinite(premiums) & (premiums > 0))).any():
            remedy = "Give today's premium on each policy's last row, or remove those policies."
            rows.fail(book.last_rows[bad], name, "has no premium above zero for a policy in force", remedy)
        if self.earned and (bad := needed & (share == 0)).any():
            remedy = "Give the premium for a full contract instead."
            rows.fail(book.last_rows[bad], name, "has an earned premium with no exposure", remedy)
        return np.divide(premiums, share if self.earned else 1.0, out=np.full(len(share), np.nan), where=needed)


@dataclass(frozen=True)
class Insured:
    """Who was insured under today's tariff. A tariff gives anyone a premium, so it cannot tell that itself."""

    joined_by: int | str  # the last period, or ISO date, at which a row of the impact's book starts
    claims_known: bool  # whether that book had the claims of every first contract

    @classmethod
    def of(cls, book: InForce, counts: str) -> Insured:
        layout = book.whole.internal.layout
        last = int(layout.time.max())
        joined_by = str(np.datetime64(last, "D")) if layout.dated else last
        return cls(joined_by, book.whole.internal.has(counts) and not _not_yet_run(book.whole, counts).any())

    def new_customers(self, panel: Panel, counts: str, *, renewal: bool) -> Flags:
        """(policies,) those that joined later, and those whose first contract is still to run."""
        layout = panel.internal.layout
        if isinstance(self.joined_by, str) and layout.dated:
            later = layout.time[layout.starts] > to_time(self.joined_by, True, "joined_by")
        else:
            last_year = int(self.joined_by[:4]) if isinstance(self.joined_by, str) else self.joined_by
            later = layout.year[layout.starts] > last_year
        if self.claims_known and not renewal and panel.internal.has(counts):
            return later | _not_yet_run(panel, counts)
        return later

    def to_record(self) -> Record:
        return {"joined_by": self.joined_by, "claims_known": self.claims_known}

    @classmethod
    def read(cls, entry: Entry) -> Insured:
        joined_by = entry["joined_by"]
        if not isinstance(joined_by.value, str):
            return cls(joined_by.whole(-(2**63)), entry["claims_known"].flag())
        with joined_by.checking():
            return cls(str(np.datetime64(joined_by.text(), "D")), entry["claims_known"].flag())


def _not_yet_run(panel: Panel, counts: str) -> Flags:
    """(policies,) those with one contract, whose claims are empty."""
    layout = panel.internal.layout
    known = np.logical_or.reduceat(layout.sort(panel.column(counts).notna().to_numpy()), layout.starts)
    return layout.in_last_contract[layout.starts] & ~known


def _came_back(panel: Panel) -> Flags:
    """(policies,) those that missed a whole term before their last contract."""
    layout = panel.internal.layout
    opened, last = layout.time[layout.opening], layout.contract[layout.ends]
    gap = opened[last] - opened[np.maximum(last - 1, layout.contract[layout.starts])]
    if layout.dated:
        return gap > 1.95 * YEAR * usual_months(panel.internal) / 12
    return (gap >= 2) & (opened[last] < _MONTH_CODES)
