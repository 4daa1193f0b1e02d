import numpy as np
import pandas as pd
import pytest

from bmsfit import BmsfitWarning, DataError, Panel, read_panel


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "contracts.csv").write_text(text, encoding="utf-8")
        return tmp_path / "contracts.csv"

    return save


def test_a_continental_export_gives_the_panel_of_the_clean_file(saved):
    path = saved("Bestand\n\n POLICY ;Start;Expo;Value\n007;31.01.2020;0,5;1.234,50 €\n007;31.01.2021;1;900,00 €\n")
    panel = read_panel(path, id="policy", period="start", exposure="expo")
    assert (panel.id, panel.period, panel.exposure) == (("POLICY",), "Start", "Expo")
    assert panel.frame.to_dict("list") == {
        "POLICY": ["007", "007"],
        "Start": [pd.Timestamp(2020, 1, 31), pd.Timestamp(2021, 1, 31)],
        "Expo": [0.5, 1],
        "Value": [1234.5, 900],
    }


@pytest.mark.parametrize(
    ("cells", "periods"),
    [
        (["2019", "2020"], [2019, 2020]),
        (["2019/20", "2020/21"], [2019, 2020]),
        (["1999-2000", "2000-2001"], [1999, 2000]),
        (["FY2019", "FY2020"], [2019, 2020]),
        (["2019Q4", "Q1 2020"], [pd.Period("2019Q4"), pd.Period("2020Q1")]),
        (["2019-12", "Jan 2020"], [pd.Period("2019-12"), pd.Period("2020-01")]),
        (["20190131", "20200131"], [pd.Timestamp(2019, 1, 31), pd.Timestamp(2020, 1, 31)]),
        (["31012019", "01022020"], [pd.Timestamp(2019, 1, 31), pd.Timestamp(2020, 2, 1)]),
        (["1312019", "2012020"], [pd.Timestamp(2019, 1, 31), pd.Timestamp(2020, 2, 1)]),
        (["20122019", "21012020"], [pd.Timestamp(2019, 12, 20), pd.Timestamp(2020, 1, 21)]),
        (["122019", "012020"], [pd.Period("2019-12"), pd.Period("2020-01")]),
        (["201912", "202001"], [201912, 202001]),
        (["31/01/2019", "01/02/2020"], [pd.Timestamp(2019, 1, 31), pd.Timestamp(2020, 2, 1)]),
    ],
)
def test_periods_are_read_alike_from_a_file_from_text_and_from_a_category(saved, cells, periods):
    frame = pd.DataFrame({"policy": 1, "when": cells})
    for source in (saved(frame.to_csv(index=False)), frame, frame.astype({"when": "category"})):
        assert read_panel(source, id="policy", period="when").frame["when"].tolist() == periods


def test_dates_with_no_separator_need_dayfirst_if_they_fit_both_orders(saved):
    path = saved("policy,start\n1,01022020\n1,03042021\n")
    with pytest.raises(DataError, match="--dayfirst"):
        read_panel(path, id="policy", period="start")
    for dayfirst, months in {True: [2, 4], False: [1, 3]}.items():
        assert (
            read_panel(path, id="policy", period="start", dayfirst=dayfirst).frame["start"].dt.month.tolist() == months
        )
    with pytest.raises(DataError, match="not all dates"):
        read_panel(saved("policy,start\n1,31012020\n1,31022021\n"), id="policy", period="start")


@pytest.mark.parametrize(("cells", "unit"), [([365, 366, 91], "days"), ([12, 12, 3], "months")])
@pytest.mark.parametrize("make", [read_panel, Panel])
def test_an_exposure_in_days_or_months_gives_a_warning(make, cells, unit):
    frame = pd.DataFrame({"policy": [1, 2, 3], "year": 2020, "time": cells})
    with pytest.warns(BmsfitWarning, match=f"seems to count {unit}"):
        make(frame, id="policy", period="year", exposure="time")


@pytest.mark.filterwarnings("error")
def test_a_fleets_vehicle_years_give_no_warning():
    frame = pd.DataFrame({"policy": range(6), "year": 2020, "time": [1, 2.5, 12, 4, 3, 7]})
    assert len(read_panel(frame, id="policy", period="year", exposure="time")) == 6


def test_a_spreadsheets_day_numbers_are_dates_with_a_warning(saved):
    with pytest.warns(BmsfitWarning, match="2020-01-01"):
        panel = read_panel(saved("policy,start\n1,43831\n1,44197\n"), id="policy", period="start")
    assert panel.frame["start"].tolist() == [pd.Timestamp(2020, 1, 1), pd.Timestamp(2021, 1, 1)]


def test_a_doubt_stops_only_the_use_of_its_column(saved):
    path = saved("policy;year;born;value\n1;2020;01/02/1980;1,234\n")
    panel = read_panel(path, id="policy", period="year")
    with pytest.raises(DataError, match="--decimal"):
        panel.column("value")
    with pytest.raises(DataError, match="--decimal"):
        read_panel(panel.frame, id="policy", period="year").column("value")
    with pytest.raises(DataError, match="--dayfirst"):
        read_panel(path, id="policy", period="born")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,2020\n\n1,2020\n", "duplicate .* lines 3 .* 5 "),
        ("1,2020\n,2021\n", "missing id in line 4"),
        ("1,2020\n1,\n", "missing period in line 4"),
        ("1,2019/20\n1,\n", "missing period in line 4"),
        ("1,spring\n", "cannot be read in line 3"),
    ],
)
def test_an_error_names_the_line_of_the_file(saved, rows, message):
    with pytest.raises(DataError, match=message):
        read_panel(saved("Title\npolicy,year\n" + rows), id="policy", period="year")


def test_an_absent_column_suggests_the_nearest_or_the_wide_option(saved):
    with pytest.raises(DataError, match=r"'polcy' in contracts\.csv\. Did you mean 'policy'"):
        read_panel(saved("policy,year\n1,2020\n"), id="polcy", period="year")
    with pytest.raises(DataError, match="--wide"):
        read_panel(saved("policy,n2020,n2021\n1,0,0\n"), id="policy", period="year")


def test_a_frame_keeps_its_index_and_ids_in_an_index_become_columns():
    frame = pd.DataFrame({"policy": ["a", "a"], "year": [2021, 2020]}, index=[7, 7])
    assert read_panel(frame, id="policy", period="year").frame.index.tolist() == [7, 7]
    assert read_panel(frame.set_index(["policy", "year"]), id="policy", period="year").n_policies == 1


def test_a_claim_option_needs_a_claim_file(saved):
    with pytest.raises(ValueError, match="claim_date needs a claim file"):
        read_panel(saved("policy,year\n1,2020\n"), id="policy", period="year", claim_date="day")


def test_the_lgpif_file_reads_as_pandas_reads_it(real_data):
    path = real_data / "PropertyFundInsample.csv"
    frame, expected = read_panel(path, id="PolicyNum", period="Year").frame, pd.read_csv(path, engine="pyarrow")
    assert list(frame) == list(expected)
    np.testing.assert_array_equal(frame, expected)
