"""Linear relativities, against Gilde and Sundt's formula and a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

import bmsfit as bf

PORTFOLIO = bf.Portfolio([0.05, 0.2, 0.6], [5, 3, 1], effect=bf.GammaEffect(0.7))


@pytest.mark.parametrize("name", ["italy", "brazil", "france"])
def test_the_line_is_the_regression_of_the_effect_on_the_level(name):
    scale = bf.Scale.named(name)
    free = bf.relativities(scale, PORTFOLIO, method="norberg").table
    levels = np.array(scale.levels, dtype=float)
    line = np.polyfit(levels, free["relativity"], 1, w=np.sqrt(free["probability"]))
    tariff = bf.relativities(scale, PORTFOLIO, method="norberg", linear=True)
    np.testing.assert_allclose(tariff.table["relativity"], np.polyval(line, levels))
    assert tariff.table.prod(axis=1).sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_with_other_constraints_no_allowed_line_is_better(seed):
    rng = np.random.default_rng(seed)
    scale = bf.Scale.step(int(rng.integers(2, 9)), int(rng.integers(1, 4)), entry=1)
    effect = bf.CopulaEffect(bf.LognormalEffect(0.3), bf.LognormalEffect(1), rho=rng.uniform(-1, 0.5))
    portfolio = bf.Portfolio(np.exp(rng.uniform(-3, 0, 3)), effect=effect)
    spread, monotone, method = rng.uniform(1.1, 5), bool(seed % 2), ["shared", "full"][seed // 6]
    tariff = bf.relativities(scale, portfolio, method=method, linear=True, monotone=monotone, max_spread=spread)
    table = tariff.table["relativity"].to_numpy()
    np.testing.assert_allclose(np.diff(table, 2), 0, atol=1e-12)
    assert tariff.spread <= spread * (1 + 1e-12)
    assert not monotone or table[-1] >= table[0]

    def error(point):
        line = np.linspace(1, np.exp(point[0]), len(table))
        rates = portfolio.rates * np.exp(point[1:])
        return np.log(bf.evaluate_tariff(scale, portfolio, relativities=line, rates=rates).hmse)

    free = 3 if method == "full" else 1
    bounds = [(0 if monotone else -np.log(spread), np.log(spread))] + [(-3, 3)] * free
    assert np.log(tariff.hmse) == pytest.approx(minimize(error, np.zeros(1 + free), bounds=bounds).fun, abs=1e-6)


def test_the_full_method_settles_where_classes_hardly_share_a_level():
    scale, portfolio = bf.Scale.step(9, 2), bf.Portfolio([0.01, 5], effect=bf.GammaEffect(0.05))
    options = {"linear": True, "max_spread": 50}
    full, own = (bf.relativities(scale, portfolio, method=method, **options) for method in ("full", "individual"))
    assert own.hmse <= full.hmse <= bf.relativities(scale, portfolio, **options).hmse


def test_a_line_that_falls_below_zero_is_refused_with_its_remedy():
    effect = bf.CopulaEffect(bf.LognormalEffect(1), bf.LognormalEffect(9), rho=-1)
    scale, portfolio = bf.Scale.step(20, 1), bf.Portfolio([0.05], effect=effect)
    with pytest.raises(ValueError, match="Give max_spread"):
        bf.relativities(scale, portfolio, linear=True)
    assert bf.relativities(scale, portfolio, linear=True, max_spread=10).spread == pytest.approx(10)
