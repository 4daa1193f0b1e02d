"""From a file of contracts to a panel."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bmsfit._files.cells.columns import whole_if_exact
from bmsfit._files.periods import check_years, set_times
from bmsfit._files.reading import as_names, find_column, match_name, option, usable_column
from bmsfit._files.stacks import Parts, name_of, read_parts, stack, year_in_name
from bmsfit._files.writing.outputs import check_outputs
from bmsfit.errors import DataError, check_choice
from bmsfit.panel.contracts.panel import Panel, derived
from bmsfit.panel.contracts.periods import read_periods
from bmsfit.panel.contracts.roles import OPTIONAL_COLUMNS, ROLES, Roles
from bmsfit.panel.contracts.rules import COUNTING, JOINING, KEYWORDS, OWN_COUNTS, SPELLING, ReadingRules
from bmsfit.panel.reading import preparation
from bmsfit.panel.reading.carried import Carried
from bmsfit.panel.reading.claim_files import count_claims
from bmsfit.panel.reading.claim_matching import with_cover_dates
from bmsfit.panel.reading.claim_rules import NIL_CLAIMS
from bmsfit.panel.reading.conditions import columns_read, held_out
from bmsfit.panel.reading.deriving import Deriving
from bmsfit.panel.reading.joined_columns import join_columns
from bmsfit.panel.reading.wide import looks_wide, to_long

_TOO_EARLY = "The filter, the exposure and the hold-out set come before the claim file, and cannot read its columns."


def read_panel(
    source: Any,
    *,
    id: str | Sequence[str],
    period: str,
    exposure: str | None = None,
    first_period: str | None = None,
    segments: bool = False,
    renewal_months: int | None = None,
    wide: bool | str | Sequence[str] = False,
    period_from_name: bool = False,
    join: Any = None,
    join_id: str | Sequence[str] | None = None,
    join_period: str | None = None,
    join_sheet: str | Sequence[str] | None = None,
    fill_missing: str | Sequence[str] | Mapping[str, Any] | None = None,
    derive: Mapping[str, str] | str | Sequence[str] | None = None,
    drop_missing: str | Sequence[str] | None = None,
    where: str | None = None,
    duplicates: str | None = None,
    holdout: str | None = None,
    claims: Any = None,
    claim_id: str | Sequence[str] | None = None,
    claim_date: str | None = None,
    claim_amount: str | None = None,
    claim_type: str | None = None,
    claim_count: str | None = None,
    claims_per_row: str | int | None = None,
    claim_where: str | None = None,
    claim_duplicates: str | None = None,
    nil_claims: str | None = None,
    claim_sheet: str | Sequence[str] | None = None,
    contract_start: str | None = None,
    contract_end: str | None = None,
    unmatched: str | os.PathLike[str] | None = None,
    sheet: str | Sequence[str] | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    text: str | Sequence[str] | None = None,
    merge_labels: bool | None = None,
) -> Panel:
    r"""Read a panel of contracts from a file, as it was saved.

    The format, encoding, separator, header, and the spelling of numbers and dates are found from the file. The options
    from `sheet` on are needed only where it leaves a doubt, and the error then names the one to give. A doubt about a
    column is raised when that column is used.

    The options from `join` to `claims` prepare the data, in the order in which they stand here. The panel's
    ``preparation`` counts what each did. A fit of the panel keeps these rules, and reads the next extract by them.

    Parameters
    ----------
    source
        The path of a CSV, Excel, Parquet, Feather, RData, RDS, SAS or Stata file, or a pandas or Polars frame.
        A list of them, or a pattern such as ``contracts_*.csv``, is stacked.
    id, period, exposure, first_period, segments, renewal_months, contract_start, contract_end
        As for `Panel`. Letter case and outer spaces in a name do not count.
    wide
        True for a file with one row a policy and columns such as ``claims2023``; or the names of such columns without
        their period. `period` then names the new column of periods. Periods with no exposure are left out.
    period_from_name
        True if each file or sheet has its year in its name, and no column for it. `period` names the new column.
    join
        A file or frame with one row a policy or one row a contract, whose other columns are added. Of a list,
        those with the same columns are stacked, and the others joined in turn.
    join_id, join_period, join_sheet
        Its columns for the policy and the period, where they are not named as in `source`, and its sheet. With no
        column for the period, it is joined by policy.
    fill_missing
        A value for the empty cells of each column, such as ``{"region": "unknown", "claims": 0}``. A category that is
        only named gets the label ``missing``.
    derive
        New columns, each with its expression in the language of formulas, such as ``{"claims": "damage + theft",
        "band": "cut(age, [18, 25, 60, 120])"}``. One may read others, and the columns from `join` and `claims`.
    drop_missing
        Columns in which an empty cell leaves the row out.
    where
        A condition that a row must meet, in the language of formulas, such as ``"cover == 'motor' and expo > 0"``.
    duplicates
        For rows with the same policy and period: ``"identical"`` keeps one of those that are equal in every column,
        and ``"first"`` or ``"last"`` keeps that one in the order of the files. It applies to `join` too.
    holdout
        The column or condition that marks the hold-out set. `cross_validate` takes it, unless it is given a split.
    claims
        A file or frame with one row a claim, to count into the contracts with `join_claims`. Several are stacked.
    claim_id, claim_date, claim_amount, claim_type, claim_count, claims_per_row, claim_where, claim_duplicates
        As for `join_claims`.
    nil_claims, unmatched
        As for `join_claims`. With no claim file, ``nil_claims="drop"`` sets the contracts' own `claim_count` to zero
        where their `claim_amount` is zero, negative or empty.
    claim_sheet
        The sheet of the claim file. Of the options below, all but `sheet`, `header` and `text` apply to that file too.
    sheet
        The name of the Excel sheet, or of the data frame in an RData file. A list is stacked, and ``"*"`` stands for
        every sheet that holds the table.
    header
        The line that holds the column names, counted from 1.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    separator
        What parts the cells of a text file, such as ``";"`` or ``"tab"``.
    decimal, thousands
        The decimal mark, ``"."`` or ``","``, or the mark between thousands. One implies the other.
    dayfirst
        Whether 01/02/2024 is 1 February.
    text
        Columns to keep as written, and so as categories, though they look like numbers or dates.
    merge_labels
        True gives labels and ids that differ only in case or spaces their commonest spelling. False keeps them apart.

    Returns
    -------
    Panel
        From a text or Excel file, the index of its frame is each contract's line in the file. From several, it is
        the file and the line.

    Raises
    ------
    DataError
        If the file cannot be read, leaves a doubt about the id, period or exposure, or is not a valid panel.

    Examples
    --------
    >>> import bmsfit as bf
    >>> from pathlib import Path
    >>> _ = Path("contracts.csv").write_text("Policy;Year;Expo\nA;2023;1\nA;2024;0,5\n")
    >>> bf.read_panel("contracts.csv", id="policy", period="year", exposure="expo").frame["Expo"].tolist()
    [1.0, 0.5]
    """
    options = locals()
    roles, rules = ({key: options[key] for key in keys} for keys in (ROLES, KEYWORDS))
    files = {"join": join, "claims": claims, "holdout": holdout, "unmatched": unmatched}
    return read_by(source, roles, ReadingRules.of(**rules), Carried(), **files)


def read_by(
    source: Any,
    named: Mapping[str, Any],
    rules: ReadingRules,
    carried: Carried,
    *,
    join: Any,
    claims: Any,
    holdout: str | None,
    unmatched: str | os.PathLike[str] | None,
) -> Panel:
    """`read_panel`, with the roles `named` and the `rules` of the user, and those `carried` over from a fit."""
    _check(rules, carried, bool(named.get("segments")), join, claims, unmatched)
    check_outputs({"unmatched": unmatched}, [source, claims, join])
    rules = rules.over(ReadingRules(merge_labels=carried.rules.merge_labels))
    deriving = Deriving.of(rules.derive, carried.rules.derive)
    _check_derived(deriving, named, rules, claims)
    steps: preparation.Steps = []
    frame, name, ids, period, rules = _read_tables(source, named, rules, carried, deriving, join, steps)
    deriving.table, deriving.too_early = name, _TOO_EARLY * (claims is not None)
    known = deriving.columns(frame)
    columns = {role: named.get(role) or None for role in OPTIONAL_COLUMNS} | carried.roles_in(known, name)
    roles = Roles.of(
        lambda column: deriving.find(column) or find_column(frame, column, name),
        **{**named, **columns, "id": ids, "period": period},
    )
    if roles.first_period is not None and roles.first_period in frame and frame[roles.first_period].dtype.kind != "M":
        set_times(frame, roles.first_period, rules.dayfirst)

    rules = rules.over(carried.for_rows(known, name))
    deriving.fills = tuple(pair for pair in rules.fill_missing or () if deriving.find(pair[0]))
    preparation.fill(frame, tuple(pair for pair in rules.fill_missing or () if pair not in deriving.fills), name, steps)
    seen, faults = deriving.preview(frame, [*as_names(rules.drop_missing), *columns_read(rules.where)])
    keep = preparation.wanted_rows(seen, faults, rules.drop_missing, rules.where, name, steps)
    frame, removed = (frame, None) if keep.all() else (frame[keep].copy(), frame[~keep])
    frame = preparation.drop_duplicates(frame, [*ids, period], rules.duplicates, "Rows", steps)
    if claims is None and (rules := rules.over(carried.for_own_counts(rules, known, name))).nil_claims == "drop":
        frame = _without_nil_claims(frame, rules, deriving, name, steps)
    if frame[period].dtype == float and removed is not None:  # the rows with no period may be gone
        frame = frame.assign(**{period: whole_if_exact(frame[period].to_numpy())})
    check_years(frame[period])
    frame = with_cover_dates(frame, roles, rules.dayfirst).copy(deep=False)
    deriving.add(frame, roles.columns, steps)
    preparation.check_totals(frame, period, roles.exposure)
    if holdout is not None:
        frame.attrs["holdout"] = holdout
        is_column = deriving.find(holdout) or match_name(holdout, frame.columns)
        deriving.add(frame, [holdout] if is_column else columns_read(holdout), steps)
    panel = Panel(frame, **roles.keywords)
    steps.append(("Rows in the panel", len(panel)))
    if panel.internal.layout.opens is not None:
        steps.append(("Contracts that their segments form", int(panel.internal.layout.opens.sum())))
    if holdout is not None:
        steps.append((f"Rows in the hold-out set {holdout}", int(held_out(frame, holdout).sum())))
    panel._steps, panel.internal.rules = tuple(steps), carried.remembered(rules)
    if claims is None:
        return deriving.finish(panel)
    left_out = None if removed is None else _with_removed(panel, removed, rules.dayfirst)
    reading = rules.only([*SPELLING, "merge_labels"]) | {"sheet": rules.claim_sheet}
    return deriving.finish(count_claims(panel, claims, rules, reading, carried, unmatched=unmatched, left_out=left_out))


def _without_nil_claims(
    frame: pd.DataFrame, rules: ReadingRules, deriving: Deriving, name: str, steps: preparation.Steps
) -> pd.DataFrame:
    """The contracts, with no claim where their own amount is nil."""
    count, amount = rules.claim_count or "claims", rules.claim_amount
    if amount is None:
        raise ValueError(f"nil_claims needs the amounts. Name their column as in {option('claim_amount', 'COL')}.")
    frame = frame.copy()
    deriving.add(frame, [count, amount], steps)
    if (total := deriving.find(amount)) and (counts := match_name(count, frame.columns)):
        claimed = (pd.to_numeric(frame[counts], errors="coerce").fillna(0) > 0).to_numpy(dtype=bool)
        if gaps := deriving.partly_empty(frame, total, claimed & frame[total].isna().to_numpy()):
            raise DataError(f"{gaps} As it is, nil_claims would drop claims that may have been paid.")
    preparation.drop_nil_claims(frame, count, amount, name, steps)
    return frame


def _check_derived(deriving: Deriving, named: Mapping[str, Any], rules: ReadingRules, claims: Any) -> None:
    """Refuse a derived column in the place of one that is needed before any can be derived."""
    for role in ("id", "period", "contract_start", "contract_end"):
        if column := next(filter(None, map(deriving.find, as_names(named.get(role)))), None):
            raise ValueError(f"{role} must be a column of the file, and {column!r} is derived. Add it to the file.")
    if claims is not None and (column := match_name(rules.claim_amount or "", dict(rules.derive or ()))):
        raise ValueError(
            f"claim_amount must be a column of the claim file, and derive makes {column!r} a column of the contracts. "
            "Give the derived column another name. It can read the totals of claim_amount."
        )


def _check(rules: ReadingRules, carried: Carried, segments: bool, join: Any, claims: Any, unmatched: Any) -> None:
    """Refuse an unknown rule, and the options of a second file without that file."""
    check_choice("duplicates", rules.duplicates or "identical", preparation.DUPLICATES)
    check_choice("nil_claims", rules.nil_claims or "keep", NIL_CLAIMS)
    if segments and rules.duplicates in ("first", "last"):
        raise ValueError(f"duplicates={rules.duplicates!r} would remove a contract's other segments. Use 'identical'.")
    own_counts = rules.nil_claims or (carried.rules.nil_claims and not carried.rules.counted_columns)
    counting = [key for key in rules.only([*COUNTING, "claim_sheet"]) if not (own_counts and key in OWN_COUNTS)]
    counting += [] if unmatched is None else ["unmatched"]
    for keyword, file, keys in (("join", join, list(rules.only(JOINING))), ("claims", claims, counting)):
        if keys and file is None:
            needed = "a claim file" if keyword == "claims" else "a file to join"
            raise ValueError(f"{keys[0]} needs {needed}. Give it as in {option(keyword, f'{keyword}.csv')}.")


def _read_tables(
    source: Any,
    named: Mapping[str, Any],
    rules: ReadingRules,
    carried: Carried,
    deriving: Deriving,
    join: Any,
    steps: preparation.Steps,
) -> tuple[pd.DataFrame, str, list[str], str, ReadingRules]:
    """The contracts as one long table with its joined columns, its name, its id and period, and the rules so far."""
    ids, period, exposure = [str(column) for column in as_names(named["id"])], named["period"], named.get("exposure")
    shape, text = rules.over(carried.rules), [*as_names(rules.text), *as_names(carried.rules.text)]
    # With a second file, the exposure and the columns in `text` may stand in either.
    in_file = exposure if join is None and not deriving.find(exposure) else None
    expect = [*as_names(None if shape.period_from_name else period), *as_names(in_file)]
    spelling = {key: vars(rules)[key] for key in (*SPELLING, "merge_labels")} | {"text_if_there": text}
    layout = {"header": rules.header, "text": rules.text if join is None else None, "usual": carried.spelling()}
    parts = read_parts(
        source, rules.sheet, expect=ids if shape.wide else [*ids, *expect], ids=ids, **layout, **spelling
    )
    name = name_of(parts)
    steps += preparation.count_parts(parts, "Rows")
    if not (rules.wide or rules.period_from_name):
        rules = rules.over(carried.shape(parts.values(), period))
    if not rules.wide:
        _read_periods(parts, ids, period, named.get("first_period"), bool(rules.period_from_name), rules.dayfirst, text)
    frame = stack(parts, ids, rules.merge_labels)
    ids = [str(usable_column(frame, find_column(frame, column, name)).name) for column in ids]
    if rules.wide:
        exposure = exposure or carried.roles.get("exposure")
        if exposure and len(sources := deriving.sources(exposure)) == 1:  # such as the days insured in each year
            exposure = sources[0]
        frame = to_long(frame, rules.wide, period, exposure)
        steps.append(("Contracts in the columns for each period", len(frame)))
    period = str(usable_column(frame, find_column(frame, period, name)).name)
    if join is not None:
        own, both = set(frame.columns), rules.over(carried.rules)
        settled = [*dict(both.fill_missing or ()), *as_names(both.drop_missing)]
        adding: dict[str, Any] = rules.only(JOINING) | spelling | {"duplicates": both.duplicates, "settled": settled}
        frame = join_columns(frame, ids, period, join, steps, carried=carried, **adding)
        for column in as_names(rules.text):
            find_column(frame, column, name)
        added = tuple(str(column) for column in frame.columns if column not in own)
        rules = replace(rules, **both.only(["join_id", "join_period"]), joined_columns=added)
    return frame, name, ids, period, rules


def _read_periods(
    parts: Parts,
    ids: Sequence[str],
    period: str,
    first_period: str | None,
    from_name: bool,
    dayfirst: bool | None,
    text: Sequence[str],
) -> None:
    """Read the times of each table on its own, as each may write them in its own way."""
    for name, part in parts.items():
        for column in ids:
            find_column(part, column, name)
        if from_name:
            if match_name(period, part.columns):
                raise DataError(f"{name} has a column {period!r} already. Leave out period_from_name.")
            year = year_in_name(name)
            part[period] = int(year) if year.isdecimal() else year
        remedy = ""
        if not match_name(period, part.columns) and looks_wide(part.columns):
            remedy = f"For a column a year, pass {option('wide', True)}."
        elif len(parts) > 1:
            remedy = f"If the year is in the name of each file or sheet, pass {option('period_from_name', True)}."
        set_times(part, find_column(part, period, name, remedy), dayfirst, category=bool(match_name(period, text)))
        if first_period and (first := match_name(first_period, part.columns)):
            set_times(part, first, dayfirst)


def _with_removed(panel: Panel, removed: pd.DataFrame, dayfirst: bool | None) -> Panel:
    """The panel's rows and then the `removed` ones, so that their claims go neither to a neighbour nor astray."""
    roles = panel.internal.roles
    start, end = (name if name in roles.columns else None for name in (roles.contract_start, roles.contract_end))
    keys = list(dict.fromkeys(filter(None, [*panel.id, panel.period, start])))
    removed = removed.dropna(subset=keys)
    removed = removed[~pd.isna(read_periods(removed[panel.period])[0])]
    removed = with_cover_dates(removed, roles, dayfirst) if len(removed) else panel.frame.iloc[:0]
    if start and end and removed[start].dtype.kind == removed[end].dtype.kind == "M":
        removed = removed[~(removed[end] < removed[start])]
    both = pd.concat([panel.frame, removed])[list(dict.fromkeys(filter(None, [*keys, end])))]
    is_new = ~both.duplicated(keys).to_numpy()  # a row that stays takes the claims of one like it that does not
    is_new[: len(panel)] = True
    both = both[is_new]
    both.attrs = panel.frame.attrs
    return derived(both, replace(roles, exposure=None, first_period=None, segments=True))
