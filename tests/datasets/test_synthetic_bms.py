from pathlib import Path

import pandas as pd
import pytest

import bmsfit as bf
from tests.models import by_hand


def test_the_true_levels_follow_the_rule_for_both_claim_types():
    frame = bf.datasets.simulate_bms(1, policies=100, jump=(4, 1), level_min=92, level_max=108).frame
    assert by_hand.levels(frame, ["claims", "other_claims"], [4, 1], 92, 108).equals(frame["true_level"])


def test_hidden_years_lengthen_tenures_and_move_the_first_levels():
    frame = bf.datasets.simulate_bms(1, policies=200, years=5, hidden_years=10).frame
    first = frame.groupby("policy").head(1)
    assert (frame["year"].min(), first["tenure"].max()) == (2015, 10)
    assert (first["true_level"] != 100).any()
    assert (first.loc[first["tenure"] == 0, "true_level"] == 100).all()


def test_the_copy_in_the_repository_is_what_its_seed_gives():
    stored = pd.read_csv(Path(__file__).parents[2] / "data" / "synthetic_farm.csv")
    made = bf.datasets.simulate_bms(seed=0, policies=600, years=10).frame
    pd.testing.assert_frame_equal(stored, made.astype({"region": str, "product": str}), check_dtype=False)


@pytest.mark.parametrize("settings", [{"policies": 0}, {"jump": 1.5}, {"level_max": 99}, {"family": "nb"}, {"tau": 0}])
def test_an_impossible_setting_is_refused(settings):
    with pytest.raises(ValueError, match="|".join([*settings, "entry level"])):
        bf.datasets.simulate_bms(**settings)


@pytest.mark.parametrize(
    ("name", "value"),
    [("jump", [1, 2, 3]), ("jump", []), ("jump", [1, [2]]), ("gamma0", float("nan")), ("seed", -1), ("tau", "a")],
)
def test_a_setting_of_the_wrong_form_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        bf.datasets.simulate_bms(**{name: value})


def test_a_slope_that_gives_absurd_frequencies_is_refused():
    with pytest.raises(ValueError, match="gamma0=5 gives"):
        bf.datasets.simulate_bms(gamma0=5, policies=50)
