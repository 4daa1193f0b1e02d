"""The dependence between frequency and severity by level: Figures 1 and 2 of Park, Kim and Ahn."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmsfit.report.plots import _style as style
from bmsfit.studies.dependence.study import Dependence


def dependence(result: Dependence, *, counts: bool = False, ax: Axes | None = None) -> Axes:
    """Each level's slope with its interval, and the linear trend. A cross marks a level that has no estimate.

    With `counts`, the contracts with two claims or more stand above each interval, and those with any claim below.

    Parameters
    ----------
    result : Dependence
    counts : bool
        Whether to write the numbers of contracts.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_drivers(drivers=10_000)
    >>> result = bf.dependence_by_level(panel, "amount ~ risk_class")
    >>> ax = bf.plots.dependence(result, counts=True)
    """
    if not isinstance(result, Dependence):
        raise TypeError(f"Expected the result of dependence_by_level, not a {type(result).__name__}.")
    ax = style.axes(ax, x="Level", y="Change in log average claim, per claim")
    table = result.table.assign(x=style.level_axis(ax.xaxis, result.table.index))
    known, missing = table.dropna(subset="slope"), table[table["slope"].isna()]

    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False  # or the lowest interval would touch the axis
    if len(known):
        width, label = 0.7 * np.diff(table["x"]).min(), f"{100 * (1 - result.alpha):g}% interval"
        heights = known["upper"] - known["lower"]
        ax.bar(known["x"], heights, width, known["lower"], color=style.BLUE, alpha=0.2, label=label)
        ax.plot(known["x"], known["slope"], "o", color=style.BLUE, markersize=4, label="Slope")
    label = f"Trend: {result.trend['estimate']:+.4f} a level"
    ax.plot(table["x"], table["trend"], color=style.RED, linewidth=1.6, label=label)
    if len(missing):  # on the axis itself, so that no one reads a value into it
        foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
        ax.plot(missing["x"], np.zeros(len(missing)), "x", color=style.GREY, label="Not estimated", **foot)
    if counts:
        write = partial(ax.annotate, textcoords="offset points", rotation=90, ha="center", size=7, color=style.GREY)
        for row in known.itertuples():
            write(f"{row.multi_claim:,}", (row.x, row.upper), (0, 3), va="bottom")
            write(f"{row.with_claims:,}", (row.x, row.lower), (0, -3), va="top")
        ax.margins(y=0.2)
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=4, columnspacing=1.2)
    return ax
