"""A bonus-malus scale whose whole rule table, and every relativity, is learnt from the panel."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit.errors import DataError, first_few
from bmsfit.models.claim_score.columns import too_many_claims
from bmsfit.models.claim_score.model import ClaimScoreModel
from bmsfit.models.claim_score.scale_fit import fitted_levels
from bmsfit.models.claim_score.search.grid import CANDIDATES, Values, as_axis, read_values
from bmsfit.models.claim_score.table import old_levels
from bmsfit.models.claim_score.table.fit import TableBMSFit, level_labels, parameter_names
from bmsfit.models.claim_score.table.given import SCALE, rules_of
from bmsfit.models.claim_score.table.learning import Fitted, Learner, log_rates
from bmsfit.models.claim_score.table.relativities import FLAT
from bmsfit.models.claim_score.table.search import FOLDS
from bmsfit.models.frequency.out_of_core import Reader
from bmsfit.models.frequency.problem import Problem
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales import checks
from bmsfit.scales.in_force import LevelsInForce
from bmsfit.scales.internal import named_states, start_state
from bmsfit.scales.levels import Levels
from bmsfit.scales.old_levels import declared
from bmsfit.scales.scale import Scale

_USUAL_LEVELS = range(6, 17)
_OPTIONAL = Argument(lambda entry: entry.optional(Entry.number))


@dataclass(frozen=True)
class TableBMS(ClaimScoreModel[TableBMSFit]):
    """Claim counts with mean ``exposure * exp(x' beta) * relativity[level]``, where a table gives the next level.

    It learns the entry level, the next level after 0, 1, 2, ... claims, and the relativities. Level 1 is the best. A
    claim-free contract leads down, a claim never does, more claims or a worse level never lead to a better one, every
    level can be reached, and the relativities never fall. A claim leads out of level 1, and enough claims lead up from
    any level but the worst. The search is heuristic. It starts from the best step scale.

    Parameters
    ----------
    formula, family, scope, rating_from
        As for `KappaN`. With several `scope` columns, the table moves on their sum.
    history
        As for `KappaN`, but with whole claims only: ``"none"`` or ``"claim_free"``.
    start : str, optional
        The column of levels in force. With `scale` they are its levels or states. Otherwise they are those of any
        old scale, such as ``7``, ``50%`` or ``SF 3``, and their conversion to the new levels is learnt too. It keeps
        their order: that of their numbers, of an ordered categorical, or else of their claims.
    levels : int or range, optional
        The number of levels, from 2 to 40. Within a range, held-out policies choose. The default is 6 to 16.
    by_rate : bool
        Let the steepness of the relativities depend on the a priori rate. There is still one table of rules.
    scale : Scale, optional
        Rules that are given. Only the relativities are then fitted.
    entry : int, optional
        Fix the level of a new policy. If every policy has a level in force, no contract tells it, and the default is
        the level whose relativity is nearest the book's mean.
    max_spread : float, optional
        The highest relativity is at most this many times the lowest.
    max_rise : float, optional
        No contract raises the relativity by more than this share, such as 0.25.
    smoothing : float, optional
        The weight of the penalty on second differences of the log relativities. By default held-out policies choose.
    seed : int
        The same seed gives the same table.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> fit = bf.TableBMS("all_claims ~ region", levels=6, max_rise=0.5).fit(panel)
    >>> fit.scale.relativities.is_monotonic_increasing
    True
    """

    _: KW_ONLY
    levels: Values = None
    by_rate: bool = False
    scale: Scale | None = None
    entry: int | None = None
    max_spread: float | None = None
    max_rise: float | None = None
    smoothing: float | None = None
    seed: int = 0

    _description: ClassVar[str] = "A scale as a table: claim counts rated on a level, with a relativity for each"
    _fit_type: ClassVar[type[Any]] = TableBMSFit
    _arguments: ClassVar[Mapping[str, Argument]] = {
        **ClaimScoreModel._arguments,
        "levels": CANDIDATES,
        "by_rate": Argument(Entry.flag),
        "scale": SCALE,
        "entry": Argument(lambda entry: entry.optional(Entry.whole)),
        **dict.fromkeys(["max_spread", "max_rise", "smoothing"], _OPTIONAL),
        "seed": Argument(Entry.whole),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.history._needs_model:
            raise ValueError(
                f"A table moves on whole claims, and History({self.history.method!r}) gives fractions of one. Use "
                "History('claim_free'), or give the levels in force with start."
            )
        if self.by_rate not in (True, False):
            raise ValueError(f"by_rate is True or False, not {self.by_rate!r}.")
        checked: dict[str, Any] = {"by_rate": bool(self.by_rate), "levels": read_values("levels", self.levels)}
        checked["seed"] = checks.whole("seed", self.seed, 0)
        for name, least, most in [("max_spread", 1.001, 1e9), ("max_rise", 0.001, 1e9), ("smoothing", 0, 1e9)]:
            if getattr(self, name) is not None:
                checked[name] = checks.number(name, getattr(self, name), least, most)
        if self.scale is not None:
            self._check_scale(self.scale)
        elif self.entry is not None:
            checked["entry"] = checks.whole("entry", self.entry, 1)
            if checked["entry"] > (most := max(as_axis(checked["levels"]) or _USUAL_LEVELS)):
                raise ValueError(f"entry={self.entry} is no level of a table whose levels are 1 to {most}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _check_scale(self, scale: Scale) -> None:
        if not isinstance(scale, Scale):
            raise ValueError(f"scale must be a Scale, such as Scale.named('italy'), not {scale!r}.")
        if self.levels is not None or self.entry is not None:
            raise ValueError("A given scale has its own levels and entry. Leave out levels and entry, or scale.")
        if len(scale.levels) < 2:
            raise ValueError("The scale has one level, so it has no relativity to fit. Use CountGLM.")
        limits.GIVEN_LEVELS.check(len(scale.levels), "The scale has {} levels")
        start_state(scale)

    def _reader(self) -> Reader:  # type: ignore[override]
        raise TypeError(
            "TableBMS needs its contracts in memory. Read the panel, or a sample of its policies, into a Panel."
        )

    def _start_values(self, in_force: LevelsInForce) -> Floats:
        """With given rules, the position of each label's state. Otherwise its number among the old levels."""
        if self.scale is None:
            levels = declared(in_force)
            return old_levels.numbering(levels)[levels.find(in_force.labels)]
        names, states = named_states(self.scale)
        return states[in_force.on_scale(names, self.scale.levels)].astype(float)

    def _by_contract(self, panel: Panel) -> tuple[Problem, Ints]:
        """Rows merge only within a fold of policies and, by rate, only where their offsets agree."""
        problem, policy = super()._by_contract(panel)
        if self.scale is None and self.start is not None:
            problem = old_levels.with_old_levels(problem, LevelsInForce.read(panel, self.start))
        sample = problem.sample
        # A policy's fold follows from the rank of its id, so that the order of the rows does not matter.
        rank = panel.policies.to_frame(index=False).apply(_ranks).groupby([*panel.id]).ngroup().to_numpy()
        apart = (np.random.default_rng(self.seed).permutation(len(rank)) % FOLDS)[rank[policy]]
        if self.by_rate and sample.years is not None:
            apart += FOLDS * pd.factorize(np.round(np.log(sample.exposure / sample.years), 12))[0]
        return replace(problem, sample=replace(sample, design=sample.design.kept_apart(apart))), policy

    def _learner(self, problem: Problem) -> Learner:
        sample, rise = problem.sample, None if self.max_rise is None else 1 + self.max_rise
        fold = sample.design.lookups[-1].cell % FOLDS
        settings = self.by_rate, self.smoothing, self.max_spread, rise
        return Learner(sample, self._experience(problem), fold, self._family, problem.regressors.spread, *settings)

    def _estimate(self, problem: Problem) -> TableBMSFit:
        learner = self._learner(problem)
        if self.by_rate and np.ptp(log_rates(problem.sample, learner.plain.coefficients)) < 1e-6:
            raise DataError(f"by_rate needs a priori rates that differ, and {self.formula!r} gives all one. Add terms.")
        if self.scale is not None:
            return self._result(problem, learner.given(rules_of(self.scale)))
        sizes = [size for size in as_axis(self.levels) or _USUAL_LEVELS if size >= (self.entry or 0)]
        return self._result(problem, learner.learn(sizes, None if self.entry is None else self.entry - 1, self.seed))

    def _holding(self, fit: TableBMSFit, panel: Panel) -> Callable[[Ints], TableBMSFit]:
        """Refits with each policy taken so many times, which keep the rules and the smoothing of `fit`."""
        problem, policy = self._by_contract(panel)
        resample, rules = problem.sample.resampler(self._family), fit._rules
        if isinstance(problem, old_levels.TableProblem):  # this panel may number the same old levels in another way
            converted = rules.converted[fit._old_levels.find(problem.old_levels.labels)]
            rules = replace(rules, in_force=old_levels.numbering(problem.old_levels), converted=converted)

        def refit(times: Ints) -> TableBMSFit:
            drawn = replace(problem, sample=resample(times.take(policy)), resampled=True)
            learner = self._learner(drawn)
            curves = replace(fit._curves, rules=rules, max_spread=learner.max_spread, max_rise=learner.max_rise)
            return self._result(drawn, learner.fit(curves, None, fit._blend))

        return refit

    def _result(self, problem: Problem, fitted: Fitted) -> TableBMSFit:
        sample, curves = problem.sample, fitted.curves
        rank = curves.rules.ranks(sample.past)
        means = np.exp(sample.counts.with_columns(fitted.columns(sample)).eta(fitted.solution.coefficients))
        by_level, notes = fitted_levels(sample, rank, means), too_many_claims(sample, means)
        if curves.smoothing == FLAT:
            notes.append("Past claims predict nothing here, beyond chance. The table is flat, and its rules are idle.")
        elif len(empty := np.setdiff1d(np.arange(curves.rules.size), by_level.index)):
            labels, order = level_labels(self.scale, curves.rules)
            notes.append(
                f"No contract was at level {first_few([labels[place] for place in np.sort(order[empty])])}. Such a "
                "level's relativity continues those of its neighbours, so check it by judgement."
            )
        if self.scale is None and (sample.past.node < sample.past.tree.roots).all():
            notes.append(
                "No contract follows another of its policy, so the data tell the conversion and the relativities, but "
                "not the rules. Add earlier years, or give the rules with scale."
            )
        estimates = self._report(problem, fitted.solution, parameter_names(self.scale, curves), fitted.columns, notes)
        rates = np.exp(log_rates(sample, fitted.coefficients))
        shown = np.quantile(rates, [0.1, 0.5, 0.9], weights=sample.weighted(sample.insured), method="inverted_cdf")
        common = self, estimates, problem.source, problem.regressors.encoder, None, by_level
        rules, old = curves.rules, Levels(())
        if isinstance(problem, old_levels.TableProblem):
            rules, old = old_levels.converting_all(rules, problem.old_levels), problem.old_levels
        return TableBMSFit(*common, rules, curves.smoothing, fitted.blend, tuple(shown.tolist()), fitted.searched, old)


def _ranks(ids: pd.Series) -> Ints:
    values = ids.astype(ids.cat.categories.dtype) if isinstance(ids.dtype, pd.CategoricalDtype) else ids
    return pd.factorize(values, sort=True)[0]
