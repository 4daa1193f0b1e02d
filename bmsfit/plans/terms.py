"""Premiums that move by no more than a cap, and still bring in a given income."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bmsfit.panel.arrays import Floats


@dataclass(frozen=True)
class Cap:
    """The largest fall and the largest rise of a premium in one year, as shares. Either may be infinite."""

    fall: float = np.inf
    rise: float = np.inf

    @classmethod
    def of(cls, cap: Any) -> Cap:
        sides = tuple(cap) if isinstance(cap, tuple | list) else (cap, cap)
        sound = [s is None or (isinstance(s, Real) and not isinstance(s, bool) and 0 <= float(s) <= 1) for s in sides]
        if len(sides) != 2 or not all(sound):
            raise ValueError(
                "cap is a share from 0 to 1, as in 0.15 for 15% either way, or the largest fall and the largest rise, "
                f"such as (0.1, 0.25). It cannot be {cap!r}."
            )
        return cls(*(np.inf if side is None else float(side) for side in sides))

    def hold(self, premiums: Floats, previous: Floats) -> Floats:
        return np.clip(premiums, previous * max(1 - self.fall, 0), previous * (1 + self.rise))

    def check(self, change: float) -> None:
        """Refuse a `change` of income that is out of reach even with every policy at the cap."""
        if not -self.fall <= change <= self.rise:
            way, most = ("rise", self.rise) if change > 0 else ("fall", self.fall)
            raise ValueError(
                f"The income cannot {way} by {abs(change):.1%} while the cap lets no premium {way} by more than "
                f"{most:.1%}. Widen the cap, or ask for a smaller change of income."
            )

    def factor(self, rated: Floats, previous: Floats, income: float) -> float:
        """The factor on the `rated` premiums at which the capped ones sum to `income`.

        The capped sum rises with the factor. Where it is flat at `income`, that nearest the uncapped one is taken.
        """
        plain = income / rated.sum()

        def excess(log_factor: float) -> float:
            return float(self.hold(np.exp(log_factor) * rated, previous).sum() / income - 1)

        start = np.log(plain)
        if abs(missed := excess(start)) <= 1e-12:
            return plain
        ratios = np.log(previous / rated)
        end = ratios.min() - 30 if missed > 0 else max(ratios.max(), start) + 2
        return float(np.exp(brentq(lambda x: excess(x) - np.sign(missed) * 1e-13, start, end, xtol=1e-14)))
