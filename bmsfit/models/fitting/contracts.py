"""The contracts that a likelihood of claim counts is taken over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from bmsfit.errors import DataError
from bmsfit.models.fitting.estimates import Source
from bmsfit.panel.arrays import Flags, Floats, Ints, changes, group_rows, sum_by
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.panel.contracts.window import Window
from bmsfit.panel.formulas.covariates import Covariates
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.offsets import read_offset, times_offset


@dataclass(frozen=True, eq=False)
class Pieces:
    """Some rows of a panel, with a contract's segments joined where the columns that a model reads are equal.

    So splitting a contract into such rows changes nothing that is learnt from the pieces.
    """

    used: Flags | None  # one row of each piece, in panel order; None for all rows
    rows: Flags | None  # all rows of the pieces
    piece: Ints | None  # for each of `rows`; None where each row is a piece

    @classmethod
    def of(cls, panel: Panel, rows: Flags | None, columns: Sequence[str]) -> Pieces:
        layout = panel.internal.layout
        if layout.opens is None:
            return cls(rows, rows, None)
        places = np.arange(len(panel)) if rows is None else np.flatnonzero(rows)
        cell = Covariates.read(panel, columns, places).group(columns)[0]
        piece, example = group_rows([layout.contract[places], cell], len(places))
        first = np.full(len(example), len(panel))
        np.minimum.at(first, piece, places)
        used = np.zeros(len(panel), dtype=bool)
        used[first] = True
        return cls(used, rows, np.argsort(np.argsort(first))[piece])

    def take(self, values: np.ndarray) -> np.ndarray:
        """The value of each piece, from `values` by row that are equal within it."""
        return values if self.used is None else values[self.used]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of `values` over each piece's rows."""
        values = values if self.rows is None else values[self.rows]
        return values if self.piece is None else sum_by(self.piece, values, 0).astype(values.dtype)


@dataclass(frozen=True, eq=False)
class Contracts:
    """The contracts of a likelihood: those of the rating period that have exposure, in panel order.

    A contract has one row here for each of its `Pieces`.
    """

    pieces: Pieces
    policy: Ints
    claims: Ints
    exposure: Floats  # what multiplies the mean: the years insured, times exp(offset)
    source: Source
    years: Floats
    offset: Floats | None  # None for a formula with no offset
    contract: Ints | None  # each row's contract, ascending; None where every contract has one row

    @classmethod
    def read(cls, panel: Panel, formula: str, rating_from: Period | None = None, also: Sequence[str] = ()) -> Contracts:
        """`also` names the columns of the model's other formula, if it has one."""
        parsed, layout = parse_formula(formula), panel.internal.layout
        response = panel.resolve(parsed.response)
        rated = None if rating_from is None else Window.of(panel, rating_from).rated
        claims = panel.internal.counts(response, rated)
        years = panel.internal.exposures(rated, claims)
        pieces = Pieces.of(panel, with_exposure(rated, years), list(dict.fromkeys([*parsed.inputs, *also])))
        claims, years, policy = pieces.total(claims), pieces.total(years), pieces.take(layout.policy)
        contract = None if layout.opens is None else pieces.take(layout.contract)
        contracts = len(claims) if contract is None else int(np.count_nonzero(changes(contract)))
        totals = {"policies": np.count_nonzero(changes(policy)), "claims": claims.sum(), "years": years.sum()}
        source = Source.of(panel, response, contracts=contracts, **totals)
        offset = read_offset(formula, panel, pieces.used)
        contract = contract if contracts < len(claims) else None
        return cls(pieces, policy, claims, times_offset(years, offset), source, years, offset, contract)

    @property
    def used(self) -> Flags | None:
        """Which of the panel's rows hold the covariates; None for all."""
        return self.pieces.used

    def log_sharing(self, rows: Flags | slice = slice(None)) -> float:
        """The sum of `log_sharing` over `rows`, which hold whole contracts."""
        if self.contract is None:
            return 0.0
        return float(log_sharing(self.contract[rows], self.claims[rows], self.years[rows]).sum())


def log_sharing(contract: Ints, claims: Ints, years: Floats) -> Floats:
    """By piece, the terms of the log probability that each contract's claims fall on its pieces as they did, by chance.

    That is ``log N! + sum(n log(years / all years) - log n!)``. Each formula has pieces of its own, so a likelihood of
    pieces is divided by this probability. All formulas' likelihoods are then those of the same data.
    """
    first = changes(contract)
    owner = np.cumsum(first) - 1
    total, share = sum_by(owner, claims, 0)[owner], years / sum_by(owner, years, 0)[owner]
    return first * gammaln(total + 1.0) + xlogy(claims, share) - gammaln(claims + 1.0)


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
