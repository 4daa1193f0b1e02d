from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bmsfit as bf
from bmsfit.models.effects.counts import lognormal
from bmsfit.models.effects.counts.totals import Totals
from tests.models.effects.brute_force import MODELS, Grid, as_panel, make_frame


def test_the_likelihood_is_that_of_brute_force(fit, frame):
    assert fit.converged
    assert all(note.startswith("The premiums add up to") for note in fit.notes)  # of a few heavy-tailed amounts
    assert fit.llf == pytest.approx(Grid(fit.params).by_policy(frame).sum(), abs=2e-5)


def test_the_estimates_are_a_maximum_whose_curvature_gives_the_covariance(fit, frame):
    root = np.linalg.cholesky(fit.cov_params())
    centre = Grid(fit.params).by_policy(frame).sum()
    for direction in np.random.default_rng(0).normal(size=(3, len(root))):
        step = 0.01 * root @ direction / np.linalg.norm(direction)
        up, down = (Grid(fit.params + sign * step).by_policy(frame).sum() for sign in (1, -1))
        assert (up - down) / 0.02 == pytest.approx(0, abs=1e-3)
        assert (up + down - 2 * centre) / 0.01**2 == pytest.approx(-1, abs=2e-3)


@pytest.mark.parametrize("name", ["mvnb", "lognormal", "gaussian", "frank"])
def test_clustered_errors_are_the_sandwich_of_the_policies_scores(name, frame):
    plain, robust = (MODELS[name].fit(as_panel(frame), cov_type=kind) for kind in ("nonrobust", "cluster"))
    inverse, policies, width = plain.cov_params().to_numpy(), frame["policy"].nunique(), plain.n_params
    factor = policies / (policies - 1) * (len(frame) - 1) / (len(frame) - width)
    for column in (1, width - 1):
        step = 1e-4 * inverse[column]
        up, down = (Grid(plain.params + sign * step).by_policy(frame) for sign in (1, -1))
        assert robust.bse.iloc[column] ** 2 == pytest.approx(factor * (((up - down) / 2e-4) ** 2).sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("claims", "mean", "sigma"), [(0, 0.01, 3.0), (0, 500.0, 1.0), (900, 2.0, 0.9), (90_000, 1e5, 2.0), (3, 1.0, 0.01)]
)
def test_the_integral_is_accurate_where_fixed_nodes_miss_the_peak(claims, mean, sigma):
    def log_integrand(u):
        return claims * u - mean * np.exp(u) + stats.norm.logpdf(u, -(sigma**2) / 2, sigma)

    u = np.linspace(-40, 12, 200_001)
    logs = log_integrand(u)
    expected = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), u))
    assert lognormal.settled_mixture(np.array([claims]), np.array([mean]), sigma) == pytest.approx(expected, abs=1e-7)


def test_mvnb_on_single_contracts_is_statsmodels_negative_binomial():
    frame = make_frame(policies=400).drop_duplicates("policy")
    fit = MODELS["mvnb"].fit(as_panel(frame))
    peer = smf.negativebinomial("n ~ zone + size", frame, exposure=frame["expo"]).fit(disp=0, gtol=1e-9, maxiter=500)
    assert fit.llf == pytest.approx(peer.llf, abs=1e-8)
    assert fit.params.to_numpy() == pytest.approx([*peer.params[:3], 1 / peer.params["alpha"]], rel=1e-5)
    assert fit.bse[:3].to_numpy() == pytest.approx(peer.bse[:3].to_numpy(), rel=1e-4)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3), st.floats(-2000, 2000))
def test_units_and_origins_change_only_the_coefficients_they_should(seed, unit, origin):
    frame, model = make_frame(seed, policies=80), MODELS["gaussian"]
    moved = frame.assign(cost=frame["cost"] * unit, size=frame["size"] + origin).sort_values("year")
    first, second = (model._fit_quietly(as_panel(rows)) for rows in (frame, moved))
    assert second.llf == pytest.approx(first.llf - (frame["n"] > 0).sum() * np.log(unit), abs=1e-4)
    same = [name for name in first.params.index if "Intercept" not in name]
    assert second.params[same].to_numpy() == pytest.approx(first.params[same].to_numpy(), abs=1e-3)


def test_contracts_without_exposure_change_nothing(fit, frame):
    idle = frame.head(20).assign(year=1970 + np.arange(20), expo=0.0, n=0, cost=0.0)
    again = fit.model.fit(as_panel(pd.concat([frame, idle, idle.assign(policy=-1)], ignore_index=True)))
    assert (again.nobs, again.llf) == (fit.nobs, pytest.approx(fit.llf, abs=1e-6))


def test_totals_of_separate_policies_combine_to_the_fit_of_all():
    model, panel = bf.MVNB("n ~ zone"), as_panel(make_frame(policies=300).sort_values(["policy", "year"]))
    regressors, design, _, source = model._reduce(panel)
    frame, row = panel.frame, regressors.encoder.encode(panel).distinct()[0]
    columns = frame["policy"].to_numpy(), row, frame["n"].to_numpy(), frame["expo"].to_numpy()
    parts = [Totals.of(*(column[columns[0] % 3 == part] for column in columns)) for part in range(3)]
    combined = model._fit_totals(regressors, design, Totals.concatenate(parts), source, cov_type="cluster")
    whole = model.fit(panel, cov_type="cluster")
    assert combined.llf == pytest.approx(whole.llf, abs=1e-9)
    pd.testing.assert_frame_equal(combined.to_frame(), whole.to_frame())


@pytest.mark.parametrize(("name", "value"), [("mvnb", np.inf), ("lognormal", 0.0)])
def test_a_variance_of_zero_is_reported_and_gives_the_poisson_glm(name, value, frame):
    even = frame.assign(n=1 + frame["year"] % 2, expo=1.0)
    with pytest.warns(bf.BmsfitWarning, match="variance is zero"):
        fit = MODELS[name].fit(as_panel(even))
    glm = smf.glm("n ~ zone + size", even, family=sm.families.Poisson()).fit()
    assert fit.params.iloc[-1] == value
    assert fit.conf_int().iloc[-1].isna().all()
    assert fit.llf == pytest.approx(glm.llf)
    assert fit.predict(as_panel(even)).to_numpy() == pytest.approx(glm.fittedvalues.to_numpy())
    assert fit.wald_test_terms()["chi2"].to_numpy() == pytest.approx(glm.tvalues.to_numpy() ** 2, abs=1e-6)
    assert fit.t_test("size = 1").tvalue == pytest.approx(glm.t_test("size = 1").tvalue)
    parameter = fit.params.index[-1]
    for test in (fit.t_test, fit.wald_test, fit.f_test):
        with pytest.raises(ValueError, match=f"{parameter} is on its boundary"):
            test(f"size = 0, {parameter} = 1")
    with pytest.warns(bf.BmsfitWarning, match=f"too narrow: they leave out the uncertainty of {parameter},"):
        assert fit.relativities(bf.Scale.step(top=3, up=1), draws=5).draws.to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("copula", ["gaussian", "frank", "independent"])
def test_a_severity_variance_of_zero_is_reported(copula):
    frame = make_frame(policies=120).sort_values(["policy", "year"])
    claimed = frame[frame["n"] > 0].groupby("policy")["n"]
    # Sizes alternate within a policy, and every policy's mean size is the same.
    weight = (1.0 + 3 * (claimed.cumcount() % 2)) * frame["n"]
    frame["cost"] = (100 * weight / weight.groupby(frame["policy"]).transform("sum") * claimed.transform("sum")).fillna(
        0
    )
    with pytest.warns(bf.BmsfitWarning, match="variance of the severity effect is zero"):
        fit = replace(MODELS[copula], severity="cost ~ 1").fit(as_panel(frame))
    assert fit.params["sigma2_severity"] == 0
    assert np.isnan(fit.bse["sigma2_severity"])
    assert fit.params["severity.Intercept"] == pytest.approx(np.log(100))
    assert fit.params["sigma2_frequency"] == pytest.approx(
        MODELS["lognormal"].fit(as_panel(frame)).params["sigma2"], 1e-4
    )


@pytest.mark.parametrize(
    ("claims", "cost", "message"),
    [
        (0, 50.0, "'cost' has an amount with no claim in 'n' in row 7 .* set them to 0"),
        (2, 0.0, "'cost' has no positive amount for a claim in 'n' in row 7 .* nil_claims"),
        (2, np.nan, "no positive amount"),
        (-1, 5.0, "negative count in row 7"),
    ],
)
def test_an_amount_that_contradicts_its_count_is_refused_with_a_remedy(claims, cost, message, frame):
    bad = frame.reset_index(drop=True)
    bad.loc[7, ["n", "cost"]] = claims, cost
    with pytest.raises(bf.DataError, match=message):
        MODELS["gaussian"].fit(as_panel(bad))


def test_data_that_cannot_identify_a_model_are_refused(fit, frame):
    with pytest.raises(bf.DataError, match="no claims"):
        fit.model.fit(as_panel(frame.assign(n=0, cost=0.0)))
    with pytest.raises(bf.DataError, match="collinear"):
        fit.model.fit(as_panel(frame.assign(size=2.0 * (frame["zone"] == "town"))))


def test_a_category_with_no_claims_is_named(frame):
    farm = frame["zone"] == "farm"
    panel = as_panel(frame.assign(n=frame["n"] * farm, cost=frame["cost"] * farm))
    with pytest.warns(bf.BmsfitWarning, match="no claims where zone = 'town'"):
        fit = MODELS["lognormal"].fit(panel)
    assert np.isfinite(fit.relativities(bf.Scale.step(top=3, up=1), draws=20).table).all(axis=None)
    with pytest.raises(bf.DataError, match="no claims where zone = 'town', so the severity"):
        MODELS["gaussian"].fit(panel)


def test_a_wrong_description_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'frank'"):
        bf.FrequencySeverity("n ~ 1", "cost ~ 1", copula="franck")
    with pytest.raises(ValueError, match="'n' is an outcome"):
        bf.FrequencySeverity("n ~ 1", "cost ~ n")
