"""A scale steps once a contract, so a fit's portfolio has claims a contract. All books here are synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.panel.contracts.full_terms import Shown, TermRule, full_terms

SCALE = bf.Scale.step(top=5, up=2)
KEYS = {"id": "policy", "period": "step", "exposure": "exposure"}


def book(terms, steps=8, unit=1.0, seed=0, cut=True):
    """Policies with these terms. With `cut`, some start and end within a contract."""
    rng, count = np.random.default_rng(seed), len(terms)
    exposure = np.outer(terms, np.ones(steps))
    if cut:
        exposure[:, [0, -1]] *= np.where(rng.random((count, 2)) < 0.3, rng.uniform(0.05, 1, (count, 2)), 1)
    town, effect = rng.random(count) < 0.4, rng.gamma(2, 0.5, count)
    claims = rng.poisson((0.15 * (1 + town) * effect)[:, None] * exposure)
    policy, step = np.indices(exposure.shape).reshape(2, -1)
    columns = {"exposure": exposure.ravel() * unit, "claims": claims.ravel(), "town": town[policy]}
    return pd.DataFrame({"policy": policy, "step": step, **columns, "effect": effect[policy]})


def fitted(frame, formula="claims ~ town", **keys):
    return bf.MVNB(formula).fit(bf.Panel(frame, **KEYS | keys))


def terms_of(fit):
    """The share of policies with each term: a class's claims a contract over its claims a unit of exposure."""
    classes = fit.portfolio().to_frame()
    unit = fit.portfolio(term=1).to_frame()["rate"][[name.split(", term")[0] for name in classes.index]]
    return classes["weight"].groupby((classes["rate"] / unit.to_numpy()).round(6)).sum().round(3).to_dict()


@pytest.mark.parametrize("terms", [[0.5], [3], [1, 1, 2, 6], [1, 0.5], [3, 3, 3, 1]], ids=str)
def test_the_levels_and_relativities_are_those_of_the_simulated_book(terms):
    frame = book(np.resize(terms, 6000), steps=30, cut=False)
    table = bf.relativities(SCALE, fitted(frame).portfolio(), method="norberg").table
    level = np.zeros(6000, dtype=int)
    late = []
    for step, claims in enumerate(frame["claims"].to_numpy().reshape(6000, -1).T):
        level = np.where(claims > 0, np.minimum(level + 2 * claims, 5), np.maximum(level - 1, 0))
        late += [level] * (step >= 15)
    effects = pd.Series(np.tile(frame["effect"].to_numpy()[::30], len(late))).groupby(np.concatenate(late))
    np.testing.assert_allclose(table["probability"], effects.size() / effects.size().sum(), atol=0.01)
    np.testing.assert_allclose(table["relativity"], effects.mean(), rtol=0.06)


@pytest.mark.parametrize(
    ("terms", "steps", "expected"),
    [
        ([1], 8, {1: 1}),
        ([1], 2, {1: 1}),
        ([1], 1, {1: 1}),
        ([0.5], 8, {0.5: 1}),
        ([2000], 3, {2000: 1}),
        ([2000], 1, {2000: 1}),
        ([1, 1, 1, 4], 8, {1: 0.75, 4: 0.25}),
        ([1] * 499 + [50], 8, {1: 0.998, 50: 0.002}),
        ([1] * 499 + [0.3], 8, {1: 1}),
        ([2, 3, 5, 8], 8, {2: 0.25, 3: 0.25, 5: 0.25, 8: 0.25}),
    ],
)
def test_contracts_that_are_cut_short_do_not_hide_the_term(terms, steps, expected):
    frame = book(np.resize(terms, 2000), steps, unit=1.0) if terms != [2000] else book(np.ones(2000), steps, unit=2000)
    assert terms_of(fitted(frame)) == expected


def test_the_unit_of_exposure_and_the_split_into_segments_change_nothing():
    frame = book(np.resize([1, 1, 3], 900))
    expected = bf.relativities(SCALE, fitted(frame).portfolio()).table
    hours = fitted(frame.assign(exposure=frame["exposure"] * 2000))
    pd.testing.assert_frame_equal(bf.relativities(SCALE, hours.portfolio()).table, expected, rtol=1e-6)
    halves = frame.assign(exposure=frame["exposure"] / 2)
    split = fitted(pd.concat([halves, halves.assign(claims=0)], ignore_index=True), segments=True)
    pd.testing.assert_frame_equal(bf.relativities(SCALE, split.portfolio()).table, expected, rtol=1e-6)


def test_dated_half_years_of_unequal_days_are_one_term():
    frame = book(np.ones(500), cut=False)
    start, end = ((np.datetime64("2015-01") + 6 * (frame["step"].to_numpy() + k)).astype("M8[D]") for k in (0, 1))
    dated = frame.assign(step=start.astype("M8[s]"), exposure=(end - start).astype(int) / 365.25)
    fit = fitted(dated, renewal_months=6)
    assert terms_of(fit) == {0.5: 1}
    assert "an exposure of 0.5" in bf.relativities(SCALE, fit.portfolio()).summary()


def test_the_part_year_of_an_extract_keeps_the_term_of_the_fitted_book():
    frame = book(np.ones(500))
    fit, latest = fitted(frame), frame[frame["step"] == 7].assign(exposure=0.4)
    np.testing.assert_allclose(fit.portfolio(bf.Panel(latest, **KEYS)).rates, fit.portfolio().rates)


def test_bands_keep_the_mean_claims_of_a_contract():
    terms = np.random.default_rng(1).integers(2, 40, 1500)
    frame = book(terms, cut=False).assign(size=lambda rows: np.sqrt(rows["policy"]))
    fit = fitted(frame, "claims ~ town + size")
    rates = np.exp(fit.params.iloc[0] + fit.params.iloc[1] * frame["town"] + fit.params["size"] * frame["size"])
    portfolio = fit.portfolio()
    assert portfolio.weights @ portfolio.rates == pytest.approx((rates * frame["exposure"]).mean())
    assert "from 2 to 39" in portfolio.note


@pytest.mark.parametrize("terms", [[1], [0.5], [1, 1, 3]], ids=str)
def test_saved_and_out_of_core_fits_have_the_same_portfolio(terms, tmp_path):
    frame = book(np.resize(terms, 300)).assign(tariff=lambda rows: 1 + rows["policy"] % 2)
    formula, shuffled = "claims ~ town + offset(log(tariff))", frame.sample(frac=1, random_state=0)
    fit = fitted(frame, formula)
    fit.save(tmp_path / "fit.json")
    (tmp_path / "parts").mkdir()
    for number in range(2):
        shuffled.iloc[number::2].to_parquet(tmp_path / "parts" / f"{number}.parquet", index=False)
    for other in (bf.load(tmp_path / "fit.json"), fit.model.fit(bf.ParquetPanel(tmp_path / "parts", **KEYS))):
        pd.testing.assert_frame_equal(other.portfolio().to_frame(), fit.portfolio().to_frame(), rtol=1e-6)


def test_a_fit_of_the_first_format_asks_for_a_term_if_its_contracts_were_not_annual(tmp_path):
    text = (Path(__file__).parents[1] / "saved" / "v1" / "mvnb.json").read_text()
    years = next(
        section["years"] for section in json.loads(text).values() if isinstance(section, dict) and "years" in section
    )
    (tmp_path / "old.json").write_text(text.replace(repr(years), repr(3 * years)))
    fit = bf.load(tmp_path / "old.json")
    with pytest.warns(bf.BmsfitWarning, match="does not hold the contracts' terms"):
        unit = fit.portfolio()
    np.testing.assert_allclose(fit.portfolio(term=3).rates, 3 * unit.rates)


@pytest.mark.parametrize("term", [0, -1, "half", np.nan])
def test_a_term_is_a_number_above_zero(term):
    with pytest.raises(ValueError, match="term must be"):
        fitted(book(np.ones(300))).portfolio(term=term)


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_test_for_annual_books_agrees_with_the_rule(seed):
    rng = np.random.default_rng(seed)
    terms = np.where(rng.random(400) < rng.choice([0, 0.015, 0.025, 1]), rng.choice([0.5, 0.74, 2]), 1)
    frame = book(terms, steps=int(rng.integers(1, 7)), seed=seed)
    layout, exposure = bf.Panel(frame, **KEYS).internal.layout, frame["exposure"].to_numpy()
    shown = Shown.of(layout, exposure)
    np.testing.assert_array_equal(full_terms(layout, exposure), TermRule.of(shown).terms(shown))
