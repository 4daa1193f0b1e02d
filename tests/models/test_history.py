import warnings

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.models import by_hand

KEYS = {"id": "policy", "period": "year", "exposure": "exposure", "first_period": "first_year"}
FORMULA = "claims ~ product"
SCALE = {"jump": 3, "level_min": 95, "level_max": 110}
METHODS = ["none", "expected", "mvnb", "claim_free"]

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


def example(first_year=2007, claims=(0, 1, 0, 1, 0, 0), product="dairy"):
    """The insured of section 4.1.1: since 2007, with claims known for 2012 to 2015, and rated in 2016 and 2017."""
    rows = {"year": range(2012, 2018), "claims": claims, "product": [None] * 4 + [product] * 2}
    return pd.DataFrame({"policy": 0, "first_year": first_year, "exposure": 1.0, **rows})


@pytest.fixture(scope="module")
def frame():
    frame = bf.datasets.simulate_bms(5, policies=1500, years=8, hidden_years=10).frame
    return frame[["policy", "year", "exposure", "first_year", "claims"]].assign(product=frame["product"].astype(str))


@pytest.fixture(scope="module")
def panel(frame):
    return bf.Panel(frame, **KEYS)


@pytest.fixture(scope="module")
def window(frame):
    return frame[(frame["year"] < 2016) & frame["policy"].isin(frame.loc[frame["year"] >= 2016, "policy"])]


def fit_with(history, panel, model=bf.BMS, **settings):
    return model(FORMULA, rating_from=2016, history=history, **(SCALE if model is bf.BMS else {}), **settings).fit(
        panel
    )


def yearly_claims(method, window, claims_in_window):
    """Equation (4) for a dairy farm with four full years in the window."""
    if method == "expected":
        return np.exp(by_hand.poisson(FORMULA, window).params[["Intercept", "product[T.dairy]"]].sum())
    params = bf.MVNB(FORMULA).fit(bf.Panel(window, **KEYS)).params
    rate = np.exp(params["Intercept"] + params["product[T.dairy]"])
    return rate * (params["nu"] + claims_in_window) / (params["nu"] + 4 * rate)


@pytest.mark.parametrize("claims", [(0, 1, 0, 1, 0, 0), (0, 0, 0, 0, 1, 0), (3, 2, 0, 4, 0, 0)])
@pytest.mark.parametrize("first_year", [2007, 1980])
@pytest.mark.parametrize("method", METHODS)
def test_the_example_of_section_4_1_1_agrees_with_a_hand_calculation(method, first_year, claims, panel, window):
    mean = yearly_claims(method, window, sum(claims[:4])) if method in ("expected", "mvnb") else 0.0
    years, level = 0 if method == "none" else 2012 - first_year, 100.0
    for _ in range(years):
        level = min(max(level + 3 * mean - np.exp(-mean), 95), 110)
    expected = by_hand.walk([[count] for count in claims], [3], 95, 110, level=level)
    insured = bf.Panel(example(first_year, claims), **KEYS)

    fit = fit_with(bf.History(method), panel)
    np.testing.assert_allclose([*fit.levels(insured), *fit.renewal(insured)["level"]], expected, atol=1e-5)

    fit = fit_with(bf.History(method), panel, bf.KappaN)
    free, total = years * np.exp(-mean) + claims[:4].count(0), years * mean + sum(claims[:4])
    assert fit.levels(insured)[4] == pytest.approx(100 - free + fit.jump * total, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_the_fit_is_a_glm_of_the_rating_period_on_its_levels(method, frame, panel):
    fit = fit_with(bf.History(method), panel)
    rated = frame.assign(level=fit.levels(panel))[frame["year"] >= 2016]
    expected = by_hand.poisson(FORMULA + " + I(level - 100)", rated)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
    assert (fit.nobs, fit.llf, fit.log_score(panel)) == pytest.approx((len(rated), expected.llf, -expected.llf))


@pytest.mark.parametrize("method", METHODS)
def test_a_rated_claim_changes_no_level_up_to_its_own_year_even_on_refitting(method, frame, panel):
    changed = panel.assign(claims=frame["claims"] + 2 * (frame["year"] == 2017))
    before, after = (fit_with(bf.History(method), data).levels(data) for data in (panel, changed))
    early = frame["year"] <= 2017
    pd.testing.assert_series_equal(before[early], after[early], check_exact=True)
    assert (after[~early] > before[~early]).mean() > 0.5


@pytest.mark.parametrize("model", [bf.BMS, bf.KappaN])
@pytest.mark.parametrize("method", METHODS)
def test_scoring_a_new_year_with_a_saved_fit_leaves_old_levels_as_they_were(method, model, frame, panel, tmp_path):
    old = panel.select(frame["year"] < 2019)
    fit = fit_with(bf.History(method, years=3, horizon=8), old, model)
    fit.save(tmp_path / "fit.json")
    levels = bf.load(tmp_path / "fit.json").levels(panel)
    pd.testing.assert_series_equal(levels[old.frame.index], fit.levels(old), check_exact=True)


@pytest.mark.parametrize("method", METHODS)
def test_hidden_claims_and_the_windows_covariates_play_no_part(method, frame, panel):
    blanked = panel.assign(
        claims=frame["claims"].where(frame["year"] >= 2014), product=frame["product"].where(frame["year"] >= 2016)
    )
    cut = panel.select(frame["year"] >= 2014)
    fit, again = (fit_with(bf.History(method, years=2), data) for data in (panel, blanked))
    pd.testing.assert_series_equal(fit.params, again.params, check_exact=True)
    pd.testing.assert_series_equal(fit.params, fit_with(bf.History(method), cut).params)
    rated = frame.groupby("policy")["year"].transform("max") >= 2016
    assert fit.levels(panel).isna()[rated].equals((frame["year"] < 2014)[rated])


def test_the_horizon_caps_known_and_artificial_years_together(panel):
    insured = bf.Panel(example(1990, [0] * 6), **KEYS)
    for horizon, level in [(None, 74), (15, 85), (4, 96), (2, 98), (0, 100)]:
        history = bf.History("claim_free", horizon=horizon)
        fit = bf.BMS(FORMULA, rating_from=2016, history=history, jump=3, level_min=0, level_max=110).fit(panel)
        assert fit.levels(insured)[4] == level


def test_a_history_with_nothing_to_fill_in_says_so(frame):
    with pytest.warns(bf.BmsfitWarning, match="changes nothing here"):
        fit_with(bf.History("expected"), bf.Panel(frame, id="policy", period="year"))


def test_a_window_with_no_claims_is_explained(panel):
    with pytest.raises(bf.DataError, match="learns from the claims before rating_from"):
        fit_with(bf.History("mvnb", years=0), panel)
    with pytest.raises(ValueError, match="whole number of years"):
        bf.History("mvnb", years=-1)


def test_the_horizon_holds_when_the_rating_starts_in_mid_year(frame):
    def dated(rows):
        return bf.Panel(rows.assign(year=rows["year"].astype(str) + "-03-01"), **KEYS)

    history = bf.History("claim_free", horizon=15)
    model = bf.BMS(FORMULA, rating_from="2015-07-01", history=history, jump=3, level_min=0, level_max=110)
    assert model.fit(dated(frame)).levels(dated(example(1990, [0] * 6)))[4] == 85


def test_a_scored_panel_that_leaves_out_what_the_history_needs_is_not_passed_in_silence(frame, panel):
    fit = fit_with(bf.History("mvnb", years=2), panel)
    with pytest.raises(bf.DataError, match="first_period='first_year'"):
        fit.levels(bf.Panel(frame, **KEYS | {"first_period": None}))
    with pytest.warns(bf.BmsfitWarning, match="counts as new at its first row"):
        fit.renewal(bf.Panel(frame.drop(columns="first_year"), **KEYS | {"first_period": None}))
    with pytest.raises(bf.DataError, match="exposure='exposure'"):
        fit.levels(bf.Panel(frame, **KEYS | {"exposure": None}))
    with pytest.warns(bf.BmsfitWarning, match="starts in 2015, and the fit's claim histories in 2014"):
        fit.levels(panel.select(frame["year"] >= 2015))
    with warnings.catch_warnings(action="error"):
        fit.levels(panel.select(frame["year"] >= 2014))


@pytest.mark.parametrize("method", ["expected", "mvnb"])
def test_a_trend_that_the_window_cannot_show_is_left_out_of_the_artificial_claims(method, frame, window):
    late = example().tail(1).assign(year=2019, first_year=2016)
    panel = bf.Panel(pd.concat([frame, late.assign(policy=-1)], ignore_index=True), **KEYS)
    with pytest.warns(bf.BmsfitWarning, match="tell nothing of 'year'"):
        fit = bf.BMS(FORMULA + " + year", rating_from=2016, history=method, **SCALE).fit(panel)
    model = by_hand.poisson(FORMULA, window) if method == "expected" else bf.MVNB(FORMULA).fit(bf.Panel(window, **KEYS))
    mean = np.exp(model.params["Intercept"] + model.params["product[T.dairy]"])
    assert fit.levels(panel).iloc[-1] == pytest.approx(100 + 3 * (3 * mean - np.exp(-mean)), abs=1e-4)


def test_a_doubtful_model_of_the_window_gives_a_warning(frame, panel):
    quiet = (frame["product"] == "dairy") & (frame["year"] < 2016)
    with pytest.warns(bf.BmsfitWarning, match=r"no claims in the window \(see 'product\[T.dairy\]'\)"):
        fit_with(bf.History("expected"), panel.assign(claims=frame["claims"] * ~quiet))
    with pytest.warns(bf.BmsfitWarning, match="seems to count days"):
        in_days = panel.assign(exposure=frame["exposure"] * 365)
    with pytest.warns(bf.BmsfitWarning, match="If 'exposure' is in days or months"):
        fit_with(bf.History("expected"), in_days)
    assert not any("window" in note for note in fit_with(bf.History("mvnb"), panel).notes)


def test_periods_and_first_periods_that_are_not_years_are_refused(frame, panel):
    monthly = panel.assign(year=frame["year"] * 100 + 1, first_year=frame["first_year"] * 100 + 1)
    with pytest.raises(bf.DataError, match="'year' has a period that is not a year"):
        bf.KappaN(FORMULA, rating_from=201601, history="expected").fit(monthly)
    unknown = panel.assign(first_year=frame["first_year"].where(frame["policy"] != 1, 0))
    with pytest.raises(bf.DataError, match="'first_year' gives over 100 artificial years"):
        fit_with(bf.History("expected"), unknown, bf.KappaN)
    assert fit_with(bf.History("expected", horizon=15), unknown, bf.KappaN).converged
