"""Synthetic drivers who decide, loss by loss, what to report: section 4.5 of Park, Kim and Ahn."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.datasets.park_setting import CLASSES, class_retention
from bmsfit.datasets.sizes import check_size
from bmsfit.errors import first_few
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales import checks
from bmsfit.scales.hunger import Retention
from bmsfit.scales.internal import (
    driver_plan,
    start_state,
    stationary_states,
)
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions.rules import Floats, Ints

_COLUMNS = {"state": np.intp, "premium": float, "accidents": int, "claims": int, "amount": float, "retained": float}


def simulate_drivers(
    retention: Retention | Mapping[Any, Retention] | None = None,
    *,
    drivers: int = 10_000,
    years: int = 5,
    weights: Mapping[Any, float] | Sequence[float] | None = None,
    start: Any = None,
    hunger: bool = True,
    seed: int = 0,
) -> Panel:
    """A synthetic panel of drivers who report only the losses above their retention.

    Accident counts and losses are independent of each other and from year to year. So any dependence between the
    reported counts and amounts comes from bonus hunger.

    Parameters
    ----------
    retention : Retention or mapping, optional
        From `optimal_retention`: one, or one for each named risk class. The default is the four classes of Park et al.
        on the Korean scale.
    drivers, years : int
    weights : mapping or list, optional
        The size of each risk class, in any unit. They are equal by default, or the paper's for its own classes.
    start : optional
        Where drivers begin: a level or state, a share for each level (a list, mapping or Series), or a frame of such
        shares with a column for each class. The default is the stationary distribution.
    hunger : bool
        False sets every retention to zero. The accidents stay the same for the same seed.
    seed : int

    Returns
    -------
    Panel
        With the columns ``policy``, ``year`` (from 1), ``risk_class``, ``level``, ``premium``, ``accidents``,
        ``claims`` and ``amount`` (those reported, and their total) and ``retained`` (the total of the others). A scale
        with a long memory adds ``state``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> bf.datasets.simulate_drivers(drivers=1000, years=3)
    <Panel: 3,000 contracts of 1,000 policies, 1 to 3>
    """
    if retention is None:
        retention = {name: class_retention("korean", name) for name in CLASSES}
        weights = {name: risk_class.weight for name, risk_class in CLASSES.items()} if weights is None else weights
    classes = _classes(retention)
    drivers, years = checks.whole("drivers", drivers, 1), checks.whole("years", years, 1)
    check_size(drivers, years)
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    member = rng.choice(len(classes), size=drivers, p=_class_shares(weights, list(classes)))

    columns: dict[str, Any] = {name: np.zeros((drivers, years), kind) for name, kind in _COLUMNS.items()}
    for number, (name, plan) in enumerate(classes.items()):
        rows = np.flatnonzero(member == number)
        shares = _start_shares(plan, start, name, bool(hunger))
        state = rng.choice(len(shares), size=len(rows), p=shares)
        for year in range(years):
            outcome = _drive(plan, state, bool(hunger), rng)
            for column, values in outcome.items():
                columns[column][rows, year] = values
            state = plan.scale.rule[state, np.minimum(outcome["claims"], plan.scale.rule.shape[1] - 1)]

    scale = next(iter(classes.values())).scale
    state = columns.pop("state").ravel()
    frame = {
        "policy": np.repeat(np.arange(1, drivers + 1), years),
        "year": np.tile(np.arange(1, years + 1), drivers),
        "risk_class": pd.Categorical.from_codes(np.repeat(member, years), pd.Index(list(classes), tupleize_cols=False)),
        "level": _labels(scale.levels, scale.state_levels[state]),
        **({"state": _labels(scale.states, state)} if len(scale.states) > len(scale.levels) else {}),
        **{name: values.ravel() for name, values in columns.items()},
    }
    return Panel(pd.DataFrame(frame, copy=False), id="policy", period="year")


def _drive(plan: Retention, state: Ints, hunger: bool, rng: np.random.Generator) -> dict[str, Floats | Ints]:
    """One year of drivers in `state`. Each pass takes the next accident of all who have one left."""
    driver, retentions = driver_plan(plan)
    last = retentions.shape[1] - 1
    accidents = rng.choice(len(driver.accidents), size=len(state), p=driver.accidents)
    claims, amount, retained = np.zeros_like(accidents), np.zeros(len(state)), np.zeros(len(state))
    rows = np.arange(len(state))
    for done in range(accidents.max(initial=0)):
        rows = rows[accidents[rows] > done]
        losses = driver.losses.draw(len(rows), rng)
        report = losses > (retentions[state[rows], np.minimum(claims[rows], last)] if hunger else 0.0)
        claims[rows] += report
        amount[rows] += losses * report
        retained[rows] += losses * ~report
    return dict(zip(_COLUMNS, (state, driver.premiums[state], accidents, claims, amount, retained), strict=True))


def _classes(retention: Any) -> dict[Hashable, Retention]:
    classes = dict(retention) if isinstance(retention, Mapping) else {"all": retention}
    if not classes or not all(isinstance(plan, Retention) for plan in classes.values()):
        raise TypeError("retention must be a result of optimal_retention, or a dict of them by risk class.")
    if len({(plan.scale.levels, plan.scale.states) for plan in classes.values()}) > 1:
        raise ValueError("The risk classes have scales with different levels or states. Simulate each scale apart.")
    return classes


def _class_shares(weights: Any, names: list[Hashable]) -> Floats:
    if weights is None:
        weights = np.ones(len(names))
    elif isinstance(weights, Mapping | pd.Series):
        given = dict(weights)
        weights = [given[name] for name in names] if set(given) == set(names) else []
    if np.size(weights) != len(names):
        raise ValueError(f"weights needs one value for each risk class: {first_few(names)}.")
    return _normalised("weights", weights)


def _start_shares(plan: Retention, start: Any, risk_class: Hashable, hunger: bool) -> Floats:
    """The probability of each state in the first year. A level stands for its state with no years to wait."""
    scale: Scale = plan.scale
    if start is None:
        shares = stationary_states(plan, hunger=hunger)
        if np.isnan(shares).any():
            raise ValueError("The scale has no stationary distribution to begin from. Give start.")
        return shares
    if isinstance(start, pd.DataFrame):
        if risk_class not in start.columns:
            raise ValueError(f"start has no column for the risk class {risk_class!r}. Give each class its shares.")
        start = start[risk_class]
    shares = np.zeros(len(scale.states))
    if isinstance(start, Mapping) or np.ndim(start):
        by_level = checks.by_level("start", start, scale.levels, default=0.0)
        shares[[start_state(scale, level) for level in scale.levels]] = _normalised("start", by_level)
    else:
        shares[start_state(scale, start)] = 1.0
    return shares


def _normalised(name: str, values: Any) -> Floats:
    shares = checks.vector(name, values, zero=True)
    if not shares.any():
        raise ValueError(f"{name} is zero throughout. Give at least one value above zero.")
    return shares / shares.sum()


def _labels(labels: Sequence[Hashable], positions: Ints) -> Any:
    """Numbers as they are, and text as categories in the scale's order."""
    if any(isinstance(label, str) for label in labels):
        return pd.Categorical.from_codes(positions, [str(label) for label in labels], ordered=True)
    return np.asarray(labels)[positions]
