"""Which contract a claim belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit._files.periods import set_days
from bmsfit._files.reading import fold, name_rows, option
from bmsfit.errors import DataError
from bmsfit.panel.arrays import changes, group_rows
from bmsfit.panel.contracts.panel import Panel
from bmsfit.panel.contracts.roles import Roles

_DAY = np.timedelta64(1, "D")


def with_cover_dates(frame: pd.DataFrame, roles: Roles, dayfirst: bool | None) -> pd.DataFrame:
    """The frame with its columns for `contract_start` and `contract_end` read as dates."""
    names = [name for name in (roles.contract_start, roles.contract_end) if name in roles.columns]
    frame = frame.copy(deep=False) if names else frame
    for name in filter(None, names):
        set_days(frame, name, roles.period, dayfirst)
    return frame


def match_claims(
    panel: Panel, ids: pd.DataFrame, when: pd.Series, fold_ids: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each claim: its row's position in the panel's frame or -1, why it is -1, and whether several segments fit.

    Of the segments of one contract that the claim's date cannot tell apart, the one with most exposure takes it.
    """
    if not len(ids):
        return np.empty(0, dtype=int), np.empty(0, dtype=object), np.empty(0, dtype=bool)
    policy, claim_policy = number_policies(panel.frame[list(panel.id)], ids, fold_ids)
    period, layout = panel.frame[panel.period], panel.internal.layout
    if pd.api.types.is_datetime64_any_dtype(when) or (_is_period(when) and _is_period(period)):
        if _is_period(when) and when.dtype != period.dtype:
            raise DataError(f"Column {when.name!r} and column {period.name!r} have periods of different lengths.")
        first, after = _cover(panel, policy)
        rows, span = _spans(panel, first)
        if len(rows) < len(panel):
            after = pd.Series(after).groupby(span).transform("max").to_numpy().astype("datetime64[D]")
        contract, several = _by_day(policy[rows], first[rows], after[rows], claim_policy, _days(when))
        no_contract = "no contract in force on that date"
    else:
        if layout.dated and (label := when.attrs.get("split_years", {}).get(when.name)):
            raise DataError(
                f"The claims have years such as {label!r}, and the contracts have dates, so they cannot be matched. "
                f"Name the claims' dates, as in {option('claim_date', 'COL')}, or take such years as the period."
            )
        rows, span = _spans(panel, np.zeros(len(panel)))
        years = layout.unsort(layout.year).astype(float)
        contract, several = _by_period(policy[rows], years[rows], claim_policy, _period_numbers(when))
        no_contract = "no contract for that period"
    reasons = {
        "no policy given": ids.isna().any(axis=1).to_numpy(),
        "no such policy": ~np.isin(claim_policy, policy),
        "no date or period given": when.isna().to_numpy(),
        "several contracts fit": several,
        no_contract: contract < 0,
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    found = reason == ""
    return np.where(found, rows[contract], -1), reason, found & (np.bincount(span)[contract] > 1)


def _spans(panel: Panel, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a contract with one `first` day are a span. Returns each span's longest row, and each row's span."""
    layout = panel.internal.layout
    if layout.opens is None:
        return np.arange(len(panel)), np.arange(len(panel))
    span = group_rows([layout.unsort(layout.contract), pd.factorize(first)[0]], len(panel))[0]
    span = pd.factorize(span)[0]
    exposure = layout.unsort(panel.internal.exposures(np.zeros(len(panel), dtype=bool)))
    order = np.lexsort((-exposure, span))
    return order[changes(span[order])], span


def _is_period(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.PeriodDtype)


def number_policies(contracts: pd.DataFrame, claims: pd.DataFrame, fold_ids: bool) -> tuple[np.ndarray, np.ndarray]:
    """One number for each id, the same in both tables."""
    numbers = np.zeros(len(contracts) + len(claims), dtype=np.int64)
    for (_, ours), (_, theirs) in zip(contracts.items(), claims.items(), strict=True):
        (our_codes, our_ids), (their_codes, their_ids) = (
            pd.factorize(c, use_na_sentinel=False) for c in (ours, theirs)
        )
        our_keys, their_keys = (
            pd.Index([_key(i) for i in distinct.tolist()], dtype=object) for distinct in (our_ids, their_ids)
        )
        if not our_keys.is_unique:
            raise DataError(f"Column {ours.name!r} writes one id in two ways. Read the contracts with read_panel.")
        found = our_keys.get_indexer(their_keys)
        # A spreadsheet turns 00012 into 12, often in one of the two files only.
        loose = [lambda key: key.lstrip("0") if key.isdecimal() else key, *([fold] if fold_ids else [])]
        for relax in loose:
            if (found < 0).any() and (relaxed := our_keys.map(relax)).is_unique:
                found = np.where(found < 0, relaxed.get_indexer(their_keys.map(relax)), found)
        codes = np.concatenate([our_codes, found[their_codes]]) + 1
        numbers = pd.factorize(numbers * (len(our_keys) + 1) + codes)[0]
    return numbers[: len(contracts)], numbers[len(contracts) :]


def _key(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def _period_numbers(values: pd.Series) -> np.ndarray:
    """Years, or the numbers that stand for periods. NaN where missing."""
    if pd.api.types.is_datetime64_any_dtype(values) or _is_period(values):
        return values.dt.year.where(values.notna()).to_numpy(dtype=float, na_value=np.nan)
    numbers = pd.to_numeric(values.astype(object) if values.dtype.kind not in "iuf" else values, errors="coerce")
    if (bad := (values.notna() & (numbers.isna() | (numbers % 1 != 0))).to_numpy(dtype=bool)).any():
        raise DataError(
            f"Column {values.name!r} holds {values[bad].tolist()[0]!r} ({name_rows(values.index, bad)}), which is "
            "neither a date nor a period. Use whole numbers such as 2005, or dates such as 2005-03-31."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _by_period(
    policy: np.ndarray, period: np.ndarray, claim_policy: np.ndarray, claim_period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    contracts = pd.DataFrame({"policy": policy, "period": period, "contract": np.arange(len(policy))})
    contracts["several"] = contracts.duplicated(["policy", "period"], keep=False)
    claims = pd.DataFrame({"policy": claim_policy, "period": claim_period})
    found = claims.merge(contracts.drop_duplicates(["policy", "period"]), how="left")
    return found["contract"].fillna(-1).to_numpy(dtype=int), found["several"].eq(True).to_numpy()


def _days(values: pd.Series) -> np.ndarray:
    """The calendar day of each date, as written, or the first day of each period."""
    if _is_period(values):
        values = values.dt.start_time
    elif not pd.api.types.is_datetime64_any_dtype(values):
        if values.isna().all():
            return np.full(len(values), "NaT", dtype="datetime64[D]")
        raise DataError(f"Column {values.name!r} must hold dates, such as 2005-03-31, to match claims by date.")
    return values.dt.tz_localize(None).to_numpy().astype("datetime64[D]")


def _cover(panel: Panel, policy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each row, and the day after its last."""
    period, layout = panel.frame[panel.period], panel.internal.layout
    start, end = panel.internal.start_day, panel.internal.end_day
    if start is not None:
        first = layout.unsort(start).astype("datetime64[D]")
    elif layout.dated:
        first = layout.unsort(panel.internal.row_time).astype("datetime64[D]")
    elif label := panel.frame.attrs.get("split_years", {}).get(panel.period):
        raise DataError(
            f"The claims have dates, but a year such as {label!r} does not say on which day it starts. Name the column "
            f"of each contract's first day, as in {option('contract_start', 'COL')}, or give the month and day on "
            f"which all start, as in {option('contract_start', '04-01')}."
        )
    else:
        years = _period_numbers(period).astype(int)
        if years.min() < 1800 or years.max() > 2200:
            raise DataError(
                f"The claims have dates, but {period.name!r} holds neither dates nor years. Name the column of each "
                f"contract's first day, as in {option('contract_start', 'COL')}."
            )
        first = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    if start is None and _is_period(period) and panel.renewal_months is None:
        usual = _days(period + 1)
    else:
        opened = pd.Series(first)
        if layout.opens is not None:  # a later segment ends with its contract
            opened = opened.groupby(layout.unsort(layout.contract)).transform("min")
        usual = _days(opened + pd.DateOffset(months=panel.renewal_months or 12))
        usual = np.where(usual > first, usual, _days(pd.Series(first) + pd.DateOffset(years=1)))
    order = np.lexsort((first, policy))
    opens = changes(policy[order]) | changes(first[order])
    starts = order[opens]  # one row for each policy and first day
    following = np.full(len(starts), "NaT", dtype="datetime64[D]")
    following[:-1] = np.where(np.diff(policy[starts]) == 0, first[starts[1:]], following[1:])
    renewed = np.empty_like(first)
    renewed[order] = following[opens.cumsum() - 1]
    after = np.fmin(usual, renewed)
    if end is not None:
        last = layout.unsort(end).astype("datetime64[D]")
        if (backwards := last < first).any():
            panel.internal.refuse(backwards, str(panel.contract_end), "is before the contract's start", "Correct it.")
        # Many systems end a contract on the day that its renewal starts. That day goes to the renewal.
        after = np.where(np.isnat(last), after, np.where(last == renewed, last, last + _DAY))
    return first, after


def _by_day(
    policy: np.ndarray, first: np.ndarray, after: np.ndarray, claim_policy: np.ndarray, day: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The contract in force is found by counting those that have started, less those that have ended."""

    def stamp(owner: np.ndarray, days: np.ndarray) -> np.ndarray:
        return (owner.astype(np.int64) << 24) + np.where(np.isnat(days), 0, days.astype(np.int64) + (1 << 23))

    claim = stamp(claim_policy, day)
    in_force, position_sum = np.zeros((2, len(claim)), dtype=np.int64)
    for sign, days in ((1, first), (-1, after)):
        stamps = stamp(policy, days)
        order = np.argsort(stamps)
        passed = np.searchsorted(stamps[order], claim, side="right")
        in_force += sign * passed
        position_sum += sign * np.append(0, order.cumsum())[passed]  # with one in force, the sum is its position
    return np.where(in_force == 1, position_sum, -1), in_force > 1
