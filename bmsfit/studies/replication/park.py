"""Park, Kim and Ahn, "Does hunger for bonuses drive the dependence between claim frequency and severity?".

Its retentions stand as printed in ``park_retentions.csv``, and its Table 5 in ``park_levels.csv``.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bmsfit.datasets.park_setting import CLASSES, EFFECT_SHAPE, SCALES, class_retention
from bmsfit.scales.hunger import optimal_retention
from bmsfit.scales.internal import (
    prices,
)
from bmsfit.scales.scale import Scale
from bmsfit.studies.replication.check import Cell, Check, Correction, Verdict, compare_cells
from bmsfit.studies.replication.lgpif import read_figures
from bmsfit.studies.replication.park_simulation import (
    DRIVERS,
    PRINTED_TRENDS,
    line_through_slopes,
    printed_levels,
    simulated_dependence,
)

PAPER = "Park et al."

_TABLE_2 = {
    "korean": "40 42 45 48 51 54 58 61 65 69 74 83 90 95 100 108 115 123 135 150 170 200",
    "equal_distance": "40 48 55 63 70 78 86 93 101 109 116 124 131 139 147 154 162 170 177 185 192 200",
}
_TABLE_4 = ((180, 0, 129, True), (13, 1, 49, False), (317, 1, 49, True), (34, 2, 0, True), (9, 3, 0, True))
_TABLE_5_FACTOR = 0.8

_SETTINGS = (
    "Three settings differ from the text or are not in it: accident counts are negative binomial with shape 0.5, the "
    "mean loss is exp(14) / 10,000, and the iteration runs once for each count of reported claims."
)
_PRIVATE = "It needs the Korean insurer's data, which are private."


def checks() -> list[Check]:
    """One check for each table, and for Proposition 1 and the simulation."""
    printed = read_figures("park_retentions.csv")
    korean, equal = printed[printed["table"] == "A.10"], printed[printed["table"] == "A.11"]
    partly = (
        " The relativities are exactly linear, not Table 2's rounded ones. The other 330 cells are garbled in the "
        "text conversion that was read, and left out."
    )
    private = {
        "Table 6": "Claims and contracts in the Korean data",
        "Table 7": "Claims and average amounts by rating factor",
        "Table 8": "Severity with a constant dependence",
        "Table 9 and Figure 2": "Severity with a dependence by level",
    }
    return [
        Check(PAPER, "Table 1", "The sizes of the risk classes", note="It is an input of the simulation."),
        _relativities(),
        _retentions("Table 3", "Retentions of the first risk class", korean[korean["risk_class"] == 1], _SETTINGS),
        _example_1(),
        _stationary(),
        *(Check(PAPER, table, title, note=_PRIVATE) for table, title in private.items()),
        _retentions("Table A.10", "Retentions on the Korean scale", korean, _SETTINGS),
        _retentions("Table A.11", "Retentions on the equal-distance scale", equal, _SETTINGS + partly),
        _proposition_1(),
        _simulation(),
    ]


def _relativities() -> Check:
    rows = [
        Cell(name, f"level {level}", percent, 100 * prices(SCALES[name])[level], 0.5 if name != "korean" else 1e-9)
        for name, column in _TABLE_2.items()
        for level, percent in enumerate(map(int, column.split()))
    ]
    note = "Against the named scale, which was taken from this table, and the straight line from 40% to 200%."
    return Check(PAPER, "Table 2", "The two sets of relativities", compare_cells(rows), note, Verdict.IDENTITY)


def _retentions(table: str, title: str, printed: pd.DataFrame, note: str) -> Check:
    rows = []
    for (relativities, risk_class), cells in printed.groupby(["relativities", "risk_class"]):
        computed = class_retention(relativities, risk_class).table
        rows += [
            Cell(f"class {risk_class}, level {level}", f"{reported} reported", value, computed.at[level, reported], 0.5)
            for level, reported, value in cells[["level", "reported", "retention"]].itertuples(index=False)
        ]
    return Check(PAPER, table, title, compare_cells(rows), note)


def _example_1() -> Check:
    year = class_retention("korean", 4).decide([loss for loss, *_ in _TABLE_4], level=18)
    rows = [
        Cell(f"accident {accident}", column, float(value), float(year.at[accident, column]), tolerance)
        for accident, (_, *values) in enumerate(_TABLE_4, start=1)
        for column, value, tolerance in zip(year.columns[1:], values, (0, 0.5, 0), strict=True)
    ]
    rows.append(Cell("average claim", "", 135, year.loc[year["report"], "loss"].mean(), 0))
    note = "The table's heading names level 3 and class 3. Its figures are for level 18 and class 4, as in the example."
    return Check(PAPER, "Table 4 and Example 1", "One driver's five accidents", compare_cells(rows), note)


def _stationary() -> Check:
    rows = []
    for name, printed in printed_levels().items():
        computed = SCALES["korean"].stationary(_TABLE_5_FACTOR * CLASSES[name].rate, dispersion=1 / EFFECT_SHAPE)
        rows += [
            Cell(f"class {name}", f"level {level}", share, computed[level], 0.0005) for level, share in printed.items()
        ]
    note = (
        "It is not the stationary distribution of the stated model, with or without bonus hunger. It is that of "
        f"negative binomial claim counts at {_TABLE_5_FACTOR} times each class's rate. The paper does not give that "
        "factor: it was fitted to this table."
    )
    return Check(PAPER, "Table 5", "The stationary distribution", compare_cells(rows), note, Verdict.FITTED)


def _proposition_1() -> Check:
    setting, top, step = class_retention("korean", 1), 400, 1.0
    scale = Scale.step(top, 2, relativities=1 + np.arange(top + 1))
    found = optimal_retention(scale, base_premium=step, frequency=setting.frequency, severity=setting.severity)
    annuity = 1 / (1 - 1 / (1 + found.interest))
    rows = [
        Cell(
            f"{reported} reported",
            "",
            (2 if reported else 3) * step * annuity,
            found.table.at[top // 2, reported],
            1e-4,
        )
        for reported in range(5)
    ]
    note = f"The printed side is equation (23) with c = 1. The middle of {top + 1} levels stands for the endless scale."
    return Check(
        PAPER, "Proposition 1", "Retentions on an endless linear scale", compare_cells(rows), note, Verdict.IDENTITY
    )


def _simulation() -> Check:
    rows, corrections = [], {}
    for name, printed in PRINTED_TRENDS.items():
        found = simulated_dependence(name)
        slopes, trend = found.table["slope"], found.trend
        change = Cell(
            name, "change in slope per level", printed, trend["estimate"], 3 * np.sqrt(2) * trend["std_error"]
        )
        rows += [
            change,
            Cell(name, "p-value of that change", 0, trend["p_value"], 1e-15),
            Cell(name, "sign of the slope at level 0", 1, np.sign(slopes.iloc[0]), 0),
            Cell(name, "sign of the slope at level 21", -1, np.sign(slopes.iloc[-1]), 0),
        ]
        reason = (
            "Equation (31) as written is steeper than printed, by more than chance, and the cause is not certain. It "
            "forces the level's own effect onto a line. A line through the slopes of equation (30), which does not, "
            f"gives {line_through_slopes(found):.4f}. The expected value is from an independent simulation."
        )
        corrections[change.name] = Correction(-0.010, 0.0015, reason)
    note = (
        f"{DRIVERS:,} synthetic drivers, placed by Tables 1 and 5. The change in slope is allowed three robust "
        "standard errors of the gap between two such simulations."
    )
    return Check(PAPER, "Section 4.5 and Figure 1", "The simulated dependence", compare_cells(rows, corrections), note)
