"""The options that several commands share.

A command that reads a panel declares one parameter, and `reads_panel` puts the file and all its options in its place::

    @reads_panel
    def command(data: PanelSource, formula: Annotated[str, typer.Option()]) -> None:
        panel = data.read()

`reads_table` does the same for a command that reads another table, with the options for reading alone.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bmsfit.panel.panel import Panel

Command = Callable[..., None]


def _option(name: str, kind: Any, metavar: str | None, text: str, flag: str | None = None) -> inspect.Parameter:
    info = typer.Option(flag or f"--{name.replace('_', '-')}", metavar=metavar, help=text, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, info]
    )


_FILE = inspect.Parameter(
    "file",
    inspect.Parameter.KEYWORD_ONLY,
    annotation=Annotated[
        Path, typer.Argument(metavar="FILE", help="The contracts: CSV, Excel, Parquet, RData, RDS, SAS or Stata.")
    ],
)
_KEYS = (
    _option("id", list[str], "COL", "The policy's column. For several, repeat it or use commas."),
    _option("period", str, "COL", "The contract's year or start date."),
    _option("exposure", str, "COL", "The time insured, in years. With none, each is 1."),
    _option("first_period", str, "COL", "The period in which the policy was first insured."),
)
_SHAPE = (
    _option("wide", bool, None, "The file has a column a year, such as claims2023.", "--wide"),
    _option("wide_columns", list[str], "STEM", "As --wide, for these columns only, named without their year."),
    _option("claims", Path, "FILE", "A file of one row a claim, to count into the contracts."),
    _option("claim_id", list[str], "COL", "The policy's column in the claim file. Default: as --id."),
    _option("claim_date", str, "COL", "The claim's date or period in the claim file. Default: as --period."),
    _option("claim_amount", str, "COL", "An amount in the claim file, to total by contract."),
    _option("claim_type", str, "COL", "A category in the claim file, to count each of its values apart too."),
    _option("claim_count", str, "NAME", "The name of the new column of counts. Default: claims."),
    _option("claim_sheet", str, "NAME", "The sheet of the claim file."),
    _option("contract_start", str, "COL", "The contract's first day, for claims matched by date. Default: --period."),
    _option("contract_end", str, "COL", "The contract's last day, for claims matched by date."),
    _option("unmatched", Path, "CSV", "Write every claim that has no contract here, with the reason."),
)
_READING = (
    _option("sheet", str, "NAME", "The Excel sheet, or the data frame of an RData file."),
    _option("header", int, "LINE", "The line that holds the column names, from 1."),
    _option("encoding", str, "NAME", "The text encoding, such as cp1250."),
    _option("separator", str, "CHAR", "What parts the cells, such as ';' or tab."),
    _option("decimal", str, "CHAR", "The decimal mark: '.' or ','."),
    _option("thousands", str, "CHAR", "The mark between thousands."),
    _option("dayfirst", bool, None, "Whether 01/02/2024 is 1 February.", "--dayfirst/--no-dayfirst"),
    _option("text", list[str], "COL", "A column to keep as text, and so as a category."),
    _option(
        "merge_labels",
        bool,
        None,
        "Merge labels that differ only in case or spaces, or keep them apart.",
        "--merge-labels/--no-merge-labels",
    ),
)


@dataclass(frozen=True)
class PanelSource:
    """A panel's file, and the keywords of `bmsfit.read_panel` that the user gave."""

    path: Path
    options: Mapping[str, Any]

    def read(self, **defaults: Any) -> Panel:
        """Read the panel. `defaults`, such as a saved fit's id and period, stand for options that were not given."""
        options = {**defaults, **self.options}
        if missing := [f"--{name}" for name in ("id", "period") if not options.get(name)]:
            raise ValueError(f"Missing {' and '.join(missing)}. Name the columns, as in --id policy --period year.")
        if stems := options.pop("wide_columns", None):
            options["wide"] = stems

        from bmsfit.panel.read import read_panel

        return read_panel(self.path, **options)


def reads_panel(command: Command) -> Command:
    """Give `command` FILE and every option of `read_panel`. Its parameter ``data`` receives them as a `PanelSource`."""
    return _extend(command, "data", [_FILE, *_KEYS], [*_SHAPE, *_READING], lambda o: PanelSource(o.pop("file"), o))


def reads_table(command: Command) -> Command:
    """Give `command` the options for reading a table. Its parameter ``reading`` receives those given, as a dict."""
    return _extend(command, "reading", [], _READING, dict)


def _extend(
    command: Command,
    receiver: str,
    before: Sequence[inspect.Parameter],
    after: Sequence[inspect.Parameter],
    bundle: Callable[[dict[str, Any]], object],
) -> Command:
    """Typer builds a command from a signature, so this one gets `before` and `after` in place of `receiver`."""
    own = inspect.signature(command, eval_str=True).parameters
    names = list(own)
    kept = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own.values()]
    at = names.index(receiver)
    parameters = [*kept[:at], *before, *kept[at + 1 :], *after]

    @functools.wraps(command)
    def extended(**values: Any) -> None:
        shared = {parameter.name: split_names(values.pop(parameter.name)) for parameter in (*before, *after)}
        command(**values, **{receiver: bundle({name: value for name, value in shared.items() if value is not None})})

    extended.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return extended


def split_names(value: Any) -> Any:
    """The names of an option that may be repeated or hold commas. Any other value is returned as it is."""
    if not isinstance(value, list):
        return value
    return [name.strip() for names in value for name in names.split(",") if name.strip()] or None
