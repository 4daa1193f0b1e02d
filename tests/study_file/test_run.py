import base64
import hashlib
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.study_file import folder
from bmsfit.study_file.models import ModelPlan

SAMPLE = Path(__file__).parent / "format_1"

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return bf.run_study(SAMPLE / "study.toml", output=tmp_path_factory.mktemp("run") / "out", workers=1, progress=False)


@pytest.fixture(scope="module")
def panel():
    frame = pd.read_csv(SAMPLE / "contracts.csv", sep=";", decimal=",")
    return bf.Panel(frame, id="policy", period="year", exposure="exposure", first_period="first_year")


def contents(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_a_study_of_format_1_means_what_it_meant(results, panel):
    limits = {"level_min": 96, "level_max": [104, 108, 112, 116]}
    history = bf.History("expected", years=2)
    models = {
        "glm": bf.CountGLM("claims ~ region", family="nb2"),
        "Kappa-N": bf.KappaN("claims ~ region"),
        "bms": bf.BMS("claims ~ region + log(machines)", jump=range(1, 6), search="exhaustive", **limits),
        "late": bf.BMS("claims ~ region", jump=3, level_min=96, level_max=110, rating_from=2016, history=history),
        "effects": bf.MVNB("claims ~ region"),
    }
    assert {name: fit.model for name, fit in results.fits.items()} == models
    assert results.fits["glm"].cov_type == "cluster"

    settings = {"seed": 3, "workers": 1, "progress": False}
    validation = bf.cross_validate({name: models[name] for name in ("glm", "bms")}, panel, folds=2, **settings)
    np.testing.assert_allclose(results.tables["validation"], validation.table, atol=1e-6)
    resampled = bf.bootstrap(models["bms"], panel, draws=3, **settings)
    np.testing.assert_allclose(results.tables["bms-bootstrap"], resampled.table, atol=1e-6)

    portfolio, stay = models["effects"].fit(panel).portfolio(), bf.Sojourn
    table = bf.Scale.from_table(SAMPLE / "scale.csv", entry="mid", percent=True)
    scales = {
        "fitted": (resampled.fit.scale, {"monotone": True, "max_spread": 2.5, "sojourn": stay.estimate(panel)}),
        "steps": (bf.Scale.step(4, 2, penalty=1, entry=1), {"method": "full", "sojourn": stay.geometric(6.5)}),
        "irish": (bf.Scale.named("ireland"), {"method": "individual"}),
        "table": (table, {"method": "norberg", "sojourn": stay.from_lapse_rates([0.2, 0.1])}),
    }
    for name, (scale, options) in scales.items():
        expected = bf.relativities(scale, portfolio, **options).table
        np.testing.assert_allclose(results.tables[f"{name}-optimal"][list(expected)], expected, atol=1e-6)


def test_fits_of_other_contracts_are_compared_in_a_table_of_their_own(results):
    assert list(results.tables["comparison"].index) == ["glm", "Kappa-N", "bms", "effects"]
    assert list(results.tables["comparison-2"].index) == ["late"]


def test_the_data_by_year_add_up_to_the_file(results, panel):
    expected = panel.frame.groupby("year")[["exposure", "claims"]].sum()
    np.testing.assert_allclose(results.tables["data"][["exposure", "claims"]], expected)


def test_with_no_experience_rating_the_error_is_the_variance_of_the_effect(results):
    fit = results.fits["effects"]
    portfolio = fit.portfolio()
    expected = portfolio.weights @ portfolio.rates**2 / fit.params["nu"]
    assert results.tables["irish-measures"].loc["No experience rating", "hmse"] == pytest.approx(expected, rel=1e-6)


def test_each_table_is_a_csv_file_and_a_sheet(results):
    book = pd.read_excel(results.folder / "results.xlsx", sheet_name=None, engine="openpyxl")
    assert list(book.pop("contents")["sheet"]) == list(book) == list(results.tables)
    for name, sheet in book.items():
        read = pd.read_csv(results.folder / "tables" / f"{name}.csv")
        pd.testing.assert_frame_equal(read, sheet, check_dtype=False, check_exact=False, rtol=1e-14, atol=1e-15)


def test_the_saved_fits_predict_as_the_originals(results, panel):
    files = json.loads((results.folder / "record.json").read_text("utf-8"))["fits"]
    for name, fit in results.fits.items():
        assert bf.load(results.folder / files[name]).predict(panel).equals(fit.predict(panel))


def test_the_record_has_the_versions_the_seed_and_the_hashes(results):
    record = json.loads((results.folder / "record.json").read_text("utf-8"))
    assert (record["seed"], record["versions"]["bmsfit"], record["versions"]["numpy"]) == (
        3,
        bf.__version__,
        np.__version__,
    )
    names = ["contracts.csv", "scale.csv"]
    assert record["files"] == {name: hashlib.sha256((SAMPLE / name).read_bytes()).hexdigest() for name in names}
    assert record["study"]["sha256"] == hashlib.sha256((results.folder / "study.toml").read_bytes()).hexdigest()


def test_the_report_needs_no_other_file_and_names_no_folder(results):
    page = results.report.read_text("utf-8")
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:image/svg+xml;base64,")) for link in links)
    assert not any(text in page for text in ("<script", "url(", str(SAMPLE), str(results.folder)))
    plots = [base64.b64decode(link.partition(",")[2]) for link in links if link.startswith("data:")]
    assert sorted(plots) == sorted(contents(results.folder / "plots").values())
    assert {ElementTree.fromstring(plot).tag for plot in plots} == {"{http://www.w3.org/2000/svg}svg"}


def test_a_warning_reaches_the_terminal_the_report_and_the_record(cli, study, tmp_path):
    status, _, err = cli("run", study('[models.bms]\njump = 3\nlevel_min = 96\nlevel_max = "101-102"'))
    warning = "level_max = 102 is on the edge of the grid"
    assert (status, err.count(f"Warning: Model bms: {warning}")) == (0, 1)
    for name in ("report.html", "record.json", "tables/warnings.csv"):
        assert warning in (tmp_path / "s-results" / name).read_text("utf-8")


def test_labels_are_text_in_the_report_and_never_a_path(study, tmp_path):
    data = tmp_path / "contracts.csv"
    data.write_text(data.read_text().replace("north", "z<b>north</b>"))
    path = study(
        '[models."../<i>"]\nmodel = "glm"\n[models.nul]\nmodel = "glm"', "format = 1", 'format = 1\ntitle = "<u>"'
    )
    results = bf.run_study(path, progress=False)
    page = results.report.read_text("utf-8")
    assert not re.search("<[biu]>", page)
    assert all(text in page for text in ("z&lt;b&gt;north", "../&lt;i&gt;", "&lt;u&gt;"))
    assert sorted(file.name for file in (results.folder / "fits").iterdir()) == ["glm.json", "i.json", "nul_.json"]


def test_the_hash_of_the_data_follows_the_values_and_not_their_spelling(study, tmp_path):
    def run():
        return json.loads((bf.run_study(study(), progress=False).folder / "record.json").read_text())["data"]["sha256"]

    data, first = tmp_path / "contracts.csv", run()
    data.write_text(data.read_text().replace(",", ".").replace(";", "\t"))
    assert run() == first
    data.write_text(data.read_text().replace("north", "south", 1))
    assert run() != first


@pytest.mark.parametrize(("owner", "step"), [(ModelPlan, "fit"), (folder, "write_workbook")])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
def test_a_run_that_stops_leaves_the_earlier_results_as_they_were(study, tmp_path, monkeypatch, owner, step, stop):
    def fail(*_):
        raise stop

    bf.run_study(study(), progress=False)
    path = study('family = "nb1"')
    before = contents(tmp_path)
    monkeypatch.setattr(owner, step, fail)
    with pytest.raises(stop):
        bf.run_study(path, progress=False)
    assert contents(tmp_path) == before


def test_a_new_run_drops_its_own_stale_files_and_keeps_those_of_the_user(study):
    out = bf.run_study(study(), progress=False).folder
    (out / "fits" / "mine.json").write_text("mine")
    bf.run_study(study("", "[models.glm]", "[models.mvnb]"), progress=False)
    assert sorted(file.name for file in (out / "fits").iterdir()) == ["mine.json", "mvnb.json"]


@pytest.mark.parametrize("flags", [[], ["--check"]])
def test_a_folder_of_other_files_is_refused(cli, study, tmp_path, flags):
    (tmp_path / "s-results").mkdir()
    (tmp_path / "s-results" / "report.html").write_text("mine")
    status, _, err = cli("run", study(), *flags)
    assert (status, "did not write" in err, "Fitting" in err) == (2, True, False)
    assert contents(tmp_path / "s-results") == {Path("report.html"): b"mine"}


def test_claims_with_no_contract_are_listed_with_the_results(study, tmp_path):
    (tmp_path / "k.csv").write_text("policy,year,amount\n1,2019,10\n2,2019,30\n2,2019,5\n9999,2019,20\n")
    (tmp_path / "contracts.csv").write_text("policy,year\n1,2019\n2,2019\n3,2019\n")
    data = '[data]\nclaims = "k.csv"\nclaim_amount = "amount"\nunmatched = "left.csv"'
    path = study('[models.severity]\nformula = "amount ~ 1"', 'region"\n\n[data]', f'1"\n{data}')
    results = bf.run_study(path, progress=False)
    assert np.exp(results.fits["severity"].params["Intercept"]) == pytest.approx(15)
    assert "unmatched-claims.csv" in results.notes[0]
    for file in (results.folder / "unmatched-claims.csv", tmp_path / "left.csv"):
        assert pd.read_csv(file)["policy"].tolist() == [9999]


def test_a_portfolio_with_no_random_effect_gets_a_flat_table(study, tmp_path):
    rows = [f"{policy},{2020 + year},{(policy + year) % 2}" for policy in range(30) for year in range(4)]
    (tmp_path / "contracts.csv").write_text("\n".join(["policy,year,claims", *rows]))
    path = study("[models.mvnb]\n[scales.a]\ntop = 3\nup = 1\ndraws = 5", "~ region", "~ 1")
    results = bf.run_study(path, progress=False)
    np.testing.assert_allclose(results.tables["a-optimal"]["relativity"], 1)
    assert "the same at every level" in results.report.read_text("utf-8")


def test_the_table_of_levels_has_those_that_no_contract_reached(study):
    results = bf.run_study(study("[models.bms]\njump = 3\nlevel_min = 85\nlevel_max = 110"), progress=False)
    table = results.tables["bms-levels"]
    np.testing.assert_allclose(table["relativity"], results.fits["bms"].scale.relativities)
    assert table.loc[85:93, "contracts"].tolist() == [0] * 9  # seven years allow six steps down


def test_a_sampled_model_reports_its_posterior(study):
    results = bf.run_study(study("[models.mvnb]\nbayes = true\ndraws = 60\ntune = 60\nchains = 2"), progress=False)
    draws, table = results.fits["mvnb"].draws, results.tables["mvnb-estimates"]
    assert len(draws) == 120
    np.testing.assert_allclose(table.loc[draws.columns, "median"], draws.median())
    assert ">R-hat</th>" in results.report.read_text("utf-8")
    assert bf.load(results.folder / "fits" / "mvnb.json").draws.equals(draws)


def test_the_demo_recommends_a_scale_with_no_warning(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = cli("demo")
    assert (status, "Warning" in err) == (0, False)
    assert "It clearly beats the current tariff" in " ".join(out.split())
    assert f"The report is {Path('bmsfit-demo/report.html')}" in out
    ranking = pd.read_csv("bmsfit-demo/tables/decision-ranking.csv", index_col="tariff")
    assert ranking.loc["Learnt table", "gain"] > 2 * ranking.loc["Learnt table", "gain_std_error"]
    assert {"Learnt-table-levels.csv", "Learnt-table-rules.csv"} < {
        f.name for f in Path("bmsfit-demo/tables").iterdir()
    }
    assert cli("run", "bmsfit-demo/study.toml", "--check")[0] == 0
