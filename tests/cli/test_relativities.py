import json
import warnings
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

STEP = ("--top", 9, "--up", 2)
OH = ("--rates", "0.1,0.5,0.9", "--variance", 0.8)  # Example 1 of Oh et al.
PORTFOLIO = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(0.8))
SavedFit = namedtuple("SavedFit", "fit path")


@pytest.fixture
def run(cli):
    def as_json(*arguments):
        status, out, err = cli("relativities", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return as_json


def test_the_table_and_measures_are_printed_and_saved(cli, tmp_path):
    status, out, err = cli("relativities", *STEP, *OH, "--output", tmp_path / "table.csv")
    assert (status, err) == (0, "")
    assert "0.3075" in out
    assert "0.1629" in out
    assert pd.read_csv(tmp_path / "table.csv")["relativity"].iloc[-1] == pytest.approx(1.675, abs=5e-4)


def test_json_holds_ohs_full_optimisation_with_its_trace(run):
    found = run(*STEP, *OH, "--method", "full")
    assert [row["rate"] for row in found["classes"]] == pytest.approx([0.32, 0.59, 0.84], abs=0.005)
    assert [row["hmse"] for row in found["trace"][:3]] == pytest.approx([0.2853, 0.1629, 0.1564], abs=5e-5)


def test_a_copula_gives_ahns_table_3c(run):
    effect = ("--sigma2", 0.99, "--severity-sigma2", 0.29, "--rho", -0.45)
    found = run("--top", 14, "--up", 1, "--penalty", 2, "--rates", 1, "--severities", 2980.958, *effect)
    assert found["table"][-1]["relativity"] == pytest.approx(1.123, abs=0.0015)
    assert found["hmse"] == pytest.approx(5328804, rel=0.003)
    assert found["tan_fairness"] is None


def test_files_give_the_scale_and_the_classes(run, tmp_path):
    bf.Scale.named("italy").to_frame().to_csv(tmp_path / "scale.csv", sep=";", decimal=",", index=False)
    (tmp_path / "classes.csv").write_text("Class;Rate;Weight\nlow;0,1;2\nmid;0,5;2\nhigh;0,9;2\n")
    options = ("--evaluate", "--rebalance", "--sojourn", "nb:7")
    found = run("--scale", tmp_path / "scale.csv", "--classes", tmp_path / "classes.csv", "--variance", 0.8, *options)
    expected = bf.evaluate_tariff(bf.Scale.named("italy"), PORTFOLIO, sojourn=bf.Sojourn.negative_binomial(7))
    assert found["hmse"] == pytest.approx(expected.rebalanced().hmse)
    assert found["balance"] == pytest.approx(1)
    assert [row["class"] for row in found["classes"]] == ["low", "mid", "high"]


def test_several_values_are_searched(run):
    found = run("--top", "3-5", "--up", "1,2", *OH, "--max-spread", 3, "--by", "fix")
    assert len(found["search"]) == 6
    assert found["fix"] == min(row["fix"] for row in found["search"])


def test_a_level_with_no_relativity_is_null(run):
    assert run("--scale", "italy", *OH, "--sojourn", "uniform:12")["table"][0]["relativity"] is None


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Fits of a synthetic panel, each with the path of its file."""
    panel = bf.datasets.simulate_lgpif(seed=0)
    models = {"mvnb": bf.MVNB("claims ~ type"), "bms": bf.BMS("claims ~ type", jump=2, level_min=98, level_max=104)}
    fits, folder = {}, tmp_path_factory.mktemp("fits")
    for name, model in models.items():
        with warnings.catch_warnings(action="ignore", category=bf.BmsfitWarning):
            fit = model.fit(panel)
        fit.save(folder / f"{name}.json")
        fits[name] = SavedFit(fit, folder / f"{name}.json")
    return fits


def test_a_saved_fit_gives_the_portfolio_and_intervals(run, cli, saved, tmp_path):
    fit, path = saved["mvnb"]
    options = ("--fit", path, "--draws", 20, "--alpha", 0.2, "--seed", 3, "--rebalance")
    found = run(*STEP, *options, "--output", tmp_path / "table.xlsx", "--premiums", tmp_path / "premiums.csv")
    expected = fit.relativities(bf.Scale.step(9, 2), draws=20, alpha=0.2, seed=3, rebalance=True)
    for table in (pd.DataFrame(found["table"]), pd.read_excel(tmp_path / "table.xlsx")):
        pd.testing.assert_frame_equal(table.set_index("level"), expected.table)
    assert found["balance"] == pytest.approx(1)
    assert found["intervals"]["hmse_upper"] == pytest.approx(expected.hmse["upper"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "premiums.csv", index_col=0), expected.tariff.premiums)
    assert "80% ones, from 20 draws" in cli("relativities", *STEP, *options)[1]
    assert "lower" not in run(*STEP, "--fit", path, "--draws", 0)["table"][0]


def test_the_best_scale_of_a_search_gets_intervals(run, saved):
    found = run("--top", "2-4", "--up", 1, "--fit", saved["mvnb"].path, "--draws", 5)
    assert len(found["table"]) == found["search"][0]["top"] + 1
    assert all(row["lower"] < row["upper"] for row in found["table"])


def test_a_saved_bonus_malus_fit_gives_the_scale_and_no_portfolio(run, cli, saved):
    (bms, path), (mvnb, other) = saved["bms"], saved["mvnb"]
    found = run("--scale", path, "--fit", other, "--evaluate")
    expected = np.exp(bms.params["gamma0"] * np.arange(-2, 5))
    assert [row["relativity"] for row in found["table"]] == pytest.approx(expected)
    assert found["hmse"] == pytest.approx(bf.evaluate_tariff(bms.scale, mvnb.portfolio()).hmse)
    assert "no random effect" in cli("relativities", *STEP, "--fit", path)[2]
    assert "not a bonus-malus fit" in cli("relativities", *OH, "--scale", other)[2]


def test_ohs_printed_table_has_the_printed_hmse(run):
    table = "24.0,36.4,39.0,48.9,54.4,64.7,75.2,91.3,116.0,167.5"
    found = run(*STEP, *OH, "--relativities", table, "--percent")
    assert found["hmse"] == pytest.approx(0.1629, abs=1e-4)
    assert (found["method"], found["spread"]) == ("given", pytest.approx(167.5 / 24))


def test_a_class_name_is_never_written_as_a_formula(run, tmp_path):
    (tmp_path / "classes.csv").write_text("class,rate\n=A1,0.1\ntown,0.2\n")
    run(*STEP, "--classes", tmp_path / "classes.csv", "--variance", 1, "--premiums", tmp_path / "premiums.csv")
    assert pd.read_csv(tmp_path / "premiums.csv")["class"].tolist() == ["'=A1", "town"]


def test_lapses_factors_and_the_anchor_reach_the_calculator(run):
    lapses = ("--level-lapses", "8:0.1,9:0.2", "--year-lapses", "0.3,0")
    factors = ("--level-factors", "0:0.8", "--year-factors", "1.5,1")
    anchor = ("--method", "full", "--anchor-level", 3, "--anchor-value", 1)
    found = run(*STEP, *OH, "--entry", 4, "--sojourn", "nb:7", *lapses, *factors, *anchor)
    sojourn = bf.Sojourn.negative_binomial(7).with_lapses(by_level={8: 0.1, 9: 0.2}, by_year=[0.3, 0])
    sojourn = sojourn.with_claim_factors(by_level={0: 0.8}, by_year=[1.5, 1])
    expected = bf.relativities(bf.Scale.step(9, 2, entry=4), PORTFOLIO, method="full", sojourn=sojourn)
    np.testing.assert_allclose(found["premiums"], expected.premiums)
    assert found["table"][3]["relativity"] == pytest.approx(1)


def test_an_output_never_replaces_an_input(cli, tmp_path):
    path = tmp_path / "scale.csv"
    bf.Scale.named("ireland").to_frame().to_csv(path, index=False)
    assert "is an input" in cli("relativities", *OH, "--scale", path, "--output", path)[2]
    assert bf.Scale.from_table(path) == bf.Scale.named("ireland")


def test_no_output_is_written_if_one_cannot_be(cli, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    outputs = ("--output", tmp_path / "table.csv", "--premiums", tmp_path / "folder.csv")
    assert cli("relativities", *STEP, *OH, *outputs)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["folder.csv"]


def test_a_bad_class_is_named_by_its_line(cli, tmp_path):
    (tmp_path / "classes.csv").write_text("rate,weight\n0.1,1\n-0.2,1\n")
    assert "-0.2 at line 3" in cli("relativities", *STEP, "--classes", tmp_path / "classes.csv", "--variance", 1)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (STEP, "Give a portfolio"),
        (OH, "Give a scale"),
        ((*STEP, "--rates", "0.1"), "Give the random effect"),
        ((*STEP, *OH, "--sigma2", 1), "not both"),
        ((*STEP, *OH, "--rho", 0.3), "needs a severity effect"),
        ((*STEP, *OH, "--weights", "1;2"), "numbers parted by commas"),
        ((*STEP, *OH, "--fit", "fit.json"), "leave out --rates, --variance"),
        ((*STEP, *OH, "--sojourn", "7"), "as in negative_binomial:7"),
        ((*STEP, *OH, "--evaluate"), "--evaluate needs"),
        ((*STEP, *OH, "--output", "table.doc"), "End its name in .csv"),
        ((*STEP, *OH, "--draws", 50), "leave out --draws"),
        ((*STEP, *OH, "--percent"), "leave out --percent"),
        ((*STEP, *OH, "--decimal", ","), "leave out --decimal"),
        ((*STEP, *OH, "--year-factors", "1.5,1"), "no --sojourn"),
        ((*STEP, *OH, "--sojourn", "nb:7", "--level-lapses", "0.1,0.2"), "levels with their values"),
        ((*STEP, *OH, "--sojourn", "nb:7", "--level-lapses", "9:0.1,9:0.2"), "more than once"),
        ((*STEP, *OH, "--relativities", "1,2"), "needs 10 values"),
        ((*OH, "--scale", "itlay"), "Did you mean 'italy'"),
        ((*OH, "--scale", "absent.csv"), "absent.csv"),
        ((*OH, "--scale", "italy", "--up", 2), "leave out --up"),
        ((*OH, "--top", 10**6, "--up", 1), "limit is 2,000"),
        ((*OH, "--top", "9-5", "--up", 1), "a range such as 1-10"),
        ((*OH, "--top", 1, "--up", 1, "--relativities", "80,120"), "add --percent"),
        ((*OH, "--top", 1, "--up", 1, "--relativities", "0.8,1.2", "--percent"), "Leave out --percent"),
        ((*STEP, "--rates", "0.1,0.2", "--severities", "1,050", "--variance", 1), "no mark between thousands"),
        ((*STEP, "--fit", "fit.json", "--seed", -1), "--seed must be a whole number"),
        ((*STEP, *OH, "--output", "a.csv", "--premiums", "./a.csv"), "--output and --premiums both name"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(cli, arguments, message):
    status, out, err = cli("relativities", *arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1
