"""What the policies pay today, as a column of their book gives it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.present_terms import row_terms, usual_term
from bmsfit.plans.book import InForce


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
        Otherwise it renews the contract before it.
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
        renewing = unpriced & ~first_contract & (not renewal)
        today = self._for_full_term(book, premiums, ~(renewing | (unpriced & first_contract)))
        if renewing.any():
            before = panel.select(layout.unsort(renewing[layout.policy] & ~layout.in_last_contract))
            earlier = InForce.of(before, False, usual_term(panel.internal))
            today[panel.policies.get_indexer(earlier.panel.policies)] = self.of_all(earlier)
        return today

    def _for_full_term(self, book: InForce, premiums: Floats, needed: np.ndarray) -> Floats:
        rows, name, share = book.whole.internal, book.whole.resolve(self.name), book.last_shares
        if (bad := needed & ~(np.isfinite(premiums) & (premiums > 0))).any():
            remedy = "Give today's premium on each policy's last row, or remove those policies."
            rows.fail(book.last_rows[bad], name, "has no premium above zero for a policy in force", remedy)
        if self.earned and (bad := needed & (share == 0)).any():
            remedy = "Give the premium for a full contract instead."
            rows.fail(book.last_rows[bad], name, "has an earned premium with no exposure", remedy)
        return np.divide(premiums, share if self.earned else 1.0, out=np.full(len(share), np.nan), where=needed)
