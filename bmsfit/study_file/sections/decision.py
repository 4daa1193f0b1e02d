"""Page one: which tariff to adopt and why, its rules, what it earns, and who pays more."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bmsfit.errors import first_few
from bmsfit.report.document import Block, Figures, Headline, Points, Section, Shown
from bmsfit.report.tables import Table, table_of
from bmsfit.scales.scale import Scale
from bmsfit.studies.cross_validation.today import TODAY
from bmsfit.studies.impact.results import PremiumImpact
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.folder import PLAN
from bmsfit.study_file.recommendation import CLEAR, Recommendation, is_clear

_ABREAST = 18  # levels, as many as a printed page holds
_COUNTS = 4  # the rule is shown for so many numbers of claims
_NOTICED = 0.02  # a smaller change of premium counts as none
_PATHS = {
    "No claim": [0, 0, 0, 0, 0],
    "A claim in year 2": [0, 1, 0, 0, 0],
    "Claims in years 1 and 3": [1, 0, 1, 0, 0],
}


def section(findings: Findings, warnings: int) -> Section:
    found = findings.recommendation
    blocks: list[Block] = [Headline(headline(findings))]
    if figures := _figures(findings):
        blocks.append(Figures(figures))
    blocks.append(Points(list(points(findings))))
    if warnings:
        advice = (
            f"Section 2 lists {warnings} warning{'s' * (warnings > 1)}. Read {'them' if warnings > 1 else 'it'} first."
        )
        blocks.append(Points([("Warnings", advice)], alert=True))
    if found.impact is not None and (scale := found.impact.plan.scale) is not None:
        tables = [_rules(found, scale, found.impact), *_paths(findings, scale, found.impact)]
        blocks += tables if len(scale.states) <= _ABREAST else tables[::-1]
    return Section("The decision", blocks)


def headline(findings: Findings) -> str:
    found, named = findings.recommendation, findings.plan.decision.proposal
    chosen, winners = found.chosen, found.winners
    if found.contest is None:
        untested = "No tariff was tested on held-out contracts, so none is recommended."
        return f"{named} is the study's proposal. {untested}" if named else untested
    if chosen is None:
        return "No candidate is sound on held-out contracts, so none is recommended."
    assert found.ranking is not None
    status = found.ranking["status"].get(chosen)
    if status != "balanced":
        fault = {
            "unbalanced": "its premiums do not add up to the held-out claims",
            "failed": "it failed in the validation",
        }
        return f"The proposal, {chosen}, is not recommended: {fault.get(status, 'it was not validated')}."
    if found.baseline is None:
        return (
            f"{chosen} is the {'proposal' if named else 'leading candidate'}. No current tariff was scored beside it."
        )
    baseline = _baseline(found)
    if chosen in winners:
        return (
            f"{'Adopt' if found.is_current else 'Prefer'} {chosen}. It clearly beats {baseline} on held-out contracts."
        )
    keep = " Keep it." * found.is_current
    if not winners:
        return f"Nothing clearly beats {baseline} on held-out contracts.{keep}"
    others = f"{first_few(winners)} {'does' if len(winners) == 1 else 'do'}"
    if named or any(map(found.has_rules, winners)):
        return f"{chosen} does not clearly beat {baseline} on held-out contracts, but {others}."
    return f"No tariff with a rule table clearly beats {baseline} on held-out contracts. Only {others}."


def points(findings: Findings) -> Iterator[tuple[str, str]]:
    found = findings.recommendation
    if found.contest is None:
        yield "What is missing", "Add a section [validation] to the study, to rank its tariffs on contracts held out."
    elif found.chosen is not None:
        yield "Why" if found.chosen in found.winners else "The candidate", _why(findings)
    if (gain := _gain(found)) is not None:
        yield "Gain", _gain_in_words(found, *gain)
    if ruled_out := _ruled_out(found):
        yield "Ruled out", ruled_out
    if income := _income(findings):
        yield "Income", income
    if _is_compared(findings):
        yield "Who pays more", _who(findings)
    elif found.chosen is not None:
        yield "Who pays more", "Name today's premium or tariff in a section [decision], to see each policy's change."
    if found.proposed is not None:
        tables = ", and proposal.xlsx holds it as tables" * (found.exported is not None)
        yield "To use it", f"bmsfit score prices a book with {PLAN}{tables}."
    if found.omitted:
        yield "Left out", " ".join(found.omitted)


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:#.3g}"


def _is_compared(findings: Findings) -> bool:
    found = findings.recommendation
    return found.impact is not None and found.is_compared(findings.plan.decision)


def _baseline(found: Recommendation) -> str:
    if found.is_current:
        return "the current tariff"
    return f"{found.baseline}, which has no experience rating,"


def _gain(found: Recommendation) -> tuple[float, float, float] | None:
    """The chosen tariff's fall in deviance from the baseline, its standard error, and the baseline's deviance."""
    if found.gains is None or found.chosen not in found.gains.index:
        return None
    difference, error = found.gains.loc[found.chosen, ["difference", "std_error"]]
    return (-difference, error, found.gains.loc[found.baseline, "deviance"]) if np.isfinite(difference) else None  # type: ignore[return-value]


def _figures(findings: Findings) -> dict[str, str]:
    found, figures = findings.recommendation, {}
    if (gain := _gain(found)) is not None:
        lead, error, whole = gain
        figures[f"Gain in held-out deviance, \N{PLUS-MINUS SIGN}{CLEAR * error / whole:.1%}"] = f"{lead / whole:z.1%}"
    if found.impact is not None and _is_compared(findings):
        change = found.impact.policies["change"].round(9)
        figures["Change of income"] = f"{found.impact.income_change:+z.1%}"
        figures[f"Pay over {_NOTICED:.0%} less"] = f"{(change < -_NOTICED).mean():.0%}"
        figures[f"Pay over {_NOTICED:.0%} more"] = f"{(change > _NOTICED).mean():.0%}"
    if found.projection is not None:
        figures["Base rates a year, to offset the drift"] = f"{_mean_rise(found.projection):+z.1%}"
    return figures


def _why(findings: Findings) -> str:
    found, ranking, chosen = findings.recommendation, findings.recommendation.ranking, findings.recommendation.chosen
    assert chosen is not None and found.contest is not None
    text = "The study names it as the proposal. " * (findings.plan.decision.proposal is not None)
    if ranking is None or ranking["status"].get(chosen) != "balanced":
        return f"{text}The figures below are those of {chosen}."
    against = found.contest.ranking(chosen)[0]
    sound = against[against["status"] == "balanced"]
    place = list(sound.index).index(chosen)
    ahead, behind = sound.iloc[:place], sound.iloc[place + 1 :]
    if len(sound) == 1:
        text += f"{chosen} is the only sound tariff on held-out contracts."
    elif not place:
        text += f"{chosen} has the lowest held-out deviance of the {len(sound)} sound tariffs."
    elif found.has_rules(chosen) and not any(found.has_rules(o) or found.is_flat(o) or o == TODAY for o in ahead.index):
        text += f"{chosen} has the lowest held-out deviance of the tariffs with a rule table."
        text += f" {ahead.index[0]} is lower by {_lead(ahead.iloc[0])}, but has no such table."
    else:
        text += f"{chosen} comes number {place + 1} of {len(sound)} sound tariffs by held-out deviance."
        text += f" {ahead.index[0]} is lower by {_lead(ahead.iloc[0])}."
    rivals = behind.drop(index=[found.baseline], errors="ignore")
    if close := [label for label, row in rivals.iterrows() if not is_clear(row["difference"], row["std_error"])]:
        text += f" Its lead over {first_few(close)} could be chance."
    text += f" Its premiums come to {sound.loc[chosen, 'balance']:.1%} of the held-out claims."
    return text if chosen in found.winners else f"{text} The figures on this page are those of {chosen}."


def _lead(row: pd.Series) -> str:
    return f"{abs(row['difference']):,.1f} (standard error {row['std_error']:,.1f})"


def _gain_in_words(found: Recommendation, lead: float, error: float, whole: float) -> str:
    name = "today's premiums" if found.baseline == TODAY else found.baseline
    text = (
        f"Its deviance, the error of its forecasts, is {abs(lead):,.1f} {'below' if lead >= 0 else 'above'} the "
        f"{whole:,.0f} of {name}, on {found.contracts:,} held-out contracts. With two standard errors either way, the "
        f"gain is {lead - CLEAR * error:z,.1f} to {lead + CLEAR * error:z,.1f}."
    )
    if found.impact is not None and "capped" in found.impact.policies:
        text += " That is before the cap."
    if found.baseline == TODAY:
        text += " Only claim counts are scored, which is hard on premiums that also price claim sizes or expenses."
    return text


def _ruled_out(found: Recommendation) -> str:
    sentences = []
    if found.ranking is not None:
        off = found.ranking.loc[found.ranking["status"] == "unbalanced", "balance"]
        if len(off):
            shares = ", ".join(f"{label} predicts {share:.1%}" for label, share in off.items())
            sentences.append(f"{shares} of the held-out claims.")
        if 1 < len(off) == len(found.ranking):
            sentences.append("As all miss, the held-out contracts may differ from the others. Try folds of policies.")
    if found.contest is not None:
        sentences += [f"{label} failed in the validation." for label in found.contest.failures]
    return " ".join(sentences + [f"{label} cannot rate these policies." for label in found.unusable])


def _mean_rise(projection: pd.DataFrame) -> float:
    return float((projection["income"].iloc[0] / projection["income"].iloc[-1]) ** (1 / (len(projection) - 1)) - 1)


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
    if (years := found.projection) is not None:
        drift = years["income"].iloc[-1] / years["income"].iloc[0] - 1
        sentences.append(
            f"If all renew and none joins, their moves on the scale {'add' if drift > 0 else 'take'} {abs(drift):.1%} "
            f"{'to' if drift > 0 else 'off'} the income in {len(years) - 1} renewal{'s' * (len(years) > 2)}, while "
            "their expected claims stay the same."
        )
    return " ".join(sentences)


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
    table = impact._on_scale.table.values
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
    title = "Three new customers: the premium (and the level)"
    table = table_of(cells.rename_axis("Customer"), title=title, notes=[note], right=True)
    return [Shown("decision-customers", table, whole)]
