"""Claim amounts, checked against their claim counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit._files.reading import fold, option
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.rules import ReadingRules

_LATE = 0.05  # the share of the rows with an amount that may have no claim


def amount_column(panel: Panel, claims: str) -> str | None:
    """The column with the cost of the claims in `claims`, where no model names it, or None if there is none.

    It is the ``claim_amount`` that the panel was read with, or its total for one kind of claim, or else a column called
    ``amount``. It must be filled where there are claims, and not where there are none, but for a few late payments.
    """
    rows, claims = panel.internal, panel.resolve(claims)
    rules, counts = rows.rules or ReadingRules(), rows.numbers(claims)
    names = [rules.claim_amount, "amount"]
    if rules.counted_columns and fold(claims) in (fold(name) for name, _ in rules.derive or ()):
        names = ["amount"]  # the claim file's total may be of other kinds of claim too
    elif rules.claim_amount is not None and rules.counted_columns:
        names.insert(0, rules.claim_amount + claims.removeprefix(rules.counted_columns[0]))
    for name in (panel.resolve(name) for name in names if name is not None and rows.has(name)):
        if name != claims and pd.api.types.is_numeric_dtype(panel.frame[name]):
            paid = rows.numbers(name) > 0
            if paid.any() and np.count_nonzero(paid & (counts == 0)) <= _LATE * np.count_nonzero(paid):
                return name
    return None


def observed_cost(panel: Panel, amount: str, claims: str) -> Floats:
    """Each row's cost in panel order, to set premiums against. Unlike a fit, this takes nil claims and recoveries.

    It is NaN where the claims are unknown, or a claim has no amount yet.
    """
    rows, amount = panel.internal, panel.resolve(amount)
    totals, counts = rows.numbers(amount), rows.numbers(panel.resolve(claims))
    rows.refuse(np.isinf(totals), amount, "has an infinite amount", "Correct it, or remove those rows.")
    return rows.layout.sort(np.where(np.isnan(counts), np.nan, np.where(counts == 0, np.nan_to_num(totals), totals)))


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
