"""A fitted model of claim counts and amounts together."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.models.effects.outcomes import ClaimRecord, Outcomes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.severity.large_losses import Cost, Costed
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula

# The change at which a quadrature stops: for each premium, and for their total, whose errors mostly cancel.
_EXACT, _IN_TOTAL = 1e-10, 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class FrequencySeverityFit(Costed, EffectFit):
    """A fitted `FrequencySeverity`.

    `llf` is the likelihood of the counts and the amounts together. `predict` and `log_score` cover the counts alone,
    each given its policy's earlier counts and amounts, so they compare with those of any count model. `renewal` adds
    the columns ``severity``, the a priori mean claim; ``severity_effect``; and ``premium``, the expected amount.

    With ``large_loss``, the estimates and `llf` are of the capped amounts. Every premium and mean claim, those of
    `renewal` and `portfolio` too, carries the loading and the factor of `cost`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> model = bf.FrequencySeverity("claims ~ C(coverage)", "amount ~ 1")
    >>> premiums = model.fit(panel).predict_amount(panel)
    """

    _severity_encoder: Encoder
    _cost: Cost | None = field(default=None, kw_only=True)

    _outcome: ClassVar[str] = "claim counts and amounts"

    def predict_amount(self, panel: Panel) -> pd.Series:
        """Each contract's expected amount, given its policy's earlier contracts: the Bayes premium, in money."""
        with self._rating(panel):
            return panel.internal.aligned(self._premiums(panel), "premium")

    def _premiums(self, panel: Panel, tolerance: float = _EXACT) -> Floats:
        own, past, (_, severity) = self._past(panel, scored=False)
        return own.expected * severity * self._mean_product(past, tolerance) * self._markup

    def _mean_product(self, record: ClaimRecord, tolerance: float = _EXACT) -> Floats:
        return self.model._mean_product(self._estimates.values[self._width :], record, tolerance)

    def _against_observed(self, panel: Panel) -> Self:
        """The fit with its `cost`, which it learns from the `panel` that it was fitted to."""
        frequency, severity = self._encoders
        capped = self._capped(panel, severity.response, self._source.response)
        pieces = Contracts.read(panel, frequency.formula, also=parse_formula(severity.formula).inputs).pieces
        cost = Cost.of(
            capped, self._premiums(panel, _IN_TOTAL).sum(), int(np.count_nonzero(pieces.total(capped.counts)))
        )
        if not 0 < cost.fitted < np.inf:
            raise DataError("The fitted premiums are not finite. Look for extreme amounts, or give a lower large_loss.")
        notes = (*self.notes, *cost.notes(self.model.large_loss, capped))
        exposure = self._exposures(panel)
        rate, size = self._a_priori(panel, exposure > 0)
        newcomer = self._mean_product(ClaimRecord(*np.zeros((4, 1))))[0]
        balance = (exposure * rate) @ size * newcomer * cost.markup(self.model.large_loss) / cost.observed
        return replace(self, _cost=cost, _balance=float(balance), _estimates=replace(self._estimates, notes=notes))

    def _observed(self, panel: Panel) -> dict[str, Floats]:
        amounts = claim_amounts(panel, self._severity_encoder.response, self._source.response)[1]
        return super()._observed(panel) | {"amount": amounts}

    def _expected(self, panel: Panel) -> list[Floats]:
        return [self._means(panel), self._premiums(panel)]

    @property
    def _encoders(self) -> tuple[Encoder, ...]:
        return self._encoder, self._severity_encoder

    def _measured(self, panel: Panel | ParquetPanel) -> Self:
        def claims(rows: Panel) -> Floats:
            return rows.internal.counts(self._counts).astype(float)

        severity = self._predictors[1].measured(panel, claims, self._counts)
        return replace(super()._measured(panel), _severity_encoder=severity)

    def _outcomes(self, panel: Panel, used: Flags | None = None) -> Outcomes:
        capped = self._capped(panel, self._severity_encoder.response, self._source.response, used)
        return Outcomes(capped.counts, self._checked_exposures(panel, capped.counts), capped.amounts)

    def _modifiers(self, record: ClaimRecord) -> list[Floats]:
        return [*super()._modifiers(record), self._mean_product(record)]

    def _renewal(self, record: ClaimRecord, means: Sequence[Floats]) -> dict[str, Floats | Ints]:
        more = {"severity": means[1] * self._markup, "severity_effect": self._moments(record, (0, 1))[0]}
        return super()._renewal(record, means) | more

    def _title(self) -> str:
        return f"FrequencySeverity ({self.model.copula})"

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        severity = textwrap.shorten(self._severity_encoder.formula, 100, placeholder=" ...")
        return {"Frequency": facts.pop("Formula"), "Severity": severity} | facts

    def _remarks(self) -> Sequence[str]:
        return [*super()._remarks(), *self._cost_remarks()]

    def _extras(self) -> dict[str, Any]:
        return super()._extras() | self._cost_extras()

    def _write_sections(self) -> Record:
        return super()._write_sections() | self._cost_section()

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        own = {"_severity_encoder": encoders[1], "_cost": Cost.read(document, model.large_loss)}
        return super()._read_sections(document, model, encoders) | own
