"""The chosen tariff's rule table, and what three new customers would pay by it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.panel.contracts.terms import usual_months
from bmsfit.report.document import Block, Shown, Text
from bmsfit.report.tables import Table, table_of
from bmsfit.scales.scale import Scale
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.recommendation import Recommendation

_ABREAST = 18  # levels, as many as a printed page holds
_COUNTS = 4  # the rule is shown for so many numbers of claims
_PATHS = {
    "No claim": [0, 0, 0, 0, 0],
    "A claim in year 2": [0, 1, 0, 0, 0],
    "Claims in years 1 and 3": [1, 0, 1, 0, 0],
}


def blocks(findings: Findings) -> tuple[list[Block], list[Block]]:
    """Those for page one, and those for the appendix, which takes a table too long for that page."""
    found = findings.recommendation
    if found.impact is None or (scale := found.impact.plan.scale) is None:
        return [], []
    rules, paths = _rules(found, scale, found.impact), _paths(findings, scale, found.impact)
    if len(scale.states) <= _ABREAST:
        return [rules, *paths], []
    return [*paths, Text(f"The scale has {len(scale.levels)} levels. Its rules are in the appendix.")], [rules]


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:#.3g}"


def _rules(found: Recommendation, scale: Scale, impact: PremiumImpact) -> Shown:
    """The levels abreast, where they fit on the page."""
    rules, premiums, terms = scale.to_frame(), impact.typical, impact.plan.terms
    counts = list(rules.columns[-scale.rule.shape[1] :])
    key = "state" if "state" in rules else "level"
    if scale.entry is None:
        title, shares = "Relativity", scale.relativities.loc[rules["level"]].to_numpy()  # type: ignore[union-attr]
    else:
        title, shares = "Premium, against entry", (premiums / premiums[scale.entry]).loc[rules["level"]].to_numpy()
    whole = rules.drop(columns="relativity").assign(premium=shares).set_index(key)
    rows = [["Level", *map(str, rules["level"])]] * (key == "state") + [[title, *(f"{share:.0%}" for share in shares)]]
    for count in counts[:_COUNTS]:
        claims = {"0": "no claim", "1": "1 claim"}.get(count, f"{count.replace('+', ' or more')} claims")
        rows.append([f"Next, after {claims}", *map(str, rules[count])])
    notes = [f"A new policy enters at level {scale.entry}."] * (scale.entry is not None)
    notes += ["The workbook has the moves after more claims."] * (len(counts) > _COUNTS)
    table = impact.plan._table.values
    if np.ptp(np.log(table / table[:, :1]), axis=0).max() > 1e-6:
        notes.append("The steepness depends on the a priori rate. These premiums are those of a typical policy.")
    elif terms["expenses"] or terms["minimum_premium"]:
        notes.append("These premiums are those of a typical policy, with the expenses and the minimum premium.")
    header = [key.capitalize(), *map(str, rules[key])]
    if len(rules) > _ABREAST:
        header, *rows = map(list, zip(header, *rows, strict=True))
    left = [True] + [False] * (len(header) - 1)
    return Shown(
        "decision-rules",
        Table(whole, header, [rows], left, f"The rules of {found.chosen}", [" ".join(notes)] * bool(notes)),
    )


def _paths(findings: Findings, scale: Scale, impact: PremiumImpact) -> list[Shown]:
    """Three new customers, who differ in their claims alone."""
    if scale.entry is None:
        return []
    in_money = findings.plan.decision.premium is not None
    unit = 1.0 if in_money else impact.typical[scale.entry] / 100
    levels = pd.DataFrame({name: scale.trace(claims) for name, claims in _PATHS.items()}).rename(lambda year: year + 1)
    whole = levels.rename_axis(index="year", columns="customer").unstack().to_frame("level")  # type: ignore[operator]
    whole["premium"] = np.concatenate([impact._typical_path(list(path)) for _, path in levels.items()]) / unit
    shown = "{:,.0f}".format if whole["premium"].min() >= 10 else money
    words = [f"{shown(premium)} ({level})" for level, premium in zip(whole["level"], whole["premium"], strict=True)]
    cells = pd.DataFrame(
        np.reshape(words, levels.shape[::-1]), levels.columns, [f"Year {year}" for year in levels.index]
    )
    cells["Total"] = whole.groupby("customer")["premium"].sum().map(money)
    note = (
        "A policy of median a priori premium, at the proposal's base rates."
        if in_money
        else "The entry premium is 100."
    )
    if "cap" in findings.plan.decision.options:
        note += " The cap holds at each renewal, and not in year 1." if in_money else " There is no cap."
    if usual_months(findings.panel.internal) != 12:
        cells, note = cells.rename(index=_by_contract, columns=_by_contract), _by_contract(note)
    title = "Three new customers: the premium (and the level)"
    table = table_of(cells.rename_axis("Customer"), title=title, notes=[note], right=True)
    return [Shown("decision-customers", table, whole)]


def _by_contract(words: str) -> str:
    return words.replace("year", "contract").replace("Year", "Contract")
