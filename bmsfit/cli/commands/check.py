"""``bmsfit check``."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from bmsfit.cli.options import PanelSource, option, reads_panel, split_names
from bmsfit.cli.saved_panel import read_for


@reads_panel
def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved plan, or a saved fit.")],
    data: PanelSource,
    by: Annotated[list[str] | None, option("COL", "A column, year or level. Each gets a table. Default: year.")] = None,
    against: Annotated[
        str | None, option("FIT|COL", "For a double lift: a saved fit or plan, or a column of premiums.")
    ] = None,
    bands: Annotated[int | None, option("N", "The bands of the lift, and of each column of numbers.")] = None,
    output: Annotated[Path | None, option("PATH", "Write the tables to a workbook, .xlsx.", "--output", "-o")] = None,
    plot: Annotated[Path | None, option("PATH", "Draw the tables, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Set a saved plan's or fit's predictions against the claims of a file: by column, and in bands of the premium.

    The columns for --id, --period and --exposure are those of the fit, unless you name others.

    For example: bmsfit check fit.json contracts.csv --by year,region --against premium --plot check.png
    """
    from bmsfit._files.writing.outputs import check_distinct
    from bmsfit._files.writing.spreadsheets import write_workbook
    from bmsfit.models.severity_glm import SeverityFit
    from bmsfit.plans.loading import load
    from bmsfit.plans.plan import RatingPlan, as_plan
    from bmsfit.studies.lift import lift

    for flag, path, suffixes in [("--output", output, [".xlsx"]), ("--plot", plot, [".png", ".svg", ".pdf"])]:
        if path is not None and path.suffix.lower() not in suffixes:
            raise ValueError(f"{flag} takes a name that ends in {' or '.join(suffixes)}, not {path.name}.")
    outputs = {"--output": output, "--plot": plot, "--unmatched": data.options.get("unmatched")}
    check_distinct(outputs, [saved, *data.inputs])

    def as_charged(path: Path | str) -> RatingPlan | SeverityFit:
        loaded = load(path)
        return loaded._as_charged() if isinstance(loaded, SeverityFit) else as_plan(loaded, "FIT", ValueError)

    fit = as_charged(saved)
    other = as_charged(against) if against is not None and against.lower().endswith(".json") else against
    panel = read_for(fit, data, {})

    def has_bands(name: str) -> bool:
        return panel.internal.has(name) and panel.resolve(name) != panel.period

    by_column = {
        name: fit.actual_vs_expected(panel, name, bands=bands if has_bands(name) else None)
        for name in split_names(by) or ["year"]
    }
    # Premiums in money are judged on the cost, where both sides have them.
    amounts = all(
        isinstance(own, str | None) or (isinstance(own, RatingPlan) and own.fit._has_amounts) for own in (fit, other)
    )
    settings: dict[str, Any] = {"bands": 10 if bands is None else bands, "amounts": amounts}
    lifts = {"lift": lift(fit, panel, **settings)}
    if other is not None:
        lifts["double lift"] = lift(fit, panel, against=other, **settings)
    tables = {f"by {name}": table for name, table in by_column.items()} | lifts
    if plot is not None:
        _draw(plot, list(by_column.values()), lifts, [saved.stem, Path(against or "").stem], amounts)
    if output is not None:
        write_workbook(tables, output)
    if as_json:
        rows = {name: table.reset_index(allow_duplicates=True) for name, table in tables.items()}
        print(json.dumps({name: _records(table) for name, table in rows.items()}))
    else:
        print("\n\n".join(f"{_title(name, amounts)}\n{_text(table)}" for name, table in tables.items()))


def _title(name: str, amounts: bool) -> str:
    return (
        f"Actual against expected, {name}" if name.startswith("by ") else name.capitalize() + " of the cost" * amounts
    )


def _text(table: Any) -> str:
    formats = {name: ("{:.3f}" if name.startswith(("ratio", "std_error")) else "{:,.1f}").format for name in table}
    return table.to_string(formatters=formats, na_rep="")


def _records(table: Any) -> Any:
    """A category's column comes first, under a name that cannot clash with those of the measures."""
    table = table.set_axis(["category" if table.columns[0] != "band" else "band", *table.columns[1:]], axis=1)
    return json.loads(table.to_json(orient="records", double_precision=15, date_format="iso", default_handler=str))


def _draw(path: Path, by_column: list[Any], lifts: dict[str, Any], names: list[str], amounts: bool) -> None:
    from matplotlib.figure import Figure

    from bmsfit._files.writing.atomic import atomic_file
    from bmsfit.report.plots import experience as plots

    count = len(by_column) + len(lifts)
    figure = Figure((6.4, 3.2 * count), layout="constrained")
    axes = iter(figure.subplots(count, squeeze=False)[:, 0])
    for table in by_column:
        plots.actual_vs_expected(table, amounts=amounts, ax=next(axes))
    for number, table in enumerate(lifts.values(), 1):
        plots.draw_lift(table, names[:number], amounts=amounts, ax=next(axes))
    with atomic_file(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=150)
