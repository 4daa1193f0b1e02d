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

from bmsfit.panel.contracts.roles import ROLES

if TYPE_CHECKING:
    from bmsfit.panel.contracts.panel import Panel

Command = Callable[..., None]


def option(metavar: str | None, text: str, *flags: str) -> Any:
    """A command's own option. Its help `text` states any default."""
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def refuse(reason: str, **options: Any) -> None:
    """Raise a `ValueError` if any of `options` is given, so that none is ignored in silence."""
    given = [_flag(name) for name, value in options.items() if value is not None]
    if given:
        raise ValueError(f"{reason}, so leave out {', '.join(given)}.")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def parameter(name: str, kind: Any, metavar: str | None, text: str, flag: str | None = None) -> inspect.Parameter:
    """An option for `extend` to give to several commands."""
    info = option(metavar, text, flag or _flag(name))
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, info]
    )


_FILE = inspect.Parameter(
    "file",
    inspect.Parameter.KEYWORD_ONLY,
    annotation=Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="The contracts: CSV, Excel, Parquet, R, SAS or Stata. Several are stacked."
        ),
    ],
)
_KEYS = tuple(parameter(name, role["kind"], role["metavar"], role["help"]) for name, role in ROLES.items())
_SHAPE = (
    parameter("wide", bool, None, "The file has a column a year, such as claims2023.", "--wide"),
    parameter("wide_columns", list[str], "STEM", "As --wide, for these columns only, named without their year."),
    parameter("period_from_name", bool, None, "Take each file's or sheet's year from its name.", "--period-from-name"),
    parameter("join", list[Path], "FILE", "A file of more columns, with one row a policy or one row a contract."),
    parameter("join_id", list[str], "COL", "The policy's column in that file. Default: as --id."),
    parameter("join_period", str, "COL", "The period's column in that file. Default: as --period, if it has one."),
    parameter("join_sheet", list[str], "NAME", "The sheet of that file."),
    parameter("fill_missing", list[str], "COL=VALUE", "A value for the empty cells of a column."),
    parameter("derive", list[str], "NAME=EXPRESSION", 'A new column, as in "n=damage + theft". May be repeated.'),
    parameter("drop_missing", list[str], "COL", "Leave out the rows where this column is empty."),
    parameter("where", str, "CONDITION", "Take only these rows, as in \"cover == 'motor' and year >= 2015\"."),
    parameter("duplicates", str, "RULE", "For rows of one policy and period: identical, first or last."),
    parameter("claims", list[Path], "FILE", "A file of one row a claim, to count into the contracts. May be repeated."),
    parameter("claim_id", list[str], "COL", "The policy's column in the claim file. Default: as --id."),
    parameter("claim_date", str, "COL", "The claim's date or period in the claim file. Default: as --period."),
    parameter("claim_amount", str, "COL", "An amount in the claim file, to total by contract."),
    parameter("claim_type", str, "COL", "A category in the claim file, to count each of its values apart too."),
    parameter("claim_count", str, "NAME", "The name of the new column of counts. Default: claims."),
    parameter("claims_per_row", str, "COL", "The number of claims that each row of the claim file stands for, or 1."),
    parameter("claim_where", str, "CONDITION", "Count only these claims, as in \"status != 'void'\"."),
    parameter("claim_duplicates", str, "RULE", "For equal rows of the claim file: identical (count once) or keep."),
    parameter("nil_claims", str, "RULE", "For claims with no payment in --claim-amount: drop or keep. Default: keep."),
    parameter("claim_sheet", list[str], "NAME", "The sheet of the claim file."),
    parameter("unmatched", Path, "FILE", "Write every claim that has no contract here: .csv, .xlsx or .parquet."),
)
_SHEET = parameter("sheet", str, "NAME", "The Excel sheet, or the data frame of an RData file.")
_SHEETS = parameter(
    "sheet", list[str], "NAME", "The Excel sheet or R data frame. Repeat it, or give '*', to stack some."
)
_WHOLE_NAMES = {"file", "join", "claims", "sheet", "join_sheet", "claim_sheet"}  # a comma is part of such a name
_READING = (
    parameter("header", int, "LINE", "The line that holds the column names, from 1."),
    parameter("encoding", str, "NAME", "The text encoding, such as cp1250."),
    parameter("separator", str, "CHAR", "What parts the cells, such as ';' or tab."),
    parameter("decimal", str, "CHAR", "The decimal mark: '.' or ','."),
    parameter("thousands", str, "CHAR", "The mark between thousands."),
    parameter("dayfirst", bool, None, "Whether 01/02/2024 is 1 February.", "--dayfirst/--no-dayfirst"),
    parameter("text", list[str], "COL", "A column to keep as text, and so as a category."),
    parameter(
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

    path: Path | list[Path]
    options: Mapping[str, Any]

    @property
    def inputs(self) -> list[Any]:
        """Every file that is read, for the check that no output replaces one."""
        return [self.path, self.options.get("claims"), self.options.get("join")]

    @property
    def keywords(self) -> dict[str, Any]:
        """The options as `read_panel` names them."""
        options = dict(self.options)
        if stems := options.pop("wide_columns", None):
            options["wide"] = stems
        return options

    def read(self, **defaults: Any) -> Panel:
        """Read the panel. `defaults`, such as a saved fit's id and period, stand for options that were not given."""
        options = {**defaults, **self.keywords}
        if missing := [f"--{name}" for name in ("id", "period") if not options.get(name)]:
            raise ValueError(f"Missing {' and '.join(missing)}. Name the columns, as in --id policy --period year.")

        from bmsfit.panel.reading.read import read_panel

        return read_panel(self.path, **options)


def reads_panel(command: Command) -> Command:
    """Give `command` FILE and every option of `read_panel`. Its parameter ``data`` receives them as a `PanelSource`."""
    return extend(
        command, "data", [_FILE, *_KEYS], [*_SHAPE, _SHEETS, *_READING], lambda o: PanelSource(o.pop("file"), o)
    )


def may_read_panel(command: Command) -> Command:
    """As `reads_panel`, with the option ``--data`` for FILE. Where that is not given, the source's path is empty."""
    file = parameter("file", list[Path], "FILE", "The contracts of the book. Repeat it to stack files.", "--data")
    options = [*_KEYS, *_SHAPE, _SHEETS, *_READING]
    return extend(command, "data", [file], options, lambda o: PanelSource(o.pop("file", []), o))


def reads_table(command: Command) -> Command:
    """Give `command` the options for reading a table. Its parameter ``reading`` receives those given, as a dict."""
    return extend(command, "reading", [], [_SHEET, *_READING], dict)


def extend(
    command: Command,
    receiver: str,
    before: Sequence[inspect.Parameter],
    after: Sequence[inspect.Parameter],
    bundle: Callable[[dict[str, Any]], object],
) -> Command:
    """Typer builds a command from a signature, so this one gets `before` and `after` in place of `receiver`."""
    own = inspect.signature(command, eval_str=True).parameters
    names = list(own)
    kept = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in own.values()]
    at = names.index(receiver)
    parameters = [*kept[:at], *before, *kept[at + 1 :], *after]

    @functools.wraps(command)
    def extended(**values: Any) -> None:
        shared = {each.name: _tidy(each.name, values.pop(each.name)) for each in (*before, *after)}
        command(**values, **{receiver: bundle({name: value for name, value in shared.items() if value is not None})})

    extended.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    extended.__annotations__ = {each.name: each.annotation for each in parameters}
    return extended


def _tidy(name: str, value: Any) -> Any:
    if name in _WHOLE_NAMES and isinstance(value, list):
        return value[0] if len(value) == 1 else value or None
    if name in ("fill_missing", "derive", "drop_missing") and value == [""]:  # so a saved fit's rule is turned off
        return ()
    return (value or None) if name == "derive" else split_names(value)  # an expression may hold commas


def split_names(value: Any) -> Any:
    """The names of an option that may be repeated or hold commas. Any other value is returned as it is."""
    if not isinstance(value, list):
        return value
    return [name.strip() for names in value for name in names.split(",") if name.strip()] or None
