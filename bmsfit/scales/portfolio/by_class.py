"""Values for some classes, which wait for a portfolio to name them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.scales import checks


@dataclass(frozen=True)
class ByClass:
    """`values` under their `keys`, or in the classes' order if there are no keys."""

    name: str
    keys: tuple[Hashable, ...] | None
    values: tuple[Any, ...]

    @classmethod
    def of(cls, name: str, given: Any) -> ByClass:
        if isinstance(given, Mapping | pd.Series):
            keys, values = tuple(given.keys()), [value for _, value in given.items()]
        elif isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1:
            keys, values = None, list(given)
        else:
            raise ValueError(
                f"{name} must be a list with a value for each class, or a mapping by class, not {given!r}."
            )
        return cls(name, keys, tuple(None if pd.isna(value) is True else value for value in values))

    def spread(self, names: pd.Index) -> list[Any]:
        """The value of each class, or None. A key stands for the class of that name, or for all that have its parts."""
        if self.keys is None:
            if len(self.values) != len(names):
                raise ValueError(f"There are {len(names)} classes, and {self.name} has {len(self.values)} values.")
            return list(self.values)
        labels, parts = [checks.label(name) for name in names], [_parts(name) for name in names]
        places: dict[Hashable, list[int]] = {}
        for place, label in enumerate(labels):
            places.setdefault(label, []).append(place)
        chosen: dict[int, int] = {}
        for number, key in enumerate(self.keys):
            wanted = _parts(key)
            found = places.get(checks.label(key)) or [place for place, own in enumerate(parts) if wanted <= own]
            if not found:
                raise ValueError(
                    f"{self.name} is given for {key!r}, which is no class and no part of a class's name. The classes "
                    f"are {first_few([repr(label) for label in labels])}."
                )
            for place in found:
                other = chosen.setdefault(place, number)
                if self.values[other] != self.values[number]:
                    raise ValueError(
                        f"The class {labels[place]!r} gets one {self.name} from {self.keys[other]!r} and another from "
                        f"{key!r}. Name the classes so that each has one."
                    )
        return [self.values[chosen[place]] if place in chosen else None for place in range(len(names))]


def _parts(name: Hashable) -> set[str]:
    """``type=City, alarm=1`` has two parts, and so has the tuple of a MultiIndex."""
    pieces = map(str, name) if isinstance(name, tuple) else str(name).split(",")
    return {"=".join(side.strip() for side in piece.split("=")) for piece in pieces}
