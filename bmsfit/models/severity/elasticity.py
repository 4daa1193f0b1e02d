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
_WIDEST_PRIOR = 1.0  # nearly equal relativities give huge estimates by chance, and b = -1 undoes a scale already


@dataclass(frozen=True, eq=False)
class Elasticity:
    """The estimate of b beside the severity's coefficients, before it is shrunk."""

    estimate: float
    std_error: float  # clustered by policy, since a policy's own claims set its level; zero if b is unknown
    slopes: Floats  # (coefficients,) how each estimate moves with that of b

    @classmethod
    def of(cls, estimates: Floats, covariance: Floats, place: int) -> Elasticity:
        """From a fit that has b at `place` among its coefficients."""
        variance = covariance[place, place]
        return cls(float(estimates[place]), float(np.sqrt(variance)), np.delete(covariance[place], place) / variance)

    @classmethod
    def unknown(cls, width: int) -> Elasticity:
        """Where the data cannot show it, beside so many coefficients."""
        return cls(0.0, 0.0, np.zeros(width))

    @property
    def value(self) -> float:
        """The b that is charged: its mean under a normal prior around zero, ``estimate * v / (v + std_error^2)``.

        The prior variance v is the one that makes the estimate likeliest, up to a limit. So an estimate within one
        standard error of zero gives none, and a clear one is kept nearly whole.
        """
        prior = min(self.estimate**2 - self.std_error**2, _WIDEST_PRIOR)
        return self.estimate * prior / (prior + self.std_error**2) if prior > 0 else 0.0

    def covariance(self, given: Floats) -> Floats:
        """That of the coefficients and then b, from the coefficients' covariance `given` b."""
        moves = np.r_[self.slopes, 1.0] * self.std_error
        return np.pad(given, (0, 1)) + np.outer(moves, moves)

    def remark(self) -> str:
        if self.std_error == 0:
            return f"The {NAME} is taken as zero."
        found = f"estimated at {self.estimate:.3f}, with a standard error of {self.std_error:.3f} by policy"
        if self.value == 0:
            return f"The {NAME} was {found}. That is too near zero, so the mean claim does not move with the level."
        return (
            f"The mean claim is in proportion to the frequency relativity to the power {self.value:.3f}, the {NAME}. "
            f"It was {found}, and is shrunk towards zero. So the relativity that is charged is the frequency "
            f"relativity to the power {1 + self.value:.3f}."
        )

    def notes(self) -> list[str]:
        if self.std_error == 0:
            return [
                "The claims cannot show how their size moves with the level, so by_level changes nothing. They are too "
                "few or too extreme, or their relativities do not differ beyond the severity's own terms."
            ]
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
        entry["std_error"].require(entry["std_error"].number() >= 0, "must not be negative")
        return cls(entry["estimate"].number(), entry["std_error"].number(), entry["slopes"].numbers(width))
