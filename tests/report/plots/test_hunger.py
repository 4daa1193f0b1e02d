import numpy as np
import pytest
from matplotlib.figure import Figure

from bmsfit import dependence_by_level
from bmsfit.datasets import simulate_drivers
from bmsfit.datasets.park_setting import class_retention
from bmsfit.report import plots


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def panel():
    return simulate_drivers(drivers=4_000)


def lines(ax):
    ax.figure.draw_without_rendering()
    return {line.get_label().partition(":")[0]: line for line in ax.lines}


def test_the_dependence_plot_shows_the_table(ax, panel):
    found = dependence_by_level(panel, "amount ~ 1")
    drawn, known = lines(plots.dependence(found, counts=True, ax=ax)), found.table.query("status == 'estimated'")
    assert drawn["Slope"].get_xydata() == pytest.approx(known["slope"].reset_index().to_numpy())
    assert drawn["Trend"].get_ydata() == pytest.approx(found.table["trend"].to_numpy())
    assert drawn["Not estimated"].get_xdata().tolist() == found.table.index.difference(known.index).tolist()
    assert np.array([bar.get_bbox().intervaly for bar in ax.patches]) == pytest.approx(
        known[["lower", "upper"]].to_numpy()
    )
    assert [text.get_text() for text in ax.texts[:2]] == [
        f"{known.loc[0, n]:,}" for n in ("multi_claim", "with_claims")
    ]


def test_with_no_level_estimated_only_the_trend_is_drawn(ax, panel):
    drawn = lines(plots.dependence(dependence_by_level(panel, "amount ~ 1", min_contracts=10**6), ax=ax))
    assert "Trend" in drawn and "Slope" not in drawn and not ax.patches


def test_the_retention_plot_has_a_line_for_each_count(ax):
    drawn = lines(plots.retentions(class_retention("korean", 1), reported=[0, 4], ax=ax))
    assert list(drawn) == ["0", "4"]
    assert drawn["4"].get_ydata()[:5] == pytest.approx([66, 82, 104, 151, 168], abs=0.5)  # Table 3 of Park et al.


def test_what_cannot_be_drawn_is_refused(ax):
    found = class_retention("korean", 1)
    with pytest.raises(ValueError, match="counts from 0 to 11"):
        plots.retentions(found, reported=12, ax=ax)
    with pytest.raises(TypeError, match="result of optimal_retention"):
        plots.retentions(found.table, ax=ax)
    with pytest.raises(TypeError, match="result of dependence_by_level"):
        plots.dependence(found, ax=ax)
