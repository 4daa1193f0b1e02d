"""PyMC's and ArviZ's own tools, on the models of `pymc_model`."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.compile.mode import Mode
from scipy import stats
from scipy.special import logsumexp

import bmsfit as bf
from bmsfit.models.bayes import compat
from bmsfit.models.bayes.compat import az, pm
from bmsfit.models.bayes.likelihood import FINEST, marginal
from tests.models.effects.brute_force import MODELS, as_panel, by_rate_frame, by_rate_policies, split

PYTHON = Mode("py", "fast_compile")
OFFSET = "n ~ zone + size + offset(log(tariff))"
WITH_OFFSETS = {
    **{
        f"{kind.__name__}, {by}": kind(OFFSET, by_rate=by)
        for kind in (bf.MVNB, bf.PoissonLognormal)
        for by in (False, True)
    },
    **{
        copula: bf.FrequencySeverity(OFFSET, "cost ~ zone + offset(log(tariff))", copula=copula)
        for copula in ("gaussian", "frank", "independent")
    },
}


def in_segments(frame):
    return bf.Panel(frame, id="policy", period="year", exposure="expo", segments=True)


@pytest.fixture(autouse=True)
def _no_compiler():
    with pytensor.config.change_flags(cxx=""):
        yield


@pytest.mark.parametrize("observed", [False, True])
def test_a_model_survives_copy_and_do(frame, observed):
    model = MODELS["mvnb"].pymc_model(as_panel(frame), observed=observed)
    point = model.initial_point()
    assert model.copy().compile_logp(mode=PYTHON)(point) == pytest.approx(model.compile_logp(mode=PYTHON)(point))

    def likelihood(model, point):
        return model.compile_logp([*model.potentials, *model.observed_RVs], mode=PYTHON)(point)

    fixed = pm.do(model, {"nu": 3.0})
    assert "nu" not in [variable.name for variable in fixed.free_RVs]
    rest = {name: value for name, value in point.items() if name != "nu_log__"}
    assert likelihood(fixed, rest) == pytest.approx(likelihood(model, rest | {"nu_log__": np.log(3.0)}))


@pytest.mark.parametrize("name", WITH_OFFSETS)
def test_the_observed_model_integrates_to_the_samplers_likelihood(name, frame):
    """Policies are independent, so all take the same node of a grid at once."""
    rows = split(frame[frame["policy"] < 30].assign(tariff=lambda rows: 1 + rows["policy"] % 3 + rows["year"] % 2), 0)
    panel, kind = in_segments(rows), WITH_OFFSETS[name]
    model, fit = kind.pymc_model(panel, observed=True), kind._fit_quietly(panel)
    effects = [variable for variable in model.free_RVs if model.named_vars_to_dims.get(variable.name) == ("policy",)]
    outputs = [
        *model.replace_rvs_by_values([model["parameters"]]),
        *model.logp(effects + model.observed_RVs, sum=False),
    ]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode=PYTHON, on_unused_input="ignore")
    point = {
        key: np.full_like(value, -0.3 if np.ndim(value) == 0 else 0.05) for key, value in model.initial_point().items()
    }
    step = 0.4 if len(effects) == 2 else 0.2
    nodes = np.arange(-45, 5, step) if "nu" in fit.params else np.arange(-6, 6, step)
    owners = [
        pd.Index(model.coords["policy"]).get_indexer(rows["policy"].iloc[list(model.coords[dim])])
        for (dim,) in (model.named_vars_to_dims[variable.name] for variable in model.observed_RVs)
    ]
    logs = []
    for node in np.stack(np.meshgrid(*[nodes] * len(effects)), axis=-1).reshape(-1, len(effects)):
        at = {model.rvs_to_values[effect].name: np.full(30, z) for effect, z in zip(effects, node, strict=True)}
        values, *parts = evaluate(point | at)
        own = [np.bincount(owner, part, 30) for owner, part in zip(owners, parts[len(effects) :], strict=True)]
        logs.append(sum(parts[: len(effects)]) + sum(own))
    expected = marginal(fit, panel, merge=False).with_order(FINEST).by_policy(values)
    np.testing.assert_allclose(logsumexp(logs, axis=0) + len(effects) * np.log(step), expected, atol=1e-4)
    # And with segments and offsets, that likelihood is the one that fit maximises.
    inside = fit.params.replace(0.0, 1e-12).clip(upper=1e12).to_numpy()
    assert marginal(fit, panel, merge=False).with_order(FINEST).by_policy(inside).sum() == pytest.approx(
        fit.llf, abs=1e-3
    )


@pytest.mark.parametrize("observed", [False, True])
def test_pymcs_jittered_starts_are_near_the_data_and_keep_the_priors(frame, observed):
    model = bf.PoissonLognormal("n ~ zone", by_rate=True).pymc_model(as_panel(frame), observed=observed).copy()
    outputs = [*model.replace_rvs_by_values([model["parameters"]]), model.logp(model.free_RVs[:3], jacobian=False)]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode=PYTHON, on_unused_input="ignore")
    level = np.log(frame["n"].sum() / frame["expo"].sum())
    for jitter in (-1, 1):
        (b0, b1, sigma2, power), prior = evaluate({key: x + jitter for key, x in model.initial_point().items()})
        assert abs(b0 - level) < 0.5 and abs(b1) < 0.5 and 0.3 < sigma2 < 3 and abs(power) < 0.2
        normals = [(b0 + b1 * (frame["zone"] == "town").mean() - level) / 5, b1 / 2.5]
        others = stats.halfcauchy.logpdf(sigma2) + stats.truncnorm.logpdf(power, -5 / 1.5, 5 / 1.5, scale=1.5)
        assert prior == pytest.approx(stats.norm.logpdf(normals).sum() + others)


def test_log_likelihood_predictive_draws_loo_and_compare(frame):
    """The posterior is the fit's own, with each effect from its conjugate gamma."""
    panel, rng, found = as_panel(frame), np.random.default_rng(0), {}
    fit = MODELS["mvnb"].sample(panel, draws=500, chains=2, cores=1, progress=False)
    model, (b0, b1, b2, nu) = fit.model.pymc_model(panel, observed=True), fit.draws.to_numpy().T[:, :, None]
    rows = frame.iloc[list(model.coords["contract"])]
    member = np.equal.outer(rows["policy"].to_numpy(), model.coords["policy"])
    mean = rows["expo"].to_numpy() * np.exp(
        b0 + b1 * (rows["zone"] == "town").to_numpy() + b2 * rows["size"].to_numpy()
    )
    effect = rng.gamma(nu + rows["n"].to_numpy() @ member, 1 / (nu + mean @ member))
    free = [model["scaled_coefficients"], model["nu"]]
    origin, *moved = (
        model["parameters"].eval(dict(zip(free, (x, 1.0), strict=True)), mode=PYTHON)[:3] for x in np.eye(4, 3, -1)
    )
    scaled = np.linalg.solve((np.array(moved) - origin).T, (fit.draws.to_numpy()[:, :3] - origin).T).T
    posterior = compat.dataset({"nu": nu.reshape(2, -1)}, ("chain", "draw"))
    posterior["scaled_coefficients"] = (("chain", "draw", "scaled_coefficients_dim_0"), scaled.reshape(2, -1, 3))
    for name, values in {"posterior": effect, "shuffled": rng.permuted(effect, axis=1)}.items():
        draws = posterior.assign(effect=(("chain", "draw", "policy"), values.reshape(2, 500, -1)))
        idata = found[name] = compat.inference_data(posterior=draws.assign_coords(policy=list(model.coords["policy"])))
        pm.compute_log_likelihood(idata, model=model, progressbar=False, compile_kwargs={"mode": PYTHON})
    expected = mean * (effect @ member.T)
    pointwise = found["posterior"].log_likelihood["n"].to_numpy().reshape(1000, -1)
    np.testing.assert_allclose(pointwise, stats.poisson.logpmf(rows["n"], expected))
    with np.errstate(all="ignore"), pytest.warns(UserWarning):  # of Pareto's k
        assert az.compare(found).index[0] == "posterior"
    options = {"random_seed": 0, "progressbar": False, "compile_kwargs": {"mode": PYTHON}}
    copies = pm.sample_posterior_predictive(found["posterior"], model, **options)
    assert list(copies.observed_data["n"]) == list(rows["n"])
    z = (copies.posterior_predictive["n"].sum(("chain", "draw")) - expected.sum(axis=0)) / expected.sum(axis=0) ** 0.5
    assert np.abs(z).max() < 4.5


def test_flat_priors_give_the_likelihoods_own_posterior(frame):
    panel, model = as_panel(frame), MODELS["lognormal"]
    fit = model.fit(panel)
    priors = dict.fromkeys(fit.params.index[:-1], pm.Flat.dist()) | {"sigma2": pm.HalfFlat.dist()}
    posterior = model.sample(panel, priors=priors, chains=2, cores=1, progress=False)
    assert (np.abs(posterior.params - fit.params) < [0.3, 0.3, 0.3, 0.8] * fit.bse).all()
    with pytest.raises(ValueError, match="outside its range"):
        model.sample(panel, priors={"sigma2": pm.Flat.dist()})


@pytest.mark.parametrize("kind", [bf.MVNB, bf.PoissonLognormal])
def test_sampling_by_rate_with_an_offset_and_segments(kind, tmp_path):
    book = by_rate_frame(policies=400)
    panel, model = in_segments(book), kind(OFFSET, by_rate=True)
    fit = model.fit(panel)
    values, by_policy = (fit.params + 0.5 * fit.bse).to_numpy(), by_rate_policies(book, fit.params.index[-2])
    value, gradient = marginal(fit, panel).with_order(38)(values)
    assert value == pytest.approx(by_policy(values).sum(), abs=1e-5)
    slopes = [(by_policy(values + step) - by_policy(values - step)).sum() / 2e-5 for step in 1e-5 * np.eye(5)]
    assert gradient == pytest.approx(slopes, abs=1e-3)

    posterior = model.sample(panel, draws=500, chains=2, cores=1, progress=False)
    assert (np.abs(posterior.params - fit.params) < 0.5 * fit.bse).all() and not posterior.divergences
    assert posterior.bse["variance_power"] == pytest.approx(fit.bse["variance_power"], rel=0.25)
    posterior.save(tmp_path / "fit.json")
    loaded = bf.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(loaded.predict(panel), posterior.predict(panel))
    assert len(loaded.loo(panel, draws=200).pareto_k) == book.query("expo > 0")["policy"].nunique()
    # Under the true model, this book's dispersion within policies has a p-value of 0.988. From 1,000 copies that has an
    # error of 0.003, which is too coarse for the bound.
    checks = [loaded.predictive_check(panel, draws=1000, seed=seed)["p_value"] for seed in range(8)]
    assert (sum(checks) / len(checks)).between(0.005, 0.995).all()
    assert loaded.relativities(bf.Scale.step(3, 1), draws=5).table.notna().all(axis=None)
