"""The options of ``bmsfit relativities`` for terms, driving counts, classes and national scales."""

import json

import pandas as pd
import pytest

import bmsfit as bf

STEP, SCALE = ("--top", 5, "--up", 2), bf.Scale.step(5, 2)
CLASSES = ("--rates", "0.1,0.5", "--variance", 0.8)
PORTFOLIO = bf.Portfolio([0.1, 0.5], effect=bf.GammaEffect(0.8))


@pytest.fixture
def run(cli):
    def as_json(*arguments):
        status, out, err = cli("relativities", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return as_json


def test_saved_fits_take_a_term_a_driving_count_and_a_sojourn_from_the_data(run, tmp_path):
    panel = bf.datasets.simulate_bms(seed=0, policies=1500)
    priced, moving = (bf.MVNB(f"{count} ~ region").fit(panel) for count in ("claims", "all_claims"))
    priced.save(tmp_path / "priced.json")
    moving.save(tmp_path / "moving.json")
    panel.frame.to_csv(tmp_path / "book.csv", index=False)
    files = (
        "--fit",
        tmp_path / "priced.json",
        "--driven-by",
        tmp_path / "moving.json",
        "--data",
        tmp_path / "book.csv",
    )
    found = run(*STEP, *files, "--term", 0.5, "--draws", 3, "--sojourn", "data", "--tail-lapse", 0.2)
    portfolio = priced.portfolio(panel, driven_by=moving, term=0.5)
    expected = bf.relativities(SCALE, portfolio, sojourn=bf.Sojourn.estimate(panel, tail_lapse=0.2))
    assert (found["hmse"], found["note"]) == (pytest.approx(expected.hmse), portfolio.note)


def test_a_file_gives_each_class_its_variance_and_driving_rate(run, tmp_path):
    (tmp_path / "classes.csv").write_text("class,rate,variance,driving_rate\nyoung,0.2,0.4,0.5\nold,0.1,0.9,0.2\n")
    by_class = ("--sojourn", "nb:7", "--class-entry", "young:4", "--class-sojourn", "young:geometric:3")
    found = run(*STEP, "--classes", tmp_path / "classes.csv", "--driving-rho", 0.7, *by_class, "--linear")
    effects = [bf.GammaEffect(0.4), bf.GammaEffect(0.9)]
    portfolio = bf.Portfolio(
        [0.2, 0.1], effect=effects, driven_by=bf.Portfolio([0.5, 0.2], effect=effects), driving_rho=0.7
    )
    stay = bf.Sojourn.negative_binomial(7).with_classes(entry=[4, None], sojourn=[bf.Sojourn.geometric(3), None])
    assert found["hmse"] == pytest.approx(bf.relativities(SCALE, portfolio, sojourn=stay, linear=True).hmse)


def test_curves_by_claim_rate_and_the_bayes_premium_are_added(run):
    found = run(
        "--scale", "brazil", *CLASSES, "--evaluate", "--efficiency", 0.1, "--sojourn", "uniform:1", "--bayes-years", 0
    )
    assert found["by_rate"][0]["average_premium"] == pytest.approx(0.6565, abs=2e-4)
    assert found["by_rate"][0]["age_corrected_average_premium"] == pytest.approx(1)
    assert found["bayes"][0]["hmse"] == pytest.approx(0.8 * (0.1**2 + 0.5**2) / 2)


def test_scales_are_compared(cli, tmp_path):
    options = ("--compare", "belgium, brazil", "--special-rule", "--output", tmp_path / "scales.csv")
    status, out, err = cli("relativities", *CLASSES, *options)
    assert (status, err, "rsal" in out) == (0, "", True)
    expected = bf.compare_scales(
        {"belgium": bf.Scale.named("belgium", special_rule=True), "brazil": "brazil"}, PORTFOLIO
    )
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "scales.csv", index_col=0), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--term", 2), "leave out --term"),
        (("--special-rule",), "Only the scale belgium"),
        (("--compare", "italy"), "leave out --top, --up"),
        (("--driving-rho", 0.5), "needs its rates"),
        (("--driving-rates", 0.5), "as many --driving-rates"),
        (("--class-entry", "0:3"), "With no --sojourn"),
        (("--sojourn", "nb:5", "--class-sojourn", "0:3"), "as in young:negative_binomial:4"),
        (("--sojourn", "data"), "Add --portfolio and --data"),
        (("--tail-lapse", 0.1), "leave out --tail-lapse"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(cli, options, message):
    status, _, err = cli("relativities", *STEP, *CLASSES, *options)
    assert status == 2
    assert message in err


@pytest.fixture
def extract(tmp_path):
    """A synthetic book with older policies, and its claims in a file of their own. `read` gives it as a panel."""
    frame = bf.datasets.simulate_bms(seed=0, policies=1500).frame
    frame["since"] = frame.groupby("policy")["year"].transform("min") - frame["policy"] % 3
    frame[["policy", "year", "exposure", "region", "since"]].to_csv(tmp_path / "book.csv", index=False)
    claims = frame.loc[frame.index.repeat(frame["all_claims"]), ["policy", "year"]]
    claims["cover"] = ["own" if number % 3 else "other" for number in range(len(claims))]
    claims.to_csv(tmp_path / "claims.csv", index=False)
    roles = {"id": "policy", "period": "year", "exposure": "exposure", "first_period": "since"}
    return lambda **rules: bf.read_panel(tmp_path / "book.csv", **roles, claims=tmp_path / "claims.csv", **rules)


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_the_data_are_read_by_the_fits_rules_and_keep_their_first_periods(run, extract, tmp_path):
    panel = extract(where="region != 'north'", claim_type="cover")
    priced, moving = (bf.MVNB(f"{count} ~ region").fit(panel) for count in ("claims_own", "claims"))
    priced.save(tmp_path / "priced.json")
    moving.save(tmp_path / "moving.json")
    fits = ("--portfolio", tmp_path / "priced.json", "--driven-by", tmp_path / "moving.json", "--draws", 0)
    files = ("--data", tmp_path / "book.csv", "--claims", tmp_path / "claims.csv", "--sojourn", "estimate")
    for flags, book in [
        ((), panel),
        (("--where", "region == 'east'"), extract(where="region == 'east'", claim_type="cover")),
    ]:
        expected = bf.relativities(SCALE, priced.portfolio(book, driven_by=moving), sojourn=bf.Sojourn.estimate(book))
        assert run(*STEP, *fits, *files, *flags)["hmse"] == pytest.approx(expected.hmse)


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_driving_fit_that_counted_other_claims_is_a_warning(cli, extract, tmp_path):
    bf.MVNB("claims ~ region").fit(extract(claim_where="cover == 'own'")).save(tmp_path / "priced.json")
    bf.MVNB("claims ~ region").fit(extract()).save(tmp_path / "moving.json")
    fits = ("--portfolio", tmp_path / "priced.json", "--driven-by", tmp_path / "moving.json", "--draws", 0)
    files = ("--data", tmp_path / "book.csv", "--claims", tmp_path / "claims.csv")
    assert (
        "For --driven-by: The fit counted claims with claim_where=None" in cli("relativities", *STEP, *fits, *files)[2]
    )
    assert "There is no --data, so leave out --claims" in cli("relativities", *STEP, *CLASSES, *files[2:])[2]
