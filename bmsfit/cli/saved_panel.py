"""The contracts that a command rates with a saved fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bmsfit.cli.fitted_columns import text_columns
from bmsfit.cli.options import PanelSource
from bmsfit.errors import DataError

if TYPE_CHECKING:
    from bmsfit.panel.contracts.panel import Panel


def read_for(fit: Any, data: PanelSource, waived: dict[str, bool]) -> Panel:
    """The panel, with the fit's own columns wherever the user names none."""
    source, history = fit._source, getattr(getattr(fit, "model", None), "history", None)
    needs_start = source.roles.renewal_months or (history and history.method != "none")
    optional = {
        "exposure": source.roles.exposure if hasattr(fit, "log_probabilities") or hasattr(fit, "levels") else None,
        "first_period": source.roles.first_period if needs_start else None,
    }
    flags = {key: key.replace("_", "-") for key in optional}
    for key in optional:
        if waived[key] and key in data.options:
            raise ValueError(f"Give --{flags[key]} or --no-{flags[key]}, not both.")
    optional = {key: name for key, name in optional.items() if name and not waived[key] and key not in data.options}
    options = {"id": source.roles.id, "period": source.roles.period, **optional, **data.options}
    if not options.keys() & {"segments", "renewal_months"} and "period" not in data.options:
        options |= {"segments": source.roles.segments, "renewal_months": source.roles.renewal_months}
    if not (options.get("wide") or options.get("wide_columns")):
        times = {str(options.get(key)).casefold() for key in ("period", "first_period")}
        options["text"] = [
            *options.get("text", ()),
            *(name for name in text_columns(fit) if name.casefold() not in times),
        ]
    try:
        panel = PanelSource(data.path, options).read()
    except DataError as error:
        flag = next((flags[key] for key, name in optional.items() if f"no column {name!r}" in str(error)), None)
        if flag is None:
            raise
        raise DataError(f"{error} The fit used it: name its column with --{flag}, or pass --no-{flag}.") from None
    if waived["exposure"] and source.roles.exposure in panel.frame:
        raise ValueError(f"--no-exposure is for a file with no column {source.roles.exposure!r}, and this one has it.")
    return panel


def period_from(text: str | None) -> int | str | None:
    """A year as a number, and a date as it was typed."""
    return int(text) if text is not None and text.strip().isdigit() else text
