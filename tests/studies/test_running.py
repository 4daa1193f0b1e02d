"""Workers, clusters, progress and checkpoints."""

import os
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from joblib.externals.loky import get_reusable_executor
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import bmsfit as bf
from bmsfit.studies.running import runner
from bmsfit.studies.running.checkpoint import Outcome

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region"
SCALE = bf.BMS(FORMULA, jump=range(2, 5), level_min=range(95, 98), level_max=range(106, 110))
MODELS = {"glm": bf.CountGLM(FORMULA, "nb2"), "bms": SCALE}
QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=300, years=6)


def studies(panel, **options):
    cv = bf.cross_validate(MODELS, panel, folds=3, progress=False, **options)
    return [cv.table, cv.params, cv.predictions, bf.bootstrap(SCALE, panel, draws=4, progress=False, **options).draws]


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        assert_frame_equal(a, b, check_exact=True)


@pytest.fixture(scope="module")
def alone(panel):
    return studies(panel, workers=1)


@pytest.fixture
def fits(monkeypatch):
    """Lists the fits of GLMs and scales, and interrupts the one whose number is its attribute `stop_at`."""

    class Calls(list):
        stop_at = None

    calls = Calls()
    for kind in (bf.CountGLM, bf.BMS):

        def estimate(model, problem, original=kind._estimate):
            if len(calls) == calls.stop_at:
                raise KeyboardInterrupt
            calls.append(model)
            return original(model, problem)

        monkeypatch.setattr(kind, "_estimate", estimate)
    return calls


def whereabouts(count, pause=0.0):
    """A study whose outcomes say where they ran. Its class is local, so that it is sent to workers by value."""

    @dataclass
    class Probe:
        def __len__(self):
            return count

        def outcomes(self, jobs):
            import time

            for job in jobs:
                time.sleep(pause)
                threads = max(pool["num_threads"] for pool in threadpool_info())
                yield Outcome({"job": job, "process": os.getpid(), "threads": threads})

    return Probe()


def run(study, workers):
    facts = [outcome.facts for outcome in runner.Runner(workers, False, None).run(study, "")]
    assert [own["job"] for own in facts] == list(range(len(study)))
    assert {own["threads"] for own in facts} == {1}
    return [own["process"] for own in facts]


def test_two_worker_processes_give_the_same_results_to_the_last_bit(panel, alone, monkeypatch):
    try:
        assert_same(studies(panel, workers=2), alone)
        with joblib.parallel_config(n_jobs=2):
            assert os.getpid() not in run(whereabouts(4), None)
        monkeypatch.setattr(runner, "_START_UP", 0.1)
        monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
        monkeypatch.setattr(joblib, "effective_n_jobs", lambda _: 2)
        first, *rest = run(whereabouts(3, pause=0.55), None)
        assert first == os.getpid() and first not in rest
    finally:
        get_reusable_executor().shutdown()


def test_a_dask_cluster_of_two_processes_gives_the_same_results_to_the_last_bit(panel, alone, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        assert_same(studies(panel, workers=client, checkpoint=tmp_path / "kept"), alone)
        processes = set(client.run(os.getpid).values())
        assert len(processes) == 2 and set(run(whereabouts(8, pause=0.1), client)) == processes
        with joblib.parallel_config(backend="dask"):
            assert set(run(whereabouts(2), None)) <= processes
    assert len(list((tmp_path / "kept").iterdir())) == 10


def test_a_short_study_stays_in_this_process_and_gives_its_threads_back():
    with threadpool_limits(2):
        before = threadpool_info()
        assert set(run(whereabouts(3), None)) == {os.getpid()}
        assert threadpool_info() == before


def test_progress_goes_to_standard_error_only_when_wanted(panel, capsys):
    bf.cross_validate({"glm": MODELS["glm"]}, panel, folds=2, workers=1)
    out, err = capsys.readouterr()
    assert out == "" and "2/2" in err
    bf.cross_validate({"glm": MODELS["glm"]}, panel, folds=2, **QUIET)
    assert capsys.readouterr() == ("", "")


def test_an_interrupted_study_resumes_from_its_finished_fits(panel, alone, fits, tmp_path):
    fits.stop_at = 4
    with pytest.raises(KeyboardInterrupt):
        studies(panel, workers=1, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 4
    fits.stop_at = None
    assert_same(studies(panel, workers=1, checkpoint=tmp_path), alone)
    assert len(fits) == 6 + 1 + 4
    fits.clear()
    assert_same(studies(panel, workers=1, checkpoint=tmp_path), alone)
    assert len(fits) == 1  # the bootstrap's fit of the whole panel
    bf.bootstrap(SCALE, panel, draws=6, checkpoint=tmp_path, **QUIET)
    assert len(fits) == 1 + 1 + 2


def change_one(column, value):
    return lambda panel: panel.assign(**{column: lambda f: f[column].mask(f.index == 0, value)})


@pytest.mark.parametrize(
    ("change", "model", "options", "refitted"),
    [
        (change_one("claims", 7), {}, {}, 2),
        (change_one("all_claims", 7), {}, {}, 2),
        (change_one("exposure", 0.123), {}, {}, 2),
        (lambda p: p.assign(region=lambda f: np.roll(f["region"], 1)), {}, {}, 2),
        (lambda p: p.assign(year=lambda f: f["year"] - (f.index == 0)), {}, {}, 2),
        (None, {"family": "nb1"}, {}, 2),
        (None, {"level_max": 109}, {}, 2),
        (None, {"history": bf.History("claim_free")}, {}, 2),
        (None, {}, {"seed": 1}, 2),
        (None, {}, {"folds": 3}, 3),
        (change_one("machines", 99), {}, {}, 0),
        (lambda p: bf.Panel(p.frame[::-1], **p.internal.roles.keywords), {}, {}, 0),
    ],
)
def test_a_checkpoint_is_reused_only_for_the_same_data_model_and_split(
    fits, tmp_path, change, model, options, refitted
):
    panel = bf.Panel(
        bf.datasets.simulate_bms(policies=80, years=5).frame, id="policy", period="year", exposure="exposure"
    )
    fixed, settings = (
        {"scope": "all_claims", "jump": 3, "level_min": 97, "level_max": 108},
        {"checkpoint": tmp_path, "folds": 2},
    )
    bf.cross_validate({"a": bf.BMS(FORMULA, **fixed)}, panel, **QUIET, **settings)
    fits.clear()
    bf.cross_validate(
        {"b": bf.BMS(FORMULA, **fixed | model)}, change(panel) if change else panel, **QUIET, **settings | options
    )
    assert len(fits) == refitted


def test_a_damaged_misplaced_or_pickled_file_is_fitted_again_and_never_run(panel, alone, fits, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    bf.cross_validate(MODELS, panel, folds=3, checkpoint=tmp_path, **QUIET)
    cut, empty, flipped, pickled, misplaced, sound = sorted(tmp_path.iterdir())
    cut.write_bytes(cut.read_bytes()[:2000])
    empty.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 0xFF
    flipped.write_bytes(content)
    np.savez(pickled, header=np.array([Trap()]))
    misplaced.write_bytes(sound.read_bytes())
    fits.clear()
    assert_same([bf.cross_validate(MODELS, panel, folds=3, checkpoint=tmp_path, **QUIET).table], alone[:1])
    assert len(fits) == 5 and not (tmp_path / "sprung").exists()


def test_a_file_is_not_a_checkpoint(panel, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(NotADirectoryError, match="must be a folder"):
        bf.cross_validate(MODELS, panel, checkpoint=tmp_path / "notes", **QUIET)
    assert (tmp_path / "notes").read_text() == "mine"
