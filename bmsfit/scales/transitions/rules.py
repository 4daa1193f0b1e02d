"""Transition rules as arrays, and what follows from a rule whatever the claim rate.

A rule is an integer array (states, counts): ``rule[s, n]`` is the state that follows state ``s`` after a year with
``n`` claims. The last column stands for that many claims or more.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from bmsfit import limits

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


def check_size(states: int) -> None:
    """Refuse a scale that is too large, before any array of that size is made."""
    remedy = (
        "A level has one state, and one more for each year that the rule remembers. Use fewer levels or a shorter "
        "penalty period."
    )
    limits.STATES.check(states, "This scale has {} states", remedy)


def step_rule(top: int, up: int, penalty: int) -> tuple[Ints, Ints, Ints]:
    """The -1/+up/penalty rule on the levels 0 to `top`: equation (9) of Ahn et al.

    Returns the rule, and for each state ``(l)_a`` its level ``l`` and the years ``a`` that it has yet to wait.
    """
    up = max(min(up, top), 1)
    plain = min(up, top)  # no claim ends below this level, so those below it need no counter
    check_size(plain + (top + 1 - plain) * (penalty + 1))
    sizes = np.where(np.arange(top + 1) < plain, 1, penalty + 1)
    first = np.cumsum(sizes) - sizes
    level = np.repeat(np.arange(top + 1), sizes)
    state = np.arange(len(level))
    wait = state - first[level]
    claims = np.arange(1, max(-(-top // up), 1) + 1)
    after_claims = first[np.minimum(level[:, None] + up * claims, top)] + penalty
    after_none = np.where(wait > 0, state - 1, first[np.maximum(level - 1, 0)])
    return np.column_stack([after_none, after_claims]), level, wait


def _graph(rule: Ints) -> sparse.csr_matrix:
    states, counts = rule.shape
    return sparse.csr_matrix((np.ones(rule.size), (np.repeat(np.arange(states), counts), rule.ravel())), (states,) * 2)


def reachable(rule: Ints, start: int | None) -> NDArray[np.bool_]:
    """Which states some claim history leads to from `start`. With no start, those that another state leads to."""
    found = np.zeros(len(rule), dtype=bool)
    if start is None:
        found[rule[rule != np.arange(len(rule))[:, None]]] = True
        return found | (len(rule) == 1)
    found[csgraph.breadth_first_order(_graph(rule), start, return_predecessors=False)] = True
    return found


def closed_sets(rule: Ints, start: int | None) -> list[Ints]:
    """The sets of states that are never left once entered, among those that can be reached from `start`."""
    _, component = csgraph.connected_components(_graph(rule), connection="strong")
    leaky = component[(component[rule] != component[:, None]).any(axis=1)]
    entered = component if start is None else component[reachable(rule, start)]
    return [np.flatnonzero(component == closed) for closed in np.setdiff1d(entered, leaky)]


def restrict(rule: Ints, states: Ints) -> Ints:
    """The rule on a closed set of states, renumbered from 0."""
    number = np.zeros(len(rule), dtype=np.intp)
    number[states] = np.arange(len(states))
    return number[rule[states]]


def merge_alike(rule: Ints) -> Ints:
    """Merge states that move alike, until none do. Each merger removes one zero eigenvalue and keeps the others."""
    while True:
        rows, merged = np.unique(rule, axis=0, return_inverse=True)
        if len(rows) == len(rule):
            return rule
        rule = merged.ravel()[rows]
