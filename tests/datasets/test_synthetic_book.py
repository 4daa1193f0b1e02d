import numpy as np
import pandas as pd
import pytest

import bmsfit as bf


@pytest.fixture(scope="module")
def book():
    return bf.datasets.simulate_book(policies=4000)


def test_the_levels_in_force_follow_the_stated_scale(book):
    frame = book.frame
    began = frame["first_insured"]
    months = (frame["start"].dt.year - began.dt.year) * 12 + frame["start"].dt.month - began.dt.month
    number = (months - (frame["start"].dt.day < began.dt.day)) // 12
    contracts = frame.groupby(["policy", number.rename("number")]).agg(
        level=("level", "first"), levels=("level", "nunique"), claims=("claims", "sum"), exposure=("exposure", "sum")
    )
    assert len(contracts) == book.internal.layout.opening.sum() < len(frame)
    assert (contracts["levels"] == 1).all()
    assert contracts["exposure"].max() == pytest.approx(1)
    assert (contracts.xs(0, level="number")["level"] == 100).all()
    moved = (contracts["level"] + np.where(contracts["claims"] > 0, 2 * contracts["claims"], -1)).clip(95, 106)
    expected = moved.groupby("policy").shift().dropna()
    assert (contracts.loc[expected.index, "level"] == expected).all()


def test_the_extract_ends_in_mid_year(book):
    frame = book.frame
    ends = frame["start"] + pd.to_timedelta(frame["exposure"] * 365, unit="D")
    assert str(ends.max().round("D").date()) == "2025-07-01"
    assert 0.55 < book.in_force().mean() < 0.75


def test_a_seed_gives_one_book():
    first, again, other = (bf.datasets.simulate_book(seed, policies=50, years=1).frame for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_over_many_books_the_true_model_is_unbiased_and_its_errors_are_right():
    model, truth = bf.MVNB("claims ~ business + offset(log(tariff_rate))"), [0.1, 0.3, 1.5]
    fits = [model.fit(bf.datasets.simulate_book(seed, policies=3000)) for seed in range(16)]
    z = np.array([(fit.params - truth) / fit.bse for fit in fits])
    assert np.abs(z.mean(axis=0)).max() < 3 / np.sqrt(len(fits))
    assert 0.7 < z.std() < 1.3
