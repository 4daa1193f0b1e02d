"""The sections of a saved fit that only some models have."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from bmsfit.models.claim_score.bms_fit import BMSFit
from bmsfit.models.claim_score.history import HistoryModel
from bmsfit.models.claim_score.levels import Rule, Structure
from bmsfit.models.claim_score.model import ClaimScoreFit
from bmsfit.models.claim_score.search.grid import BOUNDS
from bmsfit.models.effects.classes import RiskClasses
from bmsfit.models.effects.quadrature import Accuracy
from bmsfit.models.effects.results import EffectFit
from bmsfit.models.severity_glm import SeverityFit
from bmsfit.models.storage.document import Entry, Record
from bmsfit.panel.encoder import Encoder

Fields = dict[str, Any]  # keywords of the fit's constructor


class Section(NamedTuple):
    key: str
    write: Callable[[Any], Record | None]  # of the fit
    read: Callable[[Entry, Any, Sequence[Encoder]], Fields]  # of the section, the model and its designs


def _write_history_model(fit: ClaimScoreFit) -> Record | None:
    learnt = fit._history_model
    return None if learnt is None else {"coefficients": learnt.coefficients, "variances": learnt.variances}


def _read_history_model(entry: Entry, model: Any, encoders: Sequence[Encoder]) -> Fields:
    if not model.history._needs_model:
        return {"_history_model": None}
    types = len(model._scope)
    coefficients, variances = entry["coefficients"].numbers(types, len(encoders[0].names)), entry["variances"]
    variances.require(variances.numbers(types).min() >= 0, "must not be negative")
    return {"_history_model": HistoryModel(coefficients, variances.numbers(types))}


def _write_scale(fit: BMSFit) -> Record:
    rule = fit._structure.rule
    limits = {"level_min": fit.level_min, "level_max": fit.level_max}
    return {"jumps": rule.jumps, **limits, "run_length": rule.run_length, "run_bonus": rule.run_bonus}


def _read_scale(entry: Entry, model: Any, _: object) -> Fields:
    jumps = tuple(item.whole(0, BOUNDS["jump"][1]) for item in entry["jumps"].items(len(model._scope)))
    bonus, low, high = (entry[key].whole(*BOUNDS[key]) for key in ("run_bonus", "level_min", "level_max"))
    rule = Rule(jumps, entry["run_length"].whole(1, BOUNDS["run_length"][1]), bonus)
    return {"_structure": Structure(rule, low, high)}


def _write_by_level(fit: BMSFit) -> Record:
    return _write_table(fit._by_level.reset_index())


def _read_by_level(entry: Entry, *_: object) -> Fields:
    columns = ["level", "contracts", "exposure", "claims", "observed", "predicted"]
    table = _read_table(entry, columns, whole={"level", "contracts", "claims"})
    return {"_by_level": table.set_index(pd.Index(table.pop("level").to_numpy(), name="level"))}


def _write_search(fit: BMSFit) -> Record:
    return {"searched": fit._searched, "profile": _write_table(fit._profile)}


def _read_search(entry: Entry, model: Any, _: object) -> Fields:
    jumps = ["jump"] if len(model._scope) == 1 else [f"jump[{name}]" for name in model._scope]
    whole = [*jumps, *([] if model.run_length is None else ["run_bonus", "run_length"]), "level_min", "level_max"]
    profile = _read_table(entry["profile"], [*whole, "llf", "llf_screen"], set(whole))
    return {"_searched": entry["searched"].whole(0, len(whole)), "_profile": profile}


def _write_table(table: pd.DataFrame) -> Record:
    return {name: column.to_numpy() for name, column in table.items()}


def _read_table(entry: Entry, columns: Sequence[str], whole: set[str]) -> pd.DataFrame:
    rows = len(entry[columns[0]].numbers(None))
    return pd.DataFrame(
        {key: entry[key].wholes(rows) if key in whole else entry[key].numbers(rows, finite=False) for key in columns}
    )


def _write_severity(fit: SeverityFit) -> Record:
    return {"dispersion": fit.dispersion, "dispersion_ml": fit._likeliest_dispersion, "deviance": fit.deviance}


def _read_severity(entry: Entry, *_: object) -> Fields:
    keys = {"dispersion": "dispersion", "_likeliest_dispersion": "dispersion_ml", "deviance": "deviance"}
    for key in keys.values():
        entry[key].require(entry[key].number() > 0, "must be positive")
    return {field: entry[key].number() for field, key in keys.items()}


def _write_classes(fit: EffectFit) -> Record:
    classes = fit._classes
    return {"names": classes.names, "weights": classes.weights, "covariates": classes.rows, "offsets": classes.offsets}


def _read_classes(entry: Entry, _: object, encoders: Sequence[Encoder]) -> Fields:
    names = entry["names"].texts()
    size, parts = len(names), zip(entry["covariates"].items(len(encoders)), encoders, strict=True)
    rows = tuple(part.numbers(size, len(encoder.names)) for part, encoder in parts)
    offsets = tuple(part.numbers(size) for part in entry["offsets"].items(len(encoders)))
    return {"_classes": RiskClasses(names, entry["weights"].numbers(size), rows, offsets)}


def _write_quadrature(fit: EffectFit) -> Record | None:
    return None if fit._accuracy is None else {"nodes": fit._accuracy.nodes, "error": fit._accuracy.error}


def _read_quadrature(entry: Entry, *_: object) -> Fields:
    return {"_accuracy": entry.optional(lambda e: Accuracy(e["nodes"].whole(1), e["error"].number(finite=False)))}


HISTORY_MODEL = Section("history_model", _write_history_model, _read_history_model)
BMS = (
    Section("scale", _write_scale, _read_scale),
    Section("by_level", _write_by_level, _read_by_level),
    Section("search", _write_search, _read_search),
)
SEVERITY = Section("severity", _write_severity, _read_severity)
RISK_CLASSES = Section("risk_classes", _write_classes, _read_classes)
QUADRATURE = Section("quadrature", _write_quadrature, _read_quadrature)
