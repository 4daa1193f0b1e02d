import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsfit as bf
from bmsfit.models.claim_score.bms_fit import plain_terms
from bmsfit.models.claim_score.levels import Rule, Structure
from bmsfit.models.frequency.families import FAMILIES
from tests.models import by_hand

KEYS = {"id": "policy", "period": "year", "exposure": "exposure"}
FORMULA = "claims ~ region + product + np.log(machines)"
TRUE = {"jump": 3, "level_min": 95, "level_max": 110}
TRUE_COEFFICIENTS = [-2, -0.2, 0.3, 0.1, 0.4, 0.2, 0.3, 0.1]

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@pytest.fixture(scope="module")
def frame():
    return bf.datasets.simulate_bms(4, policies=400, years=10).frame.sample(frac=0.9, random_state=0)


@pytest.fixture(scope="module")
def panel(frame):
    return bf.Panel(frame, **KEYS)


def panel_of(histories):
    rows = [(policy, year, count) for policy, own in enumerate(histories) for year, count in enumerate(own)]
    return bf.Panel(pd.DataFrame(rows, columns=["policy", "year", "claims"]), id="policy", period="year")


@pytest.mark.parametrize(("limits", "ends"), [((0, 1000), [90, 118, 121]), ((95, 115), [95, 114, 108])])
def test_bouchers_three_histories_end_where_the_paper_says(panel, limits, ends):
    histories = [[0] * 10, [2, 0, 1, 0, 0, 0, 2, 0, 1, 0], [4, 1, 2, 0, 0, 0, 0, 0, 0, 0]]
    fit = bf.BMS("claims ~ 1", jump=4, level_min=limits[0], level_max=limits[1]).fit(panel)
    renewal = fit.renewal(panel_of(histories))
    assert renewal["level"].tolist() == ends
    np.testing.assert_allclose(renewal["relativity"], np.exp(fit.params["gamma0"] * (np.array(ends) - 100)))


def test_bouchers_discounts_and_surcharges_reproduce():
    percent = 100 * plain_terms(0.0287, Structure(Rule((6,)), 85, 116), ("claims",))
    assert percent.round(1).iloc[[0, 3]].tolist() == [18.8, 35.0]
    assert round(percent["discount_per_year"], 2) == 2.83
    # The paper prints 58.2%, from a gamma0 that it rounds to three digits.
    assert 100 * np.expm1(16 * 0.02865) < 58.2 < percent["largest_surcharge"] < 58.3


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_a_fixed_scale_is_a_glm_on_its_levels(frame, panel, cov_type):
    fit = bf.BMS(FORMULA, scope="all_claims", **TRUE).fit(panel, cov_type=cov_type)
    frame = frame.assign(level=by_hand.levels(frame, ["all_claims"], [3], 95, 110))
    groups = {"cov_kwds": {"groups": frame["policy"]}} if cov_type == "cluster" else {}
    expected = by_hand.poisson(FORMULA + " + I(level - 100)", frame, cov_type=cov_type, **groups)
    pd.testing.assert_series_equal(fit.levels(panel), frame["level"])
    np.testing.assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-6)
    assert (fit.llf, fit.aic, fit.log_score(panel)) == pytest.approx((expected.llf, expected.aic, -expected.llf))

    totals = frame.assign(mean=expected.fittedvalues).groupby("level")[["claims", "mean", "exposure"]].sum()
    for table in (fit.by_level(), fit.by_level(panel)):
        np.testing.assert_allclose(
            table[["observed", "predicted"]], totals.iloc[:, :2].div(totals["exposure"], 0), 1e-6
        )
        assert table["contracts"].to_dict() == frame["level"].value_counts().to_dict()


def test_aic_counts_the_integers_that_were_searched(panel):
    fit = bf.BMS("claims ~ 1", "nb2", jump=range(1, 5), level_min=95, level_max=[108, 110]).fit(panel)
    assert fit.aic == pytest.approx(2 * (3 + 2) - 2 * fit.llf)
    assert fit.bic == pytest.approx(np.log(len(panel)) * (3 + 2) - 2 * fit.llf)


@given(
    histories=st.lists(
        st.lists(st.sampled_from([0, 0, 0, 1, 2, 300]), min_size=1, max_size=14), min_size=1, max_size=6
    ),
    rule=st.tuples(st.integers(1, 9), st.integers(90, 99), st.sampled_from([100, 103, 120, 250])),
    run=st.sampled_from([{}, {"run_length": 2, "run_bonus": 1}, {"run_length": 3, "run_bonus": 2}]),
)
def test_levels_renewals_and_the_scale_all_follow_the_rule(panel, histories, rule, run):
    jump, low, high = rule
    fit = bf.BMS("claims ~ 1", jump=jump, level_min=low, level_max=high, **run).fit(panel)
    paths = [by_hand.walk([[count] for count in own], [jump], low, high, **run) for own in histories]
    assert fit.levels(panel_of(histories)).tolist() == [level for path in paths for level in path[:-1]]
    assert fit.renewal(panel_of(histories))["level"].tolist() == [path[-1] for path in paths]
    assert list(fit.scale.trace(histories[0]))[-1] == paths[0][-1]


def test_the_next_contract_is_priced_before_its_claims_are_known(frame, panel):
    fit = bf.BMS(FORMULA, **TRUE).fit(panel)
    coming = frame.sort_values("year").groupby("policy").tail(1).assign(year=2020, claims=np.nan)
    both = bf.Panel(pd.concat([frame, coming], ignore_index=True), **KEYS)
    assert fit.levels(both).iloc[len(frame) :].tolist() == fit.renewal(panel).loc[coming["policy"], "level"].tolist()
    assert fit.predict(both).notna().all()
    with pytest.raises(bf.DataError, match="'claims' has a missing count"):
        fit.renewal(both)


def test_dates_composite_ids_and_row_order_do_not_change_the_fit(frame, panel):
    other = frame.assign(
        start=pd.to_datetime(frame["year"].astype(str) + "-04-01"),
        branch=frame["policy"] % 3,
        number=frame["policy"] // 3,
    )
    other = bf.Panel(other.sort_index(), id=["branch", "number"], period="start", exposure="exposure")
    first, second = (bf.BMS(FORMULA, rating_from=2012).fit(data) for data in (panel, other))
    pd.testing.assert_series_equal(first.params, second.params)
    pd.testing.assert_series_equal(first.levels(panel).sort_index(), second.levels(other))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_simulated_panel_recovers_its_parameters(family):
    panel = bf.datasets.simulate_bms(0, policies=20_000, family=family, tau=0.4)
    fit = bf.BMS(FORMULA, family, scope="all_claims").fit(panel)
    assert {name: getattr(fit, name) for name in TRUE} == TRUE
    assert (abs(fit.params - [*TRUE_COEFFICIENTS, 0.4][: len(fit.params)]) < 4 * fit.bse).all()
    assert fit.levels(panel).equals(panel.frame["true_level"])
    assert fit.notes == ()


def test_a_jump_for_each_claim_type_is_recovered():
    panel = bf.datasets.simulate_bms(0, policies=20_000, jump=(4, 1))
    fit = bf.BMS(FORMULA, scope=["claims", "other_claims"], jump=range(7), level_max=range(105, 116)).fit(panel)
    assert (fit.jump, fit.level_min, fit.level_max) == ({"claims": 4, "other_claims": 1}, 95, 110)
    assert fit.tariff_terms["surcharge_per_claim[claims]"] == pytest.approx(np.expm1(4 * fit.params["gamma0"]))


def test_a_bonus_for_a_run_is_recovered():
    rng, size = np.random.default_rng(0), 20_000
    level, run, years = np.full(size, 100), np.zeros(size, dtype=int), []
    for year in range(12):
        claims = rng.poisson(0.3 * np.exp(0.12 * (level - 100)))
        years.append(pd.DataFrame({"policy": np.arange(size), "year": year, "claims": claims}))
        run = np.where(claims == 0, run + 1, 0)
        level = np.clip(level + 3 * claims - (claims == 0) - 2 * ((run > 0) & (run % 3 == 0)), 90, 108)
    model = bf.BMS(
        "claims ~ 1", jump=range(1, 6), level_max=range(104, 113), run_length=range(2, 6), run_bonus=range(4)
    )
    fit = model.fit(bf.Panel(pd.concat(years), id="policy", period="year"))
    assert (fit.jump, fit.level_min, fit.level_max, fit.run_length, fit.run_bonus) == (3, 90, 108, 3, 2)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"level_max": range(101, 104)}, r"level_max = 103 is on the edge of the grid \(101 to 103\)"),
        ({"level_min": 80}, "level_min = 80 never binds"),
        ({"jump": 1, "level_min": 99, "level_max": 100}, "Kappa-N fits better"),
    ],
)
def test_a_doubtful_scale_gives_a_warning_that_the_summary_repeats(panel, settings, warning):
    with pytest.warns(bf.BmsfitWarning, match=warning):
        fit = bf.BMS(FORMULA, scope="all_claims", **{**TRUE, **settings}).fit(panel)
    assert all(note in " ".join(str(fit.summary()).split()).replace("- ", "-") for note in fit.notes)


@pytest.mark.parametrize("model", [bf.KappaN("claims ~ 1"), bf.BMS("claims ~ 1", jump=1, level_min=99, level_max=101)])
def test_claims_that_predict_fewer_claims_give_a_warning(model):
    rng = np.random.default_rng(0)
    first = rng.poisson(0.7, 2000)
    with pytest.warns(bf.BmsfitWarning, match="not positive"):
        model.fit(panel_of(np.column_stack([first, rng.poisson(np.where(first > 0, 0.3, 1.0))])))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"jump": 0}, "from 1 to"),
        ({"jump": 2.5}, "whole numbers"),
        ({"jump": range(5, 5)}, "no values"),
        ({"level_min": 101}, "from 0 to 100"),
        ({"level_max": range(90, 120)}, "from 100 to"),
        ({"search": "grid"}, "Unknown search"),
        ({"run_bonus": 2}, "needs run_length"),
        ({"history": bf.History("mvnb")}, "needs rating_from"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_data(settings, message):
    with pytest.raises(ValueError, match=message):
        bf.BMS(FORMULA, **settings)


def test_too_large_a_grid_is_refused(panel):
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        bf.BMS(FORMULA, jump=range(1, 200), level_min=range(100), level_max=range(100, 200)).fit(panel)


def test_one_of_several_claim_types_may_get_no_jump_by_default():
    panel = bf.datasets.simulate_bms(0, policies=10_000, jump=(3, 0))
    model = bf.BMS(FORMULA, scope=["claims", "other_claims"], level_min=95, level_max=110)
    assert model.fit(panel).jump == {"claims": 3, "other_claims": 0}
    with pytest.warns(bf.BmsfitWarning, match=r"jump\[other_claims\] = 1 is on the edge"):
        replace(model, jump=range(1, 6)).fit(panel)


def test_a_candidate_that_leaves_everyone_at_level_100_is_passed_over_without_an_intercept():
    panel = panel_of([[1, 1, 2, 0], [3, 4, 6, 9], [1, 2, 1, 1]]).assign(x=[1.0, 2.0] * 6, exposure=1.0)
    fit = bf.BMS("claims ~ 0 + x", "nb2", jump=1, level_max=[100, 120], search="exhaustive").fit(panel)
    flat = by_hand.poisson("claims ~ 0 + x", panel.frame)
    assert fit.level_max == 120
    assert fit.profile["llf"].min() >= flat.llf


@pytest.mark.parametrize("model", [bf.BMS(FORMULA, **TRUE), bf.KappaN(FORMULA)])
def test_a_saved_fit_warns_of_a_later_file_that_lacks_the_old_contracts(model, frame, panel, tmp_path):
    model.fit(panel).save(tmp_path / "fit.json")
    fit, recent = bf.load(tmp_path / "fit.json"), frame[frame["year"] >= 2017]
    for method in (fit.predict, fit.log_score, fit.levels, fit.renewal):
        for keys in (KEYS, KEYS | {"first_period": "first_year"}):
            with pytest.warns(bf.BmsfitWarning, match="starts in 2017, and the fit's claim histories in 2010"):
                method(bf.Panel(recent, **keys))
    with warnings.catch_warnings(action="error"):
        fit.predict(panel)
        fit.predict(bf.Panel(recent[recent["first_year"] >= 2017], **KEYS, first_period="first_year"))
        bf.CountGLM(FORMULA).fit(panel).predict(bf.Panel(recent, **KEYS))
