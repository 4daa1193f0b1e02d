"""A scale's part of the tables: its relativities, its rules, and where a policy starts on it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bmsfit.errors import first_few, warn
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.claim_score.table.fit import TableBMSFit
from bmsfit.plans.on_scale import FittedScale, OnScale
from bmsfit.plans.rate_table import RateTable
from bmsfit.plans.tables.factors import FAR_FROM_ONE
from bmsfit.plans.tables.items import WORDS_ONLY, Item
from bmsfit.plans.tables.points import PointScale


def scale_tables(own: OnScale, table: RateTable) -> dict[str, pd.DataFrame]:
    """`table` holds the relativities that are charged."""
    levels = list(own.scale.levels)
    if len(table.rates) == 1:
        relativities = pd.DataFrame({"level": levels, "relativity": table.values[0]})
    else:
        index = pd.MultiIndex.from_product([table.rates, levels], names=["rate", "level"])
        relativities = pd.DataFrame({"relativity": table.values.ravel()}, index).reset_index()
    tables = {"relativities": relativities, "rules": own.scale.to_frame().drop(columns="relativity", errors="ignore")}
    if own.conversion is not None:
        tables["conversion"] = own.conversion.rename_axis("start").reset_index()
    return tables


def scale_items(own: OnScale, base_frequency: float) -> Iterator[Item]:
    if len(own.table.rates) > 1:
        by_contract = " and a full contract's exposure" * own.rates_by_contract
        yield Item(
            "base_frequency",
            base_frequency,
            f"Times the frequency factors{by_contract}, this is the rate in the table of relativities. Between two of "
            "its rates, interpolate log(relativity) in log(rate). Beyond them, take the nearest.",
        )
        yield Item(
            "rate_by_contract", int(own.rates_by_contract), "1 if that rate takes the exposure in, and 0 if not."
        )
    if own.scale.entry is not None:
        yield Item("entry", own.scale.entry, "The level of a new policy. The column entry of the rules marks its row.")
    yield from _start(own)
    counted, counts = "claims", list(own.scope)
    if isinstance(own, PointScale):
        counted, counts = "points", [f"{points} * {name}" for points, name in zip(own.points, own.scope, strict=True)]
    yield Item(
        "scope",
        " + ".join(counts),
        f"The {counted} that move the level. The rules give the next level after 0, 1, ... of them in a contract, and "
        "their last column stands for that many or more. A gap between contracts leaves the level as it was.",
    )
    if isinstance(own, FittedScale):
        yield from _history(own.fit)
    if len(far := np.flatnonzero((np.abs(np.log(own.table.values)) > np.log(FAR_FROM_ONE)).any(axis=0))):
        caution = f"The relativity is near zero or huge at level {first_few([own.scale.levels[at] for at in far])}."
        warn(f"{caution} Check it before these tables are used.")
        yield Item("relativity_caution", len(far), caution)


def _start(own: OnScale) -> Iterator[Item]:
    is_learnt = isinstance(own.fit, TableBMSFit) and own.fit.model.scale is None
    if own.start is None or (is_learnt and own.conversion is None):  # a table that saw no old level reads none
        return
    meaning = "The column with the level in force at a policy's first row. Empty means the entry."
    if own.conversion is None:
        takes_state = " Of a level's rows in the rules, take the entry's, or else the first." * (
            len(own.scale.states) > len(own.scale.levels)
        )
        beyond = "The plan prices no other level."
        if not isinstance(own.fit, TableBMSFit):
            beyond = "A whole number beyond the scale starts at its nearest end."
        yield Item("start", own.start, f"{meaning} {beyond}{takes_state}")
        return
    yield Item("start", own.start, f"{meaning} Look it up in the table conversion.")
    yield Item(
        "conversion",
        len(own.conversion),
        "The table conversion is only for the old level at a policy's first row, which may be years ago. The rules "
        "then follow each contract since. Do not use it on today's levels: go-live and policies are for those. A "
        "number that it does not list counts as the nearest that it does, or the lower of two. The plan prices no "
        "name that it does not list.",
    )


def _history(fit: ClaimScoreFit) -> Iterator[Item]:
    """The rules of `Window.of`, in words."""
    history, rating_from = fit.model.history, fit.model.rating_from
    lengths = [limit for limit in (history.years, history.horizon) if limit is not None]
    if rating_from is not None:
        yield Item("rating_from", rating_from, "The plan prices no policy whose last contract began before this.")
        if lengths:
            yield Item(
                "history_years",
                min(lengths),
                "Leave out each contract that began more than this many years before rating_from. The rules start "
                "with the first that is left.",
            )
    if history.method != "claim_free":
        return
    yield Item(
        "claim_free_from",
        fit._source.roles.first_period or WORDS_ONLY,
        "The column that says when a policy was first insured. Without it, that is its first row. A policy with no "
        "level in force first takes one claim-free step for each calendar year from then until its known years begin. "
        "They begin in the year of its first contract. If contracts were left out, they begin history_years before "
        "the year of rating_from, or in the year after the last one left out if that is later.",
    )
    if history.horizon is not None:
        yield Item(
            "horizon",
            history.horizon,
            "The claim-free steps are at most this, less the known years before the rating. Those are history_years "
            "if contracts were left out. Otherwise they run from the year of the first contract to that of "
            "rating_from, and take in the latter if a contract began in it before rating_from.",
        )
