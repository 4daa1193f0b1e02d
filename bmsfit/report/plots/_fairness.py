"""Plots of what a scale charges at each claim rate, in the long run and over a finite stay."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bmsfit.report.plots import _style as style
from bmsfit.scales import checks
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale

_RATES = np.linspace(0, 1, 101)


def average_premium(
    scale: Scale | Mapping[Any, Scale],
    rates: ArrayLike | None = None,
    *,
    sojourn: Sojourn | Mapping[Any, Sojourn] | None = None,
    dispersion: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """The mean relativity paid at each claim rate, stationary and age-corrected: Figures 19 to 21 of Asmussen.

    Parameters
    ----------
    scale : Scale with relativities, or a mapping of them by name
    rates : array_like, optional
        The claim rates. The default runs from 0 to 1.
    sojourn : Sojourn, or a mapping of them by name, optional
        Each adds an age-corrected line beside the stationary one.
    dispersion : float
        As for `Scale.average_premium`.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> ax = bf.plots.average_premium(bf.Scale.named("italy"), sojourn=bf.Sojourn.negative_binomial(mean=7))
    """
    return _curves(Scale.average_premium, "Mean relativity paid", scale, rates, sojourn, dispersion, ax)


def efficiency(
    scale: Scale | Mapping[Any, Scale],
    rates: ArrayLike | None = None,
    *,
    sojourn: Sojourn | Mapping[Any, Sojourn] | None = None,
    dispersion: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Loimaranta's efficiency at each claim rate, stationary and age-corrected. The ideal is 1.

    Parameters
    ----------
    scale, rates, sojourn, dispersion, ax
        As for `average_premium`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bmsfit as bf
    >>> ax = bf.plots.efficiency({name: bf.Scale.named(name) for name in ("ireland", "italy")})
    """
    return _curves(Scale.efficiency, "Efficiency (the ideal is 1)", scale, rates, sojourn, dispersion, ax)


def _curves(
    measure: Callable[..., Any], title: str, scale: Any, rates: Any, sojourn: Any, dispersion: float, ax: Axes | None
) -> Axes:
    scales = scale if isinstance(scale, Mapping) else {"": scale}
    if not scales or not all(isinstance(each, Scale) for each in scales.values()):
        raise ValueError(f"Expected a Scale, such as tariff.scale, or a mapping of them, not {type(scale).__name__}.")
    stays = {} if sojourn is None else sojourn if isinstance(sojourn, Mapping) else {"Age-corrected": sojourn}
    points = _RATES if rates is None else np.sort(checks.rates(rates, zero=True))
    lines = [
        (f"{name}: {basis}" if name != "" else basis, measure(each, points, sojourn=stay, dispersion=dispersion))
        for name, each in scales.items()
        for basis, stay in [("Stationary", None), *stays.items()]
    ]
    ax = style.axes(ax, x="Claim rate", y=title)
    for number, (label, values) in enumerate(lines):
        ax.plot(points, values, label=style.plain(label), **style.series(number, markers=len(points) < 10))
    ax.set_ylim(bottom=min(0, *(values.min() for _, values in lines)))
    ax.margins(x=0)
    style.legend(ax)
    return ax
