"""A model's description: its name, and the arguments that build it again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bmsfit.models.bms import BMS
from bmsfit.models.claim_score.history import History
from bmsfit.models.count_glm import CountGLM
from bmsfit.models.frequency_severity import FrequencySeverity
from bmsfit.models.kappa_n import KappaN
from bmsfit.models.mvnb import MVNB
from bmsfit.models.poisson_lognormal import PoissonLognormal
from bmsfit.models.severity_glm import SeverityGLM
from bmsfit.models.storage.document import Entry, Record


class Argument(NamedTuple):
    read: Callable[[Entry], Any]
    write: Callable[[Any], Any] = lambda value: value


def _write_candidates(values: Any) -> Any:
    if isinstance(values, Mapping):
        return {name: _write_candidates(item) for name, item in values.items()}
    return list(values) if isinstance(values, range) else values


def _read_candidates(entry: Entry) -> int | list[int] | None:
    return [item.whole() for item in entry.items()] if isinstance(entry.value, list) else entry.optional(Entry.whole)


def _read_jump(entry: Entry) -> Any:
    if isinstance(entry.value, dict):
        return {name: _read_candidates(item) for name, item in entry.pairs()}
    return _read_candidates(entry)


def _write_history(history: History) -> Record:
    return {"method": history.method, "years": history.years, "horizon": history.horizon}


def _read_history(entry: Entry) -> History:
    years, horizon = (entry[key].optional(Entry.whole) for key in ("years", "horizon"))
    return History(entry["method"].text(), years=years, horizon=horizon)


_TEXT = Argument(Entry.text)
_CANDIDATES = Argument(_read_candidates, _write_candidates)
_COUNT = {
    "formula": _TEXT,
    "family": _TEXT,
    "rating_from": Argument(lambda entry: entry.optional(Entry.label), lambda p: p if _is_plain(p) else str(p)),
}
_SCORE = _COUNT | {
    "scope": Argument(lambda entry: entry.texts() if isinstance(entry.value, list) else entry.optional(Entry.text)),
    "history": Argument(_read_history, _write_history),
}
_SEARCH = {
    "jump": Argument(_read_jump, _write_candidates),
    **dict.fromkeys(["level_min", "level_max", "run_length", "run_bonus"], _CANDIDATES),
    "search": _TEXT,
}

# Each key of a model's arguments is also its public keyword.
MODELS: dict[str, tuple[type, dict[str, Argument]]] = {
    "CountGLM": (CountGLM, _COUNT),
    "KappaN": (KappaN, _SCORE),
    "BMS": (BMS, _SCORE | _SEARCH),
    "SeverityGLM": (SeverityGLM, {"formula": _TEXT, "claims": _TEXT, "family": _TEXT}),
    "MVNB": (MVNB, {"formula": _TEXT}),
    "PoissonLognormal": (PoissonLognormal, {"formula": _TEXT}),
    "FrequencySeverity": (FrequencySeverity, {"frequency": _TEXT, "severity": _TEXT, "copula": _TEXT}),
}


def write_model(model: object) -> Record:
    for name, (kind, arguments) in MODELS.items():
        if type(model) is kind:
            return {"name": name} | {key: argument.write(getattr(model, key)) for key, argument in arguments.items()}
    raise TypeError(f"A fit of {type(model).__name__} cannot be saved: the format holds bmsfit's own models only.")


def read_model(entry: Entry) -> Any:
    """The model's constructor checks each formula against the list of allowed functions, before anything runs."""
    kind, arguments = MODELS[entry["name"].choice(MODELS)]
    for key, item in entry.pairs():
        item.require(key == "name" or key in arguments, "is not an argument of this model")
    with entry.checking():
        return kind(**{key: argument.read(entry[key]) for key, argument in arguments.items()})


def _is_plain(value: object) -> bool:
    return value is None or isinstance(value, str | int | float)
