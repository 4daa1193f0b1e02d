"""Policies are priced here from the exported files alone, as another system would. All books are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.plans.tables import files
from tests.plans import from_files

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
SCALE = bf.Scale.step(106, 2, bottom=95, entry=100)
OFFSET = " + offset(log(tariff_rate))"
KEYS = {"id": "policy", "period": "year", "exposure": "exposure"}


@pytest.fixture(scope="module")
def book():
    """Fleets of one to three, by whole years, with a level in force on each row and some new customers."""
    rng, size, years = np.random.default_rng(0), 500, 5
    policies = pd.DataFrame(
        {
            "policy": np.arange(size),
            "region": rng.choice(["city", "land", "town"], size),
            "born": rng.integers(1950, 1995, size),
            "exposure": rng.choice([1.0, 1.0, 2.0, 3.0], size),
            "tariff_rate": rng.uniform(0.1, 0.4, size),
            "effect": rng.gamma(1.5, 1 / 1.5, size),
            "size": rng.lognormal(7, 0.5, size),
            "joined": rng.choice([2020, 2020, 2020, 2021, 2022, 2024], size),
            "before": rng.integers(0, 9, size),
        }
    )
    level, rows = rng.integers(96, 105, size), []
    for year in range(2020, 2020 + years):
        claims = rng.poisson(policies["tariff_rate"] * policies["exposure"] * policies["effect"])
        own = policies.assign(year=year, level=level, claims=claims, amount=rng.gamma(2 * claims, policies["size"] / 2))
        rows.append(own[own["joined"] <= year])
        level = np.clip(np.where(claims, level + 2 * claims, level - 1), 95, 106)
    frame = pd.concat(rows).sample(frac=1, random_state=0, ignore_index=True)
    frame["age"], frame["since"] = frame["year"] - frame["born"], frame["joined"] - frame["before"]
    frame["glass"] = rng.binomial(frame["claims"], 0.3)
    frame["other"] = frame["claims"] - frame["glass"]
    frame["premium"] = 2000 * frame["tariff_rate"] * frame["exposure"]
    frame["name"] = frame["level"].map("SF {}".format)
    return bf.Panel(frame, **KEYS, first_period="since")


def priced(path, frame, renewal, **options):
    return from_files.price(path, frame, **KEYS, contract="year", term="exposure", renewal=renewal, **options)


def check(plan, book, path, panel=None):
    tables = bf.rating_tables(plan, panel)
    tables.save(path)
    # The plan's lognormal modifier is a ratio of two integrals, each of which stops at a change of 1e-8.
    tolerance = 1e-9 if items(tables.tables).get("modifier", "gamma") == "gamma" else 1e-7
    for renewal in (True, False):
        quoted = plan.quote(book, renewal=renewal)
        found = priced(path, book.frame, renewal).loc[quoted.index]
        np.testing.assert_allclose(found["premium"], quoted["premium"], rtol=tolerance)
        if "level" in quoted:
            assert found["level"].tolist() == quoted["level"].tolist()
    if "state" in tables.tables.get("policies", ()):  # the state that is loaded must lead to the renewal's
        policies, rules = tables.tables["policies"].set_index("policy"), tables.tables["rules"].set_index("state")
        free = book.frame.query("year == 2024 and claims == 0")["policy"]
        assert rules["0"][policies["state"][free]].tolist() == policies["renewal_state"][free].tolist()
    return tables.tables


def items(tables):
    return tables["base"].set_index("item")["value"]


def optimal(book, model, start="level", conversion=None, **options):
    fit = model.fit(book)
    tariff = bf.relativities(SCALE, fit.portfolio(), **options)
    return bf.RatingPlan(fit, tariff, start=start, conversion=conversion).rebalanced(book)


STEPS = {"jump": 2, "level_min": 94, "level_max": 108}
MODELS = {
    "flat": bf.CountGLM("claims ~ region * log(age) + control(C(year))"),
    "bms": bf.BMS("claims ~ region" + OFFSET, start="level", jump=2, level_min=97, level_max=105),
    "runs": bf.BMS("claims ~ region", **STEPS, run_length=2, run_bonus=1, start="level"),
    "claim_free": bf.BMS("claims ~ region", **STEPS, history=bf.History("claim_free", horizon=4)),
    "window": bf.BMS("claims ~ 1", **STEPS, rating_from=2023, history=bf.History("claim_free", years=2, horizon=5)),
    "hidden": bf.BMS("claims ~ 1", **STEPS, rating_from=2023, history=bf.History(years=1)),
    "learnt": bf.TableBMS("claims ~ region" + OFFSET, levels=4, start="name"),
    "two_counts": bf.TableBMS("claims ~ region", scale=SCALE, scope=["glass", "other"]),
    "two_jumps": bf.BMS(
        "claims ~ 1", **STEPS | {"jump": {"glass": 1, "other": 3}}, scope=["glass", "other"], run_length=2, run_bonus=1
    ),
    "by_rate": bf.TableBMS("claims ~ poly(born, 2)" + OFFSET, scale=SCALE, start="level", by_rate=True),
}
EFFECTS = {
    "gamma": bf.MVNB("claims ~ region + born + I(born**2) + control(C(year))"),
    "lognormal": bf.PoissonLognormal("claims ~ age" + OFFSET),
    "gamma_by_rate": bf.MVNB("claims ~ age" + OFFSET, by_rate=True),
    "lognormal_by_rate": bf.PoissonLognormal("claims ~ 1" + OFFSET, by_rate=True),
    "gaussian": bf.FrequencySeverity("claims ~ region", "amount ~ region", large_loss=3000),
    "frank": bf.FrequencySeverity("claims ~ region", "amount ~ 1", copula="frank"),
}
OPTIMAL = {
    "shared": lambda book: optimal(book, bf.MVNB("claims ~ region" + OFFSET)),
    "converted": lambda book: optimal(book, bf.MVNB("claims ~ region"), conversion={96: 95, 100: 99, 104: 106}),
    "individual": lambda book: optimal(book, bf.MVNB("claims ~ region + born"), method="individual"),
    "money": lambda book: optimal(book, EFFECTS["gaussian"], start=None, method="unbiased"),
}


@pytest.fixture(scope="module")
def bms(book):
    return MODELS["bms"].fit(book)


@pytest.mark.parametrize("name", [*MODELS, *OPTIMAL])
def test_the_files_alone_give_the_quotes(book, tmp_path, name):
    plan = MODELS[name].fit(book).plan() if name in MODELS else OPTIMAL[name](book)
    check(plan, book, tmp_path / "tariff", book)


@pytest.mark.parametrize("name", EFFECTS)
def test_a_random_effect_is_priced_by_its_formula_and_within_the_stated_error_by_its_table(book, tmp_path, name):
    plan = bf.premium_impact(book, "premium", EFFECTS[name].fit(book).plan().rebalanced(book)).plan
    few = book.select(book.frame["policy"] < 120)
    tables = check(plan, few, tmp_path / "tariff", few)
    errors = (priced(tmp_path / "tariff", few.frame, True, modifier="table") / plan.quote(few) - 1)["premium"].abs()
    assert errors.count() > 100
    assert errors.max() <= items(tables)["modifier_error"] <= (3e-4 if name in ("gamma", "lognormal") else 0.03)
    assert tables["policies"]["renewal_claims"].sum() == few.frame["claims"].sum()


@pytest.mark.parametrize(
    "terms",
    [
        {"cap": 0.15, "expenses": 40, "minimum_premium": 300},
        {"cap": (None, 0.2), "earned": True},
        {"expenses": 25, "income": 0.05},
    ],
)
def test_commercial_terms_with_new_customers_and_contracts_still_to_be_priced(book, bms, tmp_path, terms):
    plan = bf.premium_impact(book, "premium", bms, **terms).plan
    check(plan, book, tmp_path / "tariff.xlsx")
    frame = book.frame
    later = book.assign(premium=frame["premium"].mask((frame["year"] == 2024) & (frame["policy"] % 2 == 0)))
    found = priced(tmp_path / "tariff.xlsx", later.frame, False)
    np.testing.assert_allclose(found["premium"], plan.quote(later, renewal=False)["premium"][found.index], rtol=1e-9)


def test_the_share_that_pays_for_the_cap(book, bms):
    capped, free = (
        items(bf.rating_tables(bf.premium_impact(book, "premium", bms, cap=c).plan).tables) for c in (0.1, None)
    )
    assert capped["uncapped_base_rate"] == pytest.approx(free["base_rate"])
    assert capped["base_rate"] * (1 - capped["cap_share"]) == pytest.approx(free["base_rate"])


def test_a_cap_from_a_tariff_exports_that_tariff_too(book, bms, tmp_path):
    old = bf.premium_impact(book, "premium", MODELS["runs"].fit(book)).plan
    tables = check(bf.premium_impact(book, old, bms, cap=0.1).plan, book, tmp_path / "tariff", book)
    assert tables["policies"]["today_level"].tolist() == old.quote(book, renewal=False)["level"].tolist()


def test_a_factor_multiplies_the_base_rate_once(book, bms):
    plain, priced_ = (items(bf.rating_tables(bms, factor=factor).tables)["base_rate"] for factor in (1, 3))
    assert priced_ == pytest.approx(3 * plain)
    impact = bf.premium_impact(book, "premium", bms)
    with pytest.raises(ValueError, match="applied twice"):
        bf.rating_tables(impact.plan, factor=impact.factor)


def test_the_controls_are_named_with_their_mean_multiplier(book):
    fit = bf.CountGLM("claims ~ control(C(year))").fit(book)
    frame, base = book.frame, bf.rating_tables(fit).tables["base"].set_index("item")
    first = frame[frame["year"] == 2020]
    mean, at_first = (own["claims"].sum() / own["exposure"].sum() for own in (frame, first))
    assert base["value"][["base_rate", "frequency_controls"]].tolist() == pytest.approx([mean, mean / at_first])
    assert "C(year)" in base["meaning"]["frequency_controls"]
    assert base["value"].dtype == float  # so a program reads a flat tariff's base rate as a number


def test_going_live_starts_from_the_levels_held_today(book):
    impact = bf.premium_impact(book, "premium", MODELS["learnt"].fit(book), cap=0.2)
    tables = bf.rating_tables(impact.plan, book).tables
    policies, today = tables["policies"].set_index("policy"), book.frame.query("year == 2024").set_index("policy")
    assert policies["today_level"].tolist() == today["name"][policies.index].tolist()
    np.testing.assert_allclose(policies[["today_premium", "premium"]], impact.policies[["current", "proposed"]])
    counts = pd.crosstab(today["level"], impact.policies["proposed_level"])
    assert tables["go-live"].to_dict("list") == {
        "today_level": [f"SF {level}" for level in counts.index],
        "level": counts.idxmax(axis=1).tolist(),
        "policies": counts.sum(axis=1).tolist(),
        "share": (counts.max(axis=1) / counts.sum(axis=1)).tolist(),
    }
    assert "500 policies in force in 2024" in " ".join(tables["base"]["meaning"])
    earlier = bf.rating_tables(impact.plan, book, in_force=2020).tables["policies"]
    assert len(earlier) >= (book.frame["year"] == 2020).sum()


@pytest.mark.parametrize("labels", [["007", "08", "9"], ["50%", "85%", "100%"], ["-1", "M", "SF 1/2"], [0.5, 0.85, 1]])
@pytest.mark.parametrize("file", ["tariff", "tariff.xlsx"])
def test_levels_keep_their_labels(book, tmp_path, labels, file):
    low, middle, high = labels
    rules = pd.DataFrame({"level": labels, "0": [low, low, middle], "1+": [middle, high, high]})
    book = book.assign(held=(book.frame["level"] % 3).map(dict(enumerate(labels))))
    scale = bf.Scale.from_table(rules, entry=middle)
    check(bf.TableBMS("claims ~ 1", scale=scale, start="held").fit(book).plan(), book, tmp_path / file, book)
    tables = from_files.read(tmp_path / file)
    for column in (tables["relativities"]["level"], tables["go-live"]["today_level"]):
        assert sorted(column.str.removesuffix(".0")) == sorted(map(str, labels))


def test_more_policies_than_a_sheet_holds_go_on_in_another(book, bms, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "SHEET_ROWS", 301)
    with pytest.warns(bf.BmsfitWarning, match="policies 2"):
        bf.rating_tables(bms, book).save(tmp_path / "tariff.xlsx")
    sheets = from_files.read(tmp_path / "tariff.xlsx")
    assert [len(sheets[name]) for name in ("policies", "policies 2")] == [300, 200]


def test_a_panel_for_a_curve_alone_leaves_out_the_policies(book):
    fit = bf.BMS("claims ~ bs(age, df=4)", **STEPS).fit(book)
    with pytest.warns(bf.BmsfitWarning, match="go-live are left out.*claims"):
        tables = bf.rating_tables(fit, bf.Panel(book.frame[["policy", "year", "age"]], id="policy", period="year"))
    assert list(tables.tables) == ["base", "factors", "factor-1", "relativities", "rules"]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (bf.KappaN("claims ~ 1"), "has no rule table"),
        (bf.BMS("claims ~ 1", **STEPS, rating_from=2023, history=bf.History("expected")), "between the levels"),
        (bf.CountGLM("claims ~ exp(poly(age, 1))"), "inside another expression"),
    ],
)
def test_what_tables_cannot_price_is_refused(book, model, reason):
    with pytest.raises(ValueError, match=reason):
        bf.rating_tables(model.fit(book))


def test_the_command_reads_the_book_by_the_rules_of_the_fit(book, tmp_path, cli):
    frame, paths = book.frame, [tmp_path / name for name in ("old.csv", "new.csv", "claims.csv")]
    claims = frame.loc[frame.index.repeat(frame["claims"]), ["policy", "year"]].reset_index(drop=True)
    claims.assign(number=claims.index, status=np.where(claims.index % 4, "paid", "void")).to_csv(paths[2], index=False)
    for path, rows in zip(paths, (frame["year"] < 2023, frame["year"] >= 2023), strict=False):
        frame[rows].drop(columns="claims").to_csv(path, index=False)
    panel = bf.read_panel(paths[:2], **KEYS, claims=paths[2], claim_where="status != 'void'")
    plan = bf.BMS("claims ~ poly(age, 2)", **STEPS).fit(panel).plan()
    plan.save(saved := tmp_path / "plan.json")
    assert cli("export", saved, tmp_path / "plain.xlsx")[0] == 0
    out, data = tmp_path / "out", ["--data", paths[0], "--data", paths[1], "--claims", paths[2]]
    assert cli("export", saved, out, *data, "--in-force-at", 2024)[0] == 0
    assert items(from_files.read(out))["claim_where"] == "status != 'void'"
    np.testing.assert_allclose(pd.read_csv(out / "policies.csv")["renewal_premium"], plan.quote(panel)["premium"])

    for arguments, error in [
        ([out, "--data", out / "policies.csv"], "is an input"),
        ([paths[0], *data], "is an input"),
        ([out, "--in-force-at", 2024], "no --data"),
    ]:
        status, _, err = cli("export", saved, *arguments)
        assert (status, error in err) == (2, True)

    frame[["policy", "year", "age"]].to_csv(paths[0], index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        status, _, err = cli("export", saved, out, "--data", paths[0])
    assert (status, "left out" in err, (out / "policies.csv").exists()) == (0, True, False)
