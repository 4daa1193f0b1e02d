"""The rules for reading travel with a fit. All data are synthetic."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.plans.reading import read_for, reading_doubts

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")

KEYS = {"id": "policy", "period": "year"}
RULES = {"claim_date": "day", "claim_id": "holder", "claim_where": "fault == 1"}
MODEL = bf.BMS("claims ~ 1", jump=2, level_min=97, level_max=105)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def draw(rng, years, policies=120):
    contracts = pd.DataFrame([(p, year) for p in range(policies) for year in years], columns=["policy", "year"])
    contracts["status"] = np.where(rng.random(len(contracts)) < 0.05, "void", "live")
    hit = contracts.loc[contracts.index.repeat(rng.poisson(0.4, len(contracts)))]
    claims = pd.DataFrame({"holder": hit["policy"].to_numpy()})
    claims["day"] = pd.to_datetime(hit["year"].astype(str)).to_numpy() + rng.integers(360, size=len(hit)).astype(
        "m8[D]"
    )
    claims["fault"], claims["paid"] = rng.integers(2, size=len(hit)), rng.choice([0, 250, 900], len(hit))
    claims["kind"] = rng.choice(["glass", "theft"], len(hit))
    return contracts, pd.concat([claims, claims.head(4)], ignore_index=True)


def saved(fit):
    fit.save("fit.json")
    return bf.load("fit.json")


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    return result, " ".join(str(each.message) for each in caught)


@pytest.fixture
def book():
    return draw(np.random.default_rng(0), range(2020, 2024))


@pytest.fixture
def fit(book):
    return saved(MODEL.fit(bf.read_panel(book[0], **KEYS, claims=book[1], **RULES)))


@pytest.mark.parametrize("seed", range(8))
def test_next_years_files_are_scored_at_the_levels_that_the_rules_give(seed, cli):
    rng = np.random.default_rng(seed)
    by_fault, paid_only, once, live_only, through_join = rng.random(5) < 0.5
    rules = {"claim_date": "day", "claim_id": "holder", "claim_where": "fault == 1" if by_fault else None}
    rules |= {"claim_amount": "paid", "nil_claims": "drop"} if paid_only else {}
    rules |= {"claim_duplicates": "identical" if once else "keep", "claim_count": "n", "claim_type": "kind"}
    rows = KEYS | {"where": "status == 'live'" if live_only else None}
    contracts, claims = draw(rng, range(2020, 2024))
    if through_join and not live_only:
        panel = bf.join_claims(bf.Panel(contracts, **KEYS), claims, **rules)
    else:
        panel = bf.read_panel(contracts, **rows, claims=claims, **rules)
    panel = panel.assign(x=1).select(np.ones(len(panel), dtype=bool))
    bf.BMS("n ~ 1", jump=2, level_min=97, level_max=105).fit(panel).save("fit.json")

    contracts, claims = draw(rng, range(2020, 2025))
    contracts.to_csv("next.csv", index=False, sep=";")
    claims.to_csv("k.csv", index=False)
    status, out, err = cli("score", "fit.json", "next.csv", "--claims", "k.csv")
    assert status == 0, err

    claims = claims.drop_duplicates() if once else claims
    claims = claims[((claims["fault"] == 1) | ~by_fault) & ((claims["paid"] > 0) | ~paid_only)]
    counts = claims.groupby(["holder", claims["day"].dt.year]).size()
    level, expected = {}, []
    for policy, year, state in contracts.itertuples(index=False):
        if state == "live" or not live_only:
            expected.append(now := level.get(policy, 100))
            count = counts.get((policy, year), 0)
            level[policy] = min(now + 2 * count, 105) if count else max(now - 1, 97)
    assert pd.read_csv(io.StringIO(out))["level"].tolist() == expected


def test_the_saved_rules_are_plain_and_name_no_file(book):
    book[0].assign(test=book[0]["policy"] < 9).to_csv("c.csv", index=False)
    book[1].to_csv("k.csv", index=False)
    files = {"claims": "k.csv", "holdout": "test", "unmatched": "lost.csv"}
    panel = bf.read_panel("c.csv", **KEYS, **RULES, **files, fill_missing={"policy": np.int64(0)})
    assert saved(MODEL.fit(panel))._source.rules == panel.internal.rules
    document = json.loads(Path("fit.json").read_text())
    assert document["data"]["reading"] == RULES | {
        "claim_id": ["holder"],
        "fill_missing": {"policy": 0},
        "counted_columns": ["claims"],
    }
    document["data"]["reading"]["nil_claims"] = "perhaps"
    Path("fit.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"data\.reading\.nil_claims must be one of"):
        bf.load("fit.json")


def test_a_given_option_wins_with_a_warning_if_other_claims_count(fit, book):
    contracts, claims = book
    for rule, counted in {"fault == 0": (claims["fault"] == 0).sum(), "": len(claims), None: len(claims)}.items():
        panel, said = told(lambda rule=rule: read_for(fit, contracts, claims=claims, claim_where=rule))
        assert panel.frame["claims"].sum() == counted
        assert "The fit counted claims with claim_where='fault == 1'" in said
    same = {"claim_where": "fault==1", "nil_claims": "keep", "claim_duplicates": "keep"}
    assert told(lambda: read_for(fit, contracts, claims=claims, **same))[1] == ""
    with pytest.raises(TypeError, match="Did you mean 'claim_where'"):
        read_for(fit, contracts, claimwhere="")


def test_a_file_that_is_not_given_is_asked_for_when_it_is_needed(fit, book):
    contracts, claims = book
    with pytest.raises(bf.DataError, match=r"counted it from a claim file.*--claims"):
        fit.renewal(read_for(fit, contracts))
    zones = pd.DataFrame({"holder": range(120), "zone": ["01", "02"] * 60})
    panel = bf.read_panel(contracts, **KEYS, claims=claims, **RULES, join=zones, join_id="holder")
    glm = saved(bf.CountGLM("claims ~ zone").fit(panel))
    with pytest.raises(bf.DataError, match=r"no column 'zone'.*--join"):
        glm.predict(read_for(glm, contracts))
    for new in (read_for(glm, contracts, join=zones), read_for(glm, panel.frame.drop(columns="claims"))):
        np.testing.assert_allclose(glm.predict(new), glm.predict(panel))
    assert (
        "claim rules could not be applied: claim_where=" in told(lambda: read_for(fit, contracts.assign(claims=0)))[1]
    )


def test_a_filter_says_what_it_left_out_and_can_be_lifted(book, cli):
    contracts = book[0].assign(claims=np.resize([0, 1, 0], len(book[0])))
    MODEL.fit(bf.read_panel(contracts, **KEYS, where="year <= 2022")).save("fit.json")
    contracts.to_csv("next.csv", index=False)
    _, out, err = cli("score", "fit.json", "next.csv")
    assert (out.count("\n"), "year <= 2022: 120" in err, "--where ''" in err) == (361, True, True)
    _, out, err = cli("score", "fit.json", "next.csv", "--where", "")
    assert (out.count("\n"), err) == (481, "")
    contracts[contracts["year"] == 2023].to_csv("next.csv", index=False)
    status, _, err = cli("score", "fit.json", "next.csv")
    assert (status, "--where ''" in err) == (2, True)


def test_a_rule_whose_column_is_gone_is_named_and_stops_nothing(book):
    contracts, claims = book
    rules = RULES | {"where": "status == 'live'", "claim_type": "kind", "drop_missing": "status"}
    fit = saved(MODEL.fit(bf.read_panel(contracts, **KEYS, claims=claims, **rules)))
    ready = pd.DataFrame({"policy": [1, 1], "year": [2020, 2021]})
    panel, said = told(lambda: read_for(fit, contracts[["policy", "year"]], claims=ready))
    assert (len(panel), panel.frame["claims"].sum()) == (480, 2)
    assert "rule where=" in said and "rule claim_where=" in said
    panel, said = told(lambda: read_for(fit, contracts, claims=claims[claims["kind"] == "theft"]))
    assert not panel.frame["claims_glass"].any() and "'claims_glass'" in said


def test_a_wide_file_and_a_long_one_are_both_read():
    wide = pd.DataFrame({"policy": range(6), "claims2022": [0, 1, 2] * 2, "claims2023": [1, 0] * 3})
    panel = bf.read_panel(wide, **KEYS, wide=True)
    fit = saved(bf.CountGLM("claims ~ 1").fit(panel))
    assert len(read_for(fit, wide.assign(claims2024=0))) == 18
    assert len(read_for(fit, panel.frame.reset_index(drop=True))) == 12


DOUBTFUL = "Auszug\npolicy;start;value;town;claims\n1;01/02/2023;1.250;Łódź;1\n2;03/04/2023;2.500;Łódź;0\n"
SPELLING = {"header": 2, "separator": ";", "encoding": "cp1250", "decimal": ",", "dayfirst": True}
PLAIN = pd.DataFrame(
    {"policy": [1, 2], "start": pd.to_datetime(["2023-02-01", "2023-04-03"]), "value": [1250, 2500], "town": "Łódź"}
)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text(DOUBTFUL, "cp1250"),
        lambda path: path.write_text(DOUBTFUL.removeprefix("Auszug\n"), "utf-8"),
        lambda path: path.write_text(DOUBTFUL.replace(";", "\t"), "utf-16"),
        lambda path: PLAIN.astype({"value": float}).to_csv(path, index=False),
        lambda path: PLAIN.assign(end="12/31/2023").to_csv(path, index=False, date_format="%m/%d/%Y"),
        lambda path: PLAIN.to_parquet(path),
        lambda path: PLAIN.to_excel(path, index=False),
    ],
    ids=["same", "utf-8", "tabs", "points", "month first", "parquet", "excel"],
)
def test_the_spelling_settles_the_same_doubts_and_overrules_no_other_file(write):
    Path("old.csv").write_text(DOUBTFUL, "cp1250")
    fit = saved(bf.CountGLM("claims ~ 1").fit(bf.read_panel("old.csv", id="policy", period="start", **SPELLING)))
    write(path := Path("new.xlsx"))
    assert read_for(fit, path).frame[list(PLAIN)].to_dict("list") == PLAIN.to_dict("list")


def test_a_sheet_is_taken_again_and_a_later_years_sheet_is_named():
    def workbook(*titles):
        with pd.ExcelWriter("book.xlsx") as writer:
            for place, title in enumerate(titles):
                sheet = pd.DataFrame({"policy": [1, 2], "year": 2020 + place, "claims": [0, 1]})
                sheet.to_excel(writer, sheet_name=title, index=False)

    workbook("draft", "final")
    fit = saved(bf.CountGLM("claims ~ 1").fit(bf.read_panel("book.xlsx", **KEYS, sheet="final")))
    panel, said = told(lambda: read_for(fit, "book.xlsx"))
    assert (set(panel.frame["year"]), said) == ({2021}, "")
    workbook("renamed")
    assert set(read_for(fit, "book.xlsx").frame["year"]) == {2020}
    workbook("2020", "2021")
    fit = saved(bf.CountGLM("claims ~ 1").fit(bf.read_panel("book.xlsx", **KEYS, sheet="2020")))
    assert "The same columns are on '2021'" in told(lambda: read_for(fit, "book.xlsx"))[1]


def test_rows_for_their_covariates_need_no_exposure_and_raise_no_false_doubt():
    book = bf.datasets.simulate_book(policies=200)
    fit = bf.CountGLM("claims ~ business").fit(book)
    for frame in (book.frame, book.frame[["policy", "start", "business"]]):
        assert told(lambda frame=frame: read_for(fit, frame, covariates_only=True))[1] == ""
    with pytest.raises(bf.DataError, match="or pass exposure=None"):
        read_for(fit, book.frame.drop(columns="exposure"))


def test_a_panel_read_under_other_rules_raises_doubts(fit, book):
    contracts, claims = book
    same = bf.read_panel(contracts, **KEYS, claims=claims, **RULES)
    assert reading_doubts(fit._source, same) == reading_doubts(fit._source, bf.Panel(same.frame, **KEYS)) == []
    other = bf.read_panel(contracts, **KEYS, claims=claims, **RULES | {"claim_where": None})
    (doubt,) = reading_doubts(fit._source, other.select(other.frame["policy"] < 50))
    assert "claim_where='fault == 1', and this book with claim_where=None" in doubt

    dated = bf.datasets.simulate_book(policies=100)
    source = bf.CountGLM("claims ~ 1").fit(dated)._source
    (doubt,) = reading_doubts(source, bf.read_panel(dated.frame, id="policy", period="start"))
    assert "renewal_months=12" in doubt


def test_a_claim_file_with_new_codes_or_too_few_years_is_noticed():
    contracts, claims = draw(np.random.default_rng(0), range(2020, 2025))
    rules = RULES | {"claim_where": "kind == 'theft'", "claim_duplicates": "keep"}
    fit = saved(MODEL.fit(bf.read_panel(contracts, **KEYS, claims=claims, **rules)))

    def said(claims):
        return told(lambda: read_for(fit, contracts, claims=claims))[1]

    assert "No claim falls" not in said(claims) and "labels" not in said(claims)
    assert "No claim falls on the 360 rows of 2020 to 2022" in said(claims.query("day >= '2023'"))
    assert "No claim falls on the 120 rows of 2024," in said(claims.query("day < '2024'"))
    assert "No claim falls on the 600 rows" in said(claims.iloc[:0])
    recoded = claims.assign(kind=claims["kind"].mask(claims["day"] >= "2024", "stolen"))
    assert "labels that the fit's had not: 'kind: stolen'" in said(recoded)
