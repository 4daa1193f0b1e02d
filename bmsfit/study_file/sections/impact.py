"""The money behind page one: the loss ratios, the premiums that change, and the years to come."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from bmsfit.report.document import Block, Filed, Section, Shown, Text
from bmsfit.report.tables import table_of
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.study_file.findings import Findings

_MOST_ROWS, _MOST_COLUMNS = 30, 18
_LINES, _FRAME = 80, 7  # the printed lines that the decision has for these tables, and those around each one's rows
_LEVELS = {"current_level": "today's level", "proposed_level": "the proposed level"}
_INDEXES = {"bands": "Change of premium", "projection": "Renewal", "cap": "Renewal"}
_FILED_ONLY = ["exposure", "expected_cost"]
_HEADERS = {
    **{name: name.capitalize() for name in ("balance", "policies", "share", "proposed", "change", "income")},
    **{name: name.capitalize() for name in ("claims", "cost")},
    "std_error": "Std. error",
    "current": "Today",
    "lowest": "Lowest change",
    "highest": "Highest change",
    "current_level": "Today's level",
    "proposed_level": "Proposed level",
    "current_loss_ratio": "Loss ratio today",
    "proposed_loss_ratio": "Loss ratio proposed",
    "mean_relativity": "Mean relativity",
    "mean_premium": "Mean premium",
    "expected_claims": "Expected claims",
    "base_rise": "Rise in base rates",
    "factor": "Factor on the base rate",
    "capped": "Still capped",
    "shortfall": "Paid by the others",
}
_FORMATS = {
    **dict.fromkeys(["claims", "policies"], ",.0f"),
    **dict.fromkeys(["balance", "mean_relativity"], ".3f"),
    **dict.fromkeys(["share", "capped", "shortfall", "current_loss_ratio", "proposed_loss_ratio", "std_error"], ".1%"),
    **dict.fromkeys(["change", "lowest", "highest", "base_rise"], "+z.1%"),
    "expected_claims": "z,.1f",
    "mean_premium": "#,.5g",
    "factor": ",.5g",
}


def sections(findings: Findings) -> tuple[list[Section], list[Section]]:
    """The section of the decision, with the weightiest tables that it has room for, and that of the appendix."""
    if (impact := findings.recommendation.impact) is None:
        return [], []
    first: list[Block] = list(_basis(findings, impact))
    later: list[Block] = []
    room = _LINES
    for weighty, block in _tables(findings, impact):
        lines = len(block.frame) + _FRAME if isinstance(block, Shown) else 0
        fits = weighty and lines <= min(room, _MOST_ROWS)
        (first if fits else later).append(block)
        room -= lines * fits
    return [Section("The money", first)] * bool(first), [Section("Premium impact", later)] * bool(later)


def _basis(findings: Findings, impact: PremiumImpact) -> Iterator[Text]:
    found, plan, terms = findings.recommendation, findings.plan.decision, impact.plan.terms
    if not found.is_compared(plan):
        return
    which = "coming renewal is rated" if plan.options.get("renewal") else "contract in force is rated again"
    today = f"the column {plan.premium}" if plan.premium else plan.current
    text = (
        f"Each policy's {which} under {found.chosen}, for a full term, and compared with {today}. To meet the "
        f"income, that tariff's base rate is multiplied by {impact.factor:,.5g}."
    )
    if plan.is_scale_today and not plan.premium:
        text += " Today's base rates are only estimated. For the true changes, name the column of today's premium."
    text += f" Each contract adds {terms['expenses']:,.6g} for expenses." * bool(terms["expenses"])
    text += f" The commission is {terms['commission']:.1%} of the premium." * bool(terms["commission"])
    text += f" The minimum premium is {terms['minimum_premium']:,.6g}." * bool(terms["minimum_premium"])
    yield Text(text + " The cap comes last." * ("capped" in impact.policies))


def _tables(findings: Findings, impact: PremiumImpact) -> Iterator[tuple[bool, Block]]:
    """Each table, the weightiest first, and whether it belongs with the decision."""
    found, plan, policies = findings.recommendation, findings.plan.decision, impact.policies
    amounts = ["current", "proposed", "income", "cost", *["expected_claims"] * impact.plan._has_amounts]
    shown = partial(_shown, _FORMATS | dict.fromkeys(amounts, ",.0f" if policies["current"].sum() >= 1e4 else ",.2f"))
    compared = found.is_compared(plan)
    if compared:
        yield True, shown("bands", "The policies by the size of their change", impact.bands())
    if found.projection is not None:
        title = f"The renewals to come under {found.chosen}"
        yield True, shown("projection", title, found.projection, _projected(impact))
    for name, frame in found.loss_ratios.items():
        note = (
            "Past contracts, each priced from its policy's earlier ones. The better tariff has the more even ratios. "
            "The proposal was fitted to these claims, which flatters it a little."
        )
        if name is None:
            yield False, Filed("decision-loss-ratios", "The loss ratios of the whole book", frame)
        else:
            title = f"The loss ratios by {_LEVELS.get(name, name)}"
            yield True, shown(f"loss-ratios-by-{name}", title, frame, note)
    if not compared:
        return
    for name in [*plan.by, *(["current_level"] if "current_level" in policies else [])]:
        title = f"The change by {_LEVELS.get(name, name)}"
        yield name not in found.loss_ratios, shown(f"by-{name}", title, impact.by(name))
    yield from ((False, block) for block in _moves(impact))
    if "capped" in policies and policies["capped"].any():
        note = "Levels and covariates stay as they are. What the capped policies do not pay is a share of the income."
        yield (
            False,
            shown("cap", "The cap, applied again at each renewal", impact.phase_in(plan.keys.get("years", 5)), note),
        )


def _shown(formats: dict[str, str], name: str, title: str, frame: pd.DataFrame, *notes: str) -> Shown:
    part = frame.head(_MOST_ROWS).drop(columns=_FILED_ONLY, errors="ignore")
    part = part.rename_axis(_INDEXES.get(name, part.index.name))
    if len(part) < len(frame):
        notes += (f"These are the first {len(part)} of {len(frame):,} rows. The workbook has them all.",)
    return Shown(f"decision-{name}", table_of(part, title=title, headers=_HEADERS, formats=formats, notes=notes), frame)


def _projected(impact: PremiumImpact) -> str:
    return (
        f"Renewal 0 is the contract of the {impact._book.description}. There is no cap, and the base rates stay at "
        "those that meet the income without one. Each policy's true claim rate is inferred from its record. The "
        "balance is the tariff's predicted claims over the expected ones, and the rise in base rates would keep it so."
    )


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
