import numpy as np
import pytest
from matplotlib.figure import Figure

import bmsfit as bf
from bmsfit.report import plots

SCALE = bf.Scale.step(10, 2, bottom=1)
PORTFOLIO = bf.Portfolio([0.1, 0.5, 0.9], effect=bf.GammaEffect(0.8))  # Example 1 of Oh et al.
SHARED = [0.240, 0.364, 0.390, 0.489, 0.544, 0.647, 0.752, 0.913, 1.160, 1.675]  # their Table 3
SHARES = [0.414, 0.048, 0.059, 0.030, 0.032, 0.029, 0.036, 0.049, 0.087, 0.217]


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_relativities_are_drawn_at_their_levels(ax):
    current = SCALE.with_relativities(lambda level: level / 5)
    assert plots.relativities({"optimal": bf.relativities(SCALE, PORTFOLIO), "now": current}, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.c_[1:11, SHARED], atol=1e-3)
    np.testing.assert_allclose(ax.lines[2].get_ydata(), np.arange(1, 11) / 5)
    assert legend(ax) == ["optimal", "now"]


def test_a_fits_intervals_are_a_band(ax):
    intervals = bf.MVNB("claims ~ 1").fit(bf.datasets.simulate_lgpif(seed=0)).relativities(SCALE, draws=20, alpha=0.2)
    corners = plots.relativities(intervals, ax=ax).collections[0].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 10, 1]) == set(intervals.table.loc[10, ["lower", "upper"]])
    assert legend(ax) == ["Method: shared", "80% interval"]


def test_bars_are_the_shares_of_the_levels(ax):
    plots.level_distribution({"now": bf.relativities(SCALE, PORTFOLIO), "new": SCALE.distribution(0.1, 0)}, ax=ax)
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], [*SHARES, 1, *[0] * 9], atol=1e-3)


def test_text_levels_and_names_stay_text(ax):
    names = {1: "$a^$", 2: "M"}
    table = bf.Scale.step(2, 1, bottom=1).to_frame().drop(columns="entry").replace(names)
    plots.level_distribution(
        {"$\\oops$": bf.Scale.from_table(table).stationary(0.1)}, ax=ax
    ).figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_xticklabels() if text.get_text()] == [r"\$a^\$", "M"]


def test_a_scale_with_a_memory_of_three_years_has_converged_after_three(ax):
    plots.convergence(bf.Scale.step(3, 3), [0.1, 0.4], years=5, ax=ax)
    for line, rate in zip(ax.lines, (0.1, 0.4), strict=True):
        np.testing.assert_allclose(line.get_ydata()[[0, 3, 5]], [-2 * np.expm1(-3 * rate), 0, 0], atol=1e-12)
    assert legend(ax) == ["Claim rate 0.1", "Claim rate 0.4"]


def test_the_trace_is_ohs_table_6(ax):
    assert plots.trace(bf.relativities(SCALE, PORTFOLIO, method="full"), ax=ax) is ax
    hmse, fix = (each.lines[0].get_ydata()[:5] for each in ax.figure.axes)
    np.testing.assert_allclose(hmse, [0.2853, 0.1629, 0.1564, 0.1563, 0.1563], atol=1e-4)
    np.testing.assert_allclose(fix, [0, 0.3075, 0.0013, 0.0047, 0.0021], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.trace(bf.relativities(SCALE, PORTFOLIO)), "method='full'"),
        (lambda: plots.relativities(SCALE), "no relativities"),
        (lambda: plots.relativities(PORTFOLIO), "not a Portfolio"),
        (lambda: plots.relativities({name: bf.Scale.named(name) for name in ("italy", "korea")}), "different levels"),
        (lambda: plots.level_distribution({}), "nothing to plot"),
        (lambda: plots.convergence(PORTFOLIO, 0.1), "Expected a Scale"),
    ],
)
def test_what_cannot_be_plotted_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
