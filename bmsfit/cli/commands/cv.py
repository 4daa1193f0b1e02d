"""``bmsfit cv``."""

from __future__ import annotations

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsfit.cli.model_options import MODEL_NAMES, takes
from bmsfit.cli.options import PanelSource, option, reads_panel
from bmsfit.models.catalogue import OPTIONS, PRICING, WITH_AMOUNTS, build_model, model_name, model_options

if TYPE_CHECKING:
    import pandas as pd

    from bmsfit.models.fitting.model import Model
    from bmsfit.models.fitting.results import Fit
    from bmsfit.studies.cross_validation.results import CrossValidation

_DEFAULT_MODELS = "CountGLM,KappaN,BMS,MVNB"
_MODELS = f"Any of {MODEL_NAMES}. Default: {_DEFAULT_MODELS}."
_LISTS = ("family", "history")  # a list of these gives a model for each value


@reads_panel
@takes("options", OPTIONS)
def command(
    data: PanelSource,
    formula: Annotated[str, option("F", "Such as 'claims ~ region + log(value)'.")],
    options: dict[str, Any],
    models: Annotated[list[str] | None, option("NAME,NAME", _MODELS)] = None,
    folds: Annotated[int | None, option("N", "The folds of whole policies. Default: 5.")] = None,
    holdout: Annotated[
        str | None,
        option(
            "SHARE|COL",
            "Instead, hold out this share of the policies, or the rows that this column or condition marks.",
        ),
    ] = None,
    rolling_from: Annotated[int | None, option("YEAR", "Instead, predict each year from this one on.")] = None,
    seed: Annotated[int, option("N", "Settles the folds. Default: 0.")] = 0,
    workers: Annotated[int | None, option("N", "The processes. Default: all cores for a long study.")] = None,
    checkpoint: Annotated[Path | None, option("FOLDER", "Keep finished fits here, and resume from them.")] = None,
    progress: Annotated[bool, typer.Option(help="Show a progress bar on standard error.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Cross-validate count models, and print which predicts best and how sure that is.

    Each model option goes to the models that take it. --family and --history take lists too, such as poisson,nb1.

    With --severity, the formula of the amounts, every model's pure premium is scored too.

    For example: bmsfit cv contracts.csv --id policy --period year --formula 'claims ~ region' --models BMS,MVNB
    """
    from bmsfit.studies.cross_validation.results import as_text
    from bmsfit.studies.cross_validation.study import cross_validate

    named, severity = _build(_items(",".join(models or [_DEFAULT_MODELS])), formula, options)
    split: dict[str, Any] = {"folds": folds, "holdout": _share(holdout), "rolling_from": rolling_from, "seed": seed}
    split["severity"] = severity
    result = cross_validate(named, data.read(), **split, workers=workers, progress=progress, checkpoint=checkpoint)
    print(json.dumps(_record(result), allow_nan=False) if as_json else as_text(result, with_notes=False))


def _share(holdout: str | None) -> float | str | None:
    try:
        return None if holdout is None else float(holdout)
    except ValueError:
        return holdout


def _items(text: str) -> list[str]:
    return list(dict.fromkeys(item.strip() for item in text.split(",") if item.strip())) or [text]


def _build(names: list[str], formula: str, options: dict[str, Any]) -> tuple[dict[str, Model[Fit]], Model[Fit] | None]:
    """The models of counts by name, and the model of their severity, if one is listed."""
    from bmsfit.panel.formulas.formula import parse_formula

    names, severity = list(dict.fromkeys(model_name(name) for name in names)), None
    if "severity" in names:
        names.remove("severity")
        if "severity" not in options or not set(names) - {"frequency_severity"}:
            raise ValueError(
                "cv scores claim counts, so SeverityGLM needs a model of counts beside it, and its own formula. "
                "For example: --models CountGLM,BMS,SeverityGLM --severity 'amount ~ region'."
            )
        own = {"claims": parse_formula(formula).response}
        own |= {key: options[key] for key in ("claims", "large_loss") if key in options}
        severity = build_model("severity", options["severity"], own)
        options = {key: value for key, value in options.items() if key != "claims"}
    for key, value in options.items():
        if not any(key in model_options(name) for name in names):
            build_model(names[0], formula, {key: value})  # raises, and names the models that the option is for
    models = {}
    for name in names:
        own = {key: value for key, value in options.items() if key in model_options(name)}
        if severity is not None and name not in WITH_AMOUNTS and "by_level" not in own:  # it has the listed severity
            own = {key: value for key, value in own.items() if key not in PRICING}
        lists = {key: _items(own[key]) for key in _LISTS if key in own}
        for values in itertools.product(*lists.values()):
            chosen = dict(zip(lists, values, strict=True))
            label = " ".join([name, *(value for option, value in chosen.items() if len(lists[option]) > 1)])
            models[label] = build_model(name, formula, own | chosen)
    return models, severity


def _record(result: CrossValidation) -> dict[str, Any]:
    return {
        **{name: getattr(result, name) for name in ("split", "contracts", "policies", "best")},
        "table": dict(zip(result.table.index, _rows(result.table), strict=True)),
        "ranking": _rows(result.ranking().reset_index()),
        "verdict": result.verdict,
        "amounts": _rows(result.amounts().reset_index()) if result.has_amounts else [],
        "by_fold": _rows(result.by_fold.reset_index()),
        "structures": _rows(result.structures.reset_index()),
        "failures": _rows(result.failures),
        "fit_notes": _rows(result.fit_notes),
        "warnings": list(result.notes),
    }


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON has no NaN or infinity, so such a number is null."""
    return json.loads(table.to_json(orient="records", double_precision=15))
