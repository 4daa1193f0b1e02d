"""From a panel to the joint likelihood of its counts and amounts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmsfit.errors import DataError, first_few
from bmsfit.models.effects.counts.likelihood import CountLikelihood
from bmsfit.models.effects.counts.sums import LogSums
from bmsfit.models.effects.counts.totals import Totals
from bmsfit.models.effects.joint.likelihood import JointLikelihood
from bmsfit.models.effects.portfolios.classes import policy_shares
from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.contracts import Contracts, require_claims
from bmsfit.models.fitting.estimates import Source
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.severity.large_losses import capped_amounts, check_cap
from bmsfit.panel.arrays import Flags, Floats, Ints, changes, sum_by
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.offsets import over_offset, read_offset


@dataclass(frozen=True, eq=False)
class JointProblem:
    """The contracts with exposure, ready for a fit. Each pair is the frequency's, then the severity's.

    A contract in segments has one row for each of its `Pieces`.
    """

    regressors: tuple[Regressors, Regressors]
    designs: tuple[Design, Design]  # one row a contract
    claims: Ints
    shares: Floats  # each contract's share of its policy's exposure
    counts: CountLikelihood  # of all policies
    likelihood: JointLikelihood
    source: Source
    offsets: tuple[Floats | None, Floats | None]  # one value a contract
    policy: Ints

    @classmethod
    def of(cls, frequency: str, severity: str, panel: Panel, large_loss: float | None = None) -> JointProblem:
        require_panel(panel)
        contracts = Contracts.read(panel, frequency, also=parse_formula(severity).inputs)
        used, policy, claims, exposure = contracts.used, contracts.policy, contracts.claims, contracts.exposure
        source = contracts.source
        response = parse_formula(severity).response
        capped = capped_amounts(panel, response, source.response, large_loss)
        require_claims(source)
        check_cap(capped, large_loss, response)
        amounts, claimed = contracts.pieces.total(capped.amounts), claims > 0
        first, frequency_design = Regressors.learn(frequency, panel, used)
        second, severity_design = Regressors.learn(severity, panel, used)
        offset = read_offset(severity, panel, used)
        row, distinct = frequency_design.distinct()

        def counts(rows: Flags | slice, merge: bool = True) -> CountLikelihood:
            totals = Totals.of(policy[rows], row[rows], claims[rows], exposure[rows], merge=merge)
            return CountLikelihood.of(distinct, replace(totals, constant=totals.constant - contracts.log_sharing(rows)))

        everyone, cost_design = counts(slice(None)), severity_design.take(claimed)
        first.check_rank(everyone.design)
        _check_severity(second, severity_design, cost_design)
        claimant = sum_by(policy, claims, 0)[policy] > 0
        sizes = np.diff(np.flatnonzero(changes(policy[claimed])), append=claimed.sum())
        likelihood = JointLikelihood(
            None if claimant.all() else counts(~claimant),
            counts(claimant, merge=False),
            LogSums(cost_design, over_offset(amounts, offset)[claimed], sizes),
            claims[claimed].astype(float),
            constant=0.0 if offset is None else -float(offset[claimed].sum()),
        )
        designs, shares = (frequency_design, severity_design), policy_shares(policy, contracts.years)
        offsets = contracts.offset, offset
        return cls((first, second), designs, claims, shares, everyone, likelihood, source, offsets, policy)

    @property
    def widths(self) -> tuple[int, int]:
        return self.likelihood.widths

    def support_notes(self) -> list[str]:
        """Name the clustered errors that rest on few policies. For the severity, only those with claims count."""
        notes, claimed = [], self.claims > 0
        sides = [
            ("frequency", self.designs[0], self.policy),
            ("severity", self.likelihood.costs.design, self.policy[claimed]),
        ]
        for (side, design, policy), regressors in zip(sides, self.regressors, strict=True):
            support = Support.of(regressors.encoder, design, np.cumsum(changes(policy)) - 1)
            notes += [f"In the {side} formula: {note}" for note in support.notes(regressors.encoder)]
        return notes

    def start(self) -> Floats:
        """The Poisson fit, and least squares on the logarithm of the average claim, with independent effects."""
        poisson, variance = self.counts.poisson(self.regressors[0].spread)
        costs, claims = self.likelihood.costs, self.likelihood.claims
        logs, gram = np.log(costs.size / claims), costs.design.gram(np.ones(len(claims)))
        residuals = logs - costs.design.dot(np.linalg.solve(gram, costs.design.transpose_dot(logs)))
        level = np.log(np.mean(np.exp(residuals)))
        severity = np.linalg.solve(gram, costs.design.transpose_dot(logs + level))
        log_shape = -np.log(np.clip(level, 0.02, 2.0))  # log(mean) - mean(log) is about 1 / (2 shape)
        own = np.sqrt(np.clip(level, 0.01, 1.0))
        return np.r_[poisson.point, severity, log_shape, np.sqrt(np.log1p(variance)), 0.0, own]


def _check_severity(regressors: Regressors, design: Design, claimed: Design) -> None:
    """Every contract needs a severity, and only those with claims show one."""
    empty = [
        f"{factor} = {regressors.encoder.categories[factor][level]!r}"
        for factor, codes in design.labels.items()
        for level in np.setdiff1d(codes, claimed.labels[factor])
    ]
    if empty:
        raise DataError(
            f"There are no claims where {first_few(empty)}, so the severity there cannot be estimated. Merge such a "
            "category with a similar one, or leave the term out of the severity formula."
        )
    if len(claimed) <= design.width:
        raise DataError(
            f"Only {len(claimed)} contracts have claims, and the severity formula has {design.width} coefficients. "
            "Use fewer terms, more data, or a model of counts alone."
        )
    try:
        regressors.check_rank(claimed)
    except DataError as error:
        raise DataError(f"In the severity formula, on the contracts with claims: {error}") from None
