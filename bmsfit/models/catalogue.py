"""The models and their options by name, for the commands, study files and saved fits.

Each model declares the rest in its own class. This module imports none of them, so that the commands start quickly.
"""

from __future__ import annotations

import dataclasses
import datetime
import difflib
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import bmsfit
from bmsfit._files.cells.ranges import read_range
from bmsfit.errors import first_few, suggest
from bmsfit.scales.catalogue import build_scale

if TYPE_CHECKING:
    from bmsfit.models.fitting.model import Model
    from bmsfit.models.fitting.results import Fit

MODELS = {
    "glm": "CountGLM",
    "kappa_n": "KappaN",
    "bms": "BMS",
    "table": "TableBMS",
    "mvnb": "MVNB",
    "poisson_lognormal": "PoissonLognormal",
    "frequency_severity": "FrequencySeverity",
    "severity": "SeverityGLM",
}

# The kinds of value that an option takes in a study file.
TEXT, NAMES, WHOLE, NUMBER, FLAG, RANGE = (str,), (str, list), (int,), (float, int), (bool,), (int, str, list)


class Option(NamedTuple):
    """How the commands and study files offer one keyword of the models."""

    metavar: str | None
    help: str
    kinds: tuple[type, ...] = TEXT
    choice: bool = False  # one of a few names, which may be spelt loosely
    flag: str | None = None  # the commands' name for it, where the keyword is another option's flag

    @property
    def is_range(self) -> bool:
        return set(RANGE) <= set(self.kinds)


_RANGE = "A number, a range such as 1-10, or a list such as 2,4."

OPTIONS = {
    "family": Option(
        "NAME", "poisson (default), nb1, nb2, pig1 or pig2. Severity: gamma or inverse_gaussian.", choice=True
    ),
    "scope": Option("COL", "The counts that drive the score. Several columns get a jump each.", NAMES),
    "jump": Option("N", f"The levels that a claim adds. {_RANGE}", (*RANGE, dict)),
    "level_min": Option("N", "The lowest level, as for --jump. Entry is at 100.", RANGE),
    "level_max": Option("N", "The highest level, as for --jump.", RANGE),
    "run_length": Option("N", "The claim-free years in a row that earn a bonus, as for --jump.", RANGE),
    "run_bonus": Option("N", "The extra steps down that such a run earns. Default: 1.", RANGE),
    "search": Option("NAME", "screen (default), exhaustive or coordinate.", choice=True),
    "limits": Option("NAME", "yearly (default), or final to limit the final score only.", choice=True),
    "rating_from": Option(
        "PERIOD", "The first period to fit. Earlier contracts give only their claims.", (int, datetime.date, str)
    ),
    "history": Option(
        "NAME", "For years with unknown claims: none (default), expected, mvnb or claim_free.", choice=True
    ),
    "history_years": Option("N", "Hide the claims that lie more than N years before --rating-from.", WHOLE),
    "history_horizon": Option("N", "The most years of history, known and artificial together.", WHOLE),
    "start": Option("COL", "The level in force at each policy's first row."),
    "by_rate": Option(None, "Let the weight of past claims depend on the policy's a priori rate.", FLAG),
    "levels": Option("N", f"For TableBMS: the number of levels. {_RANGE} Default: 6-16.", RANGE),
    "scale": Option(
        "SCALE", "For TableBMS: given rules, as the name of a published scale or the file of a rule table."
    ),
    "entry": Option("N", "For TableBMS: the level of a new policy. Level 1 is the best.", WHOLE),
    "max_spread": Option("X", "For TableBMS: the most that the highest relativity may be, times the lowest.", NUMBER),
    "max_rise": Option("X", "For TableBMS: the largest rise of the relativity at a renewal, such as 0.25.", NUMBER),
    "smoothing": Option("X", "For TableBMS: the penalty on uneven steps. By default it is chosen.", NUMBER),
    "seed": Option("N", "For TableBMS: the seed of its search. Default: 0.", WHOLE, flag="table_seed"),
    "severity": Option("F", "The formula of the amounts. It makes any model of counts a PurePremium."),
    "by_level": Option(None, "With --severity: let the claim size move with the level.", FLAG),
    "copula": Option("NAME", "For FrequencySeverity: gaussian (default), frank or independent.", choice=True),
    "large_loss": Option("AMOUNT", "For models of amounts: cap each claim here, and spread the excess.", NUMBER),
    "claims": Option("COL", "For SeverityGLM: the column of claim counts. Default: claims.", flag="counts"),
}
# How a model is fitted: the keyword of `fit`, or else the method `sample` and its keywords.
FITTING = {
    "cov_type": Option("NAME", "The standard errors: nonrobust (default), or cluster, by policy.", choice=True),
    "sample": Option(None, "Sample a random-effect model's posterior.", FLAG),
}
SAMPLING = {
    "draws": Option("N", "For --sample: the draws of each chain.", WHOLE),
    "tune": Option("N", "For --sample: the draws that tune a chain.", WHOLE),
    "chains": Option("N", "For --sample: the number of chains.", WHOLE),
    "target_accept": Option("X", "For --sample: raise it towards 1 to cure divergences. Default: 0.8.", NUMBER),
}
PRICING = ("severity", "large_loss", "by_level")  # these make a model of counts alone a PurePremium
WITH_AMOUNTS = ("frequency_severity", "severity")  # the other models
_HISTORY = {"history": "method", "history_years": "years", "history_horizon": "horizon"}


def model_name(name: str) -> str:
    """The key of `MODELS` that `name` means. ``KappaN``, ``kappa-n`` and ``kappa_n`` are one name."""
    spellings = {_squeeze(spelling): key for key, title in MODELS.items() for spelling in (key, title)}
    if _squeeze(str(name)) == "purepremium":
        raise ValueError(
            "For a PurePremium, name its model of counts, such as BMS, and give it severity, the formula of the "
            "amounts, such as 'amount ~ region'."
        )
    if (key := spellings.get(_squeeze(str(name)))) is None:
        nearest = difflib.get_close_matches(_squeeze(str(name)), spellings, n=1)
        meant = MODELS[spellings[nearest[0]]] if nearest else name
        raise ValueError(f"Unknown model {name!r}. {suggest(meant, MODELS.values())}")
    return key


def model_options(name: str) -> list[str]:
    """The options that the model takes, beside its formula."""
    key = model_name(name)
    _, *options = (field.name for field in dataclasses.fields(getattr(bmsfit, MODELS[key])))
    if key not in WITH_AMOUNTS:
        options += [option for option in PRICING if option != "by_level" or key != "glm"]  # a GLM has no levels
    return [*options, *(list(_HISTORY)[1:] if "history" in options else [])]


def build_model(name: str, formula: str, options: Mapping[str, Any]) -> Model[Fit]:
    """The model `name`, from plain values.

    The options are the model's own keywords. A range is text such as ``"1-10"``, a list or a number. A `History` is
    given by ``history``, ``history_years`` and ``history_horizon``. An option that the model does not take is an error.
    A model of counts with ``severity`` is a `PurePremium`.
    """
    name, options = MODELS[model_name(name)], dict(options)
    allowed = model_options(name)
    for option in options:
        if option not in allowed:
            if owners := [other for other in MODELS.values() if option in model_options(other)]:
                raise ValueError(f"The model {name!r} takes no {option}. That option is for {first_few(owners)}.")
            raise ValueError(f"The model {name!r} has no option {option!r}. {suggest(option, allowed)}")
    pricing = {} if model_name(name) in WITH_AMOUNTS else {key: options.pop(key) for key in PRICING if key in options}
    if "severity" in pricing:
        counts = build_model(name, formula, options)
        severity = bmsfit.SeverityGLM(pricing["severity"], claims=counts._counts, large_loss=pricing.get("large_loss"))
        return bmsfit.PurePremium(counts, severity, by_level=pricing.get("by_level", False))
    lacking = [key for key, value in pricing.items() if value is not False]
    if lacking or (model_name(name) == "frequency_severity" and "severity" not in options):
        subject = f"With {lacking[0]}, the" if lacking else "The"
        raise ValueError(
            f"{subject} model {name!r} needs severity, the formula of the amounts, such as 'amount ~ region'."
        )
    for option, value in options.items():
        if OPTIONS[option].is_range:
            options[option] = _candidates(option, value)
    if history := {_HISTORY[option]: options.pop(option) for option in options.keys() & _HISTORY}:
        options["history"] = bmsfit.History(**history)
    if isinstance(options.get("rating_from"), str) and options["rating_from"].strip().isdigit():
        options["rating_from"] = int(options["rating_from"])
    if isinstance(options.get("scale"), str | os.PathLike):
        options["scale"] = build_scale(options["scale"])
    return getattr(bmsfit, name)(formula, **options)


def _candidates(option: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {column: _candidates(option, own) for column, own in value.items()}
    if not isinstance(value, str):
        return value
    values = read_range(option, value)
    return values[0] if len(values) == 1 else values


def _squeeze(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).casefold()
