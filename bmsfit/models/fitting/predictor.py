"""A formula with its coefficients: what it gives a contract before the policy's past is looked at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel, reducer
from bmsfit.panel.formulas.encoder import ControlMeans, Encoder
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.offsets import read_offset

Weights = Callable[[Panel], Floats]  # of each row, in panel order; zero for a row that was not fitted


@dataclass(frozen=True, eq=False)
class Predictor:
    encoder: Encoder
    coefficients: Floats

    def logs(self, panel: Panel, rows: Flags | Ints | None) -> Floats:
        """``x' beta + offset`` for `rows`, which are flags or positions in panel order, or None for all."""
        design, offset = self.encoder.encode(panel, rows), read_offset(self.encoder.formula, panel, rows)
        return design.dot(self.coefficients) + (0.0 if offset is None else offset)

    def rating_factors(self) -> Predictor:
        """The formula less its control terms."""
        return Predictor(self.encoder.without_controls, self.coefficients[~self.encoder.is_control])

    def with_controls_fixed(self) -> Predictor:
        """The rating factors, with the control terms' mean multiplier taken into the intercept."""
        if (means := self.encoder.control_means) is None:
            return self
        rating = self.rating_factors()
        intercept, *others = rating.coefficients
        return replace(rating, coefficients=np.array([intercept + means.log_multiplier, *others]))

    def measured(self, panel: Panel | ParquetPanel, weights: Weights, counts: str) -> Encoder:
        """The encoder with its `ControlMeans` on the fitted `panel`, whose column of claims is `counts`."""
        parsed = parse_formula(self.encoder.formula)
        if parsed.without_controls is None:
            return self.encoder
        totals = partial(self._control_totals, weights)
        if isinstance(panel, ParquetPanel):
            found = reducer(panel, [*parsed.variables, counts], regroup=True)(totals, partial(np.sum, axis=0))
        else:
            found = totals(panel)
        multiplier, *columns = found[1:] / found[0]
        return replace(self.encoder, control_means=ControlMeans(tuple(columns), float(np.log(multiplier))))

    def _control_totals(self, weights: Weights, panel: Panel) -> Floats:
        """The total weight, and the weighted totals of the controls' multiplier and of each of their columns."""
        weight, is_control = weights(panel), self.encoder.is_control
        if not (fitted := weight > 0).any():
            return np.zeros(2 + is_control.sum())
        design, weight = self.encoder.encode(panel, fitted), weight[fitted]
        multiplier = np.exp(design.dot(self.coefficients * is_control))
        return np.r_[weight.sum(), weight @ multiplier, design.transpose_dot(weight)[is_control]]
