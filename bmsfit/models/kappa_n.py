"""The Kappa-N model: a claim score with no limits.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", equation (2) and section 2.3.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bmsfit.models.claim_score.columns import NOT_POSITIVE, score_columns, solve_with
from bmsfit.models.claim_score.levels import by_claim_type
from bmsfit.models.claim_score.model import ClaimScoreFit, ClaimScoreModel
from bmsfit.models.frequency.problem import Problem
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.histories import Experience


@dataclass(frozen=True, eq=False, repr=False)
class KappaNFit(ClaimScoreFit):
    """A fitted `KappaN`. Its level is ``100 - claim-free years + jump * claims``.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.KappaN("all_claims ~ region").fit(panel)
    >>> round(fit.jump, 1), round(fit.jump_se, 1)
    (1.5, 0.2)
    """

    @property
    def jump(self) -> float | dict[str, float]:
        """The implied jump ``gamma1 / gamma0``, the paper's Psi. With several claim types, one for each."""
        return self._by_type((self._gammas[1:] / self._gamma0).tolist())

    @property
    def jump_se(self) -> float | dict[str, float]:
        """The standard error of `jump`, by the delta method."""
        gammas, start = self._gammas, len(self._encoder.names)
        own = slice(start, start + len(gammas))
        jacobian = np.column_stack([-gammas[1:] / gammas[0], np.eye(len(gammas) - 1)]) / gammas[0]
        return self._by_type(np.sqrt(np.diag(jacobian @ self._estimates.covariance[own, own] @ jacobian.T)).tolist())

    @property
    def _gammas(self) -> Floats:
        return self._estimates.values[len(self._encoder.names) :][: 1 + len(self.model._scope)]

    def _levels(self, experience: Experience) -> Floats:
        return 100 + self._log_relativities(experience) / self._gamma0

    def _log_relativities(self, experience: Experience) -> Floats:
        return score_columns(experience) @ self._gammas

    def _remarks(self) -> Sequence[str]:
        jumps, errors, scope = self.jump, self.jump_se, self.model._scope
        lines = [f"A claim-free year changes the premium by {np.expm1(-self._gamma0):+.2%}."]
        for name, gamma in zip(scope, self._gammas[1:], strict=True):
            jump, error = (value[name] if isinstance(value, dict) else value for value in (jumps, errors))
            lines.append(
                f"A claim{f' in {name}' if len(scope) > 1 else ''} changes the premium by {np.expm1(gamma):+.2%}: "
                f"an implied jump of {jump:.3f} levels (standard error {error:.3f})."
            )
        return lines

    def _extras(self) -> dict[str, Any]:
        return {"jump": self.jump, "jump_se": self.jump_se}


@dataclass(frozen=True)
class KappaN(ClaimScoreModel[KappaNFit]):
    """Claim counts with mean ``exposure * exp(x' beta - gamma0 * claim-free years + gamma1 * past claims)``.

    Parameters
    ----------
    formula, family
        As for `CountGLM`.
    scope : str or list of str, optional
        The counts that drive the score; by default those that are modelled. Several columns are several claim types,
        each with its own ``gamma1[column]``.
    rating_from : int or date, optional
        The first period to fit. Earlier contracts need their claims only.
    history : History, optional
        What stands in for the years before the known claims.
    start : str, optional
        The column of levels in force, of which each policy's first row counts. The entry level is 100. A policy with
        an empty cell enters there, and only such a policy gets artificial years.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.KappaN("claims ~ region", scope="all_claims").fit(panel)
    >>> list(fit.params.index[-2:])
    ['gamma0', 'gamma1']
    """

    _description: ClassVar[str] = "Kappa-N: claim counts rated on past claims and claim-free years, with no limits"
    _fit_type: ClassVar[type[Any]] = KappaNFit

    @property
    def _parameters(self) -> tuple[str, ...]:
        return (*self._gamma_names, *super()._parameters)

    @property
    def _gamma_names(self) -> list[str]:
        return ["gamma0", *by_claim_type("gamma1", self._scope)]

    def _estimate(self, problem: Problem) -> KappaNFit:
        scope, names = self._scope, self._gamma_names
        columns = score_columns(self._experience(problem))
        labels = ["claim-free years so far", *(f"past {name}" for name in scope)]
        problem.check_rank(columns, labels)
        solution = solve_with(problem.sample.counts, columns, self._family, problem.regressors.spread)
        gamma0 = solution.coefficients[-len(names)]
        notes = [] if gamma0 > 0 else [NOT_POSITIVE.format(gamma0)]
        estimates = self._report(problem, solution, names, lambda rows: score_columns(rows.past), notes)
        return KappaNFit(self, estimates, problem.source, problem.regressors.encoder, problem.history_model)
