import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsfit as bf
from bmsfit.scales.transitions.chain import Chain
from tests.scales import oracles

steps = st.builds(bf.Scale.step, st.integers(0, 12), st.integers(1, 5), penalty=st.integers(0, 3))


@st.composite
def any_rule(draw):
    """Any rule at all, but that two claims lead to the last level: so there is one stationary distribution."""
    size = draw(st.integers(2, 7))
    rule = [[draw(st.integers(0, size - 1)), draw(st.integers(0, size - 1)), size - 1] for _ in range(size)]
    return bf.Scale._from_states(rule, range(size), range(size), entry_state=0)


@given(st.integers(1, 12), st.integers(1, 14), st.integers(0, 3), st.lists(st.sampled_from([0, 0, 0, 0, 1, 2, 40])))
def test_a_trace_follows_the_rule_stated_on_the_history_itself(top, up, penalty, claims):
    levels = [top // 2]
    for year, count in enumerate(claims):
        earned = not any(claims[max(year - penalty, 0) : year + 1])
        levels.append(min(levels[-1] + up * count, top) if count else max(levels[-1] - earned, 0))
    assert bf.Scale.step(top, up, penalty=penalty, entry=top // 2).trace(claims) == levels


def test_levels_can_start_anywhere():
    scale = bf.Scale.step(115, 4, bottom=95, entry=100, relativities=lambda level: level / 100)
    histories = [[0] * 10, [2, 0, 1, 0, 0, 0, 2, 0, 1, 0], [4, 1, 2, 0, 0, 0, 0, 0, 0, 0]]  # Boucher's Table 1
    assert [scale.trace(history)[-1] for history in histories] == [95, 114, 108]
    assert scale.relativities[110] == 1.1


def test_the_number_of_states_is_ahns():
    assert len(bf.Scale.step(14, 2, penalty=3).states) == 2 + (14 - 2 + 1) * (3 + 1)


def test_the_korean_scale_is_parks():
    korea = bf.Scale.named("Korea")
    assert korea.relativities[[0, 11, 14, 21]].tolist() == [0.4, 0.83, 1.0, 2.0]
    assert korea.trace([0, 1, 2, 3]) == [14, 13, 15, 19, 21]


def test_equal_scales_compare_equal_and_survive_pickling():
    scale = bf.Scale.step(5, 2, penalty=1)
    scale.stationary(0.1)
    assert {scale} == {pickle.loads(pickle.dumps(scale))}
    assert scale != bf.Scale.step(5, 2, penalty=1, entry=1)
    assert scale != scale.with_relativities(range(1, 7))


@given(steps | any_rule(), st.floats(-7, 3.5).map(np.exp), st.sampled_from([0, 0.01, 2]))
def test_matrix_and_stationary_distribution_match_scipy_and_a_matrix_power(scale, rate, dispersion):
    matrix = scale.transition_matrix(rate, dispersion=dispersion).to_numpy()
    np.testing.assert_allclose(matrix, oracles.matrices(scale, rate, dispersion)[0], rtol=1e-8)
    shares = scale.stationary(rate, dispersion=dispersion, states=True).to_numpy()
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)
    np.testing.assert_allclose(shares @ matrix, shares, rtol=1e-11, atol=1e-280)


@pytest.mark.parametrize(("rate", "level"), [(0, 0), (1e-200, 0), (800, 14), (1e6, 14)])
def test_an_extreme_rate_puts_everyone_at_one_end(rate, level):
    shares = bf.Scale.step(14, 1, penalty=2).stationary(rate)
    assert shares[level] == pytest.approx(1, abs=1e-14)
    assert (shares >= 0).all()


def test_claim_counts_may_differ_by_state():
    scale = bf.Scale.step(6, 2, penalty=1)
    chain, counts = Chain(scale.rule), np.random.default_rng(0).dirichlet(np.ones(4), (len(scale.states), 3))
    for column, shares in enumerate(chain.stationary(counts.transpose(0, 2, 1)).T):
        np.testing.assert_allclose(shares, np.linalg.matrix_power(chain.matrix(counts[:, column]), 999)[0], rtol=1e-10)


def test_the_distribution_after_some_years_is_a_row_of_the_matrix_power():
    scale = bf.Scale.step(7, 2, penalty=1, entry=4)
    matrix = oracles.matrices(scale, 0.3)[0]
    for start, state in [(None, "(4)0"), (6, "(6)0"), ("(6)1", "(6)1")]:
        rows = np.array([np.linalg.matrix_power(matrix, year)[scale.states.index(state)] for year in (9, 0, 2)])
        np.testing.assert_allclose(scale.distribution(0.3, [9, 0, 2], start=start), oracles.by_level(scale, rows))
        gaps = np.abs(oracles.by_level(scale, rows) - oracles.stationary(scale, 0.3)).sum(axis=1)
        np.testing.assert_allclose(scale.distance_to_stationarity(0.3, 9, start=start)[[9, 0, 2]], gaps)


def test_a_portfolio_is_claim_free_as_often_as_the_negative_binomial_says():
    portfolio = bf.Portfolio([0.1, 0.4], [3, 1], effect=bf.GammaEffect(0.5))
    shares = bf.Scale.named("ireland").distribution(portfolio, 5)
    assert shares[1] == pytest.approx(0.75 * 1.25**-2 + 0.25 * 2.0**-2, rel=1e-10)


def test_a_scale_that_forgets_is_stationary_after_its_memory():
    scale = bf.Scale.step(12, 12)
    assert scale.convergence_rate(0.2) == 0
    distances = scale.distance_to_stationarity(bf.Portfolio(np.linspace(0.1, 1, 99), effect=bf.GammaEffect(1)), 14)
    assert distances[11] > 0.01
    assert distances[12:].max() < 1e-12


@pytest.mark.parametrize(
    ("scale", "rate"),
    [(bf.Scale.named("ireland"), 0.1), (bf.Scale.named("italy"), 0.02), (bf.Scale.step(6, 2, penalty=1), 4)],
)
def test_the_convergence_rate_matches_eigenvalues_in_high_precision(scale, rate):
    with mpmath.workdps(60):
        moduli = map(abs, mpmath.eig(mpmath.matrix(oracles.matrices(scale, rate)[0]), right=False))
        assert scale.convergence_rate(rate) == pytest.approx(float(sorted(moduli)[-2]), rel=1e-9)


def test_the_convergence_rate_of_a_long_random_walk_is_its_closed_form():
    size, down = 200, np.exp(-0.05)
    rule = np.clip(np.arange(size)[:, None] + [-1, 1], 0, size - 1)
    scale = bf.Scale._from_states(rule, range(size), range(size), entry_state=0)
    assert scale.convergence_rate(0.05) == pytest.approx(2 * np.sqrt(down * (1 - down)) * np.cos(np.pi / size))


def test_premium_and_efficiency_of_two_levels_are_their_closed_forms():
    scale, rates = bf.Scale.step(1, 1, relativities=[0.6, 1.5]), np.array([0, 0.01, 0.3, 4])
    premiums = 1.5 - 0.9 * np.exp(-rates)
    np.testing.assert_allclose(scale.average_premium(rates), premiums, rtol=1e-13)
    np.testing.assert_allclose(scale.efficiency(rates), 0.9 * rates * np.exp(-rates) / premiums, rtol=1e-8)
    # Half of the policies are in their first year, at level 0.
    sojourn, mixed = bf.Sojourn.from_probabilities({2: 1}), (0.6 + premiums[2]) / 2
    assert scale.average_premium(0.3, sojourn=sojourn) == pytest.approx(mixed)
    assert scale.efficiency(0.3, sojourn=sojourn) == pytest.approx(0.45 * 0.3 * np.exp(-0.3) / mixed)
    assert scale.average_premium(0.3, dispersion=1) == pytest.approx(1.5 - 0.9 / 1.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Scale.named("italy").distribution(0.1, 10**9), "the limit is 2,000"),
        (lambda: bf.Scale.step(10**12, 1), "limit is 2,000"),
        (lambda: bf.Scale.step(500, 1, penalty=4), "2,501 states"),
        (lambda: bf.Scale.step(5, 0), "up must be a whole number of at least 1"),
        (lambda: bf.Scale.step(5.5, 1), "top must be a whole number"),
        (lambda: bf.Scale.step(5, 1, entry=6), "levels run from 0 to 5"),
        (lambda: bf.Scale.step(2, 1, relativities=[1, 2]), "needs 3 values"),
        (lambda: bf.Scale.step(2, 1, relativities={0: 1, 1: 2}), "no value for level 2"),
        (lambda: bf.Scale.step(2, 1, relativities=[1, -2, 3]), "-2 at level 1"),
        (lambda: bf.Scale.named("itlay"), "Did you mean 'italy'"),
        (lambda: bf.Scale.step(2, 1).trace([1, -1]), "claim count"),
        (lambda: bf.Scale.step(2, 1).stationary(-0.1), "rate must be a number"),
        (lambda: bf.Scale.step(2, 1).efficiency(0.1), "no relativities"),
        (lambda: bf.Scale.step(2, 1).age_corrected(0.1, 7), "must be a Sojourn"),
    ],
)
def test_a_bad_setting_is_refused_with_its_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()
