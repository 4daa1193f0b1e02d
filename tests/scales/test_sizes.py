"""Every size that a user can type is refused before any work."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmsfit as bf

HUGE = 10**12
SCALE, EFFECT = bf.Scale.named("italy"), bf.GammaEffect(1)
PORTFOLIO = bf.Portfolio([0.1], effect=EFFECT)
STAY = bf.Sojourn.geometric(5)
DRIVER = {"frequency": stats.poisson(0.1), "severity": stats.expon(), "base_premium": 1, "interest": 0.1}


def many(count):
    return bf.Portfolio(np.linspace(0.1, 1, count), effect=EFFECT)


CALLS = {
    "top": lambda: bf.Scale.step(HUGE, 1),
    "top beyond a float": lambda: bf.Scale.step(10**400, 1),
    "bottom": lambda: bf.Scale.step(5, 1, bottom=-HUGE),
    "penalty": lambda: bf.Scale.step(5, 1, penalty=HUGE),
    "claim columns": lambda: bf.Scale.from_table(pd.DataFrame({"level": [0], **{str(n): 0 for n in range(2002)}})),
    "years": lambda: SCALE.distribution(0.1, HUGE),
    "a range of years": lambda: SCALE.distribution(0.1, range(HUGE)),
    "endless years": lambda: SCALE.distribution(0.1, itertools.repeat(1)),
    "distances": lambda: SCALE.distance_to_stationarity(0.1, HUGE),
    "rate": lambda: SCALE.stationary(HUGE),
    "rates": lambda: SCALE.efficiency(range(HUGE)),
    "classes": lambda: bf.Portfolio(range(1, HUGE), effect=EFFECT),
    "effects": lambda: bf.Portfolio([0.1], effect=itertools.repeat(EFFECT)),
    "names": lambda: bf.Portfolio([0.1], effect=EFFECT, names=range(HUGE)),
    "classes by levels": lambda: bf.relativities(bf.Scale.step(1500, 500), many(100_000)),
    "classes by years": lambda: SCALE.distribution(many(10_000), range(2000)),
    "relativities": lambda: SCALE.with_relativities(range(HUGE)),
    "mean": lambda: bf.Sojourn.geometric(HUGE),
    "order": lambda: bf.Sojourn.negative_binomial(5, order=HUGE),
    "longest": lambda: bf.Sojourn.uniform(HUGE),
    "probabilities": lambda: bf.Sojourn.from_probabilities({HUGE: 1}),
    "lapse rates": lambda: bf.Sojourn.from_lapse_rates([0.1] * 3000),
    "tenures": lambda: bf.Sojourn.estimate([HUGE], censored=[0]),
    "table": lambda: STAY.to_frame(HUGE),
    "search": lambda: bf.search_scales(PORTFOLIO, top=range(1, HUGE), up=1),
    "comparison": lambda: bf.compare_scales(["italy"] * 30_000, PORTFOLIO),
    "Bayes years": lambda: bf.evaluate_bayes(PORTFOLIO, range(HUGE)),
    "accidents": lambda: bf.optimal_retention(SCALE, **DRIVER | {"frequency": stats.poisson(5000)}),
    "iterations": lambda: bf.optimal_retention(SCALE, **DRIVER, max_iterations=HUGE),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_huge_size_is_refused(call):
    with pytest.raises(ValueError, match=r"limit|must (be|have)|needs 18 values|Give one"):
        call()
