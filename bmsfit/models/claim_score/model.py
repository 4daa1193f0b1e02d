"""What Kappa-N and the bonus-malus model share: a score that comes from each policy's past claims."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.models.claim_score.history import History, HistoryModel, Past
from bmsfit.models.claim_score.out_of_core import ScoreReader
from bmsfit.models.claim_score.saved_history import HISTORY, read_history_model, write_history_model
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.frequency.model import CountModel, RegressionFit
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import to_time, to_years
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.levels import Levels, whole_numbers

FitType = TypeVar("FitType", bound="ClaimScoreFit")
Value = TypeVar("Value")


@dataclass(frozen=True)
class ClaimScoreModel(CountModel[FitType]):
    _: KW_ONLY
    scope: str | Sequence[str] | None = None
    history: History = field(default_factory=History)
    start: str | None = None

    _arguments: ClassVar[Mapping[str, Argument]] = {
        **CountModel._arguments,
        "scope": Argument(lambda entry: entry.texts() if isinstance(entry.value, list) else entry.optional(Entry.text)),
        "history": HISTORY,
        "start": Argument(lambda entry: entry.optional(Entry.text), since=2),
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

        if self.start is not None and not isinstance(self.start, str):
            raise ValueError(f"start names the column of levels in force, such as 'level', not {self.start!r}.")
        if self.start is not None and (self.history.years is not None or self.history.horizon is not None):
            raise ValueError(
                "start gives the level at a policy's first row, so the claims after that row cannot be hidden. Leave "
                "out History's years and horizon."
            )

    @property
    def _start(self) -> str | None:
        return self.start

    @property
    def _other_columns(self) -> tuple[str, ...]:
        return self._scope if self.start is None else (*self._scope, self.start)

    @property
    def _scope(self) -> tuple[str, ...]:
        if self.scope is None:
            return (parse_formula(self.formula).response,)
        return (self.scope,) if isinstance(self.scope, str) else tuple(self.scope)

    def _past(self, panel: Panel, *, complete: bool, numbered: Callable[[LevelsInForce], Floats] | None = None) -> Past:
        """A fit that has learnt its old levels gives `numbered`, in the place of `_start_values`."""
        start = None if self.start is None else self._levels_in_force(panel, self.start, numbered)
        return Past.read(panel, self._scope, self.rating_from, self.history, start, complete=complete)

    def _levels_in_force(
        self, panel: Panel, name: str, numbered: Callable[[LevelsInForce], Floats] | None = None
    ) -> Floats:
        """(policies,) the level on each policy's first contract, or NaN."""
        in_force = LevelsInForce.read(panel, name)
        return in_force.by_policy((numbered or self._start_values)(in_force))

    def _start_values(self, in_force: LevelsInForce) -> Floats:
        """The number of each of the column's labels."""
        levels = Levels(tuple(in_force.labels)).numbers
        whole = whole_numbers(in_force.labels) & (levels >= 0) & (levels <= 10_000)
        remedy = (
            f"{type(self).__name__} takes whole numbers from 0 to 10,000, on a scale whose entry is 100. For names, "
            "percentages or decimals use TableBMS (--model table), which learns a conversion from any old levels, or "
            "takes your own rules as scale. Leave a new policy's level empty."
        )
        in_force.refuse(~whole, "has no level of this scale", remedy)
        return levels

    def _reader(self) -> ScoreReader:
        past = partial(self._past, complete=True)
        return ScoreReader(self.formula, self._family, self.rating_from, past, self._other_columns, self.history)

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
        notes += (panel.internal.split_doubt,) if panel.internal.split_doubt else ()
        notes += () if self.start is None else tuple(LevelsInForce.read(panel, self.start).doubts(self._scope))
        return replace(problem, sample=sample, history_model=model, notes=notes)

    def _experience(self, problem: Problem) -> Experience:
        experience = problem.sample.experience
        assert experience is not None
        if not experience.node.any() and experience.artificial is None and not experience.tree.has_starts:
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

    def _own_levels(self, panel: Panel) -> tuple[pd.Series, Sequence[Hashable]]:
        return self.levels(panel), ()

    def _at_renewal(self, panel: Panel) -> Experience:
        past = self.model._past(panel, complete=True, numbered=self._start_values)
        return past.at_renewal(self._artificial(past))

    def _relativities(self, panel: Panel, rows: Ints, experience: Experience) -> Floats:
        """The relativities after `experience`, for contracts with the covariates of the panel's `rows`."""
        return np.exp(self._log_relativities(experience))

    @property
    def _gamma0(self) -> float:
        return float(self._estimates.values[len(self._encoder.names)])

    def _check_past(self, panel: Panel) -> None:
        super()._check_past(panel)
        name, method = self._source.roles.first_period, self.model.history.method
        if method != "none" and name is not None and panel.first_period is None:
            if panel.internal.has(name):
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
        if self.model.start is not None:  # the level in force stands for the earlier contracts
            return None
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

    def _log_rates(self, panel: Panel, rated: Flags | None, a_priori: Floats) -> Floats:
        return a_priori + self._log_relativities(self._before_contracts(panel).take(rated))

    def _before_contracts(self, panel: Panel) -> Experience:
        past = self.model._past(panel, complete=False, numbered=self._start_values)
        return past.before_contracts(self._artificial(past))

    def _start_values(self, in_force: LevelsInForce) -> Floats:
        return self.model._start_values(in_force)

    def _artificial(self, past: Past) -> Floats | None:
        if self._history_model is None or not past.window.artificial_years.any():
            return None
        if len(past.rated_policies) == 0:
            raise DataError(
                "The artificial history needs each policy's first rated contract, and the panel has none from "
                f"rating_from={self.model.rating_from!r} on. Add those rows; their claims may be left empty."
            )
        design = self._encoder.without_controls.encode(past.panel, past.first_rated)  # their coefficients are zero
        coefficients = self._history_model.coefficients[:, ~self._encoder.is_control]
        return past.artificial(replace(self._history_model, coefficients=coefficients), design, self.model.formula)

    def _by_type(self, values: Sequence[Value]) -> Value | dict[str, Value]:
        """One value for one claim type, and a dictionary by column for several."""
        return values[0] if len(values) == 1 else dict(zip(self.model._scope, values, strict=True))

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"Score from": ", ".join(self.model._scope)}
        if self.model.start is not None:
            facts["Levels in force"] = self.model.start
        history = self.model.history
        if history != History():
            limits = [
                f"{name} {value}" for name in ("years", "horizon") if (value := getattr(history, name)) is not None
            ]
            facts["History"] = ", ".join([history.method, *limits])
        return facts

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
