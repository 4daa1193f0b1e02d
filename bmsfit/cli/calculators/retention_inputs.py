"""From the options of ``bmsfit retention`` to SciPy's distributions of accidents and losses."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from scipy import stats

from bmsfit.errors import check_choice
from bmsfit.scales import checks


def _pareto(mean: float, cv: float) -> Any:
    if cv <= 1:
        raise ValueError(f"Pareto losses need a --loss-cv above 1, not {cv:g}. Raise it, or choose another --severity.")
    shape = 2 * cv**2 / (cv**2 - 1)
    return stats.lomax(shape, scale=mean * (shape - 1))


# Each takes the mean and the coefficient of variation.
_SEVERITIES: dict[str, Callable[[float, float], Any]] = {
    "gamma": lambda mean, cv: stats.gamma(cv**-2, scale=mean * cv**2),
    "lognormal": lambda mean, cv: stats.lognorm(math.sqrt(math.log1p(cv**2)), scale=mean / math.hypot(1, cv)),
    "inverse_gaussian": lambda mean, cv: stats.invgauss(cv**2, scale=mean / cv**2),
    "pareto": _pareto,
}
_IN_SCIPY = {"lognorm": "lognormal", "invgauss": "inverse_gaussian", "lomax": "pareto"}  # which Python is given


def _positive(option: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError(f"{option} must be a number above zero, not {value:g}.")
    return value


def frequency_from(rate: float, dispersion: float) -> Any:
    """Accident counts with the mean `rate` and the variance ``rate + dispersion * rate**2``."""
    excess = _positive("--rate", rate) * checks.number("--dispersion", dispersion, 0)
    # Below this the two agree to seven digits, and the negative binomial's own parameter has no more.
    return stats.poisson(rate) if excess < 1e-8 else stats.nbinom(1 / dispersion, 1 / (1 + excess))


def severity_from(family: str, mean: float, cv: float) -> Any:
    """Losses with a mean and a coefficient of variation."""
    family = _IN_SCIPY.get(family, family)
    check_choice("--severity", family, _SEVERITIES)
    return _SEVERITIES[family](_positive("--loss-mean", mean), checks.number("--loss-cv", cv, 0.001, 100))
