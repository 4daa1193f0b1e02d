from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf

SAMPLE = Path(__file__).parent / "format_2"
FORMULA = "claims ~ business + offset(log(tariff_rate))"


def prepared(rows="policy > 0", claims="paid > 0"):
    """The study's data, by pandas alone."""
    frame = pd.concat(pd.read_csv(file, parse_dates=["start"]) for file in sorted(SAMPLE.glob("contracts_*.csv")))
    frame = frame.drop_duplicates().query(rows).fillna({"region": "unknown"})
    claims = pd.read_csv(SAMPLE / "claims.csv", parse_dates=["date"]).query(claims)
    totals = claims.groupby(["policy", "date"])["paid"].agg(claims="size", paid="sum")
    frame = frame.merge(pd.read_csv(SAMPLE / "policies.csv", parse_dates=["first_insured"]))
    frame = frame.join(totals, on=["policy", "start"]).fillna({"claims": 0, "paid": 0})
    return bf.Panel(
        frame, id="policy", period="start", exposure="exposure", first_period="first_insured", renewal_months=12
    )


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
def test_a_study_of_format_2_means_what_it_meant(tmp_path):
    results, panel = (
        bf.run_study(SAMPLE / "study.toml", output=tmp_path / "out", workers=1, progress=False),
        prepared("policy != 7"),
    )
    limits = {"max_spread": 3, "max_rise": 0.8, "smoothing": 10}
    models = {
        "bms": bf.BMS(FORMULA, start="level", jump=range(2, 4), level_min=95, level_max=106),
        "table": bf.TableBMS(FORMULA, start="level", levels=4, entry=2, seed=1, **limits),
        "mvnb": bf.MVNB(FORMULA, by_rate=True),
        "severity": bf.SeverityGLM("paid ~ 1", large_loss=8000),
    }
    assert {name: fit.model for name, fit in results.fits.items()} == models
    effects = models["mvnb"].fit(panel)
    np.testing.assert_allclose(results.fits["mvnb"].params, effects.params, rtol=1e-5)

    counts = {name: models[name] for name in ("bms", "mvnb")}
    held = bf.cross_validate(
        counts, panel, holdout="policy % 3 == 0", severity=models["severity"], workers=1, progress=False
    )
    np.testing.assert_allclose(results.tables["validation"]["deviance"], held.table["deviance"], rtol=1e-6)
    np.testing.assert_allclose(results.tables["validation-amounts"]["balance"], held.amounts()["balance"], rtol=0.02)
    assert results.tables["decision-ranking"].loc["today (as given)", "gain"] == 0

    observed = results.tables["actual-vs-expected-region"].loc["bms"].loc["claims"]["observed"]
    assert observed.to_dict() == panel.frame.groupby("region")["claims"].sum().to_dict()

    scale, stay = bf.Scale.step(106, 2, bottom=95, entry=100), bf.Sojourn.estimate(panel, tail_lapse=0.1)
    tariff = bf.relativities(scale, effects.portfolio(term=1), linear=True, sojourn=stay)
    options = {"cap": (0.1, 0.3), "income": 0.02, "level": "level", "renewal": True, "in_force": "2025-06-30"}
    impact = bf.premium_impact(
        panel, "premium", bf.RatingPlan(effects, tariff, start="level").rebalanced(panel), **options
    )
    np.testing.assert_allclose(results.tables["decision-by-region"], impact.by("region"), rtol=1e-5)
    np.testing.assert_allclose(results.tables["decision-projection"], impact.project(3), rtol=1e-5)
    assert (
        bf.load(results.folder / "tariffs" / "learnt-optimal.json")
        .levels(panel)
        .equals(results.fits["table"].levels(panel))
    )
