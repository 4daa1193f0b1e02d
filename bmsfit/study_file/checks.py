"""The section [checks]: each model's predictions against what was observed. Every key has a default."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bmsfit._files.reading import as_names
from bmsfit.errors import BmsfitWarning, warn
from bmsfit.models.fitting.actual import read_bands
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import CountFit, Fit
from bmsfit.panel.contracts.odd_years import odd_years
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.today import PremiumColumn
from bmsfit.studies.cross_validation.ranking import BALANCE_TOLERANCE
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.lift import lift
from bmsfit.study_file.keys import NAMES, TEXT, WHOLE, Keys
from bmsfit.study_file.models import ModelPlan


@dataclass(frozen=True, eq=False)
class Lift:
    names: list[str]  # one model, or two for a double lift
    table: pd.DataFrame
    amounts: bool
    held_out: bool


@dataclass(frozen=True, eq=False)
class Checked:
    """The tables of `actual_vs_expected` by model, for the whole panel and by each column, and the lifts."""

    totals: dict[str, pd.DataFrame]
    by_column: dict[str, dict[str, pd.DataFrame]]
    lifts: list[Lift]


@dataclass(frozen=True)
class CheckPlan:
    keys: Keys
    models: dict[str, ModelPlan]
    by: list[str]
    model: str | None  # of the lift
    bands: int

    @classmethod
    def of(cls, keys: Keys, models: Mapping[str, ModelPlan], elsewhere: dict[str, str]) -> CheckPlan:
        keys = keys.checked({"by": NAMES, "model": TEXT, "against": TEXT, "bands": WHOLE}, elsewhere)
        with keys.blamed():
            bands = read_bands(keys.get("bands", 10))
        counting = [name for name, plan in models.items() if plan.kind != "severity"]
        if keys.get("against") in models.keys() - counting:
            raise keys.fault("against takes a model of claim counts, or a column of premiums, and no severity model.")
        model = keys.choice("model", keys.get("model"), counting) if "model" in keys.values else None
        return cls(keys, dict(models), list(dict.fromkeys(as_names(keys.get("by", "year")))), model, bands)

    def check(self, panel: Panel) -> None:
        against = self.keys.get("against")
        with self.keys.blamed():
            for name in [*self.by, *([] if against in (None, *self.models) else [against])]:
                if name != "year" and not (
                    name == "level" and any(_has_levels(plan.model) for plan in self.models.values())
                ):
                    panel.column(name)

    def doubts(self, panel: Panel) -> list[str]:
        """The odd years of each modelled count."""
        plans = {panel.resolve(plan.counts): plan for plan in self.models.values()}
        return [note for name, plan in plans.items() for note in odd_years(panel, name, plan.rated(panel))]

    def run(
        self,
        panel: Panel,
        fits: Mapping[str, Fit],
        plans: Mapping[str, RatingPlan],
        validation: CrossValidation | None,
        today: PremiumColumn | None,
    ) -> Checked:
        # The fits and the data have given their warnings already.
        with self.keys.blamed(), warnings.catch_warnings(action="ignore", category=BmsfitWarning):
            totals = {name: fit.actual_vs_expected(panel) for name, fit in fits.items()}
            by_column = {}
            for column in self.by:
                own_levels = column == "level" and not panel.internal.has(column)
                able = {name: fit for name, fit in fits.items() if not own_levels or _has_levels(fit.model)}
                by_column[column] = {name: fit.actual_vs_expected(panel, column) for name, fit in able.items()}
            checked = Checked(totals, by_column, self._lifts(panel, plans, validation, today))
        ruled_out = () if validation is None else validation.ranking().query("status == 'unbalanced'").index
        for name, table in totals.items():  # a fit of amounts has warned of its own cost
            balance = 1 / table["ratio"].item()
            if balance < 1 - BALANCE_TOLERANCE and isinstance(fits[name], CountFit) and name not in ruled_out:
                warn(
                    f"{name!r} predicts {balance:.1%} of the observed claims that it was fitted to, so it falls short."
                )
        return checked

    def _lifts(
        self,
        panel: Panel,
        plans: Mapping[str, RatingPlan],
        validation: CrossValidation | None,
        today: PremiumColumn | None,
    ) -> list[Lift]:
        """By default, the best held-out tariff's lift and its double lift against the next, in claims and in money."""
        ranked = [] if validation is None else list(validation.ranking().query("status != 'failed'").index)
        priced = (
            list(validation.amounts().query("status != 'failed'").index)
            if validation and validation.has_amounts
            else []
        )
        lifts = []
        rivals: dict[Any, Any] = ({} if today is None else {today.name: today}) | dict(plans)  # today's may be earned
        for amounts, held in [(False, ranked), (True, priced)]:
            able = [name for name, plan in plans.items() if plan.fit._has_amounts or not amounts]
            if (model := self.model or next(iter(held or able), None)) is None:
                continue
            against = self.keys.get("against") or next((name for name in held if name != model and model in held), None)
            for names in [[model], *([[model, against]] if against not in (None, model) else [])]:
                settings: dict[str, Any] = {"bands": self.bands, "amounts": amounts}
                other = names[1] if len(names) > 1 else None
                if validation is not None and set(names) <= set(held):
                    lifts.append(Lift(names, lift(model, validation, against=other, **settings), amounts, True))
                elif all(name in able for name in names if name in plans):
                    table = lift(plans[model], panel, against=rivals.get(other, other), **settings)
                    lifts.append(Lift(names, table, amounts, False))
        return lifts


def _has_levels(model: Model[Fit]) -> bool:
    return bool(model._scope)
