import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsfit as bf

KEYS = {"id": "policy", "period": "year", "exposure": "expo"}


@pytest.fixture
def frame():
    columns = {
        "policy": ["b", "a", "b", "a", "c", "a"],
        "year": [2021, 2023, 2020, 2020, 2023, 2021],
        "expo": [1, 0.5, 1, 1, 0.25, 1],
        "region": ["n", "s", "n", "s", "n", "s"],
        "value": [1.0, 2, 3, 4, 5, 6],
        "claims": [0, 1, 2, 0, 0, 1],
    }
    return pd.DataFrame(columns, index=range(10, 16))


def with_cell(frame, column, value):
    values = frame[column].astype(object)
    values[12] = value
    return frame.assign(**{column: values.infer_objects()})


@pytest.mark.parametrize(
    ("column", "value", "problem", "remedy"),
    [
        ("claims", -1, "a negative count", "Net each reversal"),
        ("claims", 0.5, "a fractional count", "number of claims"),
        ("claims", np.nan, "a missing count", "Write 0"),
        ("claims", np.inf, "a count above the limit", "not a frequency or an amount"),
        ("claims", "two", "a value that is not a number", "Correct it"),
        ("region", None, "a missing value", "Fill it in"),
        ("value", np.nan, "a missing value", "Fill it in"),
        ("value", 0.0, "infinite or undefined", "log1p"),
        ("expo", 0.0, "no exposure to a contract with claims", "Correct the exposure"),
        ("expo", -1.0, "a negative or infinite exposure", "in years"),
        ("expo", np.nan, "a missing exposure", "Fill it in"),
        ("policy", None, "a missing id", "Fill it in"),
        ("year", np.nan, "a missing period", "Fill it in"),
        ("year", 2020.5, "a period that cannot be read", "whole numbers"),
    ],
)
def test_a_bad_cell_is_named_with_its_column_row_and_remedy(frame, column, value, problem, remedy):
    with pytest.raises(bf.DataError, match=rf"Column '{column}' .*{problem} .*in row 12\b.*{remedy}"):
        bf.CountGLM("claims ~ region + log(value)").fit(bf.Panel(with_cell(frame, column, value), **KEYS))


def test_a_duplicate_contract_is_named_with_both_rows(frame):
    with pytest.raises(bf.DataError, match=r"duplicate period .* rows 10 \(2021\), 12 \(2021\).*policy = b"):
        bf.Panel(with_cell(frame, "year", 2021), **KEYS)


def test_an_absent_column_gets_the_nearest_name(frame):
    with pytest.raises(bf.DataError, match=r"no column 'exposure'. Did you mean 'expo'"):
        bf.Panel(frame, id="policy", period="year", exposure="exposure")
    with pytest.raises(bf.DataError, match=r"no column 'regoin'. Did you mean 'region'"):
        bf.CountGLM("claims ~ regoin").fit(bf.Panel(frame, **KEYS))


def test_a_name_may_differ_in_case_and_spaces_unless_that_is_ambiguous(frame):
    assert bf.Panel(frame.rename(columns={"year": " Year"}), **KEYS).period == " Year"
    with pytest.raises(bf.DataError, match="Several columns answer to 'YEAR'"):
        bf.Panel(frame.assign(Year=1), id="policy", period="YEAR")


@pytest.mark.parametrize(
    "spell",
    [
        lambda year: year.astype(float),
        lambda year: year.astype(str).astype("category"),
        lambda year: year.astype(str) + "-07-01",
        lambda year: year.map(lambda y: datetime.date(y, 7, 1)),
        lambda year: pd.to_datetime(year.astype(str)).dt.tz_localize("Europe/Paris"),
        lambda year: pd.to_datetime(year.astype(str)).dt.to_period("Y"),
    ],
)
def test_tenures_are_the_same_however_the_period_is_spelt(frame, spell):
    tenures = bf.Panel(frame.assign(year=spell(frame["year"])), **KEYS).tenures()
    assert tenures["years"].to_dict() == {"b": 2, "a": 4, "c": 1}
    assert tenures["censored"].to_dict() == {"b": False, "a": True, "c": True}


def test_a_first_period_lengthens_the_tenure_and_must_be_consistent(frame):
    since = frame["policy"].map({"a": 2010, "b": 2020, "c": 2021})
    tenures = bf.Panel(frame.assign(since=since), **KEYS, first_period="since").tenures()
    assert tenures.loc["a", ["years", "entry"]].tolist() == [14, 10]
    with pytest.raises(bf.DataError, match="changes within a policy"):
        bf.Panel(frame.assign(since=frame["year"]), **KEYS, first_period="since")
    with pytest.raises(bf.DataError, match="lies after the contract's own period"):
        bf.Panel(frame.assign(since=2022), **KEYS, first_period="since")


def test_a_polars_frame_gives_the_same_fit(frame):
    model = bf.CountGLM("claims ~ region")
    pd.testing.assert_series_equal(*(model.fit(bf.Panel(f, **KEYS)).params for f in (frame, pl.from_pandas(frame))))


def test_later_edits_of_the_frame_do_not_reach_the_panel(frame):
    panel = bf.Panel(frame, **KEYS)
    frame.loc[12, "claims"] = 50
    assert panel.frame["claims"].sum() == 4


def test_select_aligns_a_mask_by_its_index(frame):
    chosen = bf.Panel(frame, **KEYS).select((frame["year"] == 2020).iloc[::-1])
    assert chosen.frame.index.tolist() == [12, 13]


def test_an_empty_or_oversized_frame_is_refused(frame, monkeypatch):
    with pytest.raises(bf.DataError, match="no rows"):
        bf.Panel(frame.head(0), **KEYS)
    monkeypatch.setattr("bmsfit.limits.CONTRACTS.most", 5)
    with pytest.raises(bf.DataError, match=r"limit is 5. Use ParquetPanel"):
        bf.Panel(frame, **KEYS)


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from("xy"), st.integers(-3, 9)), min_size=1, unique=True))
def test_past_totals_are_those_of_pandas_for_any_order_and_composite_id(rows):
    frame = pd.DataFrame(rows, columns=["branch", "number", "year"]).assign(value=np.arange(len(rows)) ** 2.0)
    panel = bf.Panel(frame, id=["branch", "number"], period="year")
    expected = frame.sort_values("year").groupby(["branch", "number"])["value"].cumsum() - frame["value"]
    found = panel.internal.aligned(
        panel.internal.layout.past_total(panel.internal.layout.sort(frame["value"].to_numpy())), "value"
    )
    pd.testing.assert_series_equal(found, expected.sort_index())
    assert panel.n_policies == len({row[:2] for row in rows})


def test_arrow_types_give_the_same_fit(frame):
    coded = frame.astype({"region": "category", "policy": "category"})
    arrow = pa.Table.from_pandas(coded).to_pandas(types_mapper=pd.ArrowDtype)
    fit = bf.CountGLM("claims ~ 0 + region").fit(bf.Panel(arrow, **KEYS))
    assert np.exp(fit.params).tolist() == pytest.approx([2 / 2.25, 2 / 2.5])


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize("ids", [[7, 8, "7", 8, 9, 8], [7, 8, "007", 8, "x", 8], ["b", "a", "b ", "a", "c ", "a"]])
def test_an_id_spelt_in_two_ways_is_not_taken_for_two_policies(frame, ids, kind):
    with pytest.raises(bf.DataError, match=r"'policy' has an id .* in row 12 .* Spell each id one way"):
        bf.Panel(frame.assign(policy=pd.Series(ids, frame.index, dtype=kind)), **KEYS)


def test_ids_may_mix_numbers_and_text_that_differ(frame):
    assert bf.Panel(frame.assign(policy=[7, "8 ", 7, "8 ", "x", "8 "]), **KEYS).n_policies == 3


def test_keys_in_the_index_and_masks_that_cannot_be_aligned_are_explained(frame):
    with pytest.raises(bf.DataError, match="reset_index"):
        bf.Panel(frame.set_index(["policy", "year"]), **KEYS)
    frame = frame.set_axis([0, 0, 1, 1, 2, 2])
    assert len(bf.Panel(frame, **KEYS).select(frame["year"] > 2020)) == 4
    with pytest.raises(ValueError, match="repeated labels"):
        bf.Panel(frame, **KEYS).select(frame["year"][::-1] > 2020)
