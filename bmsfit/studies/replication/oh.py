"""Oh, Lee, Park and Ahn, "Double-Counting Problem of the Bonus-Malus System".

Its tables stand as printed in ``oh_tables.csv``, a cell to a row, under the package's names for the methods. "Pure" is
the full method written as a table for each class, the paper's Shared.F*.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from bmsfit.models.mvnb import MVNB
from bmsfit.panel.contracts.panel import Panel
from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.effects import GammaEffect
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import relativities
from bmsfit.scales.tariffs.tariff import Tariff
from bmsfit.studies.replication import lgpif
from bmsfit.studies.replication.check import Cell, Check, Correction, compare_cells
from bmsfit.studies.replication.lgpif import class_counts, class_means, read_figures

PAPER = "Oh et al."

SCENARIOS = {"I": (0.1, 0.5, 0.9), "II": (0.4, 0.5, 0.6), "III": (0.6, 1.0, 1.4), "IV": (0.1, 0.2, 1.2)}
_TABLE_7 = (-3.219, 0.921, 2.066, 0.748, -1.194, 0.229, 1.439, 2.344)
_TABLE_7_ERRORS = (0.402, 0.424, 0.420, 0.392, 0.470, 0.409, 0.206, 0.224)
_TABLE_7_PSI = 0.782
_METHODS = ("none", "shared", "full", "individual")

Rows = dict[str, dict[str, float]]  # computed cells by row and column
Tariffs = Mapping[str, Tariff]


def scenario(name: str) -> Portfolio:
    """One of the four portfolios of Table 1."""
    return Portfolio(SCENARIOS[name], effect=GammaEffect(0.8), names=["low", "mid", "high"])


def fund() -> Portfolio:
    """The portfolio of Table 7."""
    return Portfolio(class_means(_TABLE_7), class_counts(), effect=GammaEffect(_TABLE_7_PSI), names=range(1, 19))


def checks() -> list[Check]:
    """One check for each table."""
    scenarios = {name: _tariffs(scenario(name)) for name in SCENARIOS}
    first, wisconsin = scenarios["I"], _tariffs(fund())
    figures = read_figures("oh_tables.csv", dtype=str)

    def checked(
        table: int, title: str, rows: Rows, tolerance: Callable[[str, str, str], float] = _last_digit, note: str = ""
    ) -> Check:
        printed = figures.loc[figures["table"] == str(table), ["row", "column", "printed"]]
        cells = [
            Cell(row, column, float(text), rows[row][column], tolerance(row, column, text))
            for row, column, text in printed.itertuples(index=False)
        ]
        return Check(PAPER, f"Table {table}", title, compare_cells(cells), note)

    table_7, table_c10 = lgpif.from_the_panel(
        {
            Check(PAPER, "Table 7", "Estimates for the fund"): _table_7,
            Check(PAPER, "Table C.10", "The fund's classes"): lgpif.shares,
        }
    )
    inputs = f"At the printed estimates of Table 7. {lgpif.TRUE_COUNTS}"
    garbled = " The last three individual tables are illegible in the text conversion that was read, and left out."
    return [
        Check(PAPER, "Table 1", "Four sets of a priori rates", note="It holds the inputs of Tables 2 to 6."),
        checked(2, "FIX and HMSE in four scenarios", _table_2(scenarios)),
        checked(3, "Relativities by each method", _relativities(first)),
        checked(4, "A priori rates by each method", _rates(first, "")),
        checked(5, "Bias, FIX and HMSE by each method", _table_5(first)),
        checked(6, "The trace of the full optimisation", _table_6(scenarios)),
        table_7,
        checked(8, "Relativities for the fund", _relativities(wisconsin), _fund_tolerance, inputs + garbled),
        checked(9, "A priori rates for the fund", _rates(wisconsin, "class "), _fund_tolerance, inputs),
        table_c10,
    ]


def _table_7(check: Check, panel: Panel) -> Check:
    fit = MVNB(f"claims ~ {lgpif.TERMS}").fit(panel)
    cells = []
    for name, estimate, error in zip(lgpif.COEFFICIENTS, _TABLE_7, _TABLE_7_ERRORS, strict=True):
        cells.append(Cell(name, "estimate", estimate, fit.params[name], 0.025))
        cells.append(Cell(name, "standard error", error, fit.bse[name], 0.15 * error))
    psi = Cell("psi", "estimate", _TABLE_7_PSI, 1 / fit.params["nu"], 0.025)
    reason = "The printed value is not the maximum of the likelihood. The expected one is from an independent fit."
    note = (
        "The paper does not say how it fitted the model. This is maximum likelihood, with psi = 1 / nu. An estimate is "
        "allowed 0.025, and a standard error 15% of itself."
    )
    return replace(check, cells=compare_cells([*cells, psi], {psi.name: Correction(1.025, 0.001, reason)}), note=note)


def _last_digit(row: str, column: str, text: str) -> float:
    """One unit of the last printed digit. A printed 0 or 1 is exact."""
    return 10.0 ** -len(text.split(".")[1]) if "." in text else 1e-9


def _fund_tolerance(row: str, column: str, text: str) -> float:
    if column in ("FIX", "HMSE"):
        return 0.002 if column == "FIX" else 0.005 * float(text)
    if row == "probability":
        return 0.0015
    return 0.03 if row.startswith(("individual ", "pure ")) else 0.015


def _tariffs(portfolio: Portfolio) -> dict[str, Tariff]:
    scale = Scale.step(10, 2, bottom=1)
    return {method: relativities(scale, portfolio, method=method) for method in _METHODS}


def _named(prefix: str, values: pd.Series) -> dict[str, float]:
    return {f"{prefix}{label}": value for label, value in values.items()}


def _measures(tariff: Tariff, prefix: str = "") -> dict[str, float]:
    return {f"{prefix}FIX": tariff.fix, f"{prefix}HMSE": tariff.hmse}


def _table_2(scenarios: Mapping[str, Tariffs]) -> Rows:
    return {
        f"scenario {name}": _named("level ", tariffs["shared"].table["probability"])
        | _measures(tariffs["shared"], "shared ")
        | _measures(tariffs["none"], "none ")
        for name, tariffs in scenarios.items()
    }


def _relativities(tariffs: Tariffs) -> Rows:
    rows = {name: _named("level ", tariff.table["relativity"]) | _measures(tariff) for name, tariff in tariffs.items()}
    rows["probability"] = _named("level ", tariffs["shared"].table["probability"])
    for name, method in {"pure": "full", "individual": "individual"}.items():
        for risk_class, table in tariffs[method].class_relativities.iterrows():
            rows[f"{name} {risk_class}"] = _named("level ", table)
    return rows


def _rates(tariffs: Tariffs, prefix: str) -> Rows:
    pure = tariffs["full"].premiums.iloc[:, 0] / tariffs["full"].class_relativities.iloc[:, 0]
    return {name: _named(prefix, tariff.rates) for name, tariff in tariffs.items()} | {"pure": _named(prefix, pure)}


def _table_5(tariffs: Tariffs) -> Rows:
    rows = {name: _named("", tariff.classes["mean_relativity"]) | _measures(tariff) for name, tariff in tariffs.items()}
    for measure in ("FIX", "HMSE"):
        largest = max(row[measure] for row in rows.values())
        for before, after in pairwise(_METHODS):
            rows[after][f"{measure} change (%)"] = 100 * (rows[after][measure] - rows[before][measure]) / largest
    return rows | {"pure": _named("", 1 + tariffs["full"].classes["bias"]) | _measures(tariffs["full"])}


def _table_6(scenarios: Mapping[str, Tariffs]) -> Rows:
    rows = {}
    for name, tariffs in scenarios.items():
        trace = tariffs["full"].trace
        assert trace is not None
        for measure in ("FIX", "HMSE"):
            steps = trace[measure.lower()]
            rows[f"scenario {name} {measure}"] = _named("step ", steps) | {"last step": steps.iloc[-1]}
    return rows
