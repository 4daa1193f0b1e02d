import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmsfit as bf
from tests.models.effects.brute_force import MODELS, Grid, as_panel, make_frame

NEW = make_frame(seed=1, policies=8)


def test_new_policies_are_predicted_and_scored_from_their_own_past(fit):
    grid, panel = Grid(fit.params), as_panel(NEW)
    predicted, logs = fit.predict(panel), fit.log_probabilities(panel)
    amounts = fit.predict_amount(panel) if grid.joint else None
    assert predicted.index.equals(NEW.index)
    for label, row in NEW.iterrows():
        past = NEW[(NEW["policy"] == row["policy"]) & (NEW["year"] < row["year"])]
        mean = grid.mean(NEW.loc[[label]]) * row["expo"] * grid.frequency
        assert predicted[label] == pytest.approx(grid.expect(past, mean), rel=1e-6)
        assert np.exp(logs[label]) == pytest.approx(grid.expect(past, stats.poisson.pmf(row["n"], mean)), rel=1e-6)
        if grid.joint:
            cost = mean * grid.mean(NEW.loc[[label]], "severity") * grid.severity
            assert amounts[label] == pytest.approx(grid.expect(past, cost), rel=1e-6)


def test_the_renewal_premium_is_the_posterior_mean_of_next_year(fit):
    grid, table = Grid(fit.params), fit.renewal(as_panel(NEW))
    for policy, rows in NEW.sort_values("year").groupby("policy"):
        effect, rate = grid.expect(rows, grid.frequency), grid.mean(rows)[-1]
        expected = {
            "claims": rows["n"].sum(),
            "expected": grid.mean(rows) @ rows["expo"],
            "effect": effect,
            "effect_sd": np.sqrt(grid.expect(rows, (grid.frequency - effect) ** 2)),
            "rate": rate,
            "relativity": effect,
            "predicted": rate * effect,
        }
        if grid.joint:
            severity, both = grid.mean(rows, "severity")[-1], grid.expect(rows, grid.frequency * grid.severity)
            expected |= {"severity": severity, "severity_effect": grid.expect(rows, grid.severity)}
            expected |= {"relativity": both, "premium": rate * severity * both}
        assert table.loc[policy].to_dict() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["mvnb", "lognormal"])
def test_the_log_score_of_the_fitted_panel_is_minus_the_likelihood(name, frame):
    fit = MODELS[name].fit(as_panel(frame))
    assert fit.log_score(as_panel(frame)) == pytest.approx(-fit.llf, abs=2e-5)


def test_a_coming_contract_needs_no_outcome_to_be_predicted(fit):
    coming = NEW.sort_values("year").groupby("policy").tail(1).assign(year=2005, expo=1.0, n=np.nan, cost=np.nan)
    panel = as_panel(pd.concat([NEW, coming], ignore_index=True))
    expected = fit.renewal(as_panel(NEW))["predicted"][coming["policy"]]
    assert fit.predict(panel).tail(len(coming)).to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(bf.DataError, match="missing count"):
        fit.log_score(panel)


def test_a_forgotten_exposure_or_a_new_category_is_refused(fit):
    for method in (fit.predict, fit.renewal, fit.portfolio):
        with pytest.raises(bf.DataError, match="exposure='expo'"):
            method(bf.Panel(NEW, id="policy", period="year"))
    panel = as_panel(NEW.assign(zone=NEW["zone"].where(NEW["year"] != 2002, "port")))
    assert fit._unseen(panel).sum() == (NEW["year"] == 2002).sum()
    with pytest.raises(bf.DataError, match="category that the fit has not seen"):
        fit.predict(panel)


def test_a_contract_without_exposure_needs_no_covariates(fit):
    idle = NEW.drop_duplicates("policy").assign(year=2000, expo=0.0, n=0, cost=0.0, zone="port", size=np.nan)
    panel, grid = as_panel(pd.concat([NEW, idle], ignore_index=True)), Grid(fit.params)
    assert fit.predict(panel).to_numpy() == pytest.approx(np.r_[fit.predict(as_panel(NEW)), np.zeros(len(idle))])
    assert fit.log_score(panel) == pytest.approx(fit.log_score(as_panel(NEW)))
    assert fit.renewal(panel)["effect"][3] == pytest.approx(grid.expect(NEW[NEW["policy"] == 3], grid.frequency))
    assert not fit._unseen(panel).any()
    assert fit.log_score(as_panel(idle)) == pytest.approx(0, abs=1e-9)
    with pytest.raises(bf.DataError, match="missing value"):  # the coming year would have this contract's covariates
        fit.renewal(as_panel(idle))


def test_a_panel_that_lacks_the_old_contracts_is_warned_of(fit):
    for name in ("predict", "renewal", "predict_amount"):
        if hasattr(fit, name):
            with pytest.warns(bf.BmsfitWarning, match="starts in 2004, and the fit's claim histories in 2001"):
                getattr(fit, name)(as_panel(NEW[NEW["year"] == 2004]))
