"""What every fit has: estimates, tests and tables, built on statsmodels' result class."""

from __future__ import annotations

import copy
import os
import textwrap
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bmsfit
from bmsfit.errors import DataError, check_choice, warn
from bmsfit.models.fitting.actual import actual_vs_expected
from bmsfit.models.fitting.estimates import Estimates, Source
from bmsfit.models.fitting.inference import Inference
from bmsfit.models.fitting.predictor import Predictor
from bmsfit.models.fitting.saving import save
from bmsfit.models.fitting.summary import FitSummary
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.present_terms import usual_term
from bmsfit.panel.formulas.encoder import Encoder

COV_TYPES = ("nonrobust", "cluster")
NOT_CONVERGED = "The fit did not converge: its gradient is not zero. Do not use these estimates; simplify the model."


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals, not {alpha!r}.")


def wants_clusters(cov_type: str) -> bool:
    check_choice("cov_type", cov_type, COV_TYPES)
    return cov_type == "cluster"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Inference):
    """A fitted model. It works with statsmodels' ``t_test``, ``wald_test`` and ``summary_col``.

    A fit holds no contracts: each method that needs them takes a panel.

    Attributes
    ----------
    model
        The description that was fitted.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.CountGLM("claims ~ region").fit(panel)
    >>> fit.converged, fit.n_params
    (True, 4)
    >>> test = fit.t_test("region[T.east] = region[T.west]")
    """

    model: Any
    _estimates: Estimates
    _source: Source
    _encoder: Encoder  # of the formula whose coefficients come first
    _controls_fixed: bool = field(default=False, kw_only=True)  # true only inside a plan

    _use_t: ClassVar[bool] = False
    # What `llf` is the likelihood of. Only fits of the same thing can be ranked by it.
    _outcome: ClassVar[str] = "claim counts"

    def __post_init__(self) -> None:
        # statsmodels looks for the parameters' names on the model, so the fit keeps an equal copy that has them.
        model, names = copy.copy(self.model), list(self._estimates.names)
        data = SimpleNamespace(cov_names=names, param_names=names)
        vars(model).update(data=data, exog_names=names, endog_names=self._source.response)
        self.__dict__.update(model=model, _cache={})

    def __repr__(self) -> str:
        return f"<{self._title()}: {self.nobs:,} contracts, log-likelihood {self.llf:,.3f}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def params(self) -> pd.Series:
        """The estimates, under formulaic's names and the model's own."""
        return pd.Series(self._estimates.values, index=self._estimates.names, name="estimate", copy=True)

    @property
    def cov_params_default(self) -> pd.DataFrame:
        """`cov_params`, under the name that statsmodels' tests read."""
        names = self._estimates.names
        return pd.DataFrame(self._estimates.covariance, index=names, columns=names, copy=True)

    normalized_cov_params = cov_params_default

    @property
    def bse(self) -> pd.Series:
        """Standard errors. A parameter on its boundary has none."""
        variance = np.diag(self._estimates.covariance)
        return pd.Series(np.sqrt(np.where(variance > 0, variance, np.nan)), self._estimates.names, name="std_error")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.bse).rename("z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, from the normal distribution."""
        return pd.Series(2 * ndtr(-self.tvalues.abs()), name="p_value")

    @property
    def llf(self) -> float:
        """The full log-likelihood, constants included."""
        return self._estimates.llf

    @property
    def converged(self) -> bool:
        """Whether the gradient was checked to be zero at a maximum."""
        return self._estimates.converged

    @property
    def cov_type(self) -> str:
        """How the standard errors were found: ``"nonrobust"``, ``"cluster"`` or ``"posterior"``."""
        return self._estimates.cov_type

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that were given when the model was fitted."""
        return self._estimates.notes

    @property
    def nobs(self) -> int:
        """The number of contracts in the likelihood."""
        return self._source.contracts

    @property
    def n_params(self) -> int:
        """The parameters that AIC and BIC count, searched structural ones included."""
        return len(self._estimates.names)

    @property
    def df_resid(self) -> int:
        """The contracts less the parameters."""
        return self.nobs - self.n_params

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 * llf + 2 * n_params``. Lower is better."""
        return 2 * self.n_params - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 * llf + log(nobs) * n_params``. Lower is better."""
        return float(np.log(self.nobs) * self.n_params - 2 * self.llf)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, with the columns ``lower`` and ``upper``."""
        check_alpha(alpha)
        half = ndtri(1 - alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate table: ``estimate``, ``std_error``, ``z``, ``p_value``, ``lower`` and ``upper``."""
        table = pd.concat([self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)], axis=1)
        return table.rename_axis("parameter")

    def summary(self, alpha: float = 0.05) -> FitSummary:
        """The fit for reading: print it, or use its ``as_html`` or ``as_latex``."""
        lines = [*self._remarks(), *(f"Warning: {note}" for note in self.notes)]
        return FitSummary(self._title(), self._facts(), [self.to_frame(alpha), *self._tables()], lines)

    if TYPE_CHECKING:  # each kind of fit has its own

        def predict(self, panel: Panel) -> pd.Series: ...

    def actual_vs_expected(self, panel: Panel, by: Any = None, *, bands: int | None = None) -> pd.DataFrame:
        """What was observed against what the fit predicts, by category, on the contracts that it rates.

        Parameters
        ----------
        panel
            The fitted contracts, or others. Each is predicted from its own policy's past in this panel.
        by : str, Series or list of them, optional
            A column, or a value for each row. Unless the panel has such a column, ``"year"`` is the year in which a
            contract starts, and ``"level"`` is the fit's own. The default gives one row for the whole panel.
        bands
            Cut each column of numbers into so many bands of about equal exposure. By default a column with more than 50
            values, not all whole, gets 10.

        Returns
        -------
        DataFrame
            By category: ``exposure``; the ``observed`` and ``predicted`` claims, which are amounts for `SeverityGLM`;
            their ``ratio``, above 1 where the premiums are too low; and its ``std_error``, by policy.
            A fit of the cost adds ``observed_amount``, ``predicted_amount``, ``ratio_amount`` and
            ``std_error_amount``.

        Warns
        -----
        BmsfitWarning
            If a year's frequency is far from the others', or the predictions fall short of the observed total.
        """
        require_panel(panel)
        return actual_vs_expected(self, panel, by, bands)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as versioned JSON, for `bmsfit.load`."""
        save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Fit:
        """The same as `bmsfit.load`. It replaces statsmodels' method, which reads a pickle."""
        return bmsfit.load(path)

    @cached_property
    def _predictors(self) -> tuple[Predictor, ...]:
        """Each formula with its coefficients. That of the counts comes first."""
        parts = np.split(self._estimates.values, np.cumsum([len(encoder.names) for encoder in self._encoders]))
        fitted = tuple(map(Predictor, self._encoders, parts))
        return tuple(own.with_controls_fixed() for own in fitted) if self._controls_fixed else fitted

    def _as_charged(self) -> Self:
        """The fit as a plan uses it, with each control term at its mean multiplier."""
        has_controls = any(encoder.control_means is not None for encoder in self._encoders)
        return replace(self, _controls_fixed=True) if has_controls else self

    def _measured(self, panel: Panel | ParquetPanel) -> Self:
        """This fit of `panel`, with what a plan must know of that book, such as its control terms' means."""
        encoder = self._predictors[0].measured(panel, self._weights, self._counts)
        return self if encoder is self._encoder else replace(self, _encoder=encoder)

    @property
    def _counts(self) -> str:
        """The column of claim counts."""
        return self._source.response

    def _weights(self, panel: Panel) -> Floats:
        """What each row's mean was multiplied by in the fit: its exposure, or for a claim size its claims."""
        raise NotImplementedError

    # What a subclass may add to the summary, and to the output of `bmsfit fit --json`.

    def _title(self) -> str:
        return type(self.model).__name__

    def _facts(self) -> dict[str, str]:
        return {
            "Formula": textwrap.shorten(self._encoder.formula, 100, placeholder=" ..."),
            "Contracts": f"{self.nobs:,} of {self._source.policies:,} policies, with {self._source.claims:,} claims",
            "Log-likelihood": f"{self.llf:,.3f}",
            "AIC, BIC": f"{self.aic:,.1f}, {self.bic:,.1f} ({self.n_params} parameters)",
            "Standard errors": "clustered by policy" if self.cov_type == "cluster" else "from the model",
            "Converged": "yes" if self.converged else "NO",
        }

    def _tables(self) -> Sequence[pd.DataFrame]:
        return ()

    def _remarks(self) -> Sequence[str]:
        return ()

    def _extras(self) -> dict[str, Any]:
        """Plain values that describe the fit, beyond its estimates."""
        return {}

    def _observed_and_predicted(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]:
        """For ``"claims"``, ``"amount"`` or both: each row's observed and predicted value, NaN if it is not rated."""
        raise NotImplementedError

    def _own_levels(self, panel: Panel) -> tuple[pd.Series, Sequence[Hashable]] | None:
        """The level of each of the user's rows, and the labels of any scale in their order. None if there are none."""
        return None

    def _log_multipliers(self) -> list[str]:
        """The parameters that are the logarithm of a factor on the premium."""
        return list(self._estimates.names[: sum(len(encoder.names) for encoder in self._encoders)])

    def _refitter(self, panel: Panel) -> Callable[[Ints], Any] | None:
        return self.model._refitter(panel)

    def _warn(self, given: Sequence[str] = ()) -> None:
        """Give the fit's warnings, but for those that were `given` already."""
        for note in self.notes:
            if note not in given:
                warn(note)


@dataclass(frozen=True, eq=False, repr=False)
class CountFit(Fit):
    """A fit that gives each contract a distribution of claim counts, from its covariates and its policy's past."""

    def predict(self, panel: Panel) -> pd.Series:
        """Each contract's expected number of claims, on the user's rows. It is NaN before the rating period."""
        with self._rating(panel):
            return panel.internal.aligned(self._means(panel), "predicted")

    def log_probabilities(self, panel: Panel) -> pd.Series:
        """The log probability of each contract's count, given its own past. It is NaN before the rating period.

        A contract in segments has it on its first row, and zero on the others.
        """
        with self._rating(panel):
            return panel.internal.aligned(self._log_probabilities(panel), "log_probability")

    def log_score(self, panel: Panel) -> float:
        """The sum of minus `log_probabilities`. Lower is better, and it compares across all count models."""
        return -float(self.log_probabilities(panel).sum())

    def plan(self) -> bmsfit.RatingPlan:
        """The `RatingPlan` that prices policies as this fit does, with any control term at its mean multiplier."""
        return bmsfit.RatingPlan._of(self)

    def renewal(self, panel: Panel, *, in_force: bool | Period = False) -> pd.DataFrame:
        """Each policy's standing for the contract after its last one, by the fit's `plan`.

        Parameters
        ----------
        panel : Panel
            The policies, with their earlier contracts.
        in_force : bool, period or date
            Keep only the policies of `Panel.in_force`: True for those at the panel's end, or a period or date.

        Returns
        -------
        DataFrame
            By policy: ``last_period``, that of its last contract; the coming ``level``, if the fit has levels; the
            ``relativity``; and ``predicted``, the claims for one unit of exposure with the covariates of its last row.
            With claim amounts, ``premium`` is that in money. In place of the period, a random effect has ``claims`` and
            ``expected``, the observed and a priori totals so far; ``effect`` and ``effect_sd``, the posterior mean and
            standard deviation of the frequency effect; and ``rate``, the a priori claims a year.
        """
        return self.plan().renewal(panel, in_force=in_force)

    def _measured(self, panel: Panel | ParquetPanel) -> Self:
        fit = super()._measured(panel)
        if not isinstance(panel, Panel):
            return fit
        if (note := self.model._hindsight(panel)) and note not in fit.notes:
            fit = replace(fit, _estimates=replace(fit._estimates, notes=(*fit.notes, note)))
        term = usual_term(panel.internal)
        return fit if term is None else replace(fit, _source=replace(fit._source, usual_term=term))

    @property
    def _usual_term(self) -> float | None:
        """The exposure of one unit's full contract in the fitted book, where that is known."""
        return self._source.usual_term

    @property
    def _count_fit(self) -> CountFit:
        """The fit that rates the claims: this one, unless it only joins another to a severity."""
        return self

    @property
    def _has_amounts(self) -> bool:
        """Whether the fit prices in money too."""
        return len(self._encoders) > 1

    @property
    def _markup(self) -> float:
        """From the model's own mean claim to the one that is charged."""
        return 1.0

    def _observed(self, panel: Panel) -> dict[str, Floats]:
        """Each rated row's ``"claims"``, and then its ``"amount"`` if the fit has amounts."""
        rated = self._rated(panel)
        claims = panel.internal.counts(self._counts, rated)
        panel.internal.exposures(rated, claims)
        return {"claims": claims.astype(float)}

    def _expected(self, panel: Panel) -> list[Floats]:
        """What the fit predicts of each of `_observed`."""
        return [self._means(panel)]

    def _observed_and_predicted(self, panel: Panel) -> dict[str, tuple[Floats, Floats]]:
        with self._rating(panel):
            observed = self._observed(panel)
            return dict(zip(observed, zip(observed.values(), self._expected(panel), strict=True), strict=True))

    @contextmanager
    def _rating(self, panel: Panel, whole: Panel | None = None) -> Iterator[None]:
        """Wraps each public use of a panel. Doubts about its past come last, so that an error stands alone.

        `whole` is the book, where `panel` holds only some of its policies.
        """
        require_panel(panel)
        yield
        if panel.internal.split_doubt and self._source.roles.renewal_months and self._past_from(panel) is not None:
            warn(f"The fit had renewal_months={self._source.roles.renewal_months}. {panel.internal.split_doubt}")
        book = panel if whole is None else whole
        self._check_first_year(book, self._past_from(book))
        self._check_past(panel)

    def _check_first_year(self, panel: Panel, needed: int | None) -> None:
        """Warn if `panel` seems to lack its policies' contracts from the year `needed`."""
        start = panel.internal.layout.year.min()
        if (
            needed is not None
            and needed < start
            and (panel.first_period is None or panel.internal.first_year.min() < start)
        ):
            warn(
                f"This panel starts in {start}, and the fit's claim histories in {needed}. Each policy is rated on its "
                "rows here alone, so add its earlier contracts. If these policies have none, give the panel a "
                "first_period that says so."
            )

    def _check_past(self, panel: Panel) -> None:
        """Warn of anything else that makes the policies' past doubtful."""

    def _past_from(self, panel: Panel) -> int | None:
        """The year from which `panel` should hold its policies' contracts, or None if their past does not matter."""
        return self._source.first_year

    # A subclass gives these in panel order.

    def _means(self, panel: Panel) -> Floats:
        raise NotImplementedError

    def _log_probabilities(self, panel: Panel) -> Floats:
        raise NotImplementedError

    def _forecast(self, panel: Panel) -> tuple[Floats, Floats]:
        return self._means(panel), self._log_probabilities(panel)

    def _rated(self, panel: Panel) -> Flags | None:
        """The contracts of the rating period, or None for all."""
        return None

    def _unseen(self, panel: Panel) -> Flags:
        """The contracts that cannot be rated, because the fit has not seen one of their categories."""
        insured, flags = self._weights(panel) > 0, np.zeros(len(panel), dtype=bool)
        for predictor in self._predictors if insured.any() else ():
            flags[insured] |= predictor.encoder.unseen(panel, insured)
        return flags

    def _weights(self, panel: Panel) -> Floats:
        rated = self._rated(panel)
        return self._exposures(panel, rated) * (1 if rated is None else rated)

    def _a_priori(self, panel: Panel, needed: Flags) -> list[Floats]:
        """Each row's claims a year by the formula alone, and then its mean claim if the fit has amounts.

        Both are 1 outside `needed`: as in the fit, a contract with no exposure needs no covariates.
        """
        logs = np.zeros((len(self._predictors), len(panel)))
        for log, predictor in zip(logs, self._predictors if needed.any() else (), strict=False):
            log[needed] = predictor.logs(panel, None if needed.all() else needed)
        return list(np.exp(logs, out=logs))

    def _exposures(self, panel: Panel, used: Flags | None = None) -> Floats:
        """The panel's exposures. A panel that has the fit's exposure column and leaves it unnamed is a slip."""
        name = self._source.roles.exposure
        if name is not None and panel.exposure is None and panel.internal.has(name):
            raise DataError(
                f"The fit used the exposure column {name!r}, which this panel has but does not use. Build the panel "
                f"with exposure={name!r}, or drop that column to rate full years."
            )
        return panel.internal.exposures(used)
