"""Ahn, Cheung, Oh and Woo, "Optimal relativities in a modified Bonus-Malus system with long memory transition rules
and frequency-severity dependence". Tables 2, 3, 6 and 8 stand as printed in ``ahn_tables.csv``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from bmsfit.scales.portfolio.classes import Portfolio
from bmsfit.scales.portfolio.copula import CopulaEffect
from bmsfit.scales.portfolio.effects import LognormalEffect
from bmsfit.scales.scale import Scale
from bmsfit.scales.tariffs.calculators import relativities
from bmsfit.studies.replication import ahn_estimates, lgpif
from bmsfit.studies.replication.check import Cell, Check, Correction, compare_cells
from bmsfit.studies.replication.lgpif import class_counts, class_means, read_figures

PAPER = "Ahn et al."

_CELL_TOLERANCE = 0.0015
_HMSE_TOLERANCE = 0.003  # relative

_TABLE_1_CLAIMS = (0, 0, 2, 1, 0, 0, 0, 0, 1)
_TABLE_1_STATES = ((10, 0), (9, 0), (8, 0), (12, 2), (14, 2), (14, 1), (14, 0), (13, 0), (12, 0), (14, 2))

# For each row of Example 2's matrix, the columns of p0, p1, ... The rest of the row's probability is in column (7)1.
_EXAMPLE_2 = {
    "(0)0": ("(0)0", "(2)1", "(4)1", "(6)1"),
    "(1)0": ("(0)0", "(3)1", "(5)1"),
    "(2)0": ("(1)0", "(4)1", "(6)1"),
    "(2)1": ("(2)0", "(4)1", "(6)1"),
    "(3)0": ("(2)0", "(5)1"),
    "(3)1": ("(3)0", "(5)1"),
    "(4)0": ("(3)0", "(6)1"),
    "(4)1": ("(4)0", "(6)1"),
    "(5)0": ("(4)0",),
    "(5)1": ("(5)0",),
    "(6)0": ("(5)0",),
    "(6)1": ("(6)0",),
    "(7)0": ("(6)0",),
    "(7)1": ("(7)0",),
}

_MISPRINT = "The printed value is out of line with its neighbours."
_SLIGHT = "The printed value is slightly off."
_BARELY = "The printed value is just outside the tolerance, and the cause is not known."

# The integrals by a plain sum over a fine grid, with each stationary distribution from a linear solver. That code is in
# the tests, and shares nothing with the calculators.
_BY_A_PLAIN_SUM = {
    "2a, pen 0, relativity, level 5": (8.8816, _MISPRINT),
    "3a, pen 0, relativity, level 5": (4.4323, _MISPRINT),
    "2b, pen 0, relativity, level 3": (2.9756, _SLIGHT),
    "3b, pen 0, relativity, level 3": (1.8892, _SLIGHT),
    "3a, pen 0, relativity, level 9": (7.2523, _SLIGHT),
    "3a, pen 1, relativity, level 9": (5.7588, _SLIGHT),
    "3a, pen 2, relativity, level 9": (4.9222, _SLIGHT),
    "3a, pen 3, relativity, level 9": (4.3685, _SLIGHT),
    "3b, pen 0, relativity, level 9": (4.8851, _SLIGHT),
    "3b, pen 1, relativity, level 9": (4.0720, _SLIGHT),
    "3b, pen 2, relativity, level 9": (3.5841, _SLIGHT),
    "3b, pen 3, relativity, level 9": (3.2486, _SLIGHT),
    "6a, pen 3, relativity, level 8": (0.2456, _BARELY),
    "6b, pen 1, probability, level 0": (0.4844, _BARELY),
    "6b, pen 2, probability, level 0": (0.4424, _BARELY),
}
CORRECTIONS = {
    name: Correction(value, 1e-4, f"{reason} The expected one is from an independent quadrature.")
    for name, (value, reason) in _BY_A_PLAIN_SUM.items()
}


def portfolios() -> dict[str, Portfolio]:
    """The portfolio behind each part of Tables 2, 3, 6 and 8."""
    frequency = LognormalEffect(0.99)
    joint = CopulaEffect(frequency, LognormalEffect(0.29), rho=-0.45)
    found = {}
    for part, rate in {"a": 0.05, "b": 0.05, "c": 1.0}.items():
        found[f"2{part}"] = Portfolio([rate], effect=frequency)
        found[f"3{part}"] = Portfolio([rate], effect=joint, severities=[math.exp(8)])
    model_1, model_2 = ahn_estimates.printed(5)["median"], ahn_estimates.printed(7)["median"]
    found["6a"] = found["6b"] = Portfolio(
        class_means(model_1.drop("sigma2").tolist()), class_counts(), effect=LognormalEffect(model_1["sigma2"])
    )
    effects = LognormalEffect(model_2["sigma2_frequency"]), LognormalEffect(model_2["sigma2_severity"])
    found["8a"] = found["8b"] = Portfolio(
        class_means(model_2.filter(like="frequency.").tolist()),
        class_counts(),
        effect=CopulaEffect(*effects, rho=model_2["rho"]),
        severities=class_means(model_2.filter(like="severity.").tolist()),
    )
    return found


def columns() -> Iterator[tuple[str, int, Scale, Portfolio, pd.DataFrame]]:
    """Each of the 40 printed columns: its table, penalty, scale and portfolio, and its figures by level."""
    by_table = portfolios()
    for (table, top, up, penalty), printed in read_figures("ahn_tables.csv").groupby(["table", "top", "up", "penalty"]):
        yield table, penalty, Scale.step(top, up, penalty=penalty), by_table[table], printed.set_index("level")


def checks() -> list[Check]:
    """One check for each table, and one for Example 2."""
    rows: dict[str, list[Cell]] = {}
    for table, penalty, scale, portfolio, printed in columns():
        tariff, name, hmse = relativities(scale, portfolio), f"{table}, pen {penalty}", printed["hmse"].iloc[0]
        cells = rows.setdefault(table[0], [])
        for kind, computed in tariff.table.items():
            cells += [
                Cell(f"{name}, {kind}", f"level {level}", printed.loc[level, kind], value, _CELL_TOLERANCE)
                for level, value in computed.items()
            ]
        cells.append(Cell(f"{name}, relativity", "HMSE", hmse, tariff.hmse, _HMSE_TOLERANCE * hmse))

    def checked(number: str, title: str, note: str = "") -> Check:
        return Check(PAPER, f"Table {number}", title, compare_cells(rows[number], CORRECTIONS), note)

    table_4, table_5, table_7 = lgpif.from_the_panel(
        {
            Check(PAPER, "Table 4", "The fund's classes"): lgpif.shares,
            Check(PAPER, "Table 5", "Estimates, frequency only"): ahn_estimates.table_5,
            Check(PAPER, "Table 7", "Estimates, frequency and severity"): ahn_estimates.table_7,
        }
    )
    return [
        _table_1(),
        _example_2(),
        checked("2", "Relativities for one class, frequency only"),
        checked("3", "Relativities for one class, frequency and severity"),
        table_4,
        table_5,
        checked("6", "Relativities for the fund, frequency only", f"At the medians of Table 5. {lgpif.TRUE_COUNTS}"),
        table_7,
        checked("8", "Relativities for the fund, with severity", f"At the medians of Table 7. {lgpif.TRUE_COUNTS}"),
    ]


def _table_1() -> Check:
    states = Scale.step(20, 2, penalty=2, entry=10).trace(_TABLE_1_CLAIMS, states=True)
    rows = [
        Cell(name, f"t = {year}", float(printed), float(computed), 0.0)
        for year, (pair, state) in enumerate(zip(_TABLE_1_STATES, states, strict=True))
        for name, printed, computed in zip(("level", "wait"), pair, str(state)[1:].split(")"), strict=True)
    ]
    return Check(PAPER, "Table 1", "A claim history on the -1/+2/2 scale", compare_cells(rows))


def _example_2(rate: float = 0.7) -> Check:
    computed = Scale.step(7, 2, penalty=1).transition_matrix(rate)
    rows = []
    for source, targets in _EXAMPLE_2.items():
        printed = {target: math.exp(-rate) * rate**n / math.factorial(n) for n, target in enumerate(targets)}
        printed["(7)1"] = 1 - sum(printed.values())
        rows += [
            Cell(f"from {source}", f"to {to}", printed.get(to, 0.0), computed.loc[source, to], 1e-14)
            for to in _EXAMPLE_2
        ]
    note = (
        f"The printed symbols are evaluated for Poisson claims at a rate of {rate}. In the text conversion that was "
        "read, one cell in each of the rows (3)0, (3)1, (6)1 and (7)0 stands one column too far left. Those four "
        "were placed by equation (9)."
    )
    return Check(PAPER, "Example 2", "The transition matrix of the -1/+2/1 scale", compare_cells(rows), note)
