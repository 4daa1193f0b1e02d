"""The page that compares the count models on the real panels. Its verdicts follow from the figures."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bmsfit.models.bms import BMS
from bmsfit.models.count_glm import CountGLM
from bmsfit.models.kappa_n import KappaN
from bmsfit.models.mvnb import MVNB
from bmsfit.models.poisson_lognormal import PoissonLognormal
from bmsfit.panel.panel import Panel
from bmsfit.report.plots import _studies as plots
from bmsfit.report.tables import table_of
from bmsfit.studies.bootstrap.study import Bootstrap, bootstrap
from bmsfit.studies.comparison import compare
from bmsfit.studies.cross_validation.results import CrossValidation
from bmsfit.studies.cross_validation.study import cross_validate
from bmsfit.studies.history.gam import history_gam
from bmsfit.studies.running.findings import tally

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
    **{name: name.capitalize() for name in ("deviance", "gini", "balance", "estimate", "lower", "upper")},
}
FORMATS = dict.fromkeys(["llf", "delta_aic", "log_score", "difference", "std_error", "deviance"], "z,.1f")

_HEAD = """\
# Which count model predicts best

The models of Boucher, "Bonus-Malus Scale models: creating artificial past claims history", on two public panels. The
French one is from CASdatasets (Dutang and Charpentier), and the LGPIF from Frees, Lee and Yang (2016). Every model has
its default settings. This command writes the page:

```text
python -m reports.scripts.real_studies models reports/model-comparison.md
```

## Result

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

### The structure in each fold

{structures}

### Bootstrap of the Poisson scale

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


@dataclass(frozen=True)
class _Found:
    case: Case
    fitted: pd.DataFrame
    folds: CrossValidation
    rolling: CrossValidation
    resampled: Bootstrap


def models_page(cases: Sequence[Case], picture: str, *, draws: int = 200, **settings: Any) -> tuple[str, Figure]:
    """The Markdown, which shows the figure under the name `picture`, and that figure."""
    results = [_study(case, draws, settings) for case in cases]
    head = _HEAD.format(
        findings=bullets([_finding(found) for found in results]), statements=_statements(results), figure=picture
    )
    figure = Figure(figsize=(5.5 * len(results), 10), layout="constrained")
    for (top, middle, bottom), found in zip(figure.subplots(3, len(results), squeeze=False).T, results, strict=True):
        plots.cross_validation(found.folds, ax=top).set_title(found.case.name)
        plots.history_gam(history_gam(found.case.formula, found.case.panel), ax=middle)
        plots.bootstrap(found.resampled, ax=bottom).set_ylabel("Relativity of the Poisson BMS")
    return "\n".join([head, *map(_section, results)]), figure


def bullets(lines: Sequence[str]) -> str:
    options: dict[str, Any] = {"initial_indent": "- ", "subsequent_indent": "  ", "break_on_hyphens": False}
    return "\n".join(textwrap.fill(line, 120, **options) for line in lines)


def _study(case: Case, draws: int, settings: dict[str, Any]) -> _Found:
    formula, panel = case.formula, case.panel
    models = {
        f"{kind} {label}": model(formula, family)
        for kind, model in _KINDS.items()
        for family, label in _FAMILIES.items()
    }
    models |= {"MVNB": MVNB(formula), "Poisson-lognormal": PoissonLognormal(formula)}
    return _Found(
        case,
        compare({name: model.fit(panel) for name, model in models.items()}),
        cross_validate(models, panel, **settings),
        cross_validate(models, panel, rolling_from=case.rolling_from, **settings),
        bootstrap(models["BMS Poisson"], panel, draws=draws, **settings),
    )


def _best_scale(study: CrossValidation) -> str:
    return str(study.table["log_score"].filter(like="BMS").idxmin())


def _gap(study: CrossValidation, first: str, second: str) -> pd.Series:
    return study.differences(second).loc[first]


def _finding(found: _Found) -> str:
    folds, scale = found.folds, _best_scale(found.folds)
    gap, later = _gap(folds, "MVNB", scale), _gap(found.rolling, "MVNB", scale)
    table = folds.table
    text = (
        f"**{found.case.name}.** Over the five folds, {folds.best} has the best log score and "
        f"{table['deviance'].idxmin()} the best deviance. In the rolling split the best log score is that of "
        f"{found.rolling.best}. The best scale is {scale}. MVNB {'beats' if gap['difference'] < 0 else 'trails'} it by "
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
        cells["The best scale predicts no worse than MVNB"] = _verdict(
            _gap(found.folds, _best_scale(found.folds), "MVNB")
        )
        best = found.fitted["aic"].drop(["MVNB", "Poisson-lognormal"]).idxmin()
        cells["BMS NB1 has the best AIC of the nine regressions"] = "holds" if best == "BMS NB1" else f"FAILS: {best}"
        columns[found.case.name] = cells
    return table_of(pd.DataFrame(columns).rename_axis("The paper says")).to_markdown()


def _verdict(gap: pd.Series) -> str:
    word = "holds" if gap["z"] < -2 else "FAILS" if gap["z"] > 2 else "unsettled"
    return f"{word}: {gap['difference']:+,.0f} ({gap['std_error']:,.0f})"


def _section(found: _Found) -> str:
    def show(frame: pd.DataFrame, **formats: str) -> str:
        return table_of(frame, headers=HEADERS, formats=FORMATS | formats).to_markdown()

    case, folds, resampled = found.case, found.folds, found.resampled
    scales = folds.structures.dropna(subset="level_min")
    words = scales.apply(lambda row: f"{row['jump']:.0f}, {row['level_min']:.0f} to {row['level_max']:.0f}", axis=1)
    by_fold = words.unstack("fold").rename(columns="Fold {}".format)
    intervals = resampled.table.drop(list(resampled.fit.internal.encoders[0].names))
    fit_notes = tally([*folds.fit_notes["note"], *found.rolling.fit_notes["note"]])
    notes = [
        f"In {count} fit{'s' * (count > 1)} of the two splits, a warning like this: {note}" for note, count in fit_notes
    ]
    notes += [note for study in (folds, found.rolling) for note in study.notes if "fit_notes" not in note]
    return _SECTION.format(
        name=case.name,
        formula=case.formula,
        contracts=len(case.panel),
        policies=case.panel.n_policies,
        folds=show(found.fitted[["n_params", "llf", "delta_aic"]].join(folds.table), balance=",.3f"),
        rolling_from=case.rolling_from,
        rolling=show(found.rolling.table, balance=",.3f"),
        structures=f"Each cell gives the jump, and the lowest and highest level.\n\n{show(by_fold)}",
        draws=len(resampled.draws),
        resampled=intervals.loc["gamma0", "std_error"],
        model=resampled.fit.bse["gamma0"],
        clustered=resampled.fit.model.fit(case.panel, cov_type="cluster").bse["gamma0"],
        intervals=show(intervals.drop(columns="draws"), **dict.fromkeys(intervals.columns, ".4g")),
        notes=bullets([*notes, *resampled.notes]) or "None.",
    )
