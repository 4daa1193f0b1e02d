"""A plan as the plain tables that a rating engine takes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bmsfit._files.writing.atomic import atomic_folder
from bmsfit._files.writing.notebook import as_html
from bmsfit.errors import BmsfitWarning, DataError, warn
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.contracts.periods import Period
from bmsfit.plans.book import InForce
from bmsfit.plans.experience import Posterior, Score
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.plan import RatingPlan, as_plan
from bmsfit.plans.tables import items
from bmsfit.plans.tables.factors import RatingFactor, rating_factors
from bmsfit.plans.tables.files import write_folder, write_sheets
from bmsfit.plans.tables.going_live import going_live
from bmsfit.plans.tables.levels import scale_items, scale_tables
from bmsfit.plans.tables.modifier import modifier_items, modifier_table, prior_tables
from bmsfit.plans.tables.points import on_points
from bmsfit.plans.terms import Terms
from bmsfit.scales import checks

NOT_LIVE = "The tables policies and go-live are left out, as the plan cannot quote these policies."
_FACTORS = ["part", "term", "table", "power", "base_category", "use", "interpolate", "caution"]


@dataclass(frozen=True, eq=False, repr=False)
class RatingTables:
    """What `rating_tables` returns.

    Attributes
    ----------
    tables : dict of DataFrame
        By the names of their files or sheets.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> bf.rating_tables(bf.BMS("all_claims ~ region").fit(panel)).save("tariff.xlsx")
    """

    tables: dict[str, pd.DataFrame]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tables, unrounded and atomically: as a workbook if `path` ends in .xlsx, or as a folder of CSV."""
        suffix = Path(path).suffix.lower()
        if suffix == ".xlsx":
            write_sheets(self.tables, path)
        elif suffix in (".csv", ".xls", ".parquet", ".json"):
            raise ValueError(f"There are several tables, so give a folder or an .xlsx file, not {Path(path).name!r}.")
        else:
            with atomic_folder(path) as draft:
                self._write_files(draft)

    def _write_files(self, folder: Path) -> None:
        write_folder(self.tables, folder)

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{name}\n{table.to_string(index=False, max_rows=40)}" for name, table in self.tables.items()
        )

    def _repr_html_(self) -> str:
        return as_html(*(part for pair in self.tables.items() for part in pair))


def rating_tables(
    tariff: Any, panel: Panel | None = None, *, factor: float = 1.0, in_force: bool | Period = True
) -> RatingTables:
    """The tables from which any system can work out the premiums of a plan's `quote`.

    A premium is the base rate, times the exposure, times one multiplier for each row of the table ``factors``, times
    the relativity of the policy's level or its experience modifier. Then come the plan's commercial terms, which the
    table ``base`` states.

    Parameters
    ----------
    tariff : fit or RatingPlan
        A plan such as `PremiumImpact.plan`, or a fit of claim counts.
    panel : Panel, optional
        The book. It adds the tables ``policies`` and ``go-live``, and its values to the table of each spline.
    factor : float
        A factor on the base rate, such as the price of a claim. A plan from `premium_impact` has its own.
    in_force : bool, period or date
        The policies to take from `panel`, as for `Panel.in_force`. False takes all.

    Returns
    -------
    RatingTables
        The tables, with a ``save`` for CSV and Excel.

    Raises
    ------
    ValueError
        If tables cannot price every policy that the plan does, as under Kappa-N.

    Warns
    -----
    BmsfitWarning
        If a multiplier is near zero or huge, or if the plan cannot quote the policies of `panel`.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> list(bf.rating_tables(bf.BMS("all_claims ~ region").fit(panel)).tables)
    ['base', 'factors', 'factor-1', 'relativities', 'rules']
    """
    plan = as_plan(tariff, "tariff")
    if panel is None:
        if in_force is not True:
            raise ValueError("in_force chooses among the policies of a panel. Give the panel too.")
        return tables_of(plan, None, factor, None)
    require_panel(panel)
    try:
        book = plan._book(panel, in_force)
    except DataError as error:
        if in_force is not True:
            raise
        warn(f"{NOT_LIVE} {error}")
        book = None
    return tables_of(plan, panel, factor, book)


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """The plan is asked about the same book several times, and repeats its doubts each time."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=BmsfitWarning) as caught:
            yield
    finally:
        for text in dict.fromkeys(str(each.message) for each in caught):
            warn(text)


@_each_warning_once()
def tables_of(plan: RatingPlan, panel: Panel | None, factor: float, book: InForce | None) -> RatingTables:
    """`panel` serves the curves, and `book` the tables for going live."""
    plan = on_points(plan)
    _check(plan, factor)
    plan._warn_of_fit()
    own, predictors = plan._experience, plan.fit._as_charged()._predictors
    constants, factors = zip(*(rating_factors(predictor, panel) for predictor in predictors), strict=True)
    tables, base, relativity = _factor_tables(factors), list(items.base_rate(plan, constants, factor)), None
    if isinstance(own, OnScale):
        tables, relativity = tables | scale_tables(own, plan._table), "relativity of the policy's level"
        base += [*scale_items(own, constants[0]), *items.claim_rules(plan)]
    elif isinstance(own, Posterior):
        (tables["modifier"], accuracy), relativity = modifier_table(own.fit), "modifier"
        tables |= prior_tables(own.fit)
        base += [*modifier_items(own.fit, constants), accuracy, *items.claim_rules(plan)]
    if plan._size is not None and plan._moves_by_level:
        base.append(_by_level(plan._size.elasticity, on_scale=isinstance(own, OnScale)))
        relativity = relativity if isinstance(own, OnScale) else "modifier, raised to the power 1 + elasticity"
    today = _today_tables(plan)
    base += [
        *items.filled_cells(plan),
        *items.controls(plan),
        *items.commercial_terms(plan, base[0].value, bool(today)),
    ]
    base.append(items.steps(plan, relativity))
    if book is not None:
        try:
            live, notes = going_live(plan if factor == 1 else plan._with(_terms=Terms(price=factor)), book)
            tables, base = tables | live, base + notes
        except DataError as error:
            warn(f"{NOT_LIVE} {error}")
    return RatingTables({"base": pd.DataFrame(base)} | tables | today)


def _check(plan: RatingPlan, factor: float) -> None:
    if not checks.number("factor", factor, 0):
        raise ValueError("factor must be above zero.")
    if factor != 1 and plan._terms is not None:
        raise ValueError(
            "This plan has its base rate from premium_impact already, so a factor would be applied twice. Leave it "
            "out. For other premiums, give premium_impact another income."
        )
    own = plan._experience
    if isinstance(own, Score) and not isinstance(own, OnScale):
        raise ValueError(
            f"This {plan.fit._title()} fit has no rule table: one level and one count of claims do not settle its next "
            "level. Export a BMS with yearly limits and no jump of 0, a TableBMS, or a random effect."
        )
    if isinstance(own, Score) and own.is_fractional:
        raise ValueError(
            "An artificial history of expected claims puts policies between the levels, where a table has no premium. "
            "Round the fit's levels into a column, fit again with start naming that column, and export that fit."
        )


def _by_level(elasticity: float, *, on_scale: bool) -> items.Item:
    meaning = "The mean claim is in proportion to the relativity of the frequency, raised to this power."
    if on_scale:
        use = "The table relativities has that in it already: it holds the relativities that are charged."
    else:
        use = "The modifier is that of the frequency, so the relativity that is charged is modifier^(1 + elasticity)."
    return items.Item("elasticity", elasticity, f"{meaning} {use}")


def _factor_tables(by_part: tuple[list[RatingFactor], ...]) -> dict[str, pd.DataFrame]:
    """``factors``, each term's table in the formulas' order, and then the further tables that some terms need."""
    factors = [(part, own) for part, found in zip(items.PARTS, by_part, strict=False) for own in found]
    rows, tables = [], dict[str, pd.DataFrame]()
    for number, (part, own) in enumerate(sorted(factors, key=lambda pair: not pair[1].is_own), 1):
        name = f"factor-{number}"
        tables[name] = own.table
        rows.append([part, own.term, name, own.power, own.base_category, own.use, own.interpolate, own.caution])
        if own.caution:
            warn(f"Check the table {name}, of {own.term!r}, before it is used. {own.caution}")
    return {"factors": pd.DataFrame(rows, columns=_FACTORS)} | tables


def _today_tables(plan: RatingPlan) -> dict[str, pd.DataFrame]:
    """The tables of the tariff that a cap is measured from, if it is one."""
    if not (plan._terms and plan._terms.cap and isinstance(plan._today, RatingPlan)):
        return {}
    try:
        return {f"today-{name}": table for name, table in tables_of(plan._today, None, 1.0, None).tables.items()}
    except ValueError as error:
        warn(f"The cap is measured from today's tariff, whose premiums must come from your own system. {error}")
        return {}
