import numpy as np
import pytest
from scipy import integrate, stats

from bmsfit.models.frequency.families import FAMILIES

MIXED = ["nb1", "nb2", "pig1", "pig2"]
CASES = [(0, 0.05, 0.3), (1, 0.05, 2.0), (3, 0.7, 0.01), (7, 2.5, 1.0), (40, 12.0, 4.0), (263, 150.0, 0.5)]


def effect_variance(name, mean, tau):
    return tau / mean if name.endswith("1") else tau


@pytest.mark.parametrize("name", ["nb1", "nb2"])
@pytest.mark.parametrize(("count", "mean", "tau"), CASES)
def test_negative_binomial_probabilities_are_scipys(name, count, mean, tau):
    shape = 1 / effect_variance(name, mean, tau)
    expected = stats.nbinom.logpmf(count, shape, shape / (shape + mean))
    assert FAMILIES[name].log_pmf(np.array([count]), np.array([mean]), tau)[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["pig1", "pig2"])
@pytest.mark.parametrize(("count", "mean", "tau"), CASES)
def test_pig_probabilities_agree_with_numerical_integration(name, count, mean, tau):
    variance = effect_variance(name, mean, tau)
    log_effect = np.linspace(-14, 9, 40_001)
    effect = np.exp(log_effect)
    density = stats.invgauss.pdf(effect, variance, scale=1 / variance) * effect
    expected = np.log(integrate.simpson(stats.poisson.pmf(count, mean * effect) * density, x=log_effect))
    assert FAMILIES[name].log_pmf(np.array([count]), np.array([mean]), tau)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", MIXED)
def test_the_mean_and_variance_are_those_of_the_family(name):
    counts, mean, tau = np.arange(400), 2.5, 0.6
    p = np.exp(FAMILIES[name].log_pmf(counts, np.full(400, mean), tau))
    variance = mean * (1 + tau) if name.endswith("1") else mean + tau * mean**2
    assert [p.sum(), p @ counts, p @ (counts - mean) ** 2] == pytest.approx([1, mean, variance], rel=1e-10)


@pytest.mark.parametrize("name", MIXED)
def test_derivatives_agree_with_finite_differences(name):
    rng = np.random.default_rng(0)
    counts, eta, step = np.r_[np.arange(30.0), 263], rng.uniform(-4, 4, 31), 1e-5

    def at(d_eta, d_t):
        return np.array(FAMILIES[name].derivatives(counts, eta + d_eta, -0.4 + d_t))

    _, slope, eta_eta, t, eta_t, t_t = at(0, 0)
    in_eta, in_t = (at(step, 0) - at(-step, 0)) / (2 * step), (at(0, step) - at(0, -step)) / (2 * step)
    exact, numerical = [slope, eta_eta, eta_t, t, t_t], [in_eta[0], in_eta[1], in_eta[3], in_t[0], in_t[3]]
    np.testing.assert_allclose(exact, numerical, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", MIXED)
def test_each_family_tends_to_the_poisson(name):
    counts, mean = np.array([0, 1, 5, 200]), np.array([0.1, 0.3, 2.0, 180.0])
    np.testing.assert_allclose(FAMILIES[name].log_pmf(counts, mean, 1e-13), stats.poisson.logpmf(counts, mean), 1e-9)
