"""The chance that a contract is not renewed.

logit P(lapse) = a + b claim + (c + d claim) first + e log(relativity)

Here claim and first are 1 for a contract with a claim, and for a policy's first. The terms for the first contract, and
that for the level, are taken only where they lower the BIC.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Lapses:
    chances: Floats  # (2, levels, 2) for a later or a first contract, at each level, with no claim or with some
    rate: float  # the share of the contracts that were not renewed
    after_none: float  # the same, of those with no claim
    after_claim: float
    by_tenure: bool
    by_level: bool

    @classmethod
    def none(cls, levels: int) -> Lapses:
        return cls(np.zeros((2, levels, 2)), 0.0, 0.0, 0.0, False, False)

    @classmethod
    def estimate(cls, left: Flags, claimed: Floats, first: Floats, levels: Ints, logs: Floats) -> Lapses:
        """Arrays are by contract, but for the `logs` of the relativities.

        `claimed` is the chance that it had a claim. `first` is NaN where the panel does not show the policy's start.
        """
        if not left.any():
            return cls.none(len(logs))
        logs = np.clip(logs, logs[levels].min(), logs[levels].max()) - logs[levels].mean()
        cell = (first == 1) * len(logs) + levels

        def counted(rows: Flags) -> Floats:
            totals = [sum_by(cell, rows * share, 2 * len(logs)) for share in (1 - claimed, claimed)]
            return np.stack(totals, axis=-1).reshape(2, len(logs), 2)

        known, everyone = ~np.isnan(first), np.ones(len(left), dtype=bool)
        lapsed, held = counted(left), counted(everyone)
        best = _best(lapsed, held, logs, tenures=[False])
        if (left & known).any():
            of_known = _best(counted(left & known), counted(known), logs, tenures=[False, True])
            best = of_known if of_known.by_tenure else best
        rate, by_claim = float(left.mean()), held.sum(axis=(0, 1))
        after_none, after_claim = np.divide(lapsed.sum(axis=(0, 1)), by_claim, out=np.full(2, rate), where=by_claim > 0)
        return cls(best.chances, rate, float(after_none), float(after_claim), best.by_tenure, best.by_level)


class _Logit(NamedTuple):
    bic: float
    chances: Floats
    by_tenure: bool
    by_level: bool


def _best(lapsed: Floats, held: Floats, logs: Floats, tenures: list[bool]) -> _Logit:
    """Counts have the shape of `Lapses.chances`."""
    first, log, claim = (own.ravel() for own in np.meshgrid([0, 1], logs, [0, 1], indexing="ij"))
    claim = claim * held.sum(axis=(0, 1)).all()  # a book that shows only one kind has one rate

    def fitted(by_tenure: bool, by_level: bool) -> _Logit:
        design = np.column_stack([np.ones(len(log)), claim, *[first, first * claim] * by_tenure, *[log] * by_level])
        loss, values = _maximum(design, lapsed.ravel(), held.ravel())
        bic = 2 * loss + design.shape[1] * np.log(held.sum() + 1)
        return _Logit(bic, expit(design @ values).reshape(held.shape), by_tenure, by_level)

    return min((fitted(tenure, level) for tenure in tenures for level in (False, True)), key=lambda own: own.bic)


def _maximum(design: Floats, events: Floats, trials: Floats) -> tuple[float, Floats]:
    """Minus the largest binomial log likelihood, and its coefficients. That of a column of zeros stays zero."""

    def loss(values: Floats) -> tuple[float, Floats]:
        logits = design @ values
        value = -(events @ log_expit(logits) + (trials - events) @ log_expit(-logits))
        return value / trials.sum(), design.T @ (trials * expit(logits) - events) / trials.sum()

    found = minimize(loss, np.zeros(design.shape[1]), jac=True, method="BFGS", options={"gtol": 1e-9})
    return float(found.fun * trials.sum()), found.x
