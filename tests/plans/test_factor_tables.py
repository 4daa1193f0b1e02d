"""Formulas and labels of every kind, priced from the files on next year's covariates. All books are synthetic."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.plans import from_files

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
LABELS = [
    ["-25 ans", "25-65 ans", "+65"],
    ["=x", "@SUM(1)", "-1+2"],
    ["007", "7", "NA"],
    [" ", "a, b", 'Zürich "Nord"'],
    ["'=x", "nan", "None"],
    [0.1, 2.5, 1 / 3],
    [True, False, True],
    pd.to_datetime(["2020-01-31", "2021-06-01", "2022-12-25"]),
]
NAMES = ["band", "multiplier", "level", "rate", "my band", "=band", "âge"]
OF_BUILT = [
    "built",
    "built + I(built**2)",
    "I(built - 2000) + I((built - 2000)**6)",
    "region * built",
    "region:built",
    "region + region:flag:built + region:flag",
    "region * (built + I(built**2))",
    "center(built) + I(center(built)**2)",
    "poly(built, 2, raw=True)",
    "poly(built, 2):region",
    "log(built)",
    "built * cr(weight, df=3)",
    "I(bought)",
    "I(bought) + I(bought**2)",
    "I(bought > '2016-01-01')",
    "bs(bought, df=4, extrapolation='extend')",
]
OF_VALUE = [
    "value + I(value**2) + I(value**3)",
    "I(value / 1e12)",
    "log(value) + I(log(value)**2)",
    "poly(log(value), 2)",
    "region:scale(value)",
    "standardize(`sum insured`)",
    "`sum insured`",
    "cr(value, df=3)",
    "bs(log(value), df=4, extrapolation='clip')",
    "cr(-sqrt(value), df=3)",
    "cr(scale(value), df=3):flag",
    "offset(-log(value / 1e6))",
]
OF_AGE = [
    "poly(age, 5)",
    "scale(bs(age, df=4, extrapolation='extend'))",
    "center(poly(age, 2))",
    *(
        f"{name}(age, df=4, extrapolation='{beyond}')"
        for name in ("bs", "cr", "cc")
        for beyond in ("clip", "extend", "zero")
    ),
    "bs(age, df=3, degree=0, extrapolation='clip')",
    "bs(age, knots=[30, 50], degree=1, lower_bound=25, upper_bound=70, extrapolation='extend')",
    "bs(minimum(age, 60), df=4, extrapolation='clip')",
    "bs(age, df=4, include_intercept=True, extrapolation='clip'):seats",
    "cr(age, df=3) * region",
    "cc(age, df=3, constraints='center'):C(region, Sum)",
    "cr(abs(age - 40), df=3)",
    "cr(age / seats, df=3)",
    "cr(age, df=3) * cr(seats, df=2)",
    "poly(age, 2) * poly(seats, 2)",
    "poly(age, 2):cr(seats, df=3)",
    "C(digitize(age, [30, 50])) + I(age > 60)",
    "C(age > 40) + I((region == 'city') & (age < 30))",
]


def draw(seed, size=1500):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "policy": np.arange(size),
            "year": 2024,
            "region": rng.choice(["city", "land", "town"], size),
            "flag": rng.random(size) < 0.4,
            "age": rng.choice([*range(18, 80), 85, 90], size),
            "built": rng.integers(2000, 2024, size),
            "value": rng.integers(500_000, 9_000_000, size),
            "weight": rng.uniform(1, 3, size),
            "seats": rng.integers(2, 9, size),
            "bought": pd.Timestamp("2012-01-01") + pd.to_timedelta(rng.integers(0, 3000, size), "D"),
        }
    )
    frame["sum insured"] = frame["value"] * 10.0
    shape = -0.004 * (frame["built"] - 2016) ** 2 + 0.3 * np.sin(frame["age"] / 12) + frame["value"] / 2e7
    return frame.assign(claims=rng.poisson(np.exp(shape)))


def next_year(frame):
    """Covariates between the seen ones, and beyond them at both ends."""
    return frame.assign(
        age=frame["age"] + np.resize([1, -3, 0.37, 8, 0], len(frame)),
        built=frame["built"] + np.resize([1, -1, 3], len(frame)),
        value=(frame["value"] * np.resize([1.07, 0.8], len(frame))).astype(int),
        weight=frame["weight"] * 1.1,
        seats=frame["seats"] + 1,
        bought=frame["bought"] + pd.Timedelta(days=365),
    )


def panel(frame):
    return bf.Panel(frame, id="policy", period="year")


def check(fit, frame, path, known=None):
    """Returns the tables. The fit's own `predict` knows nothing of them."""
    tables = bf.rating_tables(fit, known)
    tables.save(path)
    found = from_files.price(path, frame, id="policy", period="year", exposure=None, contract="year", renewal=True)
    curves = (tables.tables["factors"]["interpolate"] != "").sum()
    np.testing.assert_allclose(found["premium"], fit.predict(panel(frame)), rtol=1e-6 if curves else 1e-8)
    return tables.tables


@pytest.mark.parametrize("terms", [*OF_BUILT, *OF_VALUE, *OF_AGE, "0 + region + built + I(built**2)"])
def test_each_kind_of_term_is_priced_between_and_beyond_the_seen_values(tmp_path, terms):
    frame = draw(0)
    bf.CountGLM(f"claims ~ {terms}").fit(panel(frame)).save(tmp_path / "fit.json")
    tables = check(bf.load(tmp_path / "fit.json"), next_year(frame), tmp_path / "tariff")
    assert 1e-5 < tables["base"]["value"][0] < 1e5
    for name in tables["factors"]["table"]:
        assert tables[name]["multiplier"].between(1e-14, 1e14).all()


@pytest.mark.parametrize("seed", range(16))
def test_drawn_formulas_and_labels(tmp_path, seed):
    rng, frame = np.random.default_rng(seed), draw(seed)
    name, labels = rng.choice(NAMES), LABELS[seed % len(LABELS)]
    frame[name] = pd.Series(labels).take(rng.integers(0, 3, len(frame))).to_numpy()
    terms = [f"C(`{name}`)", *(rng.choice(kind) for kind in (OF_BUILT, OF_VALUE, OF_AGE))]
    fit = bf.CountGLM(f"claims ~ {' + '.join(terms)}").fit(panel(frame))
    path = tmp_path / ("tariff" if seed < len(LABELS) else "tariff.xlsx")
    check(fit, next_year(frame), path, panel(frame) if seed % 3 else None)


def test_powers_that_offset_each_other_need_no_caution():
    tables = bf.rating_tables(bf.CountGLM("claims ~ poly(age, 9)").fit(panel(draw(0)))).tables
    assert not tables["factors"]["caution"].any()


def test_well_scaled_terms_are_their_coefficients():
    fit = bf.CountGLM("claims ~ C(region, Treatment('town')) + age + I(age**2) + log(value)").fit(panel(draw(0)))
    tables = bf.rating_tables(fit).tables
    assert tables["factors"]["power"].tolist() == ["", "age", "I(age ** 2)", "log(value)"]
    assert tables["factors"]["base_category"].tolist() == ["town", "", "", ""]
    found = [tables["base"]["value"][0], *(tables[f"factor-{number}"]["multiplier"][0] for number in (2, 3, 4))]
    np.testing.assert_allclose(found, np.exp(fit.params.iloc[[0, 3, 4, 5]]), rtol=1e-14)


def test_a_spline_lists_every_whole_number_and_the_panel_s_values_and_names_its_bounds():
    frame = draw(0, size=400)
    fit = bf.CountGLM("claims ~ bs(age, df=4) + cr(weight, df=3) + region").fit(panel(frame))
    tables = bf.rating_tables(fit, panel(frame)).tables
    assert set(range(18, 91)) <= set(tables["factor-1"]["age"])
    assert set(frame["weight"]) <= set(tables["factor-2"]["weight"])
    assert list(tables["factor-3"]) == ["region", "multiplier"]
    assert "no policy whose age is outside 18.0 to 90.0" in tables["factors"]["use"][0]


def test_powers_need_nothing_but_python_s_arithmetic():
    frame = draw(0)
    fit = bf.CountGLM("claims ~ poly(built, 2) + value + I(value**3) + cr(age / seats, df=3)").fit(panel(frame))
    tables = bf.rating_tables(fit).tables
    premium = tables["base"]["value"][0]
    for row in tables["factors"].itertuples():
        premium *= tables[row.table]["multiplier"][0] ** eval(row.power, dict(frame.items()))
    np.testing.assert_allclose(premium, fit.predict(panel(frame)), rtol=1e-9)


@pytest.mark.parametrize(
    ("terms", "needs_data"),
    [("built + I(built**2)", True), ("poly(log(value), 2)", True), ("age + poly(built, 2) + cr(seats, df=3)", False)],
)
def test_an_older_file_with_no_ranges(tmp_path, terms, needs_data):
    frame = draw(0)
    fit = bf.CountGLM(f"claims ~ {terms}").fit(panel(frame))
    fit = replace(fit, _encoder=replace(fit._encoder, ranges={}))
    if needs_data:
        with pytest.raises(ValueError, match="--data"):
            bf.rating_tables(fit)
    check(fit, next_year(frame), tmp_path / "tariff", panel(frame) if needs_data else None)


@pytest.mark.parametrize("terms", ["zone", "I(zone == 'island')", "zone + built + I(built**2)"])
def test_a_multiplier_near_zero_is_named_and_marked(terms):
    frame = draw(0).assign(zone=lambda own: np.where(own["policy"] < 3, "island", "city"))
    frame.loc[:2, "claims"] = 0
    fit = bf.CountGLM(f"claims ~ {terms}").fit(panel(frame))
    with pytest.warns(bf.BmsfitWarning, match="Check the table factor-1.*island"):
        factors = bf.rating_tables(fit).tables["factors"]
    assert factors["caution"].str.contains("near zero").tolist() == [True] + [False] * (len(factors) - 1)


@pytest.mark.parametrize(
    ("label", "runs"),
    [
        *(
            (label, False)
            for label in ["-25 ans", "+65", "-25 ans (jeune)", "-", "+/-", "-1,5", "@home", "-5%", "+65 ans"]
        ),
        *((label, True) for label in ["=x", " =1", "+SUM(1)", "@SUM(1)", "-1+2", "+A1", "-2+a|b!c", "\uff1dx", "'=x"]),
    ],
)
def test_a_key_is_altered_only_if_it_could_run_and_never_in_silence(tmp_path, label, runs):
    frame = draw(0, size=100).assign(band=lambda own: np.where(own["flag"], label, "plain"))
    tables = bf.rating_tables(bf.CountGLM("claims ~ band").fit(panel(frame)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tables.save(tmp_path / "tariff")
    assert set(pd.read_csv(tmp_path / "tariff" / "factor-1.csv")["band"]) == {"'" * runs + label, "plain"}
    assert any("apostrophe" in str(each.message) for each in caught) == runs
    assert ("apostrophe" in (tmp_path / "tariff" / "base.csv").read_text(encoding="utf-8")) == runs
