"""Joining a file of one row a claim to a panel of contracts."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bmsfit import limits
from bmsfit._files.cells.labels import check_spellings
from bmsfit._files.periods import set_times
from bmsfit._files.reading import (
    as_names,
    find_column,
    match_name,
    name_rows,
    option,
    row_labels,
    row_noun,
    usable_column,
)
from bmsfit._files.stacks import name_of, read_parts, stack
from bmsfit._files.writing.outputs import check_outputs
from bmsfit._files.writing.spreadsheets import write_frame
from bmsfit.errors import DataError, check_choice, warn
from bmsfit.panel.contracts.panel import Panel, derived, require_panel
from bmsfit.panel.contracts.roles import Roles
from bmsfit.panel.contracts.rules import COUNTING, SPELLING, ReadingRules
from bmsfit.panel.contracts.single_claims import SingleClaims
from bmsfit.panel.reading import claim_rules
from bmsfit.panel.reading.carried import Carried
from bmsfit.panel.reading.claim_matching import match_claims, with_cover_dates
from bmsfit.panel.reading.preparation import Steps, count_parts

_MOST_LISTED = 20
_SPELLING = (*SPELLING, "header", "merge_labels")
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
    claims_per_row: str | int | None = None,
    claim_where: str | None = None,
    claim_duplicates: str | None = None,
    nil_claims: str | None = None,
    contract_start: str | None = None,
    contract_end: str | None = None,
    unmatched: str | os.PathLike[str] | None = None,
    **reading: Any,
) -> JoinedPanel:
    """Count the claims of each contract from a file or frame with one row a claim.

    A claim goes to the contract of its policy that has its period or, if it has a date, that was in force on that
    day. A claim with no such contract is not counted: a warning says so, and the result's ``unmatched`` lists it.
    Where the date cannot tell a contract's segments apart, the one with most exposure takes the claim.

    Parameters
    ----------
    panel
        The contracts.
    claims
        A path, a pattern such as ``claims_*.csv``, a pandas or Polars frame, or a list of them.
    claim_id, claim_date
        The claims' columns for the policy, and for the date or period. By default they are named as in the panel.
    claim_amount
        A column of the claims to total by contract, under the same name. One missing amount makes its total missing.
    claim_type
        A category of the claims. Each value gets a count of its own, such as ``claims_glass``, and its own total.
    claim_count
        The name of the new column of counts.
    claims_per_row
        A column with the number of claims that each row stands for. 1 confirms that each row is one claim.
    claim_where
        A condition that a claim must meet to be counted, such as ``"status != 'void'"``.
    claim_duplicates
        ``"identical"`` counts once the rows that are equal in every column. ``"keep"`` counts them all.
    nil_claims
        ``"drop"`` leaves out the claims whose `claim_amount` is zero, negative or empty. ``"keep"``, the default,
        counts them.
    contract_start, contract_end
        The first and last day of cover, as for `Panel`, if the panel does not name them. The result keeps them. With
        neither, a contract starts with its period, and runs for a year (a month or a quarter, for such periods) or
        until the policy's next contract.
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
    options = locals()
    require_panel(panel)
    check_outputs({"unmatched": unmatched}, [claims])
    if dates := {role: options[role] for role in ("contract_start", "contract_end") if options[role]}:
        roles, steps = Roles.of(panel.resolve, **panel.internal.roles.keywords | dates), panel._steps
        panel = derived(with_cover_dates(panel.frame, roles, reading.get("dayfirst")), roles, source=panel)
        panel._steps = steps
    rules = ReadingRules.of(
        **{key: options[key] for key in COUNTING},
        claim_sheet=reading.get("sheet"),
        claim_text=reading.get("text"),
        claim_spelling={key: reading[key] for key in _SPELLING if reading.get(key) is not None},
    )
    return count_claims(panel, claims, rules, reading, Carried(), unmatched=unmatched)


def count_claims(
    panel: Panel,
    claims: Any,
    rules: ReadingRules,
    reading: dict[str, Any],
    carried: Carried,
    *,
    unmatched: str | os.PathLike[str] | None,
    left_out: Panel | None = None,
) -> JoinedPanel:
    """`join_claims`, by the user's `rules` and those `carried` over from a fit.

    `left_out` holds the panel's rows, and after them those that a rule of `read_panel` removed.
    """
    check_choice("nil_claims", rules.nil_claims or "keep", claim_rules.NIL_CLAIMS)
    check_choice("claim_duplicates", rules.claim_duplicates or "keep", claim_rules.CLAIM_DUPLICATES)
    if rules.nil_claims == "drop" and rules.over(carried.rules).claim_amount is None:
        raise ValueError(f"nil_claims needs the claims' amounts. Name them as in {option('claim_amount', 'COL')}.")
    if (merge := dict(carried.rules.claim_spelling or ()).get("merge_labels")) is not None:
        reading = {"merge_labels": merge} | reading
    steps = list(panel._steps)
    table, name, ids, date, rules = _read(panel, claims, rules, carried, reading, steps)
    claim_type, claims_per_row, claim_count = rules.claim_type, rules.claims_per_row, rules.claim_count or "claims"
    labels = claim_rules.filter_labels(table, rules.claim_where)
    table = claim_rules.wanted_claims(table, name, [*ids, date], rules.claim_where, rules.claim_duplicates, steps)
    wanted_amount = rules.claim_amount or (carried.rules.claim_amount if rules.nil_claims == "drop" else None)
    amount = None if wanted_amount is None else find_column(table, wanted_amount, name)

    def match(contracts: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return match_claims(contracts, table[ids], table[date], bool(reading.get("merge_labels")))

    contract, reason, in_longest = match(panel)
    if claims_per_row is None and len(table):
        others = table.drop(columns=[*ids, date, *as_names(amount)])
        claim_rules.check_one_claim_a_row(others, contract, int(panel.internal.layout.opening.sum()), name)
    number = claim_rules.claims_in_rows(table, claims_per_row, name)
    wanted = np.ones(len(table), dtype=bool)
    if left_out is not None:
        wanted = match(left_out)[0] < len(panel)
        steps.append(("Claims left out with their contracts", int(number[~wanted].sum())))
    if amount is not None:
        values = claim_rules.numbers_in(table, amount, name)
        values = np.where(number == 0, np.nan_to_num(values), values)
        nil = wanted & ~(values > 0)
        if rules.nil_claims == "drop":
            steps.append(("Claims left out as closed without payment", int(number[nil].sum())))
            wanted &= ~nil
        elif number[nil].any():
            steps.append(("Claims kept with no payment", int(number[nil].sum())))

    matched, lost = wanted & (contract >= 0), wanted & (contract < 0) & (number > 0)
    left = table[lost].assign(**{"reason" if "reason" not in table else "reason unmatched": reason[lost]})
    if lost.any() and not (contract >= 0).any() and wanted.all():
        raise DataError(
            f"No claim of {name} has a contract.\n{_list_claims(left, [*ids, date], most=3)}\nThe first contract has "
            f"{_describe(panel.frame.iloc[:1], [*panel.id, panel.period])[0]}. Check that both files write these alike."
        )
    steps += [
        ("Claims that found no contract", int(number[lost].sum())),
        ("Claims counted", int(number[matched].sum())),
    ]
    if placed := int(number[matched & in_longest].sum()):
        steps.append(("Of these, put in their contract's longest segment", placed))
        warn(
            f"Where a claim of {name} fits several segments ({placed:,} in all), it was put in the one with most "
            "exposure. Levels are right, but the effect of a covariate that changes in mid-term is blurred. To place "
            f"them, give the claims' dates and each segment's first day, as in {option('contract_start', 'COL')}."
        )
    groups = {"": matched}
    if claim_type is not None:
        groups |= _by_type(table, find_column(table, claim_type, name), matched & (number > 0))
        groups |= {suffix: np.zeros_like(matched) for suffix in carried.absent_types(claim_count, groups, name)}

    def totals(of: np.ndarray) -> dict[str, np.ndarray]:
        return {suffix: np.bincount(contract[rows], of[rows], len(panel)) for suffix, rows in groups.items()}

    added = {claim_count + suffix: counts.astype(np.int64) for suffix, counts in totals(number).items()}
    if amount is not None:
        added |= {amount + suffix: total for suffix, total in totals(values).items()}
        if (missing := np.isnan(values) & matched).any():
            warn(
                f"Column {amount!r} of {name} is empty in {name_rows(table.index, missing)}. Those claims are counted, "
                f"and their contracts' totals are missing. If nothing was paid, {option('nil_claims', 'drop')} leaves "
                "them out."
            )
    if taken := [new for new in added if match_name(new, panel.frame.columns)]:
        remedy = f"Name the counts otherwise, as in {option('claim_count', 'counted')}"
        raise DataError(
            f"The contracts already have a column {taken[0]!r}. "
            f"{remedy if taken[0].startswith(claim_count) else 'Rename it in one of the two files'}."
        )

    joined = derived(panel.frame.assign(**added), panel.internal.roles, JoinedPanel, source=panel)
    joined.unmatched, joined._steps = left, tuple(steps)
    before = (panel.internal.rules or ReadingRules()).without(COUNTING)
    joined.internal.rules = replace(
        rules.over(before), text=before.text, claim_labels=labels, counted_columns=tuple(added)
    )
    if amount is not None and (number <= 1).all():  # a row of several claims does not give their single amounts
        for suffix, rows in groups.items():
            own = np.flatnonzero(rows & (number == 1))
            joined.internal.single_claims[amount + suffix] = SingleClaims.of(
                contract[own], values[own], len(panel), own
            )
    if unmatched is not None:
        write_frame(left.rename_axis("row") if left.index.names == [None] else left, unmatched)
    if len(left):
        where = f"The full list is in {unmatched}." if unmatched else WHERE_UNMATCHED
        warn(
            f"{len(left):,} of the {len(table):,} claims of {name} found no contract, and were not counted.\n"
            f"{_list_claims(left, [*ids, date], _MOST_LISTED)}\n{where}"
        )
    return joined


def _read(
    panel: Panel, claims: Any, rules: ReadingRules, carried: Carried, reading: dict[str, Any], steps: Steps
) -> tuple[pd.DataFrame, str, list[str], str, ReadingRules]:
    """The claims with their dates read, their name, their columns for the policy and the date, and all their rules."""
    usual = rules.over(carried.rules)
    ids, date = usual.claim_id or panel.id, usual.claim_date or panel.period
    options: dict[str, Any] = reading | {
        "text": [*as_names(reading.get("text")), *as_names(rules.claim_type)],
        "text_if_there": [*as_names(usual.claim_text), *as_names(usual.claim_type)],
        "usual": carried.spelling("claim"),
        "ids": ids if rules.claim_id else [*ids, *panel.id],
    }
    parts = read_parts(claims, options.pop("sheet", None), expect=[*ids, date], empty=True, **options)
    steps += count_parts(parts, "Claim rows")
    columns = list(dict.fromkeys(column for part in parts.values() for column in part))
    rules = rules.over(carried.for_claims(rules, columns, name_of(parts)))
    ids, date = rules.claim_id or panel.id, rules.claim_date or panel.period
    if len(ids) != len(panel.id):
        raise ValueError(f"claim_id must name one column for each of the panel's id columns, {list(panel.id)}.")
    for name, part in parts.items():
        for column in ids:
            find_column(part, column, name, f"Name the policy's column as in {option('claim_id', 'COL')}.")
        remedy = f"Name the claim's date or period as in {option('claim_date', 'COL')}."
        set_times(part, find_column(part, date, name, remedy), reading.get("dayfirst"))
    table, name = stack(parts, ids, reading.get("merge_labels")), name_of(parts)
    date = str(usable_column(table, find_column(table, date, name)).name)
    return table, name, [find_column(table, column, name) for column in ids], date, rules


def _by_type(table: pd.DataFrame, column: str, matched: np.ndarray) -> dict[str, np.ndarray]:
    """For each type, the end of its columns' names, which a formula can hold unquoted, and its matched claims."""
    codes, labels = pd.factorize(usable_column(table, column), sort=True)
    remedy = "Each value of claim_type becomes a column. Is it an id or free text? Name a category of few values."
    limits.CLAIM_TYPES.check(len(labels), f"Column {column!r} has {{}} values", remedy, DataError)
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


def _describe(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    cells = [[f"{column} {str(value).removesuffix(' 00:00:00')}" for value in rows[column]] for column in columns]
    return [", ".join(row) for row in zip(*cells, strict=True)]


def _list_claims(left: pd.DataFrame, columns: Sequence[str], most: int) -> str:
    first, noun = left.iloc[:most], row_noun(left.index)
    lines = [
        f"  {noun} {label} ({keys}): {reason}"
        for label, keys, reason in zip(
            row_labels(first.index), _describe(first, columns), first.iloc[:, -1], strict=True
        )
    ]
    if len(left) > most:
        counts = "; ".join(f"{reason}: {count:,}" for reason, count in left.iloc[:, -1].value_counts().items())
        lines.append(f"  and {len(left) - most:,} more. In all, {counts}")
    return "\n".join(lines)
