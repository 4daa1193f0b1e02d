"""The look that all plots share. It is set on each axes, so matplotlib's global settings stay the user's."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from bmsfit.panel.arrays import Floats

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY, PALE = "#595959", "#DCE1E6"
SEQUENTIAL = "viridis"
SIZE = (6.4, 3.8)  # inches

_MARKERS = ("o", "s", "^", "D", "v", "P")
_DASHES = ("-", "--", "-.", ":")
_MOST_TICKS = 16


def plain(label: object) -> str:
    """A user's label, such that matplotlib shows it as it is: not as mathtext, and not hidden from a legend."""
    text = str(label).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def axes(ax: Axes | None, *, x: str = "", y: str = "", title: str = "") -> Axes:
    """`ax`, or the axes of a new figure, styled and labelled. The three texts need no `plain`."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9)
    ax.grid(axis="y", color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    if title:
        ax.set_title(plain(title), fontsize=11)
    return ax


def series(number: int, *, markers: bool = True) -> dict[str, Any]:
    """Keywords of ``ax.plot`` for the series `number`, from 0. Series differ in more than colour, for print."""
    look = {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1.6}
    return look | ({"marker": _MARKERS[number % len(_MARKERS)], "markersize": 4} if markers else {})


def legend(ax: Axes, **options: Any) -> None:
    """A legend of what has a label. Pass each label that came from the user through `plain`."""
    ax.legend(**{"frameon": False, "fontsize": 9, **options})


def level_axis(axis: Axis, levels: Iterable[object]) -> Floats:
    """Put the ticks of `levels` on `axis`, such as ``ax.xaxis``, and return their positions.

    Whole numbers in rising order stand at their values. Any other labels stand at 0, 1, 2 and so on.
    """
    levels = list(levels)
    axis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if all(isinstance(level, int | np.integer) for level in levels):
        values = np.array(levels, dtype=float)
        if (np.diff(values) > 0).all():
            low, high = values[0], values[-1]
            axis.set_major_formatter(FuncFormatter(lambda at, _: f"{round(at)}" if low <= at <= high else ""))
            return values
    names = {place: plain(level) for place, level in enumerate(levels)}
    axis.set_major_formatter(FuncFormatter(lambda at, _: names.get(at, "")))
    if axis.axis_name == "x" and max(map(len, names.values())) * min(len(names), _MOST_TICKS) > 60:  # type: ignore[attr-defined]
        axis.set_tick_params(labelrotation=90)
    return np.arange(len(levels), dtype=float)


def percent(axis: Axis) -> None:
    """Show the shares on `axis` as percentages."""
    axis.set_major_formatter(PercentFormatter(1))
