from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import bmsfit as bf
from bmsfit.studies.cross_validation.ranking import training_noise

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region + log(machines)"
GLM = bf.CountGLM(FORMULA)
GRID = {"jump": range(2, 5), "level_min": range(95, 98), "level_max": range(106, 110)}


def validate(models, panel, **options):
    return bf.cross_validate(models, panel, **{"workers": 1, "progress": False, **options})


def as_panel(frame, id="policy"):
    return bf.Panel(frame, id=id, period="year", exposure="exposure")


@pytest.fixture(scope="module")
def panel():
    frame = bf.datasets.simulate_bms(policies=400, years=7).frame.astype({"region": str}).sample(frac=1, random_state=0)
    return as_panel(frame.set_axis([f"r{number}" for number in range(len(frame))]))


@dataclass(frozen=True)
class Fussy(bf.CountGLM):
    """Fails when the policy `needs` is held out."""

    needs: int = 0

    def fit(self, panel):
        if not (panel.frame["policy"] == self.needs).any():
            raise FloatingPointError("no luck")
        return super().fit(panel)


def test_predictions_and_scores_are_those_of_statsmodels_refitted_by_hand(panel):
    formulas = {"small": "claims ~ 1", "large": "claims ~ region + np.log(machines)"}
    cv = validate({name: bf.CountGLM(formula) for name, formula in formulas.items()}, panel, folds=3)
    frame, means = panel.frame, pd.DataFrame(np.nan, panel.frame.index, list(formulas))
    for fold in (1, 2, 3):
        train, test = frame[cv.fold != fold], frame[cv.fold == fold]
        for name, formula in formulas.items():
            peer = smf.glm(formula, train, family=sm.families.Poisson(), exposure=train["exposure"]).fit()
            means.loc[test.index, name] = peer.predict(test, exposure=test["exposure"])
    loss = means.apply(lambda mean: -stats.poisson.logpmf(frame["claims"], mean))
    by_policy = (loss["small"] - loss["large"]).groupby(frame["policy"]).sum()
    assert cv.predictions.index.equals(frame.index)
    assert cv.predictions.to_numpy() == pytest.approx(means.to_numpy())
    assert cv.table["log_score"].tolist() == pytest.approx(loss.sum().tolist())
    assert cv.table["balance"].tolist() == pytest.approx((means.sum() / frame["claims"].sum()).tolist())
    assert cv.best == "large"
    paired = [by_policy.sum(), stats.sem(by_policy) * len(by_policy)]
    assert cv.table.loc["small", ["difference", "std_error"]].tolist() == pytest.approx(paired)
    assert cv.differences("small").loc["large", "z"] == pytest.approx(-stats.ttest_1samp(by_policy, 0).statistic)
    excess = 2 * by_policy  # of Poisson models, the deviances differ by twice the log scores
    paired = [excess.sum(), stats.sem(excess) * len(excess)]
    assert cv.table.loc["small", ["deviance_difference", "deviance_std_error"]].tolist() == pytest.approx(paired)
    assert cv.ranking().loc["small", ["difference", "std_error"]].tolist() == pytest.approx(paired)
    assert cv.by_fold["log_score"].unstack("model").to_numpy() == pytest.approx(loss.groupby(cv.fold).sum().to_numpy())


@pytest.mark.parametrize(
    "model",
    [
        bf.KappaN(FORMULA, "nb1", scope=["claims", "other_claims"]),
        bf.BMS(FORMULA, "pig2", scope="all_claims", **GRID),
        bf.BMS(FORMULA, rating_from=2017, history=bf.History("mvnb", years=2), **GRID),
        bf.MVNB(FORMULA),
        bf.PoissonLognormal(FORMULA),
        bf.FrequencySeverity("claims ~ 1", "amount ~ 1"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_hold_out_is_one_fit_of_the_other_policies(panel, model):
    panel = panel.assign(amount=lambda f: f["claims"] * np.random.default_rng(0).gamma(2, 50, len(f)))
    held = validate({"glm": GLM}, panel, holdout=0.25).fold.notna().to_numpy()
    cv, fit = validate({"model": model}, panel, holdout=0.25), model.fit(panel.select(~held))
    assert panel.select(held).n_policies == 100
    assert cv.params.loc["model", 1].to_dict() == pytest.approx(fit.params.to_dict(), rel=1e-5)
    assert cv.table.loc["model", "log_score"] == pytest.approx(fit.log_score(panel.select(held)), rel=1e-6)


def test_changing_a_held_out_policy_changes_nothing_that_was_fitted(panel):
    spline = "claims ~ region + bs(machines, df=4, extrapolation='clip')"
    models = {
        "bms": bf.BMS(spline, rating_from=2017, history=bf.History("mvnb", years=2)),
        "kappa_n": bf.KappaN(spline, rating_from=2017, history=bf.History("expected", years=1)),
        "mvnb": bf.MVNB(spline),
    }
    before, frame = validate(models, panel, folds=2), panel.frame
    policy = frame[before.fold.eq(1).fillna(False) & (frame["tenure"] > 5)]["policy"].iloc[0]
    own = frame["policy"] == policy
    changed = panel.assign(claims=frame["claims"] + 3 * own, machines=frame["machines"] + 50 * own)
    after, others = validate(models, changed, folds=2), before.fold.eq(1).fillna(False) & ~own
    for table in ("params", "structures"):
        assert_frame_equal(*(getattr(cv, table).xs(1, level="fold") for cv in (before, after)), check_exact=True)
    assert_frame_equal(before.predictions[others], after.predictions[others], check_exact=True)
    assert (before.params.xs(2, level="fold")["Intercept"] != after.params.xs(2, level="fold")["Intercept"]).all()


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), folds=st.integers(2, 6))
def test_folds_hold_whole_policies_evenly_whatever_the_order_of_the_rows(panel, seed, folds):
    models = {"glm": bf.CountGLM("claims ~ 1")}
    first = validate(models, panel, folds=folds, seed=seed)
    frame = panel.frame.sample(frac=1, random_state=seed)
    reverse = pd.CategoricalDtype(sorted(frame["policy"].unique(), reverse=True))
    second = validate(models, as_panel(frame.astype({"policy": reverse})), folds=folds, seed=seed)
    by_policy = first.fold.groupby(panel.frame["policy"])
    assert (by_policy.nunique() == 1).all() and np.ptp(by_policy.first().value_counts().to_numpy()) <= 1
    assert first.fold.equals(second.fold.reindex(panel.frame.index))
    assert_frame_equal(first.table, second.table, check_exact=True)


def test_a_composite_id_may_hold_a_covariate(panel):
    cv = validate({"bms": bf.BMS(FORMULA, **GRID)}, as_panel(panel.frame, id=["region", "policy"]), folds=2)
    assert cv.contracts == len(panel) and (cv.fold.groupby(panel.frame["policy"]).nunique() == 1).all()


def test_the_seed_moves_the_folds(panel):
    assert (validate({"glm": GLM}, panel, folds=2).fold != validate({"glm": GLM}, panel, folds=2, seed=1).fold).any()


@pytest.mark.parametrize("dated", [False, True])
def test_a_rolling_split_predicts_each_year_from_the_years_before_it(panel, dated):
    year = panel.frame["year"]
    if dated:
        panel = panel.assign(year=pd.to_datetime(year.astype(str) + "-03-01"))
    models = {"kappa_n": bf.KappaN(FORMULA), "mvnb": bf.MVNB(FORMULA)}
    cv = validate(models, panel, rolling_from=2018)
    assert cv.fold.dropna().astype(int).equals(year[year >= 2018].astype(int).rename("fold"))
    for name, model in models.items():
        for last in (2018, 2019):
            expected = -model.fit(panel.select(year < last)).log_probabilities(panel)[year == last].sum()
            assert cv.by_fold.loc[(name, last), "log_score"] == pytest.approx(expected)


def test_all_models_are_scored_on_the_latest_rating_period_where_there_is_exposure(panel):
    frame = panel.frame
    idle = (frame["claims"] == 0) & (np.arange(len(frame)) % 10 == 0)
    panel = panel.assign(exposure=frame["exposure"].mask(idle, 0.0))
    cv = validate({"glm": GLM, "late": bf.KappaN(FORMULA, rating_from=2018)}, panel, folds=2)
    assert cv.predictions.notna().eq((frame["year"] >= 2018) & ~idle, axis=0).all(axis=None)


def test_a_category_of_one_policy_is_reported_and_that_policy_is_scored_by_no_model(panel):
    frame = panel.frame
    rare = frame["policy"] == frame["policy"].iloc[0]
    panel = panel.assign(region=frame["region"].mask(rare, "islands"))
    with pytest.warns(bf.BmsfitWarning, match=f"{rare.sum()} held-out contracts.*'region'.*'islands'"):
        cv = validate({"flat": bf.CountGLM("claims ~ 1"), "glm": GLM, "mvnb": bf.MVNB(FORMULA)}, panel, folds=3)
    assert cv.predictions.notna().eq(~rare, axis=0).all(axis=None)
    assert cv.failures.empty and cv.table.notna().all(axis=None)


def test_a_failed_fit_is_reported_and_leaves_the_other_models_as_they_were(panel):
    policy = panel.frame["policy"].iloc[0]
    models = {"glm": GLM, "fussy": Fussy("claims ~ policy", needs=policy), "typo": bf.CountGLM("claims ~ regoin")}
    with pytest.warns(bf.BmsfitWarning, match="'fussy' failed in fold .*FloatingPointError: no luck"):
        cv = validate(models, panel, folds=3)
    assert_frame_equal(cv.table.loc[["glm"]], validate({"glm": GLM}, panel, folds=3).table)
    assert cv.table.loc[["fussy", "typo"]].isna().all(axis=None)
    assert cv.failures.query("model == 'fussy'")["fold"].tolist() == [cv.fold.iloc[0]]
    assert cv.by_fold.loc["fussy", "log_score"].count() == 2
    assert "Did you mean 'region'?" in repr(cv)
    with pytest.raises(ValueError, match="baseline failed"):
        cv.differences("fussy")


def test_tariffs_are_ranked_by_deviance_after_balance_and_best_stays_the_log_score(panel):
    class Dear(bf.MVNB):
        def fit(self, panel):
            return super().fit(panel.assign(exposure=panel.frame["exposure"] / 1.6))

    models = {"typo": bf.CountGLM("claims ~ regoin"), "dear": Dear(FORMULA), "flat": bf.CountGLM("claims ~ 1")}
    cv = validate(models | {"mvnb": bf.MVNB(FORMULA)}, panel, folds=2)
    ranking = cv.ranking()
    assert ranking.index.tolist() == ["mvnb", "flat", "dear", "typo"]
    assert ranking["status"].tolist() == ["balanced", "balanced", "unbalanced", "failed"]
    assert cv.ranking(tolerance=1)["deviance"].dropna().is_monotonic_increasing
    assert cv.best == cv.table["log_score"].idxmin()
    with pytest.raises(ValueError, match="tolerance is a share"):
        cv.ranking("5%")


@pytest.mark.parametrize("split", ["holdout", "rolling"])
def test_the_error_of_a_balance_is_its_spread_over_new_training_and_held_out_claims(split):
    year, exposure = np.arange(400) % 4, np.tile([0.5, 1.0, 1.0, 0.8], 100)
    parts = [(year < 1, year >= 1)] if split == "holdout" else [(year < own, year == own) for own in (1, 2, 3)]
    claims = np.random.default_rng(0).poisson(2 * exposure, (4000, 400))
    predicted = sum(claims[:, old].sum(axis=1) * exposure[new].sum() / exposure[old].sum() for old, new in parts)
    spread = np.std(predicted / claims[:, year >= 1].sum(axis=1))
    held_out_alone = (2 * exposure[year >= 1].sum()) ** -0.5
    assert training_noise(parts, exposure) * held_out_alone == pytest.approx(spread, rel=0.04)


def test_a_true_model_is_seldom_called_unbalanced_on_a_large_hold_out():
    rng, statuses = np.random.default_rng(0), []
    for _ in range(40):
        frame = pd.DataFrame({"policy": range(300), "year": 2020, "exposure": 1.0, "claims": rng.poisson(1.0, 300)})
        cv = validate({"glm": bf.CountGLM("claims ~ 1")}, as_panel(frame), holdout=0.9)
        statuses.append(cv.ranking()["status"].item())
    assert statuses.count("unbalanced") <= 7  # 5% are expected, and 53% if the training claims' chance is left out


def test_a_fold_in_which_every_model_fails_is_left_out(panel):
    cv = validate({"fussy": Fussy("claims ~ policy", needs=panel.frame["policy"].iloc[0])}, panel, folds=3)
    assert cv.fold.nunique() == 2 and pd.isna(cv.fold.iloc[0]) and cv.table.notna().all(axis=None)
    assert "which no model is scored on" in cv.notes[0]


def test_a_fit_that_does_not_converge_counts_as_failed(panel):
    class Stuck(bf.CountGLM):
        def fit(self, panel):
            fit = super().fit(panel)
            return replace(fit, _estimates=replace(fit._estimates, converged=False))

    cv = validate({"glm": GLM, "stuck": Stuck(FORMULA)}, panel, folds=2)
    assert cv.failures["error"].str.contains("did not converge").tolist() == [True, True]


def test_the_year_as_a_category_cannot_predict_a_new_year(panel):
    with pytest.raises(bf.DataError, match=r"No fold could be scored.*'year'.*2019"):
        validate({"glm": bf.CountGLM("claims ~ C(year)")}, panel, rolling_from=2019)


def test_a_best_model_with_wild_premiums_is_flagged(panel):
    frame = panel.frame
    early = (frame["policy"] == frame.query("year == 2019 and tenure > 3")["policy"].iloc[0]) & (frame["year"] == 2018)
    panel = panel.assign(all_claims=frame["all_claims"].mask(early, 100))  # it moves no level before 2019
    with pytest.warns(bf.BmsfitWarning, match="best log score, yet it predicts"):
        cv = validate({"kappa_n": bf.KappaN(FORMULA, "nb2", scope="all_claims")}, panel, rolling_from=2019)
    assert cv.table.loc["kappa_n", "balance"] > 2


def test_the_true_scale_wins_and_each_fold_finds_its_jump():
    models = {"glm": GLM, "kappa_n": bf.KappaN(FORMULA, scope="all_claims"), "bms": bf.BMS(FORMULA, scope="all_claims")}
    cv = validate(models, bf.datasets.simulate_bms(policies=3000, gamma0=0.15), folds=2)
    assert cv.best == "bms" and (cv.differences().loc[["glm", "kappa_n"], "z"] > 3).all()
    assert cv.structures.loc["bms", "jump"].tolist() == [3, 3]
    assert cv.structures.index.unique("model").tolist() == ["kappa_n", "bms"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2 up"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": 401}, "400 policies"),
        ({"folds": 3, "holdout": 0.2}, "one way to split"),
        ({"holdout": 25}, "share of policies"),
        ({"holdout": 0.0001}, "one part empty"),
        ({"rolling_from": 2013}, "from 2014 to 2019"),
        ({"rolling_from": 2020}, "from 2014 to 2019"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_an_unsound_setting_is_refused(panel, options, message):
    with pytest.raises(ValueError, match=message):
        validate({"glm": GLM}, panel, **options)


def test_unsound_models_and_data_are_refused(panel):
    for models in ([GLM], {}, {"fit": GLM.fit(panel)}, {"severity": bf.SeverityGLM("machines ~ 1")}, {"text": FORMULA}):
        with pytest.raises(TypeError, match="model"):
            validate(models, panel)
    with pytest.raises(ValueError, match="different columns"):
        validate({"a": GLM, "b": bf.CountGLM("other_claims ~ 1")}, panel)
    with pytest.raises(bf.DataError, match="'claims' has a negative count in row r7 "):
        validate({"glm": GLM}, panel.assign(claims=lambda f: f["claims"].mask(f.index == "r7", -1)))
    with pytest.raises(bf.DataError, match="'region' has a missing value in row r7"):
        validate({"glm": GLM}, panel.assign(region=lambda f: f["region"].mask(f.index == "r7")), folds=2)


@pytest.mark.parametrize("label", [None, "lapsed"])
def test_the_covariates_of_a_contract_without_exposure_cost_no_policy_its_score(panel, label):
    frame = panel.frame
    rare = frame["policy"] == frame["policy"].iloc[0]
    idle = ~rare & (frame["all_claims"] == 0) & (frame["year"] == 2016)
    region = frame["region"].mask(rare, "islands").mask(idle, label)
    result = validate({"glm": GLM}, panel.assign(region=region, exposure=frame["exposure"].mask(idle, 0.0)))
    assert result.failures.empty
    assert result.fold.isna().equals(rare | idle)


def test_a_checkpoint_that_is_not_a_path_is_refused(panel):
    with pytest.raises(TypeError, match="checkpoint is the folder"):
        validate({"glm": GLM}, panel, checkpoint=True)


@pytest.mark.parametrize("factor", [0, 5])
def test_a_year_unlike_the_others_is_not_put_down_to_wild_premiums(panel, factor):
    panel = panel.assign(claims=lambda f: f["claims"].mask(f["year"] == 2019, factor * f["claims"]))
    with pytest.warns(bf.BmsfitWarning, match="held-out claims are unlike the fitted ones"):
        validate({"glm": GLM}, panel, rolling_from=2019)
