"""The options that give a portfolio: a saved fit with its intervals, or stated classes and effects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import bmsfit
from bmsfit.cli.numbers import numbers
from bmsfit.cli.options import option, refuse
from bmsfit.cli.signatures import flag
from bmsfit.errors import warn

if TYPE_CHECKING:
    from bmsfit.models.effects.results import EffectFit
    from bmsfit.panel.contracts.panel import Panel
    from bmsfit.scales.portfolio.classes import Portfolio

_CLASSES = "A table: rate, weight, severity, class, variance or sigma2, driving_rate."
_DRAWS = "The draws behind a fit's intervals, or 0 for none. Default: 400."
_DRIVEN_BY = "A saved fit of the count that moves the scale. Needs --data."
_DRIVING_RHO = "Joins the two counts' effects. Default: 1, or estimated."
# The options that list a value for each class, each with its column in a file of classes.
_LISTS = {"rates": "rate", "weights": "weight", "severities": "severity", "driving_rates": "driving_rate"}
_EFFECTS = (
    *("variance", "sigma2", "dispersion", "rho", "theta"),
    *("severity_variance", "severity_sigma2", "driving_variance", "driving_sigma2"),
)


@dataclass(frozen=True, eq=False)
class Risks:
    """A portfolio, and the fit and the contracts that it comes from, if any."""

    portfolio: Portfolio
    fit: EffectFit | None = None
    panel: Panel | None = None
    keywords: dict[str, Any] = field(default_factory=dict)  # those that `fit.portfolio` was given


@dataclass(frozen=True)
class PortfolioOptions:
    """The risk classes and their random effect."""

    portfolio: Annotated[Path | None, option("FIT", "A saved random-effect fit, to give the portfolio.")] = None
    term: Annotated[float | None, option("X", "The exposure of a full contract. Default: as the book shows.")] = None
    data: Annotated[Path | None, option("FILE", "Contracts with the fit's columns, to take the classes from.")] = None
    claims: Annotated[list[Path] | None, option("FILE", "The claim file of --data, if the fit had one.")] = None
    join: Annotated[list[Path] | None, option("FILE", "The file of more columns for --data, likewise.")] = None
    where: Annotated[str | None, option("CONDITION", "The rows of --data to take. Default: as for the fit.")] = None
    driven_by: Annotated[Path | None, option("FIT", _DRIVEN_BY)] = None
    draws: Annotated[int | None, option("N", _DRAWS)] = None
    alpha: Annotated[float | None, option("X", "What the intervals leave out. Default: 0.05.", "--alpha")] = None
    seed: Annotated[int | None, option("N", "The seed of those draws. Default: 0.")] = None
    classes: Annotated[Path | None, option("FILE", _CLASSES)] = None
    classes_sheet: Annotated[str | None, option("NAME", "The sheet of that table.")] = None
    rates: Annotated[str | None, option("X,Y", "The classes' claim rates.")] = None
    weights: Annotated[str | None, option("X,Y", "The classes' sizes. Default: equal.")] = None
    severities: Annotated[str | None, option("X,Y", "The classes' mean claim sizes.")] = None
    variance: Annotated[float | None, option("X", "The variance of a gamma effect.")] = None
    sigma2: Annotated[float | None, option("X", "The log variance of a lognormal effect.")] = None
    severity_variance: Annotated[float | None, option("X", "As --variance, for a severity effect.")] = None
    severity_sigma2: Annotated[float | None, option("X", "As --sigma2, for a severity effect.")] = None
    rho: Annotated[float | None, option("X", "Join the two effects by a Gaussian copula.")] = None
    theta: Annotated[float | None, option("X", "Join the two effects by a Frank copula.")] = None
    driving_rates: Annotated[str | None, option("X,Y", "The classes' rates of the count that moves the scale.")] = None
    driving_variance: Annotated[float | None, option("X", "As --variance, for that count. Default: the same.")] = None
    driving_sigma2: Annotated[float | None, option("X", "As --sigma2, for that count.")] = None
    driving_rho: Annotated[float | None, option("X", _DRIVING_RHO)] = None
    dispersion: Annotated[float | None, option("X", "Negative binomial counts, given the effect.")] = None

    def __post_init__(self) -> None:
        from bmsfit.scales import checks

        if self.classes is None:
            refuse("There is no --classes file", classes_sheet=self.classes_sheet)
        if self.data is None:
            refuse("There is no --data", **self._preparation)
        if self.seed is not None:
            checks.whole("--seed", self.seed, 0)

    @property
    def files(self) -> list[Path | None]:
        """Every file that is read, for the check that no output replaces one."""
        return [self.classes, self.portfolio, self.driven_by, self.data, *(self.claims or ()), *(self.join or ())]

    @property
    def reads_table(self) -> bool:
        """Whether classes or contracts come from a table."""
        return self.classes is not None or self.data is not None

    @property
    def sampling(self) -> dict[str, Any]:
        """The keywords for the intervals, as far as they are given."""
        given = {"draws": self.draws or None, "alpha": self.alpha, "seed": self.seed}
        return {name: value for name, value in given.items() if value is not None}

    def read(self, reading: Mapping[str, Any]) -> Risks:
        """`reading` holds the options for the table of classes or of contracts."""
        return Risks(self._stated(reading)) if self.portfolio is None else self._fitted(self.portfolio, reading)

    def _fitted(self, path: Path, reading: Mapping[str, Any]) -> Risks:
        refuse("The fit gives the portfolio", **self._only("classes", *_LISTS, *_EFFECTS))
        if self.driven_by is None:
            refuse("There is no --driven-by fit", driving_rho=self.driving_rho)
        elif self.data is None:
            raise ValueError("--driven-by needs the contracts too, to match the two fits' classes. Add --data FILE.")
        fit, driver = _effect_fit(path), None if self.driven_by is None else _effect_fit(self.driven_by)
        panel = None if self.data is None else _contracts(self.data, fit, driver, {**reading, **self._preparation})
        keywords: dict[str, Any] = {"panel": panel, "driven_by": driver, **self._only("term", "driving_rho")}
        return Risks(fit.portfolio(**keywords), fit, panel, keywords)

    def _stated(self, reading: Mapping[str, Any]) -> Portfolio:
        from bmsfit.cli.calculators.classes import Stated, portfolio_from_file

        if self.classes is None and self.rates is None:
            raise ValueError("Give a portfolio: --rates 0.1,0.5, --classes FILE or --portfolio FIT.")
        refuse("Intervals come from a saved fit, as in --portfolio FIT", **self.sampling)
        refuse("There is no saved fit, and the rates are claims a contract", **self._only("term", "data", "driven_by"))
        stated = Stated(
            frequency=(self.variance, self.sigma2),
            severity=(self.severity_variance, self.severity_sigma2),
            driving=(self.driving_variance, self.driving_sigma2),
            **self._only("rho", "theta", "driving_rho", "dispersion"),
        )
        lists = self._only(*_LISTS)
        if self.classes is None:
            return stated.portfolio({_LISTS[name]: numbers(flag(name), text) for name, text in lists.items()})
        refuse("The file gives the classes", **lists)
        sheet = {"sheet": self.classes_sheet} if self.classes_sheet else {}
        return portfolio_from_file(self.classes, stated, {**reading, **sheet})

    @property
    def _preparation(self) -> dict[str, Any]:
        """The keywords of `read_panel` that go with ``--data``, as far as they are given."""
        return {name: value for name, value in self._only("claims", "join", "where").items() if value not in (None, [])}

    def _only(self, *names: str) -> dict[str, Any]:
        return {name: vars(self)[name] for name in names}


def _effect_fit(path: Path) -> EffectFit:
    from bmsfit.models.effects.results import EffectFit

    fit = bmsfit.load(path)
    if isinstance(fit, bmsfit.PurePremiumFit):
        raise ValueError(
            f"{path.name} holds a PurePremium, which gives no portfolio. Save its random-effect model without "
            "--severity, or a FrequencySeverity fit for a portfolio with claim sizes."
        )
    if not isinstance(fit, EffectFit):
        raise ValueError(
            f"{path.name} holds a fit with no random effect, so it gives no portfolio. Save an MVNB, PoissonLognormal "
            "or FrequencySeverity fit. A bonus-malus fit gives a scale: pass it as --scale."
        )
    return fit


def _contracts(path: Path, fit: EffectFit, driver: EffectFit | None, reading: Mapping[str, Any]) -> Panel:
    """The contracts of a file, read by the roles and rules of `fit`."""
    from bmsfit.plans.reading import MissingRole, read_for, reading_doubts, text_columns

    text = [*reading.get("text", ()), *(text_columns(driver) if driver else ())]
    # Rating needs no first period, so `read_for` would leave it out. An estimated sojourn rests on it.
    options = {**reading, "text": text, "first_period": fit._source.roles.first_period}
    try:
        panel = read_for(fit, path, **options)
    except MissingRole as error:
        raise ValueError(f"{error.problem} The fit used it, so the file must have it.") from None
    for doubt in reading_doubts(driver._source, panel) if driver else ():
        warn(f"For --driven-by: {doubt}")
    return panel
