"""The candidates of a search."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.models.claim_score.levels import ENTRY, Rule, Structure, by_claim_type, start_offsets
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry
from bmsfit.panel.contracts.histories import Experience

Values = int | Iterable[int] | None

# The values that each integer can take at all. An optimum there is not on the edge of the grid.
BOUNDS = {
    "levels": (2, limits.LEARNT_LEVELS.most),  # of a learnt table
    "jump": (1, limits.JUMP.most),
    "run_bonus": (0, limits.RUN.most),
    "run_length": (2, limits.RUN.most),
    "level_min": (0, ENTRY),
    "level_max": (ENTRY, limits.TOP_LEVEL.most),
}

_AFTER_JUMPS = ("run_bonus", "run_length", "level_min", "level_max")


def lowest_jump(types: int) -> int:
    """One of several claim types may go unpunished."""
    return 0 if types > 1 else BOUNDS["jump"][0]


def read_values(name: str, values: Values, lowest: int | None = None) -> int | range | tuple[int, ...] | None:
    """Check a setting that is a range, a value or None, and return it in a form that cannot change."""
    if values is None:
        return None
    low, high = BOUNDS[name][0] if lowest is None else lowest, BOUNDS[name][1]
    many = isinstance(values, Iterable) and not isinstance(values, str)
    items: list[Any] = [*values[: high + 2]] if isinstance(values, range) else [*values] if many else [values]  # type: ignore[misc]
    if not items:
        raise ValueError(f"{name} has no values. A range leaves out its end: range(1, 11) is 1 to 10.")
    for item in items:
        if not isinstance(item, Real) or isinstance(item, bool) or not low <= float(item) <= high or item % 1:
            raise ValueError(f"{name} takes whole numbers from {low} to {high:,}, as a value or a range, not {item!r}.")
    whole = sorted({int(item) for item in items})
    if not many:
        return whole[0]
    return range(whole[0], whole[-1] + 1) if whole[-1] - whole[0] + 1 == len(whole) else tuple(whole)


def as_axis(values: Values) -> tuple[int, ...]:
    return () if values is None else (values,) if isinstance(values, int) else tuple(values)


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values.

    Candidates are numbered in the order that breaks ties: the smallest jumps, then the smallest bonus and run, then the
    highest minimum, then the lowest maximum.
    """

    jumps: tuple[tuple[int, ...], ...]  # for each claim type
    run_bonus: tuple[int, ...]
    run_length: tuple[int, ...]
    level_min: tuple[int, ...]  # descending
    level_max: tuple[int, ...]
    final: bool = False  # see `Rule`

    def __post_init__(self) -> None:
        remedy = "Narrow the ranges of jump, level_min and level_max, or fix some of them."
        limits.CANDIDATES.check(math.prod(self.shape), "The grid has {} candidates", remedy)

    @classmethod
    def around(
        cls,
        experience: Experience,
        implied_jumps: Iterable[float],
        jumps: Iterable[Values],
        run_bonus: Values,
        run_length: Values,
        level_min: Values,
        level_max: Values,
        final: bool = False,
    ) -> Grid:
        """Fill in from the data the ranges that are None. `implied_jumps` are those of the Kappa-N model."""
        jumps = list(jumps)
        jump_axes = tuple(
            as_axis(given) or tuple(range(lowest_jump(len(jumps)), int(np.clip(np.ceil(2 * implied), 10, 30)) + 1))
            for given, implied in zip(jumps, implied_jumps, strict=True)
        )
        bonus, length = (as_axis(run_bonus), as_axis(run_length)) if run_length is not None else ((0,), (1,))
        mildest = Rule(tuple(axis[0] for axis in jump_axes), length[0], bonus[-1])
        harshest = Rule(tuple(axis[-1] for axis in jump_axes))
        lowest = ENTRY + math.floor(Structure(mildest, 0, ENTRY).offsets(experience).min())
        cap = max(ENTRY + 4 * max(10, *harshest.jumps), ENTRY + int(start_offsets(experience.tree).max()))
        highest = ENTRY + math.ceil(Structure(harshest, ENTRY, cap).offsets(experience).max())
        minima = as_axis(level_min) or tuple(range(lowest, ENTRY)) or (ENTRY,)
        return cls(
            jump_axes, bonus, length, minima[::-1], as_axis(level_max) or tuple(range(ENTRY, highest + 1)), final
        )

    @property
    def axes(self) -> tuple[tuple[int, ...], ...]:
        return (*self.jumps, self.run_bonus, self.run_length, self.level_min, self.level_max)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, candidate: int) -> Structure:
        place = np.unravel_index(candidate, self.shape)
        *jumps, bonus, length, low, high = (axis[i] for axis, i in zip(self.axes, place, strict=True))
        return Structure(Rule(tuple(jumps), length, bonus, self.final), low, high)

    @property
    def settings(self) -> list[str]:
        """The keyword of `BMS` that each axis comes from."""
        return [*["jump"] * len(self.jumps), *_AFTER_JUMPS]

    def names(self, scope: tuple[str, ...]) -> list[str]:
        return [*by_claim_type("jump", scope), *_AFTER_JUMPS]

    def to_frame(self, scope: tuple[str, ...]) -> pd.DataFrame:
        mesh = np.meshgrid(*self.axes, indexing="ij")
        frame = pd.DataFrame({name: values.ravel() for name, values in zip(self.names(scope), mesh, strict=True)})
        return frame.drop(columns=["run_bonus", "run_length"]) if self.run_length == (1,) else frame


def _write_candidates(values: Any) -> Any:
    if isinstance(values, Mapping):
        return {name: _write_candidates(item) for name, item in values.items()}
    return list(values) if isinstance(values, range) else values


def _read_candidates(entry: Entry) -> int | list[int] | None:
    return [item.whole() for item in entry.items()] if isinstance(entry.value, list) else entry.optional(Entry.whole)


def _read_jump(entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {name: _read_candidates(item) for name, item in entry.pairs()}
    return _read_candidates(entry)


CANDIDATES = Argument(_read_candidates, _write_candidates)
JUMPS = Argument(_read_jump, _write_candidates)
