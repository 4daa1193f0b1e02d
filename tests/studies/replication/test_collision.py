"""The tables that need the fund's collision panel."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bmsfit as bf
from bmsfit.studies.replication import ahn_estimates, lgpif, oh
from bmsfit.studies.replication.check import Check


@pytest.fixture(scope="module")
def panel(real_data):
    return bf.datasets.lgpif_collision()


def test_the_shipped_class_counts_are_those_of_the_panel(panel):
    counts = panel.frame.groupby(["type", "coverage"], observed=True)["entity"].nunique()
    assert counts.to_dict() == {name: count for name, count in lgpif.class_counts().items() if count}


def test_ohs_estimates_differ_only_in_psi_whose_correction_is_scipys_maximum(panel):
    checks = {check.table: check for check in oh.checks()}
    assert checks["Table C.10"].verdict == "reproduced"
    assert checks["Table 7"].verdict == "reproduced, with exceptions"
    assert list(checks["Table 7"].differing.index) == ["psi, estimate"]

    # An entity's covariates never change, so its total is a negative binomial that holds all the information.
    totals = panel.frame.groupby(["entity", "type", "coverage"], observed=True)["claims"].agg(["sum", "size"])
    classes = totals.index.to_frame()[["type", "coverage"]].astype("category")
    dummies = pd.get_dummies(classes, drop_first=True).to_numpy(float)

    def loss(point):
        mean, psi = totals["size"].to_numpy() * np.exp(point[0] + dummies @ point[1:-1]), np.exp(point[-1])
        return -stats.nbinom.logpmf(totals["sum"], 1 / psi, 1 / (1 + psi * mean)).sum()

    psi = np.exp(optimize.minimize(loss, np.zeros(9)).x[-1])
    assert checks["Table 7"].cells.at["psi, estimate", "expected"] == round(psi, 3)


def test_ahns_medians_are_matched_and_the_spreads_are_those_of_a_direct_sampler(panel):
    check = ahn_estimates.table_5(Check("", "", ""), panel)
    assert check.verdict.startswith("matched with a fitted input")
    assert "median" not in set(check.differing["column"])
    expected = check.cells.dropna(subset="expected")
    assert len(expected) == 27
    assert ((expected["computed"] - expected["expected"]).abs() <= expected["expected_tolerance"]).all()
    assert list(check.beside) == ["Printed", "Chosen priors", "Default priors", "Maximum likelihood"]
