"""What Kappa-N and the bonus-malus model share: a score that comes from each policy's past claims."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from bmsfit.errors import BmsfitWarning, DataError, warn
from bmsfit.models.claim_score.history import History, HistoryModel, Past
from bmsfit.models.claim_score.out_of_core import ScoreReader
from bmsfit.models.claim_score.saved_history import HISTORY, read_history_model, write_history_model
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.frequency.model import CountModel, RegressionFit
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.design import Design
from bmsfit.panel.encoder import Encoder
from bmsfit.panel.formula import parse_formula
from bmsfit.panel.histories import Experience
from bmsfit.panel.panel import Panel
from bmsfit.panel.periods import to_time, to_years

FitType = TypeVar("FitType", bound="ClaimScoreFit")
Value = TypeVar("Value")


@dataclass(frozen=True)
class ClaimScoreModel(CountModel[FitType]):
    _: KW_ONLY
    scope: str | Sequence[str] | None = None
    history: History = field(default_factory=History)

    _arguments: ClassVar[Mapping[str, Argument]] = {
        **CountModel._arguments,
        "scope": Argument(lambda entry: entry.texts() if isinstance(entry.value, list) else entry.optional(Entry.text)),
        "history": HISTORY,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scope is not None and not isinstance(self.scope, str):
            scope = tuple(self.scope)
            if not scope or len(set(scope)) < len(scope):
                raise ValueError(f"scope must name one column, or several different ones, not {self.scope!r}.")
            object.__setattr__(self, "scope", scope[0] if len(scope) == 1 else scope)
        if not isinstance(self.history, History):
            object.__setattr__(self, "history", History(self.history or "none"))
        if self.rating_from is None and (self.history._needs_model or self.history.years is not None):
            raise ValueError(
                f"{self.history} needs rating_from, the first period to rate. Earlier claims are the known history."
            )

    @property
    def _scope(self) -> tuple[str, ...]:
        if self.scope is None:
            return (parse_formula(self.formula).response,)
        return (self.scope,) if isinstance(self.scope, str) else tuple(self.scope)

    def _past(self, panel: Panel, *, complete: bool) -> Past:
        return Past.read(panel, self._scope, self.rating_from, self.history, complete=complete)

    def _reader(self) -> ScoreReader:
        past = partial(self._past, complete=True)
        return ScoreReader(self.formula, self._family, self.rating_from, past, self._scope, self.history)

    def _add_experience(self, problem: Problem, panel: Panel, used: Flags | None) -> Problem:
        past, regressors = self._past(panel, complete=True), problem.regressors
        model = artificial = None
        if self.history._needs_model:
            design = regressors.encoder.encode(panel, past.first_rated)
            samples = past.window_samples(design.minus(regressors.shift), self.formula)
            model = HistoryModel.learn(self.history, regressors, samples)
            artificial = past.artificial(model, design, self.formula) if past.window.artificial_years.any() else None
        sample = replace(problem.sample, experience=past.before_contracts(artificial).take(used))
        notes = self.history._notes(model, problem.source, *past.tally)
        return replace(problem, sample=sample, history_model=model, notes=notes)

    def _experience(self, problem: Problem) -> Experience:
        experience = problem.sample.experience
        assert experience is not None
        if not experience.node.any() and experience.artificial is None:
            id = ", ".join(map(str, problem.source.roles.id))
            raise DataError(
                f"No contract has an earlier one of the same {id}, so there is no "
                "claim history to rate on. Check that id names the policy, not the contract, or use CountGLM."
            )
        return experience


@dataclass(frozen=True, eq=False, repr=False)
class ClaimScoreFit(RegressionFit):
    _history_model: HistoryModel | None

    def levels(self, panel: Panel) -> pd.Series:
        """The level at which each contract starts, on the user's rows. It uses only that policy's earlier contracts.

        It is NaN for a contract older than the window of known claims. Under an expected or MVNB history it is also NaN
        for a policy that has artificial years and left before the rating period, as its covariates are unknown.
        """
        with self._rating(panel):
            experience = self._before_contracts(panel)
        return self._on_rows(panel, experience, self._levels(experience), "level")

    def renewal(self, panel: Panel) -> pd.DataFrame:
        """Each policy's ``level`` and ``relativity`` for the contract after its last one, which is ``last_period``."""
        with self._rating(panel):
            past, layout = self.model._past(panel, complete=True), panel.internal.layout
            experience = past.at_renewal(self._artificial(past))
        table = {
            "last_period": panel.frame[panel.period].iloc[layout.user_rows(layout.ends)].array,
            "level": self._levels(experience),
            "relativity": np.exp(self._log_relativities(experience)),
        }
        return pd.DataFrame(table, index=panel.policies)

    @property
    def _gamma0(self) -> float:
        return float(self._estimates.values[len(self._encoder.names)])

    def _check_past(self, panel: Panel) -> None:
        super()._check_past(panel)
        name, method = self._source.roles.first_period, self.model.history.method
        if method != "none" and name is not None and panel.first_period is None:
            if name in panel.frame:
                raise DataError(
                    f"The fit's artificial history starts from the column {name!r}, which this panel has but does not "
                    f"use. Build the panel with first_period={name!r}."
                )
            warn(
                f"The fit's artificial history starts from the column {name!r}, and this panel has no first_period. "
                "So each policy counts as new at its first row."
            )
        if method == "mvnb":  # the window's exposure moves the level
            self._exposures(panel, np.zeros(len(panel), dtype=bool))

    def _past_from(self, panel: Panel) -> int | None:
        first, history, dated = self._source.first_year, self.model.history, panel.internal.layout.dated
        # Contracts before the window matter only where they tell how long the policy has been insured.
        tell_tenure = history.method != "none" and panel.first_period is None
        limits = [limit for limit in (history.horizon, None if tell_tenure else history.years) if limit is not None]
        if first is None or self.model.rating_from is None or not limits:
            return first
        start = to_years(np.array([to_time(self.model.rating_from, dated, "rating_from")]), dated)[0]
        return max(first, int(start) - min(limits))

    def _levels(self, experience: Experience) -> Floats | Ints:
        raise NotImplementedError

    def _log_relativities(self, experience: Experience) -> Floats:
        raise NotImplementedError

    def _log_rates(self, panel: Panel, rated: Flags | None, design: Design) -> Floats:
        experience = self._before_contracts(panel)
        score = self._log_relativities(experience.take(rated))
        return super()._log_rates(panel, rated, design) + score

    def _before_contracts(self, panel: Panel) -> Experience:
        past = self.model._past(panel, complete=False)
        return past.before_contracts(self._artificial(past))

    def _artificial(self, past: Past) -> Floats | None:
        if self._history_model is None or not past.window.artificial_years.any():
            return None
        if len(past.rated_policies) == 0:
            raise DataError(
                "The artificial history needs each policy's first rated contract, and the panel has none from "
                f"rating_from={self.model.rating_from!r} on. Add those rows; their claims may be left empty."
            )
        design = self._encoder.encode(past.panel, past.first_rated)
        return past.artificial(self._history_model, design, self.model.formula)

    def _by_type(self, values: Sequence[Value]) -> Value | dict[str, Value]:
        """One value for one claim type, and a dictionary by column for several."""
        return values[0] if len(values) == 1 else dict(zip(self.model._scope, values, strict=True))

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"Score from": ", ".join(self.model._scope)}
        history = self.model.history
        if history != History():
            limits = [
                f"{name} {value}" for name in ("years", "horizon") if (value := getattr(history, name)) is not None
            ]
            facts["History"] = ", ".join([history.method, *limits])
        return facts

    def _scored(self, panel: Panel) -> dict[str, pd.Series]:
        predicted = self.predict(panel)
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # predict has given them
            experience = self._before_contracts(panel)
        return {
            "level": self._on_rows(panel, experience, self._levels(experience), "level"),
            "relativity": self._on_rows(panel, experience, np.exp(self._log_relativities(experience)), "relativity"),
            "predicted": predicted,
        }

    @staticmethod
    def _on_rows(panel: Panel, experience: Experience, values: Floats | Ints, name: str) -> pd.Series:
        """`values` on the user's rows, with NaN for a contract that is older than the window of known claims."""
        hidden = experience.node < 0
        return panel.internal.aligned(np.where(hidden, np.nan, values) if hidden.any() else values, name)

    def _write_sections(self) -> Record:
        return {"history_model": write_history_model(self._history_model)}

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        shape = len(model._scope), len(encoders[0].names)
        return {"_history_model": read_history_model(document["history_model"], model.history, *shape)}
