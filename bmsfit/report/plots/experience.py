"""Plots of what was observed against what was predicted: by category, and as lift charts."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bmsfit.models.fitting.results import Fit
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.report.plots import _style as style
from bmsfit.studies import lift as lifts
from bmsfit.studies.cross_validation.results import CrossValidation

_Z = 1.96


def actual_vs_expected(table: pd.DataFrame, *, amounts: bool = False, ax: Axes | None = None) -> Axes:
    """Each category's ratio of observed to predicted, with a 95% interval by policy.

    Parameters
    ----------
    table : DataFrame
        What ``fit.actual_vs_expected`` returns.
    amounts
        For a `FrequencySeverity`, whether to show the amounts and not the claim counts.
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
    >>> fit = bf.MVNB("all_claims ~ region").fit(panel)
    >>> ax = bf.plots.actual_vs_expected(fit.actual_vs_expected(panel, by="product"))
    """
    suffix = "_amount" if amounts else ""
    if not isinstance(table, pd.DataFrame) or f"ratio{suffix}" not in table:
        whose = "a FrequencySeverity's" if amounts else "a fit's"
        raise ValueError(f"This plot takes the table of {whose} actual_vs_expected(panel, by=...).")
    names = ", ".join(str(name) for name in table.index.names if name is not None)
    ax = style.axes(ax, x=names, y=f"Observed over predicted{' cost' * amounts}")
    labels = [", ".join(map(str, key)) for key in table.index] if table.index.nlevels > 1 else table.index
    x = style.level_axis(ax.xaxis, labels)
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ratio = table[f"ratio{suffix}"].replace(np.inf, np.nan).to_numpy()
    half = _Z * table[f"std_error{suffix}"].replace(np.inf, np.nan).to_numpy()
    ax.errorbar(x, ratio, yerr=[np.minimum(half, ratio), half], fmt="o", color=style.BLUE, markersize=4, capsize=3)
    return ax


def lift(
    model: Fit | RatingPlan | str,
    data: Panel | CrossValidation,
    *,
    bands: int = 10,
    amounts: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The observed and predicted claims a year, in bands of the premium. A steeper curve sorts the risks better.

    Parameters
    ----------
    model, data, bands, amounts
        As for `bmsfit.lift`: a fit and a panel, or a name and a cross-validation.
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
    >>> ax = bf.plots.lift(bf.MVNB("all_claims ~ region").fit(panel), panel)
    """
    table = lifts.lift(model, data, bands=bands, amounts=amounts)
    return draw_lift(table, [_name(model)], amounts=amounts, ax=ax)


def double_lift(
    model: Fit | RatingPlan | str,
    against: Fit | RatingPlan | str,
    data: Panel | CrossValidation,
    *,
    bands: int = 10,
    amounts: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Two models and what was observed, in bands of the ratio of their premiums. The better follows the observed.

    Parameters
    ----------
    model, against, data, bands, amounts
        As for `bmsfit.lift`: two fits and a panel, or two names and a cross-validation.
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
    >>> fits = [model("all_claims ~ region").fit(panel) for model in (bf.MVNB, bf.CountGLM)]
    >>> ax = bf.plots.double_lift(*fits, panel)
    """
    if against is None:
        raise TypeError("double_lift needs two models. For one, use lift.")
    table, names = (
        lifts.lift(model, data, against=against, bands=bands, amounts=amounts),
        [_name(model), _name(against)],
    )
    if names[0] == names[1]:
        names = [f"{names[0]}, first", f"{names[1]}, second"]
    return draw_lift(table, names, amounts=amounts, ax=ax)


def draw_lift(table: pd.DataFrame, names: list[str], *, amounts: bool = False, ax: Axes | None = None) -> Axes:
    """A table of `bmsfit.lift`, whose models have these `names`."""
    weight = table.iloc[:, 0]
    y = "Mean claim" if weight.name == "claims" else "Cost a year" if amounts else "Claims a year"
    ax = style.axes(ax, x=f"Band of {' over '.join(names) if len(names) > 1 else 'the premium'}, lowest first", y=y)
    x = style.level_axis(ax.xaxis, table.index)
    observed, half = table["observed"] / weight, _Z * table["std_error"] * table["predicted"] / weight
    look = {"fmt": "o", "color": "black", "markersize": 4, "capsize": 3, "elinewidth": 0.8, "zorder": 3}
    ax.errorbar(x, observed, yerr=[np.minimum(half, observed), half], label="Observed, 95% interval", **look)  # type: ignore[arg-type]
    for number, (name, column) in enumerate(zip(names, ["predicted", "against"], strict=False)):
        ax.plot(x, table[column] / weight, label=style.plain(name), **style.series(number, markers=len(x) == 1))
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def _name(model: Fit | RatingPlan | str) -> str:
    if isinstance(model, RatingPlan):
        return f"Plan of {model.fit._title()}"
    return model._title() if isinstance(model, Fit) else str(model)
