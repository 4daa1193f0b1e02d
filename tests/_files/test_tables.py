import datetime as dt
import decimal
import gzip
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from bmsfit import BmsfitWarning, DataError
from bmsfit._files.reading import usable_column
from bmsfit._files.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::bmsfit.BmsfitWarning")

SAMPLES = Path(__file__).parent / "samples"
CLEAN = (SAMPLES / "contracts.csv").read_text(encoding="utf-8")
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = pd.DataFrame(
    {
        "policy": ["00012", "00012", "00340", "00340"],
        "start": pd.to_datetime(["2020-01-15", "2021-01-15", "2020-03-02", "2021-03-02"]),
        "region": ["Québec", "Québec", "North", "North"],
        "value": [12500.5, 13500.25, 1250000, np.nan],
        "expo": [0.5, 1, 1, 0.125],
        "claims": [0, 1, 2, 0],
    }
)
CELLS = [list(EXPECTED), *EXPECTED.astype(object).where(EXPECTED.notna(), None).to_numpy().tolist()]


def assert_contracts(frame, expected=EXPECTED):
    assert list(frame) == list(expected)
    for name in expected:
        np.testing.assert_equal(frame[name].tolist(), expected[name].tolist())
    assert "unread" not in frame.attrs


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook(write_only=True)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in [HEADER, *ROWS]),
    "quoted and padded": "".join('"' + line.replace(",", '" , "') + '"\n' for line in [HEADER, *ROWS]),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Motor, all regions\n\n" + CLEAN,
    "titles with commas": "Motor, all regions\nParis, 2024\n" + CLEAN.replace(",", ";"),
    "padded title": "Motor,,,,,\nExported:,2024-01-01,,,,\n,,,,,\n" + CLEAN,
    "group names": "key,key,risk,risk,risk,result\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n") + ",,,,,\n   \n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": HEADER + "\n" + "".join(row + ",\n" for row in ROWS),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("expect", [(), ("POLICY", "start")])
@pytest.mark.parametrize("form", FORMS)
def test_a_text_file_reads_the_same_however_it_was_saved(saved, form, expect):
    assert_contracts(read_table(saved(FORMS[form]), expect=expect))


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        (CLEAN + "Total,,,1276000.75,2.625,3\n", r"line 6 \(totals\)"),
        (CLEAN + "\nSource: the policy system\n", r"line 7 \(a note\)"),
        ("\n".join([HEADER, ",,,EUR,(years),", *ROWS]), r"line 2 \(units\)"),
        ("\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]), r"line 4 \(the header again\)"),
    ],
)
def test_rows_that_are_not_data_are_left_out_with_a_warning(saved, content, left_out):
    with pytest.warns(BmsfitWarning, match=left_out):
        assert_contracts(read_table(saved(content)))


def test_a_last_contract_with_total_as_its_cover_is_data(saved):
    assert len(read_table(saved("policy,year,cover,claims\n1,2020,Partial,0\n2,2020,Partial,1\n3,2020,Total,1\n"))) == 3
    assert len(read_table(saved("cover,policy,claims\nTotal,1,0\nPartial,2,1\nTotal,3,1\n"))) == 3


def test_the_index_is_the_line_in_the_file(saved):
    frame = read_table(saved('Title\n\na,b\n1,"two\nlines"\n\n2,x\n'))
    assert (frame.index.name, frame.index.tolist(), frame["b"].tolist()) == ("line", [4, 7], ["two\nlines", "x"])
    assert read_table(saved("Title\n\na,b\n1,x\n\n2,x\n")).index.tolist() == [4, 6]


def test_a_column_named_line_can_still_be_grouped_by(saved):
    assert read_table(saved("line,claims\nmotor,1\nmotor,2\n")).groupby("line")["claims"].sum().tolist() == [3]


def test_a_header_may_hold_numbers(saved):
    assert list(read_table(saved("Italian scale\nlevel,0,1\n1,1,2\n2,1,2\n"))) == ["level", "0", "1"]


def test_header_names_the_line_of_the_names(saved):
    assert list(read_table(saved("made,by\na,b\n1,2\n"), header=2)) == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("0.125", "0,125"), "Line 5 .* 7 cells .* has 6"),
        (CLEAN[:-12], "Line 5 .* cells"),
        (CLEAN + "00341", "Line 6 .* 1 cell "),
        ('a,b\n1,"x\n2,y\n3,"z\n4,w\n', "Line 2 .* quote"),
        (b"PAR1\x15\x00cut", "Parquet.*damaged"),
        (b"PK\x03\x04cut", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "not a table"),
        ("<!doctype html><p>Sign in</p>", "not a table"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(DataError, match=message):
        read_table(saved(content))


def test_a_name_that_heads_two_different_columns_cannot_be_used(saved):
    frame = read_table(saved("a,a,b,b\n1,2,3,3\n"))
    assert usable_column(frame, "b").tolist() == [3]
    with pytest.raises(DataError, match="Two different columns"):
        usable_column(frame, "a")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"separator": ";;"}, "one character"),
        ({"decimal": ",", "thousands": ","}, "both"),
        ({"encoding": "utf9"}, "Unknown encoding"),
        ({"dayfirst": "no"}, "true or false"),
        ({"header": 0}, "from 1"),
        ({"text": ["regoin"]}, "Did you mean 'region'"),
    ],
)
def test_a_wrong_option_is_named(saved, options, message):
    with pytest.raises(ValueError, match=message):
        read_table(saved(CLEAN), **options)


def test_the_only_sheet_with_a_table_is_found_below_its_title(workbook):
    frame = read_table(workbook(Notes=[["Synthetic"]], Data=[["Motor"], [], *([None, *row] for row in CELLS)]))
    assert_contracts(frame)
    assert frame.index.tolist() == [4, 5, 6, 7]


def test_of_several_tables_the_expected_columns_or_the_option_choose(workbook):
    path = workbook(Codes=[["code", "label"], [1, "x"]], Data=CELLS)
    assert_contracts(read_table(path, expect=["policy"]))
    assert_contracts(read_table(path, sheet="data"))
    with pytest.raises(DataError, match=r"'Codes', 'Data'.*--sheet"):
        read_table(path)
    with pytest.raises(DataError, match="Did you mean 'Data'"):
        read_table(path, sheet="Dta")


def test_a_number_stored_in_a_sheet_is_never_reread_as_thousands(workbook):
    frame = read_table(workbook(Data=[["a", "b"], [1.234, 1.234], [2, "1.234,5"], [0.5, 0.5]]), decimal=",")
    assert frame.to_dict("list") == {"a": [1.234, 2, 0.5], "b": [1.234, 1234.5, 0.5]}


def test_dates_that_a_spreadsheet_converted_only_in_part_are_refused(workbook):
    frame = read_table(workbook(Data=[["n", "day"], [1, dt.datetime(2024, 1, 2)], [2, "13/02/2024"]]))
    with pytest.raises(DataError, match="swapped"):
        usable_column(frame, "day")


@pytest.mark.parametrize("suffix", ["rds", "dta", "xpt"])
def test_files_from_statistical_programs_read_as_their_csv(suffix):
    assert_contracts(read_table(SAMPLES / f"contracts.{suffix}"))


def test_a_sas_data_set_reads_as_its_csv():
    days = (EXPECTED["start"] - pd.Timestamp(1960, 1, 1)).dt.days
    assert_contracts(read_table(SAMPLES / "contracts.sas7bdat"), EXPECTED.assign(start=days))


def test_a_transport_file_keeps_its_long_names_its_zeros_and_its_last_row():
    expected = {"claims_at_fault": [0, 2, 1], "claims_at_large": [1, 0, 3], "region": ["x" * 24, "North", "S"]}
    assert read_table(SAMPLES / "long_names.xpt").to_dict("list") == expected


def test_an_old_workbook_reads_as_its_csv():
    pytest.importorskip("python_calamine")
    assert_contracts(read_table(SAMPLES / "contracts.xls"))


def test_without_the_extra_an_old_workbook_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(DataError, match=r"Save it as \.xlsx.*bmsfit\[xls\]"):
        read_table(SAMPLES / "contracts.xls")


def test_an_r_workspace_gives_the_frame_that_is_named():
    with pytest.raises(DataError, match=r"'contracts', 'odd'.*--sheet"):
        read_table(SAMPLES / "workspace.RData")
    odd = read_table(SAMPLES / "workspace.RData", sheet="odd")
    day = pd.Timestamp(2020, 1, 1)
    assert odd.iloc[0].dropna().to_dict() == {"moment": day, "label": "Québec", "flag": True, "day": day}
    assert odd.iloc[1].dropna().to_dict() == {"grade": "low", "count": 3, "flag": False}


def test_stata_labels_make_a_category_only_if_every_value_has_one(tmp_path):
    labels = {"use": {1: "private", 2: "fleet"}, "claims": {0: "none"}}
    pd.DataFrame({"use": [2, 1], "claims": [0, 3]}).to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    assert read_table(tmp_path / "a.dta").to_dict("list") == {"use": ["fleet", "private"], "claims": [0, 3]}


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
def test_the_content_tells_the_format_whatever_the_name(tmp_path, write):
    getattr(EXPECTED, write)(tmp_path / "export.dat")
    assert_contracts(read_table(tmp_path / "export.dat"))


def test_frames_are_read_without_being_changed():
    given = EXPECTED.assign(start=EXPECTED["start"].dt.strftime("%d %b %Y")).rename(columns={"expo": " expo "})
    before = given.copy()
    assert_contracts(read_table(given))
    pd.testing.assert_frame_equal(given, before)
    assert_contracts(read_table(pl.from_pandas(given).lazy()))


def test_database_decimals_become_floats():
    frame = pd.DataFrame({"expo": [decimal.Decimal("0.25"), None]})
    for source in (frame, pl.from_pandas(frame)):
        np.testing.assert_array_equal(read_table(source)["expo"], [0.25, np.nan])
