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
from bmsfit.studies.replication.check import Check, compare_cells
from bmsfit.studies.replication.lgpif import class_means, class_weights, read_figures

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

_TABLE_5 = (-2.798, 0.601, 1.923, 0.438, -1.343, -0.005, 1.254, 2.156)
_TABLE_7_FREQUENCY = (-2.767, 0.597, 1.907, 0.411, -1.351, -0.012, 1.247, 2.139)
_TABLE_7_SEVERITY = (8.829, -0.036, 0.341, -0.173, 0.497, 0.316, 0.180, -0.027)

_MISPRINT = "The printed value is out of line with its neighbours. Independent quadrature gives the computed one."
_SLIGHT = "The printed value is slightly off. Independent quadrature gives the computed one."
_REASONS = {
    **{f"{table}, pen 0, relativity, level 5": _MISPRINT for table in ("2a", "3a")},
    **{f"{table}, pen 0, relativity, level 3": _SLIGHT for table in ("2b", "3b")},
    **{f"{table}, pen {pen}, relativity, level 9": _SLIGHT for table in ("3a", "3b") for pen in range(4)},
}
_WEIGHTS = (
    "The joint weights of the 18 classes are not printed. They were solved from Tables 6 and 8, so this checks that "
    "one set of weights gives all their cells, and is not an independent reproduction."
)
_PRIVATE = "It needs the fund's collision data for 497 entities, which the package does not have."


def portfolios() -> dict[str, Portfolio]:
    """The portfolio behind each part of Tables 2, 3, 6 and 8."""
    frequency = LognormalEffect(0.99)
    joint = CopulaEffect(frequency, LognormalEffect(0.29), rho=-0.45)
    found = {}
    for part, rate in {"a": 0.05, "b": 0.05, "c": 1.0}.items():
        found[f"2{part}"] = Portfolio([rate], effect=frequency)
        found[f"3{part}"] = Portfolio([rate], effect=joint, severities=[math.exp(8)])
    weights = class_weights()
    found["6a"] = found["6b"] = Portfolio(class_means(_TABLE_5), weights, effect=LognormalEffect(0.993))
    found["8a"] = found["8b"] = Portfolio(
        class_means(_TABLE_7_FREQUENCY),
        weights,
        effect=CopulaEffect(LognormalEffect(0.992), LognormalEffect(0.293), rho=-0.447),
        severities=class_means(_TABLE_7_SEVERITY),
    )
    return found


def columns() -> Iterator[tuple[str, int, Scale, Portfolio, pd.DataFrame]]:
    """Each of the 40 printed columns: its table, penalty, scale and portfolio, and its figures by level."""
    by_table = portfolios()
    for (table, top, up, penalty), printed in read_figures("ahn_tables.csv").groupby(["table", "top", "up", "penalty"]):
        yield table, penalty, Scale.step(top, up, penalty=penalty), by_table[table], printed.set_index("level")


def checks() -> list[Check]:
    """One check for each table, and one for Example 2."""
    rows: dict[str, list[tuple[str, float, float, float]]] = {}
    for table, penalty, scale, portfolio, printed in columns():
        tariff, name, hmse = relativities(scale, portfolio), f"{table}, pen {penalty}", printed["hmse"].iloc[0]
        cells = rows.setdefault(table[0], [])
        for kind, computed in tariff.table.items():
            cells += [
                (f"{name}, {kind}, level {level}", printed.loc[level, kind], value, _CELL_TOLERANCE)
                for level, value in computed.items()
            ]
        cells.append((f"{name}, HMSE", hmse, tariff.hmse, _HMSE_TOLERANCE * hmse))

    def checked(number: str, title: str, note: str = "") -> Check:
        return Check(PAPER, f"Table {number}", title, compare_cells(rows[number], _REASONS), note)

    return [
        _table_1(),
        _example_2(),
        checked("2", "Relativities for one class, frequency only"),
        checked("3", "Relativities for one class, frequency and severity"),
        Check(PAPER, "Table 4", "The fund's classes", note=f"{_PRIVATE} Its margins are an input to Tables 6 and 8."),
        Check(PAPER, "Table 5", "Estimates, frequency only", note=f"{_PRIVATE} They are an input to Table 6."),
        checked("6", "Relativities for the fund, frequency only", _WEIGHTS),
        Check(PAPER, "Table 7", "Estimates, frequency and severity", note=f"{_PRIVATE} They are an input to Table 8."),
        checked("8", "Relativities for the fund, frequency and severity", _WEIGHTS),
    ]


def _table_1() -> Check:
    states = Scale.step(20, 2, penalty=2, entry=10).trace(_TABLE_1_CLAIMS, states=True)
    rows = [
        (f"{name}, t = {year}", float(printed), float(computed), 0.0)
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
            (f"from {source}, to {to}", printed.get(to, 0.0), computed.loc[source, to], 1e-14) for to in _EXAMPLE_2
        ]
    note = (
        f"The printed symbols are evaluated for Poisson claims at a rate of {rate}. In the text conversion that was "
        "read, one cell in each of the rows (3)0, (3)1, (6)1 and (7)0 stands one column too far left. Those four "
        "were placed by equation (9)."
    )
    return Check(PAPER, "Example 2", "The transition matrix of the -1/+2/1 scale", compare_cells(rows), note)
