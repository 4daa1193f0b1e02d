"""A book's column of levels in force, and the level that each of its values names."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmsfit._files.cells.percentages import as_written
from bmsfit.errors import first_few, warn
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.segments import YEAR
from bmsfit.scales.levels import Label, Levels, in_order, is_name, is_percentage, labels_of, number_of, whole_numbers

_FEW = 5  # renewals after a claim, too few to expect a move
_STRAY = 0.01  # the share of renewals at which a column that is repeated may still move
_HARDLY_ANY = 0.05  # the share of the older policies with a level, up to which the column seems to be lost
_MANY = 20  # policies, from which that share can be told


def level_column(panel: Panel, name: str) -> pd.Series:
    """A column of levels as its file wrote them. A reader doubts a name among numbers, but ``M, 0, 1`` are levels."""
    name = panel.resolve(name)
    values = panel.frame[name]
    doubted = name in panel.frame.attrs.get("unread", {}) and f"{name} (copy 2)" not in panel.frame
    if doubted and _plainly_labels(labels_of(values.dropna().unique())):
        return values
    return as_written(panel.column(name))


def _plainly_labels(labels: Sequence[Label]) -> bool:
    """Not if one is a sign such as ``?`` or ``#REF!``, or if the unit or the decimal mark is in doubt."""
    numbers = [label for label in labels if not is_name(label) and number_of(label) != 0]
    return (
        all(str(label)[:1].isalnum() for label in labels if is_name(label))
        and len({is_percentage(label) for label in numbers}) <= 1
        and (any(map(is_name, labels)) or bool(whole_numbers(numbers, face=True).all()))
    )


def distinct_labels(values: pd.Series) -> tuple[Ints, list[Label]]:
    """Each row's place among the column's labels, or -1 where it is empty, and those labels."""
    codes, distinct = pd.factorize(values)
    own = labels_of(np.asarray(distinct))
    places = {label: place for place, label in enumerate(dict.fromkeys(label for label in own if label != ""))}
    return np.array([*(places.get(label, -1) for label in own), -1], dtype=np.intp)[codes], list(places)


def sortable(values: pd.Series, levels: Sequence[Hashable] = ()) -> pd.Series:
    """Text as an ordered categorical: in the order of a scale's `levels` if it holds no others, or else by its labels.

    Numbers and an ordered categorical are returned as they are.
    """
    if values.dtype.kind in "iuf" or (isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered):
        return values
    codes, distinct = pd.factorize(values)
    labels = list(distinct)
    places = Levels(tuple(levels)).find(labels)
    order = np.argsort(places, kind="stable") if (places >= 0).all() else np.array(in_order(labels_of(labels)))
    codes = np.append(np.argsort(order), -1)[codes]
    ordered = pd.Categorical.from_codes(codes, pd.Index([labels[place] for place in order]), ordered=True)
    return pd.Series(ordered, values.index, name=values.name)


@dataclass(frozen=True, eq=False)
class LevelsInForce:
    """The levels on each policy's first contract. Its methods take and give one value for each of its `labels`."""

    panel: Panel
    name: str
    labels: list[Label]
    codes: Ints  # on the user's rows, the place in `labels`. It is -1 in an empty cell, and after the first contract.

    @classmethod
    def read(cls, panel: Panel, name: str, *, every_row: bool = False) -> LevelsInForce:
        """With `every_row`, the later contracts' levels are read too. No premium may rest on those."""
        layout, values = panel.internal.layout, level_column(panel, name)
        first = layout.unsort(layout.time == layout.time[layout.starts][layout.policy]) | every_row
        codes = np.full(len(panel), -1)
        codes[first], labels = distinct_labels(values[first])
        return cls(panel, panel.resolve(name), labels, codes)

    def by_policy(self, values: Floats | Ints) -> Floats:
        """(policies,) the one of `values` for each policy's level, or NaN for a policy with none."""
        rows, layout = self.panel.internal, self.panel.internal.layout
        on_rows = layout.sort(np.append(values, np.nan)[self.codes])
        low, high = (reduce.reduceat(on_rows, layout.starts) for reduce in (np.fmin, np.fmax))
        if (low < high).any():
            two = layout.unsort((low < high)[layout.policy]) & (self.codes >= 0)
            problem = "has two levels for one policy's first contract"
            rows.refuse(two, self.name, problem, "Give it one. A level changes at renewal only.")
        self._warn_if_lost()
        return low

    def _warn_if_lost(self) -> None:
        """An empty level marks a new policy. So a column that an extract has lost would make every policy new."""
        rows, layout = self.panel.internal, self.panel.internal.layout
        opened = layout.time[layout.starts]
        given = np.logical_or.reduceat(layout.sort(self.codes >= 0), layout.starts)
        if rows.first_day is not None:
            older, sign = rows.first_day < opened - YEAR / 4, "were insured before their first row"
        elif rows.roles.first_period is not None:
            older, sign = rows.first_year < layout.year[layout.starts], "were insured before their first row"
        else:
            older, sign = ~layout.in_last_contract[layout.starts], "have several contracts"
            if given.any():  # those that joined later are new, and rightly have none
                older &= opened < opened.min() + (YEAR if layout.dated else 1)
                sign = "are there from the first year and have several contracts"
        if older.sum() >= (_MANY if given.any() else 1) and given[older].mean() <= _HARDLY_ANY:
            warn(
                f"Column {self.name!r} has no level on the first contract of {np.sum(older & ~given):,} of the "
                f"{older.sum():,} policies that {sign}. Each is rated as a new customer from its first row. Unless it "
                "was one, fill in the level that it had then."
            )

    def doubts(self, counts: Sequence[str]) -> list[str]:
        """For a fit's notes: one, if the column may hold today's levels. `counts` name the claims that move them."""
        rows, layout = self.panel.internal, self.panel.internal.layout
        codes = layout.sort(self.read(self.panel, self.name, every_row=True).codes)[layout.opening]
        claims = np.nansum([layout.sort(rows.numbers(self.panel.resolve(name))) for name in counts], axis=0)
        renews = (np.diff(layout.policy[layout.opening]) == 0) & (codes[:-1] >= 0) & (codes[1:] >= 0)
        after_claim = np.count_nonzero(renews & (layout.by_contract(claims)[:-1] > 0))
        if len(self.labels) < 2 or after_claim < _FEW or np.mean(np.diff(codes)[renews] != 0) > _STRAY:
            return []
        return [
            f"Column {self.name!r} does not move within a policy, though {after_claim:,} renewals follow a claim. It "
            "is taken as the level at each policy's first row. If it is today's level, joined onto the earlier rows, "
            "it holds the claims that it is to predict, and this fit is wrong. Give each row the level of its own "
            "time or, if these are the first levels, leave the later rows empty."
        ]

    def on_scale(self, names: Levels, levels: Sequence[Hashable], *, to_ends: bool = False) -> Ints:
        """The position among a scale's `names`, which are its states and its `levels`.

        With `to_ends`, a whole number beyond a scale of whole numbers is its nearest end. If most are beyond it, they
        are of another scale.
        """
        places, ends = self._find(names), Levels(tuple(levels))
        if to_ends and (places < 0).any() and whole_numbers(levels).all() and self._share(places < 0) <= 1 / 2:
            nearest, within = ends.nearest(self.labels)
            if (whole_numbers(self.labels) & ~within)[places < 0].all():
                problem = f"has levels beyond the scale's {levels[0]} to {levels[-1]}"
                self._warn(places < 0, problem, "Those policies start at its nearest end.")
                places = np.where(places < 0, names.find(levels)[nearest], places)
        remedy = f"Its levels are {first_few(levels, most=8)}. Leave a new policy's empty."
        self.refuse(places < 0, "has no level of this scale", remedy)
        return places

    def in_conversion(self, old: Levels, remedy: str) -> Ints:
        """The position among the `old` levels of a conversion. `remedy` says how to add to them.

        A number that is not listed counts as the nearest that is, with a warning, if the conversion is plainly one of
        this column: half the policies or more are at its levels, or between them and written like them.
        """
        places = self._find(old)
        if not (unlisted := places < 0).any():
            return places
        nearest, within = old.nearest(self.labels)
        alike = (
            whole_numbers(self.labels, face=True) | ~whole_numbers(old.labels, face=True)[~np.isnan(old.numbers)].all()
        )
        plainly_right = self._share(~unlisted | (within & alike)) >= 1 / 2
        problem, listed = "has a level that the conversion does not list", first_few(old.labels, most=8)
        hopeless = unlisted & (nearest < 0) if plainly_right else unlisted
        self.refuse(hopeless, problem, f"It lists {listed}. {remedy} Leave a new policy's level empty.")
        taken = [f"{self.labels[at]} as {old.labels[nearest[at]]}" for at in np.flatnonzero(unlisted)]
        self._warn(unlisted, problem, f"Each counts as the nearest that it lists: {first_few(taken, most=8)}. {remedy}")
        return np.where(unlisted, nearest, places)

    def refuse(self, bad: Flags, problem: str, remedy: str) -> None:
        """Raise a `DataError` that names the rows of the `bad` labels, if there are any."""
        if bad.any():
            self.panel.internal.fail(self._rows(bad), self.name, problem, remedy)

    def _warn(self, odd: Flags, problem: str, remedy: str) -> None:
        warn(self.panel.internal.describe(self._rows(odd), self.name, problem, remedy))

    def _rows(self, chosen: Flags) -> Ints:
        return np.flatnonzero(np.append(chosen, False)[self.codes])

    @cached_property
    def _policies(self) -> Ints:
        """The number of policies at each label."""
        layout = self.panel.internal.layout
        first = np.maximum.reduceat(layout.sort(self.codes), layout.starts)
        return np.bincount(first[first >= 0], minlength=len(self.labels))

    def _share(self, chosen: Flags) -> float:
        return float(self._policies[chosen].sum() / self._policies.sum())

    def _find(self, levels: Levels) -> Ints:
        """`Levels.find`, with a warning wherever it takes more than a spelling to read the column."""
        places = levels.find(self.labels)
        if (places < 0).any() and (shifted := self._in_hundredths(levels, places)) is not None:
            example = int(np.argmax(places < 0))
            warn(
                f"Column {self.name!r} and the levels differ by a factor of 100, as percentages do: "
                f"{self.labels[example]} is read as {levels.labels[shifted[example]]}. Write both in one unit."
            )
            return shifted
        known = places[places >= 0]
        if len(shared := np.flatnonzero(np.bincount(known) > 1)):
            twins = np.flatnonzero(places == shared[0])
            if any(isinstance(self.labels[at], str) for at in twins):
                spellings = " and ".join(repr(self.labels[at]) for at in twins)
                warn(
                    f"Column {self.name!r} has {spellings}, which are read as one level, {levels.labels[shared[0]]}. "
                    "Spell each level one way or, if they differ, give them labels that do."
                )
        return places

    def _in_hundredths(self, levels: Levels, places: Ints) -> Ints | None:
        """The positions where 0.5, 0.6 stand for the levels 50, 60, or the reverse, and no other reading finds any."""
        given = np.array([number_of(label) for label in self.labels])
        if any(map(is_percentage, [*self.labels, *levels.labels])) or (places >= 0)[np.abs(given) > 0].any():
            return None
        for factor, shares in [(100, given), (1 / 100, levels.numbers)]:
            shifted = levels.find(
                label if is_name(label) else number * factor for label, number in zip(self.labels, given, strict=True)
            )
            if (shifted >= 0).all() and (np.nan_to_num(shares) % 1).any():
                return shifted
        return None
