"""The evidence behind page one: the tariffs ranked, and the terms on which they were."""

from __future__ import annotations

from bmsfit.report.document import Block, Points, Section, Shown, Text
from bmsfit.report.tables import Table, table_of
from bmsfit.studies.cross_validation.contest import POWER, TODAY
from bmsfit.study_file.file_names import PARTED
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections.reasons import outcome
from bmsfit.study_file.verdict import Verdict

_MOST_TARIFFS, _MOST_MOVES = 10, 15
_HEADERS = {
    **{name: name.capitalize() for name in ("tariff", "deviance", "balance", "status", "gain")},
    **{name: name.capitalize() for name in ("level", "claims", "recorded", "renewals")},
    **dict.fromkeys(["std_error", "gain_std_error", "claims_std_error"], "Std. error"),
    "difference": "Over the first",
    "claims_difference": "On counts, over the best",
    "rule_table": "Rule table",
    "by_the_rules": "By the rules",
}
_ON_COUNTS = ["claims_difference", "claims_std_error"]
_FORMATS = dict.fromkeys(["deviance", "difference", "std_error", "gain", "gain_std_error", *_ON_COUNTS], "z,.1f")


def table(verdict: Verdict) -> Table:
    """The first tariffs, with the chosen one and the baseline wherever they stand."""
    frame, contest = verdict.ranking, verdict.contest
    named = frame.index.isin([verdict.chosen, verdict.baseline])
    part = frame[named | ((~named).cumsum() <= _MOST_TARIFFS - named.sum())]
    measures = ["difference", "std_error"] if verdict.baseline is None else ["gain", "gain_std_error"]
    columns = ["deviance", *measures, *_ON_COUNTS * (contest.cost is not None), "balance", "status", "rule_table"]
    notes = [f"The gain is the fall in deviance from {verdict.baseline}."] * (verdict.baseline is not None)
    notes += [f"These are {len(part)} of {len(frame)} tariffs. The workbook has all."] * (len(part) < len(frame))
    title = (
        f"The tariffs on the {outcome(verdict)} of {contest.contracts:,} held-out contracts: {contest.validation.split}"
    )
    formats = _FORMATS | {"balance": ".3f"}
    return table_of(
        part[columns], title=title, headers=_HEADERS, formats=formats, notes=[" ".join(notes)] * bool(notes)
    )


def section(findings: Findings) -> list[Section]:
    if (verdict := findings.recommendation.verdict) is None:
        return []
    blocks: list[Block] = [
        Text(" ".join(_terms(findings, verdict))),
        Shown("decision-ranking", table(verdict), verdict.ranking),
    ]
    return [Section("The tariffs ranked", blocks)]


def details(findings: Findings) -> list[Section]:
    """For the appendix: the errors of the tariffs that have no score, and the recorded levels against the rules."""
    found, sections = findings.recommendation, []
    if failed := ({} if found.verdict is None else found.verdict.contest.failures) | found.unusable:
        sections.append(Section("Tariffs with no score", [Points(list(failed.items()), alert=True)]))
    if (reconciled := findings.levels.reconciled) is not None:
        blocks: list[Block] = [Text(reconciled.in_words())]
        if len(moves := reconciled.moves):
            title, notes = "The commonest moves that part from the rules", [f"{PARTED} lists every such renewal."]
            shown = table_of(moves.head(_MOST_MOVES), title=title, headers=_HEADERS, notes=notes, right=True)
            blocks.append(Shown("levels-parted", shown, moves))
        sections.append(Section("The recorded levels against the rules", blocks))
    return sections


def _terms(findings: Findings, verdict: Verdict) -> list[str]:
    found, contest = findings.recommendation, verdict.contest
    sentences = [
        "Each tariff was built again without some contracts, and then priced each of those from its policy's past.",
        f"All are scored on the same contracts, and are scaled to the {outcome(verdict)} of each year, so that none "
        "gains by knowing a trend." + " So are today's premiums." * (TODAY in verdict.status),
        "The deviance is the error of the premiums as forecasts, so lower is better.",
    ]
    if contest.cost is not None:
        sentences.append(f"It is Tweedie's, with power {POWER}, of the column {found.amount}, large losses included.")
        flat = [label for label in contest.cost.premiums if label != TODAY and not verdict.plans[label]._has_amounts]
        if found.severity is not None:
            sentences.append(f"A tariff of counts takes its claim sizes from {found.severity}.")
        elif flat:
            sentences.append("A tariff of counts charges every claim at one size. A SeverityGLM would rate that too.")
    if verdict.today == TODAY and ((terms := verdict.decision.terms).expenses or terms.minimum):
        sentences.append("The premiums are taken without the expenses, and with the minimum premium.")
    if verdict.decision.is_scale_today:
        sentences.append("Today's scale comes with no base rates, so it is given those of the best other tariff.")
    if verdict.levels.column is not None and not verdict.levels.without:
        sentences.append(f"Each that rates a policy's past starts from the column {verdict.levels.column}.")
    return [
        *sentences,
        "The balance is the predicted over the observed total before that scaling.",
        "On later years a miss may be a trend, and rules out no tariff."
        if contest.validation._splits.later
        else "A miss of more than 5%, and of more than chance, rules a tariff out.",
        "Standard errors are paired by policy.",
        f"A gain is clear beyond {verdict.bar:.2g} of them, which allows for the choice among the candidates.",
    ]
