"""Simulated annealing over rule tables, compiled. Importing this module loads Numba.

With the a priori means held fixed, a table's Poisson likelihood depends only on each level's claims Y and expected
claims M. Those are sums over the tree of histories, so a table is scored without a look at any contract.

A table ``rule[l, n]`` is the level after `n` claims at level `l`, and level 0 is the best. It is valid if a claim-free
year leads down, a claim never does, it never falls along a row or a column, and the entry level leads to every level.
No level is a trap: one claim leads out of the best level, and enough claims lead up from any but the worst.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bmsfit.panel.arrays import Floats, Ints

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")

# The columns of a node's totals. With u the centred log a priori rate, the last three are Y u, M u and M u^2.
CLAIMS, EXPECTED, CLAIMS_U, EXPECTED_U, EXPECTED_UU = range(5)
_PRIOR = 2.0  # claims, observed and expected, that each level is given: they keep a tiny level from looking extreme
_SLOPE_PRIOR = 30.0  # the same for the precision of its slope in u
_UNREACHED = 1.0  # what a level that is out of reach costs on the way. No such table is returned.


class Task(NamedTuple):
    """The tree, with each node after its parent and the roots first, and what is asked of the table."""

    parent: Ints  # (nodes,)
    claims: Ints  # (nodes,) held to the table's last column
    totals: Floats  # (nodes, 2 or 5)
    conversions: int  # the roots with a level in force, from the best to the worst. Any further root is the entry.
    roots: int
    free: int  # the last column that is searched cell by cell. Each later one adds a fixed stride.
    entry: int  # the entry level if it is fixed, or -1
    max_spread: float
    max_rise: float  # as a factor


@compiled
def level_totals(task: Task, rule: Ints, first: Ints, level: Ints, sums: Floats) -> None:
    """Fill in each node's `level`, and each level's `sums`. `first` holds the roots' levels, and last the entry."""
    sums[:] = 0.0
    for node in range(len(level)):
        own = first[node] if node < task.roots else rule[level[task.parent[node]], task.claims[node]]
        level[node] = own
        sums[own, CLAIMS] += task.totals[node, CLAIMS]
        sums[own, EXPECTED] += task.totals[node, EXPECTED]
        if sums.shape[1] > 2:
            for column in (CLAIMS_U, EXPECTED_U, EXPECTED_UU):
                sums[own, column] += task.totals[node, column]


@compiled
def score(task: Task, rule: Ints, sums: Floats) -> float:
    """``sum(Y log r - M r)`` at the best relativities r that never fall and keep to the caps."""
    claims, expected = sums[:, CLAIMS] + _PRIOR, sums[:, EXPECTED] + _PRIOR
    relativity = _pool_violators(claims, expected)
    if task.max_spread < np.inf or task.max_rise < np.inf:
        _cap(task, rule, claims, expected, relativity)
    total = 0.0
    for own in range(len(sums)):
        total += claims[own] * math.log(relativity[own]) - expected[own] * relativity[own]
        if sums.shape[1] > 2 and sums[own, EXPECTED] > 0:  # one scoring step for the level's slope in u
            mean = sums[own, EXPECTED_U] / sums[own, EXPECTED]
            slope = sums[own, CLAIMS_U] - mean * sums[own, CLAIMS]
            information = relativity[own] * (sums[own, EXPECTED_UU] - mean * sums[own, EXPECTED_U])
            total += slope**2 / (2 * (information + _SLOPE_PRIOR))
    return total


@compiled
def step_score(sums: Floats, lowest: int) -> float:
    """The log-likelihood at the best relativities ``c exp(gamma0 max(level, lowest))``, with gamma0 from 0 up."""
    gamma0 = value = 0.0
    for _ in range(8):  # Newton's method, with c profiled out
        claims = claims_level = priced = priced_level = priced_square = 0.0
        for own in range(len(sums)):
            level = max(own, lowest)
            premium = sums[own, EXPECTED] * math.exp(gamma0 * level)
            claims, claims_level = claims + sums[own, CLAIMS], claims_level + sums[own, CLAIMS] * level
            priced += premium
            priced_level += premium * level
            priced_square += premium * level**2
        value = gamma0 * claims_level - claims * math.log(priced)
        mean = priced_level / priced
        step = (claims_level / max(claims, 1e-300) - mean) / max(priced_square / priced - mean**2, 1e-9)
        gamma0 = max(gamma0 + min(max(step, -0.5), 0.5), 0.0)
    return value


@compiled
def _pool_violators(claims: Floats, expected: Floats) -> Floats:
    """Isotonic regression of ``claims / expected``: a level below the one before it is pooled with that one."""
    pooled, size, blocks = np.empty((2, len(claims))), np.empty(len(claims), np.int64), 0
    for own in range(len(claims)):
        y, m, count = claims[own], expected[own], 1
        while blocks and pooled[0, blocks - 1] * m > y * pooled[1, blocks - 1]:
            blocks -= 1
            y, m, count = y + pooled[0, blocks], m + pooled[1, blocks], count + size[blocks]
        pooled[0, blocks], pooled[1, blocks], size[blocks] = y, m, count
        blocks += 1
    relativity, own = np.empty(len(claims)), 0
    for block in range(blocks):
        for _ in range(size[block]):
            relativity[own] = pooled[0, block] / pooled[1, block]
            own += 1
    return relativity


@compiled
def _cap(task: Task, rule: Ints, claims: Floats, expected: Floats, relativity: Floats) -> None:
    """Bring `relativity` within the caps: halfway, in logarithms, between cutting from above and raising from below."""
    top, cut, raised = len(rule) - 1, relativity.copy(), relativity.copy()
    for own in range(top + 1):
        for higher in range(own + 1, rule[own, -1] + 1):
            cut[higher] = min(cut[higher], cut[own] * task.max_rise)
        cut[own] = min(cut[own], cut[0] * task.max_spread)
    for own in range(top, -1, -1):
        raised[own] = max(raised[own], raised[rule[own, -1]] / task.max_rise, raised[top] / task.max_spread)
    observed = priced = 0.0
    for own in range(top + 1):
        relativity[own] = math.sqrt(cut[own] * raised[own])
        observed, priced = observed + claims[own], priced + expected[own] * relativity[own]
    for own in range(top + 1):
        relativity[own] *= observed / priced


@compiled
def _unreached(rule: Ints, entry: int) -> int:
    seen, queue, count = np.zeros(len(rule), np.bool_), np.empty(len(rule), np.int64), 1
    seen[entry], queue[0] = True, entry
    for place in range(len(rule)):
        if place < count:
            for target in rule[queue[place]]:
                if not seen[target]:
                    seen[target], queue[count] = True, target
                    count += 1
    return len(rule) - count


@compiled
def _mend(task: Task, rule: Ints, stride: int) -> None:
    """Make a table valid but for its reach, and fill in the columns that are not searched."""
    top = len(rule) - 1
    for own in range(top + 1):
        rule[own, 0] = max(min(rule[own, 0], own - 1), 0)
        for claims in range(1, rule.shape[1]):
            wanted = rule[own, claims] if claims <= task.free else rule[own, claims - 1] + stride
            must_rise = own == 0 or claims == rule.shape[1] - 1
            rule[own, claims] = min(max(wanted, own + must_rise, rule[own, claims - 1]), top)
        for claims in range(rule.shape[1] if own else 0):
            rule[own, claims] = max(rule[own, claims], rule[own - 1, claims])


@compiled
def _set_cell(rule: Ints, own: int, claims: int, target: int) -> None:
    """Change one cell, and lower those that must not lie above it. `_mend` raises those that must not lie below."""
    rule[own, claims] = target
    for lower in range(own + 1):
        for fewer in range(claims + 1):
            rule[lower, fewer] = min(rule[lower, fewer], target)


@compiled
def _below(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@compiled
def _move_level(rule: Ints, first: Ints, dropped: int, doubled: int, rng: np.random.Generator) -> None:
    """Drop one level and split another in two. The ways into the split level are shared out at a random row."""
    size = len(rule)
    source, renumbered, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for own in range(size):  # the old level behind each new one, and the new level of each old one
        renumbered[own] = max(count - _below(rng, 2), 0) if own == dropped else count
        renumbered[own] = min(renumbered[own], size - 1)
        for _ in range(1 + (own == doubled) - (own == dropped)):
            source[count] = own
            count += 1
    old = rule.copy()
    for claims in range(rule.shape[1]):
        threshold = _below(rng, size + 1)
        for own in range(size):
            target = old[source[own], claims]
            rule[own, claims] = renumbered[target] + (target == doubled and own >= threshold)
    for root in range(len(first)):
        first[root] = renumbered[first[root]]


@compiled
def _propose(task: Task, rule: Ints, first: Ints, stride: int, rng: np.random.Generator) -> int:
    """Change `rule` and `first` a little, at random. Returns the stride."""
    size, kind, step = len(rule), rng.random(), 2 * _below(rng, 2) - 1
    if kind < 0.15:
        dropped = _below(rng, size)
        _move_level(rule, first, dropped, (dropped + 1 + _below(rng, size - 1)) % size, rng)
    elif kind < 0.17:
        stride = min(max(stride + step, 0), size)
    elif kind < (0.4 if task.conversions else 0.2):
        root = _below(rng, len(first))
        first[root] = min(max(first[root] + step, 0), size - 1)
        for other in range(task.conversions if root < task.conversions else 0):
            first[other] = min(first[other], first[root]) if other < root else max(first[other], first[root])
    else:  # one cell, or a run of cells down a column
        own, claims = _below(rng, size), _below(rng, task.free + 1)
        step *= 1 + (rng.random() < 0.2)
        targets = rule[:, claims].copy()
        for row in range(own, min(own + (1 if kind < 0.85 else 2 + _below(rng, 4)), size)):
            _set_cell(rule, row, claims, max(targets[row] + step, 0))
    if task.entry >= 0:
        first[-1] = task.entry
    _mend(task, rule, stride)
    return stride


def anneal(task: Task, rule: Ints, first: Ints, stride: int, heat: Floats, rng: np.random.Generator) -> Any:
    """Take one proposal at each temperature in `heat`. Returns the best valid table's score, rule, roots and stride."""
    level, sums = np.empty(len(task.parent), np.uint8), np.empty((len(rule), task.totals.shape[1]))
    return _anneal(task, rule, first, stride, heat, rng, level, sums)


@compiled
def _anneal(
    task: Task, rule: Ints, first: Ints, stride: int, heat: Floats, rng: np.random.Generator, level: Ints, sums: Floats
) -> Any:
    level_totals(task, rule, first, level, sums)
    current = score(task, rule, sums)
    best = current, rule, first, stride
    for temperature in heat:
        trial, trial_first = rule.copy(), first.copy()
        trial_stride = _propose(task, trial, trial_first, stride, rng)
        if _equal(trial.ravel(), rule.ravel()) and _equal(trial_first, first):
            continue
        level_totals(task, trial, trial_first, level, sums)
        lost = _unreached(trial, trial_first[-1])
        value = score(task, trial, sums) - _UNREACHED * lost
        if value >= current + temperature * math.log(rng.random()):
            rule, first, stride, current = trial, trial_first, trial_stride, value
            if value > best[0] + 1e-9 and not lost:
                best = value, rule, first, stride
    return best


@compiled
def _equal(left: Ints, right: Ints) -> bool:
    differences = 0
    for place in range(len(left)):
        differences += left[place] != right[place]
    return differences == 0
