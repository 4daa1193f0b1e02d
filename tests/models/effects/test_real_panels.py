import pytest

import bmsfit as bf


@pytest.mark.parametrize(
    ("model", "key", "parameter"), [(bf.MVNB, "mvnb", "nu"), (bf.PoissonLognormal, "poisson_lognormal", "sigma2")]
)
def test_lgpif_fits_are_those_of_other_tools(model, key, parameter, real_data, reference):
    expected, fit = reference["lgpif"][key], model(reference["lgpif"]["formula"]).fit(bf.datasets.lgpif())
    assert fit.converged
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-3)
    tolerance = expected.get("tolerance", 1e-4)
    assert fit.params.to_numpy() == pytest.approx([*expected["coef"], expected[parameter]], abs=tolerance)


def test_the_french_mvnb_fit_is_that_of_another_tool(real_data, reference):
    expected = reference["french_motor"]
    fit = bf.MVNB(expected["formula"]).fit(bf.datasets.french_motor())
    assert fit.llf == pytest.approx(expected["mvnb"]["llf"], abs=1e-3)
    assert fit.params["nu"] == pytest.approx(expected["mvnb"]["nu"], abs=1e-4)


def test_the_lgpif_copula_estimates_lie_within_the_reference_posterior(real_data, reference):
    formula = reference["lgpif"]["formula"]
    fit = bf.FrequencySeverity(formula, formula.replace("Freq", "y")).fit(bf.datasets.lgpif())
    for name, (mean, sd) in reference["lgpif"]["frequency_severity_posterior"]["mean_sd"].items():
        assert fit.params[name] == pytest.approx(mean, abs=sd / 2)  # a mode, against the mean of a skewed posterior
        assert fit.bse[name] == pytest.approx(sd, rel=0.1)
