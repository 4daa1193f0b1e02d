"""The files that earlier releases wrote, and the draws beside a posterior fit."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.models import catalogue, storage
from tests.models.saved.make import read_rated, results

MODELS = catalogue.MODELS.values()
SAVED = Path(__file__).parent / "saved"
EXPECTED = {
    f"{path.parent.name}/{name}": found
    for path in sorted(SAVED.glob("v*/expected.json"))
    for name, found in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_kept_file_gives_what_its_fit_gave_when_it_was_saved(name):
    path = SAVED / f"{name}.json"
    fit = bf.load(path)
    found = results(fit, read_rated(path.with_name("synthetic_contracts.csv"), name, fit))
    for key, expected in EXPECTED[name].items():
        np.testing.assert_allclose(np.array(found[key], float), np.array(expected, float), rtol=1e-9, err_msg=key)


def test_every_version_has_a_kept_file_of_every_model():
    for version in range(1, storage.VERSION + 1):
        documents = [json.loads((SAVED / f"{name}.json").read_bytes()) for name in EXPECTED if f"v{version}/" in name]
        assert {document["version"] for document in documents} == {version}
    assert {document["model"]["name"] for document in documents} == {*MODELS, "PurePremium", "RatingPlan"}


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith(f"v{storage.VERSION}/")])
def test_the_format_does_not_change_without_a_new_version(name, tmp_path):
    kept = SAVED / f"{name}.json"
    bf.load(kept).save(tmp_path / kept.name)
    old, new = (json.loads(path.read_bytes()) for path in (kept, tmp_path / kept.name))
    for document in (old, new):
        del document["bmsfit"]
        document.get("draws", {}).pop("sha256", None)  # Parquet names the release of its writer
    assert new == old


@pytest.fixture
def posterior(tmp_path, monkeypatch):
    """A posterior fit, saved as fit.json in the working folder."""
    monkeypatch.chdir(tmp_path)
    fit = bf.load(SAVED / "v1" / "mvnb_posterior.json")
    fit.save("fit.json")
    return fit


def resampled(fit):
    return replace(fit, _chains=replace(fit._chains, draws=fit._chains.draws[::-1]))


def assert_draws(path, fit):
    pd.testing.assert_frame_equal(bf.load(path).draws, fit.draws, check_exact=True)


def test_a_posterior_is_two_files_and_keeps_its_draws_and_priors(posterior):
    assert sorted(os.listdir()) == ["fit.draws.parquet", "fit.json"]
    assert_draws("fit.json", posterior)
    assert bf.load("fit.json").priors.equals(posterior.priors)
    np.testing.assert_array_equal(pd.read_parquet("fit.draws.parquet")["nu"].median(), posterior.params["nu"])


def test_a_posterior_can_be_renamed_with_or_without_its_draws(posterior):
    os.rename("fit.json", "tariff.json")
    assert_draws("tariff.json", posterior)
    os.rename("fit.draws.parquet", "tariff.draws.parquet")
    assert_draws("tariff.json", posterior)


def test_missing_draws_and_those_of_another_fit_are_refused(posterior):
    os.remove("fit.draws.parquet")
    with pytest.raises(bf.DataError, match=r"missing\. Put fit\.draws\.parquet back"):
        bf.load("fit.json")
    resampled(posterior).save("other.json")
    shutil.copy("other.draws.parquet", "fit.draws.parquet")
    with pytest.raises(bf.DataError, match="belongs to another fit"):
        bf.load("fit.json")


def test_a_file_cannot_point_to_draws_in_another_folder(posterior):
    Path("fit.json").write_text(Path("fit.json").read_text().replace('"fit.draws', '"../fit.draws'))
    with pytest.raises(bf.DataError, match="with no folder"):
        bf.load("fit.json")


def test_a_save_that_stops_between_its_two_files_keeps_the_earlier_pair(posterior, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(storage, "write_text", interrupt)
    with pytest.raises(KeyboardInterrupt):
        resampled(posterior).save("fit.json")
    assert_draws("fit.json", posterior)
    assert sorted(os.listdir()) == ["fit.draws.parquet", "fit.json"]


def test_a_save_that_is_killed_before_its_last_rename_leaves_the_new_pair(posterior, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(storage.draws, "_settle", lambda _: None)
        resampled(posterior).save("fit.json")
    assert_draws("fit.json", resampled(posterior))
    posterior.save("fit.json")
    assert sorted(os.listdir()) == ["fit.draws.parquet", "fit.json"]


def test_loading_a_posterior_imports_no_sampler(posterior):
    code = "import sys, bmsfit; bmsfit.load('fit.json'); sys.exit('pymc' in sys.modules or 'arviz' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
