"""A formula with its coefficients: what it gives a contract before the policy's past is looked at."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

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
            found = reducer(panel, [*parsed.variables, counts], regroup=True)(totals, _added)
        else:
            found = totals(panel)
        weight, log_total, *columns = found
        means = ControlMeans(tuple(own / weight for own in columns), float(log_total - np.log(weight)))
        return replace(self.encoder, control_means=means)

    def _control_totals(self, weights: Weights, panel: Panel) -> Floats:
        """The total weight, the log of the weighted total of the controls' multiplier, and the total of each column.

        The multiplier of a number such as the year may be too large or too small for anything but its logarithm.
        """
        weight, is_control = weights(panel), self.encoder.is_control
        if not (fitted := weight > 0).any():
            return np.r_[0.0, -np.inf, np.zeros(is_control.sum())]
        design, weight = self.encoder.encode(panel, fitted), weight[fitted]
        log_total = logsumexp(design.dot(self.coefficients * is_control), b=weight)
        return np.r_[weight.sum(), log_total, design.transpose_dot(weight)[is_control]]


def _added(parts: Sequence[Floats]) -> Floats:
    """The `_control_totals` of several parts of a panel together."""
    weight, log_totals, *columns = np.transpose(parts)
    return np.r_[weight.sum(), logsumexp(log_totals), np.sum(columns, axis=1)]
