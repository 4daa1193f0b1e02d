"""Tables 5 and 7 of Ahn et al.: the posteriors of the fund's collision panel. They stand in ``ahn_estimates.csv``."""

from __future__ import annotations

import math
from dataclasses import replace

import pandas as pd

from bmsfit.models.frequency_severity import FrequencySeverity
from bmsfit.models.poisson_lognormal import PoissonLognormal
from bmsfit.panel.contracts.panel import Panel
from bmsfit.studies.replication.check import Cell, Check, Correction, Verdict, compare_cells
from bmsfit.studies.replication.lgpif import COEFFICIENTS, TERMS, read_figures

_PRIOR_VARIANCE = 2.0

# In printed standard deviations. The ends of an interval carry the error of its centre and of its width.
_TOLERANCES = {"median": 0.25, "sd": 0.15, "lower": 0.5, "upper": 0.5}

# In expected standard deviations: about three times the Monte Carlo error of the gap between two samplers.
_EXPECTED_TOLERANCES = {"sd": 0.08, "lower": 0.35, "upper": 0.35}
_NARROW = (
    "The printed posterior is narrower than the model's under these priors. The expected value is from an independent "
    "sampler, with one effect for each entity."
)

_NOTE = (
    "The paper does not state its priors. The cells use the package's default priors, except for normal priors of mean "
    f"0 and variance {_PRIOR_VARIANCE:g} on the eight frequency coefficients. That variance was chosen, as the nearest "
    "of four to Table 7, so this is no independent reproduction. The fit with default priors and the "
    "maximum-likelihood fit stand beside it, each with its standard deviation. A median is allowed "
    f"{_TOLERANCES['median']} printed standard deviations, a standard deviation {_TOLERANCES['sd']}, and the end of an "
    f"interval {_TOLERANCES['lower']}."
)


def printed(table: int) -> pd.DataFrame:
    """The median, standard deviation and highest-density interval of each parameter."""
    figures = read_figures("ahn_estimates.csv", index_col="parameter")
    return figures[figures["table"] == table].drop(columns="table")


def table_5(check: Check, panel: Panel) -> Check:
    """Model 1: Poisson counts with a lognormal effect."""
    return _posterior(check, panel, PoissonLognormal(f"claims ~ {TERMS}"), printed(5), prefix="")


def table_7(check: Check, panel: Panel) -> Check:
    """Model 2: counts and gamma amounts, whose two lognormal effects have a Gaussian copula."""
    model = FrequencySeverity(f"claims ~ {TERMS}", f"amount ~ {TERMS}")
    return _posterior(check, panel, model, printed(7), prefix="frequency.")


def _posterior(
    check: Check, panel: Panel, model: PoissonLognormal | FrequencySeverity, figures: pd.DataFrame, prefix: str
) -> Check:
    from bmsfit.models.bayes.compat import pm  # it takes seconds to load, and only these two tables need it

    priors = {prefix + name: pm.Normal.dist(0, math.sqrt(_PRIOR_VARIANCE)) for name in COEFFICIENTS}
    chosen = model.sample(panel, priors=priors, progress=False)
    computed = chosen.to_frame()
    cells = [
        Cell(str(name), column, row[column], computed.at[name, column], share * row["sd"])
        for name, row in figures.iterrows()
        for column, share in _TOLERANCES.items()
    ]
    corrections = {
        f"{name}, {column}": Correction(row[f"expected_{column}"], share * row["expected_sd"], _NARROW)
        for name, row in figures.iterrows()
        for column, share in _EXPECTED_TOLERANCES.items()
    }
    fits = {
        "Chosen priors": chosen,
        "Default priors": model.sample(panel, progress=False),
        "Maximum likelihood": model.fit(panel),
    }
    beside = {"Printed": _with_error(figures["median"], figures["sd"])}
    beside |= {name: _with_error(fit.params, fit.bse) for name, fit in fits.items()}
    table = pd.DataFrame(beside).loc[figures.index].rename_axis("Parameter")
    return replace(check, cells=compare_cells(cells, corrections), note=_NOTE, at_best=Verdict.FITTED, beside=table)


def _with_error(values: pd.Series, errors: pd.Series) -> pd.Series:
    return values.map("{:.3f}".format) + errors.map(" ({:.3f})".format)
