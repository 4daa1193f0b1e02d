"""A fitted bonus-malus model, and its tariff in plain terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.models.claim_score.levels import ENTRY, Structure
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.histories import Experience
from bmsfit.panel.panel import Panel
from bmsfit.scales.internal import (
    scale_of_states,
)
from bmsfit.scales.scale import Scale


@dataclass(frozen=True, eq=False, repr=False)
class BMSFit(ClaimScoreFit):
    """A fitted `BMS`. Its standard errors take the structure as known; `bootstrap` allows for the search too."""

    _structure: Structure
    _searched: int  # the integers that had more than one candidate
    _profile: pd.DataFrame
    _by_level: pd.DataFrame

    @property
    def jump(self) -> int | dict[str, int]:
        """The levels that a claim adds. With several claim types, one for each."""
        return self._by_type(self._structure.rule.jumps)

    @property
    def level_min(self) -> int:
        return self._structure.level_min

    @property
    def level_max(self) -> int:
        return self._structure.level_max

    @property
    def run_length(self) -> int | None:
        """The claim-free contracts in a row that earn `run_bonus` further steps, or None if there is no such rule."""
        return self._structure.rule.run_length if self.run_bonus else None

    @property
    def run_bonus(self) -> int:
        return self._structure.rule.run_bonus

    @property
    def n_params(self) -> int:
        return super().n_params + self._searched

    @property
    def profile(self) -> pd.DataFrame:
        """Every candidate, best first. ``llf`` is exact, or NaN if not fitted; ``llf_screen`` is an estimate."""
        return self._profile.copy()

    @property
    def tariff_terms(self) -> pd.Series:
        """The tariff as shares of the premium: the steps away from the limits, and the limits against level 100."""
        return plain_terms(self._gamma0, self._structure, self.model._scope)

    @property
    def scale(self) -> Scale:
        """The fitted scale with its relativities, for the calculators."""
        rule, levels = self._structure.rule, np.arange(self.level_min, self.level_max + 1)
        if len(rule.jumps) > 1:
            raise ValueError("A Scale moves on one kind of claim, and this fit has a jump for each of several kinds.")
        relativities = np.exp(self._gamma0 * (levels - ENTRY))
        if not rule.run_bonus:
            return Scale.step(
                self.level_max, rule.jumps[0], bottom=self.level_min, entry=ENTRY, relativities=relativities
            )
        # A state is a level and the claim-free contracts of the current run.
        length, top = rule.run_length, len(levels) - 1
        level, run = np.divmod(np.arange(len(levels) * length), length)
        down = np.maximum(level - 1 - rule.run_bonus * (run == length - 1), 0) * length + (run + 1) % length
        up = np.minimum(level[:, None] + rule.jumps[0] * np.arange(1, top // rule.jumps[0] + 2), top) * length
        entry = (ENTRY - self.level_min) * length
        return scale_of_states(np.column_stack([down, up]), level, levels, entry_state=entry, relativities=relativities)

    def by_level(self, panel: Panel | None = None) -> pd.DataFrame:
        """Observed against predicted frequency at each level, on `panel` or on the fitted contracts.

        A fractional level counts under the nearest whole one.
        """
        table = self._by_level
        if panel is not None:
            levels, rated = panel.internal.layout.sort(self.levels(panel).to_numpy(dtype=float)), self._rated(panel)
            claims = panel.internal.counts(self._source.response, rated)
            exposure = panel.internal.exposures(rated, claims)
            rows = (exposure > 0) if rated is None else (exposure > 0) & rated
            if not rows.any():
                raise DataError("The panel has no rated contract with exposure. Check its periods against rating_from.")
            table = level_table(levels[rows], None, exposure[rows], claims[rows], self._means(panel)[rows])
        return table.assign(relativity=np.exp(self._gamma0 * (table.index.to_numpy() - ENTRY)))[["relativity", *table]]

    def _levels(self, experience: Experience) -> Floats | Ints:
        return self._structure.offsets(experience) + np.int64(ENTRY)

    def _facts(self) -> dict[str, str]:
        jump = self.jump
        jumps = ", ".join(f"{value} for {name}" for name, value in jump.items()) if isinstance(jump, dict) else jump
        fitted = int(self._profile["llf"].notna().sum())
        return super()._facts() | {
            "Scale": f"levels {self.level_min} to {self.level_max}, entry at {ENTRY}, jump {jumps}",
            "Search": f"{self.model.search}, {len(self._profile):,} candidates, {fitted:,} fitted exactly",
        }

    def _tables(self) -> Sequence[pd.DataFrame]:
        return [self.by_level()]

    def _remarks(self) -> Sequence[str]:
        words = {
            "surcharge_per_claim": "Surcharge per claim",
            "discount_per_year": "Discount per claim-free year",
            "discount_per_run": f"Further discount after each {self.run_length} claim-free years in a row",
            "largest_surcharge": f"Largest surcharge, at level {self.level_max}",
            "largest_discount": f"Largest discount, at level {self.level_min}",
        }
        terms = [(*str(name).partition("["), share) for name, share in self.tariff_terms.items()]
        lines = [f"{words[name]}{' in ' + kind[:-1] if kind else ''}: {share:.2%}" for name, _, kind, share in terms]
        return [
            *lines,
            "The standard errors take the jump and the limits as known. The bootstrap allows for the search.",
        ]

    def _extras(self) -> dict[str, Any]:
        extras: dict[str, Any] = {"jump": self.jump, "level_min": self.level_min, "level_max": self.level_max}
        if self.model.run_length is not None:
            extras |= {"run_length": self.run_length, "run_bonus": self.run_bonus}
        return extras | {"tariff_terms": self.tariff_terms.to_dict()}


def plain_terms(gamma0: float, structure: Structure, scope: tuple[str, ...]) -> pd.Series:
    """The surcharges and discounts of the paper's section 3.2.3."""
    rule = structure.rule
    kinds = [""] if len(scope) == 1 else [f"[{name}]" for name in scope]
    terms = {
        f"surcharge_per_claim{kind}": np.expm1(gamma0 * jump) for kind, jump in zip(kinds, rule.jumps, strict=True)
    }
    terms["discount_per_year"] = -np.expm1(-gamma0)
    if rule.run_bonus:
        terms["discount_per_run"] = -np.expm1(-gamma0 * rule.run_bonus)
    terms["largest_surcharge"] = np.expm1(gamma0 * (structure.level_max - ENTRY))
    terms["largest_discount"] = -np.expm1(gamma0 * (structure.level_min - ENTRY))
    return pd.Series(terms, name="share")


def level_table(
    levels: Floats, contracts: Floats | None, exposure: Floats, claims: np.ndarray, predicted: Floats
) -> pd.DataFrame:
    """Totals by whole level. `contracts` is how many each row stands for, or None for one."""
    level = np.rint(levels).astype(np.intp)
    present = np.flatnonzero(np.bincount(level))
    number, years, observed, expected = (
        np.bincount(level, w)[present] for w in (contracts, exposure, claims, predicted)
    )
    table = {
        "contracts": number.round().astype(int),
        "exposure": years,
        "claims": observed.round().astype(int),
        "observed": observed / years,
        "predicted": expected / years,
    }
    return pd.DataFrame(table, index=pd.Index(present, name="level"))
