"""The scale that a bonus-malus model fitted, and how well the data settle it."""

from __future__ import annotations

from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.claim_score.levels import ENTRY, of_claim_type
from bmsfit.report import plots
from bmsfit.report.document import Block, Figures, Plot, Section, Shown, Text
from bmsfit.report.estimates import setting_labels
from bmsfit.report.tables import table_of
from bmsfit.studies.bootstrap.study import Bootstrap
from bmsfit.study_file.findings import Findings

_LEADERS = 5
_TERMS = {
    "surcharge_per_claim": "Surcharge per claim",
    "discount_per_year": "Discount per claim-free year",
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


def in_words(fit: BMSFit) -> str:
    jumps = fit.jump if isinstance(fit.jump, dict) else {"": fit.jump}
    terms = fit.tariff_terms
    moves = [
        f"a claim{f' in {kind}' if kind else ''} is {jump} level{'s' * (jump != 1)} up ({share:+.1%})"
        for (kind, jump), share in zip(jumps.items(), terms.iloc[: len(jumps)], strict=True)
    ]
    moves.append(f"a claim-free year is one down ({-terms['discount_per_year']:+.1%})")
    if fit.run_bonus:
        moves.append(
            f"{fit.run_length} such years in a row earn {fit.run_bonus} more ({-terms['discount_per_run']:+.1%})"
        )
    low, high = 1 - terms["largest_discount"], 1 + terms["largest_surcharge"]
    return (
        f"From entry at level {ENTRY}, {', '.join(moves[:-1])} and {moves[-1]}. Premiums run from {low:.0%} of the "
        f"entry premium at level {fit.level_min} to {high:.0%} at level {fit.level_max}."
    )


def section(findings: Findings, name: str) -> Section:
    fit, resampled = findings.fits[name], findings.bootstraps.get(name)
    assert isinstance(fit, BMSFit)
    if resampled is None:
        caption = "The relativity at each level. Its interval takes the jump and the limits as known."
        relativities = Plot.of(f"{name}-relativities", caption, plots.fitted_relativities, fit)
    else:
        caption = "The relativity at each level. Its interval is from the bootstrap, and allows for the search."
        relativities = Plot.of(f"{name}-relativities", caption, plots.bootstrap, resampled)
    caption = "Claim frequency by level. The model fits where the line passes through the intervals."
    blocks: list[Block] = [
        Text(in_words(fit)),
        Figures({_labels(fit)[term]: f"{share:.1%}" for term, share in fit.tariff_terms.items()}),
        relativities,
        Plot.of(f"{name}-observed", caption, plots.observed_vs_predicted, fit),
        _levels(name, fit, resampled),
        *_search(name, fit),
    ]
    if resampled is not None:
        blocks += _stability(name, resampled)
    return Section(f"The scale fitted by {name}", blocks)


def bootstrap_table(name: str, resampled: Bootstrap) -> Shown:
    """The report shows a scale's own rows, and leaves its coefficients to the files."""
    frame = whole = resampled.table
    forms = {}
    if isinstance(fit := resampled.fit, BMSFit):
        frame = whole[~whole.index.isin(fit.internal.encoders[0].names)]
        own = frame.index.difference(fit.params.index)
        labels = _labels(fit)
        forms = {labels.get(row, row): ".1%" if row in fit.tariff_terms else ".4g" for row in own}
        frame = frame.rename(index=labels)
    title = f"Bootstrap of {name}, with percentile intervals"
    table = table_of(frame, title=title, headers=_HEADERS, formats={"draws": ",.0f"}, row_formats=forms)
    return Shown(f"{name}-bootstrap", table, whole)


def _levels(name: str, fit: BMSFit, resampled: Bootstrap | None) -> Shown:
    """Every level of the scale, also one that no contract has reached."""
    frame = fit.internal.relativity_table()[["relativity"]]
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


def _stability(name: str, resampled: Bootstrap) -> list[Block]:
    chosen = resampled.structures
    chosen = chosen.set_axis(range(1, len(chosen) + 1)).rename_axis("rank")
    headers = _labels(resampled.fit) | _HEADERS
    title = f"The scales that the resamples of {name} chose most often"
    table = table_of(chosen.head(_LEADERS), title=title, headers=headers, formats={"share": ".1%"})
    return [
        Text(f"The whole search was repeated on {len(resampled.draws):,} resamples of the policies."),
        bootstrap_table(name, resampled),
        Shown(f"{name}-bootstrap-scales", table, chosen),
    ]


def _labels(fit: BMSFit) -> dict[str, str]:
    """The words for each of the scale's settings and plain terms."""
    scope, surcharge = fit.model.internal.scope, "surcharge_per_claim"
    by_type = {of_claim_type(surcharge, kind): f"{_TERMS[surcharge]} in {kind}" for kind in scope}
    return setting_labels(scope) | _TERMS | by_type
