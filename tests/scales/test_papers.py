import numpy as np
import pytest

import bmsfit as bf
from bmsfit.studies.replication import ahn, asmussen, boucher, oh
from bmsfit.studies.replication.check import Check, compare_cells
from tests.scales import oracles


@pytest.fixture(scope="module")
def tables():
    return {(check.paper, check.table): check for paper in (ahn, oh, asmussen, boucher) for check in paper.checks()}


@pytest.mark.parametrize(
    ("paper", "table", "cells"),
    [
        *[(ahn.PAPER, *case) for case in [("Table 1", 20), ("Example 2", 196), ("Table 6", 248), ("Table 8", 248)]],
        *[(oh.PAPER, f"Table {n}", cells) for n, cells in {2: 56, 3: 100, 4: 15, 5: 31, 6: 48, 8: 366, 9: 54}.items()],
        *[(asmussen.PAPER, *case) for case in [("Table 1", 24), ("Table 2", 108), ("Sections 4.1 and 4.2", 29)]],
        (asmussen.PAPER, "Theorem 2", 384),
        *[(boucher.PAPER, *case) for case in [("Table 1 and Figure 1", 9), ("Figure 2", 2), ("Section 4.1.1", 12)]],
    ],
)
def test_every_printed_cell_is_reproduced(tables, paper, table, cells):
    check = tables[paper, table]
    assert len(check.cells) == cells
    assert check.differing.empty, check.differing.to_string()


@pytest.mark.parametrize(("table", "known"), [("Table 2", 2), ("Table 3", 10)])
def test_ahns_examples_differ_only_in_the_known_cells(tables, table, known):
    check = tables[ahn.PAPER, table]
    assert check.unexplained.empty, check.unexplained.to_string()
    assert (len(check.cells), len(check.differing)) == (292, known)


def test_bouchers_discounts_differ_only_where_he_cuts_a_digit_off(tables):
    check = tables[boucher.PAPER, "Section 3.2.3"]
    assert check.unexplained.empty
    np.testing.assert_allclose(check.differing["computed"], [100 * np.expm1(0.0287 * 16), np.exp(0.0287 * 16)])


def test_independent_quadrature_sides_with_the_package_on_ahns_misprints():
    for table, _, scale, portfolio, _ in ahn.columns():
        if table in ("2a", "2b", "3a", "3b"):
            scores = np.arange(-8, 9, 0.06)
            theta, weights = np.exp(0.99**0.5 * scores - 0.495), np.exp(-(scores**2) / 2)
            tilt = -0.45 * 0.29**0.5 if table[0] == "3" else 0
            shares = oracles.stationary(scale, 0.05 * theta)
            expected = (weights * theta * np.exp(tilt * scores - tilt**2 / 2)) @ shares / (weights @ shares)
            np.testing.assert_allclose(bf.relativities(scale, portfolio).table["relativity"], expected, rtol=1e-7)


def test_a_table_that_is_not_checked_says_why(tables):
    unchecked = [check for check in tables.values() if check.verdict == "not checked"]
    assert unchecked
    assert all(check.note and check.largest_difference is None for check in unchecked)


def test_a_cell_that_differs_needs_a_reason():
    rows = [("near", 1.0, 1.05, 0.1), ("far", 1.0, 1.5, 0.1)]
    assert Check("", "", "", compare_cells(rows)).verdict == "differs"
    assert Check("", "", "", compare_cells(rows, {"far": "misprint"})).verdict == "reproduced, with exceptions"
    assert Check("", "", "", compare_cells(rows)).largest_difference == 0.5
    assert Check("", "", "", compare_cells([("lost", 1.0, np.nan, 0.1)])).verdict == "differs"
