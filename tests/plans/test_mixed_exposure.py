"""Written rows in an extract of earned exposure. The books are synthetic, so each policy's size is known."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.plans.book import InForce

EXTRACT, DAY = pd.Timestamp("2025-06-30"), pd.Timedelta(days=1)


def contracts(ago, size, written, renewed, months=12):
    """One policy for each value, whose contract in force started `ago` days before the extract."""
    frame = pd.DataFrame({"start": EXTRACT - pd.to_timedelta(ago, "D"), "size": size, "written": written})
    term = pd.DateOffset(months=months)
    frame = frame.assign(end=frame["start"] + term - DAY, claims=0.0).rename_axis("policy").reset_index()
    share = ((EXTRACT - frame["start"] + DAY) / (frame["end"] - frame["start"] + DAY)).clip(upper=1)
    full = frame["size"] * months / 12
    before = frame.assign(start=frame["start"] - term, end=frame["start"] - DAY, exposure=full)[renewed]
    return pd.concat([before, frame.assign(exposure=full * share.mask(frame["written"], 1))], ignore_index=True)


def read(frame, months=12, ends=False, outcomes=()):
    keys = {"renewal_months": months, "contract_end": "end" if ends else None}
    with warnings.catch_warnings(record=True, action="always") as caught:
        panel = bf.Panel(frame, id="policy", period="start", exposure="exposure", **keys)
        book = InForce.of(panel, True, None, outcomes)
    doubts = [str(each.message) for each in caught if "larger fleet" in str(each.message)]
    return book, pd.Series(book.term * 12 / months, book.panel.policies).sort_index(), doubts


def mixed(months, sizes, renewed, size, others=3000):
    """An earned book, and then one written policy for every start day of a term."""
    rng, days = np.random.default_rng(0), 30 * months - 4
    ago = np.r_[rng.integers(days, size=others), np.arange(days)]
    truth = np.r_[rng.choice(sizes, others), np.full(days, size)]
    old = np.r_[rng.random(others) < 0.8, np.full(days, renewed)]
    return contracts(ago, truth, np.arange(len(ago)) >= others, old, months), truth


@pytest.mark.parametrize("months", [12, 6])
@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("renewed", [False, True])
@pytest.mark.parametrize(("decimals", "others"), [(12, 3000), (2, 3000), (12, 200)])
def test_a_written_row_is_one_unit_on_every_start_day(months, ends, renewed, decimals, others):
    frame, truth = mixed(months, [1], renewed, 1, others)
    book, sizes, doubts = read(frame.round({"exposure": decimals}).sample(frac=1, random_state=0), months, ends)
    assert abs(pd.Timestamp(book.as_of) - EXTRACT) <= int(decimals == 2) * DAY and not doubts
    np.testing.assert_allclose(sizes[others:], 1)
    if decimals > 2:
        np.testing.assert_allclose(sizes, truth)


@pytest.mark.parametrize("months", [12, 6])
@pytest.mark.parametrize("renewed", [False, True])
@pytest.mark.parametrize("size", [1, 3])
def test_among_fleets_a_size_is_right_or_its_row_is_named(months, renewed, size):
    frame, truth = mixed(months, [1, 1, 1, 1, 2, 3, 5], renewed, size)
    _, sizes, doubts = read(frame, months)
    wrong = sizes.index[~np.isclose(sizes, truth)]
    assert len(wrong) <= 0.002 * len(truth) and not frame["policy"][frame["policy"].isin(wrong)].duplicated().any()
    assert doubts or not len(wrong)


def test_a_row_that_reads_both_ways_goes_by_its_empty_claims_or_is_named():
    rng = np.random.default_rng(1)
    ago, size = np.r_[rng.integers(80, 360, 999), 0, 72], np.r_[rng.choice([1, 1, 5], 999), 1, 5]
    ago[:200] = rng.integers(60, size=200)
    frame = contracts(ago, size, False, np.arange(1001) < 999)  # five units for 73 days have an exposure of 1
    _, sizes, (doubt,) = read(frame)
    assert sizes[1000] == 5 and f"row {len(frame) - 1} (1.0)" in doubt and "5 (earned) and not 1" in doubt
    frame.loc[len(frame) - 1, "claims"] = np.nan
    assert read(frame, outcomes=["claims"])[1][1000] == 1


def test_a_new_customer_pays_the_same_whenever_it_started():
    book = bf.datasets.simulate_book(policies=1500)
    fit = bf.BMS("claims ~ business", start="level", jump=2, level_min=95, level_max=106).fit(book)
    plan = bf.premium_impact(book, "premium", fit, cap=0.3).plan
    starts = pd.to_datetime(["2025-06-30", "2025-06-26", "2025-06-01", "2025-04-19", "2025-04-01", "2024-12-31"])
    empty = dict.fromkeys(["level", "premium", "claims", "amount"], np.nan)
    new = book.frame.iloc[[-1] * 6].assign(policy=range(9000, 9006), start=starts, first_insured=starts, **empty)
    alone = plan.quote(plan.read_panel(new.head(1).assign(exposure=1.0)), renewal=False)["premium"].item()
    for exposure in (1.0, 0.5):
        frame = pd.concat([book.frame, new.assign(exposure=exposure)], ignore_index=True)
        quoted = plan.quote(plan.read_panel(frame), renewal=False).loc[new["policy"]]
        np.testing.assert_allclose(quoted[["exposure", "premium"]], [[1, alone]] * 6)
