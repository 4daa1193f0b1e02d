"""The models by name, for the command line and study files."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import bmsfit
from bmsfit._files.cells.ranges import read_range
from bmsfit.errors import check_choice, first_few, suggest

MODELS = {
    "glm": "CountGLM",
    "kappa_n": "KappaN",
    "bms": "BMS",
    "mvnb": "MVNB",
    "poisson_lognormal": "PoissonLognormal",
    "frequency_severity": "FrequencySeverity",
    "severity": "SeverityGLM",
}
_RANGES = ("jump", "level_min", "level_max", "run_length", "run_bonus")
_HISTORY = {"history": "method", "history_years": "years", "history_horizon": "horizon"}


def model_name(name: str) -> str:
    """The key of `MODELS` that `name` means. ``kappa-n``, ``KappaN`` and ``kappa_n`` are one name."""
    spellings = {_squeeze(spelling): key for key, title in MODELS.items() for spelling in (key, title)}
    key = spellings.get(_squeeze(str(name)), name)
    check_choice("model", key, MODELS)
    return key


def model_options(name: str) -> list[str]:
    """The options that the model takes, beside its formula."""
    _, *options = (field.name for field in dataclasses.fields(getattr(bmsfit, MODELS[model_name(name)])))
    return [*options, *(list(_HISTORY)[1:] if "history" in options else [])]


def build_model(name: str, formula: str, options: Mapping[str, Any]) -> Any:
    """The model `name`, from plain values.

    The options are the model's own keywords. A range is text such as ``"1-10"``, a list or a number. A `History` is
    given by ``history``, ``history_years`` and ``history_horizon``. An option that the model does not take is an error.
    """
    name, options = model_name(name), dict(options)
    allowed = model_options(name)
    for option in options:
        if option not in allowed:
            if owners := [other for other in MODELS if option in model_options(other)]:
                raise ValueError(f"The model {name!r} takes no {option}. That option is for {first_few(owners)}.")
            remedy = suggest(option, allowed) if allowed else "It takes a formula alone."
            raise ValueError(f"The model {name!r} has no option {option!r}. {remedy}")
    if "severity" in allowed and "severity" not in options:
        raise ValueError(f"The model {name!r} needs severity, the formula of the amounts, such as 'amount ~ region'.")
    for option in options.keys() & _RANGES:
        options[option] = _candidates(option, options[option])
    if history := {_HISTORY[option]: options.pop(option) for option in options.keys() & _HISTORY}:
        options["history"] = bmsfit.History(**history)
    if isinstance(options.get("rating_from"), str) and options["rating_from"].strip().isdigit():
        options["rating_from"] = int(options["rating_from"])
    return getattr(bmsfit, MODELS[name])(formula, **options)


def _candidates(option: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {column: _candidates(option, own) for column, own in value.items()}
    if not isinstance(value, str):
        return value
    values = read_range(option, value)
    return values[0] if len(values) == 1 else values


def _squeeze(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).casefold()
