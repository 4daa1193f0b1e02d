"""Plots of a scale and its tariff."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bmsfit.models.effects.portfolios.intervals import TariffIntervals
from bmsfit.report.plots import _style as style
from bmsfit.scales.internal import (
    prices,
)
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.tariff import Tariff

_SHORTEST_TRACE = 6  # steps: as many as Table 6 of Oh et al. shows
_MANY_BARS = 100  # beyond which a bar with no edge may be thinner than a pixel, and vanish
_SETTLED = 1e-3  # the part of a measure's range below which a plot shows no change


def relativities(
    tariff: Tariff | TariffIntervals | Scale | Mapping[Any, Tariff | TariffIntervals | Scale], *, ax: Axes | None = None
) -> Axes:
    """The relativity at each level. The result of a fit's ``relativities`` gets a band for its intervals.

    Parameters
    ----------
    tariff : Tariff, the result of ``fit.relativities``, a Scale with relativities, or a mapping of these by name
        Several must have the same levels. A level with no relativity is left blank.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> ax = bf.plots.relativities(bf.Scale.named("italy"))
    """
    results = _by_name(tariff)
    tables = {name: _relativity_table(result) for name, result in results.items()}
    levels = _shared_levels(tables)
    ax = style.axes(ax, x="Level", y="Relativity")
    x = style.level_axis(ax.xaxis, levels)
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    for number, (name, table) in enumerate(tables.items()):
        look, table = style.series(number), table.reindex(levels)
        ax.plot(x, table["relativity"], label=style.plain(name or _method(results[name])), **look)
        if "lower" in table:
            label = f"{100 * (1 - results[name].alpha):.4g}% interval"
            ax.fill_between(x, table["lower"], table["upper"], color=look["color"], alpha=0.2, lw=0, label=label)
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def level_distribution(
    tariff: Tariff | TariffIntervals | pd.Series | Mapping[Any, Tariff | TariffIntervals | pd.Series],
    *,
    ax: Axes | None = None,
) -> Axes:
    """The share of policies at each level, as bars.

    Parameters
    ----------
    tariff : Tariff, Series, or a mapping of these by name
        A Series is a distribution such as ``scale.stationary(...)``. Several must have the same levels.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> ax = bf.plots.level_distribution(bf.Scale.named("italy").stationary(0.1))
    """
    shares = {name: _shares(result) for name, result in _by_name(tariff).items()}
    levels = _shared_levels(shares)
    ax = style.axes(ax, x="State" if levels.name == "state" else "Level", y="Share of policies")
    x = style.level_axis(ax.xaxis, levels)
    width = 0.8 * min(np.diff(x), default=1) / len(shares)
    for number, (name, values) in enumerate(shares.items()):
        places = x + width * (number - (len(shares) - 1) / 2)
        colour, heights = style.series(number)["color"], values.reindex(levels)
        edge = 0.8 * (len(levels) * len(shares) > _MANY_BARS)
        ax.bar(places, heights, width, color=colour, edgecolor=colour, linewidth=edge, label=style.plain(name))
    style.percent(ax.yaxis)
    if any(shares):
        style.legend(ax)
    return ax


def convergence(
    scale: Scale | Mapping[Any, Scale],
    risk: float | Portfolio | Iterable[float],
    *,
    years: int = 30,
    start: Hashable | None = None,
    dispersion: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """The distance to the stationary distribution by year, from 0 to 2: Figures 4 and 12 of Asmussen.

    Parameters
    ----------
    scale : Scale, or a mapping of them by name
    risk : float, Portfolio or several floats
        One claim rate, a portfolio to average over, or a rate for each line.
    years, start, dispersion
        As for `Scale.distance_to_stationarity`.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> ax = bf.plots.convergence(bf.Scale.named("italy"), [0.05, 0.2])
    """
    risks = list(risk) if isinstance(risk, Iterable) else [risk]
    if not risks:
        raise ValueError("risk is empty. Give a claim rate, several, or a Portfolio.")
    lines = []
    for name, each in _by_name(scale).items():
        if not isinstance(each, Scale):
            raise ValueError(f"Expected a Scale, such as tariff.scale, not a {type(each).__name__}.")
        for one in risks:
            distances = each.distance_to_stationarity(one, years, start=start, dispersion=dispersion)
            words = "portfolio mean" if isinstance(one, Portfolio) else f"claim rate {one:g}"
            lines.append((f"{name}, {words}" if name else words.capitalize(), distances))
    ax = style.axes(ax, x="Years in the portfolio", y="Distance to stationarity (0 to 2)")
    for number, (label, distances) in enumerate(lines):
        ax.plot(distances.index, distances, label=style.plain(label), **style.series(number, markers=False))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set_ylim(0, 2.05)
    ax.margins(x=0)
    style.legend(ax)
    return ax


def trace(tariff: Tariff | TariffIntervals, *, ax: Axes | None = None) -> Axes:
    """HMSE and FIX after each step of the full optimisation, until neither moves visibly: Figure 1 of Oh et al.

    The axes returned hold the HMSE. FIX is on a twin at their right.

    Parameters
    ----------
    tariff : Tariff
        One found with ``method="full"``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> tariff = bf.relativities(bf.Scale.step(top=9, up=2), portfolio, method="full")
    >>> ax = bf.plots.trace(tariff)
    """
    steps = _tariff(tariff).trace if isinstance(tariff, Tariff | TariffIntervals) else None
    if steps is None:
        raise ValueError("Only a full optimisation has a trace. Use relativities(scale, portfolio, method='full').")
    values = steps[["hmse", "fix"]]
    moving = ((values - values.iloc[-1]).abs() > _SETTLED * (values.max() - values.min())).any(axis=1)
    steps = steps.iloc[: max(np.flatnonzero(moving).max(initial=0) + 2, _SHORTEST_TRACE)]

    ax = style.axes(ax, x="Step, and what it updates", y="HMSE")
    twin: Any = style.axes(ax.twinx(), y="FIX")  # type: ignore[arg-type]
    twin.grid(False)
    twin.spines["right"].set(visible=True, color=style.GREY)
    lines = ax.plot(steps.index, steps["hmse"], label="HMSE (left)", **style.series(0))
    lines += twin.plot(steps.index, steps["fix"], label="FIX (right)", **style.series(1))
    ticks = steps["updated"].iloc[:: math.ceil(len(steps) / 7)]
    ax.set_xticks(ticks.index, [f"{step}\n{updated}" for step, updated in ticks.items()])
    style.legend(twin, handles=lines, loc="upper right")
    return ax


def _by_name(results: Any) -> dict[str, Any]:
    """One result has the empty name."""
    if not isinstance(results, Mapping):
        return {"": results}
    if not results:
        raise ValueError("There is nothing to plot: the mapping is empty.")
    return {str(name): result for name, result in results.items()}


def _shared_levels(tables: Mapping[str, pd.DataFrame | pd.Series]) -> pd.Index:
    (first, levels), *others = ((name, table.index) for name, table in tables.items())
    for name, own in others:
        if set(own) != set(levels):
            raise ValueError(f"{name!r} and {first!r} have different levels. Plot each on axes of its own.")
    return levels


def _tariff(result: Tariff | TariffIntervals) -> Tariff:
    return result.tariff if isinstance(result, TariffIntervals) else result


def _tariff_table(result: object, alternative: str) -> pd.DataFrame:
    if not isinstance(result, Tariff | TariffIntervals):
        raise ValueError(f"Expected the result of relativities(...) or {alternative}, not a {type(result).__name__}.")
    return result.table


def _relativity_table(result: Tariff | TariffIntervals | Scale) -> pd.DataFrame:
    if isinstance(result, Scale):
        return pd.DataFrame({"relativity": prices(result)}, index=pd.Index(result.levels, name="level"))
    return _tariff_table(result, "a Scale")


def _shares(result: Tariff | TariffIntervals | pd.Series) -> pd.Series:
    return result if isinstance(result, pd.Series) else _tariff_table(result, "a Series by level")["probability"]


def _method(result: Tariff | TariffIntervals | Scale) -> str:
    if isinstance(result, Scale):
        return "The scale's own"
    method = _tariff(result).method
    return f"Method: {method}" + " (mean over classes)" * method.startswith("individual")
