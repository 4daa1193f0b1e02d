"""Claim amounts, checked against their claim counts."""

from __future__ import annotations

import numpy as np

from bmsfit._files.reading import option
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel


def claim_amounts(panel: Panel, amount: str, claims: str, used: Flags | None = None) -> tuple[Ints, Floats]:
    """Each contract's claim count and total amount, in panel order. Both are zero outside `used`.

    A contract with no claim may leave its amount empty.

    Raises
    ------
    DataError
        If a contract has an amount and no claim, or a claim and no positive amount.
    """
    amount, claims = panel.resolve(amount), panel.resolve(claims)
    if amount == claims:
        raise ValueError(f"{amount!r} is named as both the amount and the claim count. Give each its own column.")
    counts = panel.internal.counts(claims, used)
    claimed = panel.internal.layout.unsort(counts) > 0
    totals = panel.internal.numbers(amount)
    if used is not None:
        totals = np.where(panel.internal.layout.unsort(used), totals, 0.0)
    panel.internal.refuse(np.isinf(totals), amount, "has an infinite amount", "Correct it, or remove those rows.")
    panel.internal.refuse(
        ~claimed & (np.nan_to_num(totals) != 0),
        amount,
        f"has an amount with no claim in {claims!r}",
        "Count the claim, or move a late payment to the contract that had the claim. To leave such amounts out, set "
        f"them to 0: frame.loc[frame[{claims!r}] == 0, {amount!r}] = 0. To leave the contracts out, read the data with "
        f"{option('where', f'`{claims}` > 0 or `{amount}` == 0')}.",
    )
    panel.internal.refuse(
        claimed & ~(totals > 0),
        amount,
        f"has no positive amount for a claim in {claims!r}",
        "Give an open claim its estimated cost. To count only claims that cost something, read the data with "
        f"{option('nil_claims', 'drop')}. With no claim file, add {option('claim_count', claims)} and "
        f"{option('claim_amount', amount)}. In pandas: "
        f"frame.loc[~(frame[{amount!r}] > 0), [{claims!r}, {amount!r}]] = 0.",
    )
    return counts, panel.internal.layout.sort(np.where(claimed, totals, 0.0))
