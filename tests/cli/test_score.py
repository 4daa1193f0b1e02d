import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")

# Synthetic. The rows are out of order, and the last contracts have no claims yet.
NEW = """policy,year,region,exposure,claims
007,2021,north,1,2
=B1,2021,east,0.5,
007,2022,north,1,
007,2020,north,1,0
=B1,2020,east,1,0
"""
PAST = "".join(line for line in NEW.splitlines(keepends=True) if not line.endswith(",\n"))


@pytest.fixture(scope="module")
def farms():
    return bf.datasets.simulate_bms(0, policies=300, years=6, hidden_years=3)


@pytest.fixture(scope="module")
def bms(farms):
    return bf.BMS("claims ~ region", jump=3, level_min=98, level_max=104).fit(farms)


@pytest.fixture
def score(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(fit, text, *options):
        fit.save("fit.json")
        (tmp_path / "new.csv").write_text(text, encoding="utf-8")
        return cli("score", "fit.json", "new.csv", *options)

    return run


def table(result):
    status, out, err = result
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), dtype={"policy": str})


def rates(fit, regions):
    return np.exp([fit.params["Intercept"] + fit.params[f"region[T.{region}]"] for region in regions])


def test_contracts_are_rated_in_the_files_order_by_the_rules_of_the_scale(score, bms):
    rated = table(score(bms, NEW, "--keep", "Region,exposure"))
    assert list(rated) == ["policy", "year", "region", "exposure", "level", "relativity", "predicted"]
    assert rated["policy"].tolist() == ["007", "'=B1", "007", "007", "'=B1"]
    assert rated["level"].tolist() == [99, 99, 104, 100, 100]
    relativity = np.exp(bms.params["gamma0"] * np.array([-1, -1, 4, 0, 0]))
    np.testing.assert_allclose(rated["relativity"], relativity)
    np.testing.assert_allclose(rated["predicted"], relativity * rates(bms, rated["region"]) * rated["exposure"])


def test_a_renewal_has_the_level_after_the_last_contract_and_that_contracts_columns(score, bms):
    rated = table(score(bms, PAST, "--renewal", "--keep", "claims"))
    standing = rated.drop(columns=["relativity", "predicted"])
    assert standing.to_numpy().tolist() == [["007", 2, 2021, 104], ["'=B1", 0, 2020, 99]]
    np.testing.assert_allclose(rated["predicted"], rates(bms, ["north", "east"]) * rated["relativity"])


def test_an_mvnb_renewal_has_the_credibility_premium(score, farms):
    fit = bf.MVNB("claims ~ region").fit(farms)
    rated, rate, nu = (
        table(score(fit, PAST, "--renewal", "--keep", "claims")),
        rates(fit, ["north", "east"]),
        fit.params["nu"],
    )
    np.testing.assert_allclose(rated["predicted"], rate * (nu + np.array([2, 0])) / (nu + rate * [2, 1]))
    assert list(rated)[:4] == ["policy", "claims (input)", "last_period", "claims"]


def test_models_of_amounts_give_amounts(score):
    panel = bf.datasets.simulate_lgpif(0, entities=150)
    text = panel.frame.to_csv(index=False)
    joint = bf.FrequencySeverity("claims ~ coverage", "amount ~ 1", copula="independent").fit(panel)
    np.testing.assert_allclose(table(score(joint, text))["premium"], joint.predict_amount(panel))
    severity = bf.SeverityGLM("amount ~ 1").fit(panel)
    mean = panel.frame["amount"].sum() / panel.frame["claims"].sum()
    np.testing.assert_allclose(table(score(severity, text))["predicted"], mean)


def test_a_file_with_other_names_and_spellings_is_rated_alike(score, bms):
    other = NEW.replace(",", ";").replace("0.5", "0,5").replace("year", "Jahr").replace("exposure", "Dauer")
    rated = table(score(bms, other, "--period", "jahr", "--exposure", "dauer"))
    assert rated["predicted"].tolist() == table(score(bms, NEW))["predicted"].tolist()


def test_labels_that_look_like_numbers_or_dates_stay_the_fits_labels(score, farms):
    panel = farms.assign(
        zone=lambda frame: frame["region"].astype(str).map({"north": "1.1", "east": "1.10"}).fillna("other"),
        tariff=lambda frame: pd.to_datetime(np.where(frame["year"] < 2017, "2010-01-31", "2017-01-31")),
    )
    with pytest.warns(bf.BmsfitWarning, match="'tariff' holds dates"):
        fit = bf.CountGLM("claims ~ zone + tariff").fit(panel)
    rated = table(score(fit, "policy,year,exposure,zone,tariff\n1,2020,1,1.1,31/01/2010\n2,2020,1,1.10,31/01/2010\n"))
    np.testing.assert_allclose(rated["predicted"], np.exp(fit.params["Intercept"] + [0, fit.params["zone[T.1.10]"]]))


def test_a_file_without_the_fits_exposure_is_rated_only_on_request(score, bms):
    text = "policy,year,region,claims\n1,2020,east,\n"
    status, _, err = score(bms, text)
    assert (status, "--no-exposure" in err) == (2, True)
    np.testing.assert_allclose(table(score(bms, text, "--no-exposure"))["predicted"], rates(bms, ["east"]))


def test_an_artificial_history_needs_the_first_period_unless_that_is_waived(score, farms):
    fit = bf.BMS("claims ~ region", jump=3, level_min=90, level_max=104, history=bf.History("claim_free")).fit(farms)
    assert "--no-first-period" in score(fit, NEW)[2]
    assert table(score(fit, NEW, "--no-first-period"))["level"].tolist() == [99, 99, 104, 100, 100]
    assert table(score(fit, "policy,year,region,exposure,claims,first_year\n1,2020,east,1,,2016\n"))["level"][0] == 96


def test_a_written_file_holds_the_printed_table_and_no_formula(score, bms):
    printed = table(score(bms, NEW))
    for name, read in [("out.csv", pd.read_csv), ("out.xlsx", pd.read_excel), ("out.parquet", pd.read_parquet)]:
        assert score(bms, NEW, "--output", name)[:2] == (0, "")
        np.testing.assert_allclose(read(name)["predicted"], printed["predicted"], rtol=1e-14)
    cell = openpyxl.load_workbook("out.xlsx").active["A3"]
    assert (cell.value, cell.data_type) == ("=B1", "s")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (NEW.replace("east", "south"), [], "'region' has a category that the fit has not seen in lines 3"),
        (NEW, ["--renewal"], "'claims' has a missing count in lines 3, 4"),
        (NEW, ["--keep", "regoin"], "Did you mean 'region'"),
        (NEW, ["--no-exposure"], "this one has it"),
        (NEW, ["--no-exposure", "--exposure", "exposure"], "not both"),
        (NEW, ["-o", "./new.csv"], "is an input and would be overwritten"),
        (NEW, ["-o", "out.txt"], ".csv, .xlsx or .parquet"),
        (NEW, ["--claims", "claims.csv", "--unmatched", "out.csv"], "--output and --unmatched both name"),
        (NEW, ["--claims", "claims.csv", "--unmatched", "fit.json"], "is an input"),
    ],
    ids=range(9),
)
def test_a_mistake_gives_one_message_and_damages_no_file(score, bms, tmp_path, text, options, message):
    (tmp_path / "out.csv").write_text("earlier")
    status, out, err = score(bms, text, "-o", "out.csv", *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert ((tmp_path / "out.csv").read_text(), (tmp_path / "new.csv").read_text()) == ("earlier", text)


def test_a_glm_renews_at_its_a_priori_rate_and_a_data_file_is_no_fit(score, cli, farms):
    fit = bf.CountGLM("claims ~ region").fit(farms)
    np.testing.assert_allclose(table(score(fit, PAST, "--renewal"))["predicted"], rates(fit, ["north", "east"]))
    assert "new.csv is not a saved fit" in cli("score", "new.csv", "fit.json")[2]
