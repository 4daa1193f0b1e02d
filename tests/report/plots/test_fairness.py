import numpy as np
import pytest
from matplotlib.figure import Figure

import bmsfit as bf

SCALE = bf.Scale.step(top=1, up=1, relativities=[1, 2])  # the premium doubles in the year after a claim
RATES = np.array([0.1, 0.5, 2])


def test_the_lines_are_the_closed_forms_of_a_scale_that_remembers_one_year():
    claimed = np.outer([1, 0.75], 1 - np.exp(-RATES))  # a quarter of the policies are new
    slopes = np.outer([1, 0.75], RATES * np.exp(-RATES))
    for plot, expected in [(bf.plots.average_premium, 1 + claimed), (bf.plots.efficiency, slopes / (1 + claimed))]:
        ax = plot(SCALE, RATES, sojourn=bf.Sojourn.geometric(4), ax=Figure().subplots())
        assert [line.get_label() for line in ax.lines] == ["Stationary", "Age-corrected"]
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)


def test_a_scale_needs_relativities():
    with pytest.raises(ValueError, match="has no relativities"):
        bf.plots.efficiency(bf.Scale.step(3, 1))
