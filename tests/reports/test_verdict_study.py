import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from reports.scripts.known_books import World
from reports.scripts.verdict_study import TRUE, WORLDS, report, verdict


@pytest.mark.parametrize("history", ["effect", "scale"])
def test_the_books_true_mean_is_the_mean_of_their_cost(history):
    book = World(history, 20_000, trend=-0.08, lapses=True, dependent=True, large_losses=True, in_force=True).book(0)
    signals = [pd.qcut(book["truth"] / (book["rate"] * book["size"]), 5, duplicates="drop"), book["region"]]
    for signal in signals:
        errors = (book["amount"] - book["truth"]).groupby(signal, observed=True)
        assert (np.abs(errors.mean()) < 3.5 * errors.sem()).all()


def test_a_sample_of_the_study_adopts_what_is_better_and_keeps_what_is_right():
    right = [verdict(world, seed, TRUE) for seed, world in enumerate(WORLDS[::5])]
    quiet = [world for world in WORLDS if world.history != "none" and not (world.large_losses or world.dependent)]
    wrong = [verdict(world, seed, "no experience rating") for seed, world in enumerate(quiet[::3])]
    assert sum(own["adopt"] for own in right) <= binom.ppf(0.9, len(right), 0.05)
    assert all(own["adopt"] and own["better"] for own in wrong)
    assert f"**{len(wrong)} of {len(wrong)} books (100%)**" in report(pd.DataFrame(right + wrong))
