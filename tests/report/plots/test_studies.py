import numpy as np
import pytest
from matplotlib.figure import Figure

import bmsfit as bf
from bmsfit.report import plots

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
QUIET = {"workers": 1, "progress": False}
SCALE = bf.BMS("claims ~ 1", rating_from=2017, jump=[2, 3, 4], level_min=96, level_max=108)


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=300, years=6)


def draw(plot, result, **options):
    ax = plot(result, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines}


def test_cross_validation_shows_each_difference_and_names_a_model_without_one(panel):
    models = {"$glm^": bf.CountGLM("claims ~ 1"), "bms": SCALE, "typo": bf.CountGLM("claims ~ x")}
    cv = bf.cross_validate(models, panel, folds=2, **QUIET)
    ax, _ = draw(plots.cross_validation, cv, baseline="bms")
    (points, _, (bars,)), gap = ax.containers[0], cv.differences("bms").iloc[0]
    assert list(points.get_xdata()) == pytest.approx([gap["difference"], 0])
    assert np.ptp(bars.get_segments()[0][:, 0]) == pytest.approx(2 * 1.96 * gap["std_error"])
    assert ax.get_yticklabels()[2].get_text() == "typo (no score)"
    _, lines = draw(plots.cross_validation_folds, cv, measure="gini")
    assert lines["bms"] == pytest.approx(cv.by_fold.loc["bms", "gini"].reset_index().to_numpy())
    _, lines = draw(plots.cross_validation_folds, cv)
    assert np.nanmin([line[:, 1] for line in lines.values()], axis=0).tolist() == [0, 0]


def test_figure_9_has_a_curve_for_each_method(panel):
    study = bf.history_study(SCALE, panel, years=[2, 1], methods=["none", "claim_free"], folds=2, **QUIET)
    lines = draw(plots.history_study, study)[1]
    expected = study.scores["claim_free"][[1, 2]] / (panel.frame["year"] >= 2017).sum()
    assert lines["claim_free (AH3)"] == pytest.approx(expected.reset_index().to_numpy()) and len(lines) == 2


def test_figure_4_shows_the_chosen_curve(panel):
    gam = bf.history_gam("claims ~ 1", panel)
    for term, name in [(None, "past_claims"), ("claim_free_years", "claim_free_years")]:
        assert draw(plots.history_gam, gam, term=term)[1]["GAM"][:, 1] == pytest.approx(gam.curves[name]["relativity"])


def test_the_bootstrap_shows_the_relativities_or_the_draws_of_one_parameter(panel):
    result = bf.bootstrap(SCALE, panel, draws=8, **QUIET)
    assert draw(plots.bootstrap, result)[1]["Estimate"][:, 1] == pytest.approx(result.relativities["relativity"])
    for parameter in ("jump", "gamma0"):
        assert sum(bar.get_height() for bar in draw(plots.bootstrap, result, parameter=parameter)[0].patches) == 8
    with pytest.raises(ValueError, match="Did you mean 'gamma0'"):
        plots.bootstrap(result, parameter="gamma")


def test_a_covariate_named_level_min_does_not_make_a_bootstrap_that_of_a_scale(panel):
    result = bf.bootstrap(
        bf.CountGLM("claims ~ level_min"), panel.assign(level_min=lambda f: f["machines"]), draws=4, **QUIET
    )
    assert draw(plots.bootstrap, result)[0].get_xlabel() == "Intercept"


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_the_bootstrap_of_a_table_shows_its_relativities_too():
    panel = bf.datasets.simulate_bms(policies=500, years=6)
    model = bf.TableBMS("all_claims ~ region", scale=bf.Scale.step(top=4, up=2, entry=2))
    result = bf.bootstrap(model, panel, draws=4, workers=1, progress=False)
    assert plots.bootstrap(result).get_ylabel() == "Relativity"
