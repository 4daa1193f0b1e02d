"""A search for the best -1/+h/pen scale."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from bmsfit import limits
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import check_choice, warn
from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import optimise, relativities
from bmsfit.scales.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False, repr=False)
class ScaleSearch:
    """The result of `search_scales`.

    Attributes
    ----------
    table : DataFrame
        By rank from 1: ``top``, ``up``, ``penalty``, ``entry``, ``states``, the tariff's measures, and ``capped``,
        which is true where the table's spread is at the cap.
    best : Tariff
        The first row's tariff.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> search = bf.search_scales(portfolio, top=[5, 9], up=[1, 2, 3])
    >>> len(search.table)
    6
    """

    table: pd.DataFrame
    best: Tariff

    def _repr_html_(self) -> str:
        return as_html(f"The best of {len(self.table):,} scales", self.table.head(10))

    def __repr__(self) -> str:
        return f"The best of {len(self.table):,} scales\n\n{self.table.head(10).to_string()}"


def search_scales(
    portfolio: Portfolio,
    *,
    top: int | Iterable[int],
    up: int | Iterable[int],
    penalty: int | Iterable[int] = 0,
    entry: int | Iterable[int] | None = None,
    by: str = "hmse",
    max_spread: float | None = None,
    method: str = "shared",
    sojourn: Sojourn | None = None,
    monotone: bool = False,
    linear: bool = False,
    rebalance: bool = False,
) -> ScaleSearch:
    """Rank the scales ``Scale.step(top, up, penalty=, entry=)``, each with its own optimal relativities.

    Parameters
    ----------
    portfolio : Portfolio
    top, up, penalty, entry : int or several
        The values to try, in every combination in which `up` and `entry` are at most `top`. The entry level matters
        only with a sojourn. Its default is every level with one, and 0 without.
    by : {"hmse", "fix"}
        The measure to rank by, least first. The other one breaks ties, and then the fewer states.
    max_spread : float, optional
        Each scale gets the best table whose highest relativity is at most this many times its lowest.
    method, sojourn, monotone, linear, rebalance
        As for `relativities`.

    Returns
    -------
    ScaleSearch
        The ranking, and the best scale's tariff.

    Examples
    --------
    >>> import bmsfit as bf
    >>> portfolio = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(variance=0.8))
    >>> search = bf.search_scales(portfolio, top=[5, 9], up=[1, 2, 3])
    >>> search.table.loc[1, ["top", "up"]].tolist()
    [9, 1]
    """
    check_choice("measure", by, ("hmse", "fix"))
    designs = _designs(top, up, penalty, 0 if entry is None and sojourn is None else entry)
    if sojourn is None and len({design[3] for design in designs}) > 1:
        warn("The stationary distribution is the same for every entry level. Give a sojourn to tell them apart.")
    rows = []
    for design in designs:
        scale = _scale(*design)
        tariff = optimise(scale, portfolio, method, sojourn, monotone, max_spread, rebalance, linear=linear)
        capped = max_spread is not None and tariff.spread > max_spread * (1 - 1e-9)
        settings = dict(zip(("top", "up", "penalty", "entry"), design, strict=True))
        rows.append({**settings, "states": len(scale.states), **tariff.measures, "capped": capped})
    table = pd.DataFrame(rows).sort_values([by, "fix" if by == "hmse" else "hmse", "states"])
    best = relativities(
        _scale(*designs[table.index[0]]),
        portfolio,
        method=method,
        sojourn=sojourn,
        monotone=monotone,
        linear=linear,
        max_spread=max_spread,
        rebalance=rebalance,
    )
    return ScaleSearch(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank")), best)


def _scale(top: int, up: int, penalty: int, entry: int) -> Scale:
    return Scale.step(top, up, penalty=penalty, entry=entry)


def _values(name: str, values: int | Iterable[int], least: int) -> list[int]:
    several = list(itertools.islice(values, limits.DESIGNS.most + 1)) if isinstance(values, Iterable) else [values]
    if not 0 < len(several) <= limits.DESIGNS.most:
        raise ValueError(f"{name} must have from 1 to {limits.DESIGNS.most:,} values to try.")
    return sorted({checks.whole(name, value, least) for value in several})


def _designs(
    top: int | Iterable[int], up: int | Iterable[int], penalty: int | Iterable[int], entry: int | Iterable[int] | None
) -> list[tuple[int, int, int, int]]:
    tops, ups, penalties = _values("top", top, 1), _values("up", up, 1), _values("penalty", penalty, 0)
    _scale(tops[-1], ups[0], penalties[-1], 0)  # the largest, so that one past the limit is refused before any work
    entries = list(range(tops[-1] + 1)) if entry is None else _values("entry", entry, 0)
    combinations = (
        (highest, jump, wait, start)
        for highest in tops
        for start in itertools.takewhile(highest.__ge__, entries)
        for jump in itertools.takewhile(highest.__ge__, ups)
        for wait in penalties
    )
    designs = sorted(itertools.islice(combinations, limits.DESIGNS.most + 1))
    if not designs:
        raise ValueError("There is no scale to try: up and entry must be at most top.")
    limits.DESIGNS.check(len(designs), "The search has {} scales or more", "Try fewer values.")
    return designs
