import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

# Tractors have 3 claims in 3 years, and combines 1 in 2.5.
ITEMS = pd.DataFrame(
    [
        ("b", 1, 2021, "tractor", 1.0, 2),
        ("a", 1, 2020, "tractor", 1.0, 1),
        ("a", 2, 2020, "combine", 0.5, 1),
        ("a", 1, 2021, "tractor", 1.0, 0),
        ("a", 2, 2021, "combine", 1.0, 0),
        ("b", 2, 2021, "combine", 1.0, 0),
    ],
    columns=["farm", "item", "year", "kind", "time", "claims"],
)
CONTRACTS = pd.DataFrame({"farm": ["a", "b", "a"], "year": [2021, 2021, 2020]}, index=[7, 8, 9])


def items(frame=ITEMS):
    return bf.Panel(frame, id=["farm", "item"], period="year", exposure="time")


def contracts(frame=CONTRACTS):
    return bf.Panel(frame, id="farm", period="year")


@pytest.fixture(scope="module")
def risk():
    return bf.item_risk("claims ~ kind", items())


def test_xi_sums_the_items_expected_claims_on_the_contracts_rows(risk):
    xi = risk.by_contract(contracts(), items(ITEMS.drop(columns="claims").astype({"farm": "category"})))
    assert xi.to_dict() == pytest.approx({7: 1.4, 8: 1.4, 9: 1.2})
    assert xi.sum() == pytest.approx(ITEMS["claims"].sum())


def test_log_xi_has_a_coefficient_of_one_where_contracts_have_a_share_of_their_items_claims():
    rng = np.random.default_rng(0)
    farm = np.repeat(np.arange(3000), rng.integers(1, 12, 3000))
    value = rng.lognormal(0, 0.7, len(farm))
    frame = pd.DataFrame({"farm": farm, "item": np.arange(len(farm)), "year": 2020, "time": 1.0, "value": value})
    frame["claims"] = rng.poisson(0.1 * value**0.8)
    totals = frame.groupby(["farm", "year"], as_index=False)["claims"].sum()
    totals["claims"] = rng.binomial(totals["claims"], 0.87)
    panel = bf.item_risk("claims ~ log(value)", items(frame)).attach(contracts(totals), items(frame))
    fit = bf.CountGLM("claims ~ log(xi)").fit(panel)
    assert (np.abs(fit.params - [np.log(0.87), 1]) < 3 * fit.bse).all()


def test_a_contract_without_items_is_refused_and_an_item_without_a_contract_is_named(risk):
    with pytest.raises(bf.DataError, match=r"no item in row 9 \('a'\)"):
        risk.by_contract(contracts(), items(ITEMS.query("year == 2021")))
    with pytest.warns(bf.BmsfitWarning, match="rows 0, 5"):
        assert risk.by_contract(contracts(CONTRACTS.query("farm == 'a'")), items()).tolist() == pytest.approx(
            [1.4, 1.2]
        )


def test_a_column_is_not_overwritten_and_dates_do_not_match_years(risk):
    with pytest.raises(bf.DataError, match="column 'farm' already"):
        risk.attach(contracts(), items(), name="farm")
    with pytest.raises(bf.DataError, match="one holds dates"):
        risk.by_contract(contracts(CONTRACTS.assign(year=pd.to_datetime(CONTRACTS["year"].astype(str)))), items())
