"""A panel's contracts, as a posterior's likelihood takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.models.effects.counts.by_rate import first_shares
from bmsfit.models.effects.outcomes import Outcomes
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.contracts import Pieces, log_sharing
from bmsfit.panel.arrays import Floats, Ints, changes
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.offsets import read_offset, times_offset


@dataclass(frozen=True, eq=False)
class Observed:
    """The contracts with exposure, in panel order. One in segments has a row here for each of its `Pieces`."""

    pieces: Pieces
    policy: Ints  # numbered from 0
    outcomes: Outcomes  # the exposure includes the frequency's offset
    designs: tuple[Design, ...]  # of each formula
    offsets: tuple[Floats | None, ...]  # of each formula
    first: Floats | None  # each row's share of its policy's first contract, if the effect depends on that
    sharing: Floats  # each row's term of `log_sharing`

    @classmethod
    def of(cls, fit: EffectFit, panel: Panel) -> Observed:
        layout, (claims, years, amounts) = panel.internal.layout, fit._outcomes(panel)
        columns = [name for encoder in fit._encoders for name in parse_formula(encoder.formula).inputs]
        pieces = Pieces.of(panel, years > 0, list(dict.fromkeys(columns)))
        policy, years = np.cumsum(changes(pieces.take(layout.policy))) - 1, pieces.total(years)
        offsets = tuple(read_offset(encoder.formula, panel, pieces.used) for encoder in fit._encoders)
        amounts = None if amounts is None else pieces.total(amounts)
        return cls(
            pieces,
            policy,
            Outcomes(pieces.total(claims), times_offset(years, offsets[0]), amounts),
            tuple(encoder.encode(panel, pieces.used) for encoder in fit._encoders),
            offsets,
            first_shares(policy, pieces.take(layout.contract), years) if fit.model._by_rate else None,
            log_sharing(pieces.take(layout.contract), pieces.total(claims), years),
        )
