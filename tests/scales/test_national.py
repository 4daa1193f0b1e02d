"""The national scales, the textbook's values for them, and Lemaire's measures."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

FRANCE = bf.Scale.named("france")
ONE_RATE = bf.Portfolio([0.1], effect=bf.GammaEffect(0))
TEXTBOOK = bf.Portfolio([0.1, 0.3, 0.5], [0.6, 0.3, 0.1], effect=bf.GammaEffect(1 / 1.5))


def test_the_values_of_loss_data_analytics():
    brazil, malaysia = bf.Scale.named("brazil"), bf.Scale.named("malaysia")
    np.testing.assert_allclose(100 * brazil.stationary(0.1), [0, 0, 0.03, 0.22, 1.45, 9.36, 88.94], atol=0.01)
    assert [100 * scale.average_premium(0.1) for scale in (brazil, malaysia)] == pytest.approx([65.65, 56.58], abs=0.02)
    table = 100 * bf.relativities(brazil, TEXTBOOK).table
    np.testing.assert_allclose(table["probability"], [3.28, 2.21, 2.00, 2.38, 4.02, 10.38, 75.74], atol=0.25)
    np.testing.assert_allclose(table["relativity"], [228.65, 189.27, 160.59, 137.03, 114.63, 91.12, 61.74], atol=0.25)


@pytest.mark.parametrize(
    ("name", "claims", "levels", "last_premium"),
    [
        ("belgium", [0, 1, 2, 0], [11, 10, 14, 22, 21], 1.6),
        ("brazil", [0, 0, 0, 2], [0, 1, 2, 3, 1], 0.9),
        ("malaysia", [0, 0, 1, 0, 0, 0], [0, 1, 2, 0, 1, 2, 3], 0.6167),
        ("singapore", [0] * 6 + [1, 0, 0, 2, 0], [0, 1, 2, 3, 4, 5, 5, 2, 3, 4, 0, 1], 0.9),
        ("switzerland", [0, 1, 2], [12, 13, 9, 1], 2.5),
    ],
)
def test_a_history_on_each_scale(name, claims, levels, last_premium):
    scale = bf.Scale.named(name)
    assert scale.trace(claims) == levels
    assert scale.relativities[levels[-1]] == pytest.approx(last_premium)
    assert scale.source


def french_coefficients(claims):
    """The rules as the law words them, from the whole history."""
    path, half = [Fraction(1)], Fraction(1, 2)
    for year, count in enumerate(claims):
        protected = year >= 3 and path[-4:] == [half] * 4 and not any(claims[year - 3 : year])
        value = path[-1] * (Fraction(5, 4) ** (count - protected) if count else Fraction(95, 100))
        value = min(max(Fraction(math.floor(100 * value), 100), half), Fraction(7, 2))
        path.append(min(value, Fraction(1)) if year and not count and not claims[year - 1] else value)
    return [float(value) for value in path]


def belgian_levels(claims):
    path = [11]
    for year, count in enumerate(claims):
        level = min(max(path[-1] - 1 + 5 * count, 0), 22)
        path.append(min(level, 14) if year >= 3 and not any(claims[year - 3 : year + 1]) else level)
    return path


@pytest.mark.parametrize("rate", [0.05, 0.3, 1, 4])
def test_the_rules_with_memory_follow_their_wording(rate):
    belgium = bf.Scale.named("belgium", special_rule=True)
    for claims in np.random.default_rng(0).poisson(rate, (100, 60)).tolist():
        assert FRANCE.trace(claims) == french_coefficients(claims)
        assert belgium.trace(claims) == belgian_levels(claims)


def test_france_reaches_its_floor_in_thirteen_years_and_forgives_one_claim():
    assert FRANCE.trace([0] * 13)[-4:] == [0.57, 0.54, 0.51, 0.5]
    assert FRANCE.trace([0] * 15 + [1])[-1] == 0.62
    assert FRANCE.trace([0] * 16 + [1, 1])[-2:] == [0.5, 0.62]
    assert FRANCE.trace([0] * 16 + [40])[-1] == 3.5
    assert bf.Scale.from_table(FRANCE.to_frame()) == FRANCE
    with pytest.raises(ValueError, match="Only the scale of Belgium"):
        bf.Scale.named("france", special_rule=True)


def test_frances_relativities_match_a_dense_solve():
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    effects, size = np.exp(0.3 * nodes - 0.045), len(FRANCE.states)
    shares = [
        np.linalg.solve((np.eye(size) - FRANCE.transition_matrix(0.2 * each).to_numpy() + 1).T, np.ones(size))
        for each in effects
    ]
    mass, cost = (np.bincount(FRANCE.state_levels, each @ np.array(shares)) for each in (weights, weights * effects))
    table = bf.relativities(FRANCE, bf.Portfolio([0.2], effect=bf.LognormalEffect(0.09))).table
    np.testing.assert_allclose(table["relativity"], cost / mass, rtol=1e-4)


def test_lemaires_measures_have_their_closed_form_on_malaysias_scale():
    free, prices = math.exp(-0.1), np.array([1, 0.75, 0.7, 0.6167, 0.55, 0.45])
    shares = np.append((1 - free) * free ** np.arange(5), free**5)
    mean = shares @ prices
    expected = [mean, 1 / mean - 1, (mean - 0.45) / 0.55, math.sqrt(shares @ prices**2 - mean**2) / mean]
    row = bf.compare_scales(["malaysia"], ONE_RATE).loc["malaysia"]
    assert list(row[["mean_relativity", "entry_surcharge", "rsal", "cv"]]) == pytest.approx(expected)
    assert math.isnan(bf.relativities(bf.Scale.named("malaysia"), TEXTBOOK, method="none").rsal)


def test_a_comparison_repeats_the_calculators():
    stay, steps = bf.Sojourn.geometric(8), bf.Scale.step(5, 2)
    table = bf.compare_scales({"ours": steps, "Swiss": "switzerland"}, TEXTBOOK, sojourn=stay, linear=True)
    own = bf.evaluate_tariff(bf.Scale.named("switzerland"), TEXTBOOK, sojourn=stay).rebalanced()
    best = bf.relativities(steps, TEXTBOOK, sojourn=stay, linear=True, rebalance=True)
    assert (table.loc["Swiss", "hmse"], table.loc["ours", "optimal_hmse"]) == pytest.approx((own.hmse, best.hmse))
    assert pd.isna(table.loc["ours", "rsal"])
    for scales, message in [
        ("italy", "one or more"),
        ([], "one or more"),
        ([steps], "no label"),
        ({"a": 1}, "a Scale"),
    ]:
        with pytest.raises(ValueError, match=message):
            bf.compare_scales(scales, TEXTBOOK)
