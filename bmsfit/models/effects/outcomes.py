"""The outcomes of contracts, and what they tell of their policy's effects."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsfit.panel.arrays import Floats, Ints


class FirstRates(NamedTuple):
    """What a policy's first contract is rated on, where the model's effect depends on it."""

    a_priori: Floats | None = None  # its claims a year, for `by_rate`
    prior: Floats | None = None  # the mean of the effect at its level, for `start`

    def take(self, policies: Ints) -> FirstRates:
        return FirstRates(*(None if values is None else values[policies] for values in self))


class ClaimRecord(NamedTuple):
    """All that some contracts tell of their policy's effects. It adds up over contracts."""

    claims: Floats
    expected: Floats  # the a priori number of claims
    costed: Floats  # the claims whose amounts are known
    cost: Floats  # those amounts, in units of the a priori severity; zero in a model of counts alone
    first_rate: Floats | None = None  # no total: the a priori rate of the policy's first contract, for `by_rate`
    prior: Floats | None = None  # no total: the mean of the effect at that contract's level, for `start`

    def totalled(self, total: Callable[[Floats], Floats], first: FirstRates) -> ClaimRecord:
        """The record whose totals are `total` of these."""
        return ClaimRecord(total(self.claims), total(self.expected), total(self.costed), total(self.cost), *first)

    def given_prior(self) -> ClaimRecord:
        """The record of the effect over its prior mean. That has mean one, and the rates take the prior."""
        if self.prior is None:
            return self
        first_rate = None if self.first_rate is None else self.first_rate * self.prior
        return self._replace(expected=self.expected * self.prior, first_rate=first_rate, prior=None)


class Outcomes(NamedTuple):
    """A panel's checked values, in panel order."""

    claims: Ints
    exposure: Floats
    amounts: Floats | None = None

    def record(self, rate: Floats, severity: Floats | None = None) -> ClaimRecord:
        cost = np.zeros(len(rate)) if self.amounts is None or severity is None else self.amounts / severity
        claims = self.claims.astype(float)
        return ClaimRecord(claims, rate * self.exposure, claims, cost)
