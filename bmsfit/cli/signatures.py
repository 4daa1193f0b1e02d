"""Typer builds a command from a signature. These give a command its groups of options, and its old flags."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, get_args

import typer

from bmsfit.cli.options import Command
from bmsfit.old_words import Now


def flag(name: str) -> str:
    """``--tail-lapse`` for ``tail_lapse``."""
    return f"--{name.replace('_', '-')}"


def grouped(command: Command) -> Command:
    """Each parameter of `command` whose type is a dataclass becomes that class's fields, and receives an instance."""
    parameters = _parameters(command)
    groups = {name: each.annotation for name, each in parameters.items() if _is_group(each.annotation)}
    members = {name: _parameters(group) for name, group in groups.items()}

    def gathered(**values: Any) -> None:
        made = {name: group(**{own: values.pop(own) for own in members[name]}) for name, group in groups.items()}
        command(**values, **made)

    spread = (own for name, each in parameters.items() for own in members.get(name, {name: each}).values())
    return _signed(gathered, command, spread)


def with_old_flags(command: Command, old: Mapping[str, Now]) -> Command:
    """`command`, which also takes the `old` flags. Its help does not show them."""
    if not old:
        return command
    parameters = _parameters(command)

    def hidden(name: str, now: Now) -> inspect.Parameter:
        kind = get_args(parameters[now.word].annotation)[0] if now.value is None else bool | None
        annotation = Annotated[kind, typer.Option(flag(name), hidden=True)]  # type: ignore[valid-type]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    def renamed(**values: Any) -> None:
        for name, now in old.items():
            if (given := values.pop(name)) is None:
                continue
            if values[now.word] != parameters[now.word].default:
                raise ValueError(f"{flag(name)} is an older word for {flag(now.word)}. Leave out {flag(name)}.")
            values[now.word] = given if now.value is None else now.value
        command(**values)

    return _signed(renamed, command, [*parameters.values(), *(hidden(name, now) for name, now in old.items())])


def _is_group(annotation: object) -> bool:
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation)


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    found = inspect.signature(function, eval_str=True).parameters
    return {name: each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for name, each in found.items()}


def _signed(wrapper: Command, command: Command, parameters: Iterable[inspect.Parameter]) -> Command:
    """`wrapper`, with the name and the help of `command`, and with these `parameters`."""
    signature = inspect.Signature(list(parameters))
    functools.update_wrapper(wrapper, command)
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return wrapper
