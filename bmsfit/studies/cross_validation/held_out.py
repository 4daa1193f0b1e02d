"""The held-out contracts of all folds together, with each model's forecast of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmsfit.panel.arrays import Floats, Ints, changes, renumber, sum_by
from bmsfit.panel.contracts.layout import Layout
from bmsfit.studies.scores import Forecast, Observed


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One outcome, claims or amounts, on the contracts that every successful fit of a fold could rate."""

    observed: Observed  # by contract
    forecasts: dict[Any, Forecast]  # by model, and by contract; NaN in a fold where the model failed
    folds: tuple[int, ...]  # those that were scored
    unrated: int  # the contracts that were left out for an unseen category
    rows: Ints  # the scored contracts' rows, as positions in the canonical panel
    row_fold: Ints  # the place of each of those rows' fold among `folds`
    row_contract: Ints  # the place of each of those rows' contract among the scored ones
    row_means: dict[Any, Floats]  # by model, on those rows

    @classmethod
    def of(
        cls,
        by_fold: Mapping[int, tuple[Ints, Mapping[Any, Forecast | None]]],
        layout: Layout,
        outcome: Floats | Ints,
        exposure: Floats,
    ) -> HeldOut | None:
        """`by_fold` holds each fold's rows, and each model's forecast of them, or None where its fit failed.

        The result is None if no fold can be scored. A contract's segments are scored together, on their totals.
        """
        kept: dict[int, Ints] = {}
        parts: dict[Any, list[Floats]] = {}
        unrated = 0
        for fold, (rows, forecasts) in by_fold.items():
            if not (good := [own for own in forecasts.values() if own is not None]):
                continue
            contract = np.cumsum(changes(layout.contract[rows])) - 1
            lost = np.bincount(contract, np.logical_or.reduce([np.isnan(own.mean) for own in good])) > 0
            unrated += int(lost.sum())
            if (common := ~lost[contract]).any():
                kept[fold], blank = rows[common], np.full((2, common.sum()), np.nan)
                for name, own in forecasts.items():
                    parts.setdefault(name, []).append(blank if own is None else np.array(own.take(common)))
        if not kept:
            return None
        rows = np.concatenate(list(kept.values()))
        row_fold = np.repeat(np.arange(len(kept)), [len(part) for part in kept.values()])
        opens = changes(layout.contract[rows])
        contract = np.cumsum(opens) - 1

        def total(values: Floats | Ints) -> Floats:
            return np.asarray(values, dtype=float) if opens.all() else sum_by(contract, values, 0)

        policy = renumber(layout.policy[rows[opens]], layout.policy[-1] + 1)[0]
        observed = Observed(total(outcome[rows]), total(exposure[rows]), policy, row_fold[opens])
        by_row = {name: np.hstack(own) for name, own in parts.items()}
        totals = {name: Forecast(*map(total, own)) for name, own in by_row.items()}
        means = {name: own[0] for name, own in by_row.items()}
        return cls(observed, totals, tuple(kept), unrated, rows, row_fold, contract, means)

    def without(self, names: Collection[Any]) -> HeldOut:
        forecasts = {name: own for name, own in self.forecasts.items() if name not in names}
        return replace(self, forecasts=forecasts, row_means={name: self.row_means[name] for name in forecasts})

    @property
    def complete(self) -> dict[Any, Forecast]:
        """The forecasts of the models that have one in every scored fold."""
        return {name: own for name, own in self.forecasts.items() if not np.isnan(own.mean).any()}
