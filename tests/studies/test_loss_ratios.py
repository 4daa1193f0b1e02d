"""The loss ratios of an impact, against sums worked out in pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bmsfit as bf

FORMULA = "claims ~ business + offset(log(tariff_rate))"
SCALE = {"jump": 2, "level_min": 95, "level_max": 106}


@pytest.fixture(scope="module")
def book():
    """Premiums and claim sizes rise by 10% a year."""
    book = bf.datasets.simulate_book(policies=3000)
    frame = book.frame
    year = frame["start"].dt.year - (frame["start"].dt.strftime("%m%d") < frame["first_insured"].dt.strftime("%m%d"))
    index = 1.1 ** (year - 2025)
    return book.assign(year=year, premium=frame["premium"] * index, amount=frame["amount"] * index)


@pytest.fixture(scope="module")
def fit(book):
    return bf.BMS(FORMULA, **SCALE, start="level").fit(book)


@pytest.mark.parametrize(
    ("by", "column"), [("region", "region"), ("current_level", "level"), ("proposed_level", "level")]
)
def test_each_contract_is_priced_from_its_past_at_its_years_level(book, fit, by, column):
    terms = {"expenses": 40, "commission": 0.2, "minimum_premium": 300, "income": 0.03, "cap": 0.3}
    shuffled = bf.Panel(book.frame.sample(frac=1, random_state=0), **book.internal.roles.keywords)
    impact = bf.premium_impact(shuffled, "premium", fit, level="level", renewal=True, **terms)

    frame = book.frame.assign(current=book.frame["premium"] * book.frame["exposure"])
    full = np.maximum((impact.uncapped_factor * fit.predict(book) / frame["exposure"] + 40) / 0.8, 300)
    earned, today = full * frame["exposure"], frame.groupby("year")["current"].transform("sum")
    frame["proposed"] = 1.03 * earned * today / earned.groupby(frame["year"]).transform("sum")
    totals = frame.groupby(column)[["exposure", "claims", "amount", "current", "proposed"]].sum()

    table = impact.loss_ratios(by)
    assert list(table.index) == list(totals.index) and table.index.name == by
    assert_allclose(table.iloc[:, :5], totals)
    assert_allclose(table["proposed_loss_ratio"], totals["amount"] / totals["proposed"])
    assert_allclose(table["current_loss_ratio"], totals["amount"] / totals["current"])


def test_in_total_and_in_each_year_only_the_income_differs(book, fit):
    impact = bf.premium_impact(book, "premium", fit, income=0.05)
    for table in (impact.loss_ratios(), impact.loss_ratios("year")):
        assert_allclose(table["current_loss_ratio"], 1.05 * table["proposed_loss_ratio"])
    bands = impact.loss_ratios("premium")
    assert len(bands) == 10 and bands["cost"].sum() == pytest.approx(book.frame["amount"].sum())


def test_the_standard_error_is_that_of_a_bootstrap_of_policies(book, fit):
    frame = book.frame.assign(earned=book.frame["premium"] * book.frame["exposure"])
    table, rng = bf.premium_impact(book, "premium", fit).loss_ratios("business"), np.random.default_rng(0)
    for business, rows in frame.groupby("business"):
        totals = rows.groupby("policy")[["amount", "earned"]].sum().to_numpy()
        cost, earned = totals[rng.integers(0, len(totals), (1000, len(totals)))].sum(axis=1).T
        assert table["std_error"][business] == pytest.approx(np.std(cost / earned), rel=0.07)  # 3 errors of 1,000 draws


def test_tariffs_in_money_bring_their_own_cost_column(book):
    paid = bf.Panel(book.frame.rename(columns={"amount": "paid"}), **book.internal.roles.keywords)
    size = bf.SeverityGLM("paid ~ 1")
    flat = bf.PurePremium(bf.CountGLM(FORMULA), size).fit(paid)
    scaled = bf.PurePremium(bf.BMS(FORMULA, **SCALE, start="level"), size, by_level=True).fit(paid)
    table = bf.premium_impact(paid, flat, scaled).loss_ratios("proposed_level")
    for name, own in {"current": flat, "expected_cost": scaled}.items():
        assert_allclose(table[name], own.predict_amount(paid).groupby(paid.frame["level"]).sum())


def test_rows_before_the_rating_period_are_left_out_of_both(book):
    late = bf.BMS(FORMULA, **SCALE, rating_from="2022-01-01").fit(book)
    table = bf.premium_impact(book, "premium", late).loss_ratios("proposed_level")
    assert table["cost"].sum() == pytest.approx(book.frame.query("year >= 2022")["amount"].sum())


def test_claims_are_never_set_against_money(book, fit):
    with pytest.raises(ValueError, match=r"numbers of claims.*PurePremium"):
        bf.premium_impact(book, fit, fit).loss_ratios()
    with pytest.raises(bf.DataError, match="they are in claims"):
        bf.premium_impact(book, "tariff_rate", fit).loss_ratios()
    with pytest.raises(ValueError, match="counts the claims"):
        bf.premium_impact(book, "premium", fit).loss_ratios(amount="claims")
    paid = bf.Panel(book.frame.rename(columns={"amount": "paid"}), **book.internal.roles.keywords)
    impact = bf.premium_impact(paid, "premium", fit)
    with pytest.raises(ValueError, match="needs the cost of the claims"):
        impact.loss_ratios()
    assert impact.loss_ratios(amount="paid")["cost"].item() == pytest.approx(book.frame["amount"].sum())
    with pytest.raises(ValueError, match="Today's levels are not known"):
        impact.loss_ratios("current_level", amount="paid")


def test_what_is_left_out_is_told(book, fit):
    frame = book.frame
    open_claims = book.assign(amount=frame["amount"].mask(frame["amount"] > 8000))
    with pytest.warns(bf.BmsfitWarning, match="loss ratios are too low"):
        bf.premium_impact(open_claims, "premium", fit).loss_ratios()
    by_region, left = bf.CountGLM("claims ~ region").fit(book), book.in_force().idxmin()
    odd = book.assign(region=frame["region"].astype(str).mask(frame["policy"] == left, "island"))
    with pytest.warns(bf.BmsfitWarning, match="1 have a row with a category"):
        table = bf.premium_impact(odd, "premium", by_region).loss_ratios()
    assert table["exposure"].item() == pytest.approx(frame.loc[frame["policy"] != left, "exposure"].sum())


def test_what_knew_the_outcome_is_not_judged(book, fit):
    frame = book.frame
    last = frame.groupby("policy")[["level", "year"]].transform("last")
    premium = (4600 * frame["tariff_rate"] * 1.2 ** (frame["level"] - 100)).groupby(frame["policy"]).transform("last")
    impact = bf.premium_impact(book.assign(premium=premium, today=last["level"]), "premium", fit, level="today")
    with pytest.warns(bf.BmsfitWarning, match="repeats each policy's last premium"):
        table = impact.loss_ratios()
    current = (frame["year"] == last["year"]) & frame["policy"].map(book.in_force())
    assert table["cost"].item() == pytest.approx(frame.loc[current, "amount"].sum())
    for by in ("current_level", "today"):
        with pytest.warns(bf.BmsfitWarning), pytest.raises(bf.DataError, match="does not move within a policy"):
            impact.loss_ratios(by)


def test_the_command_prints_them_where_amounts_are_known(book, fit, tmp_path, cli):
    fit.save(saved := tmp_path / "fit.json")
    book.frame.to_csv(data := tmp_path / "book.csv", index=False)
    book.frame.rename(columns={"amount": "paid"}).to_csv(other := tmp_path / "paid.csv", index=False)
    ratio = book.frame["amount"].sum() / (book.frame["premium"] @ book.frame["exposure"])
    status, out, _ = cli("impact", saved, data, "--current", "premium", "--by", "region")
    assert status == 0 and f"{ratio:.3f}" in out and "Loss ratios by region" in out and "by proposed_level" in out
    status, out, err = cli("impact", saved, other, "--current", "premium")
    assert (status, "Loss ratios" in out, err) == (0, False, "")
    assert f"{ratio:.3f}" in cli("impact", saved, other, "--current", "premium", "--amount", "paid")[1]


def test_a_derived_count_takes_no_total_of_other_claims():
    contracts = pd.DataFrame({"policy": np.arange(200), "year": 2020, "premium": 500.0})
    claims = pd.DataFrame({"policy": np.arange(50), "year": 2020, "paid": 900.0, "kind": ["a", "b"] * 24 + ["c"] * 2})
    options = {"id": "policy", "period": "year", "claims": claims, "claim_amount": "paid", "claim_type": "kind"}
    panel = bf.read_panel(contracts, **options, derive={"n": "claims_a + claims_b"})
    impact = bf.premium_impact(panel, "premium", bf.CountGLM("n ~ 1").fit(panel))
    with pytest.raises(ValueError, match="needs the cost of the claims"):
        impact.loss_ratios()
    base = bf.rating_tables(impact.plan).tables["base"].set_index("item")["value"]
    assert base["derive[n]"] == "claims_a + claims_b"
    both = panel.assign(amount=panel.frame["paid_a"] + panel.frame["paid_b"])
    assert bf.premium_impact(both, "premium", impact.plan).loss_ratios()["cost"].item() == 48 * 900
