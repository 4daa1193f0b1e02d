"""A renewal that is rated before its contract has run takes the rest of that contract as free of claims."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from bmsfit._files.reading import option
from bmsfit.errors import warn
from bmsfit.panel.arrays import Floats
from bmsfit.plans.book import InForce

_HARDLY = 0.02  # of the exposure in force
_BEYOND_CHANCE = 3.0  # a log likelihood ratio


def warn_of_unexpired(book: InForce, counts: str, *, on_levels: bool) -> None:
    """A level moves by whole contracts. A random effect goes by the exposure, so only a written one misleads it."""
    claims, left = book.so_far(counts)
    written = np.maximum(book.unexpired - left, 0.0)
    left = left * on_levels + written * _claims_stop_short(book, counts, claims.sum(), 1 - left, written)
    if (share := left @ book.term / book.term.sum()) > _HARDLY:
        warn(
            f"Of the exposure in force, {share:.0%} is still to run, and the renewal is rated as if that part had no "
            "claim. So the premiums are lower than those that will be charged, and a base rate that meets the income "
            f"with them is too high. Set the base rate with {option('renewal', False)}, and quote the renewals with "
            "that plan."
        )


def _claims_stop_short(book: InForce, counts: str, claims: int, shown: Floats, written: Floats) -> bool:
    """Whether the `claims` of the contracts in force lack the `written` part of the share of them that is `shown`.

    The dates of a written book look the same long after its last contracts have run, so only the claims can tell.
    """
    rows, layout = book.whole.internal, book.whole.internal.layout
    numbers = layout.sort(rows.numbers(book.whole.resolve(counts)))
    past = ~(layout.in_last_contract & book.kept[layout.policy]) & np.isfinite(numbers)
    if not (written.any() and numbers[past].any() and (years := rows.known_exposures()[past].sum())):
        return False
    short, full = (numbers[past].sum() / years * (share @ book.term) for share in (shown - written, shown))
    return bool(xlogy(claims, max(short, 0.0) / full) - short + full > _BEYOND_CHANCE)
