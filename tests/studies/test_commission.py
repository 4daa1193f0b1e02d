"""A commission, from the impact to the saved plan, the tables and the command. And claims against money."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bmsfit as bf
from bmsfit.plans.terms import Cap, Terms

FORMULA = "claims ~ business + offset(log(tariff_rate))"
TERMS = {"expenses": 40, "commission": 0.2, "minimum_premium": 350}


@pytest.fixture(scope="module")
def book():
    return bf.datasets.simulate_book(policies=1000)


@pytest.fixture(scope="module")
def fit(book):
    return bf.BMS(FORMULA, jump=2, level_min=95, level_max=106, start="level").fit(book)


@pytest.fixture(scope="module")
def costed(book):
    with warnings.catch_warnings(action="ignore"):
        return bf.FrequencySeverity(FORMULA, "amount ~ 1", copula="independent").fit(book)


def test_the_commission_comes_after_the_expenses_and_before_the_minimum_and_the_cap(book, fit):
    impact = bf.premium_impact(book, "premium", fit, cap=0.2, **TERMS)
    today, own = impact.policies["current"], fit.plan().quote(book, renewal=False)["premium"]
    new = np.maximum((impact.factor * own + 40) / 0.8, 350)
    assert 0 < (new == 350).mean() < 1
    assert_allclose(impact.policies["proposed"], new.clip(0.8 * today, 1.2 * today))
    assert_allclose([impact.policies["proposed"].sum(), *impact.phase_in()["income"]], today.sum())
    assert impact.plan.terms["commission"] == 0.2


def test_at_a_given_income_a_commission_only_lowers_the_base_rate(book, fit):
    """(price * own + 40) / 0.8 is price / 0.8 * own + 50."""
    gross = bf.premium_impact(book, "premium", fit, cap=0.2, **TERMS)
    plain = bf.premium_impact(book, "premium", fit, cap=0.2, expenses=50, minimum_premium=350)
    assert gross.factor == pytest.approx(0.8 * plain.factor)
    assert_allclose(gross.typical, plain.typical)
    assert_allclose(gross.project(2), plain.project(2))
    assert_allclose(gross.phase_in()["capped"], plain.phase_in()["capped"])


def test_a_pure_premium_becomes_a_gross_one(book, costed):
    pure = costed.plan().quote(book, renewal=False)["premium"]
    for current, expenses in [("premium", 40), (costed, 900)]:
        impact = bf.premium_impact(book, current, costed, income=None, expenses=expenses, commission=0.25)
        assert_allclose(impact.policies["proposed"], (pure + expenses) / 0.75)


def test_expenses_do_not_hide_a_proposal_in_claims(book, fit):
    with pytest.raises(ValueError, match="in other units"):
        bf.premium_impact(book, "premium", fit, income=None, expenses=300, commission=0.25)


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.1, 0.9]), st.sampled_from([0.0, 0.1, None]))
def test_any_commission_meets_the_income(seed, commission, cap):
    rng = np.random.default_rng(seed)
    today, own = 1 + rng.lognormal(0, 1, (2, rng.integers(1, 30)))
    terms = Terms(expenses=0.05, minimum=rng.choice([0, 0.9]), cap=Cap.of(cap), commission=commission)
    assert terms.meeting(today.sum(), own, today).charged(own, today).sum() == pytest.approx(today.sum(), rel=1e-9)


@pytest.mark.parametrize("commission", [1, 15, -0.1, np.nan, True, "0.1"])
def test_a_commission_is_a_share_below_one(book, fit, commission):
    with pytest.raises(ValueError, match="commission is a share"):
        bf.premium_impact(book, "premium", fit, commission=commission)


def test_expenses_and_commission_may_not_take_the_whole_income(book, fit):
    with pytest.raises(ValueError, match=r"expenses of 200 a contract, with the commission of 90\.0%, would take"):
        bf.premium_impact(book, "premium", fit, expenses=200, commission=0.9)


def test_the_command_saves_the_commission_and_the_tables_hold_it(book, fit, tmp_path, cli):
    fit.save(saved := tmp_path / "fit.json")
    book.frame.to_csv(data := tmp_path / "book.csv", index=False)
    flags = ["--expenses", 40, "--commission", 0.2, "--minimum-premium", 350, "--save", path := tmp_path / "plan.json"]
    assert cli("impact", saved, data, "--current", "premium", *flags)[0] == 0
    plan, expected = bf.load(path), bf.premium_impact(book, "premium", fit, **TERMS).plan.quote(book)
    pd.testing.assert_frame_equal(plan.quote(book), expected)
    assert bf.premium_impact(book, "premium", plan).plan.terms["commission"] == 0.2

    base = bf.rating_tables(plan).tables["base"].set_index("item")
    last, value = book.frame.groupby("policy").last().loc[expected.index], base["value"]
    own = value["base_rate"] * last["tariff_rate"] * np.exp(fit.params["business"] * last["business"])
    gross = (own * expected["relativity"] + value["expenses"]) / (1 - value["commission"])
    assert_allclose(np.maximum(gross, value["minimum_premium"]).astype(float), expected["premium"])
    assert "Divide by (1 - commission)" in base.loc["steps", "meaning"]

    document = json.loads(path.read_text())
    document["terms"]["commission"] = 1.0
    path.write_text(json.dumps(document))
    with pytest.raises(bf.DataError, match="commission from 0 to below 1"):
        bf.load(path)


def test_a_tariff_with_amounts_against_one_without_is_warned_of(book, fit, costed):
    with pytest.warns(bf.BmsfitWarning, match="drops every difference in claim sizes.*PurePremium"):
        bf.premium_impact(book, costed, fit)
    with pytest.warns(bf.BmsfitWarning, match="lose their unit of money.*PurePremium"):
        bf.premium_impact(book, fit, costed)
    charged = bf.premium_impact(book, "premium", fit).plan
    with warnings.catch_warnings(action="error"):  # these are the premiums that are paid, so the changes are real
        assert bf.premium_impact(book, charged, costed).income_change == pytest.approx(0)
