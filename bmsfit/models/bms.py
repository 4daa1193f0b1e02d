"""The bonus-malus model: a claim score with whole-number jumps, held between two limits at every renewal.

Boucher, "Bonus-Malus Scale models: creating artificial past claims history", sections 2.4 and 3.2.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from bmsfit.errors import check_choice, first_few
from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.claim_score.columns import score_columns, solve_with, too_many_claims
from bmsfit.models.claim_score.levels import ENTRY
from bmsfit.models.claim_score.model import ClaimScoreModel
from bmsfit.models.claim_score.scale_fit import fitted_levels
from bmsfit.models.claim_score.search.diagnosis import diagnose
from bmsfit.models.claim_score.search.fitter import Centre, Fitter
from bmsfit.models.claim_score.search.grid import CANDIDATES, JUMPS, Grid, Values, lowest_jump, read_values
from bmsfit.models.claim_score.search.strategies import SEARCHES, fit_runners_up
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.storage.arguments import TEXT, Argument


@dataclass(frozen=True)
class BMS(ClaimScoreModel[BMSFit]):
    """Claim counts with mean ``exposure * exp(x' beta + gamma0 * (level - 100))``.

    A policy enters at level 100. It moves up by `jump` for each claim and down by one for a claim-free contract, and
    never leaves `level_min` to `level_max`. Each of these integers is a range to search, a value to fix, or None for a
    range that comes from the data.

    Parameters
    ----------
    formula, family, scope, rating_from, history, start
        As for `KappaN`. A level in force that lies beyond a candidate's limits counts as the nearer limit.
    jump : range, int, dict or None
        The paper's Psi. With several `scope` columns each has a jump of its own, which may be 0; a dictionary gives
        each column its range.
    level_min, level_max : range, int or None
    run_length : range, int or None
        Each completed run of so many claim-free contracts earns `run_bonus` further steps down. None for no such rule.
    run_bonus : range or int
    search : {"screen", "exhaustive", "coordinate"}
        Rank all candidates and fit the contenders; fit them all; or follow the paper, one integer at a time.
    limits : {"yearly", "final"}
        Hold the level to its limits at every renewal, or only the premium: the score then keeps every claim and every
        claim-free contract, as in the paper's section 2.3.1.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.BMS("claims ~ region + product", scope="all_claims", jump=range(1, 6)).fit(panel)
    >>> fit.jump
    3
    """

    _: KW_ONLY
    jump: Values | Mapping[str, Values] = field(default=None, hash=False)
    level_min: Values = None
    level_max: Values = None
    run_length: Values = None
    run_bonus: Values = 1
    search: str = "screen"
    limits: str = "yearly"

    _description: ClassVar[str] = (
        "Bonus-malus: claim counts rated on a level that moves by whole steps between two limits"
    )
    _fit_type: ClassVar[type[Any]] = BMSFit
    _arguments: ClassVar[Mapping[str, Argument]] = {
        **ClaimScoreModel._arguments,
        "jump": JUMPS,
        **dict.fromkeys(["level_min", "level_max", "run_length", "run_bonus"], CANDIDATES),
        "search": TEXT,
        "limits": TEXT._replace(since=2),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("search", self.search, SEARCHES)
        check_choice("limits", self.limits, ["yearly", "final"])
        for name in ("level_min", "level_max", "run_length", "run_bonus"):
            object.__setattr__(self, name, read_values(name, getattr(self, name)))
        if self.run_bonus is None or (self.run_length is None and self.run_bonus != 1):
            raise ValueError(
                "run_bonus is a value or a range of extra steps, and needs run_length, such as range(2, 6)."
            )
        lowest = lowest_jump(len(self._scope))
        if isinstance(self.jump, Mapping):
            if set(self.jump) != set(self._scope):
                raise ValueError(f"jump must have one entry for each scope column: {first_few(self._scope)}.")
            jumps = {name: read_values("jump", self.jump[name], lowest) for name in self._scope}
            object.__setattr__(self, "jump", jumps)
        else:
            object.__setattr__(self, "jump", read_values("jump", self.jump, lowest))

    @property
    def _parameters(self) -> tuple[str, ...]:
        return ("gamma0", *super()._parameters)

    def _estimate(self, problem: Problem) -> BMSFit:
        sample, experience, spread = problem.sample, self._experience(problem), problem.regressors.spread
        columns = score_columns(experience)
        kappa_n = Centre(columns, solve_with(sample.counts, columns, self._family, spread))
        jumps = [self.jump[name] if isinstance(self.jump, Mapping) else self.jump for name in self._scope]
        ranges = jumps, self.run_bonus, self.run_length, self.level_min, self.level_max
        grid = Grid.around(experience, kappa_n.implied_jumps, *ranges, final=self.limits == "final")
        fitter = Fitter(sample.counts, experience, self._family, spread, grid, kappa_n)
        SEARCHES[self.search if len(grid) > 1 else "exhaustive"](fitter)
        if self.search == "screen" and not problem.resampled:
            fit_runners_up(fitter)

        structure = grid[fitter.best]
        offsets = structure.offsets(experience)
        winner = fitter.leader
        if not np.array_equal(offsets, winner.columns[:, 0]):  # a tie went to another scale
            winner = fitter.solve(offsets, winner)
        counts = sample.counts.with_columns(winner.columns)
        means = np.exp(counts.eta(winner.solution.coefficients))
        problem.check_rank(winner.columns, ["the level"])
        estimates = self._report(
            problem,
            winner.solution,
            ["gamma0"],
            lambda rows: structure.offsets(rows.past).astype(float)[:, None],
            [*diagnose(fitter, winner, self._scope), *too_many_claims(sample, means)],
        )
        profile = grid.to_frame(self._scope).assign(llf=fitter.llf, llf_screen=fitter.estimate)
        rank = np.where(np.isnan(fitter.llf), np.minimum(fitter.estimate, winner.solution.llf), fitter.llf)
        rank[fitter.best] = np.inf
        return BMSFit(
            self,
            estimates,
            problem.source,
            problem.regressors.encoder,
            problem.history_model,
            _structure=structure,
            _searched=sum(size > 1 for size in grid.shape),
            _profile=profile.iloc[np.argsort(-rank, kind="stable")].reset_index(drop=True),
            _by_level=fitted_levels(sample, winner.columns[:, 0] + ENTRY, means),
        )
