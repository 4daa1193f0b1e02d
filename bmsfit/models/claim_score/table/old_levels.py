"""The old levels that a learnt table converts, and their order, which the conversion keeps."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import isotonic_regression

from bmsfit.errors import first_few
from bmsfit.models.claim_score.table.rules import Rules
from bmsfit.models.frequency.families import POISSON
from bmsfit.models.frequency.problem import Problem
from bmsfit.panel.arrays import Floats, Ints, sum_by
from bmsfit.panel.contracts.histories import Experience
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.levels import Levels
from bmsfit.scales.old_levels import declared, in_stated_order, series_of

_PRIOR_CLAIMS = 5.0  # added to a level's observed and expected claims, so that a rare level stays near the middle


@dataclass(frozen=True, eq=False)
class TableProblem(Problem):
    """A problem whose levels in force are the `numbering` of its `old_levels`."""

    old_levels: Levels = field(kw_only=True)


def numbering(levels: Levels) -> Floats:
    """The ascending numbers by which the search knows the levels: their own, or among names their positions."""
    return np.arange(len(levels), dtype=float) if levels.has_names else levels.numbers


def with_old_levels(problem: Problem, in_force: LevelsInForce) -> TableProblem:
    """`problem`, whose levels in force are numbered as `declared`, with them in their final order."""
    levels = declared(in_force)
    sample, notes = problem.sample, list(problem.notes)
    if unseen := [label for label in levels.labels if label not in in_force.labels]:
        notes.append(
            f"No policy starts at the level {first_few(unseen)} of column {in_force.name!r}. Each such category is "
            "converted as the nearest level in the order."
        )
    if len(series_of(levels)) > 1 and not in_stated_order(in_force):
        order = _order_by_claims(levels, *_claims_by_level(problem, len(levels)))
        levels, sample = levels.take(order), replace(sample, experience=_renumbered(sample.past, np.argsort(order)))
        notes.append(
            f"The labels in column {in_force.name!r} do not tell their order, so the claims gave it, from the best: "
            f"{first_few(levels.labels, most=60)}. To state the order, make the column an ordered categorical."
        )
    return TableProblem(**vars(replace(problem, sample=sample, notes=tuple(notes))), old_levels=levels)


def converting_all(rules: Rules, levels: Levels) -> Rules:
    """`rules` with a new level for each old one. One that no policy had takes that of the nearest in the order."""
    if len(rules.in_force) == len(levels):
        return rules
    nearest = Levels(tuple(rules.in_force.tolist())).nearest(numbering(levels))[0]
    return replace(rules, in_force=numbering(levels), converted=rules.converted[nearest])


def _claims_by_level(problem: Problem, count: int) -> tuple[Floats, Floats]:
    """By old level, the observed claims, and those expected with no experience rating."""
    merged = replace(problem, sample=problem.sample.merged(POISSON))
    merged.check_design()
    sample, tree = merged.sample, merged.sample.past.tree
    expected = np.exp(sample.counts.eta(merged.solve(POISSON).coefficients))
    level = np.nan_to_num(tree.origin, nan=count).astype(np.intp)[tree.root[sample.past.node]]
    claims, expected = (sum_by(level, sample.weighted(own), count + 1)[:count] for own in (sample.claims, expected))
    return claims, expected


def _order_by_claims(levels: Levels, claims: Floats, expected: Floats) -> Ints:
    """The positions from the lowest claims over expected to the highest. A series keeps its order, or the reverse."""
    weight = expected + _PRIOR_CLAIMS
    risk, step = np.round((claims + _PRIOR_CLAIMS) / weight, 9), np.zeros(len(levels))
    for places in series_of(levels):
        rank = np.arange(len(places))
        rising = bool(weight[places] * (rank - np.average(rank, weights=weight[places])) @ risk[places] >= 0)
        risk[places] = isotonic_regression(risk[places], weights=weight[places], increasing=rising).x
        step[places] = rank if rising else -rank
    return np.lexsort(np.array([step, risk]))


def _renumbered(experience: Experience, position: Ints) -> Experience:
    """The same histories, where the old level numbered `n` has the number ``position[n]``. The roots still ascend."""
    tree = experience.tree
    origin = np.append(position, np.nan)[np.nan_to_num(tree.origin, nan=-1).astype(np.intp)]
    moved = np.r_[np.argsort(np.argsort(origin)), np.arange(tree.roots, len(tree))]
    parent = np.r_[np.arange(tree.roots), moved[tree.parent[tree.roots :]]]
    return replace(experience, tree=replace(tree, parent=parent, origin=np.sort(origin)), node=moved[experience.node])
