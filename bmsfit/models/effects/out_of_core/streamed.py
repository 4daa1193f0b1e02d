"""A random-effect likelihood whose policies stay in their partitions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bmsfit.models.effects.counts.by_rate import contract_totals
from bmsfit.models.effects.counts.likelihood import CountLikelihood, Mixture
from bmsfit.models.effects.portfolios.classes import Part, RiskClasses, policy_shares
from bmsfit.models.fitting.clusters import Support
from bmsfit.models.fitting.contracts import Contracts
from bmsfit.models.fitting.newton import Optimum
from bmsfit.models.fitting.regressors import Regressors
from bmsfit.models.fitting.streaming import Stream
from bmsfit.models.frequency.streamed import expected_claims, poisson_maximum
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.design import Design
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.offsets import read_offset


@dataclass(frozen=True, eq=False)
class StreamedLikelihood:
    """What a fit needs of a `CountLikelihood`, as sums over the parts."""

    stream: Stream

    @cached_property
    def design(self) -> Design:
        return self.stream.witnesses

    def __call__(self, point: Floats, mixture: Mixture, *, lazy: bool = False) -> Any:
        return self.stream.total(partial(_derivatives, point, mixture))

    def guide(self, point: Floats, mixture: Mixture) -> None:
        return None

    def poisson(self, spread: Floats) -> tuple[Optimum, float]:
        return poisson_maximum(self.stream), 0.5

    def score_products(self, point: Floats, mixture: Mixture) -> Floats:
        return self.stream.total(partial(_score_products, point, mixture))[0]

    def support(self, encoder: Encoder) -> Support:
        return self.stream.total(partial(_support, encoder))[0]

    def check_rank(self, regressors: Regressors) -> None:
        regressors.check_rank(self.design, gram=self.stream.gram)

    def notes(self, regressors: Regressors, last_step: Floats) -> list[str]:
        return regressors.notes(self.design, np.ones(len(self.design)), last_step)

    def expected_claims(self, coefficients: Floats) -> float:
        return expected_claims(self.stream, coefficients)

    def classes(self, regressors: Regressors, coefficients: Floats) -> RiskClasses:
        return streamed_classes(self.stream.survey.reduce, regressors.encoder, coefficients)


def streamed_classes(
    reduce: Callable[..., Any], encoder: Encoder, coefficients: Floats, terms: Callable[[Panel], Floats] | None = None
) -> RiskClasses:
    """Bands of the fitted rate, from those of each part. `terms` gives the term of each of a part's policies."""
    return reduce(partial(_classes, encoder, coefficients, terms), partial(_join_classes, encoder, coefficients))


# These run on the workers.


def _likelihood(rated: Contracts, design: Design) -> CountLikelihood:
    row, design = design.distinct()
    return CountLikelihood.of(design, contract_totals(rated, row, False))


def _derivatives(point: Floats, mixture: Mixture, rated: Contracts, design: Design) -> tuple[float, Floats, Floats]:
    return _likelihood(rated, design)(point, mixture)


def _score_products(point: Floats, mixture: Mixture, rated: Contracts, design: Design) -> tuple[Floats]:
    return (_likelihood(rated, design).score_products(point, mixture),)


def _support(encoder: Encoder, rated: Contracts, design: Design) -> tuple[Support]:
    return (_likelihood(rated, design).support(encoder),)


def _classes(
    encoder: Encoder, coefficients: Floats, terms: Callable[[Panel], Floats] | None, panel: Panel
) -> RiskClasses | None:
    exposure = panel.internal.exposures()
    if not (insured := exposure > 0).any():
        return None
    policy, offset = panel.internal.layout.policy[insured], read_offset(encoder.formula, panel, insured)
    part = Part(encoder, encoder.encode(panel, insured), coefficients, offset=offset)
    return RiskClasses.of(
        [part], policy_shares(policy, exposure[insured]), None if terms is None else terms(panel)[policy]
    )


def _join_classes(encoder: Encoder, coefficients: Floats, parts: list[RiskClasses]) -> RiskClasses:
    """Each class of a part is a piece, with its mean covariates."""
    rows, offset = np.vstack([part.rows[0] for part in parts]), np.concatenate([part.offsets[0] for part in parts])
    design = Design.numbered(np.zeros(len(rows), dtype=np.intp), cells=1).with_columns(rows)
    weights, terms = (np.concatenate([getattr(part, name) for part in parts]) for name in ("weights", "terms"))
    return RiskClasses.of([Part(encoder, design, coefficients, offset=offset)], weights, terms)
