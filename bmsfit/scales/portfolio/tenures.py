"""Lapse rates by year in the portfolio, from tenures that may be censored and truncated."""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmsfit import limits
from bmsfit.errors import DataError, first_few, warn
from bmsfit.scales import checks
from bmsfit.scales.transitions.rules import Floats, Ints

_TAIL_LAPSES = 30


@runtime_checkable
class HasTenures(Protocol):
    """What a panel tells of how long its policies have stayed."""

    @property
    def first_period(self) -> str | None: ...

    def tenures(self) -> pd.DataFrame: ...


def read_tenures(years: Any, censored: Any, entry: Any) -> tuple[Ints, NDArray[np.bool_], Ints]:
    """Checked arrays of years, censoring flags and years before observation, from a panel or from arrays."""
    starts_unknown = False
    if isinstance(years, HasTenures):
        starts_unknown = years.first_period is None
        if censored is not None or entry is not None:
            raise ValueError("A panel gives its own censoring and entry. Leave both out, or pass arrays for all three.")
        frame = years.tenures()
        years, censored, entry = frame["years"], frame["censored"], frame["entry"]
    elif censored is None:
        raise ValueError("Give censored: for each policy, whether it was still in force when observation ended.")
    years = _whole_numbers("years", years, None, 1, limits.YEARS.most)
    flags = _whole_numbers("censored", censored, len(years), 0, 1).astype(bool)
    entry = _whole_numbers("entry", np.zeros(len(years)) if entry is None else entry, len(years), 0, years - 1)
    if starts_unknown and not entry.any():
        warn(
            "The panel does not say when policies were first insured, so those in force when it starts count as new. "
            "If many were older, the lapse rates of early years are mixed with later ones. Give the panel its "
            "first_period column, or pass the tenures of new policies only."
        )
    return years, flags, entry


def _whole_numbers(name: str, values: Any, size: int | None, least: int, most: int | Ints) -> Ints:
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers or flags: {error}.") from None
    if array.ndim != 1 or not array.size or size not in (None, array.size):
        raise DataError(f"{name} must have one value for each policy, and has shape {array.shape}.")
    bad = np.flatnonzero(~((array == np.floor(array)) & (array >= least) & (array <= most)))
    if bad.size:
        top = most if isinstance(most, int) else "years - 1"
        found = [f"{array[place]:g} at position {place}" for place in bad[:5]]
        raise DataError(f"{name} must be whole numbers from {least} to {top}. Found {first_few(found, bad.size)}.")
    return array.astype(np.intp)


def lapse_rates(years: Ints, censored: NDArray[np.bool_], entry: Ints, tail_lapse: float | None) -> Floats:
    """Lapses over renewals seen, at the end of year 0, 1, ..., and last the rate for all later years.

    A censored policy's last renewal is not seen: it is in force in the final period, and may or may not stay.
    """
    seen_until = years - censored  # a policy's renewals are seen at the ends of the years entry to seen_until - 1
    length = int(seen_until[seen_until > entry].max(initial=0))
    lapses = np.bincount(years[~censored] - 1, minlength=length)
    changes = np.bincount(entry, minlength=years.max() + 1) - np.bincount(seen_until, minlength=years.max() + 1)
    at_risk = np.cumsum(changes)[:length]
    if not lapses.any() and tail_lapse is None:
        raise DataError("No policy is seen to lapse, so the tenures do not tell how long one stays. Give tail_lapse.")
    if not at_risk.all():
        raise DataError(
            f"No policy's renewal is seen at the end of year {first_few(np.flatnonzero(at_risk == 0).tolist())} in the "
            "portfolio (0 is the year of entry), though later ones are. Leave out the policies that came under "
            "observation after that, or state the rates with Sojourn.from_lapse_rates."
        )
    rates = lapses / at_risk
    certain = np.flatnonzero(rates[:-1] == 1)
    if certain.size:
        warn(
            f"All {at_risk[certain[0]]} policies seen at the end of year {certain[0]} lapsed, so the estimate lets "
            "none stay longer, though some in the data did. Smooth the rates and use Sojourn.from_lapse_rates."
        )
    if tail_lapse is not None:
        return np.append(rates, checks.number("tail_lapse", tail_lapse, 1e-6, 1))
    latest = np.cumsum(lapses[::-1])
    pooled = min(int(np.searchsorted(latest, _TAIL_LAPSES)) + 1, length)
    return np.append(rates, lapses[-pooled:].sum() / at_risk[-pooled:].sum())
