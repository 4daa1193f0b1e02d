import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import xlogy

import bmsfit as bf
from tests.books import KEYS, book, panel_of

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region + control(C(year)) + offset(log(tariff))"
STEPS = {"jump": 2, "level_min": 97, "level_max": 105}
MODELS = {
    "glm": lambda formula: bf.CountGLM(formula),
    "kappa_n": lambda formula: bf.KappaN(formula),
    "bms": lambda formula: bf.BMS(formula, **STEPS),
    "history": lambda formula: bf.BMS(formula, **STEPS, rating_from=2018, history=bf.History("mvnb", years=1)),
    "table": lambda formula: bf.TableBMS(formula, scale=bf.Scale.step(5, 2, entry=2), by_rate=True),
    "mvnb": lambda formula: bf.MVNB(formula, by_rate=True),
    "lognormal": lambda formula: bf.PoissonLognormal(formula),
    "joint": lambda formula: bf.FrequencySeverity(formula, "amount ~ control(C(year))"),
    "optimal": lambda formula: bf.OptimalScale(bf.MVNB(formula), bf.Scale.step(5, 2, entry=2), method="unbiased"),
}


@pytest.fixture(scope="module")
def frame():
    """Six in ten claims of the last year are not yet reported."""
    frame = book(600)[0]
    kept = np.random.default_rng(1).binomial(frame["claims"], np.where(frame["year"] == 2019, 0.4, 1))
    return frame.assign(claims=kept, amount=frame["amount"] * kept / frame["claims"].clip(lower=1))


def by_statsmodels(frame):
    """The fit with the year as a plain term, and the mean of the year's multiplier by exposure."""
    offset = np.log(frame["exposure"] * frame["tariff"])
    fit = smf.glm("claims ~ region + C(year)", frame, offset=offset, family=sm.families.Poisson()).fit(tol=1e-12)
    of_year = np.exp(frame["year"].map(lambda year: fit.params.get(f"C(year)[T.{year}]", 0.0)))
    return fit, of_year, np.average(of_year, weights=frame["exposure"])


def test_a_control_is_fitted_and_predicted_and_a_plan_takes_its_mean_by_exposure(frame):
    fit, (peer, of_year, mean) = bf.CountGLM(FORMULA).fit(panel_of(frame)), by_statsmodels(frame)
    np.testing.assert_allclose(fit.params[peer.params.index], peer.params, atol=1e-7)
    np.testing.assert_allclose(fit.predict(panel_of(frame)), peer.mu, rtol=1e-6)
    np.testing.assert_allclose(fit.plan().predict(panel_of(frame)), peer.mu / of_year * mean, rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_plan_prices_alike_in_any_year_and_without_the_controls_column(name, frame, tmp_path):
    with_label = frame.assign(lag=frame["year"])
    model = MODELS[name](FORMULA.replace("C(year)", "C(lag)"))
    model.fit(panel_of(with_label)).plan().save(tmp_path / "plan.json")
    plan = bf.load(tmp_path / "plan.json")
    quoted = plan.quote(panel_of(with_label))
    for other in (with_label.assign(lag=2030), frame):
        pd.testing.assert_frame_equal(plan.quote(panel_of(other)), quoted)


def test_a_random_effect_weighs_claims_against_the_plans_own_expectation(frame):
    fit = bf.MVNB(FORMULA).fit(panel_of(frame))
    params, nu = fit.params, fit.params["nu"]
    of_year = np.exp(frame["year"].map(lambda year: params.get(f"C(year)[T.{year}]", 0.0)))
    of_region = np.exp(frame["region"].map(lambda region: params.get(f"region[T.{region}]", 0.0)))
    rate = np.exp(params["Intercept"]) * of_region * frame["tariff"] * np.average(of_year, weights=frame["exposure"])
    by_policy = frame.assign(rate=rate, expected=rate * frame["exposure"]).groupby("policy")
    effect = (nu + by_policy["claims"].sum()) / (nu + by_policy["expected"].sum())
    np.testing.assert_allclose(fit.plan().quote(panel_of(frame))["premium"], by_policy["rate"].last() * effect)
    portfolio = fit.portfolio()  # no class is made of the year
    np.testing.assert_allclose(np.sort(portfolio.rates), np.sort(rate.unique()))


def test_out_of_core_the_mean_is_the_same(frame, tmp_path):
    frame.to_parquet(tmp_path / "book.parquet")
    for model in (bf.CountGLM(FORMULA, rating_from=2016), bf.MVNB(FORMULA)):
        fits = model.fit(panel_of(frame)), model.fit(bf.ParquetPanel(tmp_path / "book.parquet", **KEYS))
        np.testing.assert_allclose(*(fit.plan().quote(panel_of(frame))["premium"] for fit in fits), rtol=1e-6)
    assert set(fits[1].portfolio().rates.round(6)) == set(fits[0].portfolio().rates.round(6))


def test_a_claim_size_takes_its_controls_mean_by_claims(frame):
    fit = bf.SeverityGLM("amount ~ control(C(year))").fit(panel_of(frame))
    totals = frame.groupby("year")[["amount", "claims"]].sum()
    np.testing.assert_allclose(fit.predict(panel_of(frame)), frame["year"].map(totals["amount"] / totals["claims"]))
    charged = fit._as_charged().predict(panel_of(frame.assign(year=frame["year"] + 20)))
    np.testing.assert_allclose(charged, frame["amount"].sum() / frame["claims"].sum())


def test_later_years_are_scored_at_the_mean_of_the_years_before(frame):
    result = bf.cross_validate({"glm": bf.CountGLM(FORMULA)}, panel_of(frame), rolling_from=2019, progress=False)
    train, test = frame[frame["year"] < 2019], frame[frame["year"] == 2019]
    peer, _, mean = by_statsmodels(train)
    means = peer.predict(test.assign(year=2015), offset=np.log(test["exposure"] * test["tariff"])) * mean
    deviance = 2 * (xlogy(test["claims"], test["claims"] / means) - test["claims"] + means).sum()
    assert result.table.loc["glm", "deviance"] == pytest.approx(deviance)


@pytest.mark.parametrize(
    ("marked", "plain"),
    [
        ("control(year == 2019) + region", "I(year == 2019) + region"),
        ("region + control (C(year) + log(size))", "region + C(year) + log(size)"),
        ("region + control(C(year)) + control(C(year):size)", "region + C(year) + C(year):size"),
    ],
)
def test_the_mark_changes_no_estimate(marked, plain, frame):
    fits = [bf.CountGLM(f"claims ~ {terms}").fit(panel_of(frame)) for terms in (marked, plain)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("0 + region + control(year)", "Keep the intercept"),
        ("region + control(year) - 1", "Keep the intercept"),
        ("region:control(year)", "on its own"),
        ("log(control(year))", "on its own"),
        ("year + control(year)", "Write each term once"),
        ("region:year + control(year)", "year is in a control and in the rating factor"),
        ("control(offset(lag))", "an offset is not fitted"),
        ("region + control()", "is empty"),
    ],
)
def test_a_control_that_cannot_be_taken_out_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        bf.CountGLM(f"claims ~ {terms}")


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_steep_control_in_the_calendar_year_gives_the_premiums_of_one_that_counts_from_zero():
    rng, year = np.random.default_rng(0), np.tile([2023, 2024], 3000)
    frame = pd.DataFrame({"policy": np.repeat(np.arange(3000), 2), "year": year, "t": year - 2023})
    panel = bf.Panel(frame.assign(claims=rng.poisson(np.where(year == 2024, 0.1, 0.2))), id="policy", period="year")
    for term in ("year", "t"):
        premiums = bf.CountGLM(f"claims ~ control({term})").fit(panel).plan().predict(panel)
        np.testing.assert_allclose(premiums, panel.frame["claims"].mean(), rtol=1e-6)
