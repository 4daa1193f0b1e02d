"""The pages of the real panels' studies, on small synthetic panels."""

import pandas as pd
import pytest

import bmsfit as bf
from reports.scripts import boosting, models_page, real_studies
from reports.scripts.history_page import history_page

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=200, years=5)


def test_the_page_of_models_quotes_the_cross_validation(panel):
    formula = "claims ~ product"
    case = models_page.Case("Farms", panel, formula, 2019, levels=3)
    page, figure, _ = models_page.models_page([case], "f.png", draws=3, **QUIET)
    models = {"kappa_n": bf.KappaN(formula), "glm": bf.CountGLM(formula), "mvnb": bf.MVNB(formula)}
    cv = bf.cross_validate(models | {"table": bf.TableBMS(formula, levels=3)}, panel, **QUIET)
    gap = cv.differences("mvnb", measure="deviance").loc["table"]
    line = next(line for line in page.splitlines() if line.startswith("| Table  "))
    assert f"{gap['difference']:+,.0f} ({gap['std_error']:,.0f})" in line
    gap = cv.differences("glm").loc["kappa_n"]
    (line,) = [line for line in page.splitlines() if "Kappa-N Poisson predicts better" in line]
    assert f"{gap['difference']:+,.0f} ({gap['std_error']:,.0f})" in line
    assert f"{cv.table.loc['glm', 'log_score']:,.1f}" in page and len(figure.axes) == 3


def test_the_boosted_premiums_see_no_claim_of_their_own_contract_or_fold():
    pytest.importorskip("lightgbm")
    panel = bf.datasets.simulate_bms(policies=1500, years=5)
    frame = panel.frame
    fold = frame["policy"] % 2
    last = (fold == 0) & (frame["year"] == frame.groupby("policy")["year"].transform("max"))
    before, after = (
        boosting.held_out_premiums("claims ~ product", own, fold)
        for own in (panel, panel.assign(claims=frame["claims"] + 3 * last))
    )
    pd.testing.assert_series_equal(before[fold == 0], after[fold == 0])
    assert after[fold == 1].sum() > 2 * before[fold == 1].sum()


def test_the_features_of_the_trees_are_those_of_earlier_contracts():
    frame = pd.DataFrame({"policy": [1, 2, 1, 1], "year": [2012, 2010, 2010, 2011], "claims": [7, 5, 1, 2]})
    known = boosting.features(bf.Panel(frame, id="policy", period="year"), "claims", pd.Series([0.1, 0.2, 0.3, 0.4]))
    assert known.loc[0, ["past_claims", "tenure", "claims_1", "claims_2", "rate"]].tolist() == [3, 2, 2, 1, 0.1]
    assert known["past_expected"].tolist() == pytest.approx([0.7, 0, 0, 0.3])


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
