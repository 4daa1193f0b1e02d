"""``bmsfit score``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsfit.cli.options import PanelSource, reads_panel, split_names
from bmsfit.cli.saved_panel import period_from, read_for
from bmsfit.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from bmsfit.panel.contracts.panel import Panel


@reads_panel
def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit, or a saved optimal tariff.")],
    data: PanelSource,
    renewal: Annotated[bool, typer.Option("--renewal", help="Rate each policy's coming renewal.")] = False,
    in_force: Annotated[
        bool, typer.Option("--in-force", help="Only the policies whose cover has not ended by FILE's latest row.")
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
    """Rate the contracts of a file with a saved fit, and print them as CSV.

    The columns for --id, --period, --exposure and --first-period are those of the fit, unless you name others. With
    the fit's period, its rows form contracts as the fit's did. The file must hold each policy's earlier contracts too.
    The claims of its last one may be empty, except with --renewal.
    """
    from bmsfit._files.writing.outputs import check_outputs
    from bmsfit._files.writing.spreadsheets import print_csv, write_frame
    from bmsfit.plans.loading import load

    outputs = {"--output": output, "--unmatched": data.options.get("unmatched")}
    check_outputs(outputs, [saved, *data.inputs])
    fit: Any = load(saved)
    if renewal and not hasattr(fit, "renewal"):
        raise ValueError(
            f"A {type(fit.model).__name__} does not rate a policy on its past, so it has no --renewal. Add the coming "
            "contracts to the file, and leave that option out."
        )
    panel = read_for(fit, data, {"exposure": no_exposure, "first_period": no_first_period})
    kept = [panel.resolve(name) for name in split_names(keep) or ()]
    if in_force or in_force_at is not None:
        panel = _in_force(panel, in_force_at)
    table = _renewals(fit, panel, kept) if renewal else _contracts(fit, panel, kept)
    if output is None:
        print_csv(table, index=False)
    else:
        write_frame(table, output, index=False, sheet="Renewals" if renewal else "Contracts")
        typer.echo(f"Wrote {len(table):,} {'policies' if renewal else 'contracts'} to {output}", err=True)


def _in_force(panel: Panel, when: str | None) -> Panel:
    """The others are left out before they are rated, so that their rows need not be sound."""
    layout = panel.internal.layout
    flags = panel.in_force(period_from(when)).to_numpy()
    if not flags.any():
        raise DataError(f"No policy is in force at {when}. Give an earlier period.")
    return panel.select(layout.unsort(flags[layout.policy]))


def _contracts(fit: Any, panel: Panel, kept: list[str]) -> pd.DataFrame:
    return _beside(panel.frame, [*panel.id, panel.period, *kept], fit._scored(panel))


def _renewals(fit: Any, panel: Panel, kept: list[str]) -> pd.DataFrame:
    layout = panel.internal.layout
    opened = layout.opening.nonzero()[0][layout.contract[layout.ends]]
    last, period = panel.frame.iloc[layout.user_rows(layout.ends)], panel.frame[panel.period]
    return _beside(
        last, [*panel.id, *kept], {"last_period": period.iloc[layout.user_rows(opened)], **fit.renewal(panel)}
    )


def _beside(frame: pd.DataFrame, columns: list[str], results: dict[str, pd.Series]) -> pd.DataFrame:
    """The user's `columns`, and then the `results`. A result keeps its name, so a column of that name gives way."""
    own = frame[list(dict.fromkeys(columns))].rename(
        columns=lambda name: f"{name} (input)" if name in results else name
    )
    table = own.reset_index(drop=True).assign(**{name: values.array for name, values in results.items()})
    table.attrs = {}
    return table
