"""Plots of a fitted bonus-malus model."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator
from scipy.special import gammaincinv

from bmsfit.errors import check_choice
from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.claim_score.levels import ENTRY
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.fitting.results import check_alpha
from bmsfit.panel.contracts.panel import Panel
from bmsfit.report.estimates import setting_labels
from bmsfit.report.plots import _style as style

# Near the top, a unit of log-likelihood matters. Far from it, only the order of size does.
_GAPS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def observed_vs_predicted(
    fit: ScaleFit, panel: Panel | None = None, *, alpha: float = 0.05, ax: Axes | None = None
) -> Axes:
    """The claim frequency observed at each level of a fitted scale, against that which it predicts.

    Parameters
    ----------
    fit : BMSFit or TableBMSFit
    panel
        The contracts to judge it on. The default is the fitted ones.
    alpha
        Each observed frequency has Garwood's exact Poisson interval, at the level ``1 - alpha``. It makes no allowance
        for overdispersion.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.BMS("all_claims ~ region").fit(panel)
    >>> ax = bf.plots.observed_vs_predicted(fit)
    """
    _check(fit, alpha)
    table = fit.by_level(panel)
    ax = style.axes(ax, x="Level", y="Claims a year")
    at, claims, years = (
        style.level_axis(ax.xaxis, table.index),
        table["claims"].to_numpy(),
        table["exposure"].to_numpy(),
    )
    lower = np.nan_to_num(gammaincinv(claims, alpha / 2)) / years
    upper = gammaincinv(claims + 1, 1 - alpha / 2) / years
    ax.plot(at, table["predicted"], color=style.BLUE, linewidth=1.8, label="Predicted")
    ax.errorbar(
        at,
        table["observed"],
        [table["observed"] - lower, upper - table["observed"]],
        fmt="o",
        color=style.RED,
        markersize=3.5,
        linewidth=0.9,
        label=f"Observed, with {_coverage(alpha)} interval",
    )
    # The interval of a level with a contract or two must not flatten all the others.
    ax.set_ylim(0, 1.05 * min(upper.max(), 1.3 * table[["observed", "predicted"]].to_numpy().max()))
    style.legend(ax, loc="upper left")
    return ax


def fitted_relativities(fit: ScaleFit, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """The relativity of each level of a fitted scale, in the band of its Wald interval at the level ``1 - alpha``.

    Parameters
    ----------
    fit : BMSFit or TableBMSFit
    alpha : float
        The band takes the jump and the limits as known. `bmsfit.bootstrap` allows for their search.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.BMS("all_claims ~ region").fit(panel)
    >>> ax = bf.plots.fitted_relativities(fit)
    """
    _check(fit, alpha)
    ax = style.axes(ax, x="Level", y=f"Relativity to level {ENTRY if isinstance(fit, BMSFit) else fit.scale.entry}")
    table = fit._relativity_table(alpha)
    at, (middle, low, high) = style.level_axis(ax.xaxis, table.index), table.to_numpy().T
    ax.axhline(1, color=style.GREY, linewidth=0.7)
    ax.plot(at, middle, label="Fitted", **style.series(0, markers=len(at) <= 60))
    ax.fill_between(at, low, high, color=style.BLUE, alpha=0.2, linewidth=0, label=f"{_coverage(alpha)} interval")
    ax.set_ylim(bottom=0)
    style.legend(ax, loc="upper left")
    return ax


def likelihood_surface(fit: BMSFit, *, x: str | None = None, y: str | None = None, ax: Axes | None = None) -> Axes:
    """How far below the chosen scale's log-likelihood the other candidates of the search lie.

    Each cell is the best candidate with its two values. A candidate that the search only screened has the screen's
    estimate, and one that it never reached is blank. If one integer alone was searched, the plot is a curve.

    Parameters
    ----------
    fit : BMSFit
    x, y
        Columns of ``fit.profile``, such as ``"jump"`` and ``"level_min"``. By default, the highest level across and
        the jump upwards, or whichever others were searched.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.BMS("all_claims ~ region").fit(panel)
    >>> ax = bf.plots.likelihood_surface(fit, x="level_min", y="level_max")
    """
    _check(fit, kind=BMSFit)
    profile = fit.profile
    settings = list(profile.columns.drop(["llf", "llf_screen"]))
    for argument, name in {"x": x, "y": y}.items():
        if name is not None:
            check_choice(argument, name, settings)
    if x is not None and x == y:
        raise ValueError(f"x and y are both {x!r}. Name two different settings.")
    free = [name for name in settings if profile[name].nunique() > 1 and name not in (x, y)]
    if x is None and not free and y is None:
        raise ValueError("This fit searched nothing, so it has no surface. Give jump or a limit as a range.")
    if x is None:
        x, y = (free.pop(), y) if free else (y, None)
    y = y or next(iter(free), None)
    assert x is not None
    profile["gap"] = (fit.llf - profile["llf"].fillna(profile["llf_screen"])).clip(lower=0)
    labels = setting_labels(fit.model._scope)
    return _curve(profile, x, labels, ax) if y is None else _map(profile, x, y, labels, ax)


def _curve(profile: pd.DataFrame, x: str, labels: dict[str, str], ax: Axes | None) -> Axes:
    gaps = profile.groupby(x)["gap"].min()
    ax = style.axes(ax, x=labels[x], y="Log-likelihood, less the best")
    ax.plot(style.level_axis(ax.xaxis, gaps.index), -gaps, **style.series(0))
    _mark_best(ax, profile.loc[0, x], 0)
    return ax


def _map(profile: pd.DataFrame, x: str, y: str, labels: dict[str, str], ax: Axes | None) -> Axes:
    gaps = profile.groupby([y, x])["gap"].min().unstack()
    ax = style.axes(ax, x=labels[x], y=labels[y])
    ax.grid(False)
    largest = np.nanmax(gaps.to_numpy())
    bounds = _GAPS[: max(3, int(np.searchsorted(_GAPS, largest)) + 1)]
    colours = matplotlib.colormaps[f"{style.SEQUENTIAL}_r"]
    norm = BoundaryNorm(bounds, colours.N, extend="max" if largest > bounds[-1] else "neither")
    cells = np.ma.masked_invalid(gaps.to_numpy())
    mesh = ax.pcolormesh(_edges(gaps.columns), _edges(gaps.index), cells, cmap=colours, norm=norm, rasterized=True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    bar = ax.figure.colorbar(mesh, ax=ax, ticks=bounds, label="Log-likelihood below the best")
    bar.ax.tick_params(labelsize=9)
    _mark_best(ax, profile.loc[0, x], profile.loc[0, y])
    return ax


def _edges(values: pd.Index) -> np.ndarray:
    centres = values.to_numpy(dtype=float)
    return np.concatenate([[centres[0] - 0.5], (centres[1:] + centres[:-1]) / 2, [centres[-1] + 0.5]])


def _mark_best(ax: Axes, x: Any, y: Any) -> None:
    ax.plot([x], [y], "*", markersize=12, color=style.RED, markeredgecolor="white", label="Chosen scale", clip_on=False)
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _coverage(alpha: float) -> str:
    return f"{100 * (1 - alpha):.4g}%"


def _check(fit: object, alpha: float = 0.05, kind: type = ScaleFit) -> None:
    if not isinstance(fit, kind):
        raise TypeError(f"This plot needs a fitted BMS, as from bf.BMS(formula).fit(panel), not {type(fit).__name__}.")
    check_alpha(alpha)
