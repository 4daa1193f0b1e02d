"""``bmsfit fit``."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsfit.cli.model_options import MODEL_NAMES, takes
from bmsfit.cli.options import PanelSource, option, reads_panel
from bmsfit.cli.signatures import flag
from bmsfit.models.catalogue import FITTING, OPTIONS, SAMPLING, WITH_AMOUNTS, build_model, model_name, model_options
from bmsfit.panel.contracts.roles import ROLES

if TYPE_CHECKING:
    from bmsfit.models.fitting.results import Fit

_OPTIONS = {keyword: own for keyword, own in OPTIONS.items() if keyword != "seed"}  # one --seed serves the sampler too


@reads_panel
@takes("options", _OPTIONS)
@takes("fitting", FITTING)
@takes("sampling", SAMPLING)
def command(
    data: PanelSource,
    formula: Annotated[str, typer.Option(metavar="F", help="Such as 'claims ~ region + log(value)'.")],
    options: dict[str, Any],
    fitting: dict[str, Any],
    sampling: dict[str, Any],
    model: Annotated[str, option("NAME", f"One of {MODEL_NAMES}. Default: CountGLM.")] = "CountGLM",
    seed: Annotated[int | None, option("N", "For --sample, or for the search of a TableBMS. Default: 0.")] = None,
    out_of_core: Annotated[
        bool, typer.Option("--out-of-core", help="FILE is Parquet, perhaps a folder: work through it with Dask.")
    ] = False,
    save: Annotated[Path | None, typer.Option(metavar="PATH", help="Save the fit, as JSON.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Fit one model and print its estimates.

    For example: bmsfit fit contracts.csv --id policy --period year --formula 'claims ~ region' --model BMS
    """
    from bmsfit._files.writing.outputs import check_distinct
    from bmsfit.errors import warn
    from bmsfit.models.bayes.model import Sampled
    from bmsfit.models.fitting.results import CountFit, wants_clusters
    from bmsfit.panel.contracts.odd_years import odd_years

    if seed is not None:
        (options if "seed" in model_options(model) else sampling)["seed"] = seed
    description = build_model(model, formula, options)
    sample, cov_type = fitting.get("sample", False), fitting.get("cov_type", "nonrobust")
    clustered = wants_clusters(cov_type)
    if sampling and not sample:
        raise ValueError(f"{flag(next(iter(sampling)))} is for sampling. Add --sample, or leave it out.")
    if sample and description._count_model is not description:
        raise ValueError("A PurePremium is fitted by maximum likelihood. Leave out --sample or --severity.")
    if sample and not isinstance(description, Sampled):
        raise ValueError("--sample needs --model MVNB, PoissonLognormal or FrequencySeverity.")
    if sample and clustered:
        raise ValueError("A posterior has no clustered standard errors. Leave out --cov-type or --sample.")
    if out_of_core and (sample or model_name(model) in WITH_AMOUNTS or "severity" in options):
        raise ValueError("--out-of-core fits models of claim counts by maximum likelihood. Leave it out for this one.")
    if save is not None and save.is_dir():
        raise ValueError(f"--save takes a file's name, such as fit.json, and {save} is a folder.")
    outputs = {"--save": save, "--unmatched": data.options.get("unmatched")}
    check_distinct(outputs, data.inputs)

    panel = _on_disk(data) if out_of_core else data.read()
    fit: Fit
    if sample and isinstance(description, Sampled):
        fit = description.sample(panel, **sampling)
    else:
        fit = description.fit(panel, cov_type=cov_type)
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
