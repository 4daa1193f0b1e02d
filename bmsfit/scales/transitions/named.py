"""Published scales.

Ireland and Italy are Tables 1 and 2 of Asmussen, "Modeling and Performance of Bonus-Malus Systems". Korea is Table 2
of Park, Kim and Ahn, "Does hunger for bonuses drive the dependence between claim frequency and severity?", with that
paper's -1/+2 rule. It states no entry level, so the level whose relativity is 100% stands for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.scales.transitions.rules import Ints, step_rule


@dataclass(frozen=True)
class Published:
    bottom: int
    entry: int
    percent: tuple[int, ...]  # from the bottom level up
    rule: Ints  # levels counted from 0


def _italian_rule() -> Ints:
    """One level down each year, and three up for each of the first four claims."""
    return np.clip(np.arange(18)[:, None] - 1 + 3 * np.arange(5), 0, 17)


NAMED = {
    "ireland": Published(
        bottom=1,
        entry=6,
        percent=(50, 60, 70, 80, 90, 100),
        rule=np.array([[1, 3, 6], [1, 4, 6], [2, 5, 6], [3, 6, 6], [4, 6, 6], [5, 6, 6]]) - 1,
    ),
    "italy": Published(
        bottom=1,
        entry=14,
        percent=(50, 53, 56, 59, 62, 66, 70, 74, 78, 82, 88, 94, 100, 115, 130, 150, 175, 200),
        rule=_italian_rule(),
    ),
    "korea": Published(
        bottom=0,
        entry=14,
        percent=(40, 42, 45, 48, 51, 54, 58, 61, 65, 69, 74, 83, 90, 95, 100, 108, 115, 123, 135, 150, 170, 200),
        rule=step_rule(top=21, up=2, penalty=0)[0],
    ),
}
