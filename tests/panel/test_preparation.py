"""Stacking, joining, filtering and the stated rules, against the same work done in pandas."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.cli import main

KEYS = {"id": "policy", "period": "year"}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", bf.BmsfitWarning)


@pytest.fixture
def book():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {"policy": np.tile([f"P{i:03}" for i in range(60)], 3), "year": np.repeat([2021, 2022, 2023], 60)}
    )
    return frame.assign(
        region=np.tile(rng.choice(["north", "east"], 60), 3), expo=rng.choice([0.5, 1], 180), n=rng.poisson(0.6, 180)
    )


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)


def same(panel, expected):
    found = panel.frame.reset_index(drop=True)[list(expected)]
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)


def test_yearly_files_of_any_format_and_column_order_are_one_table(book):
    first, second, third = (part for _, part in book.groupby("year"))
    first.to_csv("b9.csv", index=False)
    second.rename(columns=str.upper).iloc[:, ::-1].to_csv("b10.csv", index=False, sep=";", decimal=",")
    third.astype({"region": "category"}).to_parquet("b11.parquet")
    for source in ("b*", ["b9.csv", "b10.csv", "b11.parquet"]):
        panel = bf.read_panel(source, **KEYS)
        same(panel.assign(region=panel.frame["region"].astype(str)), book)
    assert panel.preparation.tolist() == [60, 60, 60, 180]
    with pytest.raises(ValueError, match="named twice"):
        bf.read_panel(["b*", "b9.csv"], **KEYS)


def test_sheets_take_their_year_from_their_names(book):
    with pd.ExcelWriter("book 2024.xlsx") as sheets:
        pd.DataFrame({"Notes": ["synthetic"]}).to_excel(sheets, sheet_name="About", index=False)
        for year, part in book.groupby("year"):
            part.drop(columns="year").to_excel(sheets, sheet_name=f"UY {year}", index=False)
    with pytest.raises(bf.DataError, match=r"period_from_name=True"):
        bf.read_panel("book 2024.xlsx", **KEYS, sheet=["UY 2021", "UY 2022"])
    same(bf.read_panel("book 2024.xlsx", **KEYS, sheet="*", period_from_name=True), book)


def test_files_that_disagree_are_not_stacked_in_silence():
    write(a="policy,year,zone,age\n12,2021,1,30\n", b="policy,year,zone\n12,2022,north\nX1,2022,\n")
    with pytest.warns(bf.BmsfitWarning, match="b.csv has no column 'age'"):
        panel = bf.read_panel(["a.csv", "b.csv"], **KEYS)
    assert panel.n_policies == 2
    with pytest.raises(bf.DataError, match=r"numbers in a.csv.*text in b.csv.*text=\['zone'\]"):
        panel.column("zone")
    with pytest.raises(bf.DataError, match=r"lines 2 of b.csv, 3 of b.csv.*fill_missing=\{'age': 0\}"):
        bf.CountGLM("year ~ age").fit(panel)
    write(b="policy,year,zone,age\n12,2022-01-01,1,30\n")
    with pytest.raises(bf.DataError, match=r"'year' holds numbers in a.csv.*dates in b.csv"):
        bf.read_panel(["a.csv", "b.csv"], **KEYS)


def test_a_second_file_joins_by_policy_or_by_contract(book):
    book[["policy", "year"]].to_csv("c.csv", index=False)
    book.groupby("policy")[["region"]].first().iloc[::-1].rename_axis("no").to_csv("p.csv")
    same(bf.read_panel("c.csv", **KEYS, join="p.csv", join_id="no"), book[["policy", "year", "region"]])
    book[book.n > 0][["policy", "year", "n"]].to_csv("n.csv", index=False)
    with pytest.warns(bf.BmsfitWarning, match=r"fill_missing=\{'n': 0\}"):
        bf.read_panel("c.csv", **KEYS, join="n.csv")
    panel = bf.read_panel("c.csv", **KEYS, join="n.csv", fill_missing={"n": 0})
    same(panel, book[["policy", "year", "n"]])
    assert panel.preparation["Empty cells of n filled with 0"] == (book.n == 0).sum()


def test_a_join_neither_multiplies_rows_nor_counts():
    write(
        c="policy,year,x\n007,2021,1\n007,2021,2\n",
        n="policy,year,n\n7,2021,2\n",
        p="policy,y\n7,a\n7,b\n",
        x="policy,x\n7,1\n",
    )
    with pytest.raises(bf.DataError, match=r"several rows for one policy, in lines 2, 3.*duplicates="):
        bf.read_panel("c.csv", **KEYS, segments=True, join="p.csv")
    with pytest.raises(bf.DataError, match="both have a column 'x', and they differ in line 3"):
        bf.read_panel("c.csv", **KEYS, segments=True, join="x.csv")
    with pytest.raises(bf.DataError, match="claims_per_row='n'"):
        bf.CountGLM("n ~ 1").fit(bf.read_panel("c.csv", **KEYS, segments=True, join="n.csv"))
    with pytest.warns(bf.BmsfitWarning, match="several segments"):
        panel = bf.read_panel("c.csv", **KEYS, segments=True, claims="n.csv", claims_per_row="n")
    assert panel.frame["claims"].sum() == 2


@pytest.mark.parametrize(
    "condition",
    [
        "region == 'north' and year >= 2022",
        "(n > 0) | ~(expo < 1)",
        "region in ['east'] or not `n` == 1",
        "2021 < year < 2023",
    ],
)
def test_a_filter_keeps_the_rows_that_pandas_keeps(book, condition):
    book.to_csv("c.csv", index=False)
    panel = bf.read_panel("c.csv", **KEYS, where=condition)
    same(panel, book.query(condition))
    assert panel.preparation[f"Rows left out by the filter {condition}"] == len(book) - len(panel)


def test_a_filter_stops_at_a_missing_value_only_where_it_decides():
    write(c="policy,year,cover,sum,day\nA,2021,a,5,31/01/2021\nB,2021,b,,01/03/2021\n")
    assert len(bf.read_panel("c.csv", **KEYS, where="cover == 'a' and sum > 1")) == 1
    assert bf.read_panel("c.csv", **KEYS, where="day > '2021-02-01'").frame["policy"].tolist() == ["B"]
    for condition, error in {
        "sum > 1": r"'sum' of c.csv is empty in line 3.*drop_missing",
        "year": "not true or false",
        "year > 2030": "No row of c.csv is left",
        "covr == 'a'": "Did you mean 'cover'",
        "open('x') == year": "not allowed|open",
        "cover = 'a'": "==",
    }.items():
        with pytest.raises(ValueError, match=error):
            bf.read_panel("c.csv", **KEYS, where=condition)


def test_the_rules_for_duplicates_and_missing_values():
    write(c="policy,year,zone,age\nA,2021,x,30\nA,2021,x,30\nA,2021,y,31\nB,2021,,\n")
    for rule in (None, "identical"):
        with pytest.raises(bf.DataError, match="duplicates='identical'"):
            bf.read_panel("c.csv", **KEYS, duplicates=rule)
    panel = bf.read_panel("c.csv", **KEYS, duplicates="last", fill_missing=["zone", "age=40"])
    assert panel.frame[["zone", "age"]].to_numpy().tolist() == [["y", 31], ["missing", 40]]
    assert bf.read_panel("c.csv", **KEYS, duplicates="first", drop_missing="zone").frame.index.tolist() == [2]
    with pytest.raises(bf.DataError, match="holds numbers, so it cannot be filled with 'missing'"):
        bf.read_panel("c.csv", **KEYS, duplicates="first", fill_missing="age")


def test_the_claims_of_a_removed_row_go_with_it():
    write(
        c="policy,start,cover\nA,2021-01-01,car\nA,2021-07-01,van\nB,2021-01-01,van\nB,2021-01-01,car\n",
        k="policy,start,paid,state\nA,2021-02-01,5,ok\nA,2021-08-01,7,ok\nA,2021-03-01,0,ok\nB,2021-05-01,9,ok\n"
        "B,2021-05-01,9,ok\nB,2021-06-01,3,void\n",
    )
    options = {"id": "policy", "period": "start", "claims": "k.csv", "claim_amount": "paid", "where": "cover == 'car'"}
    with pytest.warns(bf.BmsfitWarning, match="repeats earlier rows exactly, in line 6"):
        bf.read_panel("c.csv", **options)
    panel = bf.read_panel(
        "c.csv", **options, claim_where="state == 'ok'", claim_duplicates="identical", nil_claims="drop"
    )
    assert panel.frame[["claims", "paid"]].to_numpy().tolist() == [[1, 5], [1, 9]]
    assert panel.preparation.iloc[3:].tolist() == [6, 1, 1, 1, 1, 0, 2]


def test_nil_claims_in_the_contracts_own_columns():
    write(c="policy,year,n,paid\nA,2021,2,0\nB,2021,1,50\nC,2021,1,\n")
    panel = bf.read_panel("c.csv", **KEYS, nil_claims="drop", claim_count="n", claim_amount="paid")
    assert (panel.frame["n"].tolist(), panel.preparation["Claims left out as closed without payment"]) == ([0, 1, 0], 3)


@pytest.mark.parametrize(
    "keys", [{"period": "from", "renewal_months": 12}, {"period": "year", "segments": True, "contract_start": "from"}]
)
def test_a_claim_finds_its_segment_and_none_after_the_renewal(keys):
    write(
        c="policy,year,from,expo\nA,2021,2021-10-01,0.5\nA,2021,2021-04-01,0.5\n",
        k="policy,day\nA,2021-09-30\nA,2021-10-01\nA,2022-03-31\nA,2022-04-01\n",
    )
    with pytest.warns(bf.BmsfitWarning, match="1 of the 4 claims"):
        panel = bf.read_panel("c.csv", id="policy", exposure="expo", claims="k.csv", claim_date="day", **keys)
    assert panel.frame["claims"].tolist() == [2, 1]


def test_a_file_of_counts_is_not_taken_for_one_of_claims(book):
    book[["policy", "year"]].to_csv("c.csv", index=False)
    book[["policy", "year", "n"]].rename(columns={"n": "sinistres"}).to_csv("k.csv", index=False)
    with pytest.raises(bf.DataError, match="claims_per_row='sinistres'"):
        bf.read_panel("c.csv", **KEYS, claims="k.csv")
    assert (
        bf.read_panel("c.csv", **KEYS, claims="k.csv", claims_per_row="sinistres").frame["claims"].tolist()
        == book.n.tolist()
    )


def test_a_policy_year_needs_its_first_day():
    write(c="policy,year\nA,2019/20\nA,2020/21\n", k="policy,day\nA,2020-02-15\n")
    with pytest.raises(bf.DataError, match="'2019/20' does not say on which day it starts"):
        bf.read_panel("c.csv", **KEYS, claims="k.csv", claim_date="day")
    assert bf.read_panel("c.csv", **KEYS, claims="k.csv", claim_date="day", contract_start="04-01").frame[
        "claims"
    ].tolist() == [1, 0]


def test_a_column_defines_the_hold_out_set(book, capsys):
    warnings.simplefilter("ignore", bf.BmsfitWarning)
    book = book.assign(part=np.where(book.policy > "P039", "test", "train")).sample(frac=1, random_state=0)
    book.to_csv("c.csv", index=False)
    models, test = {"glm": bf.CountGLM("n ~ 1")}, book[book.part == "test"]
    rate = book.n[book.part == "train"].mean()
    expected = sum(rate - n * np.log(rate) + np.log(np.arange(1, n + 1)).sum() for n in test.n)
    panel = bf.read_panel("c.csv", **KEYS, holdout="part")
    assert bf.cross_validate(models, panel, progress=False).table.loc["glm", "log_score"] == pytest.approx(expected)
    command = ["cv", "c.csv", "--id", "policy", "--period", "year", "--formula", "n ~ 1", "--model", "glm"]
    assert main([*command, "--holdout", "part == 'test'", "--json", "--no-progress"]) == 0
    assert json.loads(capsys.readouterr().out)["table"]["glm"]["log_score"] == pytest.approx(expected)
    assert bf.cross_validate(models, panel, holdout="year == 2023", progress=False).contracts == 60
    with pytest.raises(bf.DataError, match="Hold out whole policies, or their last contracts"):
        bf.cross_validate(models, panel, holdout="year == 2022", progress=False)


def test_the_commands_and_a_study_prepare_alike(book, capsys):
    warnings.simplefilter("ignore", bf.BmsfitWarning)
    book.loc[3, "region"] = None
    for year, part in book.groupby("year"):
        part.drop(columns="n").to_csv(f"b{year}.csv", index=False)
    book[["policy", "year", "n"]].to_csv("n.csv", index=False)
    expected = bf.CountGLM("n ~ region").fit(bf.Panel(book.fillna("east").query("expo == 1"), **KEYS)).llf
    command = ["fit", "b2021.csv", "b2022.csv", "b2023.csv", "--id", "policy", "--period", "year", "--join", "n.csv"]
    command += ["--formula", "n ~ region", "--where", "expo in [1, 2]", "--fill-missing", "region=east"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["llf"] == pytest.approx(expected)
    assert main([*command, "--save", "n.csv"]) == 2
    study = 'format = 2\nformula = "n ~ region"\n[models.glm]\n[data]\n'
    study += 'file = "b*.csv"\nid = "policy"\nperiod = "year"\njoin = "n.csv"\n'
    Path("s.toml").write_text(study + "where = \"region != 'x'\"")
    with pytest.raises(bf.DataError, match=r'fill_missing = \{"region" = "VALUE"\}'):
        bf.run_study("s.toml", progress=False)
    Path("s.toml").write_text(study + 'where = "expo == 1"\nfill_missing = {region = "east"}\nholdout = "year == 2023"')
    results = bf.run_study("s.toml", progress=False)
    assert results.fits["glm"].llf == pytest.approx(expected)
    assert (
        results.tables["data-preparation"].loc["Rows left out by the filter expo == 1", "count"]
        == (book.expo < 1).sum()
    )
    assert "validation" in results.tables
    assert len(json.loads((results.folder / "record.json").read_text())["files"]) == 4


def test_a_period_that_is_a_category_stays_one(book):
    factor = book.assign(year=pd.Categorical(book.year.astype(str), ["2023", "2021", "2022"]))
    book.to_csv("c.csv", index=False)
    panel = bf.read_panel(factor, **KEYS)
    assert bf.CountGLM("n ~ year").fit(panel).params.index.tolist() == ["Intercept", "year[T.2021]", "year[T.2022]"]
    assert len(bf.CountGLM("n ~ year").fit(bf.read_panel("c.csv", **KEYS, text="year")).params) == 3


def test_periods_that_would_reorder_a_history():
    def years(*periods, **options):
        write(c="policy,year\n" + "".join(f"A,{period}\n" for period in periods))
        return bf.read_panel("c.csv", **KEYS, **options).frame["year"].astype(str).tolist()

    for odd in (20190, 22):
        with pytest.raises(bf.DataError, match=rf"holds years, but also {odd} \(line 4\)"):
            years(2020, 2021, odd)
    with pytest.warns(bf.BmsfitWarning, match=r"far from the others in line 2 \(2091\)"):
        years(2091, 2020, 2021)
    with pytest.warns(bf.BmsfitWarning, match="read as the years 1999 and 2000"):
        assert years("99", "00", "01") == ["1999", "2000", "2001"]
    for days in (["280319", "150320"], ["010319", "020320"]):
        with pytest.raises(bf.DataError, match="dayfirst=True"):
            years(*days)
        assert [day[:7] for day in years(*days, dayfirst=True)] == ["2019-03", "2020-03"]
    assert years(201911, 201912, 202001) == ["201911", "201912", "202001"]
    assert years(1819, 1920, 2021) == ["1819", "1920", "2021"]
    assert years(12019, 42019, 12020) == ["2019-01", "2019-04", "2020-01"]
    with pytest.raises(bf.DataError, match="a month and then a year"):
        years("0319", "1219", "0120")


def test_files_of_different_columns_are_joined_in_turn():
    write(
        c="policy,year\nA,2020\nA,2021\n,\nB,\n",
        p="policy,fleet\nA,\nB,TRUE\n",
        n20="policy,year,n\nA,2020,2\n",
        n21="Policy,Year,N\nA,2021,5\n",
        n22="policy,year,n\n",
    )
    rules = {"fill_missing": {"fleet": False}, "drop_missing": ["year", "n"], "where": "not fleet"}
    panel = bf.read_panel("c.csv", **KEYS, join=["p.csv", "n2*.csv"], **rules)
    assert panel.frame[["year", "fleet", "n"]].to_numpy().tolist() == [[2020, False, 2], [2021, False, 5]]
