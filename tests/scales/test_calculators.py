import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import bmsfit as bf
from tests.scales import oracles

SCALE = bf.Scale.step(7, 2, penalty=2)
PORTFOLIO = bf.Portfolio([0.05, 0.12, 0.3], [0.6, 0.3, 0.1], effect=bf.LognormalEffect(0.99))
RATES, WEIGHTS = PORTFOLIO.rates, PORTFOLIO.weights


@pytest.fixture(scope="module")
def cells():
    return oracles.moments(SCALE, PORTFOLIO)


def hmse(cells, premiums):
    shares, costs = cells
    return WEIGHTS @ (RATES**2 * np.exp(0.99) + (premiums**2 * shares - 2 * RATES[:, None] * premiums * costs).sum(1))


def constrained(objective, start, monotone, spread):
    """SLSQP, where the first eight variables are the table."""
    limits = [{"type": "ineq", "fun": lambda x: np.diff(x[:8])}] * monotone
    if spread:
        limits.append({"type": "ineq", "fun": lambda x: (spread * x[:8, None] - x[:8]).ravel()})
    options = {"ftol": 1e-14, "maxiter": 1000}
    return optimize.minimize(objective, start, method="SLSQP", jac="3-point", constraints=limits, options=options)


@pytest.mark.parametrize(("monotone", "spread"), [(True, None), (False, 3), (True, 3), (True, 1)])
def test_constrained_tables_match_a_general_optimiser(cells, monotone, spread):
    shares, costs = cells
    free = bf.relativities(SCALE, PORTFOLIO).table["relativity"]
    assert not free.is_monotonic_increasing
    assert free.max() > 3 * free.min()

    def best(method):
        return bf.relativities(SCALE, PORTFOLIO, method=method, monotone=monotone, max_spread=spread)

    for table, weights in [
        (best("shared").table["relativity"], WEIGHTS * RATES**2 / (WEIGHTS @ RATES**2)),
        (best("norberg").table["relativity"], WEIGHTS),
        (best("individual").class_relativities.iloc[0], np.eye(3)[0]),
    ]:
        found = constrained(
            lambda x, w=weights: w @ (x**2 * shares - 2 * x * costs).sum(1), np.ones(8), monotone, spread
        )
        np.testing.assert_allclose(table, found.x, atol=2e-5)

    found = constrained(lambda x: 100 * hmse(cells, np.outer(x[8:] * RATES, x[:8])), np.ones(11), monotone, spread)
    assert best("full").hmse == pytest.approx(found.fun / 100, rel=1e-9)
    np.testing.assert_allclose(best("full").premiums, np.outer(found.x[8:] * RATES, found.x[:8]), rtol=1e-4)


def test_full_optimisation_is_the_best_from_many_starts(cells):
    tariff, rng = bf.relativities(SCALE, PORTFOLIO, method="full"), np.random.default_rng(0)
    for _ in range(5):
        found = optimize.minimize(
            lambda x: 100 * hmse(cells, np.exp(x[8:, None] + x[:8]) * RATES[:, None]), rng.normal(size=11), tol=1e-9
        )
        assert tariff.hmse == pytest.approx(found.fun / 100, rel=1e-8)
    assert (tariff.trace["hmse"].diff().dropna() < 1e-15).all()


def test_full_optimisation_converges_where_classes_hardly_share_a_level():
    scale, portfolio = bf.Scale.step(9, 1), bf.Portfolio([0.1, 2], effect=bf.GammaEffect(0.05))
    tariff = bf.relativities(scale, portfolio, method="full")
    assert "both" in set(tariff.trace["updated"])
    shares, costs = oracles.moments(scale, portfolio)
    rates, table = tariff.rates.to_numpy(), tariff.table["relativity"].to_numpy()
    np.testing.assert_allclose(table, (rates * portfolio.rates) @ costs / (rates**2 @ shares), rtol=1e-8)
    np.testing.assert_allclose(rates, portfolio.rates * (costs @ table) / (shares @ table**2), rtol=1e-8)


def test_the_anchor_moves_table_and_rates_but_no_premium():
    usual = bf.relativities(SCALE, PORTFOLIO, method="full")
    anchored = bf.relativities(SCALE, PORTFOLIO, method="full", anchor_level=2, anchor_value=1)
    assert anchored.table.loc[2, "relativity"] == pytest.approx(1)
    np.testing.assert_allclose(anchored.premiums, usual.premiums)


def test_the_measures_of_a_given_table_are_their_definitions(cells):
    table, rates = np.linspace(0.6, 2.4, 8), RATES * [1.1, 1, 0.8]
    tariff = bf.evaluate_tariff(SCALE, PORTFOLIO, relativities=table, rates=rates)
    joint, premiums = WEIGHTS[:, None] * cells[0], np.outer(rates, table)
    pure, means = premiums / RATES[:, None], (premiums * cells[0]).sum(axis=1)

    def variance(values, weights):
        return np.cov(np.ravel(values), aweights=np.ravel(weights), ddof=0)

    expected = {
        "hmse": hmse(cells, premiums),
        "fix": variance(means / RATES, WEIGHTS) / variance(pure, joint),
        "tan_fairness": variance(RATES @ joint / joint.sum(0), joint.sum(0)) / variance(RATES, WEIGHTS),
        "balance": WEIGHTS @ means / (WEIGHTS @ RATES),
        "spread": 4,
    }
    assert tariff.measures.to_dict() == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(tariff.classes["bias"], means / RATES - 1)
    np.testing.assert_allclose(tariff.rebalanced().table["relativity"], table / expected["balance"])
    np.testing.assert_allclose(tariff.unbiased().rates, rates * RATES / means)


def test_an_optimal_tariffs_scale_measures_the_same_when_brought_back():
    tariff = bf.relativities(SCALE, PORTFOLIO, method="full")
    np.testing.assert_allclose(
        bf.evaluate_tariff(tariff.scale, PORTFOLIO, rates=tariff.rates).measures, tariff.measures
    )


@pytest.mark.parametrize("method", ["shared", "full"])
def test_a_rebalanced_optimum_collects_the_expected_claims(cells, method):
    tariff = bf.relativities(SCALE, PORTFOLIO, method=method, rebalance=True)
    assert WEIGHTS @ (tariff.premiums * cells[0]).sum(axis=1) == pytest.approx(WEIGHTS @ RATES)
    assert np.ptp((tariff.premiums / bf.relativities(SCALE, PORTFOLIO, method=method).premiums).to_numpy()) < 1e-12
    search = bf.search_scales(PORTFOLIO, top=[3, 4], up=2, method=method, rebalance=True)
    np.testing.assert_allclose([search.best.balance, *search.table["balance"]], 1)


def test_one_class_has_no_double_counting():
    tariff = bf.relativities(SCALE, bf.Portfolio(0.1, effect=bf.GammaEffect(1)))
    assert (tariff.fix, tariff.balance) == (0, pytest.approx(1))
    assert np.isnan(tariff.tan_fairness)


margins = st.floats(0.01, 3).map(bf.GammaEffect) | st.floats(0.01, 3).map(bf.LognormalEffect)
effects = (
    margins
    | st.builds(bf.CopulaEffect, margins, margins, rho=st.floats(-0.9, 0.9))
    | st.builds(bf.CopulaEffect, margins, margins, copula=st.just("frank"), theta=st.floats(-9, 9))
)
sojourns = st.sampled_from(
    [
        None,
        bf.Sojourn.negative_binomial(7),
        bf.Sojourn.uniform(12).with_lapses(by_level={1: 0.3}).with_claim_factors(by_year=[1.4, 1]),
    ]
)


@given(
    st.builds(bf.Scale.step, st.integers(1, 6), st.integers(1, 3), penalty=st.integers(0, 1)),
    st.lists(st.floats(0.01, 4), min_size=1, max_size=3),
    effects,
    sojourns,
    st.sampled_from([0, 0.5]),
    st.booleans(),
    st.sampled_from([None, 2]),
)
def test_all_options_combine_and_keep_each_methods_promise(scale, rates, effect, sojourn, dispersion, monotone, cap):
    portfolio = bf.Portfolio(rates, effect=effect, severities=[900, 100, 500][: len(rates)], dispersion=dispersion)
    tariffs = {
        method: bf.relativities(scale, portfolio, method=method, sojourn=sojourn, monotone=monotone, max_spread=cap)
        for method in ("individual", "full", "shared", "norberg", "unbiased", "none")
    }
    for better, worse in [("individual", "full"), ("full", "shared"), ("shared", "norberg"), ("shared", "none")]:
        assert tariffs[better].hmse <= tariffs[worse].hmse * (1 + 1e-9)
    np.testing.assert_allclose(tariffs["unbiased"].classes["bias"], 0, atol=1e-12)
    assert tariffs["unbiased"].fix == 0
    for tariff in tariffs.values():
        assert (tariff.table >= 0).all(axis=None)
        assert tariff.table["probability"].sum() == pytest.approx(1)
        assert 0 <= tariff.fix <= 1
        assert tariff.rebalanced().balance == pytest.approx(1)
        assert not monotone or (np.diff(tariff.premiums, axis=1) >= 0).all()
        assert not cap or tariff.spread <= cap * (1 + 1e-12)


def test_a_class_of_no_weight_changes_nothing_and_gets_a_rate():
    padded = bf.Portfolio([*RATES, 2], [*WEIGHTS, 0], effect=PORTFOLIO.effect)
    tariff = bf.relativities(SCALE, padded, method="full")
    np.testing.assert_allclose(tariff.table, bf.relativities(SCALE, PORTFOLIO, method="full").table)
    assert tariff.rates[3] > tariff.rates[2]


def test_series_are_matched_by_label():
    rates, weights = pd.Series({"town": 0.3, "farm": 0.1}), pd.Series({"farm": 3, "town": 1})
    portfolio = bf.Portfolio(rates, weights, effect=bf.GammaEffect(1))
    assert portfolio.to_frame().loc["farm"].tolist() == [0.1, 0.75]
    assert bf.relativities(SCALE, portfolio).rates["town"] == 0.3


@pytest.mark.parametrize("by", ["hmse", "fix"])
def test_the_search_ranks_as_one_call_for_each_scale_does(by):
    settings = {"sojourn": bf.Sojourn.geometric(8), "max_spread": 3, "monotone": True}
    search = bf.search_scales(PORTFOLIO, top=[2, 3], up=[1, 3], penalty=[0, 1], by=by, **settings)
    expected = {
        (top, up, wait, entry): bf.relativities(
            bf.Scale.step(top, up, penalty=wait, entry=entry), PORTFOLIO, **settings
        )
        for top, up, wait, entry in itertools.product([2, 3], [1, 3], [0, 1], range(4))
        if max(up, entry) <= top
    }
    order = sorted(expected, key=lambda design: getattr(expected[design], by))
    assert list(search.table[["top", "up", "penalty", "entry"]].itertuples(index=False)) == order
    assert search.best.scale == expected[order[0]].scale
    assert search.table["spread"].max() == pytest.approx(3)
    assert set(search.table["capped"]) == {True, False}


def test_a_search_over_entry_levels_needs_a_sojourn():
    with pytest.warns(bf.BmsfitWarning, match="same for every entry level"):
        bf.search_scales(PORTFOLIO, top=2, up=1, entry=[0, 1])


GAMMA = bf.GammaEffect(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Portfolio([0.1, np.nan], effect=GAMMA), "nan at position 1"),
        (lambda: bf.Portfolio([0.1, 0], effect=GAMMA), "above zero"),
        (lambda: bf.Portfolio([], effect=GAMMA), "one or more"),
        (lambda: bf.Portfolio([0.1, 0.2], [1], effect=GAMMA), "2 classes and 1 weights"),
        (lambda: bf.Portfolio([0.1], [0], effect=GAMMA), "all zero"),
        (lambda: bf.Portfolio([0.1], effect=0.8), "must be a GammaEffect"),
        (lambda: bf.Portfolio(pd.Series({"a": 1}), pd.Series({"b": 1}), effect=GAMMA), r"labels of weights.*\(a, b\)"),
        (lambda: bf.GammaEffect(-1), "variance must be a number from 0"),
        (lambda: bf.CopulaEffect(GAMMA, GAMMA), "rho must be a number from -1 to 1"),
        (lambda: bf.CopulaEffect(GAMMA, GAMMA, rho=0.2, copula="frank"), "takes no rho"),
        (lambda: bf.relativities(SCALE, PORTFOLIO, method="norburg"), "Did you mean 'norberg'"),
        (lambda: bf.relativities(PORTFOLIO, SCALE), "Expected a Scale"),
        (lambda: bf.relativities(SCALE, [0.1]), r"fit.portfolio\(\)"),
        (lambda: bf.relativities(SCALE, PORTFOLIO, max_spread=0.5), "at least 1"),
        (lambda: bf.relativities(SCALE, PORTFOLIO, anchor_level=1), "Only method='full'"),
        (lambda: bf.evaluate_tariff(SCALE, PORTFOLIO), "no relativities"),
        (lambda: bf.search_scales(PORTFOLIO, top=range(1, 5000), up=1), "limit is 2,000"),
        (lambda: bf.search_scales(PORTFOLIO, top=range(1, 999), up=range(1, 999)), "the limit is 20,000"),
        (lambda: bf.search_scales(PORTFOLIO, top=2, up=3), "no scale to try"),
    ],
)
def test_a_bad_setting_is_refused_with_its_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()
