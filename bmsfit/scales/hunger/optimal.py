"""From a scale and a driver's accidents to the optimal retentions."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsfit import limits
from bmsfit.errors import check_choice, warn
from bmsfit.scales import checks
from bmsfit.scales.hunger.distributions import Losses, accident_probabilities
from bmsfit.scales.hunger.driver import SHOWN, Driver, tabulated_counts
from bmsfit.scales.hunger.lemaire import METHODS
from bmsfit.scales.hunger.retention import Retention
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions import rules


def optimal_retention(
    scale: Scale,
    *,
    base_premium: float,
    frequency: Any,
    severity: Any,
    interest: float = 0.10,
    time: float = 1.0,
    method: str = "paper",
    max_iterations: int = 1_000,
) -> Retention:
    """The largest loss that a driver does better to pay than to report, by Lemaire's algorithm.

    It follows Park, Kim and Ahn, "Does hunger for bonuses drive the dependence between claim frequency and severity?".

    Parameters
    ----------
    scale : Scale
        With relativities.
    base_premium : float
        The premium at a relativity of 1, c, in the currency of `severity`.
    frequency : SciPy distribution
        The accidents of one year, reported or not, such as ``scipy.stats.poisson(0.1)``. Years are independent.
    severity : SciPy distribution
        One loss, such as ``scipy.stats.gamma(2, scale=500)``. It is continuous, with a finite mean.
    interest : float
        The yearly rate, zero or more: 0.10 is 10%.
    time : float
        When in the year the accident happens, t in equation (18): from 0, the start, to 1, just before renewal.
    method : {"paper", "consistent"}
        The paper iterates once for each count of reported claims, as if that count's retention held all year.
        ``"consistent"`` has one value function, that of a driver whose retention changes as claims are reported.
    max_iterations : int

    Returns
    -------
    Retention
        The retentions by level and by claims already reported, and what they cost the driver and the insurer.

    Raises
    ------
    ConvergenceError
        If the retentions have not settled after `max_iterations`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from scipy import stats
    >>> found = bf.optimal_retention(
    ...     bf.Scale.named("italy"), base_premium=400, frequency=stats.poisson(0.15), severity=stats.expon(scale=2000)
    ... )
    >>> round(found.table.loc[6, 0])  # at level 6, with no claim yet this year
    269
    """
    if not isinstance(scale, Scale):
        raise ValueError(f"Expected a Scale, such as tariff.scale or Scale.named(...), not a {type(scale).__name__}.")
    check_choice("method", method, METHODS)
    if checks.number("base_premium", base_premium, 0) == 0:
        raise ValueError("base_premium must be above zero. Give the premium at a relativity of 1.")
    interest, time = checks.number("interest", interest, 0), checks.number("time", time, 0, 1)
    max_iterations = checks.whole("max_iterations", max_iterations, 1)
    limits.RETENTION_ROUNDS.check(max_iterations, "max_iterations is {}")
    if interest > 1:
        warn(f"interest={interest:g} is {interest:.0%} a year. For {interest:g}%, give {interest / 100:g}.")
    if interest == 0 and len(rules.closed_sets(scale.rule, None)) > 1:
        raise ValueError(
            "The scale has groups of levels that never lead to one another, so without interest the gap in cost "
            "between them is infinite. Give an interest rate above zero."
        )
    accidents = accident_probabilities(frequency)
    # Columns run to the count at which a further claim changes nothing, or as far as the table's last one looks ahead.
    last = scale.rule.shape[1] - 1
    furthest = tabulated_counts(accidents) + (len(accidents) if time < 1 else 0)
    columns = np.arange(max(min(last, furthest) + 1, SHOWN))
    driver = Driver(
        scale.rule[:, np.minimum(columns, last)],
        base_premium * scale._prices()[scale.state_levels],
        accidents,
        Losses(severity),
        1 / (1 + interest),
    )
    retentions, iterations = METHODS[method](driver, time, max_iterations)
    return Retention(
        scale, float(base_premium), frequency, severity, interest, time, method, iterations, driver, retentions
    )
