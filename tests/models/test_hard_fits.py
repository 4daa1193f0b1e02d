"""Rounding, units, separation, thin clusters, two maxima and full rating plans. All data are synthetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

import bmsfit as bf

KEYS = {"id": "policy", "period": "year", "exposure": "expo"}
MODELS = {
    family: lambda formula, family=family: bf.CountGLM(formula, family)
    for family in ("poisson", "nb1", "nb2", "pig1", "pig2")
}
MODELS |= {"mvnb": bf.MVNB, "lognormal": bf.PoissonLognormal}


@cache
def contracts(policies=500):
    rng = np.random.default_rng(0)
    policy, year = np.indices((policies, 4)).reshape(2, -1)
    frame = pd.DataFrame({"policy": policy, "year": year, "expo": rng.uniform(0.2, 1, len(policy))})
    frame = frame.assign(x=rng.normal(size=len(frame)), value=rng.gamma(3, 30, len(frame)))
    return frame.assign(
        claims=rng.poisson(frame["expo"] * np.exp(0.3 * frame["x"]) * rng.gamma(2, 0.25, policies)[policy])
    )


@pytest.mark.parametrize("term", ["tax", "single", "scale(tax)", "I(value * 0.09 / value)", "I(1e9 * tax)", "log(tax)"])
def test_a_column_that_is_constant_but_for_rounding_is_refused(term):
    frame = contracts()
    value = frame["value"].astype("float32")
    frame = frame.assign(tax=frame["value"] * 0.09 / frame["value"], single=(value * 0.09 / value).astype(float))
    assert frame["tax"].nunique() > 1 and frame["single"].nunique() > 1
    with pytest.raises(bf.DataError, match=r"the same for every contract|infinite or undefined"):
        bf.MVNB(f"claims ~ x + {term}").fit(bf.Panel(frame, **KEYS))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_joint_test_does_not_depend_on_units(unit):
    frame, terms = contracts(), "value + I(value ** 2)"
    expected = smf.glm(f"claims ~ x + {terms}", frame, family=sm.families.Poisson(), exposure=frame["expo"]).fit(
        tol=1e-13
    )
    fit = bf.CountGLM(f"claims ~ x + {terms}").fit(bf.Panel(frame.assign(value=frame["value"] * unit), **KEYS))
    test, peer = (own.wald_test(np.eye(4)[1:], scalar=True) for own in (fit, expected))
    assert (test.statistic, test.pvalue) == pytest.approx((peer.statistic, peer.pvalue), rel=1e-4)


@pytest.mark.parametrize("term", ["extra", "C(extra > 0)"])
@pytest.mark.parametrize("name", MODELS)
def test_separation_gives_the_fit_of_the_other_contracts_in_every_model(name, term):
    frame = contracts()
    apart = frame["policy"] % 12 == 0
    frame = frame.assign(claims=frame["claims"] * ~apart, extra=frame["value"] * apart)
    with pytest.warns(bf.BmsfitWarning, match="not finite"):
        fit = MODELS[name](f"claims ~ x + {term}").fit(bf.Panel(frame, **KEYS))
    limit = MODELS[name]("claims ~ x").fit(bf.Panel(frame[~apart], **KEYS))
    assert fit.converged and fit.llf == pytest.approx(limit.llf, abs=1e-4)
    np.testing.assert_allclose(
        fit.to_frame().loc[limit.params.index].iloc[:, :2], limit.to_frame().iloc[:, :2], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("term", "named"), [("0 + group", "group = 'a'"), ("group", "group = 'a'"), ("large", "'large'")]
)
def test_a_clustered_error_that_rests_on_a_few_policies_is_flagged(term, named):
    frame = contracts()
    few = frame["policy"].isin(frame.groupby("policy")["claims"].sum().nlargest(2).index)
    frame = frame.assign(group=np.where(few, "a", np.where(frame["x"] > 0, "b", "c")), large=frame["value"] + 1e5 * few)
    with pytest.warns(bf.BmsfitWarning, match=f"fewer than 10 policies for {named}\\."):
        bf.CountGLM(f"claims ~ {term}").fit(bf.Panel(frame, **KEYS), cov_type="cluster")
    assert not bf.CountGLM("claims ~ x + value").fit(bf.Panel(frame, **KEYS), cov_type="cluster").notes


def heavy_tailed(seed):
    rng = np.random.default_rng(seed)
    policies = rng.choice([6, 12, 40])
    policy, year = np.indices((policies, 4)).reshape(2, -1)
    claims = rng.poisson(0.5 * rng.gamma(1, 1, policies)[policy])
    claims[rng.integers(len(claims))] += rng.choice([1, 20, 150])
    exposure = rng.choice([1, 1, 1, 0.5, 0.05, 0.003], len(claims))
    return pd.DataFrame(
        {"policy": policy, "year": year, "claims": claims, "expo": exposure, "x": rng.normal(size=len(claims))}
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["nb1", "nb2"])
@pytest.mark.parametrize("seed", range(8))
def test_no_start_finds_a_higher_maximum(seed, family):
    frame = heavy_tailed(seed)
    claims, exposure, x = frame[["claims", "expo", "x"]].to_numpy().T

    def loss(point):
        mean = exposure * np.exp(point[0] + point[1] * x)
        shape = (mean if family == "nb1" else 1) * np.exp(-np.clip(point[2], -12, 12))
        return -stats.nbinom.logpmf(claims, shape, shape / (shape + mean)).sum()

    starts = np.random.default_rng(seed).normal(0, 2, (6, 3))
    best = np.nanmin([optimize.minimize(loss, start).fun for start in starts])
    assert bf.CountGLM("claims ~ x", family).fit(bf.Panel(frame, **KEYS)).llf > -best - 1e-5


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_an_outlier_does_not_hold_a_search_in_the_lesser_maximum():
    claims = [0, 0, 1, 0, *[0] * 8, 1, 0, 0, 1, 1, 0, 1, 150, 0, 0, 0, 0]
    frame = contracts().head(24).assign(claims=claims, expo=1.0, x=np.repeat([1, 0, 1, 0, 0, 1], 4))
    grid = {"jump": [1, 2, 4, 8], "level_min": [96, 98, 99], "level_max": [100, 102, 108, 130]}
    fits = [
        bf.BMS("claims ~ x", "nb1", search=s, **grid).fit(bf.Panel(frame, **KEYS)) for s in ("screen", "exhaustive")
    ]
    level = fits[0].levels(bf.Panel(frame, **KEYS)) - 100

    def loss(point):
        tau = np.exp(point[3])
        mean = np.exp(point[0] + point[1] * frame["x"].to_numpy() + point[2] * level.to_numpy())
        return -stats.nbinom.logpmf(claims, mean / tau, 1 / (1 + tau)).sum()

    best = optimize.differential_evolution(loss, [(-8, 8)] * 4, rng=0, tol=1e-5, popsize=8).fun
    assert fits[0].llf == pytest.approx(fits[1].llf) and fits[0].llf > -best - 1e-4


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_full_rating_plan_is_fitted_as_its_dense_matrix_is():
    frame, rng = contracts(5000), np.random.default_rng(1)
    sizes = {"a": 3, "b": 7, "c": 20, "d": 40, "e": 330}
    frame = frame.assign(**{name: rng.integers(size, size=len(frame)).astype(str) for name, size in sizes.items()})
    formula, panel = "claims ~ a * b + c + d + e + x + a:log(value)", bf.Panel(frame, **KEYS)
    fit = bf.CountGLM(formula).fit(panel, cov_type="cluster")
    design = fit._encoders[0].encode(panel)
    assert len(design.lookups) > 2 and design.is_costly

    from formulaic import model_matrix

    matrix = model_matrix(formula, frame).rhs[list(fit.params.index)].to_numpy(dtype=float)
    mean = frame["expo"].to_numpy() * np.exp(matrix @ fit.params)
    scores = (matrix * (frame["claims"].to_numpy() - mean)[:, None]).reshape(5000, 4, -1).sum(axis=1)
    inverse = np.linalg.inv(matrix.T * mean @ matrix)
    assert np.abs(inverse @ scores.sum(axis=0)).max() < 1e-7
    factor = 5000 / 4999 * (len(frame) - 1) / (len(frame) - len(inverse))
    np.testing.assert_allclose(fit.bse**2, factor * np.diag(inverse @ (scores.T @ scores) @ inverse), rtol=1e-5)
