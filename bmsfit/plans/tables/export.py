"""A tariff as the plain tables that a rating engine takes."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmsfit._files.writing.atomic import atomic_folder
from bmsfit._files.writing.notebook import as_html
from bmsfit._files.writing.spreadsheets import write_frame, write_workbook
from bmsfit.panel.contracts.panel import Panel, require_panel
from bmsfit.panel.formulas.formula import parse_formula
from bmsfit.plans.experience import Posterior, Score
from bmsfit.plans.on_scale import OnScale
from bmsfit.plans.plan import as_plan
from bmsfit.plans.tables.factors import rating_factors
from bmsfit.scales import checks

_FACTORS = ["term", "table", "power", "base_category", "use"]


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
            write_workbook(self.tables, path, index=False)
        elif suffix in (".csv", ".xls", ".parquet", ".json"):
            raise ValueError(f"There are several tables, so give a folder or an .xlsx file, not {Path(path).name!r}.")
        else:
            with atomic_folder(path) as draft:
                self._write_files(draft)

    def _write_files(self, folder: Path) -> None:
        for name, table in self.tables.items():
            write_frame(table, folder / f"{name}.csv", index=False)

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{name}\n{table.to_string(index=False, max_rows=40)}" for name, table in self.tables.items()
        )

    def _repr_html_(self) -> str:
        return as_html(*(part for pair in self.tables.items() for part in pair))


def rating_tables(tariff: Any, panel: Panel | None = None, *, factor: float = 1.0) -> RatingTables:
    """The base rate, the multipliers, the relativities and the rule table, from which any system can price a policy.

    A premium is the base rate, times the exposure, times one multiplier for each row of the table ``factors``, times
    the relativity of the policy's level. That is the tariff's ``predict``, or its ``predict_amount`` if it has one.

    Parameters
    ----------
    tariff : CountGLMFit, BMSFit, TableBMSFit or RatingPlan
    panel : Panel, optional
        Needed only for a formula with a spline, a polynomial or a centred term, which is tabled at the panel's values.
    factor : float
        A factor on the base rate, such as `PremiumImpact.factor`, which turns expected claims into premiums.

    Returns
    -------
    RatingTables
        The tables, with a ``save`` for CSV and Excel.

    Examples
    --------
    >>> import bmsfit as bf
    >>> panel = bf.datasets.simulate_bms(policies=1000, years=8)
    >>> list(bf.rating_tables(bf.BMS("all_claims ~ region").fit(panel)).tables)
    ['base', 'factors', 'factor-1', 'relativities', 'rules']
    """
    plan = as_plan(tariff, "tariff")
    if panel is not None:
        require_panel(panel)
    if not checks.number("factor", factor, 0):
        raise ValueError("factor must be above zero.")
    experience = plan._experience
    if isinstance(experience, Score | Posterior) and not isinstance(experience, OnScale):
        raise ValueError(
            f"This {plan.fit._title()} fit rates a policy's past by a formula, and has no rule table. Export a "
            "BMS with one jump and yearly limits, a TableBMS, or a RatingPlan of optimal relativities."
        )
    if isinstance(experience, Score) and experience.is_fractional:
        raise ValueError(
            "An artificial history of expected claims puts policies between the levels, where a table has no premium. "
            "Round the fit's levels into a column, fit again with start naming that column, and export that fit."
        )
    plan._warn_of_fit()
    bases, rows, tables = [], [], dict[str, pd.DataFrame]()
    for part, predictor in zip(("frequency", "severity"), experience.fit._predictors, strict=False):
        base, factors = rating_factors(predictor.encoder, predictor.coefficients, panel)
        bases.append(base)
        for found in factors:
            name = f"factor-{len(tables) + 1}"
            tables[name] = found.table
            rows.append([part, found.term, name, found.power, found.base_category, _use(found)])
        for offset in parse_formula(predictor.encoder.formula).offsets:
            name, power = f"factor-{len(tables) + 1}", offset.removeprefix("offset(").removesuffix(")")
            tables[name] = pd.DataFrame({"multiplier": [np.e]})
            rows.append([part, offset, name, power, "", f"Multiply by exp({power})."])

    loading = factor * plan.factor * plan.fit._markup
    unit = "money" if len(bases) > 1 else "claims"
    meaning = f"The premium for one unit of exposure, before the factors and the relativity, in {unit}"
    items = [("base_rate", loading * np.prod(bases), meaning + (f" times {factor:.10g}." if factor != 1 else "."))]
    head = {"factors": pd.DataFrame(rows, columns=["part", *_FACTORS])}
    if isinstance(experience, OnScale):
        relativities = _relativities(experience)
        if "rate" in relativities:
            by_contract = " and a full contract's exposure" * experience.rates_by_contract
            items.append(("base_frequency", bases[0], _BY_RATE.format(by_contract)))
        items += _rules(experience)
        rules = experience.scale.to_frame().drop(columns="relativity", errors="ignore")
        tables |= {"relativities": relativities, "rules": rules}
        if experience.conversion is not None:
            tables["conversion"] = experience.conversion.rename_axis("start").reset_index()
    return RatingTables({"base": pd.DataFrame(items, columns=["item", "value", "meaning"])} | head | tables)


_BY_RATE = (
    "Times the frequency factors{}, this is the rate in the table of relativities. Between "
    "two of its rates, interpolate log(relativity) in log(rate). Beyond them, take the nearest."
)


def _use(found: Any) -> str:
    text = (
        f"Multiply by the multiplier of the policy's {' and '.join(found.keys)}"
        if found.keys
        else "Multiply by the multiplier"
    )
    text += f", raised to the power {found.power}." if found.power else "."
    return text if found.exact else f"{text} Between two rows, interpolate its logarithm."


def _relativities(tariff: OnScale) -> pd.DataFrame:
    table, levels = tariff.table, list(tariff.scale.levels)
    if len(table.rates) == 1:
        return pd.DataFrame({"level": levels, "relativity": table.values[0]})
    index = pd.MultiIndex.from_product([table.rates, levels], names=["rate", "level"])
    return pd.DataFrame({"relativity": table.values.ravel()}, index).reset_index()


def _rules(tariff: OnScale) -> Iterator[tuple[str, Any, str]]:
    scale = tariff.scale
    if scale.entry is not None:
        yield "entry", scale.entry, "The level of a new policy."
    if (start := tariff.start) is not None:
        other = "A number beyond the scale starts at its nearest end."
        if tariff.conversion is not None:
            other = "Look it up in the table conversion, at the nearest number there."
        yield (
            "start",
            start,
            f"The column with the level in force at a policy's first row. Empty means the entry. {other}",
        )
    meaning = "The claims that move the level. The rules give the next level after 0, 1, ... of them in a contract, "
    yield "scope", " + ".join(tariff.scope), meaning + "and their last column stands for that many or more."
