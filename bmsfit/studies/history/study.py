"""What years of known claims are worth, and how well an artificial history stands in for them.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", section 4.2, Figure 9 and Table 6.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import DataError, warn
from bmsfit.models.claim_score.history import History
from bmsfit.models.claim_score.model import ClaimScoreFit, ClaimScoreModel
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import to_time, to_years
from bmsfit.panel.contracts.window import Window
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.cross_validation.study import validate
from bmsfit.studies.running.checkpoint import Outcome
from bmsfit.studies.running.findings import ordered_index, structure_table, sum_up
from bmsfit.studies.running.runner import Client, Runner

METHODS = ("none", "expected", "mvnb", "claim_free")


def history_study(
    model: ClaimScoreModel[ClaimScoreFit],
    panel: Panel,
    *,
    years: int | Iterable[int] | None = None,
    methods: str | Iterable[str] = METHODS,
    folds: int = 5,
    seed: int | None = 0,
    workers: int | Client | None = None,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> HistoryStudy:
    """Cross-validate `model` with each method of artificial history and each number of years of known claims.

    Each such model is fitted to the whole panel too, for its structure.

    Parameters
    ----------
    model : BMS or KappaN
        With ``rating_from``. Of its `History`, only the ``horizon`` is kept.
    panel : Panel
        The contracts.
    years : iterable of int, optional
        The years of claims before ``rating_from`` to leave known. By default, from 1 to all that the panel has.
    methods : iterable of str
        Those of `History`.
    folds, seed, workers, progress, checkpoint
        As for `cross_validate`.

    Returns
    -------
    HistoryStudy
        The scores and the structures, by method and known years.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> model = bf.KappaN("all_claims ~ region", rating_from=2017)
    >>> study = bf.history_study(model, panel, years=[1, 3], methods=["none", "mvnb"], folds=2, progress=False)
    >>> list(study.scores)
    ['none', 'mvnb']
    """
    histories = history_cases("history_study", model, panel, years, methods)
    runner, horizon = Runner(workers, progress, checkpoint), model.history.horizon
    lengths = {history.years for history in histories}
    cases = {f"{history.method}, {history.years} known": history for history in histories}
    # Where no policy has an artificial year the methods agree, and one fit serves them all.
    idle = {n for n in lengths if not Window.of(panel, model.rating_from, n, horizon).artificial_years.any()}
    models = {
        name: replace(model, history=replace(history, method="none") if history.years in idle else history)
        for name, history in cases.items()
    }
    result, whole = validate(models, panel, (folds, None, None, seed), runner, "History study", whole=True)
    keys = [(history.method, history.years) for history in cases.values()]
    study = HistoryStudy(result, ordered_index(keys, ["method", "years"]), whole)
    for note in study.notes:
        warn(note)
    return study


@dataclass(frozen=True, eq=False, repr=False)
class HistoryStudy:
    """What `history_study` returns. Print it for a summary.

    Attributes
    ----------
    cross_validation : CrossValidation
        The study fold by fold. Its models have names such as ``"mvnb, 3 known"``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> model = bf.KappaN("all_claims ~ region", rating_from=2017)
    >>> study = bf.history_study(model, panel, years=[1, 3], methods=["none", "mvnb"], folds=2, progress=False)
    >>> study.scores.shape
    (2, 2)
    """

    cross_validation: CrossValidation
    _cases: pd.MultiIndex  # the method and the years of each of its models
    _whole: dict[Any, Outcome]

    @property
    def table(self) -> pd.DataFrame:
        """By method and years: the four measures, and the ``difference`` in log score, with its ``std_error``, from the
        first method with as many known years."""
        study = self.cross_validation
        table, forecasts = study.table.set_axis(self._cases), study._complete()
        names = dict(zip(self._cases, study._forecasts, strict=True))
        for (method, years), name in names.items():
            own, baseline = forecasts.get(name), forecasts.get(names[self._cases[0][0], years])
            pair = np.nan if own is None or baseline is None else study._paired("log_score", own, baseline)
            table.loc[(method, years), ["difference", "std_error"]] = pair
        return table

    @property
    def scores(self) -> pd.DataFrame:
        """Figure 9: the log score, with a row for each number of known years and a column for each method."""
        scores = self.cross_validation.table["log_score"].set_axis(self._cases)
        return scores.unstack("method")

    @property
    def structures(self) -> pd.DataFrame:
        """Table 6: by method and years, the structure, ``gamma0`` and ``llf`` of the fit of the whole panel."""
        facts = [fit.facts for fit in self._whole.values()]
        table = structure_table(pd.DataFrame([own.get("structure", {}) for own in facts], self._cases))
        return table.assign(llf=[own.get("llf", np.nan) for own in facts])

    @property
    def fit_notes(self) -> pd.DataFrame:
        """The warnings of the single fits: ``model``, ``fold`` and ``note``. The whole panel's fold is ``"whole"``."""
        folds = self.cross_validation.fit_notes
        whole = [(name, "whole", note) for name, fit in self._whole.items() for note in fit.facts.get("notes", ())]
        return pd.DataFrame([*folds.itertuples(index=False, name=None), *whole], columns=folds.columns)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the study gave."""
        failed = [(name, fit.error) for name, fit in self._whole.items() if fit.error is not None]
        notes = [*self.cross_validation.notes, *(f"{name!r} failed on the whole panel. {why}" for name, why in failed)]
        if warned := [(name, fit.facts["notes"]) for name, fit in self._whole.items() if fit.facts.get("notes")]:
            notes.append(sum_up(warned, f"{len(self._whole):,} fits of the whole panel"))
        return tuple(notes)

    def _repr_html_(self) -> str:
        title = f"History study: {self.cross_validation.split}"
        return as_html(
            title,
            "Log score by known years; lower is better.",
            self.scores,
            self.structures,
            *(f"Warning: {note}" for note in self.notes),
        )

    def __repr__(self) -> str:
        study = self.cross_validation
        parts = [
            f"History study: {study.split}\nScored on {study.contracts:,} contracts of {study.policies:,} policies",
            "Log score by known years; lower is better\n" + self.scores.to_string(float_format="{:,.1f}".format),
            "Fits of the whole panel\n"
            + self.structures.to_string(formatters={"llf": "{:,.1f}".format}, float_format="{:.4g}".format),
        ]
        return "\n\n".join([*parts, *(f"Warning: {note}" for note in self.notes)])


def history_cases(
    caller: str,
    model: ClaimScoreModel[ClaimScoreFit],
    panel: Panel,
    years: int | Iterable[int] | None,
    methods: str | Iterable[str],
) -> list[History]:
    """One history for each method and number of known years, once the arguments of `caller` are checked."""
    require_panel(panel)
    if not isinstance(model, ClaimScoreModel):
        raise TypeError(f"{caller} takes a BMS or a KappaN model, not a {type(model).__name__}.")
    if model.rating_from is None:
        raise ValueError(f"{caller} needs a model with rating_from. The claims before it are the known history.")
    if model.start is not None:
        raise ValueError(
            f"{caller} hides the claims of a policy's early years, and start={model.start!r} already stands for "
            "them. Study the model without start, or compare it with and without by cross_validate."
        )
    horizon = model.history.horizon
    if horizon == 0:
        raise ValueError(
            "With History(horizon=0) no year can be known, so there is nothing to study. Raise the horizon."
        )
    most = _years_available(model, panel)
    lengths = range(1, most + 1) if years is None else years if isinstance(years, Iterable) else [years]
    lengths = list(islice(lengths, limits.RANGE.most + 1))
    limits.RANGE.check(len(lengths), "years has {} values or more")
    methods = [methods] if isinstance(methods, str) else list(methods)
    histories = [History(method, years=length, horizon=horizon) for method in methods for length in lengths]
    if not histories or None in lengths:
        raise ValueError("Give one method or more, and one number of years or more, such as years=range(1, 7).")
    if max(lengths) > most:
        remedy = "start the rating later" if most != horizon else "raise the horizon"
        raise ValueError(
            f"years goes up to {max(lengths)}, and at most {most} can be known before rating_from="
            f"{model.rating_from!r}. Lower years, or {remedy}."
        )
    for history in histories:
        replace(model, history=history)  # a model may refuse a method
    return histories


def _years_available(model: ClaimScoreModel, panel: Panel) -> int:
    """The shortest window that hides no contract, or the horizon if that is shorter."""
    assert model.rating_from is not None
    layout = panel.internal.layout
    start = to_time(model.rating_from, layout.dated, "rating_from")
    if layout.time.min() >= start:
        raise DataError(
            f"The panel has no contract before rating_from={model.rating_from!r}, so there is no history to study. "
            "Start the rating later."
        )
    most = max(1, int(to_years(np.array([start]), layout.dated)[0] - layout.year.min()))
    most += not np.all(Window.of(panel, model.rating_from, most).known)
    return most if model.history.horizon is None else min(most, model.history.horizon)
