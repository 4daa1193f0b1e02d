"""``bmsfit export``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from bmsfit.cli.options import PanelSource, may_read_panel, refuse
from bmsfit.cli.saved_panel import period_from, read_for
from bmsfit.errors import DataError, warn


@may_read_panel
def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved plan, or a saved fit.")],
    output: Annotated[Path, typer.Argument(metavar="PATH", help="An .xlsx file, or a folder for CSV files.")],
    data: PanelSource,
    factor: Annotated[float, typer.Option(metavar="X", help="A factor on the base rate, such as a claim's price.")] = 1,
    in_force_at: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="List the policies in force in this year or on this date.")
    ] = None,
    no_exposure: Annotated[
        bool, typer.Option("--no-exposure", help="The book has none: each contract is one year.")
    ] = False,
    no_first_period: Annotated[
        bool, typer.Option("--no-first-period", help="Take each policy's first row as its first insured period.")
    ] = False,
) -> None:
    """Write a plan as the tables that a rating engine takes.

    With --data, they also give the level and the premium of each policy in force. The book is read by the rules that
    the fit's own contracts were read by, unless you give others.
    """
    from bmsfit._files.writing.atomic import files_replaced_in
    from bmsfit._files.writing.outputs import check_distinct, check_outputs
    from bmsfit.plans.loading import load
    from bmsfit.plans.plan import as_plan
    from bmsfit.plans.tables.export import NOT_LIVE, rating_tables, tables_of

    inputs = [saved, *data.inputs] if data.path else [saved]
    unmatched = {"--unmatched": data.options.get("unmatched")}
    check_outputs(unmatched, inputs)
    for path in [output, *files_replaced_in(output)]:
        check_distinct({"PATH": path} | unmatched, inputs)
    plan = as_plan(load(saved), "FIT", ValueError)
    waived = {"exposure": no_exposure, "first_period": no_first_period}
    if not data.path:
        flags = {f"no_{role}": given or None for role, given in waived.items()}
        refuse("There is no --data to read", in_force_at=in_force_at, **flags, **data.options)
        tables = rating_tables(plan, factor=factor)
    else:
        try:
            panel = read_for(plan.fit, data, waived)
        except DataError as error:  # the file may hold no more than the columns of a curve
            if in_force_at is not None:
                raise
            tables = tables_of(plan, read_for(plan.fit, data, waived, covariates_only=True), factor, None)
            warn(f"{NOT_LIVE} {error}")
        else:
            tables = rating_tables(plan, panel, factor=factor, in_force=period_from(in_force_at) or True)
    tables.save(output)
    typer.echo(f"Wrote {len(tables.tables)} tables to {output}", err=True)
