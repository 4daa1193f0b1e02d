"""The book in force: which policies a plan prices, and the exposure of each one's full contract."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts import terms
from bmsfit.panel.contracts.full_terms import full_terms
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.segments import YEAR


@dataclass(frozen=True, eq=False)
class InForce:
    """The policies that a plan prices, among those of the `whole` panel."""

    whole: Panel
    kept: Flags  # (all policies,)
    panel: Panel  # their rows, with the policies in the same order
    term: Floats  # (policies,) the exposure of a full contract

    @classmethod
    def of(cls, whole: Panel, when: bool | Period) -> InForce:
        layout, kept = whole.internal.layout, terms.in_force(whole.internal, when)
        if not kept.any():
            raise DataError(f"No policy is in force at {when!r}. Give an earlier date, or in_force=False for all.")
        term = full_terms(layout, whole.internal.exposures(np.zeros(len(whole), dtype=bool)))
        panel = whole if kept.all() else whole.select(layout.unsort(kept[layout.policy]))
        return cls(whole, kept, panel, term[kept])

    @property
    def last_rows(self) -> Ints:
        """(policies,) the user's row, in the whole panel, of each policy's last one."""
        layout = self.whole.internal.layout
        return layout.user_rows(layout.ends[self.kept])

    @property
    def last_shares(self) -> Floats:
        """(policies,) the last row's exposure, over that of a full contract."""
        rows = self.panel.internal
        return rows.exposures(np.zeros(len(rows), dtype=bool))[rows.layout.ends] / self.term

    def on_last_rows(self, name: str) -> pd.Series:
        return self.whole.column(name).iloc[self.last_rows]

    def so_far(self, counts: str) -> tuple[Ints, Floats]:
        """(policies,) the claims of the contract in force, and the share of it that is still to run.

        A row whose claims are empty is still to run. So is the rest of a dated contract whose rows stop short.
        """
        rows, layout = self.panel.internal, self.panel.internal.layout
        last, size = layout.in_last_contract, len(self.term)
        known = last & ~np.isnan(layout.sort(rows.numbers(self.panel.resolve(counts))))
        claims = sum_by(layout.policy, rows.counts(counts, known), size).astype(np.intp)
        left = sum_by(layout.policy, rows.exposures() * (last & ~known), size) / self.term
        if layout.dated:
            due = terms.renewal_due(self.whole.internal)[self.kept]
            covered = rows.row_time[layout.ends] + rows.exposures()[layout.ends] * YEAR
            left = left + np.maximum(due - covered, 0) / (due - layout.time[layout.ends])
        return claims, np.minimum(left, 1.0)

    @property
    def description(self) -> str:
        """The count and the date, as in ``960 policies in force on 2025-06-30``."""
        return f"{self.panel.n_policies:,} policies in force"
