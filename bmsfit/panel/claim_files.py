"""Joining a file of one row a claim to a panel of contracts."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.cells.labels import check_spellings
from bmsfit._files.periods import time_column
from bmsfit._files.reading import as_names, find_column, match_name, name_rows, option, usable_column
from bmsfit._files.tables import read_table, table_name
from bmsfit._files.writing.outputs import check_outputs
from bmsfit._files.writing.spreadsheets import write_frame
from bmsfit.errors import DataError, warn
from bmsfit.panel.claim_matching import match_claims
from bmsfit.panel.panel import Panel, derived, require_panel
from bmsfit.panel.single_claims import SingleClaims

MAX_CLAIM_TYPES = 200
_MOST_LISTED = 20
WHERE_UNMATCHED = "The full list is the panel's .unmatched, and unmatched=FILE (--unmatched) saves it."


class JoinedPanel(Panel):
    """A panel whose counts come from a claim file.

    Attributes
    ----------
    unmatched : pandas.DataFrame
        Every claim that no contract took, with its place in the file as index and the ``reason`` as last column.

    Examples
    --------
    >>> import bmsfit as bf
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2023, 2024, 2024]})
    >>> claims = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2024, 2024, 2024]})
    >>> panel = bf.join_claims(bf.Panel(frame, id="policy", period="year"), claims)
    >>> len(panel.unmatched)
    0
    """

    unmatched: pd.DataFrame


def join_claims(
    panel: Panel,
    claims: Any,
    *,
    claim_id: str | Sequence[str] | None = None,
    claim_date: str | None = None,
    claim_amount: str | None = None,
    claim_type: str | None = None,
    claim_count: str = "claims",
    contract_start: str | None = None,
    contract_end: str | None = None,
    unmatched: str | os.PathLike[str] | None = None,
    **reading: Any,
) -> JoinedPanel:
    """Count the claims of each contract from a file or frame with one row a claim.

    A claim goes to the contract of its policy that has its period or, if it has a date, that was in force on that
    day. A claim with no such contract is not counted: a warning says so, and the result's ``unmatched`` lists it.

    Parameters
    ----------
    panel
        The contracts.
    claims
        A path, or a pandas or Polars frame.
    claim_id, claim_date
        The claims' columns for the policy, and for the date or period. By default they are named as in the panel.
    claim_amount
        A column of the claims to total by contract, under the same name. One missing amount makes its total missing.
    claim_type
        A category of the claims. Each value gets a count of its own, such as ``claims_glass``, and its own total.
    claim_count
        The name of the new column of counts.
    contract_start, contract_end
        The panel's columns for the first and last day of cover. By default a contract starts with its period, and
        runs for a year (a month or a quarter, for such periods) or until the policy's next contract.
    unmatched
        A .csv, .xlsx or .parquet file to write the unmatched claims to.
    **reading
        How to read `claims`: the options of `read_panel` from ``sheet`` on.

    Returns
    -------
    JoinedPanel
        The contracts with their counts and totals, and the claims that none of them took.

    Raises
    ------
    DataError
        If a column is absent or in doubt, if a new column's name is taken, or if no claim at all finds a contract.

    Examples
    --------
    >>> import bmsfit as bf
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2023, 2024, 2024]})
    >>> claims = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2024, 2024, 2024]})
    >>> panel = bf.join_claims(bf.Panel(frame, id="policy", period="year"), claims)
    >>> panel.frame["claims"].tolist()
    [0, 2, 1]
    """
    require_panel(panel)
    check_outputs({"unmatched": unmatched}, [claims])
    name, wanted_ids = table_name(claims), as_names(claim_id) or panel.id
    if len(wanted_ids) != len(panel.id):
        raise ValueError(f"claim_id must name one column for each of the panel's id columns, {list(panel.id)}.")
    wanted_date = claim_date or panel.period
    text = [*as_names(reading.pop("text", None)), *as_names(claim_type)]
    table = read_table(claims, expect=[*wanted_ids, wanted_date], ids=wanted_ids, text=text, empty=True, **reading)
    ids = [
        find_column(table, c, name, f"Name the policy's column as in {option('claim_id', 'COL')}.") for c in wanted_ids
    ]
    date = find_column(
        table, wanted_date, name, f"Name the claim's date or period as in {option('claim_date', 'COL')}."
    )
    dayfirst = reading.get("dayfirst")
    start, end = (
        None if column is None else time_column(panel.frame, panel.resolve(column), dayfirst)
        for column in (contract_start, contract_end)
    )
    when = time_column(table, date, dayfirst)
    contract, reason = match_claims(panel, table[ids], when, start, end, fold_ids=bool(reading.get("merge_labels")))

    matched = contract >= 0
    left = table[~matched].assign(**{"reason" if "reason" not in table else "reason unmatched": reason[~matched]})
    if len(table) and not matched.any():
        raise DataError(
            f"No claim of {name} has a contract.\n{_list_claims(left, [*ids, date], most=3)}\nThe first contract has "
            f"{_describe(panel.frame.iloc[:1], [*panel.id, panel.period])[0]}. Check that both files write these alike."
        )
    groups = {"": matched}
    if claim_type is not None:
        groups |= _by_type(table, find_column(table, claim_type, name), matched)
    added = {claim_count + suffix: np.bincount(contract[rows], minlength=len(panel)) for suffix, rows in groups.items()}
    if claim_amount is not None:
        amount = find_column(table, claim_amount, name)
        values = _amounts(table, amount, matched, name)
        added |= {amount + s: np.bincount(contract[rows], values[rows], len(panel)) for s, rows in groups.items()}
    if taken := [new for new in added if match_name(new, panel.frame.columns)]:
        remedy = f"Name the counts otherwise, as in {option('claim_count', 'counted')}"
        raise DataError(
            f"The contracts already have a column {taken[0]!r}. "
            f"{remedy if taken[0].startswith(claim_count) else 'Rename it in one of the two files'}."
        )

    joined = derived(panel.frame.assign(**added), panel.internal.roles, JoinedPanel, source=panel)
    joined.unmatched = left
    for suffix, rows in groups.items() if claim_amount is not None else ():
        joined.internal.single_claims[amount + suffix] = SingleClaims.of(contract[rows], values[rows], len(panel))
    if unmatched is not None:
        write_frame(left.rename_axis("row") if left.index.names == [None] else left, unmatched)
    if len(left):
        where = f"The full list is in {unmatched}." if unmatched else WHERE_UNMATCHED
        warn(
            f"{len(left):,} of the {len(table):,} claims of {name} found no contract, and were not counted.\n"
            f"{_list_claims(left, [*ids, date], _MOST_LISTED)}\n{where}"
        )
    return joined


def _by_type(table: pd.DataFrame, column: str, matched: np.ndarray) -> dict[str, np.ndarray]:
    """For each type, the end of its columns' names, which a formula can hold unquoted, and its matched claims."""
    codes, labels = pd.factorize(usable_column(table, column), sort=True)
    if len(labels) > MAX_CLAIM_TYPES:
        raise DataError(
            f"Column {column!r} has {len(labels):,} values, and claim_type allows {MAX_CLAIM_TYPES}, as each becomes "
            "a column. Is it an id or free text? Name a category of few values."
        )
    if (untyped := matched & (codes < 0)).any():
        raise DataError(f"Column {column!r} has no type in {name_rows(table.index, untyped)}. Fill it in.")
    if not table.attrs.get("distinct_labels"):
        check_spellings(labels, column)
    groups = {}
    for code, label in enumerate(labels):
        suffix = "_" + re.sub(r"\W+", "_", str(label).strip())
        while suffix in groups:
            suffix += "_"
        groups[suffix] = matched & (codes == code)
    return groups


def _amounts(table: pd.DataFrame, column: str, matched: np.ndarray, name: str) -> np.ndarray:
    given = usable_column(table, column)
    values = pd.to_numeric(given.astype(object) if given.dtype.kind not in "iuf" else given, errors="coerce")
    if (bad := (values.isna() & given.notna()).to_numpy()).any():
        raise DataError(f"Column {column!r} of {name} is not a number in {name_rows(table.index, bad)}. Correct it.")
    if (missing := values.isna().to_numpy() & matched).any():
        warn(
            f"Column {column!r} of {name} is empty in {name_rows(table.index, missing)}. Those claims are counted, "
            "and their contracts' totals are missing."
        )
    return values.to_numpy(dtype=float, na_value=np.nan)


def _describe(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    cells = [[f"{column} {str(value).removesuffix(' 00:00:00')}" for value in rows[column]] for column in columns]
    return [", ".join(row) for row in zip(*cells, strict=True)]


def _list_claims(left: pd.DataFrame, columns: Sequence[str], most: int) -> str:
    first, noun = left.iloc[:most], "line" if left.index.name == "line" else "row"
    lines = [
        f"  {noun} {label} ({keys}): {reason}"
        for label, keys, reason in zip(first.index, _describe(first, columns), first.iloc[:, -1], strict=True)
    ]
    if len(left) > most:
        counts = "; ".join(f"{reason}: {count:,}" for reason, count in left.iloc[:, -1].value_counts().items())
        lines.append(f"  and {len(left) - most:,} more. In all, {counts}")
    return "\n".join(lines)
