"""The tables for the day a plan goes live: where each policy in force stands, and each of today's levels goes."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bmsfit.errors import DataError, warn
from bmsfit.plans.book import InForce
from bmsfit.plans.experience import Posterior, Score
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.states import ordered_levels
from bmsfit.plans.tables.items import WORDS_ONLY, Item
from bmsfit.scales.in_force import sortable


def going_live(plan: RatingPlan, book: InForce) -> tuple[dict[str, pd.DataFrame], list[Item]]:
    """The tables ``policies`` and, where there are old and new levels, ``go-live``; and their rows of ``base``."""
    today, origin = _levels_today(plan, book)
    columns = ({} if today is None else {"today_level": today.array}) | _standing(plan, book, renewal=False)
    meaning = f"The table policies has the {book.description}, each as the plan rates its present contract."
    try:
        coming = _standing(plan, book, renewal=True)
        columns |= {f"renewal_{name}": values for name, values in coming.items() if name != "exposure"}
        meaning += " The columns renewal_... are for the next contract, after the claims so far."
    except DataError as error:
        meaning += f" It cannot rate their renewals yet. {error}"
    ids = book.panel.policies.to_frame(index=False)
    policies = ids.rename(columns=lambda name: f"{name} (input)" if name in columns else name).assign(**columns)
    tables, items = {"policies": policies}, [Item("in_force", len(policies), meaning)]

    if isinstance(own := plan._experience, OnScale):
        if today is None or today.isna().all():
            meaning = "There is no table go-live, as today's levels are unknown. Give premium_impact a level."
            return tables, [*items, Item("go_live", WORDS_ONLY, meaning)]
        tables["go-live"] = _moves(policies["today_level"], policies["level"], own)
        exact = tables["go-live"]["share"] @ tables["go-live"]["policies"] / today.count()
        meaning = (
            f"The table go-live gives the commonest new level for each level held today, which is {origin}. It is "
            f"right for this share of the {today.count():,} policies that have one. The table policies is exact."
        )
        items.append(Item("go_live", exact, meaning))
    return tables, items


def _standing(plan: RatingPlan, book: InForce, *, renewal: bool) -> dict[str, Any]:
    priced, own = plan._priced(book, renewal=renewal), plan._experience
    quoted = plan._quote(book, renewal=renewal, priced=priced)
    columns: dict[str, Any] = {}
    if isinstance(own, OnScale):
        columns["level"] = quoted["level"].to_numpy()
        if list(own.scale.states) != list(own.scale.levels):
            columns["state"] = pd.Index(own.scale.states).to_numpy()[own.states(book.panel, coming=renewal)]
    elif isinstance(own, Posterior):
        record = own.record(book.panel, coming=renewal)[0]
        columns |= {"claims": record.claims.astype(int), "expected": record.expected}
        if record.first_rate is not None:
            columns["first_rate"] = record.first_rate
        if record.prior is not None:
            columns["prior"] = record.prior
        if own.fit._has_amounts:
            columns["cost_ratio"] = np.where(record.claims > 0, record.cost / np.maximum(record.claims, 1), 1.0)
    columns |= {name: quoted[name].to_numpy() for name in ("relativity", "exposure")}
    if isinstance(plan._today, RatingPlan) or (plan._today is not None and not renewal):  # a column holds for both
        with suppress(DataError):  # with no cap, a book need not have it
            columns["today_premium"] = plan._paid_today(book, renewal)
    return columns | {"premium": quoted["premium"].to_numpy()}


def _levels_today(plan: RatingPlan, book: InForce) -> tuple[pd.Series | None, str]:
    """(policies,) the level that each holds today, in a form that sorts; and where it comes from, in words."""
    old = plan._today
    if plan._today_level is None and isinstance(old, RatingPlan):
        rating = old._experience
        if isinstance(rating, OnScale | Score) and not (isinstance(rating, Score) and rating.is_fractional):
            levels = pd.Series(rating.standing(book, coming=False).level)
            return sortable(levels, () if old.scale is None else old.scale.levels), "that of today's tariff"
    if (name := plan._today_level or plan.start) is None:
        return None, ""
    if not book.whole.internal.has(name):
        warn(f"The panel has no column {name!r}, so the tables do not give today's levels.")
        return None, ""
    return ordered_levels(book.whole, name).iloc[book.last_rows], f"the column {name!r} on a policy's last row"


def _moves(today: pd.Series, new: pd.Series, own: OnScale) -> pd.DataFrame:
    """Of two new levels that are as common, the one that comes first on the scale is taken."""
    levels = pd.Index(own.scale.levels)
    counts = pd.Series(levels.get_indexer(new)).groupby(today, observed=True).value_counts().unstack(fill_value=0)
    counts = counts.sort_index(axis=1)
    policies = counts.sum(axis=1).to_numpy()
    table = {"today_level": counts.index.tolist(), "level": levels[counts.idxmax(axis=1)], "policies": policies}
    return pd.DataFrame(table | {"share": counts.max(axis=1).to_numpy() / policies})
