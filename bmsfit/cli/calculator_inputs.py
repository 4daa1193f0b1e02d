"""From the options of ``bmsfit relativities`` to a scale, a portfolio and a sojourn."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import bmsfit
from bmsfit._files.reading import find_column, match_name, usable_column
from bmsfit._files.tables import read_table
from bmsfit.errors import DataError, check_choice, suggest, warn
from bmsfit.scales.internal import (
    with_entry,
)
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.copula import CopulaEffect
from bmsfit.scales.portfolio.effects import Effect, GammaEffect, LognormalEffect, Margin
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions.named import NAMED
from bmsfit.scales.transitions.table import LEAST_PERCENT, look_like_percentages

if TYPE_CHECKING:
    from bmsfit.models.effects.results import EffectFit

_SOJOURNS: dict[str, Callable[[list[float]], Sojourn]] = {
    "nb": lambda values: Sojourn.negative_binomial(_single(values)),
    "geometric": lambda values: Sojourn.geometric(_single(values)),
    "uniform": lambda values: Sojourn.uniform(_single(values)),
    "table": Sojourn.from_probabilities,
    "lapses": Sojourn.from_lapse_rates,
}
_CLASS_COLUMNS = ("rate", "weight", "severity", "class")


def numbers(option: str, text: str | None) -> list[float] | None:
    """The numbers of ``0.1,0.5``."""
    if text is None:
        return None
    if re.search(r"\d,0\d", text):  # as in 1,000 or 0,05, which would be read as two numbers
        raise ValueError(
            f"In {option}, a comma parts one number from the next. Write {text!r} with decimal points and no mark "
            "between thousands, as in 0.05,1000."
        )
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} takes numbers parted by commas, such as 0.1,0.5, not {text!r}.") from None


def relativities_from(text: str | None, percent: bool | None) -> list[float] | None:
    """The values of ``--relativities``, as multiples of the base premium."""
    values = numbers("--relativities", text)
    if values is None:
        return None
    span = f"--relativities run from {min(values):g} to {max(values):g}"
    if percent is None and look_like_percentages(min(values), max(values)):
        raise ValueError(f"{span}. If these are percentages, add --percent. If they are multiples, add --no-percent.")
    if percent and max(values) < LEAST_PERCENT:
        raise ValueError(f"{span}, so they are multiples of the base premium already. Leave out --percent.")
    return [value / 100 for value in values] if percent else values


def _single(values: list[float]) -> Any:
    if len(values) != 1:
        raise ValueError("This kind of --sojourn takes one number, as in nb:7 or geometric:6.5.")
    return values[0]


def _by_level(option: str, text: str | None) -> pd.Series | None:
    """The values of ``8:0.1,9:0.2``."""
    if text is None:
        return None
    pairs = [part.rpartition(":") for part in text.split(",")]
    values = pd.to_numeric(pd.Series([value for *_, value in pairs], [level for level, *_ in pairs]), errors="coerce")
    if "" in values.index or values.isna().any():
        raise ValueError(f"{option} takes levels with their values, such as 8:0.1,9:0.2, not {text!r}.")
    return values


def sojourn_from(
    text: str | None, lapses: tuple[str | None, str | None], factors: tuple[str | None, str | None]
) -> Sojourn | None:
    """The sojourn of ``nb:7`` and its like, with further lapses and claim factors, each by level and by year."""
    if text is None:
        return None
    kind, _, values = text.partition(":")
    if not values:
        raise ValueError(f"--sojourn takes a kind and its numbers, as in nb:7 or uniform:12, not {text!r}.")
    check_choice("kind of --sojourn", kind, _SOJOURNS)
    sojourn = _SOJOURNS[kind](numbers("--sojourn", values) or [])
    for name, add, (by_level, by_year) in [
        ("lapses", Sojourn.with_lapses, lapses),
        ("factors", Sojourn.with_claim_factors, factors),
    ]:
        if by_level is not None or by_year is not None:
            forms = {"by_level": _by_level(f"--level-{name}", by_level), "by_year": numbers(f"--year-{name}", by_year)}
            sojourn = add(sojourn, **forms)
    return sojourn


def is_table(source: str | None) -> bool:
    """Whether ``--scale`` names a rule table, and not a published scale or a saved fit."""
    return source is not None and not _is_named(source) and Path(source).suffix.lower() != ".json"


def _is_named(source: str) -> bool:
    return source.lower() in NAMED and not Path(source).is_file()


def scale_from(source: str, entry: str | None, percent: bool | None, reading: Mapping[str, Any]) -> Scale:
    """A named scale, that of a saved bonus-malus fit, or that of a table."""
    if is_table(source):
        if not Path(source).exists() and not Path(source).suffix:
            raise ValueError(f"{source!r} is neither a file nor a named scale. {suggest(source, NAMED)}")
        return Scale.from_table(source, entry=entry, percent=percent, **reading)
    scale = Scale.named(source) if _is_named(source) else getattr(bmsfit.load(source), "scale", None)
    if not isinstance(scale, Scale):
        raise ValueError(f"{source} is not a bonus-malus fit, so it has no scale. Fit one with --model bms.")
    return scale if entry is None else with_entry(scale, entry)


def fit_from(path: Path) -> EffectFit:
    """A saved fit that gives a portfolio."""
    from bmsfit.models.effects.results import EffectFit

    fit = bmsfit.load(path)
    if not isinstance(fit, EffectFit):
        raise ValueError(
            f"{path.name} holds a fit with no random effect, so it gives no portfolio. Save an MVNB, Poisson-lognormal "
            "or frequency-severity fit. A bonus-malus fit gives a scale: pass it as --scale."
        )
    return fit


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


def portfolio_from_file(path: Path, effect: Effect, dispersion: float, reading: Mapping[str, Any]) -> Portfolio:
    """The classes of a table with the column ``rate`` and, optionally, ``weight``, ``severity`` and ``class``."""
    frame = read_table(path, expect=["rate"], **reading)
    find_column(frame, "rate", path.name)
    headers = {role: header for role in _CLASS_COLUMNS if (header := match_name(role, frame.columns))}
    for header in frame.columns.difference(list(headers.values())):
        warn(f"The column {header!r} of {path.name} is not used. {suggest(header, _CLASS_COLUMNS)}")
    lines = pd.Index([f"{frame.index.name or 'row'} {line}" for line in frame.index])
    columns = {role: usable_column(frame, header).set_axis(lines) for role, header in headers.items()}
    try:
        return Portfolio(
            columns["rate"],
            columns.get("weight"),
            effect=effect,
            severities=columns.get("severity"),
            dispersion=dispersion,
            names=list(columns.get("class", range(len(frame)))),
        )
    except ValueError as error:
        raise DataError(f"In {path.name}: {error}") from None
