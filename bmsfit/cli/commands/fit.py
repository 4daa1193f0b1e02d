"""``bmsfit fit``."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsfit.cli.model_options import MODEL_NAMES, takes_model_options
from bmsfit.cli.options import PanelSource, reads_panel
from bmsfit.panel.contracts.roles import ROLES

if TYPE_CHECKING:
    from bmsfit.models.fitting.results import Fit

_MODELS = f"One of {', '.join(MODEL_NAMES)}."


@reads_panel
@takes_model_options
def command(
    data: PanelSource,
    formula: Annotated[str, typer.Option(metavar="F", help="Such as 'claims ~ region + log(value)'.")],
    options: dict[str, Any],
    model: Annotated[str, typer.Option(metavar="NAME", help=_MODELS)] = "glm",
    cluster: Annotated[bool, typer.Option("--cluster", help="Cluster the standard errors by policy.")] = False,
    bayes: Annotated[bool, typer.Option("--bayes", help="Sample a random-effect model's posterior.")] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For --bayes. Default: 0.")] = None,
    draws: Annotated[int | None, typer.Option(metavar="N", help="For --bayes: the draws of each chain.")] = None,
    tune: Annotated[int | None, typer.Option(metavar="N", help="For --bayes: the draws that tune a chain.")] = None,
    chains: Annotated[int | None, typer.Option(metavar="N", help="For --bayes.")] = None,
    out_of_core: Annotated[
        bool, typer.Option("--out-of-core", help="FILE is Parquet, perhaps a folder: work through it with Dask.")
    ] = False,
    save: Annotated[Path | None, typer.Option(metavar="PATH", help="Save the fit, as JSON.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Fit one model and print its estimates.

    For example: bmsfit fit contracts.csv --id policy --period year --formula 'claims ~ region' --model bms
    """
    from bmsfit._files.writing.outputs import check_distinct
    from bmsfit.errors import warn
    from bmsfit.models.bayes.model import Sampled
    from bmsfit.models.catalogue import build_model, model_name
    from bmsfit.models.fitting.results import CountFit
    from bmsfit.panel.contracts.odd_years import odd_years

    description = build_model(model, formula, options)
    settings: dict[str, Any] = {"seed": seed, "draws": draws, "tune": tune, "chains": chains}
    settings = {name: value for name, value in settings.items() if value is not None}
    if settings and not bayes:
        raise ValueError(f"--{next(iter(settings))} is for sampling. Add --bayes, or leave it out.")
    if bayes and not isinstance(description, Sampled):
        raise ValueError("--bayes needs --model mvnb, poisson-lognormal or frequency-severity.")
    if bayes and cluster:
        raise ValueError("A posterior has no clustered standard errors. Leave out --cluster or --bayes.")
    if out_of_core and (bayes or model_name(model) in ("frequency_severity", "severity")):
        raise ValueError("--out-of-core fits models of claim counts by maximum likelihood. Leave it out for this one.")
    if save is not None and save.is_dir():
        raise ValueError(f"--save takes a file's name, such as fit.json, and {save} is a folder.")
    outputs = {"--save": save, "--unmatched": data.options.get("unmatched")}
    check_distinct(outputs, data.inputs)

    panel = _on_disk(data) if out_of_core else data.read()
    fit: Fit
    if bayes and isinstance(description, Sampled):
        fit = description.sample(panel, **settings)
    else:
        fit = description.fit(panel, cov_type="cluster" if cluster else "nonrobust")
    if not out_of_core and isinstance(fit, CountFit):
        for note in odd_years(panel, fit._source.response, fit._rated(panel)):
            warn(note)
    if save is not None:
        fit.save(save)
    print(json.dumps(_plain({"model": model_name(model), **_record(fit)})) if as_json else fit.summary())


def _on_disk(data: PanelSource) -> Any:
    from bmsfit.panel.contracts.parquet import ParquetPanel

    if not {"id", "period"} <= data.options.keys() <= ROLES.keys():
        raise ValueError(
            "--out-of-core needs --id and --period, and takes no option for reading or reshaping the file."
        )
    return ParquetPanel(data.path, **data.options)


def _record(fit: Fit) -> dict[str, Any]:
    return {
        **{name: getattr(fit, name) for name in ("llf", "aic", "bic", "nobs", "n_params", "converged", "cov_type")},
        "params": fit.params.to_dict(),
        "bse": fit.bse.to_dict(),
        **fit._extras(),
        "warnings": list(fit.notes),
    }


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so such a number is null."""
    import numpy as np

    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
