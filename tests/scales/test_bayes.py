"""The measures of the Bayes premium, against the gamma effect's closed form."""

import numpy as np
import pytest

import bmsfit as bf


@pytest.mark.parametrize("years", [0, 1, 25])
def test_the_gamma_effect_gives_the_credibility_formulas_and_a_fix_of_zero(years):
    rates, weights, variance = np.array([0.1, 0.5, 0.9]), np.array([0.5, 0.3, 0.2]), 0.8
    found = bf.evaluate_bayes(bf.Portfolio(rates, weights, effect=bf.GammaEffect(variance)), years).loc[years]
    credibility = variance * rates * years / (1 + variance * rates * years)
    between, within = weights @ rates**2 - (weights @ rates) ** 2, weights @ (rates**2 * variance * credibility)
    expected = [weights @ (rates**2 * variance * (1 - credibility)), 0, 1, between / (between + within)]
    assert list(found) == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_with_amounts_and_dispersion_it_beats_a_scale_that_sees_as_many_years():
    effect = bf.CopulaEffect(bf.GammaEffect(0.6), bf.LognormalEffect(0.3), rho=0.4)
    portfolio = bf.Portfolio([0.1, 0.4], effect=effect, severities=[900, 500], dispersion=0.5)
    found = bf.evaluate_bayes(portfolio, [1, 2])
    last_year = bf.Scale.from_table(
        bf.Scale.step(80, 1).to_frame().assign(**{f"{n}{'+' * (n == 80)}": n for n in range(81)})
    )
    assert found.loc[1, "hmse"] == pytest.approx(bf.relativities(last_year, portfolio, method="individual").hmse)
    assert found.loc[2, "hmse"] < found.loc[1, "hmse"]
    assert (found["fix"] < 1e-12).all()


def test_totals_too_large_to_tell_apart_give_a_warning():
    with pytest.warns(bf.BmsfitWarning, match="priced alike"):
        bf.evaluate_bayes(bf.Portfolio([500], effect=bf.GammaEffect(1)), 10)
