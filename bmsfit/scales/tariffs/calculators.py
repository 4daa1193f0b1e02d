"""Optimal relativities, and the measures of a table that the user brings."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from bmsfit.errors import check_choice, first_few, warn
from bmsfit.scales import checks
from bmsfit.scales.levels import Levels
from bmsfit.scales.portfolio.classes import Portfolio, warn_of_other_count
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs import criteria, measures
from bmsfit.scales.tariffs.constraints import Constraints
from bmsfit.scales.tariffs.criteria import CRITERIA, Solution
from bmsfit.scales.tariffs.moments import RAREST, Moments, integrate
from bmsfit.scales.tariffs.tariff import Tariff


def relativities(
    scale: Scale,
    portfolio: Portfolio,
    *,
    method: str = "shared",
    sojourn: Sojourn | None = None,
    monotone: bool = False,
    linear: bool = False,
    max_spread: float | None = None,
    rebalance: bool = False,
    anchor_level: Hashable | None = None,
    anchor_value: float | None = None,
) -> Tariff:
    """The optimal relativities of a scale for a portfolio.

    Parameters
    ----------
    scale : Scale
        Its own relativities, if any, play no part.
    portfolio : Portfolio
    method : {"shared", "norberg", "full", "individual", "unbiased", "none"}
        ``shared`` has the least HMSE at the a priori rates. ``norberg`` is the mean effect at each level. ``full``
        optimises the rates too. ``individual`` gives each class its own table. ``unbiased`` is the shared table with
        rates at which each class pays its expected cost. ``none`` is no experience rating.
    sojourn : Sojourn, optional
        How long policies stay. By default they stay for ever, and the levels are stationary.
    monotone : bool
        Find the best table that never falls from a better level to a worse one.
    linear : bool
        Find the best table that is a straight line in the level, as in Gilde and Sundt. Levels with text for labels
        are taken as equally spaced.
    max_spread : float, optional
        Find the best table whose highest relativity is at most this many times its lowest.
    rebalance : bool
        Scale the optimal table by one factor, so that premium income equals expected claims.
    anchor_level, anchor_value : optional
        The full method's table and rates are unique only up to a factor. It is chosen to give `anchor_level` the
        relativity `anchor_value`, q in equation (28) of Oh et al. As there, the defaults are the middle level and
        its relativity in the shared table.

    Returns
    -------
    Tariff
        The base rates and the relativities, with their measures.

    Warns
    -----
    BmsfitWarning
        If no policy is ever at some level. Its relativity is NaN.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> tariff = bf.relativities(bf.Scale.step(top=9, up=2), portfolio)
    >>> round(tariff.hmse, 4), round(tariff.fix, 4)  # Table 5 of Oh et al.
    (0.1629, 0.3075)
    """
    anchor = anchor_level, anchor_value
    tariff = optimise(scale, portfolio, method, sojourn, monotone, max_spread, rebalance, *anchor, linear=linear)
    warn_of_other_count(scale, portfolio)
    _report_empty_levels(tariff)
    return tariff


def optimise(
    scale: Scale,
    portfolio: Portfolio,
    method: str,
    sojourn: Sojourn | None,
    monotone: bool,
    max_spread: float | None,
    rebalance: bool = False,
    anchor_level: Hashable | None = None,
    anchor_value: float | None = None,
    *,
    linear: bool = False,
) -> Tariff:
    """`relativities` without its warnings."""
    check_choice("method", method, CRITERIA)
    if method != "full" and (anchor_level is not None or anchor_value is not None):
        raise ValueError("Only method='full' takes an anchor: every other table is unique. See also Tariff.rebalanced.")
    spread = None if max_spread is None else checks.number("max_spread", max_spread, 1)
    moments = integrate(scale, portfolio, sojourn)
    constraints = Constraints(_direction(scale) if monotone else 0, spread, _places(scale) if linear else None)
    solution = CRITERIA[method](moments, constraints)
    constraints.check(solution.table[moments.weights > 0] if solution.table.ndim > 1 else solution.table)
    if rebalance:
        solution = replace(solution, table=solution.table / measures.balance(moments, solution.rates, solution.table))
    if method == "full":
        solution = _anchored(solution, scale, moments, constraints, anchor_level, anchor_value)
    name = method + ", monotone" * bool(monotone) + ", linear" * bool(linear) + ", rebalanced" * bool(rebalance)
    return Tariff(name, portfolio, sojourn, scale, moments, solution)


def evaluate_tariff(
    scale: Scale,
    portfolio: Portfolio,
    *,
    relativities: Any = None,
    rates: Any = None,
    sojourn: Sojourn | None = None,
) -> Tariff:
    """The measures of a table as it stands. The result's `rebalanced` and `unbiased` mend its level and its bias.

    Parameters
    ----------
    scale : Scale
    portfolio : Portfolio
    relativities : list, mapping or function, optional
        One for each level. The default is the scale's own.
    rates : array_like (classes,), optional
        Each class's base rate. The default is its a priori premium.
    sojourn : Sojourn, optional
        How long policies stay. By default the levels are stationary.

    Returns
    -------
    Tariff
        The given table and rates, with their measures.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> current = bf.evaluate_tariff(bf.Scale.named("italy"), portfolio)
    >>> round(current.spread, 1)
    4.0
    """
    moments = integrate(scale, portfolio, sojourn)
    warn_of_other_count(scale, portfolio)
    table = (scale if relativities is None else scale.with_relativities(relativities))._prices()
    rates = moments.priori if rates is None else portfolio._align("rates", rates)
    return Tariff("given", portfolio, sojourn, scale, moments, Solution(rates, table))


def _direction(scale: Scale) -> int:
    """1 if claims lead to later levels, as is usual, and -1 if to earlier ones, as where levels count bonus years."""
    after = scale.state_levels[scale.rule]
    return 1 if (after[:, -1] - after[:, 0]).sum() >= 0 else -1


def _places(scale: Scale) -> tuple[float, ...]:
    """Where each level stands, from 0 for the first to 1 for the last: by its number, or else by its position."""
    values = Levels(scale.levels).numbers
    steps = np.diff(values)
    if np.isnan(values).any() or not ((steps > 0).all() or (steps < 0).all()):
        values = np.arange(len(values), dtype=float)
    return tuple((values - values[0]) / (values[-1] - values[0] or 1))


def _anchored(
    solution: Solution, scale: Scale, moments: Moments, constraints: Constraints, level: Any, value: float | None
) -> Solution:
    shared = criteria.shared(moments, constraints).table
    defined = np.flatnonzero(~np.isnan(solution.table * shared))
    if level is None:
        place = int(defined[max(len(defined) // 2 - 1, 0)])
    elif (place := checks.position("anchor_level", level, scale.levels)) not in defined:
        raise ValueError(f"No policy is ever at anchor_level {level!r}, so it has no relativity. Choose another.")
    target = shared[place] if value is None else checks.vector("anchor_value", [value])[0]
    factor = target / solution.table[place]
    return replace(solution, rates=solution.rates / factor, table=solution.table * factor)


def _report_empty_levels(tariff: Tariff) -> None:
    scale, missing = tariff._scale, np.isnan(tariff._relativities)
    if not missing.any():
        return
    unreachable = scale.unreachable
    empty = [level for level in scale._index[missing] if level not in unreachable]
    if unreachable:
        warn(f"No claim history leads to level {first_few(unreachable)}, so its relativity is undefined (NaN).")
    if empty and tariff.sojourn is None:
        warn(
            f"In the stationary state no policy is at level {first_few(empty)} (the probability is below {RAREST:g}), "
            "so its relativity is undefined (NaN). A sojourn gives one to a level that only new policies pass through."
        )
    elif empty:
        warn(
            f"No policy reaches level {first_few(empty)} within its sojourn (the probability is below {RAREST:g}), so "
            "its relativity is undefined (NaN). Allow a longer sojourn, or choose that relativity yourself."
        )
