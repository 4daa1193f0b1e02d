"""The contracts that a command rates with a saved fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bmsfit.cli.options import PanelSource
from bmsfit.errors import DataError

if TYPE_CHECKING:
    from bmsfit.models.fitting.results import Fit
    from bmsfit.panel.contracts.panel import Panel
    from bmsfit.plans.plan import RatingPlan


def read_for(
    fit: Fit | RatingPlan, data: PanelSource, waived: Mapping[str, bool], *, covariates_only: bool = False
) -> Panel:
    """The panel, read as the fit's was wherever the user says nothing.

    `waived` has a key for each option such as ``--no-exposure`` that the command has, and says whether it was given.
    """
    from bmsfit.plans import reading
    from bmsfit.plans.plan import RatingPlan

    fit = fit.fit if isinstance(fit, RatingPlan) else fit
    without = dict.fromkeys(role for role, given in waived.items() if given)
    for role in without.keys() & data.options.keys():
        raise ValueError(f"Give --{_flag(role)} or --no-{_flag(role)}, not both.")
    try:
        panel = reading.read_for(fit, data.path, covariates_only=covariates_only, **data.keywords, **without)
    except reading.MissingRole as error:
        waive = f", or pass --no-{_flag(error.role)}" if error.role in waived else ""
        raise DataError(
            f"{error.problem} The fit used it: name its column with --{_flag(error.role)}{waive}."
        ) from None
    if "exposure" in without and (name := fit._source.roles.exposure) in panel.frame:
        raise ValueError(f"--no-exposure is for a file with no column {name!r}, and this one has it.")
    return panel


def _flag(role: str) -> str:
    return role.replace("_", "-")


def period_from(text: str | None) -> int | str | None:
    """A year as a number, and a date as it was typed."""
    return int(text) if text is not None and text.strip().isdigit() else text
