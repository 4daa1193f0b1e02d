"""Large losses: the cap that keeps them out of a fit, and the loading that puts their cost back into the premiums."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.models.severity.amounts import claim_amounts
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.panel import Panel

LARGE_LOSS = Argument(lambda entry: entry.optional(Entry.number), since=2)
TOLERANCE = 0.05  # of a balance
_LARGE_FACTOR = 0.10


def read_large_loss(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"large_loss is the amount at which a claim is capped, such as 50000, not {value!r}.")
    return float(value)


class Capped(NamedTuple):
    """Claims and amounts by row, in panel order."""

    counts: Ints
    observed: Floats
    amounts: Floats  # after the cap
    large: int  # the claims that were capped, or the contracts where it is their mean claim that was
    by_claim: bool  # the panel has single amounts, and they were used
    unknown: int  # the contracts whose mean claim was capped in place of single claims that might have differed


def capped_amounts(
    panel: Panel, amount: str, claims: str, cap: float | None, used: Flags | None = None, *, by_claim: bool = True
) -> Capped:
    """`claim_amounts`, with each claim limited to `cap`.

    Where a contract's single claims are not known, or without `by_claim`, its mean claim is limited instead.
    """
    counts, observed = claim_amounts(panel, amount, claims, used)
    if cap is None:
        return Capped(counts, observed, observed, 0, False, 0)
    layout = panel.internal.layout
    number, total = layout.by_contract(counts), layout.by_contract(observed)
    over = total > cap * number
    amounts = observed * layout.on_rows(np.divide(cap * number, total, out=np.ones(len(total)), where=over))
    doubtful = (number > 1) & (total > cap)
    singles = panel.internal.single_claims.get(panel.resolve(amount)) if by_claim else None
    if singles is None:
        return Capped(counts, observed, amounts, int(over.sum()), False, int(doubtful.sum()))

    row, single = singles.listed()

    def by_row(values: Floats | Flags) -> Floats:
        return layout.sort(sum_by(row, values.astype(float), len(panel)))

    # The columns may have been changed since the claims were joined, and a recovery is no claim to cap. A claim
    # that costs nothing in this column may be counted or not.
    agree = (by_row(single != 0) <= counts) & np.isclose(by_row(single), observed, rtol=1e-9, atol=0)
    known = layout.by_contract((~agree | (by_row(single < 0) > 0)).astype(int)) == 0
    amounts = np.where(layout.on_rows(known), by_row(np.minimum(single, cap)), amounts)
    large = np.where(known, layout.by_contract(by_row(single > cap)), over).sum()
    return Capped(counts, observed, amounts, int(large), True, int((doubtful & ~known).sum()))


def check_cap(capped: Capped, cap: float | None, amount: str) -> None:
    """Refuse a cap that leaves the claims no spread."""
    if cap is not None and capped.counts.any() and np.allclose(capped.amounts, cap * capped.counts, atol=0):
        raise DataError(
            f"large_loss={cap:,.10g} caps every claim in {amount!r}, whose mean is "
            f"{capped.observed.sum() / capped.counts.sum():,.6g}. Give an amount that few claims pass, not a share."
        )


@dataclass(frozen=True)
class Cost:
    """How a fit's premiums meet the cost of the contracts that it was fitted to."""

    observed: float
    capped: float  # the same, after the cap
    fitted: float  # the model's own premiums for the capped amounts
    large: int
    by_claim: bool
    amounts: int  # how many the likelihood has; segments with different covariates have one each

    @classmethod
    def of(cls, capped: Capped, fitted: float, amounts: int) -> Cost:
        totals = float(capped.observed.sum()), float(capped.amounts.sum()), float(fitted)
        return cls(*totals, capped.large, capped.by_claim, amounts)

    @property
    def loading(self) -> float:
        """The excess over the cap, as a share of the capped cost."""
        return self.observed / self.capped - 1

    def factor(self, cap: float | None) -> float:
        """What remains, after the loading, to make the premiums add up to the cost. With no cap none is applied."""
        return 1.0 if cap is None else self.capped / self.fitted

    def markup(self, cap: float | None) -> float:
        """From the model's own premium to the one that is charged."""
        return (1 + self.loading) * self.factor(cap)

    def balance(self, cap: float | None) -> float:
        return self.fitted * self.markup(cap) / self.observed

    def to_series(self, cap: float | None) -> pd.Series:
        values = {
            "observed": self.observed,
            "excess": self.observed - self.capped,
            "large_losses": self.large,
            "fitted": self.fitted,
            "loading": self.loading,
            "factor": self.factor(cap),
            "premiums": self.fitted * self.markup(cap),
            "balance": self.balance(cap),
        }
        return pd.Series(values, name="cost", dtype=float)

    def remarks(self, cap: float | None) -> list[str]:
        lines = [f"The premiums add up to {self.balance(cap):.1%} of the observed cost of {_money(self.observed)}."]
        if cap is not None:
            what, unit = ("Each claim", "claim") if self.by_claim else ("Each contract's mean claim", "contract")
            lines.append(
                f"{what} is capped at {cap:,.10g}, which affects {self.large:,} {unit}{'s' * (self.large != 1)}. The "
                f"estimates are of the capped amounts. Premiums carry a loading of {self.loading:.1%} for the excess, "
                f"and a remaining factor of {self.factor(cap):.3f}."
            )
        return lines

    def notes(self, cap: float | None, capped: Capped) -> list[str]:
        notes = [mean_claims_note(capped.unknown)] if capped.by_claim and capped.unknown else []
        if cap is None and abs((balance := self.balance(cap)) - 1) > TOLERANCE:
            claimed = capped.counts > 0
            example = np.quantile(capped.observed[claimed] / capped.counts[claimed], 0.95)
            cause = (
                "so they fall short. A few large losses are the usual cause" if balance < 1 else "so they overcharge"
            )
            notes.append(
                f"The premiums add up to {balance:.1%} of the observed cost, {cause}. Give large_loss, such as "
                f"{float(f'{example:.1g}'):.10g}: it caps the claims, spreads their excess and balances the premiums."
            )
        elif abs((factor := self.factor(cap)) - 1) > _LARGE_FACTOR:
            notes.append(
                f"After the loading for large losses, the premiums still need a factor of {factor:.3f} to meet the "
                "observed cost. It is applied, but the model fits the capped amounts poorly. Try a lower large_loss."
            )
        return notes

    def to_record(self) -> Record:
        return asdict(self)

    @classmethod
    def read(cls, document: Entry, cap: float | None) -> Cost | None:
        """The section ``cost`` of a saved fit. Format 1 has none."""

        def read(entry: Entry) -> Cost:
            observed, capped, fitted = (entry[key].number() for key in ("observed", "capped", "fitted"))
            entry.require(min(observed, capped, fitted) > 0, "must have positive totals")
            return cls(
                observed, capped, fitted, entry["large"].whole(), entry["by_claim"].flag(), entry["amounts"].whole(1)
            )

        if document.version < 2:
            return None
        cost = document["cost"].optional(read)
        document["cost"].require(cost is not None or cap is None, "must hold the loading for large losses")
        return cost


class Costed:
    """What the fits of amounts have in common."""

    model: Any
    _cost: Cost | None  # None in a fit from a file of format 1

    @property
    def cost(self) -> pd.Series:
        """How the premiums meet the cost of the fitted contracts.

        ``observed`` is that cost, and ``excess`` its part above ``large_loss``, from so many ``large_losses``.
        ``fitted`` is the sum of the model's own premiums. Times ``1 + loading`` and the remaining ``factor``, it gives
        the ``premiums``. Their share of the observed cost is the ``balance``.
        """
        if self._cost is None:
            raise ValueError("This fit was saved without its observed cost. Use actual_vs_expected, or fit it again.")
        return self._cost.to_series(self.model.large_loss)

    @property
    def _markup(self) -> float:
        return 1.0 if self._cost is None else self._cost.markup(self.model.large_loss)

    def _capped(self, panel: Panel, amount: str, claims: str, used: Flags | None = None) -> Capped:
        """A panel's amounts, capped by the rule that the fit used."""
        by_claim = self._cost is None or self._cost.by_claim
        capped = capped_amounts(panel, amount, claims, self.model.large_loss, used, by_claim=by_claim)
        if self._cost is not None and by_claim and capped.unknown:
            warn(mean_claims_note(capped.unknown))
        return capped

    def _cost_remarks(self) -> list[str]:
        return [] if self._cost is None else self._cost.remarks(self.model.large_loss)

    def _cost_extras(self) -> dict[str, Any]:
        return {} if self._cost is None else {"cost": self.cost.to_dict()}

    def _cost_section(self) -> Record:
        return {"cost": None if self._cost is None else self._cost.to_record()}


def mean_claims_note(contracts: int) -> str:
    return (
        f"large_loss caps each claim, but for {contracts:,} contract{'s' * (contracts != 1)} with several claims the "
        "mean claim is capped instead. Their single amounts are absent, include a negative one, or do not add up to "
        "the panel's columns. Join the claim file, and make any change of the amounts in that file."
    )


def _money(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
