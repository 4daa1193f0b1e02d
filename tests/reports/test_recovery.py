import pandas as pd
import pytest
from scipy.stats import binom, t

from reports.scripts.recovery import Trial, recover, report


@pytest.mark.parametrize(
    "trial",
    [
        Trial("MVNB", 2000, 50, tariffs=2),
        Trial("Poisson-lognormal", 2000, 40),
        Trial("Gaussian copula", 497, 20),
        Trial("Frank copula", 497, 6),
    ],
    ids=str,
)
def test_estimates_centre_on_the_truth_and_intervals_cover(trial):
    table = recover(trial)
    assert ("HMSE" in table.index) == bool(trial.tariffs)
    table = table[table["panels"] == trial.panels]
    chance = 0.005 / len(table)  # of a false alarm in each row
    assert (table["bias"].abs() < t.isf(chance / 2, trial.panels - 1) * table["mc_error"]).all()
    assert (table["coverage"] * trial.panels >= binom.ppf(chance, trial.panels, 0.95) - 1e-9).all()
    assert 0.88 < table["coverage"].mean() <= 1


def test_the_report_marks_a_bias_and_a_poor_coverage():
    rows = {"bias": [0.01, 0.5], "coverage": [0.95, 0.7]}
    table = pd.DataFrame(rows, ["good", "bad"]).assign(truth=1, mc_error=0.1, sd=1, reported_sd=1, panels=100)
    text = report([(Trial("MVNB", 497, 100), table)])
    assert "| MVNB, maximum likelihood, 497 entities | 100 | 2 | 1 | 0.50 | 82.5% | 1 |" in text
    assert [line.count("**!**") for line in text.splitlines() if line.startswith("| `")] == [0, 2]
