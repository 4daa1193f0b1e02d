"""What a fit or a rating plan charges each policy, in one form whatever the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.fitting.results import CountFit
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel, derived
from bmsfit.plans.plan import RateTable, RatingPlan
from bmsfit.plans.states import states_of, walk
from bmsfit.scales.internal import prices
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.tariff import Tariff

Rater = CountFit | RatingPlan


@dataclass(frozen=True, eq=False)
class Quotes:
    """Arrays are by policy. A premium is for one unit of exposure, with the covariates of the policy's last row."""

    premium: Floats
    in_money: bool  # or else in claims
    level: np.ndarray | None
    relativity: Floats | None


def require_rater(tariff: object, name: str, error: type[Exception] = TypeError) -> None:
    if isinstance(getattr(tariff, "tariff", tariff), Tariff):
        raise error(
            f"{name} is a tariff for risk classes, which knows nothing of a policy's covariates. Join it to the fit "
            "that gave its portfolio: RatingPlan(fit, tariff)."
        )
    if not isinstance(tariff, Rater):
        raise error(f"{name} must be a fit of claim counts or a RatingPlan, not a {type(tariff).__name__}.")


def quote(tariff: Any, panel: Panel, *, renewal: bool = False) -> Quotes:
    """The premium of each policy's last contract, or with `renewal` that of the contract after it."""
    layout = panel.internal.layout
    if renewal and isinstance(tariff, RatingPlan | EffectFit):
        table = tariff.renewal(panel)
    elif isinstance(tariff, RatingPlan):
        table = tariff._by_policy(panel, np.ones(panel.n_policies, dtype=bool), coming=False)
    else:
        last = layout.user_rows(layout.ends)
        table = pd.DataFrame(
            {name: own.iloc[last].to_numpy() for name, own in tariff._scored(_whole_years(panel)).items()}
        )
        if table["predicted"].isna().any():
            raise DataError(
                f"Some policies have no contract from rating_from={tariff.model.rating_from!r} on, so the fit cannot "
                "rate them. Take the policies in force at a later date."
            )
        if renewal and "level" in table:
            coming = tariff.renewal(panel).set_axis(table.index)
            change = coming["relativity"] / table["relativity"]
            table = coming.assign(predicted=table["predicted"] * change)
    level, relativity = (table[name].to_numpy() if name in table else None for name in ("level", "relativity"))
    return Quotes(table.get("premium", table["predicted"]).to_numpy(), "premium" in table, level, relativity)


def scale_of(tariff: Any) -> Scale | None:
    """The tariff's rule table, if it has one that moves on a single count."""
    if isinstance(tariff, RatingPlan):
        return tariff.scale
    has_table = len(tariff.model._scope) == 1 and getattr(tariff.model, "limits", None) != "final"
    return getattr(tariff, "scale", None) if has_table else None


def scope_of(tariff: Any) -> str:
    """The column of counts that moves a tariff's scale."""
    return tariff.scope if isinstance(tariff, RatingPlan) else tariff.model._scope[0]


def start_of(tariff: Any) -> str | None:
    """The column of levels in force that a tariff reads."""
    return tariff.start if isinstance(tariff, RatingPlan) else getattr(tariff.model, "start", None)


def a_priori_rates(tariff: Any, panel: Panel, rows: np.ndarray) -> Floats:
    """The claims a year that the formula alone gives the flagged `rows`."""
    if isinstance(tariff, RatingPlan):
        return tariff.fit._a_priori(panel, rows)[0][rows]
    return tariff._a_priori(panel, rows)[0][rows]


def rate_table(tariff: Any) -> RateTable:
    """The relativities of a tariff with a scale, at the rates of `table_rates`."""
    if isinstance(tariff, RatingPlan):
        return tariff._table
    if (blend := getattr(tariff, "_blend", None)) is None:
        return RateTable(np.ones(1), prices(tariff.scale)[None])
    rates = np.exp([blend.low, blend.high])
    return RateTable(rates, np.array([prices(tariff.scale_at(rate)) for rate in rates]))


def table_rates(tariff: Any, panel: Panel, term: Floats) -> Floats:
    """(policies,) the a priori claims of the last row: a contract's for a rating plan, and a year's for a fit."""
    last = np.zeros(len(panel), dtype=bool)
    last[panel.internal.layout.ends] = True
    return a_priori_rates(tariff, panel, last) * (term if isinstance(tariff, RatingPlan) else 1.0)


def last_states(tariff: Any, panel: Panel) -> Ints:
    """(policies,) the state of each policy's last contract. A fractional level counts as the nearest whole one."""
    layout, scale = panel.internal.layout, tariff.scale
    if isinstance(tariff, RatingPlan):
        return tariff._walk(panel, complete=False)[0][layout.ends]
    levels = tariff.levels(panel)
    states = layout.sort(states_of(scale, levels.round() if levels.dtype.kind == "f" else levels))
    last = states[layout.ends]
    if len(scale.states) > len(scale.levels):  # the level does not tell how far a run has come
        known = ~layout.in_last_contract & (states >= 0)
        first = np.where(states[layout.starts] < 0, last, states[layout.starts])
        walked = walk(scale, panel, first, panel.internal.counts(scope_of(tariff), known))[0][layout.ends]
        last = np.where(scale.state_levels[walked] == scale.state_levels[last], walked, last)
    return last


def _whole_years(panel: Panel) -> Panel:
    """The panel with one unit of exposure on each policy's last row. No contract is rated on that row's past."""
    if panel.exposure is None:
        return panel
    layout, exposure = panel.internal.layout, panel.internal.numbers(panel.exposure).copy()
    exposure[layout.user_rows(layout.ends)] = 1.0
    return derived(panel.frame.assign(**{panel.exposure: exposure}), panel.internal.roles)
