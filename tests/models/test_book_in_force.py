"""Offsets, levels in force and segments in the count regressions. All data are synthetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")

KEYS = {"id": "policy", "period": "year", "exposure": "expo"}
GRID = {"jump": range(1, 5), "level_min": range(95, 100), "level_max": range(101, 109)}
FAMILIES = ["poisson", "nb1", "nb2", "pig1", "pig2"]


@cache
def contracts(policies=1200):
    rng = np.random.default_rng(0)
    policy, year = np.indices((policies, 5)).reshape(2, -1)
    effect, size = rng.gamma(1.5, 1 / 1.5, policies), len(policy)
    first = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(365, size=policies), "D")
    frame = pd.DataFrame({"policy": policy, "year": 2015 + year, "expo": rng.choice([1.0, 1.0, 0.6], size)})
    frame["day"] = np.column_stack([first + pd.DateOffset(years=k) for k in range(5)]).ravel()
    frame["zone"], frame["rate"] = rng.choice(list("abc"), size), rng.choice([0.2, 0.3, 0.5], size)
    frame["claims"] = rng.poisson(frame["expo"] * frame["rate"] * (1 + (frame["zone"] == "b")) * effect[policy])
    level = np.round(100 + 3 * np.log(effect) + rng.normal(0, 2, policies)).clip(90, 112)
    return frame.assign(level=np.where(np.arange(policies) % 9, level, np.nan)[policy])


def split(frame, seed):
    """Half of the contracts in two or three rows, in a random order."""
    rng = np.random.default_rng(seed)
    done = []
    for _ in range(2):
        cut = rng.random(len(frame)) < 0.5
        old, share = frame[cut], rng.uniform(0.1, 0.9, cut.sum())
        claims = rng.binomial(old["claims"], share)
        done += [frame[~cut], old.assign(expo=old["expo"] * share, claims=claims)]
        day = old["day"] + pd.to_timedelta(np.ceil(old["expo"] * share * 360), "D")
        frame = old.assign(expo=old["expo"] * (1 - share), claims=old["claims"] - claims, day=day)
    return pd.concat([*done, frame]).rename_axis("contract").reset_index().sample(frac=1, random_state=seed)


def levels_by_hand(frame, jump, low, high, final=False):
    found = []
    for _, rows in frame.groupby("policy"):
        level = np.nan_to_num(rows["level"].iloc[0], nan=100)
        for claims in rows["claims"]:
            found.append(min(max(level, low), high))
            level = (level if final else found[-1]) + (jump * claims if claims else -1)
    return np.array(found)


def test_an_offset_is_that_of_statsmodels_in_memory_out_of_core_and_after_saving(tmp_path):
    frame, model = contracts(), bf.CountGLM("claims ~ zone + offset(log(rate))")
    expected = smf.glm(
        "claims ~ zone", frame, family=sm.families.Poisson(), offset=np.log(frame.rate * frame.expo)
    ).fit()
    frame.to_parquet(tmp_path / "book.parquet")
    for panel in (bf.Panel(frame, **KEYS), bf.ParquetPanel(tmp_path / "book.parquet", **KEYS)):
        model.fit(panel).save(tmp_path / "fit.json")
        fit = bf.load(tmp_path / "fit.json")
        np.testing.assert_allclose([*fit.params, fit.llf], [*expected.params, expected.llf], rtol=1e-7)
        np.testing.assert_allclose(fit.predict(bf.Panel(frame, **KEYS)), expected.fittedvalues, rtol=1e-7)


def test_an_offset_of_the_true_coefficient_leaves_an_artificial_history_as_it_was():
    frame = contracts().assign(first=2010)
    panel, more = bf.Panel(frame, **KEYS, first_period="first"), {"rating_from": 2018, "history": "mvnb"}
    plain = bf.KappaN("claims ~ log(rate)", **more).fit(panel)
    moved = bf.KappaN("claims ~ log(rate) + offset(2 * log(rate))", **more).fit(panel)
    np.testing.assert_allclose(moved.levels(panel), plain.levels(panel), rtol=1e-6)
    assert moved.params["log(rate)"] == pytest.approx(plain.params["log(rate)"] - 2)


@pytest.mark.parametrize("term", ["log(expo)", "log(rate * EXPO)", "log(copy)"])
def test_an_offset_of_the_exposure_is_refused(term):
    with pytest.raises(bf.DataError, match="counted twice"):
        bf.CountGLM(f"claims ~ offset({term})").fit(bf.Panel(contracts().assign(copy=lambda f: f.expo), **KEYS))


@pytest.mark.parametrize("limits", ["yearly", "final"])
@pytest.mark.parametrize("search", ["screen", "exhaustive", "coordinate"])
def test_levels_start_from_those_in_force(search, limits):
    frame = contracts()
    panel = bf.Panel(frame, **KEYS)
    model = bf.BMS("claims ~ zone", start="level", limits=limits, search=search, **GRID)
    fit, every = model.fit(panel), bf.BMS("claims ~ zone", start="level", limits=limits, search="exhaustive", **GRID)
    level = levels_by_hand(frame, fit.jump, fit.level_min, fit.level_max, limits == "final")
    expected = smf.glm(
        "claims ~ zone + level", frame.assign(level=level), family=sm.families.Poisson(), exposure=frame.expo
    )
    np.testing.assert_array_equal(fit.levels(panel), level)
    assert fit.llf == pytest.approx(expected.fit().llf) and fit.llf == pytest.approx(every.fit(panel).llf)
    assert any("134 policies have no level" in note for note in fit.notes)
    assert any("count as its nearer limit" in note for note in fit.notes)


def test_limits_on_the_final_score_give_the_levels_of_bouchers_section_2_3_1():
    """His Table 1 has a jump of 4, and the limits 95 and 115."""
    claims = [[0] * 10, [2, 0, 1, 0, 0, 0, 2, 0, 1, 0], [4, 1, 2, 0, 0, 0, 0, 0, 0, 0]]
    frame = pd.DataFrame({"policy": np.repeat([1, 2, 3], 10), "year": [*range(2011, 2021)] * 3, "expo": 1.0})
    fit = bf.BMS("claims ~ 1", jump=4, level_min=95, level_max=115, limits="final").fit(bf.Panel(contracts(), **KEYS))
    assert fit.renewal(bf.Panel(frame.assign(claims=np.ravel(claims)), **KEYS))["level"].tolist() == [95, 115, 115]
    with pytest.raises(ValueError, match="limits='final'"):
        _ = fit.scale


@pytest.mark.parametrize("method", ["claim_free", "expected"])
def test_only_a_policy_with_no_level_in_force_gets_artificial_years(method, tmp_path):
    frame = contracts().assign(first=2012)
    panel, known = bf.Panel(frame, **KEYS, first_period="first"), frame["level"].notna()
    models = [
        bf.BMS("claims ~ zone", start="level", history=method, rating_from=2017, search=s, **GRID)
        for s in ("screen", "exhaustive")
    ]
    fit, every = (model.fit(panel) for model in models)
    same = fit.levels(panel) == levels_by_hand(frame, fit.jump, fit.level_min, fit.level_max)
    assert same[known].all() and not same[~known & (frame["year"] == 2015)].any()
    frame.to_parquet(tmp_path / "book.parquet", row_group_size=1000)
    stored = models[0].fit(bf.ParquetPanel(tmp_path / "book.parquet", **KEYS, first_period="first"))
    assert fit.llf == pytest.approx(every.llf) == stored.llf


def test_a_level_in_force_must_be_a_whole_number():
    with pytest.raises(bf.DataError, match=r"'level' has no level of this scale in rows 0 \(0.85\)"):
        bf.BMS("claims ~ 1", start="level").fit(bf.Panel(contracts().assign(level=0.85), **KEYS))


@settings(max_examples=20)
@given(seed=st.integers(0, 999), family=st.sampled_from(FAMILIES), dated=st.booleans(), kind=st.integers(0, 3))
def test_splitting_a_contract_changes_no_estimate_or_level(seed, family, dated, kind):
    frame, formula = contracts(), "claims ~ zone + center(rate) + offset(log(rate))"
    model = [
        bf.CountGLM(formula, family),
        bf.KappaN(formula, family, start="level"),
        bf.BMS("claims ~ zone", family, jump=[1, 2], level_min=97, level_max=[104, 108]),
        bf.TableBMS("claims ~ zone", family, scale=bf.Scale.step(top=5, up=1, entry=2)),
    ][kind]
    rows, whole = split(frame, seed), bf.Panel(frame, **KEYS)
    parts = bf.Panel(rows, **KEYS | ({"period": "day", "renewal_months": 12} if dated else {"segments": True}))
    before, after = (model.fit(panel, cov_type="cluster") for panel in (whole, parts))
    np.testing.assert_allclose(after.to_frame(), before.to_frame(), rtol=1e-5, atol=1e-8)
    assert (after.llf, after.bic, after.log_score(parts)) == pytest.approx(
        (before.llf, before.bic, before.log_score(whole))
    )
    if kind:
        np.testing.assert_allclose(after.levels(parts), before.levels(whole)[rows["contract"]], rtol=1e-6)
        np.testing.assert_allclose(
            after.renewal(parts).sort_index()["level"], before.renewal(whole)["level"], rtol=1e-6
        )


@pytest.mark.parametrize("family", ["nb1", "nb2"])
def test_segments_with_covariates_of_their_own_share_one_contracts_dispersion(family, tmp_path):
    rows = split(contracts(400), 1).reset_index(drop=True)
    rows["zone"] = np.random.default_rng(1).choice(list("ab"), len(rows))
    pieces = rows.groupby(["contract", "zone"], as_index=False)[["claims", "expo"]].sum()
    owner, total = pieces["contract"].to_numpy(), rows.groupby("contract")["claims"].sum().to_numpy()

    def likelihood(point):
        mean = (pieces["expo"] * np.exp(point[0] + point[1] * (pieces["zone"] == "b"))).to_numpy()
        whole = np.bincount(owner, mean)
        shape = (whole if family == "nb1" else 1) / point[2]
        by_exposure = pieces["expo"] / np.bincount(owner, pieces["expo"])[owner]
        sharing = pieces["claims"] @ np.log(mean / whole[owner] / by_exposure)
        return stats.nbinom.logpmf(total, shape, shape / (shape + whole)).sum() + sharing

    best = optimize.minimize(lambda p: -likelihood(p), [-1, 0, 0.5], method="Nelder-Mead", tol=1e-9).x
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best, likelihood))))
    (tmp_path / "book").mkdir()
    for number, part in rows.groupby(rows["policy"] // 150):
        part.to_parquet(tmp_path / "book" / f"{number}.parquet")
    for panel in (bf.Panel(rows, **KEYS, segments=True), bf.ParquetPanel(tmp_path / "book", **KEYS, segments=True)):
        fit = bf.CountGLM("claims ~ zone", family).fit(panel)
        np.testing.assert_allclose([*fit.params, fit.llf], [*best, likelihood(best)], atol=1e-5)
        np.testing.assert_allclose(fit.bse, errors, rtol=1e-3)


@pytest.mark.parametrize("model", [bf.CountGLM, bf.KappaN, bf.MVNB, bf.PoissonLognormal])
def test_a_factor_of_noise_that_tells_segments_apart_adds_a_chi_square_to_the_likelihood(model):
    rows = split(contracts(400), 1).reset_index(drop=True)
    rows["noise"] = np.random.default_rng(1).choice(list("ab"), len(rows))
    panel = bf.Panel(rows, **KEYS, segments=True)
    small, large = (model(f"claims ~ zone{more}").fit(panel) for more in ("", " + noise"))
    assert 2 * (large.llf - small.llf) == pytest.approx(large.tvalues["noise[T.b]"] ** 2, rel=0.02, abs=1e-4)


def test_levels_in_force_of_another_numbering_are_named():
    frame = contracts(400)
    fit = bf.BMS("claims ~ zone", start="level", jump=2, level_min=90, level_max=112).fit(bf.Panel(frame, **KEYS))
    with pytest.warns(bf.BmsfitWarning, match="levels in force run from 9.0 to .* The entry level is 100"):
        fit.predict(bf.Panel(frame.assign(level=frame["level"] * 10), **KEYS))
    shifted = bf.BMS("claims ~ zone", start="level", jump=2).fit(
        bf.Panel(frame.assign(level=frame["level"] - 90), **KEYS)
    )
    assert any("The entry level is 100" in note for note in shifted.notes)


@pytest.mark.filterwarnings("error::bmsfit.BmsfitWarning")
def test_segments_that_are_scattered_over_files_raise_no_doubt(tmp_path):
    rows = split(contracts(400), 1)
    for number in range(3):
        rows.iloc[number::3].to_parquet(tmp_path / f"{number}.parquet")
    keys = KEYS | {"period": "day", "renewal_months": 12}
    fits = [bf.CountGLM("claims ~ zone").fit(p) for p in (bf.ParquetPanel(tmp_path, **keys), bf.Panel(rows, **keys))]
    assert fits[0].llf == pytest.approx(fits[1].llf)


def dated(days, exposure=None, **more):
    frame = pd.DataFrame(
        {"policy": 1, "day": pd.to_datetime(days), "expo": exposure or 1.0, "first": more.pop("first", days[0])}
    )
    return bf.Panel(frame, id="policy", period="day", exposure="expo", first_period="first", **more)


@pytest.mark.parametrize(
    ("days", "exposure", "more", "opens"),
    [
        (["2020-01-01", "2020-12-31", "2021-12-31"], None, {}, [1, 1, 1]),  # terms of 365 days
        (["2020-03-01", "2021-02-26"], [0.99, 0.01], {}, [1, 0]),  # a change just before the end
        (["2019-03-01", "2020-09-01", "2021-04-01", "2021-09-01"], [1, 0.58, 0.42, 1], {}, [1, 1, 0, 1]),  # a return
        (["2020-01-01", "2020-04-01", "2021-01-01"], [0.25, 0.75, 0.25], {"first": "2012-04-01"}, [1, 1, 0]),
    ],
)
def test_renewals_are_found_among_dated_rows(days, exposure, more, opens):
    assert dated(days, exposure, renewal_months=12, **more).internal.layout.opening.tolist() == list(map(bool, opens))


def test_dated_rows_that_look_like_segments_are_named():
    with pytest.warns(bf.BmsfitWarning, match=r"in row 1 .*renewal_months=12 \(or segments=True"):
        dated(["2020-01-01", "2020-07-01", "2021-06-15"])
    with pytest.warns(bf.BmsfitWarning, match="runs on past its contract's renewal in row 1"):
        dated(["2020-04-01", "2021-01-01", "2022-01-01"], [0.75, 1, 1], renewal_months=12)
    with pytest.raises(bf.DataError, match="use segments=True"):
        bf.Panel(contracts(), **KEYS, renewal_months=12)


def test_a_renewal_list_can_keep_to_the_policies_in_force():
    last = {"renews later": ("2023-09-01", 0.83), "lapsed": ("2023-03-01", 1), "cancelled": ("2023-09-01", 0.3)}
    frame = pd.DataFrame(last | {"new": ("2024-06-30", 0.01)}, ["day", "expo"]).T.astype({"expo": float})
    panel = bf.Panel(frame.reset_index(names="policy").assign(claims=0), **KEYS | {"period": "day"})
    fit = bf.KappaN("claims ~ 1").fit(bf.Panel(contracts(), **KEYS))
    assert list(fit.renewal(panel, in_force=True).index) == ["renews later", "new"]
    assert len(fit.renewal(panel)) == 4
