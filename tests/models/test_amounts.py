import re

import numpy as np
import pandas as pd
import pytest

from bmsfit import DataError, Panel
from bmsfit.models.severity.amounts import claim_amounts


def panel_of(frame):
    return Panel(frame, id="policy", period="year")


def contracts(claims, amount):
    return pd.DataFrame({"policy": 1, "year": [2003, 2001, 2002], "n": claims, "paid": amount}, index=[7, 8, 9])


def test_amounts_come_in_panel_order_and_may_be_empty_without_a_claim():
    counts, totals = claim_amounts(panel_of(contracts([2, 0, 1], [30.0, np.nan, 5.0])), "paid", "n")
    assert counts.tolist() == [0, 1, 2]
    assert totals.tolist() == [0, 5, 30]


@pytest.mark.parametrize(
    ("claims", "amount", "problem"),
    [
        (0, 4.0, "an amount with no claim"),
        (0, -4.0, "an amount with no claim"),
        (1, 0.0, "no positive amount"),
        (1, -4.0, "no positive amount"),
        (1, np.nan, "no positive amount"),
    ],
)
def test_a_mismatch_names_its_row_and_a_remedy_that_works(claims, amount, problem):
    frame = contracts([2, claims, 1], [30.0, amount, 5.0])
    with pytest.raises(DataError, match=f"'paid' has {problem}.* row 8") as error:
        claim_amounts(panel_of(frame), "paid", "n")
    exec(re.search(r"frame\.loc.* = 0", str(error.value))[0], {"frame": frame})
    assert claim_amounts(panel_of(frame), "paid", "n")[1].tolist() == [0, 5, 30]


def test_contracts_that_are_not_used_are_not_checked():
    panel = panel_of(contracts([2, 0, 1], [30.0, np.inf, 5.0]))
    assert claim_amounts(panel, "paid", "n", np.array([False, True, True]))[1].tolist() == [0, 5, 30]
    with pytest.raises(DataError, match="infinite amount in row 8"):
        claim_amounts(panel, "paid", "n")


def test_one_column_cannot_be_both_amount_and_count():
    with pytest.raises(ValueError, match="both the amount and the claim count"):
        claim_amounts(panel_of(contracts([1, 1, 1], [1, 1, 1])), "n", "n")
