"""The terms of a `ParquetPanel`'s contracts, and the risk classes that they split."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.models.effects.out_of_core.streamed import streamed_classes
from bmsfit.models.effects.portfolios.classes import Part, RiskClasses, policy_shares
from bmsfit.models.fitting import partitions, streaming
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.contracts.full_terms import Shown, TermRule
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.parquet import ParquetPanel, id_range, overlap, reducer
from bmsfit.panel.formulas.cells import Cells, TooManyCells
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.panel.formulas.offsets import read_offset

_Seen = tuple[Shown, list[tuple[Any, Any]]]  # with the range of each part's ids


def with_terms(classes: RiskClasses, encoder: Encoder, coefficients: Floats, panel: ParquetPanel) -> RiskClasses:
    """The `classes` of a count model fitted to `panel`, with the terms that a `Panel` would give them.

    One pass reads the exposures. Only where the terms differ between policies does another read the covariates.
    """
    shown, ranges = reducer(panel, [], regroup=False)(_see, _join_seen)
    if regroup := overlap(ranges):
        shown, _ = reducer(panel, [], regroup=True)(_see, _join_seen)
    rule = TermRule.of(shown)
    terms = rule.terms(shown)[shown.largest > 0]
    if not np.ptp(terms):
        return classes.with_term(terms[0])
    reduce = reducer(panel, parse_formula(encoder.formula).inputs, regroup=regroup)
    try:
        join = partial(partitions.combine, join=_join_pieces, most=streaming.MERGED)
        found = reduce(partial(_pieces, encoder.formula, rule), join)
    except TooManyCells:
        return streamed_classes(reduce, encoder, coefficients, partial(_terms, rule))
    pieces = found.rows
    design = found.cells.apply(encoder.encode).take(pieces["cell"].to_numpy())
    offset = pieces["offset"].to_numpy() if "offset" in pieces else None
    part = Part(encoder, design, coefficients, offset=offset)
    return RiskClasses.of([part], pieces["share"].to_numpy(), pieces["term"].to_numpy())


def _see(panel: Panel) -> _Seen:
    return Shown.join([Shown.of(panel.internal.layout, panel.internal.exposures())]), [id_range(panel)]


def _join_seen(parts: list[_Seen]) -> _Seen:
    return Shown.join([shown for shown, _ in parts]), [each for _, ranges in parts for each in ranges]


def _terms(rule: TermRule, panel: Panel) -> Floats:
    return rule.terms(Shown.of(panel.internal.layout, panel.internal.exposures()))


def _pieces(formula: str, rule: TermRule, panel: Panel) -> partitions.Part:
    layout, exposure = panel.internal.layout, panel.internal.exposures()
    insured = exposure > 0
    cells, cell = Cells.of(panel, formula, insured)
    policy, offset = layout.policy[insured], read_offset(formula, panel, insured)
    keys = {"cell": cell, "term": _terms(rule, panel)[policy]}
    pieces = pd.DataFrame(keys | ({} if offset is None else {"offset": offset}))
    return partitions.Part(cells, _summed(pieces.assign(share=policy_shares(policy, exposure[insured]))))


def _join_pieces(parts: list[pd.DataFrame], places: list[Ints]) -> pd.DataFrame:
    moved = [part.assign(cell=place[part["cell"].to_numpy()]) for part, place in zip(parts, places, strict=True)]
    pieces = _summed(pd.concat(moved, ignore_index=True))
    partitions.check_groups(len(pieces))
    return pieces


def _summed(pieces: pd.DataFrame) -> pd.DataFrame:
    return pieces.groupby([key for key in pieces if key != "share"], as_index=False).sum()
