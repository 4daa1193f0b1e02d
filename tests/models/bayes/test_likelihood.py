import numpy as np
import pytest

from bmsfit.models.bayes.likelihood import FINEST, marginal
from tests.models.effects.brute_force import MODELS, Grid, as_panel, make_frame


@pytest.mark.parametrize("name", MODELS)
def test_the_samplers_likelihood_and_gradient_are_those_of_brute_force(name, frame):
    panel = as_panel(frame)
    fit = MODELS[name].fit(panel)
    params = fit.params + 0.5 * fit.bse
    expected = Grid(params).by_policy(frame)[panel.policies]
    pointwise = marginal(fit, panel, merge=False).with_order(38).by_policy(params.to_numpy())
    assert pointwise == pytest.approx(expected.to_numpy(), abs=1e-6)
    likelihood = marginal(fit, panel).with_order(38)
    value, gradient = likelihood(params.to_numpy())
    assert value == pytest.approx(expected.sum(), abs=1e-5)
    steps = 1e-5 * np.eye(len(params))
    slopes = [
        (likelihood(params.to_numpy() + step)[0] - likelihood(params.to_numpy() - step)[0]) / 2e-5 for step in steps
    ]
    assert gradient == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_samplers_likelihood_is_that_of_the_fit_with_thousands_of_claims(name):
    panel = as_panel(make_frame(policies=25, rate=400, sd=(1.5, 1.0)))
    fit = MODELS[name].fit(panel)
    assert marginal(fit, panel).with_order(FINEST)(fit.params.to_numpy())[0] == pytest.approx(fit.llf, abs=1e-4)


def test_parameters_out_of_range_have_no_likelihood(frame):
    fit = MODELS["gaussian"].fit(as_panel(frame))
    for name, value in [("rho", 1.5), ("shape", -1), ("sigma2_severity", -1), ("frequency.Intercept", 1e4)]:
        values = fit.params.mask(fit.params.index == name, value).to_numpy()
        assert marginal(fit, as_panel(frame))(values)[0] == -np.inf
