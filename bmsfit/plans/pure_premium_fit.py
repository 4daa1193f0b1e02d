"""A fit of claim counts and a fit of claim sizes, as one fit of the cost."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bmsfit.models.fitting.estimates import Estimates
from bmsfit.models.fitting.results import CountFit
from bmsfit.models.fitting.saving import Saveable
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.severity.elasticity import NAME, Elasticity
from bmsfit.models.severity.large_losses import Cost, Costed
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.models.storage.chains import Chains
from bmsfit.models.storage.document import Record
from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.plans.claim_size import ClaimSize
from bmsfit.plans.plan import RatingPlan
from bmsfit.scales.scale import Scale

FREQUENCY, SEVERITY = "frequency.", "severity."  # before the names of each part's coefficients


@dataclass(frozen=True, eq=False, repr=False)
class PurePremiumFit(Costed, CountFit):
    """A fitted `PurePremium`.

    `predict` and `log_score` are those of the count model, and `predict_amount`, `renewal` and `plan` are in money.
    `params` holds the coefficients of both parts, the count model's other parameters, and any ``elasticity``. `llf` is
    the sum of the two parts' likelihoods, and is NaN for an `OptimalScale`, which has none.

    Attributes
    ----------
    frequency : Fit or RatingPlan
        What the count model's own ``fit`` gives. Its relativities are those of the claim frequency.
    severity : SeverityFit
        With ``by_level``, it gives the mean claim at a relativity of 1, and its standard errors take the elasticity as
        known. Those of `bse` do not.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> model = bf.PurePremium(bf.MVNB("claims ~ type"), bf.SeverityGLM("amount ~ type", large_loss=50_000))
    >>> float(model.fit(panel).cost["balance"].round(6))
    1.0
    """

    frequency: Any
    severity: SeverityFit
    _elasticity: Elasticity | None
    _cost: Cost | None

    _outcome: ClassVar[str] = "claim counts and, apart from them, average amounts"

    @classmethod
    def _of(
        cls,
        model: Any,
        frequency: CountFit | RatingPlan,
        severity: SeverityFit,
        elasticity: Elasticity | None,
        cost: Cost | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        counts = frequency.fit if isinstance(frequency, RatingPlan) else frequency
        estimates = replace(_both_estimates(counts, severity, elasticity), notes=tuple(notes))
        if isinstance(frequency, RatingPlan):
            estimates = replace(estimates, llf=np.nan)
        return cls(model, estimates, counts._source, counts._encoder, frequency, severity, elasticity, cost)

    def __repr__(self) -> str:
        return f"<{self._title()}: {self.nobs:,} contracts>" if np.isnan(self.llf) else super().__repr__()

    @property
    def n_params(self) -> int:
        """Those of both parts, and one for any elasticity."""
        return self._count_fit.n_params + self.severity.n_params + (self._elasticity is not None)

    @property
    def scale(self) -> Scale:
        """The rule table with the relativities that are charged. Those of the frequency are in ``frequency.scale``."""
        if (scale := self.plan().scale) is None:
            raise AttributeError(f"{self.frequency._title()} has no rule table, and so no scale.")
        return scale

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals. Those of the count model's parameters are its own."""
        table, own = super().conf_int(alpha), self._count_fit.conf_int(alpha).rename(index=self._count_names)
        table.loc[own.index] = own
        return table

    def predict_amount(self, panel: Panel) -> pd.Series:
        """Each contract's expected cost, on the user's rows, with any loading. It is NaN before the rating period."""
        with self._rating(panel):
            return panel.internal.aligned(self._expected(panel)[1], "premium")

    def levels(self, panel: Panel) -> pd.Series:
        """The level at which each contract starts, on the user's rows, if the count model has levels."""
        return self.plan().levels(panel) if (found := self._own_levels(panel)) is None else found[0]

    def plan(self) -> RatingPlan:
        """The `RatingPlan` in money, with any control term of either formula at its mean multiplier."""
        counts: RatingPlan = self.frequency.plan()
        return counts._with(_fit=self, _size=self._as_charged()._size, _factors=(counts._factors[0],) * 2)

    # The counts are the count model's.

    @property
    def _count_fit(self) -> CountFit:
        return self.frequency.fit if isinstance(self.frequency, RatingPlan) else self.frequency

    @property
    def _count_names(self) -> dict[str, str]:
        """By its own name, what each parameter of the count fit is called in `params`."""
        return _among_both(self._count_fit)

    @property
    def _claims(self) -> CountFit | RatingPlan:
        """What predicts the claims."""
        is_loose = self._controls_fixed and isinstance(self.frequency, CountFit)
        return self.frequency._as_charged() if is_loose else self.frequency

    @contextmanager
    def _rating(self, panel: Panel, whole: Panel | None = None) -> Iterator[None]:
        with self._claims._rating(panel, whole):
            yield

    def _means(self, panel: Panel) -> Floats:
        return self._claims._expected(panel)[0]

    def _log_probabilities(self, panel: Panel) -> Floats:
        return self._claims._forecast(panel)[1]

    def _rated(self, panel: Panel) -> Flags | None:
        return self._count_fit._rated(panel)

    def _own_levels(self, panel: Panel) -> tuple[pd.Series, Sequence[Hashable]] | None:
        return self.frequency._own_levels(panel)

    @property
    def _usual_term(self) -> float | None:
        return self._count_fit._usual_term

    # The cost.

    @property
    def _encoders(self) -> tuple[Encoder, ...]:
        return self._encoder, self.severity._encoder

    @property
    def _size(self) -> ClaimSize:
        return ClaimSize(self._predictors[1], 0.0 if self._elasticity is None else self._elasticity.value)

    def _observed(self, panel: Panel) -> dict[str, Floats]:
        amounts = claim_amounts(panel, self.severity._encoder.response, self._counts, self._rated(panel))[1]
        return super()._observed(panel) | {"amount": amounts}

    def _expected(self, panel: Panel) -> list[Floats]:
        claims = self._means(panel)
        return [claims, self._size.costs(panel, claims, self.frequency.plan()._experience) * self._markup]

    def _unseen(self, panel: Panel) -> Flags:
        return super()._unseen(panel) | self._count_fit._as_charged()._unseen(panel)

    # The summary.

    def _title(self) -> str:
        return f"{self.frequency._title()} with {self.severity._title()}" + " by level" * self.model.by_level

    def _facts(self) -> dict[str, str]:
        facts, own = self._count_fit._facts(), super()._facts()
        formulas = {
            "Frequency": facts.pop("Formula"),
            "Severity": textwrap.shorten(self.severity._encoder.formula, 100, placeholder=" ..."),
        }
        facts |= {name: own[name] for name in ("Log-likelihood", "AIC, BIC", "Converged")}
        if np.isnan(self.llf):
            del facts["Log-likelihood"], facts["AIC, BIC"]
        return formulas | facts | {"Dispersion of a claim": f"{self.severity.dispersion:,.6g}"}

    def _tables(self) -> Sequence[pd.DataFrame]:
        """Where the count model's table of levels would mislead, the relativities that are charged follow it."""
        tables, plan = list(self._count_fit._tables()), self.plan()
        if plan.scale is None or not (self._size.elasticity or isinstance(self.frequency, RatingPlan)):
            return tables
        both = {"frequency_relativity": self.frequency.scale.relativities, "charged": plan.scale.relativities}
        tables = [table.rename(columns={"relativity": "frequency_relativity"}) for table in tables]
        return [*tables, pd.DataFrame(both).rename_axis("level")]

    def _remarks(self) -> Sequence[str]:
        remarks = list(self._count_fit._remarks())
        if self._size.elasticity:
            remarks = [f"For the claim frequency alone: {remark}" for remark in remarks]
        return [*remarks, *([] if self._elasticity is None else [self._elasticity.remark()]), *self._cost_remarks()]

    def _extras(self) -> dict[str, Any]:
        """The count model's terms for a claim and a claim-free year are left out where they are not those charged."""
        extras = self._count_fit._extras() | {"dispersion": self.severity.dispersion} | self._cost_extras()
        if self._size.elasticity:
            extras.pop("tariff_terms", None)
        return extras if self._elasticity is None else extras | {"unshrunk_elasticity": self._elasticity.estimate}

    def _log_multipliers(self) -> list[str]:
        of_counts = [self._count_names[name] for name in self._count_fit._log_multipliers()]
        return list(dict.fromkeys([*super()._log_multipliers(), *of_counts]))

    # The saved form. `PurePremium._read` reads it.

    @property
    def _saved_parts(self) -> Sequence[Saveable]:
        return self._count_fit, self.severity

    def _draws_to_save(self) -> Chains | None:
        return self._count_fit._draws_to_save()

    def _record(self, *, with_draws: bool = True) -> Record:
        return {
            "model": {"name": type(self.model).__name__, "by_level": self.model.by_level},
            "frequency": self.frequency._record(with_draws=with_draws),
            "severity": self.severity._record(),
            NAME: None if self._elasticity is None else self._elasticity.to_record(),
            **self._cost_section(),
            "notes": self.notes,
        }


def _among_both(counts: CountFit) -> dict[str, str]:
    """Only a coefficient needs a prefix."""
    return {name: FREQUENCY * (name in counts._encoder.names) + name for name in counts._estimates.names}


def _both_estimates(counts: CountFit, severity: SeverityFit, elasticity: Elasticity | None) -> Estimates:
    """The two likelihoods share no parameter, so their estimates are taken as uncorrelated."""
    first, second = counts._estimates, severity._estimates
    names = [*_among_both(counts).values(), *(SEVERITY + name for name in second.names)]
    values, covariance = np.r_[first.values, second.values], second.covariance
    coefficients = [*range(len(counts._encoder.names)), *range(len(first.names), len(names))]
    if elasticity is not None:
        names, values, covariance = [*names, NAME], np.r_[values, elasticity.value], elasticity.covariance(covariance)
    order = [*coefficients, *np.setdiff1d(np.arange(len(names)), coefficients)]
    return Estimates(
        tuple(names[place] for place in order),
        values[order],
        block_diag(first.covariance, covariance)[np.ix_(order, order)],
        first.llf + second.llf,
        first.converged and second.converged,
        first.cov_type,
    )
