"""The keys of a scale's section for terms, driving counts, classes and national scales."""

import numpy as np
import pytest

import bmsfit as bf

pytestmark = pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")

STUDY = """\
format = 2
formula = "claims ~ region"
data = { file = "book.csv", id = "policy", period = "year", exposure = "exposure" }
models.bms = { scope = "all_claims", jump = 2, level_min = 97, level_max = 105 }
models.cover = { model = "mvnb" }
models.every = { model = "mvnb", formula = "all_claims ~ region" }

[scales.new]
"""


@pytest.fixture
def run(tmp_path):
    panel = bf.datasets.simulate_bms(seed=0, policies=1000)
    panel.frame.to_csv(tmp_path / "book.csv", index=False)

    def with_keys(keys):
        (tmp_path / "s.toml").write_text(STUDY + keys)
        return bf.run_study(tmp_path / "s.toml", output=tmp_path / "out", workers=1, progress=False)

    return with_keys


def test_the_keys_reach_the_calculators(run):
    results = run(
        'fit = "bms"\ndriven_by = "every"\nterm = 0.5\nlinear = true\nsojourn = "data"\ntail_lapse = 0.2\ndraws = 3\n'
        'bayes_years = 5\nclasses."region=north" = { entry = 102, sojourn = { geometric = 3 } }\n'
        '[scales.belgian]\nnamed = "belgium"\nspecial_rule = true\nportfolio = "cover"\ndraws = 0\n'
    )
    fits, frame = results.fits, bf.datasets.simulate_bms(seed=0, policies=1000).frame
    panel = bf.Panel(frame, id="policy", period="year", exposure="exposure")
    own = {"entry": {"region=north": 102}, "sojourn": {"region=north": bf.Sojourn.geometric(3)}}
    stay = bf.Sojourn.estimate(panel, tail_lapse=0.2).with_classes(**own)
    portfolio = fits["cover"].portfolio(panel, driven_by=fits["every"], term=0.5)
    expected = {
        "new": bf.relativities(fits["bms"].scale, portfolio, sojourn=stay, linear=True),
        "belgian": bf.relativities(bf.Scale.named("belgium", special_rule=True), fits["cover"].portfolio()),
    }
    for name, tariff in expected.items():
        np.testing.assert_allclose(results.tables[f"{name}-optimal"]["relativity"], tariff.table["relativity"])
    bayes = results.tables["new-measures"].loc["Bayes premium, after 5 years", "hmse"]
    assert bayes == pytest.approx(bf.evaluate_bayes(portfolio, 5).loc[5, "hmse"])
    assert "an exposure of 0.5" in (results.folder / "report.html").read_text(encoding="utf-8")
    assert (results.folder / "plots" / "new-efficiency.svg").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('portfolio = "cover"', "name it as driven_by"),
        ('driven_by = "bms"', "must name a model with a random effect"),
        ("driving_rho = 0.5", "Add driven_by"),
        ("tail_lapse = 0.1", 'is for sojourn = "estimate"'),
        ("term = 0", "term must be"),
        ("draws = 1_000_000_000", "the limit is"),
        ("classes.a = { entry = 1 }", "need a sojourn"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(run, keys, message):
    with pytest.raises(ValueError, match=message):
        run(f'fit = "bms"\n{keys}\n')


def test_a_fit_with_final_limits_has_no_rule_table_and_is_still_reported(tmp_path):
    (tmp_path / "s.toml").write_text(
        'format = 2\nformula = "claims ~ business + offset(log(tariff_rate))"\n'
        'data = { dataset = "simulate_book", policies = 800 }\nvalidation.folds = 2\n'
        'models.bms = { start = "level", limits = "final", jump = 2, level_min = 95, level_max = 106 }\n'
        'decision = { premium = "premium", level = "level" }\n'
    )
    results = bf.run_study(tmp_path / "s.toml", output=tmp_path / "out", workers=1, progress=False)
    assert results.fits["bms"].model.limits == "final" and (tmp_path / "out" / "report.html").exists()
