"""The random-effect models on the LGPIF panel, with entity type, log coverage and log deductible in each formula.

The first row fits the Poisson-lognormal model from a loaded frame to estimates with standard errors. R's
``lme4::glmer`` with ``nAGQ = 25`` is timed inside R, once with each of the optimisers ``bobyqa`` and
``nloptwrap``, and the faster counts. It is given centred covariates, which it needs to converge quickly. Its
log-likelihood leaves out a constant, so the two fits are compared by their estimates.

The second row samples the Gaussian copula model, and divides the smallest bulk effective sample size of the 20
parameters by the wall time from the panel to the draws, compilation included. The direct PyMC model has one
non-centred latent pair for each entity, standardised covariates and the same priors. Both use nutpie's NUTS on the same
cores, with two chains of 1,000 draws, after a short run that fills the compile cache. Each keeps its default tuning.
bmsfit keeps its compiled priors for the life of the process, and nutpie rebuilds the direct model from the cache.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import bmsfit as bf
from benchmarks.harness import Row, median_time

COLUMNS = ["TypeCity", "TypeCounty", "TypeSchool", "TypeTown", "TypeVillage", "LnCoverage", "lnDeduct"]
TERMS = " + ".join(COLUMNS)
CHAINS, DRAWS = 2, 1000

_GLMER = f"""
suppressMessages(library(lme4))
frame <- read.csv(commandArgs(TRUE)[1])
for (optimizer in c("bobyqa", "nloptwrap")) {{
  seconds <- system.time(suppressWarnings({{
    fit <- glmer(Freq ~ {TERMS} + (1 | PolicyNum), frame, poisson, nAGQ = 25, control = glmerControl(optimizer))
    errors <- vcov(fit)
  }}))[["elapsed"]]
  cat(seconds, fixef(fit), VarCorr(fit)$PolicyNum[1], "\\n")
}}
"""


def _against_lme4(panel: bf.Panel) -> Row:
    work, measure = "Poisson-lognormal fit, LGPIF", "times faster than lme4::glmer"
    probe = ["Rscript", "-e", "library(lme4)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True, check=False).returncode:
        return Row(work, measure, None, "at least", 50, "R with lme4 is not installed")
    centre = panel.frame[COLUMNS].mean() * [name.lower().startswith("ln") for name in COLUMNS]
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "glmer.R"), Path(folder, "contracts.csv")
        script.write_text(_GLMER)
        panel.frame[["PolicyNum", "Freq"]].join(panel.frame[COLUMNS] - centre).to_csv(data, index=False)
        output = subprocess.run(["Rscript", script, data], capture_output=True, text=True, check=True).stdout
    theirs, *estimates = min([float(word) for word in line.split()] for line in output.splitlines())
    estimates[0] += estimates[-1] / 2 - centre @ estimates[1:-1]  # to an effect of mean one, and plain covariates
    model = bf.PoissonLognormal(f"Freq ~ {TERMS}")
    ours, fit = median_time(lambda: model.fit(bf.Panel(panel.frame, id="PolicyNum", period="Year")), repeats=9)
    gap = (np.abs(fit.params - estimates) / fit.bse).max()
    assert gap < 0.05, "the two fits disagree"
    detail = f"{ours * 1e3:.0f} ms against {theirs:.1f} s; estimates within {gap:.1g} standard errors"
    return Row(work, measure, theirs / ours, "at least", 50, detail)


def _sample_directly(panel: bf.Panel, **settings) -> np.ndarray:
    """(chains, draws, parameters), in the order and the units of `FrequencySeverity`."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    frame = panel.frame
    columns, claims, amounts = frame[COLUMNS].to_numpy(float), frame["Freq"].to_numpy(), frame["y"].to_numpy()
    mean, sd, entity, claimed = columns.mean(0), columns.std(0), frame["PolicyNum"].factorize()[0], claims > 0
    scaled = (columns - mean) / sd
    with pm.Model() as model:
        levels = pm.Normal("levels", np.log([claims.mean(), amounts.sum() / claims.sum()]), 5)
        slopes = pm.Normal("slopes", 0, 2.5 * np.r_[sd[:5], 1, 1], shape=(2, len(COLUMNS)))
        sigma, rho = pm.HalfNormal("sigma", np.sqrt(2), shape=2), pm.Uniform("rho", -1, 1)
        shape, z = pm.LogNormal("shape", 0, 1.5), pm.Normal("z", shape=(2, panel.n_policies))
        first = levels[0] + sigma[0] * z[0] - sigma[0] ** 2 / 2
        second = levels[1] + sigma[1] * (rho * z[0] + pt.sqrt(1 - rho**2) * z[1]) - sigma[1] ** 2 / 2
        pm.Poisson("claims", pt.exp(first[entity] + scaled @ slopes[0]), observed=claims)
        severity = pt.exp(second[entity[claimed]] + scaled[claimed] @ slopes[1])
        pm.Gamma("amounts", shape * claims[claimed], shape / severity, observed=amounts[claimed])
        natural = pt.concatenate([(levels - (slopes * mean / sd).sum(axis=1))[:, None], slopes / sd], axis=1)
        pm.Deterministic("parameters", pt.concatenate([natural.ravel(), [shape], sigma**2, [rho]]))
    compiled = nutpie.compile_pymc_model(model, var_names=["parameters"])
    trace = nutpie.sample(compiled, chains=CHAINS, seed=1, progress_bar=False, save_warmup=False, **settings)
    return np.asarray(trace.posterior["parameters"])


def _against_direct_model(panel: bf.Panel) -> Row:
    from bmsfit.models.bayes.compat import diagnostics

    model = bf.FrequencySeverity(f"Freq ~ {TERMS}", f"y ~ {TERMS}")

    def integrated(panel: bf.Panel, **settings) -> np.ndarray:
        draws = model.sample(panel, chains=CHAINS, progress=False, **settings).draws
        return draws.to_numpy().reshape(CHAINS, -1, draws.shape[1])

    results = []
    for sample in (integrated, _sample_directly):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.BmsfitWarning)
            sample(panel, draws=10, tune=10)
        start = time.perf_counter()
        draws = sample(panel, draws=DRAWS)
        results.append((time.perf_counter() - start, diagnostics(draws)["ess_bulk"].min(), draws))
    (ours, our_ess, our_draws), (theirs, their_ess, their_draws) = results
    gap = (np.abs(our_draws.mean((0, 1)) - their_draws.mean((0, 1))) / our_draws.std((0, 1))).max()
    assert gap < 5 / np.sqrt(min(our_ess, their_ess)), "the two posteriors disagree"
    detail = (
        f"ESS {our_ess:,.0f} in {ours:.1f} s against {their_ess:,.0f} in {theirs:.1f} s; posterior means within "
        f"{gap:.2f} sd"
    )
    ratio = float((our_ess / ours) / (their_ess / theirs))
    return Row("Copula posterior, LGPIF", "times the ESS a second of a direct PyMC model", ratio, "at least", 5, detail)


def run() -> list[Row]:
    panel = bf.datasets.lgpif()
    return [_against_lme4(panel), _against_direct_model(panel)]
