"""The rules by which the fitted panel was read, in a saved fit. Only those that were given are written."""

from __future__ import annotations

from typing import Any

from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.contracts.rules import NAMES, PAIRS, ReadingRules
from bmsfit.panel.reading.deriving import Deriving

_FLAGS = ("period_from_name", "dayfirst", "merge_labels")
_CHOICES = {
    "duplicates": ("identical", "first", "last"),
    "claim_duplicates": ("identical", "keep"),
    "nil_claims": ("drop", "keep"),
}


def write_rules(rules: ReadingRules) -> Record:
    return {key: dict(value) if key in PAIRS else value for key, value in rules.given.items()}


def read_rules(entry: Entry) -> ReadingRules:
    return ReadingRules(**{key: _read(key, value) for key, value in entry.pairs()})


def _read(key: str, entry: Entry) -> Any:
    entry.require(key in vars(ReadingRules()), "is no rule for reading")
    if key == "derive":
        entry.require(entry.version >= 4, "is no rule for reading")
        pairs = {name: value.text() for name, value in entry.pairs()}
        with entry.checking():
            return Deriving.of_option(pairs).pairs
    if key in NAMES or (key == "wide" and entry.value is not True):
        return entry.texts()
    if key in PAIRS:
        return tuple((name, value.optional(Entry.label)) for name, value in entry.pairs())
    if key in (*_FLAGS, "wide"):
        return entry.flag()
    if key in _CHOICES:
        return entry.choice(_CHOICES[key])
    return entry.whole(lowest=1) if key == "header" else entry.label()
