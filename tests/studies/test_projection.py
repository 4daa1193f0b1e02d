"""The projection, against what comes to pass in simulated books."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bmsfit as bf
from tests.studies.turning_books import FORMULA, Simulation

SCALE = {"jump": 2, "level_min": 96, "level_max": 105}
OPEN = {"joiners": 1000, "lapse": (0.125, 0.125)}
SEEDS = 3

# Each book, and the standard deviation, over ten other seeds, of the error in the five-year change of its number of
# policies, its mean relativity and its balance. That is the chance in the book's past and in its future.
BOOKS = {
    "settled and closed": (Simulation(), [1e-8, 0.0025, 0.0043]),
    "settled and open": (Simulation(**OPEN), [0.010, 0.008, 0.018]),
    "young, with two years": (Simulation(hidden=0, shown=2), [1e-8, 0.010, 0.012]),
    "lapses after claims": (Simulation(joiners=1000, lapse=(0.08, 0.4)), [0.012, 0.007, 0.012]),
    "early lapses": (Simulation(joiners=1500, lapse=(0.08, 0.2), first_lapse=0.3), [0.015, 0.007, 0.014]),
    "growing by a share": (Simulation(1280, 300, 0.15, (0.1, 0.2), hidden=8), [0.036, 0.006, 0.011]),
    "growing by a number": (Simulation(2000, 2000, 0, (0.1, 0.2), hidden=0), [0.035, 0.006, 0.011]),
    "six months": (Simulation(joiners=600, lapse=(0.06, 0.2), months=6, shown=6, hidden=40), [0.012, 0.005, 0.012]),
    "transfers and gaps": (Simulation(**OPEN, transfers=True, away=0.1), [0.015, 0.007, 0.012]),
}


def impact_of(panel, **options):
    with warnings.catch_warnings(action="ignore"):  # of a scale that is not the best
        fit = bf.BMS(FORMULA, **(options or SCALE | {"start": "level"})).fit(panel)
        return bf.premium_impact(panel, fit, fit)


def change(table):
    columns = table[["policies", "mean_relativity", "balance"]]
    return (columns.iloc[-1] / columns.iloc[0] - 1).to_numpy()


@pytest.mark.parametrize("name", BOOKS)
def test_the_projection_is_what_comes_to_pass(name):
    (book, spread), errors = BOOKS[name], []
    for frame in map(book.frame, range(SEEDS)):
        impact = impact_of(book.panel(frame))
        future = book.future(frame, frame["level"].map(impact.plan.scale.relativities))
        errors.append(change(impact.project()) - change(future))
        assert impact._turnover.lapses.by_tenure == (name == "early lapses")
    assert (np.abs(np.mean(errors, axis=0)) < 3.5 * np.array(spread) / np.sqrt(SEEDS)).all(), errors


def test_a_settled_book_drifts_on_another_scale():
    book, found, true = Simulation(**OPEN), [], []
    for frame in map(book.frame, range(SEEDS)):
        impact = impact_of(book.panel(frame), jump=3, level_min=94, level_max=110)
        levels = impact.plan.levels(bf.Panel(frame, id="policy", period="step"))
        found.append(change(impact.project())[2])
        true.append(change(book.future(frame, levels.map(impact.plan.scale.relativities)))[2])
    assert abs(np.mean(found) - np.mean(true)) < 3.5 * 0.01 / np.sqrt(SEEDS) < np.mean(true)


def test_the_steady_book_of_the_manual_drifts_only_if_it_is_closed():
    model = bf.BMS("claims ~ business + offset(log(tariff_rate))", jump=2, level_min=95, level_max=106, start="level")
    with warnings.catch_warnings(action="ignore"):
        books = [bf.datasets.simulate_book(seed, policies=5000) for seed in range(SEEDS)]
        impacts = [bf.premium_impact(book, "premium", model.fit(book)) for book in books]
    drift = np.mean([change(impact.project()) for impact in impacts], axis=0)
    assert (np.abs(drift) < 3.5 * np.array([0.012, 0.007, 0.007]) / np.sqrt(SEEDS)).all(), drift
    assert change(impacts[0].project(closed=True))[1] < -0.08
    assert np.mean([impact._turnover.lapses.rate for impact in impacts]) == pytest.approx(1 - 0.92 * 0.98, abs=0.007)


@pytest.fixture(scope="module")
def frame():
    book = Simulation(size=2000, joiners=400, lapse=(0.1, 0.4), hidden=5)
    return book.panel(book.frame(0)).frame


def annual(frame, period="year"):
    return bf.Panel(frame, id="policy", period=period, exposure="exposure")


def test_the_rates_are_the_books_own_whatever_the_periods_are_called(frame):
    years = frame.groupby("policy")["year"]
    held = frame.assign(left=years.transform("max") == frame["year"]).query("year < 2018")
    after = held.groupby(held["claims"] > 0)["left"].mean()
    joiners = (years.min() > 2015).sum() / 3
    last = frame.query("year == 2018")
    for panel in (annual(frame.sample(frac=1, random_state=0)), annual(frame.assign(t=frame["year"] * 100 + 12), "t")):
        impact = impact_of(panel)
        lapses, table = impact._turnover.lapses, impact.project(2)
        assert_allclose([lapses.after_none, lapses.after_claim, impact._turnover.joiners], [*after, joiners])
        assert table["policies"][1] == pytest.approx((1 - (last["claims"] > 0).map(after)).sum() + joiners)
        assert_allclose(table["mean_premium"] * table["policies"], table["income"])
        assert_allclose(table["balance"] * (1 + table["base_rise"].fillna(0)).cumprod(), table["balance"][0])


def test_lapses_that_grow_along_the_scale_are_found():
    book, rng = Simulation(size=20_000, hidden=6, shown=2), np.random.default_rng(0)
    frame = book.panel(book.frame(0)).frame
    first = frame.query("step == 0")
    left = first["policy"][rng.random(len(first)) < 0.05 + 0.03 * (first["level"] - 96)]
    lapses = impact_of(annual(frame[~(frame["policy"].isin(left) & (frame["step"] == 1))]))._turnover.lapses
    assert lapses.by_level and not lapses.by_tenure
    assert_allclose(lapses.chances[0, [0, 4], 0], [0.05, 0.17], atol=0.04)  # the truth is not quite logistic


def test_a_book_with_no_turnover_stays_closed(frame):
    impact = impact_of(annual(frame[frame.groupby("policy")["year"].transform("size") == 4]))
    pd.testing.assert_frame_equal(impact.project(), impact.project(closed=True))
    assert np.ptp(impact.project()["expected_claims"]) < 1e-4


def test_what_a_panel_cannot_show_is_told(frame):
    one_year = impact_of(annual(frame.query("year == 2018")))
    with pytest.warns(bf.BmsfitWarning, match="too short to show a renewal"):
        pd.testing.assert_frame_equal(one_year.project(), one_year.project(closed=True))
    with pytest.warns(bf.BmsfitWarning, match="none ever leaves"):
        impact_of(annual(frame[frame.groupby("policy")["year"].transform("max") == 2018])).project()
    with pytest.warns(bf.BmsfitWarning, match="last year is complete"):
        impact_of(annual(frame.query("year < 2018 or policy % 2 == 0"))).project()
    with pytest.warns(bf.BmsfitWarning, match="In the last year 0 policies joined"):
        impact_of(annual(frame[frame.groupby("policy")["year"].transform("min") < 2018])).project()


def test_policies_that_left_may_lack_their_covariates(frame):
    plan, left = impact_of(annual(frame)).plan, frame.groupby("policy")["year"].transform("max") < 2018
    impact = bf.premium_impact(annual(frame.assign(rate=frame["rate"].mask(left))), plan, plan)
    with pytest.warns(bf.BmsfitWarning, match="from the policies in force alone"):
        found = impact.project(1)
    assert_allclose(found["policies"], bf.premium_impact(annual(frame), plan, plan).project(1)["policies"])


def test_a_plan_in_money_expects_the_claims_times_their_size(frame):
    panel = annual(frame.assign(amount=frame["claims"] * np.random.default_rng(0).gamma(2, 500, len(frame))))
    counts, risk = impact_of(panel), bf.MVNB(FORMULA, start="level").fit(panel)
    with warnings.catch_warnings(action="ignore"):
        fit = bf.PurePremium(counts.plan.fit.model, bf.SeverityGLM("amount ~ 1")).fit(panel)
    size = panel.frame["amount"].sum() / frame["claims"].sum()
    for own in (None, risk):
        ratio = bf.premium_impact(panel, fit, fit).project(risk=own) / counts.project(risk=own)
        assert_allclose(ratio[["expected_claims", "income", "balance"]], np.tile([size, size, 1], (6, 1)), rtol=1e-6)


def test_the_command_offers_the_closed_book(frame, tmp_path, cli):
    impact_of(annual(frame)).plan.fit.save(saved := tmp_path / "fit.json")
    frame.to_csv(data := tmp_path / "book.csv", index=False)
    count, command = f"{(frame['year'] == 2018).sum():,}", ["impact", saved, data, "--current", saved]
    tables = [cli(*command, "--years", 2, *flag)[1].partition("The years to come")[2] for flag in ([], ["--closed"])]
    assert [table.count(count) for table in tables] == [1, 3]
    assert "--years" in cli(*command, "--closed")[2]
