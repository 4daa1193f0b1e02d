"""The options that describe a model, for the commands that fit one."""

from __future__ import annotations

from typing import Any

from bmsfit.cli.options import Command, extend, parameter

_RANGE = "A number, a range such as 1-10, or a list such as 2,4."
_OPTIONS = (
    parameter("family", str, "NAME", "poisson (default), nb1, nb2, pig1 or pig2. Severity: gamma or inverse_gaussian."),
    parameter("scope", list[str], "COL", "The counts that drive the score. Several columns get a jump each."),
    parameter("jump", str, "N", f"The levels that a claim adds. {_RANGE}"),
    parameter("level_min", str, "N", "The lowest level, as for --jump. Entry is at 100."),
    parameter("level_max", str, "N", "The highest level, as for --jump."),
    parameter("run_length", str, "N", "The claim-free years in a row that earn a bonus, as for --jump."),
    parameter("run_bonus", str, "N", "The extra steps down that such a run earns. Default: 1."),
    parameter("search", str, "NAME", "screen (default), exhaustive or coordinate."),
    parameter("rating_from", str, "PERIOD", "The first period to fit. Earlier contracts give only their claims."),
    parameter("history", str, "NAME", "For years with unknown claims: none (default), expected, mvnb or claim_free."),
    parameter("history_years", int, "N", "Hide the claims that lie more than N years before --rating-from."),
    parameter("history_horizon", int, "N", "The most years of history, known and artificial together."),
    parameter("severity", str, "F", "For frequency-severity: the formula of the amounts."),
    parameter("copula", str, "NAME", "For frequency-severity: gaussian (default), frank or independent."),
    parameter("counts", str, "COL", "For severity: the column of claim counts. Default: claims."),
)


def takes_model_options(command: Command) -> Command:
    """Give `command` every model's options. Its parameter ``options`` receives those given, for `build_model`."""
    return extend(command, "options", _OPTIONS, [], _as_keywords)


def _as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    # --claims names a claim file, so SeverityGLM's keyword of that name is --counts here.
    return {"claims" if name == "counts" else name: value for name, value in given.items()}
