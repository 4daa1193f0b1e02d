"""``bmsfit relativities``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from bmsfit.cli.options import reads_table


def _option(metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def _refuse(reason: str, **options: Any) -> None:
    """No option is ignored in silence."""
    given = [f"--{name.replace('_', '-')}" for name, value in options.items() if value is not None]
    if given:
        raise ValueError(f"{reason}, so leave out {', '.join(given)}.")


@reads_table
def command(
    reading: dict[str, Any],
    scale: Annotated[str | None, _option("NAME|FILE", "ireland, italy, korea, or a rule table.", "--scale")] = None,
    top: Annotated[str | None, _option("N", "A step scale's highest level. Several, as in 5-15, are searched.")] = None,
    up: Annotated[str | None, _option("N", "The levels climbed for each claim.")] = None,
    penalty: Annotated[str | None, _option("N", "The claim-free years after a claim that earn nothing.")] = None,
    entry: Annotated[str | None, _option("LEVEL", "The level of a new policy.")] = None,
    percent: Annotated[bool | None, _option(None, "Whether a table's relativities are percentages.")] = None,
    fit: Annotated[Path | None, _option("PATH", "A saved random-effect fit, to give the portfolio.")] = None,
    classes: Annotated[Path | None, _option("FILE", "A table of classes: rate, weight, severity, class.")] = None,
    classes_sheet: Annotated[str | None, _option("NAME", "The sheet of that table.")] = None,
    rates: Annotated[str | None, _option("X,Y", "The classes' claim rates.")] = None,
    weights: Annotated[str | None, _option("X,Y", "The classes' sizes. Default: equal.")] = None,
    severities: Annotated[str | None, _option("X,Y", "The classes' mean claim sizes.")] = None,
    variance: Annotated[float | None, _option("X", "The variance of a gamma effect.")] = None,
    sigma2: Annotated[float | None, _option("X", "The log variance of a lognormal effect.")] = None,
    severity_variance: Annotated[float | None, _option("X", "As --variance, for a severity effect.")] = None,
    severity_sigma2: Annotated[float | None, _option("X", "As --sigma2, for a severity effect.")] = None,
    rho: Annotated[float | None, _option("X", "Join the two effects by a Gaussian copula.")] = None,
    theta: Annotated[float | None, _option("X", "Join the two effects by a Frank copula.")] = None,
    dispersion: Annotated[float | None, _option("X", "Negative binomial counts, given the effect.")] = None,
    sojourn: Annotated[
        str | None, _option("KIND:X", "nb:MEAN, geometric:MEAN, uniform:LONGEST, table:P1,P2,... or lapses:Q1,Q2,...")
    ] = None,
    method: Annotated[
        str | None, _option("NAME", "shared (default), norberg, full, individual, unbiased, none.")
    ] = None,
    monotone: Annotated[bool, _option(None, "Never charge less at a worse level.", "--monotone")] = False,
    max_spread: Annotated[float | None, _option("X", "The most that highest over lowest relativity may be.")] = None,
    by: Annotated[str | None, _option("NAME", "What a search ranks by: hmse (default) or fix.")] = None,
    evaluate: Annotated[bool, _option(None, "Measure the scale's own relativities instead.", "--evaluate")] = False,
    rebalance: Annotated[bool, _option(None, "Scale the table so that income meets claims.", "--rebalance")] = False,
    output: Annotated[Path | None, _option("CSV", "Write the table by level here.")] = None,
    as_json: Annotated[bool, _option(None, "Print one JSON object.", "--json")] = False,
) -> None:
    """Find a scale's optimal relativities, or judge its own, or search for the best scale.

    For example: bmsfit relativities --top 9 --up 2 --rates 0.1,0.5,0.9 --variance 0.8
    """
    import bmsfit
    from bmsfit.cli import calculator_inputs as inputs
    from bmsfit.cli import tariff_output

    if fit is not None:
        _refuse(
            "The fit gives the portfolio",
            classes=classes,
            rates=rates,
            weights=weights,
            severities=severities,
            variance=variance,
            sigma2=sigma2,
            dispersion=dispersion,
            rho=rho,
            theta=theta,
            severity_variance=severity_variance,
            severity_sigma2=severity_sigma2,
        )
        loaded = bmsfit.load(fit)
        if not hasattr(loaded, "portfolio"):
            raise ValueError(
                f"{fit.name} holds a fit with no random effect, so it gives no portfolio. Fit one that has."
            )
        portfolio = loaded.portfolio()
    elif classes is None and rates is None:
        raise ValueError("Give a portfolio: --rates 0.1,0.5, --classes FILE or --fit PATH.")
    else:
        effect = inputs.effect_from((variance, sigma2), (severity_variance, severity_sigma2), rho, theta)
        if classes is not None:
            _refuse("The file gives the classes", rates=rates, weights=weights, severities=severities)
            # The options for reading are the scale table's, if there is one. Only conventions hold for both files.
            own = {name: reading[name] for name in reading if not scale or name not in ("sheet", "header", "text")}
            own |= {"sheet": classes_sheet} if classes_sheet else {}
            portfolio = inputs.portfolio_from_file(classes, effect, dispersion or 0, own)
        else:
            portfolio = bmsfit.Portfolio(
                inputs.numbers("--rates", rates),
                inputs.numbers("--weights", weights),
                effect=effect,
                severities=inputs.numbers("--severities", severities),
                dispersion=dispersion or 0,
            )

    stay, ranking = inputs.sojourn_from(sojourn), None
    settings: dict[str, Any] = {"method": method or "shared", "monotone": monotone, "max_spread": max_spread}
    chosen, grid = None, {}
    if scale is not None:
        _refuse("--scale gives the rules", top=top, up=up, penalty=penalty, by=by)
        chosen = inputs.scale_from(scale, entry, percent, reading)
    elif top is None or up is None:
        raise ValueError("Give a scale: --top 9 --up 2, --scale italy or --scale FILE.")
    else:
        steps = {"top": top, "up": up, "penalty": penalty, "entry": entry}
        grid = {name: inputs.whole_numbers(f"--{name}", text) for name, text in steps.items() if text is not None}
        if by is None and all(len(values) == 1 for values in grid.values()):
            chosen = bmsfit.Scale.step(**{name: values[0] for name, values in grid.items()})

    if evaluate:
        _refuse("--evaluate optimises nothing", method=method, monotone=monotone or None, max_spread=max_spread)
        if chosen is None or chosen.relativities is None:
            raise ValueError("--evaluate needs a named scale, or a --scale table with a column 'relativity'.")
        tariff = bmsfit.evaluate_tariff(chosen, portfolio, sojourn=stay)
    elif chosen is not None:
        tariff = bmsfit.relativities(chosen, portfolio, sojourn=stay, **settings)
    else:
        search = bmsfit.search_scales(portfolio, by=by or "hmse", sojourn=stay, **grid, **settings)
        tariff, ranking = search.best, search.table
    if rebalance:
        tariff = tariff.rebalanced()
    if output is not None:
        tariff_output.write_table(tariff, output)
    print((tariff_output.as_json if as_json else tariff_output.as_text)(tariff, ranking))
