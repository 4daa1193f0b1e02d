"""Which rows of a claim file are claims, and how many each stands for."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.reading import find_column, fold, match_name, name_rows, option, usable_column
from bmsfit.errors import DataError, warn
from bmsfit.panel.arrays import Floats, Ints
from bmsfit.panel.reading.conditions import columns_read, rows_where
from bmsfit.panel.reading.preparation import Steps, drop_duplicates

NIL_CLAIMS = ("drop", "keep")
CLAIM_DUPLICATES = ("identical", "keep")

_COUNT_NAME = re.compile(
    r"n|counts?|freq(?:uency)?|claims|anzahl|(?:n|nb|num|numberof|noof)claims|n(?:um)?claim|claims?(?:count|cnt)"
)
_MOST_A_ROW = 50  # a column of larger numbers is not taken for counts
_MOST_CODES = 50  # a column of more labels holds ids or free text
_DOUBLES = 10  # if so many contracts should have a second claim, chance does not explain that none has


def wanted_claims(
    table: pd.DataFrame, name: str, keys: Sequence[str], where: str | None, duplicates: str | None, steps: Steps
) -> pd.DataFrame:
    """The rows that meet the condition `where`, less the copies. `keys` are the policy's columns and the date."""
    if where is not None:
        met = rows_where(table, where, "claim_where", name)
        steps.append((f"Claim rows left out by the filter {where}", int((~met).sum())))
        table = table[met]
    if duplicates == "identical":
        return drop_duplicates(table, keys, duplicates, "Claim rows", steps)
    # Two claims of one year are often alike. Two of one day, alike in all else too, seldom are.
    if duplicates is None and table[keys[-1]].dtype.kind == "M" and table.shape[1] > len(keys):
        copies = table.duplicated().to_numpy()
        if copies.any():
            warn(
                f"{name} repeats earlier rows exactly, in {name_rows(table.index, copies)}. Each counts as a claim. "
                f"Give {option('claim_duplicates', 'identical')} to count them once, or 'keep' if they are claims."
            )
    return table


def filter_labels(table: pd.DataFrame, where: str | None) -> tuple[str, ...] | None:
    """The labels in the columns of codes that the condition `where` reads, by which a later file shows a new one."""
    labels = []
    for name in filter(None, (match_name(name, table.columns) for name in columns_read(where))):
        own = sorted(label for label in usable_column(table, name).dropna().unique() if isinstance(label, str))
        labels += [f"{fold(name)}: {label}" for label in own] if len(own) <= _MOST_CODES else []
    return tuple(labels) or None


def numbers_in(table: pd.DataFrame, column: str, name: str) -> Floats:
    """A column of the claims as numbers, NaN where it is empty."""
    given = usable_column(table, column)
    values = pd.to_numeric(given.astype(object) if given.dtype.kind not in "iuf" else given, errors="coerce")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers) & given.notna().to_numpy()).any():
        raise DataError(f"Column {column!r} of {name} is not a number in {name_rows(table.index, bad)}. Correct it.")
    return numbers


def claims_in_rows(table: pd.DataFrame, per_row: str | int | None, name: str) -> Ints:
    """How many claims each row stands for."""
    if per_row is None or str(per_row) == "1":
        return np.ones(len(table), dtype=np.int64)
    column = find_column(table, str(per_row), name, "claims_per_row is a column of counts, or 1.")
    counts = numbers_in(table, column, name)
    if (bad := ~((counts >= 0) & (counts <= limits.CLAIMS.most) & (counts % 1 == 0))).any():
        raise DataError(
            f"Column {column!r} of {name} is not a count from 0 to {limits.CLAIMS.most:,} in "
            f"{name_rows(table.index, bad)}. Correct it."
        )
    return counts.astype(np.int64)


def check_one_claim_a_row(others: pd.DataFrame, contract: Ints, contracts: int, name: str) -> None:
    """Stop at a file of counts. `others` holds its columns with no stated role, and `contract` each row's, or -1."""
    taken = np.bincount(contract[contract >= 0], minlength=contracts)
    # Of n contracts with m claims in all, about m^2 / 2n have two or more.
    never_two = taken.max() == 1 and taken.sum() ** 2 / (2 * contracts) >= _DOUBLES
    counts = [
        column
        for column, values in others.items()
        if values.dtype.kind in "iuf" and values.isin(range(_MOST_A_ROW + 1)).all() and (values != 1).any()
    ]
    named = [column for column in counts if _COUNT_NAME.fullmatch(re.sub(r"[\W_]", "", fold(column)))]
    confirm = f"If each row is one claim, pass {option('claims_per_row', 1)}."
    if named or (never_two and counts):
        column = (named or counts)[0]
        raise DataError(
            f"{name} seems to hold counts, in its column {column!r}, and not one row a claim. To add them up, pass "
            f"{option('claims_per_row', column)}. {confirm}"
        )
    if never_two:
        warn(
            f"{name} has a row for {taken.sum():,} of the {contracts:,} contracts and two rows for none, as a file by "
            f"contract has. Each row was counted as one claim. To add its columns, use {option('join', 'FILE')}. "
            f"{confirm}"
        )
