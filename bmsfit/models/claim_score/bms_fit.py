"""A fitted bonus-malus model, and its tariff in plain terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmsfit.errors import warn
from bmsfit.models.claim_score.levels import ENTRY, Rule, Structure, by_claim_type, numbering_doubt
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.claim_score.search.grid import BOUNDS
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.storage.document import Entry, Record, read_table, write_table
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.scales.internal import scale_of_states
from bmsfit.scales.scale import Scale


@dataclass(frozen=True, eq=False, repr=False)
class BMSFit(ScaleFit):
    """A fitted `BMS`. Its standard errors take the structure as known; `bootstrap` allows for the search too.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.BMS("all_claims ~ region").fit(panel)
    >>> list(fit.tariff_terms.index)
    ['surcharge_per_claim', 'discount_per_year', 'largest_surcharge', 'largest_discount']
    """

    _structure: Structure
    _searched: int  # the integers that had more than one candidate
    _profile: pd.DataFrame

    @property
    def jump(self) -> int | dict[str, int]:
        """The levels that a claim adds. With several claim types, one for each."""
        return self._by_type(self._structure.rule.jumps)

    @property
    def level_min(self) -> int:
        """The best level of the chosen scale."""
        return self._structure.level_min

    @property
    def level_max(self) -> int:
        """The worst level of the chosen scale."""
        return self._structure.level_max

    @property
    def run_length(self) -> int | None:
        """The claim-free contracts in a row that earn `run_bonus` further steps, or None if there is no such rule."""
        return self._structure.rule.run_length if self.run_bonus else None

    @property
    def run_bonus(self) -> int:
        """The further steps down that a completed claim-free run earns."""
        return self._structure.rule.run_bonus

    @property
    def n_params(self) -> int:
        """The estimated parameters, and each integer of the scale that had more than one candidate."""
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
        if rule.final:
            raise ValueError(
                "A Scale remembers a level alone. With limits='final', the score runs on beyond the levels. "
                "Fit without limits='final' to get a scale."
            )
        if len(rule.jumps) > 1:
            raise ValueError("A Scale moves on one kind of claim, and this fit has a jump for each of several kinds.")
        relativities = np.exp(log_relativity(self._gamma0, levels))
        if not rule.run_bonus:
            steps = Scale.step(self.level_max, rule.jumps[0], bottom=self.level_min, entry=ENTRY)
            return replace(steps.with_relativities(relativities), moves_on=self.model._scope[0])
        # A state is a level and the claim-free contracts of the current run.
        length, top = rule.run_length, len(levels) - 1
        level, run = np.divmod(np.arange(len(levels) * length), length)
        down = np.maximum(level - 1 - rule.run_bonus * (run == length - 1), 0) * length + (run + 1) % length
        up = np.minimum(level[:, None] + rule.jumps[0] * np.arange(1, top // rule.jumps[0] + 2), top) * length
        entry = (ENTRY - self.level_min) * length
        moves, count = np.column_stack([down, up]), self.model._scope[0]
        return scale_of_states(moves, level, levels, entry_state=entry, relativities=relativities, moves_on=count)

    @property
    def _has_rule_table(self) -> bool:
        return len(self._structure.rule.jumps) == 1 and not self._structure.rule.final

    def _check_past(self, panel: Panel) -> None:
        super()._check_past(panel)
        if self.model.start is not None:
            given = self.model._levels_in_force(panel, panel.resolve(self.model.start))
            if ((given < self.level_min) | (given > self.level_max)).any() and (doubt := numbering_doubt(given)):
                warn(doubt)

    def _levels(self, experience: Experience) -> Floats | Ints:
        return self._structure.offsets(experience) + np.int64(ENTRY)

    def _log_relativities(self, experience: Experience) -> Floats:
        return log_relativity(self._gamma0, self._levels(experience))

    @property
    def _level_index(self) -> pd.Index:
        return pd.Index(np.arange(self.level_min, self.level_max + 1), name="level")

    def _relativity_table(self, alpha: float = 0.05) -> pd.DataFrame:
        levels, half = self._level_index, ndtri(1 - alpha / 2) * self.bse["gamma0"]
        middle, *ends = (np.exp(log_relativity(self._gamma0 + step, levels.to_numpy())) for step in (0, -half, half))
        return pd.DataFrame({"relativity": middle, "lower": np.minimum(*ends), "upper": np.maximum(*ends)}, levels)

    def _relativity_draws(self, draws: pd.DataFrame) -> pd.DataFrame:
        """Where a level lies beyond the limits of a draw, it has the relativity of that draw's limit."""
        levels = self._level_index
        held = np.clip(levels.to_numpy(), draws[["level_min"]].to_numpy(), draws[["level_max"]].to_numpy())
        return pd.DataFrame(np.exp(log_relativity(draws[["gamma0"]].to_numpy(), held)), columns=levels)

    def _log_multipliers(self) -> list[str]:
        return [*super()._log_multipliers(), "gamma0"]

    def _facts(self) -> dict[str, str]:
        jump = self.jump
        jumps = ", ".join(f"{value} for {name}" for name, value in jump.items()) if isinstance(jump, dict) else jump
        fitted = int(self._profile["llf"].notna().sum())
        return super()._facts() | {
            "Scale": f"levels {self.level_min} to {self.level_max}, entry at {ENTRY}, jump {jumps}"
            + ", limits on the final score only" * self._structure.rule.final,
            "Search": f"{self.model.search}, {len(self._profile):,} candidates, {fitted:,} fitted exactly",
        }

    def _remarks(self) -> Sequence[str]:
        scope = self.model._scope
        kinds = [""] if len(scope) == 1 else [f" in {name}" for name in scope]
        surcharges = zip(by_claim_type("surcharge_per_claim", scope), kinds, strict=True)
        words = {
            **{label: f"Surcharge per claim{kind}" for label, kind in surcharges},
            "discount_per_year": "Discount per claim-free year",
            "discount_per_run": f"Further discount after each {self.run_length} claim-free years in a row",
            "largest_surcharge": f"Largest surcharge, at level {self.level_max}",
            "largest_discount": f"Largest discount, at level {self.level_min}",
        }
        return [
            *(f"{words[str(label)]}: {share:.2%}" for label, share in self.tariff_terms.items()),
            "The standard errors take the jump and the limits as known. The bootstrap allows for the search.",
        ]

    def _extras(self) -> dict[str, Any]:
        extras: dict[str, Any] = {"jump": self.jump, "level_min": self.level_min, "level_max": self.level_max}
        if self.model.run_length is not None:
            extras |= {"run_length": self.run_length, "run_bonus": self.run_bonus}
        return extras | {"tariff_terms": self.tariff_terms.to_dict()}

    def _write_sections(self) -> Record:
        rule, limits = self._structure.rule, {"level_min": self.level_min, "level_max": self.level_max}
        return super()._write_sections() | {
            "scale": {"jumps": rule.jumps, **limits, "run_length": rule.run_length, "run_bonus": rule.run_bonus},
            "search": {"searched": self._searched, "profile": write_table(self._profile)},
        }

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        return (
            super()._read_sections(document, model, encoders)
            | _read_scale(document["scale"], model)
            | _read_search(document["search"], model)
        )


def log_relativity(gamma0: float | Floats, levels: Floats | Ints) -> Floats:
    """The logarithm of the premium at `levels`, against that at the entry level: the paper's section 3.2.3."""
    return np.multiply(gamma0, levels - ENTRY)


def plain_terms(gamma0: float, structure: Structure, scope: tuple[str, ...]) -> pd.Series:
    """The surcharges and discounts of the paper's section 3.2.3."""
    rule = structure.rule
    surcharges = zip(by_claim_type("surcharge_per_claim", scope), rule.jumps, strict=True)
    terms = {label: np.expm1(gamma0 * jump) for label, jump in surcharges}
    terms["discount_per_year"] = -np.expm1(-gamma0)
    if rule.run_bonus:
        terms["discount_per_run"] = -np.expm1(-gamma0 * rule.run_bonus)
    terms["largest_surcharge"] = np.expm1(gamma0 * (structure.level_max - ENTRY))
    terms["largest_discount"] = -np.expm1(gamma0 * (structure.level_min - ENTRY))
    return pd.Series(terms, name="share")


def _read_scale(entry: Entry, model: Any) -> Fields:
    jumps = tuple(item.whole(0, BOUNDS["jump"][1]) for item in entry["jumps"].items(len(model._scope)))
    bonus, low, high = (entry[key].whole(*BOUNDS[key]) for key in ("run_bonus", "level_min", "level_max"))
    rule = Rule(jumps, entry["run_length"].whole(1, BOUNDS["run_length"][1]), bonus, model.limits == "final")
    return {"_structure": Structure(rule, low, high)}


def _read_search(entry: Entry, model: Any) -> Fields:
    jumps = by_claim_type("jump", model._scope)
    whole = [*jumps, *([] if model.run_length is None else ["run_bonus", "run_length"]), "level_min", "level_max"]
    profile = read_table(entry["profile"], [*whole, "llf", "llf_screen"], set(whole))
    return {"_searched": entry["searched"].whole(0, len(whole)), "_profile": profile}
