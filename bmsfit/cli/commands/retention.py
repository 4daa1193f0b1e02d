"""``bmsfit retention``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from bmsfit.cli.calculators.scale_options import ScaleOptions
from bmsfit.cli.numbers import numbers
from bmsfit.cli.options import option, reads_table, refuse
from bmsfit.cli.signatures import grouped


@reads_table
@grouped
def command(
    reading: dict[str, Any],
    rules: ScaleOptions,
    rate: Annotated[float, option("X", "The accidents a year, reported or not.")],
    loss_mean: Annotated[float, option("X", "The mean loss of an accident.")],
    loss_cv: Annotated[float, option("X", "A loss's standard deviation over its mean.")],
    severity: Annotated[str, option("NAME", "gamma (default), lognormal, inverse_gaussian or pareto.")] = "gamma",
    dispersion: Annotated[float, option("X", "Counts have variance rate + X rate^2. Default: 0, Poisson.")] = 0.0,
    base_premium: Annotated[
        float | None, option("X", "The premium at a relativity of 1. Default: rate times mean loss.")
    ] = None,
    interest: Annotated[float, option("X", "The yearly rate. Default: 0.10, which is 10%.")] = 0.10,
    time: Annotated[float, option("X", "When the accident happens, from 0 to 1. Default: 1, at renewal.")] = 1.0,
    method: Annotated[str, option("NAME", "paper (default), or consistent: one value function.")] = "paper",
    max_iterations: Annotated[int, option("N", "Default: 1000.")] = 1_000,
    losses: Annotated[str | None, option("X,Y", "One year's losses in order, to see which to report.")] = None,
    level: Annotated[str | None, option("LEVEL", "The level or state for --losses. Default: entry.", "--level")] = None,
    output: Annotated[Path | None, option("FILE", "Write the table by level: .csv, .xlsx or .parquet.")] = None,
    as_json: Annotated[bool, option(None, "Print one JSON object.", "--json")] = False,
) -> None:
    """Find the losses that a driver does better to pay than to report, and what that does to claims and premiums.

    For example: bmsfit retention --scale italy --rate 0.1 --loss-mean 2000 --loss-cv 1.5
    """
    import bmsfit
    from bmsfit._files.writing.outputs import check_outputs
    from bmsfit._files.writing.spreadsheets import write_frame
    from bmsfit.cli.calculators import retention_inputs, retention_output

    check_outputs({"--output": output}, rules.sources)
    year = numbers("--losses", losses)
    if losses is None:
        refuse("There are no --losses to decide on", level=level)
    if not rules.reads_table:
        refuse("No rule table is read", **reading)
    chosen = rules.read(reading)
    if given := rules.given_relativities():
        chosen = chosen.with_relativities(given)
    if chosen.relativities is None:
        raise ValueError("The scale has no relativities. Give --relativities, or a column 'relativity' in its table.")

    found = bmsfit.optimal_retention(
        chosen,
        frequency=retention_inputs.frequency_from(rate, dispersion),
        severity=retention_inputs.severity_from(severity, loss_mean, loss_cv),
        base_premium=rate * loss_mean if base_premium is None else base_premium,
        interest=interest,
        time=time,
        method=method,
        max_iterations=max_iterations,
    )
    decisions = None if year is None else found.decide(year, level=level)
    if output is not None:
        write_frame(retention_output.as_frame(found), output, sheet="Retentions")
    print((retention_output.as_json if as_json else retention_output.as_text)(found, decisions))
