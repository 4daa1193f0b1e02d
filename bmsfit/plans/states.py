"""The state of each contract on a given scale, from its policy's level in force and its claims since."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.panel.arrays import Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.in_force import LevelsInForce, distinct_labels, level_column, sortable
from bmsfit.scales.internal import named_states, start_state
from bmsfit.scales.levels import Levels
from bmsfit.scales.scale import Scale


def ordered_levels(panel: Panel, name: str) -> pd.Series:
    """A column of levels on the user's rows, in a form that sorts: plain numbers, or else an ordered categorical.

    Labels are as the file wrote them, and ``SF 2`` comes before ``SF 10``. An ordered categorical keeps its order.
    """
    values = level_column(panel, name)
    if values.dtype.kind in "iuf" or (isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered):
        return values
    codes, labels = distinct_labels(values)
    tidied = pd.Series(labels, dtype=None if labels else float).reindex(codes)
    return sortable(tidied.set_axis(values.index).rename(values.name))


def states_of(scale: Scale, labels: pd.Series) -> Ints:
    """The position of the state that each label names, or -1. A level stands for its first state."""
    names, states = named_states(scale)
    codes, distinct = distinct_labels(labels)
    return np.append(np.append(states, -1)[names.find(distinct)], -1)[codes]


def read_conversion(scale: Scale, conversion: Any, start: str | None) -> pd.Series:
    """The checked new level of each old one. Old levels that are numbers ascend, and names keep their order."""
    if start is None:
        raise ValueError("conversion is for levels in force. Name their column with start.")
    wanted = f"conversion must map old levels to levels of the scale, which are {first_few(scale.levels)}."
    if not isinstance(conversion, Mapping | pd.Series) or not len(conversion):
        raise ValueError(wanted)
    keys, values = zip(*conversion.items(), strict=True)
    if any(pd.isna(key) is True or not str(key).strip() for key in keys):
        raise ValueError("conversion has an empty old level. Remove it: a policy with none starts at the entry level.")
    try:
        old = Levels.declare(keys)
    except ValueError as error:
        raise ValueError(f"In conversion: {error}") from None
    names = named_states(scale)[0]
    new = names.find(values)
    if (new < 0).any():
        raise ValueError(
            f"{wanted} It maps {first_few([f'{keys[at]} to {values[at]}' for at in np.flatnonzero(new < 0)])}."
        )
    table = pd.Series(names.take(new).labels, pd.Index(old.labels, name="level in force"), name="level")
    return table if old.has_names else table.iloc[np.argsort(old.numbers)]


def first_states(scale: Scale, panel: Panel, start: str | None, conversion: pd.Series | None = None) -> Ints:
    """(policies,) the state of each policy's first contract: that in the column `start`, or else the entry."""
    if start is None:
        return np.full(panel.n_policies, start_state(scale))
    in_force = LevelsInForce.read(panel, start)
    if conversion is None:
        names, states = named_states(scale)
        first = in_force.by_policy(states[in_force.on_scale(names, scale.levels, to_ends=True)])
    else:
        places = in_force.in_conversion(Levels(tuple(conversion.index.tolist())), "Add such levels to conversion.")
        first = in_force.by_policy(states_of(scale, conversion)[places])
    new = np.isnan(first)
    return (np.where(new, start_state(scale), first) if new.any() else first).astype(np.intp)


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
