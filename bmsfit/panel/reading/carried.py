"""The rules that a fit carries over to a new extract, as far as that extract has the columns for them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bmsfit._files.reading import match_name, option
from bmsfit.errors import first_few, warn
from bmsfit.panel.contracts.roles import is_month_and_day
from bmsfit.panel.contracts.rules import COUNTING, OWN_COUNTS, SPELLING, ReadingRules
from bmsfit.panel.reading.conditions import columns_read

_WITHOUT_DATES = "Claims are placed, and policies taken to be in force, without it."


@dataclass(frozen=True)
class Carried:
    """A fit's `rules`, and those of its `roles` that a new file may lack. Neither holds what the user has given."""

    rules: ReadingRules = field(default_factory=ReadingRules)
    roles: Mapping[str, str] = field(default_factory=dict)

    def spelling(self, table: str = "") -> dict[str, Any]:
        """How the contracts were spelt, or the `table` "join" or "claim"."""
        usual = self.rules.only(SPELLING if table else (*SPELLING, "header"))
        if table == "claim" and self.rules.claim_spelling is not None:
            usual = {key: value for key, value in self.rules.claim_spelling if key != "merge_labels"}
        return usual | {"sheet": vars(self.rules)[f"{table}_sheet".lstrip("_")]}

    def shape(self, parts: Iterable[pd.DataFrame], period: str) -> ReadingRules:
        """A file that has a column for the period is neither wide, nor named for its year."""
        long = any(match_name(period, part.columns) for part in parts)
        return ReadingRules() if long else ReadingRules(**self.rules.only(["wide", "period_from_name"]))

    def roles_in(self, columns: Sequence[str], name: str) -> dict[str, str]:
        found = {}
        for role, column in self.roles.items():
            if is_month_and_day(role, column) or match_name(column, columns):
                found[role] = column
            elif role in ("contract_start", "contract_end"):
                warn(
                    f"The fit had {role}={column!r}, and {name} has no such column. {_WITHOUT_DATES} If it has another "
                    f"name, give it as in {option(role, 'COL')}."
                )
        return found

    def for_rows(self, columns: Sequence[str], name: str) -> ReadingRules:
        """The rules for missing values, unwanted rows and duplicates."""
        rules = self.rules
        fillable = [*columns, *(derived for derived, _ in rules.derive or () if not match_name(derived, columns))]
        return ReadingRules(
            fill_missing=tuple(pair for pair in rules.fill_missing or () if match_name(pair[0], fillable)) or None,
            drop_missing=tuple(each for each in rules.drop_missing or () if match_name(each, columns)) or None,
            where=rules.where if self._applies("where", columns_read(rules.where), columns, name) else None,
            duplicates=rules.duplicates,
        )

    def for_own_counts(self, given: ReadingRules, columns: Sequence[str], name: str) -> ReadingRules:
        """The rule for nil claims, where the contracts hold their own counts and no claim file is given."""
        rules = ReadingRules(**self.rules.only(OWN_COUNTS))
        both = given.over(rules)
        if self.rules.counted_columns or not match_name(both.claim_count or "claims", columns):
            return ReadingRules()
        amounts = [both.claim_amount] if both.claim_amount and rules.nil_claims == "drop" else []
        return rules if self._applies("nil_claims", amounts, columns, name) else ReadingRules()

    def for_claims(self, given: ReadingRules, columns: Sequence[str], name: str) -> ReadingRules:
        """The rules for a claim file. A column that it lacks is looked for under its default name."""
        rules = ReadingRules(**self.rules.only(COUNTING))
        named = {key: [value] for key, value in rules.only(["claim_date", "claim_amount", "claim_type"]).items()}
        named["claim_id"] = list(rules.claim_id or ())
        lost = [key for key, names in named.items() if not all(match_name(each, columns) for each in names)]
        amount = given.claim_amount or rules.claim_amount
        reads = {
            "claim_where": columns_read(rules.claim_where),
            "nil_claims": [amount] if amount and rules.nil_claims == "drop" else [],
            "claims_per_row": [] if rules.claims_per_row in (None, "1") else [str(rules.claims_per_row)],
        }
        lost += [key for key, names in reads.items() if not self._applies(key, names, columns, name)]
        return rules.without(lost)

    def absent_types(self, count: str, found: Iterable[str], name: str) -> list[str]:
        """The endings, such as ``_glass``, of the fit's columns for types of claim that a new file has none of."""
        fitted = [column for column in self.rules.counted_columns or () if column.startswith(f"{count}_")]
        amount = self.rules.claim_amount
        fitted = [column for column in fitted if not (amount and amount != count and column.startswith(amount))]
        absent = [ending for ending in (column.removeprefix(count) for column in fitted) if ending not in found]
        if absent and self.rules.claim_type:
            warn(
                f"{name} has no claim for {first_few([repr(count + ending) for ending in absent])}, which the fit had, "
                f"so that is zero throughout. Check that {self.rules.claim_type!r} spells its types as before."
            )
            return absent
        return []

    def _applies(self, key: str, needed: Sequence[str], columns: Sequence[str], name: str) -> bool:
        lacking = [repr(column) for column in needed if not match_name(column, columns)]
        if lacking:
            warn(
                f"The fit's rule {key}={vars(self.rules)[key]!r} could not be applied, as {name} has no column "
                f"{first_few(lacking)}. Unless the file meets that rule already, add the column, or state the rule "
                f"anew as in {option(key, vars(self.rules)[key])}."
            )
        return not lacking

    def remembered(self, applied: ReadingRules) -> ReadingRules:
        """The rules of the new panel: those `applied`, and the spelling that a later file may need again."""
        keys = (*SPELLING, "sheet", "header", "join_sheet", "claim_sheet", "claim_text", "claim_spelling")
        text = tuple(dict.fromkeys([*(applied.text or ()), *(self.rules.text or ())]))
        return replace(applied.over(ReadingRules(**self.rules.only(keys))), text=text or None)
