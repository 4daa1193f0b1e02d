"""``bmsfit score``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsfit.cli.options import PanelSource, reads_panel, split_names
from bmsfit.cli.saved_panel import period_from, read_for

if TYPE_CHECKING:
    import pandas as pd

    from bmsfit.models.fitting.results import Fit
    from bmsfit.plans.book import InForce
    from bmsfit.plans.plan import RatingPlan


@reads_panel
def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved plan, or a saved fit.")],
    data: PanelSource,
    renewal: Annotated[bool, typer.Option("--renewal", help="Rate each policy's coming renewal.")] = False,
    in_force: Annotated[
        bool, typer.Option("--in-force", help="Only the policies whose cover has not ended by FILE's date.")
    ] = False,
    in_force_at: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="Only those whose cover has not ended by this year or date.")
    ] = None,
    keep: Annotated[list[str] | None, typer.Option(metavar="COL", help="A column of FILE to copy as well.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help=".csv, .xlsx or .parquet.")
    ] = None,
    no_exposure: Annotated[
        bool, typer.Option("--no-exposure", help="FILE has none: each contract is one year.")
    ] = False,
    no_first_period: Annotated[
        bool, typer.Option("--no-first-period", help="Take each policy's first row as its first insured period.")
    ] = False,
) -> None:
    """Price the contracts of a file with a saved plan or fit, and print them as CSV.

    FILE is read by the rules that the fit's own contracts were read by, unless you give others. It must hold each
    policy's earlier contracts too. The claims of its last one may be empty, except with --renewal.
    """
    from bmsfit._files.writing.outputs import check_outputs
    from bmsfit._files.writing.spreadsheets import print_csv, write_frame
    from bmsfit.models.severity_glm import SeverityFit
    from bmsfit.plans.book import InForce
    from bmsfit.plans.loading import load
    from bmsfit.plans.plan import as_plan

    outputs = {"--output": output, "--unmatched": data.options.get("unmatched")}
    check_outputs(outputs, [saved, *data.inputs])
    loaded: Fit | RatingPlan = load(saved)
    if renewal and isinstance(loaded, SeverityFit):
        raise ValueError("A SeverityGLM prices a claim, and not a contract, so it has no --renewal. Leave that out.")
    panel = read_for(loaded, data, {"exposure": no_exposure, "first_period": no_first_period})
    kept = [panel.resolve(name) for name in split_names(keep) or ()]
    # The other policies are left out before they are priced, so that their rows need not be sound.
    when = period_from(in_force_at) or in_force
    book = InForce.of(panel, when) if isinstance(loaded, SeverityFit) else as_plan(loaded, "FIT")._book(panel, when)
    if book.as_of is not None:
        typer.echo(f"Pricing the {book.description}", err=True)
    table = _renewals(loaded, book, kept) if renewal else _contracts(loaded, book, kept)
    if output is None:
        print_csv(table, index=False)
    else:
        write_frame(table, output, index=False, sheet="Renewals" if renewal else "Contracts")
        typer.echo(f"Wrote {len(table):,} {'policies' if renewal else 'contracts'} to {output}", err=True)


def _contracts(loaded: Fit | RatingPlan, book: InForce, kept: list[str]) -> pd.DataFrame:
    from bmsfit.models.severity_glm import SeverityFit
    from bmsfit.plans.plan import as_plan

    panel = book.panel
    if isinstance(loaded, SeverityFit):
        results = {"predicted": loaded._as_charged().predict(panel)}
    else:
        results = as_plan(loaded, "FIT")._scored(book)
    return _beside(panel.frame, [*panel.id, panel.period, *kept], results)


def _renewals(loaded: Fit | RatingPlan, book: InForce, kept: list[str]) -> pd.DataFrame:
    """A plan adds what each policy is charged for its full contract."""
    from bmsfit.plans.plan import as_plan

    plan = as_plan(loaded, "FIT")
    table = plan._renewal(book, charged=loaded is plan)
    results = {"last_period": table["last_period"], **table}
    return _beside(book.whole.frame.iloc[book.last_rows], [*book.panel.id, *kept], results)


def _beside(frame: pd.DataFrame, columns: list[str], results: dict[str, pd.Series]) -> pd.DataFrame:
    """The user's `columns`, and then the `results`. A result keeps its name, so a column of that name gives way."""
    own = frame[list(dict.fromkeys(columns))].rename(
        columns=lambda name: f"{name} (input)" if name in results else name
    )
    table = own.reset_index(drop=True).assign(**{name: values.array for name, values in results.items()})
    table.attrs = {}
    return table
