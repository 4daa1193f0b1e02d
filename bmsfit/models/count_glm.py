"""Count regression with no experience rating: the standard model of Boucher, section 3.2."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

from bmsfit.models.fitting import streaming
from bmsfit.models.frequency.model import CountModel, RegressionFit
from bmsfit.models.frequency.out_of_core import count_problem
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.frequency.streamed import StreamedProblem
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel
from bmsfit.panel.formulas.cells import TooManyCells


@dataclass(frozen=True, eq=False, repr=False)
class CountGLMFit(RegressionFit):
    """A fitted `CountGLM`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.CountGLM("claims ~ region").fit(panel)
    >>> round(fit.predict(panel).sum()) == int(panel.frame["claims"].sum())
    True
    """

    def _past_from(self, panel: Panel) -> None:
        return None


@dataclass(frozen=True)
class CountGLM(CountModel[CountGLMFit]):
    """Claim counts with mean ``exposure * exp(x' beta)``.

    Parameters
    ----------
    formula : str
        Such as ``"claims ~ region + log(value)"``.
    family : {"poisson", "nb1", "nb2", "pig1", "pig2"}
        The variance is ``mu (1 + tau)`` for type 1, and ``mu + tau mu^2`` for type 2.
    rating_from : int or date, optional
        Fit only the contracts from this period on, to compare with a model that has a claim history.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.CountGLM("claims ~ region + log(machines)", family="nb2").fit(panel)
    >>> fit.params.round(2).to_dict()["log(machines)"]
    0.46
    """

    _description: ClassVar[str] = "Claim counts from the covariates alone, with no experience rating"
    _fit_type: ClassVar[type[Any]] = CountGLMFit

    def _out_of_core(self, panel: ParquetPanel, clustered: bool) -> Problem:
        with suppress(TooManyCells):
            return count_problem(self._reader(), panel, clustered, streaming.MERGED)
        return StreamedProblem.of(streaming.Stream.of(panel, self.formula, self.rating_from), self._family, clustered)

    def _estimate(self, problem: Problem) -> CountGLMFit:
        solution = problem.solve(self._family)
        return CountGLMFit(self, self._report(problem, solution), problem.source, problem.regressors.encoder)
