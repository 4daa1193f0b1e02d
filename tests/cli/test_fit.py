import json
from pathlib import Path

import pandas as pd
import pytest

import bmsfit as bf

DATA = Path(__file__).parents[2] / "data"
FARM = [DATA / "synthetic_farm.csv", "--id", "policy", "--period", "year", "--exposure", "exposure"]
FUND = [DATA / "synthetic_lgpif.csv", "--id", "entity", "--period", "year"]
FLAGS = {
    "poisson": [],
    "nb1": ["--family", "nb1"],
    "nb2": ["--family", "nb2"],
    "kappa_n_poisson": ["--model", "kappa-n"],
    "bms_poisson": ["--model", "bms"],
    "mvnb": ["--model", "mvnb"],
}


@pytest.fixture
def fit_real(cli, real_data, reference):
    def run(name, *flags):
        entry = reference[name]
        keys = [word for key, column in entry["panel"].items() for word in (f"--{key}", column)]
        status, out, err = cli("fit", real_data / entry["file"], *keys, "--formula", entry["formula"], "--json", *flags)
        assert status == 0, err
        return json.loads(out), err

    return run


@pytest.mark.parametrize("model", FLAGS)
@pytest.mark.parametrize("name", ["lgpif", "french_motor"])
def test_the_real_panels_give_the_reference_values_with_default_settings(name, model, fit_real, reference):
    expected, (found, _) = reference[name][model], fit_real(name, *FLAGS[model])
    tolerance = expected.get("tolerance", 1e-4)
    assert found["converged"]
    assert found["llf"] == pytest.approx(expected["llf"], abs=1e-3)
    for key in expected.keys() & {"tau", "gamma0", "gamma1", "nu"}:
        assert found["params"][key] == pytest.approx(expected[key], abs=tolerance)
    for key in expected.keys() & {"jump", "level_min", "level_max"}:
        assert found[key] == expected[key]
    for ours, key in [("params", "coef"), ("bse", "se")]:
        values = expected.get(key, [])
        assert list(found[ours].values())[: len(values)] == pytest.approx(values, abs=tolerance)


def test_lgpif_is_told_of_the_edge_and_of_kappa_n(fit_real):
    found, err = fit_real("lgpif", "--model", "bms")
    for warning in ("level_max = 140 is on the edge", "Kappa-N fits better"):
        assert warning in err
        assert any(warning in note for note in found["warnings"])


def test_the_french_runners_up_are_those_of_the_full_grid(real_data, reference):
    entry = reference["french_motor"]
    profile = bf.BMS(entry["formula"]).fit(bf.datasets.french_motor()).profile
    assert len(profile) == 3280
    for row, expected in zip(profile.iloc[1:4, :4].to_numpy(), entry["bms_poisson"]["runners_up"], strict=True):
        assert row == pytest.approx(expected, abs=1e-3)


def test_the_summary_gives_the_tariff_in_plain_terms(cli):
    status, out, _ = cli("fit", *FARM, "--formula", "claims ~ region", "--model", "bms")
    assert status == 0
    for words in ("Surcharge per claim", "Discount per claim-free year", "Largest surcharge", "observed", "predicted"):
        assert words in out


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
@pytest.mark.parametrize(
    ("source", "flags", "model"),
    [
        (
            FARM,
            "--model BMS --family nb1 --scope claims,other_claims --jump 1-3 --level-min 95 --level-max 104,108 "
            "--rating-from 2016 --history mvnb --history-years 3 --search exhaustive",
            bf.BMS(
                "claims ~ 1",
                "nb1",
                scope=["claims", "other_claims"],
                jump=range(1, 4),
                level_min=95,
                level_max=[104, 108],
                rating_from=2016,
                history=bf.History("mvnb", years=3),
                search="exhaustive",
            ),
        ),
        (FUND, "--model poisson-lognormal", bf.PoissonLognormal("claims ~ 1")),
        (
            FUND,
            "--model frequency-severity --severity amount~1 --copula independent",
            bf.FrequencySeverity("claims ~ 1", "amount~1", copula="independent"),
        ),
        (FUND, "--model severity --counts claims", bf.SeverityGLM("amount ~ type")),
    ],
)
def test_flags_describe_the_same_model_as_python_does(cli, tmp_path, source, flags, model):
    formula = getattr(model, "formula", "claims ~ 1")
    saved = tmp_path / "fit.json"
    status, out, err = cli("fit", *source, "--formula", formula, *flags.split(), "--cluster", "--json", "--save", saved)
    assert status == 0, err
    keys = {flag[2:]: column for flag, column in zip(source[1::2], source[2::2], strict=True)}
    expected = model.fit(bf.read_panel(source[0], **keys), cov_type="cluster")
    assert json.loads(out)["bse"] == pytest.approx(expected.bse.to_dict())
    assert bf.load(saved).model == model


def test_a_parquet_folder_out_of_core_gives_the_fit_of_the_file(cli, tmp_path):
    pd.read_csv(FARM[0]).to_parquet(tmp_path, partition_cols=["year"])
    flags = [*FARM[1:], "--formula", "claims ~ region", "--model", "kappa-n", "--json"]
    on_disk, in_memory = cli("fit", tmp_path, *flags, "--out-of-core")[1], cli("fit", FARM[0], *flags)[1]
    assert json.loads(on_disk)["params"] == pytest.approx(json.loads(in_memory)["params"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--formula", "claim ~ region"], "Did you mean 'claims'"),
        (["--formula", "claims region"], "claims ~ region + log(value)"),
        (["--formula", "exposure ~ region"], "fractional count"),
        (["--model", "kapan"], "Did you mean 'KappaN'"),
        (["--jump", "3"], "That option is for BMS"),
        (["--model", "bms", "--jump", "5-2"], "a range such as 1-10"),
        (["--model", "frequency-severity"], "needs severity"),
        (["--sample"], "--sample needs --model MVNB"),
        (["--cov-type", "robust"], "Unknown cov_type"),
        (["--model", "MVNB", "--sample", "--cov-type", "cluster"], "no clustered standard errors"),
        (["--target-accept", "0.9"], "--target-accept is for sampling"),
        (["--seed", "1"], "Add --sample"),
        (["--out-of-core"], "cannot be read as Parquet"),
        (["--out-of-core", "--sheet", "2"], "takes no option for reading"),
        (["--save", FARM[0]], "would be overwritten"),
        (["--claims", "claims.csv", "--save", "claims.csv"], "would be overwritten"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(cli, flags, message):
    status, out, err = cli("fit", *FARM, "--formula", "claims ~ region", *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_fit_whose_claims_do_not_add_up_says_so(real_data, reference):
    panel = bf.datasets.lgpif()
    with pytest.warns(bf.BmsfitWarning, match="times the observed ones") as caught:
        fit = bf.KappaN(reference["lgpif"]["formula"], "nb2").fit(panel)
    assert f"sum to {fit.predict(panel).sum() / panel.frame['Freq'].sum():.3g} times" in str(caught[0].message)
