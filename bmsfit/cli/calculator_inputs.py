"""From the options of ``bmsfit relativities`` to a scale, a portfolio and a sojourn."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import bmsfit
from bmsfit._files.reading import find_column, match_name, usable_column
from bmsfit._files.tables import read_table
from bmsfit.errors import DataError, check_choice, suggest, warn
from bmsfit.scales import checks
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
    from bmsfit.panel.contracts.panel import Panel

_SOJOURNS: dict[str, Callable[[list[float]], Sojourn]] = {
    "nb": lambda values: Sojourn.negative_binomial(_single(values)),
    "geometric": lambda values: Sojourn.geometric(_single(values)),
    "uniform": lambda values: Sojourn.uniform(_single(values)),
    "table": Sojourn.from_probabilities,
    "lapses": Sojourn.from_lapse_rates,
}
_CLASS_COLUMNS = ("rate", "weight", "severity", "class", "variance", "sigma2", "driving_rate")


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


def _stay(option: str, text: str) -> Sojourn:
    """The sojourn of ``nb:7`` and its like."""
    kind, _, values = text.partition(":")
    if not values:
        raise ValueError(f"{option} takes a kind and its numbers, as in nb:7 or uniform:12, not {text!r}.")
    check_choice(f"kind of {option}", kind, _SOJOURNS)
    return _SOJOURNS[kind](numbers(option, values) or [])


def with_classes(sojourn: Sojourn, entries: list[str] | None, stays: list[str] | None) -> Sojourn:
    """`sojourn` with the entry levels of ``young:7`` and the stays of ``young:nb:4``."""
    if entries:
        sojourn = sojourn.with_classes(entry=_by_class("--class-entry", entries, "young:7"))
    if stays:
        texts = _by_class("--class-sojourn", stays, "young:nb:4")
        sojourn = sojourn.with_classes(sojourn={name: _stay("--class-sojourn", text) for name, text in texts.items()})
    return sojourn


def _by_class(option: str, texts: list[str], example: str) -> dict[str, str]:
    found, colons = {}, example.count(":")
    for text in texts:
        name, *value = text.rsplit(":", colons)
        if len(value) < colons or name in found:
            raise ValueError(f"{option} takes each class once, with its value, as in {example}, not {text!r}.")
        found[name] = ":".join(value)
    return found


def sojourn_from(
    text: str | None,
    lapses: tuple[str | None, str | None],
    factors: tuple[str | None, str | None],
    panel: Panel | None,
    tail_lapse: float | None,
) -> Sojourn | None:
    """A stated or estimated sojourn, with further lapses and claim factors, each by level and by year."""
    if text is None:
        return None
    if text == "data" and panel is None:
        raise ValueError("--sojourn data estimates the stay from the contracts, so it needs --fit and --data.")
    sojourn = Sojourn.estimate(panel, tail_lapse=tail_lapse) if text == "data" else _stay("--sojourn", text)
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


def is_belgium(source: str | None) -> bool:
    """Whether `source` names the one scale that has a special rule."""
    return source is not None and _is_named(source) and source.lower() == "belgium"


def scale_from(
    source: str, entry: str | None, percent: bool | None, reading: Mapping[str, Any], special_rule: bool = False
) -> Scale:
    """A named scale, that of a saved bonus-malus fit, or that of a table. `special_rule` is Belgium's."""
    if is_table(source):
        if not Path(source).exists() and not Path(source).suffix:
            raise ValueError(f"{source!r} is neither a file nor a named scale. {suggest(source, NAMED)}")
        return Scale.from_table(source, entry=entry, percent=percent, **reading)
    named = _is_named(source)
    scale = Scale.named(source, special_rule=special_rule and is_belgium(source)) if named else _saved_scale(source)
    return scale if entry is None else with_entry(scale, entry)


def _saved_scale(path: str) -> Scale:
    from bmsfit.models.claim_score.scale_fit import ScaleFit
    from bmsfit.plans.plan import RatingPlan

    saved = bmsfit.load(path)
    if not isinstance(saved, ScaleFit | RatingPlan) or saved.scale is None:
        raise ValueError(f"{path} is not a bonus-malus fit, so it has no scale. Fit one with --model bms.")
    return saved.scale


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


def panel_from(path: Path, fits: list[EffectFit], reading: Mapping[str, Any]) -> Panel:
    """The contracts of a file, whose columns have the roles that they had in the first of `fits`."""
    from bmsfit.cli.fitted_columns import text_columns
    from bmsfit.panel.reading.read import read_panel

    roles = vars(fits[0]._source.roles)
    times = {str(roles[key]).casefold() for key in ("period", "first_period")}
    text = [name for fit in fits for name in text_columns(fit) if name.casefold() not in times]
    return read_panel(path, **roles, **{**reading, "text": [*reading.get("text", ()), *text]})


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
