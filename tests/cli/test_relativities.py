import json
from types import SimpleNamespace

import pandas as pd
import pytest

import bmsfit as bf

STEP = ("--top", 9, "--up", 2)
OH = ("--rates", "0.1,0.5,0.9", "--variance", 0.8)  # Example 1 of Oh et al.
PORTFOLIO = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(0.8))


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


def test_a_saved_fit_gives_the_portfolio(run, cli, monkeypatch):
    fits = {"random.json": SimpleNamespace(portfolio=lambda: PORTFOLIO), "glm.json": object()}
    monkeypatch.setitem(vars(bf), "load", lambda path: fits[path.name])
    assert run(*STEP, "--fit", "random.json")["fix"] == pytest.approx(0.3075, abs=5e-5)
    assert "no random effect" in cli("relativities", *STEP, "--fit", "glm.json")[2]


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
        ((*STEP, *OH, "--sojourn", "7"), "as in nb:7"),
        ((*STEP, *OH, "--evaluate"), "--evaluate needs"),
        ((*STEP, *OH, "--output", "table.xlsx"), "must end in .csv"),
        ((*OH, "--scale", "itlay"), "Did you mean 'italy'"),
        ((*OH, "--scale", "absent.csv"), "absent.csv"),
        ((*OH, "--scale", "italy", "--up", 2), "leave out --up"),
        ((*OH, "--top", 10**6, "--up", 1), "limit is 2,000"),
        ((*OH, "--top", "9-5", "--up", 1), "several as in"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(cli, arguments, message):
    status, out, err = cli("relativities", *arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1
