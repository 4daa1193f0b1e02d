import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

SCALE = {"jump": 3, "level_min": 96, "level_max": 108}


@pytest.fixture(scope="module")
def frame():
    """Synthetic policies that enter in 2001 to 2005, of which some leave before 2007."""
    rng = np.random.default_rng(0)
    policy, year = np.indices((500, 8)).reshape(2, -1)
    claims = rng.poisson(0.3 * rng.gamma(1.5, 1 / 1.5, 500)[policy])
    frame = pd.DataFrame({"policy": policy, "year": 2001 + year, "since": 1995, "n": claims})
    return frame[(year >= policy % 5) & ((policy % 7 > 0) | (year < 6))].sample(frac=1, random_state=0)


def walk(steps):
    level = 100.0
    for step in steps:
        level = min(max(level + step, 96), 108)
    return level


@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize("first_period", [None, "since"])
def test_it_is_the_comparison_made_policy_by_policy(frame, horizon, first_period):
    panel = bf.Panel(frame, id="policy", period="year", first_period=first_period)
    model = bf.BMS("n ~ 1", **SCALE, rating_from=2007, history=bf.History(horizon=horizon))
    found = bf.history_check(model, panel)
    assert list(found.loc["mvnb"].index) == list(range(1, horizon or 6))

    rated = frame[frame["policy"].isin(frame.query("year >= 2007")["policy"])].sort_values("year")
    past = rated[rated["year"].between(2007 - (horizon or 6), 2006)]
    window = bf.Panel(past.query("year >= 2005"), id="policy", period="year")
    (intercept, nu), poisson = bf.MVNB("n ~ 1").fit(window).params, window.frame["n"].mean()
    rows = {}
    for policy, own in past.groupby("policy"):
        claims = own["n"].to_numpy()
        steps, hidden = np.where(claims, 3 * claims, -1), len(claims) - 2
        credible = np.exp(intercept) * (nu + claims[-2:].sum()) / (nu + 2 * np.exp(intercept))
        for method, mean in {"none": 0, "expected": poisson, "mvnb": credible, "claim_free": 0}.items():
            made = [3 * mean - np.exp(-mean)] * hidden * (method != "none")
            if hidden:
                rows[method, policy] = claims[:-2].sum(), mean * hidden, walk([*made, *steps[-2:]]) - walk(steps)
    for method in ("none", "expected", "mvnb", "claim_free"):
        observed, made, gaps = np.array([row for key, row in rows.items() if key[0] == method]).T
        errors = [np.mean((made - observed) ** 2) ** 0.5, gaps.mean(), np.mean(gaps**2) ** 0.5]
        np.testing.assert_allclose(found.loc[method, 2], [len(gaps), observed.sum(), made.sum(), *errors], atol=1e-4)
    assert found.loc["mvnb", 2]["claims_rmse"] < found.loc["expected", 2]["claims_rmse"]


def test_what_cannot_be_compared_is_refused(frame):
    panel = bf.Panel(frame.assign(level=100), id="policy", period="year")
    with pytest.raises(bf.DataError, match="With 6 known years no rated policy has a hidden contract"):
        bf.history_check(bf.KappaN("n ~ 1", rating_from=2007), panel, years=6)
    with pytest.raises(ValueError, match="history_check needs a model with rating_from"):
        bf.history_check(bf.KappaN("n ~ 1"), panel)
    with pytest.raises(ValueError, match="start='level' already stands for them"):
        bf.history_check(bf.KappaN("n ~ 1", rating_from=2007, start="level"), panel)
    with pytest.raises(bf.DataError, match="Start the rating later"):
        bf.history_check(bf.KappaN("n ~ 1", rating_from=2002), panel)
    with pytest.raises(ValueError, match="claim_free"):  # a table has no fractional levels
        bf.history_check(bf.TableBMS("n ~ 1", rating_from=2007), panel, methods="mvnb")
