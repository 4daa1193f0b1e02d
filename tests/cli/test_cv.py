import json

import pytest

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("cv") / "contracts.csv"
    bf.datasets.simulate_bms(policies=250, years=6).frame.to_csv(path, index=False)
    return path


@pytest.fixture
def cv(cli, file):
    return lambda *more: cli(
        "cv", file, "--id", "policy", "--period", "year", "--formula", FORMULA, "--workers", 1, *more
    )


def test_four_models_are_compared_by_default_with_progress_on_standard_error(cv):
    status, out, err = cv("--folds", 2)
    assert status == 0 and "8/8" in err and "8/8" not in out and "Structure in each fold" in out
    assert [line.split()[0] for line in out.splitlines()[4:8]] == ["glm", "kappa_n", "bms", "mvnb"]


@pytest.mark.parametrize("split", [{"folds": 2, "seed": 3}, {"holdout": 0.3}, {"rolling_from": 2019}])
def test_json_has_the_scores_of_the_library_and_each_option_reaches_the_models_that_take_it(cv, file, split):
    flags = [part for name, value in split.items() for part in (f"--{name.replace('_', '-')}", value)]
    status, out, _ = cv(
        "--model", "bms,mvnb", "--family", "poisson,nb2", "--jump", 2, "--level-max", 106, "--json", *flags
    )
    models = {f"bms {family}": bf.BMS(FORMULA, family, jump=2, level_max=106) for family in ("poisson", "nb2")}
    panel = bf.read_panel(file, id="policy", period="year")
    expected, record = (
        bf.cross_validate(models | {"mvnb": bf.MVNB(FORMULA)}, panel, **split, workers=1),
        json.loads(out),
    )
    assert status == 0 and record["best"] == expected.best and list(record["table"]) == expected.table.index.tolist()
    for name, row in expected.table.iterrows():
        assert record["table"][name] == pytest.approx(row.to_dict())
    assert {row["jump"] for row in record["structures"]} == {2}


def test_a_second_run_resumes_from_the_checkpoint(cv, tmp_path):
    first, second = (cv("--model", "glm", "--checkpoint", tmp_path / "kept") for _ in range(2))
    assert first[1] == second[1] and "5 from the checkpoint" in second[2]


def test_a_failed_model_has_null_scores_and_a_warning(cv):
    status, out, err = cv("--model", "glm", "--model", "kappa-n", "--scope", "al_claims", "--json", "--no-progress")
    assert status == 0 and json.loads(out)["table"]["kappa_n"]["log_score"] is None
    assert err.startswith("Warning: 'kappa_n' failed") and "Did you mean 'all_claims'?" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "glm,mvnb", "--jump", "2"], "takes no jump"),
        (["--model", "bsm"], "Did you mean 'BMS'?"),
        (["--model", "severity"], "cv scores claim counts"),
        (["--family", "poisson,nb3"], "Unknown family 'nb3'"),
        (["--folds", "3", "--holdout", "0.2"], "one way to split"),
        (["--formula", "claims ~ regoin"], "Did you mean 'region'?"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(cv, flags, message):
    status, out, err = cv(*flags)
    assert (status, out) == (2, "") and message in err and len(err.splitlines()) == 1
