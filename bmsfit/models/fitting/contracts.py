"""The contracts that a likelihood of claim counts is taken over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsfit.errors import DataError
from bmsfit.models.fitting.estimates import Source
from bmsfit.panel.arrays import Flags, Floats, Ints
from bmsfit.panel.formula import parse_formula
from bmsfit.panel.offsets import read_offset, times_offset
from bmsfit.panel.panel import Panel
from bmsfit.panel.periods import Period
from bmsfit.panel.window import Window


@dataclass(frozen=True, eq=False)
class Contracts:
    """The contracts of a likelihood: those of the rating period that have exposure, in panel order."""

    used: Flags | None  # which of the panel's contracts they are; None for all
    policy: Ints
    claims: Ints
    exposure: Floats  # what multiplies the mean: the years insured, times exp(offset)
    source: Source
    years: Floats
    offset: Floats | None  # None for a formula with no offset

    @classmethod
    def read(cls, panel: Panel, formula: str, rating_from: Period | None = None) -> Contracts:
        response = panel.resolve(parse_formula(formula).response)
        used = None if rating_from is None else Window.of(panel, rating_from).rated
        claims = panel.internal.counts(response, used)
        exposure, policy = panel.internal.exposures(used, claims), panel.internal.layout.policy
        used = with_exposure(used, exposure)
        if used is not None:
            claims, exposure, policy = claims[used], exposure[used], policy[used]
        policies = np.count_nonzero(policy[1:] != policy[:-1]) + (len(policy) > 0)
        totals = {"contracts": len(claims), "policies": policies, "claims": claims.sum(), "years": exposure.sum()}
        source, offset = Source.of(panel, response, **totals), read_offset(formula, panel, used)
        return cls(used, policy, claims, times_offset(exposure, offset), source, exposure, offset)


def with_exposure(rated: Flags | None, exposure: Floats) -> Flags | None:
    """Those of the `rated` contracts that have exposure. None stands for all."""
    if exposure.all():
        return rated
    return exposure > 0 if rated is None else rated & (exposure > 0)


def require_claims(source: Source, rating_from: Period | None = None) -> None:
    when = "" if rating_from is None else f" from rating_from={rating_from!r} on"
    if source.contracts == 0:
        raise DataError(f"There is no contract with exposure{when}. Check the periods and the exposure column.")
    if source.claims == 0:
        raise DataError(f"Column {source.response!r} has no claims{when}, so there is nothing to fit.")
