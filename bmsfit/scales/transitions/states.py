"""A scale's states, levels and rule: what its chain and its table are worked out from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmsfit.scales import checks
from bmsfit.scales.levels import Levels
from bmsfit.scales.transitions.chain import Chain
from bmsfit.scales.transitions.rules import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """The arrays of a `Scale`, which documents them."""

    levels: tuple[Hashable, ...]
    states: tuple[Hashable, ...]
    rule: Ints
    state_levels: Ints
    _entry_state: int | None
    _relativities: Floats | None
    moves_on: str | None = None
    source: str | None = None

    @property
    def entry(self) -> Hashable | None:
        """The level of a new policy, or None if the scale's table did not give one."""
        return None if self._entry_state is None else self.levels[self.state_levels[self._entry_state]]

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.levels, name="level")

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self.rule, self._entry_state)

    @cached_property
    def _membership(self) -> Floats:
        """The matrix (levels, states) that sums states into levels."""
        return (self.state_levels == np.arange(len(self.levels))[:, None]).astype(float)

    @cached_property
    def _named_states(self) -> tuple[Levels, Ints]:
        return name_states(self.levels, self.states, self.state_levels, self._entry_state)

    def _start(self, start: Hashable | None = None, name: str = "start") -> int:
        """The position of the state in which a policy begins. `name` is that of the argument, for the error."""
        if start is None:
            if self._entry_state is None:
                raise ValueError("The scale has no entry level. Give one: Scale.from_table(..., entry=LEVEL).")
            return self._entry_state
        names, states = self._named_states
        if (place := names.find([start])[0]) < 0:
            raise checks.no_level(name, start, self.levels)
        return int(states[place])

    def _prices(self) -> Floats:
        """The relativities by level, for a calculation that cannot do without them."""
        if self._relativities is None:
            raise ValueError(
                "The scale has no relativities. Give them with scale.with_relativities(...), or take the scale of an "
                "optimal tariff: relativities(scale, portfolio).scale."
            )
        return self._relativities


def name_states(
    levels: Sequence[Hashable], states: Sequence[Hashable], state_levels: Ints | list[int], entry: int | None = None
) -> tuple[Levels, Ints]:
    """The labels of levels and states, and the state of each. A level stands for its first, or else for the `entry`."""
    first = np.unique(state_levels, return_index=True)[1]
    if entry is not None:
        first[state_levels[entry]] = entry
    named = dict(zip(levels, first.tolist(), strict=True)) | {state: place for place, state in enumerate(states)}
    return Levels(tuple(named)), np.array(list(named.values()))
