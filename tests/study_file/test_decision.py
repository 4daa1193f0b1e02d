import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy
from statsmodels.genmod.families import Tweedie

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
GUIDE = (Path(__file__).parents[2] / "docs" / "book-in-force.md").read_text("utf-8")
FORMULA = "claims ~ business + offset(log(tariff_rate))"
BOOK = f"""\
format = 2
formula = "{FORMULA}"
[data]
file = "book.parquet"
id = "policy"
period = "start"
exposure = "exposure"
renewal_months = 12
"""
BMS = '[models.bms]\nstart = "level"\njump = 2\nlevel_min = 95\nlevel_max = 106\n'
SCALE = '[models.mvnb]\n[scales.a]\nbottom = 95\ntop = 106\nup = 2\nentry = 100\nstart = "level"\ndraws = 0\n'
FOLDS = "[validation]\nfolds = 2\n"


@pytest.fixture(scope="module")
def book():
    return bf.datasets.simulate_book(policies=2500)


@pytest.fixture
def run(book, tmp_path, monkeypatch):
    """Run a study of the book, with more columns. The plots are left blank, as they take most of the time."""
    monkeypatch.setattr("bmsfit.report.document.Plot.of", classmethod(lambda cls, name, *_, **__: cls(name, "", "")))

    def study(more, **columns):
        book.frame.assign(**columns).to_parquet(tmp_path / "book.parquet")
        (tmp_path / "s.toml").write_text(BOOK + more)
        return bf.run_study(tmp_path / "s.toml", workers=1, progress=False)

    return study


def words(results, section=None):
    page = results.report.read_text("utf-8")
    page = re.search(rf'<section id="section-{section}">.*?</section>', page, re.DOTALL)[0] if section else page
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_the_guide_recovers_the_true_parameters_from_the_files(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)), names)
    results, rows = names["results"], names["rows"]
    effects, severity = results.fits["mvnb"], results.fits["severity"]
    assert (np.abs(effects.params - [0.1, 0.3, 1.5]) < 3 * effects.bse).all()
    assert abs(severity.params["Intercept"] - np.log(2500)) < 3 * severity.bse["Intercept"]
    stay = float(re.search(r"Policies stay ([\d.]+) years", words(results))[1])
    assert stay == pytest.approx(1 / (1 - 0.92 * 0.98), rel=0.1)
    shares = results.tables["repriced-optimal"]["probability"]
    in_force = results.tables["decision-by-current_level"]["share"]
    np.testing.assert_allclose(shares, in_force, atol=0.02)  # the book is in its steady state
    assert (results.notes, "Adopt repriced (optimal)." in words(results, 1)) == ((), True)

    command = re.search(r"```sh\nbmsfit (.*?)```", GUIDE, re.DOTALL)[1].replace("\\\n", "")
    assert cli(*shlex.split(command))[0] == 0
    renewals = pd.read_excel("renewals.xlsx", engine="openpyxl").set_index("policy")
    last = rows[rows["start"] >= rows["policy"].map(pd.to_datetime(renewals["last_period"]))].groupby("policy")
    step = np.where(last["claims"].sum() > 0, 2 * last["claims"].sum(), -1)
    assert renewals["level"].sort_index().tolist() == (last["level"].first() + step).clip(95, 106).tolist()


def test_a_scale_and_todays_premiums_are_scored_on_what_they_were_not_built_from(run, book):
    results = run(SCALE + FOLDS + '[decision]\npremium = "premium"\n')
    frame, scale = book.frame, bf.Scale.step(106, 2, bottom=95, entry=100)
    fold = bf.cross_validate({"glm": bf.CountGLM(FORMULA)}, book, folds=2, workers=1, progress=False).fold
    before = frame["start"].dt.strftime("%m%d") < frame["first_insured"].dt.strftime("%m%d")
    year = frame["start"].dt.year - before
    earned = frame["premium"] * frame["exposure"]
    deviances = {"a (optimal)": 0.0, "Today's premium": 0.0}
    on_counts = 0.0
    for held in ((fold == label).to_numpy(dtype=bool) for label in (1, 2)):
        fit = bf.MVNB(FORMULA).fit(book.select(~held))
        relativity = frame["level"].map(bf.relativities(scale, fit.portfolio()).table["relativity"])
        rated = (
            frame["exposure"] * frame["tariff_rate"] * np.exp(fit.params["business"] * frame["business"]) * relativity
        )
        rows = frame.assign(**dict(zip(deviances, (rated, earned), strict=True)))[held]
        table = rows.groupby([rows["policy"], year[held]])[["exposure", "claims", "amount", *deviances]].sum()
        totals = table.groupby(level=1).transform("sum")
        for name in deviances:
            cost, premium = (
                own / table["exposure"] for own in (table["amount"], table[name] * totals["amount"] / totals[name])
            )
            deviances[name] += Tweedie(var_power=1.5).deviance(cost, premium, var_weights=table["exposure"])
        n, m = table["claims"], table["a (optimal)"] * totals["claims"] / totals["a (optimal)"]
        on_counts += 2 * (xlogy(n, n / m) - n + m).sum()
    ranking = results.tables["decision-ranking"]
    assert ranking.loc[list(deviances), "deviance"].to_dict() == pytest.approx(deviances)
    assert ranking.loc["a (optimal)", "claims_deviance"] == pytest.approx(on_counts)
    assert np.isnan(ranking.loc["Today's premium", "claims_deviance"])  # it is money
    gain = ranking.loc["a (optimal)", "gain"]
    assert gain == pytest.approx(deviances["Today's premium"] - deviances["a (optimal)"], rel=1e-4)
    assert f"is {gain:,.1f} below" in words(results, 1)


def test_page_one_and_the_exported_files_tell_the_same_premiums(run, book):
    results = run(BMS + FOLDS + '[decision]\npremium = "premium"\nincome = 0.03\n')
    fit, folder = results.fits["bms"], results.folder
    policies = pd.read_csv(folder / "premium-impact.csv", index_col="policy")
    last = book.frame.groupby("policy").last().loc[policies.index]
    tables = pd.read_excel(folder / "proposal.xlsx", sheet_name=None, engine="openpyxl")
    base = tables["base"]["value"][0] * last["tariff_rate"] * tables["factor-1"]["multiplier"][0] ** last["business"]
    relativity = tables["relativities"].set_index("level")["relativity"]
    np.testing.assert_allclose(policies["proposed"], base * last["level"].map(relativity))
    assert policies["proposed"].sum() == pytest.approx(1.03 * last["premium"].sum())
    path = results.tables["decision-customers"].loc["Claims in years 1 and 3"]
    assert path["level"].tolist() == [100, 102, 101, 103, 102, 101]
    np.testing.assert_allclose(path["premium"], base.median() * relativity[path["level"]])
    assert f"{(policies['change'] > 0.1).mean():.0%} of the policies pay over 10% more" in words(results, 1)
    assert json.loads((folder / "record.json").read_text())["proposal"] == "bms"
    assert results.tables["bms-estimates"].loc["business", "multiplier"] == pytest.approx(
        np.exp(fit.params["business"])
    )


def test_if_todays_premiums_are_already_right_the_report_says_keep_them(run, book):
    fit = bf.BMS(FORMULA, start="level", jump=2, level_min=95, level_max=106).fit(book)
    right = fit.predict(book) / book.frame["exposure"] * 3000 * 1.1 ** book.frame["start"].dt.year.sub(2019)
    results = run(BMS + "[models.glm]\n" + FOLDS + '[decision]\npremium = "premium"\n', premium=right)
    assert "Nothing clearly beats the current tariff on held-out contracts. Keep it." in words(results, 1)


def test_premiums_known_only_for_the_last_contracts_are_compared_on_those(run, book):
    recent = book.frame["premium"].where(book.frame["start"] >= "2024-01-01")
    results = run(BMS + FOLDS + '[decision]\npremium = "premium"\n', premium=recent)
    opens = book.internal.layout.opening & recent.notna()
    assert list(results.tables["decision-ranking"].index) == ["bms", "Today's premium"]
    assert f"on {opens.sum():,} held-out contracts" in words(results, 1)


def test_a_model_that_fails_or_is_out_of_balance_is_named_and_not_recommended(run, book):
    more = '[models.rare]\nmodel = "glm"\nformula = "claims ~ rare"\n[models.low]\nmodel = "glm"\n'
    more += 'formula = "claims ~ 0 + business + offset(log(tariff_rate / 2))"\n'
    results = run(
        BMS + more + FOLDS + '[decision]\nproposal = "low"\ncurrent = "bms"\n', rare=1 * (book.frame["policy"] == 2)
    )
    page = words(results, 1)
    assert "The proposal, low, is not recommended: its premiums do not add up" in page
    assert re.search(r"low predicts \d\d\.\d% of the held-out claims\. rare failed in the validation", page)


def test_a_claim_is_worded_as_the_ceiling_lets_it_cost(run):
    results = run("[models.bms]\njump = 4\nlevel_min = 100\nlevel_max = 102\n")
    cost = np.expm1(2 * results.fits["bms"].params["gamma0"])
    assert f"a claim leads to level 102 ({cost:+.1%}) and a claim-free year changes nothing" in words(results)
    assert "No tariff was tested on held-out contracts" in words(results, 1)


def test_a_scales_own_relativities_are_told_apart_from_the_optimal_ones(run):
    own = f"relativities = {[0.9] * 5 + [1.0] + [1.2] * 6}\n"
    results = run(SCALE.replace("scales.a", "scales.current") + own + "[validation]\nrolling_from = 2024\n")
    assert "Its own relativities run from 0.90 at level 95 to 1.20 at level 101. Optimised for" in words(results)
    ranking = results.tables["decision-ranking"]
    assert ranking.loc["current (as given)", "gain"] == 0 < ranking.loc["current (optimal)", "gain"]


def test_each_warning_stands_once_and_those_on_the_proposal_first(run):
    model = '[models.{}]\nmodel = "bms"\nstart = "level"\nlevel_min = 95\n{}\n'
    more = model.format("other", 'level_max = 106\njump = "8-9"') + model.format(
        "mine", 'jump = 2\nlevel_max = "101-102"'
    )
    results = run(more + FOLDS + '[decision]\nproposal = "mine"\n')
    page = words(results).partition("The study file, s.toml")[0]
    mine, other = "level_max = 102 is on the edge", "jump = 8 is on the edge"
    assert (page.count(mine), page.count(other)) == (1, 1)
    assert page.index("These bear on the decision") < page.index(mine) < page.index("other parts") < page.index(other)
