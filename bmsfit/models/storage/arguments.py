"""A model's description in a saved fit: its name, and the arguments that build it again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bmsfit.models.storage.document import Entry, Record


class Argument(NamedTuple):
    """How one keyword of a model is saved. A file older than the format `since` lacks it, and gets its default."""

    read: Callable[[Entry], Any]
    write: Callable[[Any], Any] = lambda value: value
    since: int = 1


TEXT = Argument(Entry.text)


def write_model(model: object, arguments: Mapping[str, Argument]) -> Record:
    name = type(model).__name__
    if not type(model).__module__.startswith("bmsfit."):
        raise TypeError(f"A fit of {name} cannot be saved: the format holds bmsfit's own models only.")
    return {"name": name} | {key: argument.write(getattr(model, key)) for key, argument in arguments.items()}


def read_model(entry: Entry, kind: type, arguments: Mapping[str, Argument]) -> Any:
    """The model's constructor checks each formula against the list of allowed functions, before anything runs."""
    arguments = {key: argument for key, argument in arguments.items() if argument.since <= entry.version}
    for key, item in entry.pairs():
        item.require(key == "name" or key in arguments, "is not an argument of this model")
    with entry.checking():
        return kind(**{key: argument.read(entry[key]) for key, argument in arguments.items()})
