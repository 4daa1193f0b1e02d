"""A picture of a scale's rule table."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.claim_score.table.fit import TableBMSFit
from bmsfit.report.plots import _style as style
from bmsfit.scales.internal import start_state
from bmsfit.scales.scale import Scale

_MOST_CLAIMS = 4
_LEGIBLE = 30  # rows that can hold their numbers
_RULES, _GAP = 0.48, 0.04  # shares of the width: of the rules, and between them and the relativities


def rule_table(scale: Scale | ScaleFit, *, ax: Axes | None = None) -> Axes:
    """A rule table, with each move coloured by its size, and the relativities beside it.

    Parameters
    ----------
    scale : Scale, or a fitted TableBMS or BMS
        A table by rate shows its relativities at a low, a middle and a high rate.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes of the rules. Those of the relativities are its child.

    Examples
    --------
    >>> import bmsfit as bf
    >>> ax = bf.plots.rule_table(bf.Scale.named("italy"))
    """
    if not isinstance(scale, Scale | ScaleFit):
        raise TypeError(f"This plot needs a Scale, or a fitted TableBMS or BMS, not {type(scale).__name__}.")
    fit, scale = scale, scale if isinstance(scale, Scale) else scale.scale
    curves = {} if scale.relativities is None else {"": scale.relativities}
    if isinstance(fit, TableBMSFit) and fit.model.by_rate:
        curves = {f"{rate:.2g} claims a year": fit.scale_at(rate).relativities for rate in fit.rates}

    ax = style.axes(ax, x="Next level, after so many claims", y="Level")
    rule, rows = scale.rule[:, : _MOST_CLAIMS + 1], np.arange(len(scale.states))
    moves = scale.state_levels[rule] - scale.state_levels[:, None]
    moves *= 1 if (moves[:, -1] - moves[:, 0]).sum() >= 0 else -1  # red is always the worse way
    shade = np.where(moves > 0, moves / max(moves.max(), 1), moves / max(-2 * moves.min(), 1))
    ax.imshow(shade, cmap="RdBu_r", vmin=-1.6, vmax=1.6, aspect="auto", origin="lower", interpolation="nearest")
    ax.grid(False)
    counts = [str(count) for count in range(rule.shape[1])]
    counts[-1] += "+" * bool((scale.rule[:, -1] == rule[:, -1]).all())
    ax.set_xticks(range(len(counts)), counts)
    names = [style.plain(state) for state in scale.states]
    for (row, column), target in np.ndenumerate(rule if len(rows) <= _LEGIBLE else rule[:0]):
        ax.text(column, row, names[target], ha="center", va="center", fontsize=8)
    ticks = rows[:: 1 + (len(rows) - 1) // _LEGIBLE]
    entry = -1 if scale.entry is None else start_state(scale)
    ax.set_yticks(ticks, ["entry " * int(row == entry) + names[row] for row in ticks])
    if not curves:
        return ax

    # The relativities stand inside the same axes, since a figure makes no room for an inset beyond them.
    ax.set_xlim(-0.5, len(counts) / _RULES - 0.5)
    ax.spines["bottom"].set_bounds(-0.5, len(counts) - 0.5)
    ax.xaxis.label.set_x(_RULES / 2)
    side = ax.inset_axes((_RULES + _GAP, 0, 1 - _RULES - _GAP, 1), sharey=ax)
    style.axes(side, x="Relativity").tick_params(labelleft=False)
    side.axvline(1, color=style.GREY, linewidth=0.7)
    for number, (label, prices) in enumerate(curves.items()):
        look = style.series(number, markers=len(rows) <= _LEGIBLE)
        side.plot(np.asarray(prices)[scale.state_levels], rows, label=label, **look)
    every = np.concatenate([np.asarray(prices) for prices in curves.values()])
    if every.max() > 10 * every.min() > 0:
        side.set_xscale("log")
        side.set_xlabel("Relativity (log scale)")
        side.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        side.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        side.xaxis.set_minor_formatter(NullFormatter())
    if len(curves) > 1:
        style.legend(side, loc="lower right", title="A priori rate", title_fontsize=9)
    return ax
