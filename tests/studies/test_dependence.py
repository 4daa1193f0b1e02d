import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.genmod import families

from bmsfit import BMS, BmsfitWarning, DataError, Panel, dependence_by_level

FORMULA = "amount ~ region"


@pytest.fixture(scope="module")
def panel():
    """Synthetic contracts whose slope is 0.15 - 0.1 * level."""
    rng, size = np.random.default_rng(0), 6_000
    frame = pd.DataFrame({"policy": np.repeat(np.arange(size // 4), 4), "year": np.tile(np.arange(4), size // 4)})
    frame["region"], frame["level"] = rng.choice(list("ab"), size), rng.integers(0, 4, size)
    frame["claims"] = rng.poisson(np.repeat(rng.gamma(2, 0.4, size // 4), 4))
    frame["all_claims"] = frame["claims"] + rng.poisson(0.3, size)
    means = np.exp(
        5 + 0.3 * (frame["region"] == "b") + 0.2 * frame["level"] + (0.15 - 0.1 * frame["level"]) * frame["claims"]
    )
    frame["amount"] = rng.gamma(3 * frame["claims"], means / 3)
    return Panel(frame.sample(frac=1, random_state=0), id="policy", period="year")


@pytest.fixture(scope="module")
def found(panel):
    return dependence_by_level(panel, FORMULA)


@pytest.mark.parametrize(("family", "scope"), [("gamma", None), ("inverse_gaussian", None), ("gamma", "all_claims")])
def test_the_three_models_are_the_papers_equations_in_statsmodels(panel, family, scope):
    found = dependence_by_level(panel, FORMULA, family=family, scope=scope, alpha=0.1)
    rows = panel.frame.query("claims > 0").eval("average = amount / claims").eval(f"n = {scope or 'claims'}")
    kind = {"gamma": families.Gamma, "inverse_gaussian": families.InverseGaussian}[family](families.links.Log())
    constant, by_level, trend, level_only = (
        smf.glm(f"average ~ region + {terms}", rows, family=kind, var_weights=rows.claims).fit(
            tol=1e-10, tol_criterion="params"
        )
        for terms in ("n", "C(level) + C(level):n", "n * level", "n + level")
    )

    def figures(fit, terms):
        table = pd.concat([fit.params, fit.bse, fit.conf_int(0.1)], axis=1)
        return pytest.approx(table.loc[terms].to_numpy(), abs=1e-6)

    columns = ["estimate", "std_error", "lower", "upper"]
    assert found.constant[columns].to_numpy() == figures(constant, "n")
    assert found.trend[columns].to_numpy() == figures(trend, "n:level")
    assert found.table[["slope", *columns[1:]]].to_numpy() == figures(by_level, by_level.params.index[-4:])
    line = trend.params["n"] + trend.params["n:level"] * np.arange(4)
    assert found.table["trend"].to_numpy() == pytest.approx(line, abs=1e-6)
    chi2 = (level_only.deviance - trend.deviance) / trend.scale
    assert found.trend["chi2"] == pytest.approx(chi2, rel=1e-5)
    assert np.log(found.trend["chi2_p_value"]) == pytest.approx(stats.chi2.logsf(chi2, 1), rel=1e-4)


def test_the_true_slopes_are_recovered(found):
    assert (np.abs(found.table["slope"] - (0.15 - 0.1 * np.arange(4))) < 3 * found.table["std_error"]).all()
    assert abs(found.trend["estimate"] + 0.1) < 3 * found.trend["std_error"]
    assert "Change in slope per level: -0." in repr(found)


def test_the_counts_are_those_of_the_frame(panel, found):
    claims = panel.frame["claims"]
    flags = pd.DataFrame({"contracts": claims >= 0, "with_claims": claims >= 1, "multi_claim": claims >= 2})
    pd.testing.assert_frame_equal(found.table[flags.columns], flags.groupby(panel.frame["level"]).sum())


def test_a_thin_level_is_marked_and_not_estimated(panel):
    levels, claims = panel.frame["level"].to_numpy().copy(), panel.frame["claims"].to_numpy()
    levels[np.r_[np.flatnonzero(claims == 1)[:30], np.flatnonzero(claims == 2)[:9]]] = 4
    levels[np.flatnonzero(claims == 2)[9:29]] = 5
    levels[np.flatnonzero(claims == 0)[:5]] = 6
    table = dependence_by_level(panel, FORMULA, levels=levels).table
    few, same = "too few multi-claim contracts", "every count is the same"
    assert table["status"].tolist() == ["estimated"] * 4 + [few, same, few]
    assert table.loc[4:, ["slope", "std_error", "p_value", "lower", "upper"]].isna().all().all()
    assert dependence_by_level(panel, FORMULA, levels=levels, min_contracts=9).table.loc[4, "status"] == "estimated"
    assert dependence_by_level(panel, FORMULA, min_contracts=10**6).table["slope"].isna().all()


@pytest.mark.parametrize(
    ("make", "labels", "sign"),
    [
        (lambda levels: levels.sort_index() + 100, [100, 101, 102, 103], 1),
        (lambda levels: levels.astype(str).tolist(), [0, 1, 2, 3], 1),
        (lambda levels: pd.Categorical(levels, ordered=True), [0, 1, 2, 3], 1),
        (lambda levels: pd.Categorical.from_codes(levels, list("ZBMA"), ordered=True), list("ZBMA"), 1),
        (lambda levels: pd.Categorical(levels, [3, 2, 1, 0], ordered=True), [3, 2, 1, 0], -1),
    ],
    ids=["series in another order", "text", "ordered numbers", "ordered labels", "best is highest"],
)
def test_levels_may_come_in_any_form_and_keep_their_order(panel, found, make, labels, sign):
    other = dependence_by_level(panel, FORMULA, levels=make(panel.frame["level"]))
    assert other.table.index.tolist() == labels
    assert other.table["slope"].to_numpy()[::sign] == pytest.approx(found.table["slope"].to_numpy())
    assert sign * other.trend["estimate"] == pytest.approx(found.trend["estimate"])


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_fitted_bms_gives_the_levels_of_its_scale(panel):
    fit = BMS("claims ~ region", jump=1, level_min=98, level_max=103).fit(panel)
    policies = panel.frame.sort_values("year").groupby("policy")["claims"]
    traced = policies.transform(lambda claims: fit.scale.trace(claims)[:-1])
    table = dependence_by_level(panel, FORMULA, levels=fit).table
    assert table.index.tolist() == list(range(98, 104))
    pd.testing.assert_frame_equal(table, dependence_by_level(panel, FORMULA, levels=traced).table)


def test_columns_may_have_any_name(panel, found):
    names = {"level": "BM class", "claims": "N claims", "amount": "Paid (EUR)", "region": "level"}
    renamed = Panel(panel.frame.rename(columns=names), id="policy", period="year")
    other = dependence_by_level(renamed, "`Paid (EUR)` ~ level", levels="BM class", claims="N claims")
    pd.testing.assert_frame_equal(other.table, found.table)


def test_contracts_with_no_level_are_left_out_with_a_warning(panel):
    later = panel.frame["year"] > 0
    with pytest.warns(BmsfitWarning, match="1,500 of the 6,000 contracts have no level"):
        table = dependence_by_level(panel, FORMULA, levels=panel.frame["level"].where(later)).table
    pd.testing.assert_frame_equal(table, dependence_by_level(panel.select(later), FORMULA).table)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"formula": "amount ~ region + claims"}, ValueError, "Remove 'claims' from the formula"),
        ({"formula": "amount ~ C(level)"}, ValueError, "Remove 'level' from the formula"),
        ({"levels": "levle"}, DataError, "Did you mean 'level'"),
        ({"levels": "region"}, DataError, "Column 'region' has the level .* in row"),
        ({"levels": "amount"}, DataError, "Group them"),
        ({"levels": np.zeros(6_000)}, DataError, "a trend needs two levels"),
        ({"levels": [1, 2]}, ValueError, "one value for each of 6,000 rows"),
        ({"levels": pd.Series([1, 2])}, DataError, "index of levels"),
        ({"claims": "all_claims"}, DataError, "no positive amount"),
    ],
)
def test_bad_input_is_refused_by_name(panel, options, error, message):
    with pytest.raises(error, match=message):
        dependence_by_level(panel, **{"formula": FORMULA, **options})
