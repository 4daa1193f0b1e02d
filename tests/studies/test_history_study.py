from dataclasses import replace

import pandas as pd
import pytest

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
QUIET = {"folds": 2, "workers": 1, "progress": False}
MODEL = bf.BMS("claims ~ region", scope="all_claims", rating_from=2017, jump=[2, 3], level_min=[95, 97], level_max=110)


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=400, years=6, hidden_years=5)


def test_each_case_is_a_cross_validation_and_a_fit_with_that_history(panel):
    model = replace(MODEL, history=bf.History("none", horizon=5))
    study = bf.history_study(model, panel, years=[1, 3], methods=["none", "mvnb"], **QUIET)
    models = {method: replace(MODEL, history=bf.History(method, years=3, horizon=5)) for method in ("none", "mvnb")}
    cv, fit = bf.cross_validate(models, panel, **QUIET), models["mvnb"].fit(panel)
    assert study.scores.loc[3].to_dict() == cv.table["log_score"].to_dict()
    assert study.scores.columns.tolist() == ["none", "mvnb"] and study.scores.index.tolist() == [1, 3]
    paired = ["difference", "std_error"]
    assert study.table.loc[("mvnb", 3), paired].tolist() == cv.differences("none").loc["mvnb", paired].tolist()
    expected = [fit.jump, fit.level_min, fit.level_max, fit.params["gamma0"], fit.llf]
    assert study.structures.loc["mvnb", 3].tolist() == pytest.approx(expected)
    assert "Fits of the whole panel" in repr(study)


def test_known_years_help_and_a_policys_own_claims_improve_its_artificial_history():
    panel = bf.datasets.simulate_bms(policies=6000, years=10, gamma0=0.15)
    model = replace(MODEL, formula="claims ~ region + product", rating_from=2018)
    study = bf.history_study(model, panel, years=[1, 8], methods=["expected", "mvnb"], **QUIET)
    gain = study.cross_validation.differences("expected, 1 known")
    assert (gain.loc[["expected, 8 known", "mvnb, 1 known"], "z"] < -3).all()
    whole = replace(model, history=bf.History("mvnb", years=8)).fit(panel)  # nothing is hidden, so the fit is shared
    assert study.structures.loc[("mvnb", 8), "llf"] == pytest.approx(whole.llf, abs=1e-6)


@pytest.mark.parametrize(("start", "years"), [(2017, [1, 2, 3]), ("2017-07-01", [1, 2, 3, 4])])
def test_years_run_by_default_until_no_contract_is_hidden(panel, start, years):
    frame = panel.frame.assign(year=pd.to_datetime(panel.frame["year"].astype(str) + "-03-01"))
    dated = bf.Panel(frame, id="policy", period="year")
    study = bf.history_study(bf.KappaN("claims ~ 1", rating_from=start), dated, methods="claim_free", **QUIET)
    assert study.scores.index.tolist() == years


def test_a_method_that_cannot_be_fitted_is_reported(panel):
    with pytest.warns(bf.BmsfitWarning, match="'expected, 0 known' failed on the whole panel"):
        study = bf.history_study(MODEL, panel, years=0, methods=["none", "expected"], **QUIET)
    assert study.scores.loc[0].isna().tolist() == study.structures["llf"].isna().tolist() == [False, True]
    assert study.table.loc["expected"].isna().all(axis=None)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bf.BMS("claims ~ 1"), {}, "needs a model with rating_from"),
        (bf.MVNB("claims ~ 1"), {}, "BMS or a KappaN"),
        (bf.BMS("claims ~ 1", rating_from=2014), {}, "no contract before"),
        (MODEL, {"years": range(1, 5)}, "at most 3"),
        (MODEL, {"years": []}, "one number of years or more"),
        (MODEL, {"years": [1.5]}, "whole number"),
        (MODEL, {"methods": ["mvbn"]}, "Did you mean 'mvnb'"),
    ],
)
def test_an_unsound_study_is_refused(panel, model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bf.history_study(model, panel, **options, **QUIET)


def test_the_warnings_of_the_fits_of_the_whole_panel_are_kept(panel):
    expected = (
        replace(MODEL, history=bf.History(years=2)).fit(panel).notes
    )  # two values of a limit are both on the edge
    with pytest.warns(bf.BmsfitWarning, match="1 of 1 fits of the whole panel gave warnings"):
        study = bf.history_study(MODEL, panel, years=2, methods="none", **QUIET)
    notes = study.fit_notes
    assert tuple(notes.loc[notes["fold"] == "whole", "note"]) == expected
    assert len(notes) == len(expected) + len(study.cross_validation.fit_notes)


def test_a_horizon_of_zero_is_refused(panel):
    with pytest.raises(ValueError, match="Raise the horizon"):
        bf.history_study(replace(MODEL, history=bf.History(horizon=0)), panel, **QUIET)
