"""A synthetic motor book in force, as an insurer's own extract would show it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales import checks

EXTRACT = np.datetime64("2025-07-01")  # the first day that the extract does not cover

# The outside tariff: claims a year.
BASE_RATE = 0.12
REGIONS = {"city": 1.4, "country": 0.8, "town": 1.0}
VEHICLES = {"large": 1.3, "medium": 1.0, "small": 0.75}

# The truth: what that tariff misses.
INTERCEPT, BUSINESS, NU = 0.1, 0.3, 1.5
MEAN_CLAIM, CLAIM_SHAPE = 2_500.0, 0.8

# The scale in force, and the premium of one expected claim at its entry level.
LOWEST, ENTRY, HIGHEST, JUMP, STEP = 95, 100, 106, 2, 1.03
PRICE = 4_600.0

_LAPSE, _CANCELLATION, _ENDORSEMENT = 0.08, 0.02, 0.15  # the chance of each, a contract
_BUSINESS_SHARE = 0.2


def simulate_book(seed: int | None = 0, *, policies: int = 10_000, years: int = 6) -> Panel:
    """A synthetic motor book with an outside tariff, levels in force and endorsements, extracted on 30 June 2025.

    Claims come from a gamma random effect, and not from any scale. The outside tariff is too low by a factor of
    ``exp(0.1)``, and misses business use, which adds 0.3 to the log rate. So the true model, with ``nu = 1.5``, is::

        MVNB("claims ~ business + offset(log(tariff_rate))")

    The scale in force has the levels 95 to 106, with entry at 100. A claim is two levels up, a claim-free year is one
    down, and each level costs 3% more than the one below it. Claim sizes are gamma with mean 2,500, whatever the risk.

    Parameters
    ----------
    seed : int or None
        The same seed gives the same panel. None takes a fresh one.
    policies : int
        Those with a row in the extract. About a third have left by its date.
    years : int
        The calendar years before 2025 whose contracts the extract holds. Older claims show only in the levels.

    Returns
    -------
    Panel
        By ``policy`` and ``start``, the row's first day, with yearly renewals. A change of ``region`` or ``vehicle``
        starts a new row within its contract. ``exposure`` is earned up to the extract. ``first_insured`` is the
        policy's first day, ``business`` is 0 or 1, and ``tariff_rate`` is the outside tariff's claims a year.
        ``level`` is the contract's level in force, ``premium`` is for a full year, and ``amount`` is the cost of the
        row's ``claims``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> book = bf.datasets.simulate_book(policies=500)
    >>> book.n_policies, str(book.frame["start"].max())[:7]
    (500, '2025-06')
    """
    policies, years = checks.whole("policies", policies, 1), checks.whole("years", years, 1)
    checks.number("years", years, 1, limits.BOOK_YEARS.most)
    limits.CONTRACTS.check(policies * years, "The book would have up to {} contracts", "Take fewer policies.")
    rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))

    # A book of steady size: those who were there in the first year, and each later year's replacements.
    leaving, opening = _LAPSE + _CANCELLATION, (EXTRACT.astype("datetime64[Y]") - years).astype("datetime64[M]")
    old = rng.random(policies) < 1 / (1 + leaving * (years - 0.5))
    month = opening + np.where(old, rng.integers(0, 12, policies), rng.integers(12, 12 * years + 6, policies))
    day = rng.integers(0, 28, policies)
    unseen_years = np.where(old, np.minimum(rng.geometric(leaving, policies) - 1, 30), 0)
    first_insured = _date(month - 12 * unseen_years, day)

    business = (rng.random(policies) < _BUSINESS_SHARE).astype(int)
    risk = np.exp(INTERCEPT + BUSINESS * business) * rng.gamma(NU, 1 / NU, policies)
    region, vehicle = rng.integers(0, 3, (2, policies))
    level = np.full(policies, ENTRY)
    for year in range(unseen_years.max()):
        level = np.where(year < unseen_years, _moved(level, rng.poisson(risk * _tariff(region, vehicle))), level)

    parts, insured = [], np.ones(policies, dtype=bool)
    while (insured := insured & (_date(month, day) < EXTRACT)).any():
        start, due = _date(month, day), _date(month + 12, day)
        cancelled, endorsed, lapsed = rng.random((3, policies)) < [[_CANCELLATION], [_ENDORSEMENT], [_LAPSE]]
        end = np.minimum(np.where(cancelled, start + rng.integers(30, 300, policies), due), EXTRACT)
        change = np.minimum(np.where(endorsed, start + rng.integers(20, 330, policies), end), end)
        total = np.zeros(policies, dtype=int)
        for first, last in ((start, change), (change, end)):
            if first is change:  # a new address, or a new car
                moves, other = rng.random(policies) < 0.5, rng.integers(1, 3, policies) * (change < end)
                region, vehicle = (region + other * moves) % 3, (vehicle + other * ~moves) % 3
            rate, exposure = _tariff(region, vehicle), np.maximum((last - first) / (due - start), 0)
            claims = rng.poisson(risk * rate * exposure)
            total += claims
            row = {
                "policy": np.arange(1, policies + 1),
                "start": first,
                "first_insured": first_insured,
                "exposure": exposure,
                "region": pd.Categorical.from_codes(region, list(REGIONS)),
                "vehicle": pd.Categorical.from_codes(vehicle, list(VEHICLES)),
                "business": business,
                "tariff_rate": rate,
                "level": level,
                "premium": np.round(PRICE * rate * STEP ** (level - ENTRY), 2),
                "claims": claims,
                "amount": np.ceil(100 * rng.gamma(claims * CLAIM_SHAPE, MEAN_CLAIM / CLAIM_SHAPE)) / 100,
            }
            parts.append(pd.DataFrame(row)[insured & (first < last)])
        level, month, insured = _moved(level, total), month + 12, insured & ~cancelled & ~lapsed

    frame = pd.concat(parts).sort_values(["policy", "start"], ignore_index=True)
    return Panel(
        frame, id="policy", period="start", exposure="exposure", first_period="first_insured", renewal_months=12
    )


def _date(month: np.ndarray, day: Ints) -> np.ndarray:
    return month.astype("datetime64[D]") + day


def _tariff(region: Ints, vehicle: Ints) -> Floats:
    return np.round(BASE_RATE * np.take(list(REGIONS.values()), region) * np.take(list(VEHICLES.values()), vehicle), 6)


def _moved(level: Ints, claims: Ints) -> Ints:
    return np.clip(level + np.where(claims > 0, JUMP * claims, -1), LOWEST, HIGHEST)
