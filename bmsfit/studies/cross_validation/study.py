"""Cross-validation of count models, as in Boucher's "creating artificial past claims history", section 4.2.1."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from bmsfit.errors import DataError, first_few, warn
from bmsfit.models.fitting.results import Fit
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.severity_glm import SeverityGLM
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.odd_years import odd_years
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.window import Window
from bmsfit.plans.plan import RatingPlan
from bmsfit.studies.cross_validation.amounts import Pricing, pure_premium
from bmsfit.studies.cross_validation.fits import WHOLE, FoldFits
from bmsfit.studies.cross_validation.held_out import HeldOut
from bmsfit.studies.cross_validation.ranking import training_noise
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.cross_validation.splits import Splits
from bmsfit.studies.running.checkpoint import Outcome
from bmsfit.studies.running.inputs import as_model, canonical, columns_of, formulas
from bmsfit.studies.running.runner import Runner
from bmsfit.studies.scores import Forecast


def cross_validate(
    models: Mapping[str, Any],
    panel: Panel,
    *,
    severity: SeverityGLM | Mapping[str, SeverityGLM] | None = None,
    folds: int | None = None,
    holdout: float | str | None = None,
    rolling_from: int | None = None,
    seed: int | None = 0,
    workers: Any = None,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> CrossValidation:
    """Fit each model without some contracts, and score all the models on those same contracts.

    Everything is learnt again in each fold: categories, splines, the structure of a scale and the artificial history.
    What is scored is each fit's plan, so a control term stands at its mean.

    Parameters
    ----------
    models : dict
        Descriptions of count models, by the names to show. An `OptimalScale` is one.
    panel : Panel
        The contracts.
    severity : SeverityGLM or dict, optional
        Gives each model of counts alone a pure premium, for `CrossValidation.amounts`: its expected claims times this
        model's mean claim. A dict gives each of the models that it names a severity of its own. It is fitted to
        all years or, where the earlier ones lack their amounts, from the model's ``rating_from`` on.
    folds : int, default 5
        Split the policies at random into so many folds.
    holdout : float or str, optional
        Instead, hold out this share of the policies, once. Or the rows that a column marks, or a condition picks. With
        no split given, that of ``read_panel(holdout=...)`` is taken.
    rolling_from : int, optional
        Instead, predict each year from this one on, from a fit of the years before it.
    seed
        With the ids, it settles each policy's fold. None takes a fresh one.
    workers : int or dask.distributed.Client, optional
        The processes to use, -1 for one a core, or a cluster. By default a short study stays in this process and a
        long one takes all cores, unless ``joblib.parallel_config`` says otherwise. The results are the same.
    progress
        Whether to show a progress bar, on standard error.
    checkpoint : path, optional
        A folder that keeps each finished fit. A later call takes from it the fits of the same data, model and split.

    Returns
    -------
    CrossValidation
        The measures by model and fold, with paired standard errors.

    Raises
    ------
    DataError
        If the counts or exposures are unsound, or no fit succeeds.

    Warns
    -----
    BmsfitWarning
        If a fit fails or warns, a model's predictions do not add up to what was observed, a year's frequency is far
        from the others', or held-out contracts have a category that their fold's fit has not seen.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> models = {"glm": bf.CountGLM("all_claims ~ region"), "mvnb": bf.MVNB("all_claims ~ region")}
    >>> cv = bf.cross_validate(models, panel, folds=3, progress=False)
    >>> cv.table["deviance"].idxmin()
    'mvnb'
    """
    runner = Runner(workers, progress, checkpoint)
    result = validate(models, panel, (folds, holdout, rolling_from, seed), runner, "Cross-validation", severity)[0]
    for note in result.notes:
        warn(note)
    return result


def validate(
    models: Mapping[Any, Any],
    panel: Panel,
    split: tuple[Any, ...],
    runner: Runner,
    title: str,
    severity: Any = None,
    *,
    whole: bool = False,
) -> tuple[CrossValidation, dict[Hashable, Outcome]]:
    """The study, and with `whole` each model's fit of the whole panel. `split` holds the settings of `Splits`."""
    require_panel(panel)
    response = _response(models, panel)
    pricing = Pricing.of(models, severity, panel, response)
    columns, refused = [response, *filter(None, [pricing.column])], {}
    columns += [name for model in pricing.fitted for name in columns_of(model, panel)]
    for name, model in models.items():
        try:
            columns += columns_of(model, panel)
        except DataError as error:
            refused[name] = Outcome.of_error(error)
    names = [name for name in models if name not in refused]
    data, rows = canonical(panel, columns)
    rated = rated_by_all([models[name] for name in names], data)
    claims = data.internal.counts(response, rated)
    exposure = data.internal.exposures(rated, claims)
    layout = data.internal.layout
    hindsight = dict.fromkeys(filter(None, (model._hindsight(panel) for model in pricing.fitted)))
    pricing = pricing.on_known_amounts({name: as_model(models[name])._rating_from for name in names}, data)
    if not (eligible := rated & layout.on_rows(layout.by_contract(exposure) > 0)).any():
        raise DataError("No contract has exposure in the models' rating period. Check rating_from and the exposure.")
    splits = Splits.of(data, eligible, *split, source=(panel, rows))  # type: ignore[misc]
    used = [fold for fold in range(len(splits.labels)) if splits.scored(fold).any()]
    if not used:
        raise DataError("No held-out policy has a rated contract with exposure. Hold out more policies.")
    first = {name: next(other for other in names if models[other] == models[name]) for name in names}
    distinct = list(dict.fromkeys(first.values()))  # equal models are fitted once
    jobs = {name: models[name] for name in distinct} | {model: model for model in pricing.fitted}
    fits = FoldFits(data, tuple(jobs.values()), splits, (*used, *([WHOLE] if whole else [])))
    finished = dict(zip(product(fits.folds, jobs), runner.run(fits, title) if names else (), strict=bool(names)))
    outcomes = {
        fold: {name: refused.get(name) or finished[fold, first[name]] for name in models} for fold in fits.folds
    }
    of_whole = outcomes.pop(WHOLE, {})
    labelled = {(name, splits.labels[fold]): outcomes[fold][name] for name in models for fold in used}
    places = {fold: np.flatnonzero(splits.scored(fold)) for fold in used}

    def held_out(outcome: Floats | Ints, of: Iterable[Any], read: Callable[[int, Any], Forecast | None]) -> Any:
        by_fold = {splits.labels[fold]: (places[fold], {name: read(fold, name) for name in of}) for fold in used}
        return HeldOut.of(by_fold, layout, outcome, exposure)

    def counts_of(fold: int, name: Any) -> Forecast | None:
        own = outcomes[fold][name]
        return Forecast(own.arrays["mean"], own.arrays["log_probability"]) if own.error is None else None

    def premium_of(fold: int, name: Any) -> Forecast | None:
        return pure_premium(
            outcomes[fold][name], finished.get((fold, own)) if (own := pricing.severities[name]) else None
        )

    if (counts := held_out(claims, models, counts_of)) is None:
        errors = [f"{name!r}: {fit.error}" for (name, _), fit in labelled.items() if fit.error is not None]
        raise DataError(f"No fold could be scored. {errors[0] if errors else 'Merge the rare categories.'}")
    amounts, doubts = None, [*odd_years(data, response, rated), *hindsight]
    if pricing.column is not None and any(premium_of(fold, name) for fold in used for name in pricing.severities):
        amounts = held_out(claim_amounts(data, pricing.column, response, eligible)[1], pricing.severities, premium_of)
    if pricing.others:
        others = first_few([repr(name) for name in pricing.others])
        doubts.append(f"The amounts that are scored are {pricing.column!r}, so those of {others} are not.")
    for number, model in enumerate(pricing.fitted, 1):
        label = "(severity)" if len(pricing.fitted) == 1 else f"(severity {number})"
        labelled |= {(label, splits.labels[fold]): finished[fold, model] for fold in used}
    facts = {key: Outcome(fit.facts, error=fit.error) for key, fit in labelled.items()}
    parts = ((splits.trained(fold), splits.scored(fold)) for fold in used)
    widening = training_noise(parts, np.where(eligible, exposure, 0.0))
    result = CrossValidation(
        splits.description, counts, amounts, splits, widening, facts, tuple(doubts), rows, panel.frame.index
    )
    return result, of_whole


def _response(models: Mapping[Any, Any], panel: Panel) -> str:
    if not isinstance(models, Mapping) or not models:
        raise TypeError("cross_validate takes models by name, as in {'glm': CountGLM(formula), 'bms': BMS(formula)}.")
    for name, model in models.items():
        if isinstance(model, Fit | RatingPlan):
            raise TypeError(
                f"{name!r} is a fit, and each fold makes its own. Pass its model, fit.model, or an OptimalScale."
            )
        if isinstance(model, SeverityGLM):
            raise TypeError(f"{name!r} is a SeverityGLM, not a model of claim counts. Pass it as severity=.")
        if not formulas(model):
            raise TypeError(f"{name!r} is a {type(model).__name__}, not a model of claim counts such as BMS(formula).")
    responses = {panel.resolve(formulas(model)[0].response) for model in models.values()}
    if len(responses) > 1:
        raise ValueError(
            f"The models predict different columns ({first_few(sorted(responses))}), so their scores do not compare. "
            "Run one study for each."
        )
    return responses.pop()


def rated_by_all(models: list[Any], panel: Panel) -> Flags:
    rated = np.ones(len(panel), dtype=bool)
    for start in {as_model(model)._rating_from for model in models}:
        if (own := Window.of(panel, start).rated) is not None:
            rated &= own
    return rated
