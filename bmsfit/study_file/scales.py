"""The sections [scales.NAME]: a scale, and the portfolio and criterion for its optimal relativities."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bmsfit import limits
from bmsfit._files.reading import Reading
from bmsfit.models.effects.portfolios.intervals import TariffIntervals
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.reading.read import read_panel
from bmsfit.plans.optimal import FitOf, OptimalScale
from bmsfit.plans.states import read_conversion
from bmsfit.scales import checks
from bmsfit.scales.catalogue import ESTIMATE, SOJOURNS, STATIONARY, build_sojourn, published_scale, sojourn_word
from bmsfit.scales.in_force import level_column
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.bayes import evaluate_bayes
from bmsfit.scales.tariffs.calculators import evaluate_tariff
from bmsfit.scales.tariffs.criteria import CRITERIA
from bmsfit.scales.tariffs.tariff import Tariff
from bmsfit.study_file.keys import FLAG, NUMBER, SECTION, TEXT, WHOLE, Keys, Kinds, keywords_of, plain
from bmsfit.study_file.models import ModelPlan

_LEVEL: Kinds = (int, float, str)
_READING = {field.name: keywords_of(read_panel)[field.name] for field in dataclasses.fields(Reading)}
# The key that says where a scale comes from, and the keys that go with it.
_SOURCES: dict[str, dict[str, Kinds]] = {
    "fit": {"fit": TEXT},
    "top": {**dict.fromkeys(["top", "up", "penalty", "entry", "bottom"], WHOLE), "relativities": (list,)},
    "named": {"named": TEXT, "entry": _LEVEL, "special_rule": FLAG},
    "file": {"file": TEXT, "entry": _LEVEL, "percent": FLAG, **_READING},
}
_CRITERION: dict[str, Kinds] = {
    "method": TEXT,
    "monotone": FLAG,
    "linear": FLAG,
    "max_spread": NUMBER,
    "rebalance": FLAG,
}
_BOOK: dict[str, Kinds] = {"portfolio": TEXT, "term": NUMBER, "driven_by": TEXT, "driving_rho": NUMBER}
_STAY: dict[str, Kinds] = {"sojourn": (str, dict), "tail_lapse": NUMBER, "classes": SECTION}
_START: dict[str, Kinds] = {"start": TEXT, "conversion": SECTION}
_COMMON: dict[str, Kinds] = {**_BOOK, **_CRITERION, **_STAY, **_START, "draws": WHOLE, "bayes_years": WHOLE}
_DRAWS = 200


@dataclass(frozen=True)
class Priced:
    """A scale, its optimal tariff, and the measures of its own relativities if it has any."""

    scale: Scale
    tariff: Tariff
    intervals: TariffIntervals | None
    own: Tariff | None
    flat: Tariff  # with no experience rating: each class pays its expected cost
    bayes: pd.DataFrame | None  # the measures of the Bayes premium


@dataclass(frozen=True)
class ScalePlan:
    keys: Keys
    scale: Scale | str  # or the name of the model whose fit gives it
    portfolio: str
    criterion: dict[str, Any]
    sojourn: Sojourn | str
    draws: int
    driver: str | None  # the model of the count that moves the scale, where another is priced
    by_class: dict[str, dict[str, Any]]  # the keywords of `Sojourn.with_classes`

    @classmethod
    def of(cls, keys: Keys, models: Mapping[str, ModelPlan], elsewhere: dict[str, str]) -> ScalePlan:
        every = {key: kinds for source in _SOURCES.values() for key, kinds in source.items()}
        keys = keys.checked(every | _COMMON, elsewhere)
        if len(sources := list(keys.only(_SOURCES))) != 1:
            raise keys.fault(
                f"Give the scale in one way{', not by ' + ' and '.join(sources) if sources else ''}: the name of a BMS "
                'as in fit = "bms", steps as in top = 9 and up = 2, named = "italy", or file = "scale.csv".'
            )
        remedy = f"It does not go with {sources[0]}. Remove it."
        keys = keys.checked(_SOURCES[sources[0]] | _COMMON, dict.fromkeys(every, remedy))
        criterion = keys.only(_CRITERION) | {"method": keys.choice("method", keys.get("method", "shared"), CRITERIA)}
        if (draws := keys.get("draws", _DRAWS)) < 0 or draws == 1:
            raise keys.fault(f"draws must be 0, for no intervals, or at least 2, not {draws}.")
        with keys.blamed():
            if "max_spread" in criterion:
                checks.number("max_spread", criterion["max_spread"], 1)
            limits.TARIFF_DRAWS.check(draws, "draws is {}")
            checks.years("bayes_years", keys.get("bayes_years", 0))
            checks.vector("term", keys.get("term", 1))
            checks.number("driving_rho", keys.get("driving_rho", 1), -1, 1)
            scale = _scale(keys, sources[0], models)
        sojourn, driver = _sojourn(keys), _driver(keys, models)
        if "tail_lapse" in keys.values and sojourn != ESTIMATE:
            raise keys.fault('tail_lapse is for sojourn = "estimate". Add that, or remove it.')
        if "conversion" in keys.values:
            keys.require("start", '"level"')
            if isinstance(scale, Scale):
                with keys.blamed():
                    read_conversion(scale, keys.get("conversion"), keys.get("start"))
        if "classes" in keys.values and sojourn == "stationary":
            raise keys.fault("The classes' own entry and stay need a sojourn for the others. Add one, or remove them.")
        if sojourn != "stationary" and isinstance(scale, Scale) and scale.entry is None:
            raise keys.fault("A sojourn needs the level of a new policy. Add entry, or mark that level in the table.")
        return cls(keys, scale, _portfolio(keys, models, driver), criterion, sojourn, draws, driver, _by_class(keys))

    @property
    def has_relativities(self) -> bool:
        """Whether the scale comes with relativities that are no model's."""
        return isinstance(self.scale, Scale) and self.scale.relativities is not None

    @property
    def models(self) -> list[str]:
        """The models whose fits it needs."""
        return [name for name in (self.portfolio, self.driver, self.scale) if isinstance(name, str)]

    @property
    def files(self) -> dict[str, Path]:
        return {self.keys.values["file"]: self.keys.path("file")} if "file" in self.keys.values else {}

    @property
    def origin(self) -> str:
        """Where the scale comes from, in words."""
        given = self.keys.values
        if "top" in given:
            wait = f", after a wait of {years} such year{'s' * (years > 1)}" if (years := given.get("penalty")) else ""
            return f"A scale of {given['up']} up for each claim and one down for a claim-free year{wait}"
        if "named" in given:
            rule = ", with its special rule" * given.get("special_rule", False)
            return f"The published scale of {given['named'].strip().capitalize()}{rule}"
        return f"The scale fitted by {self.scale}" if "fit" in given else f"The scale of {self.keys.path('file').name}"

    def check(self, panel: Panel, models: Mapping[str, ModelPlan]) -> None:
        """A portfolio's claims move its policies, so they must be those that the scale was fitted to move on."""
        with self.keys.blamed():
            for column in self.keys.only(["start"]).values():
                level_column(panel, column)
        if isinstance(self.scale, str):
            name = self.driver or self.portfolio
            moving, counted = panel.resolve(models[self.scale].model._scope[0]), models[name].counts
            if moving != panel.resolve(counted):
                raise self.keys.fault(
                    f"The scale of {self.scale!r} moves on {moving!r}, but {name!r} is a model of {counted!r}. Add a "
                    f"random-effect model of {moving!r}, and name it as driven_by."
                )

    def stay(self, panel: Panel) -> Sojourn | None:
        if self.sojourn == "stationary":
            return None
        with self.keys.blamed():
            stated = self.sojourn if isinstance(self.sojourn, Sojourn) else None
            sojourn = stated or Sojourn.estimate(panel, tail_lapse=self.keys.get("tail_lapse"))
            return sojourn.with_classes(**self.by_class) if self.by_class else sojourn

    def as_model(self, models: Mapping[str, ModelPlan], sojourn: Sojourn | None, *, own: bool = False) -> OptimalScale:
        """The model of this section, with optimal relativities or with the scale's `own`."""
        parts: dict[str, Any] = {"model": self.portfolio, "scale": self.scale, "driven_by": self.driver}
        parts = {key: models[part].model._count_model if isinstance(part, str) else part for key, part in parts.items()}
        settings = self.keys.only(["start", "conversion", "term", "driving_rho"])
        with self.keys.blamed():
            return OptimalScale(**parts, sojourn=sojourn, **settings, **({"evaluate": True} if own else self.criterion))

    def price(self, model: OptimalScale, fit_of: FitOf, panel: Panel, seed: int) -> Priced:
        """`model` is that of `as_model`, and `panel` the one that was fitted."""
        with self.keys.blamed():
            scale, sojourn, intervals = model._rules(fit_of), model.sojourn, None
            if self.draws:
                options = model._portfolio_keywords(fit_of, panel) | model._criterion
                intervals = fit_of(model.model).relativities(scale, draws=self.draws, seed=seed, **options)
            tariff = model._tariff(fit_of, panel) if intervals is None else intervals.tariff
            years = self.keys.get("bayes_years")
            bayes = None if years is None else evaluate_bayes(tariff.portfolio, years)
            # A scale's own table has its own base, such as the entry level. Only at the same income do tables compare.
            own = None if scale.relativities is None else evaluate_tariff(scale, tariff.portfolio, sojourn=sojourn)
            flat = evaluate_tariff(scale, tariff.portfolio, relativities=lambda _: 1.0, sojourn=sojourn)
            return Priced(scale, tariff, intervals, own and own.rebalanced(), flat.rebalanced(), bayes)


def _scale(keys: Keys, source: str, models: Mapping[str, ModelPlan]) -> Scale | str:
    given = keys.only(_SOURCES[source])
    if source == "fit":
        name = keys.choice("fit", given["fit"], models)
        if not models[name].is_scale:
            kind = type(models[name].model).__name__
            raise keys.fault(f"fit must name a BMS or a TableBMS, and {name!r} is a {kind}.")
        if len(models[name].model._scope) > 1:
            raise keys.fault(f"A scale moves on one kind of claim, and {name!r} has a jump for each of several.")
        return name
    if source == "top":
        keys.require("up", "2")
        return Scale.step(**given)
    if source == "named":
        return published_scale(given.pop("named"), **given)
    del given["file"]
    return Scale.from_table(keys.path("file"), **given)


def _driver(keys: Keys, models: Mapping[str, ModelPlan]) -> str | None:
    if "driven_by" not in keys.values:
        if "driving_rho" in keys.values:
            raise keys.fault("driving_rho joins the effects of two counts. Add driven_by, or remove it.")
        return None
    name = keys.choice("driven_by", keys.values["driven_by"], models)
    if not models[name].has_effect:
        raise keys.fault(f"driven_by must name a model with a random effect, such as an MVNB, not {name!r}.")
    return name


def _by_class(keys: Keys) -> dict[str, dict[str, Any]]:
    """The sections [scales.NAME.classes.CLASS], with the keys entry and sojourn."""
    found: dict[str, dict[str, Any]] = {}
    for name, value in keys.get("classes", {}).items():
        if not isinstance(value, dict) or not value:
            raise keys.fault(f'Give the class {name!r} its keys, as in classes."{name}" = {{ entry = 5 }}.')
        own = keys.inner("classes").inner(name).checked({"entry": _LEVEL, "sojourn": SECTION})
        for key, given in own.values.items():
            found.setdefault(key, {})[name] = given if key == "entry" else _sojourn(own)
    return found


def _portfolio(keys: Keys, models: Mapping[str, ModelPlan], driver: str | None) -> str:
    able = [name for name, plan in models.items() if plan.has_effect]
    if not able:
        raise keys.fault('Optimal relativities need a model with a random effect. Add one, such as model = "MVNB".')
    if len(others := [name for name in able if name != driver]) == 1 and "portfolio" not in keys.values:
        return others[0]
    name = keys.choice("portfolio", keys.require("portfolio", f'"{able[0]}"'), models)
    if name not in able:
        raise keys.fault(f"portfolio must name a model with a random effect, such as {able[0]!r}, not {name!r}.")
    return name


def _sojourn(keys: Keys) -> Sojourn | str:
    value = keys.get("sojourn", STATIONARY)
    forms = f'Write "{STATIONARY}", "{ESTIMATE}", or one distribution, as in sojourn = {{ negative_binomial = 7 }}.'
    if isinstance(value, str):
        if (word := sojourn_word(plain(value))) not in (STATIONARY, ESTIMATE):
            raise keys.fault(f"sojourn cannot be {value!r}. {forms}")
        return word
    inner = keys.inner("sojourn").checked({word: kind.kinds for word, kind in SOJOURNS.items()})
    if len(inner.values) != 1:
        raise keys.fault(f"sojourn has {len(inner.values)} keys. {forms}")
    ((word, number),) = inner.values.items()
    with inner.blamed():
        return build_sojourn(word, number)
