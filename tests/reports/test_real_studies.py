"""The pages of the real panels' studies, on small synthetic panels."""

import pandas as pd
import pytest

import bmsfit as bf
from reports.scripts import models_page, real_studies
from reports.scripts.history_page import history_page

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=200, years=5)


def test_the_page_of_models_quotes_the_cross_validation(panel):
    page, figure = models_page.models_page(
        [models_page.Case("Farms", panel, "claims ~ 1", 2019)], "f.png", draws=3, **QUIET
    )
    cv = bf.cross_validate({"kappa_n": bf.KappaN("claims ~ 1"), "glm": bf.CountGLM("claims ~ 1")}, panel, **QUIET)
    gap = cv.differences("glm").loc["kappa_n"]
    (line,) = [line for line in page.splitlines() if "Kappa-N Poisson predicts better" in line]
    assert f"{gap['difference']:+,.0f} ({gap['std_error']:,.0f})" in line
    assert f"{cv.table.loc['glm', 'log_score']:,.1f}" in page and len(figure.axes) == 3


@pytest.mark.parametrize(("z", "word"), [(-2.1, "holds"), (-1.9, "unsettled"), (1.9, "unsettled"), (2.1, "FAILS")])
def test_a_verdict_needs_two_standard_errors(z, word):
    assert models_page._verdict(pd.Series({"difference": 10 * z, "std_error": 10, "z": z})).startswith(word)


def test_the_history_page_counts_the_cases_in_which_the_paper_holds(panel):
    model = bf.BMS("claims ~ 1", rating_from=2018, jump=3, level_min=96, level_max=108)
    page, _ = history_page(model, panel, "f.png", folds=2, **QUIET)
    scores = bf.history_study(model, panel, years=[1, 2], methods=["none", "expected"], folds=2, **QUIET).scores
    (line,) = [line for line in page.splitlines() if "AH1 is worse" in line]
    assert f"{(scores['expected'] > scores['none']).sum()} of 2" in line and f"{scores.loc[1, 'none']:,.1f}" in page


def test_a_name_that_is_not_markdown_is_refused_before_any_work(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        real_studies.main(["history", str(tmp_path / "study.png")])
    assert "must end in .md" in capsys.readouterr().err and not any(tmp_path.iterdir())
