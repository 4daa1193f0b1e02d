"""A Parquet data set gives the fit of the same contracts in memory."""

import decimal
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import bmsfit as bf
from bmsfit import limits

FORMULA = "claims ~ region + product + log(machines)"
KEYS = {"id": "policy", "period": "year", "exposure": "exposure", "first_period": "first_year"}
GRID = {"jump": range(1, 6), "level_min": range(93, 99), "level_max": range(104, 113)}

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@pytest.fixture(scope="module")
def frame():
    frame = bf.datasets.simulate_bms(1, policies=900, years=8, hidden_years=6, family="nb2").frame.copy()
    frame["region"] = frame["region"].cat.reorder_categories(["west", "north", "east", "central"])
    frame["product"] = frame["product"].astype(str)
    frame.loc[frame["year"] > 2016, "machines"] += frame["policy"] % 2
    frame.loc[(frame["all_claims"] == 0) & (frame.index % 97 == 0), "exposure"] = 0.0
    return frame


def write(folder, parts):
    for number, part in enumerate(parts):
        part.to_parquet(folder / f"part-{number:02}.parquet", index=False)
    return folder


@pytest.fixture(scope="module")
def scattered(frame, tmp_path_factory):
    """Each policy's contracts lie in several files."""
    shuffled = frame.sample(frac=1, random_state=0)
    return write(tmp_path_factory.mktemp("scattered"), [shuffled.iloc[start::3] for start in range(3)])


def assert_same(fit, expected):
    pd.testing.assert_series_equal(fit.params, expected.params, rtol=1e-7, atol=1e-9)
    pd.testing.assert_series_equal(fit.bse, expected.bse, rtol=1e-6)
    assert fit.llf == pytest.approx(expected.llf, abs=1e-7)
    assert (fit.nobs, fit.n_params, fit.notes) == (expected.nobs, expected.n_params, expected.notes)
    assert fit._facts() == expected._facts()


MODELS = {
    "glm": bf.CountGLM(FORMULA),
    "no covariates": bf.CountGLM("claims ~ 1", "pig1", rating_from=2018),
    "kappa-n": bf.KappaN(FORMULA, "nb1", scope=["claims", "other_claims"], history=bf.History("claim_free")),
    "bms": bf.BMS(FORMULA, "nb2", scope="all_claims", **GRID),
    "bms with history": bf.BMS(FORMULA, rating_from=2016, history=bf.History("mvnb", years=3), **GRID),
    "mvnb": bf.MVNB(FORMULA),
    "lognormal": bf.PoissonLognormal(FORMULA),
}


@pytest.mark.parametrize("name", MODELS)
def test_scattered_files_give_the_in_memory_fit_with_clustered_errors(name, frame, scattered):
    panel = bf.Panel(frame, **KEYS)
    fit, expected = (MODELS[name].fit(p, cov_type="cluster") for p in (bf.ParquetPanel(scattered, **KEYS), panel))
    assert_same(fit, expected)
    pd.testing.assert_series_equal(fit.predict(panel), expected.predict(panel), rtol=1e-7)


def test_files_of_whole_policies_need_no_regrouping_even_if_some_rate_nothing(frame, tmp_path, monkeypatch):
    early = frame[(frame["policy"] <= 50) & (frame["year"] < 2016)]
    rest = frame[frame["policy"] > 50]
    parts = [early, rest.iloc[:0], *(part for _, part in rest.groupby(rest["policy"] // 100))]
    monkeypatch.setattr(dd.DataFrame, "shuffle", None)
    model = MODELS["bms with history"]
    fit = model.fit(bf.ParquetPanel(write(tmp_path, parts), **KEYS), cov_type="cluster")
    expected = model.fit(bf.Panel(pd.concat(parts), **KEYS), cov_type="cluster")
    assert_same(fit, expected)
    pd.testing.assert_frame_equal(fit.by_level(), expected.by_level(), rtol=1e-6)


def test_a_folder_for_each_year_with_composite_ids_and_decimal_numbers_gives_the_same_fit(frame, tmp_path):
    stored = frame.assign(
        branch=frame["policy"] % 7,
        policy=(frame["policy"] // 7).map("{:04}".format),
        machines=frame["machines"].map(decimal.Decimal),
    )
    stored.to_parquet(tmp_path, partition_cols=["year"], index=False)
    model = bf.KappaN("claims ~ region + machines")
    fit = model.fit(bf.ParquetPanel(tmp_path, **{**KEYS, "id": ["Branch", "policy"]}))
    assert_same(fit, model.fit(bf.Panel(frame, **KEYS)))


def test_a_cluster_gives_the_same_fit_when_a_worker_stops_midway(frame, scattered, tmp_path):
    def stop_once(part, flag=tmp_path / "stopped", seen=tmp_path / "seen"):
        import os

        if get_worker():
            with open(seen, "a") as log:
                log.write(".")
            if seen.stat().st_size > 4 and not flag.exists():  # the first pass is over, and rows are being regrouped
                flag.touch()
                os._exit(1)
        return part

    source = dd.read_parquet(scattered)
    source = source.map_partitions(stop_once, meta=source._meta)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with warnings.catch_warnings(action="ignore"), LocalCluster(**settings) as cluster, Client(cluster):
        fits = {name: MODELS[name].fit(bf.ParquetPanel(source, **KEYS)) for name in ("bms", "glm", "kappa-n", "mvnb")}
    assert (tmp_path / "stopped").exists()
    for name, fit in fits.items():
        assert_same(fit, MODELS[name].fit(bf.Panel(frame, **KEYS)))


@pytest.mark.parametrize("model", [MODELS["glm"], bf.KappaN(FORMULA, rating_from=2016, history="expected")])
def test_poisson_rows_merge_alike_when_the_work_is_pickled_for_a_worker(model, frame, scattered, monkeypatch):
    reduce = bf.ParquetPanel._reduce

    def sent(panel, *arguments, **settings):
        return reduce(panel, *pickle.loads(pickle.dumps(arguments)), **settings)

    monkeypatch.setattr(bf.ParquetPanel, "_reduce", sent)
    assert_same(model.fit(bf.ParquetPanel(scattered, **KEYS)), model.fit(bf.Panel(frame, **KEYS)))


def test_a_bad_row_is_named_by_its_policy_and_period(frame, tmp_path):
    bad = frame.copy()
    bad.loc[10, "claims"] = -1
    policy, year = bad.loc[10, ["policy", "year"]]
    with pytest.raises(bf.DataError, match=rf"'claims' has a negative count in row \[policy={policy} year={year}\]"):
        MODELS["glm"].fit(bf.ParquetPanel(write(tmp_path, [bad]), **KEYS))


def test_a_contract_that_lies_in_two_files_is_refused(frame, tmp_path):
    with pytest.raises(bf.DataError, match="duplicate period"):
        MODELS["glm"].fit(bf.ParquetPanel(write(tmp_path, [frame, frame.iloc[[40]]]), **KEYS))


def test_the_limits_on_covariates_are_explained(scattered, monkeypatch):
    panel = bf.ParquetPanel(scattered, **KEYS)
    with pytest.raises(ValueError, match="learns constants from all rows"):
        bf.CountGLM("claims ~ bs(machines, df=4)").fit(panel)
    monkeypatch.setattr(limits.CELLS, "most", 100)
    with pytest.raises(bf.DataError, match=r"combinations of values, and the limit is 100.*'machines'"):
        bf.KappaN(FORMULA).fit(panel)


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
@pytest.mark.parametrize("family", ["poisson", "nb1", "pig2", "mvnb"])
def test_rows_that_do_not_merge_are_summed_over_the_partitions(family, frame, tmp_path, monkeypatch):
    monkeypatch.setattr(limits.CELLS, "most", 1500)
    rng = np.random.default_rng(0)
    frame = frame.assign(value=rng.lognormal(size=len(frame)), rare=0)
    frame.loc[frame.index[frame["claims"] > 0][-3:], "rare"] = 1  # a category that only the last part has
    frame["exposure"] *= 1 + frame["policy"] % 3  # fleets, whose terms differ
    for number, part in frame.groupby(frame["policy"] * 3 // (frame["policy"].max() + 1)):
        part.to_parquet(tmp_path / f"{number}.parquet")
    formula = "claims ~ region * log(value) + C(rare) + C(digitize(value, [1, 9])) + offset(log(machines) / 2)"
    model = bf.MVNB(formula) if family == "mvnb" else bf.CountGLM(formula, family)
    streamed, whole = (
        model.fit(p, cov_type="cluster") for p in (bf.ParquetPanel(tmp_path, **KEYS), bf.Panel(frame, **KEYS))
    )
    np.testing.assert_allclose(streamed.to_frame().iloc[:, :2], whole.to_frame().iloc[:, :2], rtol=1e-4, atol=1e-7)
    assert streamed.llf == pytest.approx(whole.llf, abs=1e-6)
    assert streamed._source.policies == frame.loc[frame["exposure"] > 0, "policy"].nunique()
    if family == "mvnb":
        tables = (bf.relativities(bf.Scale.step(top=5, up=2), fit.portfolio()).table for fit in (streamed, whole))
        np.testing.assert_allclose(*tables, rtol=0.01)


def test_mistakes_about_the_source_are_explained(frame, scattered, tmp_path):
    with pytest.raises(FileNotFoundError, match="no Parquet file"):
        bf.ParquetPanel(tmp_path / "absent.parquet", **KEYS)
    with pytest.raises(bf.DataError, match="Check the path"):
        bf.ParquetPanel(tmp_path, **KEYS)
    (tmp_path / "text.parquet").write_text("policy,year\n1,2000\n")
    with pytest.raises(bf.DataError, match="cannot be read as Parquet"):
        bf.ParquetPanel(tmp_path / "text.parquet", **KEYS)
    with pytest.raises(bf.DataError, match="Did you mean 'policy'"):
        bf.ParquetPanel(scattered, id="polcy", period="year")
    with pytest.raises(TypeError, match="use ParquetPanel"):
        bf.Panel(dd.read_parquet(scattered), **KEYS)
    with pytest.raises(TypeError, match="serves only to fit"):
        MODELS["glm"].fit(bf.Panel(frame, **KEYS)).predict(bf.ParquetPanel(scattered, **KEYS))


def test_a_term_that_is_undefined_for_some_value_is_refused(frame, tmp_path):
    bad = frame.assign(machines=np.where(frame.index == 5, 0, frame["machines"]))
    with pytest.raises(bf.DataError, match=r"'machines' makes 'log\(machines\)' infinite .* machines=0\]"):
        MODELS["glm"].fit(bf.ParquetPanel(write(tmp_path, [bad]), **KEYS))
