"""Adding the columns of a second table, which has one row a policy or one row a contract."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.periods import set_times
from bmsfit._files.reading import as_names, find_column, fold, match_name, name_rows, option
from bmsfit._files.stacks import Parts, name_of, read_parts, stack
from bmsfit.errors import DataError, warn
from bmsfit.panel.contracts.periods import read_periods, to_years
from bmsfit.panel.reading.carried import Carried
from bmsfit.panel.reading.claim_matching import number_policies
from bmsfit.panel.reading.preparation import Steps, count_parts, drop_duplicates


def join_columns(
    frame: pd.DataFrame,
    ids: Sequence[str],
    period: str,
    source: Any,
    steps: Steps,
    *,
    join_id: str | Sequence[str] | None = None,
    join_period: str | None = None,
    join_sheet: str | Sequence[str] | None = None,
    duplicates: str | None,
    settled: Sequence[str],
    carried: Carried,
    **reading: Any,
) -> pd.DataFrame:
    """`frame` with the other columns of `source`. `settled` are the columns that have a rule for missing values."""
    wanted = as_names(join_id) or tuple(ids)
    if len(wanted) != len(ids):
        raise ValueError(f"join_id must name one column for each of the panel's id columns, {list(ids)}.")
    usual_ids = wanted if join_id else carried.rules.join_id or wanted
    expect, usual = [*usual_ids, *as_names(join_period)], carried.spelling("join")
    parts = read_parts(source, join_sheet, expect=expect, ids=[*usual_ids, *wanted], usual=usual, **reading)
    columns = list({column for part in parts.values() for column in part})
    if len(usual_ids) == len(ids) and all(match_name(column, columns) for column in usual_ids):
        wanted = usual_ids
    if join_period is None and carried.rules.join_period and match_name(carried.rules.join_period, columns):
        join_period = carried.rules.join_period
    steps += count_parts(parts, "Rows to join")
    if join_period is not None and not any(match_name(join_period, part.columns) for part in parts.values()):
        find_column(next(iter(parts.values())), join_period, name_of(parts))
    keys = {fold(column) for column in (*wanted, join_period or period)}
    groups: list[Parts] = []  # the tables that share a column are parts of one, such as its years
    for name, part in parts.items():
        own = {fold(column) for column in part} - keys
        alike = (group for group in groups if any(own & set(map(fold, other)) for other in group.values()))
        if (group := next(alike, None)) is None:
            groups.append(group := {})
        group[name] = part
    for group in groups:
        frame = _join(frame, ids, period, group, wanted, join_period or period, duplicates, settled, reading, steps)
    return frame


def _join(
    frame: pd.DataFrame,
    ids: Sequence[str],
    period: str,
    parts: Parts,
    wanted: Sequence[str],
    join_period: str,
    duplicates: str | None,
    settled: Sequence[str],
    reading: dict[str, Any],
    steps: Steps,
) -> pd.DataFrame:
    name = name_of(parts)
    when = match_name(join_period, next(iter(parts.values())).columns)
    if when is not None:
        for part_name, part in parts.items():
            set_times(part, find_column(part, join_period, part_name), reading["dayfirst"])
    table = stack(parts, wanted, reading["merge_labels"])
    keys = [find_column(table, c, name, f"Name the policy's column as in {option('join_id', 'COL')}.") for c in wanted]
    table = drop_duplicates(table, [*keys, *as_names(when)], duplicates, f"Rows of {name}", steps)

    policies = number_policies(frame[list(ids)], table[keys], bool(reading["merge_labels"]))
    times = (0, 0) if when is None else _times(frame[period], table[when], name)
    ours, theirs = (pd.DataFrame({"policy": p, "time": t}) for p, t in zip(policies, times, strict=True))
    usable = np.isin(policies[1], policies[0]) & table[keys].notna().all(axis=1).to_numpy()
    theirs = theirs.assign(row=np.arange(len(table)))[usable].dropna()
    if len(twice := theirs["row"][theirs.duplicated(["policy", "time"], keep=False)]):
        by_contract = f"If it has a row a contract, name its period as in {option('join_period', 'COL')}. "
        raise DataError(
            f"{name} has several rows for one {'contract' if when else 'policy'}, in "
            f"{name_rows(table.index, np.isin(np.arange(len(table)), twice))}. {by_contract * (when is None)}"
            f"For repeats, give a rule, as in {option('duplicates', 'last' if duplicates else 'identical')}. "
            f"For one row a claim, give it as {option('claims', 'FILE')}."
        )
    row = ours.merge(theirs, how="left")["row"].fillna(-1).to_numpy(dtype=int)
    if (row < 0).all():
        raise DataError(f"No row of {name} has a contract. Check that both files write the ids and periods alike.")

    added = table.drop(columns=[*keys, *as_names(when)]).reset_index(drop=True).reindex(row).set_axis(frame.index)
    for column in list(added):
        if (own := match_name(column, frame.columns)) is not None:
            _check_same(frame[own][row >= 0], added.pop(column)[row >= 0], name)
    if added.columns.empty:
        raise DataError(f"{name} has no column that the contracts lack, so there is nothing to join.")
    uses = np.bincount(row[row >= 0], minlength=len(table))
    steps.append((f"Contract rows that found no row in {name}", int((row < 0).sum())))
    steps.append((f"Rows of {name} that found no contract", int((uses == 0).sum())))
    if (row < 0).any() and not any(match_name(column, added.columns) for column in settled):
        warn(
            f"{name} has no row for the contracts in {name_rows(frame.index, row < 0)}, so its columns are missing "
            f"there. If it lists only the contracts with claims, give {option('fill_missing', {added.columns[0]: 0})}."
        )
    if (uses == 0).any() and when is not None:
        warn(f"No contract was found for {name_rows(table.index, uses == 0)} of {name}, which add nothing.")

    joined = pd.concat([frame, added], axis=1)
    joined.attrs = frame.attrs | {
        "unread": frame.attrs.get("unread", {})
        | {c: m for c, m in table.attrs.get("unread", {}).items() if c in added},
        "percentages": table.attrs.get("percentages", {}) | frame.attrs.get("percentages", {}),
        "uninsured": frame.attrs.get("uninsured", {}) | _repeated(added[(row >= 0) & (uses[row] > 1)], name),
    }
    return joined


def _times(ours: pd.Series, theirs: pd.Series, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Both periods on one axis. Where one is a date and the other a year, that is the year."""
    read = [read_periods(values) for values in (ours, theirs)]
    if (bad := np.isnan(read[1][0])).any():
        raise DataError(
            f"Column {theirs.name!r} of {name} has no period in {name_rows(theirs.index, bad)}. Correct it."
        )
    if read[0][1] == read[1][1]:
        return read[0][0], read[1][0]
    if any(values.name in values.attrs.get("split_years", {}) for values in (ours, theirs)):
        raise DataError(
            f"One of the contracts and {name} has dates, and the other years such as 2019/20. Use one kind."
        )
    first, second = (to_years(np.nan_to_num(time).astype(np.int64), dated) for time, dated in read)
    return first, second


def _check_same(own: pd.Series, other: pd.Series, name: str) -> None:
    differ = (own.astype(object).fillna("") != other.astype(object).fillna("")).to_numpy()
    if differ.any():
        raise DataError(
            f"The contracts and {name} both have a column {own.name!r}, and they differ in "
            f"{name_rows(own.index, differ)}. Rename it in one of the two files."
        )


def _repeated(shared: pd.DataFrame, name: str) -> dict[str, str]:
    """The error for each column that was copied to several rows, should a model take it for a count."""
    return {
        column: (
            f"Column {column!r} of {name} was copied to several rows of one policy, so its claims would count more "
            f"than once. Give that file as {option('claims', 'FILE')} with {option('claims_per_row', column)}, which "
            "counts each claim once."
        )
        for column, values in shared.items()
        if values.dtype.kind in "iuf" and values.fillna(0).any()
    }
