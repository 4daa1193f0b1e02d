import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from bmsfit.studies.scores import MEASURES, Forecast, Observed, deviance, gini, standard_error


def portfolio(seed, policies=40, years=3, folds=1):
    """Claims that depend within a policy, and two forecasts with tied rates."""
    rng = np.random.default_rng(seed)
    policy = np.repeat(np.arange(policies), years)
    rate, exposure = rng.choice([0.3, 0.6, 1.2], policies)[policy], rng.uniform(0.2, 1, len(policy))
    claims = rng.poisson(rate * exposure * rng.gamma(2, 0.5, policies)[policy]).astype(float)
    means = rate * exposure, rng.choice([0.6, 1.0, 1.7], policies)[policy] * rate * exposure
    forecasts = [Forecast(mean, claims * np.log(mean) - mean) for mean in means]
    return Observed(claims, exposure, policy, policy * folds // policies), forecasts, rate


def lorenz_gini(claims, exposure, rate):
    x, y = (np.array([0, *(values[rate <= r].sum() for r in np.unique(rate))]) for values in (exposure, claims))
    return 1 - 2 * np.trapezoid(y / y[-1], x / x[-1])


@given(st.integers(0, 10_000))
def test_gini_is_twice_the_area_over_the_lorenz_curve_with_ties_on_a_chord(seed):
    observed, (forecast, _), rate = portfolio(seed)
    assert gini(observed, forecast)[0] == pytest.approx(lorenz_gini(observed.claims, observed.exposure, rate))


def test_gini_of_several_folds_is_their_mean_weighted_by_claims():
    observed, (forecast, _), rate = portfolio(0, folds=2)
    parts = [
        (observed.claims[rows], observed.exposure[rows], rate[rows])
        for rows in (observed.fold == 0, observed.fold == 1)
    ]
    expected = np.average([lorenz_gini(*part) for part in parts], weights=[part[0].sum() for part in parts])
    assert gini(observed, forecast)[0] == pytest.approx(expected)


def test_one_rate_for_each_fold_has_a_gini_of_zero():
    observed, _, _ = portfolio(0, folds=4)
    mean = (0.1 + 0.07 * observed.fold) * observed.exposure
    assert gini(observed, Forecast(mean, mean))[0] == pytest.approx(0, abs=1e-12)


def test_deviance_is_that_of_statsmodels():
    observed, (forecast, _), _ = portfolio(0)
    assert deviance(observed, forecast)[0] == pytest.approx(
        sm.families.Poisson().deviance(observed.claims, forecast.mean)
    )


@pytest.mark.parametrize("name", MEASURES)
def test_the_standard_error_of_a_difference_is_its_spread_over_new_portfolios(name):
    differences, errors = [], []
    for seed in range(500):
        observed, forecasts, _ = portfolio(seed, policies=300, folds=2)
        (a, on_a), (b, on_b) = (MEASURES[name](observed, forecast) for forecast in forecasts)
        differences.append(a - b)
        errors.append(standard_error(on_a - on_b, observed.policy))
    # The spread of 500 values has a relative error of 3.2%.
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(differences), rel=0.1)
