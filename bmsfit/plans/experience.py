"""The part of a plan that rates a policy on its past: not at all, by a random effect, or by a claim score.

Those that have a rule table are in ``on_scale.py``. Arrays by row are in panel order.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.effects.outcomes import ClaimRecord
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.predictor import Predictor
from bmsfit.models.fitting.results import CountFit
from bmsfit.models.frequency.families import POISSON
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.plans.book import InForce


@dataclass(frozen=True, eq=False)
class Rated:
    """By policy, where its past puts it."""

    relativities: list[Floats]  # on its a priori claims, and then on its a priori cost if the plan has amounts
    level: np.ndarray | None = None
    record: Mapping[str, np.ndarray] = field(default_factory=dict)  # what a random effect's relativity comes from


@dataclass(frozen=True, eq=False)
class ExperienceRating:
    """What every kind of experience rating tells a plan. As it stands, it takes no notice of the past."""

    fit: CountFit  # with its control terms fixed

    @property
    def description(self) -> str:
        return "no experience rating"

    @property
    def start(self) -> str | None:
        """The column of levels in force at each policy's first row."""
        return self.fit.model._start

    def rating(self, panel: Panel, whole: Panel) -> AbstractContextManager[None]:
        """Wraps a use of `panel`, which holds some policies of the `whole` book, and warns of a missing past."""
        return self.fit._rating(panel, whole)

    def standing(self, book: InForce, *, coming: bool) -> Rated:
        """That of each policy's contract in force, or of its `coming` one."""
        return Rated([np.ones(book.panel.n_policies)])

    def a_priori(self, panel: Panel, *, needed: bool = True) -> list[Floats]:
        """(policies,) the claims a year, and then any mean claim, for the covariates of each last row.

        Unless they are `needed`, they may be NaN where the standing can be told without them.
        """
        ends, rated = panel.internal.layout.ends, self.fit._rated(panel)
        self.fit._exposures(panel, np.zeros(len(panel), dtype=bool))
        if rated is not None and not rated[ends].all():
            panel.internal.fail(
                panel.internal.layout.user_rows(ends[~rated[ends]]),
                panel.period,
                f"has a policy's last contract before rating_from={self.fit.model.rating_from!r}",
                "The fit cannot rate it. Take the policies in force at a later date.",
            )
        return [mean[ends] for mean in self.fit._a_priori(panel, last_rows(panel))]

    def expected(self, panel: Panel) -> list[Floats]:
        """Each row's premium in claims, and then in money if the plan has amounts. It is NaN where it is not rated."""
        return self.fit._expected(panel)

    def relativities(self, panel: Panel) -> Floats:
        """Each row's expected claims over its a priori claims. It is 1 where it has no exposure or is not rated."""
        exposure = self.fit._weights(panel)
        a_priori = exposure * self.fit._a_priori(panel, exposure > 0)[0]
        return np.divide(self.expected(panel)[0], a_priori, out=np.ones(len(panel)), where=a_priori > 0)

    def forecast(self, panel: Panel, factor: float) -> tuple[Floats, Floats]:
        """Each row's expected claims times `factor`, and the log probability of each contract's count."""
        return self.fit._forecast(panel) if factor == 1 else self._poisson_forecast(panel, factor)

    def by_row(self, panel: Panel) -> dict[str, pd.Series]:
        """The ``level`` and the ``relativity`` on the user's rows, if there are levels."""
        return {}

    def levels(self, panel: Panel) -> pd.Series:
        raise ValueError(f"This plan has {self.description}, and so has no levels.")

    def _poisson_forecast(self, panel: Panel, factor: float) -> tuple[Floats, Floats]:
        """A premium is only a mean. Its counts are taken as Poisson."""
        layout, means = panel.internal.layout, factor * self.expected(panel)[0]
        claims = layout.by_contract(panel.internal.counts(self.fit._counts, ~np.isnan(means)))
        return means, layout.once(POISSON.log_pmf(claims, layout.by_contract(means), 0.0))


@dataclass(frozen=True, eq=False)
class Posterior(ExperienceRating):
    """The relativity is the mean of the policy's random effect, given its earlier contracts."""

    fit: EffectFit

    @property
    def description(self) -> str:
        return "a random effect"

    def standing(self, book: InForce, *, coming: bool) -> Rated:
        record, means = self.record(book.panel, coming=coming)
        return Rated(self.fit._modifiers(record), record=self.fit._renewal(record, means))

    def record(self, panel: Panel, *, coming: bool) -> tuple[ClaimRecord, list[Floats]]:
        """(policies,) the totals before the last contract, or the `coming` one; and the last row's a priori means."""
        fit, layout = self.fit, panel.internal.layout
        past = np.ones(len(panel), dtype=bool) if coming else ~layout.in_last_contract
        means = fit._a_priori(panel, (fit._exposures(panel) > 0) | last_rows(panel))

        def total(values: Floats) -> Floats:
            return np.add.reduceat(values * past, layout.starts)

        record = fit._outcomes(panel, past).record(*means).totalled(total, fit._first_rates(panel, means[0]))
        return record, [mean[layout.ends] for mean in means]


@dataclass(frozen=True, eq=False)
class Score(ExperienceRating):
    """The relativity is that of a level, which the fit works out from the policy's earlier claims."""

    fit: ClaimScoreFit

    @property
    def description(self) -> str:
        return "a claim score"

    @property
    def is_fractional(self) -> bool:
        """Whether a level may be any number, as under Kappa-N or an artificial history of expected claims."""
        return not isinstance(self.fit, ScaleFit) or self.fit.model.history._needs_model

    def standing(self, book: InForce, *, coming: bool) -> Rated:
        panel, ends = book.panel, book.panel.internal.layout.ends
        past = self.fit._at_renewal(panel) if coming else self.fit._before_contracts(panel).take(ends)
        return Rated([self.fit._relativities(panel, ends, past)], self.fit._levels(past))

    def a_priori(self, panel: Panel, *, needed: bool = True) -> list[Floats]:
        """A level needs the claims alone, so a list of renewals can do without some policies' covariates."""
        if needed:
            return super().a_priori(panel)
        rated = self.fit._rated(panel)
        rows = last_rows(panel) & (True if rated is None else rated)
        try:
            rates = self.fit._a_priori(panel, rows)[0]
        except DataError as error:
            warn(f"Some policies get a level but no prediction. {error}")
            rows = with_covariates(self.fit._predictors[0], panel, rows)
            rates = self.fit._a_priori(panel, rows)[0]
        return [np.where(rows, rates, np.nan)[panel.internal.layout.ends]]

    def by_row(self, panel: Panel) -> dict[str, pd.Series]:
        fit, past = self.fit, self.fit._before_contracts(panel)
        on_rows = partial(fit._on_rows, panel, past)
        relativities = fit._relativities(panel, np.arange(len(panel)), past)
        return {"level": on_rows(fit._levels(past), "level"), "relativity": on_rows(relativities, "relativity")}

    def levels(self, panel: Panel) -> pd.Series:
        past = self.fit._before_contracts(panel)
        return self.fit._on_rows(panel, past, self.fit._levels(past), "level")


def with_covariates(predictor: Predictor, panel: Panel, rows: Flags) -> Flags:
    """Those of `rows` whose covariates are all there and known to `predictor`. None is, if some cannot be read."""
    try:
        for name in parse_formula(predictor.encoder.formula).inputs:
            rows = rows & panel.internal.layout.sort(panel.column(name).notna().to_numpy())
        rows[rows] = ~predictor.encoder.unseen(panel, rows)
        if rows.any():
            predictor.logs(panel, rows)
    except DataError:
        return np.zeros_like(rows)
    return rows


def last_rows(panel: Panel) -> Flags:
    """(rows,) each policy's last one."""
    flags = np.zeros(len(panel), dtype=bool)
    flags[panel.internal.layout.ends] = True
    return flags
