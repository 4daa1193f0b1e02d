"""The scale that a bonus-malus model fitted, and how well the data settle it."""

from __future__ import annotations

from typing import Any

from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.claim_score.levels import ENTRY, of_claim_type
from bmsfit.models.claim_score.scale_fit import ScaleFit
from bmsfit.models.claim_score.table.fit import TableBMSFit
from bmsfit.models.fitting.results import CountFit, Fit
from bmsfit.plans.pure_premium_fit import PurePremiumFit
from bmsfit.report import plots
from bmsfit.report.document import Block, Plot, Section, Shown, Text
from bmsfit.report.estimates import setting_labels
from bmsfit.report.tables import table_of
from bmsfit.studies.bootstrap.study import Bootstrap
from bmsfit.study_file.findings import Findings

_LEADERS = 5
_TERMS = {
    "surcharge_per_claim": "Surcharge per claim, away from the limits",
    "discount_per_year": "Discount per claim-free year, away from the limits",
    "discount_per_run": "Further discount per run",
    "largest_surcharge": "Largest surcharge",
    "largest_discount": "Largest discount",
}
_HEADERS = {
    **{name: name.capitalize() for name in ("level", "relativity", "contracts", "exposure", "claims", "observed")},
    **{name: name.capitalize() for name in ("predicted", "rank", "draws", "share", "parameter", "estimate")},
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "std_error": "Std. error",
    "llf": "Log-likelihood",
    "below_best": "Below best",
}


def in_words(whole: Fit) -> str:
    """What a new customer meets. A limit may cut a step short, so the changes are read from the table of levels."""
    assert isinstance(whole, CountFit)
    fit = whole._count_fit
    assert isinstance(fit, ScaleFit)
    table = fit._relativity_table()["relativity"].transform(whole.plan()._charged)
    entry: Any = ENTRY
    moves: dict[str, Any] = {}
    if isinstance(fit, BMSFit):
        for kind, jump in (fit.jump if isinstance(fit.jump, dict) else {"": fit.jump}).items():
            moves[f"a claim{f' in {kind}' if kind else ''}"] = min(ENTRY + jump, fit.level_max)
        moves["a claim-free year"] = max(ENTRY - 1 - fit.run_bonus * (fit.run_length == 1), fit.level_min)
    else:
        entry = fit.scale.entry
        moves = {"a claim": fit.scale.trace([1])[1], "a claim-free year": fit.scale.trace([0])[1]}
    shares = table / table[entry]
    steps = [
        f"{what} leads to level {level} ({shares[level] - 1:+.1%})" if level != entry else f"{what} changes nothing"
        for what, level in moves.items()
    ]
    text = f"From entry at level {entry}, {', '.join(steps[:-1])} and {steps[-1]}. "
    if isinstance(fit, BMSFit) and fit.run_bonus:
        text += (
            f"Each {fit.run_length} claim-free years in a row earn {fit.run_bonus} further down, as far as the limit. "
        )
    text += (
        f"Premiums run from {shares.min():.0%} of the entry premium at level {shares.idxmin()} to {shares.max():.0%} "
        f"at level {shares.idxmax()}."
    )
    return text + " These are at the middle a priori rate." * (isinstance(fit, TableBMSFit) and fit.model.by_rate)


def section(findings: Findings, name: str) -> Section:
    whole, resampled = findings.fits[name], findings.bootstraps.get(name)
    assert isinstance(whole, CountFit)
    fit = whole._count_fit
    assert isinstance(fit, ScaleFit)
    resampled, text = resampled and resampled._of_counts, in_words(whole)
    if isinstance(whole, PurePremiumFit) and whole._elasticity is not None:
        text += f" {whole._elasticity.remark()} The relativities below are those of the frequency."
    if resampled is None:
        caption = "The relativity at each level. Its interval takes the rules as known."
        relativities = Plot.of(f"{name}-relativities", caption, plots.fitted_relativities, fit)
    else:
        caption = "The relativity at each level. Its interval is from the bootstrap, and "
        caption += "allows for the search." if isinstance(fit, BMSFit) else "takes the rules as known."
        relativities = Plot.of(f"{name}-relativities", caption, plots.bootstrap, resampled)
    caption = "Claim frequency by level. The model fits where the line passes through the intervals."
    blocks: list[Block] = [
        Text(text),
        relativities,
        Plot.of(f"{name}-observed", caption, plots.observed_vs_predicted, fit),
        _levels(name, fit, resampled),
    ]
    if isinstance(fit, BMSFit):
        blocks += [*_search(name, fit), *([] if resampled is None else _stability(name, fit, resampled))]
    elif isinstance(fit, TableBMSFit):
        blocks += [*_table(name, fit), *([] if resampled is None else [bootstrap_table(name, resampled)])]
    return Section(f"The scale fitted by {name}", blocks)


def _table(name: str, fit: TableBMSFit) -> list[Block]:
    """The rules of a `TableBMS`, and the way into them from the levels in force."""
    frame = fit.table
    headers = _HEADERS | {"state": "State", "entry": "Entry", "level in force": "Level in force"}
    headers |= {f"relativity_{rate}": f"Relativity, at {value:.3g} claims a year" for rate, value in fit.rates.items()}
    note = "The columns 0, 1, ... give the next level after that many claims."
    formats = {column: ".3f" for column in frame if column.startswith("relativity")}
    blocks: list[Block] = [
        Shown(
            f"{name}-rules",
            table_of(frame, title=f"The rules of {name}", headers=headers, formats=formats, notes=[note]),
        ),
    ]
    if fit.conversion is not None:
        title, headers["level"] = f"From the levels in force to those of {name}", "New level"
        table = table_of(fit.conversion.to_frame(), title=title, headers=headers)
        blocks.append(Shown(f"{name}-conversion", table))
    return blocks


def bootstrap_table(name: str, resampled: Bootstrap) -> Shown:
    """The report shows a scale's own rows, and leaves its coefficients to the files."""
    frame = whole = resampled.table
    forms = {}
    if isinstance(fit := resampled.fit, BMSFit):
        frame = whole[~whole.index.isin(fit._encoders[0].names)]
        own = frame.index.difference(fit.params.index)
        labels = _labels(fit)
        forms = {labels.get(row, row): ".1%" if row in fit.tariff_terms else ".4g" for row in own}
        frame = frame.rename(index=labels)
    title = f"Bootstrap of {name}, with percentile intervals"
    table = table_of(frame, title=title, headers=_HEADERS, formats={"draws": ",.0f"}, row_formats=forms)
    return Shown(f"{name}-bootstrap", table, whole)


def _levels(name: str, fit: ScaleFit, resampled: Bootstrap | None) -> Shown:
    """Every level of the scale, also one that no contract has reached."""
    frame = fit._relativity_table()[["relativity"]]
    levels = frame.index
    if resampled is not None:
        frame = frame.join(resampled.relativities[["lower", "upper"]])
    seen = fit.by_level()
    frame = frame.join(seen[["contracts", "exposure", "claims"]].reindex(levels, fill_value=0))
    frame = frame.join(seen[["observed", "predicted"]])
    formats = {"exposure": ",.1f"} | dict.fromkeys(["relativity", "lower", "upper"], ".3f")
    notes = ["Observed and predicted are in claims a year. They reflect the covariates too, and not the level alone."]
    table = table_of(frame, title=f"The levels of {name}", headers=_HEADERS, formats=formats, notes=notes)
    return Shown(f"{name}-levels", table)


def _search(name: str, fit: BMSFit) -> list[Block]:
    profile = fit.profile
    if len(profile) == 1:
        return []
    exact = profile.dropna(subset="llf").drop(columns="llf_screen")
    leaders = exact.head(_LEADERS).assign(below_best=lambda frame: fit.llf - frame["llf"])
    leaders = leaders.set_axis(range(1, len(leaders) + 1)).rename_axis("rank")
    headers = _labels(fit) | _HEADERS
    formats = dict.fromkeys(["llf", "below_best"], "z,.2f")
    blocks: list[Block] = [
        Text(
            f"The search covered {len(profile):,} scales, and fitted {len(exact):,} of them exactly. The data hardly "
            "tell a scale from the best one if its log-likelihood is within about 2."
        ),
        Shown(
            f"{name}-search", table_of(leaders, title=f"The leading scales of {name}", headers=headers, formats=formats)
        ),
    ]
    searched = [setting for setting in profile.columns[:-2] if profile[setting].nunique() > 1]
    caption = "The log-likelihood of the scales searched, each at the best values of the settings not shown."
    blocks.append(Plot.of(f"{name}-search", caption, plots.likelihood_surface, fit))
    if len(searched) > 2:
        caption = "The same search, seen along another setting."
        blocks.append(Plot.of(f"{name}-search", caption, plots.likelihood_surface, fit, x=searched[-2]))
    return blocks


def _stability(name: str, fit: BMSFit, resampled: Bootstrap) -> list[Block]:
    chosen = resampled.structures
    chosen = chosen.set_axis(range(1, len(chosen) + 1)).rename_axis("rank")
    headers = _labels(fit) | _HEADERS
    title = f"The scales that the resamples of {name} chose most often"
    table = table_of(chosen.head(_LEADERS), title=title, headers=headers, formats={"share": ".1%"})
    return [
        Text(f"The whole search was repeated on {len(resampled.draws):,} resamples of the policies."),
        bootstrap_table(name, resampled),
        Shown(f"{name}-bootstrap-scales", table, chosen),
    ]


def _labels(fit: BMSFit) -> dict[str, str]:
    """The words for each of the scale's settings and plain terms."""
    scope, surcharge = fit.model._scope, "surcharge_per_claim"
    by_type = {of_claim_type(surcharge, kind): f"{_TERMS[surcharge]}, in {kind}" for kind in scope}
    return setting_labels(scope) | _TERMS | by_type
