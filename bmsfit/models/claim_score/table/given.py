"""A `Scale` that the user brings: as the rules of a table, and in a saved fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsfit.models.claim_score.table.rules import Rules
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.arrays import Ints
from bmsfit.scales.internal import scale_of_states, start_state
from bmsfit.scales.scale import Scale


def worst_last(scale: Scale) -> Ints:
    """The positions of the scale's levels from the best to the worst. Some scales number them the other way."""
    after = scale.state_levels[scale.rule]
    return np.arange(len(scale.levels))[:: 1 if (after[:, -1] - after[:, 0]).sum() >= 0 else -1]


def rules_of(scale: Scale) -> Rules:
    """A level in force is given to these rules as the position of its state."""
    states = np.arange(len(scale.states))
    return Rules(scale.rule, worst_last(scale)[scale.state_levels], start_state(scale), states.astype(float), states)


def write_scale(scale: Scale | None) -> Record | None:
    if scale is None:
        return None
    return {
        "levels": scale.levels,
        "states": scale.states,
        "state_levels": scale.state_levels,
        "rule": scale.rule,
        "entry_state": start_state(scale),
        "moves_on": scale.moves_on,
        "relativities": None if scale.relativities is None else scale.relativities.to_numpy(),
    }


def read_scale(entry: Entry) -> Scale:
    levels, states = ([item.label() for item in entry[key].items()] for key in ("levels", "states"))
    rule = [row.wholes(None) for row in entry["rule"].items(len(states))]
    relativities: Any = entry["relativities"].optional(lambda own: own.numbers(len(levels)))
    first, level = entry["entry_state"].whole(0, len(states) - 1), entry["state_levels"].wholes(len(states))
    known: dict[str, Any] = {"states": states, "moves_on": entry["moves_on"].optional(Entry.text)}
    with entry.checking():
        return scale_of_states(rule, level, levels, entry_state=first, relativities=relativities, **known)


SCALE = Argument(lambda entry: entry.optional(read_scale), write_scale)
