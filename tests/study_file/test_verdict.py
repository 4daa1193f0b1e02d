"""The verdict on synthetic books whose true mean cost is known."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.study_file.findings import Findings
from bmsfit.study_file.log import Log
from bmsfit.study_file.plan import Plan
from bmsfit.study_file.run import check_study
from bmsfit.study_file.sections.decision import headline, points
from reports.scripts.known_books import World

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
TOP = 'format = 4\nformula = "claims ~ region + x"\n[data]\nfile = "b.parquet"\nid = "policy"\nperiod = "year"\n'
STEPS = "jump = 2\nlevel_min = 96\nlevel_max = 105\n"
BMS, START = f"[models.bms]\n{STEPS}", 'start = "level"\n'
SIZES = '[models.severity]\nformula = "amount ~ region"\n'
FOLDS, TODAY = "[validation]\nfolds = 2\n", '[decision]\ncurrent = "premium"\n'
RULES = "bottom = 96\ntop = 105\nup = 2\nentry = 100\ndraws = 0\n"
KEEP = "Nothing clearly beats the current tariff on held-out contracts. Keep it."


@cache
def book(history="effect", policies=4000, **features):
    frame = World(history, policies, **features).book(0)
    return frame.assign(flat=frame["rate"] * frame["size"])


@pytest.fixture
def write(tmp_path):
    def written(frame, body, **columns):
        frame.assign(**columns).to_parquet(tmp_path / "b.parquet")
        (tmp_path / "s.toml").write_text(TOP + body)
        return tmp_path / "s.toml"

    return written


@pytest.fixture
def weigh(write):
    def weighed(frame, body, **columns):
        findings = Findings.begin(Plan.read(write(frame, body, **columns)), Log(progress=False))
        findings.weigh(1, None)
        findings.recommendation.chosen = findings.recommendation.verdict.chosen
        return findings

    return weighed


def notes(findings):
    return " ".join(message for _, message in findings.log.notes)


def test_a_tariff_of_counts_does_not_beat_the_exact_pure_premium(weigh):
    found = weigh(book(), BMS + FOLDS + TODAY, premium=book()["truth"])
    assert headline(found) == KEEP
    assert found.recommendation.verdict.gain.value < 0


def test_the_studys_claim_sizes_go_into_the_tariff_that_it_scores_and_proposes(write):
    results = bf.run_study(
        write(book(), BMS + SIZES + FOLDS + TODAY, premium=book()["flat"]), progress=False, workers=1
    )
    panel = bf.Panel(book(), id="policy", period="year")
    model = bf.PurePremium(results.fits["bms"].model, bf.SeverityGLM("amount ~ region"))
    assert "Adopt bms. It clearly beats the current tariff on held-out cost." in str(results)
    quoted = bf.load(results.folder / "plan.json").quote(panel)["premium"]
    assert np.ptp(np.log(quoted / model.fit(panel).plan().quote(panel)["premium"])) < 1e-9
    by_level = results.tables["decision-loss-ratios-by-proposed_level"]
    observed = book().groupby("level")[["amount", "flat"]].sum()
    np.testing.assert_allclose(by_level["current_loss_ratio"], observed["amount"] / observed["flat"])
    assert by_level["proposed_loss_ratio"].std() < by_level["current_loss_ratio"].std()


def test_a_scale_takes_the_claim_sizes_of_its_portfolio(weigh):
    body = '[models.mvnb]\nseverity = "amount ~ region"\n[scales.new]\nmonotone = true\n' + RULES
    found = weigh(book(), body + FOLDS + TODAY, premium=book()["flat"])
    assert headline(found).startswith("Adopt new (optimal).")
    sizes = found.recommendation.plans["new (optimal)"].fit.severity
    assert sizes.params["region[T.c]"] == pytest.approx(np.log(1500 / 2600), abs=3 * sizes.bse["region[T.c]"])


@pytest.mark.parametrize("split", [FOLDS, "[validation]\nrolling_from = 2018\n"])
def test_no_tariff_gains_by_a_trend_or_by_the_unit_of_todays_premium(weigh, split):
    frame = book("none", trend=-0.15).drop(columns="amount")
    body = '[models.glm]\nformula = "claims ~ region + x + year"\n[models.blind]\nmodel = "glm"\n' + split + TODAY
    found = weigh(frame, body, premium=frame["rate"])
    inflated = weigh(frame, body, premium=2000 * frame["rate"] * 1.3 ** (frame["year"] - 2015))
    ranking = found.recommendation.verdict.ranking
    assert headline(found) == KEEP
    pd.testing.assert_frame_equal(inflated.recommendation.verdict.ranking, ranking)
    assert set(ranking["status"]) == {"balanced"}
    assert ranking.loc["blind", "gain"] == pytest.approx(ranking.loc["glm", "gain"], abs=0.1)


@pytest.mark.parametrize(
    "model",
    [
        BMS,
        "[models.kappa_n]\n",
        "[models.mvnb]\n[scales.a]\n" + RULES + "relativities = [2, 1.8, 1.6, 1.4, 1, 1.1, 1.2, 1.3, 1.4, 1.5]\n",
    ],
)
def test_a_tariff_on_which_a_claim_lowers_the_premium_is_ruled_out(weigh, model):
    frame = book("none").drop(columns="amount")
    careful = frame.groupby("policy")["claims"].shift(fill_value=0) > 0
    found = weigh(frame.assign(claims=frame["claims"].mask(careful, 0)), model + FOLDS + TODAY, premium=300.0)
    label = {BMS: "bms", "[models.kappa_n]\n": "kappa_n"}.get(model, "a (as given)")
    assert found.recommendation.verdict.status[label] == "reversed"
    assert not headline(found).startswith(f"Adopt {label}")
    assert "A claim lowers the premium under" in dict(points(found))["Ruled out"]


def test_the_gain_is_split_between_the_factors_and_the_history(weigh):
    frame, body = book("scale", 8000).drop(columns="amount"), BMS + FOLDS + TODAY
    scale, without_x = 1.15 ** (frame["level"] - 100), frame["rate"] * np.exp(-0.3 * frame["x"])
    truth = frame["rate"] * scale

    def expected_gain(premium):
        return 2 * (truth * np.log(truth / (premium * truth.sum() / premium.sum()))).sum()

    of_factors, of_history = (
        expected_gain(without_x * scale),
        expected_gain(frame["rate"] * scale.groupby(frame["year"]).transform("mean")),
    )
    for premium, parts in [(without_x * scale, (of_factors, 0)), (frame["rate"], (0, of_history))]:
        verdict = weigh(frame, body, premium=premium).recommendation.verdict
        assert sum(part.value for part in verdict.split) == pytest.approx(verdict.gain.value)
        for part, true in zip(verdict.split, parts, strict=True):
            assert part.value == pytest.approx(true, abs=3 * part.error + 0.1 * max(parts))


def test_where_the_cost_is_too_noisy_page_one_says_so_and_what_decides(weigh):
    frame = book()
    wild = frame["amount"] * np.random.default_rng(0).lognormal(0, 3, len(frame))
    found = weigh(frame, BMS + FOLDS + TODAY, amount=wild, premium=frame["rate"])
    assert headline(found).startswith("The cost is too noisy to tell bms from the current tariff. The claim counts")
    assert "the current tariff stays until the cost shows a gain" in dict(points(found))["Too noisy"]
    found = weigh(frame, "[models.glm]\n" + BMS + FOLDS, amount=wild)
    assert headline(found).endswith("The claim counts then decide, and they favour bms.")


@pytest.mark.parametrize(
    ("terms", "charged"),
    [
        ("expenses = 400\ncommission = 0.2\n", lambda pure: (pure + 400) / 0.8),
        ("minimum_premium = 350\n", lambda pure: np.maximum(pure, 350)),
        ("expenses = 50\n", lambda pure: pure),  # they are new
    ],
)
def test_no_tariff_gains_by_the_expenses_or_the_minimum_in_todays_premium(weigh, terms, charged):
    frame = book(policies=12_000)
    premium = charged(frame["truth"]) * 1.05 ** (frame["year"] - 2019)
    assert headline(weigh(frame, BMS + SIZES + FOLDS + TODAY + terms, premium=premium)) == KEEP
    worse = weigh(frame, BMS + SIZES + FOLDS + TODAY + terms, premium=charged(frame["flat"]))
    assert headline(worse).startswith("Adopt bms.")


def test_a_gain_that_unstated_expenses_would_explain_gives_a_warning(weigh):
    frame, body = book(policies=12_000), BMS + SIZES + FOLDS + TODAY
    stated = re.search(
        r"a fixed amount of about (\d+) or more", notes(weigh(frame, body, premium=frame["truth"] + 400))
    )
    assert 100 < int(stated[1]) <= 400
    assert "fixed amount" in notes(weigh(frame, body + "expenses = 50\n", premium=frame["truth"] + 400))
    assert "fixed amount" not in notes(weigh(frame, body, premium=frame["flat"]))


def test_a_tariff_must_beat_the_premiums_that_it_would_replace_too(weigh):
    body = "[models.glm]\n" + BMS + FOLDS + '[decision]\ncurrent = "glm"\npremium = "premium"\n'
    assert headline(weigh(book(), body, premium=book()["rate"])).startswith("Adopt bms.")
    assert headline(weigh(book(), body, premium=book()["truth"])).endswith("which it would replace. Keep them.")


def test_no_verdict_rests_on_claim_sizes_that_only_one_side_has(weigh):
    rival = '[models.rival]\nmodel = "glm"\nseverity = "amount ~ region"\n'
    found = weigh(book(), "[models.glm]\n" + rival + FOLDS + '[decision]\ncurrent = "glm"\n')
    assert "the current tariff only their number" in found.recommendation.verdict.unfair
    frame = book()
    unclaimed = frame.groupby("policy")["claims"].sum().idxmin()
    zone = frame["region"].mask(frame["policy"] == unclaimed, "z")
    body = BMS + SIZES.replace("region", "zone") + FOLDS + TODAY
    found = weigh(frame, body, zone=zone, premium=frame["truth"])
    assert headline(found).startswith("No fair comparison")
    assert "cannot give every contract a mean claim" in found.recommendation.verdict.unfair


@pytest.mark.parametrize(
    ("exposures", "earned", "as_given", "remedy"),
    [
        ([1, 1, 0.3, 0.6], "false", lambda years: years, "earned = true"),
        ([1, 1, 0.3, 0.6], "true", lambda years: 1, "earned = false"),
        ([1] * 9 + [5], "false", lambda years: 1, "the premium of the whole contract"),
    ],
)
def test_a_premium_that_is_not_for_its_cover_is_not_scored(tmp_path, exposures, earned, as_given, remedy):
    frame, rng = book("none").drop(columns="amount"), np.random.default_rng(0)
    is_fleet = max(exposures) > 1
    years = rng.choice(exposures, 4000)[frame["policy"]] if is_fleet else rng.choice(exposures, len(frame))
    frame = frame.assign(years=years, claims=rng.poisson(frame["rate"] * years))
    right = years if is_fleet or earned == "true" else 1
    study = TOP + 'exposure = "years"\n[models.glm]\n' + FOLDS + TODAY + f"earned = {earned}\n"
    for factor, fault in [(right, None), (as_given(years), remedy)]:
        frame.assign(premium=frame["rate"] * factor).to_parquet(tmp_path / "b.parquet")
        (tmp_path / "s.toml").write_text(study)
        findings = Findings.begin(Plan.read(tmp_path / "s.toml"), Log(progress=False))
        findings.weigh(1, None)
        unfair = findings.recommendation.verdict.unfair
        assert headline(findings) == KEEP if fault is None else fault in unfair


def test_a_category_with_no_claims_is_named_in_the_headline_and_raises_no_false_alarm(weigh):
    frame = book().drop(columns="amount")
    unclaimed = frame.groupby("policy")["claims"].sum().nsmallest(12).index
    found = weigh(
        frame,
        BMS + FOLDS + TODAY,
        region=frame["region"].mask(frame["policy"].isin(unclaimed), "z"),
        premium=frame["rate"],
    )
    assert headline(found).endswith("First mend its fit, which gives some policies a premium that cannot be charged.")
    assert found.recommendation.verdict.contest.contracts == len(frame)


def test_inflation_rules_out_no_tariff_on_later_years_and_the_warning_says_so(weigh):
    frame, body = book(), BMS + "rating_from = 2016\n" + SIZES + "[validation]\nrolling_from = 2018\n" + TODAY
    found = weigh(frame, body, amount=frame["amount"] * 1.15 ** (frame["year"] - 2015), premium=frame["flat"])
    assert headline(found).startswith("Adopt bms.")
    assert re.search(r"'bms' predicts [678]\d\.\d% of the cost\. That may be chance or a trend", notes(found))
    assert "which rules" not in notes(found)


def test_open_claims_are_left_out_with_a_warning_and_nil_claims_and_recoveries_are_not(weigh):
    frame = book()
    claimed = frame.index[frame["claims"] > 0]
    amount = frame["amount"].copy()
    amount[claimed[:7]], amount[claimed[7:20]], amount[claimed[20:25]] = np.nan, 0.0, -300.0
    found = weigh(frame, BMS + FOLDS, amount=amount)
    assert found.recommendation.verdict.contest.contracts == len(frame) - 7
    assert "'amount' is empty on 7 of the rows with a claim" in notes(found)


def test_the_amounts_may_be_named_and_must_be_those_of_the_models(weigh):
    frame = book().rename(columns={"amount": "paid"})
    assert weigh(frame, BMS + FOLDS).recommendation.verdict.contest.cost is None
    assert weigh(frame, BMS + FOLDS + '[decision]\namount = "paid"\n').recommendation.verdict.contest.cost is not None
    with pytest.raises(ValueError, match="amount is 'flat', and the model 'severity' prices 'amount'"):
        weigh(book(), BMS + SIZES + FOLDS + '[decision]\namount = "flat"\n')


def test_todays_scale_starts_from_todays_levels_and_has_the_proposals_factors(weigh):
    frame = book(in_force=True).drop(columns="amount")
    model = bf.BMS("claims ~ region + x", jump=2, level_min=96, level_max=105, start="level")
    same = model.fit(bf.Panel(frame, id="policy", period="year")).scale.relativities.tolist()
    current = f"[models.mvnb]\n[scales.current]\n{RULES}relativities = {same}\n"
    found = weigh(frame, BMS + START + current + FOLDS + '[decision]\nlevel = "level"\nproposed = "bms"\n')
    verdict = found.recommendation.verdict
    assert verdict.plans["current (as given)"].start == "level"
    assert headline(found) == KEEP
    assert "mvnb does not start from them" in notes(found)


def test_nothing_is_adopted_against_a_current_model_that_lacks_the_levels(weigh):
    body = BMS + START + '[models.old]\nmodel = "bms"\n' + STEPS + FOLDS + '[decision]\ncurrent = "old"\n'
    found = weigh(book(in_force=True), body)
    assert headline(found).startswith("No fair comparison with the current tariff exists")
    assert 'Add start = "level"' in dict(points(found))["Not comparable"]


def test_a_premium_that_knew_the_outcome_is_scored_where_it_can_be_or_not_at_all(weigh):
    frame = book(lapses=True)
    by_policy = frame.groupby("policy")["truth"]
    found = weigh(frame, BMS + SIZES + FOLDS + TODAY, premium=by_policy.transform("last"))
    assert found.recommendation.verdict.contest.contracts == (frame["year"] == 2019).sum()
    assert (headline(found), "'premium' repeats" in notes(found)) == (KEEP, True)
    found = weigh(frame, BMS + FOLDS + TODAY, premium=by_policy.shift(-1).fillna(frame["truth"]))
    assert headline(found).startswith("No fair comparison with the current tariff exists")


def test_a_tariff_that_starts_from_todays_level_is_ruled_out(weigh):
    frame = book(in_force=True)
    level = frame.groupby("policy")["level"].transform("last")
    found = weigh(frame, BMS + START + SIZES + FOLDS + TODAY, level=level, premium=frame["truth"])
    assert found.recommendation.verdict.status["bms"] == "hindsight"
    assert headline(found).startswith("No candidate is sound")


def test_a_check_reconciles_the_levels_and_reads_them_as_each_tariff_will(write):
    frame = book(in_force=True, policies=500)
    assert "follow the rules of 'bms' at all 2,000 renewals" in check_study(write(frame, BMS + START))
    slipped = frame["level"] + ((frame["policy"] == 7) & (frame["year"] == 2019))
    with pytest.warns(bf.BmsfitWarning, match="part from the rules of 'bms' at 1 of 2,000 renewals"):
        assert re.search(r"^7 +2019 ", check_study(write(frame, BMS + START, level=slipped)), re.MULTILINE)
    for model in (BMS, "[models.table]\nscale = 'italy'\n"):
        with pytest.raises(bf.DataError, match=r"In \[models\..*'level' has no level of this scale in row"):
            check_study(write(frame, model + START, level=frame["level"] + 0.5))
    with pytest.raises(bf.DataError, match="'level' has a level far from the others in row"):
        check_study(write(frame, "[models.mvnb]\n" + START, level=frame["level"].mask(frame.index == 0, 9999)))


@pytest.mark.skipif("BMSFIT_DATA" not in os.environ, reason="needs the real panels")
def test_the_french_levels_part_from_the_legal_rules_as_plain_arithmetic_finds(tmp_path):
    folder = Path(os.environ["BMSFIT_DATA"])
    (tmp_path / "s.toml").write_text(
        f"format = 4\nformula = 'claims ~ 1'\n[data]\nfile = '{folder / 'fremotor1prem0304a.rda'}'\nid = 'IDpol'\n"
        f"period = 'Year'\nduplicates = 'first'\nclaims = '{folder / 'fremotor1sev0304a.rda'}'\n"
        "claim_date = 'OccurDate'\n[models.mvnb]\n[scales.current]\nnamed = 'france'\n"
        "[decision]\nlevel = 'BonusMalus'\n"
    )
    findings = Findings.begin(Plan.read(tmp_path / "s.toml"), Log(progress=False))
    wide = findings.panel.frame.pivot(index="IDpol", columns="Year", values=["BonusMalus", "claims"]).dropna()
    (old, new), claims = wide["BonusMalus"].round().to_numpy().T, wide["claims"][2003].to_numpy()
    due = np.clip(np.where(claims > 0, old * 1.25**claims, old * 95 / 100) // 1, 50, 350)
    hidden = ((old == 50) & (claims > 0)) | ((old > 100) & (claims == 0))  # where earlier years count too
    parted = wide.index.isin(findings.levels.reconciled.parted.index)
    np.testing.assert_array_equal(parted[~hidden], (due != new)[~hidden])
    assert parted.mean() > 0.5
    assert f"at {parted.sum():,} of {len(wide):,} renewals" in notes(findings)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_crowded_decision_prints_on_four_pages(write, tmp_path):
    frame = book(in_force=True, lapses=True, policies=1500)
    models = "".join(f'[models."step scale number {n}"]\nmodel = "bms"\njump = "{n}-{n + 1}"\n' for n in range(2, 13))
    columns = {f"column {n}": frame["policy"] % size for n, size in enumerate([19, 18, 12, 9, 5, 3])}
    decision = f'{TODAY}level = "level"\ncap = 0.1\nyears = 15\nexpenses = 20\nby = {list(columns)}\n'
    study = write(frame, models + SIZES + FOLDS + decision, premium=frame["flat"], **columns)
    page = bf.run_study(study, progress=False, workers=1).folder / "decision.html"
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags = [*flags.split(), f"user-data-dir={tmp_path / 'profile'}", f"print-to-pdf={tmp_path / 'page.pdf'}"]
    subprocess.run(["chromium", *(f"--{flag}" for flag in flags), page.as_uri()], check=True, capture_output=True)
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 4
    assert "Appendix" not in page.read_text("utf-8")
