"""The sections [models.NAME]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bmsfit import old_words
from bmsfit.models.bayes.model import Sampled
from bmsfit.models.catalogue import FITTING, MODELS, OPTIONS, SAMPLING, build_model, model_name, model_options
from bmsfit.models.effects.model import EffectModel
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.results import COV_TYPES, Fit
from bmsfit.panel.arrays import Flags
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.window import Window
from bmsfit.studies.running.inputs import columns_of
from bmsfit.study_file.keys import FLAG, TEXT, Keys, Kinds, plain

KEYS: dict[str, Kinds] = {"model": TEXT, "formula": TEXT} | {
    name: option.kinds for name, option in (OPTIONS | FITTING | SAMPLING).items()
}


@dataclass(frozen=True)
class ModelPlan:
    keys: Keys
    kind: str  # its name in the catalogue
    model: Model[Fit]
    formulas: list[str]
    sampling: dict[str, Any] | None  # None for maximum likelihood

    @classmethod
    def of(cls, name: str, keys: Keys, formula: str | None, seed: int, elsewhere: dict[str, str]) -> ModelPlan:
        keys = _in_todays_words(keys).checked(KEYS, elsewhere)
        try:
            kind = model_name(keys.get("model", name))
        except ValueError as error:
            absent = "" if "model" in keys.values else 'Say which model this is, as in model = "BMS". '
            raise keys.fault(f"{absent}{error}") from None
        given = {key: plain(value) if OPTIONS[key].choice else value for key, value in keys.only(OPTIONS).items()}
        if Path(given.get("scale", "")).suffix:
            given["scale"] = keys.path("scale")
        if "seed" in model_options(kind):
            given.setdefault("seed", seed)
        elif "seed" in given:
            raise keys.fault(f"The model {MODELS[kind]!r} takes no seed. {elsewhere['seed']}")
        if formula is None or "formula" in keys.values:
            formula = keys.require("formula", '"claims ~ region"')
        with keys.blamed():
            model = build_model(kind, formula, given)
        return cls(keys, kind, model, [formula, *keys.only(["severity"]).values()], _sampling(keys, model, seed))

    @property
    def has_effect(self) -> bool:
        return isinstance(self.model._count_model, EffectModel)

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
            levels = self.keys.get("start")
            for name in columns_of(self.model, panel):
                if levels is None or name != panel.resolve(levels):  # the model checks its own levels in force
                    panel.column(name)
            rated = Window.of(panel, start := self.model._rating_from).rated
        if rated is not None and not rated.any():
            raise self.keys.fault(f"rating_from = {start} is after every contract. Give an earlier period.")

    def fit(self, panel: Panel) -> Fit:
        with self.keys.blamed():
            if self.sampling is not None:
                assert isinstance(self.model, Sampled)
                return self.model.sample(panel, progress=False, **self.sampling)
            return self.model.fit(panel, cov_type=_cov_type(self.keys))


def _in_todays_words(keys: Keys) -> Keys:
    values = {key: value for key, value in keys.values.items() if plain(key) not in old_words.FITTING}
    old = replace(keys, values={key: value for key, value in keys.values.items() if key not in values})
    for key, switched_on in old.checked(dict.fromkeys(old_words.FITTING, FLAG)).values.items():
        now = old_words.FITTING[key]
        if keys.get(now.word) is not None:
            raise keys.fault(f"{key} is an older word for {now.word}. Remove {key}.")
        if switched_on:
            values[now.word] = now.value
    return replace(keys, values=values)


def _cov_type(keys: Keys) -> str:
    return keys.choice("cov_type", keys.get("cov_type", "nonrobust"), COV_TYPES)


def _sampling(keys: Keys, model: Model[Fit], seed: int) -> dict[str, Any] | None:
    settings, clustered = keys.only(SAMPLING), _cov_type(keys) == "cluster"
    if not keys.get("sample"):
        if settings:
            raise keys.fault(f"{next(iter(settings))} is for sampling. Add sample = true, or remove it.")
        return None
    if model._count_model is not model:
        raise keys.fault("A PurePremium is fitted by maximum likelihood. Remove sample or severity.")
    if not isinstance(model, Sampled):
        raise keys.fault("sample needs the model MVNB, PoissonLognormal or FrequencySeverity.")
    if clustered:
        raise keys.fault("A posterior has no clustered standard errors. Remove cov_type or sample.")
    for key in settings.keys() - {"target_accept"}:
        keys.whole(key, 1, 1)
    if not 0 < settings.get("target_accept", 0.8) < 1:
        raise keys.fault(f"target_accept must lie between 0 and 1, not {settings['target_accept']}.")
    return {"seed": seed, **settings}
