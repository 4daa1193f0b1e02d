"""The models against each other: on the contracts that they were fitted to, and on those held out."""

from __future__ import annotations

from bmsfit.report import plots
from bmsfit.report.document import Block, Filed, Plot, Points, Section, Shown, Text
from bmsfit.report.estimates import setting_labels
from bmsfit.report.tables import Table, table_of
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.models import ModelPlan

_HEADERS = {
    "model": "Model",
    "fold": "Fold",
    "n_params": "Parameters",
    "llf": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "AIC over best",
    "delta_bic": "BIC over best",
    "converged": "Converged",
    "log_score": "Log score",
    "difference": "Over best",
    "std_error": "Std. error",
    "deviance": "Deviance",
    "gini": "Gini index",
    "gamma0": "One level, in logarithms",
    "balance": "Balance",
    "deviance_difference": "Deviance over lowest",
    "deviance_std_error": "Its std. error",
}
_TENTHS = ["llf", "aic", "bic", "delta_aic", "delta_bic", "log_score", "difference", "std_error", "deviance"]
_TENTHS += ["deviance_difference", "deviance_std_error"]
_FORMATS = dict.fromkeys(_TENTHS, "z,.1f") | {"gini": ".3f", "balance": ".3f"}


def likelihood_tables(findings: Findings) -> list[Table]:
    tables = []
    for frame in findings.comparisons:
        fit = findings.fits[frame.index[0]]
        title = f"Fit to the {fit._outcome} of {fit.nobs:,} contracts"
        sampled = [name for name in frame.index if findings.plan.models[name].sampling is not None]
        notes = [f"For {', '.join(sampled)}, the log-likelihood is that at the posterior medians."] * bool(sampled)
        tables.append(table_of(frame, title=title, headers=_HEADERS, formats=_FORMATS, notes=notes))
    return tables


def validation_tables(findings: Findings) -> list[Table]:
    if (result := findings.validation) is None:
        return []
    title = f"Prediction of {result.contracts:,} held-out contracts: {result.split}"
    sampled = [name for name in result.table.index if findings.plan.models[name].sampling is not None]
    notes = [f"In each fold, {', '.join(sampled)} had a fit by maximum likelihood."] * bool(sampled)
    return [table_of(result.table, title=title, headers=_HEADERS, formats=_FORMATS, notes=notes)]


def likelihoods(findings: Findings) -> Section:
    blocks: list[Block] = [Points([(name, _described(plan)) for name, plan in findings.plan.models.items()])]
    text = "AIC and BIC weigh the likelihood against the number of parameters, searched ones included. Lower is better."
    if len(findings.comparisons) > 1:
        text += " Models in different tables differ in their contracts or their outcome, and do not compare."
    blocks += [Text(text), *(Shown("comparison", table) for table in likelihood_tables(findings))]
    return Section("Models", blocks)


def validation(findings: Findings) -> list[Section]:
    if (result := findings.validation) is None:
        return []
    blocks: list[Block] = [
        Text(
            "The log score judges a model's whole distribution of claims, and the deviance only its premiums. So the "
            "tariffs are ranked by the second. Lower is better in both, and a higher Gini index sorts the risks "
            "better. Each standard error is that of the excess before it, paired by policy. A balance of 1 means that "
            "the predicted claims add up to the observed ones."
        ),
        Shown("validation", validation_tables(findings)[0]),
    ]
    if result.has_amounts:
        amounts = result.amounts()
        shown = amounts.drop(columns="status")  # the decision has the status
        title, headers = (
            "Pure premiums against the held-out cost",
            _HEADERS | {"difference": "Over first"},
        )
        notes = ["The deviance is Tweedie's, with power 1.5. The cost includes large losses."]
        blocks.append(
            Shown(
                "validation-amounts",
                table_of(shown, title=title, headers=headers, formats=_FORMATS, notes=notes),
                amounts,
            )
        )
    if result.best is not None and len(result.table) > 1:
        caption = "Each model's log score over the best one, with a 95% interval."
        blocks.append(Plot.of("validation", caption, plots.cross_validation, result))
        if len(result.by_fold.index.unique("fold")) > 1:
            caption = "The same, fold by fold. A model that is truly better is lowest in most folds."
            blocks.append(Plot.of("validation-folds", caption, plots.cross_validation_folds, result))
    scales = [name for name in result.table.index if findings.plan.models[name].kind == "bms"]
    if len(structures := result.structures.loc[lambda frame: frame.index.isin(scales, level="model")]):
        structures = structures.dropna(axis=1, how="all").astype(float)
        kinds = [kind for name in scales for kind in findings.plan.models[name].model._scope]
        headers = _HEADERS | setting_labels(kinds)
        formats = {name: ".0f" for name in structures if name != "gamma0"}
        table = table_of(structures, title="The scale that each fold chose", headers=headers, formats=formats)
        blocks.append(Shown("validation-scales", table))
    if len(warned := result.fit_notes):
        blocks.append(Filed("validation-warnings", "The warnings of each fold's fits", warned.set_index("model")))
    return [Section("The models on held-out contracts", blocks)]


def _described(plan: ModelPlan) -> str:
    settings = {key: value for key, value in plan.keys.values.items() if key not in ("model", "formula", "severity")}
    words = [f"{key} {str(value).lower() if isinstance(value, bool) else value}" for key, value in settings.items()]
    return "\n".join([f"{plan.model._description}{' (' + ', '.join(words) + ')' if words else ''}.", *plan.formulas])
