"""The pure premiums of a cross-validation: a model's own, or its expected claims times a severity's mean claim."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmsfit.errors import DataError, first_few
from bmsfit.models.fitting.model import Model
from bmsfit.models.severity_glm import SeverityFit, SeverityGLM
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.window import Window
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.studies.running.checkpoint import Outcome
from bmsfit.studies.scores import Forecast


@dataclass(frozen=True)
class RatedSeverity(Model[SeverityFit]):
    """A severity that is fitted to a rating period alone, as that of a `PurePremium` is."""

    severity: SeverityGLM
    rating_from: Period

    def fit(self, panel: Panel, *, cov_type: str = "nonrobust") -> SeverityFit:
        rated = Window.of(panel, self.rating_from).rated
        assert rated is not None
        if not rated.any():
            raise DataError(f"There is no contract to fit from rating_from={self.rating_from!r} on.")
        return self.severity.fit(panel.select(panel.internal.layout.unsort(rated)), cov_type=cov_type)

    @property
    def _formulas(self) -> dict[str, str]:
        return self.severity._formulas

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return self.severity._other_columns


@dataclass(frozen=True)
class Pricing:
    """Which models have a pure premium, and for which column of amounts."""

    column: str | None  # None where no model has one
    severities: dict[Any, Model[Any] | None]  # by model; None for one that has a severity of its own
    others: tuple[Any, ...]  # the models that price another column

    @classmethod
    def of(cls, models: Mapping[Any, Any], severity: Any, panel: Panel, claims: str) -> Pricing:
        """`severity` is the user's argument, and `claims` the column that the models predict."""
        own = {
            name: model._formulas["severity."]
            for name, model in models.items()
            if isinstance(model, Model) and "severity." in model._formulas
        }
        if isinstance(severity, Mapping):
            given = dict(severity)
            if wrong := [repr(name) for name in given if name not in models or name in own]:
                raise ValueError(f"severity names {first_few(wrong)}. Its keys must be models of claim counts alone.")
        else:
            given = {} if severity is None else {name: severity for name in models if name not in own}
        for model in given.values():
            _check(model, panel, claims)
        formulas = {name: model.formula for name, model in given.items()} | own
        responses = {name: parse_formula(formula).response for name, formula in formulas.items()}
        columns = {name: panel.resolve(r) for name, r in responses.items() if name in given or panel.internal.has(r)}
        column = next(iter(columns.values()), None)
        others = tuple(name for name in columns if columns[name] != column)
        priced = [name for name in models if name in formulas and name not in others] if columns else []
        return cls(column, {name: given.get(name) for name in priced}, others)

    def on_known_amounts(self, starts: Mapping[Any, Period | None], panel: Panel) -> Pricing:
        """Fit each severity to all years if their amounts are sound, and else to its model's rating period.

        `starts` holds each model's ``rating_from``. One whose own period lacks amounts takes the period that is scored.
        Raises `DataError` if that lacks them too, as every fold would fail.
        """
        rated = {start: Window.of(panel, start).rated for start in starts.values()}
        sizes = {start: len(panel) if rows is None else int(rows.sum()) for start, rows in rated.items()}
        scored = min(sizes, key=sizes.__getitem__, default=None)

        def fitted_from(model: SeverityGLM, own: Period | None) -> Model[Any]:
            *earlier, last = dict.fromkeys([None, own, scored])
            for start in earlier:
                with suppress(DataError):
                    model._check_amounts(panel, start)
                    break
            else:
                model._check_amounts(panel, start := last)
            return model if start is None else RatedSeverity(model, start)

        given = {name: model for name, model in self.severities.items() if isinstance(model, SeverityGLM)}
        chosen = {name: fitted_from(model, starts.get(name)) for name, model in given.items()}
        return replace(self, severities=self.severities | chosen)

    @property
    def fitted(self) -> list[Model[Any]]:
        """The distinct severity models that each fold must fit."""
        return list(dict.fromkeys(model for model in self.severities.values() if model is not None))


def pure_premium(counts: Outcome, severity: Outcome | None) -> Forecast | None:
    """One fold's forecast of amounts, or None if a fit failed. It has no probabilities."""
    if counts.error is not None or (severity is not None and severity.error is not None):
        return None
    premium = counts.arrays["premium"] if severity is None else counts.arrays["mean"] * severity.arrays["size"]
    return Forecast(premium, np.zeros(len(premium)))


def _check(model: Any, panel: Panel, claims: str) -> None:
    if not isinstance(model, SeverityGLM):
        raise TypeError(f"severity takes a model such as SeverityGLM('amount ~ region'), not a {type(model).__name__}.")
    if not panel.internal.has(model.claims) or panel.resolve(model.claims) != claims:
        raise ValueError(
            f"The severity counts its claims in {model.claims!r}, and the models predict {claims!r}. Give it "
            f"claims={claims!r}."
        )
    if claims in {panel.resolve(name) for name in parse_formula(model.formula).inputs}:
        raise ValueError(
            f"The severity has the count {claims!r} as a covariate, and that is not known when a premium is set. "
            "Remove the term, or use FrequencySeverity, whose copula carries the dependence."
        )
