"""``bmsfit relativities``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from bmsfit.cli.options import option, reads_table, refuse


@reads_table
def command(
    reading: dict[str, Any],
    scale: Annotated[
        str | None, option("NAME|FILE", "A country, such as italy or france, a rule table, or a saved fit.", "--scale")
    ] = None,
    special_rule: Annotated[bool, option(None, "Belgium's rule of four claim-free years.", "--special-rule")] = False,
    compare: Annotated[str | None, option("A,B", "Compare these scales instead, each given as for --scale.")] = None,
    top: Annotated[str | None, option("N", "A step scale's highest level. Several, as in 5-15, are searched.")] = None,
    up: Annotated[str | None, option("N", "The levels climbed for each claim.")] = None,
    penalty: Annotated[str | None, option("N", "The claim-free years after a claim that earn nothing.")] = None,
    entry: Annotated[str | None, option("LEVEL", "The level of a new policy.")] = None,
    percent: Annotated[bool | None, option(None, "Whether the given relativities are percentages.")] = None,
    fit: Annotated[Path | None, option("PATH", "A saved random-effect fit, to give the portfolio.")] = None,
    term: Annotated[float | None, option("X", "The exposure of a full contract. Default: as the book shows.")] = None,
    data: Annotated[Path | None, option("FILE", "Contracts with the fit's columns, to take the classes from.")] = None,
    driven_by: Annotated[
        Path | None, option("PATH", "A saved fit of the count that moves the scale. Needs --data.")
    ] = None,
    draws: Annotated[
        int | None, option("N", "The draws behind a fit's intervals, or 0 for none. Default: 400.")
    ] = None,
    alpha: Annotated[float | None, option("X", "What the intervals leave out. Default: 0.05.", "--alpha")] = None,
    seed: Annotated[int | None, option("N", "The seed of those draws. Default: 0.")] = None,
    classes: Annotated[
        Path | None, option("FILE", "A table: rate, weight, severity, class, variance or sigma2, driving_rate.")
    ] = None,
    classes_sheet: Annotated[str | None, option("NAME", "The sheet of that table.")] = None,
    rates: Annotated[str | None, option("X,Y", "The classes' claim rates.")] = None,
    weights: Annotated[str | None, option("X,Y", "The classes' sizes. Default: equal.")] = None,
    severities: Annotated[str | None, option("X,Y", "The classes' mean claim sizes.")] = None,
    variance: Annotated[float | None, option("X", "The variance of a gamma effect.")] = None,
    sigma2: Annotated[float | None, option("X", "The log variance of a lognormal effect.")] = None,
    severity_variance: Annotated[float | None, option("X", "As --variance, for a severity effect.")] = None,
    severity_sigma2: Annotated[float | None, option("X", "As --sigma2, for a severity effect.")] = None,
    rho: Annotated[float | None, option("X", "Join the two effects by a Gaussian copula.")] = None,
    theta: Annotated[float | None, option("X", "Join the two effects by a Frank copula.")] = None,
    driving_rates: Annotated[str | None, option("X,Y", "The classes' rates of the count that moves the scale.")] = None,
    driving_variance: Annotated[float | None, option("X", "As --variance, for that count. Default: the same.")] = None,
    driving_sigma2: Annotated[float | None, option("X", "As --sigma2, for that count.")] = None,
    driving_rho: Annotated[
        float | None, option("X", "Joins the two counts' effects. Default: 1, or estimated.")
    ] = None,
    dispersion: Annotated[float | None, option("X", "Negative binomial counts, given the effect.")] = None,
    sojourn: Annotated[
        str | None,
        option("KIND:X", "nb:MEAN, geometric:MEAN, uniform:LONGEST, table:P1,P2,..., lapses:Q1,Q2,... or data."),
    ] = None,
    tail_lapse: Annotated[float | None, option("Q", "For --sojourn data: the lapse rate of later years.")] = None,
    class_entry: Annotated[list[str] | None, option("CLASS:LEVEL", "A class's own entry level. Repeatable.")] = None,
    class_sojourn: Annotated[list[str] | None, option("CLASS:KIND:X", "A class's own stay. Repeatable.")] = None,
    level_lapses: Annotated[str | None, option("L:Q,L:Q", "Further chances of lapsing, at some levels.")] = None,
    year_lapses: Annotated[str | None, option("Q,Q", "Further chances of lapsing, by year from entry.")] = None,
    level_factors: Annotated[str | None, option("L:X,L:X", "Factors on the claim rate, at some levels.")] = None,
    year_factors: Annotated[str | None, option("X,Y", "Factors on the claim rate, by year from entry.")] = None,
    method: Annotated[
        str | None, option("NAME", "shared (default), norberg, full, individual, unbiased, none.")
    ] = None,
    monotone: Annotated[bool, option(None, "Never charge less at a worse level.", "--monotone")] = False,
    linear: Annotated[bool, option(None, "Make the table a straight line in the level.", "--linear")] = False,
    max_spread: Annotated[float | None, option("X", "The most that highest over lowest relativity may be.")] = None,
    anchor_level: Annotated[str | None, option("LEVEL", "The level at which the full method's table is fixed.")] = None,
    anchor_value: Annotated[float | None, option("X", "That level's relativity.")] = None,
    by: Annotated[str | None, option("NAME", "What a search ranks by: hmse (default) or fix.")] = None,
    evaluate: Annotated[bool, option(None, "Measure the scale's own relativities instead.", "--evaluate")] = False,
    given: Annotated[
        str | None, option("X,Y", "Measure this table, one value a level, instead.", "--relativities")
    ] = None,
    rebalance: Annotated[bool, option(None, "Scale the table so that income meets claims.", "--rebalance")] = False,
    efficiency: Annotated[str | None, option("X,Y", "Add the mean premium and efficiency at these rates.")] = None,
    bayes_years: Annotated[str | None, option("N", "Add the Bayes premium's measures after these years.")] = None,
    output: Annotated[Path | None, option("FILE", "Write the table by level here: .csv, .xlsx or .parquet.")] = None,
    premiums: Annotated[Path | None, option("FILE", "Write each class's premium at each level here.")] = None,
    save: Annotated[Path | None, option("PATH", "Save the tariff with its --fit, for bmsfit score and export.")] = None,
    start: Annotated[str | None, option("COL", "For --save: the level in force at each policy's first row.")] = None,
    as_json: Annotated[bool, option(None, "Print one JSON object.", "--json")] = False,
) -> None:
    """Find a scale's optimal relativities, or judge its own, or search for the best scale.

    For example: bmsfit relativities --top 9 --up 2 --rates 0.1,0.5,0.9 --variance 0.8
    """
    import bmsfit
    from bmsfit._files.cells.ranges import read_range
    from bmsfit._files.writing.outputs import check_distinct, check_outputs
    from bmsfit.cli import calculator_inputs as inputs
    from bmsfit.cli import tariff_output
    from bmsfit.scales import checks
    from bmsfit.scales.internal import given_scale

    sources = [scale] if compare is None else [name.strip() for name in compare.split(",")]
    tables = any(map(inputs.is_table, sources))
    outputs = {"--output": output, "--premiums": premiums}
    check_outputs(outputs)
    check_distinct(outputs | {"--save": save}, [*sources, classes, fit, driven_by, data])
    if save is None:
        refuse("No tariff is saved", start=start)
    elif fit is None or compare is not None:
        raise ValueError("--save needs one scale, and the --fit whose a priori rates the tariff is to use.")
    if not any(map(inputs.is_belgium, sources)):
        refuse("Only the scale belgium has a special rule", special_rule=special_rule or None)
    if classes is None:
        refuse("There is no --classes file", classes_sheet=classes_sheet)
        if not tables and data is None:
            refuse("No table is read", **reading)
    # The options for reading are the scale table's, if there is one. Only conventions hold for the other file too.
    own = {name: value for name, value in reading.items() if not (tables and name in ("sheet", "header", "text"))}
    if given is None and not tables:
        refuse("No relativities are read", percent=percent)
    if seed is not None:
        checks.whole("--seed", seed, 0)
    sampling: dict[str, Any] = {"draws": draws or None, "alpha": alpha, "seed": seed}
    fitted = panel = None
    book: dict[str, Any] = {"term": term, "driving_rho": driving_rho}
    if fit is not None:
        refuse(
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
            driving_rates=driving_rates,
            driving_variance=driving_variance,
            driving_sigma2=driving_sigma2,
        )
        if driven_by is None:
            refuse("There is no --driven-by fit", driving_rho=driving_rho)
        elif data is None:
            raise ValueError("--driven-by needs the contracts too, to match the two fits' classes. Add --data FILE.")
        fitted, driver = inputs.fit_from(fit), None if driven_by is None else inputs.fit_from(driven_by)
        if data is not None:
            panel = inputs.panel_from(data, [fitted] if driver is None else [fitted, driver], own)
        book |= {"panel": panel, "driven_by": driver}
        portfolio = fitted.portfolio(**book)
    elif classes is None and rates is None:
        raise ValueError("Give a portfolio: --rates 0.1,0.5, --classes FILE or --fit PATH.")
    else:
        refuse("Intervals come from a --fit", **sampling)
        refuse("There is no --fit, and the rates are claims a contract", term=term, data=data, driven_by=driven_by)
        margins = (variance, sigma2), (severity_variance, severity_sigma2), (driving_variance, driving_sigma2)
        stated = inputs.Stated(*margins, rho, theta, driving_rho, dispersion)
        lists = {"rates": rates, "weights": weights, "severities": severities, "driving_rates": driving_rates}
        if classes is not None:
            refuse("The file gives the classes", **lists)
            portfolio = inputs.portfolio_from_file(
                classes, stated, own | ({"sheet": classes_sheet} if classes_sheet else {})
            )
        else:
            values = (inputs.numbers(f"--{name.replace('_', '-')}", text) for name, text in lists.items())
            portfolio = stated.portfolio(dict(zip(("rate", "weight", "severity", "driving_rate"), values, strict=True)))
    if sojourn != "data":
        refuse("The sojourn is not estimated from --data", tail_lapse=tail_lapse)
    stay = inputs.sojourn_from(sojourn, (level_lapses, year_lapses), (level_factors, year_factors), panel, tail_lapse)
    if stay is None:
        extras = {"level_lapses": level_lapses, "year_lapses": year_lapses, "level_factors": level_factors}
        by_class = {"class_entry": class_entry or None, "class_sojourn": class_sojourn or None}
        refuse("With no --sojourn policies stay for ever", **extras, year_factors=year_factors, **by_class)
    else:
        stay = inputs.with_classes(stay, class_entry, class_sojourn)
    settings: dict[str, Any] = {"method": method or "shared", "sojourn": stay, "monotone": monotone, "linear": linear}
    settings["max_spread"] = max_spread
    anchor: dict[str, Any] = {"anchor_level": anchor_level, "anchor_value": anchor_value}
    bayes = None if bayes_years is None else bmsfit.evaluate_bayes(portfolio, read_range("--bayes-years", bayes_years))

    if compare is not None:
        rules = {"scale": scale, "top": top, "up": up, "penalty": penalty, "entry": entry, "by": by}
        single = {"evaluate": evaluate or None, "relativities": given, "premiums": premiums, "efficiency": efficiency}
        refuse("--compare gives one row for each of its scales", **rules, **single, **anchor, **sampling)
        scales = {name: inputs.scale_from(name, None, percent, reading, special_rule) for name in sources if name}
        compared = tariff_output.Compared(bmsfit.compare_scales(scales, portfolio, **settings), portfolio.note, bayes)
        compared.write(output)
        print(compared.as_json() if as_json else compared.as_text())
        return

    chosen = None
    grid: dict[str, Any] = {}
    if scale is not None:
        refuse("--scale gives the rules", top=top, up=up, penalty=penalty, by=by)
        chosen = inputs.scale_from(scale, entry, percent if given is None else False, reading, special_rule)
    elif top is None or up is None:
        raise ValueError("Give a scale: --top 9 --up 2, --scale italy or --scale FILE.")
    else:
        steps = {"top": top, "up": up, "penalty": penalty, "entry": entry}
        grid = {name: read_range(f"--{name}", text) for name, text in steps.items() if text is not None}
        if by is None and all(len(values) == 1 for values in grid.values()):
            chosen = bmsfit.Scale.step(**{name: values[0] for name, values in grid.items()})

    ranking = intervals = None
    if evaluate or given is not None:
        unused = {"method": method, "monotone": monotone or None, "max_spread": max_spread, **anchor, **sampling}
        refuse("A given table is measured, not optimised", **unused, linear=linear or None)
        if chosen is None or (given is None and chosen.relativities is None):
            raise ValueError("--evaluate needs one scale, with relativities of its own or with --relativities.")
        table = inputs.relativities_from(given, percent)
        tariff = bmsfit.evaluate_tariff(chosen, portfolio, relativities=table, sojourn=stay)
        tariff = tariff.rebalanced() if rebalance else tariff
    else:
        settings["rebalance"] = rebalance
        if chosen is None:
            search = bmsfit.search_scales(portfolio, by=by or "hmse", **grid, **settings)
            chosen, ranking = given_scale(search.best), search.table
        if fitted is None or draws == 0:
            refuse("There are no draws", **sampling)
            tariff = bmsfit.relativities(chosen, portfolio, **settings, **anchor)
        else:
            sampling = {name: value for name, value in sampling.items() if value is not None}
            intervals = fitted.relativities(chosen, **sampling, **book, **settings, **anchor)
            tariff = intervals.tariff

    points = inputs.numbers("--efficiency", efficiency)
    by_rate = None if points is None else tariff_output.by_claim_rate(tariff, points)
    result = tariff_output.Result(tariff, ranking, intervals, by_rate, bayes)
    if save is not None and fitted is not None:
        bmsfit.RatingPlan(fitted, tariff, start=start).save(save)
    result.write(output, premiums)
    print(result.as_json() if as_json else result.as_text())
