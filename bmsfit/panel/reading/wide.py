"""Wide files, with one row a policy and one column a year, turned into one row a contract."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmsfit._files.cells.columns import whole_if_exact
from bmsfit._files.reading import as_names, fold, match_name, name_rows, option, usable_column
from bmsfit.errors import DataError, first_few, suggest, warn

_YEAR = r"(?P<period>(?:19|20)\d\d)(?:[-/](?:\d\d){1,2})?"
_NUMBER = r"(?P<period>\d{1,4})"
_GAP = r"[\s_.:-]*"

Stems = dict[str, dict[int, str]]  # for each new column, the column of the file that holds each period


def to_long(frame: pd.DataFrame, wide: bool | str | Sequence[str], period: str, exposure: str | None) -> pd.DataFrame:
    """One row for each policy and period insured, with the period in the new column `period`.

    A period is not insured where its exposure is zero or empty. With no column of exposure for each period, it is
    not insured where all its cells are empty.
    """
    stems = _find_by_year(frame.columns) if wide is True else _find_named(frame.columns, as_names(wide or None))
    fixed = frame.drop(columns=[column for columns in stems.values() for column in columns.values()])
    if match_name(period, [*fixed.columns, *stems]):
        raise DataError(f"With a wide file, period names a new column, but {period!r} is taken. Choose another name.")
    for clash in filter(None, (match_name(stem, fixed.columns) for stem in stems)):
        fixed = fixed.rename(columns={clash: f"{clash} (all periods)"})
        warn(f"Column {clash!r} is now '{clash} (all periods)', as the columns for each period take its name.")

    periods = sorted({when for columns in stems.values() for when in columns})
    rows = np.repeat(np.arange(len(frame)), len(periods))
    long = pd.DataFrame({period: np.tile(periods, len(frame))})
    unread = dict(frame.attrs.get("unread", {}))
    for stem, columns in stems.items():
        long[stem] = _interleave(frame, columns, periods)
        unread.pop(stem, None)
        if doubt := _doubt(frame, list(columns.values())):
            unread[stem] = doubt
    notes = long.attrs = {"unread": unread}
    if written := frame.attrs.get("percentages"):
        by_stem = {stem: "".join(written.get(name, "") for name in own.values()) for stem, own in stems.items()}
        notes["percentages"] = written | by_stem

    if exposure is not None and (exposure := match_name(exposure, stems)):
        if lacking := [when for when in periods if when not in stems[exposure]]:
            raise DataError(f"There is no column of {exposure!r} for {first_few(lacking)}. Add it to the file.")
        insured = (usable_column(long, exposure).fillna(0) != 0).to_numpy(dtype=bool)
        _check_blanks(frame, long[exposure])
        notes["uninsured"] = _held_uninsured(frame, long, ~insured, stems, period)
    else:
        insured = long[list(stems)].notna().any(axis=1).to_numpy()
    if not insured.any():
        raise DataError(
            "No policy is insured in any period: the columns for each period are empty, or have no exposure."
        )
    result = fixed.iloc[rows[insured]].reset_index(drop=True)
    for name, values in long[insured].reset_index(drop=True).items():
        was_whole = name in stems and any(frame[c].dtype.kind == "i" for c in stems[name].values())
        result[name] = whole_if_exact(values.to_numpy()) if was_whole and values.dtype == float else values
    # The index says where a contract is in the file: the policy's row, and the period.
    places = [frame.index.get_level_values(level)[rows[insured]] for level in range(frame.index.nlevels)]
    result.index = pd.MultiIndex.from_arrays([*places, result[period]], names=[*frame.index.names, None])
    result.attrs = frame.attrs | {key: messages for key, messages in notes.items() if messages}
    return result


def looks_wide(names: Sequence[str]) -> bool:
    """Whether some of the column names differ only by a year."""
    return any(len(columns) > 1 for columns in _group(names, _YEAR, strict=False).values())


def _group(names: Sequence[str], period: str, strict: bool = True) -> Stems:
    """Group the names by what they have beside a period, ignoring case."""
    patterns = (rf"(?P<stem>.*?){_GAP}\(?(?<!\d){period}\)?", rf"{period}(?!\d){_GAP}(?P<stem>.+)")
    stems: Stems = defaultdict(dict)
    spellings: dict[str, str] = {}
    for name in names:
        if found := re.fullmatch(patterns[0], name) or re.fullmatch(patterns[1], name):
            columns, when = stems[spellings.setdefault(fold(found["stem"]), found["stem"])], int(found["period"])
            if when in columns and strict:
                raise DataError(f"Columns {columns[when]!r} and {name!r} are both for {when}. Remove or rename one.")
            columns[when] = name
    return dict(stems)


def _find_by_year(names: Sequence[str]) -> Stems:
    found = _group(names, _YEAR)
    if "" in found:
        raise DataError(
            f"Columns {first_few([repr(name) for name in found[''].values()])} are named by their year alone. "
            "Say what they hold, as in wide='claims' (--wide-columns claims)."
        )
    if not found:
        raise DataError(
            "No column has a year in its name, as claims2023 has. If the periods are numbered otherwise, name the "
            "columns without their number, as in wide=['claims', 'expo'] (--wide-columns claims,expo)."
        )
    return {stem: columns for stem, columns in found.items() if len(columns) > 1} or found


def _find_named(names: Sequence[str], wanted: Sequence[str]) -> Stems:
    known = [stem for period in (_YEAR, _NUMBER) for stem in _group(names, period, strict=False)]
    stems: Stems = {}
    for stem in wanted:
        # Columns named by their period alone take the first name that fits no others.
        key = stem if fold(stem) in map(fold, known) else ""
        free = [name for name in names if not any(name in columns.values() for columns in stems.values())]
        for period in (_YEAR, _NUMBER):
            if alike := [name for name in free if fold(key) in map(fold, _group([name], period))]:
                ((spelling, columns),) = _group(alike, period).items()
                stems[spelling or stem] = columns
                break
        else:
            hint = suggest(stem, filter(None, known)) if any(known) else f"A wide file has columns such as {stem}2023."
            raise DataError(f"No column is named {stem!r} and a period. {hint}")
    return stems


def _interleave(frame: pd.DataFrame, columns: dict[int, str], periods: Sequence[int]) -> pd.Series:
    """The values of `columns`, policy by policy, and missing for a period that has no column."""
    filled = {when: frame[name].reset_index(drop=True) for when, name in columns.items() if frame[name].notna().any()}
    pieces = [values.set_axis(values.index * len(periods) + periods.index(when)) for when, values in filled.items()]
    return (pd.concat(pieces) if pieces else pd.Series(dtype=float)).reindex(range(len(frame) * len(periods)))


def _doubt(frame: pd.DataFrame, names: Sequence[str]) -> str | None:
    """Why the columns `names` cannot be used as one, if they cannot."""
    for name in names:
        if name in frame.attrs.get("unread", {}):
            return frame.attrs["unread"][name]
    kinds = {pd.api.types.is_numeric_dtype(frame[name]): name for name in names if frame[name].notna().any()}
    if len(kinds) < 2:
        return None
    return (
        f"Column {kinds[True]!r} holds numbers, but {kinds[False]!r} holds text such as "
        f"{frame[kinds[False]].dropna().iloc[0]!r}. Correct it. If they are categories, name each of these columns "
        f"as in {option('text', [kinds[True]])}."
    )


def _check_blanks(frame: pd.DataFrame, exposure: pd.Series) -> None:
    """In a file that mostly writes 0 for a period not insured, an empty cell may well be a lost exposure."""
    empty = exposure.isna().to_numpy()
    if 0 < empty.sum() <= (exposure == 0).sum():
        rows = name_rows(frame.index, empty.reshape(len(frame), -1).any(axis=1))
        warn(
            f"{exposure.name!r} is empty for some periods ({rows}), where other rows have 0. Those periods are left "
            "out as not insured. If they were insured, fill in the exposure."
        )


def _held_uninsured(
    frame: pd.DataFrame, long: pd.DataFrame, uninsured: np.ndarray, stems: Stems, period: str
) -> dict[str, str]:
    """Warn of values in periods with no exposure, and return the error for each such column, should it be a count.

    An age there is harmless and a claim is not, but which a column holds shows only when a model uses it.
    """
    errors = {}
    for stem, columns in stems.items():
        if not pd.api.types.is_numeric_dtype(long[stem]):
            continue
        held = uninsured & (long[stem].fillna(0) != 0).to_numpy(dtype=bool)
        if held.any():
            rows = name_rows(frame.index, held.reshape(len(frame), -1).any(axis=1))
            where = f"{rows}, first in {columns[long[period].iloc[held.argmax()]]!r}"
            warn(f"{stem!r} is not zero in some periods with no exposure ({where}). They are left out as not insured.")
            errors[stem] = (
                f"Column {stem!r} has claims in periods with no exposure ({where}). Correct the exposure, or move "
                "the claims to the period that covered them."
            )
    return errors
