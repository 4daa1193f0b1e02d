"""Optimal retentions by level."""

from __future__ import annotations

from collections.abc import Iterable

from matplotlib.axes import Axes

from bmsfit.report.plots import _style as style
from bmsfit.scales.checks import whole
from bmsfit.scales.hunger import Retention


def retentions(result: Retention, *, reported: int | Iterable[int] = (0, 1, 2), ax: Axes | None = None) -> Axes:
    """The retention at each level, with a line for each count of claims already `reported`.

    Parameters
    ----------
    result : Retention
    reported : int or several
        The counts of claims already reported this year.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from scipy import stats
    >>> found = bf.optimal_retention(
    ...     bf.Scale.named("italy"), base_premium=400, frequency=stats.poisson(0.15), severity=stats.expon(scale=2000)
    ... )
    >>> ax = bf.plots.retentions(found)
    """
    if not isinstance(result, Retention):
        raise TypeError(f"Expected the result of optimal_retention, not a {type(result).__name__}.")
    table = result.table
    counts = [whole("reported", count, 0) for count in (reported if isinstance(reported, Iterable) else [reported])]
    if not counts or max(counts) > table.columns[-1]:
        raise ValueError(f"reported takes one or more counts from 0 to {table.columns[-1]}, not {counts}.")
    ax = style.axes(ax, x="Level", y="Largest loss not reported")
    levels = style.level_axis(ax.xaxis, table.index)
    for number, count in enumerate(counts):
        look = style.series(number, markers=len(table) <= 60)
        ax.plot(levels, table[count], label=str(count), clip_on=False, **look)
    ax.set_ylim(bottom=0)
    style.legend(ax, title="Claims\nreported", title_fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
