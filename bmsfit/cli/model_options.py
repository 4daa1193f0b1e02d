"""The options that describe a model and its fitting, for the commands that fit one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from bmsfit.cli.options import Command, extend, parameter
from bmsfit.models.catalogue import FLAG, MODELS, NAMES, NUMBER, WHOLE, Option

MODEL_NAMES = ", ".join(MODELS.values())

_TYPES: dict[tuple[type, ...], Any] = {NAMES: list[str], WHOLE: int, NUMBER: float, FLAG: bool}  # any other is text


def takes(receiver: str, options: Mapping[str, Option]) -> Callable[[Command], Command]:
    """Give a command these `options` of the catalogue. Its parameter `receiver` gets those given, by keyword."""
    keywords = {option.flag or keyword: keyword for keyword, option in options.items()}
    flags = [
        parameter(option.flag or keyword, _TYPES.get(option.kinds, str), option.metavar, option.help)
        for keyword, option in options.items()
    ]

    def by_keyword(given: dict[str, Any]) -> dict[str, Any]:
        return {keywords[name]: value for name, value in given.items()}

    return lambda command: extend(command, receiver, flags, [], by_keyword)
