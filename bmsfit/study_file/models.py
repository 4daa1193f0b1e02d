"""The sections [models.NAME]."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bmsfit.models.bayes.model import Sampled
from bmsfit.models.catalogue import OPTIONS, build_model, model_name, model_options
from bmsfit.models.effects.model import EffectModel
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import Fit
from bmsfit.panel.arrays import Flags
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.window import Window
from bmsfit.studies.running.inputs import columns_of
from bmsfit.study_file.keys import FLAG, NUMBER, TEXT, WHOLE, Keys, Kinds, plain

_OWN: dict[str, Kinds] = {"model": TEXT, "formula": TEXT, "cluster": FLAG, "bayes": FLAG}
_SAMPLING: dict[str, Kinds] = {"draws": WHOLE, "tune": WHOLE, "chains": WHOLE, "target_accept": NUMBER}


@dataclass(frozen=True)
class ModelPlan:
    keys: Keys
    kind: str  # its name in the catalogue
    model: Model[Fit]
    formulas: list[str]
    sampling: dict[str, Any] | None  # None for maximum likelihood

    @classmethod
    def of(cls, name: str, keys: Keys, formula: str | None, seed: int, elsewhere: dict[str, str]) -> ModelPlan:
        options = {name: option.kinds for name, option in OPTIONS.items()}
        keys = keys.checked(_OWN | options | _SAMPLING, elsewhere)
        try:
            kind = model_name(keys.get("model", name))
        except ValueError as error:
            absent = "" if "model" in keys.values else 'Say which model this is, as in model = "bms". '
            raise keys.fault(f"{absent}{error}") from None
        given = {key: plain(value) if OPTIONS[key].choice else value for key, value in keys.only(options).items()}
        if Path(given.get("scale", "")).suffix:
            given["scale"] = keys.path("scale")
        if "seed" in model_options(kind):
            given.setdefault("seed", seed)
        elif "seed" in given:
            raise keys.fault(f"The model {kind!r} takes no seed. {elsewhere['seed']}")
        if formula is None or "formula" in keys.values:
            formula = keys.require("formula", '"claims ~ region"')
        with keys.blamed():
            model = build_model(kind, formula, given)
        return cls(keys, kind, model, [formula, *keys.only(["severity"]).values()], _sampling(keys, model, seed))

    @property
    def has_effect(self) -> bool:
        return isinstance(self.model, EffectModel)

    @property
    def is_scale(self) -> bool:
        return self.kind in ("bms", "table")

    @property
    def counts(self) -> str:
        """The column of claim counts."""
        return self.model._counts

    def rated(self, panel: Panel) -> Flags | None:
        """The contracts of the model's rating period, or None for all."""
        return Window.of(panel, self.model._rating_from).rated

    def check_columns(self, panel: Panel) -> None:
        with self.keys.blamed():
            for name in columns_of(self.model, panel):
                panel.column(name)
            rated = Window.of(panel, start := self.model._rating_from).rated
        if rated is not None and not rated.any():
            raise self.keys.fault(f"rating_from = {start} is after every contract. Give an earlier period.")

    def fit(self, panel: Panel) -> Fit:
        with self.keys.blamed():
            if self.sampling is not None:
                assert isinstance(self.model, Sampled)
                return self.model.sample(panel, progress=False, **self.sampling)
            return self.model.fit(panel, cov_type="cluster" if self.keys.get("cluster") else "nonrobust")


def _sampling(keys: Keys, model: Model[Fit], seed: int) -> dict[str, Any] | None:
    settings = keys.only(_SAMPLING)
    if not keys.get("bayes"):
        if settings:
            raise keys.fault(f"{next(iter(settings))} is for sampling. Add bayes = true, or remove it.")
        return None
    if not isinstance(model, Sampled):
        raise keys.fault("bayes needs the model mvnb, poisson_lognormal or frequency_severity.")
    if keys.get("cluster"):
        raise keys.fault("A posterior has no clustered standard errors. Remove cluster or bayes.")
    for key in settings.keys() - {"target_accept"}:
        keys.whole(key, 1, 1)
    if not 0 < settings.get("target_accept", 0.8) < 1:
        raise keys.fault(f"target_accept must lie between 0 and 1, not {settings['target_accept']}.")
    return {"seed": seed, **settings}
