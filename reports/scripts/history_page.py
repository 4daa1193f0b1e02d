"""The page of the history study on the French panel. Its verdicts follow from the figures."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bmsfit.models.bms import BMS
from bmsfit.models.count_glm import CountGLM
from bmsfit.panel.contracts.panel import Panel
from bmsfit.report.plots import _studies as plots
from bmsfit.report.tables import table_of
from bmsfit.studies.history.check import history_check
from bmsfit.studies.history.study import HistoryStudy, history_study
from bmsfit.studies.running.findings import tally
from reports.scripts.models_page import FORMATS, HEADERS, bullets

_PAGE = """\
# Years of known claims, and artificial history

Section 4.2 of Boucher, "Bonus-Malus Scale models: creating artificial past claims history", on the French motor panel
of CASdatasets (Dutang and Charpentier). A Poisson BMS with `{formula}` rates from {start}.
Its policies keep 1 to {most} earlier years of claims, and each method fills in the years that were hidden. The scores
are from {split}: {contracts:,} contracts of {policies:,} policies. This command writes the page:

```text
python -m reports.scripts.real_studies history reports/history-study.md
```

## Result

{findings}

![The held-out log score against the years of known claims, for each method]({figure})

The methods are the paper's no-AH (`none`), AH1 (`expected`), AH2 (`mvnb`) and AH3 (`claim_free`). The paper's data are
private, and of farms. Its findings fare as follows here. With {most} known years nothing is hidden, so the methods are
compared on 1 to {fewer}.

{statements}

## Held-out log score (Figure 9)

Lower is better. Each method has its difference from `none`, with the standard error by policy.

{scores}

## Structures on the whole panel (Table 6)

Each cell gives the jump, the lowest and highest level, and gamma0.

{structures}

## Artificial against observed history

Each cell is over the rated policies with a hidden contract, on the scale that is fitted with nothing hidden. It gives
artificial over observed claims in the hidden years; then the mean and the root mean square of the artificial less the
observed level, at the first rated contract.

{check}

## What tenure says by itself

Apart from its known claims, an artificial history has only a policy's tenure and covariates to go on. This table gives
observed over expected claims in the rating period, by the first year in the panel, under a GLM with no experience
rating.

{tenure}

## Limits

{limits}
"""


def history_page(model: BMS, panel: Panel, picture: str, **settings: Any) -> tuple[str, Figure]:
    """The Markdown, which shows the figure under the name `picture`, and that figure."""
    study = history_study(model, panel, **settings)
    result, scores, structures = study.cross_validation, study.scores, study.structures
    gaps = study.table.apply(lambda row: f"{row['difference']:+z,.1f} ({row['std_error']:,.1f})", axis=1)
    words = structures.apply(lambda row: "{:.0f}, {:.0f} to {:.0f}, {:.3f}".format(*row), axis=1)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    plots.history_study(study, ax=figure.subplots())
    page = _PAGE.format(
        formula=model.formula,
        start=model.rating_from,
        most=scores.index[-1],
        fewer=scores.index[-2],
        split=result.split,
        contracts=result.contracts,
        policies=result.policies,
        findings=bullets(_findings(study)),
        figure=picture,
        statements=_statements(study),
        scores=_show(gaps.unstack("method").assign(none=scores["none"]), none=FORMATS["log_score"]),
        structures=_show(words.unstack("method")),
        check=against_observed(model, panel, settings.get("years")),
        tenure=_tenure(model, panel),
        limits=bullets(_limits(study, panel)),
    )
    return page, figure


def against_observed(model: BMS, panel: Panel, years: Any = None) -> str:
    """The table of `history_check`, for those of `years` that hide a contract."""
    table = history_check(model, panel)
    table = table if years is None else table[table.index.isin(list(years), level="years")]
    table["ratio"] = table["artificial"] / table["observed"]
    words = table.apply("{0[ratio]:.2f}; {0[level_bias]:+z.2f}, {0[level_rmse]:.2f}".format, axis=1)
    return _show(words.unstack("method"))


def _show(frame: pd.DataFrame, **formats: str) -> str:
    return table_of(frame, headers=HEADERS | {"years": "Known years"}, formats=formats).to_markdown()


def _findings(study: HistoryStudy) -> list[str]:
    scores, table, result = study.scores, study.table, study.cross_validation
    first, last = scores.index[[0, -1]]
    filled = table.drop("none", level="method").drop(last, level="years")
    z = filled["difference"] / filled["std_error"]
    gain = result.differences(f"none, {first} known").loc[f"none, {last} known"]
    whole = result.differences().loc[f"none, {last} known"]
    findings = [
        f"Of {len(z)} cases with an artificial history, {(z < -2).sum()} predict better than no artificial history and "
        f"{(z > 2).sum()} worse, by more than two standard errors.",
        f"Real claims move the log score by {gain['difference']:+,.0f} (standard error {gain['std_error']:,.0f}) from "
        f"{first} to {last} known years. An artificial history moves it by {filled['difference'].min():+,.0f} to "
        f"{filled['difference'].max():+,.0f}.",
    ]
    if whole["difference"] > 0:
        findings.append(
            f"The best case is `{result.best}`. It beats the full {last} years by {whole['difference']:,.0f} "
            f"({whole['std_error']:,.0f})."
        )
    return findings


def _statements(study: HistoryStudy) -> str:
    scores, structures = study.scores, study.structures.astype(float)
    hidden, steps = scores.iloc[:-1], scores.diff().iloc[1:]
    jumps = structures["jump"].unstack("method").iloc[:-1]
    integers = structures[["jump", "level_min", "level_max"]]
    distance = (integers - integers.iloc[-1]).abs().sum(axis=1).unstack("method").iloc[:-1]
    cases = {
        "Each further known year improves the score": steps < 0,
        "Each further year improves it less than the one before": steps.diff().iloc[1:] > 0,
        "AH1 is the worst method": hidden.idxmax(axis=1) == "expected",
        "AH1 is worse than no artificial history": hidden["expected"] > hidden["none"],
        "AH2 or AH3 is the best method": hidden.idxmin(axis=1).isin(["mvnb", "claim_free"]),
        "AH3 has a higher jump than the other methods": jumps["claim_free"]
        > jumps.drop(columns="claim_free").max(axis=1),
        "AH2's integers are the nearest to the full history's, or tie": distance["mvnb"] == distance.min(axis=1),
    }
    counts = {text: f"{holds.to_numpy().sum()} of {holds.size}" for text, holds in cases.items()}
    return _show(pd.Series(counts, name="Cases in which it holds").rename_axis("The paper says").to_frame())


def _tenure(model: BMS, panel: Panel) -> str:
    fit, layout = CountGLM(model.formula, rating_from=model.rating_from).fit(panel), panel.internal.layout
    rated = fit._rated(panel)
    rows = pd.DataFrame({"claims": panel.internal.counts(fit._source.response, rated), "expected": fit._means(panel)})
    totals = (
        rows.groupby(panel.internal.first_year[layout.policy]).sum().query("expected > 0").rename_axis("First year")
    )
    table = {"Claims": totals["claims"], "Observed over expected": totals["claims"] / totals["expected"]}
    return _show(pd.DataFrame(table), **{"Observed over expected": ".3f"})


def _limits(study: HistoryStudy, panel: Panel) -> list[str]:
    layout, result = panel.internal.layout, study.cross_validation
    first, last_years = layout.year.min(), layout.year[layout.ends]
    limits = [
        f"The panel does not say when a policy was first insured, so those of {first} count as new in that year. The "
        f"artificial history here is at most {study.scores.index[-2]} years long, and up to 14 in the paper."
    ]
    if last_years.min() > first + 1:
        limits.append(f"No policy leaves the panel before {last_years.min()}, so it holds only those that stayed.")
    limits += [note for note in study.notes if "fit_notes" not in note]
    fits = len(result.by_fold)
    return limits + [
        f"In {n} of {fits} fits, a warning like this: {note}" for note, n in tally(result.fit_notes["note"])
    ]
