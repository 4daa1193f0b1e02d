"""The options that say what is shown, written and saved of a tariff."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import bmsfit
from bmsfit._files.cells.ranges import read_range
from bmsfit.cli.numbers import numbers
from bmsfit.cli.options import option, refuse

if TYPE_CHECKING:
    import pandas as pd

    from bmsfit.scales.portfolio.classes import Portfolio
    from bmsfit.scales.tariffs.tariff import Tariff


@dataclass(frozen=True)
class OutputOptions:
    """The further measures, the files, and the form of what is printed."""

    efficiency: Annotated[str | None, option("X,Y", "Add the mean premium and efficiency at these rates.")] = None
    bayes_years: Annotated[str | None, option("N", "Add the Bayes premium's measures after these years.")] = None
    output: Annotated[Path | None, option("FILE", "Write the table by level here: .csv, .xlsx or .parquet.")] = None
    premiums: Annotated[Path | None, option("FILE", "Write each class's premium at each level here.")] = None
    save: Annotated[Path | None, option("PATH", "Save the tariff with its fit, for bmsfit score and export.")] = None
    start: Annotated[str | None, option("COL", "For --save: the level in force at each policy's first row.")] = None
    as_json: Annotated[bool, option(None, "Print one JSON object.", "--json")] = False

    def check(self, inputs: Sequence[str | Path | None], *, can_save: bool) -> None:
        """Refuse, before the work, a file that cannot be written or that would replace one of the `inputs`."""
        from bmsfit._files.writing.outputs import check_distinct, check_outputs

        tables = {"--output": self.output, "--premiums": self.premiums}
        check_outputs(tables)
        check_distinct(tables | {"--save": self.save}, inputs)
        if self.save is None:
            refuse("No tariff is saved", start=self.start)
        elif not can_save:
            raise ValueError("--save needs one scale, and a fit to give the a priori rates, as in --portfolio FIT.")

    def bayes(self, portfolio: Portfolio) -> pd.DataFrame | None:
        """The measures of the Bayes premium, if they are asked for."""
        if self.bayes_years is None:
            return None
        return bmsfit.evaluate_bayes(portfolio, read_range("--bayes-years", self.bayes_years))

    def by_rate(self, tariff: Tariff) -> pd.DataFrame | None:
        """The mean premium and the efficiency by claim rate, if they are asked for."""
        from bmsfit.cli.calculators.tariff_output import by_claim_rate

        rates = numbers("--efficiency", self.efficiency)
        return None if rates is None else by_claim_rate(tariff, rates)
