"""Artificial claim history, for the insured years whose claims are not known.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", section 4.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from bmsfit import limits
from bmsfit.errors import ConvergenceError, DataError, check_choice, first_few
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.regressors import Regressors, dependent_columns
from bmsfit.models.frequency.families import FAMILIES, POISSON, Family
from bmsfit.models.frequency.maximum import solve
from bmsfit.models.frequency.sample import Sample
from bmsfit.panel.arrays import Flags, Floats, Ints, sum_by
from bmsfit.panel.contracts.histories import Experience, HistoryTree
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.window import Window
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.offsets import read_offset, times_offset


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

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8, hidden_years=10)
    >>> history = bf.History("mvnb", years=3, horizon=15)
    >>> fit = bf.KappaN("claims ~ region", rating_from=2016, history=history).fit(panel)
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

    @property
    def _family(self) -> Family:
        """A policy has one set of covariates in the window, so the MVNB's likelihood is an NB2's for its total."""
        return FAMILIES["nb2"] if self.method == "mvnb" else POISSON

    def _notes(
        self,
        model: HistoryModel | None,
        source: Source,
        artificial_years: int,
        idle_contracts: int,
        unwatched: int,
        unstarted: int,
    ) -> tuple[str, ...]:
        """The warnings that the history's `model` and `Past.tally` call for."""
        notes = model.notes(source, unwatched) if model is not None and artificial_years else []
        if self.method != "none" and not artificial_years:
            notes.append(
                f"History({self.method!r}) changes nothing here, as no policy was insured before its known claims. "
                "Give the panel a first_period column, or hide older claims with History's years. A policy with a "
                "level in force gets no artificial years."
            )
        if idle_contracts:
            notes.append(
                f"{idle_contracts:,} contracts have no exposure. They add nothing to the likelihood, but each counts "
                "as a claim-free year in the score. If they were years without cover, remove those rows."
            )
        if unstarted:
            entry = "enter as new policies" if self.method == "none" else "enter as new ones, with any artificial years"
            notes.append(f"{unstarted:,} policies have no level in force on their first row. They {entry}.")
        return tuple(notes)


@dataclass(frozen=True, eq=False)
class HistoryModel:
    """The a priori frequencies behind the artificial claims, one row for each claim type."""

    coefficients: Floats  # (claim types, design columns)
    variances: Floats  # (claim types,) 1 / nu of the MVNB; 0 for the Poisson model
    # These two serve the warnings of a new fit.
    left_out: tuple[str, ...] = ()  # the columns that the window cannot tell from the others
    adrift: tuple[str, ...] = ()  # those whose coefficient is not finite

    @classmethod
    def learn(cls, history: History, regressors: Regressors, samples: Sequence[Sample]) -> HistoryModel:
        """Fit the window's claims, and nothing later. `samples` are those of `Past.window_samples`, centred."""
        if not samples or not all(sample.claims.any() for sample in samples):
            raise DataError(
                f"History({history.method!r}) learns from the claims before rating_from, and the rated policies have "
                "none there. Start the rating later, lengthen the window, or use History('claim_free')."
            )
        if (is_control := regressors.encoder.is_control).any():  # its value in a rated contract is not the window's
            samples = [replace(sample, design=sample.design.zeroed(is_control)) for sample in samples]
        solutions = [solve(sample.counts, history._family, regressors.spread) for sample in samples]
        if not all(solution.optimum.converged for solution in solutions):
            raise ConvergenceError("The model of the artificial history did not converge. Simplify the formula.")
        # A term such as the year may not vary among the window's policies. Its coefficient is then arbitrary, so it is
        # moved onto the earlier columns, which leaves those policies' frequencies as they are.
        gram = samples[0].design.gram(np.ones(len(samples[0])))
        left_out, transfer = np.array([*dependent_columns(gram)], dtype=np.intp), np.eye(len(gram))
        if len(left_out):
            kept = np.setdiff1d(np.arange(len(gram)), left_out)
            transfer[np.ix_(kept, left_out)] = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, left_out)])
            transfer[left_out] = 0
        steps = [transfer @ (fit.optimum.last_step[: len(gram)] / regressors.spread) for fit in solutions]
        left_out = left_out[~is_control[left_out]]
        adrift = np.flatnonzero(np.abs(steps).max(axis=0) * regressors.spread > 0.05)
        return cls(
            np.array([regressors.natural(transfer @ solution.coefficients) for solution in solutions]),
            np.array([solution.tau for solution in solutions]),
            *(tuple(regressors.names[column] for column in columns) for columns in (left_out, adrift)),
        )

    def notes(self, source: Source, unwatched: int) -> list[str]:
        """`unwatched` policies have artificial years and no exposure in the window."""
        notes = []
        if self.left_out and unwatched:
            notes.append(
                f"The policies in the window tell nothing of {first_few([*map(repr, self.left_out)])}. The artificial "
                f"claims leave those terms out, which may misjudge the {unwatched:,} policies with no year there."
            )
        if self.adrift:
            notes.append(
                f"A group of policies has no claims in the window (see {first_few([*map(repr, self.adrift)])}), so "
                "its artificial years are all claim-free. Merge such a category, or lengthen the window."
            )
        if source.years > 5 * source.contracts:
            notes.append(
                f"A contract has an exposure of {source.years / source.contracts:,.1f} on average, and an artificial "
                f"year one of 1. If {source.roles.exposure!r} is in days or months, give it in years."
            )
        return notes


@dataclass(frozen=True, eq=False)
class Past:
    """The claims that drive the score of one panel's contracts."""

    panel: Panel
    history: History
    window: Window
    claims: Ints  # (rows, claim types)
    start: Floats | None = None  # (policies,) the level in force, or NaN

    @classmethod
    def read(
        cls,
        panel: Panel,
        scope: tuple[str, ...],
        rating_from: Period | None,
        history: History,
        start: Floats | None,
        *,
        complete: bool,
    ) -> Past:
        """Unless `complete`, a policy's last contract need not have its claims yet."""
        window = Window.of(panel, rating_from, history.years, history.horizon)
        if start is not None:  # a level in force sums up the years before it
            window = replace(window, artificial_years=window.artificial_years * np.isnan(start))
        if history != History():
            _check_years(panel, history, window)
        needed = window.known
        if not complete:
            last = panel.internal.layout.in_last_contract
            needed = ~(last if window.rated is None else last & window.rated) & (True if needed is None else needed)
        claims = np.column_stack([panel.internal.counts(name, needed) for name in scope])
        panel.internal.exposures(np.zeros(len(panel), dtype=bool), claims.max(axis=1))
        return cls(panel, history, window, claims, start)

    @cached_property
    def rated_policies(self) -> Ints:
        return np.flatnonzero(self.window.first_rated <= self.panel.internal.layout.ends)

    @property
    def first_rated(self) -> Ints:
        """The first rated contract of each of `rated_policies`. Its covariates stand for the years before it."""
        return self.window.first_rated[self.rated_policies]

    @property
    def tally(self) -> tuple[int, int, int, int]:
        """The counts behind the warnings of `History._notes`."""
        layout = self.panel.internal.layout
        idle = layout.by_contract(self.panel.internal.exposures(np.zeros(len(self.panel), dtype=bool))) == 0
        known = idle if self.window.known is None else idle & self.window.known[layout.opening]
        unstarted = 0 if self.start is None else int(np.isnan(self.start).sum())
        years, unwatched = self.window.artificial_years, 0
        if self.history._needs_model:
            unwatched = int(np.count_nonzero(years[self.rated_policies][self._window_totals[0] == 0]))
        return int(years.sum()), int(np.count_nonzero(known)), unwatched, unstarted

    def window_samples(self, design: Design, formula: str) -> tuple[Sample, ...]:
        """For each claim type, the policies' totals in the window. `design` is that of `first_rated`."""
        years, claims = self._window_totals
        years = times_offset(years, read_offset(formula, self.panel, self.first_rated))
        seen = years > 0
        design = design.take(seen)
        return tuple(Sample.of(design, counts[seen], years[seen]).merged(self.history._family) for counts in claims.T)

    def artificial(self, model: HistoryModel, design: Design, formula: str) -> Floats:
        """(policies, 1 + claim types) as in `Experience`. `design` is that of `first_rated`.

        This is equation (4). It is NaN where a policy has artificial years and no rated contract.
        """
        years, claims = self._window_totals
        offset = read_offset(formula, self.panel, self.first_rated)
        rate = np.column_stack([times_offset(np.exp(design.dot(row)), offset) for row in model.coefficients])
        mean = np.full((self.panel.n_policies, rate.shape[1]), np.nan)
        mean[self.rated_policies] = (
            rate * (1 + model.variances * claims) / (1 + model.variances * rate * years[:, None])
        )
        count = self.window.artificial_years[:, None]
        return np.where(count > 0, count * np.column_stack([np.exp(-mean.sum(axis=1)), mean]), 0.0)

    def before_contracts(self, artificial: Floats | None) -> Experience:
        """The past of each row's contract. A contract that is older than the window has node -1."""
        layout, (first, final) = self.panel.internal.layout, self._span
        tree, node, last = self._grow(np.maximum(final - first, 0))
        known = first <= final
        node[final[known]] = last[known]
        return Experience(tree, layout.on_rows(node), None if artificial is None else artificial[layout.policy])

    def at_renewal(self, artificial: Floats | None) -> Experience:
        """The past of each policy after its last contract."""
        first, final = self._span
        tree, _, last = self._grow(final - first + 1)
        return Experience(tree, last, artificial)

    @cached_property
    def _span(self) -> tuple[Ints, Ints]:
        """The numbers of each policy's first known contract, and of its last one."""
        layout = self.panel.internal.layout
        if layout.opens is None:
            return self.window.first_known, layout.ends
        return np.append(layout.contract, layout.contract[-1] + 1)[self.window.first_known], layout.contract[
            layout.ends
        ]

    def _grow(self, length: Ints) -> tuple[HistoryTree, Ints, Ints]:
        head_start = self.window.artificial_years * (self.history.method == "claim_free")
        claims = self.panel.internal.layout.by_contract(self.claims)
        return HistoryTree.grow(claims, self._span[0], length, head_start, self.start)

    @cached_property
    def _window_totals(self) -> tuple[Floats, Floats]:
        """Each rated policy's exposure and claims in the window: lambda* over lambda, and n*."""
        assert self.window.rated is not None
        inside: Flags = ~self.window.rated if self.window.known is None else self.window.known & ~self.window.rated
        policy, size = self.panel.internal.layout.policy[inside], self.panel.n_policies
        years = sum_by(policy, self.panel.internal.exposures(np.zeros_like(inside))[inside], size)
        claims = np.column_stack([sum_by(policy, counts, size) for counts in self.claims[inside].T])
        return years[self.rated_policies], claims[self.rated_policies]


def _check_years(panel: Panel, history: History, window: Window) -> None:
    """A history counts years by subtracting periods, so refuse those that are plainly something else."""
    layout = panel.internal.layout
    if layout.year.max() > 9999:
        remedy = "A History counts in years: give years such as 2005, or dates such as 2005-03-31."
        panel.internal.refuse(
            layout.unsort(layout.year > 9999), panel.period, "has a period that is not a year", remedy
        )
    if history.method != "none" and (long := window.artificial_years > limits.ARTIFICIAL_YEARS.most).any():
        problem = f"gives over {limits.ARTIFICIAL_YEARS.most} artificial years"
        remedy = "Replace a stand-in for an unknown start, such as 0 or 1900, or cap the years with History's horizon."
        panel.internal.refuse(layout.unsort(long[layout.policy]), panel.first_period or panel.period, problem, remedy)
