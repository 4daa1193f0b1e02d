import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bmsfit as bf
from bmsfit.report.plots import _style as style

FORMULA = "all_claims ~ region"

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")


@pytest.fixture(scope="module")
def panel():
    return bf.datasets.simulate_bms(policies=400, years=8)


@pytest.fixture(scope="module")
def fit(panel):
    return bf.BMS(FORMULA, jump=range(2, 5), level_min=[94, 96], level_max=[106, 110, 111], search="exhaustive").fit(
        panel
    )


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_points_are_the_claims_over_the_exposure_with_exact_poisson_intervals(panel, fit, ax):
    totals = panel.frame.assign(predicted=fit.predict(panel)).groupby(fit.levels(panel)).sum(numeric_only=True)
    claims, years = totals["all_claims"], totals["exposure"]
    assert bf.plots.observed_vs_predicted(fit, alpha=0.1, ax=ax) is ax
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [totals.index, totals["predicted"] / years])
    np.testing.assert_allclose(points.get_ydata().astype(float), claims / years)
    low, high = np.array(bars.get_segments())[:, :, 1].T * years.to_numpy()
    np.testing.assert_allclose([stats.poisson.sf(claims - 1, low), stats.poisson.cdf(claims, high)], 0.05)


def test_the_relativities_are_those_of_the_fitted_scale(fit, ax):
    line = bf.plots.fitted_relativities(fit, ax=ax).lines[-1]
    np.testing.assert_allclose(line.get_xydata().T, [fit.scale.levels, fit.scale.relativities])
    top = np.exp(fit.conf_int().loc["gamma0", "upper"] * (fit.level_max - 100))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(top)


def test_a_cell_of_the_surface_is_the_best_separate_fit_with_its_values(panel, fit, ax):
    cells = bf.plots.likelihood_surface(fit, ax=ax).collections[0].get_array()
    best = max(bf.BMS(FORMULA, jump=2, level_min=low, level_max=111).fit(panel).llf for low in (94, 96))
    assert (ax.get_xlabel(), ax.get_ylabel(), cells.min()) == ("Highest level", "Jump", 0)
    assert cells[0, 2] == pytest.approx(fit.llf - best, abs=1e-5)
    assert ax.lines[0].get_xydata().tolist() == [[fit.level_max, fit.jump]]


def test_a_search_of_one_integer_is_a_curve_and_none_is_an_error(panel, ax):
    fit = bf.BMS(FORMULA, jump=range(1, 6), level_min=95, level_max=110).fit(panel)
    assert bf.plots.likelihood_surface(fit, ax=ax).lines[0].get_xdata().tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(ValueError, match="searched nothing"):
        bf.plots.likelihood_surface(bf.BMS(FORMULA, jump=3, level_min=95, level_max=110).fit(panel))


def test_candidates_that_a_coordinate_search_never_reached_are_blank(panel, ax):
    fit = bf.BMS(FORMULA, jump=range(1, 9), level_min=95, level_max=range(104, 116), search="coordinate").fit(panel)
    cells = bf.plots.likelihood_surface(fit, ax=ax).collections[0].get_array()
    assert cells.count() == fit.profile["llf"].count() < cells.size


def test_mistakes_get_a_remedy(panel, fit):
    with pytest.raises(ValueError, match="Did you mean 'level_min'"):
        bf.plots.likelihood_surface(fit, x="levelmin")
    with pytest.raises(TypeError, match="needs a fitted BMS"):
        bf.plots.observed_vs_predicted(bf.CountGLM(FORMULA).fit(panel))


def test_a_label_is_drawn_as_it_was_written(ax):
    label = r"_a $\nonsense$ b"
    style.axes(ax, x=label).plot(style.level_axis(ax.xaxis, [label, "c"]), [0, 1], label=style.plain(label))
    style.legend(ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert svg.getvalue().count(f"{label}</text>") == 3


def test_plotting_leaves_the_settings_of_matplotlib_alone(fit, ax):
    before = dict(dict.items(matplotlib.rcParams))
    bf.plots.likelihood_surface(fit, ax=ax)
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_matplotlib_loads_only_when_a_plot_is_used():
    code = "import sys, bmsfit; bmsfit.plots.__all__; assert 'matplotlib' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
