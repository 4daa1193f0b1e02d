import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


def bent(claims):
    return 0.9 * (1 - np.exp(-claims / 2))


@pytest.fixture(scope="module")
def panel():
    """The log mean falls by 0.1 with each claim-free year, and rises ever less with each claim."""
    rng, size, years = np.random.default_rng(0), 6000, []
    urban, free, past = rng.integers(2, size=size), np.zeros(size), np.zeros(size)
    for year in range(6):
        exposure = rng.uniform(0.5, 1, size)
        claims = rng.poisson(exposure * np.exp(-1 + 0.3 * urban - 0.1 * free + bent(past)))
        columns = {"urban": urban, "free": free, "past": past, "exposure": exposure, "claims": claims}
        years.append(pd.DataFrame({"policy": np.arange(size), "year": year, **columns}))
        free, past = free + (claims == 0), past + claims
    return bf.Panel(pd.concat(years, ignore_index=True), id="policy", period="year", exposure="exposure")


def peer(formula, frame):
    return smf.glm(formula, frame, family=sm.families.Poisson(), exposure=frame["exposure"]).fit()


def test_the_curves_find_a_straight_line_and_a_bend(panel):
    gam = bf.history_gam("claims ~ urban", panel)
    free, past = gam.curves["claim_free_years"], gam.curves["past_claims"].loc[:8]
    for curve, truth in [(free, -0.1 * free.index), (past, bent(past.index))]:
        error = np.log(curve["upper"] / curve["relativity"]) / 1.96
        assert (np.abs(np.log(curve["relativity"]) - truth) <= 3 * error).all() and error.max() < 0.1
    assert gam.table.loc["gam", "aic"] < gam.table.loc["kappa_n", "aic"] - 50
    assert past["contracts"].tolist() == panel.frame["past"].value_counts().sort_index().loc[:8].tolist()


def test_a_heavy_penalty_gives_the_kappa_n_model(panel):
    gam, line = bf.history_gam("claims ~ urban", panel, penalty=1e10), peer("claims ~ urban + free + past", panel.frame)
    curve = gam.curves["past_claims"]
    expected = np.exp(line.params["past"] * curve.index.to_numpy())
    assert curve["relativity"].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert curve["kappa_n"].to_numpy() == pytest.approx(expected)
    error = line.bse["past"] * np.sqrt(max(1, line.pearson_chi2 / line.df_resid))
    assert np.log(curve["upper"] / curve["relativity"])[1] == pytest.approx(1.959964 * error, rel=1e-3)
    assert gam.table["n_params"].tolist() == pytest.approx([4, 4], abs=0.01)


def test_a_light_penalty_on_four_splines_gives_cubic_polynomials(panel):
    gam = bf.history_gam("claims ~ urban", panel, df=4, penalty=1e-8)
    cubic = peer("claims ~ urban + free + I(free**2) + I(free**3) + past + I(past**2) + I(past**3)", panel.frame)
    assert gam.table.loc["gam", ["llf", "aic"]].tolist() == pytest.approx([cubic.llf, cubic.aic], abs=1e-3)


def test_each_claim_type_gets_a_curve_on_the_rated_contracts_of_an_artificial_history():
    panel = bf.datasets.simulate_bms(policies=500, years=6, hidden_years=4)
    history = {"rating_from": 2017, "history": bf.History("expected"), "scope": ["claims", "other_claims"]}
    gam = bf.history_gam(bf.BMS("claims ~ log(machines)", **history), panel)
    assert list(gam.curves) == ["claim_free_years", "past_claims[claims]", "past_claims[other_claims]"]
    assert {curve["contracts"].sum() for curve in gam.curves.values()} == {(panel.frame["year"] >= 2017).sum()}
    assert gam.table.loc["gam", "llf"] >= gam.table.loc["kappa_n", "llf"] - 1e-6


def test_two_years_and_a_category_without_claims_are_enough(panel):
    short = panel.select(panel.frame["year"] < 2)
    quiet = short.frame.groupby("policy")["claims"].transform("sum").eq(0) & (short.frame["policy"] < 50)
    gam = bf.history_gam("claims ~ C(quiet)", short.assign(quiet=quiet))
    assert gam.curves["claim_free_years"].index.tolist() == [0, 1] and "past_claims" in repr(gam)
    assert gam.table.loc["gam", "llf"] >= gam.table.loc["kappa_n", "llf"] - 1e-6


@pytest.mark.parametrize("options", [{"df": 3}, {"penalty": 0}, {"alpha": 5}, {"alpha": "0.05"}])
def test_an_unsound_setting_is_refused(panel, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        bf.history_gam("claims ~ 1", panel, **options)
