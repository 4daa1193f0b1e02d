"""Slow, plain ways to the same numbers, which share no numerical code with the package."""

import numpy as np
from scipy import stats

import bmsfit as bf


def matrices(scale, means, dispersion=0.0):
    """Transition matrices (chains, states, states), from SciPy's distributions."""
    means = np.atleast_1d(means)
    counts = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * means)) if dispersion else stats.poisson(means)
    states, columns = scale.rule.shape
    found = np.zeros((len(means), states, states))
    for claims in range(columns):
        chance = counts.pmf(claims) if claims < columns - 1 else counts.sf(claims - 1)
        found[:, np.arange(states), scale.rule[:, claims]] += chance[:, None]
    return found


def by_level(scale, shares):
    return shares @ np.eye(len(scale.levels))[scale.state_levels]


def stationary(scale, means, dispersion=0.0):
    """By level, (chains, levels), from the matrix to the power 2**16. Products keep small entries accurate."""
    power = matrices(scale, means, dispersion)
    for _ in range(16):
        power = power @ power
        power /= power.sum(axis=2, keepdims=True)
    return by_level(scale, power[:, 0])


def log_grid(effect, step=0.04):
    """Nodes and weights of the trapezium rule in the log effect, on a grid far wider and finer than needed."""
    if isinstance(effect, bf.GammaEffect):
        shape = 1 / effect.variance
        law, width = stats.gamma(shape, scale=1 / shape), min(shape**-0.5, 1)
        x = np.arange(-40 / shape - 35 * width, np.log1p(200 / shape + 20 * width), step * min(1, 10 * width))
    else:
        width = effect.sigma2**0.5
        law = stats.lognorm(width, scale=np.exp(-effect.sigma2 / 2))
        x = np.arange(-35, 20, step * min(10, 1 / width)) * width
    theta = np.exp(x)
    return theta, np.exp(law.logpdf(theta) + x) * (x[1] - x[0])


def moments(scale, portfolio):
    """P(L = l) and E[Theta; L = l] for each class, each (classes, levels)."""
    theta, weights = log_grid(portfolio.effect)
    shares = np.array([stationary(scale, rate * theta, portfolio.dispersion) for rate in portfolio.rates])
    return weights @ shares, (weights * theta) @ shares


def simulate(scale, rates, sojourns, rng, lapse=None, factor=None):
    """Follow policies from entry until they leave. Returns each policy-year's policy, level position and claim rate."""
    policy, state = np.arange(len(rates)), np.full(len(rates), scale.states.index(scale.trace([], states=True)[0]))
    rows = []
    for year in range(sojourns.max()):
        level = scale.state_levels[state]
        mean = rates[policy] * (factor(level, year) if factor else 1)
        rows.append((policy, level, mean))
        state = scale.rule[state, np.minimum(rng.poisson(mean), scale.rule.shape[1] - 1)]
        stays = (sojourns[policy] > year + 1) & (rng.random(len(policy)) >= (lapse(level, year) if lapse else 0))
        policy, state = policy[stays], state[stays]
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


def assert_ratio(expected, policy, numerator, denominator=None):
    """`expected` is within four standard errors of a ratio of sums over policy-years, with policies independent."""
    top = np.bincount(policy, numerator)
    bottom = np.bincount(policy, denominator)
    ratio = top.sum() / bottom.sum()
    assert abs(expected - ratio) <= 4 * np.sqrt(((top - ratio * bottom) ** 2).sum()) / bottom.sum()
