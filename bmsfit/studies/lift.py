"""Lift and double lift: what was observed, in bands of one model's premium or of its ratio to another's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, check_choice
from bmsfit.models.fitting.actual import equal_bands, ratios, read_bands
from bmsfit.models.fitting.results import Fit
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.panel.arrays import Floats, sum_by
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.today import PremiumColumn
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.scores import Observed


def lift(
    model: Fit | RatingPlan | str,
    data: Panel | CrossValidation,
    *,
    against: Fit | RatingPlan | str | None = None,
    bands: int = 10,
    amounts: bool = False,
) -> pd.DataFrame:
    """Sort the contracts by `model`'s premium a year, and set each band's predictions against what was observed.

    With `against`, this is the double lift. The contracts are sorted by the ratio of the two premiums, so the outer
    bands hold those on which the two disagree most. The better one stays nearer to what was observed there.

    Parameters
    ----------
    model : Fit, RatingPlan or str
        A fit or a plan, or the name of a model of the cross-validation.
    data : Panel or CrossValidation
        A cross-validation gives held-out predictions, so its lift is not flattered by overfitting.
    against : Fit, RatingPlan or str, optional
        Another model. With a panel, a name is a column of premiums for a full contract. Its total does not count.
    bands
        The number of bands of about equal exposure. Equal premiums share a band, so there may be fewer.
    amounts
        Whether to take the pure premium and the cost, and not the claim counts. A `SeverityGLM` always has amounts.

    Returns
    -------
    DataFrame
        By band, from 1: ``exposure``; the ``observed`` and ``predicted`` totals, their ``ratio`` and its ``std_error``;
        and the total of ``against``. For a `SeverityGLM`, ``claims`` takes the place of the exposure.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.MVNB("all_claims ~ region").fit(panel)
    >>> table = bf.lift(fit, panel, bands=4)
    >>> (table["observed"] / table["exposure"]).is_monotonic_increasing
    True
    """
    bands, models = read_bands(bands), [model, *([] if against is None else [against])]
    if isinstance(data, CrossValidation):
        weight, (observed, means) = "exposure", _held_out(data, models, amounts)
    else:
        weight, observed, means = _on_panel(data, models, amounts)
    with np.errstate(divide="ignore", invalid="ignore"):
        key = means[0] / (observed.exposure if against is None else means[1])
    # Single precision makes equal rates tie again, after they were multiplied and divided by different exposures.
    band = equal_bands(np.where(np.isnan(key), 1.0, key).astype(np.float32), observed.exposure, bands)
    table = {weight: sum_by(band, observed.exposure, 0)} | ratios(observed.claims, means[0], band, observed.policy)
    table |= {} if against is None else {"against": sum_by(band, means[1], 0)}
    return pd.DataFrame(table, pd.RangeIndex(1, band.max() + 2, name="band"))


def _held_out(result: CrossValidation, names: list[Any], amounts: bool) -> tuple[Observed, list[Floats]]:
    held = result._held_out(amounts=amounts)
    for name in names:
        if isinstance(name, Fit | RatingPlan):
            raise TypeError("With a cross-validation, give each model by its name there, not as a fit.")
        check_choice("model", name, held.forecasts)
        if name not in held.complete:
            raise ValueError(f"{name!r} failed in some fold, so it has no lift. See failures.")
    return held.observed, [held.forecasts[name].mean for name in names]


def _on_panel(panel: Panel, models: list[Any], amounts: bool) -> tuple[str, Observed, list[Floats]]:
    require_panel(panel)
    if not isinstance(first := models[0], Fit | RatingPlan):
        raise TypeError(
            f"With a panel, lift takes a fit or a plan, not a {type(first).__name__}. Pass model.fit(panel)."
        )
    layout, per_claim = panel.internal.layout, isinstance(first, SeverityFit)
    outcome = "amount" if amounts or per_claim else "claims"
    actual, mean = _outcome(first, panel, outcome)
    means = [mean]
    for other in models[1:]:
        if isinstance(other, Fit | RatingPlan):
            same, mean = _outcome(other, panel, outcome)
            both = ~np.isnan(mean + means[0])
            if isinstance(other, SeverityFit) != per_claim or not np.array_equal(same[both], actual[both]):
                raise ValueError("The two fits predict different things, so they have no double lift.")
            means.append(mean)
    rated = ~np.isnan(np.sum(means, axis=0))
    weight = panel.internal.counts(first._counts).astype(float) if per_claim else panel.internal.exposures(rated)
    if len(means) < len(models):
        if per_claim:
            raise ValueError("A severity predicts the mean claim, so it has no double lift against premiums.")
        used = rated & (weight > 0)
        premiums = np.where(used, _premiums(panel, models[1], used), 0.0)
        means.append(premiums * (actual[used].sum() / (premiums.sum() or 1)))
    kept = layout.by_contract(np.where(rated, weight, 0.0)) > 0
    if not kept.any():
        raise DataError("No contract of this panel is rated. Check its exposure, and its periods against rating_from.")
    actual, weight, *means = (layout.by_contract(values)[kept] for values in (actual, weight, *means))
    policy = layout.policy[layout.opening][kept]
    return "claims" if per_claim else "exposure", Observed(actual, weight, policy, np.zeros_like(policy)), means


def _outcome(fit: Fit | RatingPlan, panel: Panel, outcome: str) -> tuple[Floats, Floats]:
    found = (fit if isinstance(fit, RatingPlan) else fit._as_charged())._observed_and_predicted(panel)
    if outcome not in found:
        remedy = (
            "Use a PurePremium or a FrequencySeverity, or cross-validate it with severity=."
            if outcome == "amount"
            else ""
        )
        own = fit.fit if isinstance(fit, RatingPlan) else fit
        raise ValueError(f"{fit._title()} predicts {own._outcome} only. {remedy}".rstrip())
    return found[outcome]


def _premiums(panel: Panel, column: Any, used: np.ndarray) -> Floats:
    """Each row's premium for its own exposure."""
    if not isinstance(column, str | PremiumColumn):
        raise TypeError(
            f"against takes a fit, a plan or the name of a column of premiums, not a {type(column).__name__}."
        )
    column = PremiumColumn(column, earned=False) if isinstance(column, str) else column
    values = column.earned_by_row(panel)
    bad = panel.internal.layout.unsort(used & ~(np.isfinite(values) & (values > 0)))
    remedy = "Give each row the premium of its full contract."
    panel.internal.refuse(bad, panel.resolve(column.name), "has no positive premium", remedy)
    return values
