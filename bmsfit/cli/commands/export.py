"""``bmsfit export``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit, or a saved optimal tariff.")],
    output: Annotated[Path, typer.Argument(metavar="PATH", help="An .xlsx file, or a folder for CSV files.")],
    factor: Annotated[float, typer.Option(metavar="X", help="A factor on the base rate, such as a claim's price.")] = 1,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Contracts, at whose values a spline is tabled.")
    ] = None,
) -> None:
    """Write a tariff's base rate, multipliers, relativities and rule table."""
    from bmsfit._files.writing.outputs import check_outputs
    from bmsfit.panel.reading.read import read_panel
    from bmsfit.plans.loading import load
    from bmsfit.plans.plan import as_plan
    from bmsfit.plans.tables.export import rating_tables

    if output.suffix.lower() == ".xlsx":
        check_outputs({"PATH": output}, [saved, data])
    tariff = as_plan(load(saved), "FIT", ValueError)
    roles = tariff.fit._source.roles
    panel = None if data is None else read_panel(data, id=roles.id, period=roles.period, segments=True)
    tables = rating_tables(tariff, panel, factor=factor)
    tables.save(output)
    typer.echo(f"Wrote {len(tables.tables)} tables to {output}", err=True)
