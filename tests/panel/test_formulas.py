"""What a formula means, against R where it is installed, and whatever form its columns come in. Synthetic data."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsfit as bf
from bmsfit.panel.formulas import encoder
from bmsfit.panel.formulas.encoder import Encoder

IN_R = {
    "log(value, 2) + log(age, base=10) + sqrt(value)": "log(value, 2) + log(age, base=10) + sqrt(value)",
    "maximum(age, value, 30 * k) + minimum(age, 40, value)": "pmax(age, value, 30 * k) + pmin(age, 40, value)",
    "round(value / 7, 1) + round(x, digits=1) + ceil(x) + floor(age / 7)": (
        "round(value / 7, 1) + round(x, digits=1) + ceiling(x) + floor(age / 7)"
    ),
    "I((age > 40) + (k > 1) + flag) + I(-flag * x)": "I((age > 40) + (k > 1) + flag) + I(-flag * x)",
    "I((age > 40) and k) + I(not k) + I(30 < age < 50 or flag)": (
        "I((age > 40) & k) + I(!k) + I(30 < age & age < 50 | flag)"
    ),
    "where(k, x, 2) + clip(age, 30, 60) + I(age % 7) + I(age // 7)": (
        "ifelse(k, x, 2) + pmin(pmax(age, 30), 60) + I(age %% 7) + I(age %/% 7)"
    ),
    "isin(use, ['taxi', 'farm']) + I(dep != '2A') + I(k == '0')": (
        "I(use %in% c('taxi', 'farm')) + I(dep != '2A') + I(k == '0')"
    ),
    "I(dep == 10) + I(use in ['fleet'])": "I(dep == 10) + I(use %in% 'fleet')",
    "C(digitize(age, [30, 50], right=True))": "cut(age, c(0, 30, 50, 99))",
    "I(day) + I(day > '2016-06-01')": "day + I(day > '2016-06-01')",
    "I(day - born)": "as.numeric(day - born)",
    "scale(`km <50`) + scale(`km >50`) + center(x)": "scale(value) + scale(age) + scale(x, scale=FALSE)",
    "poly(age, 3) + poly(x, 2, raw=True)": "poly(age, 3) + poly(x, 2, raw=TRUE)",
    "bs(age, df=5) + bs(x, 3, degree=2)": "bs(age, df=5) + bs(x, 3, degree=2)",
    "cr(age, knots=[40, 60])": "ns(age, knots=c(40, 60))",
    "use / x + (age + flag + value) ** 2 - age:value": "use / x + (age + flag + value)^2 - age:value",
    "log(Sum) + exp(log / 100) + C(k, Sum)": "log(value) + exp(age / 100) + C(factor(k), sum)",
    "I(share > 0.2) + I(-x ** 2)": "I(k > 1) + I(-x^2)",
}


@cache
def contracts():
    rng, size = np.random.default_rng(0), 1500
    frame = pd.DataFrame({"policy": range(size), "year": 2020, "x": rng.normal(size=size).round(6)})
    frame = frame.assign(
        age=rng.integers(18, 80, size), value=rng.gamma(3, 30, size).round(4), k=rng.integers(4, size=size)
    )
    days = {
        name: pd.Timestamp(year, 1, 1) + pd.to_timedelta(rng.integers(999, size=size), "D")
        for name, year in [("day", 2015), ("born", 1980)]
    }
    return frame.assign(
        **days,
        **{"km <50": frame["value"], "km >50": frame["age"], "Sum": frame["value"], "log": frame["age"]},
        claims=rng.poisson(np.exp(0.3 * frame["x"])),
        flag=rng.random(size) < 0.4,
        use=rng.choice(["private", "taxi", "farm", "fleet"], size),
        dep=rng.choice(["01", "02", "2A", "10"], size),
        band=pd.Categorical(rng.choice(["low", "mid", "high"], size), ["low", "mid", "high"], ordered=True),
        share=((frame["k"] + 1) / 10).astype("float32"),
    )


def panel_of(frame):
    return bf.Panel(frame, id="policy", period="year")


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    """R's log-likelihood and rank for each formula."""
    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    contracts().to_csv(folder / "d.csv", index=False)
    lines = ["library(splines)", "d <- read.csv('d.csv', colClasses=c(day='Date', born='Date', dep='character'))"]
    lines += ["d$flag <- d$flag == 'True'", "show <- function(m) cat(sprintf('%.8f', logLik(m)), m$rank, '\\n')"]
    (folder / "fit.R").write_text(
        "\n".join([*lines, *(f"show(glm(claims ~ {terms}, poisson, d))" for terms in IN_R.values())])
    )
    printed = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True, check=True).stdout
    return dict(zip(IN_R, np.loadtxt(printed.splitlines()), strict=True))


@pytest.mark.parametrize("terms", IN_R)
def test_a_formula_means_what_it_does_in_r(terms, from_r, tmp_path):
    bf.CountGLM(f"claims ~ {terms}").fit(panel_of(contracts())).save(tmp_path / "fit.json")
    fit = bf.load(tmp_path / "fit.json")
    assert not fit.notes
    np.testing.assert_allclose([fit.llf, len(fit.params)], from_r[terms], atol=1e-6, rtol=0)
    assert fit.log_score(panel_of(contracts())) == pytest.approx(-fit.llf)


def test_names_that_differ_in_punctuation_have_constants_of_their_own():
    design = Encoder.learn("claims ~ 0 + scale(`km <50`) + scale(`km >50`)", panel_of(contracts()))[1]
    values = contracts()[["value", "age"]]
    np.testing.assert_allclose(design.dense(), (values - values.mean()) / values.std())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age + age**2", r"write I\(age \*\* 2\)"),
        ("age^3", r"write I\(age \*\* 3\)"),
        ("age + age:age", r"write I\(age \*\* 2\)"),
        ("age - 40", r"write I\(age - 40\)"),
        ("isin(use, ['taxi', 'flet'])", "no contract has the value 'flet'. Did you mean 'fleet'"),
    ],
)
def test_a_formula_that_does_less_than_it_seems_to_says_so(terms, message):
    with pytest.warns(bf.BmsfitWarning, match=message):
        bf.CountGLM(f"claims ~ {terms}").fit(panel_of(contracts()))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(age > 30 & flag)", "in brackets"),
        ("I(flag & k == 0)", "in brackets"),
        ("sqrt(age, value)", "wrong arguments"),
        ("where(flag, x)", "wrong arguments"),
        ("clip(age, value, 30)", "lower limit comes first"),
        ("isin(['taxi'], use)", "column comes first"),
        ("I(use == ['taxi', 'farm'])", "isin"),
        ("I(use > 'm')", "text has no order"),
        ("I(k == 'taxi')", "compares numbers with the text"),
        ("I(day > 2016)", "date with a number"),
        ("log(use)", "computes with text"),
        ("poly(age, value, 2)", "takes one column"),
        ("ifelse(flag, 1, 2)", r"write where\("),
        ("I(use %in% 'taxi')", r"write isin\("),
        ("I(x * 9**9**9)", "infinite or undefined"),
    ],
)
def test_what_has_no_plain_meaning_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        bf.CountGLM(f"claims ~ {terms}").fit(panel_of(contracts()))


@cache
def with_tariffs():
    frame = contracts()
    since = pd.to_datetime(np.array(["2010-01-31", "2012-06-01", "2017-01-31", "2017-01-31"])[frame["k"]])
    return frame.assign(since=since, wait=since - pd.Timestamp("2010-01-01"), zoned=since.tz_localize("Europe/Paris"))


@pytest.mark.parametrize("name", ["since", "wait", "zoned"])
def test_a_bare_date_gives_categories_and_says_that_r_differs(name):
    with pytest.warns(bf.BmsfitWarning, match=rf"R would read it as a number.*C\({name}\).*I\({name}\)"):
        fit = bf.CountGLM(f"claims ~ {name}").fit(panel_of(with_tariffs()))
    means = with_tariffs().groupby(name)["claims"].transform("mean")
    np.testing.assert_allclose(fit.predict(panel_of(with_tariffs())), means)


def test_a_bare_date_stays_a_category_beside_a_term_that_computes_with_it(tmp_path):
    panel = panel_of(with_tariffs())
    with pytest.warns(bf.BmsfitWarning, match="holds dates"):
        bf.CountGLM("claims ~ since + I((since > '2011-01-01') * x)").fit(panel).save(tmp_path / "fit.json")
    fit, plain = bf.load(tmp_path / "fit.json"), bf.CountGLM("claims ~ C(minimum(k, 2)) + I((k > 0) * x)").fit(panel)
    assert list(fit.params.index[1:3]) == ["since[T.2012-06-01]", "since[T.2017-01-31]"]
    np.testing.assert_allclose(fit.predict(panel), plain.predict(panel))


def test_a_bare_date_with_too_many_values_names_the_days():
    frame = pd.DataFrame({"policy": range(2100), "year": 2020, "claims": 1, "day": pd.date_range("2000", periods=2100)})
    with pytest.raises(bf.DataError, match=r"2,100 values.*I\(day\)"):
        bf.CountGLM("claims ~ day").fit(panel_of(frame))


@pytest.mark.parametrize(
    ("term", "same", "message"),
    [
        ("I(k & 1)", "I(k % 2)", "bit by bit, unlike in R"),
        ("I((k & 2) > 0)", "I(k > 1)", "bit by bit, unlike in R"),
        ("I(flag & k)", "I(flag * (k != 0))", "every number but 0 as true"),
        ("I(~k)", "I(k == 0)", "every number but 0 as true"),
        ("clip(age, 60, 30)", "clip(age, 30, 60)", None),
        ("flag:x", "I(flag * x)", "R would give false a coefficient"),
        ("0 + I(k > 1)", "0 + I(1 * I(k > 1))", "R would give false a coefficient"),
        ("x + flag:x", "x + I(flag * x)", None),
        ("I(~(k % 2 > 0) & flag)", "I((1 - k % 2) * flag)", None),
        ("I(zoned == '2012-06-01 00:00:00+02:00')", "I(k == 1)", None),
        ("C(where(k > 0, since, '2000'))", "C(minimum(k, 2))", None),
    ],
)
def test_terms_that_numpy_and_r_read_differently(term, same, message):
    (learnt, design), (_, plain) = (Encoder.learn(f"claims ~ {t}", panel_of(with_tariffs())) for t in (term, same))
    np.testing.assert_array_equal(design.dense(), plain.dense())
    assert [message in doubt for doubt in learnt.doubts] == ([True] if message else [])


def test_the_larger_of_two_conditions_is_a_condition():
    names = Encoder.learn("claims ~ C(maximum(flag, k > 1))", panel_of(contracts()))[0].names
    assert names[1] == "C(maximum(flag, k > 1))[T.True]"


DISGUISES = {
    "dep": [lambda v: v.astype(int), lambda v: v.astype(float), lambda v: v.astype(int).astype("category")],
    "k": [lambda v: v.astype(str), lambda v: v.astype("float32"), lambda v: v.astype("UInt8"), pd.Categorical],
    "flag": [lambda v: v.astype(int), lambda v: v.astype(str), lambda v: v.astype("boolean"), pd.Categorical],
    "band": [lambda v: v.astype(str), lambda v: v.cat.reorder_categories(["high", "low", "mid"])],
    "use": [lambda v: pd.Categorical(v, ["taxi", "zoo", "private", "fleet", "farm"]), lambda v: v.astype(object)],
    "share": [lambda v: v.astype(str), lambda v: v.astype(str).astype(float)],
    "day": [lambda v: v.astype(str), lambda v: v.dt.date, lambda v: v.astype("datetime64[s]")],
}


@cache
def fitted():
    terms = "I(dep == '02') + isin(k, [1, 3]) + C(k > 1) + I(~flag) + C(flag):x + I(band > 'low') + I(share > 0.2):x"
    return bf.CountGLM(f"claims ~ {terms} + C(isin(use, ['taxi'])) + I(day) + offset(where(dep == '01', 0.3, 0))").fit(
        panel_of(contracts())
    )


@pytest.mark.filterwarnings("error::bmsfit.BmsfitWarning")
@given(st.fixed_dictionaries({}, optional={name: st.sampled_from(ways) for name, ways in DISGUISES.items()}))
def test_the_same_values_in_another_form_give_the_same_predictions(disguises):
    frame = contracts().query("dep != '2A'").head(60)
    other = frame.assign(**{name: change(frame[name]) for name, change in disguises.items()})
    np.testing.assert_allclose(fitted().predict(panel_of(other)), fitted().predict(panel_of(frame)), rtol=1e-12)


def test_a_label_inside_a_condition_is_checked_as_a_plain_terms_is():
    with pytest.raises(bf.DataError, match="'use' spells 'taxi' in another way in rows 0"):
        fitted().predict(panel_of(contracts().assign(use="Taxi")))
    with pytest.warns(bf.BmsfitWarning, match="has not seen: 'van'"):
        fitted().predict(panel_of(contracts().assign(use="van")))


def test_a_fit_of_format_1_keeps_the_meaning_that_it_was_fitted_with():
    frame = contracts()
    learnt, _ = Encoder.learn("claims ~ 0 + maximum(age, 40, value) + I(isin(k, [1]) + (age > 40))", panel_of(frame))
    old = encoder.replace(learnt, as_numpy=True).encode(panel_of(frame)).dense()
    np.testing.assert_array_equal(old.T, [np.maximum(frame["age"], 40), (frame["k"] == 1) | (frame["age"] > 40)])


def test_a_fit_of_format_1_keeps_numpys_lists_and_clips():
    frame = contracts()
    learnt, _ = Encoder.learn("claims ~ 0 + isin(dep, [10, '01']) + clip(x, k, 3)", panel_of(frame))
    old = encoder.replace(learnt, as_numpy=True).encode(panel_of(frame.assign(k=4))).dense()
    np.testing.assert_array_equal(old.T, [frame["dep"].isin(["10", "01"]), np.full(len(frame), 3)])


@pytest.mark.parametrize(
    ("offset", "message"),
    [
        ("tariff_rate", r"write a rate as offset\(log\(tariff_rate\)\)"),
        ("log(expected)", "grows in proportion to the exposure 'exposure'"),
    ],
)
def test_an_offset_that_is_no_log_rate_says_so(offset, message):
    book = bf.datasets.simulate_book(policies=500)
    frame = book.frame.assign(expected=book.frame.eval("tariff_rate * exposure")).sample(frac=1, random_state=0)
    book = bf.Panel(frame, id="policy", period="start", exposure="exposure", renewal_months=12)
    with pytest.warns(bf.BmsfitWarning, match=message):
        bf.CountGLM(f"claims ~ offset({offset})").fit(book)
    assert not bf.CountGLM("claims ~ offset(log(expected / exposure))").fit(book).notes
