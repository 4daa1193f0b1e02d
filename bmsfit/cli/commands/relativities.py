"""``bmsfit relativities``."""

from __future__ import annotations

from typing import Any

import bmsfit
from bmsfit.cli.calculators.criterion_options import CriterionOptions
from bmsfit.cli.calculators.output_options import OutputOptions
from bmsfit.cli.calculators.portfolio_options import PortfolioOptions
from bmsfit.cli.calculators.scale_options import ScalesOptions
from bmsfit.cli.calculators.sojourn_options import SojournOptions
from bmsfit.cli.options import reads_table, refuse
from bmsfit.cli.signatures import grouped

_OF_ONE_FILE = ("sheet", "header", "text")  # the other options for reading are conventions, which hold for every file


@reads_table
@grouped
def command(
    reading: dict[str, Any],
    scales: ScalesOptions,
    book: PortfolioOptions,
    stay: SojournOptions,
    criterion: CriterionOptions,
    out: OutputOptions,
) -> None:
    """Find a scale's optimal relativities, or judge its own, or search for the best scale.

    For example: bmsfit relativities --top 9 --up 2 --rates 0.1,0.5,0.9 --variance 0.8
    """
    from bmsfit.cli.calculators.tariffs import Calculator

    out.check([*scales.sources, *book.files], can_save=book.portfolio is not None and scales.compare is None)
    if not scales.reads_table and not book.reads_table:
        refuse("No table is read", **reading)
    taken = _OF_ONE_FILE if scales.reads_table else ()
    risks = book.read({name: value for name, value in reading.items() if name not in taken})
    calculator = Calculator(risks, stay.read(risks.panel), scales, reading, book, criterion, out)

    if scales.compare is not None:
        compared = calculator.compared()
        compared.write(out.output)
        print(compared.as_json() if out.as_json else compared.as_text())
        return
    is_given = criterion.evaluate or scales.relativities is not None
    result = calculator.measured() if is_given else calculator.optimised()
    if out.save is not None and risks.fit is not None:
        bmsfit.RatingPlan(risks.fit, result.tariff, start=out.start).save(out.save)
    result.write(out.output, out.premiums)
    print(result.as_json() if out.as_json else result.as_text())
