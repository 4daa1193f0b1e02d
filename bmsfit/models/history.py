"""Artificial claim history, for the insured years whose claims are not known.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", section 4.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np

from bmsfit.errors import ConvergenceError, DataError, check_choice
from bmsfit.models.count_likelihood import solve
from bmsfit.models.families import FAMILIES, POISSON
from bmsfit.models.regressors import Regressors
from bmsfit.models.sample import Sample
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.design import Design
from bmsfit.panel.histories import Experience, HistoryTree
from bmsfit.panel.panel import Panel
from bmsfit.panel.periods import Period
from bmsfit.panel.window import Window


@dataclass(frozen=True)
class History:
    """How a Kappa-N or bonus-malus model treats the years before the known claims.

    Parameters
    ----------
    method : {"none", "expected", "mvnb", "claim_free"}
        What each such year is taken to hold: nothing; the claims that a Poisson model expects (the paper's AH1); those
        claims, updated by the policy's own claims in the window (AH2); or no claim (AH3).
    years : int, optional
        Hide the claims that lie more than this many years before ``rating_from``.
    horizon : int, optional
        The most years of history, known and artificial together, that a policy has when its rating starts.
    """

    method: str = "none"
    _: KW_ONLY
    years: int | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        check_choice("history method", self.method, ["none", "expected", "mvnb", "claim_free"])
        for name in ("years", "horizon"):
            value = getattr(self, name)
            if value is not None:
                if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0:
                    raise ValueError(f"History's {name} must be a whole number of years from 0 up, not {value!r}.")
                object.__setattr__(self, name, int(value))

    @property
    def _needs_model(self) -> bool:
        return self.method in ("expected", "mvnb")


@dataclass(frozen=True, eq=False)
class HistoryModel:
    """The a priori frequencies behind the artificial claims, one row for each claim type."""

    coefficients: Floats  # (claim types, design columns)
    variances: Floats  # (claim types,) 1 / nu of the MVNB; 0 for the Poisson model


@dataclass(frozen=True, eq=False)
class Past:
    """The claims that drive the score of one panel's contracts."""

    panel: Panel
    history: History
    window: Window
    claims: Ints  # (contracts, claim types)

    @classmethod
    def read(
        cls, panel: Panel, scope: tuple[str, ...], rating_from: Period | None, history: History, *, complete: bool
    ) -> Past:
        """Unless `complete`, a policy's last contract need not have its claims yet."""
        window = Window.of(panel, rating_from, history.years, history.horizon)
        needed = window.known
        if not complete:
            needed = np.ones(len(panel), dtype=bool) if needed is None else needed.copy()
            ends = panel._layout.ends
            needed[ends if window.rated is None else ends[window.rated[ends]]] = False
        claims = np.column_stack([panel._counts(name, needed) for name in scope])
        panel._exposures(np.zeros(len(panel), dtype=bool), claims.max(axis=1))
        return cls(panel, history, window, claims)

    @property
    def rated_policies(self) -> Ints:
        return np.flatnonzero(self.window.first_rated <= self.panel._layout.ends)

    def learn(self, regressors: Regressors, design: Design) -> HistoryModel:
        """Fit the window's claims, and nothing later. `design` is centred, with a row for each of `rated_policies`.

        A policy has one set of covariates here, so the MVNB's likelihood is that of an NB2 for its total claims.
        """
        family = FAMILIES["nb2"] if self.history.method == "mvnb" else POISSON
        years, claims = self._window_totals()
        seen = years > 0
        coefficients, variances = [], []
        for counts in claims.T:
            if not counts.any():
                raise DataError(
                    f"History({self.history.method!r}) learns from the claims before rating_from, and the rated policies "
                    "have none there. Start the rating later, lengthen the window, or use History('claim_free')."
                )
            sample = Sample.of(design.take(seen), counts[seen], years[seen]).merged(family)
            solution = solve(sample.counts, family, regressors.spread)
            if not solution.optimum.converged:
                raise ConvergenceError("The model of the artificial history did not converge. Simplify the formula.")
            coefficients.append(regressors.natural() @ solution.coefficients)
            variances.append(solution.tau)
        return HistoryModel(np.array(coefficients), np.array(variances))

    def artificial(self, model: HistoryModel, design: Design) -> Floats:
        """(policies, 1 + claim types) as in `Experience`. `design` has a row for each of `rated_policies`.

        This is equation (4), with the covariates of the first rated contract. It is NaN where a policy has artificial
        years and no rated contract.
        """
        years, claims = self._window_totals()
        rate = np.column_stack([np.exp(design.dot(row)) for row in model.coefficients])
        mean = np.full((self.panel.n_policies, rate.shape[1]), np.nan)
        mean[self.rated_policies] = (
            rate * (1 + model.variances * claims) / (1 + model.variances * rate * years[:, None])
        )
        count = self.window.artificial_years[:, None]
        return np.where(count > 0, count * np.column_stack([np.exp(-mean.sum(axis=1)), mean]), 0.0)

    def before_contracts(self, artificial: Floats | None) -> Experience:
        """The past of each contract. A contract that is older than the window has node -1."""
        layout, first = self.panel._layout, self.window.first_known
        tree, node, last = self._grow(np.maximum(layout.ends - first, 0))
        known = first <= layout.ends
        node[layout.ends[known]] = last[known]
        return Experience(tree, node, None if artificial is None else artificial[layout.policy])

    def at_renewal(self, artificial: Floats | None) -> Experience:
        """The past of each policy after its last contract."""
        tree, _, last = self._grow(self.panel._layout.ends - self.window.first_known + 1)
        return Experience(tree, last, artificial)

    def _grow(self, length: Ints) -> tuple[HistoryTree, Ints, Ints]:
        head_start = self.window.artificial_years * (self.history.method == "claim_free")
        return HistoryTree.grow(self.claims, self.window.first_known, length, head_start)

    def _window_totals(self) -> tuple[Floats, Floats]:
        """Each rated policy's exposure and claims in the window: lambda* over lambda, and n*."""
        assert self.window.rated is not None
        inside: Flags = ~self.window.rated if self.window.known is None else self.window.known & ~self.window.rated
        policy, size = self.panel._layout.policy[inside], self.panel.n_policies
        years = sum_by(policy, self.panel._exposures(np.zeros_like(inside))[inside], size)
        claims = np.column_stack([sum_by(policy, counts, size) for counts in self.claims[inside].T])
        return years[self.rated_policies], claims[self.rated_policies]
