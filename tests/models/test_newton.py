import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess

from bmsfit.models.fitting.newton import maximise


def test_the_maximum_of_a_curved_valley_is_found_from_a_region_that_is_not_concave():
    optimum = maximise(lambda x: (-rosen(x), -rosen_der(x), -rosen_hess(x)), np.array([0.0, 3.0]))
    assert optimum.converged
    np.testing.assert_allclose(optimum.point, [1, 1], atol=1e-7)


def test_a_step_into_an_undefined_region_is_shortened():
    optimum = maximise(lambda x: (np.log(x[0]) - 5 * x[0], 1 / x - 5, -np.diag(x**-2)), np.array([2.0]))
    assert optimum.converged
    np.testing.assert_allclose(optimum.point, [0.2])


def test_neither_a_saddle_nor_an_endless_slope_counts_as_converged():
    signs = np.array([1.0, -1.0])
    assert not maximise(lambda x: (signs @ x**2, 2 * signs * x, 2 * np.diag(signs)), np.zeros(2)).converged
    assert not maximise(lambda x: (x[0], np.ones(1), np.zeros((1, 1))), np.zeros(1)).converged
