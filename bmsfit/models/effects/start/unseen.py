"""Which fitted level stands for each level of another book, and which levels are plainly wrong."""

from __future__ import annotations

from difflib import SequenceMatcher

import numpy as np

from bmsfit.errors import first_few
from bmsfit.panel.arrays import Ints
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.levels import Label, Levels, is_name, is_percentage, name_key, number_of, parts_of, whole_numbers
from bmsfit.scales.old_levels import series_key

AVERAGE = -1  # the place of a name that the fit has not seen
_FAR = 5.0  # a number this many times the levels' range beyond their ends is no thin tail
_FEW = 5  # policies or levels, too few to show what scale a book is on
_ALIKE = 0.7  # difflib's ratio, from which one word is a slip for another
_LIKE_DIGITS = str.maketrans("oil", "011")


def places_of(in_force: LevelsInForce, levels: Levels) -> Ints:
    """The place among the fitted `levels` of each label in force.

    An unseen number counts as the nearest of its series, and an unseen name as `AVERAGE`, each with a warning.
    """
    places = in_force._find(levels)
    if not (unseen := places < 0).any():
        return places
    odd, wrong = np.zeros((2, len(places)), dtype=bool)
    nearest, within = levels.nearest(in_force.labels)
    own = np.flatnonzero(~np.isnan(levels.numbers))
    all_whole = whole_numbers(levels.labels, face=True)[own].all()
    for at in np.flatnonzero(unseen):
        label = in_force.labels[at]
        if not is_name(label) and len(own):
            places[at], wrong[at] = nearest[at], not within[at] and _is_far(label, levels.take(own))
            odd[at] = not within[at] or (all_whole and not whole_numbers([label], face=True)[0])
        elif kin := [place for place, other in enumerate(levels.labels) if _are_kin(label, other)]:
            numbers = Levels(tuple(parts_of(levels.labels[place])[1] for place in kin))
            (found,), (inside,) = numbers.nearest([parts_of(label)[1]])
            places[at], odd[at] = kin[found], not inside
        else:
            places[at], odd[at], wrong[at] = AVERAGE, True, bool(levels.labels) and _is_slip(label, levels)

    problem = "has a level that the fit has not seen"
    known = f"Its levels are {first_few(levels.labels, most=8) or 'all empty'}"
    if levels.labels and in_force._share(odd) > 1 / 2 and in_force._policies[odd].sum() >= _FEW:
        wrong |= odd
    remedy = f"{known}. Correct it or, for another scale, fit the model again. Leave a new policy's level empty."
    in_force.refuse(wrong, problem, remedy)
    taken = [
        f"{in_force.labels[at]} as {'an average policy' if places[at] == AVERAGE else levels.labels[places[at]]}"
        for at in np.flatnonzero(unseen)
    ]
    in_force._warn(unseen, problem, f"The prior takes {first_few(taken, most=8)}.")
    return places


def refuse_strays(in_force: LevelsInForce) -> None:
    """Refuse a lowest or highest number that few policies have, and that a fit without them would refuse."""
    numbers = Levels(tuple(in_force.labels)).numbers
    order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
    for at, others in ((order[0], order[1:]), (order[-1], order[:-1])) if len(order) > _FEW else ():
        rest = Levels(tuple(in_force.labels)).take(others)
        if in_force._policies[at] < _FEW and _is_far(in_force.labels[at], rest):
            remedy = f"They run from {rest.labels[0]} to {rest.labels[-1]}. Correct it. Leave a new policy's empty."
            in_force.refuse(np.arange(len(numbers)) == at, "has a level far from the others", remedy)


def _is_far(label: Label, numbers: Levels) -> bool:
    """Whether a number is far beyond the others, however a percent sign on one side alone is read."""
    one_sided = is_percentage(label) != any(map(is_percentage, numbers.labels))

    def is_far(face: bool) -> bool:
        own, number = [number_of(other, face) for other in numbers.labels], number_of(label, face)
        return max(min(own) - number, number - max(own)) > _FAR * max(max(own) - min(own), 1)

    return is_far(False) and (not one_sided or is_far(True))


def _are_kin(label: Label, other: object) -> bool:
    return len(parts_of(label)) > 1 and series_key(label) == series_key(other)


def _is_slip(label: Label, levels: Levels) -> bool:
    """Whether it is a sign such as ``?``, a mistyped number, or much like one known name and less like the others.

    Any other name may be a rare level, such as ``M``.
    """
    word = str(name_key(label))
    names = [str(name_key(other)) for other in levels.labels if is_name(other)]
    best, second, *_ = sorted([0.0, 0.0, *(SequenceMatcher(None, word, name).ratio() for name in names)], reverse=True)
    mistyped = not word.isalpha() and not is_name(word.translate(_LIKE_DIGITS))
    return not word[:1].isalnum() or mistyped or (best >= _ALIKE and best > second)
