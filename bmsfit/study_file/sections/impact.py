"""The evidence behind page one: the tariffs ranked, the premiums that change, and the years to come."""

from __future__ import annotations

import pandas as pd

from bmsfit.report.document import Block, Filed, Points, Section, Shown, Text
from bmsfit.report.tables import Table, table_of
from bmsfit.studies.cross_validation.today import TODAY
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.study_file.findings import Findings

_MOST_ROWS, _MOST_COLUMNS = 30, 18
_HEADERS = {
    **{name: name.capitalize() for name in ("tariff", "deviance", "balance", "status", "policies", "share", "year")},
    **{name: name.capitalize() for name in ("proposed", "change", "income")},
    "difference": "Over the first",
    "std_error": "Std. error",
    "gain": "Gain",
    "gain_std_error": "Its std. error",
    "rule_table": "Rule table",
    "band": "Change of premium",
    "current": "Today",
    "lowest": "Lowest change",
    "highest": "Highest change",
    "current_level": "Today's level",
    "mean_relativity": "Mean relativity",
    "expected_claims": "Expected claims",
    "base_rise": "Rise in base rates",
    "factor": "Factor on the base rate",
    "capped": "Still capped",
    "shortfall": "Paid by the others",
}
_FORMATS = {
    **dict.fromkeys(["deviance", "difference", "std_error", "gain", "gain_std_error", "expected_claims"], "z,.1f"),
    **dict.fromkeys(["balance", "mean_relativity"], ".3f"),
    **dict.fromkeys(["share", "capped", "shortfall"], ".1%"),
    **dict.fromkeys(["change", "lowest", "highest", "base_rise"], "+z.1%"),
    "factor": ",.5g",
}


def ranking_tables(findings: Findings) -> list[Table]:
    found = findings.recommendation
    if found.ranking is None or findings.validation is None:
        return []
    frame, notes = found.ranking.copy(), []
    if found.gains is not None:
        frame["gain"], frame["gain_std_error"] = -found.gains["difference"], found.gains["std_error"]
        notes.append(f"The gain is the fall in deviance from {found.baseline}, on {found.contracts:,} contracts.")
    frame["rule_table"] = [None if label == TODAY else found.has_rules(label) for label in frame.index]
    title = f"The tariffs on {findings.validation.contracts:,} held-out contracts: {findings.validation.split}"
    return [table_of(frame, title=title, headers=_HEADERS, formats=_FORMATS, notes=notes)]


def ranking(findings: Findings) -> list[Section]:
    found, tables = findings.recommendation, ranking_tables(findings)
    if not tables or found.contest is None:
        return []
    text = (
        "Each tariff was built again without some contracts, and then priced each of those from its policy's past. The "
        "deviance is the error of these premiums as forecasts of the claims, so lower is better. The balance is the "
        "predicted over the observed claims. A tariff is unbalanced, and ruled out, if that misses 1 by more than 5% "
        "and by more than chance. Standard errors are paired by policy. The leader of many close tariffs looks a "
        "little better than it is."
    )
    if any(candidate.is_scale for candidate in findings.plan.decision.candidates.values()):
        text += " A scale's premiums, optimal or as given, have base rates that meet the claims they were built on."
    if TODAY in found.contest.means:
        text += " Today's premiums are taken relative to their year's mean, and are scaled to those claims too."
    blocks: list[Block] = [Text(text), Shown("decision-ranking", tables[0])]
    if failed := found.contest.failures | found.unusable:
        blocks.append(Points(list(failed.items()), alert=True))
    return [Section("The tariffs ranked", blocks)]


def premiums(findings: Findings) -> list[Section]:
    found, plan = findings.recommendation, findings.plan.decision
    if (impact := found.impact) is None:
        return []
    blocks: list[Block] = []
    policies = impact.policies
    formats = _FORMATS | dict.fromkeys(
        ["current", "proposed", "income"], ",.0f" if policies["current"].sum() >= 1e4 else ",.2f"
    )

    def shown(name: str, title: str, frame: pd.DataFrame, *notes: str) -> Shown:
        part = frame.head(_MOST_ROWS)
        more = [f"These are the first {len(part)} of {len(frame):,} rows. The workbook has them all."] * (
            len(part) < len(frame)
        )
        table = table_of(part, title=title, headers=_HEADERS, formats=formats, notes=[*notes, *more])
        return Shown(f"decision-{name}", table, frame)

    if found.is_compared(plan):
        which = "coming renewal is rated" if plan.options.get("renewal") else "contract in force is rated again"
        today = f"the column {plan.premium}" if plan.premium else plan.current
        text = (
            f"Each policy's {which} under {found.chosen}, for a full term, and compared with {today}. To meet the "
            f"income, that tariff's base rate is multiplied by {impact.factor:,.5g}."
        )
        terms = impact.plan.terms
        text += f" Each contract adds {terms['expenses']:,.6g} for expenses." * bool(terms["expenses"])
        text += f" The minimum premium is {terms['minimum_premium']:,.6g}." * bool(terms["minimum_premium"])
        blocks += [Text(text + " The cap comes last." * ("capped" in policies))]
        blocks.append(shown("bands", "The policies by the size of their change", impact.bands()))
        columns = [*plan.by, *(["current_level"] if "current_level" in policies else [])]
        for name in columns:
            words = "today's level" if name == "current_level" else name
            blocks.append(shown(f"by-{name}", f"The change by {words}", impact.by(name)))
        blocks += _moves(impact)
        if "capped" in policies and policies["capped"].any():
            note = (
                "Levels and covariates stay as they are. What the capped policies do not pay is a share of the income."
            )
            blocks.append(
                shown("cap", "The cap, applied again each year", impact.phase_in(plan.keys.get("years", 5)), note)
            )
    if found.projection is not None:
        note = (
            f"These are the {impact._book.description}. "
            "Year 0 is the contract in force. Every policy renews with the same covariates, none joins, there is no "
            "cap, and the base rates stay at those that meet the income without one. "
            "Each policy's true claim rate is inferred from its record. The balance is "
            "the tariff's predicted claims over the expected ones, and the rise in base rates would keep it as it is."
        )
        blocks.append(shown("projection", f"The years to come under {found.chosen}", found.projection, note))
    return [Section("Premium impact", blocks)] if blocks else []


def _moves(impact: PremiumImpact) -> list[Block]:
    if not {"current_level", "proposed_level"} <= set(impact.policies):
        return []
    moves, title = impact.moves.rename(columns=str), "The policies by today's level (rows) and proposed level (columns)"
    if (impact.policies["current_level"].astype(str) == impact.policies["proposed_level"].astype(str)).all():
        return [Text("Every policy keeps its level."), Filed("decision-moves", title, moves)]
    if len(moves) > _MOST_ROWS or moves.shape[1] > _MOST_COLUMNS:
        return [Filed("decision-moves", title, moves)]
    table = table_of(moves.where(moves > 0), title=title, headers=_HEADERS, formats=dict.fromkeys(moves, ",.0f"))
    return [Shown("decision-moves", table, moves)]
