import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.models.effects.brute_force import MODELS, Grid, as_panel, make_frame

SCALE = bf.Scale.step(top=5, up=2)


def shares(frame):
    return frame["expo"] / frame.groupby("policy")["expo"].transform("sum")


def test_a_policy_counts_once_and_is_shared_among_its_classes_by_exposure(frame):
    fit = bf.MVNB("n ~ zone").fit(as_panel(frame))
    for rows, portfolio in [(frame, fit.portfolio()), (frame.head(30), fit.portfolio(as_panel(frame.head(30))))]:
        classes = portfolio.to_frame().loc[["zone=farm", "zone=town"]]
        weights = shares(rows).groupby(rows["zone"]).sum() / rows["policy"].nunique()
        assert classes["weight"].to_numpy() == pytest.approx(weights.to_numpy())
        assert classes["rate"].to_numpy() == pytest.approx(np.exp(fit.params[:2].cumsum()).to_numpy())
        assert portfolio.effect == bf.GammaEffect(1 / fit.params["nu"])


def test_classes_come_in_the_order_of_their_categories_and_numbers(frame):
    frame = frame.assign(floors=3 - frame["policy"] % 3)
    fit = bf.FrequencySeverity("n ~ zone", "cost ~ floors").fit(as_panel(frame))
    classes, weights = fit.portfolio().to_frame(), shares(frame).groupby([frame["zone"], frame["floors"]]).sum()
    assert classes.index.tolist() == [f"zone={zone}, floors={floors}" for zone, floors in weights.index]
    assert classes["weight"].to_numpy() == pytest.approx(weights.to_numpy() / weights.sum())
    intercept, slope = fit.params.filter(like="severity.")
    assert classes["severity"].to_numpy() == pytest.approx(np.exp(intercept + slope * np.tile([1, 2, 3], 2)))


@pytest.mark.parametrize("name", ["lognormal", "gaussian"])
def test_bands_of_a_continuous_covariate_give_the_tariff_of_one_class_a_contract(name):
    frame = make_frame(policies=500)
    fit = MODELS[name].fit(as_panel(frame))
    grid, banded = Grid(fit.params), fit.portfolio()
    severities = grid.mean(frame, "severity") if grid.joint else None
    exact = bf.Portfolio(grid.mean(frame), shares(frame).to_numpy(), effect=banded.effect, severities=severities)
    assert len(banded.rates) < len(frame) / 2
    assert banded.weights @ banded.rates == pytest.approx(exact.weights @ exact.rates)
    found, expected = bf.relativities(SCALE, banded), bf.relativities(SCALE, exact)
    assert found.table.to_numpy() == pytest.approx(expected.table.to_numpy(), rel=1e-3)
    assert found.hmse == pytest.approx(expected.hmse, rel=1e-3)


def test_the_portfolio_has_the_fitted_copula(frame):
    fit = MODELS["frank"].fit(as_panel(frame))
    margins = (bf.LognormalEffect(fit.params[f"sigma2_{part}"]) for part in ("frequency", "severity"))
    assert fit.portfolio().effect == bf.CopulaEffect(*margins, copula="frank", theta=fit.params["theta"])


def test_intervals_on_relativities_agree_with_the_delta_method():
    fit = bf.PoissonLognormal("claims ~ 1").fit(bf.datasets.simulate_lgpif(entities=4000))

    def measures(params):
        portfolio = bf.Portfolio([np.exp(params["Intercept"])], effect=bf.LognormalEffect(params["sigma2"]))
        tariff = bf.relativities(SCALE, portfolio, method="norberg")
        return np.append(tariff.table["relativity"], tariff.hmse)

    centre = measures(fit.params)
    slopes = np.array([(measures(fit.params + 1e-5 * step) - centre) / 1e-5 for step in np.eye(2)])
    errors = np.sqrt(np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes))
    found = fit.relativities(SCALE, method="norberg")
    assert np.append(found.table["relativity"], found.hmse["estimate"]) == pytest.approx(centre)
    # 400 draws give a standard deviation to 3.5% and an interval's width to 5%.
    assert found.table["std_error"].to_numpy() == pytest.approx(errors[:-1], rel=0.11)
    assert (found.table["upper"] - found.table["lower"]).to_numpy() == pytest.approx(3.92 * errors[:-1], rel=0.15)
    assert np.log(found.hmse_draws).std() == pytest.approx(errors[-1] / centre[-1], rel=0.11)


def test_the_seed_fixes_the_intervals(fit):
    first, again, other = (fit.relativities(SCALE, draws=4, seed=seed, monotone=True) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.table, again.table)
    assert not first.draws.equals(other.draws)
    assert "95% intervals from 4 draws" in first.summary()


def test_intervals_keep_each_parameter_in_its_range(fit):
    limits = fit.conf_int(1e-9)
    assert (limits.filter(regex="sigma2|nu|shape", axis=0) >= 0).all(axis=None)
    assert (limits.filter(regex="rho", axis=0).abs() <= 1).all(axis=None)
    assert fit.params.between(limits["lower"], limits["upper"]).all()
    with pytest.raises(ValueError, match="alpha must lie"):
        fit.relativities(SCALE, alpha=95)
    with pytest.raises(ValueError, match="seed must be a whole number"):
        fit.relativities(SCALE, seed=-1)
