"""An entry level and a sojourn for each class, and sojourns estimated from an extract."""

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

SCALE = bf.Scale.step(top=6, up=2, entry=2)
NAMES = ["age=young, town=1", "age=old, town=1", "age=young, town=0"]
PORTFOLIO = bf.Portfolio([0.3, 0.1, 0.2], effect=bf.GammaEffect(0.5), names=NAMES)
STAY = bf.Sojourn.geometric(8)


def test_a_tariff_matches_the_years_of_simulated_policies():
    rng, count = np.random.default_rng(0), 150_000
    kind, effect = rng.integers(0, 3, count), rng.gamma(2, 0.5, count)
    level = np.array([5, 2, 5])[kind]
    years = np.where(kind == 0, rng.integers(1, 4, count), rng.geometric(1 / 8, count))
    mass, cost, present = np.zeros(7), np.zeros(7), np.arange(count)
    for year in range(years.max()):
        present = present[years[present] > year]
        mass += np.bincount(level[present], minlength=7)
        cost += np.bincount(level[present], effect[present], minlength=7)
        claims = rng.poisson(PORTFOLIO.rates[kind[present]] * effect[present])
        level[present] = np.clip(level[present] + np.where(claims > 0, 2 * claims, -1), 0, 6)
    stay = STAY.with_classes(entry={"age = young": 5}, sojourn=[bf.Sojourn.uniform(3), None, None])
    tariff = bf.relativities(SCALE, PORTFOLIO, method="norberg", sojourn=stay)
    np.testing.assert_allclose(tariff.table["probability"], mass / mass.sum(), atol=0.003)
    np.testing.assert_allclose(tariff.table["relativity"], cost / mass, rtol=0.015)
    np.testing.assert_allclose(tariff.classes["weight"], np.array([2, 8, 8]) / 18)
    np.testing.assert_allclose(SCALE.age_corrected(PORTFOLIO, stay), tariff.table["probability"])


def test_added_lapses_hold_for_classes_with_their_own_stay():
    own, lapses = bf.Sojourn.uniform(9), {"by_level": {6: 0.5}}
    each = STAY.with_classes(entry=[4] * 3, sojourn=[own] * 3).with_lapses(**lapses)
    expected = bf.Scale.step(top=6, up=2, entry=4).age_corrected(PORTFOLIO, own.with_lapses(**lapses))
    np.testing.assert_allclose(SCALE.age_corrected(PORTFOLIO, each), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": {"age=middle": 3}}, "no class and no part"),
        ({"entry": {"age=young": 3, "town=1": 4}}, "gets one entry from 'age=young' and another"),
        ({"entry": [1, 2]}, "3 classes, and entry has 2"),
        ({"entry": [1, 2, 9]}, "entry 9 is not a level"),
        ({"entry": 3}, "must be a list"),
        ({"sojourn": [3, 4, 5]}, "must be a Sojourn"),
        ({}, "or both"),
    ],
)
def test_bad_values_by_class_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bf.relativities(SCALE, PORTFOLIO, sojourn=STAY.with_classes(**options))


def test_one_claim_rate_has_no_classes():
    with pytest.raises(ValueError, match="needs a Portfolio"):
        SCALE.age_corrected(0.1, STAY.with_classes(entry=[1]))


@pytest.mark.parametrize("months", [12, 6])
@pytest.mark.parametrize(
    ("opened", "closed"), [("2000", "2023-12-31"), ("2000", "2024-03-31"), ("2021-05-15", "2024-06-30")]
)
def test_a_renewal_that_has_not_come_is_no_lapse(months, opened, closed):
    """A synthetic book in which a tenth lapse at each renewal, seen through a window."""
    rng, count = np.random.default_rng(0), 8000
    first = pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(0, 365 * 5, count), "D")
    stay, policies = rng.geometric(0.1, count), pd.DataFrame({"policy": range(count), "first": first})
    book = pd.concat([policies.assign(start=first + pd.DateOffset(months=months * k))[stay > k] for k in range(12)])
    seen = book[book["start"].between(opened, closed)].reset_index(drop=True)
    panel = bf.Panel(seen, id="policy", period="start", first_period="first", renewal_months=months)
    np.testing.assert_allclose(bf.Sojourn.estimate(panel).to_frame(3)["lapse"], 0.1, atol=0.02)
    assert bf.Sojourn.estimate(panel, tail_lapse=0.1).mean == pytest.approx(10, abs=0.4)
