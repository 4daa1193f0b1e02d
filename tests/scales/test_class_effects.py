"""Portfolios in which each class has its own effect."""

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

SCALE = bf.Scale.step(top=6, up=2, penalty=1, entry=3)


def alone(rate, effect, **options):
    return bf.relativities(SCALE, bf.Portfolio([rate], effect=effect), **options)


def test_the_best_level_has_the_closed_form_of_a_scale_that_remembers_one_year():
    rng = np.random.default_rng(0)
    rates, variances = np.exp(rng.uniform(-4, 1, 300)), np.exp(rng.uniform(-12, 3, 300))
    portfolio = bf.Portfolio(rates, effect=[bf.GammaEffect(variance) for variance in variances])
    scale, claim_free = bf.Scale.step(top=1, up=1), np.exp(-np.log1p(variances * rates) / variances)
    tariff = bf.relativities(scale, portfolio, method="individual")
    np.testing.assert_allclose(tariff.class_relativities[0], 1 / (1 + variances * rates), rtol=1e-8)
    assert scale.stationary(portfolio)[0] == pytest.approx(claim_free.mean(), rel=1e-8)
    assert scale.distribution(portfolio, 1)[0] == pytest.approx(claim_free.mean(), rel=1e-8)


@pytest.mark.parametrize("kind", [bf.GammaEffect, bf.LognormalEffect])
@pytest.mark.parametrize("sojourn", [None, bf.Sojourn.geometric(6)])
def test_a_variance_that_is_a_power_of_the_rate_is_interpolated_without_loss(kind, sojourn):
    rates = np.exp(np.random.default_rng(1).uniform(-5, 1, 1000))
    effects = [kind(0.4 * rate**-0.5) for rate in rates]
    tables = bf.relativities(SCALE, bf.Portfolio(rates, effect=effects), method="individual", sojourn=sojourn)
    for place in (0, 1, 2, rates.argmin(), rates.argmax()):
        expected = alone(rates[place], effects[place], sojourn=sojourn).table["relativity"]
        np.testing.assert_allclose(tables.class_relativities.loc[place], expected, rtol=1e-7)


def test_kinds_may_be_mixed_and_a_class_may_have_no_effect():
    copula = bf.CopulaEffect(bf.GammaEffect(0.5), bf.LognormalEffect(0.3), rho=-0.4)
    constant = bf.CopulaEffect(bf.GammaEffect(0), bf.LognormalEffect(0.3), rho=0.2)
    effects, rates = [bf.GammaEffect(0), copula, bf.LognormalEffect(1), constant], [0.3, 0.1, 0.1, 0.2]
    whole = bf.relativities(SCALE, bf.Portfolio(rates, effect=effects), method="individual")
    assert whole.hmse == pytest.approx(np.mean([alone(*pair).hmse for pair in zip(rates, effects, strict=True)]))


def test_effects_are_matched_by_name_and_checked():
    rates = pd.Series({"town": 0.1, "county": 0.2})
    portfolio = bf.Portfolio(rates, effect=pd.Series({"county": bf.GammaEffect(2), "town": bf.GammaEffect(1)}))
    assert portfolio.effect == (bf.GammaEffect(1), bf.GammaEffect(2))
    assert "a GammaEffect for each class" in repr(portfolio)
    with pytest.raises(ValueError, match="2 classes and 1 effects"):
        bf.Portfolio(rates, effect=[bf.GammaEffect(1)])
    with pytest.raises(ValueError, match=r"one for each class, not 0\.5"):
        bf.Portfolio(rates, effect=[0.5, 0.8])
