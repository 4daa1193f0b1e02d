"""What a study keeps of each of its fits, and how it words what went wrong in them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import ConvergenceError, first_few
from bmsfit.models.claim_score.levels import of_claim_type
from bmsfit.models.fitting.results import NOT_CONVERGED, Fit

INTEGERS = ("jump", "run_length", "run_bonus", "level_min", "level_max")


def findings(fit: Fit) -> dict[str, Any]:
    """Plain values: the estimates, the structure of a claim score, and the warnings. A fit must have converged."""
    if not fit.converged:
        raise ConvergenceError(NOT_CONVERGED)
    extras = fit._extras()
    structure: dict[str, float] = {}
    for name in INTEGERS:
        if isinstance(value := extras.get(name), Mapping):
            structure |= {of_claim_type(name, kind): float(jump) for kind, jump in value.items()}
        elif name in extras:
            structure[name] = np.nan if value is None else float(value)
    params = dict(zip(fit._estimates.names, fit._estimates.values.tolist(), strict=True))
    if structure:
        structure["gamma0"] = params["gamma0"]
    return {"params": params, "structure": structure, "llf": float(fit.llf), "notes": list(fit.notes)}


def structure_table(table: pd.DataFrame) -> pd.DataFrame:
    """Structures, one a row, with the columns in their usual order and whole numbers shown as such."""
    last = [name for name in (*INTEGERS[1:], "gamma0") if name in table]
    jumps = [name for name in table if name not in last]
    table = table[[*jumps, *last]]
    whole = [name for name in table if name != "gamma0" and (table[name].dropna() % 1 == 0).all()]
    return table.astype(dict.fromkeys(whole, "Int64"))


def ordered_index(keys: Sequence[tuple[Any, Any]], names: list[str]) -> pd.MultiIndex:
    """An index of pairs whose levels keep the order given, so that pandas neither rearranges nor warns."""
    parts = [pd.Index([key[part] for key in keys], tupleize_cols=False).factorize() for part in (0, 1)]
    return pd.MultiIndex([level for _, level in parts], [codes for codes, _ in parts], names=names)


def tally(messages: Iterable[str]) -> list[tuple[str, int]]:
    """One example of each kind of message, with how often that kind came. Kinds differ in more than their numbers."""
    examples: dict[str, str] = {}
    counts = Counter(examples.setdefault(re.sub(r"(?<![\w'])-?\d[\d.,e+-]*", "#", text), text) for text in messages)
    return counts.most_common()


def sum_up(warned: Sequence[tuple[Any, Sequence[str]]], among: str) -> str:
    """One warning for many. `warned` holds the model's name and the notes of each fit that has some."""
    example = tally(note for _, notes in warned for note in notes)[0][0]
    names = first_few(list(dict.fromkeys(repr(name) for name, _ in warned)))
    return f"{len(warned):,} of {among} gave warnings (of {names}), which fit_notes lists. The commonest: {example}"
