"""What a plan is made of, and its saved form. ``plan.py`` prices with these parts."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from functools import partial
from typing import Any, Self

from bmsfit.models import storage
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.results import CountFit
from bmsfit.models.fitting.saving import kinds_of, read_fit
from bmsfit.models.storage.document import Entry, Record
from bmsfit.plans.claim_size import ClaimSize
from bmsfit.plans.experience import ExperienceRating, Posterior, Score
from bmsfit.plans.on_scale import FittedScale, GivenScale
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import Insured, PremiumColumn

NAME = "RatingPlan"  # where a saved fit has the name of its model


class PlanParts:
    """The frozen value behind a `RatingPlan`."""

    _fit: CountFit
    _experience: ExperienceRating
    _size: ClaimSize | None = None  # turns the claims of `_experience` into money, where that has no amounts itself
    _factors: tuple[float, float] = (1.0, 1.0)  # on the premiums in claims and in money, from `rebalanced`
    _terms: Terms | None = None
    _today: PremiumColumn | Self | None = None  # what a cap is measured from
    _insured: Insured | None = None  # whom that holds, if it is a tariff
    _today_level: str | None = None  # the column of today's level, for going live

    @classmethod
    def _of(cls, fit: CountFit, experience: ExperienceRating | None = None) -> Self:
        """By default the plan has the fit's own experience rating."""
        return cls.__new__(cls)._with(_fit=fit, _experience=experience or _own_experience(fit._as_charged()))

    def _with(self, **parts: Any) -> Self:
        plan = copy.copy(self)
        vars(plan).update(parts)
        return plan

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A plan is frozen. rebalanced() and premium_impact() give new ones.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan, with its fit, as versioned JSON for `bmsfit.load` and ``bmsfit score``."""
        plans: list[PlanParts] = [self]
        while isinstance(plans[-1]._today, PlanParts):
            plans.append(plans[-1]._today)
        read_back = partial(self._read, partial(read_fit, kinds_of(*(plan._fit for plan in plans))))
        storage.write(path, self._record(), self._fit._draws_to_save(), read_back)

    @property
    def _given(self) -> GivenScale | None:
        """The scale with optimal relativities, where the plan's fit does not hold it."""
        return self._experience if isinstance(self._experience, GivenScale) and self._size is None else None

    def _record(self, *, with_draws: bool = True) -> Record:
        own, terms = self._given, None
        if self._terms is not None:
            terms = self._terms.to_record() | {"today": self._today_record(), "today_level": self._today_level}
        model = {"method": own.method, "start": own.start, "scope": own.scope[0]} if own else {}
        return {
            "model": {"name": NAME, **model},
            "factor": self._factors[0],
            "cost_factor": self._factors[1],
            "terms": terms,
            **(own.to_record() if own else {"scale": None}),
            "fit": self._fit._record(with_draws=with_draws),
        }

    def _today_record(self) -> Record | None:
        if not isinstance(self._today, PlanParts):
            return None if self._today is None else {"column": self._today.name, "earned": self._today.earned}
        assert self._insured is not None
        return {"column": None, **self._insured.to_record(), "plan": self._today._record(with_draws=False)}

    @classmethod
    def _read(cls, fit_of: Callable[[Entry, storage.Draws], Any], document: Entry, draws: storage.Draws) -> Self:
        """The plan in `document`. `fit_of` reads the fit inside it."""
        fit, experience = fit_of(document["fit"], draws), None
        document["fit"].require(isinstance(fit, CountFit), "must be that of a model of claim counts")
        if document.version < 3 or document["scale"].value is not None:
            document["fit"].require(isinstance(fit, EffectFit), "must be that of a random-effect model")
            experience = GivenScale.read(document, fit)
        keys = "factor", "cost_factor" if document.version >= 3 else "factor"
        for key in keys:
            document[key].require(document[key].number() > 0, "must be above zero")
        plan = fit.plan() if experience is None else cls._of(fit, experience)
        plan = plan._with(_factors=tuple(document[key].number() for key in keys))
        if document.version < 3 or (entry := document["terms"]).value is None:
            return plan

        def read_today(today: Entry) -> PremiumColumn | PlanParts:
            if today["column"].value is None:
                return cls._read(fit_of, today["plan"], draws)
            return PremiumColumn(today["column"].text(), today["earned"].flag())

        terms, today = Terms.read(entry), entry["today"].optional(read_today)
        entry["today"].require(today is not None or not terms.cap, "is what the cap is measured from")
        insured = Insured.read(entry["today"]) if isinstance(today, PlanParts) else None
        level = entry["today_level"].optional(Entry.text)
        return plan._with(_terms=terms, _today=today, _insured=insured, _today_level=level)


def _own_experience(fit: CountFit) -> ExperienceRating:
    if isinstance(fit, ScaleFit) and fit._has_rule_table:
        return FittedScale.of(fit)
    if isinstance(fit, ClaimScoreFit):
        return Score(fit)
    return Posterior(fit) if isinstance(fit, EffectFit) else ExperienceRating(fit)
