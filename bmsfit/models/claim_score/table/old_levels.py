"""The old levels that a learnt table converts, and their order, which the conversion keeps."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bmsfit import limits
from bmsfit.errors import DataError, first_few
from bmsfit.models.claim_score.table.rules import Rules
from bmsfit.models.frequency.families import POISSON
from bmsfit.models.frequency.problem import Problem
from bmsfit.panel.arrays import Floats, Ints, sum_by
from bmsfit.panel.contracts.histories import Experience
from bmsfit.scales.in_force import LevelsInForce, distinct_labels
from bmsfit.scales.levels import Levels, in_order, is_name, is_percentage, name_key, number_of, parts_of

_PRIOR_CLAIMS = 5.0  # added to a level's observed and expected claims, so that a rare level stays near the middle


@dataclass(frozen=True, eq=False)
class TableProblem(Problem):
    """A problem whose levels in force are the `numbering` of its `old_levels`."""

    old_levels: Levels = field(kw_only=True)


def numbering(levels: Levels) -> Floats:
    """The ascending numbers by which the search knows the levels: their own, or among names their positions."""
    return np.arange(len(levels), dtype=float) if levels.has_names else levels.numbers


def declared(in_force: LevelsInForce) -> Levels:
    """The old levels, as far in order as their column tells it. Names include the categories that no policy has."""
    labels, column = in_force.labels, in_force.panel.frame[in_force.name]
    found = f"Column {in_force.name!r} has {{}} different levels in force"
    limits.OLD_LEVELS.check(len(labels), found, "Round them.", DataError)
    _check_labels(in_force)
    categories = distinct_labels(column.cat.categories.to_series())[1] if column.dtype == "category" else []
    if labels and any(map(is_name, categories)):
        seen = {name_key(label) for label in labels}
        unseen = {name_key(label): label for label in categories if name_key(label) not in seen}
        if len(labels) + len(unseen) <= limits.OLD_LEVELS.most:
            labels = [*labels, *unseen.values()]
        if column.cat.ordered and any(map(is_name, labels)):
            return Levels(tuple(labels)).take(np.argsort(Levels(tuple(categories)).find(labels)))
    return Levels(tuple(labels)).take(in_order(labels))


def _check_labels(in_force: LevelsInForce) -> None:
    labels = in_force.labels
    numbers = np.array([number_of(label) for label in labels])
    in_force.refuse(np.isinf(numbers), "has no level of this scale", "Give finite numbers. Leave a new policy's empty.")
    percent = np.array([is_percentage(label) for label in labels], dtype=bool)
    plain = ~percent & (np.abs(numbers) > 0) & percent.any()
    in_force.refuse(plain, "has a plain number among percentages", "Write all its levels in one unit.")
    apart = in_force.panel.frame.attrs.get("distinct_labels")
    keys = pd.Series([label if apart and is_name(label) else name_key(label) for label in labels], dtype=object)
    text = pd.Series([isinstance(label, str) for label in labels], dtype=bool)
    if (alike := (keys.duplicated(keep=False) & keys.isin(keys[text])).to_numpy()).any():
        twins = (keys == keys[alike].iloc[0]).to_numpy()
        spellings = " and ".join(repr(labels[at]) for at in np.flatnonzero(twins))
        remedy = "Spell each level one way or, if they differ, give them labels that do."
        in_force.refuse(twins, f"has {spellings}, which read alike,", remedy)


def with_old_levels(problem: Problem, in_force: LevelsInForce) -> TableProblem:
    """`problem`, whose levels in force are numbered as `declared`, with them in their final order."""
    levels, column = declared(in_force), in_force.panel.frame[in_force.name]
    sample, notes = problem.sample, list(problem.notes)
    if unseen := [label for label in levels.labels if label not in in_force.labels]:
        notes.append(
            f"No policy starts at the level {first_few(unseen)} of column {in_force.name!r}. Each such category is "
            "converted as the nearest level in the order."
        )
    if len(_series(levels)) > 1 and not (isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered):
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


def _series(levels: Levels) -> list[list[int]]:
    """The positions of the labels that differ only in their first number, as SF 1 and SF 2 do."""
    series = defaultdict(list)
    for place, parts in enumerate(map(parts_of, levels.labels)):
        series[parts[:1], parts[2:], len(parts)].append(place)
    return list(series.values())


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
    for places in _series(levels):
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
