"""The relativity calculators.

The first row computes all 40 columns of Tables 2, 3, 6 and 8 of Ahn et al., building each scale afresh. The baseline
evaluates the paper's integrals for each class and level by ``scipy.integrate.quad`` at its default tolerances, with one
``numpy.linalg.solve`` for each node. It is spared the double integrals of the copula model by their closed form, and
the classes of zero weight. It runs once.

The second row computes the shared table with its HMSE and FIX on the -1/+2/1 scale of 15 levels, for the paper's 18
classes and for 10,000 classes with distinct rates over the same range.

The third row builds the French national scale, with its 532 states, and computes its shared table with its HMSE and FIX
for the portfolio of an MVNB fit of the French panel. The fit itself is not timed.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.integrate import quad

import bmsfit as bf
from benchmarks.harness import Row, in_turn, median_time
from benchmarks.peers import COLUMNS, FORMULA, french_frame, statsmodels_glm
from bmsfit.studies.replication import ahn


def _by_quad(scale, portfolio):
    joint = isinstance(portfolio.effect, bf.CopulaEffect)
    sigma = math.sqrt((portfolio.effect.frequency if joint else portfolio.effect).sigma2)
    tilt = portfolio.effect.rho * math.sqrt(portfolio.effect.severity.sigma2) if joint else 0.0
    states, counts = scale.rule.shape
    moves = (scale.rule.T[:, :, None] == np.arange(states)).reshape(counts, -1).astype(float)
    claims, ones, shifted = np.arange(counts), np.ones(states), np.eye(states) + 1
    log_factorials = np.array([math.lgamma(count + 1) for count in claims])

    def integrand(theta, rate, level, power):
        chances = np.exp(claims * math.log(rate * theta) - rate * theta - log_factorials)
        chances[-1] += 1 - chances.sum()
        stationary = np.linalg.solve((shifted - (chances @ moves).reshape(states, states)).T, ones)
        score = math.log(theta) / sigma + sigma / 2
        density = math.exp(-(score**2) / 2) / (theta * sigma * math.sqrt(2 * math.pi))
        return stationary @ level * density * (theta * math.exp(tilt * score - tilt**2 / 2)) ** power

    levels = [(scale.state_levels == level).astype(float) for level in range(len(scale.levels))]
    priori = portfolio.rates * (1 if portfolio.severities is None else portfolio.severities)
    sums = sum(
        weight
        * np.array([[quad(integrand, 0, np.inf, (rate, level, power))[0] for level in levels] for power in (0, 1)])
        for rate, weight in zip(portfolio.rates, portfolio.weights * priori**2, strict=True)
        if weight
    )
    return sums[1] / sums[0]


def _measured(scale, portfolio):
    tariff = bf.relativities(scale, portfolio)
    return tariff.table["relativity"].to_numpy(), tariff.hmse, tariff.fix


def _all_tables() -> Row:
    columns = [(scale, portfolio, printed["up"].iloc[0], pen) for _, pen, scale, portfolio, printed in ahn.columns()]
    ours, tables = median_time(
        lambda: [
            _measured(bf.Scale.step(scale.levels[-1], up, penalty=pen), portfolio)[0]
            for scale, portfolio, up, pen in columns
        ]
    )
    theirs, expected = median_time(lambda: [_by_quad(*column[:2]) for column in columns], repeats=1, warm_up=False)
    gap = np.abs(np.concatenate(tables) / np.concatenate(expected) - 1).max()
    if gap > 1e-4:
        raise AssertionError(f"The relativities differ from the baseline's by {gap:.1e}.")
    detail = f"{ours:.3f} s against {theirs:.1f} s; the relativities agree to {gap:.0e}"
    return Row("All of Ahn's tables", "times faster than scipy.integrate.quad", theirs / ours, "at least", 100, detail)


def _many_classes() -> Row:
    few, rng = ahn.portfolios()["6a"], np.random.default_rng(0)
    rates = np.exp(rng.uniform(np.log(few.rates.min()), np.log(few.rates.max()), 10_000))
    many = bf.Portfolio(rates, rng.random(len(rates)), effect=few.effect)
    small, large = (
        median_time(lambda classes=classes: _measured(bf.Scale.step(14, 2, penalty=1), classes), repeats=31)[0]
        for classes in (few, many)
    )
    detail = f"{large * 1e3:.1f} ms against {small * 1e3:.1f} ms"
    return Row("Relativities for 10,000 risk classes", "times the cost of 18", large / small, "at most", 10, detail)


def _france() -> Row:
    portfolio = bf.MVNB(FORMULA).fit(bf.Panel(french_frame(), **COLUMNS)).portfolio()
    (seconds, _), (unit, _) = in_turn(lambda: _measured(bf.Scale.named("france"), portfolio), statsmodels_glm())
    detail = f"{seconds:.2f} s against {unit:.2f} s, for {len(portfolio.rates):,} classes"
    return Row("Relativities for the French scale", "of one statsmodels GLM fit", seconds / unit, "at most", 1, detail)


def run() -> list[Row]:
    return [_all_tables(), _many_classes(), _france()]
