"""The optimal relativities of each scale."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bmsfit.panel.contracts.terms import usual_months
from bmsfit.report import plots
from bmsfit.report.document import Block, Plot, Section, Shown, Text
from bmsfit.report.tables import table_of
from bmsfit.scales.internal import (
    all_measures,
    curve_inputs,
    sojourn_kind,
)
from bmsfit.scales.tariffs.tariff import Tariff
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.scales import Priced

_MOST_CLASSES = 12
_VISIBLE = 0.0005  # the least that shows in the digits of a table
_METHODS = {
    "shared": "One table for all classes, with the least squared error at their a priori rates.",
    "norberg": "Each relativity is the mean effect of the policies at its level.",
    "full": "The table and the classes' base rates are optimised together.",
    "individual": "Each class has its own table, and the relativity shown is the mean at its level.",
    "unbiased": "One table for all classes, with base rates at which each class pays its expected cost.",
    "none": "There is no experience rating.",
}
_HEADERS = {
    **{name: name.capitalize() for name in ("level", "scale", "table", "class", "portfolio", "balance", "spread")},
    "relativity": "Optimal relativity",
    "std_error": "Std. error",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "own": "Own relativity",
    "own_rebalanced": "Own, rebalanced",
    "probability": "Share of policies",
    "hmse": "Squared error (HMSE)",
    "fix": "Double counting (FIX)",
    "rsal": "Mean position (RSAL)",
    "cv": "Variation (CV)",
    "observed_balance": "Against observed",
    "weight": "Weight",
    "rate": "Base rate",
    "mean_relativity": "Mean relativity",
    "mean_premium": "Mean premium",
    "expected_cost": "Expected cost",
    "bias": "Bias",
    "method": "Method",
    "sojourn": "Mean stay",
}
_FORMATS = {
    **dict.fromkeys(["relativity", "std_error", "lower", "upper", "own", "own_rebalanced"], ".3f"),
    **dict.fromkeys(["balance", "observed_balance", "mean_relativity", "rsal", "cv"], ".3f"),
    **dict.fromkeys(["probability", "weight"], ".1%"),
    "bias": "+z.1%",
    "spread": ".2f",
    "fix": ".4f",
}
_OFF = 0.02  # a balance that is worth a sentence
_MEASURES = ["hmse", "fix", "balance", "spread", "rsal", "cv", "observed_balance"]
_KEY = (
    "HMSE is the mean squared gap between a policy's premium and its expected cost. FIX runs from 0, where the scale "
    "does not charge again for what the covariates charge, to 1. Balance is income over expected claims. Spread is the "
    "highest relativity over the lowest. RSAL places the mean relativity between the lowest (0) and the highest (1). "
    "CV is the standard deviation of the relativity paid, over its mean. The last column is the balance against the "
    "claims, or the cost, that were observed."
)


def in_words(findings: Findings, name: str) -> str:
    priced, portfolio = findings.priced[name], findings.plan.scales[name].portfolio
    tariff, own = priced.tariff, priced.scale.relativities
    text = "" if own is None else f"Its own relativities run {_range(own)}. "
    text += f"Optimised for the portfolio of {portfolio} ({tariff.method}), the relativities "
    if tariff.spread < 1 + _VISIBLE:  # as where the fit finds no random effect
        return f"{text}would be the same at every level that its policies reach."
    values, change = tariff.table["relativity"].dropna(), tariff.hmse / priced.flat.hmse - 1
    text += (
        f"would run {_range(values)}. Their squared error is {abs(change):.1%} {'above' if change > 0 else 'below'} "
        "that with no experience rating."
    )
    if abs(tariff.balance - 1) >= _VISIBLE:
        text += f" At the a priori rates they bring in {tariff.balance:.1%} of that portfolio's claims."
    if abs(tariff.observed_balance - 1) >= _OFF:
        outcome = "claims" if tariff.portfolio.severities is None else "cost"
        text += f" Against the observed {outcome}, the balance is {tariff.observed_balance:.1%}."
    steps = values.diff().dropna()
    if steps.min() < -_VISIBLE and steps.max() > _VISIBLE:
        text += " They are not monotone, so a worse level sometimes pays less."
    return text


def _range(values: pd.Series) -> str:
    return f"from {values.min():.2f} at level {values.idxmin()} to {values.max():.2f} at level {values.idxmax()}"


def section(findings: Findings, name: str) -> Section:
    priced, plan = findings.priced[name], findings.plan.scales[name]
    tariff, scale = priced.tariff, priced.scale
    entry = "" if scale.entry is None else f", with entry at {scale.entry}"
    stay = "Policies stay for ever, so the levels are stationary."
    if tariff.sojourn is not None:
        stay = f"Policies stay {_stay(findings, tariff.sojourn.mean)} on average ({sojourn_kind(tariff.sojourn)})."
    text = (
        f"{plan.origin}: levels {scale.levels[0]} to {scale.levels[-1]}{entry}. The risk classes and the differences "
        f"within them come from {plan.portfolio}. {tariff.portfolio.note} {stay} {_METHODS[plan.criterion['method']]}"
    )
    text += " The table is a straight line in the level." * plan.criterion.get("linear", False)
    text += "" if scale.source is None else f" The scale's source is: {scale.source}."
    blocks = [Text(text), *_plots(name, priced), _levels(name, priced), _measures(name, priced), _classes(name, priced)]
    if plan.criterion["method"] == "individual":
        frame = tariff.class_relativities.rename(columns=str).rename_axis("class")
        title = f"The relativities of {name}, by class and level"
        table = table_of(
            frame.head(_MOST_CLASSES), title=title, digits=2, headers=_HEADERS, notes=_rest(frame, "first")
        )
        blocks.append(Shown(f"{name}-by-class", table, frame))
    return Section(f"Optimal relativities for {name}", blocks)


def side_by_side(findings: Findings) -> list[Section]:
    if len(findings.priced) < 2:
        return []
    rows = {}
    for name, priced in findings.priced.items():
        tariff, stay = priced.tariff, priced.tariff.sojourn
        basis = {"portfolio": findings.plan.scales[name].portfolio, "method": tariff.method}
        basis["sojourn"] = "stationary" if stay is None else _stay(findings, stay.mean)
        rows[name] = basis | all_measures(tariff)[_MEASURES].to_dict()
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("scale")
    notes = ["Errors compare only between scales of one portfolio and one sojourn."]
    title = "Each scale with its optimal relativities"
    table = table_of(frame, title=title, headers=_HEADERS, formats=_formats(frame), notes=notes)
    return [Section("The scales compared", [Shown("scales", table)])]


def _stay(findings: Findings, steps: float) -> str:
    """A sojourn counts the steps of the scale."""
    return f"{steps:.1f} {'years' if usual_months(findings.panel.internal) == 12 else 'contracts'}"


def _plots(name: str, priced: Priced) -> list[Block]:
    tariff = priced.tariff
    curves: dict[str, Any] = {"Optimal": priced.intervals or tariff}
    if priced.own is not None:
        curves["Own, rebalanced"] = priced.own
    blocks: list[Block] = [
        Plot.of(f"{name}-optimal", "The relativity at each level.", plots.relativities, curves),
        Plot.of(f"{name}-spread", "How the policies spread over the levels.", plots.level_distribution, tariff),
    ]
    if priced.scale.entry is not None:
        caption = "How far the levels of new policies still are from their long-run spread, year by year."
        blocks.append(Plot.of(f"{name}-convergence", caption, plots.convergence, priced.scale, tariff.portfolio))
    if tariff.table["relativity"].notna().all() and tariff.spread > 1 + _VISIBLE:
        blocks += _by_rate(name, tariff)
    if tariff.trace is not None:
        caption = "The error and the double counting after each step of the optimisation."
        blocks.append(Plot.of(f"{name}-trace", caption, plots.trace, tariff))
    return blocks


def _by_rate(name: str, tariff: Tariff) -> list[Block]:
    scale, sojourn, dispersion = curve_inputs(tariff)
    portfolio = tariff.portfolio
    rates = np.linspace(0, 5 * portfolio.weights @ (portfolio.driven_by or portfolio).rates, 61)
    captions = {
        "average-premium": (
            plots.average_premium,
            "The mean optimal relativity paid at each claim rate.",
        ),
        "efficiency": (plots.efficiency, "By how many percent that mean rises when the claim rate rises by 1%."),
    }
    return [
        Plot.of(f"{name}-{key}", caption, plot, scale, rates, sojourn=sojourn, dispersion=dispersion)
        for key, (plot, caption) in captions.items()
    ]


def _levels(name: str, priced: Priced) -> Shown:
    frame, notes = (priced.intervals or priced.tariff).table, []
    if priced.intervals is not None:
        notes.append(f"The intervals are from {len(priced.intervals.draws):,} draws of the portfolio's parameters.")
    if priced.own is not None:
        frame = frame.assign(own=priced.scale.relativities, own_rebalanced=priced.own.table["relativity"])
        notes.append(
            "Rebalanced, the scale's own relativities are multiplied by one factor, so that income meets claims "
            "at the portfolio's a priori rates."
        )
    table = table_of(frame, title=f"The relativities of {name}", headers=_HEADERS, formats=_FORMATS, notes=notes)
    return Shown(f"{name}-optimal", table)


def _measures(name: str, priced: Priced) -> Shown:
    tariffs = {"Optimal": priced.tariff, "Own, rebalanced": priced.own}
    if priced.own is not None and priced.tariff.method.startswith(("unbiased", "full")):
        tariffs["Own, with unbiased rates"] = priced.own.unbiased()  # these methods gain by the base rates too
    tariffs["No experience rating"] = priced.flat
    frame = pd.DataFrame({label: all_measures(tariff)[_MEASURES] for label, tariff in tariffs.items() if tariff}).T
    if priced.bayes is not None:
        bayes = priced.bayes.rename(index="Bayes premium, after {} years".format)
        frame = pd.concat([frame, bayes.reindex(columns=_MEASURES)])
    title = f"The measures of {name}"
    table = table_of(frame.rename_axis("table"), title=title, headers=_HEADERS, formats=_formats(frame), notes=[_KEY])
    return Shown(f"{name}-measures", table)


def _classes(name: str, priced: Priced) -> Shown:
    frame = priced.tariff.classes
    frame = frame.rename_axis("class") if frame.index.names == [None] else frame
    largest = frame.nlargest(_MOST_CLASSES, "weight") if len(frame) > _MOST_CLASSES else frame
    money = priced.tariff.portfolio.severities is not None
    formats = _FORMATS | dict.fromkeys(["rate", "mean_premium", "expected_cost"], ",.2f" if money else ".4f")
    notes = [
        f"Premiums are in {'money' if money else 'claims'} a contract. The bias is the mean premium over the expected "
        "cost, less one.",
        *_rest(frame, "largest"),
    ]
    table = table_of(largest, title=f"The risk classes under {name}", headers=_HEADERS, formats=formats, notes=notes)
    return Shown(f"{name}-classes", table, frame)


def _rest(classes: pd.DataFrame, which: str) -> list[str]:
    note = f"These are the {which} {_MOST_CLASSES} of {len(classes):,} classes. The workbook has them all."
    return [note] * (len(classes) > _MOST_CLASSES)


def _formats(measures: pd.DataFrame) -> dict[str, str]:
    """An HMSE is in claims or in money, squared."""
    return _FORMATS | {"hmse": ",.0f" if measures["hmse"].min() >= 1e4 else "#.5g"}
