"""The rows of the table ``base`` that every plan has: its base rate, its control terms and its commercial terms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.plans.plan import RatingPlan
from bmsfit.plans.today import PremiumColumn

PARTS = ("frequency", "severity")
WORDS_ONLY = np.nan  # the value of an item that its meaning gives in full


class Item(NamedTuple):
    item: str
    value: Any
    meaning: str


def base_rate(plan: RatingPlan, constants: Sequence[float], factor: float) -> Iterator[Item]:
    """`constants` are the values of the plan's formulas where every multiplier is 1."""
    loading = factor * plan.factor * plan.fit._markup
    own_unit = "money" if plan.fit._has_amounts else "claims"
    unit = own_unit + f" times {factor:.10g}" * (factor != 1) if plan._terms is None else "the unit of today's premiums"
    rate = loading * float(np.prod(constants))
    yield Item(
        "base_rate", rate, f"The premium for one unit of exposure, before the factors and the relativity, in {unit}."
    )
    yield Item(
        "unit",
        loading,
        f"Premiums are in {unit}. This is what the base rate charges for one "
        f"{'unit of the fitted cost' if plan.fit._has_amounts else 'expected claim'}. It is in the base rate already.",
    )
    column = plan.fit._source.roles.exposure
    measure = "Each contract counts as 1." if column is None else f"It is in the unit of the column {column!r}."
    yield Item(
        "exposure",
        WORDS_ONLY,
        "A premium is for a full contract, and takes the exposure of all its term: 1 for one unit insured for a year, "
        f"0.5 for six months, and 10 for a fleet of ten for a year. It is not the part that has run so far. {measure}",
    )


def steps(plan: RatingPlan, experience: str | None) -> Item:
    """`experience` is what the plan's last multiplier is called, if it has one."""
    order = [
        "Multiply base_rate by the exposure, and by one multiplier for each row of the table factors, with the "
        "covariates of the policy's last row."
    ]
    order += [f"Multiply by the {experience}."] * (experience is not None)
    if plan._terms is not None:
        order += ["Add the expenses.", *["Divide by (1 - commission)."] * bool(plan._terms.commission)]
        order += ["Raise the result to minimum_premium if it is less. A new customer pays that."]
        order += [
            "For a policy that has a premium today, hold the result between that premium times (1 - cap_fall) and "
            "times (1 + cap_rise), even if that takes it below the minimum."
        ] * bool(plan._terms.cap)
    return Item("steps", len(order), " ".join(f"({number}) {step}" for number, step in enumerate(order, 1)))


def controls(plan: RatingPlan) -> Iterator[Item]:
    for part, encoder in zip(PARTS, plan.fit._encoders, strict=False):
        if encoder.control_means is not None:
            rating = parse_formula(encoder.without_controls.formula).terms
            fixed = ", ".join(str(term) for term in parse_formula(encoder.formula).terms if term not in rating)
            yield Item(
                f"{part}_controls",
                float(np.exp(encoder.control_means.log_multiplier)),
                f"The control terms {fixed} are no rating factors. They are fixed at this multiplier, their mean over "
                "the fitted contracts, which is in the base rate already.",
            )


def commercial_terms(plan: RatingPlan, rate: float, has_today_tables: bool) -> Iterator[Item]:
    """`rate` is the base rate."""
    if (terms := plan._terms) is None:
        return
    yield Item(
        "expenses", terms.expenses, "The amount that is added to each contract's premium, whatever its exposure."
    )
    if terms.commission:
        meaning = "The share of the premium that is paid as commission. It is not in the base rate or the expenses."
        yield Item("commission", terms.commission, meaning)
    yield Item("minimum_premium", terms.minimum, "The least that a contract is charged, before any cap.")
    if not terms.cap:
        return
    renewals = "as a share of today's premium. It is for renewals only, and inf means no limit."
    yield Item("cap_fall", terms.cap.fall, f"The largest fall, {renewals}")
    yield Item("cap_rise", terms.cap.rise, f"The largest rise, {renewals}")
    if isinstance(today := plan._today, PremiumColumn):
        yield Item(
            "cap_column",
            today.name,
            "The column with today's premium, on the policy's last row. A contract that has none yet is held to the "
            "premium of the contract before it, times the ratio of their full exposures. If it is the policy's first, "
            "or a whole term was missed before it, that is a new customer, with no cap.",
        )
        yield Item(
            "cap_earned",
            int(today.earned),
            "1 if that premium is for its row's exposure only: then divide it by that, and multiply it by the full "
            "contract's exposure. 0 if it is for a full contract.",
        )
    elif today is not None and plan._insured is not None:
        where = "The tables named today-... price it." if has_today_tables else "These tables do not hold it."
        meaning = "Today's premium is what this tariff would charge for the same contract, also at a renewal."
        yield Item("cap_tariff", today._title(), f"{meaning} {where}")
        yield Item(
            "cap_joined_by",
            plan._insured.joined_by,
            "A policy whose first contract starts after this never paid that tariff, and has no cap in any year.",
        )
    share = terms.uncapped_price / terms.price
    yield Item("uncapped_base_rate", rate * share, "The base rate that would bring in the same income with no cap.")
    yield Item(
        "cap_share",
        1 - share,
        "The share of base_rate that pays for the cap, which new customers pay too. It is negative where the cap "
        "holds back more falls than rises.",
    )


def claim_rules(plan: RatingPlan) -> Iterator[Item]:
    """Which claims count, and how rows become contracts, as far as the fit knows."""
    source = plan.fit._source
    meanings = {
        "claim_where": "Only the claims that meet this condition count.",
        "nil_claims": "Whether claims that were closed without payment are kept or dropped.",
        "claim_amount": "The column with a claim's amount.",
        "claim_duplicates": "What is done with equal rows of the claim file: identical counts them once.",
        "claims_per_row": "The number of claims that a row of the claim file stands for.",
        "claim_date": "The column whose date puts a claim in its contract.",
        "claim_type": "The column whose values are counted apart.",
        "where": "Only the contracts that meet this condition were read, and so only their claims.",
    }
    for key, value in ({} if source.rules is None else source.rules.only(meanings)).items():
        yield Item(key, value, meanings[key])
    if months := source.roles.renewal_months:
        meaning = "The months of a contract. Its rows count as one, and the policy is rated anew only at a renewal."
        yield Item("renewal_months", months, meaning)


def filled_cells(plan: RatingPlan) -> Iterator[Item]:
    rules = plan.fit._source.rules
    for column, expression in (rules and rules.derive) or ():
        bands = " A band holds the limit beside a square bracket, and not that beside a round one."
        meaning = f"The column {column!r} is worked out from each row in this way."
        yield Item(f"derive[{column}]", expression, meaning + bands * ("cut(" in str(expression)))
    for column, value in (rules and rules.fill_missing) or ():
        yield Item(
            f"fill_missing[{column}]", value, f"The value that an empty cell of the column {column!r} stands for."
        )
