"""A portfolio with no fit: classes from a file or from lists, and a stated random effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bmsfit._files.reading import find_column, match_name, usable_column
from bmsfit._files.tables import read_table
from bmsfit.errors import DataError, suggest, warn
from bmsfit.scales import checks
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.copula import CopulaEffect
from bmsfit.scales.portfolio.effects import Effect, GammaEffect, LognormalEffect, Margin

_CLASS_COLUMNS = ("rate", "weight", "severity", "class", "variance", "sigma2", "driving_rate")


def _margin(prefix: str, variance: float | None, sigma2: float | None) -> Margin | None:
    if variance is not None and sigma2 is not None:
        raise ValueError(f"Give --{prefix}variance for a gamma effect or --{prefix}sigma2 for a lognormal, not both.")
    if variance is not None:
        return GammaEffect(variance)
    return None if sigma2 is None else LognormalEffect(sigma2)


def effect_from(
    frequency: tuple[float | None, float | None],
    severity: tuple[float | None, float | None],
    rho: float | None,
    theta: float | None,
) -> Effect:
    """The random effect, from each margin's gamma variance or lognormal sigma2, and the copula's parameter."""
    first, second = _margin("", *frequency), _margin("severity-", *severity)
    if first is None:
        raise ValueError("Give the random effect: --variance for a gamma one, or --sigma2 for a lognormal one.")
    if second is None:
        if rho is not None or theta is not None:
            raise ValueError("A copula needs a severity effect: --severity-variance or --severity-sigma2.")
        return first
    copula = "gaussian" if rho is not None else "independent" if theta is None else "frank"
    return CopulaEffect(first, second, rho=rho, theta=theta, copula=copula)


@dataclass(frozen=True)
class Stated:
    """The options that describe the classes of a portfolio with no fit. A pair is a variance and a sigma2."""

    frequency: tuple[float | None, float | None]
    severity: tuple[float | None, float | None]
    driving: tuple[float | None, float | None]
    rho: float | None
    theta: float | None
    driving_rho: float | None
    dispersion: float | None

    def portfolio(self, columns: Mapping[str, Any]) -> Portfolio:
        """The portfolio whose classes have these `columns`, named as in a file of classes."""
        effect = self._effect(columns)
        names = None if columns.get("class") is None else list(columns["class"])
        driver, margin = None, _margin("driving-", *self.driving)
        if columns.get("driving_rate") is not None:
            if len(columns["driving_rate"]) != len(columns["rate"]):
                raise ValueError("Give as many --driving-rates as --rates, one for each class.")
            driver = Portfolio(
                columns["driving_rate"], effect=margin or effect, dispersion=self.dispersion or 0, names=names
            )
        elif margin is not None or self.driving_rho is not None:
            raise ValueError("The driving count needs its rates: --driving-rates, or a column driving_rate.")
        return Portfolio(
            columns["rate"],
            columns.get("weight"),
            effect=effect,
            severities=columns.get("severity"),
            dispersion=self.dispersion or 0,
            names=names,
            driven_by=driver,
            driving_rho=1 if self.driving_rho is None else self.driving_rho,
        )

    def _effect(self, columns: Mapping[str, Any]) -> Effect | list[Effect]:
        own = [name for name in ("variance", "sigma2") if name in columns]
        if not own:
            return effect_from(self.frequency, self.severity, self.rho, self.theta)
        if len(own) > 1 or self.frequency != (None, None):
            raise ValueError(f"The column {own[0]} gives each class its effect. Give no other variance or sigma2.")
        values = checks.vector(own[0], columns[own[0]], zero=True).tolist()
        pairs = [(value, None) if own == ["variance"] else (None, value) for value in values]
        return [effect_from(pair, self.severity, self.rho, self.theta) for pair in pairs]


def portfolio_from_file(path: Path, stated: Stated, reading: Mapping[str, Any]) -> Portfolio:
    """The classes of a table with the column ``rate``, and any others of `_CLASS_COLUMNS`."""
    frame = read_table(path, expect=["rate"], **reading)
    find_column(frame, "rate", path.name)
    headers = {role: header for role in _CLASS_COLUMNS if (header := match_name(role, frame.columns))}
    for header in frame.columns.difference(list(headers.values())):
        warn(f"The column {header!r} of {path.name} is not used. {suggest(header, _CLASS_COLUMNS)}")
    lines = pd.Index([f"{frame.index.name or 'row'} {line}" for line in frame.index])
    columns = {role: usable_column(frame, header).set_axis(lines) for role, header in headers.items()}
    try:
        return stated.portfolio({"class": range(len(frame))} | columns)
    except ValueError as error:
        raise DataError(f"In {path.name}: {error}") from None
