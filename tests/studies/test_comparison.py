import dataclasses

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region"


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=400, years=6)


def test_the_table_has_the_criteria_of_statsmodels(panel):
    formulas = {"small": "claims ~ 1", "large": FORMULA}
    table = bf.compare({name: bf.CountGLM(formula).fit(panel) for name, formula in formulas.items()})
    frame = panel.frame
    peers = [
        smf.glm(f, frame, family=sm.families.Poisson(), exposure=frame["exposure"]).fit() for f in formulas.values()
    ]
    assert table.index.tolist() == ["small", "large"]
    assert table[["llf", "aic", "bic"]].to_numpy() == pytest.approx(
        np.array([[p.llf, p.aic, p.bic_llf] for p in peers])
    )
    assert table["delta_aic"].tolist() == pytest.approx([p.aic - min(q.aic for q in peers) for p in peers])


def test_a_scale_pays_for_its_three_searched_integers_and_compares_with_mvnb(panel):
    table = bf.compare(
        {type(m).__name__: m.fit(panel) for m in (bf.CountGLM(FORMULA), bf.BMS(FORMULA), bf.MVNB(FORMULA))}
    )
    assert table["n_params"].tolist() == [4, 8, 5]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda p: bf.CountGLM(FORMULA, rating_from=2017).fit(p), "contracts"),
        (lambda p: bf.CountGLM("other_claims ~ region").fit(p), "'other_claims'"),
        (lambda p: bf.CountGLM(FORMULA).fit(p.assign(claims=lambda f: f["all_claims"])), "claims, and"),
        (lambda p: bf.CountGLM(FORMULA).fit(p.assign(exposure=1.0)), "years of exposure"),
        (
            lambda p: bf.SeverityGLM("amount ~ 1").fit(p.assign(amount=lambda f: f["claims"] * f["machines"])),
            "average claim amounts",
        ),
    ],
)
def test_likelihoods_of_different_data_are_refused(panel, other, message):
    with pytest.raises(ValueError, match=f"do not compare.*{message}"):
        bf.compare({"a": bf.CountGLM(FORMULA).fit(panel), "b": other(panel)})


def test_a_fit_without_the_exposure_compares_with_one_that_has_it(panel):
    bare = bf.Panel(panel.frame, id="policy", period="year")
    table = bf.compare({"with": bf.CountGLM(FORMULA).fit(panel), "without": bf.CountGLM(FORMULA).fit(bare)})
    assert table["llf"].nunique() == 2


def test_a_test_panel_scores_the_contracts_that_every_fit_can_rate(panel):
    fits = {"all": bf.CountGLM(FORMULA).fit(panel), "late": bf.KappaN(FORMULA, rating_from=2017).fit(panel)}
    known = bf.datasets.simulate_bms(1, policies=100, years=6).frame.sample(frac=1, random_state=0)
    known = bf.Panel(known.astype({"region": str}), id="policy", period="year", exposure="exposure")
    odd = known.frame["policy"] == known.frame.query("year == 2019")["policy"].iloc[0]
    test = known.assign(region=known.frame["region"].mask(odd & (known.frame["year"] == 2019), "islands"))
    with pytest.warns(bf.BmsfitWarning, match="not scored"), pytest.warns(bf.BmsfitWarning, match="left out"):
        table = bf.compare(fits, test=test)
    rows = ~odd & (known.frame["year"] >= 2017)
    expected = [-stats.poisson.logpmf(known.frame["claims"], fit.predict(known))[rows].sum() for fit in fits.values()]
    assert table["log_score"].tolist() == pytest.approx(expected)
    assert "aic" not in table


def test_a_fit_that_did_not_converge_is_flagged(panel):
    fit = bf.CountGLM(FORMULA).fit(panel)
    stuck = dataclasses.replace(fit, _estimates=dataclasses.replace(fit._estimates, converged=False))
    with pytest.warns(bf.BmsfitWarning, match="'stuck' did not converge"):
        assert bf.compare({"good": fit, "stuck": stuck})["converged"].tolist() == [True, False]


@pytest.mark.parametrize("fits", [{}, [1], {"glm": bf.CountGLM(FORMULA)}])
def test_anything_but_fits_by_name_is_refused(fits):
    with pytest.raises(TypeError, match="fit"):
        bf.compare(fits)


def test_a_test_panel_without_its_policies_pasts_gives_a_warning(panel):
    last = panel.frame["year"] == 2019
    fit = bf.KappaN(FORMULA).fit(panel.select(~last))
    with pytest.warns(bf.BmsfitWarning, match="This panel starts in 2019"):
        bf.compare({"kappa_n": fit}, test=panel.select(last))


def test_a_test_panel_that_leaves_its_first_period_unused_is_refused():
    panel = bf.datasets.simulate_bms(policies=400, years=6, hidden_years=5)
    fit = bf.KappaN(FORMULA, history=bf.History("claim_free")).fit(panel)
    with pytest.raises(bf.DataError, match="first_period='first_year'"):
        bf.compare({"kappa_n": fit}, test=bf.Panel(panel.frame, id="policy", period="year", exposure="exposure"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("model", [bf.CountGLM("claims ~ machines", "nb2"), bf.MVNB("claims ~ machines")])
def test_a_prediction_that_overflows_is_refused_and_not_left_out(panel, model):
    test = panel.assign(machines=lambda f: f["machines"].mask(f.index == 7, 10**9))
    with pytest.raises(bf.DataError, match=r"no finite prediction from 'wild' in rows? 7 "):
        bf.compare({"wild": model.fit(panel)}, test=test)
