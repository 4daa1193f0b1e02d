"""`TableBMS`, against enumeration, statsmodels, SciPy's optimiser and known tables. All data are synthetic."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")

KEYS = {"id": "policy", "period": "year"}
RULE = np.array([[0, 3, 4], [0, 3, 5], [1, 4, 5], [2, 5, 5], [2, 5, 5], [4, 5, 5]])
PRICES = np.array([0.4, 0.6, 1.0, 1.3, 2.2, 3.0])


def walk(rule, first, claims):
    """Each contract's level, from claims of shape (policies, years)."""
    levels = [np.broadcast_to(first, len(claims))]
    for year in claims.T[:-1]:
        levels.append(rule[levels[-1], np.minimum(year, rule.shape[1] - 1)])
    return np.column_stack(levels)


def book(claims, **columns):
    policy, year = np.indices(claims.shape).reshape(2, -1)
    by_row = {name: values[policy] if values.ndim == 1 else values.ravel() for name, values in columns.items()}
    return bf.Panel(pd.DataFrame({"policy": policy, "year": 2010 + year, "claims": claims.ravel(), **by_row}), **KEYS)


@cache
def from_the_table(policies=20_000, old_levels=False):
    rng = np.random.default_rng(1)
    x = rng.integers(2, size=policies)
    level = first = rng.integers(6, size=policies) if old_levels else np.full(policies, 2)
    means, claims = np.zeros((policies, 8)), np.zeros((policies, 8), dtype=int)
    for year in range(8):
        means[:, year] = 0.25 * np.exp(0.4 * x) * PRICES[level]
        claims[:, year] = rng.poisson(means[:, year])
        level = RULE[level, np.minimum(claims[:, year], 2)]
    return book(claims, x=x, truth=means, bonus=50 - 10 * first)


@cache
def from_an_effect(policies=3000, power=0.0, years=6):
    rng = np.random.default_rng(2)
    x = rng.integers(4, size=policies)
    rate = 0.08 * np.exp(0.7 * x)
    variance = 0.8 * (rate / 0.25) ** power
    return book(rng.poisson((rate * rng.gamma(1 / variance, variance))[:, None], (policies, years)), x=x, rate=rate)


def assert_acceptable(scale):
    rule, level = scale.rule, np.arange(len(scale.levels))
    assert (rule[:, 0] <= np.maximum(level - 1, 0)).all() and (rule[:, 1] >= level).all()
    assert (np.diff(rule, axis=0) >= 0).all() and (np.diff(rule, axis=1) >= 0).all()
    assert rule[0, 1] > 0 and (rule[:-1, -1] > level[:-1]).all()
    assert not scale.unreachable and scale.relativities.is_monotonic_increasing


def test_a_known_table_is_recovered_where_no_step_scale_comes_near():
    panel = from_the_table()
    fit, step = bf.TableBMS("claims ~ x", levels=6).fit(panel), bf.BMS("claims ~ x").fit(panel)
    error, step_error = (np.abs(own.predict(panel) / panel.frame["truth"] - 1).mean() for own in (fit, step))
    assert error < 0.02 and step_error > 0.08
    assert_acceptable(fit.scale)


def test_with_no_effect_the_table_is_flat():
    panel = book(np.random.default_rng(3).poisson(0.2, (3000, 6)))
    fit = bf.TableBMS("claims ~ 1", levels=8).fit(panel)
    assert (fit.scale.relativities == 1).all() and "flat" in fit.notes[0]
    assert fit.llf == pytest.approx(stats.poisson.logpmf(panel.frame["claims"], panel.frame["claims"].mean()).sum())


def test_the_best_level_is_no_trap_even_where_one_would_fit_best():
    rng = np.random.default_rng(5)
    trap, level, claims = np.array([[0, 0], [0, 2], [1, 2]]), np.full(2000, 1), np.zeros((2000, 6), dtype=int)
    for year in range(6):
        claims[:, year] = rng.poisson(np.array([0.2, 0.6, 1.2])[level])
        level = trap[level, np.minimum(claims[:, year], 1)]
    assert_acceptable(bf.TableBMS("claims ~ 1", levels=3).fit(book(claims)).scale)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_search_finds_the_best_of_all_tiny_tables(size):
    claims = np.minimum(from_the_table(6000).frame["claims"].to_numpy().reshape(-1, 8), min(size - 1, 2))
    histories, times = np.unique(claims, axis=0, return_counts=True)
    columns = [np.array(own) for own in itertools.combinations_with_replacement(range(size), size)]
    down = [own for own in columns if (own <= np.maximum(np.arange(size) - 1, 0)).all()]
    up = [own for own in columns if (own >= np.arange(size)).all()]
    best = -np.inf
    for zero, one, two, entry in itertools.product(down, up, up, range(size)):
        if (two >= one).all() and one[0] > 0 and (two > np.arange(size))[:-1].all():
            level = walk(np.column_stack([zero, one, two]), entry, histories).ravel()
            number, total = (np.bincount(level, (times[:, None] * v).ravel()) for v in (histories * 0 + 1, histories))
            total, number = total[number > 0], number[number > 0]
            rates = optimize.isotonic_regression(total / number, weights=number).x
            best = max(best, total @ np.log(rates) - number @ rates)
    fit = bf.TableBMS("claims ~ 1", levels=size, smoothing=0).fit(book(claims))
    assert fit.llf == pytest.approx(best - np.log(2) * (claims == 2).sum(), abs=1e-3)


@pytest.mark.parametrize("family", ["poisson", "nb1", "nb2", "pig1", "pig2"])
def test_every_family_gives_an_acceptable_table_that_fits_no_worse_than_a_step_scale(family):
    panel = from_an_effect()
    fit = bf.TableBMS("claims ~ x", family, levels=7).fit(panel, cov_type="cluster")
    steps = bf.BMS("claims ~ x", family, jump=range(1, 7), level_min=range(94, 101), level_max=range(100, 107))
    small = steps.fit(panel).profile.query("level_max - level_min < 7")["llf"].max()
    assert fit.converged and len(fit.scale.levels) == 7 and not fit.llf < small
    assert fit.llf == pytest.approx(-fit.log_score(panel))
    assert_acceptable(fit.scale)


def test_the_same_seed_gives_the_same_table_in_any_order_of_the_rows():
    panel, model = from_an_effect(), bf.TableBMS("claims ~ x", levels=range(4, 9), seed=5)
    shuffled = bf.Panel(panel.frame.sample(frac=1, random_state=0), **KEYS)
    pd.testing.assert_frame_equal(model.fit(panel).table, model.fit(shuffled).table, rtol=1e-6)


def test_given_rules_get_the_relativities_of_a_glm_on_their_levels():
    panel = from_the_table()
    frame = pd.DataFrame({"level": range(6), "entry": np.arange(6) == 2, **{str(n): RULE[:, n] for n in range(3)}})
    fit = bf.TableBMS("claims ~ x", scale=bf.Scale.from_table(frame), smoothing=0).fit(panel)
    level = walk(RULE, 2, panel.frame["claims"].to_numpy().reshape(-1, 8)).ravel()
    design = np.column_stack([np.ones(len(level)), panel.frame["x"], np.eye(6)[level][:, [0, 1, 3, 4, 5]]])
    expected = sm.GLM(panel.frame["claims"], design, sm.families.Poisson()).fit()
    np.testing.assert_array_equal(fit.levels(panel), level)
    np.testing.assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], atol=1e-6)
    assert fit.aic == pytest.approx(expected.aic)


def test_capped_relativities_are_the_constrained_maximum():
    panel, scale = from_an_effect(), bf.Scale.step(top=5, up=2, entry=2)
    fit = bf.TableBMS("claims ~ 1", scale=scale, smoothing=0, max_spread=3, max_rise=1.2).fit(panel)
    level = walk(scale.rule, 2, panel.frame["claims"].to_numpy().reshape(-1, 6)).ravel()
    number, total = np.bincount(level) / 1000, np.bincount(level, panel.frame["claims"]) / 1000
    caps = [np.diff, lambda a: np.log(3) - (a[-1] - a[0]), lambda a: np.log(2.2) - (a[scale.rule[:, -1]] - a)]
    found = optimize.minimize(
        lambda a: number @ np.exp(a) - total @ a,
        np.zeros(6),
        constraints=[{"type": "ineq", "fun": cap} for cap in caps],
        tol=1e-13,
    )
    np.testing.assert_allclose(fit.scale.relativities, np.exp(found.x - found.x[2]), rtol=1e-4)


@pytest.mark.parametrize("by_rate", [False, True])
def test_a_learnt_table_keeps_to_its_caps_and_its_entry_at_every_rate(by_rate):
    model = bf.TableBMS("claims ~ x", levels=8, by_rate=by_rate, entry=3, max_spread=2.5, max_rise=0.4)
    fit = model.fit(from_an_effect(power=-0.8))
    for rate in (1e-6, *fit.rates, 50):
        scale = fit.scale_at(rate)
        prices = scale.relativities.to_numpy()
        assert scale.entry == 3 and 1.5 < prices[-1] / prices[0] < 2.5 + 1e-6
        assert (prices[scale.rule] / prices[:, None]).max() < 1.4 + 1e-6
        assert_acceptable(scale)


def test_a_table_by_rate_is_steeper_where_the_effect_varies_more_and_prices_as_it_prints():
    panel = from_an_effect(8000, power=-0.8)
    fit = bf.TableBMS("claims ~ offset(log(rate))", levels=8, by_rate=True).fit(panel)
    spread = fit.table.iloc[-1, :3] / fit.table.iloc[0, :3]
    assert fit.converged and spread["relativity_low"] > 1.5 * spread["relativity_high"]
    rate, level = panel.frame["rate"] * np.exp(fit.params["Intercept"]), fit.levels(panel)
    for own in rate.unique():
        printed = own * fit.scale_at(own).relativities[level[rate == own]]
        np.testing.assert_allclose(fit.predict(panel)[rate == own], printed)
    renewal, own = fit.renewal(panel).iloc[0], rate.iloc[0]
    assert renewal["relativity"] == pytest.approx(fit.scale_at(own).relativities[renewal["level"]])
    assert fit.llf == pytest.approx(-fit.log_score(panel))


def test_at_every_level_a_higher_rate_never_pays_less():
    panel, rules = from_an_effect(8000, power=-2.5), bf.Scale.step(top=6, up=2, entry=1)
    fit = bf.TableBMS("claims ~ offset(log(rate))", scale=rules, by_rate=True, smoothing=0).fit(panel)
    observed = panel.frame["claims"][fit.levels(panel) == 6].groupby(panel.frame["rate"]).mean()
    assert observed.iloc[0] > observed.iloc[-1]  # the data ask for the reverse
    premiums = [rate * fit.scale_at(rate).relativities for rate in np.geomspace(0.01, 5, 30)]
    assert fit.converged and np.diff(premiums, axis=0).min() > -1e-8


def test_a_table_by_rate_settles_where_the_rates_hardly_differ():
    model = bf.TableBMS("claims ~ z", scale=bf.Scale.step(top=4, up=2, entry=1), by_rate=True, smoothing=1)
    for rng in map(np.random.default_rng, range(10)):
        z = rng.normal(size=100)
        fit = model.fit(panel := book(rng.poisson(0.3 * rng.gamma(1, 1, (100, 1)), (100, 4)), z=z))
        assert fit.converged and fit.llf == pytest.approx(-fit.log_score(panel))


def test_old_levels_that_count_the_other_way_are_converted():
    panel = from_the_table(old_levels=True)
    fit = bf.TableBMS("claims ~ x", levels=6, start="bonus").fit(panel)
    assert fit.conversion.to_dict() == {0: 6, 10: 5, 20: 4, 30: 3, 40: 2, 50: 1}
    assert np.abs(fit.predict(panel) / panel.frame["truth"] - 1).mean() < 0.02


def test_levels_in_force_that_the_fit_never_saw_give_a_warning_or_are_refused():
    panel = from_the_table(2000, old_levels=True)
    fit = bf.TableBMS("claims ~ x", levels=3, start="bonus").fit(panel)
    for unseen, nearest in [(12, 10), (100, 50)]:
        few = panel.assign(bonus=panel.frame["bonus"].mask(panel.frame["policy"] == 0, unseen))
        with pytest.warns(bf.BmsfitWarning, match=rf"'bonus' .* not list in row 0 .* {unseen} as {nearest}\."):
            assert fit.levels(few).iloc[0] == fit.conversion[nearest]
    with pytest.raises(bf.DataError, match=r"'bonus' .* not list in rows 0 \(100\).* It lists 0, 10, 20, 30, 40, 50"):
        fit.levels(panel.assign(bonus=100))


def test_one_year_of_levels_in_force_cannot_tell_the_rules():
    panel, model = from_the_table(2000, old_levels=True), bf.TableBMS("claims ~ x", levels=3, start="bonus")
    for last, warned in [(2010, True), (2011, False)]:
        notes = model.fit(panel.select(panel.frame["year"] <= last)).notes
        assert any("but not the rules" in note for note in notes) == warned


def test_a_given_scale_may_have_text_for_levels_a_memory_and_its_worst_level_first():
    frame = pd.DataFrame({"level": ["M", "A", "B", "B"], "state": ["M", "A", "B1", "B2"], "entry": [0, 1, 0, 0]})
    scale = bf.Scale.from_table(frame.assign(**{"0": ["A", "B1", "B2", "B2"], "1+": ["M", "M", "M", "A"]}))
    panel = from_an_effect()
    panel = panel.assign(now=np.array(["M", "B", None, "B2"])[panel.frame["policy"] % 4])
    fit = bf.TableBMS("claims ~ x", scale=scale, start="now").fit(panel)
    assert fit.scale.relativities.is_monotonic_decreasing and fit.scale.relativities["M"] > 1.1
    for _, rows in panel.frame.head(120).groupby("policy"):
        start = None if pd.isna(rows["now"].iloc[0]) else rows["now"].iloc[0]
        assert fit.levels(panel)[rows.index].tolist() == scale.trace(rows["claims"], start=start)[:-1]
    with pytest.raises(bf.DataError, match=r"'now' has no level of this scale in rows 0 \('Z'\)"):
        fit.predict(panel.assign(now="Z"))


@pytest.mark.parametrize(
    "settings", [{"levels": 5, "by_rate": True, "start": "x"}, {"scale": bf.Scale.step(top=6, up=2, penalty=1)}]
)
def test_a_table_is_saved_bootstrapped_and_cross_validated(settings, tmp_path):
    panel, model = from_an_effect(), bf.TableBMS("claims ~ x", "nb2", **settings)
    result = bf.bootstrap(model, panel, draws=30, workers=1, progress=False)
    fit, wald = result.fit, result.fit._relativity_table()
    assert result.failures.empty and list(result.relativities.index) == list(fit.scale.levels)
    widths = [(table["upper"] - table["lower"]).sum() for table in (result.relativities, wald)]
    assert 0.4 < widths[0] / widths[1] < 2.5
    fit.save(tmp_path / "table.json")
    again = bf.load(tmp_path / "table.json")
    assert again.model == model and str(again.summary()) == str(fit.summary())
    pd.testing.assert_series_equal(again.predict(panel), fit.predict(panel))
    models = {"table": model, "glm": bf.CountGLM("claims ~ x", "nb2")}
    scores = bf.cross_validate(models, panel, folds=2, workers=1, progress=False).table
    assert scores.loc["table", "deviance"] < scores.loc["glm", "deviance"]


@pytest.mark.parametrize("model", [bf.TableBMS("claims ~ x", levels=4), bf.BMS("claims ~ x", jump=1)])
def test_large_risks_are_sent_to_mvnb(model):
    rng = np.random.default_rng(4)
    x = np.arange(300) % 10 == 0
    panel = book(rng.poisson((np.where(x, 20, 0.2) * rng.gamma(2, 0.5, 300))[:, None], (300, 5)), x=x)
    assert any("Use MVNB" in note for note in model.fit(panel).notes)
    assert not any("Use MVNB" in note for note in model.fit(from_an_effect()).notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levels": 1}, "from 2 to 40"),
        ({"levels": 5, "entry": 6}, "1 to 5"),
        ({"scale": "italy"}, "Scale.named"),
        ({"scale": bf.Scale.named("italy"), "levels": 5}, "its own levels"),
        ({"max_rise": 0}, "max_rise must be a number"),
        ({"history": "mvnb", "rating_from": 2012}, "whole claims"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        bf.TableBMS("claims ~ x", **settings)


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_where_every_policy_has_a_level_in_force_a_new_one_enters_near_the_mean():
    book = bf.datasets.simulate_book(policies=3000)
    fit = bf.TableBMS("claims ~ offset(log(tariff_rate))", levels=8, start="level").fit(book)
    relativities = fit.scale.relativities
    mean = np.average(fit.levels(book).map(relativities), weights=book.frame["exposure"])
    assert np.log(relativities / mean).abs().idxmin() == fit.scale.entry
    assert relativities[fit.scale.entry] == 1
