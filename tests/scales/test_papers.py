import numpy as np
import pytest

import bmsfit as bf
from bmsfit.studies.replication import ahn, asmussen, boucher, lgpif, oh
from bmsfit.studies.replication.check import Cell, Check, Correction, Verdict, compare_cells
from tests.scales import oracles


@pytest.fixture(scope="module")
def tables():
    """The checks that need no data."""

    def offline():
        raise OSError("There is no network.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lgpif, "lgpif_collision", offline)
        return {(check.paper, check.table): check for paper in (ahn, oh, asmussen, boucher) for check in paper.checks()}


@pytest.mark.parametrize(
    ("paper", "table", "cells"),
    [
        *[(ahn.PAPER, *case) for case in [("Table 1", 20), ("Example 2", 196), ("Table 8", 248)]],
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


@pytest.mark.parametrize(("table", "cells", "known"), [("Table 2", 292, 2), ("Table 3", 292, 10), ("Table 6", 248, 3)])
def test_ahns_examples_differ_only_in_the_known_cells(tables, table, cells, known):
    check = tables[ahn.PAPER, table]
    assert check.unexplained.empty, check.unexplained.to_string()
    assert (len(check.cells), len(check.differing)) == (cells, known)


def test_bouchers_discounts_differ_only_where_he_cuts_a_digit_off(tables):
    check = tables[boucher.PAPER, "Section 3.2.3"]
    assert check.unexplained.empty
    np.testing.assert_allclose(check.differing["computed"], [100 * np.expm1(0.0287 * 16), np.exp(0.0287 * 16)])


def test_each_correction_of_ahns_tables_is_that_of_an_independent_quadrature():
    scores, plain = np.arange(-8, 9, 0.06), {}
    for table, penalty, scale, portfolio, _ in ahn.columns():
        name = f"{table}, pen {penalty}"
        if not any(cell.startswith(name) for cell in ahn.CORRECTIONS):
            continue
        variance, tilt = 0.993 if table[0] == "6" else 0.99, -0.45 * 0.29**0.5 if table[0] == "3" else 0
        theta, density = np.exp(variance**0.5 * scores - variance / 2), np.exp(-(scores**2) / 2)
        shares = np.array([oracles.stationary(scale, rate * theta) for rate in portfolio.rates])
        mass, first = density @ shares, (density * theta * np.exp(tilt * scores - tilt**2 / 2)) @ shares
        squares = portfolio.weights * portfolio.rates**2
        found = {"relativity": squares @ first / (squares @ mass), "probability": portfolio.weights @ mass}
        found["probability"] /= found["probability"].sum()
        for kind, values in found.items():
            np.testing.assert_allclose(bf.relativities(scale, portfolio).table[kind], values, rtol=1e-7)
            plain |= {f"{name}, {kind}, level {level}": value for level, value in enumerate(values)}
    for name, correction in ahn.CORRECTIONS.items():
        assert correction.expected == round(plain[name], 4), name


def test_with_no_network_the_tables_that_need_data_are_not_run(tables):
    not_run = [f"{paper} {table}" for (paper, table), check in tables.items() if check.verdict == "not run"]
    assert not_run == [*(f"Ahn et al. Table {n}" for n in (4, 5, 7)), "Oh et al. Table 7", "Oh et al. Table C.10"]


def test_a_table_that_is_not_checked_says_why(tables):
    unchecked = [check for check in tables.values() if check.verdict == "not checked"]
    assert unchecked
    assert all(check.note and check.largest_difference is None for check in unchecked)


@pytest.mark.parametrize(
    ("computed", "corrected", "at_best", "verdict"),
    [
        (1.05, False, Verdict.REPRODUCED, "reproduced"),
        (1.5, False, Verdict.REPRODUCED, "differs"),
        (1.5, True, Verdict.REPRODUCED, "reproduced, with exceptions"),
        (-999.0, True, Verdict.REPRODUCED, "differs"),
        (np.nan, True, Verdict.REPRODUCED, "differs"),
        (1.05, True, Verdict.FITTED, "matched with a fitted input"),
        (1.5, True, Verdict.FITTED, "matched with a fitted input, with exceptions"),
        (-999.0, True, Verdict.FITTED, "differs"),
        (1.05, False, Verdict.IDENTITY, "identity holds"),
        (1.5, True, Verdict.IDENTITY, "differs"),
    ],
)
def test_a_cell_must_be_as_printed_or_as_expected(computed, corrected, at_best, verdict):
    corrections = {"cell": Correction(1.5, 0.01, "A misprint.")} if corrected else None
    cells = compare_cells([Cell("cell", "", 1.0, computed, 0.1)], corrections)
    assert Check("", "", "", cells, at_best=at_best).verdict == verdict
