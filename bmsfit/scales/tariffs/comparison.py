"""Several scales on one portfolio, side by side."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.scales.portfolio.classes import Portfolio, check_portfolio, warn_of_other_count
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs import measures
from bmsfit.scales.tariffs.calculators import optimise
from bmsfit.scales.tariffs.criteria import Solution
from bmsfit.scales.tariffs.tariff import Tariff

_OWN = ("mean_relativity", "entry_surcharge", "spread", "rsal", "cv", "hmse", "fix")


def compare_scales(
    scales: Mapping[Any, Scale | str] | Iterable[str],
    portfolio: Portfolio,
    *,
    sojourn: Sojourn | None = None,
    method: str = "shared",
    monotone: bool = False,
    linear: bool = False,
    max_spread: float | None = None,
) -> pd.DataFrame:
    """Compare scales on one portfolio: each with its own relativities, and with the best that its rules allow.

    Parameters
    ----------
    scales : list of names, or mapping
        Names for `Scale.named`, or a mapping from your own labels to scales or names.
    portfolio : Portfolio
    sojourn : Sojourn, optional
        How long policies stay. By default the levels are stationary.
    method, monotone, linear, max_spread
        As for `relativities`. They define the optimal table.

    Returns
    -------
    DataFrame
        A row for each scale, in the order given, with its ``levels`` and ``states``. Then, for its own relativities, or
        NaN if it has none: the ``mean_relativity`` paid; ``entry_surcharge``, what a new policy pays over that mean,
        less one; and the ``spread``, ``rsal``, ``cv``, ``hmse`` and ``fix`` of `Tariff`. Last come ``optimal_hmse`` and
        ``optimal_fix``. For each HMSE the table is rebalanced, so that all scales bring in the same income.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1], effect=bf.GammaEffect(0))
    >>> bf.compare_scales(["brazil", "malaysia"], portfolio)["mean_relativity"].round(3).to_dict()
    {'brazil': 0.657, 'malaysia': 0.566}
    """
    check_portfolio(portfolio)
    rows = {}
    for label, scale in _by_label(scales).items():
        warn_of_other_count(scale, portfolio)
        try:
            best = optimise(scale, portfolio, method, sojourn, monotone, max_spread, rebalance=True, linear=linear)
        except ValueError as error:
            raise ValueError(f"For the scale {label!r}: {error}") from None
        sizes = {"levels": len(scale.levels), "states": len(scale.states)}
        rows[label] = sizes | _own(scale, best) | {"optimal_hmse": best.hmse, "optimal_fix": best.fix}
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="scale", tupleize_cols=False))


def _by_label(scales: Any) -> dict[Any, Scale]:
    remedy = 'Give names, as in ["italy", "france"], or a mapping, as in {"ours": scale, "Italy": "italy"}.'
    if isinstance(scales, str) or not isinstance(scales, Collection) or not len(scales):
        raise ValueError(f"scales must hold one or more scales, not {scales!r}. {remedy}")
    limits.DESIGNS.check(len(scales), "There are {} scales to compare")
    if not isinstance(scales, Mapping):
        if not all(isinstance(name, str) for name in scales):
            raise ValueError(f"A Scale in a list has no label for its row. {remedy}")
        scales = {name: name for name in scales}
    for scale in scales.values():
        if not isinstance(scale, Scale | str):
            raise ValueError(f"Expected a Scale, such as fit.scale, or a name, not a {type(scale).__name__}.")
    return {label: Scale.named(scale) if isinstance(scale, str) else scale for label, scale in scales.items()}


def _own(scale: Scale, best: Tariff) -> dict[str, float]:
    """The measures of the scale's own relativities, from the integrals that gave the `best` ones."""
    if scale._relativities is None:
        return dict.fromkeys(_OWN, np.nan)
    moments, table = best._moments, scale._relativities
    own = Tariff("given", best.portfolio, best.sojourn, scale, moments, Solution(moments.priori, table)).rebalanced()
    mean = measures.mean_relativity(moments, table)
    entry = np.nan if scale.entry is None else table[scale.levels.index(scale.entry)]
    return dict(zip(_OWN, [mean, entry / mean - 1, own.spread, own.rsal, own.cv, own.hmse, own.fix], strict=True))
