"""The state of each contract on a given scale, from its policy's level in force and its claims since."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.panel.arrays import Ints
from bmsfit.panel.panel import Panel
from bmsfit.scales.internal import start_state
from bmsfit.scales.scale import Scale


def states_of(scale: Scale, labels: pd.Series) -> Ints:
    """The position of the state that each label names, or -1. A level stands for its first state; 7.0 and "7" are 7."""
    known = {_text(label): label for label in (*scale.levels, *scale.states)}
    codes, distinct = pd.factorize(labels)
    found = [start_state(scale, known[text]) if (text := _text(label)) in known else -1 for label in distinct]
    return np.array([*found, -1])[codes]


def first_states(scale: Scale, panel: Panel, start: str | None) -> Ints:
    """(policies,) the state of each policy's first contract: that in the column `start`, or else the entry."""
    if start is None:
        return np.full(panel.n_policies, start_state(scale))
    rows, layout, name = panel.internal, panel.internal.layout, panel.resolve(start)
    labels = panel.column(name)
    states = layout.sort(states_of(scale, labels))
    given = (layout.time == layout.time[layout.starts][layout.policy]) & layout.sort(labels.notna().to_numpy())
    remedy = f"Its levels are {first_few(scale.levels, most=8)}. Leave a new policy's empty."
    rows.refuse(layout.unsort(given & (states < 0)), name, "has no level of this scale", remedy)
    first = np.maximum.reduceat(np.where(given, states, -1), layout.starts)
    problem = "has two levels for one policy's first contract"
    rows.refuse(layout.unsort(given & (states != first[layout.policy])), name, problem, "Give it one.")
    return first if first.min() >= 0 else np.where(first < 0, start_state(scale), first)


def walk(scale: Scale, panel: Panel, first: Ints, claims: Ints) -> tuple[Ints, Ints]:
    """The state of each row's contract, and (policies,) the state after the last one. `claims` are by row."""
    layout = panel.internal.layout
    counts = np.minimum(layout.by_contract(claims), scale.rule.shape[1] - 1)
    states = np.empty(len(counts), dtype=np.intp)
    at, last = layout.contract[layout.starts], layout.contract[layout.ends]
    states[at] = first
    ends = last
    while len(at):
        more = at < ends
        at, ends = at[more] + 1, ends[more]
        states[at] = scale.rule[states[at - 1], counts[at - 1]]
    return layout.on_rows(states), scale.rule[states[last], counts[last]]


def _text(label: object) -> str:
    return str(label).strip().removesuffix(".0")
