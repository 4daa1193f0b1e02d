"""The labels of a set of levels, and the one way to find a value among them.

A label is a plain number, or text such as ``SF 3``, ``50%``, ``0,50`` or ``007``. A value names a level if it is its
label, or else the same number in another spelling, or the same name but for letter case and spaces. Nothing is rounded.
"""

from __future__ import annotations

import math
import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsfit._files.reading import fold

Label = str | int | float
Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

_PLAIN = re.compile(r"[+-]?(?:0|[1-9]\d*)(?:\.\d+)?")
_PADDED = re.compile(r"[+-]?0\d+(?:\.\d+)?")
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d\d?)?) ?(%?)")
_NUMBER_IN_NAME = re.compile(r"(\d+/[1-9]\d*|\d+(?:[.,]\d+)?)")
_DIGITS = 12  # in which two numbers must agree, so that 0.57 is 57%


@dataclass(frozen=True)
class Levels:
    """Labels in their order."""

    labels: tuple[Hashable, ...]

    @classmethod
    def declare(cls, values: Iterable[Any]) -> Levels:
        """The levels that `values` name, in that order. A `ValueError` names two that a file could not keep apart."""
        labels = labels_of(values)
        seen: dict[Hashable, Label] = {}
        for label in labels:
            key = _key(label) if isinstance(label, str) and not is_name(label) else label
            if key in seen:
                twice = f"{label!r} is there twice" if seen[key] == label else f"{seen[key]!r} and {label!r} read alike"
                raise ValueError(f"Each level needs a label of its own, but {twice}. Keep one, or rename it.")
            seen[key] = label
        return cls(tuple(labels))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def numbers(self) -> Floats:
        """The number that each label spells, with 0.5 for ``50%``. It is NaN for a name."""
        return np.array([number_of(label) for label in self.labels])

    @property
    def has_names(self) -> bool:
        """Whether some label is no number in any spelling."""
        return bool(np.isnan(self.numbers).any())

    def take(self, places: Iterable[int]) -> Levels:
        return Levels(tuple(self.labels[place] for place in places))

    def find(self, values: Iterable[Any]) -> Ints:
        """The position of the level that each of one column's `values` names, or -1.

        Where only one side has percent signs, ``50%`` is either 0.5 or 50. One reading serves the whole column.
        """
        labels = [label_of(value) for value in values]
        exact = np.array([self._exact.get(label, -1) for label in labels], dtype=np.intp)
        return exact if (exact >= 0).all() else self._found(labels, self._at_face(labels))

    def nearest(self, values: Iterable[Any]) -> tuple[Ints, NDArray[np.bool_]]:
        """The position of the level nearest each number, or -1 for a name, and whether it lies within their range.

        A number midway between two levels goes to the lower.
        """
        labels = [label_of(value) for value in values]
        return self._nearest(labels, self._at_face(labels))

    @cached_property
    def _exact(self) -> dict[Hashable, int]:
        return {label_of(label): place for place, label in reversed(list(enumerate(self.labels)))}

    def _found(self, labels: Sequence[Label], face: bool) -> Ints:
        keys = [_key(label_of(label), face) for label in self.labels]
        counts = Counter(keys)
        alike = {key: place for place, key in enumerate(keys) if counts[key] == 1}
        return np.array([self._exact.get(label, alike.get(_key(label, face), -1)) for label in labels], dtype=np.intp)

    def _nearest(self, labels: Sequence[Label], face: bool) -> tuple[Ints, NDArray[np.bool_]]:
        own, given = (np.array([number_of(label, face) for label in side]) for side in (self.labels, labels))
        order = np.argsort(own)[: np.count_nonzero(~np.isnan(own))]
        if not len(order):
            return np.full(len(labels), -1), np.zeros(len(labels), dtype=bool)
        own = own[order]
        places = order[np.searchsorted((own[1:] + own[:-1]) / 2, given)]
        return np.where(np.isnan(given), -1, places), (own[0] <= given) & (given <= own[-1])

    def _at_face(self, labels: Sequence[Label]) -> bool:
        """Whether ``50%`` is 50 here, and not 0.5: the reading that finds more levels, or else stays in their range."""
        if any(map(is_percentage, labels)) == any(map(is_percentage, self.labels)):
            return False
        as_share, at_face = (
            (np.count_nonzero(self._found(labels, face) >= 0), np.count_nonzero(self._nearest(labels, face)[1]))
            for face in (False, True)
        )
        # Where both serve, 100% is the level 100 sooner than the level 1, and 1 is the level 1% sooner than 100%.
        return bool(at_face >= as_share)


def label_of(value: Any) -> Label:
    """One spelling for a value, so that 3, 3.0 and " 3" are one label. ``007`` and ``50%`` stay as they are written."""
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if not isinstance(value, numbers.Real):
        value = str(value).strip()
        if not _PLAIN.fullmatch(value):
            return value
    number = float(str(value) if isinstance(value, np.floating) else value)  # 0.55 in single precision is still 0.55
    return int(number) if number.is_integer() else number


def labels_of(values: Iterable[Any]) -> list[Label]:
    """The label of each value. Beside a padded ``09``, the text ``10`` stays text too."""
    values = list(values)
    labels = [label_of(value) for value in values]
    if any(map(is_padded, labels)):
        return [str(own).strip() if isinstance(own, str) else label for own, label in zip(values, labels, strict=True)]
    return labels


def number_of(label: Any, face: bool = False) -> float:
    """The number that a label spells, or NaN. ``50%`` is 0.5, or at its `face` 50."""
    if not isinstance(label, str):
        return float(label)
    if not (spelt := _NUMBER.fullmatch(fold(label))):
        return math.nan
    return float(spelt[1].replace(",", ".")) / (100 if spelt[2] and not face else 1)


def is_name(label: object) -> bool:
    """Whether a label is no number in any spelling."""
    return isinstance(label, str) and math.isnan(number_of(label))


def is_padded(label: object) -> bool:
    return isinstance(label, str) and bool(_PADDED.fullmatch(label))


def is_percentage(label: object) -> bool:
    return isinstance(label, str) and "%" in label and not is_name(label)


def whole_numbers(labels: Sequence[Hashable], *, face: bool = False) -> NDArray[np.bool_]:
    """Which labels are whole numbers. A percentage is one only at its `face`."""
    flags = [number_of(label, face).is_integer() and (face or not is_percentage(label)) for label in labels]
    return np.array(flags, dtype=bool)


def name_key(label: Any) -> Hashable:
    """What two spellings of one level have in common."""
    return _key(label_of(label))


def parts_of(label: Any) -> tuple[Any, ...]:
    """A label's words and numbers in turn, which sort ``SF 1/2`` before ``SF 2``, and that before ``SF 10``."""
    if not is_name(label):
        return "", number_of(label), ""
    parts: list[Any] = _NUMBER_IN_NAME.split(_squeezed(label))
    for place in range(1, len(parts), 2):
        above, _, below = parts[place].replace(",", ".").partition("/")
        parts[place] = float(above) / float(below or 1)
    return tuple(parts)


def in_order(labels: Sequence[Any]) -> list[int]:
    """The positions that sort `labels`: numbers ascending, and then names by their words and their numbers."""
    return sorted(range(len(labels)), key=lambda place: (parts_of(labels[place]), str(labels[place])))


def _squeezed(name: str) -> str:
    return fold(name).replace(" ", "").replace("\N{FRACTION SLASH}", "/")


def _key(label: Label, face: bool = False) -> Hashable:
    if isinstance(label, int):
        return label
    return _squeezed(str(label)) if is_name(label) else float(f"{number_of(label, face):.{_DIGITS}g}")
