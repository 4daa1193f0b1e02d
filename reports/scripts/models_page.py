"""The page that compares the count models on the real panels. Its verdicts follow from the figures."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bmsfit.models.bms import BMS
from bmsfit.models.count_glm import CountGLM
from bmsfit.models.kappa_n import KappaN
from bmsfit.models.mvnb import MVNB
from bmsfit.models.poisson_lognormal import PoissonLognormal
from bmsfit.models.table_bms import TableBMS
from bmsfit.panel.contracts.panel import Panel
from bmsfit.report.plots import _studies as plots
from bmsfit.report.tables import table_of
from bmsfit.studies.bootstrap.study import Bootstrap, bootstrap
from bmsfit.studies.comparison import compare
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.cross_validation.study import cross_validate
from bmsfit.studies.history.gam import history_gam
from bmsfit.studies.running.findings import tally
from reports.scripts.premiums_section import BY_RATE, TABLE, Premiums, table_picture

_FAMILIES = {"poisson": "Poisson", "nb1": "NB1", "nb2": "NB2"}
_KINDS: dict[str, Any] = {"GLM": CountGLM, "Kappa-N": KappaN, "BMS": BMS}
HEADERS = {
    "model": "Model",
    "fold": "Fold",
    "parameter": "Quantity",
    "n_params": "Parameters",
    "llf": "Log-likelihood",
    "delta_aic": "AIC over best",
    "log_score": "Log score",
    "difference": "Difference",
    "std_error": "Standard error",
    "deviance_difference": "Deviance over best",
    "deviance_std_error": "Its standard error",
    **{name: name.capitalize() for name in ("deviance", "gini", "balance", "estimate", "lower", "upper")},
}
FORMATS = dict.fromkeys(["llf", "delta_aic", "log_score", "difference", "std_error", "deviance"], "z,.1f")
FORMATS |= dict.fromkeys(["deviance_difference", "deviance_std_error"], "z,.1f")

_HEAD = """\
# Which count model predicts best

This page compares the [learnt tables](../docs/table-bms.md), the random effects, and the models of Boucher,
"Bonus-Malus Scale models: creating artificial past claims history", on two public panels. The French one is from
CASdatasets (Dutang and Charpentier), and the LGPIF from Frees, Lee and Yang (2016). Every model has its default
settings, so a table is Poisson and has at most 16 levels. This command writes the page, and needs the `bench` extra:

```text
python -m reports.scripts.real_studies models reports/model-comparison.md --table docs/images/learnt-table.png
```

## Premiums

A premium is a mean, which the Poisson deviance judges. A cell gives a model's held-out deviance less MVNB's, over five
folds of whole policies, with the paired standard error by policy. Lower is better. Everything is learnt again in each
fold, including a table's rules, its number of levels and its smoothing.

{premiums}

{tables}

LightGBM is a yardstick for what the past can tell, and not a tariff that could be printed. Its trees start from MVNB's
premium. They see the a priori rate, the tenure, the claims of each of the last four contracts, and the past totals of
claims, exposure and expected claims. They are grown on each fold's training policies, a fifth of which decide when to
stop. Their other settings are fixed, and were not tuned.

## Whole distributions

The log score also judges the spread of the counts, so it favours the overdispersed families.

{findings}

The paper's data are private, and of farms. Its findings fare as follows here. A cell gives the first model's held-out
log score less the second's, with its standard error by policy. Lower is better, and a difference within two standard
errors is called unsettled. [Cross-validation](../docs/cross-validation.md) defines the measures.

{statements}

![Log scores against the best model, the GAM of past claims, and the bootstrap of the relativities]({figure})
"""

_SECTION = """\
## {name}

`{formula}`, on {contracts:,} contracts of {policies:,} policies.

### Five folds of whole policies

The first three columns are of the fit to the whole panel. The others are held out.

{folds}

### Each year from {rolling_from}, predicted from the years before it

{rolling}

### The step scale in each fold

{structures}

### The table by rate, learnt from the whole panel

The low, middle and high a priori rates are {rates} claims a year. The last columns give the next level
after so many claims.

{learnt}

### Bootstrap of the Poisson step scale

{draws} draws of whole policies, with a new search in each, and 95% percentile intervals. The standard error of gamma0
is {resampled:.4f} here. With the structure taken as known it is {model:.4f}, or {clustered:.4f} clustered by policy.

{intervals}

### Warnings

{notes}
"""


@dataclass(frozen=True)
class Case:
    name: str
    panel: Panel
    formula: str
    rolling_from: int
    levels: int | None = None  # of the learnt tables


@dataclass(frozen=True)
class _Found:
    case: Case
    fitted: pd.DataFrame
    folds: CrossValidation
    rolling: CrossValidation
    resampled: Bootstrap
    premiums: Premiums
    by_rate: Any  # the table by rate, fitted to the whole panel


Reference = Callable[[str, Panel, pd.Series], pd.Series]


def models_page(
    cases: Sequence[Case], picture: str, *, draws: int = 200, reference: Reference | None = None, **settings: Any
) -> tuple[str, Figure, Figure]:
    """The Markdown, the figure that it shows under the name `picture`, and a figure of the first case's table.

    `reference` gives LightGBM's held-out premiums, from a formula, a panel and its folds.
    """
    results = [_study(case, draws, reference, settings) for case in cases]
    premiums = pd.DataFrame({found.case.name: found.premiums.against("MVNB") for found in results})
    head = _HEAD.format(
        premiums=table_of(premiums.rename_axis("Deviance less MVNB's")).to_markdown(),
        tables=bullets([_tables_finding(found) for found in results]),
        findings=bullets([_finding(found) for found in results]),
        statements=_statements(results),
        figure=picture,
    )
    figure = Figure(figsize=(5.5 * len(results), 11), layout="constrained")
    for (top, middle, bottom), found in zip(figure.subplots(3, len(results), squeeze=False).T, results, strict=True):
        plots.cross_validation(found.folds, ax=top).set_title(found.case.name)
        plots.history_gam(history_gam(found.case.formula, found.case.panel), ax=middle)
        plots.bootstrap(found.resampled, ax=bottom).set_ylabel("Relativity of the Poisson BMS")
    first = results[0]
    title = f"{first.case.name}: a scale learnt from {len(first.case.panel):,} contracts"
    return "\n".join([head, *map(_section, results)]), figure, table_picture(first.by_rate, title)


def bullets(lines: Sequence[str]) -> str:
    options: dict[str, Any] = {"initial_indent": "- ", "subsequent_indent": "  ", "break_on_hyphens": False}
    return "\n".join(textwrap.fill(line, 120, **options) for line in lines)


def _study(case: Case, draws: int, reference: Reference | None, settings: dict[str, Any]) -> _Found:
    formula, panel = case.formula, case.panel
    models = {
        f"{kind} {label}": model(formula, family)
        for kind, model in _KINDS.items()
        for family, label in _FAMILIES.items()
    }
    models[TABLE] = TableBMS(formula, levels=case.levels)
    models[BY_RATE] = TableBMS(formula, levels=case.levels, by_rate=True)
    for name, effect in {"MVNB": MVNB, "Poisson-lognormal": PoissonLognormal}.items():
        models |= {name: effect(formula), f"{name} by rate": effect(formula, by_rate=True)}
    fits = {name: model.fit(panel) for name, model in models.items()}
    folds = cross_validate(models, panel, **settings)
    boosted = None if reference is None else reference(formula, panel, folds.fold)
    return _Found(
        case,
        compare(fits),
        folds,
        cross_validate(models, panel, rolling_from=case.rolling_from, **settings),
        bootstrap(models["BMS Poisson"], panel, draws=draws, **settings),
        Premiums.of(folds, panel, formula.partition("~")[0].strip(), boosted),
        fits[BY_RATE],
    )


def _best_scale(study: CrossValidation) -> str:
    return str(study.table["log_score"].filter(like="BMS").idxmin())


def _gap(study: CrossValidation, first: str, second: str) -> pd.Series:
    return study.differences(second).loc[first]


def _tables_finding(found: _Found) -> str:
    notes = found.folds.fit_notes
    notes = notes[notes["model"].isin([TABLE, BY_RATE])]
    text = f"**{found.case.name}.** {found.premiums.finding()}"
    later = found.rolling.differences("MVNB", measure="deviance").loc[BY_RATE]
    text += (
        f" When each year from {found.case.rolling_from} is predicted from the years before it, its deviance less "
        f"MVNB's is {later['difference']:+,.0f} ({later['std_error']:,.0f})."
    )
    if warned := notes["note"].str.contains("too many for a scale").sum():
        fits = 2 * found.folds.fold.nunique()
        text += f" Of the {fits} tables, {warned} warned that the counts are too large for a scale, and named MVNB."
    return text


def _finding(found: _Found) -> str:
    folds, scale = found.folds, _best_scale(found.folds)
    gap, later = _gap(folds, "MVNB", scale), _gap(found.rolling, "MVNB", scale)
    table = folds.table
    text = (
        f"**{found.case.name}.** Over the five folds, {folds.best} has the best log score and "
        f"{table['deviance'].idxmin()} the best deviance. In the rolling split the best log score is that of "
        f"{found.rolling.best}. The best step scale is {scale}. "
        f"MVNB {'beats' if gap['difference'] < 0 else 'trails'} it by "
        f"{abs(gap['difference']):,.0f} in log score (standard error {gap['std_error']:,.0f}), and in the rolling "
        f"split {'beats' if later['difference'] < 0 else 'trails'} it by {abs(later['difference']):,.0f} "
        f"({later['std_error']:,.0f})."
    )
    for name, balance in table["balance"][table["balance"] > 2].items():
        text += f" {name} is unusable as a tariff: it predicts {balance:,.0f} times the held-out claims."
    return text


def _statements(results: Sequence[_Found]) -> str:
    pairs = [(f"Kappa-N {family}", f"GLM {family}") for family in _FAMILIES.values()]
    pairs += [(f"BMS {family}", f"Kappa-N {family}") for family in _FAMILIES.values()]
    pairs += [(f"{kind} NB2", f"{kind} NB1") for kind in _KINDS]
    columns = {}
    for found in results:
        cells = {
            f"{first} predicts better than {second}": _verdict(_gap(found.folds, first, second))
            for first, second in pairs
        }
        cells["The best step scale predicts no worse than MVNB"] = _verdict(
            _gap(found.folds, _best_scale(found.folds), "MVNB")
        )
        regressions = [f"{kind} {family}" for kind in _KINDS for family in _FAMILIES.values()]
        best = found.fitted["aic"][regressions].idxmin()
        cells["BMS NB1 has the best AIC of the nine regressions"] = "holds" if best == "BMS NB1" else f"FAILS: {best}"
        columns[found.case.name] = cells
    return table_of(pd.DataFrame(columns).rename_axis("The paper says")).to_markdown()


def _verdict(gap: pd.Series) -> str:
    word = "holds" if gap["z"] < -2 else "FAILS" if gap["z"] > 2 else "unsettled"
    return f"{word}: {gap['difference']:+,.0f} ({gap['std_error']:,.0f})"


def _learnt(table: pd.DataFrame) -> str:
    headers = {"level": "Level", "entry": "Entry"} | {f"relativity_{n}": n.title() for n in ("low", "middle", "high")}
    shown = table.assign(entry=table["entry"].map({True: "x", False: ""}))
    return table_of(shown, headers=headers, formats=dict.fromkeys(table.filter(like="relativity"), ".2f")).to_markdown()


def _section(found: _Found) -> str:
    def show(frame: pd.DataFrame, **formats: str) -> str:
        return table_of(frame, headers=HEADERS, formats=FORMATS | formats).to_markdown()

    case, folds, resampled = found.case, found.folds, found.resampled
    scales = folds.structures.dropna(subset="level_min")
    words = scales.apply(lambda row: f"{row['jump']:.0f}, {row['level_min']:.0f} to {row['level_max']:.0f}", axis=1)
    by_fold = words.unstack("fold").rename(columns="Fold {}".format)
    intervals = resampled.table.drop(list(resampled.fit._encoders[0].names))
    fit_notes = tally([*folds.fit_notes["note"], *found.rolling.fit_notes["note"]])
    notes = [
        f"In {count} fit{'s' * (count > 1)} of the two splits, a warning like this: {note}" for note, count in fit_notes
    ]
    for split, study in {"Over the five folds": folds, "In the rolling split": found.rolling}.items():
        for note in study.notes:
            shared = note in folds.notes and note in found.rolling.notes
            if "fit_notes" not in note and note not in notes:
                notes.append(note if shared else f"{split}: {note}")
    return _SECTION.format(
        name=case.name,
        formula=case.formula,
        contracts=len(case.panel),
        policies=case.panel.n_policies,
        folds=show(found.fitted[["n_params", "llf", "delta_aic"]].join(folds.table), balance=",.3f"),
        rolling_from=case.rolling_from,
        rolling=show(found.rolling.table, balance=",.3f"),
        structures=f"Each cell gives the jump, and the lowest and highest level.\n\n{show(by_fold)}",
        rates="{:.3g}, {:.3g} and {:.3g}".format(*found.by_rate.rates),
        learnt=_learnt(found.by_rate.table),
        draws=len(resampled.draws),
        resampled=intervals.loc["gamma0", "std_error"],
        model=resampled.fit.bse["gamma0"],
        clustered=resampled.fit.model.fit(case.panel, cov_type="cluster").bse["gamma0"],
        intervals=show(intervals.drop(columns="draws"), **dict.fromkeys(intervals.columns, ".4g")),
        notes=bullets([*notes, *resampled.notes]) or "None.",
    )
