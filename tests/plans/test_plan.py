import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy

import bmsfit as bf
from bmsfit.plans.terms import Cap, Terms
from tests.books import book, panel_of

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region + offset(log(tariff))"
STEPS = {"jump": 2, "level_min": 97, "level_max": 105}
SCALE = bf.Scale.step(5, 2, penalty=1, entry=2)
MODELS = {
    "glm": bf.CountGLM(FORMULA, "nb2"),
    "kappa_n": bf.KappaN(FORMULA),
    "bms": bf.BMS(FORMULA, **STEPS, start="in_force"),
    "runs": bf.BMS(FORMULA, **STEPS, run_length=2),
    "final": bf.BMS(FORMULA, **STEPS, limits="final"),
    "history": bf.BMS(FORMULA, **STEPS, rating_from=2018, history=bf.History("expected", years=1)),
    "table": bf.TableBMS(FORMULA, scale=SCALE, by_rate=True),
    "mvnb": bf.MVNB(FORMULA, by_rate=True),
    "lognormal": bf.PoissonLognormal(FORMULA),
    "joint": bf.FrequencySeverity(FORMULA, "amount ~ region", large_loss=10_000),
    "optimal": bf.OptimalScale(bf.MVNB(FORMULA), SCALE, method="unbiased"),
}


@pytest.fixture(scope="module")
def frame():
    frame = book(500)[0]
    return frame.assign(premium=500 * frame["tariff"] * (1 + frame["policy"] % 5 / 4))


@pytest.fixture(scope="module", params=MODELS)
def fit(request, frame):
    with warnings.catch_warnings(action="ignore", category=bf.BmsfitWarning):
        return MODELS[request.param].fit(panel_of(frame))


@pytest.fixture(scope="module")
def bms(frame):
    return bf.BMS(FORMULA, **STEPS).fit(panel_of(frame))


def predicted(fit, frame):
    """The fit's own premium for a year, on each last row. It is in money if the fit has amounts."""
    predict = fit.predict_amount if isinstance(fit, bf.FrequencySeverityFit) else fit.predict
    return (predict(panel_of(frame)) / frame["exposure"]).groupby(frame["policy"]).last()


def test_a_quote_is_the_fits_prediction_of_the_contract_or_of_one_more(fit, frame, tmp_path):
    fit.plan().save(tmp_path / "plan.json")
    coming = frame[frame["year"] == 2019].assign(year=2020, claims=0, amount=0.0)
    longer = pd.concat([frame, coming], ignore_index=True)
    for plan in (fit.plan(), bf.load(tmp_path / "plan.json")):
        np.testing.assert_allclose(plan.quote(panel_of(frame), renewal=False)["premium"], predicted(fit, frame))
        np.testing.assert_allclose(plan.quote(panel_of(frame))["premium"], predicted(fit, longer))


def test_renewals_checks_and_lifts_are_alike_on_a_fit_and_its_plan(fit, frame):
    panel, plan = panel_of(frame), fit.plan()
    renewal = fit.renewal(panel)
    assert {"relativity", "predicted"} <= set(renewal)
    np.testing.assert_allclose(renewal.get("premium", renewal["predicted"]), plan.quote(panel)["premium"])
    pd.testing.assert_frame_equal(plan.actual_vs_expected(panel, "region"), fit.actual_vs_expected(panel, "region"))
    pd.testing.assert_frame_equal(bf.lift(plan, panel, against="premium"), bf.lift(fit, panel, against="premium"))
    assert bf.plots.lift(plan, panel).has_data()


@pytest.mark.parametrize("renewal", [False, True])
def test_the_plan_of_an_impact_charges_its_premiums_after_saving(fit, frame, renewal, tmp_path):
    panel, terms = panel_of(frame), {"cap": (0.1, 0.3), "income": 0.04, "expenses": 60, "minimum_premium": 450}
    impact = bf.premium_impact(panel, "premium", fit, renewal=renewal, **terms)
    impact.plan.save(tmp_path / "plan.json")
    quoted, today = bf.load(tmp_path / "plan.json").quote(panel, renewal=renewal), impact.policies["current"]
    own = fit.plan().quote(panel, renewal=renewal)["premium"]
    by_hand = np.maximum(impact.factor * own + 60, 450).clip(0.9 * today, 1.3 * today)
    assert quoted["premium"].tolist() == impact.policies["proposed"].tolist() == pytest.approx(by_hand.tolist())
    assert by_hand.sum() == pytest.approx(1.04 * today.sum())
    assert np.maximum(impact.uncapped_factor * own + 60, 450).sum() == pytest.approx(1.04 * today.sum())


def test_a_plan_against_itself_changes_nothing_whatever_its_terms(fit, frame):
    panel = panel_of(frame)
    for plan in (fit.plan(), bf.premium_impact(panel, "premium", fit, cap=0.1, expenses=50).plan):
        for income in (0.0, None):
            assert bf.premium_impact(panel, plan, plan, income=income).policies["change"].abs().max() < 1e-9


def test_a_cap_against_another_tariff_travels_with_that_tariff(bms, frame, tmp_path):
    panel, old = panel_of(frame), bf.MVNB(FORMULA).fit(panel_of(frame))
    impact = bf.premium_impact(panel, old, bms, cap=0.05)
    impact.plan.save(tmp_path / "plan.json")
    quoted = bf.load(tmp_path / "plan.json").quote(panel, renewal=False)["premium"]
    np.testing.assert_allclose(
        quoted, (impact.factor * predicted(bms, frame)).clip(*np.outer([0.95, 1.05], predicted(old, frame)))
    )


def test_a_cap_holds_renewals_and_no_new_customer(bms, frame):
    impact = bf.premium_impact(panel_of(frame), "premium", bms, cap=0.1)
    rows = {"policy": ["new", "old", "old"], "year": [2020, 2019, 2020], "claims": [np.nan, 3, np.nan]}
    fresh = pd.DataFrame(rows).assign(exposure=1.0, region="east", tariff=1.0, premium=[np.nan, 200, np.nan])
    entry = impact.factor * np.exp(bms.params["Intercept"])
    quoted = impact.plan.quote(panel_of(fresh), renewal=False)
    assert quoted["premium"].tolist() == pytest.approx([entry, 220])
    assert quoted["before_cap"].tolist() == pytest.approx([entry, entry * np.exp(5 * bms.params["gamma0"])])
    alone = impact.plan.quote(panel_of(fresh[:1].drop(columns="premium")), renewal=False)
    assert alone["premium"].item() == pytest.approx(entry)
    with pytest.raises(bf.DataError, match="column 'premium', and this book has none"):
        impact.plan.quote(panel_of(frame.drop(columns="premium")))
    with pytest.raises(bf.DataError, match="no premium above zero for a policy in force in row 2"):
        impact.plan.quote(panel_of(fresh.fillna({"claims": 0})))


def test_a_cap_follows_a_fleets_size_and_lets_go_of_a_customer_who_was_away(bms, frame):
    plan = bf.premium_impact(panel_of(frame), "premium", bms, cap=0.1).plan
    rows = pd.DataFrame(
        [("grows", 2019, 1, 100), ("shrinks", 2019, 5, 50_000), ("away", 2018, 1, 100)],
        columns=["policy", "year", "exposure", "premium"],
    ).assign(claims=0, region="east", tariff=1.0)
    coming = rows.assign(year=2020, exposure=[5, 1, 1], premium=np.nan, claims=np.nan)
    quoted = plan.quote(panel_of(pd.concat([rows, coming], ignore_index=True)), renewal=False)
    assert quoted["premium"].to_dict() == pytest.approx(
        {"grows": 550, "shrinks": 9000, "away": quoted.loc["away", "before_cap"]}
    )


@pytest.mark.parametrize("dated", [False, True])
def test_a_cap_against_a_tariff_holds_only_those_who_paid_it(frame, dated, tmp_path):
    def panel(rows):
        return panel_of(rows.assign(year=pd.to_datetime(rows["year"].astype(str))) if dated else rows)

    old, new = bf.CountGLM("claims ~ 1").fit(panel(frame)), bf.BMS(FORMULA, **STEPS).fit(panel(frame))
    bf.premium_impact(panel(frame), old, new, cap=0.05).plan.save(tmp_path / "plan.json")
    plan, today = bf.load(tmp_path / "plan.json"), np.exp(old.params["Intercept"])
    rows = {"policy": ["old", "quoted", "joined"], "year": [2019, 2019, 2020], "claims": [0, np.nan, 0]}
    rows = pd.DataFrame(rows).assign(exposure=1.0, region="north", tariff=3.0)
    quoted = plan.quote(panel(rows), renewal=False, in_force=False)
    own = quoted["before_cap"].iloc[0]
    assert own > 2 * today and quoted["premium"].to_dict() == pytest.approx(
        {"old": 1.05 * today, "quoted": own, "joined": own}
    )
    renewed = plan.quote(panel(rows.dropna()), in_force=False)
    assert renewed["premium"].to_dict() == pytest.approx({"old": 1.05 * today, "joined": renewed["before_cap"].iloc[0]})

    # In a book whose present claims are all still unknown, a policy in its first contract is no new customer.
    young = frame[(frame["policy"] % 2 == 0) | (frame["year"] == 2019)]
    young = panel(young.assign(claims=young["claims"].where(young["year"] < 2019)))
    impact = bf.premium_impact(young, old, new, cap=0.05, in_force=False)
    assert impact.policies["change"].abs().max() == pytest.approx(0.05)


def test_a_conversion_is_not_applied_to_later_rows_in_silence(frame):
    tariff = bf.relativities(SCALE, (fit := bf.MVNB(FORMULA).fit(panel_of(frame))).portfolio())
    plan = bf.RatingPlan(fit, tariff, start="in_force", conversion={old: min(old - 97, 5) for old in range(97, 104)})
    with pytest.warns(bf.BmsfitWarning, match="This panel starts in 2017"):
        plan.quote(panel_of(frame.query("year > 2016")))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.05, None]), st.sampled_from([0.0, 0.1, None]))
def test_year_after_year_the_terms_meet_an_income_that_they_once_met(seed, fall, rise):
    rng, cap = np.random.default_rng(seed), Cap.of((fall, rise))
    paid, own = 1 + rng.lognormal(0, 1, (2, rng.integers(1, 30)))
    income = paid.sum() * (1 + rng.choice([0.0, -min(cap.fall, 0.05), min(cap.rise, 0.1)]))
    terms = Terms(expenses=rng.choice([0, 0.3]), minimum=rng.choice([0, 0.9]), cap=cap)
    for _ in range(5):
        paid = terms.meeting(income, own, paid).charged(own, paid)
        assert paid.sum() == pytest.approx(income, rel=1e-9)


def test_terms_that_leave_no_room_for_the_risk_are_refused(bms, frame):
    with pytest.raises(ValueError, match="minimum premium of 5,000 a contract would take the whole income"):
        bf.premium_impact(panel_of(frame), "premium", bms, minimum_premium=5000)
    with pytest.raises(ValueError, match="whatever the base rate"):
        bf.premium_impact(panel_of(frame), "premium", bms, cap=(0, None), minimum_premium=600)


def test_the_projection_charges_the_expenses_and_the_minimum(frame):
    """With no random effect left, each policy's next level follows from a Poisson count."""
    rng = np.random.default_rng(0)
    frame = frame.assign(claims=rng.binomial(1, 0.3 * frame["tariff"] * frame["exposure"]))
    frame.loc[frame["year"] == 2019, "exposure"] = 1.0
    risk, panel = bf.MVNB(FORMULA).fit(panel_of(frame)), panel_of(frame)
    assert np.isinf(risk.params["nu"])
    scale = bf.Scale.step(4, 2, entry=2, relativities=[0.5, 0.7, 1, 1.5, 2])
    plan = bf.RatingPlan(risk, bf.evaluate_tariff(scale, risk.portfolio()))
    impact = bf.premium_impact(panel, "premium", plan, expenses=100, minimum_premium=600)
    rates, levels = risk.renewal(panel)["rate"], plan.quote(panel)["level"]
    income = sum(
        scale.distribution(rate, 1, start=level) @ np.maximum(impact.factor * rate * scale.relativities + 100, 600)
        for rate, level in zip(rates, levels, strict=True)
    )
    assert impact.project(2, risk=risk)["income"].tolist()[::2] == pytest.approx(
        [impact.policies["proposed"].sum(), income], rel=1e-3
    )


def test_a_plan_in_money_is_rebalanced_on_the_cost(frame):
    panel = panel_of(frame)
    plan = bf.OptimalScale(MODELS["joint"], SCALE).fit(panel)
    assert plan.predict_amount(panel).sum() == pytest.approx(frame["amount"].sum())
    assert plan.predict(panel).sum() == pytest.approx(frame["claims"].sum())


def test_optimal_relativities_are_built_again_in_each_fold(frame):
    panel, rules = panel_of(frame), bf.BMS(FORMULA, jump=range(1, 4), level_min=97, level_max=105, start="in_force")
    models = {"mvnb": bf.MVNB(FORMULA), "optimal": bf.OptimalScale(bf.MVNB(FORMULA), rules, monotone=True)}
    result = bf.cross_validate(models, panel, folds=2, progress=False)
    means = pd.Series(np.nan, frame.index)
    for held in ((result.fold == fold).to_numpy(dtype=bool) for fold in (1, 2)):
        effects, steps = bf.MVNB(FORMULA).fit(panel.select(~held)), rules.fit(panel.select(~held))
        table = bf.relativities(steps.scale, effects.portfolio(), monotone=True).table["relativity"]
        of_region = frame["region"].map(lambda region, own=effects: own.params.get(f"region[T.{region}]", 0.0))
        own = frame["exposure"] * frame["tariff"] * np.exp(of_region) * steps.levels(panel).map(table)
        means[held] = (own * frame["claims"][~held].sum() / own[~held].sum())[held]
    np.testing.assert_allclose(result.predictions["optimal"], means, rtol=1e-6)
    deviance = 2 * (xlogy(frame["claims"], frame["claims"] / means) - frame["claims"] + means).sum()
    assert result.table.loc["optimal", "deviance"] == pytest.approx(deviance)


def test_a_checkpoint_tells_scales_with_the_same_ends_apart(frame, tmp_path):
    def deviance(up, **more):
        model = bf.OptimalScale(bf.MVNB(FORMULA), bf.Scale.step(5, up, entry=2))
        return (
            bf.cross_validate({"a": model}, panel_of(frame), folds=2, progress=False, **more).table["deviance"].item()
        )

    assert [deviance(up, checkpoint=tmp_path) for up in (1, 3)] == [deviance(1), deviance(3)]


def test_an_optimal_scale_takes_a_tables_conversion_however_its_start_is_written(frame):
    panel, table = panel_of(frame), bf.TableBMS(FORMULA, levels=4, start="in_force", smoothing=10)
    levels = table.fit(panel).levels(panel)
    for start in (None, "IN_FORCE"):
        assert bf.OptimalScale(bf.MVNB(FORMULA), table, start=start).fit(panel).levels(panel).equals(levels)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.OptimalScale(bf.CountGLM(FORMULA), SCALE), "must be a random-effect model"),
        (lambda: bf.OptimalScale(bf.MVNB(FORMULA), "italy"), "scale must be a Scale"),
        (lambda: bf.OptimalScale(bf.MVNB(FORMULA), bf.BMS(FORMULA, scope="glass")), "Give driven_by"),
        (lambda: bf.OptimalScale(bf.MVNB(FORMULA), SCALE, evaluate=True, monotone=True), "Leave out the method"),
        (lambda: bf.bootstrap(MODELS["optimal"], panel_of(book(50)[0])), "fit.relativities"),
    ],
)
def test_what_an_optimal_scale_cannot_be_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_list_of_levels_needs_no_covariates(bms, frame):
    odd = frame.assign(region=frame["region"].mask(frame["policy"] == 3).mask(frame["policy"] == 4, "south"))
    whole = bms.renewal(panel_of(frame))
    for rows, empty in [(odd, [3, 4]), (frame[["policy", "year", "claims", "exposure"]], list(whole.index))]:
        with pytest.warns(bf.BmsfitWarning, match="a level but no prediction"):
            table = bms.renewal(panel_of(rows))
        pd.testing.assert_frame_equal(table, whole.assign(predicted=whole["predicted"].mask(whole.index.isin(empty))))
    assert bms.renewal(panel_of(frame), in_force=2030).equals(whole[:0])


@pytest.mark.parametrize("term", [1.0, 0.5])
def test_a_policy_alone_is_quoted_as_it_is_in_the_book(term, frame):
    frame = frame.assign(exposure=term * np.where(frame["year"] == 2019, 0.4, 1)).query("policy > 0 or year == 2019")
    plan = bf.BMS(FORMULA, **STEPS).fit(panel_of(frame)).plan()
    alone = plan.quote(panel_of(frame.query("policy == 0")))
    assert alone["exposure"].item() == term
    pd.testing.assert_frame_equal(alone, plan.quote(panel_of(frame))[:1])


def test_a_category_with_no_claims_is_named_wherever_it_is_priced(frame):
    frame = frame.assign(region=frame["region"].mask(frame.groupby("policy")["claims"].transform("sum") == 0, "isle"))
    plan, panel = bf.CountGLM(FORMULA).fit(panel_of(frame)).plan(), panel_of(frame)
    for price in (plan.quote, plan.renewal, lambda panel: bf.premium_impact(panel, "premium", plan)):
        with pytest.warns(bf.BmsfitWarning, match="unfit to charge. There are no claims where region = 'isle'"):
            price(panel)


def test_a_plan_is_frozen_and_no_module_guesses_from_attributes(bms):
    with pytest.raises(AttributeError, match="frozen"):
        bms.plan().factor = 2
    assert [file.name for file in Path(bf.__file__).parent.rglob("*.py") if "hasattr(" in file.read_text("utf-8")] == []
