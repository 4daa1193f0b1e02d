"""The verdict in sentences: why a tariff was chosen, what it gains, and what was ruled out."""

from __future__ import annotations

from collections.abc import Iterator

from bmsfit.errors import first_few
from bmsfit.studies.cross_validation.contest import TODAY, Gain
from bmsfit.study_file.behaviour import has_rules, is_flat
from bmsfit.study_file.recommendation import Recommendation
from bmsfit.study_file.verdict import CLEAR, SOUND, Verdict

_FAULTS = {
    "failed": "it failed in the validation",
    "reversed": "a claim lowers its premium",
    "hindsight": "its first levels knew the claims",
}


def outcome(verdict: Verdict) -> str:
    """What the tariffs are ranked on."""
    return "claims" if verdict.contest.cost is None else "cost"


def fault(verdict: Verdict, label: str) -> str:
    if (status := verdict.status.get(label, "")) == "unbalanced":
        return f"its premiums do not add up to the held-out {verdict.contest.balances['outcome'][label]}"
    return _FAULTS.get(status, "it was not validated")


def points(verdict: Verdict) -> Iterator[tuple[str, str]]:
    if verdict.unfair is not None:
        yield "Not comparable", verdict.unfair
    if verdict.chosen is None:
        return
    yield "Why" if verdict.chosen in verdict.winners else "The candidate", _why(verdict, verdict.chosen)
    if verdict.gain is None or verdict.split is None or (verdict.today is not None and verdict.unfair is not None):
        return
    yield "Gain", _gain(verdict, verdict.gain)
    if verdict.today is not None:
        yield "Where it is from", _sources(verdict, *verdict.split)
    if verdict.gain_on_counts is not None:
        yield "Too noisy", _noise(verdict, verdict.gain_on_counts)
    if verdict.chosen in verdict.levels.without and verdict.chosen not in verdict.winners and verdict.today:
        yield (
            "Not on equal terms",
            f"{verdict.chosen} does not start from the levels in force, so it knows less of each policy's past than "
            f'they do. Add start = "{verdict.levels.column}" to its section, and run the study again.',
        )


def ruled_out(found: Recommendation) -> str:
    sentences = []
    if (verdict := found.verdict) is not None:
        by_status: dict[str, list[str]] = {}
        for label, status in verdict.status.items():
            by_status.setdefault(status, []).append(label)
        if off := by_status.get("unbalanced"):
            for name, own in verdict.contest.balances.loc[off].groupby("outcome"):
                shares = [f"{label} predicts {share:.1%}" for label, share in own["balance"].items()]
                sentences.append(f"{first_few(shares)} of the held-out {name}.")
        if labels := by_status.get("failed"):
            sentences.append(f"{first_few(labels)} failed in the validation.")
        if labels := by_status.get("reversed"):
            sentences.append(
                f"A claim lowers the premium under {first_few(labels)}. Give an optimal scale monotone = true. If past "
                "claims tell nothing, a CountGLM rates the factors alone."
            )
        if labels := by_status.get("hindsight"):
            sentences.append(f"The first levels of {first_few(labels)} knew the claims: see the warnings.")
    if found.unusable:
        sentences.append(f"{first_few(list(found.unusable))} cannot rate these policies.")
    return " ".join(sentences)


def _why(verdict: Verdict, chosen: str) -> str:
    text = "The study names it as the proposal. " * (verdict.proposal is not None)
    if verdict.status.get(chosen) != SOUND:
        return f"{text}The figures below are those of {chosen}."
    scores, plans, on = verdict.contest.deciding, verdict.plans, f"on the held-out {outcome(verdict)}"
    sound = [label for label, status in verdict.status.items() if status == SOUND]
    place = sound.index(chosen)
    ahead, behind = sound[:place], [label for label in sound[place + 1 :] if label != verdict.baseline]
    lead = f"{sound[0]} is lower by {_figure(scores.gain(sound[0], chosen))}"
    if len(sound) == 1:
        text += f"{chosen} is the only sound tariff {on}."
    elif not ahead:
        text += f"{chosen} has the lowest deviance of the {len(sound)} sound tariffs {on}."
    elif has_rules(plans[chosen]) and not any(o == TODAY or has_rules(plans[o]) or is_flat(plans[o]) for o in ahead):
        text += f"{chosen} has the lowest deviance of the tariffs with a rule table {on}."
        text += f" {lead}, but has no such table."
    else:
        text += f"{chosen} comes number {place + 1} of {len(sound)} sound tariffs by deviance {on}. {lead}."
    if verdict.proposal is None and chosen != verdict.leader:
        text += f" The cost is too noisy to tell it from {verdict.leader}, so the claim counts decide between them."
    if close := [label for label in behind if not scores.gain(chosen, label).exceeds(CLEAR)]:
        text += f" Its lead over {first_few(close)} could be chance"
        text += "." if verdict.contest.cost is None else ", as the cost is too noisy to tell them apart."
    balance, of = verdict.contest.balances.loc[chosen, ["balance", "outcome"]]
    text += f" Its premiums come to {balance:.1%} of the held-out {of}."
    return text if chosen in verdict.winners else f"{text} The figures on this page are those of {chosen}."


def _gain(verdict: Verdict, gain: Gain) -> str:
    name, margin = "today's premiums" if verdict.baseline == TODAY else verdict.baseline, verdict.bar * gain.error
    side = "below" if gain.value >= 0 else "above"
    text = (
        f"Its deviance, the error of its forecasts, is {abs(gain.value):,.1f} {side} "
        f"the {gain.whole:,.0f} of {name}, on {verdict.contest.contracts:,} held-out contracts. With "
        f"{verdict.bar:.2g} standard errors either way, the gain is {gain.value - margin:z,.1f} to "
        f"{gain.value + margin:z,.1f}. That is before any cap."
    )
    if verdict.baseline == TODAY and verdict.contest.cost is None:
        text += " The study has no amounts, and counts alone are hard on premiums that also price claim sizes."
    return text


def _sources(verdict: Verdict, factors: Gain, history: Gain) -> str:
    text = (
        f"Rating the factors again gains {_figure(factors)}. Its use of the claim history, in the place of today's, "
        f"gains {_figure(history)}."
    )
    if verdict.chosen in verdict.winners and factors.exceeds(CLEAR) and not history.exceeds(CLEAR):
        text += " So the case is for new rating factors, and not for new experience rating."
    return text


def _noise(verdict: Verdict, on_counts: Gain) -> str:
    decides = "the current tariff stays until the cost shows a gain" if verdict.today else "the counts decide"
    return (
        f"The cost cannot tell the two apart, so {decides}. If each claim had the size that {verdict.chosen} expects, "
        f"so that only the counts told, the gain would be {_figure(on_counts)}."
    )


def _figure(gain: Gain) -> str:
    return f"{gain.value:z,.1f} (standard error {gain.error:,.1f})"
