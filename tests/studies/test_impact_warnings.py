"""What `premium_impact` and a plan say of running contracts, lost levels and missing costs. All books are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

RULES = {"start": "level", "jump": 2, "level_min": 96, "level_max": 106}


def said(words, call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(each.message) for each in caught if words in str(each.message)]


def drawn(exposure="earned", claims="earned"):
    """Three annual contracts a policy, extracted on 30 June 2025; and the share of the last that is still to run."""
    rng = np.random.default_rng(0)
    last = pd.Timestamp("2025-06-30") - pd.to_timedelta(rng.integers(360, size=1500), "D")
    run = ((pd.Timestamp("2025-07-01") - last).days / 365).to_numpy()
    frame = pd.concat(
        pd.DataFrame({"policy": range(1500), "start": last - pd.DateOffset(years=back), "run": 1.0 if back else run})
        for back in (2, 1, 0)
    ).reset_index(drop=True)
    rate = 0.3 * rng.gamma(1.5, 1 / 1.5, 1500)[frame["policy"]]
    frame["claims"] = rng.poisson(rate * (frame["run"] if claims == "earned" else 1))
    frame["level"] = np.where(frame.index < 1500, rng.integers(97, 104, len(frame)), np.nan)
    frame = frame.assign(exposure=frame["run"] if exposure == "earned" else 1.0, premium=500.0)
    frame["amount"] = frame["claims"] * rng.gamma(2, 500, len(frame))
    return bf.Panel(frame, id="policy", period="start", exposure="exposure"), 1 - run.mean()


@pytest.mark.parametrize(
    ("exposure", "claims", "model", "warns"),
    [
        ("earned", "earned", bf.BMS("claims ~ 1", **RULES), True),
        ("written", "earned", bf.BMS("claims ~ 1", **RULES), True),
        ("written", "complete", bf.BMS("claims ~ 1", **RULES), False),
        ("earned", "earned", bf.MVNB("claims ~ 1"), False),
        ("written", "earned", bf.MVNB("claims ~ 1"), True),
        ("written", "earned", bf.CountGLM("claims ~ 1"), False),
    ],
)
def test_a_renewal_of_running_contracts_gives_the_share_still_to_run(exposure, claims, model, warns):
    book, left = drawn(exposure, claims)
    fit = model.fit(book)
    found = said("still to run", lambda: bf.premium_impact(book, "premium", fit, renewal=True))
    assert [f"{left:.0%} is" in text and "renewal=False" in text for text in found] == [True] * warns
    assert not said("still to run", lambda: bf.premium_impact(book, "premium", fit))


@pytest.mark.parametrize("dated", [False, True])
def test_complete_years_have_nothing_still_to_run(dated):
    frame = drawn("written", "complete")[0].frame
    year = 2022 + frame.index // 1500
    book = bf.Panel(
        frame.assign(start=pd.to_datetime(year.astype(str)) if dated else year),
        id="policy",
        period="start",
        exposure="exposure",
    )
    fit = bf.BMS("claims ~ 1", **RULES).fit(book)
    assert not said("still to run", lambda: bf.premium_impact(book, "premium", fit, renewal=True))


@pytest.mark.parametrize(
    "model",
    [
        bf.BMS("claims ~ 1", **RULES),
        bf.MVNB("claims ~ 1", start="level"),
        bf.TableBMS("claims ~ 1", scale=bf.Scale.step(top=106, up=2, bottom=96, entry=100), start="level"),
    ],
)
def test_a_lost_column_of_levels_is_noticed(model):
    book = drawn()[0]
    plan, frame = model.fit(book).plan(), book.frame

    def lost(frame, **keys):
        panel = bf.Panel(frame, id="policy", period="start", exposure="exposure", **keys)
        return said("has no level on the first contract", lambda: plan.quote(panel, renewal=False))

    assert not lost(frame)
    assert "1,500 of the 1,500" in lost(frame.assign(level=np.nan))[0]
    assert "1,490 of the 1,500" in lost(frame.assign(level=frame["level"].where(frame["policy"] < 10)))[0]
    new = frame.tail(1500)
    assert not lost(new) and not lost(new.assign(since=new["start"]), first_period="since")
    assert lost(new.assign(since=pd.Timestamp("2015-01-01")), first_period="since")


def test_only_a_missing_cost_that_would_have_counted_is_reported():
    book = drawn()[0]
    fit, frame = bf.BMS("claims ~ 1", rating_from=2024, **RULES).fit(book), book.frame
    early = bf.premium_impact(book.assign(amount=frame["amount"].where(frame["start"] >= "2024")), "premium", fit)
    assert not said("left out", early.loss_ratios)
    assert early.loss_ratios()["cost"].item() == pytest.approx(frame["amount"][frame["start"] >= "2024"].sum())
    late = bf.premium_impact(book.assign(amount=frame["amount"].where(frame["start"] < "2025")), "premium", fit)
    assert (
        f"empty on {np.sum((frame['start'] >= '2025') & (frame['claims'] > 0))} " in said("left", late.loss_ratios)[0]
    )


def test_a_count_of_some_covers_is_told_how_to_get_its_cost():
    frame = drawn()[0].frame
    claims = frame.loc[frame.index.repeat(frame["claims"]), ["policy", "start"]].rename(columns={"start": "day"})
    claims = claims.assign(paid=1000.0, kind=np.resize(["fire", "glass", "theft"], len(claims)))
    keys = {"claims": claims, "claim_date": "day", "claim_amount": "paid", "claim_type": "kind"}
    derive = {"own": "claims_fire + claims_theft", "cost": "paid_fire + paid_theft"}
    contracts = frame.drop(columns=["claims", "amount"])
    book = bf.read_panel(contracts, id="policy", period="start", exposure="exposure", derive=derive, **keys)
    impact = bf.premium_impact(book, "premium", bf.CountGLM("own ~ 1").fit(book))
    with pytest.raises(ValueError, match=r"'own', and the total in 'paid' may cover other claims.*amount='cost'"):
        impact.loss_ratios()
    assert impact.loss_ratios(amount="cost")["cost"].item() == 1000 * (claims["kind"] != "glass").sum()


def settled(seed, years):
    """The last `years` of a book that has taken 1,500 new policies a year for thirty years."""
    rng, size, now, parts = np.random.default_rng(seed), 45_000, 55 * 12 + 6, []
    month = rng.integers(26, 56, size) * 12 + rng.integers(12, size=size)  # since 1970
    joined, risk, level, held = month.copy(), rng.gamma(1.5, 1 / 1.5, size), np.full(size, 100), np.arange(size)
    while len(held := held[month[held] < now]):
        first, due = ((month[held] + more).astype("M8[M]").astype("M8[D]") for more in (0, 12))
        exposure = np.minimum((np.datetime64("2025-07-01") - first) / (due - first), 1)
        claims = rng.poisson(0.167 * risk[held] * exposure)
        part = {"policy": held, "start": first, "exposure": exposure, "claims": claims, "level": level[held]}
        part = pd.DataFrame(part | {"new": joined[held] >= now - 12 * (years - 1), "premium": 500.0})
        parts.append(part[month[held] >= now - 12 * years])
        level[held] = np.clip(level[held] + np.where(claims > 0, 2 * claims, -1), 96, 106)
        month[held] += 12
        held = held[rng.random(len(held)) > 0.19]
    return bf.Panel(pd.concat(parts, ignore_index=True), id="policy", period="start", exposure="exposure")


def test_the_drift_of_a_short_panel_has_the_noise_that_the_manual_states():
    scores = []
    for seed in range(10):
        book = settled(seed, years=3)
        balance = bf.premium_impact(book, "premium", bf.BMS("claims ~ 1", **RULES).fit(book)).project(5)["balance"]
        scores.append((balance[5] / balance[0] - 1) / (0.4 / np.sqrt(book.frame.query("new")["claims"].sum())))
    assert 2.16 < np.sum(np.square(scores)) < 25.2  # the central 99% of a chi-square with ten degrees of freedom
