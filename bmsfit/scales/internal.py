"""What the rest of the package needs of scales, tariffs and retentions, beyond their public attributes.

It is not public, and may change in any release.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from bmsfit.scales.levels import Levels
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions.rules import Floats, Ints

if TYPE_CHECKING:
    from bmsfit.scales.hunger.driver import Driver
    from bmsfit.scales.hunger.retention import Retention
    from bmsfit.scales.portfolio.sojourn import Sojourn
    from bmsfit.scales.tariffs.tariff import Tariff

scale_of_states = Scale._from_states  # a scale from raw arrays of positions; `moves_on=` names a fitted count


def prices(scale: Scale) -> Floats:
    """The relativities by level. A `ValueError` names the remedy if the scale has none."""
    return scale._prices()


def start_state(scale: Scale, start: Hashable | None = None) -> int:
    """The position of the state for `start`, which is a state, a level, or None for the entry."""
    return scale._start(start)


def named_states(scale: Scale) -> tuple[Levels, Ints]:
    """The labels of the states and of the levels, and the position of the state that each stands for."""
    return scale._named_states


def with_entry(scale: Scale, entry: Hashable) -> Scale:
    """The scale with another level or state for a new policy."""
    moved = Scale.from_table(scale.to_frame(), entry=entry, percent=False)
    return replace(moved, moves_on=scale.moves_on, source=scale.source)


def given_scale(tariff: Tariff) -> Scale:
    """The scale that the tariff was worked out for, with the relativities that it came with."""
    return tariff._scale


def all_measures(tariff: Tariff) -> pd.Series:
    """The tariff's `measures`, and Lemaire's two."""
    return tariff._all_measures


def tariff_text(tariff: Tariff, by_level: pd.DataFrame) -> str:
    """The tariff's summary, with `by_level` in the place of its own table."""
    return tariff._summary(by_level)


def curve_inputs(tariff: Tariff) -> tuple[Scale, Sojourn | None, float]:
    """The priced scale, the sojourn and the dispersion for a curve by claim rate. Classes play no part in one."""
    sojourn = tariff.sojourn and replace(tariff.sojourn, _entries=None, _sojourns=None)
    return tariff.scale, sojourn, tariff.portfolio._driving.dispersion


def sojourn_kind(sojourn: Sojourn) -> str:
    """The sojourn's distribution in a few words."""
    return sojourn._description + "; some classes have their own entry level or stay" * sojourn._by_class


def driver_plan(retention: Retention) -> tuple[Driver, Floats]:
    """The driver, and the retentions by state and by the claims already reported."""
    return retention._driver, retention._retentions


def stationary_states(retention: Retention, *, hunger: bool) -> Floats:
    """The long-run distribution over states, with or without bonus hunger."""
    return retention._stationary[hunger]
