"""The check of a simulated panel's size, before any of it is drawn."""

from __future__ import annotations

from bmsfit import limits


def check_size(policies: int, years: int) -> None:
    """Raise a `ValueError` if so many policies over so many years are beyond the limits."""
    limits.SIMULATED_YEARS.check(years, "The simulation has {} years")
    limits.CONTRACTS.check(policies * years, "That is {} contracts", "Simulate fewer.")
