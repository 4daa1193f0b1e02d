"""Plots of cross-validation, the history study, the GAM and the bootstrap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bmsfit.errors import check_choice
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.report.plots import _style as style

if TYPE_CHECKING:
    from bmsfit.studies.bootstrap.study import Bootstrap
    from bmsfit.studies.cross_validation.results import CrossValidation
    from bmsfit.studies.history.gam import HistoryGAM
    from bmsfit.studies.history.study import HistoryStudy

_MEASURES = {"log_score": "Log score", "deviance": "Deviance", "gini": "Gini index", "balance": "Balance"}
_METHODS = {"none": "none", "expected": "expected (AH1)", "mvnb": "mvnb (AH2)", "claim_free": "claim_free (AH3)"}
_Z = 1.96


def cross_validation(
    result: CrossValidation, *, baseline: object = None, measure: str = "log_score", ax: Axes | None = None
) -> Axes:
    """Each model's `measure` less that of `baseline`, by default the best model, with a 95% interval by policy.

    Parameters
    ----------
    result : CrossValidation
    baseline : optional
        The name of a model.
    measure : str
        A measure of ``result.table``, such as ``"deviance"``.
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
    >>> models = {"glm": bf.CountGLM("all_claims ~ region"), "mvnb": bf.MVNB("all_claims ~ region")}
    >>> cv = bf.cross_validate(models, panel, folds=3, progress=False)
    >>> ax = bf.plots.cross_validation(cv, measure="deviance")
    """
    table = result.differences(baseline, measure=measure)
    baseline = result.best if baseline is None else baseline
    better = {"gini": " (higher is better)", "balance": ""}.get(measure, " (lower is better)")
    ax = style.axes(ax, x=f"{_MEASURES[measure]} less that of {baseline}{better}")
    places, scored = np.arange(len(table)), np.isfinite(table["difference"].to_numpy())
    difference, error = table["difference"].to_numpy()[scored], table["std_error"].to_numpy()[scored]
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.errorbar(difference, places[scored], xerr=_Z * error, fmt="o", color=style.BLUE, markersize=4, capsize=3)
    names = [f"{name}{'' if ok else ' (no score)'}" for name, ok in zip(table.index, scored, strict=True)]
    ax.set_yticks(places, [style.plain(name) for name in names])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


def cross_validation_folds(result: CrossValidation, *, measure: str = "log_score", ax: Axes | None = None) -> Axes:
    """A curve for each model over the folds, or the years of a rolling split.

    The log score and the deviance are shown for 1,000 contracts, less the fold's lowest, since folds differ far more
    than models do.

    Parameters
    ----------
    result : CrossValidation
    measure : str
        A measure of ``result.table``, such as ``"deviance"``.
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
    >>> models = {"glm": bf.CountGLM("all_claims ~ region"), "mvnb": bf.MVNB("all_claims ~ region")}
    >>> cv = bf.cross_validate(models, panel, folds=3, progress=False)
    >>> ax = bf.plots.cross_validation_folds(cv)
    """
    check_choice("measure", measure, _MEASURES)
    table, label = result.by_fold, _MEASURES[measure]
    values = table[measure]
    if measure in ("log_score", "deviance"):
        values = 1000 * (values - values.groupby(level="fold").transform("min")) / table["contracts"]
        label += " over the best, per 1,000 contracts"
    ax = style.axes(ax, x="Held-out fold or year", y=label)
    for number, (name, own) in enumerate(values.groupby(level="model", sort=False)):
        ax.plot(own.index.get_level_values("fold"), own.to_numpy(), label=style.plain(name), **style.series(number))
    style.level_axis(ax.xaxis, sorted(table.index.unique("fold")))
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def history_study(study: HistoryStudy, *, ax: Axes | None = None) -> Axes:
    """Boucher's Figure 9: the held-out log score against the years of known claims, for each method.

    Parameters
    ----------
    study : HistoryStudy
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
    >>> model = bf.KappaN("all_claims ~ region", rating_from=2017)
    >>> study = bf.history_study(model, panel, years=[1, 3], methods=["none", "mvnb"], folds=2, progress=False)
    >>> ax = bf.plots.history_study(study)
    """
    scores = study.scores.sort_index() / study.cross_validation.contracts
    ax = style.axes(ax, x="Years of known claims", y="Log score per contract (lower is better)")
    for number, (method, values) in enumerate(scores.items()):
        ax.plot(scores.index, values.to_numpy(), label=_METHODS[method], **style.series(number))
    style.level_axis(ax.xaxis, scores.index)
    style.legend(ax, title="Artificial history", title_fontsize=9)
    return ax


def history_gam(gam: HistoryGAM, *, term: str | None = None, ax: Axes | None = None) -> Axes:
    """Boucher's Figure 4: one of the GAM's curves, with its interval and the Kappa-N model's line.

    `term` is a key of ``gam.curves``, by default the first of past claims.

    Parameters
    ----------
    gam : HistoryGAM
    term : str, optional
        The curve to draw.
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
    >>> gam = bf.history_gam("all_claims ~ region", panel, penalty=10)
    >>> ax = bf.plots.history_gam(gam)
    """
    term = list(gam.curves)[1] if term is None else term
    check_choice("term", term, gam.curves)
    curve = gam.curves[term]
    label = "Claim-free years so far" if term == "claim_free_years" else term.replace("past_claims", "Past claims ", 1)
    ax = style.axes(ax, x=label.strip(), y="Relativity (log scale)")
    ax.set_yscale("log")
    # Where contracts are few, the interval and the straight line run off by orders of magnitude.
    low, high = curve["relativity"].min(), curve["relativity"].max()
    margin = max((high / low) ** 0.3, 1.1)
    ax.set_ylim(low / margin, high * margin)
    shown = curve.clip(low / margin**8, high * margin**8)
    ax.fill_between(curve.index, shown["lower"], shown["upper"], color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(curve.index, curve["relativity"], label="GAM", **style.series(0, markers=len(curve) <= 20))
    ax.plot(curve.index, shown["kappa_n"], label="Kappa-N", **style.series(1, markers=False))
    seen = curve.index[curve["contracts"] > 0]
    ax.plot(seen, np.full(len(seen), 0.015), "|", color=style.GREY, transform=ax.get_xaxis_transform())
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high / low > 5 else MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax)
    return ax


def bootstrap(result: Bootstrap, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """The relativities of a scale with their intervals, or the draws of one `parameter`: a row of ``result.table``.

    Parameters
    ----------
    result : Bootstrap
    parameter : str, optional
        The quantity whose draws to show. A model with no scale needs one.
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
    >>> result = bf.bootstrap(bf.KappaN("all_claims ~ region"), panel, draws=40, progress=False)
    >>> ax = bf.plots.bootstrap(result, parameter="gamma1")
    """
    interval = f"{100 - 100 * result.alpha:g}% interval"
    table = result.table
    if parameter is None and isinstance(result._of_counts.fit, ScaleFit):
        levels = result.relativities
        ax = style.axes(ax, x="Level", y="Relativity")
        x = style.level_axis(ax.xaxis, levels.index)
        ax.fill_between(x, levels["lower"], levels["upper"], color=style.BLUE, alpha=0.2, linewidth=0, label=interval)
        ax.plot(x, levels["relativity"], label="Estimate", **style.series(0))
        style.legend(ax)
        return ax
    parameter = table.index[0] if parameter is None else parameter
    check_choice("parameter", parameter, table.index)
    values, row = result.draws[parameter].to_numpy(), table.loc[parameter]
    values = values[np.isfinite(values)]
    ax = style.axes(ax, x=parameter, y="Draws")
    if len(values) and np.all(values % 1 == 0):
        ax.bar(*np.unique(values, return_counts=True), color=style.BLUE, width=0.8)
        ax.set_xlim(min(values.min(), row["estimate"]) - 1.5, max(values.max(), row["estimate"]) + 1.5)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.hist(values, bins="sqrt", color=style.BLUE, edgecolor="white")
    ax.axvline(row["estimate"], color=style.RED, label="Estimate")
    ax.axvline(row["lower"], color=style.GREY, linestyle="--", label=interval)
    ax.axvline(row["upper"], color=style.GREY, linestyle="--")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax, frameon=True, edgecolor="none", framealpha=1)
    return ax
