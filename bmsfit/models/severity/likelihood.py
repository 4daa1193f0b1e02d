"""The gamma and inverse Gaussian likelihoods of average amounts, from statsmodels, and their safe maximisation.

statsmodels' own iteration (IRLS, as in R) takes full steps from the observed amounts, and diverges where these are
heavy-tailed. Here its GLM gives the likelihood, score and Hessian, and `newton.maximise` chooses the steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, special

from bmsfit.errors import first_few
from bmsfit.models.fitting.newton import Optimum, maximise
from bmsfit.models.fitting.regressors import NOT_FINITE, Regressors
from bmsfit.panel.arrays import Floats, sum_by
from bmsfit.panel.formulas.design import Design

POWERS = {"gamma": 2, "inverse_gaussian": 3}  # the variance of one claim is dispersion * mean**power


def statsmodels_family(name: str) -> Any:
    from statsmodels.genmod import families

    return {"gamma": families.Gamma, "inverse_gaussian": families.InverseGaussian}[name](families.links.Log())


def best_coefficients(family: str, design: Design, averages: Floats, counts: Floats, spread: Floats) -> Optimum:
    """Maximise the likelihood of `averages`, each of `counts` claims, under a log link."""
    from statsmodels.genmod.generalized_linear_model import GLM

    if not design.blocks:  # the score depends on each cell's totals alone
        cell, design = design.distinct()
        totals, counts = sum_by(cell, averages * counts, len(design)), sum_by(cell, counts, len(design))
        averages = totals / counts
    # Amounts are taken in units of their mean, so that no tolerance depends on the currency.
    unit = np.average(averages, weights=counts)
    offset = np.full(len(design), -np.log(unit))
    matrix = design.dense()

    def climb(name: str, starts: list[Floats]) -> Optimum:
        glm = GLM(averages / unit, matrix, statsmodels_family(name), offset, var_weights=counts, hasconst=False)

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            value = -glm.family.deviance(glm.endog, glm.predict(point), counts) / 2
            return value, glm.score(point, scale=1.0), glm.hessian(point, scale=1.0, observed=True)

        optima = [maximise(objective, start, spread) for start in starts]
        return max(optima, key=lambda optimum: optimum.value + 1e-6 * optimum.converged)  # convergence settles a tie

    targets = np.column_stack([-offset, np.log(averages)])
    flat, logs = np.linalg.solve(matrix.T @ matrix, matrix.T @ targets).T
    gamma = climb("gamma", [flat])
    # The gamma likelihood is concave. The inverse Gaussian is not, so it gets three starts.
    return gamma if family == "gamma" else climb(family, [gamma.point, flat, logs])


def severity_notes(regressors: Regressors, last_step: Floats, prefix: str = "") -> list[str]:
    """The doubts about a formula of amounts, and its estimates that were still running off at the optimum."""
    notes = list(regressors.encoder.doubts)
    if adrift := [
        repr(prefix + name) for name, step in zip(regressors.names, last_step, strict=False) if abs(step) > 0.05
    ]:
        notes.append(
            f"The estimates of {first_few(adrift)} {NOT_FINITE} A few very large "
            "claims do this. Give large_loss, use the gamma family, or remove those terms."
        )
    return notes


def likeliest_dispersion(family: str, deviance: float, counts: Floats) -> float:
    """The maximum-likelihood dispersion of one claim, 1 / v in equation (5) and 1 / rho in (6) of Park et al."""
    mean = deviance / len(counts)
    if family == "inverse_gaussian" or mean < 1e-7:  # exact for the one, and to seven digits for the other
        return mean
    sizes, contracts = np.unique(counts, return_counts=True)

    def score(dispersion: float) -> float:
        shapes = sizes / dispersion
        return float(2 * (contracts * sizes) @ (np.log(shapes) - special.digamma(shapes)) - deviance)

    # 1 / (2 x) < log(x) - digamma(x) < 1 / x, so the root lies between half the mean deviance and the whole.
    return float(optimize.brentq(score, mean / 2.1, mean * 1.1, xtol=1e-14 * mean))
