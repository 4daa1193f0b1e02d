"""Which contracts each fold trains on, and which it predicts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.panel.arrays import Flags, Ints, changes
from bmsfit.panel.contracts.layout import Layout
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.reading.conditions import held_out
from bmsfit.studies.running.inputs import read_seed
from bmsfit.studies.running.runner import is_whole


@dataclass(frozen=True, eq=False)
class Splits:
    """Arrays are by row, in the order of a canonical panel. The segments of a contract are never parted."""

    fold: Ints  # the fold that holds the contract out, from 0; -1 for none
    eligible: Flags  # it has exposure, and lies in every model's rating period
    labels: tuple[int, ...]  # what the user calls each fold: its number from 1, or its year
    rolling: bool
    description: str
    later: bool = False  # whether policies are fitted on their earlier contracts, and scored on their later ones

    @classmethod
    def of(
        cls,
        panel: Panel,
        eligible: Flags,
        folds: int | None,
        holdout: float | str | None,
        rolling_from: int | None,
        seed: int | None,
        source: tuple[Panel, Ints] | None = None,
    ) -> Splits:
        """`source` is the user's own panel, which has any hold-out column, and its row behind each row of `panel`."""
        given = {"folds": folds, "holdout": holdout, "rolling_from": rolling_from}
        if len(names := [name for name, value in given.items() if value is not None]) > 1:
            raise ValueError(f"Give one way to split, not {' and '.join(names)}.")
        own, rows = source or (panel, panel.internal.layout.user_rows(np.arange(len(panel))))
        holdout = holdout if names else own.frame.attrs.get("holdout")
        if isinstance(holdout, str):
            return cls._marked(own, rows, panel.internal.layout, eligible, holdout)
        if rolling_from is not None:
            return cls._by_year(panel, eligible, rolling_from)
        seed, size = read_seed(seed), panel.n_policies
        place = np.random.default_rng(seed).permutation(size)[panel.internal.layout.policy]
        if holdout is not None:
            if not isinstance(holdout, int | float | np.number) or not 0 < holdout < 1:
                raise ValueError(f"holdout is the share of policies to hold out, such as 0.25, not {holdout!r}.")
            if not 0 < (count := round(holdout * size)) < size:
                raise DataError(f"holdout={holdout} of {size:,} policies leaves one part empty. Choose another share.")
            text = f"a hold-out of {count:,} of {size:,} policies, seed {seed}"
            return cls(np.where(place < count, 0, -1), eligible, (1,), False, text)
        folds = 5 if folds is None else folds
        if not is_whole(folds) or folds < 2:
            raise ValueError(f"folds must be a whole number from 2 up, not {folds!r}. For one split, use holdout=0.25.")
        limits.FOLDS.check(folds, "folds is {}")
        if folds > size:
            raise DataError(f"The panel has {size:,} policies, too few for {folds:,} folds. Use fewer folds.")
        text = f"{folds} folds of whole policies, seed {seed}"
        return cls(place % folds, eligible, tuple(range(1, folds + 1)), False, text)

    @classmethod
    def _marked(cls, own: Panel, rows: Ints, layout: Layout, eligible: Flags, holdout: str) -> Splits:
        """Whole policies, or their last contracts. An earlier one would reach the fit through the claim history."""
        held = held_out(own.frame, holdout)[rows]
        changed = np.r_[False, held[1:] != held[:-1]] & ~changes(layout.policy)
        if (bad := changed & ~(held & layout.opening)).any():
            problem = f"lies in the policy or contract of an earlier row that the hold-out {holdout!r} treats otherwise"
            remedy = "Hold out whole policies, or their last contracts."
            own.internal.fail(rows[bad], own.period, problem, remedy)
        policies = held[layout.ends].sum()
        text = f"the hold-out {holdout}: {(held & layout.opening).sum():,} contracts of {policies:,} policies"
        return cls(np.where(held, 0, -1), eligible, (1,), False, text, later=bool(changed.any()))

    @classmethod
    def _by_year(cls, panel: Panel, eligible: Flags, start: int) -> Splits:
        year = panel.internal.layout.year
        first, last = year[eligible].min(), year[eligible].max()
        if first == last:
            raise DataError(
                f"A rolling split needs two rated years, and every rated contract is of {first}. Use folds."
            )
        if not is_whole(start) or not first < start <= last:
            raise ValueError(
                f"rolling_from is the first year to predict, and the models need a rated year before it. Give a year "
                f"from {first + 1} to {last}, not {start!r}."
            )
        labels = np.unique(year[eligible & (year >= start)])
        fold = np.searchsorted(labels, year, side="right") - 1
        text = f"each year from {labels[0]} to {last}, predicted from the years before it"
        return cls(fold, eligible, tuple(labels.tolist()), True, text, later=True)

    @property
    def crossed(self) -> bool:
        """Whether every held-out contract is fitted too, in the other folds."""
        return not self.rolling and len(self.labels) > 1

    def trained(self, fold: int) -> Flags:
        return self.fold < fold if self.rolling else self.fold != fold

    def scored(self, fold: int) -> Flags:
        return (self.fold == fold) & self.eligible

    def shown(self, fold: int, panel: Panel) -> Flags:
        """The scored contracts with their policies' pasts: what a fit is given in order to predict."""
        layout = panel.internal.layout
        wanted = np.logical_or.reduceat(self.scored(fold), layout.starts)[layout.policy]
        return wanted & (self.fold <= fold)
