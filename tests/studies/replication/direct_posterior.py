"""Writes the expected columns of ``ahn_estimates.csv``: ``python -m tests.studies.replication.direct_posterior``.

These are Ahn et al.'s two models as the paper states them, with one sampled effect for each entity, in plain PyMC. They
have the priors of the replication, and take only the data from the package.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bmsfit as bf

FILE = Path(bf.__file__).parent / "studies" / "replication" / "ahn_estimates.csv"


def draws(frame, joint):
    """One column a parameter, in the order of the paper's table."""
    dummies = pd.get_dummies(frame[["type", "coverage"]].astype("category"), drop_first=True).to_numpy(float)
    entity, claims, amount = pd.factorize(frame["entity"])[0], frame["claims"].to_numpy(), frame["amount"].to_numpy()
    some = claims > 0
    with pm.Model():
        beta, variance = pm.Normal("beta", 0, 2**0.5, shape=8), pm.Gamma("variance", 0.5, 0.25)
        first = pm.Normal("first", shape=frame["entity"].nunique())
        effect = variance**0.5 * first - variance / 2
        pm.Poisson("claims", pm.math.exp(beta[0] + dummies @ beta[1:] + effect[entity]), observed=claims)
        if joint:
            level = pm.Normal("level", np.log(amount.sum() / claims.sum()), 5)
            slopes = pm.Normal("slopes", 0, 2.5, shape=7)
            intercept = pm.Deterministic("intercept", level - dummies[some].mean(axis=0) @ slopes)
            shape, spread, rho = pm.LogNormal("shape", 0, 1.5), pm.Gamma("spread", 0.5, 0.25), pm.Uniform("rho", -1, 1)
            second = rho * first + (1 - rho**2) ** 0.5 * pm.Normal("second", shape=frame["entity"].nunique())
            size = intercept + dummies[some] @ slopes + (spread**0.5 * second - spread / 2)[entity[some]]
            pm.Gamma("amount", claims[some] * shape, shape / pm.math.exp(size), observed=amount[some])
        trace = pm.sample(5000, tune=500, chains=2, random_seed=0, nuts_sampler="nutpie", progressbar=False)
    names = ["beta", "intercept", "slopes", "shape", "variance", "spread", "rho"] if joint else ["beta", "variance"]
    return np.hstack([trace.posterior[name].to_numpy().reshape(10_000, -1) for name in names])


def summary(column):
    ordered, inside = np.sort(column), int(0.95 * len(column))
    start = np.argmin(ordered[inside:] - ordered[:-inside])
    return column.std(), ordered[start], ordered[start + inside]


if __name__ == "__main__":
    frame, figures = bf.datasets.lgpif_collision().frame, pd.read_csv(FILE)
    found = [summary(column) for joint in (False, True) for column in draws(frame, joint).T]
    figures[["expected_sd", "expected_lower", "expected_upper"]] = found
    figures.to_csv(FILE, index=False, float_format="%.3f")
