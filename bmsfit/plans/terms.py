"""A plan's commercial terms: from its own premium for a contract to what the customer is charged.

new business = max((price * own premium + expenses) / (1 - commission), minimum)
renewal = that, held within the cap around today's premium
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Floats

_ROUNDING = 1e-13  # of an income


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

    def __bool__(self) -> bool:
        return self != Cap()

    def hold(self, premiums: Floats, today: Floats) -> Floats:
        """A new customer has NaN for today's premium, and is not held."""
        return np.fmin(np.fmax(premiums, today * max(1 - self.fall, 0)), today * (1 + self.rise))

    def check(self, change: float) -> None:
        """Refuse a `change` of income that is out of reach even with every policy at the cap."""
        if not -self.fall <= change <= self.rise:
            way, most = ("rise", self.rise) if change > 0 else ("fall", self.fall)
            raise ValueError(
                f"The income cannot {way} by {abs(change):.1%} while the cap lets no premium {way} by more than "
                f"{most:.1%}. Widen the cap, or ask for a smaller change of income."
            )


@dataclass(frozen=True)
class Terms:
    price: float = 1.0  # what the plan's own premiums are multiplied by, such as the money for one expected claim
    expenses: float = 0.0  # for each contract
    minimum: float = 0.0
    cap: Cap = Cap()
    uncapped_price: float = 1.0  # the price that would bring in the same income with no cap
    commission: float = 0.0  # a share of the premium charged

    def new_business(self, own: Floats) -> Floats:
        return np.maximum((self.price * own + self.expenses) / (1 - self.commission), self.minimum)

    def charged(self, own: Floats, today: Floats) -> Floats:
        return self.cap.hold(self.new_business(own), today)

    def over_years(self, own: Floats) -> Floats:
        """What one new customer is charged in successive contracts, for these own premiums."""
        paid = self.new_business(own)
        for year in range(1, len(paid)):
            paid[year] = self.cap.hold(paid[year], paid[year - 1])
        return paid

    def without_cap(self) -> Terms:
        return replace(self, price=self.uncapped_price, cap=Cap())

    def meeting(self, income: float, own: Floats, today: Floats) -> Terms:
        """These terms with the price at which the policies pay `income` in all.

        What they pay rises with the price. Where a cap makes it flat at `income`, the price nearest to that with no
        cap is taken.
        """
        floor = max(self.expenses / (1 - self.commission), self.minimum)
        if income <= floor * len(own) * (1 + 1e-9):
            name, amount = ("minimum premium", floor) if floor == self.minimum else ("expenses", self.expenses)
            shared = f", with the commission of {self.commission:.1%}," * (amount != floor)
            raise ValueError(
                f"The {name} of {amount:,.6g} a contract{shared} would take the whole income, which is "
                f"{income / len(own):,.6g} a contract. Give a smaller amount, in the unit of today's premiums."
            )
        plain = (income * (1 - self.commission) - self.expenses * len(own)) / own.sum()
        uncapped = replace(self, cap=Cap())._solved(income, own, today, plain)
        return replace(self, price=self._solved(income, own, today, uncapped), uncapped_price=uncapped)

    def _solved(self, income: float, own: Floats, today: Floats, start: float) -> float:
        def excess(log_price: float) -> float:
            return float(replace(self, price=np.exp(log_price)).charged(own, today).sum() / income - 1)

        if abs(missed := excess(np.log(start))) <= 10 * _ROUNDING:
            return float(start)
        # At the far price every policy is at its cap or its minimum. Rounding may leave the income just out of reach.
        prices = np.log(np.append(today * (1 - self.commission) / own, start))
        far = np.nanmin(prices) - 30 if missed > 0 else np.nanmax(prices) + 2
        reach = excess(far) if excess(far) * missed > 0 else 0.0
        if abs(reach) > 1e-9:
            raise ValueError(
                f"The cap, the expenses and the minimum premium together keep the income {abs(reach):.1%} from its "
                "target, whatever the base rate. Lower the last two, or ask for another income."
            )
        target = reach + np.sign(missed) * _ROUNDING
        return float(np.exp(brentq(lambda log_price: excess(log_price) - target, np.log(start), far, xtol=1e-14)))

    def to_series(self, factor: float) -> pd.Series:
        """`RatingPlan.terms`, for a plan with this `factor`."""
        factors = {"factor": factor, "uncapped_factor": factor * self.uncapped_price / self.price}
        amounts = {"expenses": self.expenses, "commission": self.commission, "minimum_premium": self.minimum}
        return pd.Series(factors | amounts | {"cap_fall": self.cap.fall, "cap_rise": self.cap.rise}, name="terms")

    def to_record(self) -> Record:
        amounts = {"price": self.price, "uncapped_price": self.uncapped_price}
        amounts |= {"expenses": self.expenses, "commission": self.commission, "minimum_premium": self.minimum}
        return amounts | {"cap": {"fall": self.cap.fall, "rise": self.cap.rise}}

    @classmethod
    def read(cls, entry: Entry) -> Terms:
        keys = "price", "expenses", "minimum_premium", "uncapped_price"
        price, expenses, minimum, uncapped = (entry[key].number() for key in keys)
        entry.require(
            min(price, uncapped) > 0 <= min(expenses, minimum), "must have prices above zero, and no negative amount"
        )
        commission = entry["commission"].number() if entry.version >= 4 else 0.0
        entry.require(0 <= commission < 1, "must have a commission from 0 to below 1")
        sides = [entry["cap"][side].number(finite=False) for side in ("fall", "rise")]
        with entry["cap"].checking():
            cap = Cap.of([None if side == np.inf else side for side in sides])
        return cls(price, expenses, minimum, cap, uncapped, commission)
