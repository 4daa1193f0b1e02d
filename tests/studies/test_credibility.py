import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

KEYS = {"id": "policy", "period": "year", "exposure": "exposure"}


def synthetic(policies=40, years=6):
    rng = np.random.default_rng(0)
    policy, year = np.indices((policies, years)).reshape(2, -1)
    exposure = rng.uniform(1, 30, policies)[policy] * rng.uniform(0.5, 1.5, len(policy))
    amount = rng.gamma(exposure, 100 * rng.gamma(4, 0.25, policies)[policy])
    frame = pd.DataFrame({"policy": policy, "year": year, "exposure": exposure, "amount": amount})
    return frame.sample(frac=0.8, random_state=0)


def test_hachemeisters_data_give_the_values_of_actuars_manual():
    path = Path(os.environ.get("BMSFIT_DATA", "")) / "hachemeister.rda"
    if not path.exists():
        pytest.skip("BMSFIT_DATA has no hachemeister.rda")
    import rdata

    matrix = np.asarray(rdata.read_rda(path)["hachemeister"])
    state, quarter = np.indices((5, 12)).reshape(2, -1)
    columns = {"state": state, "quarter": quarter, "mean": matrix[:, 1:13].ravel(), "count": matrix[:, 13:].ravel()}
    panel = bf.Panel(pd.DataFrame(columns), id="state", period="quarter")
    found = bf.buhlmann_straub(panel, "mean", weight="count", ratio=True)
    assert (found.collective, found.between, found.within) == pytest.approx((1684, 89_639, 139_120_026), abs=0.5)


def test_an_unbalanced_panel_gives_what_actuar_gives(tmp_path):
    frame = synthetic()
    wide = frame.assign(ratio=frame["amount"] / frame["exposure"]).pivot(index="policy", columns="year")
    pd.concat([wide["ratio"].add_prefix("r"), wide["exposure"].add_prefix("w")], axis=1).to_csv(tmp_path / "wide.csv")
    script = (
        "if (!requireNamespace('actuar', quietly=TRUE)) quit(status=3); "
        "fit <- actuar::cm(~policy, read.csv('wide.csv'), ratios=r0:r5, weights=w0:w5); "
        "cat(format(c(fit$means[[1]], fit$unbiased, predict(fit)), digits=15))"
    )
    ran = shutil.which("Rscript") and subprocess.run(
        ["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=False
    )
    if not ran or ran.returncode == 3:
        pytest.skip("R with actuar is not installed")
    found = bf.buhlmann_straub(bf.Panel(frame, **KEYS), "amount")
    ours = [found.collective, found.between, found.within, *found.table["premium"].sort_index()]
    np.testing.assert_allclose(ours, np.array(ran.stdout.split(), dtype=float), rtol=1e-10)


def test_premiums_balance_and_segments_or_idle_policies_change_nothing():
    frame = synthetic()
    found = bf.buhlmann_straub(bf.Panel(frame, **KEYS), "amount")
    assert found.table["premium"] @ found.table["weight"] == pytest.approx(frame["amount"].sum())
    halves = frame.assign(exposure=frame["exposure"] / 2)
    idle = pd.DataFrame({"policy": [99], "year": 0, "exposure": 0.0, "amount": np.nan})
    rows = pd.concat([halves, halves.assign(amount=0.0), idle], ignore_index=True)
    split = bf.buhlmann_straub(bf.Panel(rows, **KEYS, segments=True), "amount")
    pd.testing.assert_frame_equal(split.table.drop(99), found.table)
    assert split.table.loc[99, "premium"] == pytest.approx(found.collective)


def test_policies_that_do_not_differ_pay_the_collective_premium():
    frame = pd.DataFrame({"policy": [1, 1, 2, 2], "year": [0, 1, 0, 1], "exposure": 1.0, "amount": [1, 3, 3, 1]})
    with pytest.warns(bf.BmsfitWarning, match="taken as zero"):
        assert bf.buhlmann_straub(bf.Panel(frame, **KEYS), "amount").table["premium"].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("amount", np.nan, "'amount' has a missing value in row"),
        ("amount", np.inf, "'amount' has an infinite value in row"),
        ("size", -1, "'size' has a weight that is missing, negative or infinite in row"),
        ("size", 0, "total with no weight"),
    ],
)
def test_a_bad_cell_is_named(column, value, message):
    frame = synthetic().assign(size=2.0)
    frame.loc[frame.index[3], column] = value
    with pytest.raises(bf.DataError, match=message):
        bf.buhlmann_straub(bf.Panel(frame, **KEYS), "amount", weight="size")


def test_one_contract_a_policy_is_too_little():
    with pytest.raises(bf.DataError, match="one with two contracts"):
        bf.buhlmann_straub(bf.Panel(synthetic(years=1), **KEYS), "amount")
