"""Count models and the search, on the French panel of 366,354 contracts.

Each time runs from the loaded frame to estimates with standard errors, and ours includes building and checking the
`Panel`. The two sides take turns for five rounds or more, each with five runs of ours and one of the peer.

"One statsmodels GLM fit" is the Poisson GLM by formula, with the faster of IRLS and Newton's method. glum gets
categorical columns, no penalty and its IRLS solver, whose default tolerance reaches the maximum. statsmodels' negative
binomial gets the class `NegativeBinomial` and Newton's method, for NB2 from a Poisson fit: `NegativeBinomialP`, BFGS
and L-BFGS are slower or stop short. The three continuous covariates are synthetic noise. A row is reported only if both
sides reach one log-likelihood to 0.001, or for the search, if it finds the scale of the full grid. MVNB, whose peer is
another model, must reach its reference log-likelihood.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bmsfit as bf
from benchmarks.harness import Row, in_turn, median_time
from benchmarks.peers import COLUMNS, FORMULA, french_frame, statsmodels_glm

CATEGORIES, CONTINUOUS = ["Usage", "VehType", "VehPower"], ["x1", "x2", "x3"]
WIDE_FORMULA = " + ".join([FORMULA, *CONTINUOUS])
GRID = {"jump": range(1, 11), "level_min": range(92, 100), "level_max": range(100, 141)}
AGREEMENT = 1e-3
MVNB_MAXIMUM = -144076.31757  # from tests/expected/real_panels.json


def ours(model: Any, frame: pd.DataFrame) -> Callable[[], Any]:
    def fit() -> Any:
        result = model.fit(bf.Panel(frame, **COLUMNS))
        assert result.converged and result.bse.notna().all()
        return result

    return fit


def against_glum(work: str, formula: str, frame: pd.DataFrame, columns: list[str], target: float) -> Row:
    from glum import GeneralizedLinearRegressor

    def fit() -> tuple[Any, pd.DataFrame, np.ndarray]:
        covariates, claims, offset = frame[columns], frame["NbClaim"].to_numpy(), np.log(frame["Expo"].to_numpy())
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        model.fit(covariates, claims, offset=offset)
        model.std_errors(covariates, claims, offset=offset, robust=False, dispersion=1.0, expected_information=True)
        return model, covariates, offset

    own, (seconds, (model, covariates, offset)) = in_turn(ours(bf.CountGLM(formula), frame), fit, rounds=9)
    llf = float(stats.poisson.logpmf(frame["NbClaim"], model.predict(covariates, offset=offset)).sum())
    return faster(work, "glum", own, (seconds, llf), target)


def against_statsmodels(family: str, frame: pd.DataFrame) -> Row:
    import statsmodels.api as sm

    def fit() -> float:
        model = sm.NegativeBinomial.from_formula(FORMULA, frame, exposure=frame["Expo"], loglike_method=family)
        start = None
        if family == "nb2":  # from its own start, Newton's method ends in NaN
            poisson = sm.Poisson(model.endog, model.exog, exposure=frame["Expo"].to_numpy())
            start = np.append(poisson.fit(disp=0).params, 0.5)
        result = model.fit(start, method="newton", maxiter=100, disp=0)
        assert result.bse.notna().all()
        return float(result.llf)

    return faster(family.upper(), "statsmodels", *in_turn(ours(bf.CountGLM(FORMULA, family), frame), fit), 100)


def search(work: str, formula: str, family: str, frame: pd.DataFrame, target: float) -> Row:
    (seconds, fit), (unit, _) = in_turn(ours(bf.BMS(formula, family, **GRID), frame), statsmodels_glm())
    scale = fit.jump, fit.level_min, fit.level_max
    assert len(fit.profile) == 3280 and scale == (2, 94, 105), (work, scale)
    detail = f"{seconds:.3f} s against {unit:.2f} s; jump 2, levels 94 to 105"
    return Row(f"{work}, 3,280 candidates", "of one statsmodels GLM fit", seconds / unit, "at most", target, detail)


def mvnb(frame: pd.DataFrame) -> Row:
    (seconds, fit), (unit, _) = in_turn(ours(bf.MVNB(FORMULA), frame), statsmodels_glm())
    assert abs(fit.llf - MVNB_MAXIMUM) < AGREEMENT, fit.llf
    detail = f"{seconds:.3f} s against {unit:.2f} s; log-likelihood {fit.llf:,.3f}"
    return Row("MVNB", "times faster than one statsmodels GLM fit", unit / seconds, "at least", 10, detail)


def table(frame: pd.DataFrame, *, by_rate: bool) -> Row:
    model = bf.TableBMS(FORMULA, by_rate=by_rate)
    seconds, fit = median_time(lambda: model.fit(bf.Panel(frame, **COLUMNS)), 3)
    unit, _ = median_time(statsmodels_glm(), 3, warm_up=False)
    work, detail = "TableBMS by rate" if by_rate else "TableBMS", f"{seconds:.2f} s against {unit:.2f} s"
    assert fit.converged
    return Row(work, "times one statsmodels GLM fit", seconds / unit, "at most", 5, detail)


def faster(work: str, peer: str, own: tuple[float, Any], theirs: tuple[float, float], target: float) -> Row:
    assert abs(own[1].llf - theirs[1]) < AGREEMENT, (work, own[1].llf, theirs[1])
    detail = f"{own[0]:.3f} s against {theirs[0]:.2f} s; both reach {theirs[1]:,.3f}"
    return Row(work, f"times faster than {peer}", theirs[0] / own[0], "at least", target, detail)


def run() -> list[Row]:
    warnings.simplefilter("ignore")
    frame = french_frame()
    wide = frame.assign(**dict(zip(CONTINUOUS, np.random.default_rng(0).normal(size=(3, len(frame))), strict=True)))
    assert abs(statsmodels_glm()() - ours(bf.CountGLM(FORMULA), frame)().llf) < AGREEMENT
    return [
        against_glum("Poisson GLM", FORMULA, frame, CATEGORIES, 3),
        against_glum("Poisson GLM, 3 continuous covariates added", WIDE_FORMULA, wide, CATEGORIES + CONTINUOUS, 1),
        against_statsmodels("nb1", frame),
        against_statsmodels("nb2", frame),
        search("Poisson search", FORMULA, "poisson", frame, 0.1),
        search("NB1 search", FORMULA, "nb1", frame, 1),
        search("NB2 search", FORMULA, "nb2", frame, 1),
        search("Poisson search, 3 continuous covariates added", WIDE_FORMULA, "poisson", wide, 1),
        mvnb(frame),
        table(frame, by_rate=False),
        table(frame, by_rate=True),
    ]
