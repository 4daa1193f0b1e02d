"""The sections [validation] and [bootstrap], which fit the models again to parts and resamples of the panel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bmsfit import limits
from bmsfit._files.reading import as_names
from bmsfit.errors import first_few
from bmsfit.models.fitting.model import Model
from bmsfit.panel.contracts.panel import Panel
from bmsfit.studies.bootstrap.study import Bootstrap, bootstrap
from bmsfit.studies.cross_validation.amounts import Pricing
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.cross_validation.splits import Splits
from bmsfit.studies.cross_validation.study import cross_validate, rated_by_all
from bmsfit.study_file.keys import NAMES, NUMBER, TEXT, WHOLE, Keys, Kinds
from bmsfit.study_file.models import ModelPlan

_SPLITS: dict[str, Kinds] = {"folds": WHOLE, "holdout": (*NUMBER, str), "rolling_from": WHOLE}


@dataclass(frozen=True)
class ValidationPlan:
    keys: Keys
    models: dict[str, ModelPlan]
    severity: str | None  # the model that gives the tariffs of counts a pure premium, if the section names one

    @classmethod
    def of(cls, keys: Keys, models: Mapping[str, ModelPlan], elsewhere: dict[str, str]) -> ValidationPlan:
        keys = keys.checked({"models": NAMES, "severity": TEXT, **_SPLITS}, elsewhere)
        able = [name for name, plan in models.items() if plan.kind != "severity"]
        chosen = _chosen(keys, models, able)
        if not chosen or chosen.keys() - able:
            raise keys.fault(
                "Validation scores claim counts, so it needs models of counts, and takes no severity model. "
                'To score pure premiums too, name that one as in severity = "NAME".'
            )
        if "severity" not in keys.values:
            return cls(keys, chosen, None)
        severities = [name for name in models if name not in able]
        if not severities:
            raise keys.fault('severity names a model of amounts. Add a section for one, with model = "SeverityGLM".')
        return cls(keys, chosen, keys.choice("severity", keys.get("severity"), severities))

    @property
    def counts(self) -> str:
        return next(iter(self.models.values())).counts

    def check(self, panel: Panel, seed: int, severity: Model[Any] | None) -> None:
        if len(columns := {panel.resolve(plan.counts) for plan in self.models.values()}) > 1:
            raise self.keys.fault(
                f"The models predict different columns ({first_few(sorted(columns))}), so their scores do not compare. "
                'List those of one column, as in models = ["glm", "bms"].'
            )
        with self.keys.blamed():
            Pricing.of({name: plan.model for name, plan in self.models.items()}, severity, panel, columns.pop())
            rated = rated_by_all([plan.model for plan in self.models.values()], panel)
            Splits.of(panel, rated, *map(self.keys.get, _SPLITS), seed)  # type: ignore[call-arg]

    def run(
        self, panel: Panel, scales: Mapping[str, Model[Any]], sizes: Model[Any] | None, **settings: Any
    ) -> CrossValidation:
        """Those of `scales` that price the validated count are scored beside the models.

        `sizes` is the severity model for all that have none.
        """
        models: dict[str, Any] = {name: plan.model for name, plan in self.models.items()}
        models |= {
            label: own for label, own in scales.items() if panel.resolve(own._counts) == panel.resolve(self.counts)
        }
        severity: Any = sizes and {name: sizes for name, model in models.items() if len(model._formulas) == 1}
        with self.keys.blamed():
            return cross_validate(models, panel, severity=severity, **self.keys.only(_SPLITS), **settings)


@dataclass(frozen=True)
class BootstrapPlan:
    keys: Keys
    models: dict[str, ModelPlan]
    draws: int

    @classmethod
    def of(cls, keys: Keys, models: Mapping[str, ModelPlan], elsewhere: dict[str, str]) -> BootstrapPlan:
        keys = keys.checked({"models": NAMES, "draws": WHOLE}, elsewhere)
        chosen = _chosen(keys, models, [name for name, plan in models.items() if plan.is_scale])
        if not chosen:
            raise keys.fault(
                f'The study has no BMS, so name what to resample, as in models = ["{next(iter(models))}"].'
            )
        with keys.blamed():
            limits.RESAMPLES.check(keys.get("draws", 0), "draws is {}")
        return cls(keys, chosen, keys.whole("draws", 200, 2))

    def run(self, name: str, panel: Panel, **settings: Any) -> Bootstrap:
        with self.keys.blamed():
            return bootstrap(self.models[name].model, panel, draws=self.draws, **settings)


def _chosen(keys: Keys, models: Mapping[str, ModelPlan], default: list[str]) -> dict[str, ModelPlan]:
    names = [keys.choice("models", name, models) for name in as_names(keys.get("models", default))]
    return {name: models[name] for name in names}
