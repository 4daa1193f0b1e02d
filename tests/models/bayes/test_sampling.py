"""Each new shape of model compiles its priors, so these tests share a few."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import stats
from scipy.special import logsumexp

import bmsfit as bf
from bmsfit.models.bayes import compat, sampling
from bmsfit.models.bayes.graph import Graph
from bmsfit.models.bayes.likelihood import marginal
from reports.scripts.recovery import Trial, recover
from tests.models.effects.brute_force import MODELS, Grid, as_panel, make_frame

QUIET = {"progress": False, "cores": 1}
PYTHON = Mode("py", "fast_compile")


@pytest.fixture(scope="module")
def posterior(frame):
    return MODELS["lognormal"].sample(as_panel(frame), chains=2, **QUIET)


@pytest.fixture(scope="module")
def joint(frame):
    with pytest.warns(bf.BmsfitWarning):  # a short run
        return MODELS["frank"].sample(as_panel(frame), draws=200, tune=100, chains=1, **QUIET)


def test_the_lgpif_posterior_is_that_of_a_direct_model_and_mixes_well(real_data, reference):
    formula = reference["lgpif"]["formula"]
    fit = bf.FrequencySeverity(formula, formula.replace("Freq", "y")).sample(bf.datasets.lgpif(), progress=False)
    for name, (mean, sd) in reference["lgpif"]["frequency_severity_posterior"]["mean_sd"].items():
        assert fit.draws[name].mean() == pytest.approx(mean, abs=sd / 4)
        assert fit.bse[name] == pytest.approx(sd, abs=sd / 4)
    table = fit.to_frame()
    assert table["r_hat"].max() < 1.01
    assert table["ess_bulk"].min() > 400
    assert (fit.divergences, fit.converged) == (0, True)


def test_the_posterior_under_the_users_priors_is_that_of_a_grid():
    totals = np.array([0, 0, 0, 1, 1, 2, 0, 7, 3, 0, 12, 1])
    panel = bf.Panel(pd.DataFrame({"id": range(12), "year": 1, "n": totals}), id="id", period="year")
    priors = {"Intercept": pm.Normal.dist(0, 0.5), "nu": pm.Uniform.dist(1, 4)}  # the likelihood peaks below nu = 1
    fit = bf.MVNB("n ~ 1").sample(panel, priors=priors, chains=3, **QUIET)
    level, nu = np.meshgrid(np.linspace(-2, 3, 300), np.linspace(1.005, 3.995, 300))
    logs = stats.norm.logpdf(level, 0, 0.5) + sum(stats.nbinom.logpmf(n, nu, nu / (nu + np.exp(level))) for n in totals)
    weights = np.exp(logs - logsumexp(logs))
    for name, values in {"Intercept": level, "nu": nu}.items():
        mean = (weights * values).sum()
        sd = np.sqrt((weights * (values - mean) ** 2).sum())
        assert fit.draws[name].mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(fit.to_frame()["ess_bulk"][name]))
        assert fit.bse[name] == pytest.approx(sd, rel=0.1)
    assert fit.priors.to_dict() == {"Intercept": "Normal(0, 0.5)", "nu": "Uniform(1, 4)"}
    assert priors["nu"].name is None


def test_the_pymc_model_has_the_documented_priors_and_the_samplers_density(joint, frame):
    panel, model = as_panel(frame), joint.model.pymc_model(as_panel(frame))
    density, variables = sampling.prepare(joint.model, panel, None)[1], model.value_vars
    values = model.replace_rvs_by_values([model["parameters"]])[0]
    outputs = [model.logp(), model.dlogp(), model.logp(model.free_RVs, jacobian=False), values]
    evaluate = pm.pytensorf.compile(variables, outputs, mode=PYTHON)

    def documented(params):
        town, size, n = frame["zone"] == "town", frame["size"], frame["n"]
        total = stats.lognorm.logpdf(params["shape"], 1.5) + stats.norm.logpdf(params["theta"], 0, 7)
        for part, level in {
            "frequency": n.sum() / frame["expo"].sum(),
            "severity": frame["cost"].sum() / n.sum(),
        }.items():
            b, sd = params.filter(like=f"{part}.").to_numpy(), np.sqrt(params[f"sigma2_{part}"])
            total += stats.norm.logpdf(b @ [1, town.mean(), size.mean()], np.log(level), 5)
            total += stats.norm.logpdf(b[1:], 0, [2.5, 2.5 / size.std(ddof=0)]).sum()
            total += stats.halfnorm.logpdf(sd, scale=np.sqrt(2)) - np.log(2 * sd)
        return total

    gaps = []
    for point in np.random.default_rng(0).normal(size=(3, len(joint.params))):
        free = density.centre + density.root @ point
        logp, gradient, prior, params = evaluate(free[:6], *free[6:])
        assert density(point)[0] == pytest.approx(logp)
        assert density(point)[1] == pytest.approx(gradient @ density.root)
        gaps.append(prior - documented(pd.Series(params, joint.params.index)))
    assert np.ptp(gaps) < 1e-8


def test_a_prior_on_a_coefficient_is_in_its_own_units(frame):
    fit = MODELS["mvnb"].fit(as_panel(frame))
    prior = pm.Normal.dist(0.2, 0.01)
    graph = Graph.of(tuple(fit.params.index), marginal(fit, as_panel(frame)), {"size": prior, "Intercept": prior})
    model = graph.model
    point = {model["scaled_coefficients"]: [1.0], model["Intercept"]: 0.3, model["size"]: 0.4, model["nu"]: 2.0}
    assert model["parameters"].eval(point, mode=PYTHON) == pytest.approx([0.3, 2.5, 0.4, 2.0])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"priors": {"sigma": pm.HalfNormal.dist()}}, ValueError, "Did you mean 'sigma2'"),
        ({"priors": {"sigma2": stats.expon()}}, TypeError, "must be a PyMC distribution"),
        ({"priors": {"sigma2": pm.Normal.dist()}}, ValueError, "outside its range"),
        ({"priors": {"sigma2": pm.Poisson.dist(1)}}, ValueError, "continuous"),
        ({"priors": [1]}, TypeError, "must be a dict"),
        ({"draws": 0}, ValueError, "draws must be"),
        ({"target_accept": 1}, ValueError, "target_accept must"),
    ],
)
def test_a_wrong_prior_or_setting_is_refused(options, error, message, frame):
    with pytest.raises(error, match=message):
        MODELS["lognormal"].sample(as_panel(frame), **options)


def test_the_seed_fixes_the_draws_on_any_number_of_cores_and_a_short_run_is_warned_of(frame, capfd):
    def run(**options):
        with pytest.warns(bf.BmsfitWarning) as caught:
            fit = MODELS["lognormal"].sample(as_panel(frame), draws=30, tune=30, chains=2, **options)
        assert any("Sample again with more draws" in str(warning.message) for warning in caught)
        assert not fit.converged
        return fit.draws

    first = run(seed=5, cores=1, progress=False)
    pd.testing.assert_frame_equal(first, run(seed=5, cores=2, progress=True))
    assert not first.equals(run(seed=6, progress=False))
    assert capfd.readouterr().out == ""


def test_the_table_has_the_columns_of_ahn_et_al_and_agrees_with_arviz(posterior):
    table, draws = posterior.to_frame(), posterior.draws
    assert list(table) == ["median", "sd", "lower", "upper", "significant", "r_hat", "ess_bulk", "ess_tail"]
    assert table[["median", "sd"]].to_numpy() == pytest.approx(draws.agg(["median", "std"]).T.to_numpy())
    assert ((draws >= table["lower"]) & (draws <= table["upper"])).mean().to_numpy() == pytest.approx(0.95, abs=2e-3)
    assert ((table["significant"] == "*") == (table["lower"] * table["upper"] > 0)).all()
    assert float(compat.az.rhat(posterior.idata)["sigma2"]) == pytest.approx(table["r_hat"]["sigma2"])
    assert list(compat.az.summary(posterior.idata).index) == list(table.index)
    assert "2 x 1,000, of which 0 diverged" in str(posterior.summary())


def test_a_posterior_fit_rates_at_its_medians(joint, frame):
    grid, rows = Grid(joint.params), frame[frame["policy"] == 3].sort_values("year")
    assert joint.llf == pytest.approx(grid.by_policy(frame).sum(), abs=1e-5)
    cost = grid.mean(rows)[-1] * grid.mean(rows, "severity")[-1] * grid.frequency * grid.severity
    assert joint.renewal(as_panel(frame))["premium"][3] == pytest.approx(grid.expect(rows, cost), rel=1e-5)
    weight = frame["expo"] / frame.groupby("policy")["expo"].transform("sum")
    portfolio = joint.portfolio()
    assert portfolio.weights @ portfolio.rates == pytest.approx(np.average(grid.mean(frame), weights=weight))


def test_intervals_on_relativities_come_from_the_posterior_draws(posterior, frame):
    scale, one = bf.Scale.step(top=3, up=1), frame.head(1)
    found = posterior.relativities(scale, draws=3, panel=as_panel(one))
    for number, values in enumerate(posterior._draws(3, np.random.default_rng(0))):
        assert (posterior.draws == values).all(axis=1).any()
        rate = Grid(pd.Series(values, posterior.params.index)).mean(one)
        tariff = bf.relativities(scale, bf.Portfolio(rate, effect=bf.LognormalEffect(values[-1])))
        assert found.draws.loc[number].to_numpy() == pytest.approx(tariff.table["relativity"].to_numpy())
        assert found.hmse_draws[number] == pytest.approx(tariff.hmse)


def test_loo_of_a_policy_is_its_likelihood_under_the_posterior_of_the_rest(posterior, frame):
    panel = as_panel(frame)
    found = posterior.loo(panel)
    pointwise = (found.elpd_i if hasattr(found, "elpd_i") else found.loo_i).to_series()
    assert list(pointwise.index) == list(panel.policies)
    busiest = frame.groupby("policy")["n"].sum().idxmax()
    rest = posterior.model.sample(as_panel(frame[frame["policy"] != busiest]), chains=2, **QUIET).draws
    logs = [logsumexp(Grid(row).log_joint(frame[frame["policy"] == busiest])) for _, row in rest[::4].iterrows()]
    assert pointwise[busiest] == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.2)
    assert len(compat.az.compare({"all": found, "few": posterior.loo(panel, draws=400)})) == 2
    for other in (frame.head(100), frame.assign(size=frame["size"] + 1)):
        with pytest.raises(bf.DataError, match="not the panel that was sampled"):
            posterior.loo(as_panel(other))


def test_predictive_checks_pass_the_true_model_and_catch_a_false_one(posterior, joint, frame):
    for fit in (posterior, joint):
        table = fit.predictive_check(as_panel(frame), draws=200)
        assert table["observed"]["claims"] == frame["n"].sum()
        assert table["p_value"].between(0.005, 0.995).all()
    assert table["observed"]["amount"] == pytest.approx(frame["cost"].sum())
    bunched = as_panel(frame.assign(n=frame["n"] * 4 * (frame["year"] == 2002)))
    assert posterior.predictive_check(bunched, draws=200)["p_value"]["dispersion within policies"] == 0


def test_predictive_copies_stand_on_the_users_rows(joint):
    frame = make_frame(seed=2, policies=10)
    frame.loc[frame["year"] == 2003, ["expo", "n", "cost"]] = 0
    data = joint.posterior_predictive(as_panel(frame), draws=50)
    claims, costs = (np.asarray(data.posterior_predictive[name])[0] for name in ("n", "cost"))
    assert np.array_equal(data.observed_data["n"], frame["n"])
    assert np.array_equal(claims.any(axis=0), frame["year"] != 2003)
    assert np.array_equal(claims > 0, costs > 0)


def test_predictive_checks_pass_over_contracts_without_exposure(posterior, frame):
    idle = frame.drop_duplicates("policy").assign(year=2000, expo=0.0, n=0, size=np.nan)
    table = posterior.predictive_check(as_panel(pd.concat([frame, idle], ignore_index=True)), draws=50)
    assert table.loc["claim-free contracts", "observed"] == pytest.approx((frame["n"] == 0).mean())
    assert table.loc["claims", "lower"] < frame["n"].sum() < table.loc["claims", "upper"]


def test_a_saved_posterior_comes_back_whole(joint, tmp_path):
    joint.save(tmp_path / "fit.json")
    loaded = bf.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.to_frame(), joint.to_frame())
    assert np.array_equal(loaded.idata.posterior["theta"], joint.idata.posterior["theta"])


def test_posterior_intervals_cover_the_truth_of_simulated_panels():
    table = recover(Trial("MVNB", 497, 4, bayes=True))
    assert table["coverage"].mean() > 0.8
    assert (table["bias"].abs() < 4 * table["reported_sd"] / np.sqrt(4)).all()
