"""One count moves the scale and another is priced, against simulated books."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmsfit as bf

SCALE = bf.Scale.step(top=6, up=2)


def simulated_table(rng, driving_rates, costs, weights):
    """By level of a settled book: its share of policies, and their weighted mean cost factor."""
    level, late = np.zeros(len(costs), dtype=int), []
    for year in range(40):
        claims = rng.poisson(driving_rates)
        level = np.where(claims > 0, np.minimum(level + 2 * claims, 6), np.maximum(level - 1, 0))
        late += [level] * (year >= 25)
    levels, weights, costs = np.concatenate(late), np.tile(weights, len(late)), np.tile(costs, len(late))
    return np.bincount(levels) / len(levels), np.bincount(levels, weights * costs) / np.bincount(levels, weights)


@pytest.mark.parametrize("rho", [1, 0.6, -0.3])
def test_a_stated_portfolio_matches_its_simulation(rho):
    rng, count = np.random.default_rng(0), 100_000
    kind, (first, second, third) = rng.integers(0, 2, count), rng.standard_normal((3, count))
    score = rho * first + np.sqrt(1 - rho**2) * second
    driving = stats.gamma(2, scale=0.5).ppf(stats.norm.cdf(first))
    cost = np.exp(0.6 * score - 0.18) * np.exp(0.4 * (-0.5 * score + np.sqrt(0.75) * third) - 0.08)
    shares, table = simulated_table(rng, np.array([0.2, 0.3])[kind] * driving, cost, np.array([0.1, 0.05])[kind] ** 2)
    effect = bf.CopulaEffect(bf.LognormalEffect(0.36), bf.LognormalEffect(0.16), rho=-0.5)
    moving = bf.Portfolio([0.2, 0.3], effect=bf.GammaEffect(0.5))
    portfolio = bf.Portfolio([0.1, 0.05], effect=effect, driven_by=moving, driving_rho=rho)
    tariff = bf.relativities(SCALE, portfolio)
    np.testing.assert_allclose(tariff.table["probability"], shares, atol=0.004)
    np.testing.assert_allclose(tariff.table["relativity"], table, rtol=0.015)
    np.testing.assert_allclose(SCALE.stationary(portfolio), tariff.table["probability"])
    mean_square = np.exp(2 * (0.36 + 0.16 - 0.24) - 0.52)
    flat = bf.relativities(SCALE, portfolio, method="none")
    assert flat.hmse == pytest.approx((0.1**2 + 0.05**2) / 2 * (mean_square - 2 * np.exp(-0.12) + 1), rel=1e-7)


@pytest.mark.parametrize("common", [1.0, 0.5])
def test_two_fits_give_the_table_of_the_simulated_book(common):
    """The other claims share a part of the priced claims' effect, and have a covariate of their own."""
    rng, count, years = np.random.default_rng(1), 30_000, 8
    town, young = rng.random((2, count)) < 0.4
    effect = rng.gamma(2, 0.5, count)
    rate = 0.1 * (1 + town)
    other = 0.15 * (1 + young) * (common * effect + (1 - common) * rng.gamma(2, 0.5, count))
    policy, year = np.indices((count, years)).reshape(2, -1)
    claims = rng.poisson((rate * effect)[policy])
    columns = {"claims": claims, "all_claims": claims + rng.poisson(other[policy])}
    frame = pd.DataFrame({"policy": policy, "year": year, "town": town[policy], "young": young[policy], **columns})
    panel = bf.Panel(frame, id="policy", period="year")
    priced, moving = bf.MVNB("claims ~ town").fit(panel), bf.MVNB("all_claims ~ town * young").fit(panel)
    shares, table = simulated_table(rng, rate * effect + other, effect, rate**2)
    found = priced.relativities(SCALE, panel=panel, driven_by=moving, draws=20)
    np.testing.assert_allclose(found.table["probability"], shares, atol=0.01)
    np.testing.assert_allclose(found.table["relativity"], table, rtol=0.05)
    assert found.table["std_error"].between(1e-3, 0.05).all()
    assert "moves on 'all_claims', and 'claims' is priced" in " ".join(found.summary().split())
    assert abs(bf.relativities(SCALE, priced.portfolio()).table["probability"][0] - shares[0]) > 0.2


@pytest.mark.filterwarnings("ignore:Kappa-N fits better")
def test_a_fitted_scale_warns_of_a_portfolio_of_another_count():
    panel = bf.datasets.simulate_bms(seed=0, policies=1500)
    scale = bf.BMS("claims ~ region", scope="all_claims", jump=3, level_min=97, level_max=108).fit(panel).scale
    priced, moving = (bf.MVNB(f"{count} ~ region").fit(panel) for count in ("claims", "all_claims"))
    for use in (bf.relativities, bf.evaluate_tariff, bf.Scale.stationary):
        with pytest.warns(bf.BmsfitWarning, match="move on 'all_claims', but this portfolio moves it on 'claims'"):
            use(scale, priced.portfolio())
    assert bf.relativities(scale, priced.portfolio(panel, driven_by=moving)).scale.moves_on == "all_claims"
    itself = bf.relativities(scale, moving.portfolio(panel, driven_by=moving))
    pd.testing.assert_frame_equal(itself.table, bf.relativities(scale, moving.portfolio()).table)
    latest = panel.select(panel.frame["year"] == panel.frame["year"].max())
    for options, message in [
        ({"driven_by": moving}, "needs the panel"),
        ({"driving_rho": 0.5}, "needs driven_by"),
        ({"panel": panel, "driven_by": moving.portfolio()}, "must be a random-effect fit"),
        (
            {"panel": latest, "driven_by": moving},
            "driving_rho=1",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            priced.portfolio(**options)
