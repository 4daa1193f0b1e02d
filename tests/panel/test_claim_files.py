import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsfit import BmsfitWarning, DataError, Panel, join_claims, read_panel

pytestmark = pytest.mark.filterwarnings("ignore:.* found no contract")

DAY_ZERO = pd.Timestamp(2020, 1, 1)


def contracts(periods, policy="a", **columns):
    return read_panel(pd.DataFrame({"policy": policy, "when": periods, **columns}), id="policy", period="when")


def claims(times, policy="a", **columns):
    return pd.DataFrame({"policy": policy, "when": times, **columns})


def test_claims_are_counted_and_totalled_by_period_and_type():
    table = claims([2020, 2020, 2022], paid=[10, 5.5, 7], kind=["own damage", "glass", "glass"])
    frame = join_claims(contracts([2022, 2021, 2020]), table, claim_amount="paid", claim_type="kind").frame
    assert frame.drop(columns=["policy", "when"]).to_dict("list") == {
        "claims": [1, 0, 2],
        "claims_glass": [1, 0, 1],
        "claims_own_damage": [0, 0, 1],
        "paid": [7, 0, 15.5],
        "paid_glass": [7, 0, 5.5],
        "paid_own_damage": [0, 0, 10],
    }


def test_every_unmatched_claim_is_reported_with_its_reason(tmp_path):
    table = claims([2020, 2019, 2020, 2020, None], ["a", "a", "z", None, "a"], note="=1+1")
    with pytest.warns(BmsfitWarning, match=r"(?s)4 of the 5 claims.*row 2 \(policy z"):
        panel = join_claims(contracts([2020]), table, unmatched=tmp_path / "left.csv")
    reasons = ["no contract for that period", "no such policy", "no policy given", "no date or period given"]
    assert panel.unmatched["reason"].to_dict() == dict(enumerate(reasons, 1))
    written = pd.read_csv(tmp_path / "left.csv")
    assert (written["reason"].tolist(), set(written["note"])) == (reasons, {"'=1+1"})


@pytest.mark.parametrize(
    ("periods", "times", "counts"),
    [
        (["2020-07-01", "2021-07-01"], ["2020-06-30", "2021-06-30 23:59", "2021-07-01", "2022-07-01"], [1, 1]),
        (["2020-07-01", "2021-01-01"], ["2020-12-31", "2021-01-01", "2021-12-31"], [1, 2]),
        (["2020-07-01", "2022-07-01"], ["2021-06-30", "2021-07-01"], [1, 0]),
        ([2020, 2021], ["2020-12-31", "2021-01-01", "2021-12-31", "2022-01-01"], [1, 2]),
        (["2020Q1", "2020Q3"], ["2020-03-31", "2020-04-01", "2020-09-30"], [1, 1]),
        (["2020Q1", "2020Q3"], ["2020Q3", "2020Q2"], [0, 1]),
        (["2020-07-01", "2021-01-01", "2021-07-01"], [2020, 2021], [1, 0, 0]),
    ],
)
def test_a_contract_runs_for_its_period_or_until_the_next(periods, times, counts):
    panel = join_claims(contracts(periods), claims(times))
    assert panel.frame["claims"].tolist() == counts
    assert len(panel.unmatched) == len(times) - sum(counts)


def test_the_last_day_is_covered_unless_the_renewal_starts_on_it():
    panel = contracts([2020, 2021], start=["2020-07-01", "2021-07-01"], end=["2021-07-01", "2021-09-30"])
    table = claims(["2021-03-01", "2021-07-01", "2021-09-30", "2021-10-01"])
    assert join_claims(panel, table, contract_start="start", contract_end="end").frame["claims"].tolist() == [1, 2]


@given(
    st.dictionaries(st.tuples(st.integers(1, 3), st.integers(0, 10)), st.integers(0, 5), max_size=12),
    st.lists(st.tuples(st.integers(1, 4), st.integers(0, 33)), max_size=25),
)
def test_matching_by_date_agrees_with_a_search_of_all_contracts(lengths, events):
    # Starts are even and ends odd, so none ends on the day of a renewal. Policy 0 makes sure of one match.
    spans = [(0, 0, 1), *((policy, 2 * at, 2 * (at + length) + 1) for (policy, at), length in lengths.items())]
    events = [(0, 0), *events]
    fits = [
        [i for i, (p, first, last) in enumerate(spans) if p == policy and first <= day <= last]
        for policy, day in events
    ]

    def dates(rows, position):
        return DAY_ZERO + pd.to_timedelta([row[position] for row in rows], unit="D")

    panel = contracts(dates(spans, 1), [span[0] for span in spans], end=dates(spans, 2))
    joined = join_claims(panel, claims(dates(events, 1), [event[0] for event in events]), contract_end="end")
    assert joined.frame["claims"].tolist() == [fits.count([i]) for i in range(len(spans))]
    assert joined.unmatched.index.tolist() == [i for i, found in enumerate(fits) if len(found) != 1]


@pytest.mark.parametrize(("ours", "theirs"), [(["0012", "0340"], 340), ([12, 340], "0340"), ([12, 340], 340.0)])
def test_an_id_matches_whether_or_not_it_kept_its_zeros(ours, theirs):
    assert join_claims(contracts([2020, 2020], ours), claims([2020], theirs)).frame["claims"].tolist() == [0, 1]


def test_composite_ids_match_as_a_whole_under_other_names():
    panel = Panel(pd.DataFrame({"p": [1, 1, 2], "car": [1, 2, 1], "year": 2020}), id=["p", "car"], period="year")
    table = pd.DataFrame({"no": [1, 2, 2], "vehicle": [2, 2, 1], "ay": 2020})
    joined = join_claims(panel, table, claim_id=["no", "vehicle"], claim_date="ay")
    assert (joined.frame["claims"].tolist(), joined.unmatched.index.tolist()) == ([0, 1, 1], [1])


def test_a_missing_amount_is_not_taken_as_zero():
    with pytest.warns(BmsfitWarning, match="totals are missing"):
        frame = join_claims(contracts([2020, 2021]), claims([2020, 2020], paid=[5, None]), claim_amount="paid").frame
    assert frame["paid"].isna().tolist() == [True, False]


def test_a_claim_file_with_no_rows_means_no_claims(tmp_path):
    (tmp_path / "claims.csv").write_text("policy,when,paid\n")
    frame = join_claims(contracts([2020]), tmp_path / "claims.csv", claim_amount="paid").frame
    assert frame[["claims", "paid"]].to_numpy().tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("panel", "table", "options", "message"),
    [
        ({}, claims([2020], "b"), {}, r"(?s)No claim .*policy b.* policy a"),
        ({"claims": 0}, claims([2020]), {}, "--claim-count"),
        ({}, claims([2020]), {"claim_date": "day"}, "--claim-date"),
        ({}, claims(["01/02/2020"]), {}, "--dayfirst"),
        ({}, claims([2020, 2020], kind=["Glass", "glass"]), {"claim_type": "kind"}, "--merge-labels"),
        ({}, claims([2020], paid="unknown"), {"claim_amount": "paid"}, "not a number"),
    ],
)
def test_a_join_that_would_mislead_is_refused(panel, table, options, message):
    with pytest.raises(DataError, match=message):
        join_claims(contracts([2020], **panel), table, **options)


@pytest.mark.parametrize(("name", "read"), [("a.xlsx", pd.read_excel), ("a.parquet", pd.read_parquet)])
def test_unmatched_claims_are_written_in_the_format_of_the_files_name(tmp_path, name, read):
    join_claims(contracts([2020]), claims([2020, 2020], ["a", "z"]), unmatched=tmp_path / name)
    assert read(tmp_path / name).to_dict("records") == [
        {"row": 1, "policy": "z", "when": 2020, "reason": "no such policy"}
    ]


def test_an_unknown_format_for_unmatched_claims_is_refused(tmp_path):
    with pytest.raises(ValueError, match="End its name in"):
        join_claims(contracts([2020]), claims([2020]), unmatched=tmp_path / "left.json")


def test_the_list_of_unmatched_claims_cannot_overwrite_an_input(tmp_path):
    path = tmp_path / "file.csv"
    claims([2020]).to_csv(path, index=False)
    for source, table in [(path, claims([2020])), (claims([2020]), path)]:
        with pytest.raises(ValueError, match="is an input"):
            read_panel(source, id="policy", period="when", claims=table, unmatched=path)


def test_the_lgpif_claims_join_as_a_pandas_merge_does_and_one_has_no_contract(real_data):
    keys, path = ["PolicyNum", "Year"], real_data / "CLAIMLEVEL.csv"
    with pytest.warns(BmsfitWarning, match="1 of the 6,258 claims"):
        panel = read_panel(
            real_data / "PropertyFundInsample.csv", id=keys[0], period=keys[1], claims=path, claim_amount="Claim"
        )
    totals = pd.read_csv(path).groupby(keys)["Claim"].agg(["size", "sum"])
    expected = panel.frame[keys].join(totals, on=keys).fillna(0)
    assert panel.frame["claims"].tolist() == expected["size"].tolist()
    assert panel.frame["Claim"].tolist() == pytest.approx(expected["sum"].tolist())
    assert panel.unmatched["reason"].tolist() == ["no contract for that period"]
