"""A `History`, and what was learnt for it, in a saved fit."""

from __future__ import annotations

from bmsfit.models.claim_score.history import History, HistoryModel
from bmsfit.models.storage.arguments import Argument
from bmsfit.models.storage.document import Entry, Record


def _write_history(history: History) -> Record:
    return {"method": history.method, "years": history.years, "horizon": history.horizon}


def _read_history(entry: Entry) -> History:
    years, horizon = (entry[key].optional(Entry.whole) for key in ("years", "horizon"))
    return History(entry["method"].text(), years=years, horizon=horizon)


HISTORY = Argument(_read_history, _write_history)


def write_history_model(learnt: HistoryModel | None) -> Record | None:
    return None if learnt is None else {"coefficients": learnt.coefficients, "variances": learnt.variances}


def read_history_model(entry: Entry, history: History, types: int, width: int) -> HistoryModel | None:
    """`types` counts the claim types, and `width` the design's columns."""
    if not history._needs_model:
        return None
    coefficients, variances = entry["coefficients"].numbers(types, width), entry["variances"].numbers(types)
    entry["variances"].require(variances.min() >= 0, "must not be negative")
    return HistoryModel(coefficients, variances)
