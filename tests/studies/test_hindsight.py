from functools import cache

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.plans.today import PremiumColumn
from bmsfit.studies.hindsight import fair_rows, start_fault
from reports.scripts.known_books import World

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
END = 2019


@cache
def book(seed):
    """Five years in shuffled rows, with what the sixth would add. `weak` is a flat scale with inflation."""
    frame = World("effect", 5000, years=6, trend=-0.05, lapses=True).book(seed)
    frame["weak"] = frame["rate"] * frame["size"] * 1.04 ** (frame["level"] - 100) * 1.05 ** (frame["year"] - 2015)
    frame["renewed"] = frame.groupby("policy")["year"].transform("max") > END
    frame["next"] = frame.groupby("policy")["weak"].shift(-1)
    frame = frame[frame["year"] <= END]
    left = frame.groupby("policy")["year"].transform("max")
    return frame.assign(last=frame["year"] == left, stayed=left == END).sample(frac=1, random_state=seed)


def repeated(frame, values):
    return frame["policy"].map(values[frame["last"]].set_axis(frame["policy"][frame["last"]]))


def after(frame):
    """The level of the next renewal."""
    return (frame["level"] + np.where(frame["claims"] > 0, 2 * frame["claims"], -1)).clip(96, 105)


def judged(frame, premium):
    panel = bf.Panel(frame.assign(premium=premium), id="policy", period="year")
    fair = fair_rows(panel, PremiumColumn("premium", False), bf.CountGLM("claims ~ region + x").fit(panel).plan())
    return panel.internal.layout.unsort(fair.rows), fair.doubt


HONEST = {
    "the true mean": lambda f: f["truth"],
    "a flat scale": lambda f: f["weak"],
    "no experience rating": lambda f: f["rate"] * f["size"],
    "one price": lambda f: pd.Series(300.0, f.index),
    "recent years": lambda f: f["truth"].where(f["year"] >= 2018),
    "the contracts in force": lambda f: f["truth"].where(f["year"] == END),
    "some regions": lambda f: f["truth"].where(f["region"] != "a"),
}
IN_FORCE_ONLY = {
    "a flat scale, repeated": lambda f: repeated(f, f["weak"]),
    "repeated with an index": lambda f: repeated(f, f["truth"]) * 1.03 ** (f["year"] - END),
    "on last rows": lambda f: f["truth"].where(f["last"]),
    "for those that stayed": lambda f: f["weak"].where(f["stayed"]),
    "repeated for those that stayed": lambda f: repeated(f, f["weak"]).where(f["stayed"]),
}
NONE = {
    "the next renewal's": lambda f: f["next"],
    "for those that renewed after the panel": lambda f: f["truth"].where(f["renewed"]),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", HONEST)
def test_an_honest_premium_is_judged_wherever_it_is_known(kind, seed):
    premium = HONEST[kind](book(seed))
    rows, doubt = judged(book(seed), premium)
    assert (rows.tolist(), doubt) == (premium.notna().tolist(), None)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", IN_FORCE_ONLY)
def test_a_premium_that_knew_the_earlier_rows_is_judged_on_the_contracts_in_force(kind, seed):
    rows, doubt = judged(book(seed), IN_FORCE_ONLY[kind](book(seed)))
    assert rows.tolist() == (book(seed)["year"] == END).tolist()
    assert f"judged on {rows.sum():,} of" in doubt


@pytest.mark.parametrize("kind", NONE)
def test_a_premium_that_knew_every_row_is_not_judged(kind):
    rows, doubt = judged(book(0), NONE[kind](book(0)))
    assert not rows.any()
    assert "'premium'" in doubt
    assert "cannot be judged" in doubt


def test_whole_years_stay_where_only_the_earlier_ones_are_picked():
    frame = book(0)
    rows, _ = judged(frame, frame["truth"].where(frame["stayed"] | (frame["year"] >= 2018)))
    assert rows.tolist() == (frame["year"] >= 2018).tolist()


def test_a_repeated_premium_with_no_history_is_not_judged_on_rows_with_other_factors():
    frame = World("none", 4000).book(0)
    frame["x"] = np.random.default_rng(0).normal(size=len(frame))
    frame["claims"] = np.random.default_rng(1).poisson(rate := 0.15 * np.exp(0.3 * frame["x"]))
    rows, _ = judged(frame.assign(last=frame["year"] == END), repeated(frame.assign(last=frame["year"] == END), rate))
    assert rows.tolist() == (frame["year"] == END).tolist()


@pytest.mark.parametrize(
    ("level", "fault"),
    [
        (lambda f: f["level"], None),
        (lambda f: f["policy"].map(f[f["year"] == 2015].set_index("policy")["level"]), None),
        (lambda f: repeated(f, f["level"]), "latest level on its first row"),
        (lambda f: "SF " + (110 - repeated(f, f["level"])).astype(str), "latest level on its first row"),
        (lambda f: f["level"].where(f["year"] == 2015), None),
        (lambda f: repeated(f, f["level"]).where(f["year"] == 2015), "latest level on its first row"),
        (after, "moves with the claims of its own contract"),
        (lambda f: 110 - after(f), "moves with the claims of its own contract"),
        (lambda f: after(f).where(f["year"] == 2015), "knows the claims of each policy's first contract"),
        (lambda f: f["level"].where(f["stayed"]), "only for the policies that stayed"),
    ],
)
def test_first_levels_are_told_from_todays(level, fault):
    frame = World("effect", 5000, lapses=True, in_force=True).book(0)
    left = frame.groupby("policy")["year"].transform("max")
    frame = frame.assign(last=frame["year"] == left, stayed=left == END)
    found = start_fault(bf.Panel(frame.assign(start=level(frame)), id="policy", period="year"), "start", "claims")
    assert found is None if fault is None else fault in found


@pytest.mark.filterwarnings("error::bmsfit.BmsfitWarning")
@pytest.mark.parametrize("model", [bf.KappaN, bf.MVNB])
def test_a_fit_warns_of_levels_that_never_move_unless_the_later_rows_are_empty(model):
    frame = World("effect", 1500, in_force=True).book(0)
    first = frame["level"].where(frame["year"] == 2015)
    panel = bf.Panel(frame.assign(first=first, same=first.groupby(frame["policy"]).ffill()), id="policy", period="year")
    right = model("claims ~ x", start="first").fit(panel)
    with pytest.warns(bf.BmsfitWarning, match="'same' does not move within a policy"):
        assert model("claims ~ x", start="same").fit(panel).llf == pytest.approx(right.llf)
