"""Optimal relativities with the uncertainty of the fit that they come from."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import ConvergenceError
from bmsfit.models.effects.portfolios.classes import RiskClasses
from bmsfit.models.fitting.estimates import Estimates
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import optimise, relativities
from bmsfit.scales.tariffs.tariff import Tariff

_ADRIFT = 100.0  # a standard error of a log rate that only an estimate at minus infinity has


@dataclass(frozen=True, eq=False, repr=False)
class TariffIntervals:
    """An optimal tariff, and how far it could be from the one that the true parameters would give.

    Attributes
    ----------
    tariff : Tariff
        The tariff at the estimates.
    draws : DataFrame
        The relativities of each draw of the parameters (rows) at each level (columns).
    hmse_draws : Series
        The HMSE of each draw's own tariff.
    alpha : float

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_lgpif()
    >>> found = bf.MVNB("claims ~ type").fit(panel).relativities(bf.Scale.step(top=9, up=2), draws=50)
    >>> list(found.table)
    ['relativity', 'std_error', 'lower', 'upper', 'probability']
    """

    tariff: Tariff
    draws: pd.DataFrame
    hmse_draws: pd.Series
    alpha: float

    @property
    def table(self) -> pd.DataFrame:
        """By level: ``relativity``, its ``std_error``, ``lower`` and ``upper``, and ``probability``."""
        table = self.tariff.table
        spread = pd.DataFrame(self._spread(self.draws)).where(table["relativity"].notna(), axis=0)
        return pd.concat([table[["relativity"]], spread, table[["probability"]]], axis=1)

    @property
    def hmse(self) -> pd.Series:
        """The HMSE's ``estimate``, ``std_error``, ``lower`` and ``upper``."""
        return pd.Series({"estimate": self.tariff.hmse, **self._spread(self.hmse_draws)}, name="hmse")

    def summary(self) -> str:
        """The table and the HMSE, as text."""
        intervals = f"{100 * (1 - self.alpha):.4g}% intervals from {len(self.draws):,} draws"
        table = self.table.reset_index().to_string(index=False, float_format="{:.4f}".format, na_rep="none")
        hmse = "HMSE {estimate:.6g}, from {lower:.6g} to {upper:.6g}".format_map(self.hmse)
        note = textwrap.fill(self.tariff.portfolio.note, 100)
        return f"Relativities ({self.tariff.method}), with {intervals}\n\n{table}\n\n{hmse}\n\n{note}".rstrip()

    def _repr_html_(self) -> str:
        title = f"Relativities ({self.tariff.method}), with {100 * (1 - self.alpha):.4g}% intervals"
        return as_html(title, self.table, self.hmse.to_frame("HMSE").T)

    def __repr__(self) -> str:
        return self.summary()

    def _spread(self, draws: Any) -> dict[str, Any]:
        lower, upper = draws.quantile(self.alpha / 2), draws.quantile(1 - self.alpha / 2)
        return {"std_error": draws.std(), "lower": lower, "upper": upper}


def tariff_intervals(
    scale: Scale, portfolio: Portfolio, drawn: Iterable[Portfolio], alpha: float, options: dict[str, Any]
) -> TariffIntervals:
    """The optimal tariff of `portfolio`, among those of the `drawn` ones. See `EffectFit.relativities`."""
    tariff = relativities(scale, portfolio, **options)
    settings: dict[str, Any] = {"method": "shared", "sojourn": None, "monotone": False, "max_spread": None} | options
    tables, errors = [], []
    try:
        for draw in drawn:
            optimal = optimise(scale, draw, **settings)
            tables.append(optimal.table["relativity"].to_numpy())
            errors.append(optimal.hmse)
    except ValueError as error:
        raise ConvergenceError(
            f"The estimates are too uncertain for intervals: one draw gives no usable portfolio ({error}) Use "
            "more data or fewer covariates, or sample the model with priors."
        ) from None
    index = pd.RangeIndex(len(tables), name="draw")
    return TariffIntervals(tariff, pd.DataFrame(tables, index, tariff.table.index), pd.Series(errors, index), alpha)


def hold_adrift(classes: RiskClasses, estimates: Estimates) -> RiskClasses:
    """Keep at zero the rate of a category with no claims. The normal approximation would send it anywhere."""
    rows, offset = classes.rows[0], classes.offsets[0]
    width = rows.shape[1]
    adrift = np.vecdot(rows @ estimates.covariance[:width, :width], rows) > _ADRIFT**2
    offset = np.where(adrift, offset + rows @ estimates.values[:width], offset)
    rows = np.where(adrift[:, None], 0.0, rows)
    return replace(classes, rows=(rows, *classes.rows[1:]), offsets=(offset, *classes.offsets[1:]))
