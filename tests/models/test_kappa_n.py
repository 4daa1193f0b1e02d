import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.models import by_hand

KEYS = {"id": "policy", "period": "year", "exposure": "exposure"}


@pytest.fixture(scope="module")
def frame():
    """With gaps, in no order, and with the two history counts added by pandas."""
    frame = bf.datasets.simulate_bms(3, policies=700, years=8).frame.sample(frac=0.9, random_state=0)
    ordered = frame.sort_values("year").assign(free=lambda f: (f["all_claims"] == 0).astype(int))
    counts = ordered[["free", "claims", "other_claims", "all_claims"]]
    return frame.join((counts.groupby(ordered["policy"]).cumsum() - counts).add_prefix("past_"))


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_kappa_n_is_a_glm_on_the_two_history_counts(frame, cov_type):
    panel = bf.Panel(frame, **KEYS)
    fit = bf.KappaN("claims ~ region", scope="all_claims").fit(panel, cov_type=cov_type)
    groups = {"cov_kwds": {"groups": frame["policy"]}} if cov_type == "cluster" else {}
    expected = by_hand.poisson("claims ~ region + I(-past_free) + past_all_claims", frame, cov_type=cov_type, **groups)
    assert list(fit.params.index[-2:]) == ["gamma0", "gamma1"]
    np.testing.assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(panel), expected.fittedvalues, rtol=1e-6)
    assert (fit.llf, fit.aic) == pytest.approx((expected.llf, expected.aic))

    gamma0, gamma1 = expected.params.iloc[-2:]
    slope = np.array([-gamma1 / gamma0**2, 1 / gamma0])
    assert fit.jump == pytest.approx(gamma1 / gamma0, rel=1e-6)
    assert fit.jump_se == pytest.approx(np.sqrt(slope @ expected.cov_params().iloc[-2:, -2:] @ slope), rel=1e-5)
    level = 100 - frame["past_free"] + fit.jump * frame["past_all_claims"]
    pd.testing.assert_series_equal(fit.levels(panel), level, check_names=False)
    assert f"implied jump of {fit.jump:.3f} levels (standard" in " ".join(str(fit.summary()).split())


def test_each_claim_type_gets_its_own_coefficient_and_jump(frame):
    fit = bf.KappaN("claims ~ 1", scope=["claims", "other_claims"]).fit(bf.Panel(frame, **KEYS))
    _, gamma0, own, other = by_hand.poisson("claims ~ I(-past_free) + past_claims + past_other_claims", frame).params
    assert fit.params["gamma1[other_claims]"] == pytest.approx(other, rel=1e-6)
    assert fit.jump == pytest.approx({"claims": own / gamma0, "other_claims": other / gamma0}, rel=1e-6)


def test_a_panel_with_no_second_contracts_is_refused(frame):
    with pytest.raises(bf.DataError, match="No contract has an earlier one"):
        bf.KappaN("claims ~ 1").fit(bf.Panel(frame.assign(policy=range(len(frame))), **KEYS))


def test_a_covariate_that_repeats_the_history_is_named(frame):
    with pytest.raises(bf.DataError, match="'past claims' is collinear with 'past_claims'"):
        bf.KappaN("claims ~ past_claims").fit(bf.Panel(frame, **KEYS))
