import json

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
SCALE = bf.Scale.step(106, 2, bottom=95, entry=100)


@pytest.fixture(scope="module")
def farms():
    return bf.datasets.simulate_bms(policies=500, years=6)


@pytest.fixture(scope="module")
def fit(farms):
    return bf.MVNB("all_claims ~ region").fit(farms)


@pytest.mark.parametrize("method", ["shared", "unbiased", "full", "individual"])
@pytest.mark.parametrize("penalty", [0, 2])
def test_a_contract_pays_the_tariffs_premium_of_its_class_and_level(farms, fit, method, penalty):
    scale = bf.Scale.step(6, 2, penalty=penalty, entry=3)
    tariff = bf.relativities(scale, fit.portfolio(), method=method)
    plan, frame = bf.RatingPlan(fit, tariff), farms.frame
    paths = [scale.trace(claims) for _, claims in frame.groupby("policy", sort=False)["all_claims"]]
    levels = [level for path in paths for level in path[:-1]]
    assert plan.levels(farms).tolist() == levels
    assert plan.renewal(farms)["level"].tolist() == [path[-1] for path in paths]
    premiums = tariff.premiums.stack()[list(zip("region=" + frame["region"].astype(str), levels, strict=True))]
    np.testing.assert_allclose(plan.predict(farms), premiums.to_numpy() * frame["exposure"], rtol=1e-9)


def test_with_amounts_the_premium_is_in_money():
    panel = bf.datasets.simulate_lgpif(entities=200)
    fit = bf.FrequencySeverity("claims ~ C(coverage)", "amount ~ C(coverage)", large_loss=3e4).fit(panel)
    tariff = bf.relativities(bf.Scale.step(4, 1), fit.portfolio(), method="unbiased")
    plan = bf.RatingPlan(fit, tariff)
    expected = tariff.premiums.to_numpy()[panel.frame["coverage"] - 1, plan.levels(panel)]
    np.testing.assert_allclose(plan.predict_amount(panel), expected)
    totals = plan.actual_vs_expected(panel).iloc[0]
    assert totals[["observed_amount", "predicted_amount"]].tolist() == pytest.approx(
        [panel.frame["amount"].sum(), expected.sum()]
    )
    projected = bf.premium_impact(panel, fit, plan).project(2)
    assert projected["expected_claims"].iloc[0] == pytest.approx(fit.renewal(panel)["premium"].sum())


def test_from_levels_in_force_it_finds_the_books_own_levels_in_any_row_order():
    book = bf.datasets.simulate_book(policies=600)
    fit = bf.MVNB("claims ~ business + offset(log(tariff_rate))").fit(book)
    plan = bf.RatingPlan(fit, bf.relativities(SCALE, fit.portfolio()), start="level")
    frame = book.frame.sample(frac=1, random_state=0)
    shuffled = bf.Panel(frame, **book.internal.roles.keywords)
    assert (plan.levels(shuffled) == frame["level"]).all()
    rate = frame["tariff_rate"] * np.exp(fit.params["Intercept"] + fit.params["business"] * frame["business"])
    expected = rate * frame["exposure"] * frame["level"].map(plan.scale.relativities)
    np.testing.assert_allclose(plan.predict(shuffled), expected)
    assert plan.rebalanced(book).predict(book).sum() == pytest.approx(frame["claims"].sum())
    by_level = plan.actual_vs_expected(shuffled, by="level")["predicted"]
    np.testing.assert_allclose(by_level, expected.groupby(frame["level"]).sum())
    assert len(plan.renewal(book, in_force=True)) == book.in_force().sum() < book.n_policies
    with pytest.raises(bf.DataError, match="'level' has no level of this scale"):
        plan.predict(book.assign(level=7))


def test_the_command_joins_segments_as_the_fit_did(tmp_path, cli):
    book = bf.datasets.simulate_book(policies=300)
    bf.BMS("claims ~ 1", jump=2, level_min=95, level_max=106, start="level").fit(book).save(tmp_path / "fit.json")
    book.frame.to_csv(tmp_path / "book.csv", index=False)
    assert cli("score", tmp_path / "fit.json", tmp_path / "book.csv", "--in-force", "-o", tmp_path / "out.csv")[0] == 0
    in_force = book.frame[book.frame["policy"].map(book.in_force())]
    assert pd.read_csv(tmp_path / "out.csv")["level"].tolist() == in_force["level"].tolist()


def test_a_saved_plan_rates_as_before_and_the_command_applies_it(farms, fit, tmp_path, cli):
    scale = bf.Scale.step(6, 2, penalty=1, entry=3)
    plan = bf.RatingPlan(fit, bf.relativities(scale, fit.portfolio(), method="unbiased")).rebalanced(farms)
    plan.save(path := tmp_path / "plan.json")
    assert bf.load(path).predict(farms).equals(plan.predict(farms))
    assert bf.load(path).scale == plan.scale
    farms.frame.to_csv(data := tmp_path / "farms.csv", index=False)
    out = tmp_path / "out.csv"
    assert cli("score", path, data, "-o", out)[0] == 0
    np.testing.assert_allclose(pd.read_csv(out)["predicted"], plan.predict(farms))
    assert cli("score", path, data, "--renewal", "--in-force", "-o", out)[0] == 0
    last = farms.frame.query("year == year.max()")["policy"]
    assert pd.read_csv(out)["policy"].tolist() == last.tolist() != farms.policies.tolist()
    np.testing.assert_allclose(pd.read_csv(out)["predicted"], plan.renewal(farms).loc[last, "predicted"])
    assert cli("score", path, data, "--renewal", "--in-force-at", 2999)[0] == 2

    document = json.loads(path.read_text())
    document["scale"]["rule"][0][0] = 99
    path.write_text(json.dumps(document))
    with pytest.raises(bf.DataError, match="damaged: scale is not valid"):
        bf.load(path)


def test_old_levels_are_converted_or_held_to_the_ends(farms, fit, tmp_path):
    tariff = bf.relativities(bf.Scale.step(6, 2, entry=3), fit.portfolio())
    first = ~farms.frame["policy"].duplicated()
    old = farms.assign(old=np.resize([0, 2, 5, 9, np.nan], len(farms)))
    with pytest.warns(bf.BmsfitWarning, match="nearest end"):
        held = bf.RatingPlan(fit, tariff, start="old").levels(old)
    assert (held == old.frame["old"].clip(0, 6).fillna(3))[first].all()
    bf.RatingPlan(fit, tariff, start="old", conversion={9: 4, 0: 1, 3: 2}).save(tmp_path / "plan.json")
    assert (bf.load(tmp_path / "plan.json").levels(old) == old.frame["old"].map({0: 1, 2: 2, 5: 2, 9: 4}).fillna(3))[
        first
    ].all()


def test_with_six_month_contracts_each_class_still_pays_its_own_premium(farms):
    halves = farms.assign(exposure=0.5)
    fit = bf.MVNB("all_claims ~ region").fit(halves)
    tariff = bf.relativities(bf.Scale.step(6, 2, entry=3), fit.portfolio(), method="individual")
    plan = bf.RatingPlan(fit, tariff)
    cells = zip("region=" + farms.frame["region"].astype(str), plan.levels(halves), strict=True)
    np.testing.assert_allclose(plan.predict(halves), tariff.premiums.stack()[list(cells)])


def test_the_count_that_drives_the_portfolio_moves_the_plan(farms, fit):
    cover, scale = bf.MVNB("claims ~ region").fit(farms), bf.Scale.step(6, 2, entry=3)
    plan = bf.RatingPlan(cover, bf.relativities(scale, cover.portfolio(farms, driven_by=fit, driving_rho=1)))
    paths = [scale.trace(claims)[-1] for _, claims in farms.frame.groupby("policy", sort=False)["all_claims"]]
    assert plan.renewal(farms)["level"].tolist() == paths
    expected = cover.renewal(farms)["predicted"][farms.in_force()].sum()
    assert bf.premium_impact(farms, cover, plan).project(1)["expected_claims"][0] == pytest.approx(expected, rel=0.05)


def test_the_relativities_command_saves_a_plan(farms, fit, tmp_path, cli):
    fit.save(tmp_path / "fit.json")
    flags = ["--top", 6, "--up", 2, "--entry", 3, "--save", tmp_path / "plan.json"]
    assert cli("relativities", "--rates", 0.1, "--variance", 1, *flags)[0] == 2
    assert cli("relativities", "--fit", tmp_path / "fit.json", "--draws", 0, *flags)[0] == 0
    plan = bf.RatingPlan(fit, bf.relativities(bf.Scale.step(6, 2, entry=3), fit.portfolio()))
    np.testing.assert_allclose(bf.load(tmp_path / "plan.json").predict(farms), plan.predict(farms))
