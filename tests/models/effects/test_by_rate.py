"""Effects whose variance is a power of the first contract's rate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bmsfit as bf
from tests.models.effects.brute_force import by_rate_frame, by_rate_law, by_rate_policies, by_rate_rows
from tests.scales import oracles

FORMULA = "n ~ zone + size + offset(log(tariff))"
KINDS = [bf.MVNB, bf.PoissonLognormal]


def as_panel(frame):
    return bf.Panel(frame, id="policy", period="year", exposure="expo", segments=True)


@pytest.fixture(scope="module")
def book():
    return by_rate_frame()


@pytest.fixture(scope="module", params=KINDS)
def rated(request, book):
    return request.param(FORMULA, by_rate=True).fit(as_panel(book))


def test_the_fit_is_the_maximum_of_a_plain_sum_and_both_kinds_of_error_follow_from_it(rated, book):
    by_policy, point = by_rate_policies(book, rated.params.index[-2]), rated.params.to_numpy()
    assert rated.converged and rated.params.index[-1] == "variance_power"
    assert rated.llf == pytest.approx(by_policy(point).sum(), abs=1e-5)
    scores = approx_fprime(point, by_policy, centered=True)
    inverse = np.linalg.inv(-approx_hess(point, lambda values: by_policy(values).sum(), 1e-3 * rated.bse.to_numpy()))
    assert np.abs(scores.sum(axis=0) * rated.bse).max() < 1e-4
    units = np.outer(rated.bse, rated.bse)  # differences are noisy on this scale, however small the covariance
    np.testing.assert_allclose(rated.cov_params() / units, inverse / units, atol=2e-4)
    policies, contracts = len(scores), rated.nobs
    factor = policies / (policies - 1) * (contracts - 1) / (contracts - 5)
    clustered = rated.model.fit(as_panel(book), cov_type="cluster").cov_params()
    np.testing.assert_allclose(clustered / units, factor * inverse @ scores.T @ scores @ inverse / units, atol=4e-4)
    assert rated.llf > type(rated.model)(FORMULA).fit(as_panel(book)).llf


def test_predictions_are_posterior_means_given_earlier_contracts(rated, book):
    panel, name, point = as_panel(book), rated.params.index[-2], rated.params.to_numpy()
    predicted, logs, renewal = rated.predict(panel), rated.log_probabilities(panel), rated.renewal(panel)
    rows = by_rate_rows(book, point)
    for policy, own in list(rows.groupby("policy"))[:25]:
        (theta,), (prior,) = by_rate_law(name, point, own["first_rate"].to_numpy()[:1])

        def posterior(past, theta=theta, prior=prior):
            logs = prior + past["n"].sum() * np.log(theta) - past["mean"].sum() * theta
            return np.exp(logs - logsumexp(logs))

        for year, now in own.groupby("year"):
            weights = posterior(own[own["year"] < year])
            np.testing.assert_allclose(predicted[now.index], now["mean"] * (weights @ theta), rtol=1e-6)
            chance = weights @ stats.poisson.pmf(now["n"].sum(), now["mean"].sum() * theta)
            assert logs[now.index].sum() == pytest.approx(np.log(chance), abs=1e-6)
        assert renewal.at[policy, "effect"] == pytest.approx(posterior(own) @ theta, rel=1e-6)


def test_later_contracts_do_not_move_a_policys_variance(rated, book):
    late = book["year"] == 2004
    changed = book.assign(tariff=book["tariff"] * np.where(late, 9, 1), n=book["n"] + late)
    for method in (rated.predict, rated.log_probabilities):
        pd.testing.assert_series_equal(method(as_panel(changed))[~late], method(as_panel(book))[~late])


def test_a_policy_that_was_never_insured_has_the_prior_of_its_coming_rate(rated, book):
    found = rated.renewal(as_panel(book.assign(expo=0.0, n=0)))
    power = found["rate"] ** rated.params["variance_power"]
    variance = power / rated.params["nu"] if "nu" in rated.params else np.expm1(power * rated.params["sigma2"])
    np.testing.assert_allclose(found[["effect", "effect_sd"]].T, [np.ones(len(found)), np.sqrt(variance)], rtol=1e-6)


def test_a_saved_fit_and_a_fit_out_of_core_are_the_same(rated, book, tmp_path):
    rated.save(tmp_path / "fit.json")
    loaded = bf.load(tmp_path / "fit.json")
    assert loaded.model == rated.model and loaded.model.by_rate
    pd.testing.assert_frame_equal(loaded.renewal(as_panel(book)), rated.renewal(as_panel(book)))
    whole = book.drop_duplicates(["policy", "year"])
    whole.to_parquet(tmp_path / "book.parquet", row_group_size=200)
    keys = {"id": "policy", "period": "year", "exposure": "expo"}
    found = rated.model.fit(bf.ParquetPanel(tmp_path / "book.parquet", **keys))
    np.testing.assert_allclose(found.params, rated.model.fit(bf.Panel(whole, **keys)).params, atol=1e-6)


def three_classes(kind, policies, years, rng):
    """Rates of 0.05, 0.15 and 0.45 with a variance of 0.25 * rate**-0.6, and each policy's effect."""
    rate = rng.choice([0.05, 0.15, 0.45], policies)
    variance = 0.25 * rate**-0.6
    theta = rng.gamma(1 / variance, variance) if kind is bf.MVNB else rng.lognormal(-variance / 2, variance**0.5)
    policy, year = np.indices((policies, years)).reshape(2, -1)
    frame = pd.DataFrame({"policy": policy, "year": year, "rate": rate[policy]})
    return bf.Panel(frame.assign(n=rng.poisson((rate * theta)[policy])), id="policy", period="year")


@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_is_recovered_and_the_relativities_are_those_of_a_simulation(kind):
    rng = np.random.default_rng(0)
    fit = kind("n ~ offset(log(rate))", by_rate=True).fit(three_classes(kind, 20_000, 6, rng))
    truth = [0, 4 if kind is bf.MVNB else 0.25, -0.6]
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).all() and fit.bse["variance_power"] < 0.1

    portfolio, scale = fit.portfolio(), bf.Scale.step(top=4, up=2)
    rate = rng.choice(portfolio.rates, 150_000, p=portfolio.weights)
    variance = rate ** fit.params["variance_power"] * (
        1 / fit.params["nu"] if kind is bf.MVNB else fit.params["sigma2"]
    )
    theta = rng.gamma(1 / variance, variance) if kind is bf.MVNB else rng.lognormal(-variance / 2, variance**0.5)
    level = np.zeros(len(rate), dtype=int)
    for _ in range(40):
        claims = rng.poisson(rate * theta)
        level = np.clip(level + np.where(claims, 2 * claims, -1), 0, 4)
    found = fit.relativities(scale, draws=40).table
    for number, row in found.iterrows():
        weight = rate**2 * (level == number)
        oracles.assert_ratio(row["relativity"], np.arange(len(rate)), weight * theta, weight)
    assert ((found["lower"] < found["relativity"]) & (found["relativity"] < found["upper"])).all()
    assert (found["std_error"] < 0.05 * found["relativity"]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_data_that_cannot_show_the_power(kind):
    rng = np.random.default_rng(0)
    policy, year = np.indices((600, 4)).reshape(2, -1)
    frame = pd.DataFrame({"policy": policy, "year": year, "high": policy % 2, "n": 1 + policy % 2})

    def fit(formula, **columns):
        return kind(formula, by_rate=True).fit(bf.Panel(frame.assign(**columns), id="policy", period="year"))

    with pytest.raises(bf.DataError, match="every first contract has the same"):
        fit("n ~ year")
    with pytest.warns(bf.BmsfitWarning, match="variance is zero"):
        flat = fit("n ~ high")
    assert flat.params["variance_power"] == 0 and flat.bse.iloc[-2:].isna().all()
    assert np.allclose(bf.relativities(bf.Scale.step(3, 1), flat.portfolio()).table["relativity"], 1)
    with pytest.warns(bf.BmsfitWarning, match="variance_power is at its limit, 5"):
        steep = fit("n ~ high", n=np.where(policy % 2, rng.poisson(1.5 * rng.gamma(2, 0.5, 600)[policy]), 1))
    assert steep.converged and np.isnan(steep.bse["variance_power"])
    with pytest.raises(TypeError, match="True or False"):
        kind("n ~ 1", by_rate="no")


def test_a_category_with_no_claims_leaves_the_other_estimates_alone(rated, book):
    empty = book[book["policy"] < 10].assign(policy=lambda rows: rows["policy"] + 1000, zone="void", n=0)
    panel = as_panel(pd.concat([book, empty], ignore_index=True))
    with pytest.warns(bf.BmsfitWarning, match="no claims where zone = 'void'"):
        fit = rated.model.fit(panel)
    np.testing.assert_allclose(fit.params[rated.params.index], rated.params, atol=1e-4)
    assert np.isfinite(fit.renewal(panel)).all(axis=None) and np.isfinite(fit.log_score(panel))
    assert np.isfinite(bf.relativities(bf.Scale.step(3, 1), fit.portfolio()).table).all(axis=None)


def test_the_command_takes_it(cli, book, tmp_path):
    whole = book.drop_duplicates(["policy", "year"])
    whole.to_csv(tmp_path / "book.csv", index=False)
    roles = "--id", "policy", "--period", "year", "--exposure", "expo"
    status, out, _ = cli("fit", tmp_path / "book.csv", "--model", "mvnb", "--formula", FORMULA, "--by-rate", *roles)
    assert status == 0 and "MVNB by rate" in out and "variance_power" in out
