import csv
import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsfit._files.writing.spreadsheets import print_csv, sheet_names, write_frame, write_workbook

FORMULAS = ["=1+1", "+SUM(A1)", "-A1", "@cell", " =1+1", "\t=1"]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_no_cell_header_or_index_of_a_csv_file_starts_a_formula(tmp_path, kind):
    frame = pd.DataFrame({"=name": pd.array(FORMULAS, dtype=kind)}, pd.Index(FORMULAS, name="@index"))
    before = frame.copy()
    write_frame(frame, tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv") == [["'@index", "'=name"], *([f"'{text}"] * 2 for text in FORMULAS)]
    pd.testing.assert_frame_equal(frame, before)


def test_negative_numbers_and_signed_levels_stay_as_they_are(capsys):
    print_csv(pd.DataFrame({"level": ["-1", "+2"], "x": [-0.5, -3.0]}), index=False)
    assert capsys.readouterr().out == "level,x\n-1,-0.5\n+2,-3.0\n"


def test_a_csv_file_keeps_every_digit(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 20, 50)
    write_frame(pd.DataFrame({"x": values}), tmp_path / "a.csv", index=False)
    assert [float(row[0]) for row in rows_of(tmp_path / "a.csv")[1:]] == values.tolist()


@pytest.mark.parametrize(("label", "marked"), [("Rhone", False), ("Rhône", True)])
def test_only_a_csv_file_beyond_ascii_has_a_byte_order_mark(tmp_path, label, marked):
    write_frame(pd.DataFrame({"region": [label]}), tmp_path / "a.csv", index=False)
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf") == marked


def test_a_workbook_holds_labels_as_unchanged_text_and_no_formula(tmp_path):
    labels = [*FORMULAS, "#N/A", "007"]
    write_frame(pd.DataFrame({"=name": labels}), tmp_path / "a.xlsx", index=False)
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ["=name", *labels]]
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "a.xlsx").read("xl/worksheets/sheet1.xml")


def test_a_workbook_takes_the_values_that_excel_has_no_type_for(tmp_path):
    day = pd.Timestamp("2024-03-01 10:30", tz="Europe/Paris")
    values = [np.nan, pd.NA, np.inf, 12345678901234567, "a\x00b", day, np.float32(0.5), np.True_, pd.Period("2024Q1")]
    write_frame(pd.DataFrame({"x": values}), tmp_path / "a.xlsx")
    read = [row[1].value for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active][1:]
    clock = datetime.datetime(2024, 3, 1, 10, 30)
    assert read == [None, None, "inf", "12345678901234567", "a\ufffdb", clock, 0.5, True, "2024Q1"]


def test_a_frame_too_long_for_a_sheet_is_refused_and_the_old_file_stays(tmp_path):
    (tmp_path / "a.xlsx").write_text("old")
    with pytest.raises(ValueError, match="Write it as CSV"):
        write_workbook({"big": pd.DataFrame({"x": np.zeros(1_048_576)})}, tmp_path / "a.xlsx")
    assert (tmp_path / "a.xlsx").read_text() == "old"


def test_parquet_keeps_labels_unguarded(tmp_path):
    write_frame(pd.DataFrame({"x": FORMULAS}), tmp_path / "a.parquet", index=False)
    assert pd.read_parquet(tmp_path / "a.parquet")["x"].tolist() == FORMULAS


@given(st.lists(st.text("aA[/'*x ", max_size=40) | st.just("History"), max_size=12))
def test_sheet_names_keep_to_the_rules_of_excel(names):
    titles = sheet_names(names)
    assert len({title.casefold() for title in titles} - {"history"}) == len(names)
    assert all(0 < len(t) <= 31 and not set(t) & set("[/*") and "'" not in (t[0], t[-1]) for t in titles)
