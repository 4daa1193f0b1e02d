"""The five papers, and the checks of each."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from bmsfit.studies.replication import ahn, asmussen, boucher, oh, park
from bmsfit.studies.replication.check import Check


class Paper(NamedTuple):
    citation: str
    checks: Callable[[], list[Check]]


PAPERS = (
    Paper(
        'Ahn, Cheung, Oh and Woo, "Optimal relativities in a modified Bonus-Malus system with long memory transition '
        'rules and frequency-severity dependence"',
        ahn.checks,
    ),
    Paper('Oh, Lee, Park and Ahn, "Double-Counting Problem of the Bonus-Malus System"', oh.checks),
    Paper(
        'Asmussen, "Modeling and Performance of Bonus-Malus Systems: Stationarity versus Age-Correction"',
        asmussen.checks,
    ),
    Paper('Boucher, "Bonus-Malus Scale models: creating artificial past claims history"', boucher.checks),
    Paper(
        'Park, Kim and Ahn, "Does hunger for bonuses drive the dependence between claim frequency and severity?"',
        park.checks,
    ),
)
