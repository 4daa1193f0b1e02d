import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.genmod import families

from bmsfit import BmsfitWarning, DataError, Panel, SeverityGLM
from bmsfit.models.fitting import newton

FAMILIES = {"gamma": families.Gamma, "inverse_gaussian": families.InverseGaussian}
both_families = pytest.mark.parametrize("family", FAMILIES)


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"policy": np.repeat(np.arange(500), 3), "year": np.tile([2020, 2021, 2022], 500)})
    frame["region"], frame["value"] = rng.choice(list("abc"), 1500), rng.lognormal(3, 0.5, 1500)
    frame["claims"] = rng.poisson(0.9, 1500)
    mean = 200 * frame["value"] ** 0.4 * np.exp(0.3 * (frame["region"] == "b") - 0.1 * frame["claims"])
    frame["amount"] = rng.gamma(2 * frame["claims"], mean / 2)
    return Panel(frame.sample(frac=1, random_state=0), id="policy", period="year")


@pytest.fixture(scope="module")
def lgpif(real_data, reference):
    entry = reference["lgpif"]
    formula = entry["formula"].replace("Freq", "y") + " + Freq"
    return Panel(pd.read_csv(real_data / entry["file"]), **entry["panel"]), formula, entry["severity"]


def with_claims(panel):
    return panel.frame.query("claims > 0").eval("average = amount / claims")


def test_the_gamma_fit_of_lgpif_is_that_of_r(lgpif):
    panel, formula, expected = lgpif
    fit = SeverityGLM(formula, claims="Freq").fit(panel)
    assert fit.converged
    assert fit.params.to_numpy() == pytest.approx(expected["gamma"]["coef"], abs=1e-4)
    assert fit.dispersion == pytest.approx(expected["gamma"]["pearson_dispersion"], abs=1e-3)


def test_the_inverse_gaussian_converges_on_lgpif_where_r_diverges(lgpif):
    panel, formula, expected = lgpif
    fit = SeverityGLM(formula, claims="Freq", family="inverse_gaussian").fit(panel)
    assert fit.converged
    assert fit.params.to_numpy() == pytest.approx(expected["inverse_gaussian"]["coef"], abs=1e-4)
    assert fit.deviance == pytest.approx(expected["inverse_gaussian"]["deviance"], abs=1e-6)


@both_families
@pytest.mark.parametrize("terms", ["region + claims", "region + np.log(value) + claims + year", "0 + region"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_estimates_and_errors_are_those_of_statsmodels_irls(panel, family, terms, cov_type):
    fit = SeverityGLM(f"amount ~ {terms}", family=family).fit(panel, cov_type=cov_type)
    rows = with_claims(panel)
    glm = smf.glm(f"average ~ {terms}", rows, family=FAMILIES[family](families.links.Log()), var_weights=rows.claims)
    peer = glm.fit(tol=1e-11, tol_criterion="params")
    errors = peer.bse.to_numpy()
    if cov_type == "cluster":
        scores = pd.DataFrame(glm.score_obs(peer.params, scale=1)).groupby(rows.policy.to_numpy()).sum().to_numpy()
        influence = scores @ np.linalg.inv(glm.hessian(peer.params, scale=1, observed=True))
        factor = len(scores) / (len(scores) - 1) * (len(rows) - 1) / peer.df_resid
        errors = np.sqrt(factor * (influence**2).sum(axis=0))
    assert fit.params.to_numpy() == pytest.approx(peer.params.to_numpy(), abs=1e-6)
    assert fit.bse.to_numpy() == pytest.approx(errors, rel=1e-5)
    assert (fit.dispersion, fit.deviance, fit.df_resid) == pytest.approx((peer.scale, peer.deviance, peer.df_resid))


@both_families
def test_llf_is_the_scipy_density_of_the_averages_at_its_best_dispersion(panel, family):
    fit = SeverityGLM("amount ~ region + claims", family=family).fit(panel)
    rows = with_claims(panel)
    means = fit.predict(panel)[rows.index]

    def loss(log_dispersion):
        shape = rows.claims / np.exp(log_dispersion)
        if family == "gamma":
            return -stats.gamma.logpdf(rows.average, shape, scale=means / shape).sum()
        return -stats.invgauss.logpdf(rows.average, means / shape, scale=shape).sum()

    best = optimize.minimize_scalar(loss, bracket=(-8, 0)).fun
    assert (fit.llf, fit.log_score(panel), fit.aic) == pytest.approx((-best, best, 2 * best + 2 * 5), abs=1e-6)


@both_families
def test_each_category_is_predicted_its_total_amount_over_its_claims(panel, family):
    predicted = SeverityGLM("amount ~ region", family=family).fit(panel).predict(panel)
    totals = panel.frame.groupby("region")[["amount", "claims"]].transform("sum")
    pd.testing.assert_series_equal(predicted, totals.amount / totals.claims, check_names=False)


def test_a_formula_in_the_count_predicts_nothing_for_a_contract_without_claims(panel):
    fit = SeverityGLM("amount ~ log(claims)").fit(panel)
    assert fit.predict(panel).isna().equals(panel.frame.claims == 0)
    assert fit.predict(panel.assign(claims=1)).to_numpy() == pytest.approx(np.exp(fit.params["Intercept"]))


@both_families
@settings(max_examples=8)
@given(power=st.integers(-12, 12))
def test_the_currency_moves_only_the_intercept(panel, family, power):
    model = SeverityGLM("amount ~ region + value", family=family)
    fit, scaled = model.fit(panel), model.fit(panel.assign(amount=panel.frame.amount * 10.0**power))
    assert (scaled.params - fit.params).to_numpy() == pytest.approx([power * np.log(10), 0, 0, 0], abs=1e-7)
    assert scaled.bse.to_numpy() == pytest.approx(fit.bse.to_numpy())


@both_families
@pytest.mark.parametrize("seed", range(4))
def test_very_heavy_tails_end_at_a_zero_gradient(panel, family, seed):
    noise = np.random.default_rng(seed).lognormal(0, 3, len(panel))
    heavy = panel.assign(amount=panel.frame.amount * noise)
    fit = SeverityGLM("amount ~ log(value) + claims", family=family).fit(heavy)
    rows = with_claims(heavy)
    means = fit.predict(heavy)[rows.index]
    terms = rows.claims * (rows.average - means) / means ** (1 if family == "gamma" else 2)
    assert fit.converged
    for column in (1, np.log(rows.value), rows.claims):
        assert abs((terms * column).sum()) < 1e-6 * (terms * column).abs().sum()


def test_a_fit_that_stops_short_says_so(panel, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 1)
    with pytest.warns(BmsfitWarning, match="did not converge"):
        assert not SeverityGLM("amount ~ value").fit(panel).converged


def test_the_summary_and_statsmodels_tests_work(panel):
    fit = SeverityGLM("amount ~ region + claims").fit(panel)
    assert "amount / claims, weighted by claims" in fit.summary().as_text()
    assert fit.t_test("claims = 0").tvalue.item() == pytest.approx(fit.tvalues["claims"])


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda p: p.assign(claims=0, amount=0), "amount ~ 1", "has no claims"),
        (lambda p: p.assign(amount=p.frame.claims * 50), "amount ~ region", "Fixed benefits"),
        (lambda p: p.assign(twice=p.frame.value * 2), "amount ~ value + twice", "'twice' is collinear"),
        (lambda p: p.select(p.frame.policy == 3), "amount ~ value + claims", "too few"),
        (lambda p: p.assign(amount=1.0), "amount ~ 1", "an amount with no claim"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(panel, change, formula, message):
    with pytest.raises(DataError, match=message):
        SeverityGLM(formula).fit(change(panel))


def test_a_misspelt_family_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'inverse_gaussian'"):
        SeverityGLM("amount ~ 1", family="inverse.gaussian")
