"""The criteria for an optimal table. Each is one function from moments and constraints to a `Solution`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmsfit.scales.tariffs import measures
from bmsfit.scales.tariffs.constraints import Constraints
from bmsfit.scales.tariffs.full import Step, optimise_both, shared_table
from bmsfit.scales.tariffs.moments import RAREST, Moments
from bmsfit.scales.transitions.rules import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """Base rates (classes,), a table (levels,) or (classes, levels), and the steps that led there."""

    rates: Floats
    table: Floats
    steps: tuple[Step, ...] = ()


def shared(moments: Moments, constraints: Constraints) -> Solution:
    """The least HMSE at the a priori rates: Tan et al., and Propositions 1 and 2 of Ahn et al."""
    return Solution(moments.priori, shared_table(moments, moments.priori, constraints))


def norberg(moments: Moments, constraints: Constraints) -> Solution:
    """The mean effect at each level: equations (3) and (9) of Asmussen."""
    return Solution(moments.priori, constraints.best(moments.weights @ moments.costs, moments.probabilities))


def full(moments: Moments, constraints: Constraints) -> Solution:
    """The least HMSE over both rates and table: equation (27) of Oh et al."""
    return Solution(*optimise_both(moments, constraints))


def individual(moments: Moments, constraints: Constraints) -> Solution:
    """A table for each class: Theorem 1 of Oh et al."""
    if constraints != Constraints():
        tables = np.array([constraints.best(*cells) for cells in zip(moments.costs, moments.shares, strict=True)])
    else:
        tables = np.full_like(moments.costs, np.nan)
        np.divide(moments.costs, moments.shares, out=tables, where=moments.shares > RAREST)
    return Solution(moments.priori, tables)


def unbiased(moments: Moments, constraints: Constraints) -> Solution:
    """The shared table, with the rates at which each class pays its expected cost: Lemma 2 of Oh et al."""
    table = shared(moments, constraints).table
    return Solution(measures.unbiased_rates(moments, table), table)


def none(moments: Moments, constraints: Constraints) -> Solution:
    """No experience rating."""
    return Solution(moments.priori, np.ones(moments.shares.shape[1]))


CRITERIA: dict[str, Callable[[Moments, Constraints], Solution]] = {
    criterion.__name__: criterion for criterion in (shared, norberg, full, individual, unbiased, none)
}
