import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import bmsfit as bf
from tests.scales import oracles

GAMMAS = [bf.GammaEffect(1 / shape) for shape in (0.2, 1, 30, 1000)]
LOGNORMALS = [bf.LognormalEffect(sigma2) for sigma2 in (0.001, 0.5, 3)]


@pytest.mark.parametrize("effect", GAMMAS + LOGNORMALS, ids=str)
@pytest.mark.parametrize("rate", [0.001, 0.1, 2, 50])
@pytest.mark.parametrize("scale", [bf.Scale.step(9, 1), bf.Scale.step(6, 2, penalty=1)], ids=["plain", "memory"])
def test_every_level_is_accurate_however_rare(scale, rate, effect):
    portfolio = bf.Portfolio([rate], effect=effect)
    shares, costs = (cells[0] for cells in oracles.moments(scale, portfolio))
    tariff = bf.relativities(scale, portfolio)
    np.testing.assert_allclose(tariff.table["probability"], shares, rtol=1e-8)
    np.testing.assert_allclose(tariff.table["relativity"], costs / shares, rtol=1e-8)
    mean_square = 1 + effect.variance if effect in GAMMAS else math.exp(effect.sigma2)
    assert tariff.hmse == pytest.approx(rate**2 * (mean_square - costs @ (costs / shares)), rel=1e-7, abs=0)


@pytest.mark.parametrize("shape", [0.2, 5, 1000])
def test_the_straight_to_the_top_scale_matches_its_closed_form_for_all_rates_at_once(shape):
    rates, top = np.geomspace(0.001, 50, 300), 8
    tariff = bf.relativities(
        bf.Scale.step(top, top), bf.Portfolio(rates, effect=bf.GammaEffect(1 / shape)), method="individual"
    )

    def level_means(rate, power):
        """A policy is at or below level l if its last top - l years had no claim."""
        below = [(1 + mpmath.mpf(rate) * (top - level) / shape) ** -(shape + mpmath.mpf(power)) for level in range(9)]
        return np.diff([0, *below])

    with mpmath.workdps(30):
        expected = np.array([level_means(rate, 1) / level_means(rate, 0) for rate in rates], dtype=float)
    np.testing.assert_allclose(tariff.class_relativities, expected, rtol=1e-8)


@pytest.mark.parametrize("effect", [bf.GammaEffect(5), bf.GammaEffect(0.001), bf.LognormalEffect(3)], ids=str)
def test_a_class_among_thousands_has_the_table_that_it_has_alone(effect):
    scale, rates = bf.Scale.step(9, 2), np.random.default_rng(0).permutation(np.geomspace(0.001, 50, 5_000))
    together = bf.relativities(scale, bf.Portfolio(rates, effect=effect), method="individual").class_relativities
    for place in range(0, 5_000, 500):
        alone = bf.relativities(scale, bf.Portfolio(rates[[place]], effect=effect)).table["relativity"]
        np.testing.assert_allclose(together.iloc[place], alone, rtol=1e-8)


def test_a_long_scale_with_its_sharp_turn_is_accurate():
    scale, portfolio = bf.Scale.step(39, 3), bf.Portfolio([0.2], effect=bf.LognormalEffect(0.1))
    scores = np.arange(-8, 8, 0.03)
    weights = stats.norm.pdf(scores) * 0.03
    expected = weights @ oracles.stationary(scale, 0.2 * np.exp(0.1**0.5 * scores - 0.05))
    np.testing.assert_allclose(scale.stationary(portfolio), expected, rtol=1e-8)


def test_negative_binomial_counts_are_integrated_like_poisson_ones():
    scale, portfolio = bf.Scale.step(6, 2), bf.Portfolio([0.3], effect=bf.GammaEffect(0.4), dispersion=0.7)
    shares, costs = oracles.moments(scale, portfolio)
    np.testing.assert_allclose(bf.relativities(scale, portfolio).table["relativity"], (costs / shares)[0], rtol=1e-8)


@pytest.mark.parametrize("size", [0, 1e-20, 1e-12, 1e-9])
@pytest.mark.parametrize("kind", [bf.GammaEffect, bf.LognormalEffect])
def test_a_vanishing_effect_gives_a_flat_table(kind, size):
    scale = bf.Scale.step(5, 2)
    tariff = bf.relativities(scale, bf.Portfolio([0.1, 0.4], effect=kind(size)))
    np.testing.assert_allclose(tariff.table["relativity"], 1, rtol=1e-7)
    np.testing.assert_allclose(tariff.table["probability"], oracles.stationary(scale, [0.1, 0.4]).mean(0), rtol=1e-7)
    assert 0 <= tariff.hmse < 1e-9


def test_a_level_too_rare_for_a_float_is_reported_and_the_rest_stay_right():
    with pytest.warns(bf.BmsfitWarning, match="no policy is at level 0, 1"):
        table = bf.relativities(bf.Scale.step(30, 30), bf.Portfolio([50], effect=bf.GammaEffect(0.001))).table
    assert np.isnan(table.loc[0, "relativity"])
    assert (table["probability"] >= 0).all()
    assert table.loc[20, "relativity"] == pytest.approx(1 / 1.5, rel=1e-8)


def _quantile(effect, scores):
    if isinstance(effect, bf.LognormalEffect):
        return np.exp(effect.sigma2**0.5 * scores - effect.sigma2 / 2)
    law = stats.gamma(1 / effect.variance, scale=effect.variance)
    return np.where(scores < 0, law.ppf(special.ndtr(scores)), law.isf(special.ndtr(-scores)))


@pytest.mark.parametrize(
    "link",
    [{"rho": -0.6}, {"rho": 0.9}, {"copula": "independent"}, *({"copula": "frank", "theta": t} for t in (-25, 0.5, 6))],
    ids=str,
)
@pytest.mark.parametrize(
    "margins",
    [
        (bf.LognormalEffect(1), bf.LognormalEffect(0.3)),
        (bf.GammaEffect(5), bf.GammaEffect(2)),
        (bf.GammaEffect(0.1), bf.LognormalEffect(1)),
    ],
    ids=str,
)
def test_a_copula_matches_the_double_integral(margins, link):
    scale, scores = bf.Scale.step(5, 2), np.arange(-9, 11, 0.04)
    first, second = scores[:, None], scores
    if "theta" in link:
        t, u, v = (np.longdouble(value) for value in (link["theta"], special.ndtr(first), special.ndtr(second)))
        copula = t * -np.expm1(-t) * np.exp(-t * (u + v)) / (np.expm1(-t) + np.expm1(-t * u) * np.expm1(-t * v)) ** 2
        weights = copula.astype(float) * stats.norm.pdf(first) * stats.norm.pdf(second)
    else:
        rho = link.get("rho", 0)
        weights = stats.norm.pdf(first) * stats.norm.pdf(second, rho * first, (1 - rho**2) ** 0.5)
    weights *= 0.04**2
    frequency = _quantile(margins[0], scores)
    cost, shares = np.outer(frequency, _quantile(margins[1], scores)), oracles.stationary(scale, 0.3 * frequency)
    table = (weights * cost).sum(axis=1) @ shares / (weights.sum(axis=1) @ shares)
    hmse = sum((weights * (cost - value) ** 2).sum(axis=1) @ at for value, at in zip(table, shares.T, strict=True))

    tariff = bf.relativities(scale, bf.Portfolio([0.3], effect=bf.CopulaEffect(*margins, **link), severities=[1000]))
    np.testing.assert_allclose(tariff.table["relativity"], table, rtol=1e-7)
    assert tariff.hmse == pytest.approx(300**2 * hmse, rel=1e-7)


def test_the_mean_distance_to_stationarity_matches_adaptive_quadrature():
    scale = bf.Scale.named("ireland")

    def distances(rate):
        matrix = oracles.matrices(scale, rate)[0]
        limit = np.linalg.matrix_power(matrix, 512)[0]
        gaps = [np.abs(np.linalg.matrix_power(matrix, year)[5] - limit).sum() for year in (0, 3, 6, 10)]
        return np.array(gaps) * np.exp(-rate / 0.3) / 0.3

    expected = integrate.quad_vec(distances, 0, 12, epsabs=1e-10, epsrel=0)[0]
    found = scale.distance_to_stationarity(bf.Portfolio([0.3], effect=bf.GammaEffect(1)), 10)
    np.testing.assert_allclose(found[[0, 3, 6, 10]], expected, rtol=1e-7)
