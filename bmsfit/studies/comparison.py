"""Fits side by side: Tables 3 and 4 of Boucher, "Bonus-Malus Scale models: creating artificial past claims history"."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, first_few, warn
from bmsfit.models.fitting.results import CountFit, Fit
from bmsfit.models.severity.large_losses import Costed
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.studies.scores import forecast


def compare(fits: Mapping[str, Fit], *, test: Panel | None = None) -> pd.DataFrame:
    """Set fits of the same contracts side by side.

    Parameters
    ----------
    fits : dict
        The fits, by the names to show.
    test : Panel, optional
        Contracts to score the fits on. Every fit is scored on those that all of them can rate. Each policy's past is
        read from this panel alone.

    Returns
    -------
    DataFrame
        By name, in the order given: ``n_params``, ``llf``, ``aic``, ``bic``, ``delta_aic`` and ``delta_bic`` (the
        excess over the lowest), ``converged`` and, with `test`, ``log_score``.

    Raises
    ------
    ValueError
        If the likelihoods are of different contracts or outcomes. With `test` that is a warning, and the table has no
        likelihoods.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fits = {family: bf.CountGLM("all_claims ~ region", family).fit(panel) for family in ("poisson", "nb2")}
    >>> bf.compare(fits)["aic"].idxmin()
    'nb2'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("compare takes fits by name, as in compare({'glm': fit_a, 'bms': fit_b}).")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise TypeError(f"{name!r} is a {type(fit).__name__}, not a fit. Pass what model.fit(panel) returns.")
        if np.isnan(fit.llf) and fit.converged:
            raise ValueError(f"{name!r} has optimal relativities, and so no likelihood. Use cross_validate for it.")
    columns = ["n_params", "llf", "aic", "bic"]
    table = pd.DataFrame({column: [getattr(fit, column) for fit in fits.values()] for column in columns})
    table = table.assign(delta_aic=table["aic"] - table["aic"].min(), delta_bic=table["bic"] - table["bic"].min())
    table["converged"] = [fit.converged for fit in fits.values()]
    if test is not None:
        table["log_score"] = _log_scores(fits, test)
    if (mismatch := mismatch_of(fits)) is not None:
        if test is None:
            raise ValueError(
                f"The likelihoods do not compare: {mismatch}. Fit the models to the same panel with the same "
                "rating_from, or score count models on the same contracts with test= or cross_validate."
            )
        warn(f"The likelihoods do not compare, so they are left out: {mismatch}. The log scores do.")
        table = table[["n_params", "converged", "log_score"]]
    if failed := [repr(name) for name, fit in fits.items() if not fit.converged]:
        warn(f"The fit of {first_few(failed)} did not converge, so its place in the comparison means nothing.")
    return table.set_axis(pd.Index(list(fits), name="model", tupleize_cols=False))


def mismatch_of(fits: Mapping[str, Fit]) -> str | None:
    """How two of the fits differ in what they are the likelihood of. A fit holds totals, not contracts."""
    (name, first), *others = fits.items()
    for other, second in others:
        a, b = first._source, second._source
        if first._outcome != second._outcome:
            return f"{name!r} is a model of {first._outcome}, and {other!r} of {second._outcome}"
        if _responses(first) != _responses(second):
            return f"{name!r} is a model of {_responses(first)}, and {other!r} of {_responses(second)}"
        totals: list[tuple[str, float, float]] = [
            ("contracts", a.contracts, b.contracts),
            ("claims", a.claims, b.claims),
        ]
        totals += [("policies", a.policies, b.policies)] if a.roles.id == b.roles.id else []
        totals += [("years of exposure", a.years, b.years)] if a.roles.exposure == b.roles.exposure else []
        if isinstance(first, Costed) and isinstance(second, Costed) and first._cost and second._cost:
            totals += [("amounts of contracts or segments", first._cost.amounts, second._cost.amounts)]
            totals += [("in claim amounts", first._cost.capped, second._cost.capped)]
        for what, x, y in totals:
            if not math.isclose(x, y, rel_tol=1e-10):
                return f"{name!r} was fitted to {x:,.12g} {what}, and {other!r} to {y:,.12g}"
    return None


def _responses(fit: Fit) -> str:
    amounts = [encoder.response for encoder in fit._encoders[1:]]
    cap = fit.model.large_loss if isinstance(fit, Costed) else None
    names = " and ".join(repr(name) for name in [fit._source.response, *amounts])
    return names if cap is None else f"{names} capped at {cap:,.10g}"


def _log_scores(fits: Mapping[str, Fit], test: Panel) -> list[float]:
    require_panel(test)
    values, unseen = [], np.zeros(len(test), dtype=bool)
    for name, fit in fits.items():
        if not isinstance(fit, CountFit):
            raise ValueError(f"test= scores claim counts, and {name!r} is a model of {fit._outcome}. Leave one out.")
        with fit._rating(test):
            result, left_out, _ = forecast(fit, test)
        lost = np.isinf(result.mean) | (np.isnan(result.log_probability) & ~np.isnan(result.mean))
        remedy = "Look for extreme covariates or past claim counts there."
        problem = f"has no finite prediction from {name!r}"
        test.internal.refuse(test.internal.layout.unsort(lost), test.resolve(fit._source.response), problem, remedy)
        values.append(result.log_probability)
        unseen |= left_out
    if len(responses := {fit._source.response for fit in fits.values()}) > 1:
        raise ValueError(f"The fits predict different columns, {first_few(sorted(responses))}, so they do not compare.")
    common = ~np.isnan(values).any(axis=0)
    if not common.any():
        raise DataError("No contract of the test panel can be rated by every fit. Check its categories and periods.")
    if unseen.any():
        count = np.count_nonzero(unseen & test.internal.layout.opening)
        warn(f"{count:,} test contracts are not scored: their policies have a category that a fit has not seen.")
    return [-float(row[common].sum()) for row in values]
