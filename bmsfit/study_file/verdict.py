"""Which tariff a study puts forward, and whether the held-out contracts show it to be better than today's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmsfit.errors import first_few, warn
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.terms import Terms
from bmsfit.plans.today import PremiumColumn
from bmsfit.studies.cross_validation.contest import TODAY, Contest, Gain
from bmsfit.studies.cross_validation.ranking import BALANCE_TOLERANCE
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.hindsight import Fair, fair_rows
from bmsfit.studies.impact.units import misreading
from bmsfit.study_file.behaviour import has_rules, is_flat, rewards_claims
from bmsfit.study_file.decision import DecisionPlan
from bmsfit.study_file.levels import StudyLevels
from bmsfit.study_file.syntax import in_toml

CLEAR = 2.0  # standard errors, for a difference that chance does not readily explain
_FALSE_ALARMS = 0.05  # the most that the best of all candidates may seem to beat a baseline that is right
_EXPENSES = np.arange(1, 8) / 10  # shares of the mean premium
SOUND = "balanced"


@dataclass(frozen=True, eq=False)
class Verdict:
    """Tariffs go by the labels of their candidates, and today's premiums by `TODAY`."""

    contest: Contest
    plans: Mapping[str, RatingPlan]  # of the whole panel
    levels: StudyLevels
    decision: DecisionPlan
    unjudged: str | None  # why today's premiums cannot be scored, if the study has them
    beside: Contest | None  # with today's premiums, where the gain is over a tariff and the cost is known
    lost_sizes: str | None  # why the tariffs of counts lack the claim sizes of the study's severity model

    @classmethod
    def of(
        cls,
        validation: CrossValidation,
        panel: Panel,
        plans: Mapping[str, RatingPlan],
        amount: str | None,
        levels: StudyLevels,
        decision: DecisionPlan,
        lost_sizes: str | None,
    ) -> Verdict | None:
        """All tariffs are scored where today's premiums can be, unless today's tariff is one of them.

        Of a scale that is today's tariff, the study knows no base rates. It gets those of the best other tariff, so
        that only the use of the claim history tells the two apart.
        """
        contest, beside, unjudged = Contest.of(validation, panel, plans, amount), None, None
        if contest is None:
            return None
        if decision.today is not None:
            earned, unjudged = _judged(contest, plans, decision.today)
            beside = Contest.of(validation, panel, plans, amount, earned)
        if beside is not None:
            unjudged, netted = None, beside.net_of(decision.terms)
            if decision.current is None or beside.contracts == contest.contracts:
                contest = beside if decision.current else netted
            beside = netted if decision.current and beside.cost else None
        scores, current = contest.deciding, decision.current
        others = [label for label in scores.premiums if label not in (TODAY, current, *levels.leaking)]
        if current is not None and decision.is_scale_today and current in scores.premiums and others:
            best = decision.proposal if decision.proposal in others else min(others, key=scores.deviance)
            contest = contest.with_factors_of(str(best), plans[str(best)], given_to=current)
        return cls(contest, plans, levels, decision, unjudged, beside, lost_sizes)

    @property
    def proposal(self) -> str | None:
        """The study's own."""
        return self.decision.proposal

    @property
    def current(self) -> str | None:
        """Today's tariff, if the study names one."""
        return self.decision.current

    @cached_property
    def status(self) -> dict[str, str]:
        """By tariff, the lowest deviance first: `SOUND`, or the word for what rules it out."""
        scores, status = self.contest.deciding, {}
        for label in sorted(scores.premiums, key=scores.deviance):
            if label in self.levels.leaking:
                status[label] = "hindsight"
            elif label != TODAY and rewards_claims(self.plans[label]):
                status[label] = "reversed"
            else:
                status[label] = SOUND if label == TODAY else self.contest.balances["status"][label]
        return status | dict.fromkeys(self.contest.failures, "failed")

    @cached_property
    def candidates(self) -> list[str]:
        """The sound tariffs that are not today's."""
        return [label for label, own in self.status.items() if own == SOUND and label not in (TODAY, self.current)]

    @cached_property
    def today(self) -> str | None:
        """Today's tariff, if it was scored."""
        return next((label for label in (self.current, TODAY) if label in self.contest.deciding.premiums), None)

    @cached_property
    def unfair(self) -> str | None:
        """Why no gain over today's tariff can be trusted, if none can."""
        if self.today is None:
            return self.unjudged
        if self.chosen is None or self.chosen not in self.contest.deciding.premiums:
            return self.levels.leaking.get(self.today)
        chosen = self.plans[self.chosen]
        if self.today in self.levels.without and chosen.start is not None:
            return (
                f"{self.chosen} starts from the levels in force, and the current tariff does not, so it knows more of "
                f'each policy\'s past. Add start = "{self.levels.column}" to the section of the current tariff.'
            )
        is_model = self.today != TODAY and not self.decision.is_scale_today
        if is_model and chosen._has_amounts and not self.plans[self.today]._has_amounts:
            return self.lost_sizes or (
                f"{self.chosen} prices the cost of claims, and the current tariff only their number. Give that a "
                'severity too. If it charges all claims alike, write "amount ~ 1".'
            )
        if self.lost_sizes and not chosen._has_amounts and not self._beats(self.chosen, self.today):
            return self.lost_sizes
        return self.levels.leaking.get(self.today)

    @cached_property
    def bar(self) -> float:
        """The standard errors that a gain must pass. By Bonferroni's rule, it rises with the candidates."""
        tried = 1 if self.proposal else max(len(self.candidates), 1)
        return max(CLEAR, float(ndtri(1 - _FALSE_ALARMS / tried)))

    @cached_property
    def leader(self) -> str | None:
        """The best candidate that tables can express."""
        return next(iter(self._pool), None)

    @cached_property
    def chosen(self) -> str | None:
        """The study's own proposal, or else the `leader`, unless one as good on the cost clearly beats it on counts."""
        leader, cost, counts = self.leader, self.contest.cost, self.contest.counts
        if self.proposal is not None or leader is None or cost is None:
            return self.proposal or leader
        close = [label for label in self._pool if not cost.gain(leader, label).exceeds(CLEAR)]
        better = [label for label in close if counts.gain(label, leader).exceeds(CLEAR)]
        return min(better, key=counts.deviance, default=leader)

    @cached_property
    def baseline(self) -> str | None:
        """Today's tariff or, for want of it, the best with no experience rating."""
        flat = (label for label in self.contest.deciding.premiums if label != TODAY and is_flat(self.plans[label]))
        others = sorted((label for label in flat if label != self.chosen), key=list(self.status).index)
        return self.today or next(iter(others), None)

    @cached_property
    def winners(self) -> list[str]:
        """The candidates that clearly beat the baseline, the best first."""
        if self.baseline is None or (self.today is not None and self.unfair):
            return []
        return [label for label in self.candidates if self._beats(label, self.baseline)]

    @cached_property
    def gain(self) -> Gain | None:
        """That of the chosen tariff over the baseline."""
        if self.baseline is None or self.chosen is None or self.chosen not in self.contest.deciding.premiums:
            return None
        gain = self.contest.deciding.gain(self.chosen, self.baseline)
        return gain if np.isfinite(gain.value) else None

    @cached_property
    def split(self) -> tuple[Gain, Gain] | None:
        """The `gain` from rating the factors again, and that from the claim history."""
        if self.gain is None or self.chosen is None or self.baseline is None:
            return None
        return self.contest.split(self.chosen, self.baseline, self.plans[self.chosen])

    @cached_property
    def gain_on_counts(self) -> Gain | None:
        """What the counts alone say of the `gain`, where the cost shows neither tariff to be better."""
        if self.contest.cost is None or self.gain is None or self.chosen is None or self.baseline is None:
            return None
        if self.gain.exceeds(self.bar) or -self.gain.value > CLEAR * self.gain.error:
            return None
        return self.contest.at_expected_sizes(self.chosen, self.baseline)

    def doubts(self) -> list[str]:
        """The warnings that the verdict needs."""
        doubts = self._misses()
        if (amount := self._expenses_that_explain()) is not None:
            doubts.append(
                f"If today's premiums hold a fixed amount of about {float(f'{amount:.2g}'):,g} or more, beyond "
                f"any expenses that the study states, that alone may explain the gain of {self.chosen}. State the "
                "whole of it as expenses in [decision], and run the study again."
            )
        return doubts

    def _expenses_that_explain(self) -> float | None:
        """The least fixed amount in today's premiums, if any, without which the chosen tariff would not beat them."""
        if self.today != TODAY or self.chosen is None or self.chosen not in self.winners:
            return None
        for amount in _EXPENSES * self.contest.mean_today:
            if not self.contest.net_of(Terms(expenses=amount)).deciding.gain(self.chosen, TODAY).exceeds(self.bar):
                return float(amount)
        return None

    def _misses(self) -> list[str]:
        """Sentences on the tariffs whose premiums miss the held-out total."""
        table, sentences = self.contest.balances, []
        later = self.contest.validation._splits.later
        excused = (table["status"] == SOUND) & ((table["balance"] - 1).abs() > BALANCE_TOLERANCE) & later
        meanings = {
            "That rules out such a tariff.": table["status"] == "unbalanced",
            "That may be chance or a trend, and rules out no tariff. The base rate must allow for any trend.": excused,
        }
        for meaning, own in meanings.items():
            shares = [f"{label!r} predicts {share:.1%} of the {of}" for label, share, of, _ in table[own].itertuples()]
            sentences += [f"On the held-out contracts, {first_few(shares)}. {meaning}"] * bool(shares)
        return sentences

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The sound tariffs first. The differences are from the first row, and those of the claims from their best."""
        scores, counts, balances = self.contest.deciding, self.contest.counts, self.contest.balances["balance"]
        order = sorted(self.status, key=lambda label: (self.status[label] != SOUND, label not in scores.premiums))
        rows: dict[str, dict[str, float]] = {label: {} for label in order}
        for label in (label for label in order if label in scores.premiums):
            behind, row = scores.gain(order[0], label), rows[label]
            row |= {"deviance": behind.whole, "difference": behind.value, "std_error": behind.error}
            row["balance"] = balances.get(label, np.nan)
            if self.baseline is not None:
                row["gain"], row["gain_std_error"], _ = scores.gain(label, self.baseline)
            if self.contest.cost is not None and label != TODAY:
                behind = counts.gain(min(counts.premiums, key=counts.deviance), label)
                row |= {"claims_deviance": behind.whole, "claims_difference": behind.value}
                row["claims_std_error"] = behind.error
        table = pd.DataFrame(list(rows.values()), pd.Index(order, name="tariff"))
        table.insert(4, "status", [self.status[label] for label in order])
        return table.assign(rule_table=[None if label == TODAY else has_rules(self.plans[label]) for label in order])

    @cached_property
    def _pool(self) -> list[str]:
        """The candidates to choose from: those that a customer can read, and of these any that beat today's tariff."""
        pool = self.candidates
        if any(has_rules(plan) for label, plan in self.plans.items() if label != self.current):
            pool = [label for label in pool if has_rules(self.plans[label]) or is_flat(self.plans[label])] or pool
        return [label for label in pool if self.today is not None and self._beats(label, self.today)] or pool

    def _beats(self, label: str, baseline: str) -> bool:
        """To beat today's tariff, one must also beat the premiums that it would replace."""
        contests = [
            (self.contest, baseline),
            *([(self.beside, TODAY)] if self.beside and baseline == self.current else []),
        ]
        return all(contest.deciding.gain(label, over).exceeds(self.bar) for contest, over in contests)


def _judged(contest: Contest, plans: Mapping[str, RatingPlan], today: PremiumColumn) -> tuple[Floats, str]:
    """Today's earned premium by row, or NaN where it cannot be judged; and the reason to give if none can."""
    panel, best = contest.panel, min(contest.counts.premiums, key=contest.counts.deviance)
    earned, expected = today.earned_by_row(panel), contest.counts.by_row[best]
    ratios = np.divide(earned, expected, out=np.full(len(panel), np.nan), where=expected > 0)
    if wrong := misreading(today, ratios, contest.shares, contest.terms):
        fair = Fair(np.zeros(len(panel), dtype=bool), wrong)
    else:
        fair = fair_rows(panel, today, plans[best])
    if fair.doubt is not None:
        warn(fair.doubt)
    nothing = f"No held-out contract with a claim has a premium in {today.name!r} to be judged."
    return np.where(fair.rows, earned, np.nan), in_toml(fair.doubt or nothing)
