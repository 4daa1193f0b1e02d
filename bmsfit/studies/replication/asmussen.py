"""Asmussen, "Modeling and Performance of Bonus-Malus Systems: Stationarity versus Age-Correction".

Its results are figures. What can be checked are its rule tables, the numbers in its text, and its two theorems.
"""

from __future__ import annotations

import numpy as np

from bmsfit.scales.internal import (
    prices,
    start_state,
)
from bmsfit.scales.portfolio.sojourn import Sojourn
from bmsfit.scales.scale import Scale
from bmsfit.scales.transitions.rules import Floats
from bmsfit.studies.replication.check import Cell, Check, Verdict, compare_cells
from bmsfit.studies.replication.lgpif import read_figures

PAPER = "Asmussen"

RATES = (0.04, 0.08, 0.16, 0.32)

# Section 4.1: the Irish levels in the years 1 to 5, for one claim in year 0, 1, 2, 3 or 4.
_IRISH_PATHS = ((6, 5, 4, 3, 2), (5, 6, 5, 4, 3), (5, 4, 6, 5, 4), (5, 4, 3, 5, 4), (5, 4, 3, 2, 4))


def checks() -> list[Check]:
    """One check for each table, and for the worked examples and Theorem 2."""
    return [
        _rule_table("Table 1", "ireland"),
        _rule_table("Table 2", "italy"),
        Check(PAPER, "Table 3", "The German scale", note="Only 7 of its 29 rows are printed, so it is not shipped."),
        _worked_examples(),
        _theorem_2(),
        Check(PAPER, "Figures 1 to 21", "Distributions, distances and premiums", note="No values are printed."),
    ]


def _rule_table(table: str, country: str) -> Check:
    scale, figures = Scale.named(country), read_figures("asmussen_tables.csv")
    rows = []
    for _, printed in figures[figures["country"] == country].dropna(axis=1).iterrows():
        level = printed["level"]
        rows.append(Cell(f"level {level}", "percent", printed["percent"], 100 * prices(scale)[level - 1], 1e-9))
        for claims, target in printed["0":].items():
            computed = float(str(scale.trace([int(claims)], start=level)[1]))
            rows.append(Cell(f"level {level}", f"{claims} claims", target, computed, 0.0))
    note = "Against the named scale, which was taken from this table."
    return Check(PAPER, table, f"The scale of {country.title()}", compare_cells(rows), note, Verdict.IDENTITY)


def _worked_examples() -> Check:
    ireland, italy = Scale.named("ireland"), Scale.named("italy")
    irish, italian = ireland.distribution(0.04, 5), italy.distribution(0.04, 5)
    rows = [
        Cell("Ireland, year 5, level 1", "", 0.82, irish[1], 0.005),
        Cell("Ireland, year 4, level 1", "", 0.0, ireland.distribution(0.04, 4)[1], 0.0),
        Cell("Italy, year 5, level 10", "", 0.0, italian[10], 0.0),
        Cell("Italy, year 5, level 11", "", 0.0, italian[11], 0.0),
    ]
    for year, printed in enumerate(_IRISH_PATHS):
        path = ireland.trace([int(at == year) for at in range(5)])
        rows += [
            Cell(f"Ireland, claim in year {year}, level in year {at}", "", level, float(str(path[at])), 0.0)
            for at, level in enumerate(printed, start=1)
        ]
    return Check(PAPER, "Sections 4.1 and 4.2", "The first five years, at a rate of 0.04", compare_cells(rows))


def closed_form(scale: Scale, rate: float, mean: float, generating: Floats) -> Floats:
    """Theorem 2's distribution over states, given the sojourn's generating function of the transition matrix."""
    matrix = scale.transition_matrix(rate).to_numpy()
    identity = np.eye(len(matrix))
    stationary = np.linalg.solve((identity - matrix + 1).T, np.ones(len(matrix)))
    fundamental = np.linalg.inv(identity - matrix + stationary)
    return stationary + fundamental[start_state(scale)] @ (identity - generating) / mean


def trial_sojourns(matrix: Floats) -> dict[str, tuple[Sojourn, float, Floats]]:
    """The four sojourns of section 3.2, each with its mean and its generating function at `matrix`."""
    power, identity = np.linalg.matrix_power, np.eye(len(matrix))
    trials = {}
    for mean in (7, 13):
        ratio = (mean - 1) / (mean + 2)
        generating = matrix @ power((1 - ratio) * np.linalg.inv(identity - ratio * matrix), 3)
        trials[f"NB({mean})"] = (Sojourn.negative_binomial(mean), float(mean), generating)
    for longest in (12, 24):
        generating = np.mean([power(matrix, years) for years in range(1, longest + 1)], axis=0)
        trials[f"U({(longest + 1) / 2})"] = (Sojourn.uniform(longest), (longest + 1) / 2, generating)
    return trials


def _theorem_2() -> Check:
    rows = []
    for country in ("ireland", "italy"):
        scale = Scale.named(country)
        for rate in RATES:
            for name, (sojourn, mean, generating) in trial_sojourns(scale.transition_matrix(rate).to_numpy()).items():
                computed = scale.age_corrected(rate, sojourn)
                rows += [
                    Cell(f"{country.title()}, rate {rate}, {name}", f"level {level}", value, computed[level], 1e-12)
                    for level, value in zip(scale.levels, closed_form(scale, rate, mean, generating), strict=True)
                ]
    note = (
        "The printed side is the theorem's formula, in the cases of Figures 5 and 8. Equation (8) is read with the "
        "power n - 1, as the sentence after it requires."
    )
    title = "The age-corrected distribution in closed form"
    return Check(PAPER, "Theorem 2", title, compare_cells(rows), note, Verdict.IDENTITY)
