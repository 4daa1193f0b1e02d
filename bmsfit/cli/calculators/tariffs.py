"""The three questions of ``bmsfit relativities``. Each refuses the options that it would not use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bmsfit.cli.calculators.criterion_options import CriterionOptions
from bmsfit.cli.calculators.output_options import OutputOptions
from bmsfit.cli.calculators.portfolio_options import PortfolioOptions, Risks
from bmsfit.cli.calculators.scale_options import ScalesOptions
from bmsfit.cli.calculators.tariff_output import Compared, Result
from bmsfit.cli.options import refuse
from bmsfit.scales.internal import given_scale
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.tariffs.calculators import evaluate_tariff, relativities
from bmsfit.scales.tariffs.comparison import compare_scales
from bmsfit.scales.tariffs.search import search_scales


@dataclass(frozen=True, eq=False)
class Calculator:
    """A portfolio and its sojourn, with the options of the command."""

    risks: Risks
    sojourn: Sojourn | None
    scales: ScalesOptions
    reading: Mapping[str, Any]  # for a rule table
    book: PortfolioOptions
    criterion: CriterionOptions
    out: OutputOptions

    def compared(self) -> Compared:
        """Several scales side by side."""
        portfolio, criterion, out = self.risks.portfolio, self.criterion, self.out
        single = {"evaluate": criterion.evaluate or None, "premiums": out.premiums, "efficiency": out.efficiency}
        unused = self.scales.for_one_scale | single | criterion.anchor | self.book.sampling
        refuse("--compare gives one row for each of its scales", **unused)
        bayes, scales = out.bayes(portfolio), self.scales.compared(self.reading)
        table = compare_scales(scales, portfolio, sojourn=self.sojourn, **criterion.optimum)
        return Compared(table, portfolio.note, bayes)

    def measured(self) -> Result:
        """A scale's own relativities, or those of ``--relativities``."""
        portfolio, criterion, out = self.risks.portfolio, self.criterion, self.out
        scale = self.scales.read(self.reading) if self.scales.grid() is None else None
        refuse(
            "A given table is measured, not optimised", **criterion.optimum, **criterion.anchor, **self.book.sampling
        )
        if scale is None or (self.scales.relativities is None and scale.relativities is None):
            raise ValueError("--evaluate needs one scale, with relativities of its own or with --relativities.")
        tariff = evaluate_tariff(scale, portfolio, relativities=self.scales.given_relativities(), sojourn=self.sojourn)
        tariff = tariff.rebalanced() if criterion.rebalance else tariff
        return Result(tariff, None, None, out.by_rate(tariff), out.bayes(portfolio))

    def optimised(self) -> Result:
        """The best relativities of the scale, or of the best scale of a search. Those of a fit get intervals."""
        risks, criterion, out = self.risks, self.criterion, self.out
        settings = {"sojourn": self.sojourn, "rebalance": criterion.rebalance, **criterion.optimum}
        bayes = out.bayes(risks.portfolio)  # first, so that a mistake in its years does not wait for a long search
        if (grid := self.scales.grid()) is None:
            scale, ranking = self.scales.read(self.reading), None
        else:
            search = search_scales(risks.portfolio, **grid, **settings)
            scale, ranking = given_scale(search.best), search.table
        settings |= criterion.anchor
        if risks.fit is None or self.book.draws == 0:
            refuse("There are no draws", **self.book.sampling)
            tariff, intervals = relativities(scale, risks.portfolio, **settings), None
        else:
            intervals = risks.fit.relativities(scale, **self.book.sampling, **risks.keywords, **settings)
            tariff = intervals.tariff
        return Result(tariff, ranking, intervals, out.by_rate(tariff), bayes)
