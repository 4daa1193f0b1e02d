"""Derived columns, against plain pandas. All data are synthetic."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.models.severity.large_losses import capped_amounts

pytestmark = pytest.mark.filterwarnings("error::bmsfit.BmsfitWarning")
KEYS = {"id": "policy", "period": "year"}
BAND = "cut(age, [18, 25, 60, 120])"
DERIVE = {"N": "damage + theft", "expo": "days / 365", "Band": BAND, "today": "prem_a + prem_b"}


def book(policies=300, seed=0):
    rng, rows = np.random.default_rng(seed), 3 * policies
    frame = pd.DataFrame({"policy": np.repeat(np.arange(policies), 3), "year": np.tile([2021, 2022, 2023], policies)})
    risk = np.repeat(rng.gamma(1, 1, policies), 3)
    return frame.assign(
        age=rng.integers(18, 90, rows),
        days=np.where(frame.year == 2021, rng.integers(100, 366, rows), 365),
        damage=rng.poisson(0.3 * risk),
        theft=rng.poisson(0.2 * risk),
        prem_a=rng.uniform(100, 200, rows).round(2),
        prem_b=rng.uniform(10, 50, rows).round(2),
        use=rng.choice(["taxi", "private"], rows),
    ).sample(frac=1, random_state=seed)


def by_hand(frame):
    band = pd.cut(frame.age, [18, 25, 60, 120], include_lowest=True, labels=["[18, 25]", "(25, 60]", "(60, 120]"])
    return frame.assign(
        N=frame.damage + frame.theft, expo=frame.days / 365, Band=band, today=frame.prem_a + frame.prem_b
    )


def read(derive, columns=None, **options):
    small = {"policy": list("ABCD"), "year": 2023, "a": [1, 0, 2, 4], "b": [2, 0, 1, 0], "age": [18, 25, 26, 120]}
    frame = pd.DataFrame(small | {"use": ["taxi", "van", "van", "taxi"]} | (columns or {}))
    return bf.read_panel(frame, **KEYS | options, derive=derive)


def values(panel, name="x"):
    return [None if pd.isna(value) else value for value in panel.frame[name]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A + `b` + Q('a')", [4, 0, 5, 8]),
        ("1", [1, 1, 1, 1]),
        ("where(b > 0, a / b, -1)", [0.5, -1, 2, -1]),
        ("b > 0 and a / b > 1", [False, False, True, False]),
        ("where(use == 'taxi', 'hire', use)", ["hire", "van", "van", "hire"]),
        (BAND, ["[18, 25]", "[18, 25]", "(25, 60]", "(60, 120]"]),
        ("cut(age, [18, 25, 120], right=False)", ["[18, 25)", "[25, 120]", "[25, 120]", "[25, 120]"]),
        ("cut(a, [-np.inf, 0.5, np.inf])", ["(0.5, inf]", "[-inf, 0.5]", "(0.5, inf]", "(0.5, inf]"]),
        ("cut(age, [0, 25, 200], labels=['young', 'old'])", ["young", "young", "old", "old"]),
        ("where(age < 100, cut(age, [0, 25, 30], ['a', 'b']), 'none')", ["a", "a", "b", "none"]),
    ],
)
def test_values(text, expected):
    assert values(read({"x": text})) == expected


@pytest.mark.parametrize("right", [True, False])
def test_bands_are_those_of_pandas(right):
    frame = book()
    limits = [0, *np.sort(np.random.default_rng(1).choice(np.arange(19, 89), 11, replace=False)).tolist(), 100]
    band = bf.read_panel(frame, **KEYS, derive={"x": f"cut(age, {limits}, right={right})"}).frame["x"]
    assert band.cat.ordered
    assert band.cat.codes.tolist() == pd.cut(frame.age, limits, right=right).cat.codes.tolist()


def test_dates():
    dates = {"start": ["2023-01-01"] * 4, "end": ["2023-12-31", "2023-03-14", "2023-06-30", "2023-07-01"]}
    derive = {"e": "(end - start + 1) / 365", "x": "cut(end, ['2023-01-01', '2023-06-30', '2023-12-31'], ['H1', 'H2'])"}
    panel = read(derive, dates, exposure="e", contract_start="start", contract_end="end")
    assert values(panel, "e") == pytest.approx([1, 0.2, 181 / 365, 182 / 365])
    assert values(panel) == ["H2", "H1", "H1", "H2"]


@pytest.mark.parametrize(
    ("derive", "options", "message"),
    [
        ({"AGE": "a + 1"}, {}, "There is a column 'age' already"),
        ({"age": "age + 1"}, {}, "derived from itself"),
        ({"x": "y", "y": "x"}, {}, "derived from itself, by way of"),
        (["x=a", "X=b"], {}, "names 'X' twice"),
        ("a + b", {}, "needs a name and an expression"),
        ({"x": 3}, {}, "expression in quotes"),
        ({"x": "a + agee"}, {}, "no column 'agee'.*Did you mean 'age'"),
        ({"x": "a + use"}, {}, r"Column 'use' holds text in rows 0 \('taxi'\)"),
        ({"x": "a / b"}, {}, "divides by zero.*rows 1, 3. The first has a = 0, b = 0"),
        ({"x": "a / b > 1"}, {}, "divides by zero"),
        ({"x": "minimum(a / b, 9)"}, {}, "divides by zero"),
        ({"x": "1 / 0"}, {}, "divides by zero"),
        ({"x": "a / b"}, {"where": "x > 1"}, "divides by zero"),
        ({"x": "a / b", "y": "2 * x"}, {"drop_missing": "y"}, "divides by zero"),
        ({"x": "a / b"}, {"fill_missing": {"x": 0}, "where": "x > 0"}, "divides by zero"),
        ({"x": "cut(age, [20, 120])"}, {}, "outside the bands in row 0. The first has age = 18"),
        ({"x": "cut(age, [60, 18])"}, {}, "two or more that rise"),
        ({"x": "cut(age, 3)"}, {}, "list of fixed limits"),
        ({"x": "cut(age, [0, 50, 200], ['a'])"}, {}, "2 different names"),
        ({"x": "scale(age)"}, {}, "learns from the data"),
        ({"x": "1 + poly(age, 2)"}, {}, "learns from the data"),
        ({"x": "C(age)"}, {}, "makes a term of a model"),
        ({"x": "[a, b]"}, {}, "one number, label"),
        ({"x": "age.mean()"}, {}, "not allowed"),
        ({"x": "a > 0 & b > 0"}, {}, "bind more tightly"),
        ({"x": "use == 'Taxi'"}, {}, "spells 'Taxi' in another way"),
        ({"x": "year + 1"}, {"period": "x"}, "period must be a column of the file"),
    ],
)
def test_errors(derive, options, message):
    with pytest.raises(ValueError, match=message):
        read(derive, **options)


def test_a_row_that_is_left_out_may_have_a_fault():
    panel = read({"y": "x + 1", "x": "a / b"}, where="b > 0 and y > 2")
    assert values(panel, "y") == [3]
    assert panel.preparation["Values of x derived as a / b"] == 1
    corrected = {"policy": list("AABB"), "b": [0, 1, 0, 2]}
    assert values(read({"x": "a / b"}, corrected, duplicates="last", where="x >= 0")) == [0, 2]


def test_missing_values():
    gaps = {"a": [1, None, None, 4], "b": [2, None, 1, 0], "age": [18, None, 30, 70]}
    for fill in (None, {"x": 0}):
        with pytest.warns(bf.BmsfitWarning, match="'a' is empty in row 2, so the derived 'x' is empty"):
            assert values(read({"x": "a + b"}, gaps, fill_missing=fill)) == [3, *[fill and 0] * 2, 4]
    assert values(read({"x": "a + b"}, gaps, fill_missing={"a": 0, "b": 0})) == [3, 0, 1, 4]
    assert values(read({"x": "a + b"}, gaps, drop_missing="x")) == [3, 4]
    assert values(read({"x": "where(b == 1, 7, a)"}, gaps)) == [1, None, 7, 4]
    assert values(read({"x": "a > 2 or b == 1"}, gaps)) == [False, None, True, True]
    assert values(read({"x": "a > 2"}, gaps, fill_missing={"x": False})) == [False, False, False, True]
    assert values(read({"x": BAND}, gaps, fill_missing="x")) == ["[18, 25]", "missing", "(25, 60]", "(60, 120]"]
    assert values(read({"x": "where(a == 'k', 'y', 'n')"}, {"a": [None] * 4})) == [None] * 4


def test_other_roles():
    derive = {"since": "year - a", "test": "use == 'taxi'"}
    panel = read(derive, {"year": pd.Categorical([2023] * 4)}, first_period="since", holdout="test")
    assert panel.tenures()["years"].tolist() == [2, 1, 3, 5]
    assert panel.preparation["Rows in the hold-out set test"] == 2


def test_a_wide_files_exposure():
    wide = pd.DataFrame({"policy": ["A", "B"], "days2022": [0, 73], "days2023": [365, 365], "n2022": 0, "n2023": 1})
    panel = bf.read_panel(wide, **KEYS, wide=True, exposure="x", derive="x=days / 365")
    assert values(panel) == [1, 0.2, 1]


def test_a_sum_of_counts_that_a_join_copied_is_no_count():
    counts = pd.DataFrame({"policy": ["A", "B"], "glass": [1, 2]})
    panel = read({"x": "glass + a"}, {"policy": list("AABB"), "year": [2022, 2023] * 2}, join=counts)
    with pytest.raises(bf.DataError, match="copied to several rows"):
        bf.CountGLM("x ~ 1").fit(panel)


def test_nil_claims_of_a_sum():
    paid = {"pa": [0, 0, 5, 0], "pb": [0, 0, 0, 0]}
    derive = {"x": "claims > 0", "claims": "a + b", "paid": "pa + pb"}
    panel = read(derive, paid, claim_amount="paid", nil_claims="drop")
    assert (values(panel, "claims"), values(panel)) == ([0, 0, 3, 0], [False, False, True, False])
    with warnings.catch_warnings(action="ignore"), pytest.raises(bf.DataError, match=r"row 2.*may have been paid"):
        read(derive, paid | {"pb": [0, 0, None, 0]}, claim_amount="paid", nil_claims="drop")


@pytest.fixture(scope="module")
def losses():
    rng, frame = np.random.default_rng(2), book(60)
    claims = frame.sample(400, replace=True, random_state=2)[["policy", "year"]].reset_index(drop=True)
    paid = rng.choice([0, 100, 100, 700, 5000], 400) * 1.0
    return frame, claims.assign(kind=rng.choice(["fire", "glass", "flood"], 400), paid=paid)


def with_losses(losses, derive, **options):
    rules = {"claim_amount": "paid", "claim_type": "kind", "nil_claims": "drop"}
    return bf.read_panel(losses[0], **KEYS, claims=losses[1], derive=derive, **rules | options)


@pytest.mark.parametrize(
    "cost", ["(paid_fire + paid_flood) * days / 365", "index * (paid - paid_glass)", "part + index * paid_flood"]
)
def test_large_losses_are_capped_claim_by_claim(losses, cost):
    derive = {"n": "claims_fire + claims_flood", "cost": cost, "index": "days / 365", "part": "paid_fire * index"}
    panel = with_losses(losses, derive)
    own = losses[1].query("kind != 'glass' and paid > 0").merge(losses[0])
    capped = capped_amounts(panel, "cost", "n", 1000)
    assert (capped.counts.sum(), capped.by_claim, capped.unknown) == (len(own), True, 0)
    assert capped.amounts.sum() == pytest.approx((own.paid * own.days / 365).clip(upper=1000).sum())


def test_a_cap_on_any_other_amount_warns(losses):
    panel = with_losses(losses, {"cost": "paid + 10 * claims"})
    with warnings.catch_warnings(action="ignore"):
        fit = bf.SeverityGLM("cost ~ 1", claims="claims", large_loss=1000).fit(panel)
    assert any("mean claim is capped instead" in note for note in fit.notes)


def test_what_comes_before_the_claim_file(losses):
    for options in ({"where": "n > 0"}, {"exposure": "n"}, {"holdout": "n > 0"}):
        with pytest.raises(bf.DataError, match="come before the claim file"):
            with_losses(losses, {"n": "claims_fire + 1"}, **options)
    with pytest.raises(bf.DataError, match="a column 'claims' already"):
        with_losses(losses, {"claims": "claims_fire + claims_flood"})
    with pytest.raises(ValueError, match="must be a column of the claim file"):
        with_losses(losses, {"paid": "1"})


def test_a_new_book_with_no_claim_file(losses):
    plan = bf.CountGLM("n ~ 1").fit(with_losses(losses, {"n": "claims_fire + claims_flood"})).plan()
    expected = losses[1].query("kind != 'glass' and paid > 0")
    assert plan.read_panel(losses[0], claims=losses[1].query("paid > 0")).frame["n"].sum() == len(expected)
    with pytest.raises(bf.DataError, match="counted it from a claim file"):
        plan.read_panel(losses[0]).column("n")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("derived") / "fit.json"
    bf.MVNB("N ~ Band").fit(bf.read_panel(book(), **KEYS, exposure="expo", derive=DERIVE)).save(path)
    return path


def test_a_saved_fit_derives_the_same_columns(saved):
    plan, new = bf.load(saved).plan(), book(seed=5)
    reference = bf.MVNB("N ~ Band").fit(bf.Panel(by_hand(book()), **KEYS, exposure="expo"))
    expected = reference.plan().quote(bf.Panel(by_hand(new), **KEYS, exposure="expo"))["premium"].to_numpy()
    for extract in (new, by_hand(new), new.drop(columns=["prem_a", "prem_b"])):
        assert plan.quote(plan.read_panel(extract))["premium"].to_numpy() == pytest.approx(expected)
    born = new.assign(born=new.year - new.age).drop(columns="age")
    assert plan.quote(plan.read_panel(born, derive="age=year - born"))["premium"].to_numpy() == pytest.approx(expected)
    for extract, message in [
        (new.drop(columns="prem_b"), "does no harm if nothing uses"),
        (by_hand(new).drop(columns="theft"), "Its own 'N' is taken as it is"),
        (new.assign(n=9), "The fit's rule replaces it"),
    ]:
        with pytest.warns(bf.BmsfitWarning, match=message):
            panel = plan.read_panel(extract)
        assert plan.quote(panel)["premium"].to_numpy() == pytest.approx(expected)


def test_a_new_book_that_the_rule_does_not_fit(saved):
    plan, new = bf.load(saved).plan(), book(20)
    with pytest.raises(bf.DataError, match=r"'Band' cannot be derived.*no column 'age'"):
        plan.quote(plan.read_panel(new.drop(columns="age")))
    with pytest.warns(bf.BmsfitWarning, match="outside the bands"):
        panel = plan.read_panel(new.assign(age=17))
    with pytest.raises(bf.DataError, match="outside the bands"):
        plan.quote(panel)
    with pytest.warns(bf.BmsfitWarning, match=re.escape("derived 'N' as damage + theft, and this book as damage")):
        assert plan.read_panel(new, derive={"n": "damage"}).column("N").sum() == new.damage.sum()
    assert "Band" not in plan.read_panel(new, derive="", exposure=None).frame


def test_codes_that_were_text_stay_text(tmp_path):
    new = book(20).assign(zone="01")
    new.to_csv(tmp_path / "new.csv", index=False)
    frame = book().assign(zone=lambda rows: np.where(rows.age > 80, "01", "corsica"))
    panel = bf.read_panel(frame, **KEYS, derive={"area": "where(age > 80, 'old', zone)"})
    again = bf.CountGLM("damage ~ area").fit(panel).plan().read_panel(tmp_path / "new.csv")
    assert values(again, "area") == np.where(new.age > 80, "old", "01").tolist()


def test_a_saved_rule_is_checked(saved, tmp_path):
    (tmp_path / "fit.json").write_text(saved.read_text().replace("damage + theft", "scale(damage)"))
    with pytest.raises(ValueError, match="learns from the data"):
        bf.load(tmp_path / "fit.json")


def test_the_commands(cli, saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book().to_csv("raw.csv", index=False)
    by_hand(book()).drop(columns=["age", "days", "damage", "prem_a"]).to_csv("made.csv", index=False)
    options = [word for name, text in DERIVE.items() for word in ("--derive", f"{name}={text}")]
    fit = ["--id", "policy", "--period", "year", "--exposure", "expo", "--model", "mvnb", "--formula", "N ~ Band"]
    _, out, err = cli("fit", "raw.csv", *fit, *options, "--json")
    assert json.loads(out)["params"] == pytest.approx(bf.load(saved).params.to_dict()), err
    for command, *rest in [
        ("score",),
        ("check", "--by", "year", "--against", "today"),
        ("impact", "--current", "today"),
    ]:
        raw, made = (cli(command, saved, file, *rest) for file in ("raw.csv", "made.csv"))
        assert raw[0] == 0, raw[2]
        assert raw[1] == made[1]
