"""The columns that a policy's past adds to a count regression, and the maximum with them."""

from __future__ import annotations

import numpy as np

from bmsfit.models.claim_score.levels import start_offsets
from bmsfit.models.frequency.families import Family
from bmsfit.models.frequency.likelihood import Counts
from bmsfit.models.frequency.maximum import Solution, solve
from bmsfit.models.frequency.sample import Sample
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.histories import Experience

_MANY = 3

NOT_POSITIVE = (
    "gamma0 is {:.4g}, not positive: a claim-free year does not lower the fitted frequency. These data do not support "
    "a bonus-malus tariff of this form."
)


def score_columns(experience: Experience) -> Floats:
    """(rows, 1 + claim types) the covariates of gamma0 and gamma1."""
    columns = experience.totals()
    columns[:, 0] *= -1
    if (tree := experience.tree).has_starts:
        columns[:, 0] += start_offsets(tree)[tree.root].take(experience.node)
    return columns


def solve_with(
    counts: Counts,
    columns: Floats,
    family: Family,
    spread: Floats,
    start: Floats | None = None,
    guide: Floats | None = None,
) -> Solution:
    """The maximum with `columns` added to the design."""
    sizes = np.maximum(np.maximum(columns.max(axis=0), -columns.min(axis=0)), 1e-9)
    return solve(counts.with_columns(columns), family, np.append(spread, sizes), start, guide)


def too_many_claims(sample: Sample, means: Floats) -> list[str]:
    """A warning for a book in which much of the risk has several claims every year. `means` are the fitted ones."""
    merged = sample.contracts is not None and sample.weight is None
    large = means > _MANY * (np.maximum(sample.contracts, 1) if merged else 1)  # type: ignore[arg-type]
    share = sample.weighted(means)[large].sum() / sample.weighted(means).sum()
    if share < 0.25:
        return []
    return [
        f"Contracts that expect over {_MANY} claims each hold {share:.0%} of the expected claims, too many for a "
        "scale: it punishes a large risk for claims that were expected of it. Use MVNB, which weighs claims against "
        "their expectation, and compare the two by cross-validation."
    ]
