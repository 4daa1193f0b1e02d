"""What every fitted scale has: whole levels, a relativity for each, and the claims seen at each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.fitting.saving import Fields
from bmsfit.models.frequency.sample import Sample
from bmsfit.models.storage.document import Entry, Record, read_table, write_table
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.histories import Experience
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.scales.scale import Scale


@dataclass(frozen=True, eq=False, repr=False)
class ScaleFit(ClaimScoreFit):
    """The part of a fitted `BMS` and `TableBMS` that they have in common."""

    _by_level: pd.DataFrame  # by the numbers of `_level_numbers`

    @property
    def scale(self) -> Scale:
        """The fitted scale with its relativities, for the calculators."""
        raise NotImplementedError

    def by_level(self, panel: Panel | None = None) -> pd.DataFrame:
        """Observed against predicted frequency at each level, on `panel` or on the fitted contracts.

        A fractional level counts under the nearest whole one.
        """
        table = self._by_level
        if panel is not None:
            with self._rating(panel):
                levels, rated = self._level_numbers(self._before_contracts(panel)), self._rated(panel)
                claims = panel.internal.counts(self._source.response, rated)
                exposure = panel.internal.exposures(rated, claims)
            rows = (exposure > 0) if rated is None else (exposure > 0) & rated
            if not rows.any():
                raise DataError("The panel has no rated contract with exposure. Check its periods against rating_from.")
            totals: tuple[np.ndarray, ...] = (panel.internal.layout.opening, exposure, claims, self._means(panel))
            table = level_table(levels[rows], *(values[rows] for values in totals))
        table = table.set_axis(self._level_labels(table.index))
        return self._relativity_table()[["relativity"]].join(table, how="inner")

    @property
    def _has_rule_table(self) -> bool:
        """Whether `scale` can say how every policy moves."""
        return True

    def _level_numbers(self, experience: Experience) -> Floats | Ints:
        """The levels as numbers from 0 up."""
        return self._levels(experience)

    def _level_labels(self, numbers: pd.Index) -> pd.Index:
        return numbers

    def _relativity_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``relativity`` of every level, with the ``lower`` and ``upper`` end of its Wald interval."""
        raise NotImplementedError

    def _relativity_draws(self, draws: pd.DataFrame) -> pd.DataFrame:
        """The relativity of every level (columns) under each of a bootstrap's `draws` (rows)."""
        raise NotImplementedError

    def _tables(self) -> Sequence[pd.DataFrame]:
        return [self.by_level()]

    def _write_sections(self) -> Record:
        return super()._write_sections() | {"by_level": write_table(self._by_level.reset_index())}

    @classmethod
    def _read_sections(cls, document: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
        columns = ["level", "contracts", "exposure", "claims", "observed", "predicted"]
        table = read_table(document["by_level"], columns, whole={"level", "contracts", "claims"})
        table = table.set_index(pd.Index(table.pop("level").to_numpy(), name="level"))
        return super()._read_sections(document, model, encoders) | {"_by_level": table}


def fitted_levels(sample: Sample, levels: Floats | Ints, means: Floats) -> pd.DataFrame:
    """`level_table` of the rows that were fitted."""
    totals = (sample.weighted(values) for values in (sample.insured, sample.claims, means))
    return level_table(levels, sample.contracts, *totals)


def level_table(
    levels: Floats | Ints, contracts: np.ndarray | None, exposure: Floats, claims: np.ndarray, predicted: Floats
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
