"""The rules by which a panel was read from its files, as one plain value. A fit keeps them for the next extract."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bmsfit._files.reading import as_names, fold

Names = tuple[str, ...]
Plain = str | int | float | bool | None
Pairs = tuple[tuple[str, Plain], ...]

SPELLING = ("encoding", "separator", "decimal", "thousands", "dayfirst")
JOINING = ("join_id", "join_period", "join_sheet")
OWN_COUNTS = ("claim_amount", "claim_count", "nil_claims")  # these need no claim file
COUNTING = ("claim_id", "claim_date", "claim_type", "claims_per_row", "claim_where", "claim_duplicates", *OWN_COUNTS)


@dataclass(frozen=True)
class ReadingRules:
    """Each field up to `merge_labels` is a keyword of `read_panel`, and None where it was not given. None is a file."""

    wide: bool | Names | None = None
    period_from_name: bool | None = None
    join_id: Names | None = None
    join_period: str | None = None
    join_sheet: Names | None = None
    fill_missing: Pairs | None = None
    derive: Pairs | None = None
    drop_missing: Names | None = None
    where: str | None = None
    duplicates: str | None = None
    claim_id: Names | None = None
    claim_date: str | None = None
    claim_amount: str | None = None
    claim_type: str | None = None
    claim_count: str | None = None
    claims_per_row: str | None = None
    claim_where: str | None = None
    claim_duplicates: str | None = None
    nil_claims: str | None = None
    claim_sheet: Names | None = None
    sheet: Names | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    dayfirst: bool | None = None
    text: Names | None = None
    merge_labels: bool | None = None

    claim_text: Names | None = None  # `text` as `join_claims` was given it, for the claim file alone
    claim_spelling: Pairs | None = None  # its other options for that file
    claim_labels: Names | None = None  # those that `claim_where` met in the file, each as "column: label"
    joined_columns: Names | None = None  # those that came from `join`
    counted_columns: Names | None = None  # those that came from a claim file

    @classmethod
    def of(cls, **options: Any) -> ReadingRules:
        """The rules that a user's keywords state, in one spelling."""
        given = {key: value for key, value in options.items() if value is not None}
        for key in given.keys() & {"wide", "period_from_name"}:
            given[key] = given[key] if isinstance(given[key], str | Iterable) else bool(given[key]) or None
        for key in given.keys() & {*NAMES, "wide"}:
            if not (key == "wide" and given[key] in (True, None)):
                given[key] = tuple(map(str, as_names(given[key]))) or None
        for key in given.keys() & set(PAIRS):
            given[key] = (_derivations if key == "derive" else _pairs)(given[key]) or None
        if "claims_per_row" in given:
            given["claims_per_row"] = str(given["claims_per_row"])
        return cls(**given)

    @property
    def given(self) -> dict[str, Any]:
        """The fields that have a value."""
        return {key: value for key, value in vars(self).items() if value is not None}

    def only(self, keys: Iterable[str]) -> dict[str, Any]:
        """Those of `keys` that have a value."""
        return {key: self.given[key] for key in keys if key in self.given}

    def without(self, keys: Iterable[str]) -> ReadingRules:
        return replace(self, **dict.fromkeys(keys))

    def over(self, others: ReadingRules) -> ReadingRules:
        """These rules, and the `others` where these are silent."""
        return replace(others, **self.given)


NAMES = tuple(field.name for field in fields(ReadingRules) if field.type == "Names | None")
PAIRS = tuple(field.name for field in fields(ReadingRules) if field.type == "Pairs | None")
KEYWORDS = tuple(field.name for field in fields(ReadingRules))[:-5]


def _pairs(values: Any) -> Pairs:
    """From a mapping, or from texts such as ``region=unknown``."""
    if not isinstance(values, Mapping):
        parts = (str(item).partition("=") for item in as_names(values))
        values = {name.strip(): value.strip() if sign else None for name, sign, value in parts}
    return tuple((str(name), _plain(value)) for name, value in values.items())


def _derivations(values: Any) -> Pairs:
    """As `_pairs`, where each needs a value and a name of its own."""
    pairs: list[tuple[str, Plain]] = []
    for item in [dict([pair]) for pair in values.items()] if isinstance(values, Mapping) else as_names(values):
        ((name, text),) = _pairs(item if isinstance(item, dict) else [item])
        if not fold(name) or text is None:
            raise ValueError(f"derive needs a name and an expression, as in claims=damage + theft, not {item!r}.")
        if any(fold(name) == fold(other) for other, _ in pairs):
            raise ValueError(f"derive names {name!r} twice. Letter case does not count, so give each its own name.")
        pairs.append((name.strip(), " ".join(text.strip().splitlines()) if isinstance(text, str) else text))
    return tuple(pairs)


def _plain(value: Any) -> Plain:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, Plain) else str(value)
