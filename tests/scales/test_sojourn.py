import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import bmsfit as bf
from bmsfit.studies.replication import asmussen
from tests.scales import oracles

SCALE = bf.Scale.step(5, 2, penalty=1, entry=3)
YEARS = np.arange(1, 401)


@pytest.mark.parametrize(
    ("sojourn", "chances"),
    [
        (bf.Sojourn.negative_binomial(7), stats.nbinom.pmf(YEARS - 1, 3, 1 / 3)),
        (bf.Sojourn.negative_binomial(3, order=8), stats.nbinom.pmf(YEARS - 1, 8, 0.8)),
        (bf.Sojourn.geometric(5), stats.geom.pmf(YEARS, 0.2)),
        (bf.Sojourn.geometric(1), YEARS == 1),
        (bf.Sojourn.uniform(12, shortest=3), stats.randint.pmf(YEARS, 3, 13)),
        (bf.Sojourn.from_probabilities([0.2, 0, 0.8, 0]), 0.2 * (YEARS == 1) + 0.8 * (YEARS == 3)),
        (bf.Sojourn.from_lapse_rates([0.5, 0.1]), 0.5 * (YEARS == 1) + 0.5 * stats.geom.pmf(YEARS - 1, 0.1)),
    ],
    ids=str,
)
def test_a_sojourn_has_its_distribution_and_gives_the_sum_of_equation_4(sojourn, chances):
    np.testing.assert_allclose(sojourn.to_frame(400)["probability"], chances, atol=1e-14)
    assert sojourn.mean == pytest.approx(YEARS @ chances)
    equilibrium = np.cumsum(chances[::-1])[::-1] / (YEARS @ chances)
    np.testing.assert_allclose(sojourn.to_frame(400)["share"], equilibrium, atol=1e-14)
    for rate in (0.001, 0.3, 20):
        matrix, start = oracles.matrices(SCALE, rate, 0.2)[0], SCALE.states.index("(3)0")
        expected = equilibrium @ [np.linalg.matrix_power(matrix, year)[start] for year in range(400)]
        np.testing.assert_allclose(
            SCALE.age_corrected(rate, sojourn, dispersion=0.2, states=True), expected, rtol=1e-10
        )


def test_theorem_2_holds_on_a_scale_with_memory():
    for sojourn, mean, generating in asmussen.trial_sojourns(oracles.matrices(SCALE, 0.2)[0]).values():
        expected = asmussen.closed_form(SCALE, 0.2, mean, generating)
        np.testing.assert_allclose(SCALE.age_corrected(0.2, sojourn, states=True), expected, atol=1e-13)


def test_an_endless_sojourn_is_stationary():
    italy = bf.Scale.named("italy")
    np.testing.assert_allclose(italy.age_corrected(0.1, bf.Sojourn.geometric(1e6)), italy.stationary(0.1), atol=1e-4)


def test_equation_4_is_the_census_of_a_simulated_open_portfolio():
    rng, italy = np.random.default_rng(0), bf.Scale.named("italy")
    level = left = np.zeros(0, dtype=int)
    for _ in range(70):
        level = italy.rule[level, np.minimum(rng.poisson(0.16, len(level)), 4)][left > 1]
        new = rng.poisson(10_000)
        level = np.append(level, np.full(new, 13))
        left = np.append(left[left > 1] - 1, 1 + rng.negative_binomial(3, 1 / 3, new))
    expected = len(level) * italy.age_corrected(0.16, bf.Sojourn.negative_binomial(7))
    assert stats.chisquare(np.bincount(level, minlength=18), expected).pvalue > 0.001


@pytest.mark.parametrize("extended", [False, True], ids=["plain", "appendix C"])
def test_a_tariff_matches_a_simulated_portfolio(extended):
    rng, size, sojourn = np.random.default_rng(0), 200_000, bf.Sojourn.negative_binomial(7)
    portfolio = bf.Portfolio([0.2, 0.6], [0.7, 0.3], effect=bf.GammaEffect(0.8))
    priori = rng.choice([0.2, 0.6], size, p=[0.7, 0.3])
    rules = {}
    if extended:
        table = pd.DataFrame({0: {3: 0.1}, 1: {5: 0.3}, 2: {4: 0.05}}).fillna(0)
        sojourn = sojourn.with_lapses(by_level=lambda level: 0.04 * level, table=table)
        sojourn = sojourn.with_claim_factors(by_level={0: 0.7, 5: 1.2}, by_year=[1.5, 1.3, 1.2, 1.1, 1])
        grid = table.reindex(range(6), fill_value=0).to_numpy()
        rules = {
            "lapse": lambda level, year: 1 - (1 - 0.04 * level) * (1 - grid[level, min(year, 2)]),
            "factor": lambda level, year: (
                np.array([0.7, 1, 1, 1, 1, 1.2])[level] * [1.5, 1.3, 1.2, 1.1, 1][min(year, 4)]
            ),
        }
    rates, years = priori * rng.gamma(1.25, 0.8, size), 1 + rng.negative_binomial(3, 1 / 3, size)
    policy, level, mean = oracles.simulate(SCALE, rates, years, rng, **rules)
    tariff, priori = bf.relativities(SCALE, portfolio, sojourn=sojourn), priori[policy]

    for at, (relativity, probability) in tariff.table.iterrows():
        oracles.assert_ratio(probability, policy, level == at)
        oracles.assert_ratio(relativity, policy, (level == at) * priori * mean, (level == at) * priori**2)
    premiums = priori * tariff.table["relativity"].to_numpy()[level]
    oracles.assert_ratio(tariff.hmse, policy, (mean - premiums) ** 2)
    oracles.assert_ratio(tariff.balance, policy, premiums, mean)
    oracles.assert_ratio(tariff.classes["weight"][1], policy, priori == 0.6)
    np.testing.assert_allclose(SCALE.age_corrected(portfolio, sojourn), tariff.table["probability"])


@pytest.mark.parametrize("effect", [bf.GammaEffect(5), bf.GammaEffect(0.001), bf.LognormalEffect(3)], ids=str)
@pytest.mark.parametrize("rate", [0.001, 50])
def test_age_corrected_integrals_are_accurate_on_rare_levels(rate, effect):
    theta, weights = oracles.log_grid(effect)
    matrices = oracles.matrices(SCALE, rate * theta)
    present, years = np.eye(len(SCALE.states))[[SCALE.states.index("(3)0")] * len(theta)], 0
    for survival in stats.nbinom.sf(YEARS[:120] - 2, 3, 1 / 3):
        years, present = years + survival * present, np.einsum("cs,cst->ct", present, matrices)
    shares = oracles.by_level(SCALE, years / 7)
    portfolio = bf.Portfolio([rate], effect=effect)
    table = bf.relativities(SCALE, portfolio, sojourn=bf.Sojourn.negative_binomial(7)).table
    np.testing.assert_allclose(table["probability"], weights @ shares, rtol=1e-8)
    np.testing.assert_allclose(table["relativity"], (weights * theta) @ shares / (weights @ shares), rtol=1e-8)


def test_added_lapses_that_are_the_same_for_all_only_shorten_the_sojourn():
    expected = SCALE.age_corrected(0.3, bf.Sojourn.geometric(1 / (1 - 0.9 * 0.8)))
    for form in ({"by_level": [0.2] * 6}, {"by_year": [0.2] * 9}):
        np.testing.assert_allclose(SCALE.age_corrected(0.3, bf.Sojourn.geometric(10).with_lapses(**form)), expected)


def test_neutral_factors_by_year_leave_a_negative_binomial_sojourn_as_it_is():
    sojourn = bf.Sojourn.negative_binomial(7)
    unrolled = sojourn.with_claim_factors(by_year=[1] * 6)
    np.testing.assert_allclose(SCALE.age_corrected(0.3, unrolled), SCALE.age_corrected(0.3, sojourn), rtol=1e-12)


def test_a_level_beyond_the_longest_sojourn_is_reported():
    portfolio = bf.Portfolio(np.linspace(0.05, 0.3, 200), effect=bf.GammaEffect(1))
    with pytest.warns(bf.BmsfitWarning, match="No policy reaches level 1, 2 within"):
        tariff = bf.relativities(bf.Scale.named("italy"), portfolio, sojourn=bf.Sojourn.uniform(12))
    assert tariff.table["probability"].loc[:2].tolist() == [0, 0]


def test_the_estimate_is_kaplan_and_meiers():
    rng = np.random.default_rng(0)
    sojourns, window = 1 + rng.negative_binomial(3, 1 / 3, 500), rng.integers(2, 12, 500)
    years, censored = np.minimum(sojourns, window), sojourns >= window
    expected = SurvfuncRight(years - censored, ~censored)
    survival = bf.Sojourn.estimate(years, censored=censored).to_frame()["survival"]
    np.testing.assert_allclose(survival[expected.surv_times], expected.surv_prob)


def _window(size, seed):
    """The contracts of the years 0 to 5 in a steady portfolio, with NB(7) sojourns."""
    rng = np.random.default_rng(seed)
    first, years = rng.integers(-40, 6, size), 1 + rng.negative_binomial(3, 1 / 3, size)
    policy, year = np.nonzero((np.arange(6) >= first[:, None]) & (np.arange(6) < (first + years)[:, None]))
    return pd.DataFrame({"policy": policy, "year": 2000 + year, "since": 2000 + first[policy]})


def test_a_short_panel_that_knows_first_periods_recovers_a_long_sojourn():
    panel = bf.Panel(_window(200_000, 0), id="policy", period="year", first_period="since")
    estimate, truth = bf.Sojourn.estimate(panel), bf.Sojourn.negative_binomial(7)
    np.testing.assert_allclose(estimate.to_frame(12)["lapse"], truth.to_frame(12)["lapse"], atol=0.02)
    assert estimate.mean == pytest.approx(7, abs=0.1)


def test_a_panel_that_does_not_know_first_periods_is_warned_of():
    with pytest.warns(bf.BmsfitWarning, match="count as new"):
        bf.Sojourn.estimate(bf.Panel(_window(500, 0), id="policy", period="year"))


def test_years_beyond_the_data_take_the_pooled_or_the_given_lapse_rate():
    years, censored = [1, 2, 3, 3, 3], [False, False, True, True, True]
    lapses = bf.Sojourn.estimate(years, censored=censored).to_frame(4)["lapse"]
    np.testing.assert_allclose(lapses, [1 / 5, 1 / 4, 2 / 9, 2 / 9])
    assert bf.Sojourn.estimate(years, censored=censored, tail_lapse=0.5).mean == pytest.approx(1 + 0.8 + 0.6 * 2)
    assert bf.Sojourn.estimate([1, 1], censored=[True, True], tail_lapse=0.5).mean == pytest.approx(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Sojourn.negative_binomial(0.5), "mean must be a number from 1"),
        (lambda: bf.Sojourn.uniform(10**9), "the limit is 2,000"),
        (lambda: bf.Sojourn.from_probabilities([0.5, 0.4]), "sum to 0.9"),
        (lambda: bf.Sojourn.from_probabilities(pd.Series([0.5, 0.5])), "at least 1, not 0"),
        (lambda: bf.Sojourn.from_lapse_rates([0.5, 0]), "must be above zero"),
        (lambda: bf.Sojourn.geometric(5).with_lapses(), "by_level, by_year or table"),
        (lambda: bf.Sojourn.geometric(5).with_lapses(by_year=[10]), "at most 1"),
        (lambda: bf.Sojourn.geometric(5).with_lapses(by_year={1: 0.1}), "must run 0, 1, 2"),
        (lambda: SCALE.age_corrected(0.1, bf.Sojourn.geometric(5).with_lapses(by_level={9: 0.1})), "9 is not a level"),
        (lambda: bf.Sojourn.estimate([1, 2]), "Give censored"),
        (lambda: bf.Sojourn.estimate([1, 2.5], censored=[0, 0]), "2.5 at position 1"),
        (lambda: bf.Sojourn.estimate([1, 2], censored=[0, 0], entry=[1, 0]), "from 0 to years - 1"),
        (lambda: bf.Sojourn.estimate([3, 2], censored=[1, 1]), "No policy is seen to lapse"),
        (lambda: bf.Sojourn.estimate([1, 9], censored=[0, 0], entry=[0, 7]), "end of year 1, 2, 3"),
    ],
)
def test_a_bad_sojourn_is_refused_with_its_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()
