"""The tariff half way between two: the old one's use of the claim history, with the new one's rating factors."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bmsfit.panel.arrays import Flags, Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.offsets import read_offset
from bmsfit.plans.plan import RatingPlan

_DEPENDENT = 1e-11  # two formulas share terms, so some columns add nothing


def rerated(old: Floats, new: Floats, plan: RatingPlan, panel: Panel, rows: Flags, fold: Floats) -> Floats:
    """The `old` premiums times that part of their change to the `new` ones which the rating factors explain.

    The arrays are for the panel's `rows`. In each fold, ``log(new / old)`` is regressed on the year and on the terms
    and offsets of `plan`, weighted by the new premium. No outcome takes part, so the result can be scored like any
    tariff.
    """
    design, change = _factors(plan, panel, rows), np.log(new / old)
    explained = np.zeros(len(old))
    for own in (fold == label for label in np.unique(fold)):
        part, weights = design.take(own), new[own]
        gram = part.gram(weights)
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        totals = part.transpose_dot(weights * change[own])
        solution = linalg.lstsq(gram / np.outer(scale, scale), totals / scale, _DEPENDENT, lapack_driver="gelsy")[0]
        explained[own] = part.dot(solution / scale)
    return old * np.exp(explained)


def _factors(plan: RatingPlan, panel: Panel, rows: Flags) -> Design:
    encoders = [encoder.without_controls for encoder in plan.fit._encoders]
    design, *others = (encoder.encode(panel, rows) for encoder in encoders)
    year = pd.factorize(panel.internal.layout.year[rows])[0]
    columns = [sparse.csr_array((np.ones(len(year)), (np.arange(len(year)), year)))]
    columns += [other.compressed() for other in others]
    offsets = (read_offset(encoder.formula, panel, rows) for encoder in encoders)
    for more in [*columns, *(offset[:, None] for offset in offsets if offset is not None)]:
        design = design.with_columns(more)
    return design
