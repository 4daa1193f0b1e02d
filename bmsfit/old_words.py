"""The words of earlier releases, each with the word of Python that stands in its place.

They keep working, with no warning. No help, message or example uses them.
"""

from __future__ import annotations

from typing import NamedTuple


class Now(NamedTuple):
    """Today's word for an old option."""

    word: str
    value: object = None  # where the old option was a switch, the value that it gives to the new one


# How a model is fitted, in `bmsfit fit` and in a study's [models.NAME].
FITTING = {"bayes": Now("sample", True), "cluster": Now("cov_type", "cluster")}

# The flags, by command.
FLAGS = {
    "cv": {"model": Now("models")},
    "fit": {**FITTING, "table_seed": Now("seed")},
    "impact": {"in_force_at": Now("in_force")},
    "relativities": {
        "fit": Now("portfolio"),
        "level_lapses": Now("lapses_by_level"),
        "year_lapses": Now("lapses_by_year"),
        "level_factors": Now("claim_factors_by_level"),
        "year_factors": Now("claim_factors_by_year"),
    },
    "run": {"quiet": Now("progress", False)},
}

# The keys of a study's [decision].
DECISION = {"proposal": "proposed"}

# The kinds of sojourn.
SOJOURNS = {"nb": "negative_binomial", "table": "probabilities", "lapses": "lapse_rates", "data": "estimate"}
