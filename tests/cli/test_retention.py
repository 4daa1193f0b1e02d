import json
import math

import pandas as pd
import pytest

from bmsfit import Scale
from bmsfit.cli.calculators.retention_inputs import frequency_from, severity_from

DRIVER = ("--rate", 0.3, "--loss-mean", 500, "--loss-cv", 1)
# The fourth risk class of Park et al.
PARK = ("--scale", "korea", "--rate", math.exp(-0.81), "--dispersion", 2)
PARK += ("--loss-mean", math.exp(14) / 10_000, "--loss-cv", 2.5**0.5)


@pytest.fixture
def found(cli):
    def run(*arguments):
        status, out, err = cli("retention", *arguments, "--json")
        assert (status, err) == (0, "")
        return json.loads(out)

    return run


def test_the_command_reproduces_example_1(found):
    result = found(*PARK, "--losses", "180,13,317,34,9", "--level", 18)
    assert result["table"][18]["level"] == 18
    assert result["table"][18]["retentions"][:5] == pytest.approx([129, 49, 0, 0, 0], abs=0.5)
    assert [row["report"] for row in result["decisions"]] == [True, False, True, True, True]


def test_the_text_has_every_table(cli):
    status, out, _ = cli("retention", *PARK, "--losses", "180,13", "--level", 18)
    assert status == 0
    assert ["18", "128.94", "49.02", "0.00", "0.00", "0.00"] in [line.split() for line in out.splitlines()]
    for words in ("A year at each level", "With and without bonus hunger", "premium_income", "Which losses to report"):
        assert words in out


@pytest.mark.parametrize("prices", [("1,2",), ("100,200", "--percent")])
def test_a_step_scale_takes_its_relativities_and_the_other_settings(found, prices):
    options = ("--base-premium", 200, "--interest", 0.25, "--time", 0, "--rate", 1e-9, *DRIVER[2:])
    result = found("--top", 1, "--up", 1, "--entry", 1, "--relativities", *prices, *options, "--method", "consistent")
    # With no other accident to come, a claim costs one surcharge, a year later.
    assert result["table"][0]["retentions"][0] == pytest.approx(200 / 1.25)
    assert result["method"] == "consistent"


def test_a_scale_with_memory_is_read_from_a_file_and_shown_by_state(cli, found, tmp_path):
    Scale.step(2, 1, penalty=1, relativities=[1, 2, 3]).to_frame().to_csv(tmp_path / "scale.csv", sep=";", index=False)
    result = found("--scale", tmp_path / "scale.csv", *DRIVER)
    assert result == found("--top", 2, "--up", 1, "--penalty", 1, "--relativities", "1,2,3", *DRIVER)
    assert [row["state"] for row in result["state_table"]] == ["(0)0", "(1)0", "(1)1", "(2)0", "(2)1"]
    assert "(2)1" in cli("retention", "--scale", tmp_path / "scale.csv", *DRIVER)[1]


def test_an_infinite_cost_is_null(found):
    assert found("--scale", "ireland", *DRIVER, "--interest", 0)["by_level"][0]["expected_cost"] is None


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.xlsx", pd.read_excel)])
def test_the_output_file_has_retentions_and_their_consequences(found, tmp_path, name, read):
    result = found("--scale", "ireland", *DRIVER, "--output", tmp_path / name)
    table = read(tmp_path / name)
    assert table["retention_1"].tolist() == pytest.approx([row["retentions"][1] for row in result["table"]])
    assert table["probability"].tolist() == pytest.approx([row["probability"] for row in result["by_level"]])


@pytest.mark.parametrize("family", ["gamma", "lognormal", "inverse_gaussian", "pareto"])
def test_each_severity_has_the_mean_and_spread_that_were_asked_for(family):
    losses = severity_from(family, 500, 1.5)
    assert (losses.mean(), losses.std()) == pytest.approx((500, 750))


@pytest.mark.parametrize("dispersion", [0, 1e-20, 1e-6, 2])
def test_accident_counts_have_the_mean_and_variance_that_were_asked_for(dispersion):
    assert frequency_from(0.3, dispersion).stats() == pytest.approx((0.3, 0.3 + dispersion * 0.09))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give a scale"),
        (("--top", 3, "--up", 1), "Give --relativities"),
        (("--top", 1, "--up", 1, "--relativities", "80,120"), "add --percent"),
        (("--top", 1, "--up", 1, "--relativities", "5,120"), "add --percent"),
        (("--top", 1, "--up", 1, "--relativities", "0.8,1.2", "--percent"), "Leave out --percent"),
        (("--scale", "italy", "--losses", "1,000"), "no mark between thousands"),
        (("--top", 3, "--up", 1, "--relativities", "1,2"), "needs 4 values"),
        (("--top", 3, "--up", 1, "--sheet", "Scale"), "leave out --sheet"),
        (("--scale", "itali"), "Did you mean 'italy'"),
        (("--scale", "italy", "--up", 2), "leave out --up"),
        (("--scale", "italy", "--percent"), "leave out --percent"),
        (("--scale", "italy", "--level", 3), "leave out --level"),
        (("--scale", "italy", "--losses", 5, "--level", 0), "level '0' is not a level"),
        (("--scale", "italy", "--severity", "pareto"), "--loss-cv above 1"),
        (("--scale", "italy", "--rate", -1), "--rate must be a number above zero"),
        (("--scale", "italy", "--max-iterations", 2), "did not converge"),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_the_output_alone(cli, tmp_path, arguments, message):
    (tmp_path / "a.csv").write_text("earlier")
    status, out, err = cli("retention", *DRIVER, *arguments, "--output", tmp_path / "a.csv")
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err
    assert (tmp_path / "a.csv").read_text() == "earlier"


def test_the_output_never_replaces_the_scales_table(cli, tmp_path):
    path = tmp_path / "scale.csv"
    Scale.named("ireland").to_frame().to_csv(path, index=False)
    assert "is an input" in cli("retention", *DRIVER, "--scale", path, "--output", path)[2]
    assert Scale.from_table(path) == Scale.named("ireland")


def test_large_multiples_are_taken_as_they_stand_with_no_percent(found):
    steps = (*DRIVER, "--top", 1, "--up", 1, "--relativities")
    large = found(*steps, "10,20", "--no-percent", "--base-premium", 10)
    small = found(*steps, "1,2", "--base-premium", 100)
    assert large["table"][0]["retentions"] == pytest.approx(small["table"][0]["retentions"])
