"""Ordinary exports of one synthetic table must all give that table."""

import csv
import gzip
import shutil
import subprocess
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata

import bmsfit as bf
from bmsfit._files import threads
from bmsfit._files.tables import read_table

BOOK = pd.DataFrame({"policy": np.tile([f"P{i}" for i in range(6)], 2), "year": np.repeat([2019, 2020], 6)})
BOOK = BOOK.assign(region=["north", "east"] * 6, expo=1.0, n=[0, 1, 0, 2] * 3)
TEXT = BOOK.to_csv(index=False)
LINES = TEXT.splitlines()
YEARS = [part.to_csv(index=False) for _, part in BOOK.groupby("year")]
SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, name="c.csv", **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return bf.read_panel(name, id="policy", period="year", **options)


def assert_book(panel, expected=BOOK):
    found = panel.frame[list(expected)].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)


def zipped(name, content):
    with zipfile.ZipFile("packed", "w") as archive:
        archive.writestr(name, content)
    return Path("packed").read_bytes()


EXPORTS = {
    "psql": lambda: "\n".join([LINES[0], "---+---+---+---+---", *LINES[1:]]).replace(",", " | "),
    "markdown": lambda: "\n".join(f"|{line}|" for line in [LINES[0], "---,:---,---,---:,---", *LINES[1:]]).replace(
        ",", "|"
    ),
    "write.table": lambda: BOOK.rename(index=str).to_csv(sep=" ", quoting=csv.QUOTE_NONNUMERIC, index_label=False),
    "write.table, commas": lambda: BOOK.rename(index=str).to_csv(quoting=csv.QUOTE_NONNUMERIC, index_label=False),
    "zstd": lambda: pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "gzip in zip": lambda: zipped("c.csv.gz", gzip.compress(TEXT.encode())),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("export", EXPORTS)
def test_an_ordinary_export_is_read(export):
    assert_book(read(EXPORTS[export]()))


@pytest.mark.parametrize(
    "content",
    [
        "".join("\ufeff" + year for year in YEARS),
        YEARS[0] + YEARS[1].replace("policy,year", "POLICY,Year"),
        "".join(f"Motor book {2019 + i}\n\n{year}(6 rows)\n" for i, year in enumerate(YEARS)),
        b"".join(year.encode("utf-16") for year in YEARS),
    ],
    ids=["marks", "case", "titles", "utf-16"],
)
def test_yearly_exports_joined_end_to_end(content):
    with pytest.warns(bf.BmsfitWarning, match="the header again"):
        assert_book(read(content))


@pytest.mark.parametrize("columns", [["policy", "year", "region", "n", "expo"], ["policy", "year", "n", "expo"]])
def test_a_joined_export_with_other_columns_is_refused(columns):
    with pytest.raises(bf.DataError, match=r"Line 8 of c\.csv is the header again, with other columns"):
        read(YEARS[0] + BOOK[6:][columns].to_csv(index=False))


def test_a_decimal_comma_in_every_row_is_not_taken_for_row_names():
    with pytest.raises(bf.DataError, match="has 4 cells and the header"):
        read("policy,year,expo\n1,2019,0,5\n2,2019,0,25\n")


@pytest.mark.parametrize(
    "total",
    [
        "Total,{},,6,3",
        "Subtotal,{},north,6,3",
        ",{} Total,,6,3",
        "Total {},,,6,3",
        ",{},TOTAL,6,3",
        "Summe,{},,6,3",
        "P5 Total,{},,6,3",
    ],
)
def test_subtotals_are_left_out(total):
    with pytest.warns(bf.BmsfitWarning, match=r"line 8 \(totals\), line 15 \(totals\)"):
        panel = read("\n".join([*LINES[:7], total.format(2019), *LINES[7:], total.format(2020)]))
    assert_book(panel)
    assert panel.preparation.iloc[0] == 2


@pytest.mark.filterwarnings("error")
def test_a_policyholder_or_a_cover_named_total_stays():
    book = BOOK.replace({"P2": "Total Logistics", "P3": "Sumatra", "east": "Total"})
    assert_book(read(book.to_csv(index=False)), book)
    assert_book(read(TEXT.replace("P2", "Total"), text="policy"), BOOK.replace("P2", "Total"))


@pytest.mark.parametrize("kind", [str, "category"])
def test_totals_in_a_typed_file_are_named(kind):
    BOOK.replace("P5", "Grand Total").astype({"policy": kind}).to_parquet("c.parquet")
    with pytest.warns(bf.BmsfitWarning, match="the id 'Grand Total', in rows 6, 12"):
        read(None, "c.parquet")


def test_totals_under_any_label_are_found_by_their_exposure():
    with pytest.warns(bf.BmsfitWarning, match=r"lines 8, 15, 'expo' is the sum.*where='expo < 6'"):
        read("\n".join([*LINES[:7], "Alle,2019,,6,3", *LINES[7:], "Alle,2020,,6,3"]), exposure="expo")


@pytest.mark.parametrize("marker", [".", "\\N", "(null)", "(blank)", "-", "?", "None", "UNKNOWN", "n.a.", "<NA>"])
def test_a_marker_of_a_missing_value_is_no_policy(marker):
    book = BOOK.assign(policy=BOOK.policy.where(~BOOK.index.isin([0, 7]), marker))
    with pytest.raises(bf.DataError, match="missing id in lines 2, 9"):
        read(book.to_csv(index=False))
    assert (
        len(bf.read_panel(book.astype({"policy": "category"}), id="policy", period="year", drop_missing="policy")) == 10
    )


def test_markers_do_not_turn_numbers_into_categories():
    ages = read(BOOK.assign(age=["(null)"] * 9 + [30, 31, 32]).to_csv(index=False)).column("age")
    np.testing.assert_array_equal(ages, [np.nan] * 9 + [30, 31, 32])


def sheet(rows, merged):
    book = openpyxl.Workbook()
    book.create_sheet("Notes", 0)
    for row in rows:
        book["Sheet"].append(row)
    for cells in merged:
        book["Sheet"].merge_cells(cells)
    book["Sheet"]["XFD20000"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    book.save("c.xlsx")


@pytest.mark.filterwarnings("error")
def test_merged_cells_state_their_values():
    by_policy = BOOK.sort_values(["policy", "year"])
    by_policy.set_index(["policy", "year"]).to_excel("c.xlsx", merge_cells=True)
    assert_book(read(None, "c.xlsx"), by_policy)
    head = [["Motor"], ["policy", "year", "region", "Experience"], [None, None, None, "expo", "n"]]
    sheet([*head, *BOOK.to_numpy().tolist()], ["A1:E1", "A2:A3", "B2:B3", "C2:C3", "D2:E2"])
    assert_book(read(None, "c.xlsx"))
    assert_book(read(None, "c.xlsx", exposure="expo"))
    sheet(
        [["policy", "n", None, "expo"], [None, 2019, 2020, 2019, 2020], ["A", 0, 3, 1, 0.5]],
        ["A1:A2", "B1:C1", "D1:E1"],
    )
    assert read(None, "c.xlsx", wide=True, exposure="expo").frame["n"].tolist() == [0, 3]


def test_a_merged_number_may_be_a_total():
    sheet([["policy", "year", "n"], ["A", 2019, 3], ["A", 2020]], ["C2:C3"])
    with pytest.warns(bf.BmsfitWarning, match=r"merged over several lines, in 'n' \(line 2\)"):
        read(None, "c.xlsx")


@pytest.mark.parametrize(
    ("shown", "unit"),
    [(name, 1) for name in ("DATE9.", "MONYY7.", "YYMMN6.", "WORDDATE18.", "B8601DA8.", "DDMMYYP10.", "EURDFDD8.")]
    + [(name, 86_400) for name in ("DATETIME20.", "E8601DN10.", "E8601DZ20.", "DTDATE9.")],
)
def test_a_sas_date_is_known_by_its_format(shown, unit):
    days = pd.DataFrame({"START": [21_915.0 * unit, np.nan, 0], "N": [21_915.0, 0, 1]})
    pyreadstat.write_xport(days, "c.xpt", file_format_version=5, variable_format={"START": shown, "N": "COMMA9."})
    frame = read_table("c.xpt")
    assert frame["START"].tolist() == [pd.Timestamp("2020-01-01"), pd.NaT, pd.Timestamp("1960-01-01")]
    assert frame["N"].tolist() == [21_915, 0, 1]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed.")
@pytest.mark.parametrize("saved_in", ["Europe/Paris", "America/New_York", "Pacific/Auckland"])
def test_r_midnights_with_no_zone_keep_their_dates(saved_in, recwarn):
    days = ["2016-01-01", "2016-07-01"]
    script = f"Sys.setenv(TZ='{saved_in}'); saveRDS(data.frame(start=as.POSIXct(c{tuple(days)})), 'c.rds')"
    subprocess.run(["Rscript", "-e", script], check=True)
    for zone, warnings in ((saved_in, 0), ("Asia/Tokyo", 1)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            found = read_table("c.rds")["start"].astype(str).tolist()
        time.tzset()
        assert (found, sum(each.category is bf.BmsfitWarning for each in recwarn)) == (days, warnings)


def test_an_unknown_version_of_rdata_is_used_through_its_public_parser(monkeypatch):
    quick = read_table(SAMPLES / "contracts.rds")
    monkeypatch.setattr(rdata, "__version__", "9.0")
    monkeypatch.setattr("bmsfit._files.formats.r_quick.parse", None)
    pd.testing.assert_frame_equal(read_table(SAMPLES / "contracts.rds"), quick)


def test_threads_read_the_same_table(monkeypatch):
    monkeypatch.setattr(threads, "_MANY_ROWS", 0)
    monkeypatch.setattr(pa, "cpu_count", lambda: 4)
    book = pd.DataFrame(
        {"policy": np.repeat([f"P{i}" for i in range(100)], 5), "year": np.tile(range(2016, 2021), 100)}
    )
    book = book.assign(region=np.repeat(["north", "east", "north", "west"], 125))
    assert_book(read(book.replace({"west": " west"}).to_csv(index=False)), book)
