"""The state of each contract on a given scale, from its policy's level in force and its claims since."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import first_few, warn
from bmsfit.panel.arrays import Flags, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.internal import start_state
from bmsfit.scales.scale import Scale


def states_of(scale: Scale, labels: pd.Series) -> Ints:
    """The position of the state that each label names, or -1. A level stands for its first state; 7.0 and "7" are 7."""
    known = {_text(label): label for label in (*scale.levels, *scale.states)}
    codes, distinct = pd.factorize(labels)
    found = [start_state(scale, known[text]) if (text := _text(label)) in known else -1 for label in distinct]
    return np.array([*found, -1])[codes]


def read_conversion(scale: Scale, conversion: Any, start: str | None) -> pd.Series:
    """The checked new level of each old one, with the old ones ascending."""
    if start is None:
        raise ValueError("conversion is for levels in force. Name their column with start.")
    table = pd.Series(dict(conversion), name="level") if isinstance(conversion, Mapping | pd.Series) else None
    if table is None or table.index.dtype.kind not in "iuf" or (states_of(scale, table) < 0).any():
        raise ValueError(f"conversion must map numbers to levels of the scale, which are {first_few(scale.levels)}.")
    return table.sort_index().rename_axis("level in force")


def first_states(scale: Scale, panel: Panel, start: str | None, conversion: pd.Series | None = None) -> Ints:
    """(policies,) the state of each policy's first contract: that in the column `start`, or else the entry."""
    if start is None:
        return np.full(panel.n_policies, start_state(scale))
    rows, layout, name = panel.internal, panel.internal.layout, panel.resolve(start)
    labels = panel.column(name)
    given = (layout.time == layout.time[layout.starts][layout.policy]) & layout.sort(labels.notna().to_numpy())
    if conversion is None:
        states = _held_to_ends(scale, labels, layout.unsort(given))
    else:
        old = conversion.index.to_numpy()
        states = states_of(scale, conversion)[np.searchsorted((old[1:] + old[:-1]) / 2, rows.numbers(name))]
    states = layout.sort(states)
    remedy = f"Its levels are {first_few(scale.levels, most=8)}. Leave a new policy's empty."
    rows.refuse(layout.unsort(given & (states < 0)), name, "has no level of this scale", remedy)
    first = np.maximum.reduceat(np.where(given, states, -1), layout.starts)
    problem = "has two levels for one policy's first contract"
    rows.refuse(layout.unsort(given & (states != first[layout.policy])), name, problem, "Give it one.")
    return first if first.min() >= 0 else np.where(first < 0, start_state(scale), first)


def _held_to_ends(scale: Scale, labels: pd.Series, given: Flags) -> Ints:
    """`states_of`, where a whole number beyond the scale is its nearest end. If most are, they are of another scale."""
    states, levels = states_of(scale, labels), pd.Index(scale.levels)
    if levels.dtype.kind != "i" or not 0 < np.sum(given & (states < 0)) <= given.sum() / 2:
        return states
    numbers = pd.to_numeric(labels.astype(object), errors="coerce").astype(float)
    held = states_of(scale, numbers.where(numbers % 1 == 0).clip(levels.min(), levels.max()))
    if (held >= 0)[given & (states < 0)].all():
        warn(
            f"Column {labels.name!r} has levels beyond the scale's {levels.min()} to {levels.max()}. Those policies "
            "start at its nearest end."
        )
    return np.where(states < 0, held, states)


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
