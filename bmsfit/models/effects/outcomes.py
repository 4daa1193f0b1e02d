"""The outcomes of contracts, and what they tell of their policy's effects."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsfit.panel.arrays import Floats, Ints


class ClaimRecord(NamedTuple):
    """All that some contracts tell of their policy's effects. It adds up over contracts."""

    claims: Floats
    expected: Floats  # the a priori number of claims
    costed: Floats  # the claims whose amounts are known
    cost: Floats  # those amounts, in units of the a priori severity; zero in a model of counts alone
    first_rate: Floats | None = None  # no total: the a priori rate of the policy's first contract, for `by_rate`

    def totalled(self, total: Callable[[Floats], Floats], first_rate: Floats | None) -> ClaimRecord:
        """The record whose totals are `total` of these."""
        return ClaimRecord(total(self.claims), total(self.expected), total(self.costed), total(self.cost), first_rate)


class Outcomes(NamedTuple):
    """A panel's checked values, in panel order."""

    claims: Ints
    exposure: Floats
    amounts: Floats | None = None

    def record(self, rate: Floats, severity: Floats | None = None) -> ClaimRecord:
        cost = np.zeros(len(rate)) if self.amounts is None or severity is None else self.amounts / severity
        claims = self.claims.astype(float)
        return ClaimRecord(claims, rate * self.exposure, claims, cost)
