import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bmsfit as bf
from bmsfit.studies.bootstrap.fits import times_drawn

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
FORMULA = "claims ~ region"
GRID = {"jump": range(1, 7), "level_min": range(93, 99), "level_max": range(104, 114, 2)}


def bootstrap(model, panel, **options):
    return bf.bootstrap(model, panel, **{"workers": 1, "progress": False, **options})


def drawn(panel, draw):
    """The panel of one draw, put together policy by policy."""
    groups = [rows for _, rows in panel.frame.groupby("policy")]
    copies = [rows for rows, times in zip(groups, times_drawn(len(groups), 0, draw), strict=True) for _ in range(times)]
    frame = pd.concat(copies, keys=range(len(copies)), names=["copy", None]).reset_index("copy")
    return bf.Panel(frame, id="copy", period="year", exposure="exposure", first_period="first_year")


@pytest.fixture(scope="module")
def panel():
    panel = bf.datasets.simulate_bms(policies=300, years=8)
    amount = panel.frame["claims"] * np.random.default_rng(0).gamma(2, 50, len(panel))
    return panel.assign(region=lambda f: f["region"].astype(str), amount=amount)


@pytest.fixture(scope="module")
def scale():
    panel = bf.datasets.simulate_bms(policies=1000, years=10)
    return bootstrap(bf.BMS("claims ~ region + product + log(machines)", scope="all_claims", **GRID), panel, draws=79)


@pytest.mark.parametrize(
    "model",
    [
        bf.CountGLM("claims ~ region + log(machines)", "nb2"),
        bf.KappaN(FORMULA, scope=["claims", "other_claims"]),
        bf.BMS(FORMULA, "nb1", **GRID),
        bf.BMS(FORMULA, run_length=[2, 3], run_bonus=[0, 1], jump=3, level_min=92, level_max=110),
        bf.BMS(FORMULA, rating_from=2016, history=bf.History("mvnb", years=2), **GRID),
        bf.MVNB(FORMULA),
        bf.SeverityGLM("amount ~ region"),
        bf.FrequencySeverity("claims ~ 1", "amount ~ 1", copula="independent"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_draw_is_a_fresh_fit_of_the_resampled_policies(panel, model):
    values, fit = bootstrap(model, panel, draws=2).draws.loc[1], model.fit(drawn(panel, 1))
    expected = fit.params.to_dict()
    if isinstance(model, bf.BMS):
        expected |= {"jump": fit.jump, "level_min": fit.level_min, "level_max": fit.level_max, **fit.tariff_terms}
    if isinstance(model, bf.KappaN):
        expected["jump[other_claims]"] = fit.jump["other_claims"]
    assert values[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_standard_errors_are_those_clustered_by_policy():
    panel, model = bf.datasets.simulate_bms(policies=1500), bf.CountGLM(FORMULA)
    errors = bootstrap(model, panel, draws=300).table["std_error"]
    # The spread of 300 draws has a relative error of 4%.
    assert errors.tolist() == pytest.approx(model.fit(panel, cov_type="cluster").bse.tolist(), rel=0.125)
    assert (errors > 1.15 * model.fit(panel).bse).all()


def test_the_search_widens_the_interval_of_gamma0_and_the_intervals_hold_the_truth(scale):
    table = scale.table
    for name, truth in {"jump": 3, "level_min": 95, "level_max": 110, "gamma0": 0.1}.items():
        assert table.loc[name, "lower"] <= truth <= table.loc[name, "upper"]
    assert table.loc["gamma0", "std_error"] > 1.5 * scale.fit.bse["gamma0"]


def test_the_ends_of_a_95_percent_interval_of_79_draws_are_the_second_from_each_side(scale):
    ordered = np.sort(scale.draws.to_numpy(), axis=0)
    assert scale.table[["lower", "upper"]].to_numpy().T.tolist() == ordered[[1, -2]].tolist()


def test_a_level_beyond_a_draws_limit_has_the_relativity_of_that_limit(scale):
    table, fit = scale.relativities, scale.fit
    assert table["relativity"].tolist() == pytest.approx(list(fit.scale.relativities))
    assert table.loc[100, ["lower", "upper"]].tolist() == [1, 1]
    assert (scale.draws["level_max"] < fit.level_max).any() or (scale.draws["level_min"] > fit.level_min).any()
    for level in table.index:
        held = [(draw.gamma0, min(max(level, draw.level_min), draw.level_max)) for draw in scale.draws.itertuples()]
        values = sorted(np.exp(gamma0 * (own - 100)) for gamma0, own in held)
        assert table.loc[level, ["lower", "upper"]].tolist() == pytest.approx([values[1], values[-2]])


def test_structures_count_the_draws(scale):
    counts = scale.draws.value_counts(["jump", "level_min", "level_max"])
    assert scale.structures.set_index(["jump", "level_min", "level_max"])["draws"].to_dict() == counts.to_dict()
    assert scale.structures["share"].is_monotonic_decreasing and "level_max" in repr(scale)


def test_the_order_of_the_rows_changes_no_draw(panel):
    shuffled = bf.Panel(panel.frame.sample(frac=1, random_state=0), **panel.internal.roles.keywords)
    assert_frame_equal(
        *(bootstrap(bf.KappaN(FORMULA), own, draws=3).draws for own in (panel, shuffled)), check_exact=True
    )


@pytest.mark.parametrize("kind", [bf.KappaN, bf.MVNB])
@pytest.mark.parametrize("label", ["alps", "zenith"])
def test_a_draw_without_a_category_gives_no_coefficient_that_depends_on_it(panel, kind, label):
    policy = panel.frame.groupby("policy")["claims"].sum().reset_index(drop=True).idxmax()
    rare = panel.frame["policy"] == np.sort(panel.policies)[policy]
    panel = panel.assign(region=panel.frame["region"].mask(rare, label))
    with pytest.warns(bf.BmsfitWarning, match="lack a rare category"):
        result = bootstrap(kind("claims ~ region + log(machines)"), panel, draws=10)
    absent = [times_drawn(300, 0, draw)[policy] == 0 for draw in range(10)]
    # The first label in the alphabet is the reference, from which the intercept and all other regions are measured.
    lost = [
        name
        for name in result.draws
        if (name.startswith(("Intercept", "region")) if label == "alps" else label in name)
    ]
    assert any(absent) and result.failures.empty
    assert result.draws.isna().to_dict("list") == {
        name: absent if name in lost else [False] * 10 for name in result.draws
    }
    assert result.table.notna().all(axis=None)


def test_a_failed_draw_is_reported_and_left_out(panel):
    one = panel.frame["policy"] == panel.frame.query("claims > 0")["policy"].iloc[0]
    panel = panel.assign(marked=one.astype(int))  # the same for every contract in a draw without that policy
    with pytest.warns(bf.BmsfitWarning, match="draws failed.*'marked' is the same"):
        result = bootstrap(bf.MVNB("claims ~ marked"), panel, draws=10)
    assert sorted([*result.failures["draw"], *result.draws.index]) == list(range(10))
    assert (result.table["draws"] == len(result.draws)).all()


def test_a_covariate_named_jump_is_not_taken_for_the_jump(panel):
    result = bootstrap(bf.KappaN("claims ~ jump"), panel.assign(jump=lambda f: f["machines"]), draws=2)
    assert result.table["estimate"][["jump", "Q('jump')"]].tolist() == [result.fit.jump, result.fit.params["jump"]]


def test_too_few_draws_warn_and_unsound_settings_are_refused(panel):
    model = bf.CountGLM(FORMULA)
    with pytest.warns(bf.BmsfitWarning, match="too few for 95% intervals"):
        result = bootstrap(model, panel, draws=5)
    with pytest.raises(AttributeError, match="BMS"):
        _ = result.relativities
    with pytest.raises(TypeError, match=r"fit\.model"):
        bootstrap(result.fit, panel)
    for options in ({"draws": 1}, {"draws": 10.0}, {"alpha": 95}, {"seed": 0.5}):
        with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
            bootstrap(model, panel, **options)


@pytest.mark.parametrize(
    ("model", "price"),
    [
        (bf.KappaN(FORMULA, scope=["claims", "fires"]), "gamma1[fires]"),
        (
            bf.BMS(FORMULA, scope=["claims", "fires"], jump=[0, 3], level_min=95, level_max=110),
            "surcharge_per_claim[fires]",
        ),
    ],
    ids=["KappaN", "BMS"],
)
def test_a_draw_without_a_claim_type_gives_no_jump_for_it(panel, model, price):
    frame = panel.frame
    policy = frame.query("year == 2019").groupby("policy")["claims"].sum().idxmax()
    panel = panel.assign(fires=(frame["policy"] == policy).astype(int))
    with pytest.warns(bf.BmsfitWarning, match=r"lack a rare claim type.*jump\[fires\]"):
        result = bootstrap(model, panel, draws=10)
    absent = [not drawn(panel, draw).frame["fires"].any() for draw in range(10)]
    assert any(absent) and not all(absent)
    assert result.draws.isna().to_dict("list") == {
        name: absent if name in ("jump[fires]", price) else [False] * 10 for name in result.draws
    }
    assert "jump[fires]" in repr(result)
