from functools import reduce

import formulaic
import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.panel.arrays import renumber
from bmsfit.panel.formulas import matrices
from bmsfit.panel.formulas.encoder import Encoder
from bmsfit.panel.formulas.formula import parse_formula

TERMS = [
    "1",
    "0 + region",
    "region * C(band) + flag",
    "region:value + band",
    "region * np.log(value) + I(band ** 2)",
    "C(region, contr.treatment(base='s')) + bs(value, df=4) + poly(band, 2)",
    "C(region, contr.sum):center(value) + scale(band) + cr(value, df=3, constraints='center')",
    "value:band + C(np.digitize(value, [1, 2])) + `sum insured`",
]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    columns = {
        "policy": np.arange(300),
        "year": 2020,
        "region": rng.choice(["s", "n", "e"], 300),
        "band": rng.integers(1, 5, 300),
        "flag": rng.random(300) < 0.4,
        "value": rng.lognormal(size=300),
        "sum insured": rng.random(300),
    }
    return pd.DataFrame(columns)


def panel_of(frame):
    return bf.Panel(frame, id="policy", period="year")


@pytest.mark.parametrize("dense_limit", [10**9, 0])
@pytest.mark.parametrize("terms", TERMS)
def test_the_design_and_its_products_are_those_of_formulaics_full_matrix(frame, terms, dense_limit, monkeypatch):
    monkeypatch.setattr(matrices, "_MAX_DENSE", dense_limit)
    learnt, design = Encoder.learn(f"claims ~ {terms}", panel_of(frame))
    expected = formulaic.model_matrix(terms, frame)
    assert list(learnt.names) == list(expected.columns)
    matrix, rng = expected.to_numpy(dtype=float), np.random.default_rng(1)
    weights, coefficients, group = rng.random(300), rng.random(design.width), rng.integers(4, size=300)
    close = {"atol": 1e-9}
    np.testing.assert_allclose(design.dot(coefficients), matrix @ coefficients, **close)
    np.testing.assert_allclose(design.transpose_dot(weights), weights @ matrix, **close)
    np.testing.assert_allclose(design.gram(weights), matrix.T * weights @ matrix, **close)
    np.testing.assert_allclose(design.totals(weights, group, 4), np.eye(4)[group].T * weights @ matrix, **close)
    np.testing.assert_allclose(learnt.encode(panel_of(frame.tail(2))).dense(), matrix[-2:], **close)


def test_an_id_used_as_a_category_is_refused_at_once():
    frame = pd.DataFrame({"policy": np.arange(2500), "year": 2020})
    with pytest.raises(bf.DataError, match=r"2,500 categories.*The usual cause is an id"):
        Encoder.learn("claims ~ C(policy)", panel_of(frame))


def test_categories_that_differ_only_in_case_are_not_taken_for_two(frame):
    with pytest.raises(bf.DataError, match="differ only in letter case"):
        Encoder.learn("claims ~ region", panel_of(frame.assign(region=frame["region"].where(frame.index > 0, "N "))))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("claims ~ print(value)", "'print' .* is not allowed"),
        ("claims ~ np.load(value)", "'np.load' .* is not allowed"),
        ("claims ~ I(value.real)", "is not allowed"),
        ("claims ~ I(value[0])", "is not allowed"),
        ("claims ~ lg(value)", "Did you mean 'log'"),
        ("claims ~ log(offset(expo))", "a term of its own"),
        ("region + value", "needs one column left of '~'"),
        ("log(claims) ~ region", "one plain column"),
        ("claims ~ claims", "on both sides"),
        ("claims ~ (region", "cannot be read"),
    ],
)
def test_a_formula_outside_the_allowed_grammar_is_explained(formula, message):
    with pytest.raises(ValueError, match=message):
        parse_formula(formula)


@pytest.mark.parametrize("values", [3, 300], ids=["by cell", "by row"])
def test_whole_numbers_do_not_overflow_and_flags_add_up(frame, values):
    frame = frame.assign(insured=5_000_000 + frame["policy"] % values, alarm=frame["band"] > 2)
    terms = "0 + I(insured ** 3) + I(insured ** -1) + I(flag + alarm)"
    design = Encoder.learn(f"claims ~ {terms}", panel_of(frame))[1]
    rows = frame[["insured", "flag", "alarm"]].astype(object).to_numpy()  # Python's own integers
    np.testing.assert_allclose(design.dense(), [[float(x**3), 1 / x, int(a) + int(b)] for x, a, b in rows])


def test_flags_keep_their_logic(frame):
    learnt, design = Encoder.learn("claims ~ 0 + I(~flag & (band > 2)) + C(where(~flag, 1, 2))", panel_of(frame))
    expected = np.column_stack([~frame["flag"] & (frame["band"] > 2), ~frame["flag"], frame["flag"]])
    np.testing.assert_array_equal([design.dense(), learnt.encode(panel_of(frame)).dense()], [expected, expected])


def test_a_caret_inside_a_function_is_refused():
    with pytest.raises(ValueError, match="not a power"):
        parse_formula("claims ~ I(band^2)")


@pytest.mark.parametrize("later", [[bool], [int], [float], [bool, "category"], [int, "category"]])
@pytest.mark.parametrize("fitted", [[bool], [int], [bool, "category"], [int, "category"]])
@pytest.mark.parametrize("term", ["flag", "C(flag)"])
def test_a_flag_is_the_same_category_as_true_or_as_1(frame, term, fitted, later):
    first, second = (frame.assign(flag=reduce(pd.Series.astype, kinds, frame["flag"])) for kinds in (fitted, later))
    learnt, _ = Encoder.learn(f"claims ~ {term}", panel_of(first))
    np.testing.assert_array_equal(learnt.encode(panel_of(second)).dense()[:, 1], frame["flag"])


@pytest.mark.parametrize(("rows", "size"), [(1000, 50), (1000, 10**9), (600_000, 10**9), (600_000, 2**60)])
def test_keys_are_numbered_as_numpy_numbers_them(rows, size):
    rng = np.random.default_rng(0)
    key = rng.choice(rng.integers(size, size=rows // 3), rows)
    distinct, number = np.unique(key, return_inverse=True)
    for found, expected in zip(renumber(key, size), (number, distinct), strict=True):
        np.testing.assert_array_equal(found, expected)
