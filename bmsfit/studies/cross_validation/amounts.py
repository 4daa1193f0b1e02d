"""The pure premiums of a cross-validation: a model's own, or its expected claims times a severity's mean claim."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsfit.errors import first_few
from bmsfit.models.fitting.model import Model
from bmsfit.models.severity_glm import SeverityGLM
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.studies.running.checkpoint import Outcome
from bmsfit.studies.scores import Forecast


@dataclass(frozen=True)
class Pricing:
    """Which models have a pure premium, and for which column of amounts."""

    column: str | None  # None where no model has one
    severities: dict[Any, SeverityGLM | None]  # by model; None for one that has a severity of its own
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

    @property
    def fitted(self) -> list[SeverityGLM]:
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
