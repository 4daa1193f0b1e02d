"""Page one: which tariff to adopt and why, what it earns, and who pays more."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from bmsfit.errors import first_few
from bmsfit.models.fitting.regressors import NOT_FINITE
from bmsfit.report.document import Block, Figures, Headline, Points, Section
from bmsfit.study_file.behaviour import has_rules
from bmsfit.study_file.file_names import PLAN
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.sections import reasons
from bmsfit.study_file.sections.rules import money
from bmsfit.study_file.verdict import SOUND, Verdict

_NOTICED = 0.02  # a smaller change of premium counts as none


def section(findings: Findings, warnings: int, rules: list[Block]) -> Section:
    """`warnings` is the number of those that bear on the decision."""
    blocks: list[Block] = [Headline(headline(findings))]
    if figures := _figures(findings):
        blocks.append(Figures(figures))
    blocks.append(Points(list(points(findings))))
    if warnings:
        advice = f"{warnings} bear on this. Read them" if warnings > 1 else "One bears on this. Read it"
        blocks.append(Points([("Warnings", f"{advice} first, in section 2.")], alert=True))
    return Section("The decision", [*blocks, *rules])


def headline(findings: Findings) -> str:
    verdict, named = findings.recommendation.verdict, findings.plan.decision.proposal
    if verdict is None:
        untested = "No tariff was tested on held-out contracts, so none is recommended."
        return f"{named} is the study's proposal. {untested}" if named else untested
    if (chosen := verdict.chosen) is None:
        return "No candidate is sound on held-out contracts, so none is recommended."
    if verdict.status.get(chosen) != SOUND:
        return f"The proposal, {chosen}, is not recommended: {reasons.fault(verdict, chosen)}."
    role = f"{chosen} is the {'proposal' if named else 'leading candidate'}."
    if verdict.unfair is not None:
        return f"No fair comparison with the current tariff exists, so nothing is recommended. {role}"
    if verdict.baseline is None:
        return f"{role} No current tariff was scored beside it."
    return _against_baseline(verdict, chosen)


def _against_baseline(verdict: Verdict, chosen: str) -> str:
    is_current, winners = verdict.today is not None, verdict.winners
    baseline = "the current tariff" if is_current else f"{verdict.baseline}, which has no experience rating,"
    where = "on held-out contracts" if verdict.contest.cost is None else "on held-out cost"
    if chosen in winners:
        at_nil = any(NOT_FINITE in note for note in verdict.plans[chosen].fit.notes)
        mend = " First mend its fit, which gives some policies a premium that cannot be charged." * at_nil
        return f"{'Adopt' if is_current else 'Prefer'} {chosen}. It clearly beats {baseline} {where}.{mend}"
    if verdict.gain is not None and verdict.gain.exceeds(verdict.bar) and not winners:
        return (
            f"{chosen} beats {verdict.baseline} {where}, but does not clearly beat today's premiums, which it would "
            "replace. Keep them."
        )
    if winners:
        others = f"{first_few(winners)} {'does' if len(winners) == 1 else 'do'}"
        if verdict.proposal or any(has_rules(verdict.plans[label]) for label in winners):
            return f"{chosen} does not clearly beat {baseline} {where}, but {others}."
        return f"No tariff with a rule table clearly beats {baseline} {where}. Only {others}."
    if verdict.gain_on_counts is not None and verdict.gain_on_counts.exceeds(verdict.bar):
        noisy = f"The cost is too noisy to tell {chosen} from {baseline.rstrip(',')}."
        if is_current:
            return f"{noisy} The claim counts favour {chosen}, but only the cost can justify a change."
        return f"{noisy} The claim counts then decide, and they favour {chosen}."
    return f"Nothing clearly beats {baseline} on held-out contracts.{' Keep it.' * is_current}"


def points(findings: Findings) -> Iterator[tuple[str, str]]:
    found = findings.recommendation
    if found.verdict is not None:
        yield from reasons.points(found.verdict)
    elif findings.plan.validation is None:
        yield "What is missing", "Add a section [validation] to the study, to rank its tariffs on contracts held out."
    if ruled_out := reasons.ruled_out(found):
        yield "Ruled out", ruled_out
    if income := _income(findings):
        yield "Income", income
    if found.projection is not None:
        yield "In later years", _drift(findings, found.projection)
    if _is_compared(findings):
        yield "Who pays more", _who(findings)
    elif found.chosen is not None:
        yield "Who pays more", "Name today's premium or tariff in a section [decision], to see each policy's change."
    if found.proposed is not None:
        tables = ", and proposal.xlsx holds it as tables" * (found.exported is not None)
        yield "To use it", f"bmsfit score prices a book with {PLAN}{tables}."
    if found.omitted:
        yield "Left out", " ".join(found.omitted)


def _is_compared(findings: Findings) -> bool:
    found = findings.recommendation
    return found.impact is not None and found.is_compared(findings.plan.decision)


def _figures(findings: Findings) -> dict[str, str]:
    found, figures = findings.recommendation, {}
    if (verdict := found.verdict) is not None and verdict.gain is not None and verdict.unfair is None:
        lead, error, whole = verdict.gain
        margin = f"\N{PLUS-MINUS SIGN}{verdict.bar * error / whole:.2%}"
        figures[f"Gain on held-out {reasons.outcome(verdict)}, {margin}"] = f"{lead / whole:z.2%}"
    if found.impact is not None and _is_compared(findings):
        change = found.impact.policies["change"].round(9)
        figures["Change of income"] = f"{found.impact.income_change:+z.1%}"
        figures[f"Pay over {_NOTICED:.0%} less"] = f"{(change < -_NOTICED).mean():.0%}"
        figures[f"Pay over {_NOTICED:.0%} more"] = f"{(change > _NOTICED).mean():.0%}"
    if found.projection is not None:
        figures["Base rates at each renewal, to offset the drift"] = f"{_mean_rise(found.projection):+z.1%}"
    return figures


def _mean_rise(projection: pd.DataFrame) -> float:
    return float((projection["balance"].iloc[0] / projection["balance"].iloc[-1]) ** (1 / (len(projection) - 1)) - 1)


def _income(findings: Findings) -> str:
    found, sentences = findings.recommendation, []
    if found.impact is not None and _is_compared(findings):
        current, proposed = found.impact.policies[["current", "proposed"]].sum()
        unit = "" if findings.plan.decision.premium else ", in the units of the current tariff"
        sentences.append(
            f"The {found.impact._book.description} pay {money(current)} today{unit}. The base rates "
            f"are set so that they would pay {'the same' if money(current) == money(proposed) else money(proposed)}."
        )
        if abs(loading := found.impact.factor / found.impact.uncapped_factor - 1) >= 0.0005:
            way = "higher" if loading > 0 else "lower"
            sentences.append(f"The cap makes those rates {abs(loading):.1%} {way}, and new customers pay by them.")
    if None in found.loss_ratios:
        today, then = found.loss_ratios[None][["current_loss_ratio", "proposed_loss_ratio"]].iloc[0]
        change = "would stay so" if f"{today:.1%}" == f"{then:.1%}" else f"would have been {then:.1%}"
        sentences.append(f"The book's loss ratio was {today:.1%}, and {change}.")
    return " ".join(sentences)


def _drift(findings: Findings, years: pd.DataFrame) -> str:
    impact, book = findings.recommendation.impact, "If all renew and none joins"
    assert impact is not None
    if not findings.plan.decision.keys.get("closed") and not (rates := impact._turnover).is_closed:
        book = f"If {rates.lapses.rate:.0%} lapse at each renewal and {rates.joiners:,.0f} join, as in this book"
    drift, renewals = years["balance"].iloc[-1] / years["balance"].iloc[0] - 1, len(years) - 1
    return (
        f"{book}, the moves on the scale {'add' if drift > 0 else 'take'} {abs(drift):.1%} "
        f"{'to' if drift > 0 else 'off'} the premiums for each expected claim in {renewals} renewal"
        f"{'s' * (renewals > 1)}."
    )


def _who(findings: Findings) -> str:
    impact = findings.recommendation.impact
    assert impact is not None
    table = impact.policies
    change = table["change"].round(9)
    text = (
        f"The changes run from {change.min():+z.0%} to {change.max():+z.0%}. {(change > 0.1).mean():.0%} of the "
        f"policies pay over 10% more, and {(change < -0.1).mean():.0%} over 10% less."
    )
    if "capped" in table and table["capped"].any():
        free = table["uncapped"] / table["current"] - 1
        text += f" The cap holds back {table['capped'].mean():.0%} of the policies."
        text += f" Without it, the range is {free.min():+z.0%} to {free.max():+z.0%}."
    return text
