"""Pure premiums on held-out data, actual against expected, lift, and every study on contracts in segments."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bmsfit as bf
from bmsfit.panel.contracts.odd_years import odd_years
from tests.books import CAP, book, in_segments, panel_of

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region + offset(log(tariff))"
GLM, MVNB, SEVERITY = bf.CountGLM(FORMULA), bf.MVNB(FORMULA), bf.SeverityGLM("amount ~ region", large_loss=CAP)
BMS = bf.BMS(FORMULA, "nb2", start="in_force", jump=range(2, 4), level_min=96, level_max=108)
JOINT = bf.FrequencySeverity(FORMULA, "amount ~ 1", copula="independent", large_loss=CAP)
QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def frame():
    return book(600)[0].sample(frac=1, random_state=0).rename(index="r{}".format)


@pytest.fixture(scope="module")
def cv(frame):
    return bf.cross_validate(
        {"glm": GLM, "bms": BMS, "joint": JOINT}, panel_of(frame), severity=SEVERITY, folds=2, **QUIET
    )


def test_held_out_premiums_are_those_of_fits_by_hand(frame, cv):
    train, test = panel_of(frame[cv.fold == 2]), panel_of(frame[cv.fold == 1])
    premiums = cv.premiums[cv.fold == 1]
    assert_allclose(premiums["bms"], BMS.fit(train).predict(test) * SEVERITY.fit(train).predict(test), rtol=1e-6)
    assert_allclose(premiums["joint"], JOINT.fit(train).predict_amount(test), rtol=1e-5)


@pytest.mark.parametrize("power", [1.2, 1.5])
def test_the_measures_of_amounts_agree_with_statsmodels_and_brute_force(frame, cv, power):
    table, years, cost = cv.amounts("glm", power=power), frame["exposure"], frame["amount"]
    family = sm.families.Tweedie(var_power=power)
    terms = {name: family.resid_dev(cost / years, own / years, years) ** 2 for name, own in cv.premiums.items()}
    for name, premium in cv.premiums.items():
        excess = (terms[name] - terms["glm"]).groupby(frame["policy"]).sum()
        expected = [terms[name].sum(), excess.sum(), excess.std() * len(excess) ** 0.5, premium.sum() / cost.sum()]
        assert_allclose(
            table.loc[name, ["deviance", "difference", "std_error", "balance"]].astype(float), expected, atol=1e-6
        )
        gini = 0
        for fold in (1, 2):
            rate, w, y = (own[cv.fold == fold].to_numpy() for own in ((premium / years).astype("float32"), years, cost))
            gini += y @ np.sign(rate[:, None] - rate) @ w / w.sum() / cost.sum()
        assert table.loc[name, "gini"] == pytest.approx(gini)
    assert "Pure premiums" in str(cv) and "(severity)" not in cv.params.index.unique("model")


def test_the_verdict_names_failed_and_unbalanced_models(frame):
    half = bf.CountGLM("claims ~ 0 + size + offset(log(tariff) - 8 * size ** 8 / 256)")
    models = {"glm": GLM, "half": half, "mvnb": MVNB, "lost": bf.CountGLM("claims ~ absent")}
    with pytest.warns(bf.BmsfitWarning, match="'half' predicts .* of the observed held-out claims, which rules it out"):
        cv = bf.cross_validate(models, panel_of(frame), folds=2, **QUIET)
    assert cv.ranking()["status"].to_dict() == {
        "mvnb": "balanced",
        "glm": "balanced",
        "half": "unbalanced",
        "lost": "failed",
    }
    assert cv.verdict.startswith("'mvnb' has the lowest deviance of the sound tariffs, and leads each")
    assert "no score for 'lost'" in cv.verdict and cv.verdict in str(cv)
    with pytest.raises(ValueError, match="No pure premium was scored"):
        cv.amounts()


def test_a_failed_severity_leaves_the_counts_scored(frame):
    severities = {"glm": SEVERITY, "mvnb": bf.SeverityGLM("amount ~ size + I(2 * size)")}
    cv = bf.cross_validate({"glm": GLM, "mvnb": MVNB}, panel_of(frame), severity=severities, folds=2, **QUIET)
    assert cv.table["deviance"].notna().all() and cv.amounts()["status"]["mvnb"] == "failed"
    assert any("(severity 2)" in note and "collinear" in note for note in cv.notes)


@pytest.mark.parametrize(
    ("severity", "error", "message"),
    [
        ("amount ~ 1", TypeError, "SeverityGLM"),
        (bf.SeverityGLM("amount ~ claims"), ValueError, "not known when a premium is set"),
        (bf.SeverityGLM("amount ~ 1", claims="year"), ValueError, "claims='claims'"),
        (bf.SeverityGLM("cost ~ 1"), bf.DataError, "no column 'cost'"),
        ({"gml": SEVERITY}, ValueError, "'gml'"),
    ],
)
def test_an_unfit_severity_is_refused(frame, severity, error, message):
    with pytest.raises(error, match=message):
        bf.cross_validate({"glm": GLM}, panel_of(frame), severity=severity, **QUIET)


def test_actual_vs_expected_is_a_grouped_sum_with_a_clustered_error(frame):
    frame = frame.assign(kind=frame["region"].where(frame["policy"] % 7 > 0))
    panel = panel_of(frame)
    fit = bf.KappaN(FORMULA, rating_from=2017).fit(panel)
    rated = frame.assign(predicted=fit.predict(panel)).query("year >= 2017")
    for by in ("kind", ["year", "region"]):
        expected = rated.groupby(by, dropna=False)[["exposure", "claims", "predicted"]].sum()
        table = fit.actual_vs_expected(panel, by)
        assert table.index.equals(expected.index)
        assert_allclose(table.iloc[:, :4], expected.assign(ratio=expected["claims"] / expected["predicted"]))
    model = smf.glm("claims ~ 1", rated, family=sm.families.Poisson(), exposure=rated["predicted"])
    error = model.fit(cov_type="cluster", cov_kwds={"groups": rated["policy"]}).bse.iloc[0]
    assert fit.actual_vs_expected(panel)["std_error"].item() == pytest.approx(error, rel=1e-4)
    bands = fit.actual_vs_expected(panel, "size")
    assert_allclose(bands["exposure"], rated["exposure"].sum() / 10, atol=1)
    assert bands.index[0].startswith("0.5") and len(fit.actual_vs_expected(panel, frame["size"][::-1], bands=3)) == 3


def test_actual_vs_expected_by_level_and_in_money(frame):
    panel = panel_of(frame)
    scale = BMS.fit(panel)
    assert_allclose(
        scale.actual_vs_expected(panel, "level")["observed"], frame["claims"].groupby(scale.levels(panel)).sum()
    )
    joint, severity = JOINT.fit(panel), SEVERITY.fit(panel)
    costs = frame.groupby("region")["amount"].sum()
    table = joint.actual_vs_expected(panel, "region")
    assert_allclose(table["ratio_amount"], costs / joint.predict_amount(panel).groupby(frame["region"]).sum())
    charged = (severity.predict(panel) * frame["claims"]).groupby(frame["region"]).sum()
    assert_allclose(severity.actual_vs_expected(panel, "region")["ratio"], costs / charged)
    with pytest.raises(bf.DataError, match="no column 'level'"):
        joint.actual_vs_expected(panel, "level")
    with pytest.warns(bf.BmsfitWarning, match="a shortfall beyond chance"):
        GLM.fit(panel).actual_vs_expected(panel.assign(claims=2 * frame["claims"]))


def yearly(rates, policies, seed=0):
    rng, year = np.random.default_rng(seed), np.tile(np.arange(len(rates)), policies)
    effect = np.repeat(rng.gamma(1, 1, policies), len(rates))
    frame = pd.DataFrame({"policy": np.repeat(np.arange(policies), len(rates)), "year": 2015 + year, "exposure": 1.0})
    return panel_of(frame.assign(claims=rng.poisson(np.array(rates)[year] * effect)))


def test_an_odd_year_is_flagged_and_chance_or_a_trend_is_not():
    late = yearly([0.2, 0.2, 0.2, 0.2, 0.12], 3000)
    with pytest.warns(bf.BmsfitWarning, match="in 2019 is 0.1.*may not all be reported"):
        bf.CountGLM("claims ~ C(year)").fit(late).actual_vs_expected(late, "year")
    assert "in 2019" in bf.cross_validate({"glm": bf.CountGLM("claims ~ 1")}, late, folds=2, **QUIET).notes[-1]
    for rates, years in [
        ([0.2, 0.2, 0.3, 0.2, 0.2], [2017]),
        ([0.2] * 4 + [0.15, 0.0], [2019, 2020]),
        ([0.2, 0.1], [2016]),
    ]:
        assert [int(note.split()[5]) for note in odd_years(yearly(rates, 10_000), "claims")] == years
    assert not odd_years(yearly(0.3 * 0.93 ** np.arange(8), 30_000), "claims")
    assert sum(bool(odd_years(yearly([0.1] * 6, 300, seed), "claims")) for seed in range(100)) <= 2


def test_lift_and_double_lift_are_sums_in_bands_of_equal_exposure(frame, cv):
    panel = panel_of(frame.assign(exposure=1.0, premium=300 * frame["tariff"]))
    fit, other = (bf.CountGLM(f"claims ~ {terms}").fit(panel) for terms in ("size + region", "region"))
    own = fit.predict(panel)
    today = panel.frame["premium"] * frame["claims"].sum() / panel.frame["premium"].sum()
    for against, theirs in [(None, None), (other, other.predict(panel)), ("premium", today)]:
        band = pd.qcut(own if theirs is None else own / theirs, 5)
        table = bf.lift(fit, panel, against=against, bands=5)
        for column, values in {"observed": frame["claims"], "predicted": own, "against": theirs}.items():
            if values is not None:
                assert_allclose(table[column], values.groupby(band, observed=True).sum())
    assert len(bf.lift(other, panel)) == 3  # equal premiums are never parted
    held = bf.lift("joint", cv, against="glm", amounts=True).sum()
    assert_allclose(
        held[["observed", "predicted", "against"]], [frame["amount"].sum(), *cv.premiums[["joint", "glm"]].sum()]
    )
    with pytest.raises(ValueError, match="claim counts only"):
        bf.lift(fit, panel, amounts=True)


def test_the_charts_draw_the_tables(frame, cv):
    from matplotlib.figure import Figure

    table = bf.lift("bms", cv, against="glm")
    ax = bf.plots.double_lift("bms", "glm", cv, ax=Figure().subplots())
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose([curves["bms"], curves["glm"]], table[["predicted", "against"]].T / table["exposure"])
    panel = panel_of(frame)
    fit = SEVERITY.fit(panel)
    assert bf.plots.lift(fit, panel, ax=Figure().subplots()).get_ylabel() == "Mean claim"
    table = fit.actual_vs_expected(panel, ["region", "year"])
    ax = bf.plots.actual_vs_expected(table, ax=Figure().subplots())
    assert_allclose(ax.containers[0][0].get_ydata().astype(float), table["ratio"])


@pytest.fixture(scope="module", params=[False, True], ids=["segments", "renewal_months"])
def panels(request):
    return in_segments(*book(300, seed=3), dated=request.param, single=request.param)


@pytest.mark.parametrize("split", [{"folds": 2}, {"rolling_from": 2019}])
def test_splitting_contracts_changes_no_held_out_score(panels, split):
    models = {"glm": bf.CountGLM("claims ~ size", "pig1"), "bms": BMS, "mvnb": MVNB, "joint": JOINT}
    a, b = (bf.cross_validate(models, panel, severity=SEVERITY, **split, **QUIET) for panel in panels)
    assert a.contracts == b.contracts and a.failures.empty
    for read in (lambda cv: cv.table, lambda cv: cv.by_fold, lambda cv: cv.amounts(), lambda cv: bf.lift("bms", cv)):
        assert_frame_equal(read(b), read(a), rtol=1e-5, atol=1e-6)
    rows = panels[1].frame
    share = rows["exposure"] / rows.groupby(["policy", "year"])["exposure"].transform("sum")
    whole = a.premiums.set_axis(pd.MultiIndex.from_frame(panels[0].frame[["policy", "year"]]))
    assert_allclose(
        b.premiums,
        whole.loc[list(zip(rows["policy"], rows["year"], strict=True))].mul(share.to_numpy(), axis=0),
        rtol=1e-5,
    )


def test_splitting_contracts_changes_no_other_study(panels):
    def tables(panel):
        fits = {"glm": GLM.fit(panel), "bms": BMS.fit(panel), "mvnb": MVNB.fit(panel)}
        found = bf.dependence_by_level(panel, "amount ~ region", levels=fits["bms"], min_contracts=3, large_loss=CAP)
        gam = bf.history_gam(BMS, panel, penalty=10)
        draws = bf.bootstrap(SEVERITY, panel, draws=3, **QUIET).draws
        lift = bf.lift(fits["mvnb"], panel, against=fits["glm"])
        return [
            bf.compare(fits, test=panel),
            found.table,
            found.trend.to_frame(),
            gam.table,
            *gam.curves.values(),
            draws,
            lift,
        ]

    for a, b in zip(*map(tables, panels), strict=True):
        assert_frame_equal(b, a, rtol=1e-5, atol=1e-6)


def test_the_gam_takes_the_levels_in_force_and_the_offset(frame):
    panel = panel_of(frame.assign(in_force=100 + 2 * np.minimum(frame.groupby("policy")["claims"].transform("sum"), 4)))
    gam = bf.history_gam(bf.BMS(FORMULA, start="in_force"), panel, penalty=1e7)
    past = frame.sort_values("year").assign(
        free=lambda rows: (rows["claims"] == 0) * 1, in_force=panel.frame["in_force"]
    )
    before = past.groupby("policy")[["claims", "free"]].cumsum() - past[["claims", "free"]]
    past = past.assign(n=before["claims"], k=before["free"])
    for name, terms in {"kappa_n": "n + I(in_force - k)", "gam": "n + k + in_force"}.items():
        expected = smf.glm(
            f"claims ~ region + {terms}", past, family=sm.families.Poisson(), exposure=past["exposure"] * past["tariff"]
        )
        assert gam.table["llf"][name] == pytest.approx(expected.fit().llf, abs=0.05)


def test_every_segment_gets_its_contract_s_item_risk(panels):
    whole, split = panels
    risk = bf.item_risk("claims ~ size", whole)
    expected = risk.fit.predict(whole).set_axis(pd.MultiIndex.from_frame(whole.frame[["policy", "year"]]))
    for contracts, items in [(split, whole), (split, split), (whole, split)]:
        keys = pd.MultiIndex.from_frame(contracts.frame[["policy", "year"]])
        assert_allclose(risk.by_contract(contracts, items), expected[keys])


def test_a_checkpoint_knows_single_claims_levels_in_force_and_offsets(tmp_path):
    totals, singles = (in_segments(*book(200), single=single)[0] for single in (False, True))
    moved = totals.assign(in_force=100), totals.assign(tariff=totals.frame["size"])
    seen = []
    for panel in (totals, singles, *moved):
        cv = bf.cross_validate({"bms": BMS}, panel, severity=SEVERITY, holdout=0.5, checkpoint=tmp_path, **QUIET)
        seen.append(cv.amounts()["deviance"].item())
    assert len(set(seen)) == 4


def test_the_gam_takes_a_table_s_levels_in_force_as_categories(frame):
    level = (frame["in_force"] - 96).where(frame["policy"] % 3 > 0)
    panel = panel_of(frame.assign(old=level.where(frame["year"] == 2015), label=level.fillna(0)))
    gam = bf.history_gam(bf.TableBMS(FORMULA, levels=5, start="old"), panel, penalty=10)
    assert_frame_equal(gam.table, bf.history_gam(f"{FORMULA} + C(label)", panel, penalty=10).table, rtol=1e-6)
    with pytest.raises(ValueError, match="already stands for them"):
        bf.history_study(bf.KappaN(FORMULA, start="in_force", rating_from=2018), panel)
