"""A fitted model of claim counts and amounts together."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from bmsfit.errors import BmsfitWarning
from bmsfit.models.effects.outcomes import ClaimRecord, Outcomes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.storage.document import Entry
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.encoder import Encoder
from bmsfit.panel.panel import Panel


@dataclass(frozen=True, eq=False, repr=False)
class FrequencySeverityFit(EffectFit):
    """A fitted `FrequencySeverity`.

    `llf` is the likelihood of the counts and the amounts together. `predict` and `log_score` cover the counts alone,
    each given its policy's earlier counts and amounts, so they compare with those of any count model. `renewal` adds
    the columns ``severity``, the a priori mean claim; ``severity_effect``; and ``premium``, the expected amount.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> model = bf.FrequencySeverity("claims ~ C(coverage)", "amount ~ 1")
    >>> premiums = model.fit(panel).predict_amount(panel)
    """

    _severity_encoder: Encoder

    _outcome: ClassVar[str] = "claim counts and amounts"

    def predict_amount(self, panel: Panel) -> pd.Series:
        """Each contract's expected amount, given its policy's earlier contracts: the Bayes premium, in money."""
        with self._rating(panel):
            return panel.internal.aligned(self._premiums(panel), "premium")

    def _premiums(self, panel: Panel) -> Floats:
        own, past, (_, severity) = self._past(panel, scored=False)
        return own.expected * severity * self._moments(past, (1, 1))[0]

    @property
    def _encoders(self) -> tuple[Encoder, ...]:
        return self._encoder, self._severity_encoder

    def _outcomes(self, panel: Panel, used: Flags | None = None) -> Outcomes:
        claims, amounts = claim_amounts(panel, self._severity_encoder.response, self._source.response, used)
        return Outcomes(claims, self._checked_exposures(panel, claims), amounts)

    def _renewal(self, record: ClaimRecord, means: Sequence[Floats]) -> dict[str, Floats | Ints]:
        effect, product = self._moments(record, (0, 1), (1, 1))
        more = {"severity": means[1], "severity_effect": effect, "premium": means[0] * means[1] * product}
        return super()._renewal(record, means) | more

    def _title(self) -> str:
        return f"FrequencySeverity ({self.model.copula})"

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        severity = textwrap.shorten(self._severity_encoder.formula, 100, placeholder=" ...")
        return {"Frequency": facts.pop("Formula"), "Severity": severity} | facts

    def _scored(self, panel: Panel) -> dict[str, pd.Series]:
        columns = super()._scored(panel)
        with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # predict has given them
            return columns | {"premium": self.predict_amount(panel)}

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        return super()._read_sections(document, model, encoders) | {"_severity_encoder": encoders[1]}
