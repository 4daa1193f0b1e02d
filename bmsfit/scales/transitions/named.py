"""Published scales, each with its source. They need not be the ones now in force."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from bmsfit.scales.transitions.rules import Ints, step_rule

_ASMUSSEN = 'Asmussen, "Modeling and Performance of Bonus-Malus Systems", Table {}'
_TEXTBOOK = '"Loss Data Analytics", second edition, chapter "Experience Rating using Bonus-Malus"'

_State = tuple[int, int]  # a level, and the years that the rule remembers


@dataclass(frozen=True)
class Published:
    """The arrays of a scale. `rule`, `entry` and `state_levels` hold positions."""

    source: str
    levels: Sequence[Hashable]
    percent: Sequence[float]  # by level
    rule: Ints
    entry: int
    state_levels: Ints
    states: Sequence[Hashable] | None = None


def _plain(source: str, percent: Sequence[float], rule: Ints, *, entry: int, bottom: int = 0) -> Published:
    """A scale with no memory. Its `rule` counts levels from 0, and is held within them."""
    count = len(percent)
    held = np.clip(rule, 0, count - 1)
    return Published(source, range(bottom, bottom + count), percent, held, entry - bottom, np.arange(count))


def _moves(levels: int, *steps: int) -> Ints:
    """The rule that moves every level by the same `steps` after 0, 1, ... claims."""
    return np.arange(levels)[:, None] + np.array(steps)


def _unfold(move: Callable[[_State, int], _State], entry: _State, counts: int) -> tuple[list[_State], Ints]:
    """The states that `move` leads to from `entry`, in order, and the rule between them."""
    following, waiting = {}, [entry]
    while waiting:
        if (state := waiting.pop()) not in following:
            following[state] = [move(state, claims) for claims in range(counts)]
            waiting += following[state]
    places = {state: place for place, state in enumerate(sorted(following))}
    return list(places), np.array([[places[after] for after in following[state]] for state in places])


def ireland() -> Published:
    rule = np.array([[1, 3, 6], [1, 4, 6], [2, 5, 6], [3, 6, 6], [4, 6, 6], [5, 6, 6]]) - 1
    return _plain(_ASMUSSEN.format(1), (50, 60, 70, 80, 90, 100), rule, entry=6, bottom=1)


def italy() -> Published:
    """One level down each year, and three up for each of the first four claims."""
    percent = (50, 53, 56, 59, 62, 66, 70, 74, 78, 82, 88, 94, 100, 115, 130, 150, 175, 200)
    return _plain(_ASMUSSEN.format(2), percent, _moves(18, -1, 2, 5, 8, 11), entry=14, bottom=1)


def korea() -> Published:
    """The paper's -1/+2 rule. It states no entry level, so the level whose relativity is 100% stands for it."""
    source = (
        'Park, Kim and Ahn, "Does hunger for bonuses drive the dependence between claim frequency and severity?", '
        "Table 2"
    )
    percent = (40, 42, 45, 48, 51, 54, 58, 61, 65, 69, 74, 83, 90, 95, 100, 108, 115, 123, 135, 150, 170, 200)
    return _plain(source, percent, step_rule(top=21, up=2, penalty=0)[0], entry=14)


def brazil() -> Published:
    """Level 0 is the worst, here and in the next three. Each claim loses one level."""
    return _plain(_TEXTBOOK, (100, 90, 85, 80, 75, 70, 65), _moves(7, 1, -1, -2, -3, -4, -5, -6), entry=0)


def malaysia() -> Published:
    """Any claim loses the whole discount."""
    return _plain(_TEXTBOOK, (100, 75, 70, 61.67, 55, 45), _moves(6, 1, -5), entry=0)


def singapore() -> Published:
    """Private cars. One claim loses three levels, and two lose all."""
    source = "General Insurance Association of Singapore, motor guide"
    return _plain(source, (100, 90, 80, 70, 60, 50), _moves(6, 1, -3, -5), entry=0)


def switzerland() -> Published:
    """Each claim loses four levels."""
    percent = (270, 250, 230, 215, 200, 185, 170, 155, 140, 130, 120, 110, 100, 90, 80, 75, 70, 65, 60, 55, 50, 45)
    return _plain(_TEXTBOOK, percent, _moves(22, 1, -4, -8, -12, -16, -20, -24), entry=12)


def belgium(special_rule: bool = False) -> Published:
    """Private use: one level down each year, and five up for each claim.

    Under the special rule no policy is above level 14 after four claim-free years in a row. The state ``(l)a`` has had
    ``a`` such years. They are counted only where the rule would bring the policy down sooner than the plain steps.
    """
    source = (
        'Denuit, Maréchal, Pitrebois and Walhin, "Actuarial Modelling of Claim Counts", chapter 4, with the premiums '
        "of a public consumer guide to the same scale"
    )
    percent = (54, 54, 54, 57, 60, 63, 66, 69, 73, 77, 81, 85, 90, 95, 100, 105, 111, 117, 123, 130, 140, 160, 200)
    if not special_rule:
        return _plain(source, percent, _moves(23, -1, 4, 9, 14, 19, 24), entry=11)

    def move(state: _State, claims: int) -> _State:
        level = min(max(state[0] - 1 + 5 * claims, 0), 22)
        run = 0 if claims else state[1] + 1
        if run == 4:
            return min(level, 14), 0
        return level, run if level - (4 - run) > 14 else 0

    states, rule = _unfold(move, (11, 0), counts=6)
    state_levels, names = np.array([level for level, _ in states]), [f"({level}){run}" for level, run in states]
    return Published(source, range(23), percent, rule, states.index((11, 0)), state_levels, names)


def france() -> Published:
    """The coefficient de réduction-majoration, for private use and claims with full liability.

    The levels are the coefficients. The state ``(c)1`` above 1.00 has had one claim-free year, and ``(0.50)a`` has
    completed ``a`` claim-free years at 0.50. A year's claims are rounded together, once. After three completed years at
    0.50 the first claim is free, any others of that year count, and the three years must be earned again.
    """

    def move(state: _State, claims: int) -> _State:
        hundredths, years = state
        if claims:
            counted = claims - (state == (50, 3))
            return min(hundredths * 5**counted // 4**counted, 350), 0
        if hundredths == 50:
            return 50, min(years + 1, 3)
        lowered = max(hundredths * 95 // 100, 50)
        if years:  # the second claim-free year in a row
            return min(lowered, 100), 0
        return lowered, int(lowered > 100)

    states, rule = _unfold(move, (100, 0), counts=11)  # ten claims take any state to 3.50
    percent, state_levels = np.unique([hundredths for hundredths, _ in states], return_inverse=True)
    names = [f"({hundredths / 100:.2f}){years}" for hundredths, years in states]
    source = "Code des assurances, annex to article A121-1"
    return Published(
        source, (percent / 100).tolist(), percent.tolist(), rule, states.index((100, 0)), state_levels, names
    )


NAMED: dict[str, Callable[[], Published]] = {
    scale.__name__: scale
    for scale in (belgium, brazil, france, ireland, italy, korea, malaysia, singapore, switzerland)
}
