"""``bmsfit impact``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsfit.cli.options import PanelSource, reads_panel, split_names

if TYPE_CHECKING:
    import pandas as pd

    from bmsfit.studies.impact.results import PremiumImpact


@reads_panel
def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="The proposal: a saved fit or plan.")],
    data: PanelSource,
    current: Annotated[
        str, typer.Option(metavar="COL|FIT", help="Today's premium, or a saved fit or plan ending in .json.")
    ],
    cap: Annotated[
        str | None,
        typer.Option(metavar="X[,Y]", help="The largest change, such as 0.15, or the largest fall and rise."),
    ] = None,
    income: Annotated[float, typer.Option(metavar="X", help="The change of the total income, such as 0.03.")] = 0.0,
    expenses: Annotated[float | None, typer.Option(metavar="X", help="A fixed amount in each premium.")] = None,
    commission: Annotated[
        float | None, typer.Option(metavar="X", help="The share of each premium that is commission, such as 0.15.")
    ] = None,
    minimum_premium: Annotated[
        float | None, typer.Option(metavar="X", help="The least premium, before the cap.")
    ] = None,
    level: Annotated[str | None, typer.Option(metavar="COL", help="Today's level.")] = None,
    earned: Annotated[bool, typer.Option("--earned", help="Today's premium is for its row's exposure only.")] = False,
    renewal: Annotated[bool, typer.Option("--renewal", help="Rate the coming renewal, not today's contract.")] = False,
    in_force: Annotated[
        str | None,
        typer.Option(metavar="PERIOD", help="The year or date of the policies in force. Default: FILE's end."),
    ] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COL", help="A column by which to show the change.")] = None,
    amount: Annotated[
        str | None, typer.Option(metavar="COL", help="The cost of the claims, for the loss ratios. Default: the fit's.")
    ] = None,
    years: Annotated[int | None, typer.Option(metavar="N", help="Project so many renewals, such as 5.")] = None,
    closed: Annotated[bool, typer.Option("--closed", help="Project with no lapses and no new business.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PATH", help="Each policy's change: .csv, .xlsx or .parquet."),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Save the plan that charges these premiums, for score and export."),
    ] = None,
) -> None:
    """Compare today's premiums with those of a proposal, for the policies in force.

    Where the cost of the claims is known, it prints the loss ratios too.

    The columns of FILE are by default those of the fit, as for bmsfit score.
    """
    from bmsfit._files.writing.outputs import check_distinct, check_outputs
    from bmsfit._files.writing.spreadsheets import write_frame
    from bmsfit.cli.numbers import numbers
    from bmsfit.cli.saved_panel import period_from, read_for
    from bmsfit.plans.loading import load
    from bmsfit.plans.plan import as_plan
    from bmsfit.report.tables import table_of
    from bmsfit.studies.impact.study import premium_impact

    if closed and years is None:
        raise ValueError("--closed is for the projection. Ask for one, as in --years 5.")
    is_file = current.lower().endswith(".json")
    outputs = {"--output": output, "--unmatched": data.options.get("unmatched")}
    check_outputs(outputs)
    check_distinct(outputs | {"--save": save}, [saved, current if is_file else None, *data.inputs])
    proposed = as_plan(load(saved), "FIT", ValueError)
    today = as_plan(load(current), "--current", ValueError) if is_file else current
    sides: Any = numbers("--cap", cap)
    if sides is not None:
        sides = sides[0] if len(sides) == 1 else list(sides)
    impact = premium_impact(
        read_for(proposed, data, {}),
        today,
        proposed,
        cap=sides,
        income=income,
        expenses=expenses,
        commission=commission,
        minimum_premium=minimum_premium,
        level=level,
        earned=earned,
        renewal=renewal,
        in_force=period_from(in_force) or True,
    )
    frames = {f"By {name}": impact.by(name) for name in split_names(by) or ()}
    if {"current_level", "proposed_level"} <= set(impact.policies):
        frames["From today's level (rows) to the proposed one"] = impact.moves.rename(columns=str)
    frames |= _loss_ratios(impact, list(split_names(by) or ()), amount)
    if years is not None:
        frames["The years to come, with no cap"] = impact.project(years, closed=closed)
    if save is not None:
        impact.plan.save(save)
    if output is not None:
        write_frame(impact.policies, output, sheet="Policies")
    tables = (table_of(frame, title=title, digits=3).to_text() for title, frame in frames.items())
    print(repr(impact), f"The factor on the proposal's premiums is {impact.factor:.10g}.", *tables, sep="\n\n")


def _loss_ratios(impact: PremiumImpact, by: list[str], amount: str | None) -> dict[str, pd.DataFrame]:
    """Those of the book, by level and `by` each column. Unless `amount` asks for them, their lack is no error."""
    import warnings

    from bmsfit.errors import BmsfitWarning, DataError, warn
    from bmsfit.studies.impact.loss_ratios import NoMoney

    try:
        frames = {"Loss ratios": impact.loss_ratios(amount=amount)}
    except (NoMoney, DataError) as error:
        if amount is not None:
            raise
        if isinstance(error, DataError):
            warn(f"The loss ratios are left out. {error}")
        return {}
    for name in dict.fromkeys([*impact.policies.filter(like="_level"), *by]):
        try:
            with warnings.catch_warnings(action="ignore", category=BmsfitWarning):  # the first table has given them
                frames[f"Loss ratios by {name}"] = impact.loss_ratios(name, amount=amount)
        except DataError as error:
            warn(f"The loss ratios by {name} are left out. {error}")
    return frames
