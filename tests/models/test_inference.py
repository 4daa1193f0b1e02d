"""The methods that a fit has from statsmodels, and where its warnings point."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.base.model import LikelihoodModelResults

import bmsfit as bf

FORMULA = "claims ~ region + log(machines)"


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=1500, seed=3)


@pytest.fixture(scope="module")
def fit(panel):
    return bf.CountGLM(FORMULA).fit(panel)


@pytest.fixture(scope="module")
def peer(panel):
    frame = panel.frame.assign(region=panel.frame["region"].astype(str))
    return smf.poisson("claims ~ region + np.log(machines)", frame, exposure=frame["exposure"]).fit(disp=0, tol=1e-12)


def test_pairwise_tests_are_those_of_statsmodels(fit, peer):
    ours, theirs = (own.t_test_pairwise("region").result_frame for own in (fit, peer))
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours.to_numpy(float), theirs.to_numpy(float), rtol=1e-4, atol=1e-7)
    with pytest.raises(ValueError, match="Did you mean 'region'"):
        fit.t_test_pairwise("regoin")


def test_covariances_are_picked_by_position_or_name(fit, peer):
    expected = peer.cov_params().to_numpy()
    assert fit.cov_params(column=1) == pytest.approx(expected[1, 1], rel=1e-4)
    assert fit.cov_params(column="log(machines)") == pytest.approx(expected[-1, -1], rel=1e-4)
    np.testing.assert_allclose(fit.cov_params(column=[0, 2]), expected[np.ix_([0, 2], [0, 2])], rtol=1e-4)


def test_every_inherited_method_works_or_is_gone(fit, tmp_path):
    row = np.eye(fit.n_params)[1]
    calls = dict.fromkeys(["t_test", "f_test", "wald_test"], (row,)) | {"t_test_pairwise": ("region",)}
    fit.save(tmp_path / "fit.json")
    calls |= dict.fromkeys(["save", "load"], (tmp_path / "fit.json",))
    names = {name for name in dir(LikelihoodModelResults) if not name.startswith("_")} - {"predict"}
    assert [name for name in names if not hasattr(fit, name)] == ["initialize"]
    for name in sorted(names - {"initialize"}):
        if callable(value := getattr(fit, name)):
            value(*calls.get(name, ()))


def test_a_warning_points_at_the_users_line(panel):
    with pytest.warns(bf.BmsfitWarning) as fitting:
        fit = bf.BMS(FORMULA, jump=2, level_min=50, level_max=110).fit(panel)
    with pytest.warns(bf.BmsfitWarning) as rating:
        fit.predict(panel.select(panel.frame["year"] > panel.frame["year"].min()))
    assert {warning.filename for warning in [*fitting, *rating]} == {__file__}
