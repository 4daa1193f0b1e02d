"""Large losses, pure premiums and actual against expected, from files to the commands and a study's report."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bmsfit as bf
from bmsfit.study_file.run import check_study
from tests.books import CAP, book

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
STUDY = """
format = 2
formula = "claims ~ region"
[data]
file = "contracts.csv"
claims = "claims.csv"
claim_amount = "amount"
id = "policy"
period = "year"
exposure = "exposure"
[models.glm]
[models.kappa_n]
[models.sizes]
model = "severity"
formula = "amount ~ 1"
large_loss = 10000
[models.frequency_severity]
severity = "amount ~ 1"
copula = "independent"
[validation]
folds = 2
severity = "sizes"
[checks]
by = ["year", "level", "size"]
against = "tariff"
[scales.ireland]
named = "ireland"
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Most claims of the last year are not yet reported."""
    folder, (frame, claims) = tmp_path_factory.mktemp("money"), book(500)
    claims = claims[(claims["year"] < 2019) | (claims.index % 3 == 0)]
    frame.drop(columns=["claims", "amount"]).to_csv(folder / "contracts.csv", index=False)
    claims.to_csv(folder / "claims.csv", index=False)
    arguments = [folder / "contracts.csv", "--claims", folder / "claims.csv", "--claim-amount", "amount"]
    return folder, claims, [*arguments, "--id", "policy", "--period", "year", "--exposure", "exposure"]


def test_fit_and_check_cap_the_claims_of_a_claim_file(cli, files):
    folder, claims, data = files
    model = ["--formula", "claims ~ region", "--model", "frequency-severity", "--severity", "amount ~ 1"]
    status, out, err = cli("fit", *data, *model, "--large-loss", CAP, "--json", "--save", folder / "fit.json")
    assert status == 0 and "in 2019" in err and "reported" in err
    assert json.loads(out)["cost"]["excess"] == pytest.approx((claims["amount"] - CAP).clip(lower=0).sum())
    outputs = ["-o", folder / "check.xlsx", "--plot", folder / "check.svg", "--against", "tariff"]
    status, out, _ = cli("check", folder / "fit.json", *data, "--by", "year,size", "--bands", 4, *outputs, "--json")
    tables = {name: pd.DataFrame(rows) for name, rows in json.loads(out).items()}
    assert_allclose(tables["by year"]["observed_amount"], claims.groupby("year")["amount"].sum())
    assert len(tables["by size"]) == 4 and "<svg" in (folder / "check.svg").read_text()
    assert_allclose(tables["double lift"][["observed", "predicted", "against"]].sum(), claims["amount"].sum())
    assert list(pd.read_excel(folder / "check.xlsx", sheet_name=None)) == list(tables)
    assert "Lift of the cost" in cli("check", folder / "fit.json", *data)[1]
    status, _, err = cli("check", folder / "fit.json", *data, "--by", "regoin")
    assert status == 2 and "Did you mean 'region'?" in err


def test_cv_scores_pure_premiums(cli, files):
    more = ["--model", "glm,mvnb,severity", "--severity", "amount ~ 1", "--large-loss", CAP, "--folds", 2]
    status, out, _ = cli("cv", *files[2], "--formula", "claims ~ 1", *more, "--workers", 1, "--no-progress", "--json")
    found = json.loads(out)
    assert status == 0 and {row["model"] for row in found["amounts"]} == {"glm", "mvnb"} and "mvnb" in found["verdict"]


def test_a_study_reports_money_against_what_was_observed(files):
    folder, claims, _ = files
    (folder / "study.toml").write_text(STUDY)
    results = bf.run_study(folder / "study.toml", workers=1, progress=False)
    tables, cost = results.tables, claims["amount"].sum()
    assert sum("in 2019" in note for note in results.notes) == 1
    assert tables["large-losses"].loc["sizes", "premiums"] == pytest.approx(cost)
    balance = tables["balance"].loc[("frequency_severity", "amount")]
    assert balance["observed"] == pytest.approx(cost) and balance["balance"] < 0.9
    assert (tables["ireland-measures"]["observed_balance"] < 0.9).all()
    assert set(tables["validation-amounts"].index) == {"glm", "kappa_n", "frequency_severity"}
    assert tables["validation-amounts"]["status"].tolist() == ["balanced", "balanced", "unbalanced"]
    assert list(tables["actual-vs-expected-level"].index.unique("model")) == ["kappa_n"]
    assert_allclose(tables["actual-vs-expected-year"].loc[("glm", "claims"), "observed"], claims.groupby("year").size())
    assert tables["lift-amounts"]["observed"].sum() == pytest.approx(cost) and "against" in tables["double-lift"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"size"]', '"sise"]', r"\[checks\].*Did you mean 'size'"),
        ('against = "tariff"', 'against = "glm2"', r"\[checks\].*no column 'glm2'"),
        ('severity = "sizes"', 'severity = "glm"', r"\[validation\].*severity cannot be 'glm'"),
        ('formula = "amount ~ 1"', 'formula = "amount ~ claims"', r"\[validation\].*not known when a premium is set"),
        ("10000", "-1", r"\[models.sizes\].*large_loss"),
    ],
)
def test_a_study_s_mistakes_are_found_before_any_fit(files, old, new, message):
    (path := files[0] / "wrong.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(ValueError, match=message):
        check_study(path)


def test_a_study_warns_of_a_count_model_that_falls_short(files):
    study = (
        STUDY.partition("[models.glm]")[0] + '[models.glm]\nformula = "claims ~ 0 + I(size - 1.25) + offset(log(0.3))"'
    )
    (path := files[0] / "short.toml").write_text(study)
    results = bf.run_study(path, progress=False)
    balance = results.tables["balance"]["balance"].item()
    assert balance < 0.8 and any(f"{balance:.1%} of the observed claims" in note for note in results.notes)
