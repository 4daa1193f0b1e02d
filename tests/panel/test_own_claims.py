"""Columns made from a contract's own claims: as rating factors, under a cap, and where the early years have none."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.models.severity.large_losses import capped_amounts
from bmsfit.panel.reading.own_claims import own_claims
from bmsfit.study_file.cost import severity_of
from tests.books import KEYS, book

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.errors.BmsfitWarning")
OWN = "own claims determine"
QUICK = {"folds": 2, "workers": 1, "progress": False}
FRAME, CLAIMS = book(300)
CLAIMS = CLAIMS.assign(cause=np.random.default_rng(1).choice(["glass", "other"], len(CLAIMS)))
CLAIMS = CLAIMS.rename(columns={"amount": "paid"}).sample(frac=1, random_state=0)
GLM, SIZES = bf.CountGLM("claims ~ region"), bf.SeverityGLM("paid ~ region")


def read(claims=CLAIMS, **derive):
    frame = FRAME.drop(columns=["claims", "amount"]).sample(frac=1, random_state=0)
    return bf.read_panel(frame, **KEYS, claims=claims, claim_amount="paid", claim_type="cause", derive=derive or None)


@pytest.fixture(scope="module")
def panel():
    return read(n="claims_glass + claims_other", glassy="claims_glass > 0", mix="glassy * size", big="size > 1")


@pytest.mark.parametrize("term", ["claims_glass", "paid_glass", "n", "GLASSY", "region:mix", "offset(mix)"])
def test_a_pure_premium_refuses_them_in_either_formula(panel, term):
    for model in (
        bf.PurePremium(GLM, bf.SeverityGLM(f"paid ~ {term}")),
        bf.PurePremium(bf.MVNB(f"claims ~ {term}"), SIZES),
    ):
        with pytest.raises(bf.DataError, match=OWN):
            model.fit(panel)


def test_a_pure_premium_is_refused_in_each_fold(panel):
    cv = bf.cross_validate({"a": GLM, "b": bf.PurePremium(GLM, bf.SeverityGLM("paid ~ mix"))}, panel, **QUICK)
    assert cv.failures["error"].str.contains(OWN).tolist() == [True, True]


@pytest.mark.parametrize(
    "model",
    [
        bf.CountGLM("claims ~ mix"),
        bf.KappaN("claims ~ mix"),
        bf.MVNB("claims ~ mix"),
        bf.FrequencySeverity("claims ~ 1", "paid ~ mix", copula="independent"),
    ],
)
def test_the_other_models_warn_once(panel, model):
    with pytest.warns(bf.BmsfitWarning, match=f"'mix', which the contract's {OWN}"):
        assert sum(OWN in note for note in model.fit(panel).notes) == 1


def test_a_severity_warns_only_where_it_prices(panel):
    leaky = bf.SeverityGLM("paid ~ glassy")
    honest = bf.PurePremium(bf.CountGLM("claims ~ big"), bf.SeverityGLM("paid ~ big + control(glassy)"))
    assert not any(OWN in note for model in (leaky, honest) for note in model.fit(panel).notes)
    with pytest.warns(bf.BmsfitWarning, match=OWN):
        assert bf.cross_validate({"a": GLM}, panel, severity=leaky, **QUICK).has_amounts
    plan = SimpleNamespace(validation=None, counts="claims", format=4)
    assert severity_of(plan, {"leaky": leaky.fit(panel), "plain": SIZES.fit(panel)}, panel) == ("plain", None)


@pytest.mark.parametrize(
    ("count", "amount", "expected"),
    [
        ("a + b", "c", "a b c d"),
        ("minimum(a + `b`, 3)", "c / size", "a b c d"),
        ("a - b", "c - size", "a b c d"),
        ("where(size > 1, b, 0)", "minimum(c, size)", "b"),
        ("(a > 0) | (Q('b') > 0)", "size * c", "a b d"),
        ("where(a + b > 0, 1, 0)", "1.1 * (c + a)", "a b c d"),
        ("d + 0", "where(a > 0, c + size, 0)", "a d"),
    ],
)
def test_the_parts_of_a_derived_outcome(count, amount, expected):
    derive = {"n": count, "cost": amount, "d": "2 * a", "e": "2 * size"}
    panel = bf.read_panel(FRAME.assign(a=1, b=1, c=5.0), **KEYS, derive=derive)
    assert own_claims(panel, [*"abcde", "size"], ["n"], ["cost"]) == expected.split()


@pytest.mark.parametrize(
    ("cost", "share"),
    [
        ("paid - 0.5 * paid_glass", 0.5),
        ("paid_other + 0.5 * paid_glass", 0.5),
        ("-paid_glass / 4 + paid", 0.75),
        ("paid + paid_glass", 2),
        ("half - 0.25 * paid_glass", 0.25),
    ],
)
def test_the_parts_of_one_claim_are_netted(cost, share):
    claims = CLAIMS.assign(paid=CLAIMS["paid"].round(-3) + 1000)  # equal amounts are still different claims
    single = claims["paid"] * np.where(claims["cause"] == "glass", share, 1)
    panel = read(claims, cost=cost, half="paid - paid_glass / 2")
    fit = bf.SeverityGLM("cost ~ 1", large_loss=2500).fit(panel)
    assert fit.cost["large_losses"] == (single > 2500).sum()
    assert fit.cost["excess"] == pytest.approx((single - 2500).clip(lower=0).sum())


@pytest.mark.parametrize("count", ["claims", "claims_other"])
@pytest.mark.parametrize("cost", ["paid - paid_glass", "paid - 0.3 * paid_glass - 0.7 * paid_glass", "paid_other"])
def test_a_claim_that_nets_to_zero_may_be_counted_or_not(cost, count):
    panel = read(cost=cost)
    capped = capped_amounts(panel.select(panel.frame["claims_other"] > 0), "cost", count, 2500)
    other = CLAIMS.query("cause == 'other'")["paid"]
    assert (capped.unknown, capped.large) == (0, (other > 2500).sum())
    assert capped.amounts.sum() == pytest.approx(other.clip(upper=2500).sum())


def test_a_claim_that_nets_to_a_recovery_is_named():
    panel = read(cost="paid - 1.01 * paid_glass")
    fit = bf.SeverityGLM("cost ~ 1", large_loss=2500).fit(panel.select(panel.frame["cost"] > 0))
    assert any("mean claim is capped instead" in note for note in fit.notes)


def premiums(models, panel, **options):
    return bf.cross_validate(models, panel, **QUICK, **options).premiums


def test_early_years_need_no_amounts(panel):
    late = panel.frame["year"] >= 2016
    panel = panel.assign(paid=panel.frame["paid"].where(late), size=panel.frame["size"].where(late))
    models = {year: bf.KappaN("claims ~ region", rating_from=year) for year in (2016, 2017)}
    sizes = bf.SeverityGLM("paid ~ size")
    expected = premiums({year: bf.PurePremium(model, sizes) for year, model in models.items()}, panel)
    found = premiums(models | {"all years": GLM}, panel, severity=sizes)
    pd.testing.assert_frame_equal(found[[2016, 2017]], expected, check_column_type=False)
    assert found["all years"].notna().sum() == (panel.frame["year"] >= 2017).sum()
    for lacking in (GLM, bf.KappaN("claims ~ region", rating_from=2015)):
        with pytest.raises(bf.DataError, match="no positive amount"):
            premiums({"a": lacking}, panel, severity=SIZES)


def test_known_amounts_of_early_years_are_still_fitted(panel):
    model, frame = bf.KappaN("claims ~ region", rating_from=2017), panel.frame
    cv = bf.cross_validate({"a": model}, panel, severity=bf.SeverityGLM("paid ~ 1"), **QUICK)
    held_out = cv.fold == cv.fold.dropna().iloc[0]
    held_out = held_out.fillna(False).astype(bool)
    train = frame[~frame["policy"].isin(frame.loc[held_out, "policy"])]
    sizes = (cv.premiums["a"] / cv.predictions["a"])[held_out]
    np.testing.assert_allclose(sizes, train["paid"].sum() / train["claims"].sum(), rtol=1e-6)
