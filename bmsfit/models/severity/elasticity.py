"""How the mean claim moves with the policy's record: in proportion to ``relativity ** b``.

The relativity is that of the claim frequency. Its logarithm is one more covariate of the severity GLM, so one number
serves every level of a scale, a score or a random effect, and a thin level takes its claim size from all the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Floats

NAME = "elasticity"
FALLS = "so the premium in money falls after a claim."  # a plan repeats each warning of its fit that says so


@dataclass(frozen=True, eq=False)
class Elasticity:
    """The estimate of b beside the severity's coefficients, before it is shrunk."""

    estimate: float
    std_error: float  # clustered by policy, since a policy's own claims set its level
    slopes: Floats  # (coefficients,) how each estimate moves with that of b

    @classmethod
    def of(cls, estimates: Floats, covariance: Floats, place: int) -> Elasticity:
        """From a fit that has b at `place` among its coefficients."""
        variance = covariance[place, place]
        return cls(float(estimates[place]), float(np.sqrt(variance)), np.delete(covariance[place], place) / variance)

    @property
    def value(self) -> float:
        """The b that is charged: ``estimate * max(0, 1 - 1 / z^2)``, where z is the estimate over its standard error.

        That is the mean of b under a normal prior around zero, with the prior variance that makes the estimate
        likeliest. An estimate within one standard error of zero gives none, and a clear one is kept nearly whole.
        """
        if abs(self.estimate) <= self.std_error:
            return 0.0
        return self.estimate * (1 - (self.std_error / self.estimate) ** 2)

    def covariance(self, given: Floats) -> Floats:
        """That of the coefficients and then b, from the coefficients' covariance `given` b."""
        moves = np.r_[self.slopes, 1.0] * self.std_error
        return np.pad(given, (0, 1)) + np.outer(moves, moves)

    def remark(self) -> str:
        found = f"estimated at {self.estimate:.3f}, with a standard error of {self.std_error:.3f} by policy"
        if self.value == 0:
            return f"The {NAME} was {found}. That is too near zero, so the mean claim does not move with the level."
        return (
            f"The mean claim is in proportion to the frequency relativity to the power {self.value:.3f}, the {NAME}. "
            f"It was {found}, and is shrunk towards zero. So the relativity that is charged is the frequency "
            f"relativity to the power {1 + self.value:.3f}."
        )

    def notes(self) -> list[str]:
        if self.value >= -1:
            return []
        return [
            f"With an {NAME} of {self.value:.2f}, claims get smaller faster than they get more frequent, {FALLS} "
            "Leave out by_level, or look for a rating factor that the severity's formula lacks."
        ]

    def to_record(self) -> Record:
        return {"estimate": self.estimate, "std_error": self.std_error, "slopes": self.slopes}

    @classmethod
    def read(cls, entry: Entry, width: int) -> Elasticity:
        entry["std_error"].require(entry["std_error"].number() > 0, "must be above zero")
        return cls(entry["estimate"].number(), entry["std_error"].number(), entry["slopes"].numbers(width))
