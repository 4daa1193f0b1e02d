"""What the count regressions share: from a panel to a sample, from a maximum to estimates, and prediction."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Integral
from typing import ClassVar, TypeVar

import numpy as np

from bmsfit import limits
from bmsfit.errors import DataError, check_choice
from bmsfit.models.fitting.clusters import sandwich
from bmsfit.models.fitting.contracts import Contracts, require_claims, with_exposure
from bmsfit.models.fitting.estimates import Estimates
from bmsfit.models.fitting.model import Model
from bmsfit.models.fitting.newton import covariance
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.results import NOT_CONVERGED, CountFit, wants_clusters
from bmsfit.models.frequency.families import FAMILIES, POISSON, Family
from bmsfit.models.frequency.maximum import Solution
from bmsfit.models.frequency.out_of_core import Reader, count_problem
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.frequency.sample import Columns, Sample
from bmsfit.models.storage.arguments import TEXT, Argument
from bmsfit.models.storage.document import Entry
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.window import Window
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.threads import own_threads

FitType = TypeVar("FitType", bound="RegressionFit")


def _write_period(period: object) -> object:
    return period if period is None or isinstance(period, str | int | float) else str(period)


@dataclass(frozen=True)
class CountModel(Model[FitType]):
    """The part of `CountGLM`, `KappaN` and `BMS` that they have in common."""

    formula: str
    family: str = "poisson"
    _: KW_ONLY
    rating_from: Period | None = None

    _arguments: ClassVar[Mapping[str, Argument]] = {
        "formula": TEXT,
        "family": TEXT,
        "rating_from": Argument(lambda entry: entry.optional(Entry.label), _write_period),
    }

    def __post_init__(self) -> None:
        parse_formula(self.formula)
        check_choice("family", self.family, FAMILIES)
        if isinstance(self.rating_from, datetime.date | np.datetime64):
            object.__setattr__(self, "rating_from", str(self.rating_from)[:10])
        elif isinstance(self.rating_from, Integral):
            object.__setattr__(self, "rating_from", int(self.rating_from))

    @own_threads()
    def fit(self, panel: Panel | ParquetPanel, *, cov_type: str = "nonrobust") -> FitType:
        """Fit by maximum likelihood.

        Parameters
        ----------
        panel : Panel or ParquetPanel
        cov_type : {"nonrobust", "cluster"}
            Standard errors from the observed information, or the sandwich estimate clustered by policy.

        Raises
        ------
        DataError
            If a column that the model uses is unsound, or terms are collinear.
        """
        clustered = wants_clusters(cov_type)
        if isinstance(panel, ParquetPanel):
            problem = self._out_of_core(panel, clustered)
        else:
            require_panel(panel)
            problem, policy = self._by_contract(panel)
            encoder = problem.regressors.encoder
            clusters = partial(problem.sample.clusters, self._family, encoder, policy) if clustered else None
            problem = replace(problem, sample=problem.sample.merged(self._family), clusters=clusters)
        if self._family is not POISSON:  # these likelihoods have one term a claim
            found, remedy = f"Column {problem.source.response!r} sums to {{}}", "Check that it holds no amounts."
            limits.CLAIM_TERMS.check(problem.sample.claims.sum(), found, remedy, DataError)
        problem.check_design()
        fit = self._estimate(problem)._measured(panel)
        fit._warn()
        return fit

    @property
    def _rating_from(self) -> Period | None:
        return self.rating_from

    @property
    def _family(self) -> Family:
        return FAMILIES[self.family]

    @property
    def _parameters(self) -> tuple[str, ...]:
        return () if self._family is POISSON else ("tau",)

    def _out_of_core(self, panel: ParquetPanel, clustered: bool) -> Problem:
        return count_problem(self._reader(), panel, clustered)

    def _reader(self) -> Reader:
        return Reader(self.formula, self._family, self.rating_from)

    def _refitter(self, panel: Panel) -> Callable[[Ints], FitType] | None:
        """A quick way to refit with each policy taken so many times, or None if the model needs a resampled panel.

        The fits give no warnings, and keep the full panel's encoding and totals. The coefficient of a category that is
        absent from a draw has no standard error.
        """
        problem, policy = self._by_contract(panel)
        if problem.history_model is not None:
            return None
        resample = problem.sample.resampler(self._family)
        return lambda times: self._estimate(replace(problem, sample=resample(times.take(policy)), resampled=True))

    def _by_contract(self, panel: Panel) -> tuple[Problem, Ints]:
        """The problem with one row for each rated contract that has exposure, and each row's policy."""
        rated = Contracts.read(panel, self.formula, self.rating_from)
        require_claims(rated.source, self.rating_from)
        regressors, design = Regressors.learn(self.formula, panel, rated.used)
        problem = Problem(regressors, Sample.of_contracts(design, rated), rated.source)
        return self._add_experience(problem, panel, rated.used), rated.policy

    def _add_experience(self, problem: Problem, panel: Panel, used: Flags | None) -> Problem:
        return problem

    def _estimate(self, problem: Problem) -> FitType:
        raise NotImplementedError

    def _report(
        self,
        problem: Problem,
        solution: Solution,
        extra: Sequence[str] = (),
        columns: Columns | None = None,
        notes: Sequence[str] = (),
    ) -> Estimates:
        """The estimates at a maximum. `extra` names the `columns` that the past adds to the design."""
        optimum, regressors, family = solution.optimum, problem.regressors, self._family
        names = [*regressors.names, *extra, *(["tau"] if family is not POISSON else [])]
        if len(set(names)) < len(names):
            clash = next(name for name in names if names.count(name) > 1)
            raise DataError(f"Column {clash!r} has the name of one of the model's own parameters. Rename it.")
        found = [
            *problem.notes,
            *regressors.notes(problem.sample.design, problem.sample.claims, optimum.last_step, extra),
        ]
        if problem.clusters is None:
            inner = covariance(optimum.information)
        else:
            products, support = problem.clusters(optimum.point, columns)
            inner = sandwich(optimum.information, products, problem.source.policies, problem.source.contracts)
            found += support.notes(regressors.encoder)

        size = len(optimum.point)
        values, slopes = np.zeros((2, len(names)))  # a dispersion at zero keeps its zeros
        values[:size], slopes[:size] = regressors.natural(optimum.point), np.diag(optimum.information) != 0
        if size > solution.width:
            values[-1] = slopes[-1] = solution.tau
        if size < len(names):
            found.append(
                "The dispersion tau is zero: the counts vary no more than a Poisson's. This is the Poisson fit."
            )
        elif family is not POISSON and not 2 / 3 < (ratio := problem.balance(solution.coefficients, columns)) < 1.5:
            found.append(
                f"The fitted claims sum to {ratio:.3g} times the observed ones: {self.family} gives little weight to "
                "contracts with a large mean, and misprices them. Check the largest predictions, and compare with the "
                "Poisson fit."
            )
        return Estimates(
            names=tuple(names),
            values=values,
            covariance=regressors.natural_covariance(inner, slopes),
            llf=optimum.value,
            converged=optimum.converged,
            cov_type="nonrobust" if problem.clusters is None else "cluster",
            notes=(*([] if optimum.converged else [NOT_CONVERGED]), *found, *notes),
        )


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(CountFit):
    """A fitted count regression, whose contracts are independent given their means."""

    def _means(self, panel: Panel) -> Floats:
        rated = self._rated(panel)
        exposure = self._exposures(panel, rated)
        means = np.zeros(len(panel)) if rated is None else np.where(rated, 0.0, np.nan)
        used = with_exposure(rated, exposure)  # as in the fit, the others need no covariates
        if used is None or used.any():
            rows = slice(None) if used is None else used
            log_rates = self._log_rates(panel, used, self._predictors[0].logs(panel, used))
            means[rows] = np.exp(log_rates) * exposure[rows]
        return means

    def _log_probabilities(self, panel: Panel) -> Floats:
        rated = self._rated(panel)
        if rated is not None and not rated.any():
            raise DataError(f"There is no contract to score from rating_from={self.model.rating_from!r} on.")
        return self._forecast(panel)[1]

    def _forecast(self, panel: Panel) -> tuple[Floats, Floats]:
        """The means and the log probabilities, with the covariates and the levels worked out once."""
        rated = self._rated(panel)
        claims = panel.internal.counts(self._source.response, rated)
        panel.internal.exposures(rated, claims)
        layout, means = panel.internal.layout, self._means(panel)
        claims, totals = layout.by_contract(claims), layout.by_contract(means)
        scored, values = ~np.isnan(totals), np.full(len(totals), np.nan)
        tau = self._estimates.values[-1] if self.model._family is not POISSON else 0.0
        values[scored] = self.model._family.log_pmf(claims[scored], totals[scored], tau)
        return means, np.where(np.isnan(means), np.nan, layout.once(values))

    def _rated(self, panel: Panel) -> Flags | None:
        return Window.of(panel, self.model.rating_from).rated

    def _log_rates(self, panel: Panel, rated: Flags | None, a_priori: Floats) -> Floats:
        return a_priori

    def _title(self) -> str:
        return f"{super()._title()} ({self.model.family})"

    def _facts(self) -> dict[str, str]:
        start = self.model.rating_from
        return super()._facts() | ({} if start is None else {"Rated from": str(start)})
