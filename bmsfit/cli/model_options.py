"""The options that describe a model, for the commands that fit one."""

from __future__ import annotations

from typing import Any

from bmsfit.cli.options import Command, extend, parameter
from bmsfit.models.catalogue import FLAG, MODELS, NAMES, NUMBER, OPTIONS, WHOLE

MODEL_NAMES = [key.replace("_", "-") for key in MODELS]

_TYPES: dict[tuple[type, ...], Any] = {NAMES: list[str], WHOLE: int, NUMBER: float, FLAG: bool}  # any other is text
_KEYWORDS = {option.flag or keyword: keyword for keyword, option in OPTIONS.items()}
_OPTIONS = [
    parameter(option.flag or keyword, _TYPES.get(option.kinds, str), option.metavar, option.help)
    for keyword, option in OPTIONS.items()
]


def takes_model_options(command: Command) -> Command:
    """Give `command` every model's options. Its parameter ``options`` receives those given, for `build_model`."""
    return extend(command, "options", _OPTIONS, [], lambda given: {_KEYWORDS[name]: given[name] for name in given})
