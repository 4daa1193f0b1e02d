"""Columns of labels and of ids: their spacing, and spellings that differ only in case or spaces."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bmsfit._files.reading import fold, option, tidy
from bmsfit.errors import DataError, first_few, warn


def compose(texts: pa.Array) -> pa.Array:
    """`texts` with each accent joined to its letter, since macOS stores the two apart."""
    if not pc.any(pc.invert(pc.string_is_ascii(texts))).as_py():
        return texts
    return pa.array([text and unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type)


def merge_spellings(column: pd.Series) -> pd.Series:
    """Give labels that differ only in case or spaces their commonest spelling, and warn of each merge."""
    spellings = defaultdict(list)
    counts = column.value_counts(sort=False)
    # A tie goes to the spelling with no stray spaces and then by the alphabet, whatever the order of the rows.
    for _, _, label in sorted(
        (-n, label != tidy(label), label) for label, n in counts.items() if isinstance(label, str)
    ):
        spellings[fold(label)].append(label)
    groups = [group for group in spellings.values() if len(group) > 1]
    if not groups:
        return column
    merges = [
        f"{' and '.join(repr(s) for s in group if s != tidy(group[0]))} into {tidy(group[0])!r}" for group in groups
    ]
    warn(f"Merged in column {column.name!r}: {first_few(merges, most=20)}.")
    chosen = {label: label for label in counts.index} | {label: tidy(group[0]) for group in groups for label in group}
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = list(dict.fromkeys(chosen[label] for label in column.cat.categories))
        return column.astype(object).map(chosen).astype(pd.CategoricalDtype(categories, column.cat.ordered))
    return column.map(chosen).astype(column.dtype)


def check_spellings(labels: Iterable[object], name: str) -> None:
    """Stop at distinct `labels` that differ only in case or spaces."""
    seen: dict[str, object] = {}
    for label in labels:
        if (other := seen.setdefault(fold(label), label)) != label:
            raise DataError(
                f"Column {name!r} has labels that differ only in case or spaces, such as {other!r} and {label!r}. "
                f"To merge them, pass {option('merge_labels', True)}. "
                f"If they differ, pass {option('merge_labels', False)}."
            )


def check_id_spellings(distinct: pa.Array, name: str) -> None:
    """Stop at ids that differ only in case, and warn of ids that differ only in leading zeros."""
    if not pc.utf8_upper(distinct).equals(distinct) and (pair := _first_alike(distinct, pc.utf8_lower(distinct))):
        raise DataError(
            f"Column {name!r} has ids that differ only in letter case, such as {pair}. If they are one policy, pass "
            f"{option('merge_labels', True)}. If not, pass {option('merge_labels', False)}."
        )
    if pair := _first_alike(distinct, pc.ascii_ltrim(distinct, "0")):
        warn(
            f"Column {name!r} has ids that differ only in leading zeros, such as {pair}. They are read as different "
            "policies. If a spreadsheet dropped the zeros from some rows, restore them."
        )


def _first_alike(distinct: pa.Array, keys: pa.Array) -> str:
    if keys.equals(distinct):
        return ""
    codes = pc.dictionary_encode(keys.fill_null("")).indices.to_numpy()
    repeated = np.flatnonzero(np.bincount(codes) > 1)
    return " and ".join(map(repr, distinct.filter(codes == repeated[0]).to_pylist()[:2])) if len(repeated) else ""
