"""Books whose last row is not one year of one risk, and the commands that take a plan."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from tests.books import KEYS, book, panel_of
from tests.plans import from_files

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
STEPS = {"jump": 2, "level_min": 97, "level_max": 105}


@pytest.fixture(scope="module")
def frame():
    frame = book(400)[0]
    return frame.assign(premium=500 * frame["tariff"] * (1 + frame["policy"] % 5 / 4))


@pytest.fixture(scope="module")
def bms(frame):
    return bf.BMS("claims ~ region + offset(log(tariff))", **STEPS).fit(panel_of(frame))


@pytest.mark.parametrize("earned", [False, True])
def test_a_fleet_under_todays_own_tariff_pays_what_it_pays(frame, earned):
    fleets = frame.assign(exposure=np.random.default_rng(0).integers(1, 10, len(frame)).astype(float))
    fleets["premium"] = 300 * fleets["tariff"] * fleets["exposure"]
    fit = bf.CountGLM("claims ~ 1 + offset(log(tariff))").fit(panel_of(fleets))
    impact = bf.premium_impact(panel_of(fleets), "premium", fit, earned=earned)
    np.testing.assert_allclose(impact.policies["proposed"], fleets.groupby("policy")["premium"].last())


def test_an_offset_that_divides_by_the_exposure_is_the_same_tariff(frame, bms):
    panel = panel_of(frame.eval("expected = tariff * exposure"))
    other = bf.BMS("claims ~ region + offset(log(expected / exposure))", **STEPS).fit(panel)
    assert bf.premium_impact(panel, bms, other).policies["change"].abs().max() < 1e-6


def test_the_moves_keep_decimal_levels(frame, bms):
    frame = frame.assign(today=np.array([0.5, 0.64, 0.8, 1.0, 1.25])[frame["policy"] % 5])
    moves = bf.premium_impact(panel_of(frame), "premium", bms, level="today").moves
    assert moves.sum(axis=1).to_dict() == {0.5: 80, 0.64: 80, 0.8: 80, 1.0: 80, 1.25: 80}


def test_a_policy_that_left_before_the_rating_period_is_named(frame):
    panel = panel_of(frame.query("policy != 3 or year < 2017"))
    plan = bf.CountGLM("claims ~ 1", rating_from=2018).fit(panel).plan()
    with pytest.raises(bf.DataError, match=r"'year' has a policy's last contract before rating_from=2018 in row 16 "):
        plan.quote(panel, in_force=False)


def test_policies_in_force_that_all_joined_late_lack_no_past(frame):
    panel = panel_of(frame[np.where(frame["policy"] < 200, frame["year"] < 2018, frame["year"] > 2015)])
    fit = bf.BMS("claims ~ 1", **STEPS).fit(panel)
    with warnings.catch_warnings(action="error"):
        assert len(bf.premium_impact(panel, "premium", fit).policies) == 200


def test_the_commands_save_score_and_check_one_plan(frame, bms, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("book.csv", index=False)
    bms.save("fit.json")
    terms = ["--current", "premium", "--cap", 0.2, "--expenses", 50, "--minimum-premium", 400]
    assert cli("impact", "fit.json", "book.csv", *terms, "--save", "plan.json")[0] == 0
    assert cli("score", "plan.json", "book.csv", "-o", "scored.csv")[0] == 0
    impact = bf.premium_impact(panel_of(frame), "premium", bms, cap=0.2, expenses=50, minimum_premium=400)
    np.testing.assert_allclose(pd.read_csv("scored.csv").query("year == 2019")["premium"], impact.policies["proposed"])

    of_plan, of_fit = (
        cli("check", first, "book.csv", "--by", "level", "--against", second, "--json")
        for first, second in [("plan.json", "fit.json"), ("fit.json", "plan.json")]
    )
    assert of_plan[:2] == (0, of_fit[1])


PG16 = """
format = 3
formula = "claims ~ VehiclAge + Area + control(C(Year))"
models = {{ glm = {{}}, bms = {{ jump = 2, level_min = 99, level_max = 104 }} }}
decision = {{ current = "glm", proposed = "bms", cap = 0.2, renewal = true }}

[data]
file = '{contracts}'
id = ["PolicyID", "LicNb"]
period = "Year"
exposure = "Exposure"
segments = true
contract_start = "BeginDate"
contract_end = "EndDate"
claims = '{claims}'
claim_date = "BeginDate"
claim_amount = "ClaimCharge"
nil_claims = "drop"
"""


def test_the_pg16_book_goes_from_its_two_files_to_a_plan_that_is_scored(real_data, cli, tmp_path, monkeypatch):
    contracts, claims = real_data.resolve() / "pg16trainpol.rda", real_data.resolve() / "pg16trainclaim.rda"
    if not contracts.exists():
        pytest.skip("BMSFIT_DATA has no pg16 book")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pg16.toml").write_text(PG16.format(contracts=contracts, claims=claims))
    assert cli("run", "pg16.toml", "--workers", 1)[0] == 0
    options = ["--claims", claims, "--renewal", "--in-force", "-o", "scored.csv"]
    status, _, err = cli("score", "pg16-results/plan.json", contracts, *options)
    assert (status, "12,853 policies in force on 2013-12-31" in err) == (0, True), err
    both = pd.read_csv("scored.csv").merge(pd.read_csv("pg16-results/premium-impact.csv"), validate="1:1")
    assert len(both) == 12_853
    np.testing.assert_allclose(both["premium"], both["proposed"])


def test_the_table_of_policies_has_the_factor_and_what_the_cap_is_measured_from(frame, bms):
    panel = panel_of(frame)
    policies = bf.rating_tables(bms, panel, factor=2000).tables["policies"]
    np.testing.assert_allclose(policies["renewal_premium"], 2000 * bms.renewal(panel)["predicted"])
    old = bf.MVNB("claims ~ 1").fit(panel)
    policies = bf.rating_tables(bf.premium_impact(panel, old, bms, cap=0.1).plan, panel).tables["policies"]
    np.testing.assert_allclose(policies["renewal_today_premium"], old.renewal(panel)["predicted"])
    assert policies.eval("abs(renewal_premium / renewal_today_premium - 1)").max() == pytest.approx(0.1)


def test_a_lift_does_not_sort_by_what_is_never_charged(frame):
    fit = bf.CountGLM("claims ~ control(C(year))").fit(panel_of(frame))
    assert len(bf.lift(fit, panel_of(frame))) == 1


def test_a_column_named_like_a_keyword_is_priced_as_the_error_advises(frame, tmp_path):
    frame = frame.assign(**{"class": frame["policy"] % 3, "yield": frame["size"]})
    with pytest.raises(ValueError, match=r"write the column `class` as Q\('class'\)"):
        bf.CountGLM("claims ~ C(`class`)")
    fit = bf.CountGLM("claims ~ C(Q('class')) + log(Q('yield'))").fit(panel_of(frame))
    bf.rating_tables(fit).save(tmp_path / "tables")
    by_hand = from_files.price(tmp_path / "tables", frame, **KEYS, contract="year", renewal=True)
    np.testing.assert_allclose(by_hand["premium"], fit.plan().quote(panel_of(frame))["premium"])


def test_a_double_lift_counts_a_fleets_size_once(frame):
    fleets = frame.assign(exposure=1.0 + frame["policy"] % 7).eval("premium = 300 * tariff * exposure")
    fit = bf.CountGLM("claims ~ 1").fit(panel_of(fleets))
    table = bf.lift(fit, panel_of(fleets), against="premium")
    by_tariff = fleets.groupby("tariff")["premium"].sum()[::-1] / fleets["premium"].sum()
    np.testing.assert_allclose(table["against"], by_tariff * fleets["claims"].sum())


def test_an_earlier_date_says_that_it_turns_no_record_back(frame, bms):
    with pytest.warns(bf.BmsfitWarning, match="had not ended in 2018, 400 are rated on a row that starts later"):
        bms.plan().quote(panel_of(frame), in_force=2018)
