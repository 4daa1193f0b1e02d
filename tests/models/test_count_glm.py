import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.iolib.summary2 import summary_col

import bmsfit as bf
from bmsfit.models.frequency.families import FAMILIES
from tests.models.by_hand import poisson as oracle

KEYS = {"id": "policy", "period": "year", "exposure": "exposure"}
FORMULA = "claims ~ region + product + np.log(machines)"


@pytest.fixture(scope="module")
def frame():
    frame = bf.datasets.simulate_bms(2, policies=500, years=6, family="nb2").frame
    frame = frame.assign(value=np.random.default_rng(0).lognormal(11, 1, len(frame)))
    return frame.sample(frac=1, random_state=0).rename(index=lambda row: f"r{row}")


@pytest.fixture(scope="module")
def panel(frame):
    return bf.Panel(frame, **KEYS)


@pytest.fixture(scope="module")
def fit(panel):
    return bf.CountGLM(FORMULA).fit(panel)


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "region + product + np.log(machines)",
        "region * np.log(value)",
        "0 + region + value",
        "C(year) + region:product",
    ],
)
def test_the_poisson_fit_is_that_of_statsmodels(terms, frame, panel):
    fit, expected = bf.CountGLM(f"claims ~ {terms}").fit(panel), oracle(f"claims ~ {terms}", frame)
    assert fit.converged
    assert (fit.llf, fit.aic, fit.bic) == pytest.approx((expected.llf, expected.aic, expected.bic_llf), abs=1e-7)
    pd.testing.assert_series_equal(fit.predict(panel), expected.fittedvalues, check_names=False, rtol=1e-7)
    assert fit.log_score(panel) == pytest.approx(-expected.llf, abs=1e-7)


def test_estimates_errors_and_tests_are_those_of_statsmodels(fit, frame):
    expected = oracle(FORMULA, frame)
    for ours, theirs in [(fit.params, expected.params), (fit.bse, expected.bse), (fit.pvalues, expected.pvalues)]:
        pd.testing.assert_series_equal(ours, theirs, check_names=False, rtol=1e-5)
    np.testing.assert_allclose(fit.conf_int(0.1), expected.conf_int(0.1), rtol=1e-6)
    one, two = "region[T.east] = region[T.west]", "region[T.east] = 0, product[T.dairy] = 0.4"
    assert fit.t_test(one).pvalue == pytest.approx(expected.t_test(one).pvalue, rel=1e-5)
    assert fit.wald_test(two).pvalue == pytest.approx(expected.wald_test(two, scalar=True).pvalue, rel=1e-5)
    by_term = expected.wald_test_terms(scalar=True).table["statistic"]
    np.testing.assert_allclose(fit.wald_test_terms()["chi2"], by_term.astype(float), rtol=1e-5)
    assert f"{expected.params.iloc[1]:.4f}" in summary_col([fit, fit]).as_text()


def test_clustered_errors_are_those_of_statsmodels(frame, panel):
    expected = oracle(FORMULA, frame, cov_type="cluster", cov_kwds={"groups": frame["policy"]})
    np.testing.assert_allclose(bf.CountGLM(FORMULA).fit(panel, cov_type="cluster").bse, expected.bse, rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
@pytest.mark.parametrize("power", [1, 2])
def test_negative_binomial_fits_are_those_of_statsmodels(power, cov_type, frame, panel):
    model = sm.NegativeBinomialP.from_formula(FORMULA, frame, exposure=frame["exposure"], p=power)
    groups = {"cov_kwds": {"groups": frame["policy"]}} if cov_type == "cluster" else {}
    start = model.fit(maxiter=1000, disp=0).params
    expected = model.fit(start, method="newton", disp=0, cov_type=cov_type, **groups)
    fit = bf.CountGLM(FORMULA, f"nb{power}").fit(panel, cov_type=cov_type)
    assert fit.llf == pytest.approx(expected.llf, abs=1e-7)
    np.testing.assert_allclose(fit.params, expected.params, atol=1e-6)
    np.testing.assert_allclose(fit.bse, expected.bse, rtol=1e-5)


@pytest.mark.parametrize("family", ["pig1", "pig2"])
def test_pig_fits_are_the_maximum_that_a_general_optimiser_finds(family, frame, panel):
    def loss(point):
        mean = frame["exposure"] * np.exp(point[0] + point[1] * np.log(frame["machines"]))
        return -FAMILIES[family].log_pmf(frame["claims"].to_numpy(), mean.to_numpy(), point[2] ** 2).sum()

    found = optimize.minimize(loss, [-1, 0, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    fit = bf.CountGLM("claims ~ log(machines)", family).fit(panel)
    assert fit.llf == pytest.approx(-found.fun, abs=1e-7)
    np.testing.assert_allclose(fit.params, [*found.x[:2], found.x[2] ** 2], atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_units_of_a_covariate_change_only_its_coefficient(family, panel):
    panel = panel.assign(huge=panel.frame["value"] * 1e7, day=panel.frame["year"] + 1e6)
    plain, scaled = (bf.CountGLM(f"claims ~ {terms}", family).fit(panel) for terms in ("value + year", "huge + day"))
    assert scaled.converged
    assert scaled.llf == pytest.approx(plain.llf, abs=1e-7)
    assert scaled.params["huge"] * 1e7 == pytest.approx(plain.params["value"], rel=1e-6)
    assert scaled.bse["day"] == pytest.approx(plain.bse["year"], rel=1e-6)


@pytest.mark.parametrize("family", ["nb1", "nb2", "pig1", "pig2"])
def test_counts_that_vary_less_than_a_poisson_give_zero_dispersion(family, panel):
    panel = panel.assign(claims=np.random.default_rng(0).binomial(2, 0.4 * panel.frame["exposure"]))
    with pytest.warns(bf.BmsfitWarning, match="tau is zero"):
        fit = bf.CountGLM("claims ~ region", family).fit(panel)
    assert fit.converged
    assert fit.params["tau"] == 0
    assert np.isnan(fit.bse["tau"])
    with pytest.raises(ValueError, match="tau is on its boundary"):
        fit.t_test("tau = 1")
    assert fit.llf == pytest.approx(oracle("claims ~ region", panel.frame).llf, abs=1e-7)


def test_counts_in_the_hundreds_recover_their_parameters(panel):
    rng, frame = np.random.default_rng(0), panel.frame
    mean = frame["exposure"] * np.exp(4.5 + 0.5 * np.log(frame["machines"]))
    fit = bf.CountGLM("claims ~ log(machines)", "nb2").fit(panel.assign(claims=rng.poisson(rng.gamma(2, mean / 2))))
    assert (abs(fit.params - [4.5, 0.5, 0.5]) < 4 * fit.bse).all()


def test_collinear_terms_are_named(panel):
    with pytest.raises(bf.DataError, match="'age' is collinear with 'year', 'first_year'"):
        bf.CountGLM("claims ~ year + first_year + age").fit(panel.assign(age=panel.frame["tenure"]))
    with pytest.raises(bf.DataError, match="'one' is the same for every contract"):
        bf.CountGLM("claims ~ one").fit(panel.assign(one=3.0))


@pytest.mark.parametrize("region", ["central", "north"])
def test_a_category_with_no_claims_is_named_and_leaves_the_rest_right(region, frame):
    silent = frame.assign(claims=frame["claims"].where(frame["region"] != region, 0))
    with pytest.warns(bf.BmsfitWarning, match=f"no claims where region = '{region}'"):
        fit = bf.CountGLM(FORMULA).fit(bf.Panel(silent, **KEYS))
    rest = silent[silent["region"] != region].astype({"region": str})
    assert fit.llf == pytest.approx(oracle(FORMULA, rest).llf, abs=1e-6)


def test_contracts_with_no_exposure_add_nothing(frame, fit):
    idle = frame.head(5).assign(year=1990 + np.arange(5), claims=0, exposure=0.0)
    panel = bf.Panel(pd.concat([frame, idle], ignore_index=True), **KEYS)
    again = bf.CountGLM(FORMULA).fit(panel)
    assert (again.nobs, again.llf, again.log_score(panel)) == pytest.approx((fit.nobs, fit.llf, -fit.llf))
    assert (again.predict(panel).tail(5) == 0).all()


def test_rating_from_fits_and_scores_only_the_later_contracts(frame, panel):
    fit, later = bf.CountGLM(FORMULA, rating_from=2018).fit(panel), frame["year"] >= 2018
    assert fit.llf == pytest.approx(oracle(FORMULA, frame[later]).llf)
    pd.testing.assert_series_equal(fit.predict(panel).notna(), later, check_names=False)
    with pytest.raises(bf.DataError, match="no contract with exposure from rating_from=2030"):
        bf.CountGLM(FORMULA, rating_from=2030).fit(panel)


def test_new_contracts_are_predicted_without_claims_and_with_the_training_splines(frame, panel):
    fit = bf.CountGLM("claims ~ region + bs(log(value), df=4) + center(machines)").fit(panel)
    new = frame.head(3).drop(columns="claims")
    pd.testing.assert_series_equal(fit.predict(bf.Panel(new, **KEYS)), fit.predict(panel).head(3))


def test_log_probabilities_follow_the_users_rows(fit, frame, panel):
    expected = stats.poisson.logpmf(frame["claims"], fit.predict(panel))
    pd.testing.assert_series_equal(fit.log_probabilities(panel), pd.Series(expected, frame.index), check_names=False)


def test_an_unseen_category_is_named_with_its_row(fit, frame):
    new = frame.head(3).assign(region=["east", "south", "west"])
    with pytest.raises(bf.DataError, match=rf"'region' has a category .* not seen in row {new.index[1]} \('south'\)"):
        fit.predict(bf.Panel(new, **KEYS))


def test_a_forgotten_exposure_is_not_taken_for_full_years(fit, frame):
    with pytest.raises(bf.DataError, match="exposure='exposure'"):
        fit.predict(bf.Panel(frame, id="policy", period="year"))


def test_labels_stay_text_in_the_summary(panel):
    labels = panel.frame["region"].cat.rename_categories({"east": r"<b>50%&\x_"})
    summary = bf.CountGLM("claims ~ region").fit(panel.assign(region=labels)).summary()
    assert r"<b>50%&\x_" in str(summary)
    assert r"&lt;b&gt;50%&amp;\x_" in summary._repr_html_()
    assert r"\textless{}b\textgreater{}50\%\&\textbackslash{}x\_" in summary.as_latex()


def test_wrong_arguments_are_explained(frame, panel):
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        bf.CountGLM(FORMULA, "poison")
    with pytest.raises(ValueError, match="Did you mean 'cluster'"):
        bf.CountGLM(FORMULA).fit(panel, cov_type="clustered")
    with pytest.raises(TypeError, match=r"Use Panel\(frame"):
        bf.CountGLM(FORMULA).fit(frame)
    with pytest.raises(bf.DataError, match="has no claims"):
        bf.CountGLM(FORMULA).fit(panel.assign(claims=0))
    with pytest.raises(bf.DataError, match="name of one of the model's own parameters"):
        bf.CountGLM("claims ~ tau", "nb2").fit(panel.assign(tau=frame["machines"]))


def test_contracts_with_no_exposure_need_no_covariates_in_scoring_either(frame, fit):
    idle = frame.head(2).assign(year=1990, policy=[-1, -2], claims=0, exposure=0.0, region=[None, "south"])
    panel = bf.Panel(pd.concat([frame, idle], ignore_index=True), **KEYS)
    assert fit.log_score(panel) == pytest.approx(-oracle(FORMULA, frame).llf)


@pytest.mark.parametrize("fleets", [[900], [865, 935]], ids=["falling at zero", "a low first peak"])
def test_a_fleet_in_a_category_of_its_own_does_not_hide_the_dispersion(fleets):
    claims = np.r_[np.repeat([0, 1, 2, 3, 5], [400, 50, 20, 10, 4]), fleets]
    frame = pd.DataFrame({"policy": range(len(claims)), "year": 2020, "claims": claims, "fleet": claims > 100})
    mean = frame.groupby("fleet")["claims"].transform("mean")  # NB2's estimate, whatever tau
    found = optimize.minimize_scalar(
        lambda tau: -stats.nbinom.logpmf(claims, 1 / tau, 1 / (1 + tau * mean)).sum(), bounds=(0.5, 10)
    )
    fit = bf.CountGLM("claims ~ fleet", "nb2").fit(bf.Panel(frame, id="policy", period="year"))
    assert (fit.params["tau"], fit.llf) == pytest.approx((found.x, -found.fun), abs=1e-4)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("family", FAMILIES)
def test_a_mean_that_overflows_worsens_the_score_and_is_not_skipped(family, frame, panel):
    fit = bf.CountGLM("claims ~ machines", family).fit(panel)
    slip = frame.head(1).assign(machines=1e9, claims=0)
    # Of these families NB2 gives no claim the most mass: (1 + tau mu) ** (-1 / tau).
    assert fit.log_score(bf.Panel(slip, **KEYS)) > 100


@pytest.mark.parametrize("region", ["central", "north"])
def test_the_cell_of_an_interaction_is_named_if_it_is_empty_or_has_no_claims(region, frame, panel):
    model, cell = bf.CountGLM("claims ~ region * product"), (frame["region"] == region) & (frame["product"] == "crops")
    with pytest.raises(bf.DataError, match=f"No contract has region = '{region}' with product = 'crops'\\."):
        model.fit(panel.select(~cell))
    with pytest.warns(bf.BmsfitWarning, match=f"no claims where region = '{region}' with product = 'crops',"):
        model.fit(panel.assign(claims=frame["claims"] * ~cell))
