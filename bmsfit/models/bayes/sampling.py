"""From a model and a panel to a posterior fit."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bmsfit.models.bayes import compat  # first, so that ArviZ is imported quietly

# isort: split
import nutpie
import pytensor
from joblib import cpu_count
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from bmsfit.models.bayes.density import Density
from bmsfit.models.bayes.diagnosis import sampler_notes
from bmsfit.models.bayes.graph import Graph
from bmsfit.models.bayes.latent import latent_model
from bmsfit.models.bayes.likelihood import FINEST, ORDERS, Marginal, marginal
from bmsfit.models.bayes.results import PosteriorFit
from bmsfit.models.bayes.settings import Settings
from bmsfit.models.effects.counts.by_rate import POWER
from bmsfit.models.effects.counts.quadrature import Accuracy
from bmsfit.models.effects.model import EffectModel
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.estimates import Estimates
from bmsfit.models.storage.chains import Chains
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel

# The quadrature's error is the standard deviation, over the posterior, of the error in the log-likelihood. To first
# order no posterior mean moves by more than that many posterior standard deviations.
_AIM, _TOLERANCE = 0.02, 0.05
_STATISTICS = ("diverging", "energy", "n_steps", "step_size")
# The ranges of a start.
_INSIDE = {"nu": (1e-2, 1e2), "shape": (1e-2, 1e2), "rho": (-0.9, 0.9), "theta": (-15.0, 15.0), POWER: (-4.0, 4.0)}


def prepare(model: EffectModel, panel: Panel, priors: Mapping[str, Any] | None) -> tuple[EffectFit, Density]:
    """The maximum-likelihood fit, and the standardised posterior density with as many nodes as it needs."""
    fit = model._fit_quietly(panel)
    names, start = fit._estimates.names, fit._estimates.values.copy()
    for column in range(fit._width, len(names)):
        start[column] = np.clip(start[column], *_INSIDE.get(names[column], (1e-2, 10.0)))
    # Numba compiles the priors. With a C++ compiler in sight, PyTensor 2 would spend seconds on folding constants.
    with pytensor.config.change_flags(cxx=""):
        density = Density.of(Graph.of(names, marginal(fit, panel), priors), start)
    density = density.standardised()
    trials = np.random.default_rng(0).standard_normal((24, len(names)))
    likelihood = _coarsest(density.likelihood, np.array([density.parameters(point) for point in trials]), 0)
    return fit, replace(density, likelihood=likelihood)


def pymc_model(model: EffectModel, panel: Panel, priors: Mapping[str, Any] | None, observed: bool) -> Any:
    """See `Sampled.pymc_model`."""
    if observed:
        return latent_model(model._fit_quietly(panel), panel, priors)
    fit, density = prepare(model, panel, priors)
    return Graph.of(fit._estimates.names, density.likelihood, priors, stretch=model._by_rate).model


def sample(model: EffectModel, panel: Panel, priors: Mapping[str, Any] | None, settings: Settings) -> PosteriorFit:
    """See `Sampled.sample`."""
    with threadpool_limits(1):  # the chains have the cores
        fit, density = prepare(model, panel, priors)
        while True:
            chains = Chains(fit._estimates.names, *_run(density, settings), density.priors.text)
            likelihood, checked = density.likelihood, chains.spaced(60)
            error = _error(likelihood, checked)
            if error < _TOLERANCE or likelihood.order >= ORDERS[-3]:
                break
            density = replace(density, likelihood=_coarsest(likelihood, checked, likelihood.order))
    posterior = _summarise(fit, chains, likelihood, error)._measured(panel)
    posterior = replace(posterior, _classes=posterior._classes_of(panel))._against_observed(panel)
    posterior._warn()
    return posterior


def _error(likelihood: Marginal, draws: Floats) -> float:
    if not likelihood.order:
        return 0.0
    finer = likelihood.with_order(ORDERS[ORDERS.index(likelihood.order) + 2])
    with np.errstate(invalid="ignore"):
        gaps = np.array([likelihood(values)[0] - finer(values)[0] for values in draws])
    return float(gaps[np.isfinite(gaps)].std()) if np.isfinite(gaps).any() else np.inf


def _coarsest(likelihood: Marginal, draws: Floats, above: int) -> Marginal:
    """The likelihood with the fewest nodes, more than `above`, that are accurate at `draws`."""
    for order in ORDERS[:-2]:
        if order > above and _error(likelihood.with_order(order), draws) < _AIM:
            break
    return likelihood.with_order(order)


def _run(density: Density, settings: Settings) -> tuple[Floats, dict[str, np.ndarray]]:
    size = len(density.centre)
    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda point: {"values": density.parameters(point)},
        [np.dtype(float)],
        [(size,)],
        ["values"],
        # Wider than the posterior, so that R-hat can tell if the chains do not meet.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2.5, 2.5, size),
    )
    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, settings.cores or cpu_count()),
        seed=int(np.random.default_rng(settings.seed).integers(1, 2**62)),
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        save_warmup=False,
        blocking=False,  # a blocking call answers Ctrl-C with a part of the draws, as if they were all
    )
    try:
        trace = sampler.wait()
    except BaseException:
        with suppress(Exception):
            sampler.cancel()
        raise
    found = trace.sample_stats
    return np.array(trace.posterior["values"]), {name: np.array(found[name]) for name in _STATISTICS}


def _summarise(fit: EffectFit, chains: Chains, likelihood: Marginal, error: float) -> PosteriorFit:
    medians = np.median(chains.pooled, axis=0)
    notes = sampler_notes(chains, compat.diagnostics(chains.draws))
    if error >= _TOLERANCE:
        notes.append(
            f"The quadrature has not settled at {likelihood.order} nodes: more could move an estimate by {error:.2g} "
            "of its sd. A very large variance or dependence does this. Add covariates, or use a tighter prior."
        )
    llf = likelihood.with_order(FINEST)(medians)[0]
    covariance = np.cov(chains.pooled, rowvar=False)
    estimates = Estimates(chains.names, medians, covariance, llf, not notes, "posterior", tuple(notes))
    accuracy = Accuracy(likelihood.order, error) if likelihood.order else None
    kind = fit.model._posterior_type
    first, *others = fit._encoders
    return kind(fit.model, estimates, fit._source, first, fit._classes, accuracy, *others, _chains=chains)
