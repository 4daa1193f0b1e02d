"""`PurePremium` against statsmodels' two GLMs, against a known truth, and across the features that take a plan."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bmsfit as bf
from bmsfit.report.estimates import report_table
from tests.plans import from_files
from tests.plans.sized_books import COUNTS, SIZES, held_out_losses, panel_of, sized_book
from tests.plans.sized_books import MODELS as STUDIED

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
SCALE = bf.Scale.step(top=6, up=2, entry=2)
STEPS, SEVERITY, CAPPED = STUDIED["BMS"], bf.SeverityGLM(SIZES), bf.SeverityGLM(SIZES, large_loss=8000)
QUIET = {"workers": 1, "progress": False}
MODELS = {
    "glm": bf.CountGLM(COUNTS, "nb2"),
    "kappa": bf.KappaN(COUNTS, rating_from=2017),
    "bms": STEPS,
    "learnt": bf.TableBMS(COUNTS, levels=4, smoothing=10),
    "by rate": bf.TableBMS(COUNTS, scale=SCALE, smoothing=10, by_rate=True),
    "mvnb": bf.MVNB(COUNTS, by_rate=True),
    "lognormal": bf.PoissonLognormal(COUNTS, start="held"),
    "optimal": bf.OptimalScale(bf.MVNB(COUNTS), SCALE, method="unbiased"),
}


@pytest.fixture(scope="module")
def frame():
    rows = sized_book(0, -0.6, policies=1500)
    rows["held"] = rows.groupby("policy")["truth"].transform("first").rank(pct=True).mul(4).round()
    return rows.assign(premium=400.0 + 50 * (rows["policy"] % 7)).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def panel(frame):
    return panel_of(frame)


@pytest.fixture(scope="module", params=MODELS)
def fit(request, panel):
    return bf.PurePremium(MODELS[request.param], CAPPED, by_level=request.param != "glm").fit(panel)


def gamma_glm(formula, rows, offset=None, **options):
    family = sm.families.Gamma(sm.families.links.Log())
    rows = rows.assign(amount=rows["amount"] / rows["claims"])
    return smf.glm(formula, rows, family=family, var_weights=rows["claims"], offset=offset).fit(tol=1e-13, **options)


def test_with_a_poisson_glm_it_is_the_product_of_statsmodels_two_glms(frame, panel):
    counts = smf.glm(COUNTS, frame, family=sm.families.Poisson(), exposure=frame["exposure"]).fit(tol=1e-13)
    sizes = gamma_glm(SIZES, frame.query("claims > 0"))
    fit = bf.PurePremium(bf.CountGLM(COUNTS), SEVERITY).fit(panel)
    expected = counts.fittedvalues * sizes.predict(frame)
    for found in (fit, fit.plan()):
        pd.testing.assert_series_equal(found.predict_amount(panel), expected, check_names=False, rtol=1e-6)
    np.testing.assert_allclose(fit.params, [*counts.params, *sizes.params], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, [*counts.bse, *sizes.bse], rtol=1e-5)
    assert fit.log_score(panel) == pytest.approx(-counts.llf)
    assert fit.n_params == len(counts.params) + len(sizes.params) + 1


def test_the_elasticity_is_statsmodels_coefficient_of_the_log_relativity_shrunk(frame, panel):
    fit = bf.PurePremium(STEPS, SEVERITY, by_level=True).fit(panel)
    rows = frame.assign(logs=np.log(fit.levels(panel).map(fit.frequency.scale.relativities)))
    claimed = rows.query("claims > 0")
    wide = gamma_glm(f"{SIZES} + logs", claimed)
    error, residuals = fit.bse["elasticity"], wide.model.score_obs(wide.params, scale=1.0)
    bread = np.linalg.inv(wide.model.hessian(wide.params, scale=1.0, observed=True))
    scores = pd.DataFrame(residuals).groupby(claimed["policy"].to_numpy()).sum().to_numpy()
    assert error == pytest.approx(np.sqrt((bread @ scores.T @ scores @ bread)[-1, -1]), rel=0.01)
    shrunk = wide.params["logs"] * (1 - (error / wide.params["logs"]) ** 2)
    assert fit.params["elasticity"] == pytest.approx(shrunk, rel=1e-5)

    sizes = gamma_glm(SIZES, claimed, offset=shrunk * claimed["logs"])
    expected = fit.frequency.predict(panel) * sizes.predict(rows, offset=shrunk * rows["logs"])
    np.testing.assert_allclose(fit.predict_amount(panel), expected, rtol=1e-5)
    np.testing.assert_allclose(fit.scale.relativities, fit.frequency.scale.relativities ** (1 + shrunk), rtol=1e-5)
    assert "charged" in str(fit.summary())


@pytest.mark.parametrize("name", STUDIED)
def test_by_level_wins_where_riskier_policies_have_smaller_claims_and_loses_little_elsewhere(name):
    for seed in range(4):
        _, plain, by_level = held_out_losses(STUDIED[name], seed, -0.5, 4000)
        assert by_level < 0.9 * plain
    flat, plain, by_level = np.sum([held_out_losses(STUDIED[name], seed, 0.0, 4000) for seed in range(4)], axis=0)
    assert by_level - plain < 0.05 * (flat - plain)  # a twentieth of what experience rating gains


def test_with_large_loss_the_premiums_meet_the_cost_and_the_counts_are_untouched(fit, frame, panel):
    premiums = fit.predict_amount(panel)
    cost = frame["amount"][premiums.notna()].sum()
    assert not fit.model.by_level or fit.params["elasticity"] < 0
    assert [premiums.sum(), fit.cost["observed"], fit.cost["premiums"]] == pytest.approx([cost] * 3)
    assert fit.actual_vs_expected(panel, "use")["predicted_amount"].sum() == pytest.approx(cost)
    assert bf.lift(fit, panel, amounts=True)["predicted"].sum() == pytest.approx(cost)
    for found in (fit, fit.plan()):
        pd.testing.assert_series_equal(found.predict(panel), fit.frequency.predict(panel))
    assert set(fit.params.index) <= set(report_table(fit, "").to_frame().index)

    half = frame.query("policy < 700")
    rebalanced = fit.plan().rebalanced(panel_of(half)).predict_amount(panel_of(half))
    assert rebalanced.sum() == pytest.approx(half["amount"][rebalanced.notna()].sum())


def test_a_renewal_is_the_prediction_of_the_next_contract(fit, frame, panel):
    coming = frame.query("year == 2020").assign(year=2021, exposure=1.0, claims=np.nan, amount=np.nan)
    longer = panel_of(pd.concat([frame, coming], ignore_index=True))
    expected = fit.predict_amount(longer)[len(frame) :].set_axis(coming["policy"]).sort_index()
    np.testing.assert_allclose(fit.renewal(panel)["premium"].sort_index(), expected)
    quoted = fit.plan().quote(longer, renewal=False).sort_index()
    np.testing.assert_allclose(quoted["premium"], expected)


def test_a_saved_fit_and_its_capped_plan_price_as_before(fit, panel, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = bf.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(loaded.predict_amount(panel), fit.predict_amount(panel))
    assert str(loaded.summary()) == str(fit.summary())
    plan = bf.premium_impact(panel, loaded, bf.CountGLM(COUNTS).fit(panel), cap=0.1).plan  # as today's tariff
    for own in (plan, bf.premium_impact(panel, "premium", loaded, cap=0.1).plan):
        own.save(tmp_path / "plan.json")
        pd.testing.assert_frame_equal(bf.load(tmp_path / "plan.json").quote(panel), own.quote(panel))


def test_the_exported_tables_give_the_quotes(fit, frame, panel, tmp_path):
    if isinstance(fit.frequency, bf.KappaNFit):
        with pytest.raises(ValueError, match="no rule table"):
            bf.rating_tables(fit)
        return
    plan = bf.premium_impact(panel, "premium", fit, cap=0.3).plan
    bf.rating_tables(plan, panel).save(tmp_path / "tables")
    quoted, rows = plan.quote(panel).sort_index(), frame.sort_index().assign(term=1.0)
    roles = {"id": "policy", "period": "year", "exposure": "exposure", "contract": "year", "term": "term"}
    found = from_files.price(tmp_path / "tables", rows, renewal=True, **roles)
    np.testing.assert_allclose(found[["relativity", "premium"]], quoted[["relativity", "premium"]], rtol=1e-7)


def test_controls_of_either_formula_are_fixed_in_the_plan(frame):
    inflated = panel_of(frame.assign(amount=frame["amount"] * 1.2 ** (frame["year"] - 2015)))
    counts, sizes = bf.CountGLM(f"{COUNTS} + control(C(year))"), bf.SeverityGLM(f"{SIZES} + control(C(year))")
    fit = bf.PurePremium(counts, sizes).fit(inflated)
    cells = [frame["region"], frame["use"]]
    assert (fit.predict_amount(inflated) / frame["exposure"]).groupby(cells).std().min() > 50
    rates = fit.plan().predict_amount(inflated) / frame["exposure"]
    assert rates.groupby(cells).std().max() < 1e-6
    assert rates @ frame["exposure"] == pytest.approx(inflated.frame["amount"].sum(), rel=0.02)
    assert len(fit.plan().quote(panel_of(frame.assign(year=frame["year"] + 10)))) == 1500  # years that it never saw


def test_contracts_before_the_rating_period_need_no_amounts_or_covariates(frame, panel):
    model, early = bf.PurePremium(MODELS["kappa"], SEVERITY, by_level=True), frame["year"] < 2017
    bare = panel_of(frame.assign(amount=frame["amount"].mask(early), use=frame["use"].mask(early)))
    premiums = model.fit(bare).predict_amount(bare)
    pd.testing.assert_series_equal(premiums, model.fit(panel).predict_amount(panel))
    assert premiums.isna().equals(early)
    scores = [bf.cross_validate({"pure": model}, own, folds=2, **QUIET).amounts() for own in (bare, panel)]
    pd.testing.assert_frame_equal(*scores)


def test_cutting_contracts_into_segments_changes_nothing(frame):
    whole = frame.assign(start=pd.to_datetime(frame["year"].astype(str)), exposure=1.0)
    first = whole.assign(exposure=0.25, claims=whole["claims"] // 2)
    first["amount"] = (whole["amount"] * first["claims"] / whole["claims"]).fillna(0)
    rest = {name: whole[name] - first[name] for name in ("exposure", "claims", "amount")}
    cut = pd.concat([first, whole.assign(**rest, start=whole["start"] + pd.DateOffset(months=3))], ignore_index=True)
    model, roles = bf.PurePremium(bf.MVNB(COUNTS), SEVERITY, by_level=True), {"id": "policy", "period": "start"}
    fits = [model.fit(bf.Panel(rows, **roles, exposure="exposure", renewal_months=12)) for rows in (whole, cut)]
    pd.testing.assert_frame_equal(fits[0].to_frame(), fits[1].to_frame(), rtol=1e-6)


def test_cross_validation_fits_each_part_once_a_fold_and_scores_as_with_severity(panel, monkeypatch):
    fitted, effect = [], bf.MVNB(COUNTS)
    for kind in (bf.MVNB, bf.SeverityGLM):
        monkeypatch.setattr(kind, "fit", lambda own, *a, fit=kind.fit, **k: fitted.append(own) or fit(own, *a, **k))
    optimal = bf.OptimalScale(effect, SCALE)
    models = {"mvnb": effect, "optimal": optimal, "by level": bf.PurePremium(effect, SEVERITY, by_level=True)}
    models |= {"pure": bf.PurePremium(effect, SEVERITY), "pure optimal": bf.PurePremium(optimal, SEVERITY)}
    cv = bf.cross_validate(models, panel, severity=SEVERITY, folds=2, **QUIET)
    assert [fitted.count(effect), fitted.count(SEVERITY)] == [2, 2]
    deviance = cv.amounts()["deviance"]
    assert [deviance["pure"], deviance["pure optimal"]] == pytest.approx([deviance["mvnb"], deviance["optimal"]])
    assert deviance.idxmin() == "by level"


def test_the_bootstrap_keeps_a_tables_rules_and_gives_the_relativities_that_are_charged(panel):
    model = bf.PurePremium(MODELS["learnt"], SEVERITY, by_level=True)
    both, alone = (bf.bootstrap(own, panel, draws=12, **QUIET) for own in (model, model.frequency))
    pd.testing.assert_frame_equal(both._of_counts.table, alone.table)
    np.testing.assert_allclose(both.relativities["relativity"], both.fit.scale.relativities)
    assert 0.5 < both.table.loc["elasticity", "std_error"] / both.fit.bse["elasticity"] < 2
    assert (both.relativities["upper"] < alone.relativities["upper"]).iloc[-1]


def test_compare_ranks_pure_premiums_and_refuses_the_rest(panel):
    fits = {str(own): bf.PurePremium(STEPS, SEVERITY, by_level=own).fit(panel) for own in (False, True)}
    assert bf.compare(fits)["aic"].idxmin() == "True"
    with pytest.raises(ValueError, match="do not compare"):
        bf.compare(fits | {"counts": fits["True"].frequency})
    optimal = bf.PurePremium(MODELS["optimal"], SEVERITY)
    with pytest.raises(ValueError, match="no likelihood"):
        bf.compare(fits | {"optimal": optimal.fit(panel)})
    with pytest.raises(TypeError, match=r"fit\.relativities"):
        bf.bootstrap(optimal, panel)


def test_a_premium_that_falls_after_a_claim_or_outgrows_a_limit_is_warned_of(frame, panel):
    past = frame.sort_index().groupby("policy")["claims"].cumsum() - frame["claims"]
    falling, rising = (panel_of(frame.assign(amount=frame["amount"] * own**past)) for own in (0.5, 1.5))
    with pytest.warns(bf.BmsfitWarning, match="falls after a claim"):
        fit = bf.PurePremium(STEPS, SEVERITY, by_level=True).fit(falling)
    assert fit.scale.relativities.is_monotonic_decreasing
    with pytest.warns(bf.BmsfitWarning, match="unfit to charge.*falls after a claim"):
        fit.plan().quote(falling)
    limited = bf.OptimalScale(bf.MVNB(COUNTS), SCALE, max_spread=2)
    with pytest.warns(bf.BmsfitWarning, match="keep to max_spread"):
        charged = bf.PurePremium(limited, SEVERITY, by_level=True).fit(rising).scale.relativities
    assert charged.max() / charged.min() > 2


@pytest.mark.parametrize("seed", range(4))
def test_where_policies_hardly_differ_by_level_makes_up_no_scale(seed, frame, tmp_path):
    rng = np.random.default_rng(seed)
    claims = rng.poisson(0.2 * frame["exposure"])
    alike = panel_of(frame.assign(claims=claims, amount=rng.gamma(claims, 2000)))
    fit = bf.PurePremium(bf.MVNB(COUNTS), SEVERITY, by_level=True).fit(alike)
    assert np.abs(np.log(fit.renewal(alike)["relativity"])).max() < 0.3
    assert any("by_level changes nothing" in note for note in fit.notes) == np.isinf(fit.params["nu"])
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(bf.load(tmp_path / "fit.json").to_frame(), fit.to_frame())


def test_a_premium_needs_the_severitys_covariates_and_a_list_of_renewals_does_not(frame, panel):
    idle = frame.assign(use=frame["use"].mask(frame["claims"].eq(0) & frame["policy"].eq(3)))
    with pytest.raises(bf.DataError, match="'use'"):
        bf.PurePremium(STEPS, SEVERITY).fit(panel_of(idle))
    fit = bf.PurePremium(STEPS, SEVERITY).fit(panel)
    unseen = panel_of(frame.assign(use=frame["use"].mask(frame["policy"] == 3, "taxi")))
    with pytest.warns(bf.BmsfitWarning, match="no premium in money"):
        assert fit.renewal(unseen).query("premium.isna()").index.tolist() == [3]
    with pytest.raises(bf.DataError, match="taxi"):
        fit.plan().quote(unseen)


def test_each_warning_comes_once(frame):
    heavy = frame.assign(
        amount=frame["amount"] * np.exp(0.9 * frame["claims"]) * np.where(frame["region"] == "c", 9, 1)
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bf.PurePremium(STEPS, bf.SeverityGLM(f"{SIZES} + offset(log(premium ** 4))")).fit(panel_of(heavy))
    assert [str(each.message) for each in caught] == list(fit.notes)
    assert sum("of the observed cost" in note for note in fit.notes) == 1


@pytest.mark.parametrize(
    ("counts", "sizes", "by_level", "words"),
    [
        (bf.FrequencySeverity(COUNTS, SIZES), SEVERITY, False, "has claim amounts already"),
        (bf.OptimalScale(bf.FrequencySeverity(COUNTS, SIZES), SCALE), SEVERITY, False, "has claim amounts already"),
        (bf.PurePremium(STEPS, SEVERITY), SEVERITY, False, "has claim amounts already"),
        (SEVERITY, STEPS, False, "claim counts first"),
        (STEPS, SIZES, False, "severity takes a model"),
        (STEPS, bf.SeverityGLM("amount ~ claims"), False, "as a covariate"),
        (bf.BMS("n ~ 1"), bf.SeverityGLM("amount ~ log(n)"), False, "as a covariate"),
        (STEPS, bf.SeverityGLM(SIZES, claims="n"), False, "claims='claims'"),
        (MODELS["glm"], SEVERITY, True, "has no levels"),
        (STEPS, SEVERITY, "yes", "True or False"),
    ],
)
def test_what_cannot_be_a_premium_is_refused(counts, sizes, by_level, words):
    with pytest.raises((TypeError, ValueError), match=words):
        bf.PurePremium(counts, sizes, by_level=by_level)


def test_the_commands_give_what_python_does(cli, frame, tmp_path):
    rows, saved = frame.sort_index().rename(columns={"claims": "n"}), tmp_path / "fit.json"
    rows.to_csv(tmp_path / "book.csv", index=False)
    data = (tmp_path / "book.csv", "--id", "policy", "--period", "year", "--exposure", "exposure", "--formula", "n ~ 1")
    priced = ("--severity", SIZES, "--large-loss", 8000, "--by-level")
    steps = ("--jump", 3, "--level-min", 95, "--level-max", 112)
    model = bf.PurePremium(bf.BMS("n ~ 1", jump=3, level_min=95, level_max=112), CAPPED, by_level=True)
    fit = model.fit(panel := panel_of(rows))
    _, out, err = cli("fit", *data, "--model", "BMS", *steps, *priced, "--save", saved, "--json")
    assert json.loads(out)["params"] == pytest.approx(fit.params.to_dict()), err

    cli("score", saved, tmp_path / "book.csv", "-o", tmp_path / "scored.csv")
    scored = pd.read_csv(tmp_path / "scored.csv")
    np.testing.assert_allclose(scored["premium"], fit.predict_amount(panel))
    np.testing.assert_allclose(scored["relativity"], scored["level"].map(fit.scale.relativities))
    cli("export", saved, tmp_path / "tables")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "tables" / "relativities.csv")["relativity"], fit.scale.relativities
    )

    models = {"glm": bf.PurePremium(bf.CountGLM("n ~ 1"), CAPPED), "bms": model}
    expected = bf.cross_validate(models, panel, folds=2, **QUIET).amounts()["deviance"].to_dict()
    _, out, _ = cli("cv", *data, "--models", "glm,bms", *steps, *priced, "--folds", 2, "--workers", 1, "--json")
    assert {row["model"]: row["deviance"] for row in json.loads(out)["amounts"]} == pytest.approx(expected)

    for options, words in [
        (("--model", "PurePremium"), "name its model of counts"),
        (("--model", "BMS", "--by-level"), "With by_level, the model 'BMS' needs severity"),
        (priced, "'CountGLM' takes no by_level"),
        (("--model", "MVNB", *priced, "--sample"), "maximum likelihood"),
    ]:
        status, _, err = cli("fit", *data, *options)
        assert (status, words in err) == (2, True), err
