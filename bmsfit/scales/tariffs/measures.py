"""Measures of a tariff that charges ``rates[class] * table[level]``. A table may also be (classes, levels)."""

from __future__ import annotations

import numpy as np

from bmsfit.scales.tariffs.moments import Moments
from bmsfit.scales.transitions.rules import Floats


def hmse(moments: Moments, rates: Floats, table: Floats) -> float:
    """The mean squared gap between a policy's expected cost and its premium: equation (22) of Ahn et al."""
    errors = (
        moments.priori**2 * moments.mean_square
        - 2 * moments.priori * rates * moments.by_level(moments.costs, table)
        + rates**2 * moments.by_level(moments.shares, table**2)
    )
    return max(float(moments.weights @ errors), 0.0)


def mean_premiums(moments: Moments, rates: Floats, table: Floats) -> Floats:
    """Each class's mean premium."""
    return rates * moments.by_level(moments.shares, table)


def expected_costs(moments: Moments) -> Floats:
    """Each class's mean expected cost."""
    return moments.priori * moments.mean


def balance(moments: Moments, rates: Floats, table: Floats) -> float:
    """Premium income over expected claims."""
    return float(moments.weights @ mean_premiums(moments, rates, table) / (moments.weights @ expected_costs(moments)))


def unbiased_rates(moments: Moments, table: Floats) -> Floats:
    """The rates at which every class pays its expected cost: Lemma 2 of Oh et al."""
    return expected_costs(moments) / moments.by_level(moments.shares, table)


def fix(moments: Moments, rates: Floats, table: Floats) -> float:
    """The part of the variance of premium over class cost that lies between classes: equation (21) of Oh et al."""
    loadings = rates / expected_costs(moments)
    mean = moments.by_level(moments.shares, table)
    # Squares are taken about a central value, or a nearly flat table would lose all its digits.
    centre = moments.weights @ mean if table.ndim == 1 else mean
    gaps = table - (centre if table.ndim == 1 else mean[:, None])
    within = moments.weights @ (loadings**2 * (moments.by_level(moments.shares, gaps**2) - (mean - centre) ** 2))
    overall = moments.weights @ (loadings * mean)
    between = moments.weights @ (loadings * mean - overall) ** 2
    return float(between / (between + max(float(within), 0.0))) if between > (1e-9 * overall) ** 2 else 0.0


def tan_fairness(moments: Moments) -> float:
    """The part of the variance of the a priori premium that the level explains: equation (B.1) of Oh et al."""
    mean = moments.weights @ moments.priori
    gaps = moments.priori - mean
    variance = moments.weights @ gaps**2
    if variance <= (1e-12 * mean) ** 2:
        return np.nan
    sums = (moments.weights * gaps) @ moments.shares[:, moments.visited]
    return float(sums @ (sums / moments.probabilities[moments.visited]) / variance)


def mean_relativity(moments: Moments, table: Floats) -> float:
    """The mean relativity of the policies in force: Lemaire's stationary average premium level."""
    return float(moments.weights @ moments.by_level(moments.shares, table))


def rsal(moments: Moments, table: Floats) -> float:
    """Lemaire's relative stationary average level: (mean - lowest) / (highest - lowest) of the relativities."""
    lowest, highest = np.nanmin(table, axis=-1), np.nanmax(table, axis=-1)
    if np.any(highest - lowest <= 1e-9 * highest):
        return np.nan
    return float(moments.weights @ ((moments.by_level(moments.shares, table) - lowest) / (highest - lowest)))


def variation(moments: Moments, table: Floats) -> float:
    """Lemaire's coefficient of variation: the standard deviation of the relativity paid, over its mean."""
    mean = mean_relativity(moments, table)
    return float(np.sqrt(moments.weights @ moments.by_level(moments.shares, (table - mean) ** 2)) / mean)
