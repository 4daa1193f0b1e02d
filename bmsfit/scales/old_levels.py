"""The levels of an old scale, as far as a book's column of levels in force shows them and their order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError
from bmsfit.scales.in_force import LevelsInForce, distinct_labels
from bmsfit.scales.levels import Levels, in_order, is_name, is_percentage, name_key, number_of, parts_of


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


def in_stated_order(in_force: LevelsInForce) -> bool:
    """Whether the column is an ordered categorical."""
    kind = in_force.panel.frame[in_force.name].dtype
    return isinstance(kind, pd.CategoricalDtype) and bool(kind.ordered)


def series_key(label: object) -> Hashable:
    """What labels share that differ only in their first number, as SF 1 and SF 2 do."""
    parts = parts_of(label)
    return parts[:1], parts[2:], len(parts)


def series_of(levels: Levels) -> list[list[int]]:
    """The positions of the labels of each `series_key`."""
    series = defaultdict(list)
    for place, label in enumerate(levels.labels):
        series[series_key(label)].append(place)
    return list(series.values())
