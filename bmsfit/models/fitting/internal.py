"""What studies, reports and commands may ask of a model and of a fit, as ``model.internal`` and ``fit.internal``.

It is not public, and may change in any release. Arrays by contract are in panel order.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.panel.arrays import Flags, Floats, Ints, changes
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder


@dataclass(frozen=True)
class ModelInternals:
    _model: Any

    @property
    def description(self) -> str:
        """The model in one line."""
        return self._model._description

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas, each under the prefix of its coefficients' names. That of the counts comes first."""
        return self._model._formulas

    @property
    def scope(self) -> tuple[str, ...]:
        """The columns of counts that drive a claim score. There are none for other models."""
        return self._model._scope

    @property
    def other_columns(self) -> tuple[str, ...]:
        """The columns that the model reads, beyond those of its formulas."""
        return self._model._other_columns

    # Random-effect models only.

    def fit_quietly(self, panel: Panel) -> Any:
        """The fit, without its warnings."""
        return self._model._fit_quietly(panel)

    def simulate(
        self, tail: Floats, policy: Ints, exposure: Floats, means: Sequence[Floats], rng: np.random.Generator
    ) -> Any:
        """Outcomes for contracts with these a priori `means`. `tail` holds the parameters after the coefficients."""
        tail = self._model._own_tail(tail, means[0][changes(policy)])
        return self._model._simulate(tail, policy, exposure, means, rng)


@dataclass(frozen=True)
class FitInternals:
    _fit: Any

    @property
    def estimates(self) -> Estimates:
        """The numbers, as plain arrays."""
        return self._fit._estimates

    @property
    def source(self) -> Source:
        """The roles of the fitted panel's columns, and its totals."""
        return self._fit._source

    @property
    def encoders(self) -> tuple[Encoder, ...]:
        """What each formula learnt, in the order of the coefficients."""
        return self._fit._encoders

    @property
    def outcome(self) -> str:
        """What the likelihood is of. Only fits of the same thing can be ranked by it."""
        return self._fit._outcome

    def title(self) -> str:
        """The model and its family, for a heading."""
        return self._fit._title()

    def extras(self) -> dict[str, Any]:
        """Plain values that describe the fit, beyond its estimates."""
        return self._fit._extras()

    def refitter(self, panel: Panel) -> Callable[[Ints], Any] | None:
        """A quick way to refit with each policy of the fitted `panel` taken so many times, or None if there is none."""
        return self._fit._refitter(panel)

    def scored(self, panel: Panel) -> dict[str, pd.Series]:
        """What the fit says of each of the user's rows, by column: its level, relativity, prediction and premium."""
        return self._fit._scored(panel)

    def experience(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]:
        """For ``"claims"``, ``"amount"`` or both: each row's observed and predicted value, NaN if it is not rated."""
        return self._fit._experience(panel)

    @property
    def cost(self) -> Any:
        """The `Cost` of a fit of amounts, or None."""
        return getattr(self._fit, "_cost", None)

    # Models of claim counts only.

    def rating(self, panel: Panel) -> AbstractContextManager[None]:
        """Wraps a use of `panel`: it checks the panel first, and warns of a missing past last."""
        return self._fit._rating(panel)

    def means(self, panel: Panel) -> Floats:
        """Each contract's expected claims."""
        return self._fit._means(panel)

    def forecast(self, panel: Panel) -> tuple[Floats, Floats]:
        """Each contract's expected claims, and the log probability of its count."""
        return self._fit._forecast(panel)

    def rated(self, panel: Panel) -> Flags | None:
        """The contracts of the rating period, or None for all."""
        return self._fit._rated(panel)

    def unseen(self, panel: Panel) -> Flags:
        """The contracts that cannot be rated, because the fit has not seen one of their categories."""
        return self._fit._unseen(panel)

    # Models of amounts only.

    def claim_sizes(self, panel: Panel) -> Floats:
        """For a severity: the expected amount of one claim, and 0 on a row with no exposure."""
        return self._fit._claim_sizes(panel)

    def premiums(self, panel: Panel) -> Floats:
        """For counts and amounts together: each contract's expected amount."""
        return self._fit._premiums(panel)

    # Claim scores only.

    def before_contracts(self, panel: Panel) -> Experience:
        """Each contract's past."""
        return self._fit._before_contracts(panel)

    def levels_after(self, experience: Experience) -> Floats | Ints:
        """The level to which each past leads."""
        return self._fit._levels(experience)

    @property
    def gammas(self) -> Floats:
        """For Kappa-N: gamma0, and then gamma1 for each claim type."""
        return self._fit._gammas

    def relativity_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a scale: the ``relativity`` of every level, with the ``lower`` and ``upper`` end of its Wald interval."""
        return self._fit._relativity_table(alpha)

    def relativity_draws(self, draws: pd.DataFrame) -> pd.DataFrame:
        """For a scale: the relativity of every level (columns) under each of a bootstrap's `draws` (rows)."""
        return self._fit._relativity_draws(draws)

    # Random effects only.

    def portfolio_at(self, values: Floats) -> Any:
        """The `Portfolio` of the fitted classes, at other values of the parameters."""
        return self._fit._portfolio_at(values)
