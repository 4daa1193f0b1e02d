"""The random-effect count models on a book in force: segments, offsets, lapses and clustered errors."""

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.models.effects.brute_force import as_panel, make_frame, split

MODELS = [
    kind("n ~ zone + size", by_rate=by_rate) for kind in (bf.MVNB, bf.PoissonLognormal) for by_rate in (False, True)
]


@pytest.mark.filterwarnings("ignore:variance_power is at its limit")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_splitting_contracts_changes_nothing(model, seed):
    frame = make_frame(seed, 120)
    whole, rows = as_panel(frame), split(frame, seed)
    parted = bf.Panel(rows, id="policy", period="year", exposure="expo", segments=True)
    fit, again = (model.fit(panel, cov_type="cluster") for panel in (whole, parted))
    assert (again.nobs, again.llf) == (fit.nobs, pytest.approx(fit.llf))
    pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame(), atol=1e-7)
    pd.testing.assert_frame_equal(fit.renewal(parted).sort_index(), fit.renewal(whole).sort_index())
    pd.testing.assert_frame_equal(again.portfolio().to_frame().iloc[:, :2], fit.portfolio().to_frame().iloc[:, :2])
    for method in (fit.predict, fit.log_probabilities):
        np.testing.assert_allclose(method(parted).groupby(rows["contract"]).sum()[frame.index], method(whole))
    assert (fit.log_probabilities(parted).ne(0).groupby(rows["contract"]).sum() == 1).all()
    assert fit.log_score(parted) == pytest.approx(-fit.llf, abs=1e-4)

    # No segment of the last contract needs its claims, since none is priced by them.
    last = rows["year"] == rows.groupby("policy")["year"].transform("max")
    unknown = bf.Panel(rows.assign(n=rows["n"].mask(last)), id="policy", period="year", exposure="expo", segments=True)
    pd.testing.assert_series_equal(fit.predict(unknown), fit.predict(parted))


@pytest.mark.parametrize("kind", [bf.MVNB, bf.PoissonLognormal])
@pytest.mark.parametrize("by_rate", [False, True])
def test_an_offset_is_a_covariate_whose_coefficient_is_known(kind, by_rate):
    frame = make_frame(0, 200).assign(size=lambda rows: rows["size"].round())
    free = kind("n ~ zone + size", by_rate=by_rate).fit(as_panel(frame))
    panel = as_panel(frame.assign(tariff=np.exp(free.params["size"] * frame["size"])))
    fixed = kind("n ~ zone + offset(log(tariff))", by_rate=by_rate).fit(panel)
    np.testing.assert_allclose(fixed.params, free.params.drop("size"), atol=1e-5)
    assert fixed.llf == pytest.approx(free.llf)
    pd.testing.assert_frame_equal(fixed.renewal(panel), free.renewal(panel), rtol=1e-5)
    scale = bf.Scale.step(4, 2)
    expected = bf.relativities(scale, free.portfolio()).table
    for portfolio in (fixed.portfolio(), fixed.portfolio(panel)):
        pd.testing.assert_frame_equal(bf.relativities(scale, portfolio).table, expected, rtol=1e-5)


def test_renewal_keeps_the_policies_in_force(fit, frame):
    panel, last = as_panel(frame), frame.groupby("policy")["year"].max()
    everyone = fit.renewal(panel)
    for when, year in ((True, 2004), (2003, 2003)):
        kept = everyone[last[everyone.index] >= year]
        pd.testing.assert_frame_equal(fit.renewal(panel, in_force=when), kept)
    assert (last < 2004).any()


@pytest.mark.parametrize("kind", [bf.MVNB, bf.PoissonLognormal])
def test_clustered_errors_count_the_policies_behind_a_category(kind):
    policy, year = np.indices((300, 3)).reshape(2, -1)
    claims = np.where(policy % 3, 0, 2)  # so that many policies merge into one group
    frame = pd.DataFrame({"policy": policy, "year": year, "n": claims})

    def fit(rare):
        panel = bf.Panel(frame.assign(zone=np.where(policy < rare, "isle", "main")), id="policy", period="year")
        return kind("n ~ zone").fit(panel, cov_type="cluster")

    with pytest.warns(bf.BmsfitWarning, match="fewer than 10 policies for zone = 'isle'"):
        fit(9)
    assert not fit(12).notes
