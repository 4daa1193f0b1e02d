"""The section [decision]: today's tariff, and the one to put in its place."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bmsfit import old_words
from bmsfit._files.reading import as_names, match_name
from bmsfit.errors import suggest
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.book import InForce
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import PremiumColumn
from bmsfit.scales.in_force import level_column
from bmsfit.studies.impact.results import PremiumImpact, read_years
from bmsfit.studies.impact.study import premium_impact, read_terms
from bmsfit.study_file.candidates import Candidate
from bmsfit.study_file.keys import FLAG, NAMES, NUMBER, TEXT, WHOLE, Keys, Kinds, plain

_IMPACT: dict[str, Kinds] = {
    "cap": (*NUMBER, dict),
    "income": NUMBER,
    "expenses": NUMBER,
    "commission": NUMBER,
    "minimum_premium": NUMBER,
    "level": TEXT,
    "earned": FLAG,
    "renewal": FLAG,
    "in_force": (bool, int, datetime.date, str),
}
_KINDS: dict[str, Kinds] = {
    **dict.fromkeys(["proposed", "current", "premium", "amount"], TEXT),
    "by": NAMES,
    "years": WHOLE,
    "closed": FLAG,
    **_IMPACT,
}
_TERMS = ["cap", "income", "expenses", "minimum_premium", "commission"]  # in the order of `read_terms`


@dataclass(frozen=True)
class DecisionPlan:
    """With no keys, it stands for a study that has no such section."""

    keys: Keys
    candidates: dict[str, Candidate]
    proposal: str | None  # the label of a candidate
    current: str | None
    options: dict[str, Any]  # those of `premium_impact`

    @classmethod
    def of(cls, keys: Keys, candidates: dict[str, Candidate], elsewhere: dict[str, str]) -> DecisionPlan:
        keys = _in_todays_words(keys, candidates).checked(_KINDS, elsewhere)
        proposal = _label(keys, "proposed", candidates, "optimal")
        current = _label(keys, "current", candidates, "as given")
        if current is None and "premium" not in keys.values:
            current = match_name("current (as given)", candidates)
        if proposal is not None and proposal == current:
            raise keys.fault(f"proposed and current both name {current!r}. Name another proposal, or remove that line.")
        if current is None and "premium" not in keys.values:
            for key in keys.only([*_TERMS, "level", "by", "renewal"]):
                raise keys.fault(f'{key} needs today\'s tariff. Name it, or its column, as in current = "premium".')
        if "earned" in keys.values and "premium" not in keys.values:
            raise keys.fault('earned describes a column of premiums. Name it, as in current = "premium".')
        options = keys.only(_IMPACT)
        if isinstance(options.get("cap"), dict):
            sides = keys.inner("cap").checked({"fall": NUMBER, "rise": NUMBER})
            options["cap"] = sides.get("fall"), sides.get("rise")
        with keys.blamed():
            read_terms(Terms(), *map(options.get, _TERMS))
            read_years(keys.get("years", 5))
        return cls(keys, candidates, proposal, current, options)

    @property
    def premium(self) -> str | None:
        return self.keys.get("premium")

    @property
    def today(self) -> PremiumColumn | None:
        return None if self.premium is None else PremiumColumn(self.premium, self.options.get("earned", False))

    @property
    def terms(self) -> Terms:
        """The proposal's commercial terms, before its base rate is set."""
        return read_terms(Terms(), *map(self.options.get, _TERMS))

    @property
    def is_scale_today(self) -> bool:
        """Whether today's tariff is a scale with its own relativities, whose base rates the study does not know."""
        return self.current is not None and self.candidates[self.current].own

    @property
    def by(self) -> list[str]:
        return list(as_names(self.keys.get("by")))

    def check(self, panel: Panel) -> None:
        if self.premium is not None and not panel.internal.has(self.premium):
            raise self.keys.fault(
                f"There is no column {self.premium!r} with today's premiums, and no model or scale of that name. "
                f"{suggest(self.premium, [*panel.frame.columns, *self.candidates])}"
            )
        with self.keys.blamed():
            for name in [*self.by, *self.keys.only(["amount"]).values()]:
                panel.column(name)
            for name in self.keys.only(["level"]).values():
                level_column(panel, name)
            if self.keys.values:
                book = InForce.of(panel, self.options.get("in_force", True))
            if self.today is not None:
                self.today.of_all(book)

    def impact(self, panel: Panel, plans: Mapping[str, RatingPlan], label: str) -> PremiumImpact:
        """With no tariff of today, the proposal stands against itself, which still gives its projection."""
        with self.keys.blamed():
            return premium_impact(
                panel,
                self.premium or plans.get(self.current or label, plans[label]),
                plans[label],
                **self.options,
            )


def _in_todays_words(keys: Keys, candidates: Mapping[str, Candidate]) -> Keys:
    """As in Python, ``current`` may name a column of premiums. ``premium`` does so where it names a tariff too."""
    values = dict(keys.values)
    for written in keys.values:
        if (word := old_words.DECISION.get(plain(written))) is not None:
            if keys.get(word) is not None:
                raise keys.fault(f"{written} is an older word for {word}. Remove {written}.")
            values[word] = values.pop(written)
        elif (
            plain(written) == "current" and keys.get("premium") is None and not _is_tariff(values[written], candidates)
        ):
            values["premium"] = values.pop(written)
    return replace(keys, values=values)


def _is_tariff(name: object, candidates: Mapping[str, Candidate]) -> bool:
    """What is no text at all counts too, so that its error names the key as it was written."""
    return not isinstance(name, str) or any(match_name(form, candidates) for form in (name, f"{name} (optimal)"))


def _label(keys: Keys, key: str, candidates: Mapping[str, Candidate], form: str) -> str | None:
    """A scale's bare name means the scale in the given `form`, unless a model has that name."""
    if (name := keys.get(key)) is None:
        return None
    if found := match_name(name, candidates) or match_name(f"{name} ({form})", candidates):
        return found
    if match_name(f"{name} (optimal)", candidates):
        raise keys.fault(
            f'The scale {name!r} has no relativities of its own. Give it some, or write "{name} (optimal)".'
        )
    return keys.choice(key, name, candidates)
