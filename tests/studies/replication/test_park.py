import numpy as np
import pytest

from bmsfit.datasets.park_setting import CLASSES, class_retention
from bmsfit.studies.replication import park
from bmsfit.studies.replication.park_simulation import printed_levels, simulated_dependence


@pytest.fixture(scope="module")
def checks():
    return {check.table: check for check in park.checks()}


@pytest.mark.parametrize(
    ("table", "cells", "tolerance"),
    [
        ("Table 2", 44, 0.5),
        ("Table 3", 110, 0.5),
        ("Table 4 and Example 1", 16, 0.5),
        ("Table 5", 88, 0.0005),
        ("Table A.10", 440, 0.5),
        ("Table A.11", 110, 0.5),
        ("Proposition 1", 5, 1e-4),
    ],
)
def test_every_cell_rounds_to_the_printed_one(checks, table, cells, tolerance):
    verdicts = {
        "Table 2": "identity holds",
        "Proposition 1": "identity holds",
        "Table 5": "matched with a fitted input",
    }
    assert (checks[table].verdict, len(checks[table].cells)) == (verdicts.get(table, "reproduced"), cells)
    assert checks[table].largest_difference <= tolerance


def test_each_table_that_is_not_checked_says_why(checks):
    unchecked = {table: check.note for table, check in checks.items() if check.cells is None}
    assert list(unchecked) == ["Table 1", "Table 6", "Table 7", "Table 8", "Table 9 and Figure 2"]
    assert all(unchecked.values())


def test_table_5_is_not_the_stationary_distribution_of_the_stated_model():
    for name in CLASSES:
        ours = class_retention("korean", name).by_level[["probability", "probability_without_hunger"]]
        assert (ours.sub(printed_levels()[name], axis=0).abs().max() > 0.05).all()


def test_a_million_drivers_show_the_dependence_falling_from_positive_to_negative(checks):
    check = checks["Section 4.5 and Figure 1"]
    trends = [f"{name}, change in slope per level" for name in park.PRINTED_TRENDS]
    assert check.unexplained.empty and len(check.cells) == 8
    # An independent simulation of the same setting found a change near -0.010.
    assert check.cells.loc[trends, "computed"].to_numpy() == pytest.approx(-0.010, abs=0.0015)


def test_with_retentions_of_zero_a_million_drivers_show_no_dependence():
    found = simulated_dependence("korean", hunger=False)
    z = found.table["slope"] / found.table["std_error"]
    assert max(abs(found.constant["z"]), abs(found.trend["z"])) < 3
    assert np.sum(z**2) < 48.3  # the 99.9% point of chi-squared on 22 degrees of freedom
    assert found.trend["std_error"] < 0.0003
