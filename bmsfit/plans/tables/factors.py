"""Each term of a fitted formula as tables of multipliers, with their use in words."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.models.fitting.predictor import Predictor
from bmsfit.panel.arrays import Floats
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.plans.tables.curves import STATED_ERROR, Curve
from bmsfit.plans.tables.expressions import Spread, first_argument, plain, spelt
from bmsfit.plans.tables.pieces import GIVE_DATA, LARGEST_COEFFICIENT, LARGEST_POWER, Piece, pieces_of, size_of

MULTIPLIER = "multiplier"
FAR_FROM_ONE = 1_000  # times, for a multiplier or a relativity to need a second look
_FAR_AS_POWER = 25_000  # times, for a number, whose effect is measured from zero
_LARGEST_LOG = 300.0  # two such multipliers still have a product
_LONGEST_POWER = 15_000  # characters: a cell of a workbook holds twice that
_DIGITIZE = "digitize(x, limits) counts the limits at or below x, or those below x with right=True."


@dataclass(frozen=True, eq=False)
class RatingFactor:
    """One table. A policy's multiplier is that of its row, raised to its own value of `power`."""

    term: str
    table: pd.DataFrame  # the keys, and ``multiplier``
    power: str  # an expression of the policy's columns, or empty
    use: str
    is_own: bool = True  # whether it is its term's first table
    interpolate: str = ""  # the key, if any, between whose rows to do so
    caution: str = ""

    @property
    def base_category(self) -> str:
        """The first row whose multiplier is 1 by construction."""
        ones = self.table[self.table[MULTIPLIER] == 1].drop(columns=MULTIPLIER)
        return "" if ones.empty else ", ".join(str(values.iloc[0]) for _, values in ones.items())


def rating_factors(predictor: Predictor, panel: Panel | None) -> tuple[float, list[RatingFactor]]:
    """The formula's value where every multiplier is 1, and the tables of its terms and offsets."""
    encoder, spread = predictor.encoder, Spread.of(predictor.encoder, panel)
    constant, *pieces = pieces_of(predictor, spread)
    _check_sizes(constant, pieces, spread)
    factors = [
        replace(factor, is_own=piece.is_own and place == 0)
        for piece in pieces
        for place, factor in enumerate(_tables(piece, pieces, spread))
    ]
    for offset, use in parse_formula(encoder.formula).offsets.items():
        power = spelt(plain(use.tree, use, encoder))
        factors.append(RatingFactor(offset, pd.DataFrame({MULTIPLIER: [np.e]}), power, f"Multiply by exp({power})."))
    return float(np.exp(constant.logs)), factors


def _check_sizes(constant: Piece, pieces: Sequence[Piece], spread: Spread) -> None:
    """Refuse multipliers that would overflow, or that are in doubt for want of a range."""
    for piece in pieces:
        size, power = size_of(piece.logs), size_of(piece.sample)
        in_doubt = 0 < size < 1 / LARGEST_POWER or max(size, size_of(constant.logs)) > LARGEST_COEFFICIENT / 2
        if np.isnan(power) and in_doubt and spread.panel is None and not spread.encoder.ranges:
            raise ValueError(f"The term {piece.term!r} must be centred or scaled for its table. {GIVE_DATA}")
    for piece in [*pieces, constant]:
        if not size_of(piece.logs) * np.fmax(size_of(piece.sample), 1) < _LARGEST_LOG:
            raise ValueError(
                f"The term {'Intercept' if piece is constant else piece.term!r} has multipliers too large or too small "
                "to write down. Look for categories with no claims, and for terms that nearly repeat each other."
            )


def _tables(piece: Piece, pieces: Sequence[Piece], spread: Spread) -> Iterator[RatingFactor]:
    encoder = spread.encoder
    headings = [_heading(key, encoder) for key in piece.keys]
    cells = pd.DataFrame(itertools.product(*(encoder.categories[key] for key in piece.keys)), columns=headings)
    weights = piece.logs.reshape(len(cells), -1)  # (cells, the splines' columns)
    remarks = _remarks(piece, headings, encoder)

    def factor(keys: pd.DataFrame, logs: Floats, power: str, *more: str) -> RatingFactor:
        if len(power) > _LONGEST_POWER:
            raise ValueError(f"The closed form of {piece.term!r} is too long for a table. Give it fewer knots.")
        use = "Multiply by the multiplier" + f" of the policy's {' and '.join(keys)}" * bool(len(keys.columns))
        use += f", raised to the power {power if len(power) < 200 else 'in the column power'}." if power else "."
        return RatingFactor(
            piece.term, keys.assign(**{MULTIPLIER: np.exp(logs)}), power, " ".join([use, *more, *remarks])
        )

    if not piece.bases:
        caution = _caution(cells, _peaks_of_powers(piece, pieces), piece)
        yield replace(factor(cells, weights[:, 0], piece.power), caution=caution)
        return

    curve = Curve.of(piece.bases[0], spread) if len(piece.bases) == 1 and not piece.power else None
    if curve is not None and curve.column not in (*headings, MULTIPLIER) and (found := curve.table(weights)):
        points, logs = found
        keys = cells.merge(pd.DataFrame({curve.column: points}), how="cross")
        beyond = list(_as_powers(weights, lambda own: curve.beyond(points, own)))
        rule = (
            f"Between two rows, interpolate its logarithm in {curve.column}: that is within {STATED_ERROR:g} of the "
            "curve. Beyond the ends, take the nearest row"
            + (", which this term's later rows correct." if beyond else ".")
        )
        caution = _caution(keys, logs.ravel(), piece)
        yield replace(factor(keys, logs.ravel(), "", rule), interpolate=curve.column, caution=caution)
        for logs, power in beyond:
            yield factor(cells, logs, power, f"That power is 0 where {curve.column} is within the term's first table.")
        return

    # The closed form. Where splines are crossed, there is a table for each column of all but the last.
    *others, last = piece.bases
    by_column = piece.logs.reshape(len(cells), -1, last.width)
    caution = _caution(cells, _peaks_of_splines(piece, weights, spread), piece)
    for place, columns in enumerate(itertools.product(*(np.eye(basis.width) for basis in others))):
        crossed = [basis.text(column) for basis, column in zip(others, columns, strict=True)]
        for logs, power in _as_powers(by_column[:, place], last.text) if all(crossed) else ():
            parts = [*crossed, power, *filter(None, [piece.power])]
            yield replace(factor(cells, logs, " * ".join(f"({part})" for part in parts)), caution=caution)
            caution = ""


def _as_powers(weights: Floats, text: Callable[[Floats], str]) -> Iterator[tuple[Floats, str]]:
    """The log multipliers and the power of each table that (cells, columns) `weights` need. One cell needs one."""
    if len(weights) == 1:
        options = [(np.ones(1), weights[0])]
    else:
        options = list(zip(weights.T, np.eye(weights.shape[1]), strict=True))
    for logs, columns in options:
        if logs.any() and (power := text(columns)):
            yield logs, power


def _peaks_of_powers(piece: Piece, pieces: Sequence[Piece]) -> Floats:
    """(cells,) the log multiplier that is farthest from 0 on the made-up policies.

    The powers of one number offset each other, so the first of them answers for all.
    """

    def kind(own: Piece) -> object:
        return (own.keys, own.bases, set(own.monomial)) if own.monomial else own

    together = [other for other in pieces if kind(other) == kind(piece)]
    if piece is not together[0]:
        return np.zeros(piece.logs.size)
    return _farthest(reduce(np.add, (np.outer(own.logs, np.nan_to_num(own.sample)) for own in together)))


def _farthest(logs: Floats) -> Floats:
    return logs[np.arange(len(logs)), np.abs(logs).argmax(axis=1)]


def _peaks_of_splines(piece: Piece, weights: Floats, spread: Spread) -> Floats:
    """(cells,) the log multiplier that is farthest from 0, of the splines on the made-up policies."""
    product = np.ones((1, 1))
    for basis in piece.bases:
        arguments = np.clip(np.nan_to_num(spread.values(basis.argument), nan=basis.bounds[0]), *basis.bounds)
        product = (product[:, :, None] * basis.columns(arguments)[:, None, :]).reshape(len(arguments), -1)
    return _farthest(weights @ product.T * np.nan_to_num(piece.sample))


def _caution(keys: pd.DataFrame, logs: Floats, piece: Piece) -> str:
    """A sentence on the rows whose multiplier is near zero or huge, against 1 or else against the row nearest to 1."""
    is_condition = np.isin(piece.sample, [0, 1]).all()
    effects = logs - logs[np.abs(logs).argmin()] if not piece.power and len(logs) > 1 else logs
    far = np.flatnonzero(np.abs(effects) > np.log(FAR_FROM_ONE if is_condition else _FAR_AS_POWER))
    if not len(far):
        return ""
    worst = effects[far[np.abs(effects[far]).argmax()]]
    rows = [
        " and ".join(f"{name} is {value}" for name, value in row.items()) for _, row in keys.iloc[far[:5]].iterrows()
    ]
    where = f" where {first_few(rows, len(far))}" if len(keys.columns) else ""
    return f"The multiplier is {'near zero' if worst < 0 else 'huge'}{where}: it comes to {np.exp(worst):.2g}."


def _heading(key: str, encoder: Encoder) -> str:
    """What to look a policy up by: its column, or the expression inside ``C()``."""
    use = parse_formula(encoder.formula).factors[key]
    if use.own_column is not None:
        return f"I({MULTIPLIER})" if use.own_column == MULTIPLIER else use.own_column
    assert isinstance(use.tree, ast.Call)
    return spelt(plain(first_argument(use.tree), use, encoder))


def _remarks(piece: Piece, headings: Sequence[str], encoder: Encoder) -> list[str]:
    """What else it takes to use the piece's tables."""
    uses, remarks = parse_formula(encoder.formula).factors, []
    for key, heading in zip(piece.keys, headings, strict=True):
        if heading != uses[key].own_column:
            remarks.append(f"The key {heading} is an expression: work it out from the policy's columns.")
    if "digitize(" in piece.term:
        remarks.append(_DIGITIZE)
    if piece.power and np.isin(piece.sample, [0, 1]).all():
        remarks.append("A condition counts as 1 where it holds, and as 0 elsewhere.")
    if encoder.as_numpy and piece.power and any(sign in piece.power for sign in "&|~+"):
        remarks.append("As in NumPy, + between two conditions means or, and &, | and ~ take a whole number's bits.")
    if any(form.is_time and name in piece.term for name, form in encoder.forms.items()):
        remarks.append("In arithmetic a date is its days since 1970-01-01, and a duration its days.")
    for basis in piece.bases:
        if basis.is_bounded:
            low, high = basis.bounds
            remarks.append(f"The plan prices no policy whose {spelt(basis.argument)} is outside {low!r} to {high!r}.")
    return remarks
