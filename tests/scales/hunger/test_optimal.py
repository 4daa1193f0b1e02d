import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bmsfit as bf
from bmsfit import BmsfitWarning, ConvergenceError, Scale, optimal_retention

METHODS = pytest.mark.parametrize("method", ["paper", "consistent"])
SMALL = Scale.step(5, 2, entry=2, relativities=[0.6, 0.7, 0.9, 1.0, 1.4, 2.0])
MEMORY = Scale.step(4, 1, penalty=2, relativities=[0.6, 0.8, 1.0, 1.3, 1.8])
LOSSES = stats.expon(scale=500)


def solve(scale=SMALL, **options):
    return optimal_retention(
        scale, **{"base_premium": 200, "frequency": stats.poisson(0.4), "severity": LOSSES, **options}
    )


def following(scale, counts):
    """The next state (states, counts)."""
    return scale.rule[:, np.minimum(np.arange(counts), scale.rule.shape[1] - 1)]


def kept_below(limits):
    """E[Y; Y <= limit] for `LOSSES`, in closed form."""
    return 500 - (500 + limits) * np.exp(-limits / 500)


def lemaire(scale, reported, time, counts_at):
    """Section 3.2 and equation (18) word for word. `counts_at` gives the distribution of claims at a mean."""
    v, z, after = 1 / 1.1, np.arange(60), following(scale, 70)
    premiums, retentions = 200 * scale.relativities.to_numpy()[scale.state_levels], np.zeros(len(after))
    for _ in range(60):
        rates = 0.4 * LOSSES.sf(retentions)[:, None]
        matrix = np.zeros((len(after), len(after)))
        np.add.at(matrix, (np.arange(len(after))[:, None], after[:, z]), counts_at(z, rates))
        values = np.linalg.solve(np.eye(len(after)) - v * matrix, premiums + v**0.5 * 0.4 * kept_below(retentions))
        steps = values[after[:, reported + z + 1]] - values[after[:, reported + z]]
        retentions = v ** (1 - time) * (counts_at(z, rates * (1 - time)) * steps).sum(axis=1)
    return retentions


@pytest.mark.parametrize("scale", [SMALL, MEMORY, Scale.named("italy")], ids=["step", "memory", "italy"])
@pytest.mark.parametrize("time", [0, 0.3, 1])
@pytest.mark.parametrize("shape", [None, 1.5], ids=["poisson", "negative binomial"])
def test_the_default_is_the_papers_iteration_at_any_accident_time(scale, time, shape):
    def counts_at(z, mean):
        return stats.poisson.pmf(z, mean) if shape is None else stats.nbinom.pmf(z, shape, shape / (shape + mean))

    frequency = stats.poisson(0.4) if shape is None else stats.nbinom(shape, shape / (shape + 0.4))
    table = solve(scale, time=time, frequency=frequency).state_table
    for reported in (0, 1, 3):
        assert table[reported].to_numpy() == pytest.approx(lemaire(scale, reported, time, counts_at), abs=1e-6)


@METHODS
@pytest.mark.parametrize(("interest", "time"), [(0.10, 1), (0.25, 1), (0.10, 0.4)])
def test_proposition_1_holds_in_the_middle_of_a_long_linear_scale(method, interest, time):
    scale = Scale.step(600, 2, relativities=1 + 0.01 * np.arange(601))
    found = solve(scale, interest=interest, time=time, method=method, frequency=stats.poisson(0.3)).table.loc[300]
    step = 200 * 0.01 / (1 - 1 / (1 + interest)) / (1 + interest) ** (1 - time)
    assert found[1:5].to_numpy() == pytest.approx(2 * step, rel=1e-7)
    if time == 1:
        assert found[0] == pytest.approx(3 * step, rel=1e-7)
    else:  # a later claim may cost the step down all the same
        assert 2 * step < found[0] < 3 * step


@pytest.mark.parametrize("scale", [SMALL, Scale.named("korea")], ids=["step", "korea"])
def test_the_consistent_retentions_are_the_steps_of_their_own_value_function(scale):
    found = solve(scale, method="consistent")
    values = found.by_level["expected_cost"].to_numpy()[following(scale, 6)]
    assert found.table.to_numpy()[:, :5] == pytest.approx(np.diff(values), abs=1e-6)
    assert np.abs(found.table - solve(scale).table).max().max() > 1


def test_a_consistent_driver_is_indifferent_at_the_retention_early_in_the_year():
    found, rng, size = (
        solve(method="consistent", time=0.25, frequency=stats.poisson(1.2)),
        np.random.default_rng(0),
        10**5,
    )
    table, values, carry = found.table.loc[0].to_numpy(), found.by_level["expected_cost"].to_numpy(), 1.1**-0.75
    accidents, losses = rng.poisson(1.2 * 0.75, size), rng.exponential(500, (10, size))

    def rest_of_year(reported):
        reported, kept = np.full(size, reported), np.zeros(size)
        for number, loss in enumerate(losses):
            report = loss > table[np.minimum(reported, len(table) - 1)]
            kept += (number < accidents) * ~report * loss
            reported += (number < accidents) & report
        return carry**0.5 * kept + carry * values[following(SMALL, 20)[0, reported]]

    for reported in (0, 1, 2):
        gaps = rest_of_year(reported + 1) - rest_of_year(reported)
        assert gaps.mean() == pytest.approx(table[reported], abs=4 * stats.sem(gaps))


@METHODS
def test_no_interest_is_the_limit_of_low_interest(method):
    none, low = solve(interest=0, method=method), solve(interest=1e-7, method=method)
    assert none.table.to_numpy() == pytest.approx(low.table.to_numpy(), rel=1e-5)
    assert np.isinf(none.by_level["expected_cost"]).all()


@METHODS
@settings(max_examples=10)
@given(top=st.integers(1, 8), up=st.integers(1, 3), penalty=st.integers(0, 2), power=st.integers(-6, 6))
def test_retentions_are_in_the_currency_of_the_inputs_and_zero_at_the_top(method, top, up, penalty, power):
    scale, unit = Scale.step(top, up, penalty=penalty, relativities=np.geomspace(0.5, 2, top + 1)), 10.0**power
    table = solve(scale, method=method).table
    other = solve(scale, method=method, base_premium=200 * unit, severity=stats.expon(scale=500 * unit)).table
    assert other.to_numpy() / unit == pytest.approx(table.to_numpy(), rel=1e-6, abs=1e-6)
    assert (table >= 0).all().all() and (table.loc[top, 1:] == 0).all()


@METHODS
@pytest.mark.parametrize("relativities", [np.ones(6), np.linspace(2, 1, 6)], ids=["flat", "falling"])
def test_every_loss_is_reported_where_a_claim_costs_nothing(method, relativities):
    assert solve(SMALL.with_relativities(relativities), method=method).table.to_numpy() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "severity",
    [
        stats.gamma(0.2, scale=2500),
        stats.lognorm(2, scale=80),
        stats.lomax(1.1, scale=50),
        stats.pareto(2.5, scale=100),
        stats.uniform(50, 400),
        stats.rv_histogram(([5, 3, 1], [0, 100, 300, 2000]), density=False),
    ],
    ids=["gamma", "lognormal", "lomax", "pareto", "uniform", "histogram"],
)
def test_retained_losses_are_the_integral_of_equation_13(severity):
    found = solve(severity=severity, frequency=stats.bernoulli(0.3))
    for limit, retained in zip(found.table[0], found.by_level["retained_losses"], strict=True):
        kinks = [at for at in (50, 100, 300, 450) if at < limit]
        expected = integrate.quad(lambda y: y * severity.pdf(y), 0, limit, points=kinks or None)[0]
        assert retained == pytest.approx(0.3 * expected, rel=1e-5, abs=1e-9)


def test_the_newer_scipy_distributions_give_the_same_table():
    newer = solve(severity=stats.Uniform(a=0, b=900))
    pd.testing.assert_frame_equal(newer.table, solve(severity=stats.uniform(0, 900)).table)


@METHODS
def test_failure_to_converge_is_an_error(method):
    with pytest.raises(ConvergenceError, match="did not converge in 3 iterations"):
        solve(method=method, max_iterations=3)


def test_interest_given_as_a_percentage_gets_a_warning():
    with pytest.warns(BmsfitWarning, match="For 5%, give 0.05"):
        solve(interest=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": Scale.step(5, 2)}, "no relativities"),
        ({"base_premium": 0}, "base_premium must be above zero"),
        ({"interest": -0.01}, "interest must be a number of at least 0"),
        ({"time": 1.5}, "time must be a number from 0 to 1"),
        ({"method": "consistant"}, "Did you mean 'consistent'"),
        ({"frequency": 0.1}, "frequency must be a SciPy distribution"),
        ({"frequency": stats.poisson}, "with its parameters given"),
        ({"frequency": stats.poisson([0.1, 0.2])}, "one risk class at a time"),
        ({"frequency": stats.poisson(2000)}, "for one driver and one year"),
        ({"frequency": stats.gamma(2)}, "whole numbers of accidents"),
        ({"severity": stats.poisson(500)}, "continuous"),
        ({"severity": stats.norm(500, 100)}, "can be negative"),
        ({"severity": stats.lomax(0.9)}, "finite mean"),
        ({"severity": stats.gamma(-1)}, "Check its parameters"),
    ],
)
def test_bad_settings_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        solve(**options)


def test_a_tariff_in_the_place_of_its_scale_is_refused_as_by_the_other_calculators():
    tariff = bf.relativities(bf.Scale.step(2, 1), bf.Portfolio([0.1], effect=bf.GammaEffect(1)))
    with pytest.raises(ValueError, match=r"such as tariff\.scale"):
        bf.optimal_retention(tariff, base_premium=70, frequency=stats.poisson(0.1), severity=stats.gamma(2))
