"""The picture of a rule table."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bmsfit as bf


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_rules_and_their_relativities_lie_side_by_side_within_the_figure(layout):
    scale, figure = bf.Scale.named("italy"), Figure(layout=layout)
    ax = bf.plots.rule_table(scale, ax=figure.subplots())
    figure.draw_without_rendering()
    (side,) = ax.child_axes
    assert ax.images[0].get_window_extent().x1 < side.bbox.x0 < side.bbox.x1 <= figure.bbox.x1
    assert [text.get_text() for text in ax.texts[:5]] == ["1", "3", "6", "9", "12"]
    np.testing.assert_allclose(side.lines[-1].get_xdata(), scale.relativities)
