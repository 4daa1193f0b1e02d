import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsfit import BmsfitWarning, DataError
from bmsfit._files.cells.numbers import parse_numbers
from bmsfit._files.reading import usable_column
from bmsfit._files.tables import read_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Save cells as the column x of a file, beside any others, and read that column back."""
    path = tmp_path_factory.mktemp("columns") / "file.csv"

    def run(cells, sep=";", beside=None, **options):
        frame = pd.DataFrame({"n": range(len(cells)), "x": cells} | ({"other": beside} if beside else {}))
        frame.to_csv(path, sep=sep, index=False)
        return usable_column(read_table(path, **options), "x").tolist()

    return run


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "2"], [1.5, 2]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234,5", "12\u00a0000", "1\u202f000"], [1234.5, 12000, 1000]),
        (["1'234.50", "1\u2019000.-"], [1234.5, 1000]),
        (["12,34,567", "1,000"], [1234567, 1000]),
        (["$1,234.50", "-$5", "($7.25)", "$ (3)", "$-2"], [1234.5, -5, -7.25, -3, -2]),
        (["1.234,50 €", "5 €"], [1234.5, 5]),
        (["CHF 12.50", "CHF 3"], [12.5, 3]),
        (["1.000,- €", "- €"], [1000, 0]),
        (["\u22125", "5-", "+5"], [-5, -5, 5]),
        (["85%", "112,5 %"], [0.85, 1.125]),
        (["1,5E+03", "2e-1"], [1500, 0.2]),
        (["\uff11\uff12", " 3 "], [12, 3]),
        (["1.5", "", "NA", ".", "#N/A"], [1.5, np.nan, np.nan, np.nan, np.nan]),
        ([" $-   ", " $1,200.50 ", " $3.00 "], [0, 1200.5, 3]),
    ],
)
def test_numbers_are_read_as_people_write_them(read, cells, values):
    np.testing.assert_array_equal(read(cells), values)


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=6),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.integers(0, 4),
)
def test_a_number_is_read_rightly_or_refused_and_decimal_always_settles_it(read, whole, marks, places):
    values = [number / 10**places for number in whole]
    cells = [f"{value:_.{places}f}".replace(".", marks[1]).replace("_", marks[0]) for value in values]
    assert read(cells, decimal=marks[1]) == values
    try:
        assert read(cells) == values
    except DataError as doubt:
        assert "--decimal" in str(doubt)


@pytest.mark.parametrize(("cell", "sep"), [("1,234", ";"), ("1,234", ","), ("1.234", ";"), ("1.234", "\t")])
def test_a_lone_group_of_three_digits_is_ambiguous(read, cell, sep):
    with pytest.raises(DataError, match=rf"'x' holds '{cell}' \(line 3\).*--decimal"):
        read(["5", cell], sep)
    assert read(["5", cell], sep, decimal=cell[1]) == [5, 1.234]
    assert read(["5", cell], sep, thousands=cell[1]) == [5, 1234]


def test_a_point_is_decimal_where_commas_part_the_cells(read):
    assert read(["1.234", "5"], ",") == [1.234, 5]


def test_another_column_settles_the_mark_and_thousands_are_announced(read):
    assert read(["1,234", "5"], beside=["0,5", "1"]) == [1.234, 5]
    with pytest.warns(BmsfitWarning, match="read as 1234 because column 'other' has a decimal comma"):
        assert read(["1.234", "5"], beside=["0,5", "1"]) == [1234, 5]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1", "2", "about 3"], {}, r"'about 3' \(line 4\).*--text x"),
        (["1", "2", "#DIV/0!"], {}, "#DIV/0!"),
        (["1", "#DIV/0!", "#DIV/0!"], {}, "#DIV/0!"),
        (["1200", "-", "-"], {}, "'-'"),
        (["1.5", "2,5"], {}, "all one way"),
        (["$5", "€5"], {}, "one unit"),
        (["5%", "7"], {}, "percentages"),
        (["1.5", "2"], {"decimal": ","}, "not a number with a decimal comma"),
        (["2024-01-31", "2024-02-30", "2024-03-01"], {}, "'2024-02-30'"),
        (["31/01/2024", "01/31/2024"], {}, "all one way"),
        (["31/01/2024"], {"dayfirst": False}, "not a date with the month first"),
        (["20-01-15", "21-01-15"], {}, "year may be first or last"),
    ],
)
def test_a_doubtful_column_never_becomes_a_category_unasked(read, cells, options, message):
    with pytest.raises(DataError, match=message):
        read(cells, **options)
    assert read(cells, text="x", **options) == cells


def test_a_stray_cell_is_found_far_down_a_long_file(read):
    with pytest.raises(DataError, match=r"'tbc' \(line 150002\)"):
        read(["1.25"] * 150_000 + ["tbc"])


@pytest.mark.parametrize(
    "cells",
    [["01", "10"], ["12345678901234567890", "12345678901234567891"], ["None", "Basic"], ["18-25", "26-35"], ["A", "1"]],
)
def test_codes_and_labels_stay_as_written(read, cells):
    assert read(cells) == cells


def test_na_is_a_label_only_in_a_column_kept_as_text(read):
    assert pd.isna(read(["NA", "EU"])[0])
    assert read(["NA", "EU"], text=["X"]) == ["NA", "EU"]


@pytest.mark.parametrize(
    "cell",
    [
        *["2024-01-31", "2024/1/31", "2024.01.31", "31/01/2024", "1/31/2024", "31.01.2024", "31/01/24", "31. 1. 2024"],
        *["31 Jan 2024", "31-Jan-24", "31JAN2024", "January 31st, 2024", "Wednesday, January 31, 2024", "2024-Jan-31"],
        *["31 janv. 2024", "31. Januar 2024", "31 de enero de 2024", "2024年1月31日", "31JAN2024:00:00:00"],
        *["2024-01-31T00:00:00Z", "2024-01-31 00:00:00.000+02:00", "1/31/2024 12:00:00 AM"],
    ],
)
def test_common_date_spellings_give_the_same_day(read, cell):
    assert read([cell]) == [pd.Timestamp(2024, 1, 31)]


@given(
    st.lists(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y", "%d %B %Y", "%Y/%m/%d"]),
)
def test_a_date_is_read_rightly_or_refused_and_dayfirst_always_settles_it(read, dates, form):
    cells, values = [date.strftime(form) for date in dates], [pd.Timestamp(date) for date in dates]
    assert read(cells, dayfirst=form.startswith("%d")) == values
    try:
        assert read(cells) == values
    except DataError as doubt:
        assert "--dayfirst" in str(doubt)


def test_day_and_month_are_ambiguous_until_a_date_in_the_file_shows_the_order(read):
    with pytest.raises(DataError, match=r"'01/02/2024' \(line 2\).*--dayfirst.*--no-dayfirst"):
        read(["01/02/2024"])
    with pytest.warns(BmsfitWarning, match="day first as in column 'other'"):
        assert read(["01/02/2024"], beside=["31/01/2025"]) == [pd.Timestamp(2024, 2, 1)]
    assert read(["01/01/2024"]) == [pd.Timestamp(2024, 1, 1)]


def test_padding_goes_unless_that_would_merge_labels(read):
    assert read(["North ", "South  ", "South"]) == ["North", "South  ", "South"]


def test_labels_merge_to_the_commonest_spelling_and_say_so(read):
    with pytest.warns(BmsfitWarning, match="'NORTH' and 'north' into 'North'"):
        assert read(["NORTH", "North", "north ", "North", "S"], merge_labels=True) == ["North"] * 4 + ["S"]


def test_both_ways_to_store_an_accent_are_one_label(read):
    assert read(["Que\u0301bec", "Québec"]) == ["Québec"] * 2


def test_merging_keeps_the_order_of_a_categorical():
    frame = pd.DataFrame({"x": pd.Categorical(["b", "B", "b", "a", None], ["b", "a", "B"])})
    with pytest.warns(BmsfitWarning):
        merged = read_table(frame, merge_labels=True)["x"]
    assert list(merged.cat.categories) == ["b", "a"]
    assert merged.cat.codes.tolist() == [0, 0, 0, 1, -1]
    assert read_table(frame, merge_labels=False).attrs == {"distinct_labels": True}


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["12", "340"], [12, 340]),
        (["12.0", "12"], [12, 12]),
        (["0012", "0340"], ["0012", "0340"]),
        (["1.10", "1.1"], ["1.10", "1.1"]),
        (["1E3", "10E2"], ["1E3", "10E2"]),
        (["A1 ", "A1"], ["A1", "A1"]),
    ],
)
def test_ids_lose_nothing(read, cells, ids):
    assert read(cells, ids=["x"]) == ids


def test_ids_that_differ_only_in_case_or_zeros_are_reported(read):
    with pytest.raises(DataError, match=r"'ab1' and 'AB1'.*--merge-labels"):
        read(["ab1", "AB1"], ids=["x"])
    assert read(["ab1", "AB1"], ids=["x"], merge_labels=False) == ["ab1", "AB1"]
    with pytest.warns(BmsfitWarning, match="leading zeros"):
        assert read(["007", "7"], ids=["x"]) == ["007", "7"]


def test_ids_that_a_spreadsheet_rounded_are_refused(read):
    with pytest.raises(DataError, match=r"1\.23457E\+11.*spreadsheet"):
        read(["1.23457E+11", "1.23458E+11"], ids=["x"])


def test_a_multiple_of_a_currency_is_not_read_as_that_currency():
    values = parse_numbers(pa.array(["1.5 M€", "2 K$", "US$3", "R$ 4"])).by_mark["."]
    np.testing.assert_equal(values, [np.nan, np.nan, 3, 4])
