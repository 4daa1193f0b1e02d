import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bmsfit import BmsfitWarning, Scale, optimal_retention
from bmsfit.datasets.park_setting import class_retention

DRIVER = {"base_premium": 200, "frequency": stats.poisson(0.3), "severity": stats.expon(scale=500)}
# "new" leads to "good" or "bad", and neither is ever left.
FORKED = pd.DataFrame({"level": ["good", "new", "bad"], "relativity": [0.5, 1, 2]}).assign(
    **{"0": ["good", "good", "bad"], "1": ["good", "bad", "bad"]}
)


def test_example_1_reports_four_of_five_losses():
    year = class_retention("korean", 4).decide([180, 13, 317, 34, 9], level=18)
    assert year["already_reported"].tolist() == [0, 1, 1, 2, 3]
    assert year["retention"].round().tolist() == [129, 49, 49, 0, 0]
    assert year.loc[year["report"], "loss"].tolist() == [180, 317, 34, 9]


def test_a_year_begins_at_the_entry_level_and_may_have_no_losses():
    found = class_retention("korean", 4)
    assert found.decide([1])["retention"].item() == found.table.loc[14, 0]
    assert found.decide([]).empty
    with pytest.raises(ValueError, match="level 30 is not a level"):
        found.decide([1], level=30)
    with pytest.raises(ValueError, match="-5 at position 1"):
        found.decide([1, -5])


def test_two_levels_have_the_closed_form():
    found = optimal_retention(Scale.step(1, 1, relativities=[1, 2]), **DRIVER)
    # Both levels have the same future, so a first claim costs one surcharge, and later ones nothing.
    assert found.table.to_numpy()[:, :2] == pytest.approx(np.array([[200, 0], [200, 0]]))
    share = np.exp(-200 / 500)
    surcharged = 1 - np.exp(-0.3 * share)
    before = surcharged / share  # the accidents up to the first claim
    claims, retained = surcharged + 0.3 - before, before * (500 - 700 * share)
    expected = {
        "premium": 200,
        "share_reported": claims / 0.3,
        "reported_frequency": claims,
        "reported_severity": (150 - retained) / claims,
        "retained_losses": retained,
        "expected_cost": 200 + 10 * 200 * (1 + surcharged) + 11 * retained / 1.1**0.5,
        "expected_cost_without_hunger": 200 + 10 * 200 * (2 - np.exp(-0.3)),
        "probability": 1 - surcharged,
        "probability_without_hunger": np.exp(-0.3),
    }
    assert found.by_level.loc[0].to_dict() == pytest.approx(expected)
    assert found.totals.loc["premium_income"].tolist() == pytest.approx(
        [200 * (1 + surcharged), 200 * (2 - np.exp(-0.3))]
    )
    assert found.totals.loc["claims_paid"].tolist() == pytest.approx([150 - retained, 150])


@pytest.mark.parametrize("scale", [Scale.named("italy"), Scale.step(6, 2, penalty=2, relativities=np.arange(1, 8))])
def test_without_hunger_the_scale_has_its_usual_distribution_and_income(scale):
    found = optimal_retention(scale, **DRIVER)
    assert found.by_level["probability_without_hunger"].to_numpy() == pytest.approx(scale.stationary(0.3).to_numpy())
    assert found.totals.loc["mean_relativity", "without_hunger"] == pytest.approx(scale.average_premium(0.3))
    assert found.totals.loc["premium_income"].is_monotonic_increasing
    assert (found.by_level["expected_cost"] < found.by_level["expected_cost_without_hunger"]).all()


def test_a_level_with_several_states_shows_a_mean_of_them():
    scale = Scale.step(6, 2, penalty=2, relativities=np.arange(1, 8))
    found = optimal_retention(scale, **DRIVER)
    states = found.state_table[0].groupby(scale.state_levels)
    assert found.table[0].between(states.min() - 1e-9, states.max() + 1e-9).all()
    assert (states.max() - states.min()).max() > 1
    assert found.decide([1], level="(3)1")["retention"].item() == found.state_table.loc["(3)1", 0]
    assert "(3)1" in repr(found)


def test_a_scale_that_forks_is_followed_from_its_entry_level():
    found = optimal_retention(Scale.from_table(FORKED, entry="new"), **DRIVER)
    assert found.table.loc["new", 0] == pytest.approx(1.5 * 200 * 11)
    good = np.exp(-0.3 * np.exp(-1.5 * 200 * 11 / 500))
    assert found.by_level["probability"].tolist() == pytest.approx([good, 0, 1 - good], abs=1e-9)
    with pytest.raises(ValueError, match="Give an interest rate above zero"):
        optimal_retention(found.scale, interest=0, **DRIVER)


@pytest.mark.filterwarnings("ignore:Level .* cannot be reached")
def test_a_scale_that_forks_and_has_no_entry_level_has_no_stationary_figures():
    found = optimal_retention(Scale.from_table(FORKED), **DRIVER)
    with pytest.warns(BmsfitWarning, match="no stationary distribution"):
        assert found.by_level["probability"].isna().all()


def test_a_level_where_nothing_is_reported_has_no_reported_severity():
    found = optimal_retention(Scale.step(1, 1, relativities=[1, 2]), **DRIVER | {"severity": stats.uniform(0, 100)})
    assert found.by_level["share_reported"].tolist() == [0, 0]
    assert found.by_level["reported_severity"].isna().all()
    assert found.by_level["retained_losses"].tolist() == pytest.approx([15, 15])
