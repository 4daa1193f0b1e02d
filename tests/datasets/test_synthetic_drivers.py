import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmsfit as bf
from bmsfit.datasets import simulate_drivers

PRICES = [0.6, 0.7, 0.9, 1.0, 1.4, 2.0]
SCALES = {
    "step": bf.Scale.step(5, 2, relativities=PRICES),
    "memory": bf.Scale.step(5, 2, penalty=1, relativities=PRICES),
}


def plan(scale=SCALES["step"], rate=0.6, **options):
    frequency, severity = stats.nbinom(2, 2 / (2 + rate)), stats.gamma(0.8, scale=600)
    return bf.optimal_retention(scale, base_premium=200, frequency=frequency, severity=severity, **options)


def assert_means(sample, expected):
    """Within four standard errors, for a column or for its groups."""
    assert np.all(np.abs(sample.mean() - expected) <= 4 * sample.sem())


@pytest.mark.parametrize(
    ("scale", "method", "time", "hunger"),
    [
        ("step", "consistent", 1, True),
        ("step", "consistent", 0.5, True),
        ("step", "paper", 1, True),
        ("step", "paper", 1, False),
        ("memory", "consistent", 1, True),
    ],
)
def test_the_expected_cost_is_what_simulated_drivers_pay(scale, method, time, hunger):
    found = plan(SCALES[scale], method=method, time=time, interest=0.25)
    frame = simulate_drivers(found, drivers=12_000, years=50, start=0, hunger=hunger).frame
    paid = (frame["premium"] + frame["retained"] / 1.25**0.5) / 1.25 ** (frame["year"] - 1)
    costs = found.by_level.loc[0, ["expected_cost", "expected_cost_without_hunger"]].tolist()
    costs = costs if hunger else costs[::-1]
    totals = paid.groupby(frame["policy"]).sum()
    assert_means(totals, costs[0])
    assert abs(totals.mean() - costs[1]) > 10 * totals.sem()


@pytest.mark.parametrize("scale", SCALES)
def test_the_figures_by_level_and_the_totals_are_those_of_drivers_long_in_the_scale(scale):
    found = plan(SCALES[scale])
    frame = simulate_drivers(found, drivers=30_000, years=30, start=0).frame.query("year == 30")
    expected, levels = found.by_level, frame.groupby("level")
    assert_means(pd.get_dummies(frame["level"]), expected["probability"])
    assert_means(levels["claims"], expected["reported_frequency"])
    assert_means(levels["retained"], expected["retained_losses"])
    assert_means(levels["amount"], expected["reported_severity"] * expected["reported_frequency"])
    assert_means(frame["premium"], found.totals.loc["premium_income", "with_hunger"])
    assert_means(frame["amount"], found.totals.loc["claims_paid", "with_hunger"])


def test_drivers_begin_in_the_stationary_distribution():
    found = plan()
    for hunger, column in [(True, "probability"), (False, "probability_without_hunger")]:
        levels = simulate_drivers(found, drivers=20_000, years=1, hunger=hunger).frame["level"]
        assert_means(pd.get_dummies(levels), found.by_level[column])


def test_drivers_follow_the_scale_and_their_retentions():
    found = plan(SCALES["memory"])
    frame = simulate_drivers(found, drivers=200, years=8, start="(3)1").frame
    for _, driver in frame.groupby("policy"):
        assert driver["state"].tolist() == found.scale.trace(driver["claims"], start="(3)1", states=True)[:-1]
    single = frame.query("accidents == 1")
    limits = found.state_table[0][single["state"]].to_numpy()
    assert ((single["amount"] + single["retained"] > limits) == (single["claims"] == 1)).all()


def test_a_seed_fixes_the_accidents_with_or_without_hunger():
    hungry, again, other = (simulate_drivers(drivers=500, seed=seed).frame for seed in (1, 1, 2))
    honest = simulate_drivers(drivers=500, seed=1, hunger=False).frame
    pd.testing.assert_frame_equal(hungry, again)
    assert not hungry["accidents"].equals(other["accidents"])
    assert honest["claims"].equals(hungry["accidents"]) and not honest["retained"].any()
    assert honest["amount"].to_numpy() == pytest.approx((hungry["amount"] + hungry["retained"]).to_numpy())


def test_each_class_has_its_weight_and_its_starting_levels():
    start = pd.DataFrame({"old": [1, 0], "young": [1, 3]}, index=[0, 5])
    classes = {"young": plan(rate=0.8), "old": plan(rate=0.2)}
    frame = simulate_drivers(classes, weights={"old": 3, "young": 1}, start=start, years=1).frame
    assert_means(frame["risk_class"] == "old", 0.75)
    assert_means(frame.groupby("risk_class", observed=True)["accidents"], [0.8, 0.2])
    assert_means(frame.groupby("risk_class", observed=True)["level"], [3.75, 0])


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_the_models_fit_the_panel():
    panel = simulate_drivers({"a": plan(rate=0.2), "b": plan(rate=0.6)}, drivers=4_000, hunger=False)
    counts = bf.CountGLM("claims ~ risk_class", family="nb2").fit(panel)
    amounts = bf.SeverityGLM("amount ~ claims").fit(panel)
    assert (np.abs(counts.params - [np.log(0.2), np.log(3), 0.5]) < 4 * counts.bse).all()
    assert (np.abs(amounts.params - [np.log(480), 0]) < 4 * amounts.bse).all()
    # With the class hidden, a driver's past claims reveal it.
    assert bf.BMS("claims ~ 1", jump=2, level_min=97, level_max=105).fit(panel).tvalues["gamma0"] > 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drivers": 0}, "drivers must be a whole number of at least 1"),
        ({"drivers": 10**9, "years": 100}, "Simulate fewer"),
        ({"weights": [1, 2]}, "one value for each risk class"),
        ({"weights": [0, 0, 0, 0]}, "weights is zero throughout"),
        ({"start": 40}, "start 40 is not a level"),
        ({"start": [0.5, 0.5]}, "start needs 22 values"),
        ({"start": pd.DataFrame({1: [1.0]})}, "no column for the risk class 2"),
    ],
)
def test_bad_settings_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_drivers(**options)


def test_classes_must_be_retentions_on_one_scale():
    with pytest.raises(TypeError, match="result of optimal_retention"):
        simulate_drivers(plan().table)
    with pytest.raises(ValueError, match="different levels or states"):
        simulate_drivers({name: plan(scale) for name, scale in SCALES.items()})
